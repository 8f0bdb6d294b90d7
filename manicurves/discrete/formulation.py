"""A problem as the solver sees it, and one discrete curve of it with all its derivatives."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from manicurves.arrays import Array, in_chunks
from manicurves.discrete.grid import Conditions, Grid
from manicurves.discrete.hessian import Hessian, factorise
from manicurves.discrete.interpolant import Interpolant
from manicurves.discrete.jet import Jet
from manicurves.discrete.mesh import Mesh
from manicurves.discrete.terms import Term
from manicurves.discrete.windows import Blocks, Expansion, Squares

# The most numbers in the elements' Hessian blocks; memory is about 100 bytes for each.
MAX_BLOCK_NUMBERS = 100_000_000
_KEPT_GRIDS, _LARGEST_KEPT_GRID = 32, 30_000


class Formulation:
    """`events` are the times that must be nodes. `winding` pins the whole turns, if not None."""

    def __init__(
        self, conditions: Conditions, terms: Sequence[Term], events: Array, winding: Array | None
    ) -> None:
        self.conditions, self.terms, self.events, self.winding = conditions, tuple(terms), events, winding
        self.geometry, self.duration = conditions.geometry, float(events[-1])
        self.densities = self.stiffnesses(1.0) == 0  # which objectives are the user's own
        self._grids: dict[tuple[int, bytes], Grid] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_grids": {}}

    def block_numbers(self, n_elements: float, degree: int) -> float:
        return n_elements * ((degree + 1) * self.geometry.dim * (3 if self.conditions.wide else 1)) ** 2

    def grid(self, mesh: Mesh) -> Grid:
        if self.block_numbers(mesh.n_elements, mesh.degree) > _LARGEST_KEPT_GRID:
            return Grid(self.conditions, mesh)
        if len(self._grids) >= _KEPT_GRIDS:
            self._grids = {}
        return self._grids.get(mesh.key) or self._grids.setdefault(mesh.key, Grid(self.conditions, mesh))

    def through_nodes(self, mesh: Mesh, nodes: Array) -> "Iterate":
        grid = self.grid(mesh)
        return Iterate(self, Jet(grid, grid.pin(nodes)))

    def through_points(self, mesh: Mesh, points: Array) -> "Iterate":
        return self.through_nodes(mesh, in_chunks(self.geometry.encode, self.geometry.node_size, points))

    def only(self, index: int) -> "Formulation":
        """With one objective, and without the velocities if that objective cannot hold them."""
        term, conditions = self.terms[index], self.conditions
        conditions = replace(conditions, order=term.order, natural=term.natural)
        if term.order < 2:
            conditions = replace(conditions, velocity_times=np.empty(0), velocities=conditions.velocities[:0])
        return Formulation(conditions, [term], self.events, self.winding)

    def stiffnesses(self, span: float) -> Array:
        return np.array([term.stiffness(span) for term in self.terms])


class Iterate:
    """A discrete curve. Everything about it is computed once, when first asked for."""

    def __init__(self, formulation: Formulation, jet: Jet) -> None:
        self.formulation, self.jet = formulation, jet
        self.grid, self.mesh, self.geometry, self.nodes = jet.grid, jet.grid.mesh, jet.geometry, jet.nodes
        self.separation = float(jet.logs.separations.max())
        self._hessian: tuple[bytes, Hessian | None] = (b"", None)

    @cached_property
    def _evaluations(self) -> list:
        return [term.evaluate(self.jet) for term in self.formulation.terms]

    @cached_property
    def values(self) -> Array:
        if not np.isfinite(self.separation):
            return np.full(len(self.formulation.terms), np.nan)
        return np.array([evaluation.value for evaluation in self._evaluations])

    @cached_property
    def _sizes(self) -> Array:
        return np.array([evaluation.size() for evaluation in self._evaluations])

    def sizes(self, multipliers: Array) -> Array:
        """What each value's error is relative to. One that vanishes is measured against the cost."""
        if not self.formulation.densities.any():
            return self._sizes
        sizes, weighted = self._sizes, multipliers > 0
        shares = np.where(weighted, multipliers @ sizes / np.where(weighted, multipliers, 1.0), 0.0)
        return np.maximum(sizes, np.maximum(1e-9 * shares * self.formulation.densities, 1e-150))

    def by_element(self) -> dict[int, Array]:
        """For the objectives that are at the mercy of quadrature, each element's part."""
        parts = (evaluation.by_element() for evaluation in self._evaluations)
        return {number: part for number, part in enumerate(parts) if part is not None}

    @cached_property
    def gradients(self) -> Array:
        """One column per objective."""
        return np.array([evaluation.gradient() for evaluation in self._evaluations]).T

    def hessian(self, multipliers: Array, curved: bool = True) -> Hessian | None:
        """Of the objectives times the multipliers, or just its Gauss–Newton part. None if not finite."""
        key = multipliers.tobytes() + bytes([curved])
        if self._hessian[0] != key:
            self._hessian, expansion = (b"", None), Expansion()
            for evaluation, multiplier in zip(self._evaluations, multipliers, strict=True):
                if multiplier > 0:
                    evaluation.expand(multiplier, expansion)
            if not curved:
                expansion.blocks = []
            elif expansion.pulls:
                curvature = partial(self.jet.logs.curvature, expansion.pulls)
                expansion.blocks.append(Blocks(self.grid.elements, curvature))
            self._hessian = (
                key,
                factorise(self.grid, expansion, lambda: self._ballast(multipliers)),
            )
        return self._hessian[1]

    def _ballast(self, multipliers: Array) -> Squares:
        duration, mesh = self.formulation.duration, self.mesh
        softest = multipliers * self.formulation.stiffnesses(duration)
        stiffness = min(softest[softest > 0], default=multipliers @ self._sizes / self.jet.squared_length)
        masses = np.bincount(mesh.elements.ravel(), mesh.weights.ravel()) * (1e-6 * stiffness / duration)
        window = self.grid.window(np.arange(mesh.n_nodes)[:, None])
        return Squares(
            window, self.geometry.coframe(self.nodes), np.repeat(masses[:, None], self.geometry.dim, 1)
        )

    def forget(self) -> None:
        """Drop the derivatives of a large curve, which take most of the memory."""
        if self.formulation.block_numbers(self.mesh.n_elements, self.mesh.degree) > _LARGEST_KEPT_GRID:
            self._hessian = (b"", None)
            self.__dict__.pop("_evaluations", None)
            self.jet.forget()

    def _slid(self, step: Array) -> Array:
        return in_chunks(self.geometry.slide, self.geometry.node_size, self.nodes, self.grid.steps(step))

    def moved(self, step: Array) -> "Iterate":
        return Iterate(self.formulation, Jet(self.grid, self._slid(step)))

    def nudged(self, step: Array) -> "Iterate":
        """Take a step that the nodes' round-off would swallow, by applying it to the derivatives."""
        sums = self.jet.velocity.after(step), self.jet.one_sided.after(step)
        return Iterate(self.formulation, Jet(self.grid, self._slid(step), sums))

    def reach(self, step: Array) -> float:
        """The largest move of any node, relative to the geometry's scale there."""
        return float(np.abs(self.grid.steps(step) / self.jet.scales).max())

    @cached_property
    def points(self) -> Array:
        return in_chunks(self.geometry.decode, self.geometry.node_size, self.nodes)

    def vectors(self, coordinates: Array, nodes: Array) -> Array:
        """The tangent vectors with coordinates (E, k, d) at the nodes numbered (E, k)."""
        flat = coordinates.reshape(-1, self.geometry.dim)
        vectors = in_chunks(self.geometry.vectors, self.geometry.node_size, self.nodes[nodes.ravel()], flat)
        return vectors.reshape(*nodes.shape, *self.geometry.shape)

    @cached_property
    def end_corrections(self) -> Array:
        """What takes the slope of each element's polynomial, at its ends, to the velocity there."""
        mesh, geometry, points = self.mesh, self.geometry, self.points[self.mesh.elements]
        ends, changes = (
            mesh.elements[:, :: mesh.degree],
            (points - points[:, :1]).reshape(*mesh.weights.shape, -1),
        )
        slopes = (self.grid.first_stencil[:, :: mesh.degree] @ changes).reshape(-1, *geometry.shape)
        own = in_chunks(geometry.coordinates, geometry.node_size, self.nodes[ends.ravel()], slopes)
        return self.vectors(self.jet.end_velocities() - own.reshape(len(ends), 2, -1), ends)

    @cached_property
    def interpolant(self) -> Interpolant:
        return Interpolant.through(self.mesh, self.points[self.mesh.elements], self.end_corrections)

    @cached_property
    def _outline(self) -> Array:
        return self.interpolant(np.linspace(0, self.formulation.duration, 17))

    def distance(self, other: "Iterate") -> float:
        """A rough distance between curves in their points' entries, relative to the other's extent."""
        extent = np.linalg.norm(other._outline - other._outline[0])
        return float(np.linalg.norm(self._outline - other._outline) / (extent or 1.0))

    def on(self, mesh: Mesh) -> "Iterate":
        """The same curve on another mesh."""
        if mesh is self.mesh:
            return self
        smooth = self.formulation.through_points(mesh, self.interpolant.at_nodes(mesh))
        if smooth.separation < 2 * self.separation + 1 or not np.isfinite(self.separation):
            return smooth
        # A polynomial through a poorly resolved curve can overshoot, even out of the space.
        segments, fractions = Mesh(self.mesh.times, 1).locate(mesh.times)
        starts, ends = self.nodes[segments], self.nodes[segments + 1]
        broken = self.geometry.path(starts, ends, self.geometry.log(starts, ends), fractions)
        return self.formulation.through_nodes(mesh, broken)
