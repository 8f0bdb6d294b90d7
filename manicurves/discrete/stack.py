"""Several curves between the same two points, laid end to end as one long curve with no joint between them.

Most of a small curve's time goes to numpy's overhead, which the curves of a stack share. Their parts of the
Hessian are its diagonal blocks.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.grid import Grid, Joints
from manicurves.discrete.mesh import Mesh


def _spans(counts: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *counts]).tolist())]


class _StackedMesh(Mesh):
    """It has no `breaks`, since its times start anew with each mesh."""

    def __init__(self, meshes: Sequence[Mesh], node_spans: Sequence[slice]) -> None:
        self.degree = meshes[0].degree
        self.widths = np.concatenate([mesh.widths for mesh in meshes])
        self.times = np.concatenate([mesh.times for mesh in meshes])
        self.elements = np.vstack(
            [mesh.elements + span.start for mesh, span in zip(meshes, node_spans, strict=True)]
        )
        self.n_elements, self.n_nodes = len(self.widths), len(self.times)

    def by_element(self, values: Array) -> Array:
        return values[self.elements]


class Stack(Grid):
    """Grids of one degree as one. It serves for values and derivatives, and not for sizes or remeshing.

    The spans say which nodes, elements and unknowns belong to each grid.
    """

    def __init__(self, grids: Sequence[Grid]) -> None:
        self._grids = grids
        self.conditions, self.geometry = grids[0].conditions, grids[0].geometry
        self.node_spans = _spans([grid.mesh.n_nodes for grid in grids])
        self.element_spans = _spans([grid.mesh.n_elements for grid in grids])
        self.unknown_spans = _spans([grid.size for grid in grids])
        self.mesh = _StackedMesh([grid.mesh for grid in grids], self.node_spans)
        self.size = self.unknown_spans[-1].stop
        self.unknowns = np.vstack(
            [
                np.where(grid.unknowns < grid.size, grid.unknowns + span.start, self.size)
                for grid, span in zip(grids, self.unknown_spans, strict=True)
            ]
        )
        self.elements = self.window(self.mesh.elements)
        self.bandwidth = max(grid.bandwidth for grid in grids)
        self.first_stencil = np.vstack([grid.first_stencil for grid in grids])
        self.second_stencil = np.vstack([grid.second_stencil for grid in grids])
        has_impulses = len(self.conditions.velocities)
        self.impulses = np.vstack([grid.impulses for grid in grids]) if has_impulses else 0.0

    @cached_property
    def jerk_stencil(self) -> Array:
        return np.vstack([grid.jerk_stencil for grid in self._grids])

    @cached_property
    def joints(self) -> Joints:
        return self._renumbered([grid.joints for grid in self._grids])

    @cached_property
    def smooth_joints(self) -> Joints:
        return self._renumbered([grid.smooth_joints for grid in self._grids])

    def _renumbered(self, joints: Sequence[Joints]) -> Joints:
        numbers = np.arange(self.mesh.n_elements)
        parts = [
            (numbers[span][own.before], numbers[span][own.after], own.shares)
            for own, span in zip(joints, self.element_spans, strict=True)
        ]
        return Joints(*map(np.concatenate, zip(*parts, strict=True)))
