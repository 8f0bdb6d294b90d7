"""A problem's conditions laid on a mesh: its unknowns, and its stencils."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.mesh import Mesh, lobatto, to_modes
from manicurves.discrete.windows import Window, padded
from manicurves.geometry.base import Gauge, Geometry
from manicurves.numerics.banded import folded


@dataclass(frozen=True, eq=False)
class Conditions:
    """What every admissible curve meets. Times are elapsed times.

    A rate is given as coordinates at the pin of its time. Where there is no pin, it is zero. Only multiple
    shooting holds the accelerations.
    """

    geometry: Geometry
    pin_times: Array
    pins: Array  # nodes
    velocity_times: Array
    velocities: Array
    closed: bool
    order: int  # of the highest derivative in any objective
    natural: bool  # acceleration vanishes at a free end, as it does where only its norm counts
    coupled: Array | None = None  # pairs of events, (n, 2), whose nodes some objective ties together
    acceleration_times: Array = field(default_factory=lambda: np.empty(0))
    accelerations: Array = field(default_factory=lambda: np.empty((0, 0)))
    rate_times: Array = field(default_factory=lambda: np.empty(0))  # where an objective samples the velocity
    has_second_order: bool = True  # whether acceleration is the highest derivative of some objective

    @property
    def kink_times(self) -> Array:
        """Where a sample of the velocity makes the acceleration jump."""
        return self.rate_times if self.order == 2 else np.empty(0)

    def at_pins(self, order: int = 1) -> tuple[Array, Array, Array]:
        """Return the times, the pins and the velocities (order 1) or accelerations (2) that have a pin."""
        times = (self.velocity_times, self.acceleration_times)[order - 1]
        has_pin = np.isin(times, self.pin_times)
        pins = self.pins[np.searchsorted(self.pin_times, times[has_pin])]
        return times[has_pin], pins, (self.velocities, self.accelerations)[order - 1][has_pin]

    @property
    def wide(self) -> bool:
        """Any other use of acceleration ties each element to both its neighbours."""
        return not self.natural


class Joints(NamedTuple):
    """Nodes where the element `before` meets the element `after`."""

    before: Array | slice
    after: Array | slice
    shares: Array  # of the node's quadrature weight, that belong to `before`


class Grid:
    def __init__(self, conditions: Conditions, mesh: Mesh) -> None:
        self.conditions, self.mesh, self.geometry = conditions, mesh, conditions.geometry
        self.pinned = mesh.nearest_breaks(conditions.pin_times) * mesh.degree
        self._given = mesh.nearest_breaks(conditions.velocity_times)
        self.unknowns, self.size = self._numbered()
        self.elements = self.window(mesh.elements)

    def _numbered(self) -> tuple[Array, int]:
        count, dim = self.mesh.n_nodes, self.geometry.dim
        order = folded(count - 1) if self.conditions.closed else np.arange(count)
        free = np.ones(count, dtype=bool)
        free[self.pinned] = False
        order = order[free[order]]
        size = len(order) * dim
        unknowns = np.full((count, dim), size)
        unknowns[order] = np.arange(size).reshape(-1, dim)
        if self.conditions.closed:
            unknowns[-1] = unknowns[0]
        return unknowns, size

    def window(self, nodes: Array) -> Window:
        return Window(self.unknowns[nodes].reshape(len(nodes), nodes.shape[1] * self.geometry.dim), self.size)

    def steps(self, vector: Array) -> Array:
        """Spread a vector of unknowns over all nodes, (N, d), or each in a stack."""
        return padded(vector)[..., self.unknowns]

    def _joints(self, breaks: Array) -> Joints:
        before, widths = (breaks - 1) % self.mesh.n_elements, self.mesh.widths
        shares = widths[before] / (widths[before] + widths[breaks])
        if len(breaks) == len(widths) - 1 and breaks.all():  # the usual case, and slices copy nothing
            return Joints(slice(-1), slice(1, None), shares)
        return Joints(before, breaks, shares)

    @cached_property
    def joints(self) -> Joints:
        return self._joints(self._inner_breaks())

    def _inner_breaks(self) -> Array:
        return np.arange(0 if self.conditions.closed else 1, self.mesh.n_elements)

    @cached_property
    def smooth_joints(self) -> Joints:
        """Where acceleration is continuous. A given or sampled velocity lets it jump."""
        smooth = np.full(self.mesh.n_elements + 1, self.conditions.order > 1)
        smooth[self._given] = False
        smooth[self._is_kink] = False
        return self._joints(self._inner_breaks()[smooth[self._inner_breaks()]])

    @cached_property
    def _is_kink(self) -> Array:
        flags = np.zeros(self.mesh.n_elements + 1, dtype=bool)
        flags[self.mesh.nearest_breaks(self.conditions.kink_times)] = True
        flags[self._given] = False
        if self.conditions.closed:
            flags[[0, -1]] = flags[[0, -1]].any()
        return flags

    @cached_property
    def kinks(self) -> Joints:
        """Where the velocity is sampled, and not given. `break_velocities.py` treats these."""
        return self._joints(self._inner_breaks()[self._is_kink[self._inner_breaks()]])

    @cached_property
    def keeps_earlier(self) -> Array:
        """Flags the breaks with a kink at which the element before is the narrower."""
        widths = self.mesh.widths
        outside = widths[[-1, 0]] if self.conditions.closed else (np.inf, np.inf)
        return self._is_kink & (np.append(outside[0], widths) < np.append(widths, outside[1]))

    def _around(self, joints: Joints) -> Window:
        return self.window(np.hstack([self.mesh.elements[joints.before], self.mesh.elements[joints.after]]))

    @cached_property
    def across(self) -> Window:
        """Both elements at each smooth joint."""
        return self._around(self.smooth_joints)

    @cached_property
    def across_kinks(self) -> Window:
        return self._around(self.kinks)

    @cached_property
    def neighbourhoods(self) -> Window:
        """Each element between its two neighbours."""
        own = self.mesh.elements
        previous, following = own.copy(), own.copy()
        previous[self.joints.after], following[self.joints.before] = (
            own[self.joints.before],
            own[self.joints.after],
        )
        return self.window(np.hstack([previous, own, following]))

    @cached_property
    def bandwidth(self) -> int:
        widest = self.neighbourhoods if self.conditions.wide else self.across
        windows = [widest, self.elements]
        if len(self.conditions.rate_times):
            windows.append(self._around(self.joints))
        if self.conditions.coupled is not None:
            windows.append(self.window(self.mesh.nearest_breaks(self.conditions.coupled) * self.mesh.degree))
        return max(window.bandwidth() for window in windows)

    @cached_property
    def first_stencil(self) -> Array:
        """Velocity at node i of an element is Σⱼ stencilᵢⱼ log(xᵢ → xⱼ)."""
        return lobatto(self.mesh.degree).derivative / self.mesh.widths[:, None, None]

    @cached_property
    def second_stencil(self) -> Array:
        """Likewise for acceleration.

        At an element's end, the jump from its own velocity to the neighbour's, or to the given one,
        counts as an impulse spread over the node's weight. Each side holds its own half of the jump.
        """
        first, weights = self.first_stencil, self.mesh.weights
        stencil = first @ first
        if self.conditions.order > 1:
            tied = np.ones(self.mesh.n_elements + 1, dtype=bool)
            tied[[0, -1]] = self.conditions.closed
            tied[self._given] = True
            ties_earlier = tied & ~self.keeps_earlier
            ties_later = tied & (self.keeps_earlier | ~self._is_kink)
            stencil[:, 0] += (ties_later[:-1] / weights[:, 0])[:, None] * first[:, 0]
            stencil[:, -1] -= (ties_earlier[1:] / weights[:, -1])[:, None] * first[:, -1]
            if self.conditions.natural:
                stencil[0, 0] *= tied[0] | self._is_kink[0]
                stencil[-1, -1] *= tied[-1] | self._is_kink[-1]
        return stencil

    @cached_property
    def jerk_stencil(self) -> Array:
        """Likewise for jerk, from the accelerations.

        An end whose velocity is free has an acceleration but no impulse, and so one equation too many. On a
        curved space no discrete curve would then be without jerk, and a heavy weight would *lock* it. So that
        value is extrapolated from the element's others, unless another objective depends on it.
        """
        conditions = self.conditions
        if conditions.closed or conditions.has_second_order:
            return self.first_stencil
        stencil = self.first_stencil.copy()
        highest_mode = to_modes(self.mesh.degree)[-1]
        held = self.mesh.nearest_breaks(np.append(conditions.velocity_times, conditions.rate_times))
        for end, own_break in ((0, 0), (-1, self.mesh.n_elements)):
            if own_break not in held:
                stencil[end] -= np.outer(stencil[end, :, end], highest_mode / highest_mode[end])
        return stencil

    @cached_property
    def impulses(self) -> Array | float:
        """The given velocities' halves of those jumps, (E, q, d)."""
        if not len(self._given):
            return 0.0
        given = np.zeros((self.mesh.n_elements + 1, self.geometry.dim))
        given[self._given] = self.conditions.velocities
        impulses = np.zeros((*self.mesh.weights.shape, self.geometry.dim))
        impulses[:, 0], impulses[:, -1] = -given[:-1], given[1:]
        return impulses / self.mesh.weights[:, :, None]

    @cached_property
    def own_gauge(self) -> Gauge | None:
        """The constant gauge to the space's own coordinates. None if the nodes' coordinates are those."""
        basis = self.geometry.own_basis
        if basis is None or (basis == np.eye(len(basis))).all():
            return None
        shape = (*self.mesh.weights.shape, len(basis))
        return Gauge(*(np.broadcast_to(basis * (k == 0), shape + shape[-1:] * (k + 1)) for k in range(3)))

    def pin(self, nodes: Array) -> Array:
        """Put nodes that nearly meet the conditions exactly on them."""
        nodes = np.array(nodes)
        nodes[self.pinned] = self.conditions.pins
        if self.conditions.closed:
            nodes[-1] = nodes[0]
        return self.geometry.align(nodes)
