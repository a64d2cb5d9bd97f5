"""The planes that support an agent's sets where the probes violate them."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from halfway.agents.problems.base import ConvexSet
from halfway.agents.problems.sets import POLYHEDRAL, Affine, Polyhedron, linear_constraints
from halfway.agents.search.active_set import EPSILON
from halfway.agents.search.probes import MAIN
from halfway.transport.arrays import Array, length

_COARSE_STAGES, _FINE_RATIO = 4, 8.0
_LEAST_FAR = 1e3
_SLIP = 32 * EPSILON
_ANGLES = (1e-4, 1e-8)
"""By which a normal is turned. A wide turn is more exact, but may run off the end of a face."""


def constraint_cuts(sets: Sequence[ConvexSet], probes: Array) -> dict[str, Array]:
    """The `cuts` that the probes violate, and their greatest `distances` from a set.

    A cut's row is its unit normal n, a point on it, the b of n·x <= b, the set's curvature there,
    and the error of n. The facets of the built-in polyhedra have no error. Of each curved set,
    the cut nearest to the main probe also comes among the `shapes`, with a matrix after its point.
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
    shapes = []
    for part in (part for part in sets if not isinstance(part, POLYHEDRAL)):
        own = []
        for k, probe in enumerate(probes):
            try:
                nearest = part.project(probe)
                outward = _resolved(probe, nearest)
                if distance := length(outward):
                    distances[k] = max(distances[k], distance)
                    own += _supporting_plane(part, nearest, outward / distance, distance)
            except Exception:
                distances[k] = np.inf
        blocks += own
        if curved := [cut for cut in own if cut[-2]]:
            nearest = min(curved, key=lambda cut: length(cut[dimension:-3] - probes[MAIN]))
            with contextlib.suppress(Exception):
                shapes.append(_shape(part, nearest))
    found = {"cuts": np.vstack(blocks), "distances": distances}
    return found | ({"shapes": np.array(shapes)} if shapes else {})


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


def slip_by_rounding(point: Array) -> float:
    """How far a projection from afar may land from `point`, even on a flat face."""
    return _SLIP * max(length(point), _LEAST_FAR)


def _supporting_plane(part: ConvexSet, point: Array, normal: Array, near: float) -> list[Array]:
    far = max(length(point), near, _LEAST_FAR)
    found = _refined(part, point, normal, np.geomspace(near, far, _COARSE_STAGES + 1)[1:])
    if found and length(found[1] - point) > slip_by_rounding(point) + _SLIP * near:
        # The set bends, so a normal's error outlasts every stage that is longer than its radius.
        stages = math.ceil(math.log(far / near, _FINE_RATIO))
        found = _refined(part, point, normal, np.geomspace(near, far, stages + 1))
    if not found:
        return []
    normal, touch, outside = found
    rise, rounding = normal @ (touch - point), 8 * EPSILON * (np.abs(normal) @ np.abs(outside))
    curvature, _ = _curvature(part, outside, touch)
    slipped = length(touch - point) > _SLIP * (length(point) + near)
    point, came = (touch, far) if rise > rounding or slipped or curvature else (point, near)
    if came > np.abs(normal) @ np.abs(point):  # It has the rounding of where it came from.
        point = part.project(point + 16 * EPSILON * came * normal)
    # A projection that comes from a solver is inexact, and its cut must not exclude the set.
    doubt = 8 * (length(_resolved(point, part.project(point))) + max(0.0, -rise - rounding))
    distance = length(outside - touch)
    error = 8 * EPSILON * max(length(outside), length(touch), distance) / distance
    return [np.array([*normal, *point, normal @ point + doubt, curvature, error])]


def _refined(
    part: ConvexSet, point: Array, normal: Array, distances: Array
) -> tuple[Array, Array, Array] | None:
    """A normal from close by is mostly rounding, so it is refined from ever farther out.

    Returns it with the point at which it holds and the one that was projected there, or None if it
    was rounding after all.
    """
    for distance in (*distances, distances[-1]):
        outside = point + distance * normal
        touch = part.project(outside)
        outward = _resolved(outside, touch)
        if not length(outward) > 1e-3 * distance:
            return None
        normal = outward / length(outward)
    return normal, touch, outside


def _curvature(part: ConvexSet, outside: Array, touch: Array) -> tuple[float, float]:
    """How fast the normal turns beside `touch`, and the move of `outside` that showed it."""
    outward, way = outside - touch, np.cos(1 + 2.4 * np.arange(len(touch)))
    way -= (way @ outward) / (outward @ outward) * outward
    for aside in np.multiply(_ANGLES, length(outward)):
        rates = []
        for share in (1.0, 0.5):
            turn, shift = _turn(part, outside, touch, share * aside * way)
            if not (length(turn) > 1e-11 and length(shift) > 64 * EPSILON * length(touch)):
                return 0.0, 0.0
            rates.append(length(turn) / length(shift))
        # Past the end of a flat face the normal turns too, but not in proportion to the way.
        if abs(rates[1] / rates[0] - 1) <= 0.1:
            return rates[0], aside
    return 0.0, 0.0


def _turn(part: ConvexSet, outside: Array, touch: Array, aside: Array) -> tuple[Array, Array]:
    moved = part.project(outside + aside)
    before, after = outside - touch, outside + aside - moved
    return after / length(after) - before / length(before), moved - touch


def _shape(part: ConvexSet, cut: Array) -> Array:
    """The cut with its shape operator, the derivative of the normal along the boundary."""
    normal, point = np.split(cut[:-3], 2)
    far = max(length(point), _LEAST_FAR)
    outside = point + far * normal
    touch, tangents = part.project(outside), np.linalg.svd(normal[None])[2][1:]
    aside = _curvature(part, outside, touch)[1] or _ANGLES[0] * far
    pairs = [_turn(part, outside, touch, aside * tangent) for tangent in tangents]
    turns, shifts = (np.array(side) @ tangents.T for side in zip(*pairs, strict=True))
    operator = np.linalg.lstsq(shifts, turns)[0]
    values, axes = np.linalg.eigh((operator + operator.T) / 2)
    axes = tangents.T @ axes
    return np.concatenate((cut[:-3], ((axes * np.maximum(values, 0.0)) @ axes.T).ravel(), cut[-3:]))


def most_binding(cuts: Array, points: Array, most: int) -> Array:
    """The distinct cuts, or if they are too many, those that bind most at `points`."""
    if len(cuts) < 2:
        return cuts
    dimension = points.shape[1]
    cuts = np.array([*{cut.tobytes(): cut for cut in cuts}.values()]).reshape(-1, cuts.shape[1])
    excess = (points @ cuts[:, :dimension].T - cuts[:, -3]).max(axis=0)
    # Exact facets are few, and each is worth many tangents.
    return cuts[np.lexsort((-excess, cuts[:, -1] > 0))[:most]]
