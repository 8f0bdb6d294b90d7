"""A Student's t smoother, which tells a wild sample from a sharp turn and from a jump of the track.

The track has a position p and a velocity v. Three kinds of disturbance act on it and on its samples y:

    noise         yᵢ = pᵢ + eᵢ
    acceleration  white, with its own intensity in each step
    jump          added to p in each step

Each disturbance is Gaussian with a variance of its own, which is drawn from an inverse gamma law about the
level of its kind. That makes it Student's t. Given the variances, the track is a banded least-squares
problem. The variances and levels are those of greatest marginal likelihood, found by the fixed point

    variance ← (ν · level + |estimate|²) / (ν + dimension · γ),

where γ is the share of the disturbance's prior variance that the data remove. It starts with every kind
large wherever the log is rough, and the explanation that needs the fewest large disturbances survives.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from manicurves.arrays import EPSILON, TINY, Array
from manicurves.fitting.tracks import SHORTEST_STEP, Track
from manicurves.numerics import banded

# ν. A level withstands a share ν / (ν + dimension) of wild disturbances.
_FREEDOM = 2.0
# The level of the jumps over that of the noise. Ordinary ones are then too small to matter.
_JUMP_LEVEL = 0.1
# At the start, acceleration and jumps get this share of the roughness, so that a tie goes to the noise.
_HANDICAP = 0.3
# Each round squares the odds between rival explanations, so that few are needed.
_ROUNDS = 12
# The levels stay within this factor of each other, and the band within round-off of positive definite.
_WIDEST_RATIO = 1e6
_RIDGE = 100 * EPSILON
# With fewer changes than this, the least of them does not show how coarse a log's readings are.
_FEWEST_CHANGES = 10


class Disturbances(NamedTuple):
    """One number for the noise of each sample, and for the acceleration and the jump in each step."""

    noise: Array
    acceleration: Array
    jump: Array


def _divided(columns: Array, matrices: Array) -> Array:
    return columns / matrices if matrices.shape[1] == 1 else np.linalg.solve(matrices, columns)


class Smoothed:
    """The posterior of a track, given the variances of its disturbances.

    `residuals` are the samples less the track, and `spreads` the covariances of the track there.
    `jumps` are what the samples alone say of each step's jump, with the variances `jump_spreads`.
    `squares` are the disturbances' mean squared estimates over their variances, and `freedoms` their γ.
    """

    def __init__(self, track: Track, variances: Disturbances) -> None:
        steps = track.steps
        count, size, _ = track.values.shape
        self._precisions = track.precisions / variances.noise[:, None, None]
        # Two independent things happen in a step: the velocity turns, and the position slips from where the
        # mean velocity leads. These are their coefficients on (p, v) at the step's start and end.
        ones = np.ones_like(steps)
        rows = np.array([[0 * ones, -ones, 0 * ones, ones], [-ones, -steps / 2, ones, -steps / 2]])
        turning = variances.acceleration * np.maximum(steps, SHORTEST_STEP)
        slipping = variances.acceleration * steps**3 / 12 + variances.jump
        strengths = 1 / np.array([turning, slipping])
        # The unknowns are p − y and v, so that only strides enter, and a far origin costs no digits.
        strides = np.diff(track.values, axis=0)
        band = np.zeros((count, 2, size, 3 * size + 1))
        sides = np.zeros((count, 2, *strides.shape[1:]))
        pairs = list(combinations_with_replacement(range(4), 2))

        def entries(matrix: Array, first: int, second: int) -> Array:
            return matrix[first // 2 : count - 1 + first // 2, first % 2, :, (second - first) * size]

        for first, second in pairs:
            entries(band, first, second)[:] += (strengths * rows[:, first] * rows[:, second]).sum(0)[:, None]
        for slot, pulls in enumerate(strengths[1] * rows[1]):
            sides[slot // 2 : count - 1 + slot // 2, slot % 2] -= pulls[:, None, None] * strides
        for axis in range(size):
            band[:, 0, axis, : size - axis] += self._precisions[:, axis, axis:]
        band[..., 0] *= 1 + _RIDGE
        root = banded.cholesky(band.reshape(2 * count * size, -1))
        assert root is not None
        states = banded.solve_definite(root, sides.reshape(len(root), -1)).reshape(sides.shape)
        inverse = banded.inverse_band(root).reshape(band.shape)

        self.residuals = -states[:, 0]
        self.spreads = np.empty_like(self._precisions)
        for axis in range(size):
            self.spreads[:, axis, axis:] = self.spreads[:, axis:, axis] = inverse[:, 0, axis, : size - axis]
        doubts = np.zeros_like(strengths)
        for first, second in pairs:
            covariances = entries(inverse, first, second).mean(axis=1)
            doubts += (1 + (first != second)) * rows[:, first] * rows[:, second] * covariances
        velocities = states[:, 1]
        slips = strides - np.diff(self.residuals, axis=0)
        slips -= steps[:, None, None] * (velocities[1:] + velocities[:-1]) / 2
        squares = strengths * (np.array([np.diff(velocities, axis=0), slips]) ** 2).mean(axis=(2, 3))
        freedoms = np.clip(1 - strengths * doubts, _RIDGE, 1)
        self.jumps = slips / freedoms[1, :, None, None]
        self.jump_spreads = slipping / freedoms[1] - variances.jump

        def by_kind(of_noise: Array, of_steps: Array) -> Disturbances:
            of_jumps = of_steps[1] * variances.jump / slipping
            return Disturbances(of_noise, of_steps.sum(axis=0) - of_jumps, of_jumps)

        leverages = (self._precisions * self.spreads).sum(axis=(1, 2)) / size
        weighted = self._precisions @ self.residuals
        self.squares = by_kind((self.residuals * weighted).mean(axis=(1, 2)), squares)
        self.freedoms = by_kind(np.clip(1 - leverages, _RIDGE, 1), freedoms)

    def predictions(self) -> tuple[Array, Array]:
        """Each sample less what the others predict for it, and the covariances of those predictions."""
        shrinking = (1 + _RIDGE) * np.eye(self.spreads.shape[1]) - self.spreads @ self._precisions
        return _divided(self.residuals, shrinking), _divided(self.spreads, shrinking)

    def scores(self, precisions: Array, leeway: Array | None = None) -> Array:
        """Those errors' squared Mahalanobis norms over the dimension, for noise of these precisions.

        Any part of a sample's `leeway`, forwards or backwards, is no error.
        """
        errors, covariances = self.predictions()
        if leeway is not None:
            shares = (errors * leeway).sum(axis=(1, 2)) / ((leeway**2).sum(axis=(1, 2)) + TINY)
            errors = errors - shares.clip(-1, 1)[:, None, None] * leeway
        identity = np.eye(precisions.shape[1])
        weighted = _divided(precisions @ errors, identity + precisions @ covariances)
        return np.abs((errors * weighted).mean(axis=(1, 2)))


class StudentFit(NamedTuple):
    """`noise` is the level of the noise's variance, for a precision of 1."""

    noise: float
    variances: Disturbances


def student_fit(track: Track, has_outliers: bool = True) -> StudentFit:
    """The likeliest variances of a track's disturbances.

    Without outliers the noise is Gaussian, and its level is its variance. With them it is about 0.6 of that.
    """
    dim = track.values[0].size
    # The variance of a usual sample, in which the levels of acceleration and jumps are measured.
    unit = float(np.median(track.variances))
    least = _least_variance(track) / unit
    misses, bends = track.misses(), track.misses(unit)
    noise = acceleration = max(float(np.median(bends)), least)
    # At an end the three kinds explain a miss equally well, so it is left to the noise.
    variances = Disturbances(
        noise + np.pad(misses, 1, mode="edge"),
        unit * (noise + _HANDICAP * np.pad(np.minimum(bends[1:], bends[:-1]), 1)),
        unit * (_JUMP_LEVEL * noise + np.pad(np.minimum(misses[1:], misses[:-1]), 1)),
    )
    for _ in range(_ROUNDS):
        if not has_outliers:
            variances.noise[:] = noise
        smoothed = Smoothed(track, variances)
        squares, freedoms = smoothed.squares, smoothed.freedoms
        noise *= squares.noise.sum() / freedoms.noise.sum()
        acceleration *= squares.acceleration.sum() / freedoms.acceleration.sum()
        noise = max(noise, least, acceleration / _WIDEST_RATIO)
        acceleration = max(acceleration, noise / _WIDEST_RATIO)
        levels = noise, unit * acceleration, unit * _JUMP_LEVEL * noise
        variances = Disturbances(
            *(
                (_FREEDOM * level + dim * square * variance) / (_FREEDOM + dim * freedom)
                for level, square, variance, freedom in zip(levels, squares, variances, freedoms, strict=True)
            )
        )
    return StudentFit(noise, variances)


def _least_variance(track: Track) -> float:
    """The variance of rounding. Readings that often repeat are rounded to the least change between them."""
    strides = track.strides
    changes = strides[strides > track.resolution]
    if _FEWEST_CHANGES <= len(changes) <= len(strides) - _FEWEST_CHANGES:
        return float(changes.min() ** 2 / 12)
    return track.resolution**2
