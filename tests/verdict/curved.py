"""Seeded problems on a user's set that is curved but is no ball.

Round bowls have their optimum at the projection of their mean centre, and a linear cost on an
ellipsoid has a closed form.
"""

import networkx as nx
import numpy as np
from scipy.optimize import brentq

import halfway
from tests.verdict.frame import EPS, norm
from tests.verdict.problems import Problem


def ellipsoid(y, axes):
    if norm(y / axes) <= 1:
        return y

    def excess(t):
        return norm(axes * y / (axes**2 + t)) - 1

    t = brentq(excess, 0, 1.01 * norm(axes * y), xtol=1e-300, rtol=4 * EPS, maxiter=500)
    return axes**2 * y / (axes**2 + t)


def cylinder(y, axes):
    return np.append(y[:2] * min(1.0, axes[0] / (norm(y[:2]) or 1.0)), y[2:])


def can(y, axes):
    """A cylinder with flat ends, and so with a rim."""
    return np.append(cylinder(y, axes)[:2], np.clip(y[2:], -3 * axes[2:], 3 * axes[2:]))


def cone(y, axes):
    radius, height = norm(y[:-1]), y[-1]
    if radius <= abs(height):
        return y * (height > 0)
    return (radius + height) / 2 * np.append(y[:-1] / radius, 1.0)


KINDS = {"ellipsoid": ellipsoid, "cylinder": cylinder, "can": can, "cone": cone}
KINDS["linear-on-ellipsoid"] = ellipsoid


def make(seed):
    """In any unit and far from zero, with a tolerance of more than half the digits."""
    rng, kind = np.random.default_rng(seed), [*KINDS][seed % len(KINDS)]
    n, unit = int(rng.integers(3, 7)), 2.0 ** rng.choice([0, 0, -20, 20])
    origin = np.round(rng.normal(size=n) * rng.choice([0, 1e3, 1e6, 1e9])) * unit
    axes, pulls = rng.uniform(0.3, 2, n), np.round(rng.normal(size=(3, n)) * 32) / 16 + 3
    if kind == "linear-on-ellipsoid":
        costs = [{"kind": "max-affine", "A": [(x / unit).tolist()], "b": [0.0]} for x in pulls]
        best = -(axes**2) * pulls.sum(axis=0) / norm(axes * pulls.sum(axis=0))
    else:
        costs = [{"kind": "quadratic", "center": (origin + unit * x).tolist()} for x in pulls]
        best = KINDS[kind](pulls.mean(axis=0), axes)

    def project(x):
        y = (x - origin) / unit
        nearest = KINDS[kind](y, axes)
        return np.where(nearest == y, x, origin + unit * nearest)

    holders = rng.permutation(3)[: rng.integers(1, 3)]
    agents = {
        f"a{i}": halfway.Agent(
            cost, halfway.Region(project) if i in holders else None, start=origin
        )
        for i, cost in enumerate(costs)
    }
    tolerance = max(unit * 10 ** rng.uniform(-10, -5), norm(origin) * 10 ** rng.uniform(-13, -12))
    return Problem(
        kind, (), agents, nx.path_graph(agents), {}, tolerance, "optimal", 16 * EPS * unit, True,
        None, lambda count: lambda x: norm(x - origin - unit * best),
    )  # fmt: skip
