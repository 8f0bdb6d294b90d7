"""What the user gets."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array, frozen, in_chunks
from manicurves.clock import read_times
from manicurves.discrete.formulation import Iterate
from manicurves.discrete.hessian import Hessian
from manicurves.discrete.interpolant import Interpolant
from manicurves.discrete.mesh import Mesh
from manicurves.errors import ConvergenceError
from manicurves.problem import Problem


@dataclass(frozen=True)
class CurveData:
    """Everything that a curve is made from, in the space's own representation."""

    breaks: Array  # (E + 1,) elapsed times
    degree: int
    points: Array  # (E·degree + 1, ...)
    end_corrections: Array  # (E, 2, ...)
    accelerations: Array  # (E, degree + 1, ...)
    values: Array
    error: Array
    multipliers: Array  # of the weighted sum for which the curve is critical
    tension: float
    iterations: int

    @classmethod
    def of(
        cls, iterate: Iterate, multipliers: Array, error: Array, tension: float, iterations: int
    ) -> "CurveData":
        mesh = iterate.mesh
        accelerations = iterate.vectors(iterate.jet.accelerations, mesh.elements)
        parts = iterate.points, iterate.end_corrections, accelerations, iterate.values
        return cls(mesh.breaks, mesh.degree, *parts, error, multipliers, tension, iterations)


class Curve:
    """A solved curve. Call it at any time within the problem's."""

    def __init__(self, problem: Problem, data: CurveData) -> None:
        self._problem, self._data = problem, data

    def __getstate__(self) -> dict[str, Any]:
        return {"_problem": self._problem, "_data": self._data}

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.7g}" for value in self.values)
        return f"Curve(values=({values}), tension={self.tension:.6g}, error={self.error.max():.0e})"

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def values(self) -> Array:
        """The value of each objective."""
        return frozen(self._data.values)

    @property
    def error(self) -> Array:
        """The estimated relative error of each value, against the continuous problem."""
        return frozen(self._data.error)

    @property
    def tension(self) -> float:
        """The τ for which the curve is critical for τF₁ + F₂. NaN for more than two objectives."""
        return self._data.tension

    @property
    def smoothing(self) -> float:
        """1/τ: for a curve from `smooth`, the s in Misfit + s · Acceleration."""
        return 1 / self.tension if self.tension else np.inf

    @property
    def iterations(self) -> int:
        """The trust-region and Newton steps that led from this curve's start to it."""
        return self._data.iterations

    @cached_property
    def times(self) -> Array:
        """The times of the mesh's nodes, of the same kind as the problem's."""
        return frozen(self._problem._clock.times(self._mesh.times))

    @cached_property
    def points(self) -> Array:
        return frozen(self(self.times))

    def __call__(self, t: Any, order: int = 0) -> Array:
        """The point (order 0), velocity (1) or covariant acceleration (2) at a time, or at each."""
        order = inputs.integer("order", order, 0, 2)
        elapsed = self._problem._clock.elapsed("t", read_times("t", t))
        values = self._at(elapsed.ravel(), order).reshape(elapsed.shape + self._data.points.shape[1:])
        return self._problem._format.write(values)

    def speed(self, t: Any) -> Any:
        """The norm of the velocity in the space's metric."""
        elapsed = self._problem._clock.elapsed("t", read_times("t", t))
        return self._norms(elapsed.ravel(), 1).reshape(elapsed.shape)[()]

    @cached_property
    def morse_index(self) -> int:
        """In how many independent directions the weighted sum falls. A minimum has none."""
        iterate = self._iterate()
        with np.errstate(all="ignore"):
            return self._hessian(iterate).index() if iterate.grid.size else 0

    @cached_property
    def residual(self) -> float:
        """The residual of the Euler–Lagrange equation in weak form, relative to the curve.

        It is tested against polynomials two degrees above the curve's own, in the norm dual to the
        second variation, and divided by the root of twice the cost.
        """
        with np.errstate(all="ignore"):
            iterate, multipliers = self._iterate(self._data.degree + 2), self._data.multipliers
            whitened = self._hessian(iterate).whiten(iterate.gradients @ multipliers)
            return float(np.linalg.norm(whitened) / np.sqrt(2 * multipliers @ iterate.sizes(multipliers)))

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh(self._data.breaks, self._data.degree)

    @cached_property
    def _path(self) -> Interpolant:
        return Interpolant.through(
            self._mesh, self._data.points[self._mesh.elements], self._data.end_corrections
        )

    @cached_property
    def _rates(self) -> tuple[Interpolant, Interpolant]:
        return self._path.derivative(), Interpolant.through(self._mesh, self._data.accelerations)

    def _at(self, elapsed: Array, order: int = 0) -> Array:
        geometry = self._problem._formulation.geometry

        def evaluate(times: Array) -> Array:
            points = self._path(times)
            return (
                geometry.tangent(points, self._rates[order - 1](times)) if order else geometry.project(points)
            )

        return (
            in_chunks(evaluate, geometry.node_size, elapsed)
            if len(elapsed)
            else np.empty((0, *geometry.shape))
        )

    def _norms(self, elapsed: Array, order: int) -> Array:
        geometry = self._problem._formulation.geometry

        def evaluate(times: Array) -> Array:
            nodes = geometry.encode(self._path(times))
            return geometry.norm(nodes, geometry.coordinates(nodes, self._rates[order - 1](times)))

        return in_chunks(evaluate, geometry.node_size, elapsed) if len(elapsed) else elapsed

    def _iterate(self, degree: int | None = None) -> Iterate:
        mesh = self._mesh.of_degree(degree or self._data.degree)
        return self._problem._formulation.through_points(mesh, self._path.at_nodes(mesh))

    def _hessian(self, iterate: Iterate) -> Hessian:
        hessian = iterate.hessian(self._data.multipliers)
        if hessian is None:
            raise ConvergenceError("the objectives have no finite second derivative at this curve", self)
        return hessian
