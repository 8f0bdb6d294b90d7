"""The points of a smooth branch, which know their tangents, and the cubics between them."""

from functools import cached_property

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.interpolant import Interpolant
from manicurves.discrete.mesh import Mesh
from manicurves.solver.local.newton import with_responses
from manicurves.solver.solution import Solution

# If F₁'s fall per doubling of the tension changes by more than this factor along a span, a fold is near.
_NEAR_FOLD = 2.5


class ContinuationPoint:
    """A converged curve, with how it changes under more tension.

    `is_smoothest` marks a minimum of F₂ alone, though that may have a slight tension which breaks a tie.
    """

    def __init__(self, solution: Solution, is_smoothest: bool = False) -> None:
        solution = with_responses(solution)
        assert solution.gram is not None
        assert solution.responses is not None
        self.solution = solution
        self.is_smoothest = is_smoothest or not solution.multipliers[0]
        self.values = solution.values
        self.first, self.second = solution.values
        unit = solution.multipliers[1]
        self.tension = float(solution.multipliers[0] / unit)
        self.sensitivity = float(solution.gram[0, 0] * unit)  # −dF₁/dτ, negative where the front is concave
        self.tangent = -unit * solution.responses[:, 0]  # d(unknowns)/dτ

    def shape(self, mesh: Mesh) -> tuple[Array, Array]:
        """The points at a mesh's nodes, and their derivatives in the tension."""
        iterate = self.solution.iterate
        elements = iterate.mesh.elements
        rates = iterate.vectors(iterate.grid.steps(self.tangent)[elements], elements)
        return iterate.interpolant.at_nodes(mesh), Interpolant.through(iterate.mesh, rates).at_nodes(mesh)


def _hermite(fractions: Array | float) -> Array:
    """The weights of a start, its slope, an end and its slope in the cubic between them."""
    s = np.asarray(fractions)
    return np.stack(
        [1 - s * s * (3 - 2 * s), s * (1 - s) ** 2, s * s * (3 - 2 * s), s * s * (s - 1)], axis=-1
    )


class HermiteSpan:
    """Cubic Hermite interpolation between two continuation points."""

    def __init__(self, start: ContinuationPoint, end: ContinuationPoint, base_tension: float) -> None:
        self._ends = start, end
        self._tension_rates = _tension_rates(start, end, base_tension)
        self._controls = np.array(
            [
                row
                for point, rate in zip(self._ends, self._tension_rates, strict=True)
                for row in (
                    [point.first, point.second, point.tension],
                    rate * np.array([-point.sensitivity, point.tension * point.sensitivity, 1.0]),
                )
            ]
        )

    def rows(self, fractions: Array | float) -> Array:
        """F₁, F₂ and τ at fractions of the way."""
        return _hermite(fractions) @ self._controls

    @cached_property
    def mesh(self) -> Mesh:
        return max((point.solution.iterate.mesh for point in self._ends), key=lambda mesh: mesh.n_nodes)

    @cached_property
    def _shapes(self) -> Array:
        (start, leaving), (end, arriving) = (point.shape(self.mesh) for point in self._ends)
        return np.stack(
            [start, self._tension_rates[0] * leaving, end, self._tension_rates[1] * arriving], axis=-1
        )

    def points(self, fraction: float) -> Array:
        return self._shapes @ _hermite(fraction)


def _tension_rates(start: ContinuationPoint, end: ContinuationPoint, base_tension: float) -> Array:
    """dτ/ds at both ends, for the span's parameter s in [0, 1].

    That is log(τ + base), in which curves change evenly. Near a fold the tension turns back, so there
    it is the distance u = F₂ − m·F₁ along the front instead, with m the mean of τ + base. From
    dF₂ = −τ·dF₁ and dF₁ = −sensitivity·dτ follows du/dτ = sensitivity·(m + τ).
    """
    tensions = np.array([start.tension, end.tension])
    sensitivities = np.array([start.sensitivity, end.sensitivity])
    shifted = tensions + base_tension
    falls = shifted * sensitivities
    if 1 / _NEAR_FOLD < falls[0] / falls[1] < _NEAR_FOLD:
        return shifted * np.log(shifted[1] / shifted[0])
    slope = shifted.mean()
    progress = slope * (start.first - end.first) + end.second - start.second
    return progress / (sensitivities * (slope + tensions))
