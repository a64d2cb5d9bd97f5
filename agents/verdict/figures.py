"""What an agent answers to a request, and how answers add up.

The matrix engine answers for all its agents at once, so a `Site` holds any number of them.
"""

import contextlib
import json
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol

import numpy as np

from halfway.agents.data.survey import merge_surveys
from halfway.agents.fitting.agreement import merge_factors
from halfway.agents.methods.curvature.forms import form_for
from halfway.agents.methods.curvature.own import Curvature
from halfway.agents.problems.base import ConvexSet, Objective
from halfway.agents.problems.batches import added_curvature
from halfway.agents.problems.composite import smooth_and_rest
from halfway.agents.problems.custom import Cost, Region
from halfway.agents.problems.models import DataModel, Huber
from halfway.agents.problems.objectives import Quadratic, terms_of
from halfway.agents.search import oracle, planes
from halfway.agents.search.bundle import most_cuts
from halfway.agents.search.search import MOST_DIMENSIONS
from halfway.agents.solvers.intersection import members_of
from halfway.agents.verdict import catalogue, faces, membership
from halfway.agents.verdict.separation import offsets_from
from halfway.agents.verdict.traits import is_function
from halfway.transport.arrays import Array, length

Request = Mapping[str, Any]
Figures = dict[str, Any]
_POWER_STEPS = 4
CURVATURES = frozenset(("model", "model_shift", "stand_in", "factor", "information", "metric"))
CURVATURES |= {"hessian", "hessians", "faces", "shapes"}
"""The figures that hold a matrix of curvature, or a product with one."""


_MERGES: dict[str, Callable[[Any, Any], Any]] = {
    "traits": operator.or_,
    "names": membership.merge_names,
    "absent": membership.merge_absences,
    **dict.fromkeys(("former", "gone"), membership.merge_sets),
    **dict.fromkeys(("low", "least_reading"), np.minimum),
    **dict.fromkeys(("high", "greatest_reading", "distances", "scaled_distance"), np.maximum),
    **dict.fromkeys(
        ("depth", "distance", "steepest", "former_count", "greatest_degree", "moved", "batch"), max
    ),
    "survey": lambda first, second: json.dumps(
        merge_surveys(json.loads(first), json.loads(second))
    ),
    "factor": merge_factors,
    "trouble": min,
    **dict.fromkeys(("marker", "generation", "extent", "worst", "strained"), max),
    "holders": catalogue.merge_packed,
    **dict.fromkeys(("cuts", "shapes"), lambda first, second: np.vstack((first, second))),
}
"""Every other figure is a sum."""


def merge(parts: Sequence[Figures], request: Request) -> Figures:
    totals = dict(parts[0])
    for part in parts[1:]:
        for key, figure in part.items():
            combine = _MERGES.get(key, operator.add)
            totals[key] = combine(totals[key], figure) if key in totals else figure
    if "cuts" in totals:
        near = request["probes"][:2]
        totals["cuts"] = planes.most_binding(totals["cuts"], near, most_cuts(near.shape[1]))
        if "shapes" in totals:
            totals["shapes"] = planes.most_binding(totals["shapes"], near, 2 * near.shape[1])
    return totals


class Respondent(Protocol):
    @property
    def counts(self) -> Figures: ...

    @property
    def answer(self) -> Callable[[Request], Figures]: ...


@dataclass(frozen=True)
class Site:
    """`estimates` and `readings` have a row for each agent."""

    estimates: Array
    readings: Array
    costs: Sequence[tuple[Objective, ConvexSet | None]]
    """They add up to these agents' cost. Each comes with the set on which it is surely defined."""
    sample: Sequence[tuple[Objective, ConvexSet | None]]
    """Single agents' problems, for typical sizes. Of many agents a few will do."""
    sets: Sequence[ConvexSet]
    counts: Figures
    """What goes into every wave as it is."""
    duals: Array | None = None
    """Subgradients of cost and set together, at the estimates, if the method yields them."""

    def answer(self, request: Request) -> Figures:
        estimates = self.estimates
        figures = {**self.counts, "count": len(estimates)}
        if "glance" not in request:
            figures |= {"low": estimates.min(axis=0), "high": estimates.max(axis=0)}
            figures["sum"] = estimates.sum(axis=0)
        point = request.get("point")
        if point is not None:
            gaps = estimates - point
            figures["distance"] = float(np.sqrt(np.vecdot(gaps, gaps).max()))
            if "units" in request:
                with np.errstate(all="ignore"):  # A search that ran off may have lost its units.
                    scaled = np.linalg.norm(gaps / request["units"], axis=1)
                figures["scaled_distance"] = scaled.max()
        asked = {
            "readings": self._readings,
            "probes": self._probes,
            "model": self._model,
            "walk": self._walks,
            "gradient": self._gradient,
            "faces": self._faces,
            "scales": self._scales,
            "offsets": lambda request: offsets_from(self.sets, request["offsets"]),
            "metric": self._metric,
        }
        with np.errstate(all="ignore"):
            for key in (key for key in asked if key in request):
                figures |= asked[key](request)
        return figures

    def _readings(self, request: Request) -> Figures:
        readings = self.readings
        extremes = {"least_reading": readings.min(axis=0), "greatest_reading": readings.max(axis=0)}
        return {"readings": readings.sum(axis=0), **extremes}

    def _probes(self, request: Request) -> Figures:
        probes, steps, parts = request["probes"], request["steps"], []
        curved_at = probes[request["curved_at"].astype(np.intp)]
        for objective, own in self.costs:
            values, gradients = oracle.evaluate(objective, _projection(own), probes)
            if not np.isfinite(values).any():
                # It fails everywhere, which is the user's to hear of. This raises the reason.
                objective.subgradient(self.estimates[0])
                # So only its value fails. No method needs that, and gradients bracket it.
                slopes_only = Cost(lambda x: 0.0, objective.subgradient)
                values, gradients = oracle.evaluate(slopes_only, _projection(own), probes)
            hessians = np.array([oracle.hessian(objective, x, steps) for x in curved_at])
            sizes = {"value_sizes": np.abs(values), "gradient_sizes": np.abs(gradients)}
            sizes["gradient_error"] = oracle.gradient_error(objective, probes, gradients)
            parts.append({"values": values, "gradients": gradients, "hessians": hessians, **sizes})
        cuts = planes.constraint_cuts(self.sets, probes)
        if not np.isfinite(cuts["distances"]).any():
            for part in self.sets:
                part.project(self.estimates[0])
        return merge([*parts, cuts], request)

    def _model(self, request: Request) -> Figures:
        """Each cost's quadratic model about its estimate, which saves Newton's method a wave."""
        x, parts = self.estimates.mean(axis=0), [{"unmodelled": 0}]
        for objective, own in self.costs:
            terms = terms_of(objective)
            is_searched = len(x) <= MOST_DIMENSIONS and any(map(is_function, terms))
            if own is not None or is_searched or not objective.smooth:
                return {"unmodelled": 1}
            if terms:
                parts.append(_model_of(objective, x))
        return merge(parts, request)

    def _walks(self, request: Request) -> Figures:
        """The moves toward the agents' own best points, whose spread is the problem's scale."""
        x = request["walk"]
        moves = [np.zeros((0, len(x)))]
        for objective, own in self.sample:
            move = oracle.walk_downhill(objective, x, request.get("units", np.ones(len(x))))
            if move is not None and terms_of(objective):
                with contextlib.suppress(Exception):
                    move = min(move, _projection(own)(x + move) - x, key=length)
                moves.append(move[None])
        rows = np.vstack(moves)
        return {"walkers": len(rows), "walk": rows.sum(axis=0), "walk_squares": (rows**2).sum(0)}

    def _gradient(self, request: Request) -> Figures:
        """For a witness in more dimensions than the search takes."""
        x, parts = request["point"], []
        for objective, own in self.costs:
            values, gradients = oracle.evaluate(objective, _projection(own), x[None])
            part = {"gradient": gradients[0], "gradient_size": np.abs(gradients[0])}
            part |= {"failed": int(np.isinf(values[0])), "floor": _least_curvature(objective, x)}
            if request["gradient"] == "with hessian":
                part["hessian"] = oracle.hessian(objective, x, _usual_steps(x))
            parts.append(part)
        outside = 0.0
        for own in self.sets:
            outside = max(outside, length(own.project(x) - x))
        parts.append({"distances": outside})
        if (duals := self.duals) is not None:
            sums = {"dual": duals.sum(axis=0), "dual_size": np.abs(duals).sum(axis=0)}
            parts.append({"duals": len(duals), **sums})
        return merge(parts, request)

    def _faces(self, request: Request) -> Figures:
        costs = [objective for objective, _ in self.costs]
        users = [is_function(term) for cost in costs for term in terms_of(cost)]
        users += [isinstance(part, Region) for part in self.sets]
        projectors = faces.projector_sum(costs, self.sets, request["point"], request["faces"])
        return {"faces": projectors, "users_parts": sum(users)}

    def _scales(self, request: Request) -> Figures:
        """Slopes, ways downhill and curvatures, from which a step or a penalty is sized."""
        x, parts = request.get("point", self.estimates[0]), []
        for objective, _ in self.sample:
            with contextlib.suppress(Exception):
                move = oracle.walk_downhill(objective, x, np.ones(len(x)))
                places = [x, self.estimates[0]]
                bend = max(_greatest_curvature(objective, each, move) for each in places)
                if batch := self.counts.get("batch"):
                    bend += added_curvature(objective, x, batch)
                slope = length(objective.subgradient(x))
                way = 0.0 if move is None else length(move)
                parts.append({"slope": slope, "way": way, "curvature": bend, "steepest": bend})
        none = dict.fromkeys(("slope", "way", "curvature", "steepest"), 0.0)
        return merge([*parts, none, {"sampled": len(self.sample)}], request)

    def _metric(self, request: Request) -> Figures:
        form, x = form_for(self.estimates.shape[1]), self.estimates.mean(axis=0)
        sums = (form.sums(Curvature(objective, x, sharp=True)) for objective, _ in self.sample)
        return {"metric": reduce(operator.add, sums), "measured": len(self.sample)}


def site_of(
    objective: Objective,
    own: ConvexSet | None,
    estimate: Array,
    reading: Array,
    counts: Figures,
    duals: Array | None,
) -> Site:
    problems, duals = [(objective, own)], None if duals is None else duals[None]
    return Site(estimate[None], reading[None], problems, problems, members_of(own), counts, duals)


def _projection(own: ConvexSet | None) -> Callable[[Array], Array]:
    return own.project if own else lambda x: x


def _usual_steps(x: Array) -> Array:
    return np.diag(1e-5 * np.maximum(np.abs(x), np.abs(x).mean() or 1.0))


def _model_of(objective: Objective, x: Array) -> Figures:
    values, gradients = oracle.evaluate(objective, _projection(None), x[None])
    if not np.isfinite(values[0]):
        return {"unmodelled": 1}
    figures = model_figures(x, gradients[0], oracle.hessian(objective, x, _usual_steps(x)))
    if robust := [term for term in terms_of(objective) if isinstance(term, Huber)]:
        own = (term.metric(x) - oracle.hessian(term, x, x) for term in robust)
        figures["stand_in"] = reduce(operator.add, own)
    return figures


def model_figures(x: Array, gradient: Array, hessian: Array) -> Figures:
    figures = {"model": hessian, "model_shift": hessian @ x}
    return figures | {"model_gradient": gradient, "model_size": np.abs(gradient)}


def _least_curvature(objective: Objective, x: Array) -> Array:
    """By coordinate, what the cost curves by everywhere."""
    floor = np.zeros(len(x))
    for term in terms_of(objective):
        if isinstance(term, Quadratic):
            floor += term.weight
        elif isinstance(term, DataModel):
            floor += term.l2_weights
    return floor


def _greatest_curvature(objective: Objective, x: Array, move: Array | None) -> float:
    """Of the smooth terms near `x`, by power iteration on differences of gradients."""
    total = 0.0
    nudge = max(1e-3 * length(move if move is not None else 0 * x), 1e-6 * length(x)) or 1e-6
    for term in terms_of(smooth_and_rest(objective)[0]):
        if isinstance(term, Quadratic | DataModel | Cost) and (bound := term.curvature_bound()):
            total += bound
            continue
        direction, gradient = np.cos(1 + 2.4 * np.arange(len(x))), term.subgradient(x)
        for _ in range(_POWER_STEPS):
            step = nudge / (length(direction) or 1.0) * direction
            direction = term.subgradient(x + step) - gradient
        total += length(direction) / nudge
    return total
