"""Integrals of a user's density, differentiated by autograd."""

from collections.abc import Callable
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from manicurves.arrays import Array, apply, dot, flatten, in_chunks
from manicurves.discrete.jet import Jet
from manicurves.discrete.terms import Evaluation, Linearisation, Term
from manicurves.discrete.windows import Expansion, Squares
from manicurves.geometry.base import Geometry
from manicurves.numerics.differences import local_hessians
from manicurves.points import PointFormat

# A density can vanish along the curve by accident, and leave only its round-off. Its size is then
# what it changes by when its arguments are shaken by this fraction of theirs.
_SHAKE = 1e-7


def user_entries(geometry: Geometry, nodes: Array) -> Array:
    """The nodes' points as a user's function sees them, flattened."""
    return flatten(geometry.to_user(geometry.decode(nodes)))


class IntegralTerm(Term):
    """∫ density(t, x, *derivatives) dt, with `order` derivatives. Time is elapsed time plus `offset`.

    A *state* is one row: the point's entries, then each derivative's orthonormal coordinates.
    """

    def __init__(self, density: Callable[..., Any], order: int, form: PointFormat, offset: float) -> None:
        self.order = order
        self._density = density
        self._form = form
        self._offset = offset

    def densities(self, times: Array, states: Array) -> Array:
        size = int(np.prod(self._form.real_shape))
        points = self._form.write(anp.reshape(states[:, :size], (len(times), *self._form.real_shape)))
        dim = (states.shape[1] - size) // max(self.order, 1)
        derivatives = [states[:, size + k * dim : size + (k + 1) * dim] for k in range(self.order)]
        return self._density(times + self._offset, points, *derivatives)

    def derivatives(self, times: Array, states: Array) -> tuple[Array, Array]:
        """Gradients and Hessians in the state.

        Rows are independent, so one pass serves them all. Each row is repeated once for every column of
        its Hessian, because autograd's time goes to the number of passes more than to their size.
        """
        width = states.shape[1]

        def of_some(some_times: Array, some_states: Array) -> Array:
            repeated_times = np.repeat(some_times, width)

            def total(rows: Array) -> Any:
                # The second sum adds nothing, but keeps autograd from warning of a constant gradient.
                return anp.sum(self.densities(repeated_times, rows)) + anp.sum(0.0 * rows * rows)

            product, gradients = autograd.make_vjp(autograd.grad(total))(
                np.repeat(some_states, width, axis=0)
            )
            hessians = product(np.tile(np.eye(width), (len(some_states), 1))).reshape(-1, width, width)
            return np.concatenate([gradients[::width, None], hessians], axis=1)

        both = in_chunks(of_some, width**2, times, states)
        return both[:, 0], both[:, 1:]

    def evaluate(self, jet: Jet) -> Evaluation:
        return _Value(self, jet)


class _Value(Evaluation):
    def __init__(self, term: IntegralTerm, jet: Jet) -> None:
        self._term = term
        mesh = jet.grid.mesh
        self._times = mesh.times[mesh.elements].ravel()
        self._weights = mesh.weights
        entries = user_entries(jet.geometry, jet.nodes)[mesh.elements]
        columns = [entries, *(jet.derivative(k + 1).values for k in range(term.order))]
        self._states = np.concatenate(columns, axis=-1).reshape(len(self._times), -1)
        self._densities = np.asarray(term.densities(self._times, self._states), dtype=float)
        self.value = float(self._weights.ravel() @ self._densities)

    def size(self, squared_length: float) -> float:
        pattern = np.sin(np.arange(self._states.shape[1]) + 1.0)
        shaken = self._states + _SHAKE * np.abs(self._states).max(axis=0).mean() * pattern
        changes = np.nan_to_num(self._term.densities(self._times, shaken) - self._densities)
        return float(self._weights.ravel() @ np.maximum(np.abs(self._densities), np.abs(changes)))

    def by_element(self) -> Array:
        return dot(self._weights, self._densities.reshape(self._weights.shape))

    def linearised(self, jet: Jet) -> Linearisation:
        return _Derivatives(self._term, jet, self._times, self._states)


class _Derivatives(Linearisation):
    """The chain rule goes through *local* variables: a node's step, then its derivatives' coordinates."""

    def __init__(self, term: IntegralTerm, jet: Jet, times: Array, states: Array) -> None:
        self._term = term
        self._jet = jet
        self._times = times
        self._weights = jet.grid.mesh.weights.ravel()
        self._fields = [jet.derivative(k + 1) for k in range(term.order)]
        self._window = jet.grid.neighbourhoods if term.order > 1 else jet.grid.elements
        self._gradients, self._hessians = self._in_local_variables(states)
        self._jacobian = self._local_jacobian()

    def _in_local_variables(self, states: Array) -> tuple[Array, Array]:
        """The weighted density's gradients and Hessians, at each node of each element."""
        geometry = self._jet.geometry
        nodes = self._jet.logs.groups.reshape(-1, geometry.node_size)
        dim = geometry.dim
        rates = dim * self._term.order
        size = states.shape[1] - rates
        gradients, hessians = self._term.derivatives(self._times, states)
        chain = np.zeros((len(nodes), dim + rates, states.shape[1]))
        chain[:, dim:, size:] = np.eye(rates)
        points = geometry.decode(nodes)
        for k, axis in enumerate(np.eye(dim)):
            vectors = geometry.vectors(nodes, np.tile(axis, (len(nodes), 1)))
            chain[:, k, :size] = flatten(geometry.vectors_to_user(points, vectors))
        hessians = chain @ hessians @ chain.mT
        if (
            geometry.own_basis is None or geometry.is_pullback
        ):  # Otherwise a step moves the point along a line.
            hessians[:, :dim, :dim] += local_hessians(
                lambda moved: dot(gradients[:, :size], user_entries(geometry, moved)),
                geometry.slide,
                nodes,
                geometry.scales(nodes),
            )
        return self._weights[:, None] * apply(chain, gradients), self._weights[:, None, None] * hessians

    def _local_jacobian(self) -> Array:
        """The local variables' derivatives in the window's unknowns, (E, q, variables, K)."""
        velocity = self._jet.velocity
        count, q, dim = velocity.values.shape
        width = self._window.unknowns.shape[1]
        jacobian = np.zeros((count, q, 1 + len(self._fields), dim, width))
        velocity.own(jacobian[:, :, 0])[...] = np.eye(q * dim).reshape(q, dim, -1)
        for k, field in enumerate(self._fields, 1):
            (jacobian[:, :, k] if k == 2 else field.own(jacobian[:, :, k]))[...] = field.jacobian
        return jacobian.reshape(count, q, -1, width)

    def gradient(self) -> Array:
        covectors = self._gradients.reshape(self._jacobian.shape[:3])
        return self._window.scatter(np.einsum("eiz,eizk->ek", covectors, self._jacobian))

    def expand(self, weight: float, expansion: Expansion) -> None:
        count, q, variables, width = self._jacobian.shape
        covectors = weight * self._gradients.reshape(count, q, -1, self._jet.geometry.dim)
        for k, field in enumerate(self._fields, 1):
            field.bend(covectors[:, :, k], expansion)
        # Split by sign at unit diagonal, so that the positive part does not depend on the units.
        hessians = weight * self._hessians
        units = np.sqrt(np.abs(np.einsum("nii->ni", hessians)))
        units = np.where(units > 0, units, 1.0)
        values, axes = np.linalg.eigh(np.nan_to_num(hessians / units[:, :, None] / units[:, None]))
        axes = (axes.mT * units[:, None]).reshape(count, q, variables, variables)
        rows = (axes @ self._jacobian).reshape(count, -1, width)
        values = values.reshape(count, -1)
        expansion.squares.append(Squares(self._window, rows, np.maximum(values, 0)))
        negative = Squares(self._window, rows, np.minimum(values, 0))
        expansion.add_blocks(self._window, negative.blocks(slice(None)))

    def forecast(self, steps: Array) -> Array:
        """The density itself is evaluated, since its narrow features are what a forecast is for."""
        jet = self._jet
        count = len(steps)
        moves = jet.grid.steps(steps).reshape(-1, jet.geometry.dim)
        nodes = jet.geometry.slide(np.tile(jet.nodes, (count, 1)), moves)
        entries = user_entries(jet.geometry, nodes).reshape(count, len(jet.nodes), -1)
        columns = [entries[:, jet.grid.mesh.elements], *(field.after(steps) for field in self._fields)]
        states = np.concatenate(columns, axis=-1).reshape(count * len(self._times), -1)
        densities = np.asarray(self._term.densities(np.tile(self._times, count), states), dtype=float)
        return densities.reshape(count, -1) @ self._weights
