"""The kinds of cost and set that the agents have, which decide how their answer is checked."""

from enum import IntFlag, auto

from halfway.agents.methods.base import Method
from halfway.agents.problems.base import Objective, Problem
from halfway.agents.problems.composite import smooth_and_rest
from halfway.agents.problems.control import BoundedControlEnergy
from halfway.agents.problems.custom import Cost
from halfway.agents.problems.matrix_models import MatrixModel
from halfway.agents.problems.models import DataModel, Poisson
from halfway.agents.problems.objectives import L1, Quadratic, terms_of
from halfway.agents.problems.sets import Box
from halfway.agents.solvers.intersection import members_of


class Trait(IntFlag):
    """What is true of at least one agent's problem."""

    COST = auto()
    SET = auto()
    KINK = auto()
    NOT_QUADRATIC = auto()
    DATA = auto()
    FUNCTION = auto()
    LOGISTIC = auto()
    """Or another loss that saturates."""
    STEEPENS = auto()
    """A data cost with no known bound on its curvature."""
    OBLIQUE = auto()
    """A set or a kink whose faces need not be parallel to the axes."""


def is_function(term: Objective) -> bool:
    """Whether it is a user's own, whose Hessian must come from differences."""
    return isinstance(term, Cost) and not isinstance(term, MatrixModel)


def traits_of(problem: Problem, method: Method) -> int:
    oblique_sets = not all(isinstance(part, Box) for part in members_of(problem.constraint))
    if not method.uses_objective:
        return int(Trait.SET | oblique_sets * Trait.OBLIQUE) if problem.constraint else 0
    terms = terms_of(problem.objective)
    kinks = terms_of(smooth_and_rest(problem.objective)[1])
    oblique_kinks = not all(isinstance(term, L1 | BoundedControlEnergy) for term in kinks)
    found = {
        Trait.OBLIQUE: oblique_sets or oblique_kinks,
        Trait.COST: problem.has_objective,
        Trait.SET: problem.constraint is not None,
        Trait.KINK: not problem.objective.smooth,
        Trait.NOT_QUADRATIC: not all(isinstance(term, Quadratic) for term in terms),
        Trait.DATA: any(isinstance(term, DataModel | MatrixModel) for term in terms),
        Trait.LOGISTIC: any(isinstance(t, DataModel | MatrixModel) and t.saturates for t in terms),
        Trait.FUNCTION: any(map(is_function, terms)),
        Trait.STEEPENS: any(isinstance(term, Poisson | MatrixModel) for term in terms),
    }
    return sum(int(trait) for trait, holds in found.items() if holds)
