"""Grassmannians, whose points are the projectors of one rank."""

import numpy as np
from geomstats.geometry.grassmannian import GrassmannianCanonicalMetric

from manicurves.arrays import Array, flatten, symmetric
from manicurves.geometry.spaces.shared.congruence import Congruence
from manicurves.numerics.matrix_functions import plane_generators


class Grassmann(Congruence):
    """The projectors of rank p have `weight` times the Frobenius metric."""

    def __init__(self, n: int, p: int, weight: float) -> None:
        self._rank = p
        rows, columns = np.indices((n - p, p)).reshape(2, -1)
        generators = plane_generators(n, rows + p, columns) / np.sqrt(2 * weight)
        super().__init__(np.diag(1.0 * (np.arange(n) < p)), generators)

    def lift(self, points: Array) -> Array:
        return np.linalg.eigh(-symmetric(points)).eigenvectors

    def log(self, nodes: Array, targets: Array) -> Array:
        p = self._rank
        seen = self.relative(nodes, targets)
        # Principal vectors: their parts outside the node's plane are orthogonal, of length sin θ.
        left, cosines, right = np.linalg.svd(seen[:, :p, :p])
        outside = seen[:, p:, :p] @ right.mT
        angles = np.arctan2(np.linalg.norm(outside, axis=1), cosines)
        block = (outside / np.sinc(angles / np.pi)[:, None]) @ left.mT
        return flatten(block) / np.abs(self.generators).max()


SERVES = {GrassmannianCanonicalMetric: lambda space, metric, weight: Grassmann(space.n, space.p, weight)}
