"""Ways to make one cost of several objectives, as the solver uses them.

At a solution the gradients of the objectives, times nonnegative *multipliers*, add up to zero.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from manicurves.arrays import Array

# A smooth function of the objectives' values: its value, its gradient, and its Hessian unless zero.
Surrogate = Callable[[Array], tuple[float, Array, Array | None]]


class Goal(ABC):
    weights: Array

    @abstractmethod
    def cost(self, values: Array) -> float: ...

    @abstractmethod
    def surrogate(self, values: Array, multipliers: Array, stage: int) -> Surrogate:
        """What trust regions minimise in place of the cost, more faithful at each stage."""

    @abstractmethod
    def balance(self, values: Array, gram: Array, multipliers: Array) -> Array:
        """The multipliers λ of a Newton step, which takes the values to values − gram·λ."""

    @abstractmethod
    def ties(self, multipliers: Array) -> Array:
        """Columns: the combinations of objectives that must stay constant near a solution."""


class Sum(Goal):
    def __init__(self, weights: Array) -> None:
        self.weights = weights

    def cost(self, values: Array) -> float:
        return float(self.weights @ values)

    def surrogate(self, values: Array, multipliers: Array, stage: int) -> Surrogate:
        return lambda values: (self.cost(values), self.weights, None)

    def balance(self, values: Array, gram: Array, multipliers: Array) -> Array:
        return self.weights

    def ties(self, multipliers: Array) -> Array:
        return np.empty((len(self.weights), 0))


class Minimax(Goal):
    """The largest of weights · (values − utopia), over the positive weights."""

    def __init__(self, weights: Array, utopia: Array) -> None:
        self.weights, self.utopia = weights, utopia

    def _excesses(self, values: Array) -> Array:
        return np.where(self.weights > 0, self.weights * (values - self.utopia), -np.inf)

    def _shares(self, multipliers: Array) -> Array:
        shares = multipliers / np.where(self.weights > 0, self.weights, np.inf)
        return shares / shares.sum()

    def normalised(self, multipliers: Array) -> Array:
        """Scaled as this goal's are: the weights times shares that add up to one."""
        return self.weights * self._shares(multipliers)

    def cost(self, values: Array) -> float:
        return float(self._excesses(values).max())

    def surrogate(self, values: Array, multipliers: Array, stage: int) -> Surrogate:
        """Log-sum-exp, with the last stage's softmax as its prior.

        With the right prior its minimum is the exact one at any temperature, so few stages are needed.
        The temperature still falls, because only a low one holds a curve on a nonconvex front.
        """
        scale = np.abs(self.weights * (values - self.utopia)).max()
        temperature = 0.1 * max(scale, 1e-6 * np.abs(self.weights * values).max(), 1e-300) / 4**stage
        prior = np.log(np.maximum(self._shares(multipliers), 1e-9))

        def smooth(values: Array) -> tuple[float, Array, Array]:
            exponents = prior + self._excesses(values) / temperature
            powers = np.exp(exponents - exponents.max())
            gradient = self.weights * np.maximum(powers / powers.sum(), 1e-12)
            hessian = (np.diag(self.weights * gradient) - np.outer(gradient, gradient)) / temperature
            return float(temperature * (exponents.max() + np.log(powers.sum()))), gradient, hessian

        return smooth

    def balance(self, values: Array, gram: Array, multipliers: Array) -> Array:
        """An active-set method: the objectives with a share end level, and the rest below them."""
        active = (multipliers > 0) & (self.weights > 0)
        excesses, responses = self._excesses(values), self.weights[:, None] * gram * self.weights
        unit = np.abs(responses).max() or 1.0  # to match the row of ones, or pivoting would go astray
        excesses, responses = excesses / unit, responses / unit
        for _ in range(3 * len(values)):
            count = int(active.sum())
            system = np.ones((count + 1, count + 1))
            system[:-1, :-1], system[-1, -1] = responses[active][:, active], 0.0
            shares = np.zeros(len(values))
            try:
                solved = np.linalg.solve(system, np.append(excesses[active], 1.0))
            except np.linalg.LinAlgError:
                break
            shares[active], level = solved[:-1], solved[-1]
            above = np.where(active, -np.inf, excesses - responses @ shares - level)
            if shares.min() < 0:
                active[shares.argmin()] = False
            elif above.max() > 0:
                active[above.argmax()] = True
            elif abs(shares.sum() - 1) < 1e-6:
                return shares * self.weights
            else:  # No objective responds to the multipliers, and the system is singular.
                break
        return np.full(len(values), np.nan)

    def ties(self, multipliers: Array) -> Array:
        axes = np.diag(self.weights)[:, (multipliers > 0) & (self.weights > 0)]
        return axes[:, 1:] - axes[:, :1]
