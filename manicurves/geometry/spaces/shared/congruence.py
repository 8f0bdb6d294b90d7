"""Orbits of symmetric or Hermitian matrices, on which a group acts as g·x·g*."""

import numpy as np

from manicurves.arrays import Array, flatten
from manicurves.geometry.spaces.shared.orbit import Orbit
from manicurves.numerics.matrix_functions import kron, plane_generators


def symmetric_basis(n: int) -> Array:
    """Return an orthonormal basis of the symmetric matrices."""
    units = plane_generators(n, *np.tril_indices(n), sign=1.0)
    return units / np.linalg.norm(units, axis=(1, 2), keepdims=True)


def hermitian_basis(n: int) -> Array:
    """Return an orthonormal basis of the Hermitian matrices, over the reals."""
    skew = plane_generators(n, *np.tril_indices(n, -1)) / np.sqrt(2)
    return np.concatenate([symmetric_basis(n), 1j * skew])


def real_form(matrices: Array) -> Array:
    """Write A + iB as the real matrix [[A, −B], [B, A]], which multiplies in the same way."""
    return np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


def complex_form(elements: Array) -> Array:
    """Undo `real_form`."""
    n = elements.shape[-1] // 2
    return elements[..., :n, :n] + 1j * elements[..., n:, :n]


class Congruence(Orbit):
    """The points are real symmetric matrices."""

    def represent(self, elements: Array) -> Array:
        return kron(elements, elements)

    def differential(self, generators: Array) -> Array:
        identity = np.eye(generators.shape[-1])
        return kron(generators, identity) + kron(identity, generators)


class ComplexCongruence(Orbit):
    """This is the orbit of the identity under complex matrices, which nodes hold in their real form.

    For chords, a Hermitian matrix S + iA is packed into the real matrix S + A, which loses nothing.
    """

    def __init__(self, generators: Array) -> None:
        n = generators.shape[-1]
        self._transposed = np.arange(n * n).reshape(n, n).T.ravel()
        super().__init__(np.eye(n), real_form(generators))

    def _packed(self, action: Array) -> Array:
        """Turn a linear map of flattened Hermitian matrices into the same map of packed ones."""
        return action.real + action.imag[..., self._transposed]

    def represent(self, elements: Array) -> Array:
        matrices = complex_form(elements)
        return self._packed(kron(matrices, matrices.conj()))

    def differential(self, generators: Array) -> Array:
        matrices = complex_form(generators)
        identity = np.eye(matrices.shape[-1])
        return self._packed(kron(matrices, identity) + kron(identity, matrices.conj()))

    def matrices(self, nodes: Array) -> Array:
        """Return the nodes' group elements as complex matrices."""
        return complex_form(self.elements(nodes))

    def at_the_identity(self, vectors: Array) -> Array:
        """Return the coordinates of Hermitian matrices, as vectors at the identity."""
        return flatten(vectors.real + vectors.imag) @ self.cobasis.T
