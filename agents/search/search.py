"""From one wave's sums to the next wave's probes.

A wave takes as many rounds for fifty probes as for one, so no step length is tuned. Each wave tries
a Newton step, bundle steps of several lengths and points along them, and the best of them becomes
the centre. The Newton step ends a quadratic, with or without kinks, and the bundle steps make
progress on any convex cost.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from halfway.agents.search import witness
from halfway.agents.search.active_set import EPSILON
from halfway.agents.search.bundle import (
    Bundle,
    CostCuts,
    Mask,
    Model,
    Step,
    is_curved,
    rounding_error,
    semidefinite,
)
from halfway.agents.search.probes import (
    CENTRE,
    MAIN,
    Probes,
    main_candidate,
    resolution,
    stencil_boxes,
)
from halfway.agents.search.recession import Recession, is_flat
from halfway.transport.arrays import Array, length

MOST_DIMENSIONS = 20
MOST_WAVES = 400
_MOST_BLIND_WAVES = 12
_LINE = (0.5, 0.1, 3.0, 30.0)
"""Shares of the main step that are tried too."""
_REACHES = (10.0, 1e3, 0.2)
"""Of the bundle steps, over that of the last step that gained."""
_ILL_SHAPED = 30
_NOISIER = 4
"""Gradients whose differences have lost a curvature are noisier than their last digit."""
_NEWTON_REACH, _DAMPED_REACH = 1e8, 30.0


class Proof(NamedTuple):
    point: Array
    bound: float
    """On its distance from an optimum."""
    unique: bool
    rounding: float = 0.0
    """How far that optimum may be from the one that exact arithmetic would have."""


class Aim(NamedTuple):
    goal: float
    """The bound at which the search ends."""
    enough: float
    """The bound below which it ends as soon as the bound stops falling."""
    smooth: bool
    saturates: bool
    """Whether a cost may flatten out toward a value that it never reaches."""
    multiplies: bool
    """Whether a cost may take products with the point, and not only its offset from a centre."""


@dataclass
class _Progress:
    """Counts of waves."""

    waves: int = 0
    idle: int = 0
    """Since the cost last fell or the bound last halved."""
    stalls: int = 0
    """Since the cost last fell."""
    least_bound: float = math.inf
    halved_at: int = 0

    def has_ended(self, bound: float, aim: Aim, dimension: int) -> bool:
        close = bound <= min(aim.enough, 1e6 * aim.goal)
        patience = 3 + dimension // 2 if close else 16 + 3 * dimension
        # Noise in the costs can pass for a fall for ever.
        noisy = bound < math.inf and self.waves > self.halved_at + 2 * patience
        return self.idle > patience or noisy or self.waves >= MOST_WAVES


class Search:
    _bundle: Bundle
    _recession: Recession

    def __init__(self, start: Array, width: Array) -> None:
        """`width` is a guess at how far each coordinate may have to move."""
        self.centre = start
        self.probes = Probes.first(start, width)
        self.units = np.ones(len(start))
        """For each coordinate, a length that changes the cost about as much as the others' do."""
        self.reach = 0.0
        """The inverse of the proximal weight, in those units. Zero before the first wave."""
        self._hessian = np.zeros((len(start),) * 2)
        self._downhill = np.zeros(len(start))
        self._penalty = 0.0
        self.forget()

    def forget(self) -> None:
        """The problem has changed, so earlier cuts are void. The centre and the scales stand."""
        self.proof: Proof | None = None
        self.result: str | None = None
        """In the end: proved, stalled, infeasible or unbounded."""
        self.gap, self.faded = 0.0, False
        self._progress = _Progress()
        self._curved: Array | None = None
        """The last Hessian of a proof that curved in every direction."""
        self._corner = 0.0
        """The rounding of the last proof that kinks held in every direction."""
        self._was_feasible = self._has_descended = False

    @property
    def is_falling(self) -> bool:
        return bool(self._progress.waves and self._recession.descent)

    @property
    def has_run_off(self) -> bool:
        """Whether it took a way downhill that seemed endless, and has found no optimum since."""
        return self._has_descended and self.proof is None

    def advance(self, totals: Mapping[str, Any], aim: Aim) -> None:
        """Take in the sums at the probes."""
        usable = np.isfinite(totals["values"]) & np.isfinite(totals["distances"])
        try:
            with np.errstate(all="ignore"):
                stuck = not usable[: self.probes.candidates].any() or self._advance(
                    totals, usable, aim
                )
        except np.linalg.LinAlgError:
            stuck = True
        if stuck and self.result is None:
            self.result = "proved" if self.proof else "stalled"

    def _advance(self, totals: Mapping[str, Any], usable: Mask, aim: Aim) -> bool:
        """Returns whether the search is over."""
        progress, distances, rows = self._progress, totals["distances"], np.cumsum(usable) - 1
        self._take_in(totals, usable)
        curvatures = map(semidefinite, totals["hessians"])
        hessians = dict(zip(self.probes.curved_at, curvatures, strict=True))
        if usable[MAIN]:
            self._prove(int(rows[MAIN]), hessians[MAIN], totals, aim)
        if self.proof and self.proof.bound <= aim.goal + resolution(self.proof.point):
            return True

        idle = progress.idle
        best, model_failed = self._recentre(usable, distances[usable])
        bound = self.proof.bound if self.proof else math.inf
        progress.idle = idle if bound <= aim.enough else progress.idle
        known = self._hessian if self._hessian.any() else hessians[MAIN]
        self._hessian = hessians.get(best, hessians.get(CENTRE, known))
        self._recession.curvature += self._hessian
        descent, centre = self._recession.descent, self.centre
        endless = descent and descent.has_no_end(
            self._bundle, self._hessian, centre, totals["values"][best]
        )
        if endless and distances[best] <= 1e-9 * length(centre):
            self.result = "unbounded" if self._was_feasible else "stalled"
            return True

        smooth = aim.smooth and not model_failed
        model = Model(self._bundle, int(rows[best]), self.units)
        steps = self._steps(model, smooth, distances[best])
        if not steps or self.result:
            return True
        self._lay_out(model, steps, smooth, aim.goal)
        self.probes.curved_at = (MAIN,) if best in (CENTRE, *hessians) else (CENTRE, MAIN)
        is_blind = self._recession.blind_waves > _MOST_BLIND_WAVES
        return is_blind or progress.has_ended(bound, aim, len(centre))

    def _take_in(self, totals: Mapping[str, Any], usable: Mask) -> None:
        progress, points = self._progress, self.probes.points
        progress.waves, progress.idle = progress.waves + 1, progress.idle + 1
        sums = {
            key: totals[key] for key in ("values", "gradients", "value_sizes", "gradient_sizes")
        }
        costs = CostCuts(points, used=np.full(len(points), progress.waves), **sums).select(usable)
        if progress.waves == 1:
            self._bundle = Bundle(costs, totals["cuts"], totals.get("shapes"))
            self._recession = Recession(costs.points[0], costs.gradients[0])
        else:
            self._bundle.add(costs, totals["cuts"], totals.get("shapes"), self.centre)
        inside = costs.points[totals["distances"][usable] == 0]
        self._was_feasible |= bool((np.abs(inside) < 1e15).all(axis=1).any())
        width = self.probes.boxes[0]
        sizes = _median(costs.gradient_sizes) + self._hessian.diagonal() * width
        sweeps = 2 if self.reach else 8
        self.units = _equilibrated(self.units, sizes, self._bundle.sets.normals, sweeps)
        if not self.reach:
            journey = totals.get("walk", 0 * width) / totals["count"]
            self.reach = length(journey / self.units) or length(width / self.units)

    def _prove(self, row: int, hessian: Array, totals: Mapping[str, Any], aim: Aim) -> None:
        outside, error = totals["distances"][MAIN], totals["gradient_error"]
        bundle, progress, point = self._bundle, self._progress, self.probes.points[MAIN]
        known = self.proof.bound if self.proof else math.inf
        # The first box is a guess. One that is far too wide in a coordinate spans all the kinks.
        widths = self.probes.boxes[0] / self.units
        known = 0.0 if progress.waves == 1 and widths.max() > _ILL_SHAPED * widths.min() else known
        is_lost = partial(self._recession.is_lost, hessian, point)
        for box in () if is_lost(0 * point) else reversed(self.probes.boxes):
            if not outside <= length(box) <= (known or math.inf):
                continue
            found = witness.optimality(
                bundle, row, box, hessian, self.units, aim.smooth, error, known
            )
            bound, self._downhill, hidden, corner = found
            if not bound < known or is_lost(hidden):
                continue
            self.faded = aim.saturates and self._recession.has_faded(bundle, hessian, point)
            if not self.faded:
                # Over steps as short as rounding, differences lose the weakest curvature.
                self._curved = hessian if (unique := is_curved(hessian)) else self._curved
                curvature = hessian if self._curved is None else self._curved
                sizes = totals["gradient_sizes"][MAIN]
                sizes = sizes if curvature is hessian else _NOISIER * sizes + error / EPSILON
                rounding = rounding_error(curvature, point * aim.multiplies, sizes)
                # Kinks that are closer together than the box look like one, along a level valley.
                rounding += self._corner if corner is None else 0.0
                self._corner = self._corner if corner is None else corner
                self.proof = Proof(point, bound, unique, rounding)
                progress.idle = 0 if bound < known / 2 else progress.idle
                if bound < progress.least_bound / 2:
                    progress.least_bound, progress.halved_at = bound, progress.waves
                return

    def _recentre(self, usable: Mask, distances: Array) -> tuple[int, bool]:
        """Move to the probe with the least cost and penalty.

        Returns its number, and whether it was better than the main candidate.
        """
        costs, count, progress = self._bundle.costs, len(distances), self._progress
        if distances.any():
            forces = Model(self._bundle, 0, self.units).relax(self.reach)[0].set_weights.sum()
            self._penalty = max(1.5 * forces, self._penalty / 4) or 1 / self.units.min()
        merits = self._bundle.rises(0)[:count] + self._penalty * distances
        sizes = np.vecdot(costs.gradient_sizes[:count], np.abs(costs.points[:count]))
        rounding = 4 * EPSILON * (sizes + self._penalty * length(self.centre))
        lookouts = int(usable[len(usable) - len(self._recession.lookouts) :].sum())
        best = int(np.argmin((merits + rounding)[: count - lookouts]))
        gain = merits[0] - merits[best]
        # Near the end only the model can tell a better point, as rounding hides the gain.
        if usable[:2].all() and merits[MAIN] - merits[best] <= rounding[best]:
            best = MAIN
        point, number = costs.points[best], int(np.flatnonzero(usable)[best])
        if gain > rounding[0] or not usable[CENTRE]:
            progress.idle = progress.stalls = 0
            if (move := length((point - self.centre) / self.units)) and gain > 0:
                self.reach = min(max(move**2 / gain, self.reach / 100), self.reach * _NEWTON_REACH)
            if (proof := self.proof) and (way := length(point - proof.point)) > proof.bound:
                self.proof = proof._replace(bound=way) if way <= 4 * proof.bound else None
        else:
            progress.stalls += 1
            self.reach /= 1 if number == MAIN else 5
        self.centre = point
        return number, number != MAIN and (not usable[:2].all() or merits[best] < merits[MAIN])

    def _steps(self, model: Model, smooth: bool, outside: float) -> list[Step]:
        """The Newton step first, if there is one."""
        sets, hessian = self._bundle.sets, self._hessian
        first, conflict = model.relax(self.reach * _REACHES[0])
        if conflict is not None:
            self.gap = witness.gap_between(sets, conflict, self.centre)
            # Rounding is judged at the centre, so that must first have come near the sets.
            is_near = outside <= 100 * model.relaxation or self._progress.idle > 3
            if self.gap and is_near and not self._was_feasible:
                self.result = "infeasible"
        plain = smooth and is_curved(hessian)
        steps = [
            first,
            *(model.linear_step(self.reach * x) for x in (() if plain else _REACHES[1:])),
        ]
        weak = 1 / (self.reach * self.units**2)
        forces = next((x.set_weights for x in steps[::-1] if x.move is not None), 0 * sets.offsets)
        for _ in range(1 + sets.curvatures.any()):  # A set's curvature counts by its multiplier.
            newton = model.newton_step(hessian, smooth, forces, 0 * weak, weak / _NEWTON_REACH)
            forces = forces if newton.move is None else newton.set_weights
        if (hessian.any() or sets.curvatures.any()) and not plain:
            steps.insert(0, model.newton_step(hessian, smooth, forces, weak / _DAMPED_REACH, weak))
        return [step for step in (newton, *steps) if step.move is not None]

    def _lay_out(self, model: Model, steps: list[Step], smooth: bool, goal: float) -> None:
        costs, recession, hessian = self._bundle.costs, self._recession, self._hessian
        moves = [step.move for step in steps if step.move is not None]
        for step in steps:
            self._bundle.keep(step, self._progress.waves)
        # A step that only the proximal term holds back is a guess, and gets no stencil.
        gain = float(-(steps[0].cost_weights @ costs.gradients @ moves[0]))
        restraint = length(moves[0] / self.units) ** 2 / (self.reach * _NEWTON_REACH)
        straight = is_flat(hessian, moves[0]) or moves[0] @ hessian @ moves[0] < gain / 10
        endless = bool(0 < gain < 10 * restraint and straight)
        width = length(self.probes.boxes[0])
        recession.follow(costs, model.centre, hessian, moves[0], gain * endless, width)
        self._has_descended |= recession.descent is not None
        main = int(endless and len(steps) > 1)
        moves += [share * moves[main] for share in _LINE]
        moves = [move * min(1.0, recession.horizon / (length(move) or 1.0)) for move in moves]
        if recession.descent and not self._was_feasible:
            nearest = model.linear_step(self.reach * 1e-30).move
            moves += [] if nearest is None else [nearest]
        point = main_candidate(self.centre, moves[main])
        boxes = stencil_boxes(point, moves[main], self.units, goal, self._progress.stalls)
        # The pieces that meet at the candidate lie toward the cuts that found them.
        ways = [] if smooth else [*(costs.points[steps[main].cost_weights > 0] - point)]
        candidates = [self.centre, point, *(self.centre + move for move in moves)]
        boxes = boxes[: 1 if recession.descent else 2]
        self.probes = Probes.about(candidates, boxes, [*ways, self._downhill], hessian)
        self.probes.points = np.vstack((self.probes.points, *recession.lookouts))


def _median(rows: Array) -> Array:
    """NumPy's own would first import its masked arrays, which takes as long as a whole search."""
    ranked = np.sort(rows, axis=0)
    return np.asarray((ranked[(len(rows) - 1) // 2] + ranked[len(rows) // 2]) / 2)


def _equilibrated(units: Array, sizes: Array, normals: Array, sweeps: int) -> Array:
    """Ruiz's scaling of the columns of the gradient and the normals, with the gradient then 1."""
    normals = np.abs(normals[np.count_nonzero(normals, axis=1) > 1])
    for _ in range(sweeps):
        rows = np.vstack((sizes, normals)) * units
        rows /= np.maximum(rows.max(axis=1, keepdims=True), 1e-300)
        columns = np.sqrt(rows[0] ** 2 + (rows[1:] ** 2).sum(axis=0) / max(1, len(normals)))
        units = units / np.sqrt(np.where(columns > 0, columns, columns.max() or 1.0))
        units = np.maximum(units / units.max(), 1e-15)
    return units / (length(sizes * units) or 1.0)
