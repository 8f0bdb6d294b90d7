"""Estimating how the noise is correlated from one sample to the next.

Consecutive samples have the correlation ρ^lag, where the lag is their step over the median step. That is
exact for noise which decays in time. Noise that is passed on by a filter decays with each sample, however
soon it comes, so a lag is never taken below a floor, and the likeliest of a few floors is used.

ρ maximises the restricted likelihood, together with the smoothing. That smoothing is then thrown away:
it is too light unless the truth is as rough as the prior, and cross-validation chooses better.

If the cycles of a periodic log interleave, consecutive samples lie far apart on the curve, and linking them
would fill the band. A curve cannot follow the noise of many cycles at once, though. So ρ is read from the
residuals of a plain fit, and each sample counts for its share of an independent one, which is exact for a
curve that is slower than the noise.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, logit

from manicurves.arrays import TINY, Array
from manicurves.discrete.noise import NoiseModel, Whitening
from manicurves.fitting.flat_spline import FlatSpline
from manicurves.fitting.rolling import Rolled

# Below the first, noise is as good as white. Past the second, it cannot be told from the curve's own drift.
_LEAST_CORRELATION = 0.002
MOST_CORRELATION = 0.995
_LOGIT_BOUNDS = (float(logit(_LEAST_CORRELATION)), float(logit(MOST_CORRELATION)))
# The likelihood may have one peak for a rough curve in white noise and one for a smooth curve in slow
# noise. So the search starts from the best of these correlations.
_FIRST_CORRELATIONS = (0.05, 0.4, 0.7, 0.9, 0.98)
_SEARCH_OPTIONS = {"xatol": 0.03, "fatol": 0.05}
# The floors on a lag. The least keeps the innovation of a repeated time finite.
_FLOORS = (1.0, 0.2, 1e-3)
# Steps this close to the median one count as even, so that the floors need not be tried.
_EVEN_STEPS = 0.9
# A weaker link changes nothing, and across a gap it would widen the band.
_WEAKEST_LINK = 1e-4
# A link may reach over this many knots. Cycles interleave if more than this share of the links do not.
_LONGEST_REACH = 4
_MOST_CUT = 0.25
# With fewer samples, any correlation is as likely as any other.
_FEWEST_SAMPLES = 8


def with_correlation(rolled: Rolled, model: NoiseModel, logged: Array) -> NoiseModel:
    """Add the likeliest correlation to a model of independent noise. `logged` are the unfolded times."""
    rows = model.rows[np.argsort(logged[model.rows], kind="stable")]
    if len(rows) < _FEWEST_SAMPLES:
        return model
    model = replace(model, rows=rows)
    steps = np.diff(logged[rows])
    lags = steps / np.median(steps[steps > 0])
    choices = [lags] if lags.min() > _EVEN_STEPS else [np.maximum(lags, floor) for floor in _FLOORS]
    knots = np.unique(rolled.places[0, rows], return_inverse=True)[1]
    is_cut = np.abs(np.diff(knots)) > _LONGEST_REACH
    if is_cut.mean() > _MOST_CUT:
        return _from_residuals(rolled, model, choices)
    return _from_likelihood(rolled, model, [np.where(is_cut, np.inf, choice) for choice in choices])


def _links(correlation: float, lags: Array) -> Array:
    links = np.append(0.0, correlation**lags)
    return np.where(links < _WEAKEST_LINK, 0.0, links)


def _from_likelihood(rolled: Rolled, model: NoiseModel, choices: list[Array]) -> NoiseModel:
    """`choices` holds the lags under each floor."""
    white = rolled.under(model)
    bounds = FlatSpline(white).exponents

    def spline(correlation: float, lags: Array) -> FlatSpline:
        links = np.tile(_links(correlation, lags), rolled.laps)
        return FlatSpline(white._replace(whitening=white.whitening.linked(links)))

    def deviance(point: Array, lags: Array) -> float:
        return spline(expit(point[0]), lags).deviance(10 ** point[1])

    profile = []
    for correlation in _FIRST_CORRELATIONS:
        exponent, least = spline(correlation, choices[0]).likeliest()
        profile.append((least, logit(correlation), exponent))
    _, position, exponent = min(profile)
    start = np.array([position, np.clip(exponent, *bounds)])
    found = []
    for lags in choices:
        # A simplex that leans towards the middle of the bounds is not flattened by them.
        inward = np.where(start > [0.0, np.mean(bounds)], -0.5, 0.5)
        options = _SEARCH_OPTIONS | {"initial_simplex": start + inward * np.eye(3, 2, -1)}
        found.append(
            minimize(deviance, start, (lags,), "Nelder-Mead", bounds=[_LOGIT_BOUNDS, bounds], options=options)
        )
        start = found[-1].x
    best = int(np.argmin([outcome.fun for outcome in found]))
    correlation = float(expit(found[best].x[0]))
    return replace(model, links=_links(correlation, choices[best]), correlation=correlation)


def _from_residuals(rolled: Rolled, model: NoiseModel, choices: list[Array]) -> NoiseModel:
    white = rolled.under(model)
    spline = FlatSpline(white)
    residuals = white.values - spline.values(spline.best())[white.places]
    middle = np.split(white.whitening.innovations(residuals), rolled.laps)[rolled.laps // 2]
    standard = Whitening.of(np.ones(len(middle)), None)
    middle = middle.reshape(len(middle), 1, -1)

    def deviance(position: float, lags: Array) -> float:
        links = _links(expit(position), lags)
        squares = (standard.linked(links).innovations(middle) ** 2).sum()
        return float(len(links) * np.log(max(squares, TINY)) + np.log1p(-(links**2)).sum())

    found = [
        minimize_scalar(deviance, bounds=_LOGIT_BOUNDS, args=(lags,), method="bounded") for lags in choices
    ]
    best = int(np.argmin([outcome.fun for outcome in found]))
    correlation = float(expit(found[best].x))
    links = np.append(_links(correlation, choices[best]), 0.0)
    halves = (1 - links) / (1 + links) / 2  # The shares are the row sums of the chain's precision.
    return replace(model, shares=halves[:-1] + halves[1:], correlation=correlation)
