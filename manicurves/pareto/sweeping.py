"""Fronts of problems with limits or free times, by one solve for each point.

1. If there are no free times and the front without limits keeps them, that is the front.
2. Each end minimises one objective. Where no curve attains that, the front is cut off at a budget.
3. `marching.py` finds rough points between the ends.
4. Each of those is refined to the tolerance.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from manicurves.arrays import Array
from manicurves.errors import InputError
from manicurves.pareto.building import FrontResult, Request, build_front, ordered
from manicurves.pareto.marching import WARM_GAP, March, Place, through
from manicurves.pareto.placing import Placed
from manicurves.pareto.workers import reported_map
from manicurves.reporting import note
from manicurves.solver.constrained import finishing, planning
from manicurves.solver.constrained.search import Search, coarse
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


class _NoEnd(Exception):
    """No front exists, because even this curve breaks a limit or did not converge."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.failure)
        self.result = result


def sweep_front(task: Task, request: Request) -> FrontResult:
    """Return the front of a task. If it has no end, it has no curves, and one failure."""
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
        sizes = np.abs(first) + np.abs(last)
        results = [min(ends, key=lambda end: (end.values / sizes).sum())]
        pieces = [0]
    else:
        places, pieces = March(task, request, ends).places()
        results = _in_parallel(partial(_finished, request.tol), places, request)
    rows = [row for row, result in enumerate(results) if not result.failure]
    failures = [result for result in results if result.failure]
    placed = Placed([results[row] for row in rows], [pieces[row] for row in rows], rows, ideal[0], failures)
    return ordered(placed, request, ideal, (first, last))


def _front_without_limits(task: Task, request: Request) -> FrontResult | None:
    """Return the front that ignores the limits, if all its curves keep them. Its smoothest is tried first."""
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
    """Return the curves of least F₁ and F₂, or those at which the front is cut off, and the two infima."""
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
    """Return the budget for one objective at which the front's open end is cut off."""
    if task.is_duration[number]:
        return _DURATION_REACH * anchor.values[number]
    course = planning.course_along(task, anchor)
    # An energy may vanish, as on a geodesic, and then has only its natural size to go by.
    natural = course.natural_sizes[number] if task.formulation.is_energy[number] else 0.0
    return anchor.values[number] + _REACH * max(course.sizes[number], natural)


def _least(task: Task, request: Request, number: int) -> Result | None:
    """Return the curve that minimises one objective, or None if there is none."""
    try:
        return _solved(task, request, Program.of_sum(np.eye(2)[number]))
    except InputError:
        return None


def _infimum(task: Task, request: Request, number: int, end: Result) -> float:
    """Return an unattained infimum. Where it is not known, the last curve's value stands for it."""
    formulation = task.formulation
    is_duration = task.is_duration[number]
    # Without limits a curve can be as quick as it likes. From rest to rest it can be as slow under any.
    is_unhindered = not task.constraints or not (is_duration or formulation.conditions.velocities.any())
    if task.free[-1] and is_unhindered and not formulation.is_density[number]:
        return 0.0
    # An objective that cannot hold the given velocities tends to its least value without them.
    is_timed_by_speed = is_duration and task.limited_order == 1
    if is_timed_by_speed or (formulation.is_energy[number] and not task.free[-1]):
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
    """Return the best in the other objective of the curves that minimise one, such as all the quickest."""
    if least.planned is None:
        return least
    course = planning.course_along(task, least)
    weights = np.where(np.arange(2) == number, 1.0, _TIE) / course.sizes
    tied = from_curves(task, Program.of_sum(weights), [least], request.tol)
    gains = (least.values - tied.values) / course.sizes
    is_tie = gains[number] > -_SAME * request.tol and gains[1 - number] > least.error[1 - number] + _TIE**0.5
    return tied if is_tie and not tied.failure else least


def from_curves(task: Task, program: Program, starts: list[Result], tol: float) -> Result:
    """Return the best curve for a program that can be reached from these finished ones."""
    search = Search(program, seed=0)
    for start in starts:
        search.attempt("a neighbouring curve", coarse(planning.course_along(task, start)), WARM_GAP)
    return finishing.finished(search, tol)


def between(task: Task, tol: float, left: Result, right: Result, fraction: float) -> Result:
    """Return the front's curve across from this fraction of a chord, or the nearer end if that fails."""
    values = left.values + fraction * (right.values - left.values)
    found = from_curves(task, through(values, 1 / np.abs(right.values - left.values)), [left, right], tol)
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


def _finished(tol: float, place: Place) -> Result:
    return place.result or finishing.finish(place.standing, place.program, tol)


def _in_parallel(function: Callable[..., Result], tasks: list, request: Request) -> list[Result]:
    return reported_map(function, tasks, request.n_jobs, request.progress, "curve")
