"""How far away the minimum of a model may lie, when its cuts are rounded."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from halfway.agents.search.active_set import EPSILON
from halfway.agents.search.bundle import Mask, Model, SetCuts, Step
from halfway.transport.arrays import Array, length

_UNRESTRAINED = 1e-9
"""The share of the proximal term that is kept where a flat direction may not be level."""
_WEAKER = 8
_SHARP = 10
"""The condition number of a corner's normals, from which each face is moved on its own."""


@dataclass
class Minimum:
    """Of a model about a point at which the cuts balance."""

    model: Model
    sets: SetCuts
    hessian: Array
    smooth: bool
    forces: Array
    """The multipliers of the set cuts."""
    proximal: Array
    """Curvature for the flat directions, with which a slope of rounding alone moves by one box."""
    corner: float | None = None
    """If `way` finds that kinks hold it in every direction, how far their rounding can move it."""

    def way(self, box: Array, units: Array, error: Array, farthest: float) -> float:
        """The distance to it, also if each entry of the gradient is off by its `error`.

        Once that is seen to exceed `farthest`, the rest is not worked out.
        """
        step, curvatures = self._step(), self.sets.curvatures
        if step.move is not None and step.set_weights @ curvatures < self.forces @ curvatures / 2:
            # A set's curvature counts by its multiplier. Normals that nearly cancel get huge ones.
            self.forces = step.set_weights
            step = self._step()
        if step.move is None or length(step.move) >= farthest:
            return np.inf
        if error.any() or self._is_held_back(step.move, length(box)):
            self.proximal = self.proximal * _UNRESTRAINED
            step = self._step()
        if step.move is None:
            return np.inf
        way = length(step.move)
        if way < farthest and self.forces.any():
            way += self._shift_of_corner(step.move, step.set_weights > 0, units)
        if not self.hessian.any():
            way += self._shift_of_kinks(step, units)
        if way < farthest and error.any():
            way += self._shift_by_tilts(error)
        return way if way < farthest else np.inf

    def _is_held_back(self, move: Array, box: float) -> bool:
        """Whether the proximal term stops it on a slope that is more than rounding."""
        if length(move) <= box:
            return False
        return not length(self._move(weaker=_WEAKER) - move) <= (_WEAKER - 1) * box

    def _shift_of_corner(self, corner: Array, active: Mask, units: Array) -> float:
        """Where faces meet at a sharp angle, their rounding moves the corner far."""
        rounding = self.sets.room(self.model.point)[1] / 3
        together = length(self._move(relaxation=rounding) - corner)
        # The solver overlooks a face that is violated by rounding alone, unless it is moved in.
        if (inward := length(self._move(relaxation=-3 * rounding) - corner)) < np.inf:
            together = max(together, inward / 3)
        normals = self.sets.normals * units
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        faces = normals[active]
        if len(faces) < 2 or np.linalg.cond(faces) < _SHARP:
            return together
        # A face may have many cuts, and each of them would hold it in place.
        nearest = np.linalg.norm(normals[:, None] - faces, axis=2).argmin(axis=1)
        moves = (self._move(relaxation=rounding * (nearest == k)) for k in range(len(faces)))
        return max(together, sum(length(move - corner) for move in moves))

    def _shift_of_kinks(self, step: Step, units: Array) -> float:
        """A kink is placed by a product such as row @ x, whose last digit moves a sharp corner."""
        slopes = self.model.gradients[step.cost_weights > 0]
        jumps = slopes[1:] - slopes[:1]
        rows = np.vstack((jumps, self.sets.normals[step.set_weights > 0])) * units
        if not len(jumps) or not (lengths := np.linalg.norm(rows, axis=1)).all():
            return 0.0
        inverse = np.linalg.pinv(rows / lengths[:, None]) / lengths
        products = np.maximum(np.abs(slopes[1:]), np.abs(slopes[0])) * self.model.point
        rounding = EPSILON / 2 * np.linalg.norm(products, axis=1)
        shift = float(np.linalg.norm(units[:, None] * inverse[:, : len(jumps)] * rounding))
        self.corner = shift if len(rows) >= len(units) else None
        return shift

    def _shift_by_tilts(self, error: Array) -> float:
        """Rounded gradients can cancel exactly, far along a nearly flat valley or edge.

        Every error is a mean of the tilts tried here, so no such direction is missed.
        """
        tilts = np.diag(np.count_nonzero(error) * error)[error > 0]
        return float(np.mean([max(length(self._move(x)), length(self._move(-x))) for x in tilts]))

    def _move(self, tilt: Any = 0.0, relaxation: Any = 0.0, weaker: float = 1.0) -> Array:
        move = self._step(tilt, relaxation, weaker).move
        return np.full(len(self.hessian), np.inf) if move is None else move

    def _step(self, tilt: Any = 0.0, relaxation: Any = 0.0, weaker: float = 1.0) -> Step:
        self.model.tilt, self.model.relaxation = tilt, relaxation
        flat = self.proximal / weaker
        return self.model.newton_step(self.hessian, self.smooth, self.forces, 0 * flat, flat)
