"""The census under faults: who is counted, what they all conclude, and how soon they stop."""

import networkx as nx
import numpy as np
import pytest

from halfway.agents.protocol import census
from halfway.agents.verdict.judge import Judge
from halfway.scenarios.engines.simulation import Simulation
from halfway.scenarios.spec import read_scenario
from tests.support import mischief
from tests.support.census_books import CensusBooks, right_answer
from tests.support.invariants import watch
from tests.support.networks import ADMM, AVERAGE, KITE, NAMES, ROUGH, TRACKING, event, kite

TOLERANCE = {"tolerance": 1e-6}
ROOT = mischief.root_of(NAMES)
PUSH_SUM = {"name": "push-sum"}
UNTUNED_ADMM = {"name": "admm"}
SLOW_TRACKING = TRACKING | {"step": 0.002}
NO_METHOD = {"name": None}
untuned_too = pytest.mark.parametrize(
    "method", [AVERAGE, UNTUNED_ADMM, NO_METHOD], ids=lambda method: str(method["name"])
)


class Run:
    def __init__(self, document):
        self.simulation = Simulation(read_scenario(document))
        self.nodes = self.simulation.nodes
        self.books = CensusBooks(self.simulation, document)

    def until(self, condition):
        while not condition():
            assert self.simulation.step(), "the run ended first"

    def finish(self):
        """The outcomes of the agents that finished."""
        while self.simulation.step():
            pass
        self.books.check_ending()
        return {n: x.outcome for n, x in self.nodes.items() if x.outcome.state == "finished"}

    def verdicts(self):
        return {name: node.core.census.verdict for name, node in self.nodes.items()}


def assert_optimal(outcomes, members, cause="settled"):
    """The books have checked the estimates of whoever says so."""
    assert list(outcomes) == members
    for outcome in outcomes.values():
        assert (outcome.verdict, outcome.members, outcome.cause) == ("optimal", members, cause)


def without(name):
    return [each for each in NAMES if each != name]


def on_graph(graph, method, **top):
    points = np.random.default_rng(3).uniform(-10, 10, (len(graph), 1)).tolist()
    agents = [{"name": f"n{i}", "start": point} for i, point in enumerate(points)]
    for agent in agents if method in (ADMM, TRACKING, SLOW_TRACKING) else ():
        agent["objective"] = {"kind": "quadratic", "center": agent["start"], "weight": 1.0}
    network = {"edges": [(f"n{a}", f"n{b}") for a, b in graph.edges]}
    return {"rounds": 10_000, "method": method, "network": network, "agents": agents, **top}


@untuned_too
def test_the_root_is_killed_in_mid_wave(method):
    run = Run(kite(method, 5000, top=TOLERANCE, link_timeout=0.1))
    root = run.nodes[ROOT]
    run.until(lambda: root.core.census.census.wave == 1 or root.core.round == 3)
    assert root.core.census.census.parent is None
    mischief.crash(run.simulation, root)
    assert_optimal(run.finish(), without(ROOT))


@untuned_too
def test_those_who_join_are_waited_for_and_counted(method):
    joins = [event("join", 25, agent=ROOT), event("join", 90, agent=without(ROOT)[0])]
    run = Run(kite(method, 5000, {"drop": 0.1, "events": joins}, top=TOLERANCE))
    assert_optimal(run.finish(), NAMES)


@pytest.mark.parametrize("victim", [ROOT, without(ROOT)[1]])
@pytest.mark.parametrize("acts", [0, 2, 4])
def test_a_crash_during_the_closing_census_leaves_one_verdict(victim, acts):
    run = Run(kite(AVERAGE, 20, link_timeout=0.1))
    mischief.crash_while_closing(run.simulation, victim, acts)
    outcomes = run.finish()
    assert list(outcomes) == without(victim)
    assert len({(x.verdict, x.detail, *x.members) for x in outcomes.values()}) == 1
    assert run.simulation.now < 0.5


@untuned_too
def test_a_link_that_flaps_for_ever_does_not_starve_the_census(method):
    run = Run(kite(method, 1000, top={"tolerance": 1e-4}, link_timeout=0.02, max_lag=0))
    mischief.flap(run.simulation, ("a", "c"), 2)
    outcomes = run.finish()
    assert_optimal(outcomes, NAMES)
    assert outcomes["a"].links["c"]["closed"] > outcomes["a"].round / 15


def test_a_cut_after_the_proof_leaves_it_standing():
    faults = {"events": [event("cut", 150, link=["a", "c"])]}
    assert_optimal(Run(kite(NO_METHOD, 170, faults, link_timeout=0.1)).finish(), NAMES, "rounds")


def test_an_agent_that_comes_back_with_another_cost_is_not_taken_for_the_old_one():
    name, other = without(ROOT)[0], {"kind": "quadratic", "center": [50.0, 50.0], "weight": 1.0}
    faults = {"events": [event("restart", 150, agent=name, duration=0)]}
    changed = kite(NO_METHOD, 300, faults, own={name: {"objective": other}})
    simulation = Simulation(read_scenario(kite(NO_METHOD, 300, faults)))
    simulation.nodes[name].member = read_scenario(changed).member(NAMES.index(name))
    while simulation.step():
        pass
    for node in simulation.nodes.values():
        assert node.outcome.verdict == "optimal"
        np.testing.assert_allclose(node.outcome.estimate, right_answer(changed, NAMES), atol=1e-6)


@pytest.mark.parametrize("method", [AVERAGE, TRACKING, UNTUNED_ADMM, NO_METHOD], ids=str)
def test_in_lockstep_loss_changes_no_bit_and_no_stopping_round(method):
    def ending(faults):
        outcomes = Run(kite(method, 5000, faults, top={"tolerance": 1e-4}, max_lag=0)).finish()
        assert_optimal(outcomes, NAMES)
        return [(x.round, x.estimate.tobytes(), x.residuals, x.chosen) for x in outcomes.values()]

    assert ending(ROUGH) == ending({})


@pytest.mark.parametrize(
    ("method", "graph"),
    [
        pytest.param(AVERAGE, nx.random_regular_graph(4, 256, seed=1), marks=pytest.mark.long),
        (AVERAGE, nx.path_graph(8)),
        (AVERAGE, nx.cycle_graph(12)),
        (AVERAGE, nx.star_graph(7)),
        (AVERAGE, nx.complete_graph(8)),
        (SLOW_TRACKING, nx.path_graph(4)),
        *[
            (method, graph)
            for method in (ADMM, TRACKING)
            for graph in (nx.cycle_graph(6), nx.path_graph(4), nx.complete_graph(4))
        ],
    ],
    ids=lambda value: value["name"] if isinstance(value, dict) else str(value),
)
def test_all_stop_soon_after_they_first_meet_the_tolerance(method, graph):
    document = on_graph(graph, method, **TOLERANCE)
    run = Run(document)
    truth, outside = right_answer(document, run.nodes), {0}

    def observe(node):
        if abs(node.core.estimate[0] - truth[0]) > TOLERANCE["tolerance"]:
            outside.add(node.core.round)

    watch(run.simulation, observe)
    outcomes = run.finish()
    assert {(x.verdict, x.cause) for x in outcomes.values()} == {("optimal", "settled")}
    met = min(set(range(max(outside) + 2)) - outside)
    assert max(x.round for x in outcomes.values()) <= met + 6 * nx.diameter(graph) + 20


@pytest.mark.parametrize(
    "graph",
    [nx.path_graph(20), nx.cycle_graph(20), nx.star_graph(9), nx.complete_graph(6)],
    ids=str,
)
def test_with_no_method_an_average_takes_a_few_diameters(graph):
    outcomes = Run(on_graph(graph, NO_METHOD, tolerance=1e-12)).finish()
    assert {x.verdict for x in outcomes.values()} == {"optimal"}
    assert max(x.round for x in outcomes.values()) <= 8 * nx.diameter(graph)


@pytest.mark.parametrize("side", ["abc", "de"])
def test_a_partition_is_named_and_heals(side):
    faults = {"events": [event("partition", groups=[list(side)], duration=0.5)]}
    run = Run(kite(AVERAGE, 700, faults, top={"period": "1ms"}, link_timeout=0.05))
    run.until(lambda: run.simulation.now > 0.4)
    for name, verdict in run.verdicts().items():
        mine = [each for each in NAMES if (each in side) == (name in side)]
        assert list(verdict.members) == mine
        assert verdict.word == ("split" if len(mine) <= 3 else "optimal")
        assert all(repr(each) in verdict.detail for each in NAMES if each not in mine)
    assert_optimal(run.finish(), NAMES, "rounds")


@pytest.mark.parametrize(
    ("method", "network"),
    [
        *[(each, {"schedule": [KITE[::2], KITE[1::2]]}) for each in (AVERAGE, NO_METHOD)],
        *[(each, {"topology": "ring", "directed": True}) for each in (PUSH_SUM, NO_METHOD)],
    ],
    ids=["schedule", "schedule and no method", "one way", "one way and no method"],
)
def test_the_census_crosses_schedules_and_one_way_links(method, network):
    run = Run(kite(method, 5000, {"drop": 0.1}, top=TOLERANCE, **network))
    assert_optimal(run.finish(), NAMES)


@pytest.mark.parametrize("method", [AVERAGE, PUSH_SUM], ids=lambda method: method["name"])
@pytest.mark.parametrize("action", ["leave", "crash", "join"])
@pytest.mark.parametrize("drop", [0, 0.2])
def test_churn_moves_what_is_reported_only_toward_the_new_mean(method, action, drop):
    document = on_graph(nx.cycle_graph(6), method, rounds=200)
    for i, agent in enumerate(document["agents"]):
        agent["start"] = [10.0 if i < 3 else 30.0]
    document["faults"] = {"drop": drop, "events": [event(action, 100, agent="n2")]}
    document["network"]["link_timeout"] = 0.1
    run = Run(document)
    present = [name for name in run.nodes if action == "join" or name != "n2"]
    mean, misses = right_answer(document, present)[0], {}

    def observe(node):
        name, reported = node.member.name, node.core.estimate[0]
        assert abs(reported - 20) <= 10 + 1e-14
        if name in present and node.core.round >= 99:
            assert abs(reported - mean) <= misses.get(name, np.inf) + 1e-3
            misses[name] = min(abs(reported - mean), misses.get(name, np.inf))

    watch(run.simulation, observe)
    assert_optimal(run.finish(), present, "rounds")


@pytest.mark.long
@pytest.mark.parametrize("step", [1e-5, 0.08], ids=["far from the end", "at the optimum"])
def test_waves_grow_rare_while_there_is_nothing_to_learn(step):
    run = Run(kite(TRACKING | {"step": step}, 5000, max_lag=0))
    run.until(lambda: run.nodes[ROOT].core.round >= 1000)
    early = run.books.waves
    run.until(lambda: run.nodes[ROOT].core.round >= 4900)
    assert 1 <= run.books.waves - early <= 3


@pytest.mark.parametrize("name", NAMES)
def test_a_new_cost_cuts_a_long_pause_short(name):
    simulation = Simulation(read_scenario(kite(TRACKING, 5000, max_lag=0)))
    cores = [node.core for node in simulation.nodes.values()]

    def verdicts_in(round):
        while min(core.round for core in cores) < round:
            simulation.step()
        return {core.census.verdict.word for core in cores}

    assert verdicts_in(1300) == {"optimal"}
    other = simulation.nodes[without(name)[0]].member.problem
    simulation.nodes[name].core.replace_problem(other)
    assert verdicts_in(1300 + 2 * len(NAMES)) == {"unverified"}
    assert verdicts_in(1700) == {"optimal"}


def test_too_many_members_to_name_are_still_counted():
    document = on_graph(nx.balanced_tree(10, 3), NO_METHOD, tolerance=1e-9)
    simulation = Simulation(read_scenario(document))
    while simulation.step():
        pass
    truth = right_answer(document, simulation.nodes)
    for node in simulation.nodes.values():
        outcome = node.outcome
        assert (outcome.verdict, outcome.members, outcome.member_count) == ("optimal", None, 1111)
        assert abs(outcome.estimate - truth) < 1e-12


def test_the_books_notice_a_subtree_that_is_counted_twice(monkeypatch):
    merge = census.merge
    monkeypatch.setattr(census, "merge", lambda parts, asked: merge(parts + parts[1:2], asked))
    with pytest.raises(AssertionError, match="counted twice"):
        Run(kite(AVERAGE, 20)).finish()


def test_the_books_notice_a_false_optimal(monkeypatch):
    monkeypatch.setattr(Judge, "_verdict", lambda *_: ("optimal", "", 0.0, 0.0))
    with pytest.raises(AssertionError, match="`optimal` was said"):
        Run(kite(AVERAGE, 20)).finish()
