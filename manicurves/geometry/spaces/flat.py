"""Vector spaces with a constant metric."""

import numpy as np

from manicurves.arrays import Array, flatten
from manicurves.geometry.base import Curvature, Geometry, PairLogs


class Differences(PairLogs):
    def __init__(self, bases: Array, targets: Array) -> None:
        self.values = targets[:, None] - bases[:, :, None]
        self.separations = np.zeros(len(bases))

    def jacobians(self) -> tuple[Array, Array]:
        identity = np.eye(self.values.shape[-1])
        shape = (*self.values.shape, len(identity))
        return np.broadcast_to(-identity, shape), np.broadcast_to(identity, shape)

    def curvature(self, covectors: Array) -> Curvature:
        zero = np.broadcast_to(0.0, (*covectors.shape, covectors.shape[-1]))
        return Curvature(zero[:, 0], zero, zero[:, 0])


class Flat(Geometry):
    """Nodes are orthonormal coordinates."""

    flat = True

    def __init__(self, shape: tuple[int, ...], metric: Array) -> None:
        self.shape = shape
        self.dim = self.node_size = len(metric)
        self._root = np.linalg.cholesky(metric)
        self._inverse_root = np.linalg.inv(self._root)
        self.own_basis = self._inverse_root.T

    def encode(self, points: Array) -> Array:
        return flatten(points) @ self._root

    def decode(self, nodes: Array) -> Array:
        return (nodes @ self._inverse_root).reshape(-1, *self.shape)

    def coordinates(self, nodes: Array, vectors: Array) -> Array:
        return self.encode(vectors)

    def vectors(self, nodes: Array, coordinates: Array) -> Array:
        return self.decode(coordinates)

    def slide(self, nodes: Array, steps: Array) -> Array:
        return nodes + steps

    def log(self, nodes: Array, targets: Array) -> Array:
        return targets - nodes

    def pair_logs(self, bases: Array, targets: Array) -> PairLogs:
        return Differences(bases, targets)

    def scales(self, nodes: Array) -> Array:
        return np.full(nodes.shape, np.abs(nodes).max(initial=0.0) or 1.0)

    def sizes(self, points: Array) -> Array:
        return np.full((), np.inf)

    def distance_hessians(self, nodes: Array, logs: Array) -> Array:
        return self.coframe(nodes)
