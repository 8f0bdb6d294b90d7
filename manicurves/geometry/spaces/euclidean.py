"""Spaces of vectors and matrices with a constant metric, and their open subsets.

On an open subset the curve is found in the whole space, and the audit refuses it if it strays outside.
"""

from typing import Any

import numpy as np
from geomstats.geometry import euclidean, hpd_matrices, matrices, spd_matrices, symmetric_matrices
from geomstats.geometry.base import MatrixVectorSpace
from geomstats.geometry.complex_matrices import ComplexMatrices, ComplexMatricesMetric
from geomstats.geometry.full_rank_matrices import FullRankMatrices
from geomstats.geometry.general_linear import GeneralLinear
from geomstats.geometry.hermitian import Hermitian, HermitianMetric
from geomstats.geometry.hermitian_matrices import HermitianMatrices
from geomstats.geometry.lower_triangular_matrices import StrictlyLowerTriangularMatrices
from geomstats.geometry.minkowski import MinkowskiMetric
from geomstats.geometry.positive_lower_triangular_matrices import PLTUnitDiagMatrices

from manicurves.arrays import Array, flatten
from manicurves.errors import InputError
from manicurves.geometry.spaces.shared.congruence import hermitian_basis
from manicurves.geometry.spaces.shared.flat import Flat
from manicurves.points import as_pairs

_OPEN_SUBSETS = (spd_matrices.SPDMatrices, hpd_matrices.HPDMatrices, GeneralLinear, FullRankMatrices)


def _basis(space: Any) -> Array | None:
    """Return real arrays that span the space's directions, or None if it is not known to be affine."""
    if isinstance(space, _OPEN_SUBSETS):
        return _basis(space.embedding_space)
    if isinstance(space, euclidean.Euclidean | matrices.Matrices):
        return _every_entry(tuple(space.shape))
    if isinstance(space, Hermitian | ComplexMatrices):
        return _every_entry((*space.shape, 2))
    if isinstance(space, HermitianMatrices):
        return as_pairs(hermitian_basis(space.n))
    if isinstance(space, PLTUnitDiagMatrices):
        return _basis(StrictlyLowerTriangularMatrices(space.n, equip=False))
    if isinstance(space, MatrixVectorSpace) and type(space).__module__.startswith("geomstats."):
        return np.array(space.basis, dtype=float)
    return None


def _every_entry(shape: tuple[int, ...]) -> Array:
    return np.eye(int(np.prod(shape))).reshape(-1, *shape)


def _flat(space: Any, basis: Array, gram: Array) -> Flat:
    if not np.allclose(gram, gram.T) or np.linalg.eigvalsh(gram)[0] <= 0:
        raise InputError("space: the metric matrix must be symmetric and positive definite")
    return Flat(basis, gram, np.eye(space.n) if isinstance(space, PLTUnitDiagMatrices) else 0.0)


def _sum_of_squares(space: Any, metric: Any, weight: float) -> Flat | None:
    basis = _basis(space)
    return None if basis is None else _flat(space, basis, weight * flatten(basis) @ flatten(basis).T)


def _given_matrix(space: Any, metric: Any, weight: float) -> Flat | None:
    if not isinstance(space, euclidean.Euclidean):
        return None
    return _flat(space, np.eye(space.dim), weight * np.asarray(metric.metric_matrix_, dtype=float))


def _quadratic_form(space: Any, metric: Any, weight: float) -> Flat | None:
    basis = _basis(space)
    if basis is None:
        return None
    gram = np.array([metric.inner_product(vector, basis) for vector in basis], dtype=float)
    return _flat(space, basis, weight * gram)


SERVES = {
    euclidean.CanonicalEuclideanMetric: _sum_of_squares,
    matrices.MatricesMetric: _sum_of_squares,
    spd_matrices.SPDEuclideanMetric: _sum_of_squares,
    HermitianMetric: _sum_of_squares,
    ComplexMatricesMetric: _sum_of_squares,
    hpd_matrices.HPDEuclideanMetric: _sum_of_squares,
    euclidean.EuclideanMetric: _given_matrix,
    MinkowskiMetric: _given_matrix,
    matrices.MatricesDiagMetric: _quadratic_form,
    symmetric_matrices.HollowMatricesPermutationInvariantMetric: _quadratic_form,
    symmetric_matrices.NullRowSumsPermutationInvariantMetric: _quadratic_form,
}
