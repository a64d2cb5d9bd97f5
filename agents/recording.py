"""The record of every round and exchange, from which `halfway audit` rebuilds the weights.

The file is a stream of msgpack entries, each with the hash of itself and all before it. The last
hash also goes into the agent's result, so an entry that is changed, removed or cut off shows.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np

from agents.core.records import RoundRecord

RECORD_FILE = "record.msgpack"
RECORD_FORMAT = 1


def chained(digest: bytes, entry: bytes) -> bytes:
    return hashlib.blake2b(digest + entry, digest_size=16).digest()


class Recorder:
    """Writes ("life", format, name, epoch), then ("round", *RoundRecord) for each round.

    Arrays are little-endian float64 bytes. `digest` is where an earlier life left the chain.
    """

    def __init__(
        self, write: Callable[[bytes], object], name: str, epoch: int, digest: str | None
    ) -> None:
        self._write = write
        self._pack = msgpack.Packer(default=_array_bytes).pack
        self.digest = bytes.fromhex(digest or "")
        self._append(("life", RECORD_FORMAT, name, epoch))

    def __call__(self, record: RoundRecord) -> None:
        self._append(("round", *record))

    def _append(self, fields: tuple[Any, ...]) -> None:
        entry = self._pack(fields)
        self.digest = chained(self.digest, entry)
        self._write(self._pack((entry, self.digest)))


def _array_bytes(array: Any) -> bytes:
    return np.asarray(array, dtype="<f8").tobytes()
