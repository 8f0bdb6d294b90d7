"""Choosing the smoothing of samples in flat space.

Generalised cross-validation chooses it, except where its premises fail:

- If it all but interpolates, the cause may be one swift turn, or two samples that happen to agree. The
  Student's t smoother sees the noise past both, and the smoothing is at least the likeliest for that noise.
- Whitening correlated noise gives crowded samples great weight, and the score false minima. The search
  then stays near the likeliest smoothing, which is seldom too heavy.
- If the stamps are false, the curve is the one nearest to a fit at the true times.
"""

import numpy as np

from manicurves.fitting.flat_spline import FlatSamples, FlatSpline, least
from manicurves.fitting.stamps import restamped
from manicurves.fitting.student import student_fit
from manicurves.fitting.tracks import FEWEST_SAMPLES

# The decades below and above the likeliest smoothing that are searched for correlated noise, or least jerk.
NEAR_THE_LIKELIEST = (-1, 4)
# At this fraction of the mean step cubed, a spline has over half as many degrees of freedom as samples.
_INTERPOLATING = 0.1
# Few knots make a score with narrow dips, and cost little, so their grid of exponents is finer.
_FEW_KNOTS = 1000
_FINE_SPACING = 0.25
# With this tolerance on the exponent, the curve is that of scipy's `make_smoothing_spline`.
_FINE_TOLERANCE = 1e-5


def chosen_smoothing(samples: FlatSamples) -> float:
    spline = FlatSpline(samples)
    if samples.whitening.earlier.any():
        lowest, highest = np.clip(np.log10(spline.likeliest()) + NEAR_THE_LIKELIEST, *spline.exponents)
        return least(spline.cross_validation, lowest, highest)
    spread = restamped(samples)
    if spread is not None:
        return _nearest_to_truth(spline, spread)
    return _cross_validated(spline)


def _cross_validated(spline: FlatSpline) -> float:
    knots = len(spline.samples.times)
    spacing = 1.0 if knots > _FEW_KNOTS else _FINE_SPACING
    smoothing = least(spline.cross_validation, *spline.exponents, spacing, _FINE_TOLERANCE)
    if smoothing > _INTERPOLATING * spline.unit or knots < FEWEST_SAMPLES:
        return smoothing
    noise, _ = student_fit(spline.samples.track(), has_outliers=False)
    return max(smoothing, spline.likeliest(noise))


def _nearest_to_truth(spline: FlatSpline, spread: FlatSamples) -> float:
    """`spread` are the spline's samples at their true times."""
    pilot = FlatSpline(spread)
    stamps = spline.samples.times
    is_spanned = (stamps[0] <= spread.times) & (spread.times <= stamps[-1])
    truth = pilot.values(_cross_validated(pilot))[is_spanned]

    def error(smoothing: float) -> float:
        return float(((spline.at(spread.times[is_spanned], smoothing) - truth) ** 2).sum())

    return least(error, *spline.exponents)
