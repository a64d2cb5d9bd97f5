"""The core in the real world: asyncio, ZeroMQ, the clock and the agent's own files."""
