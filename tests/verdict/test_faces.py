"""Sets and kinks in more dimensions than the search takes, which meet at known angles."""

import networkx as nx
import numpy as np
import pytest

import halfway
from halfway.agents.problems.sets import Ball, Box, Halfspace
from halfway.agents.verdict import faces

N = 24
AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(N, N)))[0]
ACROSS, ALONG = AXES[:2]


def corner(costs, sets, point):
    reach = faces.reach_for(point - 1e-6, point + 1e-6)
    return faces.Corner.of(faces.projector_sum(costs, sets, point, reach))


def normals(angle):
    return ACROSS, np.sin(angle) * ALONG - np.cos(angle) * ACROSS


def absolute(row, point):
    """|row @ (x - point)|, with a bowl that must not be taken for a kink."""
    return halfway.Cost(
        lambda x: abs(row @ (x - point)) + (x - point) @ (x - point) / 2,
        lambda x: np.sign(row @ (x - point)) * row + (x - point),
    )


@pytest.mark.parametrize("angle", [0.5, 1e-2, 1e-4])
@pytest.mark.parametrize("offset", [0.0, 1e6])
@pytest.mark.parametrize("kind", ["sets", "functions", "kinks"])
def test_the_leverage_is_that_of_the_angle(angle, offset, kind):
    point = np.full(N, offset)
    sets = [Halfspace(row, row @ point) for row in normals(angle)]
    found = {
        "sets": lambda: corner([], sets, point),
        "functions": lambda: corner([], [halfway.Region(x.project) for x in sets], point),
        "kinks": lambda: corner([absolute(row, point) for row in normals(angle)], [], point),
    }[kind]()
    # Two unit normals at this angle have the least singular value sqrt(2) sin(angle / 2).
    assert found.leverage == pytest.approx(1 / (np.sqrt(2) * np.sin(angle / 2)), rel=1e-3)
    assert np.linalg.matrix_rank(found.along) == N - 2
    assert np.abs(np.array(normals(angle)) @ found.along).max() < 1e-6


def test_a_face_that_all_agents_share_makes_no_angle():
    found = corner([], [Ball(-ACROSS, 1.0)] * 4, np.zeros(N))
    assert found.leverage <= 1 and found.along.shape == (N, N - 1)


def test_faces_out_of_reach_do_not_count():
    assert corner([], [Box(-np.ones(N), np.ones(N))], np.zeros(N)).along.shape == (N, N)


def solve(limits, centre, engine, **options):
    bowl = {"kind": "quadratic", "center": centre.tolist()}
    sets = [{"kind": "halfspace", "normal": row.tolist(), "offset": b} for row, b in limits]
    agents = [halfway.Agent(bowl, each, start=centre.tolist()) for each in sets]
    options |= {"engine": engine, "reference": False, "check": False, "quiet": True}
    return halfway.solve(agents, nx.path_graph(2), **options)


@pytest.mark.parametrize("engine", ["simulated", "matrix"])
@pytest.mark.parametrize("angle", [0.5, 1e-5])
def test_a_wedge_is_optimal_only_at_its_tip(engine, angle):
    """The bowl is centred beyond the tip, on the wedge's axis, so the tip is the optimum."""
    first, second = normals(angle)
    axis = (first + second) / np.linalg.norm(first + second)
    result = solve([(first, 0.0), (second, 0.0)], axis, engine, tolerance=0.01, rounds=150)
    miss = max(map(np.linalg.norm, result.estimates.values()))
    assert result.verdict == ("optimal" if miss <= 0.01 else "unverified")
    assert miss <= 0.01 or angle < 0.5


@pytest.mark.parametrize("engine", ["simulated", "matrix"])
def test_sets_that_miss_each_other_by_less_than_the_tolerance_have_no_optimum(engine):
    centre = np.full(N, 1000.0)
    level = float(ACROSS @ centre)
    limits = [(ACROSS, level), (-ACROSS, -level - 1e-6)]
    result = solve(limits, centre + ALONG, engine, tolerance=0.01, rounds=150)
    assert result.verdict in ("infeasible", "unverified")
