"""`interpolate` and `smooth`."""

from typing import Any

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array, apply, in_chunks
from manicurves.curve import Curve
from manicurves.discrete.formulation import Iterate
from manicurves.discrete.misfit import MisfitTerm
from manicurves.errors import InputError
from manicurves.fitting.cross_validation import CrossValidation
from manicurves.objectives import Acceleration, Misfit
from manicurves.problem import Problem
from manicurves.solver.goals import Sum
from manicurves.solver.minima import local_minimum
from manicurves.solver.posing import posed
from manicurves.solver.refinement import newton_accuracy, refine
from manicurves.solver.scalarizations import Tension, WeightedSum
from manicurves.solver.solve import solve, solving
from manicurves.solver.starts import Guide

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
    """Cross-validate in the flat space that a pilot curve rolls out, until the pilot is the result."""
    formulation = problem._formulation
    with solving(problem):
        smoothing = _unrolled(Guide(formulation).curve()).best()
        for _ in range(_MAX_PILOTS):
            weights = np.array([1.0, smoothing])
            goal = Sum(posed(formulation, weights))
            pilot = local_minimum(formulation, goal, newton_accuracy(tol))
            smoothing = smoothing if formulation.geometry.flat else _unrolled(pilot.iterate).best()
            if abs(np.log(smoothing / weights[1])) < 0.1:
                break
        return refine(pilot, goal, tol).curve(problem, weights)


def _unrolled(pilot: Iterate) -> CrossValidation:
    """The data as they lie after rolling the space along the pilot, without slipping or twisting."""
    geometry, mesh, data = pilot.geometry, pilot.mesh, pilot.formulation.terms[0]
    assert isinstance(data, MisfitTerm)
    pilot.forget()
    nodes, rows = pilot.nodes[:: mesh.degree], mesh.nearest_breaks(data.events)
    flattening = geometry.coframe(nodes)
    if not geometry.flat:
        flattening = geometry.parallel_frames(nodes).mT @ flattening

    def logs(starts: Array, ends: Array) -> Array:
        return in_chunks(geometry.log, geometry.node_size, starts, ends)

    strides = apply(flattening[:-1], logs(nodes[:-1], nodes[1:]))
    track = np.vstack([np.zeros(geometry.dim), np.cumsum(strides, axis=0)])
    samples = track[rows] + apply(flattening[rows], logs(nodes[rows], data.targets))
    used, places = np.unique(rows, return_inverse=True)
    return CrossValidation(mesh.breaks[used], places, samples, data.weights)
