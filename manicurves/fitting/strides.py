"""How far each sample is from where the one before it was heading, which needs no fitted curve.

A *stride* goes from one sample to the next. Its *excess* is what the median velocity of the strides around
it does not explain, and it is a *jump* if that is far beyond the median excess. Only logs between
neighbours are used, so it does not matter how far round the space an outlier lies.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import fdtri

from manicurves.arrays import Array, dot, flatten, usual
from manicurves.discrete.terms import Samples
from manicurves.geometry.base import Geometry

# With fewer samples there is no majority to disagree with.
FEWEST_SAMPLES = 5
# Differences below this fraction of the points' size are round-off.
ROUND_OFF = 1e-12
# The chance that Gaussian noise makes a jump.
JUMP_CHANCE = 1e-3
# A stride of more than this many usual steps crosses a gap, after which a sample could be anywhere.
GAP = 3.0

# A median is worth this share of the values that it is taken over, as an estimate of their variance.
_MEDIAN_EFFICIENCY = 0.4
# The strides around one, without itself, as a column.
_NEIGHBOURS = np.array([[1, 1, 1, 1, 0, 1, 1, 1, 1]], dtype=bool).T
# A step below this fraction of the usual one is too short to show a velocity.
_TIMED_STEP = 0.25
# Real noise is rarely alike in all directions, so its norm is taken to vary as if it had at most this many.
_MOST_DIRECTIONS = 3
# An excess below this share of the expected stride is the motion's own, as where a log starts from rest.
_SHARE_OF_MOTION = 0.5
# In a swift manoeuvre, the stride before or after explains what the median does not. So an excess counts
# for at most this many times what they leave.
_BEYOND_ADJACENT = 2.0

# A sample plainly dominates if its jumps are this many times any other excess and the motion's own,
# and have at most this chance.
_PLAINLY = 5.0
_DOMINANCE_CHANCE = 1e-9


def critical_ratio(chance: float, directions: float, count: float) -> float:
    """The ratio of a squared norm to the median of `count` others that noise passes by this chance."""
    freedom = _MEDIAN_EFFICIENCY * directions * count
    return float(fdtri(directions, freedom, 1 - chance) / fdtri(directions, freedom, 0.5))


class _Leaps:
    """Strides from some samples to later ones. Sizes are norms, as if weights were 1 and steps usual."""

    def __init__(self, geometry: Geometry, starts: Samples, ends: Samples, usual_step: float) -> None:
        self._geometry = geometry
        self._nodes = starts.nodes
        self.logs = geometry.log_in_chunks(starts.nodes, ends.nodes)
        self.durations = ends.times - starts.times
        self.steps = self.durations / usual_step
        # Acceleration makes the excess of a long step grow as its square.
        self.vagueness = 1 + (np.maximum(self.steps - 1, 0) / 2) ** 2
        self._spreads = self.vagueness * np.sqrt((1 / starts.weights + 1 / ends.weights) / 2)

    def expected(self, rates: Array) -> Array:
        """The strides at these flattened velocities, in coordinates."""
        geometry = self._geometry
        return geometry.coordinates(self._nodes, rates.reshape(-1, *geometry.shape)) * self.durations[:, None]

    def sizes(self, coordinates: Array) -> Array:
        return self._geometry.norm(self._nodes, coordinates) / self._spreads

    def least(self, expected: Array) -> Array:
        """The sizes below which an excess is the motion's own, or round-off."""
        scales = self._geometry.scales(self._nodes)
        return _SHARE_OF_MOTION * self.sizes(expected) + ROUND_OFF * self.sizes(scales)


class Joined(NamedTuple):
    """Several strides taken as one. `vagueness` is the factor by which its length shrank the evidence."""

    excesses: Array
    evidence: Array
    vagueness: Array


class Strides:
    """The strides between the samples numbered `rows`, which are in the order of time.

    `excesses` are flattened vectors, and `sizes` their norms. `evidence` is 1 at the least jump. An
    *erratic* stride is mostly excess, and would be a jump if the velocities around it were sound.
    """

    def __init__(self, geometry: Geometry, samples: Samples, rows: Array) -> None:
        self._geometry = geometry
        self._samples = samples
        self._rows = rows
        durations = np.diff(samples.times[rows])
        self._usual_step = usual(durations[durations > 0])
        leaps = self._leaps(np.arange(len(durations)), 1)
        starts = samples.nodes[rows[:-1]]
        self.steps = leaps.steps
        self.vagueness = leaps.vagueness
        self.directions = min(geometry.dim, _MOST_DIRECTIONS)
        self.angles = geometry.angles(starts, leaps.logs)
        # A vector's entries can be compared from point to point without any transport.
        is_timed = self.steps > _TIMED_STEP
        rates = flatten(geometry.vectors(starts[is_timed], leaps.logs[is_timed] / durations[is_timed, None]))
        after = np.cumsum(is_timed)  # the number, among the timed strides, of the next one
        self._rates = median_filter(rates, footprint=_NEIGHBOURS, mode="mirror")[np.maximum(after - 1, 0)]
        expected = leaps.expected(self._rates)
        self.excesses = flatten(geometry.vectors(starts, leaps.logs - expected))
        self.sizes = leaps.sizes(leaps.logs - expected)
        self.least = leaps.least(expected)
        ratio = np.sqrt(critical_ratio(JUMP_CHANCE, self.directions, len(durations)))
        self._jump = ratio * np.quantile(self.sizes, 0.5, method="lower")
        self.is_erratic = self.sizes > np.maximum(self._jump, leaps.least(leaps.logs))
        padded = np.pad(rates, ((1, 1), (0, 0)), mode="reflect")
        before, behind = (
            leaps.sizes(leaps.logs - leaps.expected(padded[numbers]))
            for numbers in (after - is_timed, after + 1)
        )
        unexplained = np.minimum(self.sizes, _BEYOND_ADJACENT * np.minimum(before, behind))
        self.evidence = unexplained / np.maximum(self._jump, self.least)

    def _leaps(self, firsts: Array, counts: Any) -> _Leaps:
        starts, ends = (
            Samples(*(column[self._rows[own]] for column in self._samples))
            for own in (firsts, firsts + counts)
        )
        return _Leaps(self._geometry, starts, ends, self._usual_step)

    def joined(self, firsts: Array, lasts: Array) -> Joined:
        """Take the strides from each first to each last as one."""
        leaps = self._leaps(firsts, lasts - firsts + 1)
        expected = leaps.expected(self._rates[firsts] + self._rates[lasts]) / 2
        excesses = self._geometry.vectors(self._samples.nodes[self._rows[firsts]], leaps.logs - expected)
        evidence = leaps.sizes(leaps.logs - expected) / np.maximum(self._jump, leaps.least(expected))
        return Joined(flatten(excesses), evidence, leaps.vagueness)


def dominating(geometry: Geometry, samples: Samples) -> int | None:
    """The number of a sample whose squared error plainly outweighs those of all the others together."""
    if len(samples.times) <= FEWEST_SAMPLES:
        return None
    rows = np.argsort(samples.times, kind="stable")
    strides = Strides(geometry, samples, rows)
    sizes = np.where(strides.sizes > _PLAINLY * strides.least, strides.sizes, 0.0)
    heights = np.minimum(np.r_[np.inf, sizes], np.r_[sizes, np.inf])
    heights[1:-1] *= dot(strides.excesses[:-1], strides.excesses[1:]) < 0  # out and back, unlike a corner
    heights[[0, -1]] *= (strides.steps[[0, -1]] <= GAP) & (heights[[0, -1]] > _PLAINLY * heights[[1, -2]])
    place = int(heights.argmax())
    others = np.delete(strides.sizes, np.clip([place - 1, place], 0, len(sizes) - 1))
    directions = strides.directions
    # Neighbouring strides share a sample, so they are worth half as many, and hold each error twice.
    by_chance = fdtri(directions, directions * len(others) / 2, 1 - _DOMINANCE_CHANCE) * np.mean(others**2)
    bar = max(others @ others / 2, (_PLAINLY * others.max()) ** 2, by_chance)
    return int(rows[place]) if heights[place] ** 2 > bar else None
