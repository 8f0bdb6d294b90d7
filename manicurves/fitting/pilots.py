"""Smoothing a problem of a misfit, acceleration or jerk, perhaps velocity, and observations.

Each factor of the space goes this way by itself, so that the unit of one cannot touch another:

1. Find the model of its noise (`estimation.py`), and choose the smoothing (`selection.py`), each only if it
   is asked for. Both are done in flat space, where the samples are rolled out along a first guess.
2. Solve on the manifold under that noise model.
3. Choose the smoothing again along this pilot, and go back to 2 until the pilot is the result.

Under heavy smoothing, the pilots of a long log go through the means of bins (`bins.py`).

Flat space has no place for observations, and its splines are cubic. With observations or jerk, `fusion.py`
takes over the choices of steps 1 and 3.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array
from manicurves.dates import KINDS
from manicurves.discrete.constraint_check import check_constraints
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.noise import NoiseModel
from manicurves.discrete.observed import observed_terms
from manicurves.discrete.slivers import for_smoothing
from manicurves.discrete.terms import Samples
from manicurves.discrete.trace import Trace
from manicurves.discrete.whitened import under
from manicurves.errors import InputError, warn
from manicurves.fitting.bins import binned, suits_bins
from manicurves.fitting.cautions import warn_if_dominated, warn_of_holding, warn_of_packets, warn_of_strain
from manicurves.fitting.estimation import noise_model
from manicurves.fitting.flat_spline import FlatSpline
from manicurves.fitting.fusion import Fusion
from manicurves.fitting.rolling import Rolled
from manicurves.fitting.selection import chosen_smoothing
from manicurves.fitting.tracks import FEWEST_SAMPLES
from manicurves.public.covariances import in_coordinates, read_matrices
from manicurves.public.curve import Curve, evaluator_of, finished_curve, solving, warn_of_doubts
from manicurves.public.objectives import Acceleration, Jerk, Misfit, Objective, Velocity
from manicurves.public.observations import Observation, read_observations
from manicurves.public.problem import Problem, statement_of
from manicurves.public.scalarizations import WeightedSum
from manicurves.public.solve import solve
from manicurves.public.uncertainty import misfit_of
from manicurves.reporting import note
from manicurves.solver.goals import Goal
from manicurves.solver.local.meshing import first_mesh
from manicurves.solver.minimise import local_minima, minimise
from manicurves.solver.result import Result
from manicurves.solver.search.contenders import best_refined
from manicurves.solver.solution import Solution

# Pilots stop when the logarithm of the chosen smoothing changes by less than this, which hardly moves the
# curve.
_SETTLED = 0.1
_MAX_PILOTS = 4
# A first guess knows nothing of most observations, so their pilots have farther to go.
_MAX_FUSED_PILOTS = 8

ENERGIES: dict[int, Objective] = {2: Acceleration(), 3: Jerk()}
Minima = tuple[list[Solution], Goal]


@dataclass(frozen=True)
class Options:
    """How to smooth. `covariances` are over the flattened entries, and are checked when they are used."""

    smoothing: float | None
    robust: bool
    correlated: bool
    covariances: Any
    tol: float
    tension: float
    order: int
    observations: Sequence[Observation]

    @classmethod
    def read(
        cls,
        smoothing: Any,
        robust: Any,
        correlated: Any,
        covariances: Any,
        tol: Any,
        tension: Any,
        order: Any,
        observations: Any,
    ) -> "Options":
        if isinstance(smoothing, str):
            raise InputError(f"smoothing must be a number, or None to have it chosen, got {smoothing!r}")
        smoothing = None if smoothing is None else inputs.number("smoothing", smoothing, 0)
        options = cls(
            smoothing,
            inputs.flag("robust", robust),
            inputs.flag("correlated", correlated),
            covariances,
            inputs.tolerance(tol),
            inputs.number("tension", tension, 0),
            read_order(order),
            read_observations(observations),
        )
        if options.observations and smoothing == 0:
            raise InputError("observations are weighed against the samples; pass smoothing=None, or above 0")
        if options.observations and correlated:
            raise InputError("correlated cannot be combined with observations; pass one or the other")
        if smoothing == 0 and (correlated or covariances is not None):
            name = "correlated" if correlated else "covariances"
            raise InputError(
                f"{name} describes noise, which smoothing=0 would keep; pass smoothing=None, or above 0"
            )
        return options

    @property
    def is_plain(self) -> bool:
        """Whether the smoothing is given and the noise needs no model, so that `solve` can do the fit."""
        return self.smoothing is not None and not (
            self.robust or self.correlated or self.covariances is not None
        )


def read_order(order: Any) -> int:
    if inputs.integer("order", order, 0) not in ENERGIES:
        raise InputError(f"order must be 2 for least acceleration or 3 for least jerk, got {order}")
    return int(order)


def smoothing_problem(
    space: Any,
    misfit: Misfit,
    options: Options,
    span: Array | None = None,
    closed: bool = False,
    limits: Any = (),
) -> Problem:
    """The problem of smoothing without tension: over a given span, or over the times of all the data."""
    if not options.observations and len(np.unique(misfit.times[misfit.weights > 0])) < 2:
        raise InputError("times must hold at least 2 distinct times with a positive weight")
    if span is None:
        span = _span(misfit, () if closed else options.observations)
    objectives = misfit, ENERGIES[options.order], *options.observations
    with _naming_observations():
        return Problem(space, span, None, objectives=objectives, closed=closed, limits=limits)


def _span(misfit: Misfit, observations: Sequence[Observation]) -> Array:
    times = [misfit.times]
    for row, group in enumerate(observations):
        expected, got = (KINDS[own.times.dtype.kind] for own in (misfit, group))
        if expected != got:
            raise InputError(f"observations[{row}]: times must be {expected}, like the samples', got {got}")
        times.append(group.times[group.weights > 0])
    ends = np.concatenate([[own.min(), own.max()] for own in times])
    return np.array([ends.min(), ends.max()])


@contextmanager
def _naming_observations() -> Iterator[None]:
    """The problem knows the observations as its objectives after the first two."""
    try:
        yield
    except InputError as error:
        message = re.sub(r"^objectives\[(\d+)\]", lambda row: f"observations[{int(row[1]) - 2}]", str(error))
        raise InputError(message) from error.__cause__


def held_problem(
    problem: Problem, times: Array | None = None, points: Any = None, velocities: Any = None
) -> Problem:
    """A `smoothing_problem` with velocity as its third objective, and perhaps with some states given."""
    misfit, energy, *observations = problem.objectives
    return Problem(
        problem.space,
        problem.times if times is None else times,
        points,
        velocities,
        objectives=(misfit, energy, Velocity(), *observations),
        closed=problem.closed,
        limits=problem.limits,
    )


def smoothed(
    problem: Problem,
    options: Options,
    logged: Array | None = None,
    held: Problem | None = None,
) -> Curve:
    """The smoothed curve of a `smoothing_problem`.

    `logged` are the times before they were folded into a period. `held` is the `held_problem`, if some states
    are given. The noise and the smoothing are found without those, and without tension.
    """
    stated = held or (held_problem(problem) if options.tension else problem)
    final = statement_of(stated).formulation
    whole = statement_of(problem).formulation
    parts = whole.factors or [whole]
    misfit = misfit_of(problem)
    labels = np.flatnonzero(misfit.weights)
    logged = None if logged is None else logged[labels]
    joint = _in_coordinates(problem, options.covariances, labels)
    covariances = [None] * len(parts) if joint is None else _own_blocks(whole, joint)
    if not (options.robust or options.observations) and options.smoothing != 0:
        geometries = [part.geometry for part in parts]
        warn_if_dominated(zip(geometries, map(_by_precision, parts, covariances), strict=True), labels)
    if options.is_plain:
        assert options.smoothing is not None
        plain = NoiseModel.independent(labels).with_smoothing(options.smoothing)
        return solve(stated, WeightedSum(_goal(final, plain, options.tension).weights), tol=options.tol)
    models = []
    minima = []
    with solving(stated, warns=False) as report:
        for part, final_part, own in zip(parts, final.factors or [final], covariances, strict=True):
            model, found = _modelled(part, own, options, logged)
            if found is None or stated is not problem:
                found = local_minima(
                    under(final_part, model), _goal(final_part, model, options.tension), options.tol
                )
            models.append(model)
            minima.append(found)
        result = Result.of([best_refined(*found, options.tol) for found in minima], minima[0][1])
        if problem.limits:
            result, models = _within_limits(whole, final, options, result, models, joint, logged)
    curve = finished_curve(stated, result, report, models=tuple(models))
    warn_of_doubts(report)
    warn_of_strain(evaluator_of(curve).stated_parts, models)
    if (
        options.smoothing is None
        and not options.observations
        and not any(model.correlation for model in models)
        and len(models) == len(parts)
    ):
        warn_of_holding(parts, lambda: curve.fit.degrees_of_freedom)
    return curve


def _within_limits(
    whole: Formulation,
    final: Formulation,
    options: Options,
    free: Result,
    models: list[NoiseModel],
    covariances: Array | None,
    logged: Array | None,
) -> tuple[Result, list[NoiseModel]]:
    """The curve of the `final` problem within its limits, under the noise and smoothing found without them.

    An active limit ties the factors of a product together, so they then share one noise model.
    """
    if check_constraints(final, free.traces, options.tol).holds:
        return free, models
    model = models[0]
    if len(models) > 1:
        note("an active limit ties the factors together, so they share one smoothing")
        model, _ = _modelled(whole.unconstrained, covariances, options, logged)
    result = minimise(under(final, model), _goal(final, model, options.tension), options.tol)
    return result, [model] * len(result.traces)


def _in_coordinates(problem: Problem, covariances: Any, labels: Array) -> Array | None:
    """The user's covariances of the rows in `labels`, in orthonormal coordinates at those samples."""
    if covariances is None:
        return None
    statement = statement_of(problem)
    whole = statement.formulation
    count = len(misfit_of(problem).weights)
    matrices = read_matrices(covariances, count, int(np.prod(statement.format.real_shape)), labels)
    return in_coordinates(whole.geometry, whole.samples[0].nodes, matrices, labels)


def _own_blocks(whole: Formulation, covariances: Array) -> list[Array | None]:
    """Each factor's diagonal block. The covariances between factors are left out."""
    return [covariances[:, factor.coordinates, factor.coordinates] for factor in whole.geometry.factors()]


def _by_precision(formulation: Formulation, covariances: Array | None) -> Samples:
    """The samples, each weighted by the inverse of its mean variance."""
    (samples,) = formulation.samples
    if covariances is None:
        return samples
    return samples._replace(weights=samples.weights * covariances.shape[1] / np.einsum("nii->n", covariances))


def _first_model(
    formulation: Formulation, covariances: Array | None, options: Options, logged: Array | None
) -> NoiseModel:
    """Step 1: the noise model and the smoothing, as found along a first guess."""
    if options.smoothing is not None and not (options.robust or options.correlated):
        rows = np.arange(len(formulation.samples[0].times))
        return NoiseModel.independent(rows, covariances).with_smoothing(options.smoothing)
    model, rolled = noise_model(formulation, covariances, logged, options.robust, options.correlated)
    if options.smoothing is not None:
        return model.with_smoothing(options.smoothing)
    if logged is None and not options.correlated:
        warn_of_packets(rolled.under(model))
    return model.with_smoothing(_chosen(rolled, model))


def _modelled(
    formulation: Formulation, covariances: Array | None, options: Options, logged: Array | None
) -> tuple[NoiseModel, Minima | None]:
    """The noise model with its smoothing, and its minima if they were found on the way."""
    is_automatic = options.smoothing is None
    is_observed = bool(observed_terms(formulation.terms))
    if is_observed or (is_automatic and formulation.conditions.order > 2):
        rows = np.arange(len(formulation.samples[0].times))
        model = NoiseModel.independent(rows, covariances)
        flat = None
        if not is_observed or (len(rows) >= FEWEST_SAMPLES and (is_automatic or options.robust)):
            robust = options.robust and not is_observed
            model, rolled = noise_model(formulation, covariances, logged, robust, options.correlated)
            flat = rolled.under(model)
        found = None
        if is_automatic or options.robust:
            fusion = Fusion(formulation, model, options.robust and is_observed, flat)
            model, found = _fused(formulation, fusion, options.tol)
            for doubt in fusion.doubts if is_automatic else ():
                warn(doubt)
        if options.smoothing is None:
            return model, found
        return replace(model, smoothing=options.smoothing, variance=np.nan, precisions=()), None
    model = _first_model(formulation, covariances, options, logged)
    if not is_automatic:
        return model, None
    return _piloted_in_bins(formulation, model, options.tol) or _piloted(formulation, model, options.tol)


def _goal(formulation: Formulation, model: NoiseModel, tension: float = 0.0) -> Goal:
    """The weights of a smoothing problem's objectives."""
    weights = np.where(formulation.orders == 1, tension, 1.0) * model.smoothing
    weights[formulation.of_samples() > 0] = 1.0
    if model.precisions:
        weights[list(observed_terms(formulation.terms))] = model.precisions
    return Goal(weights)


def _piloted(formulation: Formulation, model: NoiseModel, tol: float) -> tuple[NoiseModel, Minima]:
    """Steps 2 and 3. Returns the last model that was solved for, and its minima."""
    modelled = under(formulation, model)
    smoothing = model.smoothing
    minima: list[Solution] = []
    for _ in range(_MAX_PILOTS):
        model = model.with_smoothing(smoothing)
        minima, goal = local_minima(modelled, _goal(formulation, model), tol, minima)
        if not formulation.geometry.flat:
            smoothing = _chosen(Rolled(minima[0].iterate, formulation.samples[0], model.covariances), model)
        if abs(np.log(smoothing / model.smoothing)) < _SETTLED:
            break
    return model, (minima, goal)


def _piloted_in_bins(
    formulation: Formulation, model: NoiseModel, tol: float
) -> tuple[NoiseModel, Minima] | None:
    """The same with pilots through the means of bins, which are far quicker. None if those would not do."""
    if formulation.geometry.flat or not model.is_isotropic_and_white or model.correlation:
        return None
    modelled = under(formulation.unconstrained, model)
    coarse = binned(modelled) if suits_bins(modelled, model.smoothing) else None
    if coarse is None:
        return None
    of_means = NoiseModel.independent(np.arange(len(coarse.samples[0].times)))
    of_means, (pilots, goal) = _piloted(coarse, of_means.with_smoothing(model.smoothing), tol)
    if len(pilots) > 1 or not suits_bins(modelled, of_means.smoothing):
        return None
    model = model.with_smoothing(of_means.smoothing)
    modelled = for_smoothing(modelled, goal.weights)
    start = Solution(pilots[0].iterate.on(first_mesh(modelled)).in_problem(modelled), goal.weights)
    return model, local_minima(modelled, _goal(formulation, model), tol, [start])


def _fused(formulation: Formulation, fusion: Fusion, tol: float) -> tuple[NoiseModel, Minima]:
    """The same for a fit with observations, or of least jerk."""
    wanted = fusion.estimated(fusion.first_guess())
    for _ in range(_MAX_FUSED_PILOTS):
        model = wanted
        weighed = _goal(formulation, model)
        minima, goal = local_minima(under(formulation, model), weighed, tol)
        if fusion.foresaw(minima[0].values):
            break
        wanted = fusion.estimated(Trace.of(minima[0].iterate, goal.weights))
        rows = zip((model.rows, *model.set_aside), (wanted.rows, *wanted.set_aside), strict=True)
        changes = np.log(_goal(formulation, wanted).weights / weighed.weights)
        if np.abs(changes).max() < _SETTLED and all(np.array_equal(*pair) for pair in rows):
            break
    return model, (minima, goal)


def _chosen(rolled: Rolled, model: NoiseModel) -> float:
    samples = rolled.under(model)
    smoothing = chosen_smoothing(samples)
    # More smoothing would not move the curve, and on a curved space its stiffness would stall the descent.
    return smoothing if rolled.is_flat else min(smoothing, FlatSpline(samples).straightening)
