"""What one agent finds at the probes: its cost's values, subgradients and curvature, and its cuts.

A probe may lie where the cost overflows or is not defined. That only marks the probe as failed.
"""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from halfway.agents.problems.base import ConvexSet, Objective
from halfway.agents.problems.control import BoundedControlEnergy
from halfway.agents.problems.matrix_models import MatrixModel
from halfway.agents.problems.models import DataModel
from halfway.agents.problems.objectives import L1, MaxAffine, Quadratic, terms_of
from halfway.agents.problems.sets import POLYHEDRAL, Affine, Polyhedron, linear_constraints
from halfway.agents.search.active_set import EPSILON
from halfway.transport.arrays import Array, length

_LARGEST = 1e140
"""Squares of numbers below this do not overflow."""
_CROOKED = 0.1
"""How much the gradient's changes ahead and behind may differ, for a difference to count."""
_WALK_STEPS, _WALK_OCTAVES = 13, 100.0


def evaluate(
    objective: Objective, project: Callable[[Array], Array], probes: Array
) -> tuple[Array, Array]:
    """Values and subgradients, with an infinite value where there is none.

    A cost that is defined only on the agent's set goes on along its tangent from there.
    """
    values, gradients = np.full(len(probes), np.inf), np.zeros(probes.shape)
    if not terms_of(objective):
        return np.zeros(len(probes)), gradients
    if isinstance(objective, Quadratic):  # Its constant makes no difference.
        gradients = objective.subgradient(probes)
        return np.vecdot(gradients, probes - objective.center) / 2, gradients
    for k, probe in enumerate(probes):
        for place in (None, project):
            try:
                point = probe if place is None else place(probe)
                gradient, value = objective.subgradient(point), objective.value(point)
            except Exception:
                continue
            value += 0.0 if place is None else gradient @ (probe - point)
            if abs(value) < _LARGEST and length(gradient) < _LARGEST:
                values[k], gradients[k] = value, gradient
                break
    return values, gradients


def float32_rounding(gradients: Array) -> float:
    """Their relative error if they seem to have been rounded to float32, and otherwise 0.

    Exact slopes such as 3 and 0.5 fit float32 too, but they do not use its last bits.
    """
    digits = np.frexp(gradients)[0]
    rounded = not np.fmod(digits * 2**24, 1).any() and np.fmod(digits * 2**16, 1).any()
    return 2.0**-24 if rounded else 0.0


def hessian(objective: Objective, x: Array, steps: Array) -> Array:
    """Of the smooth pieces at `x`. The rows of `steps` are the directions for differences."""
    total = np.zeros((len(x), len(x)))
    for term in terms_of(objective):
        if isinstance(term, Quadratic):
            total += float(term.weight) * np.eye(len(x))
        elif isinstance(term, DataModel):
            total += np.diag(term.l2_weights)
            total += 0.0 if term.loss_curvature is None else term.loss_hessian(x)
        elif isinstance(term, BoundedControlEnergy | MatrixModel):
            total += term.hessian(x)
        elif not isinstance(term, L1 | MaxAffine):
            with contextlib.suppress(Exception):
                total += _differenced(term, x, steps)
    return total if np.abs(total).max() < _LARGEST else np.zeros(total.shape)


def _differenced(term: Objective, x: Array, steps: Array) -> Array:
    if not term.smooth:  # The point itself is likely to be on a kink.
        x = x + 32 * np.cos(1 + 2.4 * np.arange(len(x))) @ steps
    gradient = term.subgradient(x)
    pairs = [_difference(term, x, gradient, step) for step in steps]
    moves, changes = (np.array(side) for side in zip(*pairs, strict=True))
    products = moves @ changes.T
    # Each mixed derivative is taken from the direction in which it was measured better.
    weights = np.maximum(products.diagonal(), 0.0)
    weights = weights[None, :] / np.maximum(weights[None, :] + weights[:, None], 1e-300)
    products = weights * products + (weights * products).T
    lengths = np.linalg.norm(moves, axis=1)
    inverse = np.linalg.inv(moves / lengths[:, None]) / lengths
    curvature: Array = inverse @ products @ inverse.T
    return curvature


def _difference(term: Objective, x: Array, gradient: Array, step: Array) -> tuple[Array, Array]:
    """A central difference, longer than the gradient's rounding and shorter than its bends."""
    least = 256 * EPSILON * (np.abs(x) @ np.abs(step)) / (step @ step)
    scale, shrunk = max(1.0, least), False
    found, rounding = (scale * step, np.zeros(len(x))), float32_rounding(gradient)
    for _ in range(8):
        ahead, behind = x + scale * step, x - scale * step
        try:
            there = term.subgradient(ahead)
            forward, change = float((there - gradient) @ step), there - term.subgradient(behind)
        except Exception:
            forward, change = np.inf, np.zeros(len(x))
        rise, size = change @ step, np.abs(gradient) @ np.abs(step)
        faint = abs(rise) <= 1e-5 * size and np.isfinite(forward)
        straight = abs(2 * forward - rise) <= _CROOKED * rise
        if straight and rise > max(1e-13, 16 * rounding) * size:
            found = (ahead - behind, change)
        if faint and (term.smooth or rounding) and not shrunk:
            scale *= 256
        elif straight or faint or scale <= least:
            break
        else:
            scale, shrunk = max(scale / 32, least), True
    return found


def walk_downhill(objective: Objective, x: Array, units: Array) -> Array | None:
    """The move against the subgradient to where the cost rises again, if it ever does.

    That is no farther than the agent's own best point, measured in `units`.
    """
    try:
        gradient = objective.subgradient(x)
    except Exception:
        return None
    if not 0 < (slope := length(gradient * units)) < _LARGEST:
        return np.zeros(len(x)) if slope == 0 else None
    direction = -gradient * units / slope * units
    direction /= np.abs(direction).max()
    if isinstance(objective, Quadratic):
        return -(gradient @ direction) / (objective.weight * direction @ direction) * direction
    low, high = -_WALK_OCTAVES, _WALK_OCTAVES
    for _ in range(_WALK_STEPS):
        middle, rising = (low + high) / 2, True
        with contextlib.suppress(Exception):
            rising = not objective.subgradient(x + 2**middle * direction) @ direction <= 0
        low, high = (low, middle) if rising else (middle, high)
    return None if high == _WALK_OCTAVES else 2**low * direction


def constraint_cuts(sets: Sequence[ConvexSet], probes: Array) -> tuple[Array, Array]:
    """The cuts that the probes violate, and each probe's greatest distance from a set.

    A cut's row is its unit normal n, a point on it, the b of n·x <= b, the set's curvature there,
    and the error of n. The facets of the built-in polyhedra have no error.
    """
    count, dimension = probes.shape
    blocks, distances = [np.zeros((0, 2 * dimension + 3))], np.zeros(count)
    if polyhedra := [part for part in sets if isinstance(part, POLYHEDRAL)]:
        normals, offsets = _facets(polyhedra, dimension)
        excess = probes @ normals.T - offsets
        beyond = excess > 4 * EPSILON * (np.abs(probes) @ np.abs(normals.T))
        distances = np.where(beyond, excess, 0.0).max(axis=1, initial=0.0)
        facets = np.column_stack((normals, 0 * normals, offsets, 0 * offsets, 0 * offsets))
        blocks.append(facets[(excess >= 0).any(axis=0)])
    for part in (part for part in sets if not isinstance(part, POLYHEDRAL)):
        for k, probe in enumerate(probes):
            try:
                nearest = part.project(probe)
                outward = _resolved(probe, nearest)
                if distance := length(outward):
                    distances[k] = max(distances[k], distance)
                    blocks += _supporting_plane(part, nearest, outward / distance, distance)
            except Exception:
                distances[k] = np.inf
    return np.vstack(blocks), distances


def _facets(polyhedra: Sequence[ConvexSet], dimension: int) -> tuple[Array, Array]:
    # Equations are taken as written. Their orthonormal basis would carry its own rounding.
    parts = [
        Polyhedron(np.vstack((part.rows, -part.rows)), np.append(part.offsets, -part.offsets))
        if isinstance(part, Affine)
        else part
        for part in polyhedra
    ]
    rows, lower, upper = linear_constraints(parts, dimension).as_rows()
    normals, offsets = np.vstack((rows, -rows)), np.append(upper, -lower)
    kept = np.isfinite(offsets) & normals.any(axis=1)
    return normals[kept], offsets[kept]


def _resolved(outside: Array, nearest: Array) -> Array:
    """Their difference, without the entries that are only rounding."""
    difference = outside - nearest
    return np.where(np.abs(difference) > 2 * EPSILON * np.abs(outside), difference, 0.0)


def _supporting_plane(part: ConvexSet, point: Array, normal: Array, near: float) -> list[Array]:
    """A normal from close by is mostly rounding, so it is refined from ever farther out."""
    far = max(length(point), near, 1e3)
    for stage in (0.25, 0.5, 0.75, 1.0):
        outside = point + near ** (1 - stage) * far**stage * normal
        touch = part.project(outside)
        outward = _resolved(outside, touch)
        if not (distance := length(outward)) > 1e-3 * near ** (1 - stage) * far**stage:
            return []  # It was rounding after all.
        normal = outward / distance
    rise, rounding = normal @ (touch - point), 8 * EPSILON * (np.abs(normal) @ np.abs(outside))
    point, came = (touch, far) if rise > rounding else (point, near)
    if came > np.abs(normal) @ np.abs(point):  # It has the rounding of where it came from.
        point = part.project(point + 16 * EPSILON * came * normal)
    # A projection that comes from a solver is inexact, and its cut must not exclude the set.
    doubt = 8 * (length(_resolved(point, part.project(point))) + max(0.0, -rise - rounding))
    aside = np.cos(1 + 2.4 * np.arange(len(point)))
    aside = 1e-3 * far * (aside - (aside @ normal) * normal)
    curvature = _curvature(part, outside + aside, touch, normal)
    # Past the end of a flat face the normal turns too, but not in proportion to the way.
    if (
        curvature
        and abs(_curvature(part, outside + aside / 2, touch, normal) / curvature - 1) > 0.1
    ):
        curvature = 0.0
    error = 8 * EPSILON * max(length(outside), length(touch), distance) / distance
    return [np.array([*normal, *point, normal @ point + doubt, curvature, error])]


def _curvature(part: ConvexSet, outside: Array, touch: Array, normal: Array) -> float:
    """How fast the normal turns between `touch` and the projection of `outside`."""
    moved = part.project(outside)
    turn, shift = (outside - moved) / length(outside - moved) - normal, moved - touch
    resolved = length(turn) > 1e-10 and length(shift) > 64 * EPSILON * length(touch)
    bends = resolved and turn @ shift > 0.999 * length(turn) * length(shift)
    return float(turn @ shift / (shift @ shift)) if bends else 0.0


def most_binding(cuts: Array, points: Array) -> Array:
    """The distinct cuts, or if they are too many, those that bind most at `points`."""
    if len(cuts) < 2:
        return cuts
    dimension = points.shape[1]
    cuts = np.array([*{cut.tobytes(): cut for cut in cuts}.values()]).reshape(-1, cuts.shape[1])
    excess = (points @ cuts[:, :dimension].T - cuts[:, -3]).max(axis=0)
    # Exact facets are few, and each is worth many tangents.
    return cuts[np.lexsort((-excess, cuts[:, -1] > 0))[: most_cuts(dimension)]]


def most_cuts(dimension: int) -> int:
    return 60 + 10 * dimension
