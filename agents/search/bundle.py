"""The cuts gathered so far, and the model of the whole problem that they make about a centre.

A cost cut is the tangent of the summed cost at a probe, and a set cut is a plane with all common
points on one side. Everything is measured from the centre, so that an offset costs no digits.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from halfway.agents.search import active_set
from halfway.agents.search.active_set import EPSILON
from halfway.transport.arrays import Array, length

Mask = NDArray[np.bool_]
FLAT = 1e-13
"""An eigenvalue of the equilibrated Hessian below this is taken for rounding."""
_ALIKE = 0.9


def most_cuts(dimension: int) -> int:
    """That a wave carries."""
    return 60 + 10 * dimension


@dataclass
class CostCuts:
    points: Array
    values: Array
    gradients: Array
    value_sizes: Array
    """With `gradient_sizes`, the sums of the agents' magnitudes, which set the rounding."""
    gradient_sizes: Array
    used: Array
    """The last wave in which each was new or active."""

    def select(self, rows: NDArray[np.intp] | Mask) -> "CostCuts":
        return CostCuts(*(getattr(self, each.name)[rows] for each in fields(self)))

    def joined(self, more: "CostCuts") -> "CostCuts":
        names = (each.name for each in fields(self))
        return CostCuts(*(np.concatenate((getattr(self, n), getattr(more, n))) for n in names))


class SetCuts:
    """The rows of `planes.constraint_cuts`, by column."""

    def __init__(self, rows: Array, shapes: Array | None) -> None:
        """The `shapes` are those of the last wave."""
        self.rows = rows
        self.normals, self.points = np.hsplit(rows[:, :-3], 2)
        self.offsets, self.curvatures, self.errors = rows[:, -3:].T
        self._shapes: dict[int, Array] = {}
        """By cut, its shape operator."""
        dimension = self.normals.shape[1]
        for shape in () if shapes is None else shapes:
            for row in np.flatnonzero((rows[:, :-3] == shape[: 2 * dimension]).all(axis=1))[:1]:
                self._shapes[row] = shape[2 * dimension : -3].reshape(dimension, dimension)

    def room(self, centre: Array) -> tuple[Array, Array]:
        """How far inside each cut `centre` lies, and the rounding of that."""
        rounding = np.abs(self.normals) * (np.abs(centre) + np.abs(self.points))
        reach = np.abs(self.points - centre) * (self.normals != 0)
        return (
            self.offsets - self.normals @ centre,
            2 * EPSILON * (rounding.sum(axis=1) + np.abs(self.offsets))
            + self.errors * reach.sum(axis=1),
        )

    def carried_to(self, centre: Array) -> tuple[Array, Array]:
        """Normals and room, with the cuts that have a shape rolled along it to `centre`.

        Other curved ones give way, or the step would turn on which of two tangents rounds tighter.
        """
        normals, (room, rounding) = self.normals.copy(), self.room(centre)
        room += np.where(self.curvatures > 0, 4 * rounding, 0.0)
        for row, shape in self._shapes.items():
            away = centre - self.points[row]
            if length(turn := shape @ away) < 0.5:
                outward = normals[row] + turn
                room[row] = -(normals[row] + turn / 2) @ away / length(outward)
                normals[row] = outward / length(outward)
        return normals, room

    def hessian(self, multipliers: Array) -> Array:
        """What the sets add to the Lagrangian's. A cut has the shape of one that is nearly it."""
        total, rows = np.zeros((self.normals.shape[1],) * 2), [*self._shapes]
        for cut in np.flatnonzero(multipliers * self.curvatures):
            alike = self.normals[rows] @ self.normals[cut]
            shape = self.curvatures[cut] * np.eye(len(total))
            if alike.max(initial=0.0) > _ALIKE:
                shape = self._shapes[int(cut) if cut in rows else rows[alike.argmax()]]
            total += multipliers[cut] * shape
        return total


class Step(NamedTuple):
    move: Array | None
    """None if the set cuts have no common point."""
    cost_weights: Array
    set_weights: Array


class Bundle:
    def __init__(self, costs: CostCuts, set_rows: Array, shapes: Array | None) -> None:
        self.costs, self.sets = costs, SetCuts(set_rows, shapes)
        self._active_sets = np.zeros(len(set_rows), dtype=bool)
        self.noise = 0.0
        """How far the values have been seen to stray from convexity, over their size."""

    def add(self, costs: CostCuts, set_rows: Array, shapes: Array | None, centre: Array) -> None:
        """The oldest cost cuts and the loosest set cuts make room, unless they were active."""
        most = 2 * most_cuts(len(centre))
        newest = np.sort(np.argsort(-self.costs.used, kind="stable")[:most])
        self.costs = costs.joined(self.costs.select(newest))
        room, _ = self.sets.room(centre)
        order = np.lexsort((room, self.sets.errors > 0, ~self._active_sets))[: most // 2]
        rows = {row.tobytes(): row for row in (*set_rows, *self.sets.rows[order])}
        self.sets = SetCuts(np.array([*rows.values()]).reshape(-1, set_rows.shape[1]), shapes)
        self._active_sets = np.zeros(len(rows), dtype=bool)

    def keep(self, step: Step, wave: int) -> None:
        self.costs.used[step.cost_weights > 0] = wave
        self._active_sets |= step.set_weights > 0

    def rises(self, centre: int) -> Array:
        """How much higher the cost is at each cut's point than at that of cut number `centre`.

        Close by, values differ by rounding alone. The gradients at the two ends bracket the rise,
        and their mean gives it exactly for a quadratic.
        """
        costs = self.costs
        moves = costs.points - costs.points[centre]
        least, most = moves @ costs.gradients[centre], np.vecdot(moves, costs.gradients)
        measured = costs.values - costs.values[centre]
        sizes = costs.value_sizes + costs.value_sizes[centre] + 1e-300
        strays = np.maximum(least - measured, measured - most) / sizes
        self.noise = max(self.noise / 2, float(strays.max()))
        rounding = 4 * (EPSILON + self.noise) * sizes
        rises = np.clip((least + most) / 2, measured - rounding, measured + rounding)
        return np.asarray(np.clip(rises, least, np.maximum(least, most)))


class Model:
    """The greatest of the chosen cost cuts, over the set cuts, about the point of cut `centre`."""

    def __init__(
        self, bundle: Bundle, centre: int, units: Array, chosen: Mask | bool = True
    ) -> None:
        self._costs, self._sets, self._units = bundle.costs, bundle.sets, units
        self.centre = centre
        self.point, self.gradients = bundle.costs.points[centre], bundle.costs.gradients
        self._moves = bundle.costs.points - self.point
        slopes = np.vecdot(self._moves, bundle.costs.gradients)
        self._errors = np.where(chosen, np.maximum(slopes - bundle.rises(centre), 0.0), np.inf)
        self._room, self._rounding = bundle.sets.room(self.point)
        self.relaxation: Any = 0.0
        """How far every set cut is moved outward."""
        self.tilt: Any = 0.0
        """What is added to every gradient."""
        self.doubt = 0.01
        """The share of the curvature along a way by which a cut carried that way is lowered."""

    def relax(self, reach: float) -> tuple[Step, Array | None]:
        """A linear step, for which the set cuts are widened until they meet.

        If they did not, it also returns the weights that showed it.
        """
        conflict = None
        for _ in range(40):
            move, _, weights = step = self.linear_step(reach)
            if move is not None:
                break
            conflict = weights if conflict is None else conflict
            gap = weights @ (self._rounding - self._room) / weights.sum()
            self.relaxation = 2 * max(self.relaxation, gap)
        return step, conflict

    def linear_step(self, reach: float) -> Step:
        """The proximal bundle step. A larger `reach` lets it go farther."""
        whitening = np.diag(self._units * np.sqrt(reach))
        planes = (self._sets.normals, self._room)
        return self._solve(whitening, self._costs.gradients, self._errors, *planes)

    def newton_step(
        self, hessian: Array, smooth: bool, set_weights: Array, damping: Array, flat: Array
    ) -> Step:
        """The step if all smooth pieces curve by `hessian`, as a quadratic with kinks does.

        `damping` is added to the diagonal, and `flat` only where there is no curvature.
        """
        bent = self._moves @ hessian
        energies = np.abs(np.vecdot(bent, self._moves)) / 2
        errors = np.abs(self._errors - energies) + self.doubt * energies
        if smooth:  # There is one piece, and the centre's own cut knows it best.
            errors = np.where(np.arange(len(errors)) == self.centre, 0.0, np.inf)
        normals, room = self._sets.carried_to(self.point)
        lagrangian = hessian + self._sets.hessian(set_weights) + np.diag(damping)
        whitening = _whitening(lagrangian, flat)
        return self._solve(whitening, self._costs.gradients - bent, errors, normals, room)

    def _solve(
        self, whitening: Array, gradients: Array, errors: Array, normals: Array, room: Array
    ) -> Step:
        chosen = np.flatnonzero(np.isfinite(errors))
        rows = np.vstack((gradients[chosen] + self.tilt, normals)) @ whitening
        is_cost = np.arange(len(rows)) < len(chosen)
        slack = np.append(np.zeros(len(chosen)), self._rounding)
        limits = np.append(errors[chosen], room + self.relaxation)
        u, weights = active_set.solve(rows, limits, is_cost, slack)
        cost_weights = np.zeros(len(errors))
        cost_weights[chosen] = weights[is_cost]
        return Step(None if u is None else whitening @ u, cost_weights, weights[~is_cost])


def spectrum(hessian: Array) -> tuple[Array, Array]:
    """Eigenvalues once the diagonal is 1, and their directions as columns, in the true units."""
    diagonal = hessian.diagonal()
    scales = 1 / np.sqrt(np.where(diagonal > 1e-280, diagonal, np.inf))
    values, vectors = np.linalg.eigh(hessian * scales * scales[:, None] - np.diag(scales == 0))
    return values, vectors * np.where(scales > 0, scales, 1.0)[:, None]


def is_curved(hessian: Array) -> bool:
    return bool(spectrum(hessian)[0][0] > 1e3 * FLAT)


def rounding_error(hessian: Array, point: Array, sizes: Array) -> float:
    """About how far the last digit of a product such as features @ x can move the minimum.

    Such rounding looks like a kink, on which gradients cancel. It is bounded in two ways: as noise
    in the residuals of a least squares, and as noise in each entry of the gradient. The agents'
    gradients, of the summed `sizes`, add the rounding of their own last digits.
    """
    values, directions = spectrum(hessian)
    curved = values > 1e3 * FLAT
    inverse = (directions[:, curved] / values[curved]) @ directions[:, curved].T
    in_residuals = np.sqrt(inverse.diagonal() * (hessian.diagonal() @ point**2))
    in_gradient = np.abs(inverse) @ (np.abs(hessian) @ np.abs(point))
    in_sum = np.abs(inverse) @ sizes
    return float(EPSILON / 2 * np.linalg.norm(np.minimum(in_residuals, in_gradient) + 2 * in_sum))


def semidefinite(hessian: Array) -> Array:
    """Differences of gradients can leave a little negative curvature."""
    values, directions = spectrum(hessian)
    if values[0] >= 0:
        return hessian
    duals = np.maximum(hessian.diagonal(), 0.0)[:, None] * directions
    mended: Array = (duals * np.maximum(values, 0.0)) @ duals.T
    return mended


def _whitening(hessian: Array, flat: Array) -> Array:
    """W with W'HW = I, where H curves by diag(flat) in the directions in which it does not."""
    values, directions = spectrum(hessian)
    curved = values > FLAT
    if not curved.all():
        roots = np.sqrt(flat)[:, None]
        level = np.linalg.qr(roots * directions[:, ~curved])[0] / roots
        # The curved directions are turned to be orthogonal to those, to leave them undisturbed.
        directions[:, curved] -= level @ ((level * flat[:, None]).T @ directions[:, curved])
        directions[:, ~curved] = level
    return directions / np.sqrt(np.where(curved, values, 1.0))
