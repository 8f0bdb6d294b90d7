"""Kendall's shape spaces, through forward maps on pre-shapes (landmarks by coordinates)."""

import numpy as np

from manicurves.arrays import Array, flatten, norm
from manicurves.geometry.plugins.forward import Forward, Maps
from manicurves.numerics.matrix_functions import expm1, nearest_rotations, plane_generators, rotation_log


def _inner_product(left: Array, right: Array, points: Array | None = None) -> Array:
    return np.einsum("...ij,...ij->...", left, right)


def _centred(points: Array) -> Array:
    count = points.shape[-2]
    return (np.eye(count) - 1 / count) @ points


def _projection(points: Array) -> Array:
    return _centred(points) / norm(flatten(_centred(points)))[:, None, None]


def _unwanted(points: Array) -> Array:
    """Return orthonormal rows, (n, r, size), that translate, scale and turn each pre-shape."""
    count, landmarks, ambient = points.shape
    shifts = np.broadcast_to(np.tile(np.eye(ambient), landmarks), (count, ambient, landmarks * ambient))
    # Turns in the planes of the principal axes are orthogonal to each other.
    axes = np.linalg.eigh(np.nan_to_num(points.mT @ points)).eigenvectors[:, None]
    turns = points[:, None] @ axes @ plane_generators(ambient, *np.tril_indices(ambient, -1)) @ axes.mT
    vectors = np.hstack(
        [shifts, flatten(points)[:, None], turns.reshape(count, turns.shape[1], shifts.shape[2])]
    )
    return vectors / norm(vectors)[:, :, None]


def _horizontal_rows(points: Array, rows: Array) -> Array:
    unwanted = _unwanted(points)
    return rows - rows @ unwanted.mT @ unwanted


def _horizontal(vectors: Array, points: Array) -> Array:
    return _horizontal_rows(points, flatten(vectors)[:, None]).reshape(vectors.shape)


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

    def tangent_parts(self, points: Array, rows: Array) -> Array:
        return _horizontal_rows(points, rows)

    def gram(self, points: Array, frames: Array) -> Array:
        return self._weight * frames @ frames.mT

    def left_inverses(self, frames: Array) -> Array:
        return self._weight * frames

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
