"""Answers that are wrong by plain arithmetic are not trusted, and right ones are."""

import numpy as np
import pytest

import halfway


def solve(agents, graph="ring", engine="matrix", **keys):
    return halfway.solve(agents, graph, engine=engine, check=False, quiet=True, **keys)


def centred(kind, *centers, **keys):
    return [halfway.Agent({"kind": kind, "center": np.ravel(c)}, **keys) for c in centers]


def unchecked(value, slope, start):
    """With kinks in a user's code there is no central optimum."""
    return halfway.Agent(halfway.Cost(value, slope), start=start)


def absolute(center, start):
    return unchecked(lambda x: abs(x - center).sum(), lambda x: np.sign(x - center), [start])


def falling(scale):
    return {"method": "subgradient", "step": {"rule": "power", "scale": scale}}


def test_an_overshooting_first_step_does_not_lower_the_bar():
    result = solve(centred("distance", 0.01, 0.02, 0.06), **falling(100.0))
    assert result.error > 0.01
    assert not result.trusted


def test_nor_does_the_far_start_of_an_agent_that_crashes_or_joins():
    agents = centred("quadratic", 1, 2, 6) + centred("quadratic", 3, start=[1e4])
    for action, round in (("crash", 0), ("join", 10)):
        faults = {"events": [{"round": round, "action": action, "agent": "3"}]}
        keys = {"method": "subgradient", "step": 1e-6, "rounds": 100, "faults": faults}
        result = solve(agents, "complete", "simulated", **keys)
        assert result.estimate == pytest.approx([0], abs=0.01)
        assert not result.trusted


def test_coordinates_beyond_those_of_the_history_count():
    result = solve(centred("quadratic", *([0] * 128 + [c] for c in (1, 2, 6))), tolerance=1e-8)
    assert result.estimate[-1] == pytest.approx(3)
    assert result.trusted


@pytest.mark.parametrize("start", [3, 3 + 1e-5])
def test_a_start_at_or_next_to_the_optimum_can_end_trusted(start):
    assert solve(centred("quadratic", 1, 2, 6, start=[start]), tolerance=1e-6).trusted


def test_coming_to_agree_is_not_taken_for_arriving():
    agents = [absolute(1000 + i, start) for i, start in enumerate((-100, 0, 100, 0))]
    result = solve(agents, **falling(1.0))
    assert result.optimum is None and result.estimate[0] < 100
    assert not result.trusted


def test_agents_that_have_arrived_are_trusted_without_an_optimum():
    result = solve([absolute(c, 0) for c in (1, 2, 6)], **falling(2.0))
    assert result.optimum is None and result.estimate == pytest.approx([2], abs=0.01)
    assert result.trusted


@pytest.mark.parametrize(("dimension", "rounds"), [(130, 200), (1, 3), (1, 1)])
def test_a_slide_without_end_is_not_trusted(dimension, rounds):
    down = np.eye(dimension)[-1]
    agents = [unchecked(lambda x: x[-1], lambda x: down, np.zeros(dimension))] * 3
    result = solve(agents, method="subgradient", step=1.0, rounds=rounds)
    assert result.estimate[-1] == pytest.approx(-rounds)
    assert not result.trusted
