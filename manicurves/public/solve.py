"""`solve`, `solve_many` and `critical_curves`."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array
from manicurves.errors import InputError
from manicurves.geometry.admission import admit_points
from manicurves.parallel import parallel_map, read_jobs
from manicurves.public.curve import Curve, finished_curve, solving, warn_of_doubts
from manicurves.public.problem import Problem, statement_of
from manicurves.public.scalarizations import Scalarization, Tension, read_scalarization
from manicurves.public.statement import Statement, require_room
from manicurves.reporting import Report
from manicurves.solver.constrained.planning import Initial, plan
from manicurves.solver.constrained.task import Program
from manicurves.solver.minimise import critical, minimise
from manicurves.solver.refinement.uniform import uniform_degree
from manicurves.solver.result import Result

_CUBIC = Tension(0)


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

    The problem's limits hold at every time to within `tol`, or else this raises `InfeasibleError`.
    """
    result, report = _solved(problem, scalarization, tol, n_segments, initial, seed)
    warn_of_doubts(report, stacklevel=2)
    return Curve(problem, result, report)


def _solved(
    problem: Problem, scalarization: Any, tol: Any, n_segments: Any, initial: Any, seed: Any
) -> tuple[Result, Report]:
    statement = statement_of(problem)
    formulation = statement.formulation
    goal = read_scalarization(scalarization).goal(len(formulation.terms))
    is_plain = goal is not None and statement.task.is_plain
    program = None if is_plain else _read_program(problem, scalarization)
    tol = inputs.tolerance(tol)
    seed = inputs.integer("seed", seed, 0)
    if n_segments is not None:
        n_segments = inputs.integer("n_segments", n_segments, max(2, len(formulation.events) - 1))
        require_room(formulation, "n_segments", n_segments, uniform_degree(formulation))
    start = None if initial is None else _read_initial(statement, initial)
    with solving(problem, warn=False) as report:
        if program:
            result = plan(statement.task, program, goal, tol, seed, start, n_segments)
        else:
            assert goal is not None
            result = minimise(formulation, goal, tol, seed, start.path if start else None, n_segments)
    finished_curve(problem, result, report, scalarization)
    return result, report


def _read_program(problem: Problem, scalarization: Scalarization) -> Program:
    program = scalarization.program(len(problem.objectives))
    if not program.levelled:
        numbers = program.rows.argmax(axis=1)
        is_nonnegative = ~statement_of(problem).formulation.is_density[numbers]
        inputs.refuse_rows("bounds", is_nonnegative & (program.bounds < 0), "is negative", numbers)
    return program


def _read_initial(statement: Statement, initial: Any) -> Initial:
    if not callable(initial):
        raise InputError(f"initial must be a Curve or a function of time, got {type(initial).__name__}")

    task = statement.task
    events = task.formulation.events
    if task.free.any():
        if not isinstance(initial, Curve) or len(initial.knots) != len(task.knots):
            raise InputError("initial must be a Curve with as many times as the problem, since some are free")
        knots = statement.clock.elapsed("initial's times", initial.knots, beyond=True)
        events = task.events_with(knots)
        if (np.diff(events) <= 0).any():
            raise InputError("initial has its free times out of order with the problem's given ones")
        statement = statement.at_times(events)

    def path(elapsed: Array) -> Array:
        times = statement.clock.times(elapsed)
        try:
            points = initial(times) if isinstance(initial, Curve) else [initial(time) for time in times]
        except InputError as error:
            raise InputError(f"initial does not cover the problem's times: {error}") from None
        rows, points = statement.format.read_optional("initial", points, len(times))
        if len(rows) < len(times):
            raise InputError("initial must give a point at every time, but gave None")
        return admit_points(statement.formulation.geometry, "initial", points, rows)

    return Initial(path, events)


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
    problems = list(problems)
    options = (
        read_scalarization(scalarization),
        inputs.tolerance(tol),
        n_segments,
        initial,
        inputs.integer("seed", seed, 0),
    )
    outcomes = parallel_map(
        partial(_solved_or_error, options), problems, read_jobs(n_jobs), progress, "problem"
    )
    curves: list[Curve | Exception] = []
    for problem, outcome in zip(problems, outcomes, strict=True):
        if isinstance(outcome, Exception):
            curves.append(outcome)
        else:
            curves.append(Curve(problem, *outcome))
            warn_of_doubts(outcome[1], stacklevel=2)
    return curves


def _solved_or_error(options: tuple, problem: Problem) -> tuple[Result, Report] | Exception:
    """Only arrays come back from a worker, so that each curve holds the caller's own problem."""
    try:
        return _solved(problem, *options)
    except Exception as error:  # A user's function may raise anything, and the other results must survive.
        return error


def critical_curves(
    problem: Problem, tension: float = 0.0, *, seed: int = 0, tol: float = 1e-6
) -> list[Curve]:
    """The distinct critical curves of τF₁ + F₂ that were found, saddles included, cheapest first.

    A family that a continuous symmetry sweeps out counts as one. A winding is left out if another
    beats all its minima in every objective; pin it to see its curves. Saddles are looked for only
    between two points with both velocities given.
    """
    if not statement_of(problem).task.is_plain:
        raise InputError("problem must have no limits, free times or Duration for critical_curves; use solve")
    formulation = statement_of(problem).formulation
    goal = Tension(tension).goal(len(formulation.terms))
    seed = inputs.integer("seed", seed, 0)
    tol = inputs.tolerance(tol)
    with solving(problem) as report:
        return [finished_curve(problem, result, report) for result in critical(formulation, goal, tol, seed)]
