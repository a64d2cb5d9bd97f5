"""Small scenarios for tests, and their right answers worked out without the product."""

import numpy as np

import halfway

NAMES = list("abcdef")
KITE = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "e"), ("e", "f"), ("f", "a"), ("a", "c")]
"""Uneven degrees, so that the min rule matters. It stays connected without any one agent."""
CENTERS = dict(zip(NAMES, np.random.default_rng(5).uniform(-10, 10, (6, 2)), strict=True))
WEIGHTS = dict(zip(NAMES, [1.0, 0.6, 1.4, 0.8, 1.2, 0.9], strict=True))
SPREAD = max(np.linalg.norm(c - np.mean(list(CENTERS.values()), axis=0)) for c in CENTERS.values())

AVERAGE = {"name": "average"}
TRACKING = {"name": "gradient-tracking", "step": 0.08}
ADMM = {"name": "admm", "rho": 0.7}
FALLING = {"rule": "power", "scale": 1.5, "offset": 3}
ROUGH = {"drop": 0.3, "delay": "0.5ms", "jitter": "0.5ms", "reorder": 0.1, "duplicate": 0.1}


def averages(method):
    return method["name"] in ("average", "push-sum", "accelerated-average")


def kite(method, rounds, faults=None, own=None, top=None, **network):
    """`own` adds keys to some agents' tables, by name."""
    agents = [{"name": name, "start": CENTERS[name].tolist()} for name in NAMES]
    for agent in agents:
        if not averages(method):
            cost = {"kind": "quadratic", "center": agent["start"], "weight": WEIGHTS[agent["name"]]}
            agent["objective"] = cost
        agent |= (own or {}).get(agent["name"], {})
    graph = {} if {"schedule", "topology"} & set(network) else {"edges": KITE}
    return {
        "rounds": rounds,
        "method": method,
        "network": graph | network,
        "agents": agents,
        "faults": faults or {},
        **(top or {}),
    }


def answer(method, names=NAMES):
    weights = None if averages(method) else [WEIGHTS[name] for name in names]
    return np.average([CENTERS[name] for name in names], axis=0, weights=weights)


def run(document, engine="simulated", **options):
    return halfway.run(document, engine=engine, check=False, quiet=True, **options)


def miss(result, point):
    """The farthest that a finished agent is from `point`."""
    assert result.status == "finished", result.detail
    return max(np.linalg.norm(x - point) for x in result.estimates.values())


def event(action, round=30, **keys):
    return {"round": round, "action": action, **keys}
