"""What keeps the search for a reference short and silent."""

import contextlib
import time
import warnings
from collections.abc import Iterator

import numpy as np

MOST_SECONDS = 20.0
MOST_CONIC_NUMBERS = 200_000
"""The largest problem that is given to CVXPY, whose compilation cannot be interrupted."""
MOST_DENSE_NUMBERS = 50_000_000


class Deadline:
    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self._end = time.monotonic() + MOST_SECONDS

    @property
    def seconds_left(self) -> float:
        return self._end - time.monotonic()

    def check(self) -> None:
        if self.seconds_left <= 0:
            raise TimeoutError


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield
