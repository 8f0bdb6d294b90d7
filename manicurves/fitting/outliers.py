"""Which samples a robust fit sets aside: those that leave the track and come back to it.

1. Fit the Student's t smoother of `student.py`, and find the track's jumps.
2. A reading that froze ends in a jump, and a true stop does not. If there are any, drop only those, since
   they pass for a lack of noise.
3. Drop the samples that are far from what the others predict, at the scale of the noise around them.
4. Drop the bursts: the runs between jumps that cancel too well, and too soon, for chance (`bursts.py`).

The smoother assumes white noise and ignores the user's smoothing, so the other options change no verdict.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import convolve1d, find_objects, label, maximum_filter1d, median_filter, rank_filter
from scipy.special import chdtri, fdtri

from manicurves.arrays import TINY, Array, flatten, norm, usual
from manicurves.fitting.bursts import Jumps, bursts
from manicurves.fitting.student import Disturbances, Smoothed, student_fit
from manicurves.fitting.tracks import FEWEST_SAMPLES, Track

# The chance that Gaussian noise is taken for an outlier, or for a jump.
CHANCE = 1e-5
# The scale of the noise is the median over so many samples.
_WINDOW = 21
# A stretch whose variance is this many times the usual one is static, and not just noisier.
_STATIC = 200.0
# A sample is doubted if it is so far off by this chance.
_DOUBT = 0.01
# A median is worth this share of the values that it is taken over, as an estimate of their variance.
MEDIAN_EFFICIENCY = 0.4
# A frozen reading catches up with at least this many usual strides. A coarse one steps by one.
_CATCHING_UP = 2.0


class _Screened:
    """Step 1. A sample's score is beyond `doubtful`, or beyond its entry of `cuts`, only by those chances."""

    def __init__(self, track: Track, laps: int = 1) -> None:
        noise, self.variances = student_fit(track)
        self.smoothed = smoothed = Smoothed(track, self.variances)
        self.precisions = track.precisions / noise
        self.scores = smoothed.scores(self.precisions)
        # Scores follow Fisher's law, since their scale is estimated.
        directions = _directions(self.scores, track.values[0].size)
        freedom = MEDIAN_EFFICIENCY * directions * len(self.scores) / laps
        typical, self.doubtful, cut = fdtri(directions, freedom, [0.5, 1 - _DOUBT, 1 - CHANCE])
        scales = running_median(self.scores / typical).clip(1)
        self.cuts = cut * maximum_filter1d(scales, _WINDOW // 2 + 1)
        self.is_jump = (smoothed.jumps**2).mean(axis=(1, 2)) > self.cuts[1:] * smoothed.jump_spreads


def outliers(track: Track, radian: float, laps: int) -> Array:
    """Flag the samples to set aside.

    `radian` is the length over which the space's curvature tells, and the track holds its log `laps` times.
    """
    if len(np.unique(track.times)) < FEWEST_SAMPLES:
        return np.zeros(len(track.times), dtype=bool)
    screened = _Screened(track, laps)
    smoothed = screened.smoothed
    frozen = _frozen(track, screened.is_jump)
    if frozen.any():
        return frozen
    widened = Smoothed(track, _widened(screened.variances, screened.scores > screened.doubtful))
    flags = widened.scores(screened.precisions, _jumps_nearby(widened)) > screened.cuts
    flags |= _static(track, smoothed)
    steps = np.flatnonzero(screened.is_jump)
    jumps = Jumps(steps + 1, flatten(smoothed.jumps[steps]), smoothed.jump_spreads[steps])
    for run, offsets in bursts(track, jumps, radian, laps):
        # A good sample within a burst lies where the track would be without the jumps.
        flags[run] = 2 * norm(flatten(smoothed.residuals[run]) + offsets) > norm(offsets[[0, -1]]).min()
    return flags


def without_jumps(track: Track) -> Track:
    """The track with its jumps undone."""
    screened = _Screened(track)
    offsets = np.cumsum(screened.smoothed.jumps * screened.is_jump[:, None, None], axis=0)
    return track._replace(values=track.values - np.pad(offsets, [(1, 0), (0, 0), (0, 0)]))


def _runs(flags: Array) -> Iterator[slice]:
    return (run for (run,) in find_objects(label(flags)[0]))


def _frozen(track: Track, is_jump: Array) -> Array:
    """Flag the samples that repeat the one before them, until the log catches up with a jump."""
    repeats = np.append(False, track.strides <= track.resolution)
    catches_up = is_jump & (track.strides > _CATCHING_UP * track.usual_stride)
    flags = np.zeros_like(repeats)
    for run in _runs(repeats[:-1]):
        flags[run] = catches_up[run.stop - 1]
    return flags


def _directions(scores: Array, dim: int) -> float:
    """In how many equal directions Gaussian noise would have to vary, for its quartiles to be as far apart.

    Real noise is rarely alike in all directions and at all times, which lengthens its tails.
    """
    lower, upper = np.quantile(scores, [0.25, 0.75])
    candidates = np.geomspace(1, dim)
    return float(
        np.interp(lower / max(upper, TINY), chdtri(candidates, 0.75) / chdtri(candidates, 0.25), candidates)
    )


def _widened(variances: Disturbances, is_doubted: Array) -> Disturbances:
    """Let a turn near doubted samples lie anywhere among them, so that they may be part of it.

    A very swift turn passes for a run of jumps. So two of those nearby make room for more, and one does not.
    """
    starts = np.append(True, ~is_doubted[1:-1])
    groups = np.cumsum(starts) - 1
    turns = np.maximum.reduceat(
        maximum_filter1d(variances.acceleration, FEWEST_SAMPLES), np.flatnonzero(starts)
    )
    # At an end nothing shows whether the log comes back, so a turn as sharp as any other may have begun.
    turns[groups[[0, 1, -2, -1]]] = turns.max()
    others = np.where(is_doubted[1:] | is_doubted[:-1], 0.0, variances.jump)
    second = rank_filter(others, -2, 2 * FEWEST_SAMPLES - 1, mode="mirror")
    return Disturbances(variances.noise, turns[groups], np.maximum(variances.jump, second))


def _jumps_nearby(smoothed: Smoothed) -> Array:
    """The sum of the jumps around each sample. A sample that lies along it has not left the track."""
    jumps = smoothed.jumps * smoothed.freedoms.jump[:, None, None]
    leading = np.pad(jumps, [(1, 0), (0, 0), (0, 0)])
    return convolve1d(leading, np.ones(FEWEST_SAMPLES + 1), axis=0, mode="constant")


def running_median(squares: Array) -> Array:
    """The median around each sample, or that of the whole log if it is larger."""
    return np.maximum(median_filter(squares, _WINDOW, mode="mirror"), np.median(squares))


def _static(track: Track, smoothed: Smoothed) -> Array:
    """Flag the stretches where most samples are wild."""
    errors, _ = smoothed.predictions()
    squares = (errors * (track.precisions @ errors)).sum(axis=(1, 2))
    squares = np.maximum(squares, track.resolution**2 / track.variances)
    around = running_median(squares)
    flags = np.zeros(len(squares), dtype=bool)
    for run in _runs(around > _STATIC * usual(around)):
        # However noisy, a stretch stays if the track within it strays from a line by more than its noise.
        residuals = flatten(smoothed.residuals[run])
        path = flatten(track.values[run]) - residuals
        line = np.vander(track.times[run] - track.times[run.start], 2)
        bends = path - line @ np.linalg.lstsq(line, path)[0]
        flags[run] = np.median(norm(bends)) < np.median(norm(residuals))
    return flags
