"""Fronts of problems with limits or free times, by one solve for each point.

1. If there are no free times and the front without limits keeps them, that is the front.
2. Each end minimises one objective. Where no curve attains that, the front is cut off at a budget.
3. On the search's coarse mesh, Chebyshev goals march from one end to the other. Each starts from the
   curve before, and some get a whole search. A better branch that turns up is followed back.
4. What is dominated or repeated is dropped, and the longest intervals are halved to make up the number.
   An interval with nothing inside is a gap.
5. Each curve is refined to the tolerance.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.errors import InputError
from manicurves.parallel import parallel_map
from manicurves.pareto.building import FrontResult, Request, build_front, ordered
from manicurves.pareto.placing import Placed
from manicurves.reporting import Report, current_report, note, recording
from manicurves.solver.constrained import finishing, planning
from manicurves.solver.constrained.search import Search, coarse
from manicurves.solver.constrained.standing import Standing
from manicurves.solver.constrained.task import Program, Task
from manicurves.solver.goals import Sum
from manicurves.solver.minimax import Minimax
from manicurves.solver.result import Result

# An end that no curve attains is cut off where the other objective has grown by this factor. Effort goes as
# the inverse cube of the duration, so a duration gets a factor of its own.
_REACH = 100.0
_DURATION_REACH = 4.0
# At an end, the other objective breaks ties with this relative weight.
_TIE = 1e-4
# Values within this many times the tolerance are the same.
_SAME = 10.0
# So many of the points between the ends get a whole search.
_SEARCHES = 3
# A start from the neighbouring curve begins at this gap, so that it stays on its branch.
_WARM_GAP = 1e-2
# A curve counts as a new point if it is this share of a step away from its neighbours in both objectives'
# sum, and behind neither of them.
_DISTINCT = 0.02


class _NoEnd(Exception):
    """No front exists, because even this curve breaks a limit or did not converge."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.failure)
        self.result = result


class _Place(NamedTuple):
    """A point of the front: a finished end, or else a coarse curve with its program."""

    values: Array
    standing: Standing
    program: Program
    result: Result | None = None


class _Square:
    """The unit square between the ends, in F₁ and, where it is positive, the logarithm of F₂."""

    def __init__(self, first: Array, last: Array) -> None:
        self._is_logged = np.array([False, last[1] > _TIE**2 * first[1] > 0])
        self._low = self._warped(np.minimum(first, last))
        self._extent = self._warped(np.maximum(first, last)) - self._low

    def _warped(self, values: Array) -> Array:
        return np.where(self._is_logged, np.log(np.where(self._is_logged, values, 1.0)), values)

    def of(self, values: Array) -> Array:
        return (self._warped(values) - self._low) / self._extent

    def ray(self, point: Array) -> Program:
        """The Chebyshev program that looks for the front along the diagonal through a point of the square."""
        warped = self._low + point * self._extent
        values = np.where(self._is_logged, np.exp(np.where(self._is_logged, warped, 0.0)), warped)
        return _through(values, 1 / (self._extent * np.where(self._is_logged, values, 1.0)))


def _through(values: Array, weights: Array) -> Program:
    return Program.of_maximum(weights, values - (weights @ np.abs(values)) / weights)


def sweep_front(task: Task, request: Request) -> FrontResult:
    """The front of a task. If it has no end, it has no curves, and one failure."""
    unlimited = _front_without_limits(task, request)
    if unlimited:
        note("no limit is active")
        return unlimited
    try:
        ends, ideal = _ends(task, request)
    except _NoEnd as error:
        unknown = np.full(2, np.nan)
        return ordered(Placed([], [], [], np.nan, [error.result]), request, unknown, (unknown, unknown))
    first, last = (end.values for end in ends)
    if request.weights is not None:
        results = _in_parallel(partial(_at_weight, task, request), list(request.weights), request)
        pieces = [0] * len(results)
    elif (np.abs(first - last) <= _SAME * request.tol * np.abs(last)).any() or request.n_points == 1:
        results, pieces = (
            [min(ends, key=lambda end: (end.values / (np.abs(first) + np.abs(last))).sum())],
            [0],
        )
    else:
        places, pieces = _Sweep(task, request, ends).places()
        results = _in_parallel(partial(_finished, request.tol), places, request)
    rows = [row for row, result in enumerate(results) if not result.failure]
    failures = [result for result in results if result.failure]
    placed = Placed([results[row] for row in rows], [pieces[row] for row in rows], rows, ideal[0], failures)
    return ordered(placed, request, ideal, (first, last))


def _front_without_limits(task: Task, request: Request) -> FrontResult | None:
    """The front that ignores the limits, if all its curves keep them. Its smoothest is tried first."""
    weights = 1.0 * (np.arange(2) == task.formulation.orders.argmax())
    program = Program.of_sum(weights)
    smoothest = planning.without_limits(task, program, Sum(weights), request.tol, request.seed)
    if smoothest is None or not planning.is_within(task, program, smoothest, request.tol):
        return None
    front = build_front(task.formulation, request)
    holds = all(planning.is_within(task, program, own, request.tol) for own in front.results + front.failures)
    return front if holds else None


def _solved(task: Task, request: Request, program: Program) -> Result:
    goal = Sum(program.weights) if not len(program.bounds) else None
    result = planning.plan(task, program, goal, request.tol, request.seed)
    if result.failure:
        raise _NoEnd(result)
    return result


def _ends(task: Task, request: Request) -> tuple[list[Result], Array]:
    """The curves of least F₁ and of least F₂, or those at which the front is cut off, and the two infima."""
    attained = {number: _least(task, request, number) for number in range(2)}
    known = [result for result in attained.values() if result]
    anchor = known[0] if known else _solved(task, request, Program.of_sum(np.ones(2)))
    ends = []
    ideal = np.empty(2)
    for number, least in attained.items():
        other = 1 - number
        if least is None:
            bounds = np.full(2, np.nan)
            bounds[other] = _cut_off(task, anchor, other)
            ends.append(_solved(task, request, Program.of_budget(bounds)))
            ideal[number] = _infimum(task, request, number, ends[-1])
        else:
            ends.append(_with_tie_broken(task, request, least, number))
            ideal[number] = min(least.values[number], ends[-1].values[number])
    return ends, ideal


def _cut_off(task: Task, anchor: Result, number: int) -> float:
    """The budget for one objective at which the front's open end is cut off."""
    if task.is_duration[number]:
        return _DURATION_REACH * anchor.values[number]
    course = planning.course_along(task, anchor)
    # An energy may vanish, as on a geodesic, and then has only its natural size to go by.
    natural = course.natural_sizes[number] if task.formulation.is_energy[number] else 0.0
    return anchor.values[number] + _REACH * max(course.sizes[number], natural)


def _least(task: Task, request: Request, number: int) -> Result | None:
    """The curve that minimises one objective, or None if there is none."""
    try:
        return _solved(task, request, Program.of_sum(np.eye(2)[number]))
    except InputError:
        return None


def _infimum(task: Task, request: Request, number: int, end: Result) -> float:
    """An unattained infimum. Where it is not known, the last curve's value stands for it."""
    formulation = task.formulation
    is_unhindered = not task.constraints or not (
        task.is_duration[number] or formulation.conditions.velocities.any()
    )
    if task.free[-1] and not formulation.is_density[number] and is_unhindered:
        return 0.0
    if (
        formulation.is_energy[number]
        and not task.free[-1]
        or task.is_duration[number]
        and task.limited_order == 1
    ):
        alone = planning.plan(
            replace(task, formulation=formulation.only(number)),
            Program.of_sum(np.ones(1)),
            Sum(np.ones(1)),
            request.tol,
        )
        if not alone.failure:
            return float(min(alone.values[0], end.values[number]))
    return float(end.values[number])


def _with_tie_broken(task: Task, request: Request, least: Result, number: int) -> Result:
    """Of the curves that minimise one objective, such as all the quickest, the best in the other."""
    if least.planned is None:
        return least
    course = planning.course_along(task, least)
    weights = np.where(np.arange(2) == number, 1.0, _TIE) / course.sizes
    tied = from_curves(task, Program.of_sum(weights), [least], request.tol)
    gains = (least.values - tied.values) / course.sizes
    is_tie = gains[number] > -_SAME * request.tol and gains[1 - number] > least.error[1 - number] + _TIE**0.5
    return tied if is_tie and not tied.failure else least


def from_curves(task: Task, program: Program, starts: list[Result], tol: float) -> Result:
    """The best curve for a program that can be reached from these finished ones."""
    search = Search(program, seed=0)
    for start in starts:
        search.attempt("a neighbouring curve", coarse(planning.course_along(task, start)), _WARM_GAP)
    return finishing.finished(search, tol)


def between(task: Task, tol: float, left: Result, right: Result, fraction: float) -> Result:
    """The front's curve across from this fraction of a chord. If it fails, the nearer end stands in."""
    values = left.values + fraction * (right.values - left.values)
    found = from_curves(task, _through(values, 1 / np.abs(right.values - left.values)), [left, right], tol)
    if found.failure:
        note(f"a curve between two points failed: {found.failure}")
        return (left, right)[round(fraction)]
    return found


def _at_weight(task: Task, request: Request, weight: float) -> Result:
    weights = np.array([weight, 1 - weight])
    if request.summed or not weights.all():
        return planning.plan(task, Program.of_sum(weights), Sum(weights), request.tol, request.seed)
    program = Program.of_maximum(weights, request.utopia)
    return planning.plan(task, program, Minimax(weights, request.utopia), request.tol, request.seed)


def _finished(tol: float, place: _Place) -> Result:
    return place.result or finishing.finish(place.standing, place.program, tol)


def _in_parallel(function: Callable[..., Result], tasks: list, request: Request) -> list[Result]:
    def recorded(task: object) -> tuple[Result, Report]:
        with recording() as report, np.errstate(all="ignore"):
            return function(task), report

    outcomes = parallel_map(recorded, tasks, request.n_jobs, request.progress, "curve")
    for _, report in outcomes:
        current_report().absorb(report)
    return [result for result, _ in outcomes]


class _Sweep:
    """Steps 3 and 4."""

    def __init__(self, task: Task, request: Request, ends: list[Result]) -> None:
        self._task = task
        self._request = request
        self._square = _Square(ends[0].values, ends[1].values)
        self._step = 2 / (request.n_points - 1)  # A front's length in the square, along the axes, is 2.
        self._ends = [
            _Place(
                end.values, Standing.cold(coarse(planning.course_along(task, end))), Program.of_sum(own), end
            )
            for end, own in zip(ends, np.eye(2), strict=True)
        ]

    def _solved(self, program: Program, starts: list[_Place], is_searched: bool = False) -> _Place | None:
        search = Search(program, self._request.seed)
        for start in starts:
            search.attempt("a neighbouring curve", start.standing.course, _WARM_GAP)
        if is_searched or search.ceiling == np.inf:
            search.explore(self._task)
        return _Place(search.best.course.values, search.best, program) if search.minima else None

    def _marched(self) -> list[_Place]:
        count = self._request.n_points
        searched = np.rint(np.linspace(0, count - 1, _SEARCHES + 2)[1:-1])
        places = self._ends[:1]
        point = self._square.of(places[0].values)
        heading = np.array([0.5, -0.5])
        for number in range(1, count - 1):
            target = point + heading * (number * self._step - 1 - point[0] + point[1])
            place = self._solved(self._square.ray(np.clip(target, 0, 1)), places[-1:], number in searched)
            if place:
                change = self._square.of(place.values) - point
                point = point + change
                share = np.clip(change[0] / (change[0] - change[1] or 1.0), 0, 1)
                heading = np.array([share, share - 1])
                places.append(place)
        places.append(self._ends[1])
        is_new = True
        for row in range(len(places) - 2, 0, -1):
            own = places[row]
            if is_new:
                rival = self._solved(own.program, [places[row + 1]])
                margin = own.standing.gap * own.program.size(own.standing.course.sizes)
                if (
                    rival
                    and not rival.standing.overrun
                    and own.program.cost(rival.values) < own.program.cost(own.values) - margin
                ):
                    places[row] = rival
            is_new = places[row] is not own or row in searched
        return places

    def _lies_between(self, left: _Place, middle: _Place, right: _Place) -> bool:
        points = np.array([self._square.of(place.values) for place in (left, middle, right)])
        changes = np.diff(points, axis=0) * [1, -1]
        return bool((changes > 0).all() and changes.sum(axis=1).min() > _DISTINCT * self._step)

    def _lag(self, place: _Place) -> int:
        """1 if a curve stopped short of its ray, at the start of a gap; −1 if beyond it, at a gap's end."""
        if not place.program.levelled:
            return 0
        first, second = place.program.rows @ place.values - place.program.bounds
        # The barrier holds a row off its bound by the gap over its multiplier, which is small where the
        # front is steep. The root of the gap tells that from a row that is not active.
        is_off = abs(second - first) > max(_DISTINCT * self._step, np.sqrt(place.standing.gap))
        return int(np.sign(second - first)) * bool(is_off)

    def places(self) -> tuple[list[_Place], list[int]]:
        """The front's points in order of rising F₁, and the number of the piece that each is on."""
        places = self._ends[:1]
        found = [] if self._request.summed else self._marched()[1:-1]
        for place in sorted(found, key=lambda own: own.values[0]):
            if self._lies_between(places[-1], place, self._ends[1]):
                places.append(place)
        places.append(self._ends[1])
        is_gap = [self._lag(left) > 0 or self._lag(right) < 0 for left, right in pairwise(places)]
        while len(places) < self._request.n_points and not all(is_gap):
            lengths = [
                np.abs(self._square.of(b.values) - self._square.of(a.values)).sum()
                for a, b in pairwise(places)
            ]
            row = int(np.where(is_gap, -np.inf, lengths).argmax())
            left, right = places[row : row + 2]
            program = self._square.ray((self._square.of(left.values) + self._square.of(right.values)) / 2)
            if self._request.summed:
                program = Program.of_sum(1 / np.abs(right.values - left.values))
            middle = self._solved(program, [left, right], len(places) < _SEARCHES + 2)
            if middle and self._lies_between(left, middle, right):
                places.insert(row + 1, middle)
                is_gap[row : row + 1] = self._lag(middle) < 0, self._lag(middle) > 0
            else:
                is_gap[row] = True
        return places, np.cumsum([0, *is_gap]).tolist()
