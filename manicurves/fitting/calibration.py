"""Telling that a gyro's clock, axes or scale disagree with the samples'.

Such an error is smooth, so the fit takes it for the samples' noise, or for drift, and trusts the gyro too
much. It shows when the disagreement is regressed on what a lag and a matrix of gains would do to the rates.
"""

import numpy as np
from scipy.special import fdtri

from manicurves.arrays import TINY, Array
from manicurves.discrete.least_squares import Solved
from manicurves.discrete.observed import Readings
from manicurves.fitting.levels import GivenRates
from manicurves.fitting.outliers import CHANCE
from manicurves.fitting.tracks import FEWEST_SAMPLES

# A cause is named if it explains this share of the disagreement.
_MOST_OF_IT = 0.5
# Combinations of the regressors that are this slight are the bias again, or round-off.
_COLLINEAR = 1e-6


def miscalibration(given: GivenRates, solved: Solved, number: int, gyro: Readings) -> str:
    """What is wrong with the gyro that is this group of the model, or nothing."""
    is_kept = solved.system.groups[number].weights > 0
    times, firsts = np.unique(gyro.times[is_kept], return_index=True)
    if len(times) < FEWEST_SAMPLES:
        return ""
    rates = gyro.values
    slopes = np.gradient(rates[is_kept][firsts], times, axis=0)[times[:-1].searchsorted(gyro.times)]
    gains = np.kron(np.eye(rates.shape[1]), rates[:, None])
    form, freedom = given.products(solved, number, np.concatenate([slopes[:, :, None], gains], axis=2))
    lag, lag_share = _regressed(form[:2, :2], freedom)
    _, share = _regressed(form, freedom)
    if lag_share > _MOST_OF_IT:
        return (
            f"its times are about {abs(lag[0]):.2g} too {'late' if lag[0] < 0 else 'early'} for the samples"
        )
    return "its axes or its scale differ from the samples'" if share > _MOST_OF_IT else ""


def _regressed(form: Array, freedom: float) -> tuple[Array, float]:
    """The best coefficients, and the share of the cost that they explain, which is 0 if chance would do."""
    count = len(form) - 1
    sizes = np.sqrt(np.abs(np.diag(form)[1:])) + TINY
    scaled = form[1:, 1:] / sizes / sizes[:, None]
    coefficients = -np.linalg.lstsq(scaled, form[1:, 0] / sizes, _COLLINEAR)[0] / sizes
    # A cost below its freedom is that of data which are more exact than the least variances.
    share = -coefficients @ form[1:, 0] / max(form[0, 0], freedom, 1.0)
    spare = freedom - count
    is_sure = spare > 0 and share * spare > fdtri(count, spare, 1 - CHANCE) * (1 - share) * count
    return coefficients, share if is_sure else 0.0
