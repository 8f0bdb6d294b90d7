"""The derivatives of a course's objectives, limits and equations, in the unknowns of its layout.

The chain rule has three links: from a function to each state's local variables, from those to an
element's nodes and times, and from those to the element's unknowns. All unknowns are in `Units`.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from manicurves.arrays import Array, apply, dot, norm
from manicurves.discrete.windows import Blocks, Expansion, Squares, padded
from manicurves.solver.constrained.course import Course


class Units(NamedTuple):
    """The sizes that make a task free of dimensions."""

    time: float
    length: float
    steps: Array  # (d,): the step in each coordinate that has that length
    limits: Array  # for each component of the limits

    @classmethod
    def of(cls, course: Course) -> "Units":
        count = len(course.events) - 1
        length = course.length / count
        stretches = norm(course.geometry.coframe(course.nodes).mT).mean(axis=0)
        is_relative = np.array([part.is_relative for part in course.task.constraints], dtype=bool)
        # The median ignores the places where a function is huge because the curve is far from its bound.
        typical = np.median(np.abs(course.limits), axis=(0, 2)) if len(is_relative) else np.empty(0)
        typical = np.maximum(typical, course.limits.max(axis=(0, 2)))
        limits = np.where(is_relative[course.owners] | (typical == 0), 1.0, typical)
        return cls(course.events[-1] / count, length, length / stretches, limits)

    @property
    def speed(self) -> float:
        return self.length / self.time


def _finite_or_zero(derivatives: Array) -> Array:
    """A norm has no derivative where its vector vanishes, as at rest. Zero is a subgradient there."""
    return np.where(np.isfinite(derivatives), derivatives, 0.0)


class Linearised:
    """The first derivatives at one course, and the means to form its Hessian.

    `gradients` are the objectives', in columns. `limits` (E, components, q, K) and `equations`
    (E, 3d, K + 2d) are Jacobians over the layout's local and primal windows.
    """

    def __init__(self, course: Course, units: Units) -> None:
        self.course = course
        self.units = units
        self._layout = layout = course.layout
        self._fields = course.fields()
        count, q, dim = course.rates[0].shape
        # The relative change in an element's width, as a function of its nodes and times.
        self._stretch = np.zeros((count, q * dim + 2))
        self._stretch[:, -2:] = np.array([-1.0, 1.0]) / course.span_lengths[:, None]
        self._by_nodes = self._local_jacobian()
        self._to_nodes = np.linalg.inv(self._from_nodes())
        self._local: Array = (self._by_nodes.reshape(count, -1, q * dim + 2) @ self._to_nodes).reshape(
            self._by_nodes.shape
        )
        self._misfits = {k: misfit.linearised(course.event_jet) for k, misfit in course.misfits.items()}
        self.gradients = np.column_stack([self._gradient(k) for k in range(len(course.values))])
        parts = [self._jacobian(part.function.jacobians(course.states)) for part in course.task.constraints]
        limits = np.concatenate([np.empty((count, q, 0, q * dim + 2)), *parts], axis=2)
        self.limits = limits.swapaxes(1, 2) / units.limits[:, None, None]
        self.equations = self._equations() * np.repeat(layout.equations, dim, axis=1)[:, :, None]

    def _local_jacobian(self) -> Array:
        """Return the local variables' derivatives in the element's nodes and times, (E, q, Y, K)."""
        states = self.course.states
        count, q, dim = self.course.rates[0].shape
        jacobian = np.zeros((count, q, 1 + 3 * dim, q * dim + 2))
        jacobian[:, :, 0, -2] = 1 - self._layout.fractions
        jacobian[:, :, 0, -1] = self._layout.fractions
        jacobian[:, :, states.span(0), :-2] = np.eye(q * dim).reshape(q, dim, -1)
        for order, field in enumerate(self._fields, 1):
            jacobian[:, :, states.span(order), :-2] = field.jacobian
            jacobian[:, :, states.span(order), -2:] = (
                -order * field.values[..., None] * self._stretch[:, None, None, -2:]
            )
        return jacobian

    def _from_nodes(self) -> Array:
        """Return the derivatives of the element's unknowns in its nodes and times, (E, K, K)."""
        states = self.course.states
        units = self.units
        count, _, _, width = self._by_nodes.shape
        rows = [
            self._by_nodes[:, 0, states.span(0)] / units.steps[:, None],
            self._by_nodes[:, 0, states.span(1)] / units.speed,
            self._by_nodes[:, 1:-1, states.span(2)].reshape(count, -1, width) * (units.time / units.speed),
            np.broadcast_to(np.eye(width)[-2:] / units.time, (count, 2, width)),
        ]
        return np.concatenate(rows, axis=1)

    def _jacobian(self, local: Array) -> Array:
        """Take gradients in the local variables, (E·q, k, Y), to the elements' unknowns: (E, q, k, K)."""
        local = _finite_or_zero(local).reshape(*self.course.weights.shape, *local.shape[1:])
        return local @ self._local[:, :, : local.shape[-1]]

    def _gradient(self, number: int) -> Array:
        course = self.course
        layout = self._layout
        if number in self._misfits:
            gradient = np.zeros(layout.size + 1)
            gradient[layout.event_unknowns[:-1]] = self._misfits[number].gradient()
            gradient[layout.break_unknowns] *= self.units.steps
            return gradient[:-1]
        integrand = course.task.formulation.terms[number].integrand()
        assert integrand is not None
        at_nodes = self._jacobian(integrand.jacobians(course.states))[:, :, 0]
        parts = dot(course.weights, course.densities[number])
        by_width = parts[:, None] * self._stretch * self.units.time
        return layout.local.scatter(apply(at_nodes.mT, course.weights) + by_width)

    def _equations(self) -> Array:
        states = self.course.states
        dim = self.course.geometry.dim
        own = [
            self._local[:, -1, states.span(0)] / self.units.steps[:, None],
            self._local[:, -1, states.span(1)] / self.units.speed,
            self._local[:, 0, states.span(1)] / self.units.speed,
        ]
        following = np.broadcast_to(-np.eye(3 * dim, 2 * dim), (len(self._local), 3 * dim, 2 * dim))
        return np.concatenate([np.concatenate(own, axis=1), following], axis=2)

    def hessian(self, weights: Array, forces: Array, multipliers: Array) -> Array:
        """Return the elements' blocks (E, K, K) of the Lagrangian's Hessian, but for objectives with samples.

        It weighs the objectives, the limits at the nodes by `forces` (E, components, q), and the
        equations by `multipliers` (E, 3d).
        """
        course = self.course
        states = course.states
        count, q = course.weights.shape
        width = self._stretch.shape[1]
        pulls, hessians = self.objectives_expansion(weights)
        # The quadrature weights grow with the element's width.
        by_width = np.einsum("eiy,eiyk->ek", pulls, self._by_nodes)
        forces = (forces / self.units.limits[:, None]).mT.reshape(count * q, -1)
        for number, constraint in enumerate(course.task.constraints):
            self._add(
                constraint.function.expansion(states, forces[:, course.owners == number]), pulls, hessians
            )
        # A square of the acceleration has a higher degree than the nodes resolve, so a node can get a
        # negative force. The curvature that comes with it is an artefact, which Newton's method would chase.
        bends = hessians[:, :, states.span(2), states.span(2)]
        bends *= (np.einsum("eiaa->ei", bends) >= 0)[:, :, None, None]
        _, last, first = np.split(multipliers / self.units.speed, 3, axis=1)
        pulls[:, -1, states.span(1)] += last
        pulls[:, 0, states.span(1)] += first
        pulls[:, 0, states.span(1)] -= np.roll(last, 1, axis=0) * self._follows[:, None]
        rows = self._local.reshape(count, -1, width)
        direct = rows.mT @ (hessians @ self._local).reshape(rows.shape)
        return direct + self._to_nodes.mT @ self._bending(pulls, by_width) @ self._to_nodes

    @property
    def _follows(self) -> Array:
        """Flags the elements that come after another."""
        return (np.arange(len(self._local)) > 0) | self.course.task.formulation.conditions.closed

    def objectives_expansion(self, weights: Array) -> tuple[Array, Array]:
        """Return the gradients (E, q, Y) and Hessians of the weighted integrands, in the local variables."""
        course = self.course
        pulls: Array = np.zeros(self._local.shape[:3])
        hessians = np.zeros((*pulls.shape, pulls.shape[-1]))
        for term, weight in zip(course.task.formulation.terms, weights, strict=True):
            integrand = term.integrand()
            if integrand and weight:
                self._add(
                    integrand.expansion(course.states, weight * course.weights.reshape(-1, 1)),
                    pulls,
                    hessians,
                )
        return pulls, hessians

    @staticmethod
    def _add(expansion: tuple[Array, Array], pulls: Array, hessians: Array) -> None:
        first, second = map(_finite_or_zero, expansion)
        used = first.shape[-1]
        pulls[..., :used] += first.reshape(*pulls.shape[:2], used)
        hessians[..., :used, :used] += second.reshape(*pulls.shape[:2], used, used)

    def _bending(self, pulls: Array, by_width: Array) -> Array:
        """Return the second derivatives of pulls · (velocities, accelerations), in the nodes and times."""
        course = self.course
        logs = course.logs
        blocks = np.zeros(self._to_nodes.shape)
        expansion = Expansion()
        mixed = by_width.copy()
        for order, field in enumerate(self._fields, 1):
            covectors = pulls[:, :, course.states.span(order)]
            field.bend(covectors, expansion)
            # A derivative of this order goes as the width to the power −order.
            mixed[:, :-2] -= order * np.einsum("eic,eick->ek", covectors, field.jacobian)
            products = np.einsum("eic,eic->e", covectors, field.values)
            mixed += order * (order + 1) / 2 * products[:, None] * self._stretch
        if not course.geometry.flat:
            blocks[:, :-2, :-2] = logs.each(lambda part, _: logs.curvature(expansion.pulls, part))
            blocks[:, :-2, :-2] += sum(source.blocks(slice(None)) for source in expansion.blocks)
        crossed = mixed[:, :, None] * self._stretch[:, None]
        return blocks + crossed + crossed.mT

    def misfits_hessian(self, weights: Array) -> scipy.sparse.csc_array | None:
        """Return the rest of that Hessian, or None if no objective has samples."""
        if not self._misfits:
            return None
        layout = self._layout
        expansion = Expansion()
        for number, misfit in self._misfits.items():
            misfit.expand(weights[number], expansion)
        scales = np.zeros(layout.size + 1)
        scales[layout.break_unknowns] = self.units.steps
        total = scipy.sparse.csc_array((layout.size + 1, layout.size + 1))
        sources: list[Squares | Blocks] = [*expansion.squares, *expansion.blocks]
        for source in sources:
            numbers = layout.event_unknowns[source.window.unknowns]
            rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
            entries = source.blocks(slice(None)) * scales[rows] * scales[columns]
            total += scipy.sparse.csc_array((entries.ravel(), (rows.ravel(), columns.ravel())), total.shape)
        return total[:-1, :-1]

    def motion(self, step: Array) -> tuple[Array, Array]:
        """Return the nodes' steps (N, d) and the events' delays that a vector of unknowns stands for."""
        layout = self._layout
        dim = layout.geometry.dim
        moves = apply(self._to_nodes, layout.local.gather(step))[:, :-2].reshape(len(self._local), -1, dim)
        at_breaks = padded(step)[layout.break_unknowns] * self.units.steps
        moves[:, 0] = at_breaks[:-1]
        delays = padded(step)[layout.time_unknowns] * self.units.time
        return np.vstack([moves[:, :-1].reshape(-1, dim), at_breaks[-1]]), delays
