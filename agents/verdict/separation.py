"""Showing that the sets have no common point, in more dimensions than the search takes.

Let n be a point's offset from its projection on a set. Any common point x has n·(x - z) <= -|n|²
for every set. So there is none if the offsets at some z cancel without all being zero. That z
minimises the sum of the squared distances, and is sought by the steps of Barzilai and Borwein.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from halfway.agents.problems.base import ConvexSet
from halfway.agents.search.active_set import EPSILON
from halfway.transport.arrays import Array, length

_CANCELLED = 1e-12
_CLEAR = 1e3
"""Rounding must not be able to hide a common point with coordinates so many times larger."""
_MOST_WAVES, _LONGEST_STEP = 400, 1e6


def offsets_from(sets: Sequence[ConvexSet], point: Array) -> dict[str, Any]:
    try:
        offsets = np.reshape([point - own.project(point) for own in sets], (-1, len(point)))
    except Exception:
        return {"sets": math.nan}
    sums = {"offset": offsets.sum(axis=0), "offset_size": np.abs(offsets).sum(axis=0)}
    return sums | {"offset_squares": float((offsets**2).sum()), "sets": float(len(sets))}


class Separation:
    def __init__(self, start: Array) -> None:
        self.point = start
        self.gap = 0.0
        """A distance by which the sets seem to miss each other."""
        self.is_clear = False
        """Whether that gap is wide enough to show that they meet nowhere."""
        self.ended = False
        self.miss = math.inf
        """How far the last point was from the sets."""
        self._last: tuple[Array, Array] | None = None
        self._waves = 0

    def take(self, totals: dict[str, Any]) -> None:
        self._waves, count = self._waves + 1, totals["sets"]
        if not count > 1:
            self.ended = True
            return
        point, offset, squares = self.point, totals["offset"], totals["offset_squares"]
        self.miss = math.sqrt(squares)
        rounding = 8 * EPSILON * count * np.abs(point)
        if squares <= rounding @ rounding:
            self.ended = True
        elif (np.abs(offset) <= _CANCELLED * totals["offset_size"] + rounding).all():
            self.ended, self.gap = True, math.sqrt(squares / count)
            self.is_clear = bool(squares > _CLEAR * rounding @ np.abs(point))
        elif self._waves >= _MOST_WAVES:
            self.ended, self.gap = True, math.sqrt(squares / count)
        else:
            self.point, self._last = point - self._step(offset, count) * offset, (point, offset)

    def _step(self, offset: Array, count: float) -> float:
        if self._last is None:
            return 1 / count
        move, change = self.point - self._last[0], offset - self._last[1]
        step = (move @ change) / length(change) ** 2 if change.any() else 0.0
        return min(max(float(step), 1 / count), _LONGEST_STEP)
