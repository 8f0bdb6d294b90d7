"""Integrals of a user's density, differentiated by autograd."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from manicurves.arrays import Array, apply, dot, flatten
from manicurves.discrete.jet import Jet
from manicurves.discrete.terms import Evaluation, Term
from manicurves.discrete.windows import Expansion, Squares
from manicurves.geometry.base import Geometry
from manicurves.numerics.differences import local_hessians


class IntegralTerm(Term):
    """∫ density(t, x, *derivatives) dt, with `order` derivatives. Time is elapsed plus `offset`."""

    def __init__(self, density: Callable[..., Any], order: int, geometry: Geometry, offset: float) -> None:
        self.order, self._density, self._geometry, self._offset = order, density, geometry, offset

    def densities(self, times: Array, state: Array) -> Array:
        """Each row of `state` is a flattened point, then its derivatives' orthonormal coordinates."""
        size, dim = int(np.prod(self._geometry.shape)), self._geometry.dim
        points = anp.reshape(state[:, :size], (len(times), *self._geometry.shape))
        derivatives = [state[:, size + k * dim : size + (k + 1) * dim] for k in range(self.order)]
        with warnings.catch_warnings(action="ignore"):
            return self._density(times + self._offset, points, *derivatives)

    def derivatives(self, times: Array, state: Array) -> tuple[Array, Array]:
        """Gradients and Hessians in the state. Rows are independent, so one pass serves them all."""
        with warnings.catch_warnings(action="ignore"):  # autograd warns of a constant gradient
            gradient = autograd.grad(lambda rows: anp.sum(self.densities(times, rows)))
            product, gradients = autograd.make_vjp(gradient)(state)
            columns = [product(np.tile(axis, (len(state), 1))) for axis in np.eye(state.shape[1])]
        return gradients, np.stack(columns, axis=1)

    def evaluate(self, jet: Jet) -> Evaluation:
        return _Integral(self, jet)


class _Integral(Evaluation):
    def __init__(self, term: IntegralTerm, jet: Jet) -> None:
        self._term, self._jet, mesh = term, jet, jet.grid.mesh
        self._fields = [jet.derivative(k + 1) for k in range(term.order)]
        self._nodes = jet.logs.groups.reshape(-1, jet.geometry.node_size)
        self._times, self._weights = mesh.times[mesh.elements].ravel(), mesh.weights.ravel()
        columns = [field.values.reshape(len(self._nodes), -1) for field in self._fields]
        self._state = np.hstack([flatten(jet.geometry.decode(self._nodes)), *columns])
        self._densities = np.asarray(term.densities(self._times, self._state), dtype=float)
        self.value = float(self._weights @ self._densities)
        self._window = jet.grid.neighbourhoods if term.order > 1 else jet.grid.elements

    def size(self) -> float:
        # A density can vanish along the curve by accident, and leave only its round-off.
        shaken = self._state + 1e-7 * np.abs(self._state).max(axis=0).mean() * np.sin(
            np.arange(self._state.shape[1]) + 1.0
        )
        changes = np.nan_to_num(self._term.densities(self._times, shaken) - self._densities)
        return float(self._weights @ np.maximum(np.abs(self._densities), np.abs(changes)))

    def by_element(self) -> Array | None:
        parts = (self._weights * self._densities).reshape(self._jet.grid.mesh.weights.shape).sum(axis=1)
        return None if self._term.order else parts

    @cached_property
    def _local(self) -> tuple[Array, Array]:
        """Gradients and Hessians in (the node's step, the derivatives' coordinates)."""
        geometry, nodes = self._jet.geometry, self._nodes
        dim, size = geometry.dim, int(np.prod(geometry.shape))
        gradients, hessians = self._term.derivatives(self._times, self._state)
        chain = np.zeros((len(nodes), dim * (1 + self._term.order), self._state.shape[1]))
        chain[:, dim:, size:] = np.eye(dim * self._term.order)
        for k, axis in enumerate(np.eye(dim)):
            chain[:, k, :size] = flatten(geometry.vectors(nodes, np.tile(axis, (len(nodes), 1))))
        hessians = chain @ hessians @ chain.mT
        if geometry.own_basis is None:  # otherwise sliding moves the point along a line
            hessians[:, :dim, :dim] += local_hessians(
                lambda moved: dot(gradients[:, :size], flatten(geometry.decode(moved))),
                geometry.slide,
                nodes,
                geometry.scales(nodes),
            )
        return self._weights[:, None] * apply(chain, gradients), self._weights[:, None, None] * hessians

    @cached_property
    def _jacobian(self) -> Array:
        """Of those local variables, over the window: (E, q, variables, K)."""
        count, q, dim = self._jet.velocity.values.shape
        width, velocity = self._window.unknowns.shape[1], self._jet.velocity
        jacobian = np.zeros((count, q, 1 + len(self._fields), dim, width))
        velocity.own(jacobian[:, :, 0])[...] = np.eye(q * dim).reshape(q, dim, -1)
        for k, field in enumerate(self._fields, 1):
            (jacobian[:, :, k] if k == 2 else field.own(jacobian[:, :, k]))[...] = field.jacobian
        return jacobian.reshape(count, q, -1, width)

    def gradient(self) -> Array:
        covectors = self._local[0].reshape(self._jacobian.shape[:3])
        return self._window.scatter(np.einsum("eiz,eizk->ek", covectors, self._jacobian))

    def expand(self, weight: float, expansion: Expansion) -> None:
        count, q, variables, width = self._jacobian.shape
        gradients, hessians = (weight * part for part in self._local)
        for k, field in enumerate(self._fields, 1):
            field.bend(gradients.reshape(count, q, -1, self._jet.geometry.dim)[:, :, k], expansion)
        # Split by sign at unit diagonal, so that the positive part does not depend on the units.
        units = np.sqrt(np.abs(np.einsum("nii->ni", hessians)))
        units = np.where(units > 0, units, 1.0)
        values, axes = np.linalg.eigh(np.nan_to_num(hessians / units[:, :, None] / units[:, None]))
        axes = (axes.mT * units[:, None]).reshape(count, q, variables, variables)
        rows, values = (axes @ self._jacobian).reshape(count, -1, width), values.reshape(count, -1)
        expansion.squares.append(Squares(self._window, rows, np.maximum(values, 0)))
        expansion.add_blocks(
            self._window, Squares(self._window, rows, np.minimum(values, 0)).blocks(slice(None))
        )
