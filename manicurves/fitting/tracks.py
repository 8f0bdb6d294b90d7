"""A log in flat space and in the order of time, which is the form in which its noise is studied."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from manicurves.arrays import Array, flatten, usual

# A step below this fraction of the usual one counts as that long, where it would divide.
SHORTEST_STEP = 1e-3
# With fewer samples there is no majority for one to disagree with.
FEWEST_SAMPLES = 5
# One model beats another if its deviance is lower by this, which is three units of log-likelihood.
DECISIVE = 6.0
# Differences of this order keep a thousandth of a wave that has eight samples to its period.
HIGH_ORDER = 8


class Track(NamedTuple):
    """Samples at times that do not decrease. The dimension is k·c, and k is 1 if all directions are alike."""

    times: Array  # (n,)
    values: Array  # (n, k, c)
    precisions: Array  # (n, k, k), up to a common factor
    resolution: float  # a difference below this is round-off

    def only(self, rows: Array) -> "Track":
        return Track(self.times[rows], self.values[rows], self.precisions[rows], self.resolution)

    @property
    def steps(self) -> Array:
        """The times from each sample to the next, in units of the usual one."""
        steps = np.diff(self.times)
        return steps / usual(steps[steps > 0])

    @property
    def strides(self) -> Array:
        """The distances from each sample to the next."""
        return np.sqrt((np.diff(self.values, axis=0) ** 2).sum(axis=(1, 2)))

    @property
    def usual_stride(self) -> float:
        """How far the samples move in a usual step, if they move at all."""
        strides = self.strides
        moves = (strides / np.maximum(self.steps, 1.0))[strides > self.resolution]
        return usual(moves) if len(moves) else 0.0

    @property
    def variances(self) -> Array:
        """Each sample's mean variance along an axis."""
        if self.precisions.shape[1] == 1:
            return 1 / self.precisions[:, 0, 0]
        return np.einsum("nii->n", np.linalg.inv(self.precisions)) / self.precisions.shape[1]

    def scatter(self) -> Array:
        """The mean squares of high differences along an axis, each scaled to the noise's variance.

        They leave next to nothing of a motion that the samples resolve. Any other only adds to them.
        """
        distinct = self.only(np.unique(self.times, return_index=True)[1])
        size = min(HIGH_ORDER + 1, len(distinct.times))
        runs = sliding_window_view(np.arange(len(distinct.times)), size)
        times = np.append(0.0, np.cumsum(distinct.steps))[runs]
        factors = np.column_stack(
            [1 / np.delete(times - times[:, [own]], own, axis=1).prod(axis=1) for own in range(size)]
        )
        values = flatten(distinct.values)
        differences = np.einsum("nk,nkd->nd", factors, values[runs] - values[runs[:, :1]])
        return (differences**2).mean(axis=1) / (factors**2 * distinct.variances[runs]).sum(axis=1)

    def misses(self, acceleration: float = 0.0) -> Array:
        """Each inner sample's mean squared distance along an axis from the chord between its neighbours.

        It is relative to what the variances lead one to expect, with white `acceleration` of this intensity.
        """
        steps = np.maximum(self.steps, SHORTEST_STEP)
        spans = steps[:-1] + steps[1:]
        before = steps[1:] / spans
        after = steps[:-1] / spans
        strides = np.diff(self.values, axis=0)
        misses = before[:, None, None] * strides[:-1] - after[:, None, None] * strides[1:]
        variances = self.variances
        expected = variances[1:-1] + before**2 * variances[:-2] + after**2 * variances[2:]
        expected += acceleration * (steps[:-1] * steps[1:]) ** 2 / (3 * spans)
        return (misses**2).mean(axis=(1, 2)) / expected
