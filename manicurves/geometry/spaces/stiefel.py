"""Stiefel manifolds with the canonical metric, and SO(n) as the case of square frames.

The log has no closed form. A frame is the first p columns of many rotations, which differ by a turn of
the other columns. The shortest of those rotations' logs leaves the other columns' block zero, and is
the frame's log. That block is also the gradient of half the squared length, so the turn is found by
gradient descent. Unit steps give Zimmermann's algorithm, which crawls near the cut locus; the steps of
Barzilai and Borwein do not.
"""

from typing import Any

import numpy as np
from geomstats.geometry.stiefel import StiefelCanonicalMetric

from manicurves.arrays import Array, dot, finite_rows, flatten
from manicurves.errors import InputError
from manicurves.geometry.spaces.shared.orbit import Orbit
from manicurves.numerics.matrix_functions import (
    expm1,
    kron,
    nearest_frames,
    nearest_rotations,
    plane_generators,
    rotation_log,
)

# The descent stops when the block that should vanish is below this, which is its round-off.
_CONVERGED = 1e-14
# Near a half turn round-off is larger. A block still above this after `_MOST_STEPS` has not converged.
_ACCEPTED = 1e-10
_MOST_STEPS = 200
# A squared length may rise by this much through round-off alone, without the step being a bad one.
_LEVEL = 1e-12
# A geodesic shorter than the injectivity radius is the shortest. This is a lower bound on that radius,
# from the largest sectional curvature, 5/4.
_SURELY_SHORTEST = np.pi * np.sqrt(4 / 5)
# Longer ones are compared with those found from this many other turns, since several may be minima.
_OTHER_STARTS = 8


class Stiefel(Orbit):
    """The points are orthonormal p-frames in n dimensions.

    `weight` may have one entry per plane of rotation, in the order of `numpy.tril_indices`.
    """

    def __init__(self, n: int, p: int, weight: float | Array) -> None:
        self._p = p
        generators = plane_generators(n, *np.tril_indices(n, -1, p))
        super().__init__(np.eye(n, p), generators / np.sqrt(weight).reshape(-1, 1, 1))

    def represent(self, elements: Array) -> Array:
        return kron(elements, np.eye(self._p))

    def lift(self, points: Array) -> Array:
        if self._p == self.order:
            return nearest_rotations(points)
        frames = nearest_frames(points)
        completed = np.linalg.qr(frames, mode="complete").Q
        completed[:, :, : self._p] = frames
        completed[:, :, -1] *= np.sign(np.linalg.det(completed))[:, None]
        return completed

    def log(self, nodes: Array, targets: Array) -> Array:
        """Return the shortest log found, or NaN where none converged."""
        seen = self.relative(nodes, targets)
        logs = np.full_like(seen, np.nan)
        finite = finite_rows(seen)
        is_rotation = self._p >= self.order - 1
        logs[finite] = rotation_log(seen[finite]) if is_rotation else _frame_logs(seen[finite], self._p)
        return self.algebra_coordinates(logs)


def _squared_lengths(logs: Array) -> Array:
    return dot(flatten(logs), flatten(logs)) / 2


def _frame_logs(rotations: Array, p: int) -> Array:
    """Return the logs of the rotations' first p columns, as skew-symmetric matrices."""
    rotations[:, :, p:] = rotations[:, :, p:] @ nearest_rotations(rotations[:, p:, p:].mT)
    logs = _descend(rotations, p)
    far = np.flatnonzero(~(_squared_lengths(logs) < _SURELY_SHORTEST**2))
    if not len(far):
        return logs
    free = rotations.shape[-1] - p
    turns = nearest_rotations(np.random.default_rng(0).standard_normal((_OTHER_STARTS, 1, free, free)))
    starts = np.tile(rotations[far], (_OTHER_STARTS, 1, 1, 1))
    starts[..., p:] = starts[..., p:] @ turns
    found = np.concatenate([logs[far], _descend(np.concatenate(starts), p)])
    lengths = np.nan_to_num(_squared_lengths(found), nan=np.inf).reshape(-1, len(far))
    logs[far] = found[lengths.argmin(axis=0) * len(far) + np.arange(len(far))]
    return logs


def _descend(rotations: Array, p: int) -> Array:
    """Turn each rotation's last columns until its log leaves them alone, and return that log."""
    rotations = rotations.copy()
    logs = rotation_log(rotations)
    rates = np.ones(len(logs))
    for _ in range(_MOST_STEPS):
        rows = np.flatnonzero(np.abs(logs[:, p:, p:]).max(axis=(1, 2)) > _CONVERGED)
        if not len(rows):
            break
        gradients = logs[rows, p:, p:]
        squares = dot(flatten(gradients), flatten(gradients))
        # A rate that suited a tiny gradient may meet a large one, so no turn is longer than a radian.
        rates[rows] = np.clip(rates[rows], 1.0, np.maximum(1.0, squares**-0.5))
        trials = rotations[rows]
        trials[:, :, p:] += trials[:, :, p:] @ expm1(-rates[rows, None, None] * gradients)
        trial_logs = rotation_log(trials)
        better = _squared_lengths(trial_logs) <= _squared_lengths(logs[rows]) + _LEVEL
        rotations[rows[better]] = trials[better]
        logs[rows[better]] = trial_logs[better]
        # The next rate is the inverse of the curvature that this step met. That is at most 1, so a unit
        # rate always descends. Where it is small or negative, a turn of one radian is the limit.
        left = dot(flatten(gradients), flatten(trial_logs[:, p:, p:])) / squares
        curvatures = np.maximum((1 - left) / rates[rows], np.sqrt(squares))
        rates[rows] = np.where(better, 1 / curvatures, np.minimum(1 / curvatures, rates[rows] / 2))
    logs[np.abs(logs[:, p:, p:]).max(axis=(1, 2)) > _ACCEPTED] = np.nan
    return logs


def _stiefel(space: Any, metric: Any, weight: float) -> Stiefel:
    if space.n == space.p:
        raise InputError("space: Stiefel(n, n) is not connected; use SpecialOrthogonal(n)")
    return Stiefel(space.n, space.p, weight)


SERVES = {StiefelCanonicalMetric: _stiefel}
