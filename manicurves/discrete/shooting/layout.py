"""A constrained problem laid on a mesh: the unknowns of a Newton step, and where the constraints are imposed.

Each element is a polynomial of its own, tied to the next by equations. With m the layout's `order`, they
agree on the node and its first m − 1 derivatives, which are the element's *state*. The m-th may jump: it is
the *control*, the acceleration or the jerk. A step is not expressed in an element's nodes, whose Hessian has
a high power of their spacing in its condition number, but as in multiple shooting: by the first state, and
the control at inner nodes. An element's *window* is

    those (degree + 1)·d unknowns | the times of the two events around it | the next first state |
    the multipliers of its equations: m for its last state, and m − 1 for the given rates of its first.
"""

from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.polynomial import legendre
from scipy.interpolate import BSpline

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.mesh import Mesh, to_modes
from manicurves.discrete.pointwise import to_orthonormal
from manicurves.discrete.windows import Window

# The control polygon has this many cells for each degree. Its distance from the polynomial falls with
# their square, and more of them slow the barrier down.
_CELLS_PER_DEGREE = 2


class Polygon(NamedTuple):
    """The control polygon of a polynomial, written as a B-spline. The polynomial never rises above it."""

    fractions: Array  # (R,): where in the element each corner lies
    corners: Array  # (R, q): from values at the nodes to the corners' heights
    beneath: Array  # (R, q): from those values to the polynomial's own at the same places


@cache
def polygon(degree: int) -> Polygon:
    """Return the control polygon for elements of this degree, with corners at the Greville abscissae."""
    knots = np.r_[np.zeros(degree), np.linspace(0, 1, _CELLS_PER_DEGREE * degree + 1), np.ones(degree)]
    fractions = np.lib.stride_tricks.sliding_window_view(knots[1:-1], degree).mean(axis=1)
    beneath = legendre.legvander(2 * fractions - 1, degree) @ to_modes(degree)
    corners = np.linalg.solve(BSpline.design_matrix(fractions, knots, degree).toarray(), beneath)
    corners[[0, -1]] = np.eye(degree + 1)[[0, -1]]  # exactly, since a limit may hold at an end alone
    return Polygon(fractions, corners, beneath)


class Layout:
    """The mesh is in the formulation's own times, and stretches with the events that are free."""

    def __init__(self, formulation: Formulation, mesh: Mesh) -> None:
        conditions = formulation.conditions
        self.formulation = formulation
        self.mesh = mesh
        self.geometry = formulation.geometry
        self.flat_factors = [factor for factor in self.geometry.factors() if factor.geometry.flat]
        self.grid = formulation.grid(mesh)
        self.event_breaks = mesh.nearest_breaks(formulation.events)
        self.spans = np.searchsorted(self.event_breaks, np.arange(mesh.n_elements), side="right") - 1
        starts = formulation.events[self.spans]
        lengths = np.diff(formulation.events)[self.spans]
        # How far through its span each node is, and how much of the span each element takes.
        self.fractions = (mesh.by_element(mesh.times) - starts[:, None]) / lengths[:, None]
        self.shares = mesh.widths / lengths

        self.order = max(2, formulation.order)
        inner = np.arange(1, mesh.degree)
        self.control_nodes = inner if self.order == 2 else np.delete(inner, len(inner) // 2)
        self.in_force = formulation.in_force(mesh)

        # What is given of the state at each break, with the rates in orthonormal coordinates.
        self.is_given = np.zeros((mesh.n_elements + 1, self.order), dtype=bool)
        self.given_rates = np.zeros((mesh.n_elements + 1, self.order - 1, self.geometry.dim))
        self.is_given[self.grid.pinned // mesh.degree, 0] = True
        for order, times in enumerate((conditions.velocity_times, conditions.acceleration_times), 1):
            if len(times):
                self.is_given[mesh.nearest_breaks(times), order] = True
                times, pins, rates = conditions.at_pins(order)
                rates = to_orthonormal(self.geometry, pins, rates) if len(pins) else rates
                self.given_rates[mesh.nearest_breaks(times), order - 1] = rates
        self.has_predecessor = (np.arange(mesh.n_elements) > 0) | conditions.closed
        self.equations = self._equations()
        self.equation_orders = np.r_[: self.order, 1 : self.order]
        self._number()

    def _equations(self) -> Array:
        """Flag which of each element's equations hold, (E, 2m − 1)."""
        at_last = np.ones((self.mesh.n_elements, self.order), dtype=bool)
        if not self.formulation.conditions.closed:
            at_last[-1, 1:] = self.is_given[-1, 1:]
        if self.formulation.order < 2:
            at_last[self.event_breaks[1:] - 1, 1] = False
        return np.hstack([at_last, self.is_given[:-1, 1:]])

    def _number(self) -> None:
        """Number the unknowns along the curve, each multiplier after all that its equation holds.

        In that order the matrix can be factorised without pivoting, and hardly fills in.
        """
        count = self.mesh.n_elements
        dim = self.geometry.dim
        closed = self.formulation.conditions.closed
        # Each break has these slots, and then one for the time of an event.
        ends = dim * np.cumsum([0, self.order, self.order, self.order - 1, len(self.control_nodes)])
        state, of_previous, of_given, controls = (slice(*pair) for pair in pairwise(ends))
        exists = np.zeros((count + 2, ends[-1] + 1), dtype=bool)
        exists[:count, state] = True
        exists[:-1, :dim] = ~self.is_given[:, :1]
        exists[count, :dim] &= not closed
        holds = np.repeat(self.equations, dim, axis=1)
        exists[1:-1, of_previous] = holds[:, state]
        exists[:count, of_given] = holds[:, state.stop :]
        exists[:count, controls] = True
        time_slots = np.append(self.event_breaks[1:], count + 1)
        exists[time_slots, -1] = self.formulation.free
        self.size = int(exists.sum())
        numbers = np.where(exists, np.cumsum(exists).reshape(exists.shape) - 1, self.size)
        if closed:
            numbers[count, state] = numbers[0, state]
        self.break_unknowns = numbers[:-1, :dim]
        self.time_unknowns = numbers[time_slots, -1]
        times = self.time_unknowns[self.spans[:, None] + np.arange(2)]
        local = np.hstack([numbers[:count, state], numbers[:count, controls], times])
        multipliers = np.hstack([numbers[1:-1, of_previous], numbers[:count, of_given]])
        self.local = Window(local, self.size)
        self.primal = Window(np.hstack([local, numbers[1:-1, state]]), self.size)
        self.dual = Window(multipliers, self.size)
        self.n_equations = int((multipliers < self.size).sum())

    @cached_property
    def _pattern(self) -> tuple[Array, Array, Array]:
        window = np.hstack([self.primal.unknowns, self.dual.unknowns])
        keys = window[:, :, None] * self.size + window[:, None]
        dropped = window == self.size
        keys[dropped[:, :, None] | dropped[:, None]] = self.size**2
        distinct, places = np.unique(np.append(keys, self.size**2), return_inverse=True)
        starts = np.searchsorted(distinct, self.size * np.arange(self.size + 1))
        return places[:-1], (distinct[:-1] % self.size).astype(np.int32), starts.astype(np.int32)

    def assemble(self, blocks: Array) -> scipy.sparse.csc_array:
        """Add up symmetric blocks over the elements' whole windows."""
        places, rows, starts = self._pattern
        entries = np.bincount(places, blocks.ravel(), len(rows) + 1)[:-1]
        matrix = scipy.sparse.csc_array((entries, rows.copy(), starts.copy()), shape=(self.size, self.size))
        matrix.eliminate_zeros()  # In flat space, axes that have their own bounds meet only in the times.
        return matrix
