"""What can be asked of a finished curve, at the cost of one more Hessian each."""

from typing import NamedTuple

import numpy as np

from manicurves.discrete.derivatives import Derivatives
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.hessian import Hessian
from manicurves.discrete.trace import Trace
from manicurves.solver.solution import Solution, Stalled

# The residual vanishes against polynomials of the curve's own degree, so it is tested this many higher.
_TEST_DEGREES = 2


class Residual(NamedTuple):
    """The squared norm, and the cost that it is relative to. Both add up over the factors of a product."""

    squared_norm: float
    cost: float


def _hessian(derivatives: Derivatives, trace: Trace) -> Hessian:
    hessian = derivatives.hessian(trace.multipliers)
    if hessian is None:
        message = "the objectives have no finite second derivative at this curve"
        raise Stalled(message, Solution(derivatives.iterate, trace.multipliers))
    return hessian


def morse_index(formulation: Formulation, trace: Trace) -> int:
    """In how many independent directions the curve's weighted sum falls."""
    iterate = trace.iterate(formulation)
    return _hessian(Derivatives(iterate), trace).index() if iterate.grid.size else 0


def residual(formulation: Formulation, trace: Trace) -> Residual:
    """The Euler–Lagrange equation's residual in weak form, in the norm dual to the second variation."""
    iterate = trace.iterate(formulation, trace.degree + _TEST_DEGREES)
    derivatives = Derivatives(iterate)
    whitened = _hessian(derivatives, trace).whiten(derivatives.gradients @ trace.multipliers)
    return Residual(float(whitened @ whitened), float(trace.multipliers @ iterate.sizes(trace.multipliers)))


def sensitivity(formulation: Formulation, trace: Trace) -> float:
    """−dF₁/dτ = ∇F₁ᵀH⁻¹∇F₁, with H the Hessian of τF₁ + F₂."""
    iterate = trace.iterate(formulation)
    if not iterate.grid.size:
        return 0.0
    derivatives = Derivatives(iterate)
    gradient = derivatives.gradients[:, :1]
    return float(np.vdot(gradient, _hessian(derivatives, trace).solve(gradient)) * trace.multipliers[1])
