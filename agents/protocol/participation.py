"""One agent's part in the census: what it tells a wave, and what it does with the decisions.

`prepare` gathers all that a turn of the census needs, so that the turn can run in a thread while
the agent goes on answering its neighbours. `adopt` then takes in the outcome.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from halfway.agents.protocol.census import Census, Decider, Outcome
from halfway.agents.protocol.events import Chose, VerdictChanged
from halfway.agents.protocol.iterate import Iterate
from halfway.agents.protocol.link import Link
from halfway.agents.protocol.links import Links
from halfway.agents.protocol.settings import Rules
from halfway.agents.search.search import MOST_DIMENSIONS
from halfway.agents.verdict import membership
from halfway.agents.verdict.figures import CURVATURES, Figures, Request, Respondent
from halfway.agents.verdict.fit_judge import FitJudge
from halfway.agents.verdict.glances import Glances
from halfway.agents.verdict.judge import Judge
from halfway.agents.verdict.membership import Absence, Membership
from halfway.agents.verdict.record import Verdict

_DEPARTURES = ("goodbye", "connection refused")
CHANGED = "the network or the problem has just changed, and the agents are checking again"
_OVERTAKEN = "the others stopped before they had counted this agent"


def judge_for(rules: Rules, tunes_step: bool, paced: bool) -> Judge:
    method = rules.method
    reweights = not rules.mixing.column_stochastic
    reweights &= method.uses_objective or method.averages_starts
    glances = None
    if rules.packing and rules.dimension > MOST_DIMENSIONS:
        glances = Glances(rules.packing.size / (8 * rules.dimension), rules.damping)
    return Judge(
        method, rules.dimension, rules.tolerance,
        tunes_step=tunes_step, reweights=reweights, paced=paced, epsilon=rules.epsilon,
        share_curvature=rules.share_curvature, damping=rules.damping, glances=glances,
    )  # fmt: skip


class Participation:
    def __init__(
        self, rules: Rules, links: Links, iterate: Iterate, epoch: int, paced: bool
    ) -> None:
        self._incarnation = zlib.crc32(f"{links.name} {epoch}".encode())
        self._rules, self._links, self._iterate = rules, links, iterate
        self._paced = paced
        self.census = Census(links.name, self._new_judge())
        self.verdict = Verdict()
        self.stop: str | None = None
        """Why the whole network has stopped, once it has."""
        self.holds_stop_until = 0
        """No tolerance ends the run before this round, as a planned fault is still to come."""
        self._membership = Membership()
        self._surroundings: tuple[dict[str, int], dict[str, Absence] | None] = ({}, None)
        """The epochs of the links that take part, and why the other neighbours do not."""
        self._answered_version = self._judged_version = self._rejected = 0
        self._links_changed = True

    def _new_judge(self) -> Decider:
        rules = self._rules

        def judge_in(dimension: int, tolerance: float | None) -> Judge:
            agreed = replace(rules, dimension=dimension, tolerance=tolerance)
            return judge_for(agreed, False, self._paced)

        if self._iterate.in_census:
            return FitJudge(judge_in, rules.tolerance, rules.method.chooses, rules.share_curvature)
        return judge_for(rules, self._iterate.tunes_step, self._paced)

    def start_afresh(self) -> None:
        """The agent has left the agreed coordinates, so it needs another judge and a new term."""
        self.census.replace_judge(self._new_judge())
        self._surroundings, self._links_changed = ({}, None), True

    def look_around(self) -> None:
        self._links_changed = True

    def link_changed(self, link: Link) -> None:
        self._links_changed = True
        if link.name in self._surroundings[0] or not link.is_damped(self._links.round):
            self.doubt()

    def doubt(self) -> None:
        """The last verdict no longer holds for what this agent now has."""
        if self.stop is None and self.verdict.member_count:
            self._announce(_in_doubt(self.verdict))

    def is_due(self, round: int, finished: bool) -> bool:
        if self.stop is not None:
            return False
        if self._links_changed or self._links.counts["rejected"] != self._rejected:
            return True
        if round >= self.rests_until or (finished and self.census.due < math.inf):
            return True
        for link in self._links.open:
            if link.notes.arrived and (finished or link.notes.readable(link.exchange.index)):
                return True
        return False

    @property
    def rests_until(self) -> float:
        """The round before which only a note can give it work."""
        return 0 if self._links_changed or self._has_news() else self.census.due

    def _has_news(self) -> bool:
        return self._iterate.version != self._answered_version and self.census.rests

    def hears_the_end(self) -> bool:
        arrived = (each for link in self._links.open for each in link.notes.arrived.values())
        return any("stop" in note.body for _, _, note in arrived)

    def prepare(self, round: int, finished: bool) -> tuple[Callable[[], Outcome], bool]:
        """The census's next turn, and whether it may take long."""
        links, self._judged_version = self._links.open, self._answered_version
        for link in links:
            link.notes.read(math.inf if finished else link.exchange.index)
        damped = [x for x in self._links.all.values() if not finished and x.is_damped(round)]
        steady = [link for link in links if link not in damped]
        self._links_changed = bool(damped)
        self._rejected = self._links.counts["rejected"]
        heard = {link.name: link.notes.heard for link in steady}
        for link in links:
            if link.notes.heard and "stop" in link.notes.heard.body:
                return partial(self.census.conclude, link.notes.heard), False
        absent = {
            link.name: _absence(link, link in damped, self._links.name, self._rules)
            for link in self._links.all.values()
            if link.name not in heard
        }
        surroundings = ({link.name: link.epoch for link in steady}, absent)
        changed, self._surroundings = surroundings != self._surroundings, surroundings
        term = self.census.election.term
        if (changed and term) or any(note and note.term > max(term, 1) for note in heard.values()):
            self.doubt()
            self._iterate.hold_estimate()
        changed = changed or self._has_news()
        counts = {"finished": int(finished), "degree": len(steady)}
        counts["greatest_degree"] = len(links)
        counts["pending"] = int(round <= self.holds_stop_until)
        site = self._iterate.site(counts)
        answer = partial(self._answer, site, absent)
        turn = partial(
            self.census.turn, round, heard, answer, links_changed=changed, finished=finished
        )
        quick = all(
            not n or n.to_parent or not n.body or n.body.get("quick") for n in heard.values()
        )
        return turn, changed or not (quick and self.census.is_quick)

    def _answer(
        self, site: Respondent, absent: dict[str, Absence], request: Request
    ) -> Figures | None:
        self._answered_version = site.counts["version"]
        figures = site.answer(request)
        if not self._rules.share_curvature:  # Whatever a root may ask for.
            figures = {key: figure for key, figure in figures.items() if key not in CURVATURES}
        if "roll_call" in request:
            figures |= self._membership.figures(self._links.name, absent)
            figures["incarnations"] = self._incarnation
        return figures

    def adopt(self, outcome: Outcome, finished: bool) -> list[Link]:
        """Returns the links that have a new note to carry."""
        written = []
        for request in outcome.requests:
            if "stop" in request and not self.census.counted:
                self.stop = "overtaken"
                self._announce(Verdict(detail=_OVERTAKEN))
            else:
                self._adopt(request, finished)
        last_word = outcome.last_word
        taking_part = self._surroundings[0]
        for link in self._links.open:
            note = last_word or outcome.notes.get(link.name)
            if note and (last_word or taking_part.get(link.name) == link.epoch):
                link.notes.write(note, link.exchange.offers_made)
                written.append(link)
        return written

    def _adopt(self, request: Request, finished: bool) -> None:
        iterate = self._iterate
        if "membership" in request:
            self._membership = Membership(*request["membership"])
        # A leaf may have answered the next wave in the turn that brought this verdict.
        is_own = self.census.parent is None
        is_current = iterate.version == (self._answered_version if is_own else self._judged_version)
        before = iterate.choice
        iterate.adopt(request, self._links.open, finished)
        if iterate.choice.get("name") != before.get("name"):
            self._links.events.append(Chose(iterate.choice))
        if "verdict" in request:
            verdict = self._membership.verdict(*request["verdict"])
            self._announce(verdict if is_current else _in_doubt(verdict))
        if "stop" in request:
            self.stop = request["stop"] if is_current else "overtaken"

    def _announce(self, verdict: Verdict) -> None:
        before, self.verdict = self.verdict, verdict
        if (verdict.word, verdict.member_count) != (before.word, before.member_count):
            self._links.events.append(VerdictChanged(verdict.word, verdict.detail))


def _in_doubt(verdict: Verdict) -> Verdict:
    return replace(verdict, word="unverified", detail=CHANGED)


def _absence(link: Link, damped: bool, name: str, rules: Rules) -> Absence:
    handshake = link.handshake
    if handshake.refusal and not link.is_open:
        return membership.REFUSED, f"{name!r} refused {link.name!r}, as {handshake.refusal}"[:400]
    if damped:
        return membership.UNSTEADY, ""
    if handshake.closed_because and not handshake.awaited:
        departed = handshake.closed_because in _DEPARTURES
        return membership.DEPARTED if departed else membership.SILENT, ""
    if link.neighbour.joins_at >= rules.rounds:
        return membership.DEPARTED, ""
    return membership.EXPECTED if handshake.awaited else membership.NEVER_CAME, ""
