"""The inequalities of a task on one mesh, as one vector of *rows* g ≤ 0.

First come the corners of the limits' control polygons, by element and component, and then the program's rows.
"""

import numpy as np

from manicurves.arrays import Array, apply
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.layout import polygon
from manicurves.solver.constrained.linearised import Linearised
from manicurves.solver.constrained.standing import Standing
from manicurves.solver.constrained.task import Program


class Rows:
    """`of_limits` and `of_program` slice the vector. `lifts` is 1 for each row that the level lowers."""

    def __init__(self, start: Standing, program: Program) -> None:
        course = start.course
        self._program = program
        self._corners = polygon(course.mesh.degree).corners
        self._limit_units = start.units.limits[:, None]
        self.program_units = program.units(course.sizes)
        self.shape = (*course.limits.shape[:2], len(self._corners))
        n_limits = int(np.prod(self.shape))
        self.of_limits = slice(n_limits)
        self.of_program = slice(n_limits, None)
        self.count = max(1, n_limits + len(program.bounds))
        self.lifts = np.repeat(
            [1.0 * program.lifts_limits, program.levelled], [n_limits, len(program.bounds)]
        )
        # An element's ends get no margin, since a given point or velocity may be on its bound there.
        # Acceleration is never given.
        has_margin = np.ones(course.limits.shape[1:], dtype=bool)
        has_margin[:, [0, -1]] = course.orders[:, None] == 2
        self._margins = start.margins[:, :, None] * has_margin

    def values(self, course: Course, level: float) -> Array:
        """Return g."""
        program = self._program
        heights = self._at_corners(course.limits / self._limit_units + self._margins)
        excesses = (program.rows @ course.values - program.bounds) / self.program_units
        return np.append(heights, excesses) - level * self.lifts

    def _at_corners(self, nodal: Array) -> Array:
        return (nodal.reshape(-1, self._corners.shape[1]) @ self._corners.T).ravel()

    def at_nodes(self, of_rows: Array) -> Array:
        """Gather numbers on the limits' rows onto the nodes, (E, components, q)."""
        gathered = of_rows[self.of_limits].reshape(-1, len(self._corners)) @ self._corners
        return gathered.reshape(*self.shape[:2], self._corners.shape[1])

    def pull(self, linearised: Linearised, of_rows: Array) -> Array:
        """Return the gradient of the limits' rows, summed with these weights."""
        jacobian = _stacked(linearised.limits)
        weights = self.at_nodes(of_rows).reshape(jacobian.shape[:2])
        return linearised.course.layout.local.scatter(apply(jacobian.mT, weights))

    def changes(self, linearised: Linearised, unknowns: Array, level: float) -> Array:
        """Return what a step does to the limits' rows, to first order."""
        nodal = apply(_stacked(linearised.limits), linearised.course.layout.local.gather(unknowns))
        return self._at_corners(nodal) - level * self.lifts[self.of_limits]


def _stacked(jacobian: Array) -> Array:
    return jacobian.reshape(len(jacobian), -1, jacobian.shape[-1])
