"""Closed forms for the metric (dx² + last · dy²)/y², which geomstats loses digits of in the ball.

`last` is 1 for the Poincaré half-space, and 2 for normal distributions.
"""

from dataclasses import dataclass

import numpy as np

from manicurves.arrays import Array, dot, norm


def _sinhc(x: Array) -> Array:
    return np.where(x == 0, 1.0, np.sinh(x) / np.where(x == 0, 1.0, x))


@dataclass(frozen=True)
class HalfSpace:
    last: float

    def metric(self, points: Array) -> Array:
        return np.diag([*[1.0] * (points.shape[1] - 1), self.last]) / points[:, -1:, None] ** 2

    def _units(self, points: Array) -> Array:
        """In these, each point is at height 1 of the standard half-space."""
        return points[:, -1:] * [*[np.sqrt(self.last)] * (points.shape[1] - 1), 1.0]

    def exp(self, vectors: Array, points: Array) -> Array:
        scaled = vectors / self._units(points)
        across, up, length = scaled[:, :-1], scaled[:, -1], norm(scaled)
        shortfall = np.where(up > 0, dot(across, across) / (length + np.abs(up) + 1e-300), length - up)
        height = 1 / (np.exp(-length) + shortfall * _sinhc(length))
        moved = points + self._units(points) * scaled * (height * _sinhc(length))[:, None]
        moved[:, -1] = points[:, -1] * height
        return moved

    def log(self, targets: Array, points: Array) -> Array:
        chords, height = (targets - points) / self._units(points), targets[:, -1] / points[:, -1]
        squares = dot(chords, chords)
        chords[:, -1] += squares / 2
        distance = 2 * np.arcsinh(np.sqrt(squares / (4 * height)))
        return self._units(points) * chords / (height * _sinhc(distance))[:, None]
