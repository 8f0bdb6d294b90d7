"""What the stages of a solve hand to each other."""

from dataclasses import dataclass

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.iterate import Iterate


@dataclass(frozen=True)
class Solution:
    """A curve with its multipliers, converged or on its way there.

    Newton's method fills in the last four fields. With G the objectives' gradients and H the Hessian of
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

    @property
    def values(self) -> Array:
        return self.iterate.values

    @property
    def sizes(self) -> Array:
        return self.iterate.sizes(self.multipliers)

    def restarted(self, iterate: Iterate) -> "Solution":
        """The same multipliers and count of steps, at a curve that is yet to converge."""
        return Solution(iterate, self.multipliers, self.steps)


class Stalled(Exception):
    """A solve could go no further than `solution`. Public calls make a ConvergenceError of it."""

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[type, tuple]:
        """It stays behind as a public error's context, which some libraries pickle along."""
        return RuntimeError, self.args
