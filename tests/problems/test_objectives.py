from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest

from tests.problems.catalogue import (
    MODELS,
    OBJECTIVES,
    cost_in_cvxpy,
    minimise,
    problem_of,
    random_objective,
    random_tables,
    robot_in_cvxpy,
)


@pytest.mark.parametrize("kinds", [*OBJECTIVES, "quadratic+l1+svm"])
def test_subgradient_inequality(kinds):
    rng = np.random.default_rng(0)
    tables, _ = random_tables(kinds, "", rng, 3)
    objective = problem_of(tables).objective
    kinks = [np.zeros(3), *[table["center"] for table in tables if "center" in table]]
    for x in [*kinks, *3 * rng.normal(size=(10, 3))]:
        given = x.copy()
        value, slope = objective.value(x), objective.subgradient(x)
        assert np.array_equal(x, given)
        for move in rng.normal(size=(12, 3)) * np.repeat([1e-4, 0.1, 5], 4)[:, None]:
            assert objective.value(x + move) >= value + slope @ move - 1e-11


@pytest.mark.parametrize("kind", ["quadratic", "distance", "l1", "max-affine", *MODELS])
def test_value_matches_cvxpy(kind):
    rng = np.random.default_rng(1)
    table, x = random_objective(kind, rng, 4), rng.normal(size=4)
    expected = cost_in_cvxpy(table, cp.Constant(x), []).value
    assert problem_of(table).objective.value(x) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("kind", ["quadratic", "thrust", "least-squares", "huber", "logistic"])
def test_curvature_bound_holds(kind):
    rng = np.random.default_rng(2)
    table = random_objective(kind, rng, 3)
    table.pop("l1", None)
    objective = problem_of(table).objective
    assert objective.smooth
    for x, y in pairwise(rng.normal(size=(50, 3))):
        change = np.linalg.norm(objective.subgradient(x) - objective.subgradient(y))
        assert change <= objective.curvature_bound() * np.linalg.norm(x - y) * (1 + 1e-12)


ROBOT = {"kind": "control-energy", "position": [1, -2], "velocity": [0.6, -0.2], "dt": 0.5}


@pytest.mark.parametrize("steps", [2, 3, 9, 20])
@pytest.mark.parametrize("limit", [{}, {"max_accel": 0.7}], ids=["free", "bounded"])
def test_control_energy_matches_the_dynamics(steps, limit):
    table = ROBOT | {"steps": steps, "weight": 1.5} | limit
    problem = problem_of(table)
    box = problem_of(table | {"max_accel": 0.7}).constraint
    for shares in ([0.45, 0.6], [0.02, 0.97]):
        theta, end, constraints = box.low + shares * (box.high - box.low), cp.Variable(2), []
        energy, positions = robot_in_cvxpy(table, end, constraints)
        arrival = end == theta
        assert problem.objective.value(theta) == pytest.approx(
            minimise(energy, [*constraints, arrival]), rel=1e-8
        )
        assert problem.objective.subgradient(theta) == pytest.approx(-arrival.dual_value, rel=1e-6)
        assert problem.objective.trajectory(theta) == pytest.approx(positions.value, abs=1e-7)


@pytest.mark.parametrize("steps", [2, 7, 8])
def test_the_reachable_box_is_what_the_dynamics_reach(steps):
    table = ROBOT | {"steps": steps, "weight": 1.0, "max_accel": 0.7}
    box, end, constraints = problem_of(table).constraint, cp.Variable(2), []
    robot_in_cvxpy(table, end, constraints)
    for sign, corner in ((1, box.low), (-1, box.high)):
        minimise(sign * cp.sum(end), constraints)
        assert corner == pytest.approx(end.value, abs=1e-8)


def test_a_robot_that_needs_all_its_thrust_to_stop_reaches_one_point():
    problem = problem_of(ROBOT | {"position": [0], "velocity": [1], "steps": 4, "max_accel": 0.5})
    assert problem.constraint.project(np.array([7.0])) == pytest.approx([1.0])
    assert problem.objective.value(np.array([1.0])) == pytest.approx(4 * 0.5**2)
