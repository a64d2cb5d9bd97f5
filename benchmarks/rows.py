"""What is measured, and the targets. Rows that need the same trial share its readings."""

from dataclasses import replace

from benchmarks import answers, charging, fits, peers, product, tasks
from benchmarks.fleet import LONGEST_RUN
from benchmarks.lines import Growth, Limit, Line, Quantity, Ratio, Target
from benchmarks.trials import Trial
from benchmarks.work import Work

ROUNDS = Quantity("rounds_per_second", "rounds/s")
STEPS = Quantity("steps_per_second", "agent-steps/s")
STEP_COST = Quantity("steps_per_second", "µs an agent-round", 1e6, inverted=True)
ROUND_COST = Quantity("rounds_per_second", "ms a round", 1e3, inverted=True)
MEMORY = Quantity("megabytes", "MB")
NEARLY_CONSTANT = Target(most=1.5)
"""What "flat" and "linear" are taken to allow, as larger work falls out of the caches."""

SMALL, MEDIUM, LARGE = Work(8, 2, 4000), Work(8, 100, 4000), Work(8, 10_000, 1500)
THOUSAND = Work(1000, 10, 100)


def _disropt(work: Work) -> Trial:
    """With fewer rounds, so that it runs for about as long as the others."""
    return Trial(peers.disropt, replace(work, rounds=min(work.rounds, 600)))


def _beside_peers(work: Work, over_disropt: float, of_floor: Target) -> list[Line]:
    title, ours = f"8 processes, dimension {work.dimension:,}", Trial(product.processes, work)
    return [
        Ratio(title, ROUNDS, ours, "DISROPT", _disropt(work), Target(over_disropt)),
        Ratio(title, ROUNDS, ours, "floor", Trial(peers.floor, work), of_floor),
    ]


def _start_up() -> list[Line]:
    ours, theirs = Trial(product.processes, SMALL), _disropt(SMALL)
    seconds = Quantity("start_up", "s")
    return [
        Ratio("start-up of 8 agents", seconds, ours, "DISROPT", theirs, Target(most=1 / 3)),
        Ratio("memory of each", MEMORY, ours, "DISROPT", theirs),
        Limit("memory of each, at worst", MEMORY, ours, Target(most=60, unit=" MB")),
    ]


def _loss() -> list[Line]:
    work = Work(8, 2, 600, method="average")
    clean, lossy = (Trial(product.processes, replace(work, drop=drop)) for drop in (0.0, 0.2))
    title = f"20% loss, default `max_lag`: `average` to {tasks.ACCURACY:g}"
    time = Quantity("time_to_accuracy", "ms", 1e3)
    return [Ratio(title, time, lossy, "with no loss", clean, Target(most=3))]


def _many() -> list[Line]:
    """Over the same rounds, so that opening the links and the history weigh alike on both."""
    many, few = (Trial(product.processes, Work(n, 2, 300, "expander")) for n in (128, 8))
    title = "128 processes on an expander"
    return [
        Ratio(title, STEP_COST, many, "8 processes", few, NEARLY_CONSTANT),
        Limit(title, Quantity("closed_links", "links closed"), many, Target(most=0)),
    ]


def _simulated() -> list[Line]:
    ours, theirs = Trial(product.simulated, THOUSAND), Trial(peers.tvopt, THOUSAND)
    few, many = (Trial(product.simulated, w) for w in (Work(100, 10, 300), Work(10_000, 10, 30)))
    title, usual = (
        "`simulated`, 1,000 agents, dimension 10",
        Trial(peers.tvopt_as_it_comes, THOUSAND),
    )
    return [
        Ratio(title, STEPS, ours, "tvopt", theirs, Target(0.5)),
        Ratio(title, STEPS, ours, "tvopt with its own quadratics", usual),
        Ratio("`simulated`, 10,000 agents", STEP_COST, many, "100 agents", few, NEARLY_CONSTANT),
    ]


def _matrix() -> list[Line]:
    work, title = replace(THOUSAND, rounds=5000), "`matrix`, 1,000 agents, dimension 10"
    ours = Trial(product.matrix, work)
    return [
        Ratio(title, STEPS, ours, "tvopt", Trial(peers.tvopt, THOUSAND), Target(100)),
        Ratio(title, STEPS, ours, "plain NumPy", Trial(peers.plain_numpy, work)),
    ]


def _huge() -> list[Line]:
    ours = Trial(product.matrix, Work(100_000, 10, 1000), once=True)
    title = "`matrix`, 100,000 agents for 1,000 rounds, run once"
    return [
        Limit(title, Quantity("megabytes", "GB", 1e-3), ours, Target(most=1, unit=" GB")),
        Limit(title, Quantity("whole", "s from command to result"), ours),
    ]


def _curve(work: Work) -> Line:
    plain, keyed = Trial(product.lone_agents, work), Trial(product.lone_agents_with_keys, work)
    title = f"CURVE, 8 lone agents, dimension {work.dimension:,}"
    return Ratio(title, ROUNDS, keyed, "without keys", plain)


def _float32() -> list[Line]:
    half, full = (Trial(product.processes, w) for w in (replace(LARGE, precision="float32"), LARGE))
    title, sent = "float32, 8 processes, dimension 10,000", Quantity("bytes_sent", "MB sent", 1e-6)
    return [
        Ratio(title, sent, half, "float64", full, Target(most=0.51)),
        Ratio(title, ROUNDS, half, "float64", full),
    ]


def _dimension() -> list[Line]:
    sizes = (Work(2, 10_000, 2000), Work(2, 100_000, 300), Work(2, 1_000_000, 30))
    small, middle, large = (Trial(product.processes, work) for work in sizes)
    title, trials = "2 processes, dimension 10⁴, 10⁵, 10⁶: {} a coordinate", (small, middle, large)
    return [
        Growth(title.format("time"), ROUND_COST, trials, NEARLY_CONSTANT),
        Growth(title.format("memory"), MEMORY, trials, NEARLY_CONSTANT),
    ]


def _tables() -> list[Line]:
    few, many = (Trial(fits.tables, Work(3, 10, 2000, rows=n)) for n in (50_000, 500_000))
    title = "3 lone agents fit 500,000 rows of CSV, 10 columns"
    whole = Quantity("whole", "s from command to result")
    return [
        Ratio(title, each, many, "50,000 rows", few, Target(most=10)) for each in (whole, MEMORY)
    ]


def _sparse() -> list[Line]:
    ours = Trial(fits.sparse_rows, Work(2, 50_000, 2000, rows=100_000), once=True)
    title = "2 lone agents fit 100,000 rows by 50,000 features at 0.1% density, run once"
    return [
        Limit(title, Quantity("megabytes", "GB each", 1e-3), ours, Target(most=1, unit=" GB")),
        Limit(title, Quantity("whole", "s from command to result"), ours),
    ]


def _functions() -> list[Line]:
    ours = Trial(product.processes, replace(SMALL, functions=True))
    title = "8 processes, dimension 2, plain Python functions with `tolerance`"
    return [Ratio(title, ROUNDS, ours, "DISROPT", _disropt(SMALL), Target(3))]


def _census() -> list[Line]:
    trials = {
        "8 processes, dimension 2": Trial(product.processes, SMALL),
        "8 processes, dimension 100": Trial(product.processes, MEDIUM),
        "8 processes, dimension 10,000": Trial(product.processes, LARGE),
        "8 processes, functions with `tolerance`": Trial(
            product.processes, replace(SMALL, functions=True)
        ),
        "`simulated`, 8 agents": Trial(product.simulated, SMALL),
        "`simulated`, 1,000 agents, 100 rounds": Trial(product.simulated, THOUSAND),
    }
    lines: list[Line] = []
    for title, ours in trials.items():
        bare = ours._replace(work=replace(ours.work, census=False))
        lines.append(Ratio(title, ROUNDS, ours, "without the census", bare, Target(0.9)))
    return lines


def _to_the_answer(title: str, work: Work, target: Target, once: bool = False) -> list[Line]:
    """With no settings but the tolerance."""
    return [
        answers.ToTheAnswer(
            f"{title}, to 1e-6, {path}",
            Trial(answers.on_processes, replace(work, round_trip=seconds), once or bool(seconds)),
            target,
        )
        for path, seconds in (("loopback", 0.0), ("20 ms round trip", 0.02))
    ]


def _averages() -> list[Line]:
    return [
        line
        for topology, count in (("ring", 32), ("path", 64), ("grid", 100))
        for line in _to_the_answer(
            f"the mean on a {topology} of {count}, run once",
            Work(count, 2, 2000, topology, method="", task="mean"),
            Target(most=8, unit=" diameters"),
            once=True,
        )
    ]


def _sooner() -> list[Line]:
    lines: list[Line] = []
    for title, task, dimension in (
        ("logistic fit", "logistic", 11),
        ("quadratics in boxes", "boxes", 5),
    ):
        work, title = Work(8, dimension, 2000, method="", task=task), f"{title} on a ring of 8"
        ours, theirs = Trial(answers.on_processes, work), Trial(peers.disropt_tuned, work)
        lines += _to_the_answer(title, work, Target())
        seconds, target = Quantity("seconds", "s"), Target(most=1 / 20)
        lines.append(Ratio(f"{title}, to 1e-6", seconds, ours, "DISROPT, tuned", theirs, target))
    return lines


def _compression() -> list[Line]:
    lines: list[Line] = []
    for method, task in (("average", "mean"), ("nids", "bowls")):
        work = Work(8, 10_000, 3000, method=method, task=task)
        exact = Trial(answers.in_simulation, work, once=True)
        for kind in answers.COMPRESSIONS:
            ours = Trial(answers.in_simulation, replace(work, compression=kind), once=True)
            title = f"`{method}` to 1e-6 with `{kind}`, 8 simulated agents, dimension 10,000"
            sent = Quantity("bytes_sent", "MB sent", 1e-6)
            lines.append(Ratio(title, sent, ours, "float64", exact, Target(most=0.2)))
    return lines


def _charging() -> list[Line]:
    work, time = Work(50, 24, 10_000), Quantity("time_to_accuracy", "s")
    ours, theirs = Trial(charging.models, work), Trial(charging.dual_decomposition, work, once=True)
    title = f"50 vehicles charge over 24 hours, to {charging.ACCURACY:g} in cost and violation"
    other = f"DISROPT (run once, for at most {LONGEST_RUN:g} s)"
    return [Ratio(title, time, ours, other, theirs, Target(most=0.1))]


ROWS: dict[str, list[Line]] = {
    "small": _beside_peers(SMALL, 4, Target(0.5)),
    "medium": _beside_peers(MEDIUM, 3, Target(0.5)),
    "large": _beside_peers(LARGE, 2, Target()),
    "functions": _functions(),
    "census": _census(),
    "averages": _averages(),
    "sooner": _sooner(),
    "compression": _compression(),
    "start-up": _start_up(),
    "loss": _loss(),
    "many": _many(),
    "simulated": _simulated(),
    "matrix": _matrix(),
    "huge": _huge(),
    "curve": [_curve(replace(SMALL, rounds=1000)), _curve(replace(LARGE, rounds=200))],
    "float32": _float32(),
    "dimension": _dimension(),
    "charging": _charging(),
    "tables": _tables(),
    "sparse": _sparse(),
}
