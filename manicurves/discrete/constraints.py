"""Limits as the solver sees them: smooth pointwise functions that must not be positive."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from manicurves.arrays import Array, apply
from manicurves.discrete.pointwise import Pointwise, States


@dataclass(frozen=True)
class Constraint:
    """One limit. `name` is for messages.

    `excess` takes the function's values to how far the limit is broken, as the user is told it. The two
    agree to first order near the bound. If `is_relative`, both are fractions of the bound, and otherwise
    they are in the units of a user's function.
    """

    name: str
    function: Pointwise
    excess: Callable[[Array], Array] = np.asarray
    is_relative: bool = False

    def sizes(self, states: States, excesses: Array, steps: Array) -> Array:
        """Return what each component's excess is small beside, given some excesses along a curve.

        A user's function can be near zero all the way. So its size is at least what it would change by, if
        the states' nodes took these steps (n, d), and their rates doubled.
        """
        if self.is_relative:
            return np.ones(excesses.shape[1])
        rates = [np.full(rate.shape, np.abs(rate).max()) for rate in states.rates[: self.function.order]]
        changes = apply(np.abs(self.function.jacobians(states)[:, :, 1:]), np.hstack([steps, *rates]))
        both = np.abs(np.vstack([excesses, changes]))
        return both.max(axis=0, where=np.isfinite(both), initial=0.0)


class _Rescaled(Pointwise):
    """slope · function + constant."""

    def __init__(self, function: Pointwise, slope: float, constant: float) -> None:
        self.order = function.order
        self._function = function
        self._slope = slope
        self._constant = constant

    def values(self, states: States) -> Array:
        return self._slope * self._function.values(states) + self._constant

    def jacobians(self, states: States) -> Array:
        return self._slope * self._function.jacobians(states)

    def expansion(self, states: States, weights: Array) -> tuple[Array, Array]:
        return self._function.expansion(states, self._slope * weights)


def bound_on_length(name: str, square: Pointwise, bound: float, sign: float = 1.0) -> Constraint:
    """Keep a length below the bound, or above it if `sign` is −1. Its `square` is smooth at zero."""

    def excess(values: Array) -> Array:
        return sign * (np.sqrt(np.maximum(1 + 2 * sign * values, 0.0)) - 1)

    return Constraint(name, _Rescaled(square, sign / (2 * bound**2), -sign / 2), excess, is_relative=True)


def bound_on_angle(name: str, cosine: Pointwise, bound: float, sign: float = 1.0) -> Constraint:
    """Keep an angle, which is given by its cosine, below the bound, or above it if `sign` is −1."""
    slope = -sign / (bound * np.sin(bound))

    def excess(values: Array) -> Array:
        return sign * (np.arccos(np.clip(values / slope + np.cos(bound), -1.0, 1.0)) / bound - 1)

    return Constraint(name, _Rescaled(cosine, slope, -slope * np.cos(bound)), excess, is_relative=True)
