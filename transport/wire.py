"""The wire format: one msgpack array a message, in one frame. docs/protocol.md lists the fields.

A frame is checked in full before the core sees any of it.
"""

import math
import struct
from typing import Any

import msgpack
import numpy as np

from transport.messages import Array, Hello, Message, Offer, Update

WIRE_VERSION = 1
_HELLO, _UPDATE = 0, 1
_HELLO_TYPES = (int, int, str, int, int, int, bool, float, float, str, dict)
_UPDATE_TYPES = (int, int, str, bytes, tuple)
_COUNTERS = struct.Struct("<QQQQBQQQdd")
"""An update's fixed fields. Packed together, they need no checks of type or sign one by one."""
_HEADER_ROOM = 8192
_DTYPES: dict[str, np.dtype[Any]] = {"float64": np.dtype("<f8"), "float32": np.dtype("<f4")}
_LAST_ROUND = 2**62

_new = tuple.__new__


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
        self._directed = directed
        self._pack = msgpack.Packer().pack
        self.size_limit = 2 * self._value_bytes + _HEADER_ROOM

    def encode(self, message: Message) -> bytes:
        frame: bytes
        if type(message) is Hello:
            frame = self._pack((WIRE_VERSION, _HELLO, *message))
            return frame
        assert type(message) is Update
        offers: list[tuple[int, float, memoryview | None]] = []
        for index, weight, value in message[11]:
            if value is None:
                offers.append((index, weight, None))
            else:
                offers.append((index, weight, np.ascontiguousarray(value, self._dtype).data))
        counters = _COUNTERS.pack(*message[1:11])
        frame = self._pack((WIRE_VERSION, _UPDATE, message[0], counters, offers))
        return frame

    def decode(self, frame: bytes | memoryview) -> Message:
        if len(frame) > self.size_limit:
            raise Rejected("oversized", f"{len(frame)} bytes; the limit is {self.size_limit}")
        try:
            fields = msgpack.unpackb(frame, use_list=False, max_array_len=16, max_map_len=32)
        except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
            raise Rejected("malformed", f"not a message: {type(error).__name__}") from None
        if type(fields) is not tuple or not fields or type(fields[0]) is not int:
            raise Rejected("malformed", "not an array that begins with a version")
        if fields[0] != WIRE_VERSION:
            raise Rejected("version", f"wire version {fields[0]}; this agent has {WIRE_VERSION}")
        types = tuple(map(type, fields))
        if types != _UPDATE_TYPES or fields[1] != _UPDATE:
            return _hello(fields, types)
        if len(fields[3]) != _COUNTERS.size or len(fields[4]) > 2:
            raise Rejected("malformed", "an update of the wrong shape")
        counters = _COUNTERS.unpack(fields[3])
        if not math.isfinite(counters[8] + counters[9]) or counters[3] > _LAST_ROUND:
            raise Rejected("malformed", "a time or round out of range")
        return _new(Update, (fields[2], *counters, tuple(map(self._offer, fields[4]))))

    def _offer(self, fields: Any) -> Offer:
        if type(fields) is not tuple or len(fields) != 3:
            raise Rejected("malformed", "an offer of the wrong shape")
        index, weight, data = fields
        if type(index) is not int or type(weight) is not float or not 0 <= weight < 1:
            raise Rejected("malformed", "an offer's number or weight is out of range")
        if type(data) is not bytes or len(data) != self._value_bytes:
            if data is None and self._directed:
                return index, weight, None
            raise Rejected("dimension", f"an offer's value is not {self._value_bytes} bytes")
        value: Array = np.frombuffer(data, self._dtype)
        if not self._native:
            with np.errstate(invalid="ignore"):
                value = value.astype(np.float64)
        if not np.vdot(value, value) < 1e250:
            raise Rejected("not-finite", "an offer holds NaN or an enormous number")
        return index, weight, value


def _hello(fields: tuple[Any, ...], types: tuple[type, ...]) -> Hello:
    if types != _HELLO_TYPES or fields[1] != _HELLO:
        raise Rejected("malformed", "neither a hello nor an update")
    hello = Hello(*fields[2:])
    counts = (hello.epoch, hello.peer_epoch, hello.round)
    if min(counts) < 0 or max(counts) > _LAST_ROUND or not math.isfinite(hello.stamp + hello.echo):
        raise Rejected("malformed", "a hello's epoch, round or time is out of range")
    return hello
