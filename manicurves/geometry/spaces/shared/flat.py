"""Affine spaces with a constant metric."""

from functools import cached_property

import numpy as np

from manicurves.arrays import Array, flatten, from_first
from manicurves.geometry.base import Curvature, Geometry, PairLogs, largest_entries


class Differences(PairLogs):
    """In flat space, the log is the difference of the nodes."""

    def __init__(self, bases: Array, targets: Array) -> None:
        self._bases = bases
        self._targets = targets
        self.separations = np.zeros(len(bases))

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        return self._targets[:, None] - self._bases[:, :, None]

    def sums(self, stencil: Array) -> Array:
        return stencil @ from_first(self._targets)

    def gradient(self, stencil: Array, covectors: Array) -> Array:
        return stencil.mT @ covectors

    def jacobians(self) -> tuple[Array, Array]:
        identity = np.eye(self.values.shape[-1])
        shape = (*self.values.shape, len(identity))
        return np.broadcast_to(-identity, shape), np.broadcast_to(identity, shape)

    def transport_derivatives(self, order: int) -> Array:
        *pairs, dim = self.values.shape
        return np.zeros((*pairs, dim * dim, *[2 * dim] * order))

    def curvature(self, covectors: Array) -> Curvature:
        zero = np.broadcast_to(0.0, (*covectors.shape, covectors.shape[-1]))
        return Curvature(zero[:, 0], zero, zero[:, 0])


class Flat(Geometry):
    """The points are `origin` plus combinations of `basis` (d, ...), and nodes are orthonormal coordinates.

    `gram` holds the inner products of the basis.
    """

    flat = True
    has_cut_locus = False

    def __init__(self, basis: Array, gram: Array, origin: Array | float = 0.0) -> None:
        self.shape = basis.shape[1:]
        self.dim = self.node_size = len(basis)
        self._origin = origin
        rows = flatten(basis)
        root = np.linalg.cholesky(gram)
        self._frame = np.linalg.inv(root) @ rows
        self._dual = np.linalg.solve(rows @ rows.T, rows).T @ root
        self._fills_the_array = self.dim == rows.shape[1]
        if self._fills_the_array:
            self.own_basis = self._frame.T

    def encode(self, points: Array) -> Array:
        return flatten(points - self._origin) @ self._dual

    def decode(self, nodes: Array) -> Array:
        return self._origin + self.vectors(nodes, nodes)

    def coordinates(self, nodes: Array, vectors: Array) -> Array:
        return flatten(vectors) @ self._dual

    def vectors(self, nodes: Array, coordinates: Array) -> Array:
        return (coordinates @ self._frame).reshape(-1, *self.shape)

    def project(self, points: Array) -> Array:
        return points if self._fills_the_array else super().project(points)

    def tangent(self, points: Array, vectors: Array) -> Array:
        return vectors if self._fills_the_array else super().tangent(points, vectors)

    def slide(self, nodes: Array, steps: Array) -> Array:
        return nodes + steps

    def log(self, nodes: Array, targets: Array) -> Array:
        return targets - nodes

    def pair_logs(self, bases: Array, targets: Array) -> PairLogs:
        return Differences(bases, targets)

    def scales(self, nodes: Array) -> Array:
        return np.full(nodes.shape, np.abs(nodes).max(initial=0.0) or 1.0)

    def sizes(self, user_points: Array) -> Array:
        return np.full((), np.inf) if self._fills_the_array else largest_entries(user_points)

    def distance_hessians(self, nodes: Array, logs: Array) -> Array:
        return self.coframe(nodes)
