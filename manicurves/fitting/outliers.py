"""Which samples a robust fit sets aside. The rest are then smoothed as usual.

1. Drop the gross outliers that `sifting.py` finds, and roll the samples out along those that are left.
2. Fit a cross-validated spline to the kept samples, and estimate the noise from its median residual.
   The first time, take back the bursts that a spline of all the samples would follow with ease.
3. Judge every sample by how far it is from what the others predict. This drops the milder outliers, and
   takes back what was dropped in error.
4. Take back each run whose residuals rise and fall gradually. That is a manoeuvre, to be followed.
   Likewise a long run whose flaws are slight beside the error of bridging it, and an end that bends on.
5. Repeat from 2 until nothing changes.

The judging spline assumes white noise and ignores the user's smoothing. So it is supple enough to follow
whatever is not abrupt, and what counts as an outlier does not depend on the other options.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from manicurves.arrays import TINY, Array, flatten, norm
from manicurves.discrete.deviations import Chain, Deviations
from manicurves.discrete.noise import NoiseModel, Whitening
from manicurves.fitting.flat_spline import FlatSamples, FlatSpline
from manicurves.fitting.rolling import Rolled
from manicurves.fitting.sifting import Sifted
from manicurves.fitting.strides import FEWEST_SAMPLES, ROUND_OFF, critical_ratio

# The chance that a sample with Gaussian noise is set aside. A smaller one lets outliers of 5σ through.
_CHANCE = 3e-4
# The smoothing is chosen in the first rounds only. If it went on rising as samples were dropped, the
# spline would cut ever more off each sharp turn.
_ROUNDS_OF_CHOICE = 2
_MAX_ROUNDS = 10
# Across a longer run of dropped samples the prediction is so vague that it would admit outliers. There its
# variance is capped at that of a sample, and is not trusted at all beyond this many times that.
_SHORT_RUN = 3
_VAGUEST = 4.0
# A run is gradual if no step between its residuals is above this share of the largest.
_GRADUAL = 0.5
# A run is needed if the prediction across it is this many times less sure than its largest step.
_NEEDED = 2.0
# At an end of the log, a parabola through so many kept samples must leave less than this share of a residual.
_BEND_SAMPLES = 6
_LEFT_BY_BEND = 0.5
# If more than this share of the samples look like outliers, that is the nature of the noise.
_MOST_DROPPED = 0.3
# Leverages this close to 1 are round-off.
_LEAST_SLACK = 1e-9


def inliers(rolled: Rolled, sifted: Sifted) -> Array:
    """The numbers of the samples to keep, in increasing order."""
    count = len(sifted.bursts)
    if count < FEWEST_SAMPLES:
        return np.arange(count)
    order = np.argsort(rolled.places[0], kind="stable")
    samples = rolled.under(NoiseModel.independent(order))
    middle = count * (rolled.laps // 2) + np.arange(count)
    in_burst = sifted.bursts[order]
    kept = ~(sifted.scattered[order] | in_burst)
    for number in range(_MAX_ROUNDS):
        if number < _ROUNDS_OF_CHOICE:
            smoothing = FlatSpline(rolled.under(NoiseModel.independent(order[kept]))).best(guarded=True)
        if not number and in_burst.any():
            in_burst &= ~_fitting_in(samples, smoothing, middle, np.tile(kept, rolled.laps), in_burst)
            kept = ~(sifted.scattered[order] | in_burst)
        everywhere = np.tile(kept, rolled.laps)
        residuals, spreads = _residuals(samples, everywhere, smoothing)
        roughness = _roughness(samples, everywhere)
        judged = _judged(residuals[middle], spreads[middle], kept, in_burst, roughness)
        if rolled.laps == 1:
            judged |= _bending_ends(samples, residuals, judged) & ~in_burst
        if (judged == kept).all() or len(np.unique(samples.places[middle][judged])) < 2:
            break
        kept = judged
    return np.sort(order[kept])


def _residuals(samples: FlatSamples, kept: Array, smoothing: float) -> tuple[Array, Array]:
    """All samples' residuals from the spline of those kept, and its covariances there, both whitened."""
    roots, earlier, partners = samples.whitening
    whitening = Whitening(roots * kept[:, None, None], earlier, partners)
    values = FlatSpline(samples._replace(whitening=whitening)).values(smoothing)
    deviations = Deviations(Chain.flat(samples.times, roots.shape[1]), samples.places, whitening, smoothing)
    covariances, _ = deviations.at(samples.times[samples.places], 0)
    return roots @ (samples.values - values[samples.places]), roots @ covariances @ roots.mT


def _fitting_in(samples: FlatSamples, smoothing: float, middle: Array, kept: Array, in_burst: Array) -> Array:
    """Flag the bursts in and beside which a spline of all the samples finds no outlier.

    Their jumps were the motion's own, as where a precise log has few samples at uneven times.
    """
    residuals, spreads = (whole[middle] for whole in _residuals(samples, np.ones_like(kept), smoothing))
    cut = _roughness(samples, kept) * critical_ratio(_CHANCE, residuals[0].size, len(middle))
    worst = _largest_in_run(maximum_filter1d(_own_squares(residuals, spreads), 3), in_burst)
    return in_burst & (worst <= cut)


def _own_squares(residuals: Array, spreads: Array) -> Array:
    """The squared norms of kept samples' residuals, which they have shrunk by drawing the spline to them."""
    return _squares(residuals, (1 + _LEAST_SLACK) * np.eye(spreads.shape[1]) - spreads)


def _roughness(samples: FlatSamples, kept: Array) -> float:
    """The median squared distance of a kept sample from the chord between its neighbours, for unit noise.

    In white noise this is the median squared error. Without noise, it keeps the motion's own bends from
    counting as outliers beside residuals that all but vanish.
    """
    values = samples.values[kept]
    roots = samples.whitening.own[kept]
    variances = np.linalg.inv(roots.mT @ roots)
    steps = np.diff(samples.times[samples.places[kept]])
    spans = steps[:-1] + steps[1:]
    shares = np.divide(steps[:-1], spans, out=np.full(len(spans), 0.5), where=spans > 0)[:, None, None]
    misses = values[1:-1] - (1 - shares) * values[:-2] - shares * values[2:]
    spreads = variances[1:-1] + (1 - shares) ** 2 * variances[:-2] + shares**2 * variances[2:]
    round_off = np.median(_squares(ROUND_OFF * values, variances))
    return float(np.max([np.median(_squares(misses, spreads)), round_off, TINY]))


def _squares(errors: Array, covariances: Array) -> Array:
    """The squared Mahalanobis norms of errors (m, k, c)."""
    solved = errors / covariances if covariances.shape[1] == 1 else np.linalg.solve(covariances, errors)
    return (errors * solved).sum(axis=(1, 2))


def _judged(residuals: Array, spreads: Array, kept: Array, in_burst: Array, roughness: float) -> Array:
    """Steps 3 and 4: flag the samples to keep. They come in the order of time."""
    identity = np.eye(spreads.shape[1])
    squares = np.empty(len(kept))
    squares[kept] = _own_squares(residuals[kept], spreads[kept])
    typical = float(np.median(squares[kept]))
    scale = max(typical, roughness)
    runs, lengths = _runs(~kept)
    in_long_run = np.zeros_like(kept)
    in_long_run[~kept] = lengths[runs] > _SHORT_RUN
    # A dropped sample's residual has the spline's own uncertainty as well.
    vagueness = typical / scale * np.einsum("nii->n", spreads) / len(identity)
    shares = typical / scale / np.where(in_long_run, np.maximum(vagueness, 1.0), 1.0)
    squares[~kept] = _squares(residuals[~kept], identity + (shares[:, None, None] * spreads)[~kept])
    residuals = flatten(residuals)
    cut = scale * critical_ratio(_CHANCE, _directions(residuals[kept]), kept.sum())
    passes = squares <= max(cut, float(np.quantile(squares, 1 - _MOST_DROPPED)))
    steps = np.linalg.norm(np.diff(residuals, axis=0), axis=1)
    # A step between two residuals has the variance of both.
    passes[in_long_run] = _continuing(passes, vagueness < _VAGUEST, steps**2 > 2 * cut, in_long_run)
    # Step 4.
    beside = np.maximum(np.r_[0.0, steps], np.r_[steps, 0.0])
    largest_step = _largest_in_run(beside, ~passes)
    is_gradual = largest_step < _GRADUAL * _largest_in_run(np.linalg.norm(residuals, axis=1), ~passes)
    is_needed = _NEEDED * largest_step < _largest_in_run(np.sqrt(scale * vagueness), ~passes)
    return passes | (is_gradual & ~in_burst) | (is_needed & in_long_run)


def _bending_ends(samples: FlatSamples, residuals: Array, kept: Array) -> Array:
    """Flag the dropped samples at either end of the log that go on with the bend before them.

    A spline runs straight beyond its samples, so it would otherwise peel a precise log from its ends.
    """
    times = samples.times[samples.places]
    flags = np.zeros_like(kept)
    for inwards in (np.arange(len(kept)), np.arange(len(kept))[::-1]):
        run = inwards[: kept[inwards].argmax()]
        basis = inwards[kept[inwards]][:_BEND_SAMPLES]
        if not len(run) or len(np.unique(times[basis])) <= 2:
            continue
        powers = np.vander((times[np.r_[run, basis]] - times[basis[0]]) / np.ptp(times[basis]), 3)
        parabola = np.linalg.lstsq(powers[len(run) :], flatten(samples.values[basis]))[0]
        misses = samples.values[run] - (powers[: len(run)] @ parabola).reshape(samples.values[run].shape)
        left = norm(flatten(samples.whitening.own[run] @ misses))
        flags[run] = left < _LEFT_BY_BEND * norm(flatten(residuals[run]))
    return flags


def _continuing(passes: Array, is_predicted: Array, is_abrupt: Array, in_long_run: Array) -> Array:
    """Flag the samples of long runs that come back.

    The runs are cut at their abrupt steps. A piece comes back if most of its well predicted samples pass.
    """
    pieces = np.cumsum(np.r_[True, is_abrupt | ~in_long_run[:-1]])[in_long_run]
    votes = np.bincount(pieces, (is_predicted * np.where(passes, 1, -1))[in_long_run])
    return votes[pieces] > 0


def _directions(residuals: Array) -> float:
    """In how many equal directions noise would have to vary, for its norm to vary as that of these does."""
    scatter = residuals.T @ residuals
    return float(np.trace(scatter) ** 2 / (scatter**2).sum()) if (scatter**2).any() else 1.0


def _runs(flags: Array) -> tuple[Array, Array]:
    """The number of each true flag's run, and the runs' lengths."""
    runs = (np.cumsum(flags & ~np.r_[False, flags[:-1]]) - 1)[flags]
    return runs, np.bincount(runs)


def _largest_in_run(values: Array, flags: Array) -> Array:
    """For each true flag, the largest value in its run. For the others, 0."""
    runs, lengths = _runs(flags)
    largest = np.zeros(len(lengths))
    np.maximum.at(largest, runs, values[flags])
    spread = np.zeros(len(flags))
    spread[flags] = largest[runs]
    return spread
