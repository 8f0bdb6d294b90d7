"""A problem as the solver sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.constraints import Constraint
from manicurves.discrete.grid import Conditions, Grid
from manicurves.discrete.integrals import bump_value
from manicurves.discrete.mesh import Mesh
from manicurves.discrete.pointwise import Pointwise, States
from manicurves.discrete.terms import Samples, Term
from manicurves.geometry.base import Factor, Geometry
from manicurves.geometry.spaces.shared.flat import Flat

# The most numbers in the elements' Hessian blocks. Memory is about 100 bytes for each.
MAX_BLOCK_NUMBERS = 100_000_000
# A search meets the same few small meshes again and again, so their grids are kept.
_KEPT_GRIDS = 32
_LARGEST_KEPT_GRID = 30_000


@dataclass(frozen=True, eq=False)
class Formulation:
    """Conditions, objectives and constraints, in elapsed time.

    `events` are the times that must be nodes, and `knots` those that the user listed. `free_times` are the
    present values of the events that are unknowns. `winding` pins the whole turns, unless it is None.
    """

    conditions: Conditions
    terms: Sequence[Term]
    events: Array
    winding: Array | None = None
    constraints: tuple[Constraint, ...] = ()
    knots: Array = field(default_factory=lambda: np.empty(0))
    free_times: Array = field(default_factory=lambda: np.empty(0))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_grids": {}}

    @cached_property
    def _grids(self) -> dict[tuple[int, bytes], Grid]:
        return {}

    @cached_property
    def geometry(self) -> Geometry:
        return self.conditions.geometry

    @cached_property
    def duration(self) -> float:
        return float(self.events[-1])

    @cached_property
    def orders(self) -> Array:
        """The highest time derivative that each objective uses."""
        return np.array([term.order for term in self.terms])

    @cached_property
    def floors(self) -> Array:
        return np.array([term.floor for term in self.terms])

    @cached_property
    def idle_rates(self) -> Array:
        return np.array([term.idle_rate for term in self.terms])

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether every objective has a stiffness. Any other may have kinks, layers and minima of its own."""
        return bool(self.stiffnesses(1.0).all())

    def of_samples(self, numbers: Array | float = 1.0) -> Array:
        """One number for each objective, with zeros for those that have no samples."""
        return np.where([term.is_data for term in self.terms], numbers, 0.0)

    def of_energies(self, numbers: Array | float = 1.0) -> Array:
        """The same for those that resist a bump without any samples."""
        return np.where(self.stiffnesses(1.0) > 0, numbers - self.of_samples(numbers), 0.0)

    @cached_property
    def limited_order(self) -> int:
        """The highest time derivative that a constraint uses."""
        return max((constraint.function.order for constraint in self.constraints), default=0)

    @cached_property
    def lasting_order(self) -> int:
        """The same among the constraints that last for a while. One at an instant bounds nothing else."""
        return max((own.function.order for own in self.constraints if not own.is_instant), default=0)

    @cached_property
    def order(self) -> int:
        """The highest time derivative that anything uses. Below 2, the curve may have corners."""
        return max(self.conditions.order, self.limited_order)

    @property
    def obstacles(self) -> list[Pointwise]:
        """The functions of the constraints that last, and use no rate."""
        return [own.in_time(self.knots) for own in self.constraints if own.is_obstacle]

    @property
    def instants(self) -> Array:
        """The times of the constraints that hold at one time only."""
        return self.knots[[own.at[0] for own in self.constraints if own.at and own.is_instant]]

    def in_force(self, mesh: Mesh) -> Array:
        """Flag where each constraint holds: at an element's start, inside it and at its end, (E, n, 3)."""
        flags = np.ones((mesh.n_elements, len(self.constraints), 3), dtype=bool)
        starts = np.arange(mesh.n_elements)
        for number, constraint in enumerate(self.constraints):
            if constraint.at is not None:
                first, last = mesh.nearest_breaks(self.knots[list(constraint.at)])
                flags[:, number] = ((first <= starts) & (starts < last))[:, None]
                if constraint.is_instant:
                    flags[:, number, 0] = starts == first
                    flags[:, number, 2] = starts + 1 == first
        return flags

    @cached_property
    def free(self) -> Array:
        """Flags the events whose times are unknowns."""
        return np.isin(self.events, self.free_times)

    @property
    def is_timed(self) -> bool:
        """Whether a time is free, or an objective is the duration."""
        return bool(len(self.free_times) or (self.idle_rates > 0).any())

    @property
    def is_constrained(self) -> bool:
        """Whether it has constraints, given accelerations, or times to optimise, which must stay in order."""
        return bool(self.constraints or len(self.conditions.acceleration_times)) or self.is_timed

    @property
    def is_two_point(self) -> bool:
        """Whether it joins two points whose velocities are both given, or do not matter."""
        conditions = self.conditions
        has_only_ends = len(self.events) == len(conditions.pins) == 2 and not conditions.closed
        return (
            has_only_ends
            and not self.of_samples().any()
            and (len(conditions.velocities) == 2 or conditions.order == 1)
        )

    @property
    def samples(self) -> list[Samples]:
        return [term.samples for term in self.terms if term.samples is not None]

    def placed_times(self, terms: Sequence[Term]) -> Array:
        """The distinct times at which a given point, or one of these objectives, says where the curve is."""
        sampled = (term.events for term in terms if not len(term.rate_times))
        return np.unique(np.concatenate([self.conditions.pin_times, self.instants, *sampled]))

    @property
    def mean_step(self) -> float:
        """The mean time from one event to the next."""
        return self.duration / (len(self.events) - 1)

    def stiffnesses(self, span: float) -> Array:
        return np.array([term.stiffness(span) for term in self.terms])

    def measured_stiffnesses(self, span: float) -> Array:
        """The same, where a density of rates is tried on a bump as high as the known points are far apart."""
        stiffnesses = self.stiffnesses(span)
        unknown = np.flatnonzero((stiffnesses == 0) & (self.orders > 0))
        known = [self.conditions.pins, *(own.nodes for own in self.samples)]
        if not (len(unknown) and any(map(len, known))):
            return stiffnesses
        geometry = self.geometry
        nodes = np.vstack([own for own in known if len(own)])
        times = np.concatenate([self.conditions.pin_times, *(own.times for own in self.samples)])
        firsts = np.broadcast_to(nodes[0], nodes.shape)
        height = geometry.norm(firsts, geometry.log_in_chunks(firsts, nodes)).max() or 1.0
        at_rest = States(geometry, times, nodes, list(np.zeros((self.order, len(nodes), geometry.dim))))
        for number in unknown:
            if density := self.terms[number].integrand():
                stiffnesses[number] = bump_value(density, at_rest, height, span) / height**2
        return stiffnesses

    def block_numbers(self, n_elements: float, degree: int) -> float:
        """How many numbers the Hessian's blocks hold on such a mesh."""
        elements_per_block = 3 if self.conditions.wide else 1
        return n_elements * ((degree + 1) * self.geometry.dim * elements_per_block) ** 2

    def grid(self, mesh: Mesh) -> Grid:
        if self.block_numbers(mesh.n_elements, mesh.degree) > _LARGEST_KEPT_GRID:
            return Grid(self.conditions, mesh)
        if len(self._grids) >= _KEPT_GRIDS:
            self._grids.clear()
        return self._grids.get(mesh.key) or self._grids.setdefault(mesh.key, Grid(self.conditions, mesh))

    def with_terms(self, terms: Sequence[Term]) -> "Formulation":
        """The same problem with other objectives."""
        return replace(self, terms=terms)

    @cached_property
    def unconstrained(self) -> "Formulation":
        """The same problem without constraints and given accelerations, and with its free times held."""
        if not self.is_constrained:
            return self
        conditions = replace(self.conditions, acceleration_times=np.empty(0), accelerations=np.empty((0, 0)))
        return replace(self, conditions=conditions, constraints=(), free_times=np.empty(0))

    def at_times(self, events: Array) -> "Formulation":
        """The same problem with its free times moved to where these events have them."""
        if not len(self.free_times):
            return self

        def moved(times: Array) -> Array:
            return events[np.searchsorted(self.events, times)]

        conditions = replace(
            self.conditions,
            pin_times=moved(self.conditions.pin_times),
            velocity_times=moved(self.conditions.velocity_times),
            acceleration_times=moved(self.conditions.acceleration_times),
        )
        return replace(
            self, conditions=conditions, events=events, knots=moved(self.knots), free_times=events[self.free]
        )

    def with_free_times(self, free_times: Array) -> "Formulation":
        """The same problem with these values for its free times."""
        events = self.events.copy()
        events[self.free] = free_times
        return self.at_times(events)

    def only(self, index: int) -> "Formulation":
        """The problem of one objective, without the given rates that it cannot hold."""
        term = self.terms[index]
        conditions = self.conditions if term.order > 2 else self.unconstrained.conditions
        conditions = replace(conditions, order=term.order, natural=term.natural, rate_times=term.rate_times)
        if term.order < 2:
            conditions = replace(conditions, velocity_times=np.empty(0), velocities=conditions.velocities[:0])
        return replace(self, conditions=conditions, terms=[term])

    @cached_property
    def factors(self) -> list["Formulation"]:
        """If every objective separates, the unconstrained problem on each factor of the space; else none."""
        factors = self.geometry.factors()
        if len(factors) == 1:
            return []
        separated = [self._on_factor(factor) for factor in factors]
        return [] if None in separated else [part for part in separated if part]

    @cached_property
    def on_the_line(self) -> "Formulation | None":
        """The problem of one flat coordinate whose data are all zero, if every objective has one."""
        terms = [term.on_the_line() for term in self.terms]
        if None in terms:
            return None
        conditions = replace(
            self.conditions,
            geometry=Flat(np.eye(1), np.eye(1)),
            pins=np.zeros((len(self.conditions.pins), 1)),
            velocities=np.zeros((len(self.conditions.velocities), 1)),
        )
        return Formulation(conditions, [term for term in terms if term], self.events)

    def _on_factor(self, factor: Factor) -> "Formulation | None":
        terms = [own for term in self.terms if (own := term.on_factor(factor))]
        if len(terms) < len(self.terms):
            return None
        conditions = replace(
            self.conditions,
            geometry=factor.geometry,
            pins=self.conditions.pins[:, factor.nodes],
            velocities=self.conditions.velocities[:, factor.coordinates],
            rate_times=np.concatenate([term.rate_times for term in terms]),
        )
        winding = self.winding[factor.turns] if self.winding is not None and factor.geometry.turns else None
        part = Formulation(conditions, terms, self.events, winding)
        is_elsewhere = any(term.is_data and not len(term.events) for term in terms)
        return part.without_idle_events() if is_elsewhere else part

    def without_idle_events(self) -> "Formulation":
        """The same problem, with events only at its own times and where an objective has samples."""
        events = self.events
        conditions = self.conditions
        own = [events[[0, -1]], self.knots, conditions.pin_times, conditions.velocity_times]
        needed = np.concatenate([*own, *(term.events for term in self.terms)])
        return replace(self, events=events[np.unique(Mesh(events, 1).nearest_breaks(needed))])
