"""The census: echo waves that bring every agent a few sums, minima and maxima over those present.

A term begins whenever an agent gains or loses a link. Its first wave elects a root and builds a
tree: each agent joins the highest term and root that it has heard of, takes whoever brought them as
its parent, and answers once all its neighbours have joined and its children have answered. Later
waves use the same tree. The root's next request goes down it, and the totals come back up.

An agent has one parent in a term and answers each wave once, so nobody is counted twice. A note
holds the sender's whole state toward that neighbour, so only the newest one matters. Notes ride on
offers, and are read when their exchange completes. In lockstep, loss thus changes nothing.
"""

import math
import zlib
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from halfway.agents.verdict.figures import Figures, Request, merge
from halfway.transport.messages import Note


class Decider(Protocol):
    """A judge of any kind: the root's part."""

    def first_request(self) -> Request: ...

    def decide(self, totals: Figures, asked: Request, round: int) -> dict[str, Any]: ...


class Election(NamedTuple):
    """The greatest wins. Ranking by a hash spares a ring of sorted names a vote for each."""

    term: int
    rank: int
    root: str


class Outcome(NamedTuple):
    notes: dict[str, Note]
    requests: list[Request]
    """Those that have reached this agent, whose decisions it must now adopt."""
    last_word: Note | None = None


def _election(term: int, root: str) -> Election:
    return Election(term, zlib.crc32(root.encode()), root)


class Census:
    def __init__(self, name: str, judge: Decider) -> None:
        self._name, self._judge = name, judge
        self.election = _election(0, name)
        self.parent: str | None = None
        self.wave = 0
        self.due: float = 0
        """The round from which it has something to do even if no note arrives."""
        self.counted = False
        """Whether the last word covers this agent."""
        self._request: Request = {}
        self._answer: Note | None = None
        self._told: dict[str, tuple[Election, int]] = {}
        self._answered: deque[Election] = deque(maxlen=16)

    def replace_judge(self, judge: Decider) -> None:
        self._judge = judge

    @property
    def is_quick(self) -> bool:
        """Whether the wave in progress asks nothing that takes time."""
        return bool(self._request.get("quick"))

    @property
    def rests(self) -> bool:
        """Whether the wave in progress began with a long pause."""
        return "rests" in self._request

    def turn(
        self,
        round: int,
        heard: Mapping[str, Note | None],
        answer: Callable[[Request], Figures | None],
        *,
        links_changed: bool,
        finished: bool,
    ) -> Outcome:
        """`heard` has the newest note of each neighbour that takes part, sorted by name.

        If `answer` gives None, it is asked again in the next round.
        """
        requests: list[Request] = []
        if links_changed:
            self._told.clear()
            self._join(_election(self.election.term + 1, self._name), None)
        self._follow_the_highest(heard)
        notes = {name: note for name, note in heard.items() if note and self._is_ours(note)}
        if (above := notes.get(self.parent or "")) and above.wave > self.wave:
            requests.append(self._begin_wave(above.body, round))
        children = {name: note for name, note in notes.items() if note.to_parent}
        waiting = round < self.due < math.inf and not children and not finished
        ready = len(notes) == len(heard) and all(n.wave == self.wave for n in children.values())
        asks = self._answer is None and ready and not waiting
        own = answer(self._request) if asks else None
        if own is not None:
            below = [{**note.body, "depth": note.body["depth"] + 1} for note in children.values()]
            totals = merge([{**own, "depth": 0}, *below], self._request)
            self._answer = Note(self.election.term, self.election.root, self.wave, True, totals)
            if not self.wave:
                self._answered.append(self.election)
            if self.parent is None:
                request = self._judge.decide(totals, self._request, round)
                requests.append(self._begin_wave(request, round))
                if "stop" in request:
                    return self.conclude(self._downward())
        if asks and own is None:
            self.due = round
        elif children or self._answer is not None or not ready:
            self.due = math.inf
        return Outcome(self._news(heard, children), requests)

    def conclude(self, last: Note) -> Outcome:
        """The last word goes to every neighbour, so that it gets round a tree that has broken."""
        self.counted, self.due = _election(last.term, last.root) in self._answered, math.inf
        return Outcome({}, [last.body], last)

    def _follow_the_highest(self, heard: Mapping[str, Note | None]) -> None:
        for name, note in heard.items():
            if note is not None and (theirs := _election(note.term, note.root)) > self.election:
                # Standing in every term keeps the root the same, and with it the search's cuts.
                own = _election(note.term, self._name)
                self._join(*((own, None) if own > theirs else (theirs, name)))

    def _join(self, election: Election, parent: str | None) -> None:
        self.election, self.parent, self.wave, self.due = election, parent, 0, 0
        self._request, self._answer = self._judge.first_request(), None

    def _begin_wave(self, request: Request, round: int) -> Request:
        self.wave, self.due = self.wave + 1, round + request.get("delay", 0)
        self._request, self._answer = request, None
        return request

    def _is_ours(self, note: Note) -> bool:
        return note.term == self.election.term and note.root == self.election.root

    def _downward(self) -> Note:
        body = self._request if self.wave else {}
        return Note(self.election.term, self.election.root, self.wave, False, body)

    def _news(
        self, neighbours: Mapping[str, object], children: Mapping[str, Note]
    ) -> dict[str, Note]:
        news = {}
        term, _, root = self.election
        for name in neighbours:
            told = self._told.get(name)
            is_new = told is None or told[0] != self.election
            if name == self.parent:
                # Wave -1 says "you are my parent" and answers nothing.
                note = self._answer or (Note(term, root, -1, True, {}) if is_new else None)
            else:
                note = self._downward() if name in children or is_new else None
            if note is not None and told != (self.election, note.wave):
                news[name], self._told[name] = note, (self.election, note.wave)
        return news
