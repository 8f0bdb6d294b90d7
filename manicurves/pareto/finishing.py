"""Solving for the curves of a front to the tolerance, from guesses.

Guesses along a branch are grouped into *runs* of neighbours, and most of a run's curves are interpolated
between a few others. Without limits only the run's two ends are refined. The error varies smoothly along a
branch, so the curves between them borrow their mesh and their estimate, and `interpolation.py` checks them.
Under limits each curve has an estimate of its own, after a few steps from `warm_starts.py`.

A curve that stalls says so in its result, and the others go on.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from manicurves.discrete.formulation import Formulation
from manicurves.discrete.mesh import Mesh
from manicurves.pareto.interpolation import Stretch, solving_order
from manicurves.pareto.results import Request
from manicurves.pareto.tasks import Task
from manicurves.pareto.warm_starts import between_neighbours
from manicurves.pareto.workers import reported_map
from manicurves.solver.goals import Goal
from manicurves.solver.local.descent import settle
from manicurves.solver.local.meshing import remeshed
from manicurves.solver.methods import method_for, refine
from manicurves.solver.minimise import minimise
from manicurves.solver.refinement.estimates import newton_accuracy
from manicurves.solver.result import Result
from manicurves.solver.search.contenders import best_refined
from manicurves.solver.solution import NEAR, Ending, Solution, Stalled

# Points that were dropped are made up for in so many rounds at most. Each loses a small share of the last.
ROUNDS = 8
# A curve repeats another if they are closer than this share of the points' usual distance.
REPEAT = 0.1
# Longer runs would save no more, and would spread worse over the cores.
_LONGEST_RUN = 400
# In a shorter run without limits, every curve would be an anchor.
_LEAST_INTERPOLATED = 8
# An interpolated curve may leave this share of the tolerance.
_INTERPOLATION_SHARE = 0.3


@dataclass(frozen=True)
class Finisher:
    """Solves tasks to a tolerance. `n_jobs` and `progress` are as in `parallel_map`."""

    formulation: Formulation
    tol: float
    n_jobs: int | None = 1
    progress: bool | None = False

    @classmethod
    def of(cls, formulation: Formulation, request: Request) -> "Finisher":
        return cls(formulation, request.tol, request.n_jobs, request.progress)

    def searched(self, goals: Sequence[Goal], seed: int) -> list[Result]:
        """Return the best curve for each goal, by a search of its own."""
        solve = partial(minimise, self.formulation, tol=self.tol, seed=seed)
        return reported_map(solve, goals, self.n_jobs, self.progress, "curve") if goals else []

    def cheapest(self, groups: Sequence[Sequence[Task]]) -> list[Result]:
        """Return the best curve from each group of rival tasks for one goal, even if that one stalled.

        The work is cut the same way for any `n_jobs`, so the results are the same too.
        """
        if not groups:
            return []
        batches: list[list[tuple[int, Task]]] = []
        stretches = defaultdict(list)
        for row, group in enumerate(groups):
            # Under limits a refinement is dear, so rivals are first told apart on the search's mesh.
            if group[0].stretch and not (len(group) > 1 and self.formulation.is_constrained):
                for task in group:
                    stretches[task.stretch].append((row, task))
            else:
                batches.append([(row, replace(task, stretch=())) for task in group])
        for members in stretches.values():
            members.sort(key=lambda member: member[1].place)
            length = -(-len(members) // -(-len(members) // _LONGEST_RUN))
            batches += [members[start : start + length] for start in range(0, len(members), length)]
        work = [[task for _, task in batch] for batch in batches]
        solved = reported_map(self._batch, work, self.n_jobs, self.progress, "batch")
        rivals: list[list[Result]] = [[] for _ in groups]
        for batch, results in zip(batches, solved, strict=True):
            for (row, _), result in zip(batch, results, strict=False):
                rivals[row].append(result)
        return [
            min(results, key=lambda result: group[0].goal.cost(result.values))
            for group, results in zip(groups, rivals, strict=True)
        ]

    def best_of(self, *rivals: Task) -> Result:
        """Return the best curve that some tasks for one goal lead to."""
        try:
            return Result.of([self._best_of(*rivals)], rivals[0].goal)
        except Stalled as stalled:
            return Result.unfinished(stalled)

    def _batch(self, tasks: Sequence[Task]) -> list[Result]:
        """Rivals give one curve. If a run stalls, its curves are solved apart, so that only one is lost."""
        if not tasks[0].stretch:
            return [self.best_of(*tasks)]
        if self.formulation.is_constrained:
            return self._run_within_limits(tasks)
        if len(tasks) > 1:
            with suppress(Stalled):
                return self._smooth_run(tasks)
        return [self.best_of(task) for task in tasks]

    def _best_of(self, *rivals: Task) -> Solution:
        goal = rivals[0].goal
        starts = [task.start(self.formulation) for task in rivals]
        if len(starts) == 1 and not self.formulation.is_constrained:
            return refine(starts[0], goal, self.tol)
        method = method_for(self.formulation, goal)
        outcomes = [method.follow(start, goal, method.rough) for start in starts]
        minima = [own.solution for own in outcomes if own.ending is Ending.CONVERGED]
        return best_refined([own for own in minima if not own.violation] or minima or starts, goal, self.tol)

    def _run_within_limits(self, run: Sequence[Task]) -> list[Result]:
        finished: dict[float, Solution] = {}
        results = {}
        for row in solving_order(np.array([task.place for task in run])):
            task = run[row]
            try:
                finished[task.place] = self.warmly(between_neighbours(finished, task.place), task)
                results[row] = Result.of([finished[task.place]], task.goal)
            except Stalled as stalled:
                results[row] = Result.unfinished(stalled)
        return [results[row] for row in range(len(run))]

    def warmly(self, start: Solution | None, *rivals: Task) -> Solution:
        """Solve from a warm start, if there is one and it will do, and else from the tasks' own guesses."""
        if start:
            with suppress(Stalled):
                found = refine(start, rivals[0].goal, self.tol)
                # One mesh gives the cost's error, but only a crude bound on a value that has little weight.
                own = max(self.tol, found.diagnostics.residual**2) if found.diagnostics else np.inf
                return replace(found, error=np.minimum(found.error, np.maximum(start.error, own)))
        return self._best_of(*rivals)

    def _settled(self, start: Solution, goal: Goal) -> Solution:
        return settle(start, goal, newton_accuracy(self.tol)).minimum()

    def _smooth_run(self, run: Sequence[Task]) -> list[Result]:
        first = self._best_of(run[0])
        mesh = Mesh(first.iterate.mesh.breaks, run[-1].mesh.degree)
        last = refine(run[-1].start(self.formulation, mesh), run[-1].goal, self.tol)
        mesh = last.iterate.mesh
        # A density may have kinks, which move from curve to curve.
        may_borrow = mesh.degree >= first.iterate.mesh.degree and self.formulation.is_quadratic
        borrowed = np.maximum(first.error, last.error) if may_borrow else np.inf
        allowed = min(_INTERPOLATION_SHARE * self.tol, self.tol - np.max(borrowed))
        results = {0: Result.of([first], run[0].goal), len(run) - 1: Result.of([last], run[-1].goal)}
        stretch = None
        for row in solving_order(np.array([task.place for task in run]))[2:]:
            task = run[row]
            found = stretch.guess(row) if stretch else None
            if found is None or not np.max(found.error) < NEAR**2:
                found = task.start(self.formulation, mesh)
            if np.max(found.error) > allowed:
                found = self._settled(found, task.goal)
                if stretch:
                    stretch.add(row, found)
                elif may_borrow and len(run) >= _LEAST_INTERPOLATED and found.iterate.mesh.key == mesh.key:
                    if first.iterate.mesh.key != mesh.key:
                        first = self._settled(remeshed(first, mesh), run[0].goal)
                    stretch = Stretch({0: first, len(run) - 1: last, row: found}, [own.goal for own in run])
            if found.iterate.mesh.key == mesh.key and np.max(borrowed + found.error) <= self.tol:
                found = replace(found, error=borrowed + found.error)
            else:
                found = refine(found, task.goal, self.tol)
            results[row] = Result.of([found], task.goal)
        return [results[row] for row in range(len(run))]
