"""The kinds of line in the table. Each names its trials, and fills its cells from them."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from benchmarks.trials import Readings, Trial


class Cells(NamedTuple):
    measured: str
    ratio: str = ""
    met: bool | None = None


class Target(NamedTuple):
    least: float = -math.inf
    most: float = math.inf
    unit: str = ""

    def __str__(self) -> str:
        if self.least > -math.inf:
            return f"at least {self.least:g}{self.unit}"
        return f"at most {self.most:,.3g}{self.unit}" if self.most < math.inf else ""

    def is_met_by(self, value: float) -> bool | None:
        return self.least <= value <= self.most if str(self) else None


NO_TARGET = Target()


class Line(Protocol):
    @property
    def title(self) -> str: ...

    @property
    def target(self) -> Target: ...

    @property
    def trials(self) -> tuple[Trial, ...]: ...

    def cells(self, readings: Readings) -> Cells: ...


class Quantity(NamedTuple):
    attribute: str
    unit: str
    scale: float = 1.0
    inverted: bool = False

    def of(self, trial: Trial, readings: Readings) -> float:
        median = readings.median(trial, self.attribute)
        return self.scale / median if self.inverted else self.scale * median


@dataclass(frozen=True)
class Ratio:
    """The median of `ours` over that of `other`."""

    title: str
    quantity: Quantity
    ours: Trial
    other_name: str
    other: Trial
    target: Target = NO_TARGET

    @property
    def trials(self) -> tuple[Trial, ...]:
        return (self.ours, self.other)

    def cells(self, readings: Readings) -> Cells:
        ours, other = (self.quantity.of(trial, readings) for trial in self.trials)
        measured = f"{figure(ours)} {self.quantity.unit}; {self.other_name} {figure(other)}"
        return Cells(measured, figure(ours / other), self.target.is_met_by(ours / other))


@dataclass(frozen=True)
class Limit:
    """Held against the worst repeat."""

    title: str
    quantity: Quantity
    trial: Trial
    target: Target = NO_TARGET

    @property
    def trials(self) -> tuple[Trial, ...]:
        return (self.trial,)

    def cells(self, readings: Readings) -> Cells:
        worst = self.quantity.scale * max(readings.values(self.trial, self.quantity.attribute))
        return Cells(f"{figure(worst)} {self.quantity.unit}", "", self.target.is_met_by(worst))


@dataclass(frozen=True)
class Growth:
    """What a coordinate adds between the two larger dimensions, over that between the smaller."""

    title: str
    quantity: Quantity
    trials: tuple[Trial, Trial, Trial]
    target: Target

    def cells(self, readings: Readings) -> Cells:
        sizes = [trial.work.dimension for trial in self.trials]
        values = [self.quantity.of(trial, readings) for trial in self.trials]
        early, late = ((values[i + 1] - values[i]) / (sizes[i + 1] - sizes[i]) for i in (0, 1))
        ratio = late / early if early > 0 else math.nan
        measured = f"{', '.join(map(figure, values))} {self.quantity.unit}"
        return Cells(measured, figure(ratio), self.target.is_met_by(ratio))


def figure(value: float) -> str:
    """To three digits, with no exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 1000 else f"{rounded:g}"
