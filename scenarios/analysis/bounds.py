"""The papers' bounds, as formulas.

Those of Nedić and Ozdaglar hold η to the power B0, which underflows on a few hundred agents, so
they are given as natural logarithms.
"""

import math
from dataclasses import dataclass

import numpy as np

_NEGLIGIBLE = -40.0
"""The logarithm of an x below which 1 - x rounds to 1."""


@dataclass(frozen=True)
class Mixing:
    """Nedić and Ozdaglar's m agents, weights of at least η and links used every B rounds."""

    agents: int
    eta: float
    interval: int

    @property
    def span(self) -> int:
        """B0, the rounds after which everyone has heard from everyone."""
        return max(1, (self.agents - 1) * self.interval)

    @property
    def _log_reach(self) -> float:
        return self.span * math.log(self.eta)

    @property
    def _log_miss(self) -> float:
        return math.log1p(-math.exp(self._log_reach))

    @property
    def _log_factor(self) -> float:
        """Of (1 + η^-B0)/(1 - η^B0)."""
        return _log_sum(0.0, -self._log_reach) - self._log_miss

    def log_transition(self, rounds: int) -> float:
        """Proposition 2(b): how far an entry of Φ(k, s) may be from 1/m, for k - s = `rounds`."""
        return math.log(2) + self._log_factor + rounds / self.span * self._log_miss

    @property
    def log_c1(self) -> float:
        if self._log_reach < _NEGLIGIBLE:
            log_gap = self._log_reach - math.log(self.span)
        else:
            log_gap = math.log(-math.expm1(self._log_miss / self.span))
        return _log_sum(0.0, math.log(self.agents) - log_gap + self._log_factor)

    def log_disagreement(self, step: float, slope: float) -> float:
        """Proposition 3(a): the distance from any agent to the mean. `slope` is L."""
        return math.log(2 * step * slope) + self.log_c1

    def log_mean_excess(self, step: float, slope: float, distance: float, rounds: int) -> float:
        """Proposition 3(b): f - f* at the running average of a mean that began at `distance`."""
        log_c = _log_sum(0.0, math.log(8 * self.agents) + self.log_c1)
        transient = self.agents * distance**2 / (2 * step * rounds)
        return _log_sum(logarithm(transient), math.log(step * slope**2 / 2) + log_c)

    def log_agent_excess(self, step: float, slope: float, distance: float, rounds: int) -> float:
        """The same at any one agent's running average."""
        straying = math.log(self.agents * slope) + self.log_disagreement(step, slope)
        return _log_sum(self.log_mean_excess(step, slope, distance, rounds), straying)


def projection_rate(distances: float, radius: float) -> float:
    """Nedić, Ozdaglar and Parrilo, Proposition 3, with a ball of `radius` inside every set.

    `distances` is the sum of the starts' distances from its centre.
    """
    return 1 - 1 / (4 * (distances / radius) ** 2)


def mixes_needed(beta: float, move: float, agents: int, dimension: int, gap: float) -> int:
    """Johansson et al., Lemma 3: the φ that keeps agents within β. `move` is αC, `gap` is 1 - γ."""
    return max(1, rounds_to_shrink(4 * dimension * agents * (beta + move) / beta, gap))


def spread_kept(mixes: int, move: float, agents: int, dimension: int, gap: float) -> float:
    """The same lemma, solved for β. Infinite where `mixes` is too few for any."""
    shrink = 4 * dimension * agents * (1 - gap) ** mixes
    return move * shrink / (1 - shrink) if shrink < 1 else math.inf


def unconstrained_excess(step: float, slope: float, beta: float, agents: int) -> float:
    """Johansson et al., Theorem 1: lim inf f - f*."""
    return step * agents * slope**2 / 2 + 3 * agents * slope * beta


def constrained_excess(step: float, slope: float, beta: float, agents: int, radius: float) -> float:
    """Their Theorem 2, on a set within `radius` of zero, with τ = β/α and ζ = 2τ · radius."""
    tau = beta / step
    zeta = 2 * tau * radius
    return agents * (step * (slope + tau) ** 2 / 2 + beta * (9 * slope + 3 * tau) + zeta)


def log_accelerated(size_bound: int, rounds: int) -> float:
    """Nedić, Olshevsky and Rabbat, Theorem 6: the squared error as a share of the first."""
    return math.log(2) + rounds * math.log1p(-1 / (9 * size_bound))


def decentralised_excess(
    step: float, slope: float, distance: float, rounds: int, gap: float
) -> float:
    """Their Theorem 8, for the mean of the costs, as it follows from their Lemmas 10 and 11."""
    return distance**2 / (2 * step * rounds) + step * slope**2 * (1 / 2 + 2 / gap)


def rounds_to_shrink(factor: float, gap: float) -> int:
    """By `factor`, when each round leaves 1 - `gap`."""
    if factor <= 1:
        return 0
    return 1 if gap >= 1 else math.ceil(min(math.log(factor), 1500.0) / -math.log1p(-gap))


def logarithm(number: float) -> float:
    return math.log(number) if number > 0 else -math.inf


def scientific(log: float) -> str:
    """The number whose natural logarithm is `log`, however large."""
    if not math.isfinite(log):
        return "0" if log < 0 else "none"
    if abs(log) < 700:
        return f"{math.exp(log):.2g}"
    exponent, fraction = divmod(log / math.log(10), 1)
    return f"{min(10**fraction, 9.9):.1f}e{int(exponent):+d}"


def _log_sum(first: float, second: float) -> float:
    return float(np.logaddexp(first, second))
