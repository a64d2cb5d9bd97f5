"""The wire format: one msgpack array a message, in one frame. docs/protocol.md lists the fields.

A frame is checked in full before the core sees any of it.
"""

import math
import struct
from typing import Any

import msgpack
import numpy as np

from transport.messages import CHEAPER_IN_PYTHON, Array, Hello, Message, Offer, Update

WIRE_VERSION = 1
_HELLO, _UPDATE = 0, 1
_HELLO_TYPES = (int, int, str, int, int, int, bool, float, float, str, dict)
_COUNTERS = struct.Struct("<QQQQBQQQdd")
"""An update's fixed fields. Packed together, they need no checks of type or sign one by one."""
_HEADER_ROOM = 8192
_DTYPES: dict[str, np.dtype[Any]] = {"float64": np.dtype("<f8"), "float32": np.dtype("<f4")}
_LAST_ROUND = 2**62
_CHEAPER_TO_COPY = 16_384

# Looked up once, since they run for every message.
_new, _unpack, _from_buffer, _squared_length = (
    tuple.__new__,
    msgpack.unpackb,
    np.frombuffer,
    np.vdot,
)
_pack_counters, _unpack_counters, _COUNTER_BYTES = _COUNTERS.pack, _COUNTERS.unpack, _COUNTERS.size
_hypot, _INFINITY = math.hypot, math.inf


class Rejected(ValueError):
    """A peer's frame is unusable. `kind` is one of a few words, under which it is counted."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(detail)
        self.kind = kind


class Codec:
    """For links whose offers hold `width` numbers. Only directed links may carry empty offers."""

    def __init__(self, width: int, precision: str = "float64", directed: bool = False) -> None:
        self._dtype = _DTYPES[precision]
        self._native = self._dtype == np.float64
        self._value_bytes = width * self._dtype.itemsize
        self._short = width <= CHEAPER_IN_PYTHON
        self._directed = directed
        self._pack = msgpack.Packer().pack
        self._last_value: Array | None = None
        self._last_data: bytes | memoryview | None = None
        self.size_limit = 2 * self._value_bytes + _HEADER_ROOM

    def encode(self, message: Message) -> bytes:
        frame: bytes
        if type(message) is Hello:
            frame = self._pack((WIRE_VERSION, _HELLO, *message))
            return frame
        offers = []
        for index, weight, value in message[11]:  # type: ignore[misc]
            if value is not self._last_value:  # A round's offers all hold the same array.
                self._last_value, self._last_data = value, self._data(value)
            offers.append((index, weight, self._last_data))
        counters = _pack_counters(*message[1:11])
        frame = self._pack((WIRE_VERSION, _UPDATE, message[0], counters, offers))
        return frame

    def _data(self, value: Array | None) -> bytes | memoryview | None:
        if value is None:
            return None
        if self._native and self._value_bytes < _CHEAPER_TO_COPY:
            return value.tobytes()
        return np.ascontiguousarray(value, self._dtype).data

    def decode(self, frame: bytes | memoryview) -> Message:
        if len(frame) > self.size_limit:
            raise Rejected("oversized", f"{len(frame)} bytes; the limit is {self.size_limit}")
        try:
            fields = _unpack(frame, use_list=False, max_array_len=16, max_map_len=32)
        except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
            raise Rejected("malformed", f"not a message: {type(error).__name__}") from None
        if type(fields) is not tuple or not fields or type(fields[0]) is not int:
            raise Rejected("malformed", "not an array that begins with a version")
        if fields[0] != WIRE_VERSION:
            raise Rejected("version", f"wire version {fields[0]}; this agent has {WIRE_VERSION}")
        if len(fields) != 5:
            return _hello(fields)
        _, kind, sender, counters, written = fields
        if (
            kind != _UPDATE
            or type(sender) is not str
            or type(counters) is not bytes
            or len(counters) != _COUNTER_BYTES
            or type(written) is not tuple
            or len(written) > 2
        ):
            raise Rejected("malformed", "an update of the wrong shape")
        counters = _unpack_counters(counters)
        if not -_INFINITY < counters[8] + counters[9] < _INFINITY or counters[3] > _LAST_ROUND:
            raise Rejected("malformed", "a time or round out of range")
        offers: tuple[Offer, ...] = ()
        for offer in written:
            offers += (self._offer(offer),)
        return _new(Update, (sender, *counters, offers))

    def _offer(self, fields: Any) -> Offer:
        if type(fields) is not tuple or len(fields) != 3:
            raise Rejected("malformed", "an offer of the wrong shape")
        index, weight, data = fields
        if type(index) is not int or type(weight) is not float or not 0.0 <= weight < 1.0:
            raise Rejected("malformed", "an offer's number or weight is out of range")
        if type(data) is not bytes or len(data) != self._value_bytes:
            if data is None and self._directed:
                return index, weight, None
            raise Rejected("dimension", f"an offer's value is not {self._value_bytes} bytes")
        value: Array = _from_buffer(data, self._dtype)
        if not self._native:
            with np.errstate(invalid="ignore"):
                value = value.astype(np.float64)
        size = _hypot(*value.tolist()) if self._short else _squared_length(value, value) ** 0.5
        if not size < 1e125:
            raise Rejected("not-finite", "an offer holds NaN or an enormous number")
        return index, weight, value


def _hello(fields: tuple[Any, ...]) -> Hello:
    if tuple(map(type, fields)) != _HELLO_TYPES or fields[1] != _HELLO:
        raise Rejected("malformed", "neither a hello nor an update")
    hello = Hello(*fields[2:])
    counts = (hello.epoch, hello.peer_epoch, hello.round)
    if min(counts) < 0 or max(counts) > _LAST_ROUND or not math.isfinite(hello.stamp + hello.echo):
        raise Rejected("malformed", "a hello's epoch, round or time is out of range")
    return hello
