"""The numbers of one agent: its method's state, and the mix and step that advance it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from halfway.agents.methods import is_built_in
from halfway.agents.methods.base import Local, State, Turn
from halfway.agents.methods.tuned import OwnSettings
from halfway.agents.problems.base import Problem
from halfway.agents.problems.objectives import Zero
from halfway.agents.protocol.glide import Glide
from halfway.agents.protocol.ledgers import ledger_for
from halfway.agents.protocol.link import Link
from halfway.agents.protocol.records import RoundRecord, Snapshot
from halfway.agents.protocol.settings import Member, Rules
from halfway.agents.verdict.figures import Figures, Request, Respondent, site_of
from halfway.agents.verdict.traits import traits_of
from halfway.transport.arrays import MOST_GLANCED_AT, Array, all_modest, length

_FLOAT64 = np.dtype(np.float64)
_LARGEST = {"float64": 1e100, "float32": 1e30}
"""Beyond this a value has diverged, with room left to mix it without overflow."""


class Diverged(ArithmeticError):
    pass


def largest_value(rules: Rules) -> float:
    return _LARGEST[rules.precision]


def blame(size: float) -> ArithmeticError:
    """The error for a new value whose length `size` is not acceptable."""
    if math.isnan(size):
        return FloatingPointError("the objective, set or method returned NaN")
    return Diverged(f"the estimate grew to {size:.1e}; use a smaller step")


def check_estimate(state: State, dimension: int) -> None:
    """For a user's method, whose estimate need not be part of what it shares."""
    state.estimate = np.asarray(state.estimate, _FLOAT64)
    if state.estimate.shape != (dimension,):
        found = f"the method returned an estimate of shape {state.estimate.shape}"
        raise ValueError(f"{found}; it must be a vector of length {dimension}")
    if not math.isfinite(size := length(state.estimate)):
        raise blame(size)


class Iterate:
    in_census = False
    """Whether it works in coordinates that the census has agreed on, as a `TableIterate` does."""
    fit: dict[str, Any] | None = None
    """The summary of such a fit, once it has ended."""

    def __init__(self, rules: Rules, member: Member, resumed: Snapshot | None) -> None:
        self._own = own = OwnSettings(rules.method.damped(rules.damping), member.step or rules.step)
        self.method, self.tunes_step = own.method, own.tunes_step
        self.ledger = ledger_for(rules, self.method)
        self.mix = self.ledger.mix
        self.step: Callable[..., State] = self.method.step
        """For steps that are not left to a thread. A driver may wrap it."""
        self._weighted = rules.mixing.weighted
        self._is_compressed = rules.compression is not None
        self._batches = rules.batches_for(member.name)
        self._largest = largest_value(rules)
        self._short = rules.width <= MOST_GLANCED_AT and _FLOAT64.str == "<f8"
        self._width, self._is_users = rules.width, not is_built_in(rules.method)
        self._averages = self.method.reports_running_average
        self._total_rows = self.version = 0
        """Counts the changes to this agent's problem or reading."""
        self._take_problem(member.problem)
        self.reading = resumed.reading if resumed else member.start
        first = resumed.estimate if resumed and not self.method.averages_starts else self.reading
        self.state = State(first, first)
        self.previous_estimate = first
        self._shown: Glide | None = None
        self.origin: Array | None = None
        self._iterate_sum = resumed.iterate_sum.copy() if resumed else np.zeros(rules.dimension)
        self._iterates = resumed.iterates if resumed else 0
        self.recorder: Callable[[RoundRecord], None] | None = None
        self._returned: tuple[Array | None, float] = (None, 0.0)

    @property
    def choice(self) -> dict[str, Any]:
        return self._own.choice

    def replace_problem(self, problem: Problem) -> None:
        self._take_problem(problem)
        self.version += 1

    def _take_problem(self, problem: Problem) -> None:
        self.problem, self._traits = problem, traits_of(problem, self.method)
        objective = problem.objective
        objective = objective.with_total_rows(self._total_rows) if self._total_rows else objective
        self.local = Local(objective, problem.constraint, self._own.step, self._batches)
        self.ledger.suit(objective)

    def replace_reading(self, reading: Array) -> None:
        if self.method.averages_starts:
            self._deposit(reading, self.reading)
        self.reading, self.version = reading, self.version + 1

    def _deposit(self, new: Array, old: Array) -> Array:
        more, less = (self.method.start(self.local, x, 0).shared for x in (new, old))
        self.ledger.deposit(more - less)
        return more - less

    def site(self, counts: Figures) -> Respondent:
        local, state = self.local, self.state
        counts |= {"version": self.version, "traits": self._traits, "rows": self.problem.rows}
        if (residuals := self.method.residuals(state)) is not None:
            counts["residuals"] = residuals
        if self._is_compressed:
            counts["moved"] = length(state.estimate - self.previous_estimate)
            counts["held"] = int(self._shown is not None)
        if self._batches:
            counts["batch"] = self._batches.size
        objective = local.objective if self.method.uses_objective else Zero()
        duals = local.duals_at(state.estimate)
        return site_of(objective, local.constraint, state.estimate, self.reading, counts, duals)

    def adopt(self, request: Request, links: Sequence[Link], finished: bool) -> None:
        """Take in what the census has decided."""
        if not finished or "stop" in request:
            self._own.adopt(request)
        if self.problem.rows and request.get("rows", self._total_rows) != self._total_rows:
            self._total_rows = request["rows"]
            self.replace_problem(self.problem)
        if "drift" in request and not finished:
            # The links' sums of flows hold the same rounding, and would bring it back on closing.
            spoilt = self._deposit(request["drift"], 0 * self.reading) != 0
            for exchange in (link.exchange for link in links):
                if exchange.memory is not None:
                    exchange.memory = np.where(spoilt, 0.0, exchange.memory)
        if "mean" in request and self._shown is not None:
            self._shown.aim(*request["mean"])
            self._shown.follow(self.state.estimate)
        if "stop" in request and "point" in request:
            point = self.local.nearest_within(request["point"], request["bound"])
            self.state, self._shown = replace(self.state, estimate=point), None

    def hold_estimate(self) -> None:
        """Taking flows back jolts an average. What is reported only moves toward the new mean."""
        if self.method.averages_starts:
            self._shown = Glide(self._shown.estimate if self._shown else self.previous_estimate)

    def reported_estimate(self) -> Array:
        return self.state.estimate if self._shown is None else self._shown.estimate

    def reorder(self, move: Callable[[Array], Array], has_begun: bool) -> None:
        """Follow a new order of the coordinates. A method under way just goes on from its state."""
        self._iterate_sum = move(self._iterate_sum)
        if not has_begun:
            first = move(self.state.estimate)
            self.state, self.reading = State(first, first), move(self.reading)
        elif self.method.averages_starts:
            self.replace_reading(move(self.reading))
        else:
            self.reading = move(self.reading)

    def record_with(self, recorder: Callable[[RoundRecord], None]) -> None:
        self.recorder = recorder
        self.ledger.applied = []
        self.mix = self._mix_for_the_record

    def _mix_for_the_record(self, links: Sequence[Link], value: Array) -> tuple[Array, float]:
        self._returned = (self.ledger.returned, self.ledger.returned_share)
        return self.ledger.mix(links, value)

    def mix_without_stepping(self, links: Sequence[Link], round: int) -> None:
        """What a finished agent does for neighbours that are behind. Its estimate stands."""
        mixed, free = self.mix(links, self.state.shared)
        shared = mixed if self._weighted else self.state.shared
        state = replace(self.state, shared=shared)
        if self.recorder is not None:
            self._record(state, mixed, Turn(round, 0.0, free))
        self.state = state

    def check(self, state: State) -> None:
        """Stop a value that is not finite before it can be offered."""
        if self._is_users:
            check_estimate(state, len(self.reading))
            state.shared = np.asarray(state.shared, _FLOAT64)
            if state.shared.shape != (self._width,):
                found = f"the method returned a `shared` of shape {state.shared.shape}"
                raise ValueError(f"{found}; its variables make a vector of length {self._width}")
        shared = state.shared
        if self._short and all_modest(shared.tobytes()):
            return
        size = length(shared)
        if not size <= self._largest:
            raise blame(size)

    def accept(self, state: State, mixed: Array, turn: Turn) -> None:
        self.check(state)
        if self._averages and not (turn.round + 1) % self.method.stride:
            self._iterate_sum += self.state.estimate
            self._iterates += 1
        if self.recorder is not None:
            self._record(state, mixed, turn)
        if self._shown is not None:
            self._shown.follow(state.estimate)
        self.state = state

    def _record(self, state: State, mixed: Array, turn: Turn) -> None:
        assert self.recorder is not None and self.ledger.applied is not None
        applied, self.ledger.applied = self.ledger.applied, []
        values = (self.state.shared, mixed, state.shared, state.estimate)
        origin, self.origin = self.origin, None
        self.recorder(
            RoundRecord(turn.round, turn.free, turn.gain, *values, applied, *self._returned, origin)
        )

    def running_average(self) -> Array | None:
        return self._iterate_sum / self._iterates if self._iterates else None

    def snapshot(self, round: int) -> Snapshot:
        estimate = self.state.estimate
        return Snapshot(round, estimate, self.reading, self._iterate_sum.copy(), self._iterates)
