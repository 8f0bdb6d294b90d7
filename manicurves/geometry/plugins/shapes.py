"""Kendall's shape spaces, through forward maps on pre-shapes (landmarks by coordinates)."""

import numpy as np

from manicurves.arrays import Array, dot, flatten, norm
from manicurves.geometry.plugins.forward import Forward, Maps
from manicurves.numerics.matrix_functions import expm1, nearest_rotations, rotation_log


def _inner_product(left: Array, right: Array, points: Array | None = None) -> Array:
    return dot(flatten(left), flatten(right))


def _centred(points: Array) -> Array:
    return points - points.mean(axis=1, keepdims=True)


def _projection(points: Array) -> Array:
    return _centred(points) / norm(flatten(_centred(points)))[:, None, None]


def _horizontal(vectors: Array, points: Array) -> Array:
    """Remove translation, scaling and rotation. The last solves a Sylvester equation."""
    vectors = _centred(vectors) - _inner_product(vectors, points)[:, None, None] * points
    moments, axes = np.linalg.eigh(np.nan_to_num(points.mT @ points))
    torques = axes.mT @ (points.mT @ vectors - vectors.mT @ points) @ axes
    sums = moments[:, :, None] + moments[:, None] + np.eye(moments.shape[1])
    return vectors - points @ (axes @ (torques / sums) @ axes.mT)


def _exp(vectors: Array, points: Array) -> Array:
    angles = norm(flatten(vectors))[:, None, None]
    return np.cos(angles) * points + np.sinc(angles / np.pi) * vectors


def _turns(points: Array, targets: Array) -> Array:
    """Return the rotations R that bring points · R nearest to the targets."""
    cross = np.nan_to_num(points.mT @ targets)
    if cross.shape[1] != 2:
        return nearest_rotations(cross)
    planar = cross + cross[:, ::-1, ::-1] * [[1, -1], [-1, 1]]  # far quicker than a decomposition
    return planar / norm(planar[:, 0])[:, None, None]


def _log(targets: Array, points: Array) -> Array:
    chords = targets @ _turns(targets, points) - points
    shortfalls = _inner_product(chords, points)[:, None, None]
    tangents = chords - shortfalls * points
    return tangents / np.sinc(np.arctan2(norm(flatten(tangents))[:, None, None], 1 + shortfalls) / np.pi)


class Shapes(Forward):
    """A shape is written as any of its pre-shapes, and a velocity as one that does not turn it."""

    def __init__(self, landmarks: int, ambient_dim: int, weight: float) -> None:
        generic = _projection(np.random.default_rng(0).standard_normal((1, landmarks, ambient_dim)))
        super().__init__(Maps(_exp, _log, _inner_product, _horizontal, _projection), generic[0], weight)

    def admissible(self, points: Array, vectors: Array) -> Array:
        """A velocity may turn the pre-shape as well, which does not change the shape."""
        return _centred(vectors) - _inner_product(vectors, points)[:, None, None] * points

    def path(self, nodes: Array, targets: Array, logs: Array, fractions: Array) -> Array:
        """Turn along the way, to arrive at the very pre-shape that was given."""
        starts = self.decode(nodes)
        vectors = self.vectors(nodes, logs)
        spins = rotation_log(_turns(_exp(vectors, starts), self.decode(targets)))
        points = _exp(fractions[:, None, None] * vectors, starts)
        return self.encode(points + points @ expm1(fractions[:, None, None] * spins))
