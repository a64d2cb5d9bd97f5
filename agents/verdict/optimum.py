"""Finding a point to measure the estimates against, with a bound on its distance from an optimum.

A mean is known exactly, and in few dimensions the cutting-plane search finds and proves an optimum.
The other ways are in `newton` and `witnessed`.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from halfway.agents.search.probes import MAIN, resolution
from halfway.agents.search.search import Aim, Proof, Search
from halfway.agents.verdict.figures import Figures, Request
from halfway.agents.verdict.traits import Trait
from halfway.transport.arrays import Array, length

ROUNDING = 4e-15
"""Of a point's length: what float64 cannot resolve."""
SHARE_OF_SPREAD = 0.01
"""With no tolerance, how near is near enough, in spreads of the agents' own best points."""
_TWELVE_DIGITS = 1e-12
"""What is asked in its place where there is no such spread, as in a linear programme."""
SATURATING = Trait.FUNCTION | Trait.LOGISTIC
_MARGIN, _MARGIN_WHILE_SEARCHING = 4, 10
"""Near a sharp bend, or where the costs' own noise shows, a bound can be a few times too small."""


def mean_of(totals: Figures) -> Array:
    return np.asarray(np.clip(totals["sum"] / totals["count"], totals["low"], totals["high"]))


class Optimum(ABC):
    name = ""
    """Of the method, where the agents take its point."""
    point: Array
    bound = math.inf
    """On the distance from `point` to an optimum."""
    busy = False
    """Whether another wave may improve the bound, even if no estimate moves."""
    refuted: tuple[str, str] | None = None
    """That there is no optimum: the verdict and its detail."""
    missing = ""
    """Why there is no bound, or no better one."""

    def __init__(self, tolerance: float | None) -> None:
        self._tolerance = tolerance
        self._spread: Array | None = None

    @abstractmethod
    def take(self, totals: Figures, asked: Request, changed: bool) -> None:
        """`changed` says that the problem is not the one of the last wave."""

    @abstractmethod
    def request(self) -> dict[str, Any]: ...

    def accuracy(self) -> float:
        spread = 0.0 if self._spread is None else length(self._spread)
        return (self._tolerance or SHARE_OF_SPREAD * spread) + ROUNDING * length(self.point) + 1e-90

    def distance(self, totals: Figures, asked: Request) -> float:
        """At least the greatest distance of an estimate from `point`."""
        corner = length(np.maximum(totals["high"] - self.point, self.point - totals["low"]))
        if "point" not in asked:
            return corner
        return float(min(corner, totals["distance"] + length(self.point - asked["point"])))

    def is_met(self, totals: Figures, asked: Request) -> bool:
        return self.distance(totals, asked) + self.bound <= self.accuracy()

    def drift(self, totals: Figures) -> dict[str, Array]:
        return {}


def spread_of(totals: Figures) -> Array | None:
    """By coordinate, the standard deviation of the ends of the agents' walks downhill."""
    if not (walkers := totals.get("walkers")):
        return None
    squares, mean = totals["walk_squares"] / walkers, totals["walk"] / walkers
    return np.asarray(np.sqrt(np.maximum(squares - mean**2, 0.0)))


def infeasible(gap: float) -> tuple[str, str]:
    apart = f"they are at least {gap:.2g} apart"
    return "infeasible", f"the agents' private sets do not intersect: {apart}"


class Mean(Optimum):
    name = "tree-average"
    bound = 0.0

    def take(self, totals: Figures, asked: Request, changed: bool) -> None:
        self.low, self.high = totals["least_reading"], totals["greatest_reading"]
        self.point = np.clip(totals["readings"] / totals["count"], self.low, self.high)
        self._spread = (self.high - self.low) / 2
        self._size = np.maximum(self.high, -self.low)

    def request(self) -> dict[str, Any]:
        return {"readings": True}

    def accuracy(self) -> float:
        return super().accuracy() + ROUNDING * length(self._size - np.abs(self.point))

    def is_met(self, totals: Figures, asked: Request) -> bool:
        if self._tolerance:
            return super().is_met(totals, asked)
        # Coordinate by coordinate, so that one in small units is not hidden by one in large.
        misses = np.maximum(totals["high"] - self.point, self.point - totals["low"])
        allowed = SHARE_OF_SPREAD * (self.high - self.low) / 2 + 8 * ROUNDING * self._size
        return bool((misses <= allowed).all())

    def drift(self, totals: Figures) -> dict[str, Array]:
        """What rounding has taken from the total, once the estimates agree well enough to tell."""
        drift = self.point - mean_of(totals)
        clear = np.abs(drift) > 100 * (totals["high"] - totals["low"]) + 8 * ROUNDING * self._size
        return {"drift": np.where(clear, drift, 0.0)} if clear.any() else {}


class Searched(Optimum):
    name = "cutting-plane"
    polishes = False
    """Whether its point is the answer, and not only what the estimates are measured against."""

    def __init__(self, tolerance: float | None) -> None:
        super().__init__(tolerance)
        self._search: Search | None = None
        self._earlier: Proof | None = None
        self._restarted_at = 0.0

    def take(self, totals: Figures, asked: Request, changed: bool) -> None:
        search = self._search
        ended_badly = search and search.result in ("infeasible", "unbounded", "stalled")
        if search is None or (changed and (ended_badly or search.has_run_off)):
            search = self._begin(totals)
        elif changed:
            search.forget()
        if "probes" in asked and asked["probes"] is search.probes.points:
            spread = spread_of(totals)
            # The spread is the problem's own only as seen from near its optimum.
            seen = 0.0 if spread is None else length(spread)
            goal = (
                self._tolerance / 1000
                if self._tolerance
                else (1e-12 if self.polishes else 1e-4) * seen
            )
            kinked, saturates, multiplies = (
                bool(totals["traits"] & kinds)
                for kinds in (Trait.KINK, SATURATING, Trait.DATA | Trait.FUNCTION)
            )
            enough = self.accuracy() / (4 * _MARGIN)
            search.advance(totals, Aim(goal, enough, not kinked, saturates, multiplies))
            if search.proof and np.array_equal(search.proof.point, asked.get("walk", ())):
                self._spread = spread
        self._spread = self._spread if search.proof else None
        self._conclude(search)

    def accuracy(self) -> float:
        has_scale = self._tolerance or (self._spread is not None and self._spread.any())
        return super().accuracy() + (0.0 if has_scale else _TWELVE_DIGITS * length(self.point))

    def look_again(self, totals: Figures, asked: Request, round: float) -> None:
        """Estimates that agree far from the point may be at another optimum of many."""
        proof = self._search.proof if self._search else None
        agree = length(totals["high"] - totals["low"]) <= self.accuracy() / 2
        due = round > 1.1 * self._restarted_at and not self.busy
        if due and agree and proof and not proof.unique and not self.is_met(totals, asked):
            self._restarted_at = round
            self._conclude(self._begin(totals, self.accuracy()))

    def _begin(self, totals: Figures, width: float = 0.0) -> Search:
        self._origin = self.point = start = mean_of(totals)
        widths = np.maximum(totals["high"] - totals["low"], 1e-3 * np.abs(start))
        widths = np.where(widths > 0, widths, widths.max() or 1.0)
        self._search = Search(start, 0 * widths + width if width else widths)
        return self._search

    def _conclude(self, search: Search) -> None:
        self.busy, self.refuted = search.result is None, None
        proof = search.proof or Proof(search.centre, math.inf, False)
        bound, earlier, self._earlier = proof.bound, self._earlier, search.proof
        if self.busy:  # A proof counts once the next wave's steps have failed to refute it.
            lagging = earlier.bound + length(proof.point - earlier.point) if earlier else math.inf
            bound = max(bound, lagging)
        margin = _MARGIN_WHILE_SEARCHING if self.busy else _MARGIN
        exact = min(bound, resolution(proof.point))
        self.point, self.bound = proof.point, exact + margin * (bound - exact + proof.rounding)
        if search.has_run_off:  # Agents that followed it would begin any later search out there.
            self.point = self._origin
        self.missing = "the search for a proof has not ended"
        if not self.busy:
            self.missing = (
                "the costs' rounding allows no proof that is fine enough, or a cost is not convex, "
                "fails near the answer or does not match its subgradient"
            )
        if search.is_falling and not self.busy:
            self.missing = (
                "the cost was still falling where rounding hid it; it may have no minimum"
            )
        if search.faded:
            self.missing = (
                "the cost flattens out and never rises again, so it may have no minimum, as when "
                "classes can be separated; add a penalty or a constraint"
            )
        if search.result == "infeasible":
            self.refuted = infeasible(search.gap)
        elif search.result == "unbounded":
            hint = "add a constraint or a penalty"
            self.refuted = "unbounded", f"the sum of the costs is unbounded below; {hint}"

    def request(self) -> dict[str, Any]:
        assert self._search is not None
        search = self._search
        request = {"units": search.units, **(search.probes.request() if self.busy else {})}
        if self.busy and (not self._tolerance or not search.reach):
            request["walk"] = search.probes.points[MAIN]
        return request

    def is_met(self, totals: Figures, asked: Request) -> bool:
        if self._tolerance or self._spread is None or not super().is_met(totals, asked):
            return super().is_met(totals, asked)
        # Again in the costs' own units, so that a coordinate in small ones is not hidden.
        units, moved = asked["units"], self.point - asked["point"]
        scaled = totals["scaled_distance"] + length(moved / units)
        allowed = SHARE_OF_SPREAD * self._spread + ROUNDING * np.abs(self.point) + 1e-90
        return bool(scaled <= length(allowed / units))
