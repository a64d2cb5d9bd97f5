"""The faces of the sets and the kinks near a point, and the angles at which they meet.

Two agents on faces that meet at a sharp angle are close together long before they reach the corner.
So their disagreement bounds their error only once that angle is known. Each agent samples the
normals of its faces, and gives the projector on their span. The least eigenvalue of the sum that is
not zero is about the square of the sharpest angle.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halfway.agents.problems.base import ConvexSet, Objective
from halfway.agents.problems.composite import smooth_and_rest
from halfway.agents.problems.objectives import terms_of
from halfway.agents.search import oracle, planes
from halfway.agents.search.active_set import EPSILON
from halfway.transport.arrays import Array

_BEND = 1e-3
"""One part's normals that differ by less are taken for those of one curved face."""
_PARALLEL = 1e-12
"""The square of an angle below which the faces of different parts are taken for the same."""
_LEAST_JUMP = 1e-5
"""Of a subgradient's length. It is well above the rounding of float32."""
_SPARE_PROBES = 8


def reach_for(low: Array, high: Array) -> Array:
    """By coordinate, how far from the estimates' mean the faces that hold them may be."""
    return np.asarray(4 * (high - low) + 1e3 * EPSILON * np.maximum(high, -low) + 1e-100)


def probes_about(point: Array, reach: Array) -> Array:
    """Pairs on opposite sides. All agents take the same ones, so equal faces give equal normals."""
    moves = reach * np.random.default_rng(0).normal(size=(len(point) + _SPARE_PROBES, len(point)))
    return np.vstack((point + moves, point - moves))


def projector_sum(
    costs: Sequence[Objective], sets: Sequence[ConvexSet], point: Array, reach: Array
) -> Array:
    probes, dimension = probes_about(point, reach), len(point)
    samples = [planes.constraint_cuts([part], probes)["cuts"][:, :dimension] for part in sets]
    kinked = (term for cost in costs for term in terms_of(smooth_and_rest(cost)[1]))
    samples += [_jumps(term, point, probes) for term in kinked]
    return sum(map(_projector, samples), np.zeros((dimension, dimension)))


def _jumps(term: Objective, point: Array, probes: Array) -> Array:
    """Across a kink the subgradient changes as much over half the way, and elsewhere by half."""
    far, near = (
        oracle.evaluate(term, lambda x: x, places)[1] for places in (probes, (probes + point) / 2)
    )
    whole, half = (np.subtract(*np.split(each, 2)) for each in (far, near))
    jumps, size = 2 * half - whole, np.linalg.norm(far, axis=1).max()
    least = np.maximum(np.linalg.norm(whole, axis=1) / 10, _LEAST_JUMP * size)
    return np.asarray(jumps[np.linalg.norm(jumps, axis=1) > least])


def _projector(normals: Array) -> Array:
    projector, used = np.zeros((normals.shape[1],) * 2), normals.any(axis=0)
    if used.any():
        rows = normals[:, used] / np.linalg.norm(normals, axis=1, keepdims=True)
        _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
        axes = axes[sizes > _BEND * sizes[0]]
        projector[np.ix_(used, used)] = axes.T @ axes
    return projector


class Corner(NamedTuple):
    leverage: float
    """How much farther the corner may be than the faces are."""
    along: Array
    """As columns, directions that span what all the faces leave free."""

    @classmethod
    def of(cls, projectors: Array) -> "Corner":
        used = np.flatnonzero(projectors.diagonal() > 0)
        values, axes = np.linalg.eigh(projectors[np.ix_(used, used)])
        held = values > _PARALLEL * max(1.0, values.max(initial=0.0))
        normals = np.zeros((held.sum(), len(projectors)))
        normals[:, used] = axes[:, held].T
        return cls(float(values[held].min(initial=1.0)) ** -0.5, _null_space(normals))


def _null_space(rows: Array) -> Array:
    """By elimination, as an orthonormal basis would mix coordinates that are in unlike units."""
    rows, basis = rows.copy(), np.eye(rows.shape[1])
    free = np.ones(len(basis), dtype=bool)
    for row in rows:
        pivot = int(np.abs(row).argmax())
        shares, free[pivot] = row / row[pivot], False
        rows -= np.outer(rows[:, pivot], shares)
        basis -= np.outer(basis[:, pivot], shares)
    return basis[:, free]
