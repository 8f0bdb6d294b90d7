"""What a descent hands on."""

from dataclasses import dataclass

import numpy as np

from manicurves.arrays import Array
from manicurves.curve import Curve, CurveData
from manicurves.discrete.formulation import Iterate
from manicurves.problem import Problem


@dataclass(frozen=True)
class Solution:
    """`responses` is H⁻¹G, for the objectives' gradients G: how the nodes answer to each multiplier."""

    iterate: Iterate
    multipliers: Array
    steps: int = 0
    error: Array | float = np.inf
    responses: Array | None = None
    gram: Array | None = None  # GᵀH⁻¹G
    minimum: bool = False

    @property
    def values(self) -> Array:
        return self.iterate.values

    @property
    def sizes(self) -> Array:
        return self.iterate.sizes(self.multipliers)

    def restarted(self, iterate: Iterate) -> "Solution":
        """The same multipliers and count of steps, at a curve that is yet to converge."""
        return Solution(iterate, self.multipliers, self.steps)

    def data(self, weights: Array | None = None) -> CurveData:
        """`weights` are the user's, where the multipliers were adjusted to break a tie."""
        weights = self.multipliers if weights is None else weights
        tension = np.nan if len(weights) > 2 else 0.0
        if len(weights) == 2:
            tension = float(weights[0] / weights[1]) if weights[1] else np.inf
        error = np.zeros(len(weights)) + self.error
        return CurveData.of(self.iterate, self.multipliers, error, tension, self.steps)

    def curve(self, problem: Problem, weights: Array | None = None) -> Curve:
        return Curve(problem, self.data(weights))


class Stalled(Exception):
    """A descent or a refinement could go no further. Public calls make a ConvergenceError of it."""

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[type, tuple]:
        """It stays behind as a public error's context, which some libraries pickle along."""
        return RuntimeError, self.args
