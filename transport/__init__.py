"""How bytes move: messages, their wire format, ZeroMQ and fault injection."""
