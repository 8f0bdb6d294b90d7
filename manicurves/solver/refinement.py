"""Refining a solution until its values are within a tolerance of the continuous problem's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from manicurves.arrays import Array, dot
from manicurves.discrete.formulation import Formulation, Iterate
from manicurves.discrete.mesh import Mesh
from manicurves.solver.descent import fitted_mesh, remeshed, settle
from manicurves.solver.goals import Goal
from manicurves.solver.solution import Solution, Stalled

Converge = Callable[[Solution, Goal, float], Solution]

_TOP_DEGREE, _MAX_ROUNDS, _MAX_IDLE_ROUNDS = 8, 30, 4


def newton_accuracy(tol: float) -> float:
    return float(np.clip(0.05 * tol, 1e-13, 1e-5))


def _raised(degree: int) -> int:
    return degree + (1 if degree < 4 else 2)


def refine(solution: Solution, goal: Goal, tol: float, converge: Converge = settle) -> Solution:
    """Solve at two degrees and return the higher, with their difference as its error.

    The difference is the error of the lower degree, so it overstates that of the higher.
    """
    accuracy, floor = newton_accuracy(tol), solution.iterate.geometry.precision
    coarse, best, idle = solution, solution, 0
    mesh = fitted_mesh(coarse.iterate, coarse.multipliers)
    if np.max(coarse.error) > accuracy or mesh is not coarse.iterate.mesh:
        coarse = converge(remeshed(coarse, mesh), goal, accuracy)
    for _ in range(_MAX_ROUNDS):
        mesh = coarse.iterate.mesh
        coarse_values, start = (
            _completed(coarse.iterate),
            remeshed(coarse, mesh.of_degree(_raised(mesh.degree))),
        )
        # One curve under two rules: this finds the kinks of a density, which the curve hardly shows.
        # There the finer rule is little better, hence the factor.
        parts = start.iterate.by_element()
        quadrature = {k: 4 * np.abs(parts[k] - part) for k, part in coarse.iterate.by_element().items()}
        coarse.iterate.forget()
        fine = converge(start, goal, accuracy)
        defects = _defects(start.iterate, fine)
        if len(defects) == mesh.n_elements:
            defects += sum(change / fine.sizes[k] for k, change in quadrature.items())
        start.iterate.forget()
        error = (
            np.maximum(np.abs(fine.values - coarse_values) / fine.sizes, defects.sum()) + fine.error + floor
        )
        fine = replace(fine, error=error)
        if error.max() <= tol:
            return fine
        idle = 0 if error.max() < 0.5 * np.max(best.error) or best is solution else idle + 1
        best = fine if best is solution or error.max() < np.max(best.error) else best
        if idle >= _MAX_IDLE_ROUNDS or error.max() < 3 * floor:
            break
        counts = _pieces(defects, error.max() / max(tol, floor), mesh.degree)
        widespread = mesh.degree + 2 < _TOP_DEGREE and (counts > 1).mean() > 0.25
        if widespread or len(counts) != mesh.n_elements:
            coarse = replace(fine, error=0.0)
        else:
            coarse = converge(remeshed(fine, mesh.split(counts)), goal, accuracy)
        fine.iterate.forget()
    raise Stalled(
        f"the error stays at {np.max(best.error):.1e}, above tol={tol:g}: round-off, or an objective "
        "or metric that is not smooth, allows no better; pass a larger tol",
        best,
    )


def _completed(coarse: Iterate) -> Array:
    """The values, with what degree 2 is known to miss of a cubic's velocity energy: h³|Δa|²/720 each."""
    first = np.array([term.quadratic and term.order == 1 for term in coarse.formulation.terms])
    if coarse.mesh.degree != 2 or coarse.grid.conditions.order != 2 or not first.any():
        return coarse.values
    accelerations = coarse.jet.derivative(2).values
    return (
        coarse.values + first * (coarse.mesh.widths**3 @ dot(accelerations, accelerations) @ [1, -2, 1]) / 360
    )


def _defects(start: Iterate, fine: Solution) -> Array:
    """For each element, the squared relative distance of the coarse curve from the fine one.

    Unlike a difference of values it cannot cancel, and it says where to refine.
    """
    end = fine.iterate
    if end.mesh is not start.mesh and end.mesh.key != start.mesh.key:
        return np.full(end.mesh.n_elements, 1.0)
    duration, defects = end.formulation.duration, np.zeros(end.mesh.n_elements)
    # Factor by factor, or a translation in millimetres would drown the rotation beside it.
    for block in (factor.coordinates for factor in end.geometry.factors()):
        own = end.jet.integral(end.jet.derivative(1).values[..., block]) * duration
        length = max(own, 1e-12 * end.jet.squared_length, end.jet.least_squared_length)
        for order in range(1, min(2, end.grid.conditions.order) + 1):
            before, after = (iterate.jet.derivative(order).values[..., block] for iterate in (start, end))
            size = end.jet.integral(after) + length * duration ** (1 - 2 * order) * (
                1e-3 if order == 2 else 1e-9
            )
            defects += dot(end.mesh.weights, dot(before - after, before - after)) / size
    return defects


def _pieces(defects: Array, excess: float, degree: int) -> Array:
    """The fewest pieces that cut the error by `excess`, if each element's falls as width^(2·degree)."""
    shares = (defects / defects.sum()) if defects.any() else np.full(len(defects), 1 / len(defects))
    power, wanted = 2.0 * degree, 0.2 / excess
    for level in np.geomspace(shares.max(), 1e-6 * wanted / len(shares), 40)[1:]:
        counts = np.clip(np.ceil((shares / level) ** (1 / (power + 1))), 1, 8)
        if (shares / counts**power).sum() <= max(wanted, 2 / 8**power):
            break
    return counts.astype(int)


def uniform_mesh(formulation: Formulation, n_segments: int) -> Mesh:
    """Segments as equal as the times that must be nodes allow."""
    events = formulation.events
    ranks = np.arange(len(events))
    places = np.rint(n_segments * events / events[-1]).astype(int)
    places = ranks + np.minimum(np.maximum.accumulate(places - ranks), n_segments - ranks[-1])
    # Degree 1 has no acceleration at a free end, which is only right where that is natural.
    return Mesh(events, 1 if formulation.conditions.natural else 3).split(np.diff(places))
