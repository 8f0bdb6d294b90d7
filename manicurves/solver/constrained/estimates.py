"""What each element adds to the error of the cost, and what else a converged barrier run can tell."""

from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, dot
from manicurves.discrete.iterate import TINY_SIZE
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.layout import polygon, to_modes
from manicurves.solver.constrained.safeguards import NULL
from manicurves.solver.constrained.standing import Outcome

# The modes of a limit from this degree up are the part that the element cannot shape. Those below are how
# it bends away from a point of contact.
_FIRST_ROUGH_MODE = 3


def element_errors(outcome: Outcome) -> Array:
    """Return each element's share of the cost's relative error, beyond the barrier's own gap."""
    return _of_limits(outcome) + _of_objectives(outcome)


def _of_limits(outcome: Outcome) -> Array:
    """Return the duality gap in continuous time: the limits' forces, times the room that is left unused.

    The curve leaves room because the control polygon stands above the limit's polynomial, because of the
    margin, and because it cannot follow the bound exactly. Acceleration can jump, so all of its room counts.
    """
    standing = outcome.standing
    course = standing.course
    assert standing.forces is not None
    _, corners, beneath = polygon(course.mesh.degree)
    nodal = course.limits / standing.units.limits[:, None]
    modes = nodal @ to_modes(course.mesh.degree).T
    heights = nodal @ (corners - beneath).T
    forces = standing.forces * _avoidable_shares(course, nodal, heights)
    totals = forces.sum(axis=2)
    of_polygons = np.abs(dot(forces, heights))
    # A force at the very time of an event does not depend on the curve's shape around it.
    at_events = np.isin(np.arange(len(totals) + 1), course.layout.event_breaks)[:, None]
    inner = totals - forces[:, :, 0] * at_events[:-1] - forces[:, :, -1] * at_events[1:]
    of_shapes = inner * (np.abs(modes[:, :, _FIRST_ROUGH_MODE:]).sum(axis=2) + standing.margins)
    of_jumps = totals * np.abs(modes[:, :, 0] - np.maximum(nodal.max(axis=2), 0.0))
    barrier = standing.gap / max(1, totals.size)
    gaps = np.where(course.orders == 2, of_jumps, of_polygons + of_shapes)
    return np.maximum(gaps - barrier, 0.0).sum(axis=1)


def _avoidable_shares(course: Course, nodal: Array, heights: Array) -> Array:
    """Return the share of each corner's `heights` above its polynomial that a finer mesh would gain.

    It is 1, except next to a given point that lies on a bound. That corner bounds the slope there, as any
    curve must, with a force that grows without limit as the mesh is cut. If the point has the slack s and
    the corner the height h, the slope that the limit itself allows would raise the corner by 2√(sh).
    """
    shares = np.ones_like(heights)
    is_pinned = course.layout.is_pinned
    for end, corner, pinned in ((0, 1, is_pinned[:-1]), (-1, -2, is_pinned[1:])):
        slacks = np.maximum(-nodal[:, :, end], 0.0)
        gains = 2 * np.sqrt(slacks / (np.abs(heights[:, :, corner]) + TINY_SIZE))
        shares[:, :, corner] = np.where(pinned[:, None] & (course.orders == 0), np.minimum(gains, 1.0), 1.0)
    return shares


def _of_objectives(outcome: Outcome) -> Array:
    """Return the worth of the acceleration's highest mode, which overstates that of the missing ones."""
    course = outcome.standing.course
    geometry = course.geometry
    degree = course.mesh.degree
    modes = to_modes(degree)
    accelerations = course.trace.accelerations
    middles = course.logs.groups[:, degree // 2]
    highest = np.tensordot(accelerations, modes[degree - 2], (1, 0))
    amplitudes = geometry.norm(middles, geometry.coordinates(middles, highest))
    hessians = outcome.system.linearised.objectives_expansion(outcome.weights)[1]
    stiffnesses = np.abs(np.einsum("eiyy->ey", hessians))
    stiffnesses[:, course.states.span(0)] *= (
        outcome.standing.units.steps / outcome.standing.units.length
    ) ** 2
    errors = np.zeros(len(amplitudes))
    for order in (2, 1, 0):
        # A Legendre polynomial of degree n has the mean square 1/(2n + 1), and its integral over an
        # element is smaller by about the width over 2(2n + 1).
        odd = 2 * (degree - order) + 1
        errors += stiffnesses[:, course.states.span(order)].max(axis=1) * amplitudes**2 / (2 * odd)
        amplitudes = amplitudes * course.widths / (2 * odd)
    for number in np.flatnonzero(course.task.formulation.is_density):
        # The quadrature misses the modes of twice the degree, and modes fall geometrically.
        density = course.densities[number]
        missed = (density @ modes[-2:].T) ** 2 / (np.abs(density).max(axis=1, keepdims=True) + TINY_SIZE)
        errors += outcome.weights[number] * course.widths * missed.sum(axis=1)
    return errors


class Curvatures(NamedTuple):
    morse_index: int
    sensitivity: float


def curvatures(outcome: Outcome) -> Curvatures:
    """Return the weighted sum's index and −dF₁/dτ, among the curves that keep the active limits active."""
    factor = outcome.system.factorised(NULL)
    if factor is None:
        return Curvatures(0, np.nan)
    gradient = outcome.system.linearised.gradients[:, 0]
    return Curvatures(factor.index, float(gradient @ factor.inverse(gradient) * outcome.weights[-1]))
