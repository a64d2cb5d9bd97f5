"""What the cuts show: that a point is optimal, or that the sets have no common point."""

from typing import NamedTuple

import numpy as np

from halfway.agents.search import active_set
from halfway.agents.search.active_set import EPSILON
from halfway.agents.search.bundle import FLAT, Bundle, Model, SetCuts, spectrum
from halfway.agents.search.planes import slip_by_rounding
from halfway.agents.search.sensitivity import Minimum
from halfway.transport.arrays import Array, length

_CANCELLED = 64 * EPSILON
"""Of the agents' own subgradients: what may be left of their sum."""
_TELLING = 1e-3
"""Of the same: the most rounding. Normals that cancel each other could balance any gradient."""
_LIKELY_SHARE = 1 / 8
"""Of a normal's greatest error. The bound has a margin of its own."""
_PARALLEL = 1e-13
_CLEAR_GAP = 16
"""Times the rounding of the cuts that show it."""


class Optimality(NamedTuple):
    bound: float
    """On the distance to an optimum, or infinity."""
    downhill: Array
    hidden: Array
    """By coordinate, the slope that rounding may hide."""
    corner: float | None = None
    """If kinks hold the point in every direction, how far their rounding can move it."""


def optimality(
    bundle: Bundle,
    centre: int,
    box: Array,
    hessian: Array,
    units: Array,
    smooth: bool,
    error: Array,
    known: float,
) -> Optimality:
    """How close the point of cut `centre` is to an optimum.

    Two things must hold of the cuts within `box` of the point. Some mean of the subgradients, with
    the sets' normals, is zero to rounding in every coordinate (Goldstein's condition). And the
    model that they make has its minimum close by, which is not so in a narrow wedge or a nearly
    flat valley. The bound is the box and twice the way to that minimum, also if the gradients
    are off by their known `error`. It is infinite if it is no better than the `known` one.
    """
    costs, sets, point = bundle.costs, bundle.sets, bundle.costs.points[centre]
    near = (np.abs(costs.points - point) <= 1.5 * box).all(axis=1)
    room, rounding = sets.room(point)
    touching = room <= 2 * np.abs(sets.normals) @ box + rounding
    # A normal that was found by projecting holds only at its own point, as the set may bend.
    slips = np.linalg.norm(sets.points - point, axis=1) * (sets.errors > 0)
    touching &= slips <= 4 * length(box) + slip_by_rounding(point)
    rows = np.vstack((costs.gradients[near], sets.normals[touching]))
    is_cost = np.arange(len(rows)) < near.sum()
    sizes = costs.gradient_sizes[near].max(axis=0)
    allowed = _CANCELLED * sizes
    zeros = np.zeros(len(rows))
    _, weights = active_set.solve(rows * units, zeros, is_cost, zeros)
    residual, forces = weights @ rows, np.zeros(len(room))
    forces[touching] = weights[~is_cost]
    allowed += forces @ (_CANCELLED * np.abs(sets.normals) + sets.errors[:, None])
    allowed += 4 * EPSILON * length((weights @ np.abs(rows)) * units) / units
    unproved = Optimality(np.inf, -residual * units * units, allowed)
    if not ((np.abs(residual) <= allowed).all() and abs(weights[is_cost].sum() - 1) < 0.01):
        return unproved
    if length(allowed * units) > _TELLING * length(sizes * units):
        return unproved
    bound = float(slips[forces > 0].max(initial=length(box)))
    if smooth:
        changes = costs.gradients[near] - costs.gradients[centre]
        bound += _noise(costs.points[near] - point, changes, hessian)
    # A normal found by projecting is rounded too, and not in proportion to each of its entries.
    error = error + (forces * sets.errors * _LIKELY_SHARE) @ (sets.normals != 0)
    error = error * (error > _CANCELLED * (sizes + forces @ np.abs(sets.normals)))
    proximal = np.maximum(allowed, 1e-140 / units) / box
    model = Model(bundle, centre, units, near)
    model.doubt = 1.0  # Beside a cone's tip, a change of curvature could pass for a kink.
    minimum = Minimum(model, sets, hessian, smooth, forces, proximal)
    way = minimum.way(box, units, error, (known - bound) / 2)
    return unproved._replace(bound=bound + 2 * way, corner=minimum.corner)


def _noise(moves: Array, changes: Array, hessian: Array) -> float:
    """How far the gradients' errors could move the minimum, as with gradients in float32."""
    values, directions = spectrum(hessian)
    directions = directions[:, values > 1e3 * FLAT] / np.sqrt(values[values > 1e3 * FLAT])
    errors = (changes - moves @ hessian) @ directions @ directions.T
    return float(np.linalg.norm(errors, axis=1).max())


def gap_between(sets: SetCuts, weights: Array, centre: Array) -> float:
    """How far apart the sets are at least, or 0 if these weights do not show that they are.

    The weighted normals must cancel in every coordinate, and the weighted room be clearly negative.
    """
    room, rounding = sets.room(centre)
    leftover = np.abs(weights @ sets.normals)
    allowed = weights @ (_PARALLEL * np.abs(sets.normals) + sets.errors[:, None])
    gap = -(weights @ room)
    # Normals that are off by their errors would meet farther out, which must not be within reach.
    unbalanced = leftover + (weights * sets.errors) @ (sets.normals != 0)
    doubt = weights @ rounding + unbalanced @ np.abs(centre)
    if (leftover <= allowed).all() and gap > _CLEAR_GAP * doubt:
        return float(2 * gap / weights.sum())
    return 0.0
