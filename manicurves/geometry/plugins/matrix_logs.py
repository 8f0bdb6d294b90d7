"""Replacements for two of geomstats' diffeomorphisms, with the same methods.

Its differential of the matrix logarithm loses digits at close eigenvalues, and takes any two below 1e-12
to be equal. Its inverse of the off-log map takes one matrix at a time, and gives up on strong correlations.
"""

from typing import Any

import numpy as np
from geomstats.geometry.full_rank_correlation_matrices import OffLogDiffeo
from geomstats.geometry.spd_matrices import SymMatrixLog

from manicurves.arrays import EPSILON, Array
from manicurves.geometry.plugins.probing import is_stock
from manicurves.numerics.matrix_functions import adjoint, hermitian, sinhc, spectral

# The diagonal of a correlation matrix is 1 to this accuracy, which is the round-off of computing it.
_UNIT_DIAGONAL = 100 * EPSILON
# The iteration for that diagonal gains a digit in some tens of steps, even for correlations near 1.
_MOST_STEPS = 2000


class MatrixLog:
    """This is the logarithm of symmetric or Hermitian positive definite matrices."""

    def __call__(self, point: Array) -> Array:
        return hermitian(spectral(np.log, point))

    def inverse(self, image: Array) -> Array:
        return hermitian(spectral(np.exp, image))

    def tangent(self, vector: Array, base_point: Array, image_point: Array) -> Array:
        return _exp_differential(image_point, vector, -1)

    def inverse_tangent(self, vector: Array, image_point: Array, base_point: Array) -> Array:
        return _exp_differential(image_point, vector, 1)


def _exp_differential(logs: Array, vectors: Array, power: int) -> Array:
    """In the eigenbasis, it scales each entry by a divided difference of exp. `power` −1 inverts it."""
    values, axes = np.linalg.eigh(logs)
    rows = values[..., :, None] / 2
    columns = values[..., None, :] / 2
    slopes = np.exp(rows + columns) * sinhc(rows - columns)
    return hermitian(axes @ (slopes**power * (adjoint(axes) @ vectors @ axes)) @ adjoint(axes))


def _completing_diagonal(hollow: Array) -> Array:
    """Find the diagonal D for which exp(D + hollow) is a correlation matrix, by a fixed-point iteration."""
    identity = np.eye(hollow.shape[-1])
    diagonal = np.zeros(hollow.shape[:-1])
    for _ in range(_MOST_STEPS):
        excess = np.log(np.einsum("...ii->...i", spectral(np.exp, hollow + diagonal[..., None] * identity)))
        diagonal -= excess
        if not (np.abs(excess) > _UNIT_DIAGONAL * max(1.0, np.abs(hollow).max())).any():
            return diagonal[..., None] * identity
    raise ArithmeticError("the off-log map's inverse did not converge")


def more_accurate(diffeo: Any) -> Any:
    """Return the replacement for a diffeomorphism, or itself if it needs none."""
    if isinstance(diffeo, SymMatrixLog) and is_stock(diffeo):
        return MatrixLog()
    if isinstance(diffeo, OffLogDiffeo) and is_stock(diffeo):
        diffeo = OffLogDiffeo()
        diffeo.unique_diag_mat = _completing_diagonal
    return diffeo
