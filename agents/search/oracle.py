"""What one agent finds at the probes: its cost's values, subgradients and curvature.

A probe may lie where the cost overflows or is not defined. That only marks the probe as failed.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from halfway.agents.problems.base import Objective
from halfway.agents.problems.control import BoundedControlEnergy
from halfway.agents.problems.custom import Cost
from halfway.agents.problems.matrix_models import MatrixModel
from halfway.agents.problems.models import DataModel
from halfway.agents.problems.objectives import L1, Distance, MaxAffine, Quadratic, terms_of
from halfway.agents.search.active_set import EPSILON
from halfway.agents.search.probes import MAIN
from halfway.transport.arrays import Array, length

_LARGEST = 1e140
"""Squares of numbers below this do not overflow."""
_CROOKED = 0.1
"""How much the gradient's changes ahead and behind may differ, for a difference to count."""
_SAMPLED = 4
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


def gradient_error(objective: Objective, probes: Array, gradients: Array) -> Array:
    """At the main probe. A sum in float64 would hide that one of its terms is in float32."""
    terms, samples = terms_of(objective), [gradients]
    if len(terms) > 1:
        users = (term for term in terms if isinstance(term, Cost))
        samples = [evaluate(term, lambda x: x, probes[:_SAMPLED])[1] for term in users]
    errors = (np.abs(each[MAIN]) * float32_rounding(each) for each in samples)
    return sum(errors, np.zeros(probes.shape[1]))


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
        elif isinstance(term, Distance):
            offset = _beside(x, steps) - term.center
            if distance := length(offset):
                across = np.eye(len(x)) - np.outer(offset / distance, offset / distance)
                total += float(term.weight) / distance * across
        elif not isinstance(term, L1 | MaxAffine):
            with contextlib.suppress(Exception):
                total += _differenced(term, x, steps)
    return total if np.abs(total).max() < _LARGEST else np.zeros(total.shape)


def _beside(x: Array, steps: Array) -> Array:
    """The point itself is likely to be on a kink."""
    return np.asarray(x + 32 * np.cos(1 + 2.4 * np.arange(len(x))) @ steps)


def _differenced(term: Objective, x: Array, steps: Array) -> Array:
    x = x if term.smooth else _beside(x, steps)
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
