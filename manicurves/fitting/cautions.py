"""Warnings that a log has outgrown its noise model, so that the fit's statistics are in doubt."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.noise import NoiseModel
from manicurves.discrete.terms import Samples
from manicurves.errors import warn
from manicurves.fitting.correlation import MOST_CORRELATION
from manicurves.fitting.loggers import count_readings, is_stamped_on_arrival
from manicurves.fitting.strides import dominating
from manicurves.geometry.base import Geometry
from manicurves.public import copies

# `robust` is made for up to a fifth of outliers. This leaves room for chance, and for a short log.
_MOST_SET_ASIDE = 0.25
_SPARE_SAMPLES = 5
# The search for the correlation stops within about this of its bound.
_AT_THE_BOUND = 5e-4
# Readings are held if at most this share of the samples are new ones. With fewer than so many, they are more
# likely the rests of a true motion.
_MOSTLY_HELD = 0.55
_FEWEST_READINGS = 10


def warn_if_dominated(factors: Iterable[tuple[Geometry, Samples]], labels: Array) -> None:
    """Warn, once, of a sample that outweighs the rest in some factor. `labels` are the user's rows."""
    for geometry, samples in factors:
        with np.errstate(all="ignore"):
            number = dominating(geometry, samples)
        if number is not None:
            warn(
                f"the sample in row {labels[number]} dominates the fit: it is farther off than all the "
                "others together; pass robust=True, or give it a weight of 0"
            )
            return


def warn_of_packets(parts: Sequence[Formulation]) -> None:
    """Warn if the times are those at which the samples arrived, and not at which they were taken."""
    with np.errstate(all="ignore"):
        is_misled = any(is_stamped_on_arrival(part.geometry, part.samples[0]) for part in parts)
    if is_misled:
        warn(
            "times come in tight packets, within which the points move as far as between them, so the curve "
            "may be far too fast: if samples were stamped as they arrived, space their times evenly"
        )


def warn_of_holding(parts: Sequence[Formulation], freedoms: Callable[[], Array]) -> None:
    """Warn if a curve follows the steps of held readings. `freedoms` gives each part's degrees of freedom."""
    for number, part in enumerate(parts):
        (samples,) = part.samples
        readings = count_readings(samples)
        if (
            _FEWEST_READINGS <= readings <= _MOSTLY_HELD * len(samples.times)
            and freedoms()[number] > readings
        ):
            warn(
                f"{1 - readings / len(samples.times):.0%} of the samples repeat the point before them, and "
                "the curve follows those steps: give the repeats a weight of 0, or pass correlated=True"
            )
            return


def warn_of_strain(parts: Sequence[Formulation], models: Sequence[NoiseModel]) -> None:
    """Warn if `robust` or `correlated` went past its range, in the model of any part of a problem."""
    count = len(parts[0].samples[0].times)
    set_aside = max(copies.set_aside(*pair).sum() for pair in zip(parts, models, strict=True))
    if set_aside > _MOST_SET_ASIDE * count + _SPARE_SAMPLES:
        warn(
            f"robust set aside {set_aside / count:.0%} of the samples, and is made for up to a fifth: "
            "the noise and the uncertainty may be too small; look at fit.outliers"
        )
    if max(model.correlation for model in models) > MOST_CORRELATION - _AT_THE_BOUND:
        warn(
            f"correlated reached its cap of {MOST_CORRELATION}, where noise cannot be told from motion: "
            "the noise and the uncertainty may be far too large; compare with correlated=False"
        )
