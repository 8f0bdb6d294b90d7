"""`solve` and `solve_many`."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array
from manicurves.curve import Curve, CurveData
from manicurves.discrete.formulation import Formulation, Iterate
from manicurves.errors import ConvergenceError, InputError
from manicurves.geometry.admission import admit_points
from manicurves.parallel import parallel_map, read_jobs
from manicurves.problem import Problem, require_problem, require_room
from manicurves.solver.descent import descend
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.minima import best_minimum, is_agreed
from manicurves.solver.newton import newton
from manicurves.solver.posing import orders, posed, require_attained
from manicurves.solver.refinement import newton_accuracy, refine, uniform_mesh
from manicurves.solver.scalarizations import Scalarization, Tension, goal_of
from manicurves.solver.search import is_searched
from manicurves.solver.solution import Solution, Stalled
from manicurves.solver.starts import first_mesh, sampled
from manicurves.solver.trust_regions import LONGEST_ELEMENT

_CUBIC = Tension(0)


@contextmanager
def solving(problem: Problem) -> Iterator[None]:
    """Trial steps may overflow or leave the space, which NaN reports. A stall becomes public here."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Stalled as stalled:
        with np.errstate(all="ignore"):
            own = stalled.solution.iterate.formulation is problem._formulation
            curve = stalled.solution.curve(problem) if own else None
        raise ConvergenceError(str(stalled), curve) from None
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(f"the geometry is degenerate along the curve: {error}") from error


def solve(
    problem: Problem,
    scalarization: Scalarization = _CUBIC,
    *,
    tol: float = 1e-6,
    n_segments: int | None = None,
    initial: Curve | Callable[[Any], Any] | None = None,
    seed: int = 0,
) -> Curve:
    """The best curve found for a scalarization of the problem's objectives.

    `tol` bounds the relative error of its `values` against the continuous problem. `n_segments` fixes
    a uniform mesh instead. `initial`, a curve or a function of time, makes the solve local.
    """
    formulation = require_problem(problem)
    asked = goal_of(scalarization, len(formulation.terms))
    tol, seed = inputs.tolerance(tol), inputs.integer("seed", seed, 0)
    require_attained(formulation, asked.weights)
    if n_segments is not None:
        n_segments = inputs.integer("n_segments", n_segments, max(2, len(formulation.events) - 1))
        require_room(formulation, "n_segments", n_segments, 1 if formulation.conditions.natural else 3)
    with solving(problem):
        start = None if initial is None else initial_iterate(problem, initial)
        goal = Sum(posed(formulation, asked.weights)) if isinstance(asked, Sum) else asked
        if start is None:
            solution, goal = _best(formulation, goal, tol, seed)
        else:
            solution = refine(descend(Solution(start, goal.weights), goal, newton_accuracy(tol)), goal, tol)
        if n_segments is not None:
            solution = _on_uniform_mesh(solution, goal, n_segments)
        formulation.geometry.audit(solution.iterate.nodes)
        return solution.curve(problem, asked.weights if isinstance(asked, Sum) else None)


def _best(formulation: Formulation, goal: Goal, tol: float, seed: int) -> tuple[Solution, Goal]:
    """The best solution, and the goal that it solves.

    A minimax of energies may be settled by the smoothest curve. That needs a look of its own, because
    where a geodesic meets the data, the minimax leaves its multipliers undetermined.
    """
    if isinstance(goal, Sum) or not all(term.quadratic for term in formulation.terms):
        return best_minimum(formulation, goal, tol, seed), goal
    order = orders(formulation)
    top = int(np.argmax(order * (goal.weights > 0)))
    alone = np.eye(len(order))[top]
    smoothing = Sum(posed(formulation, alone))
    smoothest = best_minimum(formulation, smoothing, tol, seed)
    if goal.cost(smoothest.values) <= goal.cost(np.where(alone, smoothest.values, -np.inf)):
        return smoothest, smoothing
    if not is_agreed(smoothest, tol):
        return best_minimum(formulation, goal, tol, seed), goal
    if is_searched(formulation) and order.min() == 1:
        first = int(order.argmin())
        shortest = best_minimum(formulation.only(first), Sum(np.ones(1)), tol, seed)
        if shortest.values[0] < smoothest.values[first] - 4 * tol * smoothest.sizes[first]:
            rival = best_minimum(formulation, goal, tol, seed)
            if goal.cost(rival.values) < goal.cost(smoothest.values):
                return rival, goal
    return smoothest, smoothing


def initial_iterate(problem: Problem, initial: Any) -> Iterate:
    formulation, clock = problem._formulation, problem._clock
    geometry = formulation.geometry
    if not callable(initial):
        raise InputError(f"initial must be a Curve or a function of time, got {type(initial).__name__}")

    def path(elapsed: Array) -> Array:
        times = clock.times(elapsed)
        try:
            points = initial(times) if isinstance(initial, Curve) else [initial(time) for time in times]
        except InputError as error:
            raise InputError(f"initial does not cover the problem's times: {error}") from None
        rows, points = problem._format.read_optional("initial", points, len(times))
        return admit_points(geometry, "initial", points, rows)

    mesh = first_mesh(formulation)
    if mesh.n_elements < 8:
        mesh = mesh.split(np.full(mesh.n_elements, 2))
    start = sampled(formulation, path, mesh)
    if not start.separation < LONGEST_ELEMENT:
        raise InputError("initial must be continuous, and pass through or near the problem's points")
    return start


def _on_uniform_mesh(solution: Solution, goal: Goal, n_segments: int) -> Solution:
    """The converged curve starts the solve on the fixed mesh, and shows that mesh's error."""
    iterate = solution.iterate.on(uniform_mesh(solution.iterate.formulation, n_segments))
    if not iterate.separation < LONGEST_ELEMENT:
        raise InputError(f"n_segments={n_segments} is too few: a segment would reach too far round the space")
    start = solution.restarted(iterate)
    fixed = newton(start, goal, 1e-12)
    if not (fixed and fixed.minimum):
        fixed = descend(start, goal, 1e-12, adapt=False)
    return replace(fixed, error=np.abs(fixed.values - solution.values) / solution.sizes + solution.error)


def solve_many(
    problems: Iterable[Problem],
    scalarization: Scalarization = _CUBIC,
    *,
    n_jobs: int | None = 1,
    tol: float = 1e-6,
    n_segments: int | None = None,
    initial: Curve | Callable[[Any], Any] | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> list[Curve | Exception]:
    """Solve each problem, on joblib. One that fails gives its exception in its place."""
    if not np.iterable(problems):
        raise InputError(f"problems must be a sequence of Problems, got {type(problems).__name__}")
    if not isinstance(scalarization, Scalarization):
        goal_of(scalarization, 2)
    problems, n_jobs = list(problems), read_jobs(n_jobs)
    options = {
        "tol": inputs.tolerance(tol),
        "n_segments": n_segments,
        "initial": initial,
        "seed": inputs.integer("seed", seed, 0),
    }
    outcomes = parallel_map(partial(_outcome, scalarization, options), problems, n_jobs, progress, "problem")
    return [Curve(p, o) if isinstance(o, CurveData) else o for p, o in zip(problems, outcomes, strict=True)]


def _outcome(
    scalarization: Scalarization, options: dict[str, Any], problem: Problem
) -> CurveData | Exception:
    """Only arrays come back from a worker, so that each curve holds the caller's own problem."""
    try:
        return solve(problem, scalarization, **options)._data
    except Exception as error:  # A user's function may raise anything, and the other results must survive.
        return error
