"""SE(n) with its canonical metric, which is the product of rotations and translations."""

from typing import Any

import numpy as np
from geomstats.geometry.special_euclidean import SpecialEuclideanMatricesCanonicalLeftMetric

from manicurves.geometry.product import Layout, Product
from manicurves.geometry.spaces.rotations import rotations
from manicurves.geometry.spaces.shared.flat import Flat


def _poses(space: Any, metric: Any, weight: float) -> Product:
    """Points are homogeneous matrices. The Frobenius norm counts each rate of rotation twice."""
    n = space.n
    entries = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)
    corner = np.diag(np.r_[np.zeros(n), 1.0])
    factors = [rotations(n, 2 * weight), Flat(np.eye(n), weight * np.eye(n))]
    return Product(factors, Layout([entries[:n, :n], entries[:n, n]], corner))


SERVES = {SpecialEuclideanMatricesCanonicalLeftMetric: _poses}
