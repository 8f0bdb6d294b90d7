"""From a minimum on a coarse mesh to a curve that has its tolerance, and keeps its limits at all times.

Each round follows the barrier path on one mesh, and then

1. cuts the elements that add most to the error, which are those at switches, junctions and contacts;
2. surveys the finished curve, and tightens a limit in any element where it is exceeded between the nodes.

A curve that has to overrun a limit is refined too, until the mesh can no longer be the cause.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.reporting import note
from manicurves.solver.constrained import cutting
from manicurves.solver.constrained.barrier import Target, follow_path
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.estimates import curvatures, element_errors
from manicurves.solver.constrained.standing import Ending, Outcome, Standing
from manicurves.solver.constrained.survey import survey
from manicurves.solver.constrained.task import Program
from manicurves.solver.result import Planned, Result, audit

# Four or five rounds are usual. A boundary layer takes one more for each factor of five in its width.
_MOST_ROUNDS = 20
# This share of the tolerance is left to the barrier's gap.
_GAP_SHARE = 0.1
# A round's gap is the last round's error over this, or it would blur the elements' errors.
_GAP_GAIN = 500.0
# The search's mesh is expected to have this error.
_FIRST_ERROR = 5e-3
# Where a jump in acceleration keeps the error above the tolerance, this much is still returned.
_BANG_BANG_ERROR = 1e-4
# The mesh is not to blame for an overrun, or for a higher cost, that is this many times its error.
_DOUBT = 2.0


class Round(NamedTuple):
    """The objectives' values on one mesh, and the relative error of the cost."""

    values: Array
    error: float


def refined(
    start: Standing, program: Program, tol: float, is_fixed: bool = False, ceiling: float = np.inf
) -> Result:
    """Return the finished curve, whose `failure` says if it is not one. If `is_fixed`, the mesh stays.

    It is left unfinished once its cost is clearly above `ceiling`.
    """
    standing = start if is_fixed else cutting.at_full_degree(start)
    expected = 0.0 if is_fixed else _FIRST_ERROR
    rounds: list[Round] = []
    for _ in range(_MOST_ROUNDS):
        last_gap = _last_gap(standing.course, tol)
        gap = max(last_gap, expected / _GAP_GAIN)
        outcome = follow_path(standing, program, Target(gap, gap, is_last=gap == last_gap))
        if outcome.ending is not Ending.CONVERGED:
            return result_of(outcome, program, rounds, outcome.ending.value)
        standing = outcome.standing
        course = standing.course
        errors = element_errors(outcome)
        error = errors.sum() + standing.gap
        rounds.append(Round(course.values, error))
        note(f"{course.mesh}: error {error:.1e} after {standing.steps} steps")
        if program.cost(course.values) - _DOUBT * error * program.size(course.sizes) > ceiling:
            break
        pieces = np.ones(len(errors), dtype=int) if is_fixed else cutting.pieces_for(standing, errors, tol)
        can_improve = pieces.max() > 1
        expected = error if can_improve else 0.0
        if standing.overrun > tol:
            if standing.penalty * standing.overrun > _DOUBT * errors.sum() or not can_improve:
                break
        elif gap == last_gap and (error <= tol or not can_improve):
            found = survey(course.task, [course.trace], tol)
            if found.holds and not (program.overdrafts(course.values, course.sizes) > tol).any():
                allowed = max(tol, _BANG_BANG_ERROR) if course.task.limited_order == 2 else tol
                if not is_fixed and error > allowed:
                    return result_of(outcome, program, rounds, _held_by_round_off(error, tol))
                audit(course.iterate())
                return result_of(outcome, program, rounds, None)
            if not is_fixed:
                pieces = cutting.pieces_for_misses(standing, found)
            standing = cutting.tightened(standing, found)
        finer = cutting.cut(standing, pieces, errors)
        if finer is None:
            break
        standing = finer
    return result_of(outcome, program, rounds, _short_of(error, tol, is_fixed))


def _short_of(error: float, tol: float, is_fixed: bool) -> str:
    if is_fixed:
        return "no curve on this mesh keeps the limits; raise n_segments, or leave it out"
    cause = f"its error is {error:.1e}" if error > tol else "it passes one between its nodes"
    return f"the curve did not settle within its limits: {cause}, and tol is {tol:g}. Is every limit smooth?"


def _held_by_round_off(error: float, tol: float) -> str:
    return (
        f"the error stays at {error:.1e}, above tol={tol:g}: round-off in the points, or a limit that is not "
        "smooth, allows no better; pass a larger tol"
    )


def _last_gap(course: Course, tol: float) -> float:
    """Return the gap of a finished curve. It cannot be below the round-off in a limit on acceleration."""
    if course.task.limited_order < 2:
        return _GAP_SHARE * tol
    return max(_GAP_SHARE * tol, float(np.average(cutting.relative_noise(course), weights=course.widths)))


def result_of(outcome: Outcome, program: Program, rounds: list[Round], failure: str | None) -> Result:
    """Return the curve at which a run ended, with the evidence from the rounds that led to it."""
    standing = outcome.standing
    course = standing.course
    rounds = rounds or [Round(course.values, np.inf)]
    index, sensitivity = curvatures(outcome)
    return Result(
        traces=(replace(course.trace, multipliers=outcome.weights),),
        values=course.values,
        error=_value_errors(outcome, rounds),
        stated=outcome.weights if len(program.bounds) else program.weights,
        steps=standing.steps,
        failure=failure,
        planned=Planned(course.events, index, float(np.sqrt(rounds[-1].error)), sensitivity),
    )


def _value_errors(outcome: Outcome, rounds: list[Round]) -> Array:
    """Return each value's relative error, which is at least the cost's.

    One with little weight may be far less accurate than the cost. Its change since the last mesh with a
    clearly larger error shows that. It falls like the cost's error, or without any weight like its root.
    """
    sizes = outcome.standing.course.sizes
    shares = outcome.weights * sizes
    values, error = rounds[-1]
    earlier = [own for own in rounds if own.error > 2 * error]
    if not earlier:
        return np.maximum(error, np.minimum(np.sqrt(error), error / shares))
    ratio = error / earlier[-1].error
    ratios = np.where(shares > np.sqrt(error), ratio, np.sqrt(ratio))
    return np.maximum(error, np.abs(values - earlier[-1].values) / sizes * ratios / (1 - ratios))
