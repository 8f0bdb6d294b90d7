"""One discrete curve of a task, with its objectives' values and its limits'."""

from functools import cache, cached_property, partial

import numpy as np

from manicurves.arrays import Array, apply, dot
from manicurves.discrete.fields import Field, Gauged, Logs, Stencilled
from manicurves.discrete.interpolant import Interpolant
from manicurves.discrete.iterate import TINY_SIZE, Iterate
from manicurves.discrete.jet import Jet
from manicurves.discrete.mesh import Mesh, lobatto
from manicurves.discrete.pointwise import States
from manicurves.discrete.terms import Evaluation
from manicurves.discrete.trace import Trace
from manicurves.solver.constrained.layout import Layout
from manicurves.solver.constrained.task import Task
from manicurves.solver.local.meshing import LONGEST_ELEMENT

# An energy below this fraction of its natural size counts as zero. A barrier cannot resolve less.
_NEGLIGIBLE = 1e-6
# The stencil of acceleration magnifies the round-off in the nodes by about this, over the squared width.
_STENCIL_NOISE = 100.0
# With remainders, a flat curve can be this much shorter than otherwise, before it counts as at rest. In map
# coordinates that is below 5 mm.
_GAIN_OF_REMAINDERS = 1e-3


class Course:
    """Nodes on a layout, and the times of the events. All else is computed when first asked for.

    Until a solve has converged, neighbouring elements may disagree on the velocity between them.

    `remainders` (N, d) are what rounding has taken off the steps of flat factors. They count in the time
    derivatives, which are therefore as accurate in map coordinates as near the origin.
    """

    def __init__(self, layout: Layout, nodes: Array, events: Array, remainders: Array | None = None) -> None:
        self.layout = layout
        self.task = layout.task
        self.geometry = layout.geometry
        self.nodes = nodes
        self.events = events
        self._remainders = remainders
        self.span_lengths = np.diff(events)[layout.spans]
        self.widths = layout.shares * self.span_lengths
        self.weights = self.widths[:, None] * lobatto(layout.mesh.degree).weights

    @classmethod
    def of(cls, task: Task, iterate: Iterate) -> "Course":
        """Return the curve of an iterate, whose formulation may have other times for the free events."""
        events = iterate.formulation.events
        mesh = Mesh(np.interp(iterate.mesh.breaks, events, task.formulation.events), iterate.mesh.degree)
        return cls(Layout(task, mesh), iterate.nodes, events)

    @classmethod
    def along(cls, task: Task, trace: Trace, events: Array) -> "Course":
        """Return a finished curve again, given the times of its events."""
        return cls.of(task, trace.iterate(task.at_times(events)))

    @cached_property
    def mesh(self) -> Mesh:
        """The mesh in the curve's own times."""
        own = self.layout.mesh
        return Mesh(np.interp(own.breaks, self.task.formulation.events, self.events), own.degree)

    @cached_property
    def logs(self) -> Logs:
        return Logs(self.geometry, self.layout.mesh.by_element(self.nodes))

    @cached_property
    def _stencils(self) -> tuple[Array, Array]:
        first = lobatto(self.layout.mesh.degree).derivative / self.widths[:, None, None]
        return first, first @ first

    @cached_property
    def _coordinates(self) -> list[Array]:
        """The velocities and accelerations in the nodes' coordinates, each (E, q, d)."""
        sums = [self.logs.sums(stencil) for stencil in self._stencils]
        if self._remainders is None:
            return sums
        remainders = self.layout.mesh.by_element(self._remainders)
        return [own + stencil @ remainders for own, stencil in zip(sums, self._stencils, strict=True)]

    def fields(self) -> list[Field]:
        """Velocity and acceleration in orthonormal coordinates. Their Jacobians live and die with them."""
        jacobians = cache(partial(self.logs.jacobians, *self._stencils))

        def field(k: int) -> Field:
            own = Stencilled(
                self.layout.local, self.logs, self._stencils[k], self._coordinates[k], lambda: jacobians()[k]
            )
            return Gauged(own, self.logs.gauge) if self.logs.gauge else own

        return [field(0), field(1)]

    @cached_property
    def rates(self) -> list[Array]:
        return [field.values for field in self.fields()]

    @cached_property
    def states(self) -> States:
        """The states at each node of each element."""
        layout = self.layout
        times = self.events[layout.spans, None] + self.span_lengths[:, None] * layout.fractions
        nodes = self.logs.groups.reshape(-1, self.geometry.node_size)
        rates = [rate.reshape(len(nodes), -1) for rate in self.rates]
        return States(self.geometry, times.ravel(), nodes, rates, timed=bool(self.task.free.any()))

    @cached_property
    def densities(self) -> dict[int, Array]:
        """The integrand (E, q) of each objective that has one, by its number."""
        integrands = enumerate(term.integrand() for term in self.task.formulation.terms)
        return {k: own.values(self.states).reshape(self.weights.shape) for k, own in integrands if own}

    @cached_property
    def event_jet(self) -> Jet:
        return Jet(self.layout.event_grid, self.nodes[self.layout.event_breaks * self.layout.mesh.degree])

    @cached_property
    def misfits(self) -> dict[int, Evaluation]:
        """Each objective that has samples instead, by its number."""
        terms = enumerate(self.task.formulation.terms)
        return {k: term.evaluate(self.event_jet) for k, term in terms if k not in self.densities}

    @cached_property
    def values(self) -> Array:
        values = {k: float(np.vdot(self.weights, density)) for k, density in self.densities.items()}
        values |= {k: misfit.value for k, misfit in self.misfits.items()}
        return np.array([values[k] for k in sorted(values)])

    @cached_property
    def length(self) -> float:
        """The scale in space: the curve's length at constant speed, or its samples' spread."""
        own = float(np.vdot(self.weights, dot(self.rates[0], self.rates[0]))) * self.events[-1]
        extents = (misfit.squared_extent() for misfit in self.misfits.values())
        least = self.event_jet.least_squared_length * max(self._curved_share, _GAIN_OF_REMAINDERS) ** 2
        return float(np.sqrt(max(own, least, *extents)))

    @cached_property
    def _curved_share(self) -> float:
        """How much of the points' size, and so of their round-off, is that of the curved factors."""
        if not self.layout.flat_factors:
            return 1.0
        scales = self.event_jet.scales.max(axis=0)
        largest = scales.max()
        for factor in self.layout.flat_factors:
            scales[factor.coordinates] = 0.0
        return float(scales.max() / largest)

    @property
    def natural_sizes(self) -> Array:
        """Each objective's value on a bump as high as the curve is long. A density has none, and gets 0."""
        return self.length**2 * self.task.formulation.stiffnesses(self.events[-1])

    @cached_property
    def sizes(self) -> Array:
        """What each value's error is relative to."""
        sizes = _NEGLIGIBLE * self.natural_sizes + TINY_SIZE
        for k, density in self.densities.items():
            sizes[k] = max(sizes[k], np.vdot(self.weights, np.abs(density)))
        for k, misfit in self.misfits.items():
            sizes[k] = max(_NEGLIGIBLE * sizes[k], misfit.value, misfit.round_off(self.events) / _NEGLIGIBLE)
        return sizes

    @cached_property
    def limit_parts(self) -> list[Array]:
        """Each limit's function at the states, (E·q, components)."""
        return [constraint.function.values(self.states) for constraint in self.task.constraints]

    @cached_property
    def owners(self) -> Array:
        """For each component of any limit, the number of that limit."""
        counts = np.array([part.shape[1] for part in self.limit_parts], dtype=int)
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def orders(self) -> Array:
        """For each component of any limit, the highest time derivative that it uses."""
        return np.array([own.function.order for own in self.task.constraints], dtype=int)[self.owners]

    @cached_property
    def acceleration_noise(self) -> Array:
        """For each element, what round-off in its nodes may add to its acceleration."""
        jet = self.event_jet
        share = min(1.0, max(self._curved_share, self.length / jet.scales.max()))
        return _STENCIL_NOISE * share * jet.resolution / self.widths**2

    @cached_property
    def limits(self) -> Array:
        """All components of the limits at each element's nodes, (E, components, q)."""
        columns = np.hstack([np.empty((len(self.states), 0)), *self.limit_parts])
        return columns.reshape(*self.weights.shape, columns.shape[1]).mT

    @cached_property
    def mismatches(self) -> Array:
        """By how much each element's last and first velocity miss their equations, (E, 2, d)."""
        layout = self.layout
        velocities = self.rates[0]
        following = np.roll(velocities[:, 0], -1, axis=0)
        if not self.task.formulation.conditions.closed:
            following[-1] = layout.velocities[-1]
        misses = np.stack([velocities[:, -1] - following, velocities[:, 0] - layout.velocities[:-1]], axis=1)
        return misses * layout.equations[:, 1:, None]

    @cached_property
    def is_usable(self) -> bool:
        """Whether the curve is inside the space, with meaningful logs and finite values."""
        if not self.logs.separations.max() < LONGEST_ELEMENT:
            return False
        return bool(np.isfinite(self.values).all() and np.isfinite(self.limits).all())

    def moved(self, steps: Array, delays: Array | float = 0.0) -> "Course":
        """Return the curve after its nodes have slid by the steps (N, d), and its events by the delays."""
        if self._remainders is not None:
            steps = steps + self._remainders
        nodes = self.geometry.slide(self.nodes, steps)
        if not self.layout.flat_factors:
            return Course(self.layout, nodes, self.events + delays)
        remainders = np.zeros_like(steps)
        for factor in self.layout.flat_factors:
            taken = nodes[:, factor.nodes] - self.nodes[:, factor.nodes]
            remainders[:, factor.coordinates] = steps[:, factor.coordinates] - taken
        return Course(self.layout, nodes, self.events + delays, remainders)

    def _vectors(self, coordinates: Array, numbers: Array) -> Array:
        vectors = self.geometry.vectors(self.nodes[numbers.ravel()], coordinates.reshape(numbers.size, -1))
        return vectors.reshape(*numbers.shape, *self.geometry.shape)

    @cached_property
    def trace(self) -> Trace:
        """The curve as the user will evaluate it, but for its multipliers."""
        geometry = self.geometry
        mesh = self.mesh
        points = geometry.decode(self.nodes)
        ends = mesh.elements[:, :: mesh.degree]
        end_nodes = self.nodes[ends.ravel()]
        # What is left of the mismatches is taken out, so that the velocity is exactly continuous.
        misses = self.mismatches[:, ::-1].copy()
        misses[:, 1] += np.roll(misses[:, 0], -1, axis=0) * self._has_successor[:, None]
        misses = misses.reshape(ends.size, -1)
        if geometry.charted:
            misses = apply(np.linalg.inv(geometry.coframe(end_nodes)), misses)
        velocities = self._coordinates[0][:, :: mesh.degree].reshape(misses.shape) - misses
        own = geometry.coordinates(end_nodes, mesh.end_slopes(points).reshape(-1, *geometry.shape))
        corrections = self._vectors(velocities - own, ends)
        accelerations = self._vectors(self._coordinates[1], mesh.elements)
        return Trace(mesh.breaks, mesh.degree, points, corrections, accelerations, np.empty(0))

    @property
    def _has_successor(self) -> Array:
        last = len(self.widths) - 1
        return (np.arange(last + 1) < last) | self.task.formulation.conditions.closed

    def on(self, mesh: Mesh) -> "Course":
        """Return the same curve on another mesh, which is in the formulation's own times."""
        own = self.layout.mesh
        trace = self.trace
        corrections = (
            trace.end_corrections.reshape(len(self.widths), -1) * (self.widths / own.widths)[:, None]
        )
        path = Interpolant.through(own, own.by_element(trace.points), corrections)
        layout = Layout(self.task, mesh)
        return Course(layout, layout.grid.pin(self.geometry.encode(path.at_nodes(mesh))), self.events)

    def iterate(self) -> Iterate:
        """Return the curve as the solver for problems without limits holds it."""
        return Iterate.through_nodes(self.task.at_times(self.events), self.mesh, self.nodes)
