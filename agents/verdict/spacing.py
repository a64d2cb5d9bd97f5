"""How many rounds pass between waves, each of which costs as much as a dozen clean rounds."""

from dataclasses import dataclass

WATCHING, TUNING, IDLE = 10, 4, 256
"""Rounds between waves: with a tolerance or a period, while settings adapt, and otherwise."""
_FAR_FROM_THE_END = 64
_LONGEST = 4096
_WELL_WITHIN = 0.1


@dataclass
class Spacing:
    usual: int
    moves_steadily: bool
    """Whether the method only slows down on its way."""
    _last: tuple[int, float] = (0, 0.0)
    """The round of the last wave, and how far off the estimates were."""

    def is_long(self, pause: int) -> bool:
        """Whether an agent whose problem changes meanwhile should cut this pause short."""
        return pause > max(self.usual, _FAR_FROM_THE_END)

    def pause(
        self, distance: float, accuracy: float, met: bool, round: int, since: int, may_rest: bool
    ) -> int:
        """`since` is the round of the last change. Only with `may_rest` can the pause be long."""
        (earlier, before), self._last = self._last, (round, distance)
        # Pauses only double, so that one chance reading cannot hold up the stop for long.
        longest = min(2 * (round - earlier), round - since, _LONGEST) if may_rest else 0
        longest = max(longest, _FAR_FROM_THE_END)
        if met and self.usual == IDLE and distance <= _WELL_WITHIN * accuracy:
            return max(self.usual, longest)
        if self.moves_steadily and before > distance and earlier > since:
            # Half the time at the present speed is safe to skip.
            ahead = (distance - accuracy) / (before - distance) * (round - earlier)
            return max(self.usual, int(min(ahead / 2, longest)))
        return self.usual
