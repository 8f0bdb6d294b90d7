"""Jerk: the derivative of the accelerations, transported to each node in turn."""

from functools import cached_property, partial

import numpy as np

from manicurves.arrays import Array, apply, flatten, join
from manicurves.discrete.fields import Field, Joined, Logs, element_blocks
from manicurves.discrete.grid import Grid
from manicurves.discrete.windows import Expansion
from manicurves.geometry.base import Curvature, PairLogs
from manicurves.numerics.differences import pair_derivatives


def derivative_matrix(logs: Logs, stencil: Array) -> Array:
    """Return stencilᵢⱼ Pᵢⱼ, as (E, q·d, q·d)."""
    transports = logs.each(lambda _, pairs: pairs.jacobians()[1]) * stencil[..., None, None]
    count, q, _, d, _ = transports.shape
    return transports.transpose(0, 1, 3, 2, 4).reshape(count, q * d, q * d)


class CovariantDerivative(Field):
    """Σⱼ stencilᵢⱼ Pᵢⱼ aⱼ, for a field a and the transports P within each element.

    The transports' derivatives are most of the work. If it `is_rough`, the first are good to about 1e-7, and
    the Hessian lacks the second. That is six times quicker, and costs a barrier method hardly a step.
    """

    def __init__(self, logs: Logs, stencil: Array, source: Field, is_rough: bool = False) -> None:
        self._is_rough = is_rough
        self._logs = logs
        self._stencil = stencil
        self._source = source
        self.window = source.window
        vectors = source.values
        pieces = zip(logs.parts, logs.pairs, strict=True) if logs.are_many else ()
        carried = [
            own for part, pairs in pieces if (own := pairs.carried(stencil[part], vectors[part])) is not None
        ]
        self.is_lean = bool(carried)  # Its values and gradient then need no matrix.
        self.values = (
            join(carried) if carried else apply(self._matrix, flatten(vectors)).reshape(vectors.shape)
        )

    @cached_property
    def _matrix(self) -> Array:
        return derivative_matrix(self._logs, self._stencil)

    def pulled_back(self, covectors: Array) -> Array:
        """If it `is_lean`, the gradient along the source's values and along the nodes, (E, 2, q, d)."""
        vectors = self._source.values
        return self._logs.each(
            lambda part, pairs: pairs.carried_gradient(self._stencil[part], vectors[part], covectors[part])
        )

    def _transport_derivatives(self, order: int, part: slice, pairs: PairLogs) -> Array:
        """Of stencilᵢⱼ Pᵢⱼ, on one part of the logs. Without a closed form, differences supply them."""
        geometry, (_, q, d) = self._logs.geometry, self.values.shape
        groups = self._logs.groups[part]

        def transports(bases: Array, targets: Array) -> Array:
            return geometry.pair_logs(bases, targets).jacobians()[1].reshape(-1, q, q, d * d)

        derivatives = pairs.transport_derivatives(order)
        if derivatives is None:
            derivatives = pair_derivatives(
                transports, (geometry.slide,) * 2, geometry.scales, groups, groups, order, self._is_rough
            )
        return self._stencil[part, :, :, None, None, None] * derivatives.reshape(len(groups), q, q, d, d, -1)

    @cached_property
    def _transport_slopes(self) -> Array:
        return self._logs.each(partial(self._transport_derivatives, 1))

    @cached_property
    def jacobian(self) -> Array:
        count, q, d = self.values.shape
        jacobian = (self._matrix @ self._source.rows()).reshape(self._source.jacobian.shape)
        if not self._logs.geometry.flat:
            slopes = np.einsum("eijcbz,ejb->eicjz", self._transport_slopes, self._source.values)
            own = self.own(jacobian).reshape(count, q, d, q, d)
            own += slopes[..., d:]
            np.einsum("eicia->eica", own)[...] += slopes[..., :d].sum(axis=3)
        return jacobian

    def bend(self, covectors: Array, expansion: Expansion) -> None:
        count, q, d = self.values.shape
        source = self._source
        source.bend(apply(self._matrix.mT, covectors.reshape(count, -1)).reshape(covectors.shape), expansion)
        if self._logs.geometry.flat:
            return
        slopes = np.einsum("eic,eijcbz->eizjb", covectors, self._transport_slopes)
        mixed = slopes[:, :, :d].copy()
        np.einsum("ejajb->eajb", mixed)[...] += slopes[:, :, d:].sum(axis=1)
        width = source.jacobian.shape[-1]
        half = np.zeros((count, width, width))
        self.own(half, 1)[...] = mixed.reshape(count, q * d, q * d) @ source.rows()
        if not self._is_rough:

            def contracted(part: slice, pairs: PairLogs) -> Array:
                second = self._transport_derivatives(2, part, pairs)
                return np.einsum("eic,eijcbz,ejb->eijz", covectors[part], second, source.values[part])

            hessians = self._logs.each(contracted)
            pairs = Curvature.of_pairs(hessians.reshape(count, q, q, 2 * d, 2 * d))
            self.own(self.own(half, 1))[...] += element_blocks(pairs) / 2
        expansion.add_blocks(self.window, half + half.mT)


class JerkField(Field):
    """The acceleration's derivative on a grid, plus an impulse where a given velocity lets that jump."""

    def __init__(self, grid: Grid, logs: Logs, one_sided: Field) -> None:
        self.window = grid.neighbourhoods
        self._elements = grid.elements
        self._acceleration = Joined(one_sided, grid, grid.smooth_joints)
        self._mean = Joined(one_sided, grid, grid.joints)
        self._derivative = CovariantDerivative(logs, grid.jerk_stencil, self._acceleration)
        self._lifts = np.zeros((*grid.mesh.weights.shape, 1))
        self._lifts[:, [0, -1], 0] = np.array([-1.0, 1.0]) / grid.mesh.weights[:, [0, -1]]
        self.values = self._derivative.values + self._lifts * (self._mean.values - self._acceleration.values)

    def gradient(self, covectors: Array) -> Array:
        if not self._derivative.is_lean:
            return super().gradient(covectors)
        on_accelerations, on_nodes = self._derivative.pulled_back(covectors).swapaxes(0, 1)
        lifted = self._lifts * covectors
        gradient = self._acceleration.gradient(on_accelerations - lifted) + self._mean.gradient(lifted)
        return gradient + self._elements.scatter(on_nodes)

    @cached_property
    def jacobian(self) -> Array:
        jumps = self._mean.jacobian - self._acceleration.jacobian
        return self._derivative.jacobian + self._lifts[..., None] * jumps

    def bend(self, covectors: Array, expansion: Expansion) -> None:
        self._derivative.bend(covectors, expansion)
        self._mean.bend(self._lifts * covectors, expansion)
        self._acceleration.bend(-self._lifts * covectors, expansion)
