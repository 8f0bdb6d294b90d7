"""Integrals of a pointwise function, such as a user's density."""

import numpy as np

from manicurves.arrays import Array, dot
from manicurves.discrete.chain import Chain
from manicurves.discrete.jet import Jet
from manicurves.discrete.pointwise import One, Pointwise, States
from manicurves.discrete.terms import NEGLIGIBLE, Evaluation, Linearisation, Term
from manicurves.discrete.windows import Expansion, Squares

# A density can vanish along the curve by accident, and leave only its round-off. Its size is then
# what it changes by when the points are shaken by this fraction of their scale.
_SHAKE = 1e-7


def bump_value(density: Pointwise, states: States, height: float, span: float) -> float:
    """Return roughly what the rates of a bump add to a density's integral, near these states."""
    if not density.order:
        return 0.0
    share = height / np.sqrt(states.geometry.dim)
    rates = [rate + share / span**order for order, rate in enumerate(states.rates, 1)]
    changes = density.values(States(states.geometry, states.times, states.nodes, rates)) - density.values(
        states
    )
    return span * float(np.abs(np.nan_to_num(changes, posinf=0.0, neginf=0.0)).mean())


class IntegralTerm(Term):
    """∫ density dt, for a density with one component."""

    def __init__(self, density: Pointwise) -> None:
        self.order = density.order
        self.density = density

    def integrand(self) -> Pointwise:
        return self.density

    def evaluate(self, jet: Jet) -> Evaluation:
        return _Value(self.density, jet)


class DurationTerm(IntegralTerm):
    """The last time minus the first."""

    floor = 0.0
    idle_rate = 1.0
    first_elements = 1

    def __init__(self) -> None:
        super().__init__(One())


class _Value(Evaluation):
    def __init__(self, density: Pointwise, jet: Jet) -> None:
        self._density = density
        self._jet = jet
        self._weights = jet.grid.mesh.weights
        self._densities = density.values(self._states())[:, 0]
        self.value = float(self._weights.ravel() @ self._densities)

    def _states(self) -> States:
        """The states at each node of each element."""
        jet = self._jet
        numbers = jet.grid.mesh.elements.ravel()
        rates = [jet.derivative(k + 1).values.reshape(len(numbers), -1) for k in range(self._density.order)]
        return States(jet.geometry, jet.grid.mesh.times[numbers], jet.nodes[numbers], rates)

    def size(self, squared_length: float) -> float:
        states = self._states()
        geometry = states.geometry
        shake = _SHAKE * np.sin(np.arange(geometry.dim) + 1.0)
        nodes = geometry.slide(states.nodes, shake * geometry.scales(states.nodes))
        shaken = self._density.values(States(geometry, states.times, nodes, states.rates))[:, 0]
        changes = np.nan_to_num(shaken - self._densities)
        own = float(self._weights.ravel() @ np.maximum(np.abs(self._densities), np.abs(changes)))
        natural = bump_value(self._density, states, np.sqrt(squared_length), self._jet.grid.mesh.breaks[-1])
        return max(own, NEGLIGIBLE * natural)

    def by_element(self) -> Array:
        return dot(self._weights, self._densities.reshape(self._weights.shape))

    def linearised(self, jet: Jet) -> Linearisation:
        return _Derivatives(self._density, jet, self._states())


class _Derivatives(Linearisation):
    def __init__(self, density: Pointwise, jet: Jet, states: States) -> None:
        self._density = density
        self._jet = jet
        self._times = states.times
        self._weights = jet.grid.mesh.weights.ravel()
        self._fields = [jet.derivative(k + 1) for k in range(density.order)]
        self._window = self._fields[-1].window if self._fields else jet.grid.elements
        self._chain = Chain(states, jet.grid.mesh.n_elements, self._fields)
        self._pulls, self._hessians = self._chain.expansion([(density, self._weights[:, None])])

    def gradient(self) -> Array:
        return self._window.scatter(np.einsum("eiy,eiyk->ek", self._pulls, self._chain.jacobian))

    def expand(self, weight: float, expansion: Expansion) -> None:
        self._chain.bend(weight * self._pulls, expansion)
        jacobian = self._chain.jacobian[:, :, 1:]  # The times are given.
        count, q, variables, width = jacobian.shape
        # Split by sign at unit diagonal, so that the positive part does not depend on the units.
        hessians: Array = weight * self._hessians[:, :, 1:, 1:].reshape(-1, variables, variables)
        units = np.sqrt(np.abs(np.einsum("nii->ni", hessians)))
        units = np.where(units > 0, units, 1.0)
        values, axes = np.linalg.eigh(np.nan_to_num(hessians / units[:, :, None] / units[:, None]))
        axes = (axes.mT * units[:, None]).reshape(count, q, variables, variables)
        rows = (axes @ jacobian).reshape(count, -1, width)
        values = values.reshape(count, -1)
        expansion.squares.append(Squares(self._window, rows, np.maximum(values, 0)))
        negative = Squares(self._window, rows, np.minimum(values, 0))
        expansion.add_blocks(self._window, negative.blocks(slice(None)))

    def forecast(self, steps: Array) -> Array:
        """The density itself is evaluated, since its narrow features are what a forecast is for."""
        jet = self._jet
        geometry = jet.geometry
        count = len(steps)
        moves = jet.grid.steps(steps).reshape(-1, geometry.dim)
        moved = geometry.slide(np.tile(jet.nodes, (count, 1)), moves).reshape(count, len(jet.nodes), -1)
        nodes = moved[:, jet.grid.mesh.elements].reshape(-1, geometry.node_size)
        rates = [field.after(steps).reshape(-1, geometry.dim) for field in self._fields]
        densities = self._density.values(States(geometry, np.tile(self._times, count), nodes, rates))
        return densities.reshape(count, -1) @ self._weights
