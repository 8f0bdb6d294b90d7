"""Finding gross outliers by the jumps that lead to them and back (`strides.py`), before any fit.

1. Drop frozen readings (`loggers.py`). Where nearly every stride is erratic, drop the samples as *scattered*.
2. Cut the other samples into runs, at each jump and each gap.
3. Choose the runs to keep by dynamic programming, and drop the rest as *bursts*, which may be single
   samples. Keeping two neighbours costs the jump between them. Skipping runs has a price, and costs the
   mismatch that is left, which is nothing if the log comes back to where it was heading.
4. Repeat from 2, to find the bursts that others had broken up.

Costs are negative log-probabilities.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_propagation, uniform_filter1d
from scipy.special import chdtri

from manicurves.arrays import Array, dot, norm
from manicurves.discrete.terms import Samples
from manicurves.fitting.loggers import frozen
from manicurves.fitting.strides import FEWEST_SAMPLES, GAP, JUMP_CHANCE, Strides
from manicurves.geometry.base import Geometry

# No step may leave less than this share of the samples.
_LEAST_KEPT = 0.5
# Samples are scattered if more than this share of so many strides are erratic. Single outliers in a fifth
# of the rows make a third so.
_SCATTERED_SHARE = 0.7
_SCATTERED_STRIDES = 11

# In each pass, runs are cut at this much evidence. The last is for long bursts, which noise alone would
# cut into too many runs.
_CUTS = (0.9, 0.9, 2.0)
# The stride beside a cut needs only this share of its evidence, to cut a mild outlier off on both sides.
_BESIDE_A_CUT = 0.45
# A burst holds at most this share of the samples, in at most this many runs.
_LONGEST_BURST = 0.25
_MOST_RUNS = 12
# Past up to this many samples, the way from one kept sample to the next is judged as one stride.
# Its excess must be below the given share of both jumps, or its vagueness would excuse a lasting step.
_LONGEST_LEAP = 12
_COMES_BACK = 0.5
# Excesses are costed by Student's t with this freedom, so that a vast jump is not worth many bursts.
_FREEDOM = 20.0
# The price of a burst, and what each factor of e in its length adds. Together they ask for an offset of about
# 8 standard deviations over 10 samples, and 13 over 400.
_PRICE = 10.0
_PRICE_OF_LENGTH = 2.5
# A jump inside a burst costs at most this, which keeps two bursts from swallowing the run between.
_INNER_JUMP = 18.0
# Between runs of up to this many samples it costs less, since outliers come in clusters.
_BRIEF_RUN = 2
_BRIEF_INNER_JUMP = 6.0
# A burst may be frozen, or carried round by the motion, so that its jumps do not cancel. That costs this
# much, provided that none is the given factor above its first or last, and that these two do not go
# the same way, as on a staircase. Past the given angle, in the geometry's scale, a jump may go either way.
_UNCANCELLED = 12.0
_MOST_LOPSIDED = 4.0
_SAME_WAY = 0.5
_EITHER_WAY = 0.7
# A burst that reaches a gap or an end of the log shows only one jump, which could as well be the motion's
# own. Each factor of e in its length costs this much more.
_ONE_SIDED = 3.0


class Sifted(NamedTuple):
    """For each sample, whether it was dropped as scattered, and whether as part of a burst."""

    scattered: Array
    bursts: Array


def sift(geometry: Geometry, samples: Samples) -> Sifted:
    """Flag the samples that are scattered, and those in bursts."""
    count = len(samples.times)
    sifted = Sifted(np.zeros(count, dtype=bool), np.zeros(count, dtype=bool))
    if count < FEWEST_SAMPLES:
        return sifted
    rows = np.argsort(samples.times, kind="stable")
    is_frozen = frozen(geometry, samples)
    if np.count_nonzero(~is_frozen) >= max(_LEAST_KEPT * count, FEWEST_SAMPLES):
        sifted.bursts[:] = is_frozen
        rows = rows[~is_frozen[rows]]
    strides = Strides(geometry, samples, rows)
    for cut in (None, *_CUTS):
        found = _scattered(strides) if cut is None else _Runs(strides, cut, count).bursts()
        left = rows[~found]
        if found.any() and len(left) >= _LEAST_KEPT * count and np.ptp(samples.times[left]):
            (sifted.scattered if cut is None else sifted.bursts)[rows[found]] = True
            rows = left
            strides = Strides(geometry, samples, rows)
    return sifted


def _scattered(strides: Strides) -> Array:
    """Step 1: flag the samples inside the stretches where nearly every stride is erratic."""
    shares = uniform_filter1d(strides.is_erratic * 1.0, _SCATTERED_STRIDES, mode="constant")
    seeds = shares > _SCATTERED_SHARE
    # A stretch goes on for as long as its strides are erratic, so that no outlier is stranded at its end.
    stretches = binary_propagation(seeds, mask=seeds | strides.is_erratic)
    return np.r_[True, stretches] & np.r_[stretches, True]


class _Runs:
    """Steps 2 and 3. Cut j lies between run j and run j + 1, and run j starts at the sample `_starts[j]`."""

    def __init__(self, strides: Strides, cut: float, count: int) -> None:
        self._strides = strides
        clear = np.where(strides.evidence > cut, strides.evidence, np.inf)
        beside = np.minimum(np.r_[np.inf, clear[:-1]], np.r_[clear[1:], np.inf])
        is_jump = strides.evidence > np.minimum(cut, _BESIDE_A_CUT * beside)
        self._cuts = cuts = np.flatnonzero(is_jump | (strides.steps > GAP))
        self._starts = np.r_[0, cuts + 1, len(strides.sizes) + 1]
        self._longest = _LONGEST_BURST * count
        self._is_far = strides.angles[cuts] > _EITHER_WAY
        self._jump_square = float(chdtri(strides.directions, JUMP_CHANCE))
        squares = strides.evidence[cuts] ** 2 * self._jump_square
        self._jumps = self._cost(squares)
        # A gap that shows no jump must not excuse one, so it takes no part in their sums.
        is_jump = is_jump[cuts]
        self._excesses = strides.excesses[cuts] * is_jump[:, None]
        self._variances = dot(self._excesses, self._excesses) / np.where(is_jump, squares, 1.0)
        is_brief = np.diff(self._starts) <= _BRIEF_RUN
        inner = np.minimum(
            self._jumps, np.where(is_brief[:-1] & is_brief[1:], _BRIEF_INNER_JUMP, _INNER_JUMP)
        )
        self._inner_totals = np.r_[0.0, np.cumsum(inner)]

    def _cost(self, squares: Array) -> Array:
        """The cost of excesses with these squared norms, in standard deviations."""
        return (_FREEDOM + self._strides.directions) / 2 * np.log1p(squares / _FREEDOM)

    def _price(self, first: Array, last: Array, surcharge: float = 0.0) -> Array:
        """The price of skipping the runs from `first` to `last`."""
        lengths = self._starts[last + 1] - self._starts[first]
        prices = (
            _PRICE
            + (_PRICE_OF_LENGTH + surcharge) * np.log(lengths)
            + self._inner_totals[last]
            - self._inner_totals[first]
        )
        return np.where((lengths <= self._longest) & (last - first < _MOST_RUNS), prices, np.inf)

    def _skipping(self, runs: int) -> Array:
        """The cost of going from each run to the next that is kept, past so many runs."""
        if not runs:
            return self._jumps
        entering = np.arange(len(self._jumps) - runs)
        leaving = entering + runs
        mismatch = np.fmin(
            self._mismatch_of_jumps(entering, leaving), self._mismatch_of_leap(entering, leaving)
        )
        into_a_gap = self._could_hide(entering, leaving) | self._could_hide(leaving, entering)
        one_sided = np.where(into_a_gap, self._price(entering + 1, leaving, _ONE_SIDED), np.inf)
        return np.minimum(self._price(entering + 1, leaving) + mismatch, one_sided)

    def _could_hide(self, gaps: Array, jumps: Array) -> Array:
        """Whether each of some cuts is a gap so long that the jump at another would not show there."""
        vagueness = self._strides.vagueness[self._cuts[gaps]]
        return (self._variances[gaps] == 0) & (vagueness > self._strides.evidence[self._cuts[jumps]])

    def _mismatch_of_jumps(self, entering: Array, leaving: Array) -> Array:
        """The cost of what the jumps from one cut to another add up to. NaN if they cannot bound a burst."""
        cuts = entering[:, None] + np.arange(leaving[0] - entering[0] + 1)
        total = self._excesses[cuts].sum(axis=1)
        out, back = self._excesses[entering], self._excesses[leaving]
        with np.errstate(divide="ignore", invalid="ignore"):
            mismatch = self._cost(dot(total, total) / self._variances[cuts].sum(axis=1))
        is_even = _MOST_LOPSIDED * np.minimum(norm(out), norm(back)) > norm(self._excesses[cuts]).max(axis=1)
        marches_on = (dot(out, back) >= _SAME_WAY * norm(out) * norm(back)) & ~self._is_far[entering]
        return np.where(marches_on, np.nan, np.where(is_even, np.minimum(mismatch, _UNCANCELLED), mismatch))

    def _mismatch_of_leap(self, entering: Array, leaving: Array) -> Array:
        """The cost of going straight from one cut to another. Infinite if that cannot be judged."""
        firsts, lasts = self._cuts[entering], self._cuts[leaving]
        is_short = lasts - firsts <= _LONGEST_LEAP
        costs = np.full(len(firsts), np.inf)
        if is_short.any():
            excesses, evidence, vagueness = self._strides.joined(firsts[is_short], lasts[is_short])
            for_vagueness = np.minimum(self._strides.directions * np.log(vagueness), _UNCANCELLED)
            smaller = np.minimum(norm(self._excesses[entering]), norm(self._excesses[leaving]))[is_short]
            comes_back = norm(excesses) < _COMES_BACK * smaller
            costs[is_short] = np.where(
                comes_back, self._cost(evidence**2 * self._jump_square) + for_vagueness, np.inf
            )
        return costs

    def bursts(self) -> Array:
        """Flag the samples of the runs that the cheapest choice skips."""
        last = len(self._jumps)
        cuts = np.arange(last)
        totals = np.r_[0.0, self._price(np.zeros_like(cuts), cuts, _ONE_SIDED)].tolist()
        costs = [self._skipping(runs).tolist() for runs in range(min(_MOST_RUNS + 1, last))]
        sources = [-1] * (last + 1)
        for run in range(1, last + 1):
            for source, onward in zip(range(run - 1, -1, -1), costs, strict=False):
                if totals[source] + onward[source] < totals[run]:
                    totals[run] = totals[source] + onward[source]
                    sources[run] = source
        endings = np.r_[self._price(cuts + 1, np.full(last, last), _ONE_SIDED), 0.0]
        is_skipped = np.ones(last + 1, dtype=bool)
        run = int(np.argmin(totals + endings))
        while run >= 0:
            is_skipped[run] = False
            run = sources[run]
        return np.repeat(is_skipped, np.diff(self._starts))
