"""One discrete curve of a constrained problem, with the values of its objectives and its constraints."""

from functools import cache, cached_property, partial

import numpy as np

from manicurves.arrays import Array, apply, dot, norm
from manicurves.discrete.constraints import OUT_OF_FORCE
from manicurves.discrete.fields import Field, Gauged, Logs, Stencilled
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.grid import Grid
from manicurves.discrete.integrals import bump_value
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.jerk import CovariantDerivative
from manicurves.discrete.jet import Jet
from manicurves.discrete.mesh import Mesh, lobatto
from manicurves.discrete.pointwise import States
from manicurves.discrete.shooting.layout import Layout
from manicurves.discrete.terms import TINY_SIZE, Evaluation

# An energy below this fraction of its natural size counts as zero. A barrier cannot resolve less.
_NEGLIGIBLE = 1e-6
# Each derivative magnifies the round-off in the nodes by about this, over the element's width.
_STENCIL_NOISE = 10.0
# With remainders, a flat curve can be this much shorter than otherwise, before it counts as at rest. In map
# coordinates that is below 5 mm.
_GAIN_OF_REMAINDERS = 1e-3


class ShootingIterate(Iterate):
    """Nodes on a layout, and the times of the events. All else is computed when first asked for.

    Until a solve has converged, neighbouring elements may disagree on the rates between them.

    `remainders` (N, d) are what rounding has taken off the steps of flat factors. They count in the time
    derivatives, which are therefore as accurate in map coordinates as near the origin.
    """

    def __init__(self, layout: Layout, nodes: Array, events: Array, remainders: Array | None = None) -> None:
        self.layout = layout
        self.geometry = layout.geometry
        self.constraints = layout.formulation.constraints
        self.nodes = nodes
        self.events = events
        self._remainders = remainders
        self.span_lengths = np.diff(events)[layout.spans]
        self.widths = layout.shares * self.span_lengths
        self.weights = self.widths[:, None] * lobatto(layout.mesh.degree).weights
        self.logs = Logs(self.geometry, layout.mesh.by_element(nodes))
        self.separation = float(self.logs.separations.max())

    @classmethod
    def of(cls, iterate: Iterate) -> "ShootingIterate":
        """Return the curve with the same nodes and times as any iterate."""
        return cls(Layout(iterate.formulation, iterate.mesh), iterate.nodes, iterate.formulation.events)

    @cached_property
    def formulation(self) -> Formulation:  # type: ignore[override]
        return self.layout.formulation.at_times(self.events)

    @cached_property
    def mesh(self) -> Mesh:  # type: ignore[override]
        own = self.layout.mesh
        if self.formulation is self.layout.formulation:
            return own
        return Mesh(np.interp(own.breaks, self.layout.formulation.events, self.events), own.degree)

    @cached_property
    def grid(self) -> Grid:  # type: ignore[override]
        return self.layout.grid if self.mesh is self.layout.mesh else self.formulation.grid(self.mesh)

    @cached_property
    def jet(self) -> Jet:  # type: ignore[override]
        return Jet(self.grid, self.nodes, logs=self.logs)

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
        """The rates up to the control, in orthonormal coordinates. Their Jacobians live and die with them."""
        jacobians = cache(partial(self.logs.jacobians, *self._stencils))

        def stencilled(k: int) -> Field:
            return Stencilled(
                self.layout.local, self.logs, self._stencils[k], self._coordinates[k], lambda: jacobians()[k]
            )

        fields = [stencilled(0), stencilled(1)]
        if self.layout.order > 2:
            fields.append(CovariantDerivative(self.logs, self._stencils[0], fields[1], is_rough=True))
        return [Gauged(own, self.logs.gauge) for own in fields] if self.logs.gauge else fields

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
        return States(self.geometry, times.ravel(), nodes, rates, timed=bool(layout.formulation.free.any()))

    @cached_property
    def densities(self) -> dict[int, Array]:
        """The integrand (E, q) of each objective that has one, by its number."""
        integrands = enumerate(term.integrand() for term in self.layout.formulation.terms)
        return {k: own.values(self.states).reshape(self.weights.shape) for k, own in integrands if own}

    @cached_property
    def nodal_terms(self) -> dict[int, Evaluation]:
        """Each other objective, such as a misfit, by its number. These are evaluated as on any iterate."""
        terms = enumerate(self.layout.formulation.terms)
        return {k: term.evaluate(self.jet) for k, term in terms if k not in self.densities}

    @cached_property
    def values(self) -> Array:
        values = {k: float(np.vdot(self.weights, density)) for k, density in self.densities.items()}
        values |= {k: evaluation.value for k, evaluation in self.nodal_terms.items()}
        return np.array([values[k] for k in sorted(values)])

    @cached_property
    def _scale(self) -> Jet:
        """A jet that is asked only for its points' size, and so needs no grid at the present times."""
        return Jet(self.layout.grid, self.nodes, (self.rates[0], self.rates[1]), self.logs)

    @cached_property
    def squared_length(self) -> float:
        own = float(np.vdot(self.weights, dot(self.rates[0], self.rates[0]))) * self.events[-1]
        extents = (evaluation.squared_extent() for evaluation in self.nodal_terms.values())
        least = self._scale.least_squared_length * max(self._curved_share, _GAIN_OF_REMAINDERS) ** 2
        return max(own, least, *extents)

    @property
    def length(self) -> float:
        return float(np.sqrt(self.squared_length))

    @cached_property
    def _curved_share(self) -> float:
        """How much of the points' size, and so of their round-off, is that of the curved factors."""
        if not self.layout.flat_factors:
            return 1.0
        scales = self._scale.scales.max(axis=0)
        return float((scales * ~self.geometry.flat_axes()).max() / scales.max())

    @property
    def natural_sizes(self) -> Array:
        """Each objective's value on a bump as high as the curve is long. A potential gets 0."""
        formulation = self.layout.formulation
        sizes = self.squared_length * formulation.stiffnesses(self.events[-1])
        for k, term in enumerate(formulation.terms):
            if not sizes[k] and (integrand := term.integrand()):
                sizes[k] = bump_value(integrand, self.states, self.length, self.events[-1])
        return sizes

    @cached_property
    def own_sizes(self) -> Array:
        natural = self.natural_sizes
        sizes = _NEGLIGIBLE * natural + TINY_SIZE
        for k, density in self.densities.items():
            sizes[k] = max(sizes[k], np.vdot(self.weights, np.abs(density)))
        for k, evaluation in self.nodal_terms.items():
            floor = _NEGLIGIBLE * sizes[k] if natural[k] else evaluation.size(self.squared_length)
            sizes[k] = max(floor, evaluation.value, evaluation.round_off(self.events) / _NEGLIGIBLE)
        return sizes

    @cached_property
    def limit_parts(self) -> list[Array]:
        """Each constraint's function at the states, (E·q, components)."""
        return [own.function.values(self.states) - own.give for own in self.constraints]

    @cached_property
    def limits(self) -> Array:
        """All components of the constraints at each element's nodes, (E, components, q)."""
        columns = np.hstack([np.empty((len(self.states), 0)), *self.limit_parts])
        limits = columns.reshape(*self.weights.shape, columns.shape[1]).mT
        if self.layout.in_force.all():
            return limits
        return np.where(self.in_force(limits.shape[2]), limits, OUT_OF_FORCE)

    def in_force(self, count: int) -> Array:
        """Flag where each component holds, at so many places from end to end of each element."""
        return np.repeat(self.layout.in_force[:, self.owners], [1, count - 2, 1], axis=2)

    @cached_property
    def owners(self) -> Array:
        """For each of those components, the number of its constraint."""
        counts = np.array([part.shape[1] for part in self.limit_parts], dtype=int)
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def orders(self) -> Array:
        """For each of those components, the highest time derivative that it uses."""
        return np.array([own.function.order for own in self.constraints], dtype=int)[self.owners]

    @cached_property
    def are_obstacles(self) -> Array:
        return np.array([own.is_obstacle for own in self.constraints], dtype=bool)[self.owners]

    @cached_property
    def control_noise(self) -> Array:
        """For each element, what round-off in its nodes may add to its control."""
        # With the remainders, flat factors are as precise as the differences within an element.
        lengths = norm(self.rates[0]).max() * self.widths
        share = np.clip(lengths / self._scale.scales.max(), self._curved_share, 1.0)
        return share * self._scale.resolution * (_STENCIL_NOISE / self.widths) ** self.layout.order

    @cached_property
    def mismatches(self) -> Array:
        """By how much each element misses its equations, (E, 2m − 1, d). It always meets that of its node."""
        layout = self.layout
        first, last = (np.stack([rate[:, end] for rate in self.rates[:-1]], axis=1) for end in (0, -1))
        following = np.roll(first, -1, axis=0)
        if not layout.formulation.conditions.closed:
            following[-1] = layout.given_rates[-1]
        misses = np.hstack([0 * last[:, :1], last - following, first - layout.given_rates[:-1]])
        return misses * layout.equations[:, :, None]

    @property
    def mismatch(self) -> float:
        sizes = self.length / self.events[-1] ** self.layout.equation_orders
        return float((np.abs(self.mismatches).max(axis=(0, 2)) / sizes).max())

    @cached_property
    def is_usable(self) -> bool:
        return super().is_usable and bool(np.isfinite(self.limits).all())

    def slid(self, steps: Array, delays: Array | float = 0.0) -> "ShootingIterate":
        """Return the curve after its nodes have slid by the steps (N, d), and its events by the delays."""
        if self._remainders is not None:
            steps = steps + self._remainders
        nodes = self.geometry.slide(self.nodes, steps)
        if not self.layout.flat_factors:
            return ShootingIterate(self.layout, nodes, self.events + delays)
        remainders = np.zeros_like(steps)
        for factor in self.layout.flat_factors:
            taken = nodes[:, factor.nodes] - self.nodes[:, factor.nodes]
            remainders[:, factor.coordinates] = steps[:, factor.coordinates] - taken
        return ShootingIterate(self.layout, nodes, self.events + delays, remainders)

    def accelerations(self) -> Array:
        return self.vectors(self._coordinates[1], self.mesh.elements)

    def end_velocities(self) -> Array:
        """What is left of the mismatches is taken out, so that the velocity is exactly continuous."""
        degree = self.mesh.degree
        misses = self.mismatches[:, [self.layout.order, 1]]
        misses[:, 1] += np.roll(misses[:, 0] * self.layout.has_predecessor[:, None], -1, axis=0)
        if self.geometry.charted:
            coframes = self.geometry.coframe(self.nodes[self.mesh.elements[:, ::degree].ravel()])
            misses = apply(np.linalg.inv(coframes).reshape(*misses.shape, -1), misses)
        return self._coordinates[0][:, ::degree] - misses

    def on(self, mesh: Mesh) -> "ShootingIterate":
        if mesh is self.mesh:
            return self
        layout = Layout(self.formulation, mesh)
        nodes = self.geometry.encode(self.interpolant.at_nodes(mesh))
        return ShootingIterate(layout, layout.grid.pin(nodes), self.events)
