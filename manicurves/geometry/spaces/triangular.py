"""Lower triangular matrices with a positive diagonal, which are the Cholesky factors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geomstats.geometry.positive_lower_triangular_matrices import (
    CholeskyMetric,
    InvariantPositiveLowerTriangularMatricesMetric,
)

from manicurves.arrays import Array, flatten
from manicurves.errors import InputError
from manicurves.geometry.base import largest_entries
from manicurves.geometry.pullback import Diffeomorphism, Pullback
from manicurves.geometry.spaces.shared.flat import Flat
from manicurves.geometry.spaces.shared.orbit import Orbit
from manicurves.numerics.matrix_functions import inverse, kron, plane_generators


def _on_the_diagonal(function: Callable[[Array], Array], matrices: Array) -> Array:
    """Apply a function to the diagonal, keep what is below it, and clear what is above."""
    result = np.tril(matrices)
    np.einsum("nii->ni", result)[:] = function(np.einsum("nii->ni", matrices))
    return result


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)


def _log_diagonal(matrices: Array) -> Array:
    return _on_the_diagonal(lambda values: np.log(_positive(values)), matrices)


def _log_tangent(points: Array, vectors: Array) -> Array:
    return _on_the_diagonal(lambda rates: rates / np.einsum("nii->ni", points), vectors)


def _exp_tangent(points: Array, vectors: Array) -> Array:
    return _on_the_diagonal(lambda rates: rates * np.exp(np.einsum("nii->ni", points)), vectors)


_exp_diagonal = partial(_on_the_diagonal, np.exp)


def _entries(n: int) -> Array:
    return plane_generators(n, *np.tril_indices(n), sign=0.0)


def _log_cholesky(space: Any, metric: Any, weight: float) -> Pullback:
    """Taking the logarithm of the diagonal makes this metric the sum of squares."""
    mapping = Diffeomorphism(tuple(space.shape), _log_diagonal, _exp_diagonal, _log_tangent, _exp_tangent)
    return Pullback(Flat(_entries(space.n), weight * np.eye(space.dim)), mapping)


class TriangularGroup(Orbit):
    """The matrices form a group, with a left-invariant metric whose geodesics have no closed form."""

    def represent(self, elements: Array) -> Array:
        return kron(elements, np.eye(elements.shape[-1]))

    def invert(self, elements: Array) -> Array:
        return inverse(elements)

    def lift(self, points: Array) -> Array:
        return _on_the_diagonal(_positive, points)

    def exp(self, nodes: Array, coordinates: Array) -> Array:
        return flatten(self.elements(nodes) @ _exp_diagonal(np.tensordot(coordinates, self.generators, 1)))

    def log(self, nodes: Array, targets: Array) -> Array:
        return self.algebra_coordinates(_log_diagonal(self.relative(nodes, targets)))

    def sizes(self, user_points: Array) -> Array:
        return largest_entries(user_points)


def _left_invariant(space: Any, metric: Any, weight: float) -> TriangularGroup:
    if not metric.left:
        raise InputError("space: an invariant metric on triangular matrices is supported with left=True")
    entries = _entries(space.n)
    gram = np.array([metric.inner_product_at_identity(entry, entries) for entry in entries])
    if not np.allclose(gram, gram.T) or np.linalg.eigvalsh(gram)[0] <= 0:
        raise InputError("space: metric_mat_at_identity must be symmetric and positive definite")
    orthonormal = np.tensordot(np.linalg.inv(np.linalg.cholesky(weight * gram)), entries, 1)
    return TriangularGroup(np.eye(space.n), orthonormal)


SERVES = {CholeskyMetric: _log_cholesky, InvariantPositiveLowerTriangularMatricesMetric: _left_invariant}
