"""The job that every contender is given, and what each of its processes reports."""

import json
import os
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Work:
    """Agent i minimises |x - centre i|²/2 from zero, or averages that centre."""

    agents: int
    dimension: int
    rounds: int
    topology: str = "ring"
    method: str = "projected-subgradient"
    precision: str = "float64"
    drop: float = 0.0
    rows: int = 0
    """For a fit, the rows of all the agents together."""
    functions: bool = False
    """Whether the costs are plain Python functions, under a tolerance that is never met."""
    task: str = ""
    """For a run to the answer: mean, bowls, boxes or logistic. `rounds` is then a limit."""
    round_trip: float = 0.0
    compression: str = ""
    census: bool = True
    """Whether the census runs beside the rounds, and not only after them."""

    @property
    def step(self) -> float:
        """Too small to converge in the run, so the answer shows whether every round was taken."""
        return 1 / self.rounds

    def centres(self) -> Array:
        return np.random.default_rng(0).normal(size=(self.agents, self.dimension)).round(3)

    def as_argument(self) -> str:
        return json.dumps(asdict(self))


class Report(NamedTuple):
    """From one process. It has begun once it has heard from its neighbours."""

    pid: int
    began_at: float
    ended_at: float
    estimates: Array
    """One row for each of its agents."""


def given() -> tuple[Work, Path]:
    """A program's arguments."""
    return Work(**json.loads(sys.argv[1])), Path(sys.argv[2])


def write_report(folder: Path, rank: int, began_at: float, ended_at: float, rows: Array) -> None:
    np.savez(folder / f"{rank:06}.npz", pid=os.getpid(), times=(began_at, ended_at), rows=rows)


def read_reports(folder: Path) -> list[Report]:
    reports = []
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as file:
            began_at, ended_at = file["times"].tolist()
            reports.append(Report(int(file["pid"]), began_at, ended_at, file["rows"]))
    return reports
