"""Where a wave evaluates the problem.

First come the candidates for the next centre: the present one, the main step's end, and the other
steps' ends. Then come two stencils about the main candidate. The coarse one, as wide as the step,
finds kinks and edges. The fine one proves the candidate optimal if it happens to be so already.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from halfway.agents.search.active_set import EPSILON
from halfway.agents.search.bundle import spectrum
from halfway.transport.arrays import Array, length

CENTRE, MAIN = 0, 1
_FINEST, _SMALLEST, _FARTHEST = 5 * EPSILON, 1e-100, 1e60


@dataclass
class Probes:
    points: Array
    candidates: int
    boxes: list[Array]
    """The stencils' half-widths, the coarse one first."""
    steps: Array
    """As rows, the steps by which gradients are differenced."""
    curved_at: tuple[int, ...] = (MAIN,)
    """Where the Hessian is asked for."""

    @classmethod
    def first(cls, start: Array, width: Array) -> Self:
        box = np.maximum(width, finest_box(start))
        return cls(np.vstack((start, start, _stencil(start, box))), 2, [box], np.diag(box / 1e3))

    @classmethod
    def about(
        cls,
        candidates: Sequence[Array],
        boxes: list[Array],
        ways: Sequence[Array],
        hessian: Array,
    ) -> Self:
        """Each stencil also has a point along each of `ways`."""
        points, main = [*candidates[:2]], candidates[MAIN]
        for point in candidates[2:]:
            points += [] if any(np.array_equal(point, other) for other in points) else [point]
        count = len(points)
        for box in boxes:
            points += [*_stencil(main, box)]
            points += [main + way / np.abs(way / box).max() for way in ways if way.any()]
        # Along the Hessian's own axes, so that a weak direction is not drowned by a strong one.
        axes = spectrum(hessian)[1].T
        steps = axes / np.abs(axes / boxes[0]).max(axis=1, keepdims=True) / 64
        return cls(np.clip(points, -_FARTHEST, _FARTHEST), count, boxes, steps)

    def request(self) -> dict[str, Any]:
        curved_at = np.array(self.curved_at, dtype=np.float64)
        return {"probes": self.points, "curved_at": curved_at, "steps": self.steps}


def main_candidate(centre: Array, move: Array) -> Array:
    """A coordinate that is zero but for rounding is made so, as a kink or bound is often there."""
    point = centre + move
    return np.where(np.abs(point) <= 64 * EPSILON * np.abs(centre), 0.0, point)


def stencil_boxes(point: Array, move: Array, units: Array, goal: float, stalls: int) -> list[Array]:
    """The coarse box widens with each wave in which nothing was gained, to get above noise."""
    shape = units / length(units)
    floor = finest_box(point) + shape * min(_FINEST * np.abs(point / shape).max(), goal)
    stride = min(np.abs(move / shape).max(), 8 * length(move))
    coarse = np.maximum(
        np.maximum(shape * stride, np.abs(move)), floor * 6.0 ** min(stalls + 1, 30)
    )
    return [coarse, np.maximum(np.minimum(shape * goal / 4, coarse / 100), floor)]


def finest_box(point: Array) -> Array:
    return _FINEST * np.abs(point) + _SMALLEST


def resolution(point: Array) -> float:
    """No bound on the distance from this point can be much smaller."""
    return 3 * length(finest_box(point))


def _stencil(point: Array, box: Array) -> Array:
    return np.vstack((point + np.diag(box), point - np.diag(box)))
