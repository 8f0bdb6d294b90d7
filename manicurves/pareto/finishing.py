"""Solving for the curves of a front, from guesses along its branches."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from manicurves.arrays import Array
from manicurves.curve import CurveData
from manicurves.discrete.interpolant import Interpolant
from manicurves.discrete.mesh import Mesh
from manicurves.parallel import parallel_map
from manicurves.problem import Problem
from manicurves.solver.descent import settle
from manicurves.solver.goals import Goal
from manicurves.solver.refinement import newton_accuracy, refine
from manicurves.solver.solution import Solution
from manicurves.solver.solve import solving

_LONGEST_RUN = 32


@dataclass(frozen=True)
class Task:
    """One curve to solve for. Tasks on one `stretch` of a branch are alike, and differ in `place`."""

    mesh: Mesh
    points: Array
    goal: Goal
    multipliers: Array
    stated: Array | None = None  # the weights to report, where the multipliers break a tie
    stretch: tuple[int, int] = (0, 0)
    place: float = 0.0

    def points_on(self, mesh: Mesh) -> Array:
        if mesh is self.mesh:
            return self.points
        return Interpolant.through(self.mesh, self.points[self.mesh.elements]).at_nodes(mesh)


def finish_all(
    problem: Problem, tol: float, tasks: Sequence[Task], n_jobs: int | None, progress: bool | None
) -> list[CurveData]:
    """The runs are cut the same way for any `n_jobs`, so the results are the same too."""
    runs = []
    order = sorted(range(len(tasks)), key=lambda row: (tasks[row].stretch, tasks[row].place))
    for _, group in itertools.groupby(order, key=lambda row: tasks[row].stretch):
        rows = list(group)
        runs += np.array_split(rows, -(-len(rows) // _LONGEST_RUN))
    work = [[tasks[row] for row in run] for run in runs]
    results = parallel_map(partial(finish, problem, tol), work, n_jobs, progress, "stretch")
    solved = dict(zip(np.concatenate(runs), itertools.chain(*results), strict=True))
    return [solved[row] for row in range(len(tasks))]


def finish(problem: Problem, tol: float, run: Sequence[Task]) -> list[CurveData]:
    """Refine a run's two ends. The error varies smoothly, so their mesh and estimate serve between."""
    formulation, accuracy = problem._formulation, newton_accuracy(tol)

    def solved(task: Task, mesh: Mesh, points: Array) -> Solution:
        return settle(
            Solution(formulation.through_points(mesh, points), task.multipliers), task.goal, accuracy
        )

    def refined(task: Task, mesh: Mesh) -> Solution:
        return refine(solved(task, mesh, task.points_on(mesh)), task.goal, tol)

    with solving(problem):
        first = refined(run[0], run[0].mesh)
        if len(run) == 1:
            return [first.data(run[0].stated)]
        last = refined(run[-1], Mesh(first.iterate.mesh.breaks, run[-1].mesh.degree))
        mesh, inherited = last.iterate.mesh, np.maximum(first.error, last.error)
        ends = ((run[-1], last), (run[0], first))
        misses = [
            (task.place, end.iterate.interpolant.at_nodes(mesh) - task.points_on(mesh)) for task, end in ends
        ]
        if formulation.densities.any():  # A user's density may have kinks, which move.
            inherited = inherited + np.inf
        curves = [first.data(run[0].stated)]
        for task in run[1:-1]:
            guess = task.points_on(mesh)
            found = solved(task, mesh, guess + _extrapolated(misses, task.place))
            error = inherited + found.error
            if (
                found.iterate.mesh.key == mesh.key
                and mesh.degree >= first.iterate.mesh.degree
                and error.max() <= tol
            ):
                misses = [misses[0], *misses[1:][-2:], (task.place, found.iterate.points - guess)]
                found = replace(found, error=error)
            else:
                found = refine(found, task.goal, tol)
            curves.append(found.data(task.stated))
        return [*curves, last.data(run[-1].stated)]


def _extrapolated(misses: list[tuple[float, Array]], place: float) -> Array:
    """Guesses miss by a smooth function of the place, which Lagrange's formula continues."""
    places = np.array([known for known, _ in misses])
    gaps = places[:, None] - places + np.eye(len(places))
    factors = np.where(np.eye(len(places)), 1.0, (place - places) / gaps).prod(axis=1)
    if not np.abs(factors).sum() < 30:  # places that crowd or repeat
        return misses[int(np.abs(place - places).argmin())][1]
    return np.tensordot(factors, [miss for _, miss in misses], 1)
