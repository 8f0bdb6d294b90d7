"""What each element adds to the error of the cost, and what else a converged barrier run can tell."""

import numpy as np

from manicurves.arrays import Array, dot
from manicurves.discrete.mesh import to_modes
from manicurves.discrete.shooting.iterate import ShootingIterate
from manicurves.discrete.shooting.layout import polygon
from manicurves.discrete.terms import TINY_SIZE
from manicurves.solver.interior.filter import NULL
from manicurves.solver.interior.primal_dual import PrimalDual
from manicurves.solver.solution import Diagnostics

# The modes of a limit from this degree up are the part that the element cannot shape. Those below are how
# it bends away from a point of contact.
_FIRST_ROUGH_MODE = 3


def element_errors(solution: PrimalDual) -> Array:
    """Return each element's share of the cost's relative error, beyond the barrier's own gap."""
    return _of_limits(solution) + _of_objectives(solution)


def _of_limits(solution: PrimalDual) -> Array:
    """Return the duality gap in continuous time: the limits' multipliers, times the room that is left unused.

    The curve leaves room because the control polygon stands above the limit's polynomial, because of the
    backoff, and because it cannot follow the bound exactly. The control can jump, so all of its room counts.
    """
    iterate = solution.iterate
    assert solution.limit_multipliers is not None
    _, corners, beneath = polygon(iterate.mesh.degree)
    nodal = iterate.limits / solution.units.limits[:, None]
    modes = nodal @ to_modes(iterate.mesh.degree).T
    heights = nodal @ (corners - beneath).T
    multipliers = solution.limit_multipliers * _avoidable_shares(iterate, nodal, heights)
    totals = multipliers.sum(axis=2)
    of_polygons = np.abs(dot(multipliers, heights))
    # A multiplier at the very time of an event does not depend on the curve's shape around it.
    at_events = np.isin(np.arange(len(totals) + 1), iterate.layout.event_breaks)[:, None]
    inner = totals - multipliers[:, :, 0] * at_events[:-1] - multipliers[:, :, -1] * at_events[1:]
    of_shapes = inner * (np.abs(modes[:, :, _FIRST_ROUGH_MODE:]).sum(axis=2) + solution.backoffs)
    of_jumps = totals * np.abs(modes[:, :, 0] - np.maximum(nodal.max(axis=2), 0.0))
    barrier = solution.gap / max(1, totals.size)
    gaps = np.where(iterate.orders == iterate.layout.order, of_jumps, of_polygons + of_shapes)
    gaps *= iterate.layout.in_force[:, iterate.owners, 1]
    return np.maximum(gaps - barrier, 0.0).sum(axis=1)


def _avoidable_shares(iterate: ShootingIterate, nodal: Array, heights: Array) -> Array:
    """Return the share of each corner's `heights` above its polynomial that a finer mesh would gain.

    It is 1, except next to a given point that lies on a bound. That corner bounds the slope there, as any
    curve must, with a multiplier that grows without limit as the mesh is cut. If the point has the slack s
    and the corner the height h, the slope that the limit itself allows would raise the corner by 2√(sh).
    """
    shares = np.ones_like(heights)
    is_pinned = iterate.layout.is_given[:, 0]
    for end, corner, pinned in ((0, 1, is_pinned[:-1]), (-1, -2, is_pinned[1:])):
        slacks = np.maximum(-nodal[:, :, end], 0.0)
        gains = 2 * np.sqrt(slacks / (np.abs(heights[:, :, corner]) + TINY_SIZE))
        shares[:, :, corner] = np.where(pinned[:, None] & (iterate.orders == 0), np.minimum(gains, 1.0), 1.0)
    return shares


def _of_objectives(solution: PrimalDual) -> Array:
    """Return the worth of the control's highest mode, which overstates that of the missing ones."""
    iterate = solution.iterate
    assert solution.system is not None
    geometry = iterate.geometry
    degree = iterate.mesh.degree
    modes = to_modes(degree)
    accelerations = iterate.accelerations()
    middles = iterate.logs.groups[:, degree // 2]
    highest = np.tensordot(accelerations, modes[degree - 2], (1, 0))
    amplitudes = geometry.norm(middles, geometry.coordinates(middles, highest))
    hessians = solution.system.derivatives.of_integrals(solution.multipliers)[1]
    stiffnesses = np.abs(np.einsum("eiyy->ey", hessians))
    stiffnesses[:, iterate.states.span(0)] *= (solution.units.steps / solution.units.length) ** 2
    errors = np.zeros(len(amplitudes))
    if iterate.layout.order > 2:
        amplitudes = amplitudes * 2 * (2 * (degree - 3) + 1) / iterate.widths
    for order in range(iterate.layout.order, -1, -1):
        # A Legendre polynomial of degree n has the mean square 1/(2n + 1), and its integral over an
        # element is smaller by about the width over 2(2n + 1).
        odd = 2 * (degree - order) + 1
        errors += stiffnesses[:, iterate.states.span(order)].max(axis=1) * amplitudes**2 / (2 * odd)
        amplitudes = amplitudes * iterate.widths / (2 * odd)
    stiffnesses = iterate.formulation.stiffnesses(1.0)
    for number in (number for number in iterate.densities if not stiffnesses[number]):
        # The quadrature misses the modes of twice the degree, and modes fall geometrically.
        density = iterate.densities[number]
        missed = (density @ modes[-2:].T) ** 2 / (np.abs(density).max(axis=1, keepdims=True) + TINY_SIZE)
        errors += solution.multipliers[number] * iterate.widths * missed.sum(axis=1)
    return errors


def diagnostics(solution: PrimalDual, error: float) -> Diagnostics:
    """Return the diagnostics among the curves that keep the active limits active, given the cost's error."""
    residual = float(np.sqrt(error))
    factor = solution.system and solution.system.factorised(NULL)
    if not factor:
        return Diagnostics(0, residual, np.nan)
    gradient = factor.system.derivatives.gradients[:, 0]
    sensitivity = float(gradient @ factor.inverse(gradient) * solution.multipliers[-1])
    return Diagnostics(factor.index, residual, sensitivity)
