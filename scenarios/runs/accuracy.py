"""Whether the agents that finished are near enough to an answer for it to be trusted."""

from collections.abc import Sequence

import numpy as np

from scenarios.runs.description import Description
from scenarios.runs.history import History
from scenarios.scenario import Scenario
from transport.messages import Array

TRUSTED_SHARE = 0.01
"""Of the distance that there was to cover."""
ROUNDING = 1e-12
_REFERENCE_ACCURACY = 1e-7
_MEND = "add rounds, or use another step or method"


def first_distance(scenario: Scenario, finished: Sequence[int], optimum: Array) -> float:
    """The farthest that one of them began. A joiner's start counts only where it is the data."""
    agents = [scenario.agents[i] for i in finished]
    if not scenario.rules.method.averages_starts:
        agents = [agent for agent in agents if not scenario.joins_at.get(agent.name)] or agents
    starts = np.array([agent.start for agent in agents])
    return float(np.linalg.norm(starts - optimum, axis=1).max())


def against_optimum(
    error: float, first: float, optimum: Array, history: History, tolerance: float | None
) -> tuple[str, bool]:
    strayed = float(np.nanmax(history.error, initial=0.0))
    size = float(np.linalg.norm(optimum))
    began_there = first <= _REFERENCE_ACCURACY * max(size, strayed)
    journey = strayed if began_there else first
    allowed = max(TRUSTED_SHARE * journey, tolerance or 0.0) + ROUNDING * size
    return _said(error, "of the central optimum", error <= allowed)


def by_stillness(
    disagreement: float, finished: Sequence[int], history: History, description: Description
) -> tuple[str, bool]:
    """Coming to agree can dwarf the way to the optimum, so the mean has a test of its own."""
    names = {description.names[i] for i in finished}
    columns = [i for i, name in enumerate(history.names) if name in names]
    estimates: Array = history.estimates[:, columns]
    present = ~np.isnan(estimates[:, :, 0])
    kept = present.any(axis=1)
    estimates, present, rounds = estimates[kept], present[kept], history.rounds[kept]
    if not description.tolerance and history.estimates.shape[2] < description.dimension:
        what = "there is no central optimum, and the history holds too few coordinates"
        return f"not checked: {what} to show that the agents have stopped; set `tolerance`", False
    if len(rounds) < 2:
        return "not checked: there is no central optimum, and too little history; add rounds", False
    lately = min(int(np.searchsorted(rounds, rounds[-1] * 0.75)), len(rounds) - 2)
    moves = np.linalg.norm(estimates - estimates[-1], axis=2)
    journey = float(np.nanmax(moves))
    miss = max(disagreement, float(np.nanmax(moves[lately])))
    means = np.nansum(estimates, axis=1) / present.sum(axis=1, keepdims=True)
    mean_moves = np.linalg.norm(means - means[-1], axis=1)
    mean_journey = max(mean_moves.max(), TRUSTED_SHARE * journey)
    slack = max(description.tolerance or 0.0, ROUNDING * float(np.nanmax(np.abs(estimates))))
    still = (
        miss <= TRUSTED_SHARE * journey + slack
        and mean_moves[lately] <= TRUSTED_SHARE * mean_journey + slack
    )
    what = "of their mean and of where they lately were (there is no central optimum to check)"
    return _said(miss, what, bool(still))


def _said(miss: float, what: str, trusted: bool) -> tuple[str, bool]:
    if trusted:
        return f"all agents are within {miss:.1e} {what}", True
    return f"not converged: the agents are only within {miss:.2g} {what}; {_MEND}", False
