"""Formulas for spaces of constant curvature."""

import numpy as np

from manicurves.arrays import Array, norm
from manicurves.numerics.matrix_functions import plane_generators

# θ cot θ has a pole at the antipode. Stopping this short of π keeps a Hessian there finite.
WIDEST_ANGLE = 3.14
# A log below this fraction of a turn is round-off, and its direction means nothing.
_NO_DIRECTION = 1e-9


def pole_generators(dim: int, sign: float, weight: float) -> Array:
    """Return the rotations (`sign` −1) or boosts (+1) that move the first axis at unit speed."""
    return plane_generators(dim + 1, np.arange(1, dim + 1), np.zeros(dim, int), sign) / np.sqrt(weight)


def polar(vectors: Array) -> tuple[Array, Array]:
    """Split vectors into lengths and directions. A zero vector points along the first axis."""
    lengths = norm(vectors)
    directions = vectors / np.where(lengths > 0, lengths, 1.0)[:, None]
    directions[lengths == 0, 0] = 1.0
    return lengths, directions


def round_hessians(logs: Array, radius: float) -> Array:
    """Return the Hessians of half the squared distance on a sphere: 1 along the log, θ cot θ across."""
    lengths, directions = polar(logs)
    angles = np.minimum(lengths / radius, WIDEST_ANGLE)
    across = (np.cos(angles) / np.sinc(angles / np.pi))[:, None, None]
    return across * np.eye(logs.shape[1]) + (1 - across) * directions[:, :, None] * directions[:, None]


def lap(log: Array, heading: Array, circumference: float) -> Array:
    """Return one more turn of the closed geodesic along `log`, or along `heading` where `log` is zero."""
    along = log if np.linalg.norm(log) > _NO_DIRECTION * circumference else heading
    return circumference * polar(along[None])[1]
