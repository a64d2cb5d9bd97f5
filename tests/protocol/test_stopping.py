"""Stopping at a tolerance, with no coordinator."""

import numpy as np
import pytest

from tests.support.networks import ADMM, AVERAGE, NAMES, TRACKING, answer, event, kite, miss, run

TOLERANCE = {"tolerance": 1e-6}


@pytest.mark.parametrize("drop", [0, pytest.param(0.2, marks=pytest.mark.long)])
def test_a_quiet_end_of_a_long_path_does_not_stop_alone(drop):
    """For many rounds the far agents and all their neighbours hold exactly the same value."""
    agents = [{"start": [24.0 * (i == 0)]} for i in range(24)]
    document = {"rounds": 20_000, "tolerance": 1e-3, "agents": agents, "faults": {"drop": drop}}
    result = run(document, topology="path")
    assert miss(result, 1.0) < 1e-3
    rounds = [agent["round"] for agent in result.data["agents"].values()]
    assert max(rounds) < 20_000
    assert max(rounds) - min(rounds) < 24 * 9


@pytest.mark.parametrize("engine", ["simulated", "processes"])
@pytest.mark.parametrize("method", [AVERAGE, TRACKING, ADMM], ids=lambda method: method["name"])
def test_all_stop_early_under_loss_and_churn(method, engine):
    events = [event("crash", 20, agent="b"), event("join", 300, agent="e")]
    faults = {"drop": 0.2, "events": events}
    result = run(kite(method, 10**6, faults, top=TOLERANCE, link_timeout="0.5s"), engine)
    assert miss(result, answer(method, [name for name in NAMES if name != "b"])) < 1e-6
    assert result.data["cause"] == "settled"
    assert all(300 < result.data["agents"][name]["round"] < 5000 for name in result.estimates)


def test_push_sum_stops_on_a_directed_ring():
    method = {"name": "push-sum"}
    result = run(kite(method, 10**6, {"drop": 0.2}, top=TOLERANCE, topology="ring", directed=True))
    assert miss(result, answer(method)) < 1e-6


def test_a_missed_tolerance_fails_the_run():
    result = run(kite({"name": "subgradient", "step": 0.1}, 300, top=TOLERANCE))
    assert (result.status, result.data["cause"]) == ("failed", "tolerance")
    assert np.isfinite(result.estimate).all()
