"""The scalarizations that users pass to `solve`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array
from manicurves.errors import InputError
from manicurves.solver.constrained.task import Program
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.minimax import Minimax


class Scalarization(ABC):
    """A way to make one cost of several objectives. Its methods are for the library's own use."""

    @abstractmethod
    def goal(self, count: int) -> Goal | None:
        """The cost as trust regions take it, for a problem with this many objectives; None if they cannot."""

    def program(self, count: int) -> Program:
        """The cost as the solver for limits and free times takes it."""
        goal = self.goal(count)
        if goal is None or not goal.is_linear:
            raise InputError(f"scalarization {self!r} cannot be combined with limits or free times")
        return Program.of_sum(goal.weights)


@dataclass(frozen=True)
class Tension(Scalarization):
    """τF₁ + F₂."""

    tau: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", inputs.number("tension", self.tau, 0))

    def goal(self, count: int) -> Goal:
        if count > 2 or (count == 1 and self.tau):
            raise InputError(
                f"scalarization: Tension weighs two objectives, but the problem has {count}; "
                "use WeightedSum or Chebyshev with one weight each"
            )
        return Sum(np.array([self.tau, 1.0][-count:]))


@dataclass(frozen=True)
class WeightedSum(Scalarization):
    """wF₁ + (1 − w)F₂, or Σ wₖFₖ for one weight per objective."""

    w: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "w", _read_weights(self.w))

    def goal(self, count: int) -> Goal:
        return Sum(_one_each(self.w, count))


@dataclass(frozen=True)
class Chebyshev(Scalarization):
    """max(w(F₁ − β₁), (1 − w)(F₂ − β₂)) with β the utopia point, or max wₖ(Fₖ − βₖ)."""

    w: Any
    utopia: Any = (0, 0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "w", _read_weights(self.w))
        object.__setattr__(self, "utopia", tuple(inputs.vector("utopia", self.utopia).tolist()))

    def goal(self, count: int) -> Goal:
        weights = _one_each(self.w, count)
        utopia = self._utopia(count)
        return Minimax(weights, utopia) if np.count_nonzero(weights) > 1 else Sum(weights)

    def program(self, count: int) -> Program:
        return Program.of_maximum(_one_each(self.w, count), self._utopia(count))

    def _utopia(self, count: int) -> Array:
        utopia = np.zeros(count) if self.utopia == (0, 0) else np.array(self.utopia)
        if len(utopia) != count:
            raise InputError(f"utopia must have one entry per objective: expected {count}, got {len(utopia)}")
        return utopia


@dataclass(frozen=True)
class Budget(Scalarization):
    """Minimise one objective, while each of the others stays at or below its bound.

    Unlike a weighted sum, this reaches the stretches of a front that are not convex.

    Parameters
    ----------
    bounds : sequence of float or None
        One for each objective, in its units. Exactly one is None, and that objective is minimised. A bound
        holds to a relative `tol`, and infinity is no bound.

    Raises
    ------
    InputError
        If not exactly one bound is None, or another is not a number. `solve` raises `InfeasibleError` if
        it finds no curve within the bounds.

    Examples
    --------
    >>> objectives = mc.Duration(), mc.Acceleration()
    >>> problem = mc.Problem(Euclidean(1), [0, None], [0, 1], [0, 0], objectives=objectives)
    >>> mc.solve(problem, mc.Budget([2, None])).values.round(4)
    array([2. , 1.5])
    """

    bounds: Any

    def __post_init__(self) -> None:
        if inputs.length(self.bounds) is None:
            raise InputError(f"bounds must be a sequence with one entry per objective, got {self.bounds!r}")
        bounds = tuple(
            bound if bound is None or bound == np.inf else inputs.number(f"bounds[{row}]", bound)
            for row, bound in enumerate(self.bounds)
        )
        if bounds.count(None) != 1:
            raise InputError(
                f"bounds must have exactly one None, for the objective to minimise; got {bounds.count(None)}"
            )
        object.__setattr__(self, "bounds", bounds)

    def goal(self, count: int) -> None:
        return None

    def program(self, count: int) -> Program:
        if len(self.bounds) != count:
            raise InputError(
                f"bounds must have one entry per objective: expected {count}, got {len(self.bounds)}"
            )
        return Program.of_budget(np.array(self.bounds, dtype=float))


def _read_weights(w: Any) -> float | tuple[float, ...]:
    if not np.iterable(w) or isinstance(w, str):
        return inputs.number("the weight w", w, 0, 1)
    weights = inputs.vector("w", w)
    inputs.refuse_rows("w", weights < 0, "is a negative weight")
    if not weights.any():
        raise InputError("w must include a positive weight")
    return tuple(weights.tolist())


def _one_each(w: float | tuple[float, ...], count: int) -> Array:
    weights = np.array([w, 1 - w] if isinstance(w, float) else w)
    if len(weights) != count:
        raise InputError(f"w must have one weight per objective: expected {count}, got {w!r}")
    return weights


def read_scalarization(scalarization: Any) -> Scalarization:
    if not isinstance(scalarization, Scalarization):
        raise InputError(
            f"scalarization must be such as Tension(1.0) or Chebyshev(0.9), got {scalarization!r}"
        )
    return scalarization
