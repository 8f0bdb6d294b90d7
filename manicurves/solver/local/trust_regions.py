"""One run of pymanopt's trust regions, on one mesh and one surrogate.

The manifold is the product of one copy of the space for each free node. A tangent vector is one array
for all of them, in *whitened* coordinates y = Lᵀs/√scale, where LLᵀ is the banded Hessian (or its
Gauss–Newton part) and `scale` is the size of the cost. In these the Hessian is near the identity, the
gradient's norm is the Newton decrement, and a radius is the root of a relative change in cost. So the
optimiser takes the same steps on any mesh and in any units.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers import TrustRegions

from manicurves.arrays import Array
from manicurves.discrete.derivatives import Workspace
from manicurves.discrete.hessian import Hessian
from manicurves.discrete.iterate import Iterate
from manicurves.reporting import note_step
from manicurves.solver.goals import Surrogate
from manicurves.solver.solution import Forecast

# After this many steps the caller gets a chance to refresh the mesh and the surrogate.
MAX_STEPS = 60
# Each rejection quarters the radius, so after this many in a row the cost changes by less than its round-off.
_MAX_REJECTIONS = 14
# pymanopt also accepts a step that changes the cost by no more than this, its round-off.
_NO_PROGRESS = 1e-13
# Conjugate gradients stop at this relative residual, or after this many products. Whitened, they need few.
_INNER_TOLERANCE = 0.01
_MAX_INNER_STEPS = 40
# A misfit is smooth only short of its samples' cut locus, and beyond that draws the curve the other way
# round. So with samples, a step that moves a node by more than this many radians is rejected.
LARGEST_ANGLE = 0.5
# A descent is trusted to gain no more than this many times what its quadratic model promises.
DOUBT_OF_MODEL = 3.0
# The first radius admits a whole Newton step with room to spare, unless that would move a node too far.
FIRST_RADIUS = 1.5
# The radius may grow to this many times the first, and always to a step that could remove the whole cost.
_RADIUS_GROWTH = 4.0
_WHOLE_COST_RADIUS = 2.0


@dataclass(frozen=True)
class Model:
    """The function that a run minimises: the surrogate of the objectives' values, over `scale`."""

    surrogate: Surrogate
    scale: float
    workspace: Workspace

    @classmethod
    def at(cls, iterate: Iterate, surrogate: Surrogate, workspace: Workspace) -> "Model":
        multipliers = surrogate(iterate.values)[1]
        return cls(surrogate, float(multipliers @ iterate.sizes(multipliers)), workspace)


class Point:
    """A discrete curve with the model's derivatives, in whitened coordinates.

    An unusable one costs infinity.
    """

    def __init__(self, model: Model, iterate: Iterate, is_allowed: bool = True) -> None:
        self.model = model
        self.iterate = iterate
        self.cost = np.inf
        if is_allowed and iterate.is_usable:
            self.cost, self.multipliers, self._coupling = model.surrogate(iterate.values)

    @cached_property
    def is_differentiable(self) -> bool:
        if self.cost == np.inf:
            return False
        derivatives = self.model.workspace.at(self.iterate)
        return (
            bool(np.isfinite(derivatives.gradients).all())
            and derivatives.hessian(self.multipliers) is not None
        )

    @property
    def hessian(self) -> Hessian:
        hessian = self.model.workspace.at(self.iterate).hessian(self.multipliers)
        assert hessian is not None
        return hessian

    @cached_property
    def _gradients(self) -> Array:
        hessian = self.hessian
        return np.array(
            [hessian.whiten(column) for column in self.model.workspace.at(self.iterate).gradients.T]
        )

    @cached_property
    def gradient(self) -> Array:
        return self.multipliers @ self._gradients / np.sqrt(self.model.scale)

    @cached_property
    def decrement(self) -> float:
        """The Newton decrement. Its square is twice the relative fall in cost that a Newton step promises."""
        return float(np.sqrt(self.gradient @ self.gradient))

    @property
    def promised_fall(self) -> float:
        """The fall in cost that a Newton step promises, or a Gauss–Newton step where there is none."""
        return self.decrement**2 * self.model.scale / 2

    @property
    def forecast(self) -> Forecast:
        fall = self.promised_fall
        least_cost = self.cost - DOUBT_OF_MODEL * fall
        return Forecast(self.iterate, self.cost - fall, least_cost, self.decrement, self.hessian.definite)

    @property
    def size(self) -> float:
        """The size of the cost here, which may have fallen far below the model's scale."""
        return float(self.multipliers @ self.iterate.sizes(self.multipliers))

    def product(self, vector: Array) -> Array:
        """The Hessian times a vector: the band, plus the surrogate's own curvature, which has low rank."""
        product = self.hessian.whitened_product(vector)
        if self._coupling is None:
            return product
        return product + self._coupling @ (self._gradients @ vector) @ self._gradients

    def step(self, vector: Array) -> Array:
        """The step in the grid's unknowns that a whitened vector stands for."""
        return np.sqrt(self.model.scale) * self.hessian.unwhiten(vector)

    def moved(self, vector: Array) -> "Point":
        step = self.step(vector)
        may_lose_samples = self.iterate.formulation.samples and self.iterate.angle(step) > LARGEST_ANGLE
        return Point(self.model, self.iterate.moved(step), is_allowed=not may_lose_samples)


def minimise(start: Point, is_done: Callable[[Point], bool]) -> tuple[Point, int]:
    """Descend until a point is done or not differentiable, or steps run out or stop helping.

    Returns the last accepted point, and the number of steps that were tried.
    """
    run = _Run(start, is_done)
    if not start.is_differentiable or is_done(start):
        return start, 0
    reach = 0.0 if start.iterate.geometry.flat else start.iterate.reach(start.step(start.gradient))
    radius = FIRST_RADIUS * start.decrement / max(1.0, reach)
    optimiser = TrustRegions(
        kappa=_INNER_TOLERANCE,
        theta=0.0,
        max_iterations=MAX_STEPS,
        max_time=np.inf,
        min_gradient_norm=0,
        verbosity=0,
    )
    with suppress(_Stop):
        optimiser.run(
            _problem(len(start.gradient)),
            initial_point=_Trial(run, start),
            mininner=0,
            maxinner=_MAX_INNER_STEPS,
            Delta0=radius,
            Delta_bar=max(_WHOLE_COST_RADIUS, _RADIUS_GROWTH * radius),
        )
    return run.best, run.steps


class _Stop(Exception):
    """Ends a run. pymanopt has no callback, and its own stopping rules know nothing of our units."""


class _Run:
    """Follows pymanopt's progress from the calls that it makes."""

    def __init__(self, start: Point, is_done: Callable[[Point], bool]) -> None:
        self.best = start
        self.steps = 0
        self._is_done = is_done
        self._rejections = 0

    def propose(self, point: Point, vector: Array) -> Point:
        self.steps += 1
        self._rejections += 1  # until it is accepted
        if self._rejections > _MAX_REJECTIONS or not np.isfinite(vector).all():
            raise _Stop
        proposal = point.moved(vector)
        note_step("trust-region", proposal.cost)
        return proposal

    def gradient(self, point: Point) -> Array:
        """pymanopt asks for the gradient exactly when it accepts a point."""
        if point is not self.best:
            is_stuck = point.cost > self.best.cost - _NO_PROGRESS * point.size
            self.best = point
            self._rejections = 0
            if not point.is_differentiable or is_stuck or self._is_done(point):
                raise _Stop
        return point.gradient


class _Trial(NamedTuple):
    """What pymanopt holds as a point of the manifold."""

    run: _Run
    point: Point


class _CurveManifold(Manifold):
    def __init__(self, dimension: int) -> None:
        super().__init__("Product manifold of a curve's nodes", dimension)

    def inner_product(self, point: _Trial, tangent_vector_a: Array, tangent_vector_b: Array) -> float:
        return np.dot(tangent_vector_a, tangent_vector_b)

    def norm(self, point: _Trial, tangent_vector: Array) -> float:
        return np.sqrt(tangent_vector @ tangent_vector)

    def projection(self, point: _Trial, vector: Array) -> Array:
        return vector

    to_tangent_space = projection

    def retraction(self, point: _Trial, tangent_vector: Array) -> _Trial:
        return _Trial(point.run, point.run.propose(point.point, tangent_vector))

    def zero_vector(self, point: _Trial) -> Array:
        return np.zeros(self.dim)

    def random_point(self) -> Any:
        raise NotImplementedError("starts come from manicurves.solver.search")

    def random_tangent_vector(self, point: _Trial) -> Array:
        raise NotImplementedError("starts come from manicurves.solver.search")


@lru_cache(maxsize=256)
def _problem(dimension: int) -> pymanopt.Problem:
    """Making one takes as long as a small step, so they are kept. All state is in the trials."""
    manifold = _CurveManifold(dimension)
    plain = pymanopt.function.numpy(manifold)
    return pymanopt.Problem(
        manifold,
        plain(lambda trial: np.float64(trial.point.cost / trial.point.model.scale)),
        riemannian_gradient=plain(lambda trial: trial.run.gradient(trial.point)),
        riemannian_hessian=plain(lambda trial, vector: trial.point.product(vector)),
    )
