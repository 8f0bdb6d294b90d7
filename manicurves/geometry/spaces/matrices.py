"""Homogeneous spaces of matrices. `weight` multiplies geomstats' standard metric."""

import numpy as np

from manicurves.arrays import Array, flatten, symmetric
from manicurves.geometry.spaces.shared.orbit import Orbit
from manicurves.numerics.matrix_functions import (
    cholesky,
    expm1,
    inverse,
    nearest_frames,
    nearest_rotations,
    plane_generators,
    rotation_log,
    spectral,
)


def _kron(left: Array, right: Array) -> Array:
    product = left[..., :, None, :, None] * right[..., None, :, None, :]
    size = left.shape[-1] * right.shape[-1]
    return product.reshape(*product.shape[:-4], size, size)


class Stiefel(Orbit):
    """Orthonormal p-frames in n dimensions with the canonical metric; SO(n) for p = n.

    `weight` may have one entry per plane of rotation, in the order of `numpy.tril_indices`.
    """

    def __init__(self, n: int, p: int, weight: float | Array) -> None:
        self._p = p
        generators = plane_generators(n, *np.tril_indices(n, -1, p))
        super().__init__(np.eye(n, p), generators / np.sqrt(weight).reshape(-1, 1, 1))

    def represent(self, elements: Array) -> Array:
        return _kron(elements, np.eye(self._p))

    def lift(self, points: Array) -> Array:
        if self._p == self.order:
            return nearest_rotations(points)
        frames = nearest_frames(points)
        completed = np.linalg.qr(frames, mode="complete").Q
        completed[:, :, : self._p] = frames
        completed[:, :, -1] *= np.sign(np.linalg.det(completed))[:, None]
        return completed

    def log(self, nodes: Array, targets: Array) -> Array:
        p, seen = self._p, self.relative(nodes, targets)
        if p >= self.order - 1:
            return self.algebra_coordinates(rotation_log(seen))
        # Turn the completion of the target's frame until the rotation leaves it alone (Zimmermann).
        seen[:, :, p:] = seen[:, :, p:] @ nearest_rotations(seen[:, p:, p:].mT)
        for _ in range(500):
            logs = rotation_log(seen)
            if np.abs(logs[:, p:, p:]).max(initial=0.0) < 1e-14:
                break
            seen[:, :, p:] += seen[:, :, p:] @ expm1(-logs[:, p:, p:])
        return self.algebra_coordinates(logs)


class Congruence(Orbit):
    """Symmetric matrices, on which g acts as g·x·gᵀ."""

    def represent(self, elements: Array) -> Array:
        return _kron(elements, elements)

    def differential(self, generators: Array) -> Array:
        identity = np.eye(generators.shape[-1])
        return _kron(generators, identity) + _kron(identity, generators)


class Grassmann(Congruence):
    """Projectors of rank p."""

    def __init__(self, n: int, p: int, weight: float) -> None:
        rows, columns = np.indices((n - p, p)).reshape(2, -1)
        self._signs = np.where(np.arange(n) < p, 1.0, -1.0)
        generators = plane_generators(n, rows + p, columns) / np.sqrt(2 * weight)
        super().__init__(np.diag(self._signs + 1) / 2, generators)

    def lift(self, points: Array) -> Array:
        return np.linalg.eigh(-symmetric(points)).eigenvectors

    def log(self, nodes: Array, targets: Array) -> Array:
        p, seen = int((self._signs > 0).sum()), self.relative(nodes, targets)
        # Principal vectors: their parts outside the node's plane are orthogonal, of length sin θ.
        left, cosines, right = np.linalg.svd(seen[:, :p, :p])
        outside = seen[:, p:, :p] @ right.mT
        angles = np.arctan2(np.linalg.norm(outside, axis=1), cosines)
        block = (outside / np.sinc(angles / np.pi)[:, None]) @ left.mT
        return flatten(block) / np.abs(self.generators).max()


class PositiveDefinite(Congruence):
    """SPD(n) with the affine-invariant metric."""

    def __init__(self, n: int, weight: float) -> None:
        units = plane_generators(n, *np.tril_indices(n), sign=1.0)
        units /= np.linalg.norm(units, axis=(1, 2), keepdims=True)
        super().__init__(np.eye(n), units / (2 * np.sqrt(weight)))

    def invert(self, elements: Array) -> Array:
        return inverse(elements)

    def lift(self, points: Array) -> Array:
        return cholesky(symmetric(points))

    def log(self, nodes: Array, targets: Array) -> Array:
        seen = self.relative(nodes, targets)
        return flatten(spectral(np.log, seen @ seen.mT)) @ self.cobasis.T

    def sizes(self, points: Array) -> Array:
        return np.abs(points).max(axis=(1, 2), keepdims=True)
