"""What the user gets."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array, frozen
from manicurves.clock import read_times
from manicurves.errors import ConvergenceError
from manicurves.public.evaluation import Evaluator
from manicurves.public.problem import Problem, statement_of
from manicurves.reporting import Report, recording
from manicurves.solver import diagnostics
from manicurves.solver.result import Result
from manicurves.solver.solution import Stalled


class Curve:
    """A solved curve. Call it at any time within the problem's."""

    def __init__(self, problem: Problem, result: Result, report: Report) -> None:
        self._problem = problem
        self._result = result
        self._report = report

    def __getstate__(self) -> dict[str, Any]:
        return {"_problem": self._problem, "_result": self._result, "_report": self._report}

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.7g}" for value in self.values)
        return f"Curve(values=({values}), tension={self.tension:.6g}, error={self.error.max():.0e})"

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(statement_of(self._problem), self._result)

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def values(self) -> Array:
        """The value of each objective."""
        return frozen(self._result.values)

    @property
    def error(self) -> Array:
        """The estimated relative error of each value, against the continuous problem."""
        return frozen(self._result.error)

    @property
    def tension(self) -> float:
        """The τ for which the curve is critical for τF₁ + F₂. NaN for more than two objectives."""
        return self._result.tension

    @property
    def smoothing(self) -> float:
        """1/τ: for a curve from `smooth`, the s in Misfit + s · Acceleration of its first factor."""
        return 1 / self.tension if self.tension else np.inf

    @property
    def iterations(self) -> int:
        """The trust-region and Newton steps that led from this curve's start to it."""
        return self._result.steps

    @property
    def report(self) -> Report:
        """What the call that made this curve tried, and how it went. Print it."""
        meshes = dict.fromkeys(str(trace.mesh) for trace in self._result.traces)
        return replace(self._report, mesh="; ".join(meshes))

    @cached_property
    def times(self) -> Array:
        """The times of the mesh's nodes, of the same kind as the problem's."""
        return frozen(self._evaluator.statement.clock.times(self._evaluator.node_times))

    @cached_property
    def points(self) -> Array:
        """The points at those times."""
        return frozen(self(self.times))

    def _elapsed(self, t: Any) -> Array:
        return self._evaluator.statement.clock.elapsed("t", read_times("t", t))

    def __call__(self, t: Any, order: int = 0) -> Array:
        """The point (order 0), velocity (1) or covariant acceleration (2) at a time, or at each."""
        order = inputs.integer("order", order, 0, 2)
        elapsed = self._elapsed(t)
        form = self._evaluator.statement.format
        return form.write(self._evaluator.at(elapsed.ravel(), order).reshape(elapsed.shape + form.real_shape))

    def speed(self, t: Any) -> Any:
        """The norm of the velocity in the space's metric."""
        elapsed = self._elapsed(t)
        return self._evaluator.norms(elapsed.ravel(), 1).reshape(elapsed.shape)[()]

    @cached_property
    def morse_index(self) -> int:
        """In how many independent directions the weighted sum falls. A minimum has none."""
        with solving(self._problem):
            return sum(diagnostics.morse_index(*part) for part in self._evaluator.parts)

    @cached_property
    def residual(self) -> float:
        """The residual of the Euler–Lagrange equation in weak form, relative to the curve.

        It is tested against polynomials two degrees above the curve's own, in the norm dual to the
        second variation, and divided by the root of twice the cost.
        """
        with solving(self._problem):
            squared_norm, cost = np.sum(
                [diagnostics.residual(*part) for part in self._evaluator.parts], axis=0
            )
        return float(np.sqrt(squared_norm / (2 * cost)))


def evaluator_of(curve: Curve) -> Evaluator:
    """The inside of a curve, for the rest of the library."""
    return curve._evaluator


def finished_curve(problem: Problem, result: Result, report: Report) -> Curve:
    """The result as a curve. If it did not converge, that curve is in the error that this raises."""
    curve = Curve(problem, result, report)
    if result.failure:
        raise ConvergenceError(result.failure, curve)
    return curve


def warn_of_doubts(report: Report, stacklevel: int) -> None:
    """`stacklevel` is as if the caller had called `warnings.warn`."""
    for doubt in report.doubts:
        warnings.warn(f"a better curve may exist: {doubt}", RuntimeWarning, stacklevel + 1)


@contextmanager
def solving(problem: Problem, warn: bool = True) -> Iterator[Report]:
    """The boundary of every public call to the solver.

    Inside, trial steps may overflow or leave the space, which NaN reports. On the way out a stall becomes
    a ConvergenceError, and the report's doubts become warnings.
    """
    with recording() as report, np.errstate(all="ignore"):
        try:
            yield report
        except Stalled as stalled:
            solution = stalled.solution
            curve = None
            if solution.iterate.formulation is statement_of(problem).formulation:
                curve = Curve(
                    problem, Result.unfinished([solution], solution.multipliers, str(stalled)), report
                )
            raise ConvergenceError(str(stalled), curve) from None
        except np.linalg.LinAlgError as error:
            raise ConvergenceError(f"the geometry is degenerate along the curve: {error}") from error
    if warn:
        warn_of_doubts(report, stacklevel=4)  # this generator, contextlib, the public function, its caller
