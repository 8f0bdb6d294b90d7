"""Goals: the ways to make one cost of several objectives, as the solver uses them.

At a solution the objectives' gradients, times nonnegative *multipliers*, add up to zero. A weighted
sum states its multipliers. For any other goal they are unknowns, which the solve finds.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from manicurves.arrays import Array

# A smooth function of the objectives' values. It returns its value, its gradient, and its Hessian unless
# zero.
Surrogate = Callable[[Array], tuple[float, Array, Array | None]]


class Goal(ABC):
    """`weights` are positive for the objectives that count, and are the first guess of the multipliers."""

    weights: Array
    # Whether the multipliers are the weights, so that the cost separates wherever the objectives do.
    is_linear = False

    @abstractmethod
    def cost(self, values: Array) -> float: ...

    @abstractmethod
    def surrogate(self, values: Array, multipliers: Array, stage: int) -> Surrogate:
        """What trust regions minimise in place of the cost, more faithful to it at each stage."""

    @abstractmethod
    def balance(self, values: Array, gram: Array, multipliers: Array) -> Array:
        """The multipliers λ that are optimal if they take the values to values − gram·λ; NaN if none are.

        `multipliers` are the present ones. Newton's method calls this at each step.
        """

    def ties(self, multipliers: Array) -> Array:
        """The combinations of objectives, one in each column, that must stay constant near a solution."""
        return np.empty((len(self.weights), 0))

    def normalised(self, multipliers: Array) -> Array:
        """This goal's own multipliers, given a guess of their ratios."""
        return multipliers

    def stated(self, multipliers: Array) -> Array:
        """The multipliers as the user is told them."""
        return multipliers


class Sum(Goal):
    """weights · values. `asked` are the user's weights, where these differ from them to break a tie."""

    is_linear = True

    def __init__(self, weights: Array, asked: Array | None = None) -> None:
        self.weights = weights
        self._asked = weights if asked is None else asked

    def cost(self, values: Array) -> float:
        return float(self.weights @ values)

    def surrogate(self, values: Array, multipliers: Array, stage: int) -> Surrogate:
        return lambda values: (self.cost(values), self.weights, None)

    def balance(self, values: Array, gram: Array, multipliers: Array) -> Array:
        return self.weights

    def normalised(self, multipliers: Array) -> Array:
        return self.weights

    def stated(self, multipliers: Array) -> Array:
        return self._asked
