"""The real core under a virtual clock and network. The same seed gives the same run."""

import heapq
import itertools
import math
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from halfway.agents.config.faults import AgentFaults, FaultEvent
from halfway.agents.protocol.agent import STOPPED, AgentCore
from halfway.agents.protocol.events import Event
from halfway.agents.protocol.records import Ending
from halfway.agents.protocol.settings import Member
from halfway.agents.runtime.participant import Participant, killed
from halfway.agents.storage.outcome import Outcome
from halfway.agents.storage.samples import Sample
from halfway.scenarios.results.output import tracked
from halfway.scenarios.spec.scenario import Scenario
from halfway.transport.messages import CONCLUDED, GOODBYE, Hello, Message, Update

LATENCY = 0.00025
"""Of a link with no faults, as on a local network."""
_REFUSAL_TIME = 3 * LATENCY
"""For the news of a broken connection to arrive, and for a new one to be refused."""
_TICK = 1e-6
_EPOCHS_AN_INCARNATION = 10**9


class Node:
    """One agent's place in the network, through all its incarnations."""

    __slots__ = (
        "core",
        "faults",
        "header_bytes",
        "incarnations",
        "member",
        "outcome",
        "participant",
        "paused_until",
        "queued",
        "record",
        "running",
        "samples",
        "short_update_bytes",
        "timer_at",
    )  # fmt: skip

    core: AgentCore
    participant: Participant

    def __init__(
        self, member: Member, faults: AgentFaults, header_bytes: int, short_update_bytes: int
    ) -> None:
        self.member = member
        self.faults = faults
        self.header_bytes, self.short_update_bytes = header_bytes, short_update_bytes
        self.samples: list[Sample] | None = None
        self.record: Callable[[bytes], object] | None = None
        self.running = False
        self.queued: list[Message] | None = None
        """What has arrived during a pause."""
        self.paused_until = -math.inf
        self.timer_at = math.inf
        self.incarnations = 0
        self.outcome: Outcome | None = None


Arrivals = defaultdict[Node, list[Message]]
"""By receiver, so that each agent reads its messages and acts while it is in the cache."""


class Simulation:
    def __init__(
        self,
        scenario: Scenario,
        recorder_for: Callable[[str], Callable[[bytes], object]] | None = None,
    ) -> None:
        self.rules = rules = scenario.rules
        self.now = 0.0
        self.observer: Callable[[Node], None] | None = None
        """Called whenever an agent has acted."""
        self.on_event: Callable[[str, Event], None] | None = None
        self._codec = rules.codec()
        self._sizes_vary = bool(rules.compression or rules.is_coupled)
        self._prompt: deque[tuple[float, Arrivals]] = deque()
        self._batch: Arrivals = defaultdict(list)
        self._agenda: list[tuple[float, int, Node, Any]] = []
        self._order = itertools.count()
        self.alive = len(scenario.agents)
        bare = self._update_bytes(())
        self._empty_offer_bytes = self._update_bytes(((999, 0.5, None),)) - bare
        self._offer_bytes = self._update_bytes(((999, 0.5, np.zeros(rules.width)),)) - bare
        self.nodes: dict[str, Node] = {}
        watched = tracked(len(scenario.agents))
        for i, name in enumerate(scenario.network.names):
            sizes = (bare + len(name.encode()), self._codec.short_update_bytes(name))
            node = Node(scenario.member(i), scenario.agent_faults[name], *sizes)
            node.samples = [] if i in watched else None
            node.record = recorder_for(name) if recorder_for else None
            self.nodes[name] = node
            self._start(node)

    def _update_bytes(self, offers: Any) -> int:
        return len(self._codec.encode(Update("", 0, 0, 0, 0, 0, 0, 0, 0, 0.0, 0.0, offers)))

    def step(self) -> bool:
        """All that happens at the next moment. False once every agent has ended."""
        prompt, agenda = self._prompt, self._agenda
        if not self.alive:
            return False
        if prompt and (not agenda or prompt[0][0] <= agenda[0][0]):
            now, arrivals = prompt.popleft()
        else:
            now, arrivals = agenda[0][0], defaultdict(list)
        self.now = now
        rung = set()
        while agenda and agenda[0][0] <= now:
            moment, _, node, item = heapq.heappop(agenda)
            if item is None:
                if node.running and node.timer_at == moment:
                    node.timer_at = math.inf
                    rung.add(node)
                    arrivals.setdefault(node, [])
            elif isinstance(item, tuple):
                arrivals[node].append(item)
            else:
                arrivals[node] += item()
        for node, messages in arrivals.items():
            if node.running:
                if node.faults.events:
                    messages = _past_the_cuts(node, messages, now)
                if messages or node in rung:
                    self._act(node, messages, now)
            elif node.queued is not None:
                node.queued += messages
        if self._batch:
            prompt.append((now + LATENCY, self._batch))
            self._batch = defaultdict(list)
        return True

    def interrupt(self) -> None:
        for node in self.nodes.values():
            if node.running or node.queued is not None:
                self._stop(node, node.core.ending or Ending("left", "interrupted"))
        self.alive = 0

    def _act(self, node: Node, messages: list[Message], now: float) -> None:
        core, participant = node.core, node.participant
        for message in messages:
            core.receive(message, now)
        core.advance(now)
        if core.round >= participant.attend_at and (fault := participant.attend(now)):
            self._inflict(node, fault)
        if core.events:
            for event in participant.take_events():
                if self.on_event is not None:
                    self.on_event(participant.name, event)
        if node.running:
            if core.outbox:
                self._send(node, now)
            if core.phase is STOPPED and core.ending:
                self._stop(node, core.ending)
                self._close_port(node)
            elif core.wake_at < node.timer_at:
                self._wake(node, core.wake_at)
        if self.observer is not None:
            self.observer(node)

    def _send(self, node: Node, now: float) -> None:
        routes, outbox = node.participant.routes, node.core.outbox
        packed = self._sizes_vary
        for peer, message in outbox:
            route = routes[peer]
            route.sent += 1
            if type(message) is tuple and not packed:
                route.bytes += node.short_update_bytes
            elif packed or type(message) is Hello or message[12]:  # type: ignore[misc]
                route.bytes += len(self._codec.encode(message))
            else:
                size = node.header_bytes
                for offer in message[11]:  # type: ignore[misc]
                    size += self._empty_offer_bytes if offer[2] is None else self._offer_bytes
                route.bytes += size
            if now < route.cut_until:
                route.dropped += 1
            elif route.channel is None:
                self._batch[self.nodes[peer]].append(message)
            elif delays := route.channel.delays():
                for delay in delays:
                    if delay:
                        self._schedule(now + LATENCY + delay, self.nodes[peer], message)
                    else:
                        self._batch[self.nodes[peer]].append(message)
            else:
                route.dropped += 1
        outbox.clear()

    def _schedule(self, moment: float, node: Node, item: Any) -> None:
        """`item` is a message, a function that returns arrivals, or None for the node's timer."""
        heapq.heappush(self._agenda, (moment, next(self._order), node, item))

    def _wake(self, node: Node, moment: float) -> None:
        node.timer_at = moment if moment > self.now else self.now + _TICK
        self._schedule(node.timer_at, node, None)

    def _inflict(self, node: Node, fault: FaultEvent) -> None:
        back_at = self.now + (fault.duration or 0.0)
        if fault.action == "pause":
            node.running, node.queued, node.paused_until = False, [], back_at
            self._schedule(back_at, node, partial(self._resume, node, self.now))
            return
        self._stop(node, killed(fault))
        if fault.action == "restart":
            self._schedule(back_at, node, partial(self._start, node))
        else:
            self._close_port(node)

    def _resume(self, node: Node, paused_at: float) -> list[Message]:
        node.core.excuse_absence(self.now - paused_at, self.now)
        queued, node.queued, node.running = node.queued or [], None, True
        self._wake(node, self.now)
        return queued

    def _start(self, node: Node) -> list[Message]:
        epoch = 1 + node.incarnations * _EPOCHS_AN_INCARNATION
        node.core = AgentCore(self.rules, node.member, self.now, epoch=epoch)
        keep = None if node.samples is None else node.samples.append
        node.participant = Participant(node.member.name, node.core, node.faults, keep, node.outcome)
        if node.record is not None:
            node.participant.record_to(node.record, epoch)
        node.incarnations += 1
        node.running = True
        self._wake(node, self.now)
        return []

    def _stop(self, node: Node, ending: Ending) -> None:
        node.participant.sample(node.core.ended_at or self.now)
        node.outcome = node.participant.outcome(self.now, ending)
        node.running, node.queued = False, None

    def _close_port(self, node: Node) -> None:
        """It will not return. As under the launcher, one that restarts keeps its port meanwhile."""
        self.alive -= 1
        for link in node.core.links.all.values():
            neighbour = self.nodes[link.name]
            theirs = neighbour.core.links.all[node.member.name]
            if not (neighbour.core.links.flags & GOODBYE or theirs.peer.flags & CONCLUDED):
                self._refuse_later(self.now, neighbour, node.member.name)

    def _refuse_later(self, moment: float, node: Node, peer: str) -> None:
        self._schedule(moment + _REFUSAL_TIME, node, partial(self._refuse, node, peer))

    def _refuse(self, node: Node, peer: str) -> list[Message]:
        """No refusal crosses a cut, and a paused agent learns of it when it continues."""
        hidden_until = max(node.participant.routes[peer].cut_until, node.paused_until)
        if self.now <= hidden_until < math.inf:
            self._refuse_later(hidden_until, node, peer)
        elif node.running and self.now > hidden_until:
            node.core.refused_by(peer, self.now)
            self._wake(node, self.now)
        return []


def _past_the_cuts(node: Node, messages: list[Message], now: float) -> list[Message]:
    passed = []
    for message in messages:
        route = node.participant.routes[message[0]]
        if now < route.cut_until:
            route.dropped += 1
        else:
            passed.append(message)
    return passed
