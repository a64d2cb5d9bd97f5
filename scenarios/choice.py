"""Choosing the method, and its step or penalty, where a scenario leaves them out."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.fields import Fields
from agents.methods import method_class, method_names
from agents.methods.base import Method
from agents.problems.problem import Problem
from scenarios.graph import Network
from transport.messages import Array

if TYPE_CHECKING:
    from scenarios.reading.roster import Roster

_SAMPLED_AGENTS = 200
_DENSE_SPECTRUM_UP_TO = 500


def complete_method(top: Fields, roster: "Roster", network: Network, notes: list[str]) -> Fields:
    """The `[method]` table with what it lacked filled in. Each choice is added to `notes`."""
    written = top.table("method")
    table: dict[str, Any] = dict(written.raw)
    if not written.has("name"):
        weights = top.table("network").raw.get("weights")
        table["name"], reason = _pick(roster.problems, network, weights, written.has("step"))
        notes.append(f"chose the method {table['name']}: {reason}")
    name = table["name"]
    if name == "accelerated-average" and not written.has("size_bound"):
        table["size_bound"] = len(roster.names)
    if name == "admm" and not written.has("rho"):
        table["rho"] = _rounded(_penalty(roster))
        notes.append(f"chose rho = {table['rho']:g}")
    kind = method_class(name) if name in method_names() else name
    stepless = not written.has("step") and not all(agent.has("step") for agent in roster.tables)
    if stepless and isinstance(kind, type | Method) and getattr(kind, "uses_step", False):
        smooth_only = getattr(kind, "needs_smooth", False)
        table["step"] = _constant_step(roster, network) if smooth_only else _falling_step(roster)
        shown = ", ".join(f"{key} = {value!r}" for key, value in table["step"].items())
        notes.append(f"chose step = {{ {shown} }}".replace("'", '"'))
    return Fields(table, written.place, written.folder)


def _pick(
    problems: list[Problem], network: Network, weights: object, has_step: bool
) -> tuple[str, str]:
    constrained = any(problem.constraint is not None for problem in problems)
    pulls = weights == "equal-neighbour"
    if not any(problem.has_objective for problem in problems):
        if constrained:
            return "projected-consensus", "there are sets but no objectives"
        name = "push-sum" if network.directed and not pulls else "average"
        return name, "there are no objectives, so the starts are averaged"
    if network.directed and not pulls:
        return "subgradient-push", "the graph is directed"
    if has_step or pulls:
        return "projected-subgradient", "it takes any convex cost and set"
    from agents.problems.proximal import proximal_refusal

    if not any(proximal_refusal(problem.objective, problem.constraint) for problem in problems):
        return "admm", "it is exact, and converges whatever its penalty"
    if not constrained and all(problem.objective.smooth for problem in problems):
        return "gradient-tracking", "it is exact on smooth costs"
    return "projected-subgradient", "it needs only subgradients and projections"


def _scales(roster: "Roster") -> tuple[float, float]:
    """A typical subgradient's length, and the distance over which it changes.

    Each sampled cost is walked downhill in doubling strides until it stops falling.
    """
    slopes, reaches = [], []
    every = max(1, len(roster.names) // _SAMPLED_AGENTS)
    for problem, start in zip(roster.problems[::every], roster.starts[::every], strict=True):
        try:
            slope, reach = _walk_downhill(problem, start)
        except Exception:  # The run will report it, with the agent's name.
            continue
        slopes.append(slope)
        reaches += [reach] if reach else []
    return float(np.mean(slopes or [0.0])) or 1.0, float(np.mean(reaches or [1.0]))


def _walk_downhill(problem: Problem, start: Array) -> tuple[float, float | None]:
    subgradient = problem.objective.subgradient
    first = subgradient(start)
    slope = float(np.linalg.norm(first))
    if not 0 < slope < np.inf:
        return 0.0, None
    low, high = -40.0, 40.0
    for _ in range(8):
        middle = (low + high) / 2
        falling = subgradient(start - 2**middle / slope * first) @ first > 0
        low, high = (middle, high) if falling else (low, middle)
    return slope, 2**high if high < 40 else None


def _curvatures(roster: "Roster") -> list[float] | None:
    bounds = [problem.objective.curvature_bound() for problem in roster.problems]
    known = [bound for bound in bounds if bound is not None]
    return known if len(known) == len(bounds) and max(known) > 0 else None


def _penalty(roster: "Roster") -> float:
    if curvatures := _curvatures(roster):
        return float(np.mean(curvatures))
    slope, reach = _scales(roster)
    return slope / reach


def _falling_step(roster: "Roster") -> dict[str, Any]:
    if curvatures := _curvatures(roster):
        scale = _rounded(2 / float(np.mean(curvatures)))
        offset = _rounded(2 * scale * max(curvatures))
        return {"rule": "power", "scale": scale, "exponent": 1.0, "offset": offset}
    slope, reach = _scales(roster)
    return {"rule": "power", "scale": _rounded(reach / slope / 2), "exponent": 0.75}


def _constant_step(roster: "Roster", network: Network) -> dict[str, Any]:
    """Half of (1 + λ)²/(2L), where tracking turns unstable; λ is the weights' least eigenvalue."""
    curvature = max(_curvatures(roster) or [4 * _penalty(roster)])
    margin = (1 + min(0.0, _least_eigenvalue(network))) ** 2 / 4 / len(network.slots)
    return {"rule": "constant", "scale": _rounded(margin / curvature)}


def _least_eigenvalue(network: Network) -> float:
    """Of the Metropolis weights; on a large graph, Gershgorin's bound."""
    count = len(network.names)
    degree = Counter(end for link in network.links for end in link)
    if count > _DENSE_SPECTRUM_UP_TO:
        return 2 / (1 + max(degree.values())) - 1
    weights = np.zeros((count, count))
    for a, b in network.links:
        weights[a, b] = weights[b, a] = 1 / (1 + max(degree[a], degree[b]))
    return float(np.linalg.eigvalsh(weights + np.diag(1 - weights.sum(axis=1)))[0])


def _rounded(number: float) -> float:
    return float(f"{number:.3g}")
