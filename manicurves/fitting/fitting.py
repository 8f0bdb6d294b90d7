"""`interpolate` and `smooth`."""

from typing import Any

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array, apply, in_chunks
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.iterate import Iterate
from manicurves.errors import InputError
from manicurves.fitting.cross_validation import CrossValidation
from manicurves.public.curve import Curve, solving
from manicurves.public.objectives import Acceleration, Misfit
from manicurves.public.problem import Problem, statement_of
from manicurves.public.scalarizations import Tension, WeightedSum
from manicurves.public.solve import solve
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.minimise import best_refined, first_guess, local_minima
from manicurves.solver.result import Result
from manicurves.solver.solution import Solution

# Pilots stop when the logarithm of the chosen smoothing changes by less than this, which hardly moves the
# curve.
_SETTLED = 0.1
_MAX_PILOTS = 4


def interpolate(
    space: Any,
    times: Any,
    points: Any,
    velocities: Any = None,
    *,
    tension: float = 0.0,
    closed: bool = False,
    tol: float = 1e-6,
) -> Curve:
    """The curve through the points that minimises tension · Velocity + Acceleration."""
    return solve(Problem(space, times, points, velocities, closed=closed), Tension(tension), tol=tol)


def smooth(
    space: Any,
    times: Any,
    points: Any,
    *,
    smoothing: float | None = None,
    weights: Any = None,
    tol: float = 1e-6,
) -> Curve:
    """The curve that minimises Misfit + smoothing · Acceleration.

    With `smoothing=None`, generalised cross-validation chooses; `curve.smoothing` is the value used.
    """
    misfit, tol = Misfit(times, points, weights), inputs.tolerance(tol)
    if smoothing is not None:
        smoothing = inputs.number("smoothing", smoothing, 0)
    if len(np.unique(misfit.times[misfit.weights > 0])) < 2:
        raise InputError("times must hold at least 2 distinct times with a positive weight")
    span = np.array([misfit.times.min(), misfit.times.max()])
    problem = Problem(space, span, None, objectives=(misfit, Acceleration()))
    return (
        _cross_validated(problem, tol)
        if smoothing is None
        else solve(problem, WeightedSum([1, smoothing]), tol=tol)
    )


def _cross_validated(problem: Problem, tol: float) -> Curve:
    """Each factor chooses its own smoothing, so that the unit of one cannot touch another."""
    formulation = statement_of(problem).formulation
    with solving(problem) as report:
        solutions, goals = zip(
            *(_fit_factor(part, tol) for part in formulation.factors or [formulation]), strict=True
        )
        return Curve(problem, Result.of(solutions, goals[0]), report)


def _fit_factor(formulation: Formulation, tol: float) -> tuple[Solution, Goal]:
    """Cross-validate in the flat space that a pilot curve rolls out, until the pilot is the result."""
    smoothing = _unrolled(first_guess(formulation)).best()
    for _ in range(_MAX_PILOTS):
        minima, goal = local_minima(formulation, Sum(np.array([1.0, smoothing])), tol)
        used = smoothing
        if not formulation.geometry.flat:
            smoothing = _unrolled(minima[0].iterate).best()
        if abs(np.log(smoothing / used)) < _SETTLED:
            break
    return best_refined(minima, goal, tol), goal


def _unrolled(pilot: Iterate) -> CrossValidation:
    """The data as they lie after rolling the space along the pilot, without slipping or twisting."""
    geometry = pilot.geometry
    mesh = pilot.mesh
    (data,) = pilot.formulation.samples
    nodes, rows = pilot.nodes[:: mesh.degree], mesh.nearest_breaks(data.times)
    flattening = geometry.coframe(nodes)
    if not geometry.flat:
        flattening = geometry.parallel_frames(nodes).mT @ flattening

    def logs(starts: Array, ends: Array) -> Array:
        return in_chunks(geometry.log, geometry.node_size, starts, ends)

    strides = apply(flattening[:-1], logs(nodes[:-1], nodes[1:]))
    track = np.vstack([np.zeros(geometry.dim), np.cumsum(strides, axis=0)])
    samples = track[rows] + apply(flattening[rows], logs(nodes[rows], data.nodes))
    used, places = np.unique(rows, return_inverse=True)
    return CrossValidation(mesh.breaks[used], places, samples, data.weights)
