"""The stepper for fronts without limits, whose branches are smooth. Their parameter is the tension.

F₂ is the objective with the higher derivative.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from manicurves.arrays import Array
from manicurves.pareto import correction
from manicurves.pareto.branch import Branch
from manicurves.pareto.ends import TRIM, Ends
from manicurves.pareto.seeds import ENDLESS, FarEnough, find_seeds, searched_at
from manicurves.pareto.spans import ContinuationPoint, HermiteSpan
from manicurves.pareto.tasks import Task
from manicurves.pareto.tracing import Miss, Stepper
from manicurves.solver.goals import Goal

# A seed lies on a branch if F₁, F₂ and the tension match it this closely, relative to their sizes.
# That is a few times the error of interpolating along the branch.
_SAME_FIRST = 1e-3
_SAME_SECOND = 3e-4
_SAME_TENSION = 0.05
# Near a geodesic, what is left of F₁ is twice its fall per unit of log τ. This factor has room to spare.
_RESERVE = 3.0
# A branch is spent when its reserve is below this fraction of the values.
_SPENT = 1e-9
# The front is whole if a branch comes within this share of F₁'s range of where it should end.
_SHORTFALL = 2 * TRIM
# If none does, the search is run beyond the furthest point, at these multiples of its tension.
_RESCUE_TENSIONS = (4.0, 100.0)
# The last point is placed this share of F₁'s range beyond the trimmed end, which interpolation might miss.
_BEYOND_TRIM = 1e-5
# Only the smoothest curve has no tension. Others get at least this share of the base, to keep both
# multipliers.
_LEAST_TENSION = 1e-6
# Neighbouring spans of a branch that share a mesh and an error estimate. They span a factor of 16 in
# tension at most.
_SPANS_PER_STRETCH = 4


class Continuation(Stepper[ContinuationPoint]):
    """`far_enough` tells whether a point is beyond all that is wanted. None wants the default front.

    After the tracing, `infimum` is that of F₁, and `shortfall` says why the front is not whole if it is not.
    """

    def __init__(self, ends: Ends, far_enough: FarEnough | None = None) -> None:
        self._ends = ends
        self._seeds, infimum = find_seeds(ends, far_enough)
        self.shortfall = ENDLESS if infimum is None and far_enough is None else None
        self.infimum = min(seed.first for seed in self._seeds) if infimum is None else infimum
        self._trimmed = self.infimum + TRIM * (ends.top - self.infimum)
        self._range = max(ends.top - self.infimum, ends.range if ends.infimum is not None else 0.0)
        self._far_enough = far_enough or (lambda point: point.first <= self._trimmed)
        self._least_wanted = self._trimmed if far_enough is None else -np.inf
        self._span = cache(lambda start, end: HermiteSpan(start, end, ends.base_tension))

    @property
    def least_first(self) -> float:
        return self.infimum + (TRIM - _BEYOND_TRIM) * (self._ends.top - self.infimum)

    def seeds(self, branches: Sequence[Branch[ContinuationPoint]]) -> Iterator[list[ContinuationPoint]]:
        yield self._seeds
        for multiple in _RESCUE_TENSIONS:
            if not self._is_whole(branches):
                furthest = min((branch.points[-1] for branch in branches), key=lambda point: point.first)
                tension = multiple * (furthest.tension + self._ends.base_tension)
                yield searched_at(self._ends, tension, [furthest])
        if not self._is_whole(branches):
            self.shortfall = self.shortfall or "no branch could be followed to the end of the front"
        self.infimum = min(self.infimum, *(branch.firsts[-1] for branch in branches))

    def _is_whole(self, branches: Sequence[Branch[ContinuationPoint]]) -> bool:
        lasts = [branch.points[-1] for branch in branches]
        near_enough = self._trimmed + _SHORTFALL * self._range
        return any(self._far_enough(last) or last.first <= near_enough for last in lasts)

    def advance(self, point: ContinuationPoint, direction: int, stride: float) -> ContinuationPoint | Miss:
        reached = correction.advance(self._ends, point, direction, stride)
        if reached is None:
            return Miss.FAILED
        return reached if reached.solution.is_minimum else Miss.OFF_THE_BRANCH

    def beyond_the_end(self, last: ContinuationPoint, direction: int) -> list[ContinuationPoint]:
        return correction.beyond_the_end(self._ends, last, direction)

    def hope(self, last: ContinuationPoint, direction: int) -> Array | None:
        """The *reserve* is a generous guess at how much F₁ can still change along the branch."""
        reserve = _RESERVE * (last.tension + self._ends.base_tension) * abs(last.sensitivity)
        if direction < 0:
            return None if last.is_smoothest else last.values - [0.0, last.tension * reserve]
        sizes = np.array([self._range, last.solution.sizes[1]])
        if self._far_enough(last) or (reserve * np.array([1.0, last.tension]) <= _SPENT * sizes).all():
            return None
        return np.array([max(last.first - reserve, self._least_wanted), last.second])

    def branch(self, points: list[ContinuationPoint]) -> Branch[ContinuationPoint]:
        return Branch(points, [self._span(*pair) for pair in pairwise(points)])

    def is_on(self, branch: Branch[ContinuationPoint], point: ContinuationPoint) -> bool:
        first_size = min(point.solution.sizes[0], self._range)
        first, second, tension = branch.row(branch.place_of(point.first))
        return bool(
            abs(first - point.first) <= _SAME_FIRST * first_size
            and abs(second - point.second) <= _SAME_SECOND * (point.solution.sizes[1] + tension * first_size)
            and abs(tension - point.tension) <= _SAME_TENSION * (tension + self._ends.base_tension)
        )

    def errors(self, values: Array) -> Array:
        return _SAME_SECOND * np.abs(values)

    def _row(self, branch: Branch[ContinuationPoint], place: float) -> tuple[Array, float]:
        """Return the values and the tension at a place, more smoothly than the table has them."""
        number, fraction = branch.locate(place)
        ends = branch.points[number : number + 2]
        row = self._span(*ends).rows(fraction) if len(ends) > 1 else np.array(branch.row(place))
        return row[:2], max(float(row[2]), _LEAST_TENSION * self._ends.base_tension)

    def goal_at(self, branch: Branch[ContinuationPoint], place: float, summed: bool) -> Goal:
        ends = self._ends
        if place == 0 and branch.points[0].is_smoothest:
            return ends.smoothest_goal
        values, tension = self._row(branch, place)
        if summed:
            return ends.at_tension(tension)
        return ends.across(values, tension, branch.points[int(np.ceil(place))].solution.sizes)[0]

    def task(self, branch: Branch[ContinuationPoint], place: float, goal: Goal) -> Task:
        number, fraction = branch.locate(place)
        ends = branch.points[number : number + 2]
        if len(ends) > 1:
            mesh = self._span(*ends).mesh
            points = self._span(*ends).points(fraction)
        else:
            mesh = ends[0].solution.iterate.mesh
            points = ends[0].solution.iterate.points
        multipliers = goal.normalised(np.array([self._row(branch, place)[1], 1.0]))
        return Task(mesh, points, goal, multipliers, (number // _SPANS_PER_STRETCH,), place)
