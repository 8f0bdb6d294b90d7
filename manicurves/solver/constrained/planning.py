"""The entry point for limits, free times and budgets.

1. If the times are given, solve without the limits. A curve that keeps them is returned as it is.
2. `guides.py` makes first curves, and `search.py` finds minima from them on a coarse mesh. Each start is
   eased out of its obstacles by trust regions (`easing.py`), and continued by Newton steps (`barrier.py`).
3. `refinement.py` takes the contenders to the tolerance, and checks the limits between the nodes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.mesh import Mesh
from manicurves.errors import InputError
from manicurves.reporting import note
from manicurves.solver.constrained import guides
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.feasibility import breach_of, nearest
from manicurves.solver.constrained.refinement import refined
from manicurves.solver.constrained.search import DEGREE, Search, coarse
from manicurves.solver.constrained.standing import Ending, Standing
from manicurves.solver.constrained.survey import states_along, survey
from manicurves.solver.constrained.task import Program, Task
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.local.meshing import first_mesh, sampled
from manicurves.solver.minimise import Path, minimise, require_memory
from manicurves.solver.posing import posed_sum, why_unattained
from manicurves.solver.result import Breach, Result
from manicurves.solver.search.pool import Scope
from manicurves.solver.solution import Stalled

# Other guides are tried if the relaxed problem's cost of them is within these factors of the least: the
# first where the limits' price is not known, and the second however dear they turn out.
_GUIDE_MARGIN = 1.5
_WIDEST_MARGIN = 6.0
_MOST_GUIDES = 4
# An energy shapes the curve if its share of the cost is this many times the tolerance.
_VISIBLE = 10.0
# A solve that fails with a free span below this share of the mean was closing that span.
_COLLAPSED = 1e-4
# Guides nearer than this, relative to their extent, are the same.
_SAME_SHAPE = 0.1


class Initial(NamedTuple):
    """A user's start, with the times that it gives the events."""

    path: Path
    events: Array


def plan(
    task: Task,
    program: Program,
    goal: Goal | None,
    tol: float,
    seed: int = 0,
    initial: Initial | None = None,
    n_segments: int | None = None,
) -> Result:
    """The best curve found. `goal` is the program as the solver without limits takes it, if it can.

    With an `initial` curve there is no search.
    """
    path = initial.path if initial else None
    unlimited = without_limits(task, program, goal, tol, seed, path, n_segments)
    if unlimited and is_within(task, program, unlimited, tol):
        note("no limit is active")
        return unlimited
    posed = posed_program(task, program)
    search = _searched(task, posed, seed, initial, unlimited if goal else None)
    if unlimited and search.minima and not len(program.bounds):
        weights = _visible_weights(search, unlimited, tol)
        if (weights > posed.weights).any():
            search = _searched(task, Program.of_sum(weights), seed, initial, unlimited)
    result = finished(search, tol, n_segments)
    if result.failure and not initial:
        result = _by_the_long_way(task, search.program, result, seed, tol, n_segments)
    return result if len(program.bounds) else replace(result, stated=program.weights)


def _searched(
    task: Task, program: Program, seed: int, initial: Initial | None, unlimited: Result | None
) -> Search:
    search = Search(program, seed)
    if initial:
        start = sampled(task.at_times(initial.events), initial.path, _first_mesh(task, initial.events))
        search.attempt("the initial curve", coarse(Course.of(task, start)))
    else:
        explore(search, task, seed, unlimited)
    return search


def _visible_weights(search: Search, unlimited: Result, tol: float) -> Array:
    """Return the weights, with that of the highest energy raised to where the barrier does not drown it.

    A limit that holds a curve far from its samples makes the cost large. A slight smoothing is then worth
    less than the gap, and the barrier would shape the curve between the samples.
    """
    weights = search.program.weights
    course = search.best.course
    formulation = course.task.formulation
    is_highest = formulation.is_energy & (formulation.orders == course.task.order) & (weights > 0)
    if not formulation.has_samples.any():
        return weights
    # The energy is at least about that without the limits, and that of a bump of the curve's own length.
    natural = course.length**2 * formulation.stiffnesses(course.events[-1])
    floors = _VISIBLE * tol * search.program.size(course.sizes) / np.maximum(unlimited.values, natural)
    return np.where(is_highest, np.maximum(weights, floors), weights)


def _by_the_long_way(
    task: Task, program: Program, failed: Result, seed: int, tol: float, n_segments: int | None
) -> Result:
    """Return a sound curve that winds round the back of the obstacles, or else the failure."""
    guide = guides.round_the_back(task, _events_of(task, failed))
    search = Search(program, seed)
    if guide:
        search.from_guide("the long way round", guide)
    return best_of([failed, finished(search, tol, n_segments)], program) if search.minima else failed


def _events_of(task: Task, result: Result) -> Array:
    return result.planned.events if result.planned else task.formulation.events


def _first_mesh(task: Task, events: Array) -> Mesh:
    return first_mesh(task.at_times(events)).of_degree(DEGREE)


def without_limits(
    task: Task,
    program: Program,
    goal: Goal | None,
    tol: float,
    seed: int,
    path: Path | None = None,
    n_segments: int | None = None,
) -> Result | None:
    """The best curve if limits and budgets are ignored, or None if that is no well-posed problem."""
    goal = goal or Sum(program.weights)
    formulation = task.formulation
    if task.is_timed or why_unattained(formulation, goal.weights):
        return None
    conditions = formulation.conditions
    if conditions.order < task.order and len(formulation.events) > 2 - conditions.closed:
        return None  # It would have corners, where acceleration is infinite.
    try:
        result = minimise(formulation, goal, tol, seed, path, n_segments)
    except Stalled:
        return None
    return None if result.failure else result


def is_within(task: Task, program: Program, result: Result, tol: float) -> bool:
    """Whether a curve keeps the limits and the budgets."""
    overdrafts = program.overdrafts(result.values, np.abs(result.values))
    return not (overdrafts > tol).any() and survey(task, result.traces, tol).holds


def posed_program(task: Task, program: Program) -> Program:
    """Refuse a program whose minimum no curve attains, and break its ties."""
    formulation = task.formulation
    require_memory(formulation)
    if task.order > 2:
        raise InputError("objectives: Jerk cannot be combined with active limits, free times or a Budget")
    counts = program.counts
    limited = task.limited_order
    if limited < 2 and not (limited == 1 and task.order == 1):
        reason = why_unattained(formulation, 1.0 * counts)
        if reason and limited and not formulation.orders[counts].any():
            reason = "a limit on velocity alone cannot hold a given velocity; limit or weigh acceleration too"
        if reason and task.free.any() and not limited and not formulation.orders[counts].any():
            raise InputError(guides.unbounded(is_growing=False))
        if reason:
            raise InputError(f"the minimum is not attained: {reason}")
    is_open = not (counts & (task.is_duration | formulation.is_density)).any()
    if task.free[-1] and is_open and all(constraint.is_relative for constraint in task.constraints):
        raise InputError(guides.unbounded(is_growing=True))
    if not program.levelled and (program.bounds[program.rows[:, task.is_duration].any(axis=1)] <= 0).any():
        raise InputError("bounds: a budget on Duration() must be positive")
    # Samples alone say nothing between their times, unless a limit on a rate does.
    can_tie = (program.weights * formulation.orders).any() or not limited
    if task.is_timed or len(program.bounds) or not can_tie:
        return program
    return replace(program, weights=posed_sum(formulation, program.weights).weights)


def explore(search: Search, task: Task, seed: int, unlimited: Result | None = None) -> None:
    """Fill the search's pool. `unlimited` is the best curve without limits, if that is known."""
    program = search.program
    formulation = task.formulation
    if unlimited is None:
        courses = guides.timed_guides(task, program, Scope(seed, _GUIDE_MARGIN))[:_MOST_GUIDES]
        for course in courses:
            search.from_guide("a curve without the limits", course)
    else:
        courses = [course_along(task, unlimited)]
        search.from_guide("the best curve without the limits", courses[0])
    search.from_bumps(courses[0])
    least = program.cost(courses[0].values)
    is_blocked = search.ceiling == np.inf
    if formulation.geometry.turns and (unlimited or is_blocked):
        # Limits only add to a cost, so no way that is dearer without them can win.
        margin = min(search.ceiling / least, _WIDEST_MARGIN) if least > 0 else _WIDEST_MARGIN
        known = [course.iterate() for course in courses]
        if margin > _GUIDE_MARGIN or unlimited:
            for guide in guides.guides(task, program, courses[0].events, Scope(seed, margin))[:_MOST_GUIDES]:
                if all(guide.distance(other) > _SAME_SHAPE for other in known):
                    search.from_guide("another way without the limits", Course.of(task, guide))
    search.round_obstacles()


def course_along(task: Task, result: Result) -> Course:
    """A finished curve on a first mesh."""
    events = _events_of(task, result)

    def path(times: Array) -> Array:
        return states_along(task.formulation, result.traces, times, 0).nodes

    return Course.of(task, sampled(task.at_times(events), path, _first_mesh(task, events)))


def finished(search: Search, tol: float, n_segments: int | None = None) -> Result:
    """The best of the search's contenders once they are refined. If none is sound, its `failure` says why."""
    program = search.program
    starts = search.contenders()
    if not starts:
        _refuse_runaways(search)
        starts = [min((failure.standing for failure in search.failures), key=search.merit)]
    results: list[Result] = []
    for start in starts:
        ceiling = min((program.cost(own.values) for own in results if not own.failure), default=np.inf)
        results.append(finish(start, program, tol, n_segments, ceiling))
    best = best_of(results, program)
    if best.failure and not best.breach:
        _refuse_collapse(starts[0].course.task, best)
    return best


def best_of(results: Sequence[Result], program: Program) -> Result:
    """Return the cheapest sound result, or else the first."""
    sound = [result for result in results if result.failure is None]
    return min(sound, key=lambda result: program.cost(result.values), default=results[0])


def _refuse_runaways(search: Search) -> None:
    if not search.failures:
        raise InputError("limits or objectives are NaN or infinite along every curve that was tried")
    for failure in search.failures:
        if failure.ending is Ending.RUNAWAY:
            mean_span = np.diff(failure.standing.course.events).mean()
            raise InputError(guides.unbounded(is_growing=bool(mean_span > 2 * failure.standing.units.time)))


def _refuse_collapse(task: Task, failed: Result) -> None:
    """Round-off stops a free span that is closing before it is seen to run away."""
    spans = np.diff(_events_of(task, failed))
    is_closing = (spans < _COLLAPSED * spans.mean()) & (task.free[1:] | task.free[:-1])
    if is_closing.any():
        row = np.searchsorted(task.knots, is_closing.argmax())
        raise InputError(f"{guides.UNBOUNDED}: the cost falls until times[{row}] and times[{row + 1}] meet")


def finish(
    start: Standing, program: Program, tol: float, n_segments: int | None = None, ceiling: float = np.inf
) -> Result:
    """Refine one minimum. If no curve near it keeps the limits and budgets, the result names a breach."""
    was_overrun = start.overrun > 0
    is_in_doubt = was_overrun and start.excess > tol
    if is_in_doubt:
        start, refusal = nearest(start, program, tol)
        if refusal:
            return refusal
    if n_segments is not None:
        start = _on_even_mesh(start, n_segments)
    result = refined(start, program, tol, n_segments is not None, ceiling)
    if result.failure is None or ceiling < np.inf:
        return result
    found = survey(start.course.task, result.traces, tol)
    if not (found.holds or is_in_doubt):
        refusal = nearest(start, program, tol).refusal
        if refusal:
            return refusal
    # The limits alone can be met, so it is with a budget that they conflict, if at all.
    overdrafts = program.overdrafts(result.values, np.abs(result.values))
    if overdrafts.max(initial=0.0) > tol:
        row = int(overdrafts.argmax())
        return replace(result, breach=Breach(None, int(program.rows[row].argmax()), np.nan, overdrafts[row]))
    if len(overdrafts) and was_overrun and not found.holds:
        return replace(result, breach=breach_of(found, found.most_broken()))
    return result


def _on_even_mesh(start: Standing, n_segments: int) -> Standing:
    """Return a cold start on so many elements, which are even within each span."""
    course = start.course
    breaks = np.rint(n_segments * course.events / course.events[-1])
    counts = np.maximum(np.diff(breaks), 1).astype(int)
    mesh = Mesh(course.task.formulation.events, DEGREE).split(counts)
    return Standing.cold(course.on(mesh), steps=start.steps)
