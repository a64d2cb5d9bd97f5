"""The same iteration from tvopt's network and separable cost, in one process.

None of its solvers takes the gradient at the mix, so the loop is written out here.
With --own-costs it uses its own quadratics in place of gradients by hand.
"""

import sys
import time

import numpy as np
from tvopt import costs, networks, sets

from benchmarks.work import Array, given, write_report


class Bowl(costs.Cost):  # type: ignore[misc]
    """A gradient by hand, with none of the checks and products of its own quadratic."""

    def __init__(self, centre: Array) -> None:
        super().__init__(sets.R(len(centre)))
        self.centre = centre

    def gradient(self, x: Array) -> Array:
        return x - self.centre


def own_quadratic(centre: Array) -> costs.Cost:
    return costs.Quadratic(np.eye(len(centre)), -centre[:, None])


def main() -> None:
    work, folder = given()
    network = networks.Network(networks.circle_graph(work.agents))
    make = own_quadratic if "--own-costs" in sys.argv else Bowl
    cost = costs.SeparableCost([make(centre) for centre in work.centres()])
    x = np.zeros(cost.dom.shape)
    began_at = time.time()
    for _ in range(work.rounds):
        mixed = network.consensus(x)
        x = mixed - work.step * cost.gradient(mixed)
    write_report(folder, 0, began_at, time.time(), x.reshape(-1, work.agents).T)


if __name__ == "__main__":
    main()
