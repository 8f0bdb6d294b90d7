"""A problem as the solver sees it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.grid import Conditions, Grid
from manicurves.discrete.mesh import Mesh
from manicurves.discrete.terms import Samples, Term
from manicurves.geometry.base import Factor
from manicurves.geometry.spaces.shared.flat import Flat

# The most numbers in the elements' Hessian blocks. Memory is about 100 bytes for each.
MAX_BLOCK_NUMBERS = 100_000_000
# A search meets the same few small meshes again and again, so their grids are kept.
_KEPT_GRIDS = 32
_LARGEST_KEPT_GRID = 30_000


class Formulation:
    """Conditions and objectives in elapsed time.

    `events` are the times that must be nodes. `winding` pins the whole turns, unless it is None.
    `orders`, `is_energy`, `is_density` and `has_samples` hold one entry for each term.
    """

    def __init__(
        self, conditions: Conditions, terms: Sequence[Term], events: Array, winding: Array | None = None
    ) -> None:
        self.conditions = conditions
        self.terms = tuple(terms)
        self.events = events
        self.winding = winding
        self.geometry = conditions.geometry
        self.duration = float(events[-1])
        self.orders = np.array([term.order for term in terms])
        self.is_energy = np.array([term.is_energy for term in terms])
        self.is_density = np.array([term.is_density for term in terms])
        self.has_samples = np.array([term.samples is not None for term in terms])
        self._grids: dict[tuple[int, bytes], Grid] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_grids": {}}

    @property
    def samples(self) -> list[Samples]:
        return [term.samples for term in self.terms if term.samples is not None]

    @property
    def mean_step(self) -> float:
        """The mean time from one event to the next."""
        return self.duration / (len(self.events) - 1)

    def stiffnesses(self, span: float) -> Array:
        return np.array([term.stiffness(span) for term in self.terms])

    def block_numbers(self, n_elements: float, degree: int) -> float:
        """How many numbers the Hessian's blocks hold on such a mesh."""
        elements_per_block = 3 if self.conditions.wide else 1
        return n_elements * ((degree + 1) * self.geometry.dim * elements_per_block) ** 2

    def grid(self, mesh: Mesh) -> Grid:
        if self.block_numbers(mesh.n_elements, mesh.degree) > _LARGEST_KEPT_GRID:
            return Grid(self.conditions, mesh)
        if len(self._grids) >= _KEPT_GRIDS:
            self._grids = {}
        return self._grids.get(mesh.key) or self._grids.setdefault(mesh.key, Grid(self.conditions, mesh))

    def with_terms(self, terms: Sequence[Term]) -> "Formulation":
        """The same conditions with other objectives."""
        return Formulation(self.conditions, terms, self.events, self.winding)

    def only(self, index: int) -> "Formulation":
        """The problem of one objective, without the velocities if that objective cannot hold them."""
        term = self.terms[index]
        conditions = replace(self.conditions, order=term.order, natural=term.natural)
        if term.order < 2:
            conditions = replace(conditions, velocity_times=np.empty(0), velocities=conditions.velocities[:0])
        return Formulation(conditions, [term], self.events, self.winding)

    @cached_property
    def factors(self) -> list["Formulation"]:
        """One problem for each factor of the space if every objective separates, and else none."""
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
        terms = [term.on_factor(factor) for term in self.terms]
        if None in terms:
            return None
        conditions = replace(
            self.conditions,
            geometry=factor.geometry,
            pins=self.conditions.pins[:, factor.nodes],
            velocities=self.conditions.velocities[:, factor.coordinates],
        )
        winding = self.winding[factor.turns] if self.winding is not None and factor.geometry.turns else None
        return Formulation(conditions, [term for term in terms if term], self.events, winding)
