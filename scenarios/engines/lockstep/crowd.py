"""The answers of very many agents to the census, worked out on stacks and not one by one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from halfway.agents.problems.base import ConvexSet, Objective
from halfway.agents.problems.objectives import Distance, MaxAffine, Quadratic, lengths, terms_of
from halfway.agents.problems.sets import Box
from halfway.agents.solvers.intersection import intersect
from halfway.agents.solvers.stacked import group_rows, layout, stack
from halfway.agents.verdict.faces import probes_about
from halfway.agents.verdict.figures import Figures, Request, Site, merge, model_figures
from halfway.transport.arrays import Array

ONE_BY_ONE = 64
"""Costs or sets of one kind are stacked if there are more than this."""
_LARGEST = 1e140
"""Beyond this a probe has failed, as it has for a single agent."""
_FARTHEST = 4
"""The sets of a stack that give cuts at one probe. A wave would drop most of the others' anyway."""


def split(parts: Sequence[Any]) -> tuple[list[int], list[list[int]]]:
    """The places of the parts to take one by one, and of those in each stack."""
    groups, singles = group_rows([layout(part) for part in parts])
    singles += [i for rows in groups if len(rows) <= ONE_BY_ONE for i in rows]
    return sorted(singles), [rows for rows in groups if len(rows) > ONE_BY_ONE]


class CostStack:
    def __init__(self, costs: Sequence[Objective]) -> None:
        self._terms, self._count = terms_of(stack(costs)), len(costs)
        quadratics = (term for term in self._terms if isinstance(term, Quadratic))
        self.floor = sum(float(self._weights(term).sum()) for term in quadratics)
        """What the sum curves by everywhere."""
        self.has_kinks = not all(isinstance(term, Quadratic) for term in self._terms)

    def at(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The sums of the values, of the subgradients, and of the magnitudes of each."""
        values, gradients = np.zeros(self._count), np.zeros((self._count, len(x)))
        points = np.tile(x, (self._count, 1))
        for term in self._terms:
            gradient = term.subgradient(points)
            values += _values(term, points, gradient)
            gradients += gradient
        # Only along the last axis does NumPy add in pairs, which keeps the rounding small.
        columns = np.ascontiguousarray(gradients.T)
        return values.sum(), columns.sum(axis=1), np.abs(values).sum(), np.abs(columns).sum(axis=1)

    def hessian(self, x: Array) -> Array:
        total = self.floor * np.eye(len(x))
        for term in (term for term in self._terms if isinstance(term, Distance)):
            offsets = np.tile(x, (self._count, 1)) - term.center
            distances = np.where((found := lengths(offsets)) > 0, found, np.inf)
            bends, normals = self._weights(term) / distances, offsets / distances
            total += bends.sum() * np.eye(len(x)) - normals.T @ (bends * normals)
        return total

    def _weights(self, term: Quadratic | Distance) -> Array:
        return np.broadcast_to(term.weight, (self._count, 1))


def _values(term: Any, points: Array, gradients: Array) -> Array:
    if isinstance(term, MaxAffine):
        heights = np.vecdot(term.rows, points[:, None, :]) + term.offsets
        return np.asarray(heights.max(axis=1))
    # Euler's theorem: about their centres these costs are homogeneous, of degree 2 or 1.
    degree = 2 if isinstance(term, Quadratic) else 1
    return np.asarray(np.vecdot(gradients, points - term.center) / degree)


class Sets:
    def __init__(self, sets: Sequence[ConvexSet]) -> None:
        boxes = [part for part in sets if isinstance(part, Box)]
        if len(boxes) > ONE_BY_ONE and (common := intersect(boxes)):
            sets = [common, *(part for part in sets if not isinstance(part, Box))]
        singles, groups = split(sets)
        self._singles = [sets[i] for i in singles]
        self._stacks = [(stack(own := [sets[i] for i in rows]), own) for rows in groups]

    def binding_at(self, points: Array) -> list[ConvexSet]:
        return [*self._singles, *dict.fromkeys(self._farthest(points))]

    def _farthest(self, points: Array) -> Iterator[ConvexSet]:
        for stacked, own in self._stacks:
            for k, x in enumerate(points):
                distances = lengths(stacked.project(np.tile(x, (len(own), 1))) - x)[:, 0]
                # A wave keeps the cuts that bind most at its first two probes.
                count = min(len(own), len(x) + 1 + _FARTHEST if k < 2 else 1)
                rows = np.argpartition(-distances, count - 1)[:count]
                yield from (own[i] for i in rows.tolist() if distances[i] > 0)


@dataclass(frozen=True)
class Crowd:
    """`site` answers for all that is in no stack."""

    site: Site
    costs: Sequence[CostStack]
    sets: Sets

    def answer(self, request: Request) -> Figures:
        parts, sets = [], []
        with np.errstate(all="ignore"):
            if "probes" in request:
                sets = self.sets.binding_at(request["probes"])
                parts += [_probes(costs, request) for costs in self.costs]
            if "gradient" in request:
                sets = self.sets.binding_at(request["point"][None])
                parts += [_gradient(costs, request) for costs in self.costs]
            if "faces" in request:
                around = probes_about(request["point"], request["faces"])
                sets = self.sets.binding_at(np.vstack((request["point"], around)))
            if "model" in request:
                x = self.site.estimates.mean(axis=0)
                parts += [model_figures(x, each.at(x)[1], each.hessian(x)) for each in self.costs]
        totals = merge([replace(self.site, sets=sets).answer(request), *parts], request)
        if any(costs.has_kinks for costs in self.costs):  # Their angles were not measured.
            totals.pop("faces", None)
        return totals


def _probes(costs: CostStack, request: Request) -> Figures:
    probes = request["probes"]
    values, gradients, *sizes = map(np.array, zip(*map(costs.at, probes), strict=True))
    failed = ~((sizes[0] < _LARGEST) & (sizes[1].max(axis=1) < _LARGEST))
    values[failed], gradients[failed], sizes[0][failed], sizes[1][failed] = np.inf, 0, np.inf, 0
    curved_at = probes[request["curved_at"].astype(np.intp)]
    figures = {"values": values, "gradients": gradients}
    figures |= {"value_sizes": sizes[0], "gradient_sizes": sizes[1]}
    figures["gradient_error"] = np.zeros(sizes[1].shape[1])
    return figures | {"hessians": np.array([costs.hessian(x) for x in curved_at])}


def _gradient(costs: CostStack, request: Request) -> Figures:
    value, gradient, _, size = costs.at(x := request["point"])
    figures = {"gradient": gradient, "gradient_size": size, "floor": np.full(len(x), costs.floor)}
    figures |= {"hessian": costs.hessian(x)} if request["gradient"] == "with hessian" else {}
    return figures | {"failed": int(not np.isfinite(value))}
