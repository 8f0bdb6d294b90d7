"""A family of locally Pareto-optimal curves, known at anchors and interpolated between them.

Here the objective with the higher derivative is the *cost*, as acceleration is, and the other is the
*gain*, which tension buys down. The *price* t is the gain's multiplier over the cost's. Along a branch
d(cost) = −t·d(gain), and the anchors are in order of falling gain.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.interpolant import Interpolant
from manicurves.discrete.mesh import Mesh
from manicurves.solver.goals import Minimax
from manicurves.solver.solution import Solution

_SAMPLES_PER_SPAN = 24


@dataclass(frozen=True)
class Roles:
    """The places of the two objectives in the problem."""

    gain: int
    cost: int

    @classmethod
    def of(cls, formulation: Formulation) -> "Roles":
        first, second = formulation.terms
        return cls(0, 1) if second.order >= first.order else cls(1, 0)

    def pair(self, gain: float, cost: float) -> Array:
        return np.array([gain, cost] if self.gain == 0 else [cost, gain], dtype=float)


def ray(values: Array, weights: Array, depth: float) -> Minimax:
    """The Chebyshev goal whose corner passes through the values, from `depth` below them."""
    return Minimax(weights, values - depth / weights)


class Anchor:
    def __init__(self, solution: Solution, roles: Roles, end: bool = False) -> None:
        """An `end` minimises the cost alone, though it may have a slight price that breaks ties."""
        self.solution, self.end = solution, end or not solution.multipliers[roles.gain]
        self.gain, self.cost = solution.values[[roles.gain, roles.cost]]
        unit = solution.multipliers[roles.cost]
        self.price = float(solution.multipliers[roles.gain] / unit)
        assert solution.gram is not None
        assert solution.responses is not None
        self.sensitivity = float(solution.gram[roles.gain, roles.gain] * unit)  # −d(gain)/dt
        self.tangent = -unit * solution.responses[:, roles.gain]  # d(nodes)/dt
        solution.iterate.forget()

    def shape(self, mesh: Mesh) -> tuple[Array, Array]:
        """The points at a mesh's nodes, and their derivatives in the price."""
        iterate = self.solution.iterate
        elements = iterate.mesh.elements
        rates = iterate.vectors(iterate.grid.steps(self.tangent)[elements], elements)
        return iterate.interpolant.at_nodes(mesh), Interpolant.through(iterate.mesh, rates).at_nodes(mesh)


def _hermite(fractions: Array | float) -> Array:
    s = np.asarray(fractions)
    return np.stack(
        [1 - s * s * (3 - 2 * s), s * (1 - s) ** 2, s * s * (3 - 2 * s), s * s * (s - 1)], axis=-1
    )


class Span:
    """Cubic Hermite interpolation between two anchors."""

    def __init__(self, first: Anchor, second: Anchor, base_price: float) -> None:
        self._anchors = first, second
        prices = np.array([first.price, second.price])
        sensitivities = np.array([first.sensitivity, second.sensitivity])
        pace = (prices + base_price) * sensitivities
        if 0.4 < pace[0] / pace[1] < 2.5:
            self._rates = (prices + base_price) * np.log((prices[1] + base_price) / (prices[0] + base_price))
        else:  # Near a fold the price turns back, so measure progress across the front instead.
            slope = prices.mean() + base_price
            progress = slope * (first.gain - second.gain) + second.cost - first.cost
            self._rates = progress / (sensitivities * (slope + prices))
        values = np.array([[anchor.gain, anchor.cost, anchor.price] for anchor in self._anchors])
        slopes = np.column_stack([-sensitivities, prices * sensitivities, np.ones(2)]) * self._rates[:, None]
        self._controls = np.array([values[0], slopes[0], values[1], slopes[1]])

    def values(self, fractions: Array | float) -> Array:
        """Gain, cost and price."""
        return _hermite(fractions) @ self._controls

    @cached_property
    def mesh(self) -> Mesh:
        return max((anchor.solution.iterate.mesh for anchor in self._anchors), key=lambda mesh: mesh.n_nodes)

    @cached_property
    def _shapes(self) -> Array:
        (start, leaving), (end, arriving) = (anchor.shape(self.mesh) for anchor in self._anchors)
        return np.stack([start, self._rates[0] * leaving, end, self._rates[1] * arriving], axis=-1)

    def points(self, fraction: float) -> Array:
        return self._shapes @ _hermite(fraction)


class Branch:
    """A *place* on it is the number of an anchor, plus a fraction of the way to the next."""

    def __init__(self, anchors: list[Anchor], base_price: float) -> None:
        self.anchors = anchors
        self._spans = [Span(first, second, base_price) for first, second in pairwise(anchors)]
        fractions = np.arange(_SAMPLES_PER_SPAN) / _SAMPLES_PER_SPAN
        last = anchors[-1]
        table = np.vstack(
            [*(span.values(fractions) for span in self._spans), [last.gain, last.cost, last.price]]
        )
        self.places = np.arange(len(table)) / _SAMPLES_PER_SPAN
        self.gains, self.costs = np.minimum.accumulate(table[:, 0]), np.maximum.accumulate(table[:, 1])
        self.prices = np.maximum(table[:, 2], 0.0)

    def place_of(self, gain: float) -> float:
        return float(np.interp(gain, self.gains[::-1], self.places[::-1]))

    def values(self, place: float) -> list[float]:
        """Gain, cost and price, from the table."""
        return [float(np.interp(place, self.places, row)) for row in (self.gains, self.costs, self.prices)]

    def least_costs(self, gains: Array | float) -> Array:
        """The least cost on the branch with at most each gain."""
        return np.interp(gains, self.gains[::-1], self.costs[::-1], left=np.inf)

    def guess(self, place: float) -> tuple[int, Mesh, Array, Array]:
        """The span's number, its mesh and points on it, and the gain, cost and price there."""
        if not self._spans:
            only = self.anchors[0]
            return (
                0,
                only.solution.iterate.mesh,
                only.solution.iterate.points,
                np.array([only.gain, only.cost, only.price]),
            )
        index = min(int(place), len(self._spans) - 1)
        span = self._spans[index]
        return index, span.mesh, span.points(place - index), span.values(place - index)
