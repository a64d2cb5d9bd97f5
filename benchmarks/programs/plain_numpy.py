"""The iteration as one would write it for a paper: a sparse matrix and a loop."""

import time

import numpy as np
from scipy.sparse import diags_array

from benchmarks.work import given, write_report


def main() -> None:
    work, folder = given()
    count, centres = work.agents, work.centres()
    offsets = (1 - count, -1, 0, 1, count - 1)
    weights = diags_array([1 / 3] * 5, offsets=offsets, shape=(count, count), format="csr")
    x = np.zeros(centres.shape)
    began_at = time.time()
    for _ in range(work.rounds):
        mixed = weights @ x
        x = mixed - work.step * (mixed - centres)
    write_report(folder, 0, began_at, time.time(), x)


if __name__ == "__main__":
    main()
