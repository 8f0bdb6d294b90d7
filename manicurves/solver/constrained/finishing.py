"""From a search's minima to one result: a sound curve, or a failure that says what stood in the way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from manicurves.discrete.mesh import Mesh
from manicurves.errors import InputError
from manicurves.reporting import note_doubt
from manicurves.solver.constrained.feasibility import breach_of, nearest
from manicurves.solver.constrained.posing import refuse_collapse, unbounded
from manicurves.solver.constrained.refinement import refined
from manicurves.solver.constrained.search import DEGREE, Search
from manicurves.solver.constrained.standing import Ending, Standing
from manicurves.solver.constrained.survey import survey
from manicurves.solver.constrained.task import Program
from manicurves.solver.constrained.tunnels import is_tunnelling
from manicurves.solver.result import Breach, Result


def finished(search: Search, tol: float, n_segments: int | None = None) -> Result:
    """Return the best of the search's contenders, refined. If none is sound, its `failure` says why."""
    program = search.program
    starts = search.contenders() or [_least_failure(search)]
    results: list[Result] = []
    for start in starts:
        ceiling = min((program.cost(own.values) for own in results if not own.failure), default=np.inf)
        results.append(finish(start, program, tol, n_segments, ceiling))
    best = best_of(results, program)
    if best.failure and best.planned and not best.breach:
        refuse_collapse(starts[0].course.task, best.planned.events)
    return best


def best_of(results: Sequence[Result], program: Program) -> Result:
    """Return the cheapest sound result, or else the first. A cheaper one that did not settle is a doubt."""
    sound = [result for result in results if result.failure is None]
    best = min(sound, key=lambda result: program.cost(result.values), default=results[0])
    for result in results:
        cost = program.cost(result.values)
        if sound and result.failure and not result.breach and cost < program.cost(best.values):
            note_doubt(f"a cheaper curve, at cost {cost:.6g}, could not be refined: {result.failure}")
    return best


def _least_failure(search: Search) -> Standing:
    """Return the best place at which a run gave up, since a finer mesh may get further from there."""
    failures = search.failures
    if not failures:
        raise InputError("limits or objectives are NaN or infinite along every curve that was tried")
    for standing, ending, *_ in failures:
        if ending is Ending.RUNAWAY:
            course = standing.course
            is_growing = bool(np.diff(course.events).mean() > 2 * standing.units.time)
            if not is_growing:
                refuse_collapse(course.task, course.events)
            raise unbounded(is_growing)
    return min((failure.standing for failure in failures), key=search.merit)


def finish(
    start: Standing, program: Program, tol: float, n_segments: int | None = None, ceiling: float = np.inf
) -> Result:
    """Refine one minimum. If no curve near it keeps the limits and budgets, the result names a breach.

    A finite `ceiling` is the cost of a sound curve that is known already.
    """
    was_overrun = start.overrun > 0
    is_in_doubt = was_overrun and (start.excess > tol or is_tunnelling(start))
    if is_in_doubt:
        start, refusal = nearest(start, program, tol)
        if refusal:
            return refusal
    if n_segments is not None:
        start = _on_even_mesh(start, n_segments)
    result = refined(start, program, tol, n_segments is not None, ceiling)
    if result.failure is None or program.cost(result.values) > ceiling:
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
