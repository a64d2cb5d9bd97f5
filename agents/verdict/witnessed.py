"""The optimum in many dimensions, where the subgradients must cancel as the estimates meet."""

import math
from typing import Any

import numpy as np

from halfway.agents.methods.curvature.own import FULL_UP_TO
from halfway.agents.search.active_set import EPSILON
from halfway.agents.search.bundle import FLAT, spectrum
from halfway.agents.verdict import faces
from halfway.agents.verdict.figures import Figures, Request
from halfway.agents.verdict.optimum import SATURATING, Optimum, infeasible, mean_of, spread_of
from halfway.agents.verdict.separation import Separation
from halfway.agents.verdict.traits import Trait
from halfway.transport.arrays import Array, length

_CANCELLED = 1e-10
_LEVERAGE = 100
"""How much farther an optimum may be than the agents are apart, where kinks or sets decide it."""
_UNMEASURED_LEVERAGE = 1e4
"""The same for oblique faces whose angles the agents cannot measure."""
_UNCANCELLED = (
    "in this many dimensions the subgradients must cancel where the estimates meet, and they "
    "do not yet; with kinks or sets, only admm, extra and nids can show that"
)
_APART = "the agents' sets seem to be {:.2g} apart, though rounding may hide a common point"


class Witnessed(Optimum):
    imbalance = math.inf
    """The subgradients' sum over their size, in the worst coordinate."""
    asks_hessian = True
    _separation: Separation | None = None

    def take(self, totals: Figures, asked: Request, changed: bool) -> None:
        separation = self._compare_sets(totals, asked, changed)
        extent = length(totals["high"] - totals["low"])
        self._weigh(totals, asked)
        spans_gap = 0 < separation.gap <= 2 * extent
        self.missing = _APART.format(separation.gap) if spans_gap else _UNCANCELLED
        # Estimates can be close enough together on sets that do not quite meet.
        was_busy, self.busy = self.busy, not separation.ended and self.bound <= self.accuracy()
        if self.busy and not was_busy and separation.miss > extent:
            self._separation = Separation(self.point)
        if spans_gap or not separation.ended:
            self.bound = math.inf

    def _weigh(self, totals: Figures, asked: Request) -> None:
        """Find the point and its bound, supposing that the sets meet."""
        self._spread = spread_of(totals)
        self._traits = Trait(totals["traits"])
        self.point = self._next = mean_of(totals)
        self.bound, extent = math.inf, length(totals["high"] - totals["low"])
        self._near = extent <= self.accuracy()
        self._reach = faces.reach_for(totals["low"], totals["high"]) if self._has_angles() else None
        if "gradient" not in asked or totals["failed"]:
            return
        curvature = totals["hessian" if "hessian" in totals else "floor"]
        if totals.get("duals") == totals["count"]:
            step = self._newton_step(totals["dual"], totals["dual_size"], curvature)
            if step is not None:
                self.bound = 2 * length(step) + self._way_to_corner(totals, asked, curvature)
        step = self._newton_step(totals["gradient"], totals["gradient_size"], curvature)
        if step is None or totals["distances"]:
            return
        if totals["distance"] + 2 * length(step) < extent + self.bound:
            self.point, self.bound = asked["point"], 2 * length(step)
        exact = not self._traits & (Trait.NOT_QUADRATIC | Trait.SET)
        if exact or ("hessian" in totals and not self._traits & (Trait.KINK | Trait.SET)):
            near = exact or length(asked["point"] + step - self._next) <= 100 * self.accuracy()
            self._next = asked["point"] + step if near else self._next

    def _has_angles(self) -> bool:
        """Whether there are angles between faces to measure, and the agents may do so."""
        affordable = self.asks_hessian and len(self.point) <= FULL_UP_TO
        return bool(self._traits & Trait.OBLIQUE) and affordable

    def _way_to_corner(self, totals: Figures, asked: Request, curvature: Array) -> float:
        """How far off the estimates can be, as their subgradients are from different points."""
        extent = length(totals["high"] - totals["low"])
        if not self._traits & Trait.OBLIQUE:
            return _LEVERAGE * extent
        if self._has_angles() and "faces" not in asked:
            return math.inf
        if "faces" not in totals:
            return _UNMEASURED_LEVERAGE * extent
        leverage, along = faces.Corner.of(totals["faces"])
        way = max(_LEVERAGE * extent, 4 * leverage * (extent + EPSILON * length(self.point) / 2))
        if not (totals["users_parts"] and along.size):
            return way
        # A proximal step around a user's functions can stall, and then implies a wrong subgradient.
        bent = along.T @ (curvature @ along if curvature.ndim == 2 else curvature[:, None] * along)
        sizes = totals["gradient_size"] @ np.abs(along)
        step = self._newton_step(totals["gradient"] @ along, sizes, bent)
        stale = length(self.point - asked["point"])
        return math.inf if step is None else max(way, 2 * length(along @ step) + stale)

    def _compare_sets(self, totals: Figures, asked: Request, changed: bool) -> Separation:
        if changed or self._separation is None:
            self._separation = Separation(mean_of(totals))
            self._separation.ended = not totals["traits"] & Trait.SET
        elif "offsets" in asked:
            self._separation.take(totals)
        separation = self._separation
        separation.ended |= totals.get("distances") == 0  # The point lies in every set.
        self.refuted = infeasible(separation.gap) if separation.is_clear else None
        return separation

    def _newton_step(self, gradient: Array, size: Array, curvature: Array) -> Array | None:
        """None if the cost slopes in a direction in which it is not known to curve."""
        shares = np.abs(gradient) / np.maximum(size, 1e-300)
        self.imbalance = min(self.imbalance, float(shares.max()))
        if curvature.ndim == 1:
            curved = curvature > 0
            step = -gradient * curved / np.where(curved, curvature, 1.0)
            if not curved.all():
                # The free coordinates may be tied to the others, so all must cancel.
                faded = self._traits & SATURATING and not size[~curved].all()
                return step if shares.max() <= _CANCELLED and not faded else None
            return np.asarray(step * np.sqrt(curvature / curvature.min()))
        values, directions = spectrum(curvature)
        slopes, curved = gradient @ directions, values > 100 * FLAT
        if self._traits & SATURATING and not self._traits & Trait.KINK and not curved.all():
            return None  # It may only have flattened out, with no minimum to reach.
        if (np.abs(slopes) > _CANCELLED * (size @ np.abs(directions)))[~curved].any():
            return None
        return np.asarray(-directions[:, curved] @ (slopes[curved] / values[curved]))

    def request(self) -> dict[str, Any]:
        curves = self._traits & Trait.NOT_QUADRATIC and len(self._next) <= FULL_UP_TO
        curves = curves and self._near and self.asks_hessian
        request = {"point": self._next, "gradient": "with hessian" if curves else ""}
        if self._near and self._reach is not None:
            request["faces"] = self._reach
        if self._separation and not self._separation.ended:
            request["offsets"] = self._separation.point
        return request if self._tolerance else {**request, "walk": self._next}
