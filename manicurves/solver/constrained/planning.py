"""The entry point for limits, free times and budgets.

1. If the times are given, solve without the limits. A curve that keeps them is returned as it is.
2. `posing.py` refuses what has no minimum.
3. `search.py` finds minima on a coarse mesh, from the first curves of `guides.py`. Each start is eased out of
   its obstacles by trust regions (`easing.py`), and continued by Newton steps (`barrier.py`).
4. `finishing.py` takes the contenders to the tolerance (`refinement.py`), with the limits checked between the
   nodes (`survey.py`). Where that cannot be done, `feasibility.py` finds by how much the limits must give.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.mesh import Mesh
from manicurves.reporting import note
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.finishing import best_of, finished
from manicurves.solver.constrained.posing import posed_program, with_visible_smoothing
from manicurves.solver.constrained.search import DEGREE, Search, coarse
from manicurves.solver.constrained.survey import states_along, survey
from manicurves.solver.constrained.task import Program, Task
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.local.meshing import first_mesh, sampled
from manicurves.solver.minimise import Path, minimise
from manicurves.solver.posing import why_unattained
from manicurves.solver.result import Result
from manicurves.solver.solution import Stalled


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
    """Return the best curve found. `goal` is the program as the solver without limits takes it, if it can.

    With an `initial` curve there is no search.
    """
    path = initial.path if initial else None
    unlimited = without_limits(task, program, goal, tol, seed, path, n_segments)
    if unlimited and is_within(task, program, unlimited, tol):
        note("no limit is active")
        return unlimited

    def searched(posed: Program) -> Search:
        search = Search(posed, seed)
        if initial:
            start = sampled(task.at_times(initial.events), initial.path, _first_mesh(task, initial.events))
            search.attempt("the initial curve", coarse(Course.of(task, start)))
        else:
            search.explore(task, course_along(task, unlimited) if unlimited and goal else None)
        return search

    search = searched(posed_program(task, program))
    if unlimited and search.minima:
        smoother = with_visible_smoothing(search.program, search.best.course, unlimited.values, tol)
        search = searched(smoother) if smoother else search
    result = finished(search, tol, n_segments)
    if result.failure and not (initial or search.has_used_roadmap):
        # The coarse mesh may have let the curve through a gap that is closed, or through a thin obstacle.
        second = Search(search.program, seed)
        second.from_roadmap(task, _events_of(task, result))
        if second.minima:
            result = best_of([result, finished(second, tol, n_segments)], second.program)
    return result if len(program.bounds) else replace(result, stated=program.weights)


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
    """Return the best curve if limits and budgets are ignored, or None if that is no well-posed problem."""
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


def course_along(task: Task, result: Result) -> Course:
    """Return a finished curve on a first mesh."""
    events = _events_of(task, result)

    def path(times: Array) -> Array:
        return states_along(task.formulation, result.traces, times, 0).nodes

    return Course.of(task, sampled(task.at_times(events), path, _first_mesh(task, events)))
