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
    program = posed_program(task, program)
    search = Search(program, seed)
    if initial:
        start = sampled(task.at_times(initial.events), initial.path, _first_mesh(task, initial.events))
        search.attempt("the initial curve", coarse(Course.of(task, start)))
    else:
        explore(search, task, seed, unlimited if goal else None)
    return finished(search, tol, n_segments)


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
    if task.is_timed or len(program.bounds) or not (program.weights * formulation.orders).any():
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
    events = result.planned.events if result.planned else task.formulation.events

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
    return best_of(results, program)


def best_of(results: Sequence[Result], program: Program) -> Result:
    return min(results, key=lambda result: (result.failure is not None, program.cost(result.values)))


def _refuse_runaways(search: Search) -> None:
    if not search.failures:
        raise InputError("limits or objectives are NaN or infinite along every curve that was tried")
    for failure in search.failures:
        if failure.ending is Ending.RUNAWAY:
            course = failure.standing.course
            is_growing = course.events[-1] > 2 * failure.standing.units.time * (len(course.events) - 1)
            raise InputError(guides.unbounded(is_growing))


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
