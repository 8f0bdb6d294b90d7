"""The misfit of a curve to samples."""

import numpy as np

from manicurves.arrays import Array, apply, dot
from manicurves.discrete.distances import distances
from manicurves.discrete.jet import Jet
from manicurves.discrete.terms import Evaluation, Term
from manicurves.discrete.windows import Expansion, Squares


class MisfitTerm(Term):
    """Σ weights · d²(x(events), targets)."""

    order = 0

    def __init__(self, events: Array, targets: Array, weights: Array, duration: float) -> None:
        self.events, self.targets, self.weights = events, targets, weights
        self._density = float(weights.sum()) / duration

    def evaluate(self, jet: Jet) -> Evaluation:
        return _Misfit(self, jet)

    def stiffness(self, span: float) -> float:
        return self._density * span


class _Misfit(Evaluation):
    def __init__(self, term: MisfitTerm, jet: Jet) -> None:
        self._weights, self._jet, mesh = term.weights, jet, jet.grid.mesh
        rows = mesh.nearest_breaks(term.events) * mesh.degree
        self._nodes, self._window = jet.nodes[rows], jet.grid.window(rows[:, None])
        self._distances = distances(jet.geometry, self._nodes, term.targets)
        self.value = float(term.weights @ self._distances.squares)
        # A sample that is just off its node sees the curve a short step along the velocity.
        delays = term.events - mesh.breaks[rows // mesh.degree]
        self._late = late = np.flatnonzero(delays)
        if len(late):
            elements = mesh.locate(term.events[late])[0]
            self._places, self._delays = (elements, rows[late] - elements * mesh.degree), delays[late, None]
            steps, coframes = (
                self._delays * jet.velocity.values[self._places],
                jet.geometry.coframe(self._nodes[late]),
            )
            self._lowered = apply(coframes.mT, apply(coframes, steps))
            self.value += float(
                term.weights[late] @ dot(self._distances.gradients[late] + self._lowered, steps)
            )

    def size(self) -> float:
        # Residuals carry the points' round-off, 1e-16, so 1e-7 of a length is the least to resolve.
        geometry = self._jet.geometry
        magnitude = geometry.norm(self._nodes[:1], self._jet.scales[:1])[0]
        return max(self.value, float(self._weights.sum() * (1e-7 * magnitude) ** 2))

    def gradient(self) -> Array:
        pulls = self._weights[:, None] * self._distances.gradients
        if not len(self._late):
            return self._window.scatter(pulls)
        pulls[self._late] += 2 * self._weights[self._late, None] * self._lowered
        covectors = np.zeros_like(self._jet.velocity.values)
        np.add.at(covectors, self._places, self._delays * pulls[self._late])
        return self._window.scatter(pulls) + self._jet.velocity.gradient(covectors)

    def expand(self, weight: float, expansion: Expansion) -> None:
        geometry, weights = self._jet.geometry, weight * self._weights[:, None]
        coframes = geometry.coframe(self._nodes)
        expansion.squares.append(
            Squares(self._window, coframes, np.repeat(2 * weights, geometry.dim, axis=1))
        )
        rest = self._distances.hessians() - 2 * coframes.mT @ coframes
        expansion.add_blocks(self._window, weights[:, :, None] * rest)
