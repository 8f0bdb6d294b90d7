"""What the stages of a solve hand to each other, and the protocol of a local solver."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.iterate import Iterate
from manicurves.errors import InputError
from manicurves.solver.goals import Goal

# The relative error in the cost of a start that is known to be near a minimum, such as a neighbouring one.
NEAR = 1e-2
# Below this Newton decrement, it is plain which minimum a solve is heading for.
CONVERGING = 0.1


class Diagnostics(NamedTuple):
    """What `diagnostics.py` can tell of a finished curve."""

    morse_index: int
    residual: float
    sensitivity: float  # −dF₁/dτ


@dataclass(frozen=True)
class Solution:
    """A curve with the objectives' multipliers, converged or on its way there.

    Newton's method fills in `responses` and `gram`. With G the objectives' gradients and H the Hessian of
    multipliers · objectives, raising the multipliers by dλ moves the nodes by −`responses`·dλ and the
    values by −`gram`·dλ.
    """

    iterate: Iterate
    multipliers: Array
    steps: int = 0
    error: Array | float = np.inf  # relative; refinement adds that of the mesh, for each objective
    responses: Array | None = None  # H⁻¹G
    gram: Array | None = None  # GᵀH⁻¹G
    is_minimum: bool = False
    violation: float = 0.0  # the sum of the excesses over constraints and budgets, in their units
    diagnostics: Diagnostics | None = None  # where they depend on more than the curve and its multipliers

    @property
    def values(self) -> Array:
        return self.iterate.values

    @property
    def sizes(self) -> Array:
        return self.iterate.sizes(self.multipliers)

    def restarted(self, iterate: Iterate) -> "Solution":
        """The same multipliers and count of steps, at a curve that is yet to converge."""
        return Solution(iterate, self.multipliers, self.steps)


class Breach(NamedTuple):
    """The worst excess of an infeasible curve, over the numbered `limit` or the budget of the `objective`."""

    limit: int | None
    objective: int | None
    time: float
    excess: float


class Stalled(Exception):
    """A solve could go no further than `solution`. With a `breach`, no feasible curve was found near it.

    Public calls make a ConvergenceError or an InfeasibleError of it.
    """

    def __init__(self, message: str, solution: Solution, breach: Breach | None = None) -> None:
        super().__init__(message)
        self.solution = solution
        self.breach = breach

    def __reduce__(self) -> tuple[type, tuple]:
        """It stays behind as a public error's context, which some libraries pickle along."""
        return RuntimeError, self.args


class Ending(Enum):
    CONVERGED = "minimum"  # It may still be infeasible, which the solution's `violation` tells.
    ABANDONED = "abandoned"
    FAILED = "failed"
    UNRESOLVED = "unresolved"  # It failed, but may get further on a finer mesh.
    UNBOUNDED = "unbounded"  # The cost falls as long as a free time runs away.


@dataclass(frozen=True)
class Outcome:
    """How a local solve ended, where, and why if it failed."""

    ending: Ending
    solution: Solution
    reason: str = ""

    def minimum(self) -> Solution:
        """The solution, for a caller that cannot go on without it."""
        if self.ending is not Ending.CONVERGED:
            raise self.error()
        return self.solution

    def error(self) -> Exception:
        """What to raise for a solve that has not converged."""
        return (
            InputError(self.reason)
            if self.ending is Ending.UNBOUNDED
            else Stalled(self.reason, self.solution)
        )


class Forecast(NamedTuple):
    """Where a local solve stands, and where it is heading."""

    iterate: Iterate
    cost: float  # that it expects to end at
    least_cost: float  # that it is unlikely to get below
    decrement: float  # the root of the relative fall in cost that is left, roughly
    is_convex: bool  # If it is not, the solve may yet go anywhere.


IsFutile = Callable[[Forecast], bool]


def never(forecast: Forecast) -> bool:
    return False


class LocalSolver(Protocol):
    """`local.descent.descend` and `interior.barrier.interior_point` are the two. Each takes any start."""

    def __call__(self, start: Solution, goal: Goal, accuracy: float, is_futile: IsFutile = never) -> Outcome:
        """Find a local minimum, to a relative `accuracy` of the cost, on a mesh that suits it.

        `is_futile` sees the forecasts along the way, and may abandon the solve.
        """
