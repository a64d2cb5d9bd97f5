"""Sizing a step or a penalty that the user left out, and adapting it.

A change of the problem or of the members starts the adaptation afresh. Between such changes the
penalty's factors shrink so fast that their product converges, and a step is only ever shortened or
changed a bounded number of times. So the methods' proofs for fixed settings apply in the limit.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from halfway.agents.methods.base import Method
from halfway.agents.methods.curvature.forms import form_for
from halfway.agents.methods.curvature.own import FULL_UP_TO
from halfway.agents.methods.primal_dual import PrimalDual
from halfway.agents.verdict.figures import Figures
from halfway.agents.verdict.optimum import ROUNDING, mean_of
from halfway.agents.verdict.traits import Trait
from halfway.transport.arrays import Array, length

_LOPSIDED = 100
"""The condition number from which a penalty follows the curvature of users' functions."""
_WIDEST_FACTOR = 1e15
_MOST_RESTARTS = 30


class Tuner(ABC):
    ended = False
    is_strained = False
    """Whether the duals may have grown so large that they would spoil a changed problem."""

    @abstractmethod
    def take(self, totals: Figures, round: int) -> dict[str, Any] | None:
        """The new settings, if there are any."""

    def request(self) -> dict[str, Any]:
        return {} if self.ended else {"scales": True}


def _stiffness(totals: Figures) -> float:
    """A typical curvature; at kinks, a typical slope over the distance that matters."""
    if not totals["traits"] & Trait.KINK and not (totals["slope"] and totals["way"]):
        return float(totals["curvature"] / totals["sampled"])
    extent = length(totals["high"] - totals["low"]) or length(mean_of(totals)) or 1.0
    return float(totals["slope"] / (totals["way"] or extent * totals["sampled"]))


class Penalty(Tuner):
    """Residual balancing (He, Yang and Wang), from the best penalty for a regular graph."""

    def __init__(self, share_curvature: bool = True) -> None:
        self._share_curvature = share_curvature
        self._base: float | Array = 0.0
        self._sums: Array | None = None
        self._wants_metric = False
        self._factor, self._changes, self._waves = 1.0, 0, 0

    def take(self, totals: Figures, round: int) -> dict[str, Any] | None:
        traits, dimension = Trait(totals["traits"]), len(totals["sum"])
        self._waves += 1
        if "metric" in totals:
            self._take_metric(totals["metric"] / totals["measured"], traits, dimension)
        if self._sums is None and not self._base:
            functions = traits & (Trait.FUNCTION | Trait.KINK) == Trait.FUNCTION
            self._wants_metric = self._share_curvature and bool(
                traits & Trait.DATA or (functions and dimension <= FULL_UP_TO)
            )
            stiffness = _stiffness(totals) if "slope" in totals else 0.0
            self._base = stiffness or float(self._waves > 1)
            # No one number suits unscaled columns.
            if not self._base or (self._wants_metric and traits & Trait.DATA):
                return None
        elif not self._balance(totals) and "metric" not in totals:
            return None
        # 1/sqrt(1 - λ²) is the depth over π on a ring, and close to that on other graphs.
        slowness = math.hypot(1.0, totals["depth"] / math.pi)
        degree = max(1.0, totals["degree"] / totals["count"])
        return {"penalty": self._factor * slowness / degree * self._base}

    def _take_metric(self, sums: Array, traits: Trait, dimension: int) -> None:
        form = form_for(dimension)
        if self._sums is not None:
            share = 0.5 * self._weight()
            self._sums = (1 - share) * self._sums + share * sums
        elif traits & Trait.DATA or np.linalg.cond(form.metric(sums)) > _LOPSIDED:
            self._sums, self._factor = sums, 1.0
        else:
            self._wants_metric = False
            return
        self._base = form.metric(form.square(form.root(self._sums)))
        self._changes += 1

    def _balance(self, totals: Figures) -> bool:
        primal, dual = totals.get("residuals", (0.0, 0.0))
        extent = length(totals["high"] - totals["low"])
        settled = extent <= 100 * ROUNDING * length(totals["high"]) and dual <= 1e4 * primal
        if settled or not (primal or dual):
            return False
        ratio = math.sqrt((primal + 1e-300) / (dual + 1e-300))
        if 1 / 3 < ratio < 3:
            return False
        most = 1 + 30 * self._weight()
        factor = self._factor * min(max(math.sqrt(ratio), 1 / most), most)
        self._factor = min(max(factor, 1 / _WIDEST_FACTOR), _WIDEST_FACTOR)
        self._changes, self.is_strained = self._changes + 1, self._factor > 100
        return True

    def _weight(self) -> float:
        return 1 / (1 + self._changes / 30) ** 2

    def request(self) -> dict[str, Any]:
        # A matrix is costly to send, so it is asked for ever more rarely.
        due = self._sums is None or not self._waves % (1 + self._waves // 32)
        if self._wants_metric and due:
            return {"metric": True}
        return {} if np.any(self._base) else {"scales": True}


class ConstantStep(Tuner):
    """A share of 1/L, halved whenever the estimates' oscillation grows."""

    def __init__(self, method: Method, epsilon: float | None, damping: float) -> None:
        """`epsilon` is the weight of every link, if the user has set one."""
        self._relative, self._epsilon = method.preconditioned, epsilon or 0.0
        self._share, self._steepest, self._step = damping / 9, 0.0, 0.0
        self._extents = [math.inf] * 2
        self._rises = 0

    def take(self, totals: Figures, round: int) -> dict[str, Any] | None:
        extent = length(totals["high"] - totals["low"])
        visible = extent > 1e4 * ROUNDING * length(totals["high"])
        growing = visible and extent > 1.5 * self._extents[1] > 2.25 * self._extents[0] > 0
        self._extents = [math.inf, extent] if growing else [self._extents[1], extent]
        # Tracking is unstable from (1 + λ)²/2L, and the least eigenvalue λ may be 1 - 2ε·degree.
        kept = 1 - self._epsilon * totals["degree"] / totals["count"]
        self._share = min(self._share / (2 if growing else 1), max(kept, 0.01) ** 2)
        steepest = 1.0 if self._relative else totals.get("steepest", self._steepest)
        if steepest > self._steepest:
            self._steepest = steepest
        elif steepest < self._steepest / 2 and self._rises < _MOST_RESTARTS:
            self._steepest, self._rises = max(steepest, self._steepest / 4), self._rises + 1
        if not self._steepest:  # The costs are straight here, so only a distance can size it.
            self._steepest = _stiffness(totals) if "slope" in totals else 0.0
        step = self._share / self._steepest if self._steepest else 0.0
        if 0.9 * step <= self._step <= 1.1 * step:
            return None
        self._step = step
        return {"step": (step, 0.0, 0)}


class PrimalDualStep(Tuner):
    """The method's safe share of 1/L. At kinks, a typical slope over a distance counts as L too."""

    def __init__(self, method: PrimalDual, epsilon: float | None = None) -> None:
        self._method, self._epsilon = method, epsilon
        self._steepest = self._least = 0.0
        self._rises = 0

    def take(self, totals: Figures, round: int) -> dict[str, Any] | None:
        if "slope" not in totals:
            return None
        if not self._least and (totals["traits"] & Trait.KINK or not totals["steepest"]):
            self._least = _stiffness(totals)
        steepest = max(totals["steepest"], self._least)
        if steepest > 1.1 * self._steepest:
            self._steepest = steepest
        elif steepest < self._steepest / 2 and self._rises < _MOST_RESTARTS:
            self._steepest, self._rises = max(steepest, self._steepest / 4), self._rises + 1
        else:
            return None
        # The bounds of quadratics and of data costs hold everywhere.
        kinds = totals["traits"] & (Trait.NOT_QUADRATIC | Trait.DATA | Trait.FUNCTION)
        self.ended = kinds in (0, Trait.NOT_QUADRATIC | Trait.DATA)
        self.ended &= not totals["traits"] & Trait.STEEPENS
        degree = totals["greatest_degree"]
        own_weight = 1 - self._epsilon * degree if self._epsilon else 1 / (degree + 1)
        return {"step": (self._method.safe_step(max(own_weight, 1e-6)) / self._steepest, 0.0, 0)}


class FallingStep(Tuner):
    """2/(μ k) for a mean curvature μ, put off so that no agent's first step overshoots."""

    def __init__(self, method: Method) -> None:
        self._stride = method.stride
        self._caution = 8 if method.pushes else 2  # A pushed step is divided by a weight below 1.
        self._stiffness, self._restarts = 0.0, 0

    def take(self, totals: Figures, round: int) -> dict[str, Any] | None:
        if "slope" not in totals:
            return None
        stiffness = max(_stiffness(totals), totals["curvature"] / totals["sampled"])
        if not stiffness or self._stiffness / 4 < stiffness < 4 * self._stiffness:
            return None
        self._stiffness, self._restarts = stiffness, self._restarts + 1
        self.ended = self._restarts >= _MOST_RESTARTS
        scale = 2 / stiffness
        offset = max(4.0, self._caution * scale * max(totals["steepest"], stiffness))
        return {"step": (scale, offset, round // self._stride)}
