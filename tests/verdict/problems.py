"""Seeded problems whose answers are known by construction or in closed form.

Nothing here asks Halfway, or any iterative solver, for an answer.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations

import networkx as nx
import numpy as np

import halfway
from tests.verdict.constraints import CONSTRAINED, NO_OPTIMUM
from tests.verdict.costs import KINKED, SMOOTH
from tests.verdict.frame import EPS, Frame, Inexact, norm
from tests.verdict.plan import Plan

KINDS = SMOOTH | KINKED | CONSTRAINED | NO_OPTIMUM
ROTA = [*KINDS, *NO_OPTIMUM]
MARGIN = 30  # A well-posed problem allows this many times what rounding can do.


@dataclass
class Problem:
    kind: str
    labels: tuple[str, ...]
    agents: dict[str, halfway.Agent] = field(repr=False)
    graph: nx.Graph = field(repr=False)
    faults: dict
    tolerance: float | None
    expected: str
    uncertainty: float  # How far the rounding of the data can have moved the optimum.
    well_posed: bool
    plan: Plan | None = field(repr=False)
    answer: Callable = field(repr=False)

    @property
    def member_sets(self):
        """The sets of agents that a verdict may cover: all, or all but the one with churn."""
        names = list(self.agents)
        return {frozenset(names), frozenset(names[: self.plan.frame.core if self.plan else None])}

    def miss(self, x, members=None):
        """The Euclidean distance from x to the optimal set of these members' problem."""
        if self.expected != "optimal" or not np.all(np.isfinite(x)):
            return np.inf
        return self.answer(self._count(members))(np.asarray(x, dtype=float))

    def allowed(self, members=None):
        """The tolerance or, with none, 1% of the spread of the members' own best points."""
        return self.tolerance or spread(self.plan, self._count(members)) / 100

    def _count(self, members):
        members = frozenset(self.agents if members is None else members)
        if members not in self.member_sets:
            raise ValueError(f"no answer is known for the members {sorted(members)}")
        return len(members)


def spread(plan, count):
    """The largest distance between two agents' own best points.

    Where an agent has a set, or a kink beside a bowl that is not round, the stand-in for its best
    point is that of its bowl, projected on its set. Agents with linear or piecewise linear costs
    other than l1 have none. Where fewer than two points differ by more than rounding, the
    stand-in for the spread is the length scale, which is the largest unit of a coordinate.
    """
    points = [
        sets[0].project(best) if sets else best
        for best, sets in zip(plan.best[:count], plan.sets, strict=False)
        if best is not None
    ]
    widest = max((norm(a - b) for a, b in combinations(points, 2)), default=0.0)
    rounding = 1e-9 * plan.frame.length + 8 * norm(np.spacing(plan.frame.point))
    return widest if widest > rounding else plan.frame.length


def make_problem(seed, tame=False, wide=False):
    """The problem with this seed. A tame one has no awkwardness, and tables where they exist."""
    kind = ROTA[seed % len(ROTA)]
    build, without = KINDS[kind]
    for relief in range(40):
        frame = Frame(np.random.default_rng([seed, relief // 20]), without, relief, tame, wide)
        plan = Plan(frame)
        try:
            build(frame, plan)
        except Inexact:
            continue
        return _finish(kind, frame, plan)
    raise Inexact(f"seed {seed}")


def _finish(kind, f, plan):
    names = [f"a{i}" for i in f.rng.permutation(f.count)]
    agents = dict(zip(names, _agents(f, plan), strict=True))
    graph, faults = _graph(f, names), {}
    if f.draw("loss", 0.3):
        faults["drop"] = round(float(f.rng.uniform(0.05, 0.3)), 2)
    if f.churn:
        action, when = str(f.rng.choice(["leave", "crash", "join"])), int(f.rng.integers(5, 26))
        faults["events"] = [{"round": when, "action": action, "agent": names[-1]}]
        f.labels.append(action)

    # The functions round their data once more, relative to the planted point.
    uncertainty = float(plan.uncertainty + 8 * EPS * np.sqrt(f.condition) * f.length)
    noise = np.finfo(np.float32).eps / 2 if "float32" in f.labels else EPS
    blur = uncertainty + norm(np.spacing(f.point)) + float(noise) * f.condition * f.length
    tolerance = None
    if f.rng.random() < 0.5:
        tolerance = f.length * 10 ** f.rng.uniform(-8, -3)
        if f.rng.random() < 0.85:  # Most ask for no more than the numbers can give.
            tolerance = min(max(tolerance, 3 * MARGIN * blur), 1e-3 * f.length)
        tolerance = float(min(tolerance, (plan.gap or np.inf) / 10))
    allowed = tolerance or min(spread(plan, f.core), spread(plan, f.count)) / 100
    well_posed = bool(MARGIN * blur <= min(allowed, plan.gap or np.inf))
    return Problem(
        kind,
        tuple(f.labels),
        agents,
        graph,
        faults,
        tolerance,
        plan.expected,
        uncertainty,
        well_posed,
        plan,
        cache(plan.answer),
    )


def _agents(f, plan):
    terms = [term for own in plan.costs for term in own]
    plain = f.draw("functions", 0.45)
    if not plain and any(term.table is None for term in terms):
        plain = True
        f.labels.append("functions")
    single = plain and f.draw("float32", 0.15)
    unmarked = plain and any(term.smooth for term in terms) and f.draw("not-marked-smooth", 0.2)
    bare = plain and any(term.prox for term in terms) and f.draw("no-prox", 0.4)
    far = 10 ** f.rng.uniform(2, 7) if f.draw("far-start", 0.3) else 1.0
    at_origin = far == 1 and f.rng.random() < 0.4
    common = f.rng.normal(size=f.n) if f.rng.random() < 0.5 else None

    def cost(term):
        if not plain:
            return term.table
        gradient = term.gradient
        return halfway.Cost(
            term.value,
            (lambda x: gradient(x).astype(np.float32)) if single else gradient,
            prox=None if bare else term.prox,
            smooth=term.smooth and not unmarked,
        )

    def region(part):
        return halfway.Region(part.project) if plain and part.accurate else part.table

    def joined(items):
        return items[0] if len(items) == 1 else items or None

    for costs, sets in zip(plan.costs, plan.sets, strict=True):
        away = f.rng.normal(size=f.n) if common is None else common
        start = np.zeros(f.n) if at_origin else f.point + far * f.units * away
        objective, constraint = list(map(cost, costs)), list(map(region, sets))
        yield halfway.Agent(joined(objective), joined(constraint), start=start.tolist())


def _graph(f, names):
    """The last name, which is the one with churn, goes where the rest do not need it."""
    shape = str(f.rng.choice(["ring", "path", "star", "complete", "random"]))
    f.labels.append(shape)
    if shape == "random":
        graph = nx.gnp_random_graph(f.count, 0.25, seed=int(f.rng.integers(2**31)))
        graph.add_edges_from((i, int(f.rng.integers(i))) for i in range(1, f.count))
    elif shape == "star":
        graph = nx.star_graph(f.count - 1)
    else:
        make = {"ring": nx.cycle_graph, "path": nx.path_graph, "complete": nx.complete_graph}
        graph = make[shape](f.count)
    return nx.relabel_nodes(graph, dict(enumerate(names)))
