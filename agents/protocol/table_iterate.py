"""The numbers of a site that fits a table, in whichever coordinates the census last agreed on.

A new agreement may have another dimension, and reaches the two ends of a link in different rounds.
So each offer ends with its agreement's tag, and an exchange counts only if both offers have the
present one. Both ends see the same two offers, so they count the same exchanges.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from halfway.agents.data.fields import InputError
from halfway.agents.data.layout import Layout
from halfway.agents.data.sites import LIKELIHOODS, SiteRows
from halfway.agents.data.survey import survey_of
from halfway.agents.fitting.agreement import Agreement
from halfway.agents.fitting.site_fit import SiteFit
from halfway.agents.problems.base import Objective, Problem
from halfway.agents.problems.objectives import Zero
from halfway.agents.protocol.iterate import Iterate
from halfway.agents.protocol.ledger import EdgeLedger
from halfway.agents.protocol.link import Link
from halfway.agents.protocol.records import Snapshot
from halfway.agents.protocol.settings import Member, Rules
from halfway.agents.verdict.figures import Figures, Request, Respondent, site_of
from halfway.agents.verdict.traits import traits_of
from halfway.transport.arrays import Array


class TaggedLedger(EdgeLedger):
    tag = 0
    """0 where the census does all the work, and an offer only carries the notes."""

    def as_sent(self, value: Array) -> Array:
        return np.append(super().as_sent(value) if self.tag else (), float(self.tag))

    def mix(self, links: Sequence[Link], value: Array) -> tuple[Array, float]:
        for exchange in (link.exchange for link in links):
            if (mine := exchange.mine) is not None and (theirs := exchange.theirs) is not None:
                own, other = (self._untagged(offer[2], len(value)) for offer in (mine, theirs))
                exchange.mine, exchange.theirs = (*mine[:2], own), (*theirs[:2], other)
        return super().mix(links, value)

    def _untagged(self, sent: Array | None, width: int) -> Array | None:
        is_current = sent is not None and len(sent) == width + 1 and sent[-1] == self.tag
        return sent[:-1] if sent is not None and is_current else None


class _Prepared(NamedTuple):
    tag: int
    fit: SiteFit
    start: Array


class _Respondent(NamedTuple):
    counts: Figures
    answer: Callable[[Request], Figures]


class TableIterate(Iterate):
    def __init__(self, rules: Rules, member: Member, resumed: Snapshot | None) -> None:
        self._given_rules, self._member, self._resumed = rules, member, resumed
        self.in_census = True
        self.version = self._surveyed_version = self.tag = 0
        self._given = member.problem
        self._prepared: _Prepared | None = None
        self._agreement: Agreement | None = None
        data = self._rows.data
        self._layout: Layout = self._rows.layout or Layout(data.columns, self._rows.model.intercept)
        """That of its reports. Under a launcher it never changes."""
        self._places: Any = None
        self._restart(Zero(), np.zeros(1))

    @property
    def _rows(self) -> SiteRows:
        assert self._given.objective.site is not None
        return self._given.objective.site

    @property
    def columns(self) -> list[str]:
        return self._layout.names if self._rows.data.named else []

    def _restart(self, cost: Objective, start: Array) -> None:
        rules, version = replace(self._given_rules, dimension=len(start)), self.version
        problem = Problem(cost, None, len(start), True, False, {})
        super().__init__(rules, replace(self._member, problem=problem, start=start), None)
        self.version, self.state = version, self.method.start(self.local, start, 0)
        self.ledger = ledger = TaggedLedger(rules, self.method)
        ledger.tag = 0 if self._agreement is None or self._agreement.sparse else self.tag
        self.mix, ledger.left_pending = ledger.mix, True

    def leave_census(self, links: Sequence[Link]) -> None:
        """Go on in the file's own units, as a neighbour that has another kind of cost does."""
        member, version = self._member, self.version
        super().__init__(self._given_rules, member, self._resumed)
        self.in_census, self.version, self.ledger.left_pending = False, version + 1, True
        self.state = self.method.start(self.local, self.state.estimate, 0)
        for link in links:
            link.exchange.memory = None

    def replace_problem(self, problem: Problem) -> None:
        if not self.in_census:
            super().replace_problem(problem)
            return
        self._member = replace(self._member, problem=problem)
        self._given, self.version = problem if problem.in_census else self._given, self.version + 1

    def site(self, counts: Figures) -> Respondent:
        current = super().site(counts)
        if not self.in_census:
            return current
        return _Respondent(current.counts, partial(self._answer, self._rows, current))

    def _answer(self, rows: SiteRows, current: Respondent, request: Request) -> Figures:
        """It may run in a thread, and before the request has been adopted."""
        figures = {**current.counts, "count": 1}
        if "survey" in request:
            self._surveyed_version = figures["version"]
            return figures | {"survey": json.dumps(survey_of(rows, self._member.name))}
        if figures["version"] != self._surveyed_version:  # The root will see that, and ask again.
            return figures
        try:
            if "factor" in request:
                return figures | {"factor": Agreement.from_json(request["agreement"]).factor(rows)}
            prepared = self._prepare(rows, request)
        except InputError as error:
            return figures | {"trouble": f"at {self._member.name!r}, {error}"}
        fit = prepared.fit
        with np.errstate(all="ignore"):
            if "summarise" in request:
                return figures | fit.summary_sums(request["summarise"])
            if "rays" in request:
                return figures | {"rays": fit.ray_sums(request["rays"])}
            more = fit.smooth.descent_sums(request["descent"]) if "descent" in request else {}
        if fit.cost is not self.problem.objective:
            counts = {k: figure for k, figure in current.counts.items() if k != "residuals"}
            problem = replace(self.problem, objective=fit.cost)
            counts["traits"] = traits_of(problem, self.method)
            current = site_of(fit.cost, None, prepared.start, prepared.start, counts, None)
        return current.answer(request) | more

    def _prepare(self, rows: SiteRows, request: Request) -> _Prepared:
        if self._prepared is not None and self._prepared.tag == request["tag"]:
            return self._prepared
        agreement = Agreement.from_json(request["agreement"])
        start = np.zeros(agreement.dimension)
        # Where a loss saturates, the last point may lie far out on a flat.
        if (before := self._agreement) is not None and agreement.kind not in LIKELIHOODS:
            places = agreement.layout.places_in(before.layout)
            last = np.append(before.coefficients(self.state.estimate), 0.0)[places]
            start = (
                agreement.point(last) if (places >= 0).all() and not agreement.dependent else start
            )
        self._prepared = _Prepared(request["tag"], SiteFit(rows, agreement), start)
        return self._prepared

    def adopt(self, request: Request, links: Sequence[Link], finished: bool) -> None:
        prepared = self._prepared
        is_asked_for = self.in_census and prepared and prepared.tag == request.get("tag")
        if prepared and is_asked_for and prepared.fit.cost is not self.problem.objective:
            self._enter(prepared, links)
        if "fit" in request:
            self.fit = json.loads(request["fit"])
        super().adopt(request, links, finished)

    def _enter(self, prepared: _Prepared, links: Sequence[Link]) -> None:
        self._agreement, self.tag = prepared.fit.agreement, prepared.tag
        layout = self._agreement.layout
        if self._rows.layout is None:
            self._layout = layout.in_order_of(self._layout.columns)
        self._places = self._layout.places_in(layout)
        self._restart(prepared.fit.cost, prepared.start)
        for link in links:
            link.exchange.memory = link.exchange.last_heard = None

    def reported_estimate(self) -> Array:
        return self.as_reported(self.state.estimate)

    def as_reported(self, point: Array) -> Array:
        """In the file's units. A level that no site has any longer gets 0."""
        if not self.in_census:
            return point
        if self._agreement is None:
            return np.zeros(self._layout.dimension)
        return np.asarray(np.append(self._agreement.coefficients(point), 0.0)[self._places])

    def snapshot(self, round: int) -> Snapshot:
        """The sites agree afresh when one comes back, so only the round is of use then."""
        if not self.in_census:
            return super().snapshot(round)
        start, estimate = self._member.start, self.reported_estimate()
        return Snapshot(
            round, estimate if len(estimate) == len(start) else start, start, 0 * start, 0
        )
