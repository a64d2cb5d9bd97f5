"""DISROPT's subgradient method, one agent an MPI process."""

import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import SubgradientMethod
from disropt.functions import AbstractFunction
from disropt.problems import Problem
from mpi4py import MPI

from benchmarks.work import Array, given, write_report


class Bowl(AbstractFunction):  # type: ignore[misc]
    """A gradient by hand is its fast path: its own objectives are several times slower."""

    def __init__(self, centre: Array) -> None:
        self.centre = centre
        self.input_shape, self.output_shape = centre.shape, (1, 1)
        super().__init__()

    def subgradient(self, x: Array) -> Array:
        return x - self.centre


def main() -> None:
    work, folder = given()
    rank = MPI.COMM_WORLD.Get_rank()
    around = [(rank - 1) % work.agents, (rank + 1) % work.agents]
    agent = Agent(around, around, in_weights=dict.fromkeys(around, 1 / 3))
    agent.set_problem(Problem(Bowl(work.centres()[rank, :, None].copy())))
    method = SubgradientMethod(agent, np.zeros((work.dimension, 1)))
    agent.neighbors_exchange(None)
    began_at = time.time()
    method.run(work.rounds, work.step)
    write_report(folder, rank, began_at, time.time(), method.get_result().T)


if __name__ == "__main__":
    main()
