"""The units, offset, conditioning and weights in which a test problem is laid out.

Scales are powers of two and slopes are short binary fractions, so that planted kinks and faces
pass through the planted point exactly. Rational arithmetic checks that they do.
"""

from fractions import Fraction

import numpy as np

EPS = np.finfo(float).eps
rational = np.vectorize(Fraction, otypes=[object])


class Inexact(Exception):
    """A number that has to be exact does not fit in a float64."""


def rounded(values):
    return np.asarray(values, dtype=float)


def exact(values):
    floats = rounded(values)
    if np.any(rational(floats) != values):
        raise Inexact
    return floats


def norm(vector):
    return float(np.linalg.norm(rounded(vector)))


def power_of_two(value):
    return 2.0 ** round(np.log2(value))


def solve_exactly(matrix, right):
    """Gauss-Jordan elimination on fractions."""
    n = len(matrix)
    table = np.column_stack([rational(matrix), rational(right)])
    for k in range(n):
        pivot = next(i for i in range(k, n) if table[i, k])
        table[[k, pivot]] = table[[pivot, k]]
        table[k] = table[k] / table[k, k]
        for i in range(n):
            if i != k and table[i, k]:
                table[i] = table[i] - table[i, k] * table[k]
    return table[:, n:].reshape(np.shape(right))


class Frame:
    """Agents 0 to `core` - 1 are always there. With churn, one more comes or goes.

    `rows` is an invertible matrix that takes x - `point` to numbers of size one. A kind lists in
    `without` the awkwardness that has no meaning for it. Each unit of `relief` shrinks the offset
    and the range of units, for a problem whose numbers did not fit. A `wide` one has more
    dimensions than the cutting-plane search takes.
    """

    def __init__(self, rng, without=(), relief=0, tame=False, wide=False):
        self.rng, self.labels = rng, []
        self.without, self.tame = without, tame
        self.count = int(rng.integers(2, 9))
        self.churn = self.count > 2 and self.draw("churn", 0.25)
        self.core = self.count - self.churn
        fewest, most = (21, 26) if wide else (1, 6) if rng.random() < 0.9 else (7, 12)
        self.n = n = int(rng.integers(fewest, most + 1))

        self.units = np.ones(n)
        if self.draw("scaled", 0.4):
            self.units *= 2.0 ** rng.integers(-20, 21)
        if n > 1 and self.draw("mixed-units", 0.25):
            self.units = 2.0 ** np.round(rng.uniform(-20, 20, n) * 0.8**relief)
        self.length = float(self.units.max())

        place = rng.uniform(-3, 3, n)
        if self.draw("offset", 0.35):
            offset = 10 ** min(rng.uniform(3, 10), 9) * rng.uniform(0.5, 1, n)
            place += rng.choice([-1, 1], n) * np.minimum(offset / self.units, 2e9 / 4**relief)
        self.point = np.round(place * 16) / 16 * self.units

        self.shape, self.condition = np.eye(n), 1.0
        if n > 1 and self.draw("ill-conditioned", 0.3):
            self.shape = self.basis()
            for k in range(1, n):
                if k == 1 or rng.random() < 0.3:
                    thin = 2.0 ** -rng.integers(3, 13)
                    self.shape[k] = rng.choice([-1, 1]) * self.shape[0] + thin * self.shape[k]
            self.condition = float(np.linalg.cond(self.shape)) ** 2
        elif n > 1 and "skew" not in without and rng.random() < 0.4:
            self.shape = self.basis()
            self.condition = float(np.linalg.cond(self.shape)) ** 2
        self.rows = self.shape / self.units
        self.inverse = solve_exactly(self.rows, np.eye(n))
        self.round = np.array_equal(self.rows, np.eye(n) / self.length)

        # Powers of four, so that their square roots are exact too.
        self.weights = 4.0 ** rng.integers(0, 2, self.count)
        if self.draw("weights-apart", 0.25):
            self.weights = 4.0 ** rng.integers(-5, 6, self.count)
            self.weights[rng.permutation(self.count)[:2]] = 4.0**-5, 4.0**5
        if self.draw("cost-scaled", 0.4):
            self.weights *= 4.0 ** rng.integers(-10, 11)
        self.heaviest = int(np.argmax(self.weights[: self.core]))

    def draw(self, label, chance):
        """Decides whether the problem has this awkwardness, and notes it if so."""
        drawn = bool(self.rng.random() < chance) and not self.tame and label not in self.without
        if drawn:
            self.labels.append(label)
        return drawn

    def short(self, *shape):
        """Nonzero multiples of a quarter, from -1 to 1."""
        return self.rng.integers(1, 5, shape) * self.rng.choice([-0.25, 0.25], shape)

    def basis(self):
        while True:
            diagonal = 1 + self.n // 4 + 2 * (self.n > 12)
            matrix = self.short(self.n, self.n) + np.eye(self.n) * diagonal
            if np.linalg.cond(matrix) < 5:
                return matrix

    def near(self):
        """A point about one unit from the planted one, in every coordinate."""
        return self.point + self.units * self.rng.normal(size=self.n)

    def level(self, rows, plus=0.0):
        """Exactly rows @ point + plus."""
        return exact(rational(rows) @ rational(self.point) + rational(plus))

    def someone(self):
        return int(self.rng.integers(self.core))
