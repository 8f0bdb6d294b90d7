"""SO(3) with an invariant metric, computed on unit quaternions (scalar first)."""

import numpy as np

from manicurves.arrays import Array, apply, dot, flatten, norm
from manicurves.geometry.spaces.quadrics import lap, polar, round_hessians
from manicurves.geometry.spaces.shared.orbit import Orbit

# HAT[a] @ v is the cross product of the a-th axis with v.
HAT = -np.cross(np.eye(3)[:, None], np.eye(3)[None])

# _LEFT[k] @ q multiplies q from the left by the k-th of 1, i, j, k.
_LEFT = np.zeros((4, 4, 4))
_LEFT[0] = np.eye(4)
_LEFT[1:, 1:, 0], _LEFT[1:, 0, 1:], _LEFT[1:, 1:, 1:] = np.eye(3), -np.eye(3), HAT

# A rotation matrix is this quadratic form of its quaternion: (4, 4, 3, 3).
_FORM = np.zeros((4, 4, 3, 3))
_FORM[0, 0] = np.eye(3)
_FORM[0, 1:] = _FORM[1:, 0] = HAT
_outer = np.einsum("ai,bj->abij", np.eye(3), np.eye(3))
_FORM[1:, 1:] = _outer + _outer.mT - np.einsum("ab,ij->abij", np.eye(3), np.eye(3))


class Rotations(Orbit):
    """A body rate ω has squared norm Σ inertiaₐ ωₐ². With `left` false, a rate in the world does."""

    turns = 1

    def __init__(self, inertia: Array, left: bool = True) -> None:
        self._roots = np.sqrt(inertia)
        super().__init__(np.eye(4)[0], _LEFT[1:] / (2 * self._roots[:, None, None]))
        self.shape, self.node_size, self._left = (3, 3), 4, left

    def _sided(self, matrices: Array) -> Array:
        """Inversion is an isometry between the left- and the right-invariant metric."""
        return matrices if self._left else matrices.mT

    def elements(self, nodes: Array) -> Array:
        return (nodes.reshape(-1, 4) @ flatten(_LEFT)).reshape(*nodes.shape, 4)

    def lift(self, points: Array) -> Array:
        return self.elements(self.encode(points))

    def encode(self, points: Array) -> Array:
        # For a rotation this is 4qqᵀ. Its leading eigenvector belongs to the nearest rotation,
        # and each product with it gains as many digits as the input has.
        outer = (flatten(self._sided(points)) @ _FORM.reshape(16, 9).T).reshape(-1, 4, 4) + np.eye(4)
        quaternions = outer[np.arange(len(outer)), np.einsum("nii->ni", outer).argmax(axis=1)]
        quaternions = apply(outer, apply(outer, quaternions))
        return quaternions / norm(quaternions)[:, None]

    def _matrices(self, nodes: Array) -> Array:
        products = flatten(np.einsum("ni,nj->nij", nodes, nodes))
        return (products @ _FORM.reshape(16, 9)).reshape(-1, 3, 3)

    def decode(self, nodes: Array) -> Array:
        return self._sided(self._matrices(nodes))

    def coordinates(self, nodes: Array, vectors: Array) -> Array:
        spins = self._matrices(nodes).mT @ self._sided(vectors)
        return flatten(spins) @ flatten(HAT).T * (self._roots / 2)

    def vectors(self, nodes: Array, coordinates: Array) -> Array:
        spins = (coordinates / self._roots @ flatten(HAT)).reshape(-1, 3, 3)
        return self._sided(self._matrices(nodes) @ spins)

    def slide(self, nodes: Array, steps: Array) -> Array:
        halves = steps / (2 * self._roots)
        angles = norm(halves)[:, None]
        change = np.hstack([-2 * np.sin(angles / 2) ** 2, np.sinc(angles / np.pi) * halves])
        return nodes + apply(self.elements(nodes), change)

    def log(self, nodes: Array, targets: Array) -> Array:
        seen = apply(self.elements(nodes).mT, targets)
        sines, axes = polar(np.where(seen[:, :1] < 0, -seen[:, 1:], seen[:, 1:]))
        return 2 * np.arctan2(sines, np.abs(seen[:, 0]))[:, None] * axes * self._roots

    def align(self, nodes: Array) -> Array:
        flips = np.where(dot(nodes[1:], nodes[:-1]) < 0, -1.0, 1.0)
        return nodes * np.cumprod(np.r_[1.0, flips])[:, None]

    def distance_hessians(self, nodes: Array, logs: Array) -> Array:
        return round_hessians(logs, 2 * self._roots[0])

    def laps(self, node: Array, log: Array, heading: Array) -> Array:
        return lap(log / self._roots, heading / self._roots, 2 * np.pi) * self._roots

    def least_length(self, node: Array, log: Array) -> float:
        return float(np.linalg.norm(log / self._roots) * self._roots.min())
