"""Easing a start out of the places where it may not be, by trust regions on a smooth penalty.

Newton's method continues well from a curve that is nearly allowed, but not from deep inside an obstacle.
So the relaxed problem gets one more density, the cube of the excess over the limits on the points, and
is descended with that density's weight rising in stages.
"""

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.integrals import IntegralTerm
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.pointwise import Pointwise, States
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.guides import relaxed
from manicurves.solver.constrained.standing import Standing
from manicurves.solver.constrained.task import Program
from manicurves.solver.goals import Sum
from manicurves.solver.local.descent import descend
from manicurves.solver.solution import Solution

# A start whose excess is below this, in the limits' units, is near enough as it is.
_NEAR = 0.1
# At each stage the penalty begins at this many times the rest of the cost. There are so many at most.
_PRESSURE = 3.0
_STAGES = 3
# A stage needs no accuracy, so it ends at this Newton decrement.
_DECREMENT = 0.2


class _Penalty(Pointwise):
    """The sum of the cubed excesses, which has two continuous derivatives."""

    order = 0

    def __init__(self, parts: list[tuple[Pointwise, Array]]) -> None:
        self._parts = parts

    def excesses(self, states: States) -> list[Array]:
        return [np.maximum(function.values(states) / units, 0.0) for function, units in self._parts]

    def values(self, states: States) -> Array:
        return (np.hstack(self.excesses(states)) ** 3).sum(axis=1, keepdims=True)

    def jacobians(self, states: States) -> Array:
        return self.expansion(states, np.ones((len(states), 1)))[0][:, None]

    def expansion(self, states: States, weights: Array) -> tuple[Array, Array]:
        gradients = np.zeros((len(states), self.width(states)))
        hessians = np.zeros((*gradients.shape, gradients.shape[1]))
        for (function, units), excesses in zip(self._parts, self.excesses(states), strict=True):
            first, second = function.expansion(states, 3 * weights * excesses**2 / units)
            slopes = function.jacobians(states) / units[:, None]
            gradients += first
            hessians += second + slopes.mT @ ((6 * weights * excesses)[:, :, None] * slopes)
        return np.nan_to_num(gradients), np.nan_to_num(hessians)


def eased(course: Course, program: Program) -> Course:
    """Return the curve moved most of the way out of its obstacles, or itself if it is not far inside."""
    task = course.task
    if not course.is_usable:
        return course
    units = Standing.cold(course).units.limits
    numbered = enumerate(constraint.function for constraint in task.constraints)
    parts = [(function, units[course.owners == k]) for k, function in numbered if function.order == 0]
    if not parts:
        return course
    penalty = _Penalty(parts)
    formulation, goal = relaxed(task, program, course.events)
    formulation = formulation.with_terms([*formulation.terms, IntegralTerm(penalty)])
    for _ in range(_STAGES):
        if np.hstack(penalty.excesses(course.states)).max() < _NEAR:
            break
        iterate = Iterate.through_nodes(formulation, course.mesh, course.nodes)
        weights = np.append(
            goal.weights, _PRESSURE * goal.weights @ np.abs(iterate.values[:-1]) / iterate.values[-1]
        )
        outcome = descend(
            Solution(iterate, weights), Sum(weights), _NEAR, lambda point: point.decrement < _DECREMENT
        )
        moved = Course.of(task, outcome.solution.iterate)
        if not moved.is_usable:
            break
        course = moved
    return course
