"""The Siegel disc of complex matrices with norm below 1. Of size 1, it is the complex Poincaré disc.

A node is a matrix g = [[A, B], [C, D]] of U(n, n), and its point is B·D⁻¹. That is not linear in g, so
chords are taken between the matrices g·g*, which form a copy of the disc among the positive definite ones.
The generator [[0, X], [X*, 0]] moves the point with the velocity A⁻*·X·D⁻¹, whose norm is that of X.
"""

from typing import Any

import numpy as np
from geomstats.geometry.complex_poincare_disk import ComplexPoincareDiskMetric
from geomstats.geometry.siegel import SiegelMetric

from manicurves.arrays import Array, flatten, symmetric
from manicurves.geometry.spaces.shared.congruence import (
    ComplexCongruence,
    complex_form,
    real_form,
    symmetric_basis,
)
from manicurves.numerics.matrix_functions import adjoint, inverse, spectral
from manicurves.points import as_complex, as_pairs


def _inverse_root(values: Array) -> Array:
    return np.where(values > 0, values, np.nan) ** -0.5


class SiegelDisc(ComplexCongruence):
    """The points have the complex `shape` (n, n) or (1,), and may be confined to symmetric matrices."""

    def __init__(self, shape: tuple[int, ...], is_symmetric: bool, weight: float) -> None:
        self._n = n = shape[0]
        self._is_symmetric = is_symmetric
        self._weight = weight
        units = symmetric_basis(n) if is_symmetric else np.eye(n * n).reshape(-1, n, n)
        self._units = np.concatenate([units, 1j * units]) / np.sqrt(weight)
        zeros = np.zeros_like(self._units)
        super().__init__(np.block([[zeros, self._units], [adjoint(self._units), zeros]]))
        self.shape = (*shape, 2)
        signature = np.tile(np.repeat([1.0, -1.0], n), 2)
        self._signs = np.outer(signature, signature)

    def _read(self, stack: Array) -> Array:
        matrices = as_complex(stack).reshape(-1, self._n, self._n)
        return symmetric(matrices) if self._is_symmetric else matrices

    def _write(self, matrices: Array) -> Array:
        return as_pairs(symmetric(matrices) if self._is_symmetric else matrices).reshape(-1, *self.shape)

    def _blocks(self, nodes: Array) -> tuple[Array, Array, Array]:
        """Return the blocks A, B and D."""
        n = self._n
        matrices = self.matrices(nodes)
        return matrices[:, :n, :n], matrices[:, :n, n:], matrices[:, n:, n:]

    def _at_the_centre(self, vectors: Array) -> Array:
        return self._weight * (flatten(vectors) @ adjoint(flatten(self._units))).real

    def invert(self, elements: Array) -> Array:
        return elements.mT * self._signs

    def lift(self, points: Array) -> Array:
        z = self._read(points)
        a = spectral(_inverse_root, np.eye(self._n) - z @ adjoint(z))
        d = spectral(_inverse_root, np.eye(self._n) - adjoint(z) @ z)
        return real_form(np.block([[a, z @ d], [adjoint(z) @ a, d]]))

    def decode(self, nodes: Array) -> Array:
        _, b, d = self._blocks(nodes)
        return self._write(b @ inverse(d))

    def coordinates(self, nodes: Array, vectors: Array) -> Array:
        a, _, d = self._blocks(nodes)
        return self._at_the_centre(adjoint(a) @ self._read(vectors) @ d)

    def vectors(self, nodes: Array, coordinates: Array) -> Array:
        a, _, d = self._blocks(nodes)
        return self._write(inverse(adjoint(a)) @ np.tensordot(coordinates, self._units, 1) @ inverse(d))

    def log(self, nodes: Array, targets: Array) -> Array:
        # For X = U·s·V*, the corner of g·g* is U·sinh(2s)·V*.
        seen = complex_form(self.relative(nodes, targets))
        corner = seen[:, : self._n] @ adjoint(seen[:, self._n :])
        left, values, right = np.linalg.svd(np.nan_to_num(corner))
        return self._at_the_centre(0 * corner + (left * np.arcsinh(values)[:, None] / 2) @ right)


def _siegel(space: Any, metric: Any, weight: float) -> SiegelDisc:
    return SiegelDisc(tuple(space.shape), bool(getattr(space, "symmetric", False)), weight)


SERVES = {SiegelMetric: _siegel, ComplexPoincareDiskMetric: _siegel}
