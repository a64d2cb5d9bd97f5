"""A bad network, injected below the core. Each directed link has its own random stream."""

import random
from dataclasses import dataclass

_REORDER_HOLD = 0.002


@dataclass(frozen=True, slots=True)
class LinkFaults:
    """What happens to each message in one direction of one link."""

    drop: float = 0.0
    burst: float = 1.0
    """The mean length of a run of losses. 1 means that losses are independent."""
    delay: float = 0.0
    jitter: float = 0.0
    duplicate: float = 0.0
    reorder: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.drop or self.delay or self.jitter or self.duplicate or self.reorder)


class Channel:
    def __init__(self, faults: LinkFaults, seed: int, sender: str, receiver: str) -> None:
        self._faults = faults
        self._random = random.Random(repr((seed, sender, receiver))).random
        self._losing = False
        drop = self._begin_loss = self._keep_losing = faults.drop
        if faults.burst > 1 and drop < 1:
            # Gilbert's two-state chain, with the stated loss rate as its stationary state.
            end_loss = min(1 / faults.burst, 1 - drop)
            self._keep_losing = 1 - end_loss
            self._begin_loss = drop * end_loss / (1 - drop)

    def delays(self) -> tuple[float, ...]:
        """After how long each copy of the next message arrives: none if it is lost."""
        self._losing = self._random() < (self._keep_losing if self._losing else self._begin_loss)
        if self._losing:
            return ()
        if self._faults.duplicate and self._random() < self._faults.duplicate:
            return self._delay(), self._delay()
        return (self._delay(),)

    def _delay(self) -> float:
        faults = self._faults
        delay = faults.delay
        if faults.jitter:
            delay = max(0.0, delay + faults.jitter * (2 * self._random() - 1))
        if faults.reorder and self._random() < faults.reorder:
            delay += (1 + 2 * self._random()) * max(faults.delay, _REORDER_HOLD)
        return delay
