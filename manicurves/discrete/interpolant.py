"""Piecewise polynomials through values at a mesh's nodes."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from manicurves.arrays import Array, in_chunks
from manicurves.discrete.mesh import Mesh, lobatto


@cache
def _to_legendre(degree: int, hermite: bool) -> Array:
    """From nodal values, followed by the two end slopes if `hermite`, to Legendre coefficients."""
    top = degree + 2 * hermite
    conditions = legendre.legvander(2 * lobatto(degree).nodes - 1, top)
    if hermite:
        conditions = np.vstack([conditions, legendre.legvander([-1, 1], top - 1) @ _derivative(top)])
    return np.linalg.inv(conditions)


@cache
def _derivative(degree: int) -> Array:
    return 2 * legendre.legder(np.eye(degree + 1))


def _basis(fractions: Array, count: int) -> Array:
    return legendre.legvander(2 * fractions - 1, count - 1)


@cache
def _sampling(degree: int, count: int) -> Array:
    return _basis(lobatto(degree).nodes[:-1], count)


class Interpolant:
    """Arrays of any `shape` as functions of time: a start (E, 1, D) plus Legendre series (E, n, D)."""

    def __init__(self, mesh: Mesh, starts: Array, coefficients: Array, shape: tuple[int, ...]) -> None:
        self._mesh, self._starts, self._coefficients, self._shape = mesh, starts, coefficients, shape

    @classmethod
    def through(cls, mesh: Mesh, values: Array, corrections: Array | None = None) -> "Interpolant":
        """`values` is (E, q, ...). `corrections`, (E, 2, ...), are added to the elements' end slopes."""
        flat = values.reshape(*values.shape[:2], -1)
        # Differences from the start keep their digits on short elements.
        changes = flat - flat[:, :1]
        if corrections is not None:
            slopes = lobatto(mesh.degree).derivative[:: mesh.degree] @ changes
            slopes += mesh.widths[:, None, None] * corrections.reshape(slopes.shape)
            changes = np.concatenate([changes, slopes], axis=1)
        coefficients = _to_legendre(mesh.degree, corrections is not None) @ changes
        return cls(mesh, flat[:, :1].copy(), coefficients, values.shape[2:])

    def derivative(self) -> "Interpolant":
        slopes = _derivative(self._coefficients.shape[1] - 1) @ self._coefficients
        return Interpolant(
            self._mesh, 0 * self._starts, slopes / self._mesh.widths[:, None, None], self._shape
        )

    def __call__(self, times: Array) -> Array:
        def evaluate(part: Array) -> Array:
            elements, fractions = self._mesh.locate(part)
            basis = _basis(fractions, self._coefficients.shape[1])
            return self._starts[elements, 0] + np.einsum("tn,tnd->td", basis, self._coefficients[elements])

        return in_chunks(evaluate, self._coefficients[0].size, times).reshape(-1, *self._shape)

    def at_nodes(self, mesh: Mesh) -> Array:
        if mesh.breaks is not self._mesh.breaks and not np.array_equal(mesh.breaks, self._mesh.breaks):
            return self(mesh.times)
        inner = self._starts + _sampling(mesh.degree, self._coefficients.shape[1]) @ self._coefficients
        last = self._starts[-1] + self._coefficients[-1].sum(axis=0)
        return np.vstack([inner.reshape(-1, last.shape[1]), last]).reshape(-1, *self._shape)
