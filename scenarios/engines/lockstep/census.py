"""The census of the matrix engine. All agents are in sight, so a wave's totals come at once."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property, reduce
from operator import or_

import numpy as np

from halfway.agents.methods.base import State
from halfway.agents.methods.tuned import OwnSettings
from halfway.agents.problems.base import ConvexSet, Objective, Problem
from halfway.agents.problems.objectives import Zero, terms_of
from halfway.agents.protocol.participation import judge_for
from halfway.agents.solvers.intersection import members_of
from halfway.agents.verdict.figures import Request, Site
from halfway.agents.verdict.membership import MOST_NAMED, Membership
from halfway.agents.verdict.record import Verdict
from halfway.agents.verdict.traits import traits_of
from halfway.scenarios.engines.lockstep.crowd import CostStack, Crowd, Sets, split
from halfway.scenarios.engines.lockstep.links import pairs
from halfway.scenarios.engines.lockstep.stepping import Stepper
from halfway.scenarios.results.output import tracked
from halfway.scenarios.spec.scenario import Scenario
from halfway.transport.arrays import Array


class DirectCensus:
    def __init__(self, scenario: Scenario, own: OwnSettings, stepper: Stepper) -> None:
        rules, self._agents = scenario.rules, scenario.agents
        self._network, self._own, self._stepper = scenario.network, own, stepper
        tunes_step = own.tunes_step and not self._agents[0].step
        self._judge = judge_for(rules, tunes_step, paced=False)
        self._request: Request = self._judge.first_request()
        self._adapts = tunes_step or own.method.self_tuned
        self._membership, self._batch = Membership(), rules.batch or 0
        self.verdict = Verdict()
        self.stop: str | None = None
        self.due = 1 if self._adapts or rules.tolerance else rules.rounds
        """Nobody is watching, so with nothing to adapt or to stop it waits for the end."""

    def wave(self, round: int, state: State, finished: bool) -> State:
        """Returns the state, whose estimates a stop may have replaced."""
        count, asked = len(self._agents), self._request
        counts = {"finished": count * finished, "degree": 2 * len(self._network.links)}
        counts |= {"pending": 0, "version": 0, "rows": 0, "traits": self._traits}
        counts["depth"] = self._network.depth if self._own.method.self_tuned else 0
        counts["greatest_degree"] = self._greatest_degree
        counts["batch"] = self._batch
        sampled = [self._problem(i) for i in tracked(count)]
        duals = self._stepper.duals(state) if "gradient" in asked else None
        singles, stacks = (
            self._costs if asked.keys() & {"probes", "gradient", "model"} else ([], [])
        )
        site = Site(state.estimate, self._readings, singles, sampled, [], counts, duals)
        totals = Crowd(site, stacks, self._sets).answer(asked)
        if (residuals := self._stepper.residuals(state)) is not None:
            totals["residuals"] = residuals
        if "roll_call" in asked:
            names = tuple(self._network.names[: MOST_NAMED + 1])
            totals |= self._membership.figures("", {}) | {"names": names}
        request = self._request = self._judge.decide(totals, asked, round)
        self._membership = Membership(*request.get("membership", vars(self._membership).values()))
        self.verdict = self._membership.verdict(*request["verdict"])
        self.stop, self.due = request.get("stop"), round + 1 + request.get("delay", 0) // 2
        if not finished or self.stop:
            self._own.adopt(request)
        if not (self.stop and "point" in request):
            return state
        points = np.tile(request["point"], (count, 1))
        return replace(state, estimate=self._stepper.nearest_within(points, request["bound"]))

    def _problem(self, i: int) -> tuple[Objective, ConvexSet | None]:
        problem = self._agents[i].problem
        return problem.objective if self._own.method.uses_objective else Zero(), problem.constraint

    @cached_property
    def _traits(self) -> int:
        kinds = {_kind(agent.problem): agent.problem for agent in self._agents}
        return reduce(or_, (traits_of(problem, self._own.method) for problem in kinds.values()))

    @cached_property
    def _greatest_degree(self) -> int:
        return int(np.bincount(pairs(self._network.links).ravel()).max(initial=0))

    @cached_property
    def _readings(self) -> Array:
        return np.array([agent.start for agent in self._agents])

    @cached_property
    def _sets(self) -> Sets:
        return Sets([part for each in self._agents for part in members_of(each.problem.constraint)])

    @cached_property
    def _costs(self) -> tuple[list[tuple[Objective, ConvexSet | None]], list[CostStack]]:
        """Those to take one by one, and the stacks."""
        problems = [self._problem(i) for i in range(len(self._agents))]
        singles, groups = split([objective for objective, _ in problems])
        stacks = [CostStack([problems[i][0] for i in rows]) for rows in groups]
        return [problems[i] for i in singles], stacks


def _kind(problem: Problem) -> Hashable:
    """Problems of one kind have the same traits."""
    cost = problem.objective
    return (*map(type, (*terms_of(cost), *members_of(problem.constraint))), cost.smooth)
