"""Choosing one curve from a front."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize_scalar

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.pareto.envelope import unit_square
from manicurves.reporting import note_doubt
from manicurves.solver.local.descent import settle
from manicurves.solver.minimax import Minimax
from manicurves.solver.refinement.adaptive import newton_accuracy, refine
from manicurves.solver.result import Result
from manicurves.solver.search.strategy import cheapest
from manicurves.solver.solution import Solution, Stalled

# The search goes between the points on either side of this many of the best that beat their neighbours.
_VALLEYS = 3
# It locates the best curve to this fraction of their distance, which at a smooth minimum is all that shows.
_RESOLUTION = 1e-5
# There is nothing between neighbours whose values differ by less than this many times their errors.
_DISTINCT = 10.0
# Brent's method needs finite scores, whose products are finite too.
_LARGEST_SCORE = 1e150


def knee(values: Array) -> int:
    """The row farthest below the chord, in the unit square."""
    return int(unit_square(values[:, 0], values[:, 1]).sum(axis=1).argmin())


def search_between(
    solve_between: Callable[[Result, Result, float], Result],
    results: Sequence[Result],
    scores: Sequence[float],
    segments: Sequence[slice],
    score: Callable[[Result], float],
) -> None:
    """Call `score` on curves between the front's own, homing in on its least. The caller keeps the best."""
    valleys = []
    for segment in segments:
        for row in range(segment.start, segment.stop):
            neighbours = [other for other in (row - 1, row + 1) if segment.start <= other < segment.stop]
            if all(scores[row] <= scores[other] for other in neighbours):
                valleys.append((scores[row], row, neighbours))
    lefts = {min(row, other) for _, row, neighbours in sorted(valleys)[:_VALLEYS] for other in neighbours}

    def score_between(fraction: float, left: Result, right: Result) -> float:
        try:
            between = solve_between(left, right, fraction)
        except Stalled as stalled:
            note_doubt(f"a curve between two of the front's points did not converge: {stalled}")
            return _LARGEST_SCORE
        return float(np.clip(score(between), -_LARGEST_SCORE, _LARGEST_SCORE))

    for left, right in ((results[row], results[row + 1]) for row in sorted(lefts)):
        if (
            np.abs(left.values - right.values) > _DISTINCT * (left.error + right.error) * np.abs(left.values)
        ).all():
            minimize_scalar(
                score_between,
                bounds=(0, 1),
                args=(left, right),
                method="bounded",
                options={"xatol": _RESOLUTION},
            )


def between(formulation: Formulation, tol: float, left: Result, right: Result, fraction: float) -> Result:
    """The front's curve across from this fraction of the chord.

    Both ends start it, as two branches may meet.
    """
    values = left.values + fraction * (right.values - left.values)
    weights = 1 / np.abs(right.values - left.values)
    goal = Minimax.through(values, weights, float(weights @ np.abs(values)))
    with np.errstate(all="ignore"):
        traces = left.traces + right.traces
        starts = [
            Solution(trace.iterate(formulation), goal.normalised(trace.multipliers)) for trace in traces
        ]
        found = cheapest([settle(start, goal, newton_accuracy(tol)).minimum() for start in starts], goal)
        return Result.of([refine(found, goal, tol)], goal)
