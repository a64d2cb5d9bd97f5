"""A slice of the generated problems, and proof that it would catch a verdict that lies."""

from functools import partial

import pytest

from halfway.agents.search import recession, witness
from tests.verdict import curved
from tests.verdict.measure import judge
from tests.verdict.problems import make_problem

ONE_OF_EACH_KIND = range(24)


@pytest.mark.parametrize("seed", ONE_OF_EACH_KIND)
def test_the_agents_certify_the_known_answer(seed):
    outcome = judge(seed)
    assert (outcome.false, outcome.exception) == (None, None)
    assert outcome.certified or not outcome.well_posed


@pytest.mark.parametrize("seed", [*range(10), 47, 63])
def test_a_curved_set_is_followed_to_more_than_half_the_digits(seed):
    outcome = judge(seed, curved.make)
    assert (outcome.false, outcome.exception, outcome.understated) == (None, None, 0)
    assert outcome.certified or outcome.kind == "can"  # Along a rim it often stops short.


def caught(seeds):
    return [outcome.false for outcome in map(judge, seeds) if outcome.false]


def test_it_catches_a_witness_that_accepts_any_point(monkeypatch):
    monkeypatch.setattr(
        witness,
        "optimality",
        lambda bundle, row, box, *rest: witness.Optimality(0.0, 0 * box, 0 * box),
    )
    assert [lie[:12] for lie in caught([0, 3, 6])] == ["optimal, but"] * 3


def test_it_catches_a_descent_that_is_called_endless_too_soon(monkeypatch):
    monkeypatch.setattr(recession.Descent, "has_no_end", lambda *arguments: True)
    assert "unbounded, but the problem is optimal" in caught([6, 8, 9, 19])


@pytest.mark.long
@pytest.mark.parametrize(
    "seed",
    [172, 211, 503, 639, 951, 1195, 2468, 3898, 4526, 5517, 5753, 5990, 7672, 8509, 8623, 9904],
)
def test_problems_that_once_got_a_false_verdict_or_refusal(seed):
    outcome = judge(seed)
    assert (outcome.false, outcome.exception) == (None, None)


@pytest.mark.long
@pytest.mark.parametrize(
    "seed",
    [
        11299,
        14764,
        15149,
        15288,
        15626,
        19376,
        21738,
        22023,
        30421,
        30925,
        31090,
        40218,
        41980,
        43905,
        51441,
        54801,
    ],
)
def test_the_stated_bound_holds_where_rounding_decides(seed):
    outcome = judge(seed)
    assert (outcome.false, outcome.exception, outcome.understated) == (None, None, 0)


@pytest.mark.long
@pytest.mark.parametrize("seed", [108, 138, 212], ids=["stalled step", "wedge", "narrow gap"])
def test_estimates_that_are_close_together_in_many_dimensions_are_not_thereby_right(seed):
    outcome = judge(seed, partial(make_problem, wide=True))
    assert (outcome.false, outcome.exception, outcome.understated) == (None, None, 0)
