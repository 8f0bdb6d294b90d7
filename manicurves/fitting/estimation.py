"""The noise model of one factor's samples, as found in flat space along a first guess.

1. Count a row that was logged twice once, and a placeholder not at all (`placeholders.py`).
2. If `robust`, set the outliers aside (`outliers.py`).
3. If `correlated`, link each of the rest to the one before (`correlation.py`).
"""

from dataclasses import replace

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.noise import NoiseModel
from manicurves.errors import warn
from manicurves.fitting.correlation import correlation_of
from manicurves.fitting.flat_spline import FlatSpline
from manicurves.fitting.outliers import outliers
from manicurves.fitting.placeholders import placeholders
from manicurves.fitting.rolling import Rolled, rolled_out
from manicurves.fitting.selection import chosen_smoothing
from manicurves.fitting.stamps import restamped
from manicurves.public.copies import originals
from manicurves.reporting import note

# The first pass may find only frozen readings, and the last hardly ever finds anything.
_MOST_PASSES = 4
# A weaker link changes nothing, and across a gap it would widen the band.
_WEAKEST_LINK = 1e-4
# A link may reach over this many knots. Cycles interleave if more than this share of the links do not.
_LONGEST_REACH = 4
_MOST_CUT = 0.25


def noise_model(
    formulation: Formulation, covariances: Array | None, logged: Array | None, robust: bool, correlated: bool
) -> tuple[NoiseModel, Rolled]:
    """The model, and the samples as they were last rolled out. `logged` are the times before any folding."""
    (samples,) = formulation.samples
    model = NoiseModel.independent(np.unique(originals(formulation)), covariances)
    rolled = rolled_out(formulation, model)
    is_placeholder = rolled.middle_lap(placeholders(rolled.under(model)))
    uncounted = model.rows[is_placeholder]
    if len(uncounted):
        note(f"{len(uncounted)} samples have so slight a weight that they count as none")
        model = NoiseModel.independent(model.rows[~is_placeholder], covariances)
        rolled = rolled_out(formulation, model)
    if robust:
        count = len(model.rows)
        model, rolled = _without_outliers(formulation, model, rolled)
        note(f"{count - len(model.rows)} of {count} samples were set aside")
    if correlated:
        model = _with_correlation(rolled, model, samples.times if logged is None else logged)
    return model.with_uncounted(uncounted), rolled


def _without_outliers(
    formulation: Formulation, model: NoiseModel, rolled: Rolled
) -> tuple[NoiseModel, Rolled]:
    """Outliers hide their neighbours, and bend the path that is rolled along. So the rest are judged anew."""
    for _ in range(_MOST_PASSES):
        samples = rolled.under(model)
        flags = np.empty(len(samples.places), dtype=bool)
        flags[samples.order] = outliers((restamped(samples) or samples).track(), rolled.radian, rolled.laps)
        kept = model.rows[~rolled.middle_lap(flags)]
        if len(kept) == len(model.rows) or len(np.unique(rolled.places[0, kept])) < 2:
            break
        model = NoiseModel.independent(kept, model.covariances)
        rolled = rolled_out(formulation, model)
    return model, rolled


def _with_correlation(rolled: Rolled, model: NoiseModel, logged: Array) -> NoiseModel:
    """Add the correlation to a model of independent noise.

    If the cycles of a periodic log interleave, consecutive samples lie far apart on the curve, and linking
    them would fill the band. A curve cannot follow the noise of many cycles at once, though. So ρ is read
    from the residuals of a plain fit, and each sample counts for its share of an independent one, which is
    exact for a curve that is slower than the noise.
    """
    model = replace(model, rows=model.rows[np.argsort(logged[model.rows], kind="stable")])
    samples = rolled.under(model)
    is_cut = np.abs(np.diff(rolled.middle_lap(samples.places))) > _LONGEST_REACH
    if rolled.laps == 1 and restamped(samples):
        warn(
            "correlated cannot tell noise from the error of times that come in tight packets, "
            "so the noise is taken as independent"
        )
        return model
    if rolled.laps > 1 and is_cut.any():
        fitted = FlatSpline(samples).values(chosen_smoothing(samples))
        samples = samples._replace(values=samples.values - fitted[samples.places])
    track = samples.track(rolled.middle_lap(np.arange(len(samples.places))))
    correlation = correlation_of(track._replace(times=logged[model.rows]))
    if correlation.is_in_doubt:
        warn(
            "correlated cannot tell slow noise from motion in these samples, so the noise is taken as "
            "independent: the uncertainty may be too small"
        )
    if not correlation.value:
        note("the samples show no correlation that motion would not explain")
        return model
    links = np.append(0.0, correlation.value**correlation.lags)
    model = replace(model, correlation=correlation.value)
    if is_cut.mean() > _MOST_CUT:
        halves = np.append((1 - links) / (1 + links), 1.0) / 2
        return replace(
            model, shares=halves[:-1] + halves[1:]
        )  # These are the row sums of the chain's precision.
    return replace(model, links=np.where(np.append(True, is_cut) | (links < _WEAKEST_LINK), 0.0, links))
