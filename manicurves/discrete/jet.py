"""The nodes of a discrete curve, and its time derivatives there."""

from functools import cached_property

import numpy as np

from manicurves.arrays import Array, dot
from manicurves.discrete.fields import Field, Gauged, Joined, Logs, Stencilled
from manicurves.discrete.grid import Grid
from manicurves.discrete.jerk import JerkField
from manicurves.geometry.base import Gauge


class _Jacobians(dict[int, Array]):
    """Of the two stencils' sums. A small curve gets both at once for speed, a large one each when asked."""

    def __init__(self, logs: Logs, stencils: tuple[Array, Array]) -> None:
        self._logs, self._stencils = logs, stencils

    def __missing__(self, key: int) -> Array:
        keys = (0, 1) if len(self._logs.parts) == 1 else (key,)
        self.update(zip(keys, self._logs.jacobians(*(self._stencils[k] for k in keys)), strict=True))
        return self[key]


class Jet:
    """`sums` stands in for the two stencils' sums where they are known better than the nodes tell."""

    def __init__(self, grid: Grid, nodes: Array, sums: tuple[Array, Array] | None = None) -> None:
        self.grid, self.nodes, self.geometry = grid, nodes, grid.geometry
        self.logs = logs = Logs(grid.geometry, nodes[grid.mesh.elements])
        first, second = grid.first_stencil, grid.second_stencil
        sums = sums or (logs.sums(first), logs.sums(second) + grid.impulses)
        self._jacobians = jacobians = _Jacobians(logs, (first, second))
        self.velocity = Stencilled(grid.elements, first, sums[0], lambda: jacobians[0])
        self.one_sided = Stencilled(grid.elements, second, sums[1], lambda: jacobians[1])
        self._fields: dict[tuple[int, bool], Field] = {}

    def forget(self) -> None:
        self._jacobians.clear()
        self._fields = {}

    def derivative(self, order: int, metric: bool = True) -> Field:
        """In orthonormal coordinates, or else in the space's own."""
        if (order, metric) not in self._fields:
            field: Field = self.velocity if order == 1 else self.one_sided
            if order == 3:
                field = JerkField(self.grid, self.logs, field)
            gauge = self.logs.gauge if metric else self._own_gauge()
            field = Gauged(field, gauge) if gauge else field
            self._fields[order, metric] = (
                Joined(field, self.grid, self.grid.smooth_joints) if order == 2 else field
            )
        return self._fields[order, metric]

    def _own_gauge(self) -> Gauge | None:
        basis, shape = self.geometry.own_basis, self.velocity.values.shape
        if basis is None or (basis == np.eye(len(basis))).all():
            return None
        return Gauge(*(np.broadcast_to(basis * (k == 0), shape + shape[-1:] * (k + 1)) for k in range(3)))

    def integral(self, values: Array) -> float:
        """∫ |values|² dt."""
        return float(np.vdot(self.grid.mesh.weights, dot(values, values)))

    @cached_property
    def accelerations(self) -> Array:
        """In the nodes' coordinates, (E, q, d)."""
        return Joined(self.one_sided, self.grid, self.grid.smooth_joints).values

    def end_velocities(self) -> Array:
        """At each element's ends, (E, 2, d): the velocity that it shares with its neighbour, or is given."""
        mesh, stencil = self.grid.mesh, self.grid.first_stencil
        ends = slice(None, None, mesh.degree)
        if self.grid.conditions.order < 2:
            return self.velocity.values[:, ends]
        impulses = self.accelerations[:, ends] - self.logs.sums(stencil @ stencil)[:, ends]
        return self.velocity.values[:, ends] + impulses * (mesh.weights[:, ends] * [-1.0, 1.0])[:, :, None]

    @cached_property
    def scales(self) -> Array:
        return self.geometry.scales(self.nodes)

    @cached_property
    def least_squared_length(self) -> float:
        """Of the shortest curve here whose derivatives round-off leaves meaningful."""
        if self.logs.gauge:
            size = float(np.abs(self.logs.gauge.value[0, 0]).max()) * max(1.0, np.abs(self.nodes[0]).max())
        else:
            size = float(self.scales.max())
        return (max(1e-6, 1e7 * self.geometry.precision) * size) ** 2

    @cached_property
    def squared_length(self) -> float:
        return max(
            self.integral(self.derivative(1).values) * self.grid.mesh.breaks[-1], self.least_squared_length
        )
