"""The call to pymanopt."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np
import pymanopt
from pymanopt.optimizers import TrustRegions

from manicurves.arrays import Array
from manicurves.discrete.formulation import Iterate
from manicurves.discrete.hessian import Hessian
from manicurves.discrete.manifold import CurveManifold
from manicurves.solver.goals import Surrogate

# Past this, an element is too long for its logs to mean anything, and a step to it is rejected.
LONGEST_ELEMENT = 1.85
_MAX_STEPS, _MAX_REJECTIONS = 60, 14


class _Stop(Exception):
    """pymanopt has no callback, and its own stopping rules know nothing of our units."""


class Run:
    """One call of the optimiser, on the surrogate divided by `scale`, until `enough` of a point."""

    def __init__(self, start: Iterate, surrogate: Surrogate, enough: Callable[["Point"], bool]) -> None:
        self.surrogate, self.enough = surrogate, enough
        multipliers = surrogate(start.values)[1]
        self.scale = float(multipliers @ start.sizes(multipliers))
        self.best, self.steps, self.rejections = Point(self, start), 0, 0

    @property
    def exhausted(self) -> bool:
        return self.steps >= _MAX_STEPS

    def go(self) -> "Point":
        start = self.best
        if start.hessian is not None and not self.enough(start):
            reach = 0.0 if start.iterate.geometry.flat else start.iterate.reach(start.move(start.gradient))
            radius = start.decrement * 1.5 / max(1.0, reach)
            optimiser = TrustRegions(
                kappa=0.01, theta=0.0, max_iterations=_MAX_STEPS, min_gradient_norm=0, verbosity=0
            )
            with suppress(_Stop):
                optimiser.run(
                    _problem(len(start.gradient)),
                    initial_point=start,
                    mininner=0,
                    maxinner=40,
                    Delta0=radius,
                    Delta_bar=max(2.0, 4 * radius),
                )
        best = self.best
        del self.best  # which would hold every array of the run in a reference cycle
        return best


class Point:
    """A discrete curve, with the surrogate's derivatives in whitened coordinates."""

    def __init__(self, run: Run, iterate: Iterate) -> None:
        self.run, self.iterate = run, iterate
        self.cost = np.inf
        if iterate.separation < LONGEST_ELEMENT and np.isfinite(iterate.values).all():
            self.cost, self.multipliers, self._coupling = run.surrogate(iterate.values)

    @cached_property
    def hessian(self) -> Hessian | None:
        finite = self.cost < np.inf and np.isfinite(self.iterate.gradients).all()
        return self.iterate.hessian(self.multipliers) if finite else None

    @cached_property
    def _gradients(self) -> Array:
        assert self.hessian is not None
        return np.array([self.hessian.whiten(gradient) for gradient in self.iterate.gradients.T])

    @cached_property
    def gradient(self) -> Array:
        return self.multipliers @ self._gradients / np.sqrt(self.run.scale)

    @cached_property
    def decrement(self) -> float:
        """Squared, about twice the fall in cost that a Newton step promises, over the scale."""
        return float(np.sqrt(self.gradient @ self.gradient))

    def product(self, vector: Array) -> Array:
        """Banded, plus the low-rank part of log-sum-exp, which costs one more inner iteration."""
        assert self.hessian is not None
        product = self.hessian.whitened_product(vector)
        if self._coupling is None:
            return product
        return product + self._coupling @ (self._gradients @ vector) @ self._gradients

    def move(self, vector: Array) -> Array:
        assert self.hessian is not None
        return np.sqrt(self.run.scale) * self.hessian.unwhiten(vector)

    def step(self, vector: Array) -> "Point":
        self.run.steps += 1
        self.run.rejections += 1
        if self.run.rejections > _MAX_REJECTIONS or not np.isfinite(vector).all():
            raise _Stop
        return Point(self.run, self.iterate.moved(self.move(vector)))

    def forget(self) -> None:
        self.__dict__.pop("hessian", None)
        self.iterate.forget()

    def accepted(self) -> Array:
        """pymanopt asks for the gradient exactly when it accepts a point."""
        if self is not self.run.best:
            self.run.best.forget()
            self.run.best, self.run.rejections = self, 0
            if self.hessian is None or self.run.enough(self):
                raise _Stop
        return self.gradient


@lru_cache(maxsize=256)
def _problem(dimension: int) -> pymanopt.Problem:
    manifold = CurveManifold(dimension)
    plain = pymanopt.function.numpy(manifold)
    return pymanopt.Problem(
        manifold,
        plain(lambda point: np.float64(point.cost / point.run.scale)),
        riemannian_gradient=plain(lambda point: point.accepted()),
        riemannian_hessian=plain(lambda point, vector: point.product(vector)),
    )
