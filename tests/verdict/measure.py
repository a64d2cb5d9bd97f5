"""Measures how often the agents certify a generated problem, and whether they are ever wrong.

python -m tests.verdict.measure --first 0 --count 5000 --jobs 2
python -m tests.verdict.measure --seed 17
python -m tests.verdict.measure --coupled --count 500
python -m tests.verdict.measure --wide --count 24
python -m tests.verdict.measure --curved --count 200
"""

import argparse
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import halfway
from tests.verdict import coupled, curved
from tests.verdict.frame import norm
from tests.verdict.problems import KINDS, make_problem

SHORT_RUN = 120
"""With no tolerance all rounds are run, so the default 2,000 are tried only if these fail."""
REQUIRED_RATE = 0.95
RESOLUTION = 4e-15
"""Of a point's length, as docs/verdict.md states it."""


@dataclass
class Outcome:
    seed: int
    kind: str
    well_posed: bool
    verdict: str | None = None
    rounds: int | None = None
    certified: bool = False
    false: str | None = None  # What is wrong with the verdict.
    exception: str | None = None
    understated: float = 0.0  # The true error over the stated one, if that is above 1.


def run(problem, rounds):
    return halfway.solve(
        problem.agents,
        problem.graph,
        tolerance=problem.tolerance,
        rounds=rounds,
        faults=problem.faults,
        engine="simulated",
        reference=False,
        check=False,
        quiet=True,
    )


def falsehood(problem, result):
    """Why the result's verdict is false, or None if it is true or claims nothing."""
    if result.verdict not in ("optimal", "infeasible", "unbounded"):
        return None
    if result.verdict != problem.expected:
        return f"{result.verdict}, but the problem is {problem.expected}"
    members = result.members
    if frozenset(members) not in problem.member_sets:
        return f"{result.verdict} for {members}, which leaves out an agent that never left"
    if result.verdict != "optimal":
        return None
    # A member that left after the verdict has no final estimate.
    misses = [problem.miss(x, members) for name, x in result.estimates.items() if name in members]
    worst, limit = max(misses, default=float("inf")), problem.allowed(members) + problem.uncertainty
    # A tolerance finer than float64 resolves is met to rounding, if the residuals own up to that.
    rounding = RESOLUTION * max(map(norm, result.estimates.values()))
    limit = max(limit, min(sum(result.residuals.values()), limit + rounding))
    return None if worst <= limit else f"optimal, but {worst:.3g} away where {limit:.3g} is allowed"


def understatement(problem, result):
    """A stated bound that is too small is a false verdict for some other tolerance."""
    estimates = [x for name, x in result.estimates.items() if name in result.members]
    worst = max((problem.miss(x, result.members) for x in estimates), default=0.0)
    beyond = worst - problem.uncertainty - RESOLUTION * max(map(norm, estimates), default=0.0)
    stated = sum(result.residuals.values())
    return beyond / (stated or 1e-300) if beyond > stated else 0.0


def judge(seed, make=make_problem):
    problem = make(seed)
    outcome = Outcome(seed, problem.kind, problem.well_posed)
    try:
        waits = not problem.tolerance or problem.expected != "optimal"
        result = run(problem, SHORT_RUN if waits else None)
        if waits and result.verdict not in ("optimal", "infeasible", "unbounded"):
            result = run(problem, None)
    except Exception as error:
        outcome.exception = f"{type(error).__name__}: {error}"
        return outcome
    if result.detail.startswith("agent ") and " failed: " in result.detail:
        outcome.exception = result.detail  # The verdict is then that of the others.
        return outcome
    outcome.verdict, outcome.false = result.verdict, falsehood(problem, result)
    outcome.certified = result.verdict == problem.expected and not outcome.false
    if outcome.certified and result.verdict == "optimal":
        outcome.understated = understatement(problem, result)
    outcome.rounds = int(max(result.history.rounds, default=0))
    return outcome


def judge_coupled(seed):
    return Outcome(seed, **coupled.attempt(seed))


def row(name, outcomes):
    posed = [o for o in outcomes if o.well_posed]
    certified = sum(o.certified for o in posed)
    rounds = [o.rounds for o in outcomes if o.rounds is not None]
    return line(
        name,
        len(outcomes),
        len(posed),
        certified,
        f"{certified / len(posed):.1%}" if posed else "-",
        sum(bool(o.false) for o in outcomes),
        sum(bool(o.exception) for o in outcomes),
        round(statistics.median(rounds)) if rounds else "-",
    )


def line(name, *cells):
    return f"{name:<20}" + "".join(f"{cell:>11}" for cell in cells)


def report(outcomes, required_rate):
    """Prints the rates by kind and every failure, and returns whether the target is met."""
    print(line("kind", "count", "well-posed", "certified", "rate", "false", "exceptions", "rounds"))
    groups = {
        kind: own
        for kind in (*KINDS, *curved.KINDS, *coupled.KINDS)
        if (own := [o for o in outcomes if o.kind == kind])
    }
    for kind, own in (groups | {"all": outcomes}).items():
        print(row(kind, own))
    for kind, own in groups.items():
        if seeds := [o.seed for o in own if o.well_posed and not o.certified]:
            print(f"not certified, {kind}:", *seeds)
    for o in outcomes:
        if o.exception:
            print(f"exception, seed {o.seed} ({o.kind}): {o.exception}")
        if o.understated:
            print(f"bound {o.understated:.2g} times too small, seed {o.seed} ({o.kind})")
        if o.false:
            print(f"FALSE, seed {o.seed} ({o.kind}): {o.false}")
    posed = [o.certified for o in outcomes if o.well_posed]
    return sum(posed) >= required_rate * len(posed) and not any(o.false for o in outcomes)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=5000, help="how many seeds")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes")
    parser.add_argument("--seed", type=int, help="run only this seed, and describe its problem")
    parser.add_argument("--coupled", action="store_true", help="problems made of models")
    parser.add_argument("--wide", action="store_true", help="problems in 21 to 26 dimensions")
    parser.add_argument("--curved", action="store_true", help="ellipsoids, cylinders and cones")
    options = parser.parse_args(arguments)
    make = curved.make if options.curved else partial(make_problem, wide=options.wide)
    judged = partial(judge, make=make)
    if options.coupled:
        make, judged = coupled.Problem, judge_coupled
    seeds = range(options.first, options.first + options.count)
    if options.seed is not None:
        print(make(options.seed))
        outcomes = [judged(options.seed)]
        print(outcomes[0])
    else:
        outcomes = []
        with ProcessPoolExecutor(options.jobs) as pool:
            for outcome in pool.map(judged, seeds):
                outcomes.append(outcome)
                if outcome.false or outcome.exception:
                    print(outcome, flush=True)
                if not len(outcomes) % 100:
                    print(row("so far", outcomes), flush=True)
    # These two are known to be certified less often, but no verdict on them may be false.
    required_rate = 0.0 if options.wide or options.curved else REQUIRED_RATE
    return 0 if report(outcomes, required_rate) else 1


if __name__ == "__main__":
    sys.exit(main())
