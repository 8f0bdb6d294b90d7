"""Estimating how the noise is correlated from one sample to the next.

Slow noise can only be told from motion by a model that knows more than one kind of motion. So the samples
are a sum of independent parts, each white or a first-order Markov chain in some derivative. Three such sums
are compared by restricted likelihood:

    independent  white noise         + white acceleration or jerk  + smooth motion
    correlated   a chain in position + white acceleration or jerk  + smooth motion
    wandering    white noise         + a chain in velocity         + smooth motion

Smooth motion is white in a high derivative. The higher, the less of the noise it takes for its own, but the
fewer digits are left: so it is the fifth at even times, and else the fourth. The likelihood is that of the
divided differences of this order, so it needs no prior on the track's start. With the chain's values as
further unknowns it is banded.

Consecutive samples have the correlation ρ^lag, where the lag is their step over the median step. That is
exact for noise which decays in time. Noise that is passed on by a filter decays with each sample, however
soon it comes, so a lag is never taken below a floor, and the likeliest of a few floors is used.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import expit, logit, softmax

from manicurves.arrays import Array, flatten
from manicurves.fitting.outliers import without_jumps
from manicurves.fitting.tracks import DECISIVE, SHORTEST_STEP, Track

# Past this, noise cannot be told from the curve's own drift.
_CAP = 0.99
# White jerk ties with white acceleration within one unit of log-likelihood.
_CLOSE_CALL = 2.0
# With fewer samples, any correlation is as likely as any other.
_FEWEST_SAMPLES = 12
# A longer log is judged by blocks that together hold about this many samples, which fix ρ to about 0.01.
_ENOUGH_SAMPLES = 4000
_BLOCK = 500
# The floors on a lag. The least keeps the innovation of a repeated time finite.
_FLOORS = (1.0, 0.2, SHORTEST_STEP)
# A model's parameters are the logarithms of two frequencies, at which its other parts are as strong as its
# noise, and the logit of its chain's correlation. Beyond these bounds a part is as good as absent, or alone.
_BOUNDS = [(-10.0, 3.0), (-6.0, 3.0), (-8.0, 8.0)]
# The posterior is summed over logits this far from its peak, which are closest there.
_OFFSETS = np.sinh(np.linspace(-3, 4, 22)) / 5
# A search takes about 50 evaluations. Under very slow motion, round-off would keep it from ever settling.
_SEARCH = {"xatol": np.inf, "fatol": 0.05, "maxfev": 90}


class Correlation(NamedTuple):
    """ρ, with the lag from each sample to the next. If the data cannot tell, ρ is 0 and `doubt` says why."""

    value: float
    lags: Array
    doubt: str = ""


def correlation_of(track: Track) -> Correlation:
    """The correlation of a track's noise, which is 0 unless the data show that it is not."""
    steps = np.diff(track.times)
    lags = steps / np.median(steps[steps > 0])
    none = Correlation(0.0, lags)
    numbers = np.arange(len(track.times))
    # Differences over a vanishing step would have no digits.
    is_used = np.append(True, track.steps > 10 * SHORTEST_STEP)
    is_used &= numbers // _BLOCK % max(1, round(len(numbers) / _ENOUGH_SAMPLES)) == 0
    if is_used.sum() < _FEWEST_SAMPLES:
        return none
    is_even = 2 * lags.min() >= 1
    # A lasting correction would pass for one large innovation of slow noise.
    likelihood = _Likelihood(without_jumps(track.only(is_used)), 5 if is_even else 4)
    if likelihood.is_noiseless:
        return none

    # The lags between the samples that are used, under each floor.
    floors = _FLOORS[:1] if is_even else _FLOORS
    spaced = {own: np.diff(np.append(0.0, np.cumsum(np.maximum(lags, own)))[is_used]) for own in floors}
    frequencies = np.arange(1.0, max(-np.log(is_used.sum()), _BOUNDS[1][0]), -1.0)
    starts = [[own, own, position] for own in frequencies for position in (0.0, 2.0)]
    fits = {floor: likelihood.most_probable(2, own, starts) for floor, own in spaced.items()}
    floor = min(fits, key=fits.__getitem__)
    independent = np.inf
    rivals = {}
    for order in (2, 3):
        least, point = _least(partial(likelihood.independent, order), [[own, own] for own in frequencies])
        independent = min(independent, least)
        # The likelihood has several peaks, so one more search starts from the independent model's.
        rivals[order] = likelihood.most_probable(order, spaced[floor], [np.append(point, -1.0)])
    fit = min(fits[floor], *rivals.values())
    deviance = fit.deviance
    if deviance > independent - DECISIVE:
        return none
    # Rough motion takes slow noise for its own, so a tie goes to the smoother model. White jerk that wins may
    # do so only by how it describes a smooth motion's slowest part, and is no sign of roughness either.
    absent = _BOUNDS[0][0]
    bare = likelihood.most_probable(2, spaced[floor], [[absent, *own[1:]] for own in starts])
    # Noise is then believed if it is below a stride, since the curve stays near its samples anyhow.
    harmless = track.usual_stride**2 / track.values[0].size
    if (fit.order > 2 or bare.deviance < deviance + DECISIVE) and bare.variance < harmless:
        fit = bare
    elif rivals[3].deviance < deviance + _CLOSE_CALL and rivals[3].variance < harmless:
        fit = rivals[3]
    starts = [
        [fast, slow, position] for fast in (1.0, -1.0) for slow in frequencies for position in (-2.0, 1.0)
    ]
    wandering, _ = _least(likelihood.wandering, starts)
    if wandering < deviance - DECISIVE:
        return none
    if expit(fit.point[2]) > _CAP:
        return none._replace(
            doubt=f"correlated reached its cap of {_CAP}, where noise cannot be told from motion"
        )
    if wandering < deviance + DECISIVE and fit.variance > harmless:
        return none._replace(doubt="correlated cannot tell slow noise from a wandering motion")
    return Correlation(likelihood.expected(fit, spaced[floor]), np.maximum(lags, floor))


class _Fit(NamedTuple):
    """The correlated model at its most probable parameters. `order` is the derivative of its second part."""

    deviance: float
    variance: float
    order: int
    point: tuple[float, ...]


def _least(deviance: Callable[[Array], float], starts: list) -> tuple[float, Array]:
    """The least deviance near the best of some starts, and its parameters."""
    start = min(map(np.array, starts), key=deviance)
    size = len(start)
    options = _SEARCH | {"initial_simplex": start - np.eye(size + 1, size, -1)}
    bounds = np.array(_BOUNDS[:size])
    found = minimize(
        lambda point: deviance(point.clip(*bounds.T)), start, method="Nelder-Mead", options=options
    )
    return float(found.fun), found.x.clip(*bounds.T)


class _Chain(NamedTuple):
    """A Markov chain in some derivative, with each value's standard deviation and link to the next."""

    order: int
    deviations: Array | float
    links: Array | float


class _Likelihood:
    """The deviances of a track under the three models, each at its likeliest common factor.

    For each sample the unknowns are the noise, the second part, and a multiplier for one difference.
    """

    _WIDTH = 8

    def __init__(self, track: Track, highest: int) -> None:
        self._highest = highest
        self._steps = track.steps
        times = np.append(0.0, np.cumsum(self._steps))
        count = len(times)
        # Each of `loadings` takes a derivative's standardised differences to those of the highest order.
        loadings = {0: sparse.diags_array(np.sqrt(track.variances / np.median(track.variances)))}
        differences = flatten(track.values)
        for order in range(1, highest + 1):
            spans = (times[order:] - times[:-order]) / order
            shape = (count - order, count - order + 1)
            divided = sparse.diags_array([-1 / spans, 1 / spans], offsets=[0, 1], shape=shape).tocsr()
            loadings = {lower: divided @ loading for lower, loading in loadings.items()}
            loadings[order] = sparse.diags_array(np.ones(len(spans)) if order == 1 else spans**-0.5)
            differences = divided @ differences
        sizes = np.sqrt(loadings[0].power(2).sum(axis=1))
        # A multiplier comes amid the values that its difference depends on.
        self._multipliers = 3 * np.arange(count - highest) + self._WIDTH
        self._sides = np.zeros((3 * count, differences.shape[1]), order="F")
        self._sides[self._multipliers] = differences / sizes[:, None]
        self.is_noiseless = np.abs(self._sides).max() <= track.resolution
        self._smooth = loadings[highest].diagonal() / sizes
        self._slots = {order: 3 * np.arange(count - order) + (0, 1, 4, 4)[order] for order in range(4)}
        self._loadings = {
            order: (sparse.diags_array(1 / sizes) @ loadings[order]).tocoo() for order in self._slots
        }

    def independent(self, order: int, point: Array) -> float:
        return self._deviance(0.0, _Chain(order, np.exp(order * point[0]), 0.0), point[1])[0]

    def correlated(self, order: int, lags: Array, point: Array) -> tuple[float, float]:
        """The deviance, and the noise's variance. `order` is the derivative of the second part."""
        return self._deviance(expit(point[2]) ** lags, _Chain(order, np.exp(order * point[0]), 0.0), point[1])

    def most_probable(self, order: int, lags: Array, starts: list) -> _Fit:
        """Jeffreys' prior keeps ρ below 1 where the data set it no upper limit."""
        correlated = partial(self.correlated, order, lags)
        _, point = _least(lambda point: correlated(point)[0] + np.logaddexp(0, point[2]), starts)
        return _Fit(*correlated(point), order, tuple(point))

    def expected(self, fit: _Fit, lags: Array) -> float:
        """The ρ at which the noise has its posterior mean variance, under a flat prior up to the cap.

        The data show the chain's innovations, but hardly how long it remembers them. The likelihood is then
        flat towards 1, and regions that trusted its peak would be too small.
        """
        logits = fit.point[2] + _OFFSETS
        logits = logits[logits <= logit(_CAP)]
        values = expit(logits)
        shares = 1 - values**2
        # The other parts keep their strength beside the innovations.
        shifts = np.outer(
            np.log(shares / (1 - expit(fit.point[2]) ** 2)) / 2, [1 / fit.order, 1 / self._highest]
        )
        points = np.column_stack([fit.point[:2] + shifts, logits])
        deviances = np.array([self.correlated(fit.order, lags, point)[0] for point in points])
        masses = softmax(-deviances / 2) * values * (1 - values) * np.gradient(logits)
        return float(np.sqrt(1 - 1 / np.average(1 / shares, weights=masses)))

    def wandering(self, point: Array) -> float:
        decays = np.logaddexp(0, -point[2]) * self._steps
        # The mean velocity over a step varies less if the step is long beside the chain's memory.
        deviations = np.exp(2 * point[0]) / np.sqrt(1 + decays / 2)
        return self._deviance(0.0, _Chain(1, deviations, np.exp(-(decays[1:] + decays[:-1]) / 2)), point[1])[
            0
        ]

    def _deviance(self, links: Array | float, second: _Chain, frequency: float) -> tuple[float, float]:
        middle = 2 * self._WIDTH
        band = np.zeros((3 * self._WIDTH + 1, len(self._sides)), order="F")
        band[middle] = 1.0  # This stays for the slots that are not used.
        smooth = np.exp(self._highest * frequency) * self._smooth
        band[middle, self._multipliers] = -(smooth**2)
        chains = _Chain(0, 1.0, links), second
        for order, deviations, own in chains:
            slots, loading = self._slots[order], self._loadings[order]
            rows, columns = self._multipliers[loading.row], slots[loading.col]
            entries = loading.data * np.broadcast_to(deviations, slots.shape)[loading.col]
            band[middle + rows - columns, columns] = band[middle + columns - rows, rows] = entries
            gains = np.ones(len(slots) - 1) / (1 - own**2)
            band[middle, slots] = np.append(1.0, gains) + np.append(gains - 1, 0.0)
            band[middle + 3, slots[:-1]] = band[middle - 3, slots[1:]] = -own * gains
        factors, _, solution, _ = lapack.dgbsv(self._WIDTH, self._WIDTH, band, self._sides, overwrite_ab=1)
        determinant = np.log(np.abs(factors[middle])).sum()
        squares = ((smooth[:, None] * solution[self._multipliers]) ** 2).sum()
        for order, _, own in chains:
            values = solution[self._slots[order]].T
            squares += (values[:, 0] ** 2).sum() + (
                (values[:, 1:] - own * values[:, :-1]) ** 2 / (1 - own**2)
            ).sum()
            determinant += np.log(np.ones(values.shape[1] - 1) - own**2).sum()
        dim = self._sides.shape[1]
        count = dim * len(self._multipliers)
        return float(count * np.log(squares / count) + dim * determinant), float(squares / count)
