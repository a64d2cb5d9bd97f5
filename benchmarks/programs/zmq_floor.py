"""The floor: a blocking pyzmq loop over TCP, with no protocol and one frame a message."""

import multiprocessing
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from benchmarks.work import Work, given, write_report

_PATIENCE_SECONDS = 30


def agent(work: Work, folder: Path, rank: int, ports: Any, together: Any) -> None:
    with zmq.Context() as context:
        context.rcvtimeo = context.sndtimeo = 1000 * _PATIENCE_SECONDS
        with context.socket(zmq.PAIR) as left, context.socket(zmq.PAIR) as right:
            ports[rank] = right.bind_to_random_port("tcp://127.0.0.1")
            together.wait(_PATIENCE_SECONDS)
            left.connect(f"tcp://127.0.0.1:{ports[rank - 1]}")
            centre, x, step = work.centres()[rank], np.zeros(work.dimension), work.step
            left.send(b"")
            right.send(b"")
            left.recv()
            right.recv()
            began_at = time.time()
            for _ in range(work.rounds):
                frame = x.tobytes()
                left.send(frame)
                right.send(frame)
                mixed = (x + np.frombuffer(left.recv()) + np.frombuffer(right.recv())) / 3
                x = mixed - step * (mixed - centre)
            write_report(folder, rank, began_at, time.time(), x[None])
            together.wait(_PATIENCE_SECONDS)


def main() -> int:
    work, folder = given()
    forking = multiprocessing.get_context("fork")
    shared = (forking.Array("i", work.agents), forking.Barrier(work.agents))
    agents = [
        forking.Process(target=agent, args=(work, folder, rank, *shared))
        for rank in range(work.agents)
    ]
    for each in agents:
        each.start()
    for each in agents:
        each.join()
    return any(each.exitcode for each in agents)


if __name__ == "__main__":
    sys.exit(main())
