"""Refining a solution until its values are within a tolerance of the continuous problem's.

Each round solves the curve again at the next degree, and estimates the error from the two. While that
is too large, the degree stays raised if the error is widespread, and else the worst elements are cut.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from manicurves.arrays import Array
from manicurves.reporting import logger
from manicurves.solver.goals import Goal
from manicurves.solver.local.descent import Outcome, settle
from manicurves.solver.local.meshing import fitted_mesh, remeshed
from manicurves.solver.refinement.estimates import Estimate, estimate
from manicurves.solver.solution import Solution, Stalled

Converge = Callable[[Solution, Goal, float], Outcome]

# Each solve may leave this share of the tolerance. Beyond the bounds, Newton's error estimate is
# either round-off or not yet in its quadratic regime.
_NEWTON_SHARE = 0.05
_NEWTON_BOUNDS = (1e-13, 1e-5)

# Above this degree the stencils' round-off grows, and cutting elements gains more for the same work.
_TOP_DEGREE = 8
# The degree rises when more than this share of the elements would have to be cut.
_WIDESPREAD = 0.25
# Cuts aim this far below the tolerance, since their effect is only predicted.
_AIM = 0.2
_MOST_PIECES = 8
# The level to which cuts bring each element's error is searched for among this many, over these decades.
_LEVELS = 40
_LOWEST_LEVEL = 1e-6

# An estimate, or an element's defect, above this share of the tolerance, or of the largest, may hide a kink.
_SUSPECT = 1e-3

_MAX_ROUNDS = 30
# Refinement gives up after this many rounds in a row that fail to halve the best error,
# or within this factor of the geometry's precision.
_MAX_IDLE_ROUNDS = 4
_NEAR_PRECISION = 3.0


def newton_accuracy(tol: float) -> float:
    """The accuracy to ask of each solve on the way to this tolerance."""
    return float(np.clip(_NEWTON_SHARE * tol, *_NEWTON_BOUNDS))


def refine(solution: Solution, goal: Goal, tol: float, converge: Converge = settle) -> Solution:
    """The solution on a mesh that meets `tol`, with each value's estimated error.

    Raises Stalled if none does.
    """
    accuracy = newton_accuracy(tol)
    precision = solution.iterate.geometry.precision

    def solved(start: Solution) -> Solution:
        return converge(start, goal, accuracy).minimum()

    coarse = solution
    mesh = fitted_mesh(coarse.iterate, coarse.multipliers)
    if np.max(coarse.error) > accuracy or mesh is not coarse.iterate.mesh:
        coarse = solved(remeshed(coarse, mesh))
    best = replace(coarse, error=np.inf)
    idle_rounds = 0
    for _ in range(_MAX_ROUNDS):
        fine, estimated = _at_next_degree(coarse, solved, tol)
        error = estimated.error.max()
        logger.debug("error %.1e on %s", error, fine.iterate.mesh)
        if error <= tol:
            return fine
        idle_rounds = 0 if error < np.max(best.error) / 2 else idle_rounds + 1
        best = min(best, fine, key=lambda candidate: np.max(candidate.error))
        if idle_rounds >= _MAX_IDLE_ROUNDS or error < _NEAR_PRECISION * precision:
            break
        mesh = coarse.iterate.mesh
        pieces = _pieces_to_cut(estimated.defects, error / max(tol, precision), mesh.degree)
        coarse = replace(fine, error=0.0) if pieces is None else solved(remeshed(fine, mesh.split(pieces)))
    raise Stalled(
        f"the error stays at {np.max(best.error):.1e}, above tol={tol:g}: round-off, or an objective "
        "or metric that is not smooth, allows no better; pass a larger tol",
        best,
    )


def _next_degree(degree: int) -> int:
    return degree + (1 if degree < 4 else 2)


def _at_next_degree(
    coarse: Solution, solved: Callable[[Solution], Solution], tol: float
) -> tuple[Solution, Estimate]:
    mesh = coarse.iterate.mesh
    raised = remeshed(coarse, mesh.of_degree(_next_degree(mesh.degree)))
    fine = solved(replace(raised, is_minimum=coarse.is_minimum))
    estimated = estimate(coarse.iterate, raised.iterate, fine, tol)
    defects = estimated.defects
    may_have_kinks = coarse.iterate.formulation.is_density.any()
    if may_have_kinks and defects is not None and _SUSPECT * tol < estimated.error.max() <= tol:
        estimated = _with_second_opinion(fine, estimated.error, defects, solved)
    return replace(fine, error=estimated.error), estimated


def _with_second_opinion(
    fine: Solution, error: Array, defects: Array, solved: Callable[[Solution], Solution]
) -> Estimate:
    """Solve once more with the worst elements cut in three: at a kink two degrees can agree by chance."""
    pieces = np.where(defects > _SUSPECT * defects.max(), 3, 1)
    finer = solved(remeshed(fine, fine.iterate.mesh.split(pieces)))
    change = np.abs(finer.values - fine.values) / fine.sizes
    return Estimate(np.maximum(error, 2 * change + finer.error), defects)


def _pieces_to_cut(defects: Array | None, excess: float, degree: int) -> Array | None:
    """Into how many pieces to cut each element, to divide the error by `excess`.

    None keeps the higher degree.

    An element's error falls as its width to the power 2·degree. The fewest pieces in all then bring
    every piece's error to one level, and the highest level that will do is chosen.
    """
    if defects is None:
        return None
    shares = defects / defects.sum() if defects.any() else np.full(len(defects), 1 / len(defects))
    power = 2.0 * degree
    wanted = _AIM / excess
    attainable = 2 / _MOST_PIECES**power
    for level in np.geomspace(shares.max(), _LOWEST_LEVEL * wanted / len(shares), _LEVELS)[1:]:
        pieces = np.clip(np.ceil((shares / level) ** (1 / (power + 1))), 1, _MOST_PIECES)
        if (shares / pieces**power).sum() <= max(wanted, attainable):
            break
    may_rise = _next_degree(_next_degree(degree)) <= _TOP_DEGREE
    return None if may_rise and (pieces > 1).mean() > _WIDESPREAD else pieces.astype(int)
