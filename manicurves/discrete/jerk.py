"""Jerk: the derivative of the accelerations, transported to each node in turn."""

from functools import cached_property

import numpy as np

from manicurves.arrays import Array, apply
from manicurves.discrete.fields import Field, Joined, Logs, element_blocks
from manicurves.discrete.grid import Grid
from manicurves.discrete.windows import Expansion
from manicurves.geometry.base import Curvature, PairLogs
from manicurves.numerics.differences import pair_derivatives


class JerkField(Field):
    """Σⱼ stencilᵢⱼ Pᵢⱼ aⱼ, plus an impulse where a given velocity lets the acceleration jump."""

    def __init__(self, grid: Grid, logs: Logs, one_sided: Field) -> None:
        self._grid, self._logs, self.window = grid, logs, grid.neighbourhoods
        self._acceleration = Joined(one_sided, grid, grid.smooth_joints)
        self._mean = Joined(one_sided, grid, grid.joints)
        count, q, d = shape = one_sided.values.shape
        self._lifts = np.zeros((count, q, 1))
        self._lifts[:, [0, -1], 0] = np.array([-1.0, 1.0]) / grid.mesh.weights[:, [0, -1]]
        transports = logs.each(lambda _, pairs: pairs.jacobians()[1]) * grid.first_stencil[..., None, None]
        self._derivative = transports.transpose(0, 1, 3, 2, 4).reshape(count, q * d, q * d)
        accelerations = self._acceleration.values
        self.values = apply(self._derivative, accelerations.reshape(count, -1)).reshape(shape)
        self.values += self._lifts * (self._mean.values - accelerations)

    def _transport_derivatives(self, order: int) -> Array:
        """Of stencilᵢⱼ Pᵢⱼ. They are higher derivatives of the log, which differences supply."""
        geometry, (count, q, d) = self._logs.geometry, self.values.shape
        derivatives = np.zeros((count, q, q, d * d, *[2 * d] * order))

        def transports(bases: Array, targets: Array) -> Array:
            pairs: PairLogs = geometry.pair_logs(bases, targets)
            return pairs.jacobians()[1].reshape(-1, q, q, d * d)

        for part in [] if geometry.flat else self._logs.parts:
            groups = self._logs.groups[part]
            derivatives[part] = pair_derivatives(
                transports, (geometry.slide,) * 2, geometry.scales, groups, groups, order
            )
        return self._grid.first_stencil[..., None, None, None] * derivatives.reshape(count, q, q, d, d, -1)

    @cached_property
    def _transport_slopes(self) -> Array:
        return self._transport_derivatives(1)

    @cached_property
    def jacobian(self) -> Array:
        (count, q, d), rates = self.values.shape, self._acceleration.jacobian
        jacobian = (self._derivative @ self._acceleration.rows()).reshape(rates.shape)
        jacobian += self._lifts[..., None] * (self._mean.jacobian - rates)
        slopes = np.einsum("eijcbz,ejb->eicjz", self._transport_slopes, self._acceleration.values)
        own = self.own(jacobian).reshape(count, q, d, q, d)
        own += slopes[..., d:]
        np.einsum("eicia->eica", own)[...] += slopes[..., :d].sum(axis=3)
        return jacobian

    def bend(self, covectors: Array, expansion: Expansion) -> None:
        (count, q, d), acceleration = self.values.shape, self._acceleration
        first, second = self._transport_slopes, self._transport_derivatives(2)
        pulled = apply(self._derivative.mT, covectors.reshape(count, -1)).reshape(covectors.shape)
        acceleration.bend(pulled - self._lifts * covectors, expansion)
        self._mean.bend(self._lifts * covectors, expansion)
        hessians = np.einsum("eic,eijcbz,ejb->eijz", covectors, second, acceleration.values)
        pairs = Curvature.of_pairs(hessians.reshape(count, q, q, 2 * d, 2 * d))
        expansion.add_blocks(self._grid.elements, element_blocks(pairs))
        slopes = np.einsum("eic,eijcbz->eizjb", covectors, first)
        mixed = slopes[:, :, :d].copy()
        np.einsum("ejajb->eajb", mixed)[...] += slopes[:, :, d:].sum(axis=1)
        width = acceleration.jacobian.shape[-1]
        half = np.zeros((count, width, width))
        self.own(half, 1)[...] = mixed.reshape(count, q * d, q * d) @ acceleration.rows()
        expansion.add_blocks(self.window, half + half.mT)
