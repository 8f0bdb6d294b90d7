"""Warnings that a log has outgrown its noise model, so that the fit's statistics are in doubt."""

import warnings
from collections.abc import Sequence

from manicurves.discrete.noise import NoiseModel
from manicurves.fitting.correlation import MOST_CORRELATION

# `robust` is made for up to a fifth of outliers. This leaves room for chance, and for a short log.
_MOST_SET_ASIDE = 0.25
_SPARE_SAMPLES = 5
# The search for the correlation stops within about this of its bound.
_AT_THE_BOUND = 5e-4


def warn_of_strain(models: Sequence[NoiseModel], count: int, stacklevel: int) -> None:
    """`models` are those of the factors, for `count` samples. `stacklevel` is as for `warnings.warn`."""
    set_aside = count - min(len(model.rows) for model in models)
    if set_aside > _MOST_SET_ASIDE * count + _SPARE_SAMPLES:
        warnings.warn(
            f"robust set aside {set_aside / count:.0%} of the samples, and is made for up to a fifth: "
            "the noise and the uncertainty may be too small; look at fit.outliers",
            RuntimeWarning,
            stacklevel + 1,
        )
    if max(model.correlation for model in models) > MOST_CORRELATION - _AT_THE_BOUND:
        warnings.warn(
            f"correlated reached its cap of {MOST_CORRELATION}, where noise cannot be told from motion: "
            "the noise and the uncertainty may be far too large; compare with correlated=False",
            RuntimeWarning,
            stacklevel + 1,
        )
