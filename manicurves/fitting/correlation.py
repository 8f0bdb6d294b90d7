"""Estimating how the noise is correlated from one sample to the next.

Slow noise can only be told from motion by a model that knows more than one kind of motion. So the samples
are a sum of independent parts, each with a variance of its own:

    noise          a Markov chain with the correlation ρ, which may be 0
    smooth motion  has next to no power above a cut-off frequency. It has two parts whose cut-offs are an
                   octave apart, since curvature gives a smooth motion faint overtones.
    rough motion   none, white jerk, white acceleration, or a velocity that wanders as a Markov chain

1. Expand the samples in orthogonal polynomials. Each part has an expected power in each of them. Unlike a
   Fourier series, they let no smooth motion leak from the ends of the log into the high frequencies.
2. For each ρ, cut-off and kind of rough motion, find the variances of greatest likelihood. The likelihood is
   Whittle's, which takes the coefficients as independent.
3. Average over the motions, which leaves a posterior for ρ.

Consecutive samples have the correlation ρ^lag, where the lag is their step over the median step. That is
exact for noise which decays in time. Noise that is passed on by a filter decays with each sample, however
soon it comes, so a lag is never taken below a floor, and the likeliest of a few floors is used.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import hessenberg
from scipy.special import logsumexp, softmax

from manicurves.arrays import TINY, Array, flatten
from manicurves.fitting.outliers import without_jumps
from manicurves.fitting.tracks import FEWEST_SAMPLES, SHORTEST_STEP, Track

# The values of ρ that are fitted, and those to which their evidence is interpolated.
_CORRELATIONS = np.tanh(np.linspace(0, 3, 16))
_VALUES = np.linspace(0, _CORRELATIONS[-1], 1000)
# Within a block, a drift without end passes for noise with a correlation a little past this.
_CAP = 0.97
# The floors on a lag. The least keeps the innovation of a repeated time finite.
_FLOORS = np.array([1.0, 0.2, SHORTEST_STEP])
# The times, in steps, over which a wandering velocity forgets itself.
_MEMORIES = np.geomspace(0.2, 20, 9)
# The prior odds of no rough motion, of white jerk and of white acceleration.
_ODDS = np.array([1.0, 0.1, 0.5])
# Those of wandering, where it does no harm to take it for noise. Elsewhere they are even.
_WANDERING = 3e-4
# A verdict needs this posterior probability, and takes a correlation below the next for none.
_SURE = 0.95
_SLIGHT = 0.35
# A long log is judged by about so many blocks of this length, which fix ρ to about 0.01.
_BLOCKS = 8
_BLOCK = 500
# The widths of a bin of frequencies and of a step between cut-offs, in the logarithm.
_BIN = 0.08
_CUT_OFF_STEP = 0.35
# Past a cut-off, power falls as this power of the frequency, as if the sixth derivative were white.
_STEEPNESS = 12
# After so many rounds, the variances that still change are those that hardly matter.
_ROUNDS = 20


class Correlation(NamedTuple):
    """ρ, with the lag from each sample to the next. If the data cannot tell, ρ is 0 and in doubt."""

    value: float
    lags: Array
    is_in_doubt: bool = False


class _Spectrum(NamedTuple):
    """The last axis of each entry runs over m polynomials. Expected powers are for a variance of 1."""

    frequencies: Array  # in radians a sample
    powers: Array  # the mean squares of the samples' coefficients
    noises: Array  # (floors, correlations, m)
    roughs: Array  # (kinds, m), in the order of `_ODDS` and then of `_MEMORIES`


def correlation_of(track: Track) -> Correlation:
    """The correlation of a track's noise, which is 0 unless the data show that it is not."""
    steps = np.diff(track.times)
    step = np.median(steps[steps > 0])
    lags = steps / step
    # A near copy of a sample would pass for a lack of noise.
    rows = np.flatnonzero(np.append(True, track.steps > 10 * SHORTEST_STEP))
    if len(rows) < FEWEST_SAMPLES:
        return Correlation(0.0, lags, is_in_doubt=True)
    floors = _FLOORS[:1] if 2 * lags.min() >= 1 else _FLOORS
    clocks = np.cumsum(np.maximum(np.append(0.0, lags), floors[:, None]), axis=1)
    track = track._replace(
        times=(track.times - track.times[0]) / step, precisions=track.precisions * np.median(track.variances)
    )
    blocks = np.array_split(rows, np.ceil(len(rows) / _BLOCK))
    # A lasting correction would pass for one large innovation of slow noise.
    spectra = [
        _spectrum(without_jumps(track.only(block)), np.diff(clocks[:, block]))
        for block in blocks[:: max(1, round(len(blocks) / _BLOCKS))]
    ]
    spectrum = _Spectrum(*(np.concatenate(entries, axis=-1) for entries in zip(*spectra, strict=True)))
    if np.median(spectrum.powers) <= track.resolution**2:
        return Correlation(0.0, lags)
    dim = track.values[0].size
    likelihoods, variances = _fits(spectrum, dim)
    floor = logsumexp(likelihoods, axis=(1, 2, 3)).argmax()
    value, is_in_doubt = _verdict(likelihoods[floor], variances[floor] * dim, track.usual_stride)
    return Correlation(value, np.maximum(lags, floors[floor]), is_in_doubt)


def _spectrum(track: Track, lags: Array) -> _Spectrum:
    """Step 1, for one block. `lags` has a row for each floor."""
    count = len(track.times)
    roots = track.variances**-0.5
    # This reduction is Lanczos's recurrence for the polynomials that are orthonormal under the precisions.
    arrow = np.diag(np.append(0.0, (track.times - track.times.mean()) / np.ptp(track.times)))
    arrow[0, 1:] = arrow[1:, 0] = roots
    # The first three are left out, so the motion needs no prior on its start.
    polynomials = hessenberg(arrow, calc_q=True)[1][1:, 4:]
    loadings = roots[:, None] * polynomials
    powers = ((loadings.T @ flatten(track.values - track.values[0])) ** 2).mean(axis=1)
    noises = _chain_powers(polynomials, _CORRELATIONS[:, None] ** lags[:, None])
    # Summing by parts gives the loadings on each next derivative. Half steps follow a continuous motion.
    spans = np.repeat(np.diff(track.times) / 2, 2)
    loadings = spans[:, None] * np.repeat(np.cumsum(loadings, axis=0)[:-1], 2, axis=0)
    wandering = _chain_powers(loadings, np.exp(-(spans[1:] + spans[:-1]) / 2 / _MEMORIES[:, None]))
    whites = []
    for _ in range(2):
        spans = (spans[1:] + spans[:-1]) / 2
        loadings = spans[:, None] * np.cumsum(loadings, axis=0)[:-1]
        whites.append(1 / spans @ loadings**2)
    acceleration, jerk = whites
    roughs = np.vstack([np.zeros_like(jerk), jerk, acceleration, wandering])
    return _Spectrum(np.pi * np.arange(3, count) / count, powers, noises, roughs)


def _chain_powers(loadings: Array, links: Array) -> Array:
    """The variances (..., m) of sums with `loadings` (n, m) over Markov chains with `links` (..., n − 1)."""
    memory = np.tile(loadings[0], (*links.shape[:-1], 1))
    products = np.zeros_like(memory)
    for row, link in zip(loadings[1:], np.moveaxis(links, -1, 0), strict=True):
        memory *= link[..., None]
        products += memory * row
        memory += row
    return (loadings**2).sum(axis=0) + 2 * products


def _fits(spectrum: _Spectrum, dim: int) -> tuple[Array, Array]:
    """Step 2: the log-likelihoods and the noise's variances, (floors, correlations, kinds, cut-offs)."""
    _, bins, counts = np.unique(np.log(spectrum.frequencies) // _BIN, return_inverse=True, return_counts=True)
    means = np.eye(len(counts))[bins] / counts
    frequencies, powers, noises, roughs = (entries @ means for entries in spectrum)
    cut_offs = np.exp(np.arange(np.log(frequencies[0] / 2), np.log(np.pi / 2), _CUT_OFF_STEP))
    fast, slow = (1 / (1 + (own * frequencies / cut_offs[:, None]) ** _STEEPNESS) for own in (1, 2))
    parts = np.stack(np.broadcast_arrays(noises[:, :, None, None], roughs[:, None], fast, slow), axis=-2)
    # Each part starts as if it were alone where it tells the most.
    variances = np.zeros((*parts.shape[:-2], 1, 4))
    variances[..., 0, 0] = (powers[-1] / noises[..., -1])[..., None, None]
    variances[:, :, 1:, :, 0, 1] = np.median(powers / roughs[1:], axis=1)[:, None]
    variances[..., 0, 2:] = powers.max() / 100, powers.max()
    # At the maximum, each part's share of the observed powers is its share of the expected ones.
    for _ in range(_ROUNDS):
        inverses = 1 / (variances @ parts)
        weights = counts * inverses
        variances *= (weights * inverses * powers) @ parts.mT / (weights @ parts.mT + TINY)
    expected = (variances @ parts)[..., 0, :]
    return -dim / 2 * (np.log(expected) + powers / expected) @ counts, variances[..., 0, 0]


def _verdict(likelihoods: Array, squares: Array, stride: float) -> tuple[float, bool]:
    """Step 3: ρ, and whether it is in doubt. `squares` are the noise's mean squared lengths."""
    is_steady = np.arange(likelihoods.shape[1]) < len(_ODDS)
    of_steady = likelihoods[:, is_steady] + np.log(_ODDS)[:, None]
    # Wandering and slow noise often explain a log equally well. Noise below a stride is then believed, since
    # the curve stays near its samples anyhow.
    shares = softmax(of_steady[1:] + np.log(np.gradient(_CORRELATIONS))[1:, None, None])
    odds = _WANDERING if np.exp((shares * np.log(squares[1:, is_steady] + TINY)).sum()) < stride**2 else 1.0
    steady = _posterior(of_steady)
    wandering = _posterior(likelihoods[:, ~is_steady] + np.log(odds / len(_MEMORIES)))
    # Wandering would take part of any slow noise for its own, so it is a rival only with white noise.
    if softmax(np.append(wandering[0], steady))[2:].sum() < _SURE:
        return 0.0, softmax(np.logaddexp(steady, wandering))[_VALUES < _SLIGHT].sum() < _SURE
    # The data show the chain's innovations, but hardly how long it remembers them. Regions that trusted the
    # likeliest ρ would be too small, so this one gives the noise its posterior mean variance.
    value = np.sqrt(1 - 1 / (softmax(steady[1:]) @ (1 / (1 - _VALUES[1:] ** 2))))
    return (float(value), False) if value < _CAP else (0.0, True)


def _posterior(likelihoods: Array) -> Array:
    """The log-odds of `_VALUES`, summed over some motions. The prior has a half at 0, and is flat beyond."""
    evidence = logsumexp(likelihoods, axis=(1, 2))
    logarithms = CubicSpline(np.arctanh(_CORRELATIONS), evidence)(np.arctanh(_VALUES))
    logarithms[0] += np.log(len(_VALUES))
    return logarithms
