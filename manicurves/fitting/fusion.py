"""The noise levels, the outliers and the smoothing of a fit that has observations, or is of least jerk.

All are found to first order about a pilot curve:

1. Estimate the variance of each group, and of the motion (`levels.py`).
2. If `robust`, set aside what the other samples predict far too badly, and go back to 1.

The motion is taken to be white in its jerk. With white acceleration, a curve would take some of the noise for
its own roughness, and of rates all of it. A fit of least acceleration then gets the smoothing that brings it
nearest to that smoother one. Without observations, cross-validation has the last word, as it does for cubics.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri, fdtri

from manicurves.arrays import Array, apply, dot, usual
from manicurves.discrete.deviations import Deviations
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.least_squares import Group, LeastSquares, Solved
from manicurves.discrete.noise import NoiseModel
from manicurves.discrete.observed import Readings, observed_terms
from manicurves.discrete.pointwise import to_orthonormal
from manicurves.discrete.posterior import Linearised
from manicurves.discrete.slivers import merged
from manicurves.discrete.trace import Trace
from manicurves.discrete.whitened import counted, under, whitening_at
from manicurves.errors import InputError
from manicurves.fitting import levels
from manicurves.fitting.calibration import miscalibration
from manicurves.fitting.flat_spline import FlatSamples, FlatSpline, least
from manicurves.fitting.outliers import CHANCE, MEDIAN_EFFICIENCY, outliers, running_median
from manicurves.fitting.rolling import ROUND_OFF
from manicurves.fitting.selection import NEAR_THE_LIKELIEST
from manicurves.fitting.tracks import DECISIVE, FEWEST_SAMPLES, HIGH_ORDER, Track
from manicurves.solver.search.legs import likeliest_guess

# Samples of the largest group count at one knot within this share of its usual step, and the others within
# the next. That keeps the band well conditioned. Their residuals are still those of their own times.
_CLOSE = 0.1
_NEXT_TO = 0.5
# A sum of squares that is foreseen to this share changes no variance by more.
_FORESEEN = 0.05
# A variance starts at this share of its group's spread, and stays above the next, where it is round-off.
_FIRST_SHARE = 1e-3
_LEAST_SHARE = 1e-12
# At this share of the data's stiffness over a mean step, the energy all but lets the curve interpolate.
_SLIGHTEST = 1e-6
# The decades around the smoothing of equal reach in which the nearest one is sought, and to what tolerance.
_NEAR_EQUAL_REACH = (-3, 2)
_TOLERANCE = 0.1
# An outlier's neighbours go with it at first and then come back, and a burst takes a few passes more.
_MOST_PASSES = 8
# A sample with a leverage this near to 1 is all that says where the curve is, and nothing can contradict it.
_LEAST_FREEDOM = 1e-6


class Fusion:
    """It serves one part of a problem, and carries its estimates from one pilot to the next.

    The groups are the samples, then the observations, and last the motion. Where observations tie several
    factors together, the samples make one group for each, since the factors' units are unrelated.
    `flat` are the samples in flat space, if there are enough. `doubts` are the latest estimate's warnings.
    """

    def __init__(
        self, formulation: Formulation, model: NoiseModel, robust: bool, flat: FlatSamples | None
    ) -> None:
        self._formulation = formulation
        self._robust = robust
        geometry = formulation.geometry
        self._terms = list(observed_terms(formulation.terms).values())
        self._axes = [factor.coordinates for factor in geometry.factors()] if self._terms else [slice(None)]
        self._model = model = _without_cross_covariances(model, self._axes)
        (given,) = formulation.samples
        self._samples = counted(given, model)
        self._whitening = whitening_at(geometry, given, model)
        self._precisions = [
            float((self._whitening.own[:, own] ** 2).sum(axis=2).mean()) for own in self._axes
        ]
        are_rates = [len(term.rate_times) > 0 for term in self._terms]
        self._gyros = {number: term for number, term in enumerate(self._terms, len(self._axes)) if term.carry}
        self._is_rate = np.array([*[False] * len(self._axes), *are_rates, True])
        may_be_smoother = any(are_rates) or len(formulation.events) >= FEWEST_SAMPLES
        self._order = 3 if may_be_smoother else formulation.conditions.order
        self._times = [*[self._samples.times] * len(self._axes), *(term.events for term in self._terms)]
        self._aside = [np.zeros(len(times), dtype=bool) for times in self._times]
        if robust:
            self._aside[len(self._axes) :] = [_suspects(term.readings) for term in self._terms]
        self._flat = flat if len(self._axes) == 1 else None
        self.doubts: list[str] = []
        self._spreads = np.empty(0)
        self._floors = np.empty(0)
        self._variances = np.empty(0)
        self._forecast = np.empty(0)

    def first_guess(self) -> Trace:
        """The first pilot. The suspects among a gyro's rates do not guide it."""
        model = replace(self._model, set_aside=tuple(self._aside[len(self._axes) :]))
        guess = likeliest_guess(under(self._formulation, model).unconstrained)
        return Trace.of(guess, np.ones(len(self._formulation.terms)))

    def estimated(self, pilot: Trace) -> NoiseModel:
        """The model of the noise, with its smoothing and the observations' precisions."""
        formulation = self._formulation
        linearised = Linearised(formulation, pilot, self._knots())
        splines = Deviations(linearised.chain, self._order)
        groups = self._groups(linearised, splines)
        if not len(self._spreads):
            self._start(groups, linearised.nodes)
        solved = self._sifted(groups)
        system, precisions = solved.system, solved.precisions.copy()
        if self._order > formulation.conditions.order:
            system, precisions[-1] = self._nearest(linearised, splines, solved)
        if not self._terms:
            precisions[-1] = self._cross_validated(solved)
        costs = system.solved(precisions).costs
        count = len(self._axes)
        self._forecast = np.append(costs[:count] @ precisions[:count] / precisions[0], costs[count:-1])
        if not np.allclose(solved.precisions * self._variances, 1):
            # What looks like drift may be the error of linearising about this pilot.
            self._forecast[:] = np.nan
        return self._as_model(precisions)

    def _sifted(self, groups: list[Group]) -> Solved:
        """Steps 1 and 2."""
        for remaining in reversed(range(_MOST_PASSES)):
            solved, given = self._solved(groups)
            if not (self._robust and remaining):
                break
            aside = [self._outliers(solved, groups[number], number) for number in range(len(self._aside))]
            aside[: len(self._axes)] = [np.any(aside[: len(self._axes)], axis=0)] * len(self._axes)
            if all(map(np.array_equal, aside, self._aside)):
                break
            self._aside = aside
        return self._judged(solved, given) if given else solved

    def foresaw(self, values: Array) -> bool:
        """Whether the linear model foretold these values, so that a new one would say the same."""
        numbers = [0, *observed_terms(self._formulation.terms)]
        return bool(np.allclose(values[numbers], self._forecast, rtol=_FORESEEN, atol=0))

    def _knots(self) -> Array:
        """The times of the largest group, and those of the others that are not next to one."""
        events = self._formulation.events
        densest = np.unique(max(self._times, key=len))
        step = usual(np.diff(np.union1d(densest, events[[0, -1]])))
        knots = merged(events[[0, -1]], densest, _CLOSE * step)
        return merged(knots, events, _NEXT_TO * min(step, self._formulation.mean_step))

    def _as_model(self, precisions: Array) -> NoiseModel:
        model = self._model
        count = len(self._axes)
        relative = precisions / precisions[0]
        if self._aside[0].any():
            is_kept = np.ones(len(model.rows), dtype=bool)
            is_kept[model.shares > 0] = ~self._aside[0]
            model = model.only(is_kept)
        if count > 1:
            sizes = [own.stop - own.start for own in self._axes]
            given = np.eye(sum(sizes)) if model.covariances is None else model.covariances
            shape = (len(self._formulation.samples[0].times), sum(sizes), sum(sizes))
            covariances = np.broadcast_to(given / np.repeat(relative[:count], sizes), shape)
            model = replace(model, covariances=covariances)
        return replace(
            model,
            smoothing=relative[-1],
            variance=1 / precisions[0] if self._terms else np.nan,
            precisions=tuple(relative[count:-1]),
            set_aside=tuple(self._aside[count:]),
        )

    def _groups(self, linearised: Linearised, splines: Deviations) -> list[Group]:
        misfit = linearised.misfit(splines, self._samples, self._whitening, aligned=True)
        residuals = np.asarray(misfit.residuals)
        return [
            *(misfit._replace(rows=misfit.rows[:, own], residuals=residuals[:, own]) for own in self._axes),
            *(linearised.observed(splines, term.readings) for term in self._terms),
            linearised.energy(splines),
        ]

    def _system(self, groups: list[Group]) -> LeastSquares:
        """The groups without their outliers."""
        pairs = zip(groups, self._aside, strict=False)
        return LeastSquares(
            [*(own._replace(weights=own.weights * ~aside) for own, aside in pairs), groups[-1]]
        )

    def _start(self, groups: list[Group], pilot: Array) -> None:
        """Set each group's spread, which its noise cannot exceed, and the first variances."""
        formulation = self._formulation
        geometry = formulation.geometry
        observed = []
        lengths = []
        for term, group in zip(self._terms, groups[len(self._axes) :], strict=False):
            function, _, values, weights, _ = term.readings
            squares = np.maximum((values - values.mean(axis=0)) ** 2, np.square(group.residuals))
            observed.append(np.mean(weights[:, None] * squares) or 1.0)
            lengths.append(squares.mean() / term.gain * formulation.duration ** (2 * function.order))
        nodes = self._samples.nodes[np.argsort(self._samples.times)]
        if len(nodes) <= len(self._anchors) and self._is_rate[len(self._axes) :].all():
            nodes = pilot  # Nothing shows these samples' noise, so they only have to hold the curve.
        strides = to_orthonormal(geometry, nodes[1:], geometry.log_in_chunks(nodes[1:], nodes[:-1]))
        # A single sample has no spread of its own, and takes that of what is observed.
        spreads = [np.mean(strides[:, own] ** 2) if len(strides) else max(lengths) for own in self._axes]
        spreads = [(spread or 1.0) * own for spread, own in zip(spreads, self._precisions, strict=True)]
        self._spreads = np.array([*spreads, *observed, np.inf])
        self._floors = _LEAST_SHARE * self._spreads[:-1]
        self._variances = _FIRST_SHARE * self._spreads
        densest = int(np.argmax([len(times) for times in self._times]))
        if densest in self._gyros and len(np.unique(self._times[densest])) > 2 * HIGH_ORDER:
            # The model's motion is rougher than a true one, and would absorb a precise gyro's noise.
            scatter = _as_track(self._gyros[densest].readings).scatter()
            size = groups[densest].rows.shape[1]
            self._floors[densest] = max(self._floors[densest], np.median(scatter) * size / chdtri(size, 0.5))
        span = formulation.mean_step
        if self._flat is not None and not self._terms:
            # A cubic in flat space shows the noise, and over what time to average, at far less cost.
            spline = FlatSpline(self._flat)
            smoothing = spline.likeliest()
            self._variances[0] = max(spline.variance(smoothing), self._floors[0])
            span *= (smoothing / spline.unit) ** (1 / 4)
        self._variances[-1] = 1 / self._balance(self._variances, span, self._order)

    @property
    def _anchors(self) -> Array:
        """Samples that fix what gyros cannot see: one for the attitude, and another for a common bias."""
        rates = [term for term in self._terms if len(term.rate_times)]
        if not rates or not all(term.carry for term in rates):
            return np.arange(0)
        is_biased = all(term.readings.has_bias for term in rates) and not self._formulation.conditions.closed
        return np.array([self._samples.times.argmin(), self._samples.times.argmax()][: 1 + is_biased])

    def _balance(self, variances: Array, span: float, order: int) -> float:
        """The precision at which the energy of an order is as stiff as the data, for a bump of this span."""
        count = len(self._samples.times) * span / self._formulation.duration
        stiffnesses = np.append(
            count * np.array(self._precisions), [own.stiffness(span) for own in self._terms]
        )
        return float((stiffnesses / variances[:-1]).sum()) * span ** (2 * order - 1)

    def _bounded(self, variances: Array) -> Array:
        """Beyond these bounds the curve would not move, and its stiffness would only stall the solver."""
        formulation = self._formulation
        variances = np.append(np.maximum(variances[:-1], self._floors), variances[-1])
        slightest = _SLIGHTEST * self._balance(variances, formulation.mean_step, self._order)
        heaviest = self._balance(variances, formulation.duration, self._order)
        variances[-1] = np.clip(variances[-1], 1 / heaviest, 1 / slightest)
        return variances

    def _solved(self, groups: list[Group]) -> tuple[Solved, levels.GivenRates | None]:
        """The linear model at its likeliest variances, and the likelihood given its rates if it has any."""
        system = self._system(groups)
        counts = np.array([group.n_numbers for group in system.groups], dtype=float)
        if counts.sum() >= system.size + system.n_biases:
            counts[0] *= self._model.counting().shares.mean()
            solved = levels.likeliest(system, counts, self._variances, self._spreads, self._bounded)
            self._variances = 1 / solved.precisions
            if np.isfinite(solved.costs).all():
                if not self._is_rate[:-1].any():
                    return solved, None
                given = levels.GivenRates(solved, counts, self._is_rate, self._anchors)
                return given.with_drift(solved, self._spreads, self._bounded), given
        raise InputError(
            "the samples are too few to determine the curve and its noise; give more, or a smoothing"
        )

    def _judged(self, solved: Solved, given: levels.GivenRates) -> Solved:
        """Note the doubts about the rates. If the samples were blamed for the rates' errors, clear them."""
        self.doubts = []
        if self._gyros:
            # The one that tells most of the curve is also the one whose errors do.
            number = max(
                self._gyros, key=lambda own: solved.precisions[own] * self._gyros[own].stiffness(1.0)
            )
            row = list(observed_terms(self._formulation.terms))[number - len(self._axes)] - 2
            if cause := miscalibration(given, solved, number, self._gyros[number].readings):
                self.doubts = [
                    f"observations[{row}]: {cause}, so the curve errs by more than its uncertainty"
                ]
        if self._flat is None or 1 / solved.precisions[0] < _largest_variance(self._flat.track()):
            return solved
        spline = FlatSpline(self._flat)
        own = spline.variance(spline.likeliest())

        def held(variances: Array) -> Array:
            return self._bounded(np.append(own, variances[1:]))

        start = solved.system.solved(np.append(1 / held(self._variances)[0], solved.precisions[1:]))
        cleared = given.with_drift(start, self._spreads, held)
        if not given.deviance(cleared) > given.deviance(solved) + DECISIVE:
            return solved
        self.doubts = self.doubts or [
            "the observed rates and the samples disagree by more than their noise, as when one is filtered, "
            "so the curve follows the samples: it may be better without the rates"
        ]
        return cleared

    def _cross_validated(self, solved: Solved) -> float:
        """The motion's precision by cross-validation, since the likeliest is too slight for smooth motion."""
        count = self._model.shares.sum() * self._formulation.geometry.dim
        heaviest = self._balance(1 / solved.precisions, self._formulation.duration, self._order)
        lowest, highest = np.minimum(np.log10(solved.precisions[-1]) + NEAR_THE_LIKELIEST, np.log10(heaviest))
        return least(levels.CrossValidation(solved, count), lowest, highest, tolerance=_TOLERANCE)

    def _nearest(
        self, linearised: Linearised, smoother: Deviations, solved: Solved
    ) -> tuple[LeastSquares, float]:
        """The system of acceleration, and the precision whose curve is nearest to the solved one."""
        formulation = self._formulation
        dim = formulation.geometry.dim
        splines = Deviations(linearised.chain, formulation.conditions.order)
        system = self._system(self._groups(linearised, splines))
        target = solved.mean[smoother.unknowns[:, :dim]]
        spans = np.geomspace(_CLOSE * formulation.mean_step, formulation.duration, 100)
        balances = [self._balance(1 / solved.precisions, span, smoother.order) for span in spans]
        reach = np.interp(solved.precisions[-1], balances, spans)
        centre = np.log10(self._balance(1 / solved.precisions, reach, splines.order))

        def distance(precision: float) -> float:
            mean = system.solved(np.append(solved.precisions[:-1], precision)).mean
            return float(((mean[splines.unknowns[:, :dim]] - target) ** 2).sum())

        lowest, highest = centre + _NEAR_EQUAL_REACH
        return system, least(distance, lowest, highest, tolerance=_TOLERANCE)

    def _outliers(self, solved: Solved, group: Group, number: int) -> Array:
        """Flag a group's samples by their distances from what all the others predict."""
        count, size = group.rows.shape[:2]
        if count < FEWEST_SAMPLES:
            return np.zeros(count, dtype=bool)
        precisions = solved.precisions[number] * group.weights
        leverages, axes = np.linalg.eigh(precisions[:, None, None] * solved.fitted_covariances(number))
        variances = np.where(self._aside[number][:, None], 1 + leverages, 1 - leverages)
        residuals = apply(axes.mT, solved.residuals(number))
        squares = precisions * dot(residuals, residuals / np.maximum(variances, _LEAST_FREEDOM))
        order = np.argsort(self._times[number], kind="stable")
        median = np.median(squares)
        medians = np.empty(count)
        # A long burst must not set its own scale.
        kept = np.where(self._aside[number], median, squares)
        medians[order] = running_median(kept[order])
        round_off = _LEAST_SHARE * self._spreads[number] * solved.precisions[number]
        scales = np.maximum(medians, max(median, round_off)) / chdtri(size, 0.5)
        return squares > scales * size * fdtri(size, MEDIAN_EFFICIENCY * group.n_numbers, 1 - CHANCE)


def _largest_variance(track: Track) -> float:
    """No white noise can be larger than a track's scatter, but for chance."""
    scatter = track.scatter()
    freedom = len(scatter) * track.values[0].size / (HIGH_ORDER + 1)
    return float(scatter.mean() * freedom / chdtri(freedom, 1 - CHANCE))


def _as_track(readings: Readings) -> Track:
    """A group's values in the order of time."""
    order = np.argsort(readings.times, kind="stable")
    resolution = ROUND_OFF * np.abs(readings.values).max()
    return Track(
        readings.times[order], readings.values[order, None], readings.weights[order, None, None], resolution
    )


def _suspects(readings: Readings) -> Array:
    """The outliers of a group's values, taken as a track by themselves.

    The samples of a burst vouch for one another, so each pass would find only its edges. A suspect that the
    fit then predicts well comes back.
    """
    flags = np.zeros(len(readings.times), dtype=bool)
    flags[np.argsort(readings.times, kind="stable")] = outliers(_as_track(readings), np.inf, 1)
    return flags


def _without_cross_covariances(model: NoiseModel, axes: list[slice]) -> NoiseModel:
    if model.covariances is None or len(axes) == 1:
        return model
    return replace(model, covariances=block_diag(*(model.covariances[:, own, own] for own in axes)))
