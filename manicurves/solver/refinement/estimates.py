"""The error of a curve, from solving it again at a higher degree.

The difference of the two is the error of the lower degree, so it overstates that of the higher.
It has three parts:

- the change in each value;
- the *defects*, each element's squared relative distance between the two curves' derivatives, which
  cannot cancel as a change in value can, and which say where to refine. The nodes' round-off is left out;
- for a density, the change that the higher quadrature rule alone makes on each element. That finds
  its kinks, which the curve hardly shows.

All are relative, and a value is never taken to be smaller than what the data's round-off leaves open,
divided by the tolerance. So a value that is zero to the precision of the data has converged.
"""

from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, dot
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.terms import NEGLIGIBLE
from manicurves.solver.solution import Solution

# At a kink the higher rule is little better than the lower, so their difference understates its error.
_KINK_SAFETY = 4.0
# Defects are relative to the derivative's energy plus this fraction of the energy that the curve's
# length suggests. A geodesic's acceleration needs no more accuracy than that.
_DEFECT_FLOORS = {1: NEGLIGIBLE, 2: 1e-3}
# A factor that moves by less than this fraction of the whole curve's squared length is at rest.
_FACTOR_AT_REST = 1e-12


class Estimate(NamedTuple):
    error: Array  # of each value
    defects: Array | None  # of each element; None if the finer solve had to change the mesh


def estimate(coarse: Iterate, raised: Iterate, fine: Solution, tol: float) -> Estimate:
    """`raised` is the coarse curve on the higher degree, and `fine` is what it converged to there."""
    formulation = coarse.formulation
    round_off = np.array([part.round_off(formulation.events) for part in fine.iterate.evaluations])
    sizes = np.maximum(fine.sizes, round_off / tol)
    coarse_values = coarse.values - [part.missed_by_quadrature() for part in coarse.evaluations]
    changes = np.abs(fine.values - coarse_values) / sizes
    unresolved = fine.error + coarse.geometry.precision
    if fine.iterate.mesh.key != raised.mesh.key:
        return Estimate(np.maximum(changes, 1.0) + unresolved, None)
    defects = _defects(raised, fine.iterate)
    if formulation.is_density.any():
        by_rule = np.abs(raised.by_element() - coarse.by_element()) / sizes[:, None]
        defects += _KINK_SAFETY * by_rule[formulation.is_density].sum(axis=0)
    return Estimate(np.maximum(changes, defects.sum()) + unresolved, defects)


def _defects(raised: Iterate, fine: Iterate) -> Array:
    jet = fine.jet
    duration = fine.formulation.duration
    extent = max(part.squared_extent() for part in fine.evaluations)
    least_squared_length = max(_FACTOR_AT_REST * fine.squared_length, jet.least_squared_length, extent)
    defects = np.zeros(fine.mesh.n_elements)
    # Factor by factor, or a translation in millimetres would drown the rotation beside it.
    for factor in fine.geometry.factors():
        velocities = jet.derivative(1).values[..., factor.coordinates]
        squared_length = max(jet.integral(velocities) * duration, least_squared_length)
        for order in range(1, min(2, fine.grid.conditions.order) + 1):
            before = raised.jet.derivative(order).values[..., factor.coordinates]
            after = jet.derivative(order).values[..., factor.coordinates]
            floor = _DEFECT_FLOORS[order] * squared_length * duration ** (1 - 2 * order)
            distances = dot(fine.mesh.weights, dot(before - after, before - after))
            defects += np.maximum(distances - jet.stencil_noise(order), 0.0) / (jet.integral(after) + floor)
    return defects
