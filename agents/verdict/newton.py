"""The optimum by Newton's method, where no method is named and the costs are smooth."""

import math
from typing import Any

import numpy as np

from halfway.agents.search.newton import NewtonSearch
from halfway.agents.verdict.figures import Figures, Request
from halfway.agents.verdict.optimum import (
    ROUNDING,
    SATURATING,
    SHARE_OF_SPREAD,
    Optimum,
    mean_of,
    spread_of,
)
from halfway.agents.verdict.traits import Trait
from halfway.transport.arrays import length


class Newton(Optimum):
    name = "newton"
    missing = "Newton's method has not ended"

    def __init__(self, tolerance: float | None) -> None:
        super().__init__(tolerance)
        self._search: NewtonSearch | None = None
        self.origin: Figures = {}
        """Where the estimates were. A cost may have flattened out where the steps have led."""

    @property
    def failed(self) -> bool:
        return self._search is not None and self._search.failed

    def take(self, totals: Figures, asked: Request, changed: bool) -> None:
        search, traits = self._search, totals["traits"]
        is_modelled = "model" in totals and not totals.get("unmodelled")
        if search is None or (changed and is_modelled):
            self.origin = self.origin or {key: totals[key] for key in ("low", "high")}
            self.point = mean_of(totals)
            kinds = bool(traits & Trait.FUNCTION), bool(traits & SATURATING)
            search = self._search = NewtonSearch(self.point, *kinds)
        elif changed:
            search.forget()
        with np.errstate(all="ignore"):
            try:
                self._advance(search, totals, asked, changed and is_modelled)
            except np.linalg.LinAlgError:
                search.failed = True
        self.busy = not search.ended
        self.point, self.bound = search.proof or (search.estimate, math.inf)

    def _advance(self, search: NewtonSearch, totals: Figures, asked: Request, anew: bool) -> None:
        if anew:
            search.begin(totals, self.accuracy())
        elif "probes" in asked and asked["probes"] is search.probes:
            # The spread is the problem's own only as seen from near its optimum, as it is at last.
            self._spread = spread_of(totals)
            seen = 0.0 if self._spread is None else length(self._spread)
            goal = self.accuracy() if self._tolerance else 1e-12 * seen
            search.advance(totals, goal, self.accuracy())

    def request(self) -> dict[str, Any]:
        assert self._search is not None
        request = self._search.request() if self.busy else {}
        walks = self.busy and not self._tolerance
        return request | ({"walk": self._search.likeliest} if walks else {})

    def is_met(self, totals: Figures, asked: Request) -> bool:
        if self._tolerance or not super().is_met(totals, asked):
            return super().is_met(totals, asked)
        # Coordinate by coordinate, so that one in small units is not hidden by one in large.
        misses = np.maximum(totals["high"] - self.point, self.point - totals["low"])
        spread = 0.0 if self._spread is None else self._spread
        allowed = SHARE_OF_SPREAD * spread + ROUNDING * np.abs(self.point)
        return not self.busy and bool((misses <= allowed).all())
