"""Choosing one curve from a front."""

import numbers
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize_scalar

from manicurves.arrays import Array
from manicurves.curve import Curve
from manicurves.errors import InputError
from manicurves.pareto.branch import Roles, ray
from manicurves.pareto.envelope import unit_square
from manicurves.problem import Problem
from manicurves.solver.descent import settle
from manicurves.solver.minima import cheapest
from manicurves.solver.refinement import newton_accuracy, refine
from manicurves.solver.solution import Solution
from manicurves.solver.solve import solving

_VALLEYS = 3


def knee(problem: Problem, values: Array) -> int:
    roles = Roles.of(problem._formulation)
    return int(unit_square(values[:, roles.gain], values[:, roles.cost]).sum(axis=1).argmin())


def best(
    curves: Sequence[Curve], segments: Sequence[slice], criterion: Callable[[Curve], float], tol: float
) -> Curve:
    """Search on either side of the few best points that are better than their neighbours."""
    if not callable(criterion):
        raise InputError(f"criterion must be a function of a curve, got {type(criterion).__name__}")
    seen: list[tuple[float, Curve]] = []

    def score(curve: Curve) -> float:
        value = criterion(curve)
        value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        if not isinstance(value, numbers.Real) or np.isnan(value):
            raise InputError(f"criterion must return a number, got {value!r} for {curve}")
        seen.append((float(value), curve))
        return float(np.clip(value, -1e150, 1e150))  # infinity may rule a curve out

    scores = [score(curve) for curve in curves]
    valleys = []
    for segment in segments:
        for row in range(segment.start, segment.stop):
            beside = [other for other in (row - 1, row + 1) if segment.start <= other < segment.stop]
            if all(scores[row] <= scores[other] for other in beside):
                valleys.append((scores[row], row, beside))
    pairs = {
        (min(row, other), max(row, other))
        for _, row, beside in sorted(valleys)[:_VALLEYS]
        for other in beside
    }
    for left, right in ((curves[a], curves[b]) for a, b in sorted(pairs)):
        if (np.abs(left.values - right.values) > 10 * (left.error + right.error) * np.abs(left.values)).all():
            minimize_scalar(
                lambda fraction, left=left, right=right: score(_between(left, right, fraction, tol)),
                bounds=(0, 1),
                method="bounded",
                options={"xatol": 1e-5},
            )
    return min(seen, key=lambda pair: pair[0])[1]


def _between(left: Curve, right: Curve, fraction: float, tol: float) -> Curve:
    """The front's curve across from this fraction of the chord. Two branches may meet in between."""
    values, weights = (
        left.values + fraction * (right.values - left.values),
        1 / np.abs(right.values - left.values),
    )
    goal = ray(values, weights, float(weights @ np.abs(values)))
    with solving(left.problem):
        starts = (Solution(end._iterate(), goal.normalised(end._data.multipliers)) for end in (left, right))
        found = cheapest([settle(start, goal, newton_accuracy(tol)) for start in starts], goal)
        return refine(found, goal, tol).curve(left.problem)
