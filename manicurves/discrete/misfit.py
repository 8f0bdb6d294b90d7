"""The misfit of a curve to samples."""

import numpy as np

from manicurves.arrays import Array, apply, dot
from manicurves.discrete.distances import Distances, distances
from manicurves.discrete.jet import Jet
from manicurves.discrete.terms import Evaluation, Linearisation, Samples, Term
from manicurves.discrete.windows import Expansion, Squares
from manicurves.geometry.base import Factor

# Residuals carry the points' round-off of 1e-16, so below this fraction of the points' size
# they have too few digits for the default tolerance, and the misfit counts as zero.
_LEAST_RESIDUAL = 1e-7


class MisfitTerm(Term):
    """Σ weights · d²(x(times), nodes), over the samples."""

    order = 0
    is_density = False
    samples: Samples

    def __init__(self, samples: Samples, duration: float) -> None:
        self.samples = samples
        self._duration = duration
        self._weight_per_time = float(samples.weights.sum()) / duration

    def evaluate(self, jet: Jet) -> Evaluation:
        return _Value(self.samples, jet)

    def stiffness(self, span: float) -> float:
        return self._weight_per_time * span

    def on_factor(self, factor: Factor) -> Term:
        own = np.ascontiguousarray(self.samples.nodes[:, factor.nodes])
        return MisfitTerm(self.samples._replace(nodes=own), self._duration)


class _Delayed:
    """The samples that lie just off their nodes. Each sees the curve a short step along the velocity."""

    def __init__(self, jet: Jet, times: Array, node_numbers: Array) -> None:
        mesh = jet.grid.mesh
        delays = times - mesh.breaks[node_numbers // mesh.degree]
        self.rows = np.flatnonzero(delays)
        if not len(self.rows):
            return
        own_nodes = node_numbers[self.rows]
        elements = mesh.locate(times[self.rows])[0]
        self.places = elements, own_nodes - elements * mesh.degree
        self.delays = delays[self.rows, None]
        self.steps = self.delays * jet.velocity.values[self.places]
        coframes = jet.geometry.coframe(jet.nodes[own_nodes])
        self.lowered_steps = apply(coframes.mT, apply(coframes, self.steps))


class _Value(Evaluation):
    def __init__(self, samples: Samples, jet: Jet) -> None:
        self._samples = samples
        self._jet = jet
        mesh = jet.grid.mesh
        self._node_numbers = mesh.nearest_breaks(samples.times) * mesh.degree
        self._distances = distances(jet.geometry, jet.nodes[self._node_numbers], samples.nodes)
        self._delayed = delayed = _Delayed(jet, samples.times, self._node_numbers)
        self._parts = samples.weights * self._distances.squares
        if len(delayed.rows):
            changes = dot(self._distances.gradients[delayed.rows] + delayed.lowered_steps, delayed.steps)
            self._parts[delayed.rows] += samples.weights[delayed.rows] * changes
        self.value = float(self._parts.sum())

    def size(self, squared_length: float) -> float:
        first = self._node_numbers[:1]
        magnitude = self._jet.geometry.norm(self._jet.nodes[first], self._jet.scales[first])[0]
        return max(self.value, float(self._samples.weights.sum() * (_LEAST_RESIDUAL * magnitude) ** 2))

    def by_element(self) -> Array:
        mesh = self._jet.grid.mesh
        return np.bincount(mesh.locate(self._samples.times)[0], self._parts, mesh.n_elements)

    def squared_extent(self) -> float:
        return self.value / float(self._samples.weights.sum())

    def round_off(self, events: Array) -> float:
        noise = self._samples.weights * self._jet.resolution**2
        return float(noise.sum() + 2 * np.sqrt(np.abs(self._parts) @ noise))

    def linearised(self, jet: Jet) -> Linearisation:
        return _Derivatives(jet, self._node_numbers, self._samples.weights, self._distances, self._delayed)


class _Derivatives(Linearisation):
    def __init__(
        self, jet: Jet, node_numbers: Array, weights: Array, distances: Distances, delayed: _Delayed
    ) -> None:
        self._jet = jet
        self._window = jet.grid.window(node_numbers[:, None])
        self._coframes = jet.geometry.coframe(jet.nodes[node_numbers])
        self._weights = weights[:, None]
        self._distances = distances
        self._delayed = delayed

    def gradient(self) -> Array:
        pulls = self._weights * self._distances.gradients
        delayed = self._delayed
        if not len(delayed.rows):
            return self._window.scatter(pulls)
        pulls[delayed.rows] += 2 * self._weights[delayed.rows] * delayed.lowered_steps
        covectors = np.zeros_like(self._jet.velocity.values)
        np.add.at(covectors, delayed.places, delayed.delays * pulls[delayed.rows])
        return self._window.scatter(pulls) + self._jet.velocity.gradient(covectors)

    def expand(self, weight: float, expansion: Expansion) -> None:
        weights = weight * self._weights
        coframes = self._coframes
        expansion.squares.append(
            Squares(self._window, coframes, np.repeat(2 * weights, coframes.shape[1], 1))
        )
        curvature = self._distances.hessians() - 2 * coframes.mT @ coframes
        expansion.add_blocks(self._window, weights[:, :, None] * curvature)

    def forecast(self, steps: Array) -> Array:
        moves = self._window.gather(steps)
        orthonormal = apply(self._coframes, moves)
        squares = (
            self._distances.squares + dot(self._distances.gradients, moves) + dot(orthonormal, orthonormal)
        )
        return squares @ self._weights[:, 0]
