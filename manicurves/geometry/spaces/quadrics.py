"""Spheres and hyperboloids. `weight` multiplies the standard metric."""

import numpy as np
import scipy.linalg

from manicurves.arrays import Array, flatten, norm
from manicurves.geometry.base import PairLogs
from manicurves.geometry.spaces.shared.chords import Arcs, Chords, Reading
from manicurves.geometry.spaces.shared.orbit import Orbit
from manicurves.numerics.matrix_functions import plane_generators


def _generators(dim: int, sign: float, weight: float) -> Array:
    return plane_generators(dim + 1, np.arange(1, dim + 1), np.zeros(dim, int), sign) / np.sqrt(weight)


def polar(vectors: Array) -> tuple[Array, Array]:
    """Lengths and directions. A zero vector points along the first axis."""
    lengths = norm(vectors)
    directions = vectors / np.where(lengths > 0, lengths, 1.0)[:, None]
    directions[lengths == 0, 0] = 1.0
    return lengths, directions


def round_hessians(logs: Array, radius: float) -> Array:
    """Hessians of half the squared distance on a sphere: 1 along the log, θ cot θ across."""
    lengths, directions = polar(logs)
    angles = np.minimum(lengths / radius, 3.14)
    across = (np.cos(angles) / np.sinc(angles / np.pi))[:, None, None]
    return across * np.eye(logs.shape[1]) + (1 - across) * directions[:, :, None] * directions[:, None]


def lap(log: Array, heading: Array, circumference: float) -> Array:
    """One more turn of the closed geodesic along `log`, or along `heading` where `log` is zero."""
    along = log if np.linalg.norm(log) > 1e-9 * circumference else heading
    return circumference * polar(along[None])[1]


class Sphere(Orbit):
    turns = 1

    def __init__(self, dim: int, weight: float) -> None:
        super().__init__(np.eye(dim + 1)[0], _generators(dim, -1.0, weight))
        self._radius = float(np.sqrt(weight))
        self.reading = Reading.of(np.vstack([self.origin, self.cobasis]), self.actions)

    def pair_logs(self, bases: Array, targets: Array) -> PairLogs:
        return Arcs(Chords(self, self.reading, bases, targets))

    def lift(self, points: Array) -> Array:
        units = points / norm(points)[:, None]
        # A Householder reflection, from whichever pole is farther, turned into a rotation.
        signs = np.where(units[:, :1] < 0, -1.0, 1.0)
        mirrors = units + signs * self.origin
        frames = np.eye(self.order) - mirrors[:, :, None] * (mirrors / np.abs(mirrors[:, :1]))[:, None]
        frames[:, :, 0] = units
        frames[:, :, 1] *= signs
        return frames

    def log(self, nodes: Array, targets: Array) -> Array:
        seen = self.relative(nodes, targets)[:, :, 0]
        sines, directions = polar(seen[:, 1:])
        return self._radius * np.arctan2(sines, seen[:, 0])[:, None] * directions

    def distance_hessians(self, nodes: Array, logs: Array) -> Array:
        return round_hessians(logs, self._radius)

    def laps(self, node: Array, log: Array, heading: Array) -> Array:
        circumference = 2 * np.pi * self._radius
        return np.array([[circumference]]) if self.dim == 1 else lap(log, heading, circumference)


class LinearSphere(Sphere):
    """A sphere whose points are unit combinations of orthogonal arrays of equal size."""

    def __init__(self, axes: Array, weight: float) -> None:
        super().__init__(len(axes) - 1, weight)
        self.shape = axes.shape[1:]
        self._axes = flatten(axes)
        self._dual = np.linalg.pinv(self._axes)

    def encode(self, points: Array) -> Array:
        return super().encode(flatten(points) @ self._dual)

    def decode(self, nodes: Array) -> Array:
        return (self.elements(nodes)[:, :, 0] @ self._axes).reshape(-1, *self.shape)

    def coordinates(self, nodes: Array, vectors: Array) -> Array:
        return super().coordinates(nodes, flatten(vectors) @ self._dual)

    def vectors(self, nodes: Array, coordinates: Array) -> Array:
        moved = np.einsum("nij,nj->ni", self.elements(nodes), coordinates @ self.basis.T)
        return (moved @ self._axes).reshape(-1, *self.shape)


def planar_rotations(weight: float) -> Sphere:
    return LinearSphere(np.array([np.eye(2), [[0.0, -1.0], [1.0, 0.0]]]), weight)


def pre_shapes(landmarks: int, ambient_dim: int, weight: float) -> Sphere:
    """Centred configurations of unit size."""
    centred = np.kron(scipy.linalg.helmert(landmarks), np.eye(ambient_dim))
    return LinearSphere(centred.reshape(-1, landmarks, ambient_dim), weight)


class Hyperboloid(Orbit):
    def __init__(self, dim: int, weight: float) -> None:
        super().__init__(np.eye(dim + 1)[0], _generators(dim, 1.0, weight))
        self._radius = float(np.sqrt(weight))
        self._signature = np.r_[-1.0, np.ones(dim)]

    def invert(self, elements: Array) -> Array:
        return elements.mT * np.outer(self._signature, self._signature)

    def lift(self, points: Array) -> Array:
        # Keeping the spatial part is well-conditioned far out, where rescaling is not.
        spatial = points[:, 1:]
        mirrors = np.column_stack([1 + np.sqrt(1 + norm(spatial) ** 2), spatial])
        return np.diag(self._signature) + mirrors[:, :, None] * (mirrors / mirrors[:, :1])[:, None]

    def log(self, nodes: Array, targets: Array) -> Array:
        lengths, directions = polar(self.relative(nodes, targets)[:, 1:, 0])
        return self._radius * np.arcsinh(lengths)[:, None] * directions

    def sizes(self, points: Array) -> Array:
        return np.maximum(1.0, np.abs(points[:, :1]))
