"""Hyperbolic space, as the upper sheet of a hyperboloid."""

import numpy as np
from geomstats.geometry.hyperboloid import HyperboloidMetric

from manicurves.arrays import Array, norm
from manicurves.geometry.spaces.shared.orbit import Orbit
from manicurves.geometry.spaces.shared.round import polar, pole_generators


class Hyperboloid(Orbit):
    """The time-like coordinate comes first, and `weight` multiplies the metric of curvature −1."""

    def __init__(self, dim: int, weight: float) -> None:
        super().__init__(np.eye(dim + 1)[0], pole_generators(dim, 1.0, weight))
        self._radius = float(np.sqrt(weight))
        self._signature = np.r_[-1.0, np.ones(dim)]

    def invert(self, elements: Array) -> Array:
        return elements.mT * np.outer(self._signature, self._signature)

    def lift(self, points: Array) -> Array:
        # Keeping the spatial part is well-conditioned far out, where rescaling is not.
        spatial = points[:, 1:]
        mirrors = np.column_stack([1 + np.sqrt(1 + norm(spatial) ** 2), spatial])
        return np.diag(self._signature) + mirrors[:, :, None] * (mirrors / mirrors[:, :1])[:, None]

    def log(self, nodes: Array, targets: Array) -> Array:
        lengths, directions = polar(self.relative(nodes, targets)[:, 1:, 0])
        return self._radius * np.arcsinh(lengths)[:, None] * directions

    def sizes(self, user_points: Array) -> Array:
        return np.maximum(1.0, np.abs(user_points[:, :1]))


SERVES = {HyperboloidMetric: lambda space, metric, weight: Hyperboloid(space.dim, weight)}
