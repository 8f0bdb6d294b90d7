"""Pointwise functions that are written in `autograd.numpy`, such as a user's densities and limits.

A formula sees a *row* for each state: the time, the point's entries, and each time derivative. autograd
differentiates it in the row, and the chain rule takes that to the state's local variables. Rows are
independent, so one pass serves them all. Each is repeated once for every derivative that is wanted,
because autograd's time goes to the number of passes more than to their size.
"""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import make_vjp
from autograd.tracer import getval, isbox

from manicurves.arrays import Array, apply, flatten, in_chunks, symmetric
from manicurves.discrete.pointwise import Pointwise, States, user_vectors
from manicurves.points import PointFormat

# A limit's gradient is differenced over this share of each variable's size. That balances truncation
# against round-off at about 1e-7, which is plenty for a Hessian that only steers Newton's method.
_NUDGE = 1e-7


def _depending(result: Any, rows: Any) -> Any:
    """Return a result as one array that depends on traced rows, since autograd warns of a constant."""
    if isinstance(result, list | tuple):
        result = anp.array(result)
    return result + 0.0 * rows[0, 0] ** 2 if isbox(rows) and not isbox(result) else result


class Formula(Pointwise):
    """function(t, x, *derivatives), with `order` derivatives and `count` components.

    Its time is elapsed time plus `offset`. If `native`, the derivatives are in the space's own
    representation, and otherwise they are orthonormal coordinates. Without a `form`, points and vectors
    stay flat real arrays.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        order: int,
        form: PointFormat | None = None,
        offset: float = 0.0,
        native: bool = True,
        count: int = 1,
    ) -> None:
        self.order = order
        self._function = function
        self._form = form
        self._offset = offset
        self._native = native
        self.count = count

    def _rows(self, states: States) -> Array:
        return states.kept((self, "rows"), lambda: self._new_rows(states))

    def _new_rows(self, states: States) -> Array:
        rates = states.rates[: self.order]
        if self._native and rates:
            rates = (flatten(user_vectors(states.geometry, states.nodes, np.stack(rates, axis=1))),)
        return np.column_stack([states.times + self._offset, states.entries, *rates])

    def _shaped(self, entries: Any) -> Any:
        if self._form is None:
            return entries
        return self._form.write(anp.reshape(entries, (len(entries), *self._form.real_shape)))

    def _call(self, states: States, rows: Any) -> Any:
        size = states.entries.shape[1]
        each = size if self._native else states.geometry.dim
        rates = [rows[:, 1 + size + k * each : 1 + size + (k + 1) * each] for k in range(self.order)]
        if self._native:
            rates = [self._shaped(rate) for rate in rates]
        # Given times stay plain numbers, so that a function may do with them what autograd cannot follow.
        times = rows[:, 0] if states.timed else getval(rows)[:, 0]
        return self._function(times, self._shaped(rows[:, 1 : 1 + size]), *rates)

    def returned(self, states: States) -> Array:
        """Return what the function returns, in the shape that it gives."""
        returned = np.asarray(self._call(states, self._rows(states)))
        if returned.dtype == bool:
            raise TypeError("it must return numbers, not True or False: for a <= b, return a - b")
        return returned.astype(float, copy=False)

    def values(self, states: States) -> Array:
        return self.returned(states).reshape(len(states), self.count)

    def uses_only(self, states: States, entries: Array) -> bool:
        """Whether it ignores all but these entries of points and vectors, as NaN in the others shows."""
        rows = self._rows(states).copy()
        is_other = ~np.isin(np.arange(states.entries.shape[1]), entries)
        rows[:, 1:][:, np.tile(is_other, self.order + 1)] = np.nan
        try:
            return bool(np.array_equal(self._call(states, rows), self.returned(states)))
        except np.linalg.LinAlgError:
            return False

    def _gradient(self, states: States, weights: Array) -> Callable[[Array], Array]:
        def gradient(rows: Any) -> Any:
            pull, returned = make_vjp(lambda traced: _depending(self._call(states, traced), traced), rows)
            return _depending(pull(weights.reshape(returned.shape)), rows)

        return gradient

    def _chain(self, states: States) -> Array:
        """Return the rows' derivatives in the local variables, (n, Y, row)."""
        return states.kept((self, "chain"), lambda: self._new_chain(states))

    def _new_chain(self, states: States) -> Array:
        size = states.entries.shape[1]
        each = size if self._native else states.geometry.dim
        chain = np.zeros((len(states), self.width(states), 1 + size + self.order * each))
        chain[:, 0, 0] = 1.0
        chain[:, states.span(0), 1 : 1 + size] = states.tangents
        for k, rate in enumerate(states.rates[: self.order]):
            columns = slice(1 + size + k * each, 1 + size + (k + 1) * each)
            chain[:, states.span(k + 1), columns] = states.frames if self._native else np.eye(each)
            if self._native and states.frames_variation:
                chain[:, states.span(0), columns] = (rate[:, None, None] @ states.frames_variation.first)[
                    :, :, 0
                ]
        return chain

    def _row_jacobians(self, states: States) -> Array:
        def of_some(rows: Array) -> Array:
            gradient = self._gradient(states, np.tile(np.eye(self.count), (len(rows), 1)))
            return gradient(np.repeat(rows, self.count, axis=0)).reshape(len(rows), self.count, -1)

        rows = self._rows(states)
        return states.kept((self, "jacobians"), lambda: in_chunks(of_some, self.count * rows.shape[1], rows))

    def jacobians(self, states: States) -> Array:
        return self._row_jacobians(states) @ self._chain(states).mT

    def expansion(self, states: States, weights: Array) -> tuple[Array, Array]:
        chain = self._chain(states)
        gradients, variables, products = self._row_expansion(states, weights)
        hessians = np.zeros((len(states), chain.shape[1], chain.shape[1]))
        hessians[:, variables] = products @ chain.mT
        self._add_bending(states, gradients, hessians)
        return apply(chain, gradients), symmetric(hessians)

    def _row_expansion(self, states: States, weights: Array) -> tuple[Array, Array, Array]:
        """Return the weighted gradients in the rows, some local variables, and their rates along those."""
        variables = np.arange(0 if states.timed else 1, self.width(states))
        each = len(variables)

        def of_some(rows: Array, some_weights: Array, directions: Array) -> Array:
            gradient = self._gradient(states, np.repeat(some_weights, each, axis=0))
            product, gradients = make_vjp(gradient, np.repeat(rows, each, axis=0))
            products = product(directions.reshape(gradients.shape)).reshape(directions.shape)
            return np.concatenate([gradients[::each, None], products], axis=1)

        directions = self._chain(states)[:, variables]
        both = in_chunks(of_some, directions[0].size, self._rows(states), weights, directions)
        return both[:, 0], variables, both[:, 1:]

    def _add_bending(self, states: States, gradients: Array, hessians: Array) -> None:
        """Add the rows' own second derivatives, times the function's gradients in the rows."""
        size = states.entries.shape[1]
        step = states.span(0)
        if states.entries_variation:
            hessians[:, step, step] += np.einsum(
                "nabs,ns->nab", states.entries_variation.second, gradients[:, 1 : 1 + size]
            )
        if not (self._native and self.order and states.frames_variation):
            return
        first, second = states.frames_variation
        for k, rate in enumerate(states.rates[: self.order], 1):
            pull = gradients[:, 1 + k * size : 1 + (k + 1) * size]
            mixed = np.einsum("nacs,ns->nac", first, pull)
            hessians[:, step, states.span(k)] += mixed
            hessians[:, states.span(k), step] += mixed.mT
            moments = flatten(rate[:, :, None] * pull[:, None])
            hessians[:, step, step] += np.einsum("nabz,nz->nab", second.reshape(*mixed.shape, -1), moments)


class LimitFormula(Formula):
    """A formula whose components' gradients are needed anyway.

    Its second derivatives are differences of those, along only the variables that it depends on. That is
    several times quicker than a second pass of autograd.
    """

    def _row_expansion(self, states: States, weights: Array) -> tuple[Array, Array, Array]:
        jacobians = self._row_jacobians(states)
        gradients = apply(jacobians.mT, weights)
        chain = self._chain(states)
        variables = np.flatnonzero(chain[:, :, jacobians.any(axis=(0, 1))].any(axis=(0, 2)))
        if not len(variables):
            return gradients, variables, chain[:, variables]
        dim = states.geometry.dim
        sizes = np.empty(chain.shape[:2])
        sizes[:, 0] = np.abs(states.times + self._offset).max() or 1.0
        sizes[:, states.span(0)] = states.geometry.scales(states.nodes)
        sizes[:, 1 + dim :] = np.repeat(
            [np.abs(rate).max() or 1.0 for rate in states.rates[: self.order]], dim
        )
        nudges = _NUDGE * sizes[:, variables, None]

        def of_some(rows: Array, some_weights: Array) -> Array:
            gradient = self._gradient(states, np.repeat(some_weights, len(variables), axis=0))
            return gradient(rows.reshape(-1, rows.shape[-1])).reshape(rows.shape)

        nudged = self._rows(states)[:, None] + nudges * chain[:, variables]
        changes = in_chunks(of_some, nudged[0].size, nudged, weights) - gradients[:, None]
        return gradients, variables, changes / nudges
