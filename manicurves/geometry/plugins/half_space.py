"""Closed forms for the metric (dx² + last · dy²)/y². geomstats' own go through the ball, and lose digits.

`last` is 1 for the Poincaré half-space, and 2 for normal distributions.
"""

from dataclasses import dataclass

import numpy as np

from manicurves.arrays import Array, dot, norm
from manicurves.numerics.matrix_functions import sinhc


@dataclass(frozen=True)
class HalfSpace:
    """The maps take stacks, in geomstats' argument order."""

    last: float

    def metric(self, points: Array) -> Array:
        return np.diag([*[1.0] * (points.shape[1] - 1), self.last]) / points[:, -1:, None] ** 2

    def _units(self, points: Array) -> Array:
        """Return the units in which each point is at height 1 of the standard half-space."""
        return points[:, -1:] * [*[np.sqrt(self.last)] * (points.shape[1] - 1), 1.0]

    def exp(self, vectors: Array, points: Array) -> Array:
        scaled = vectors / self._units(points)
        across = scaled[:, :-1]
        up = scaled[:, -1]
        length = norm(scaled)
        # This is length − up, in a form that does not cancel for steps that go nearly straight up.
        shortfall = np.divide(dot(across, across), length + up, out=length - up, where=up > 0)
        height = 1 / (np.exp(-length) + shortfall * sinhc(length))
        moved = points + self._units(points) * scaled * (height * sinhc(length))[:, None]
        moved[:, -1] = points[:, -1] * height
        return moved

    def log(self, targets: Array, points: Array) -> Array:
        chords = (targets - points) / self._units(points)
        height = targets[:, -1] / points[:, -1]
        squares = dot(chords, chords)
        chords[:, -1] += squares / 2
        distance = 2 * np.arcsinh(np.sqrt(squares / (4 * height)))
        return self._units(points) * chords / (height * sinhc(distance))[:, None]
