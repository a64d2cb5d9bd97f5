"""Halfway's Python API. These names are public; the other packages are its internals."""

from agents.fields import Fields, InputError
from agents.methods.base import Local, Method, State, Turn, Variable
from agents.problems.custom import FunctionObjective as Cost
from agents.problems.custom import FunctionSet as Region
from halfway.node import Node
from halfway.results import Result, RunFailed
from halfway.solving import Agent, run, solve
from scenarios.runs.history import History

__all__ = [
    "Agent",
    "Cost",
    "Fields",
    "History",
    "InputError",
    "Local",
    "Method",
    "Node",
    "Region",
    "Result",
    "RunFailed",
    "State",
    "Turn",
    "Variable",
    "run",
    "solve",
]
