"""What makes Newton's method converge from afar: inertia correction, and a filter on the steps.

Both follow Wächter and Biegler's IPOPT. The correction is called damping here, and it is a multiple of a mass
matrix where theirs is one of the identity.
"""

from typing import NamedTuple

import numpy as np

from manicurves.solver.interior.kkt import Factor, KKTSystem

# Damping starts from the first of these, and grows or shrinks by the factor. Below the least it is dropped,
# and at the most it has left no step to take.
_FIRST_DAMPING = 1e-4
_DAMPING_FACTOR = 5.0
_LEAST_DAMPING = 1e-9
_MOST_DAMPING = 1e14
# Curvature this slight, relative to the cost, belongs to a symmetry and is not counted as negative.
NULL = 1e-3
# The filter asks for this share of the residual as progress, and never admits more residual than the
# factor times the start's. Below the least residual only the cost counts.
_PROGRESS = 1e-5
_RESIDUAL_FACTOR = 3.0
_LEAST_RESIDUAL = 1e-9
# Changes in the relative cost below this are round-off.
_ROUND_OFF = 1e-12


class Damping:
    """The multiple of a mass matrix that is added to the Hessian, which is remembered from step to step."""

    def __init__(self) -> None:
        self._last = 0.0
        self._least = 0.0

    def is_heavy(self, size: float) -> bool:
        """Whether the last step fell well short of Newton's, where the cost has fallen to this size."""
        return self._last > _FIRST_DAMPING * min(1.0, size)

    def convex_factor(self, system: KKTSystem) -> Factor | None:
        """Factorise with as little damping as makes the system convex, starting from less than the last."""
        damping = max(self._last / _DAMPING_FACTOR, self._least)
        damping = damping if damping > _LEAST_DAMPING else 0.0
        if self._last < _FIRST_DAMPING and not self._least:
            factor = system.factorised(0.0)
            if factor and factor.is_convex:
                self._last = 0.0
                return factor
            damping = damping or _FIRST_DAMPING
        while damping < _MOST_DAMPING:
            factor = system.factorised(damping)
            if factor and factor.is_convex:
                self._last = damping
                return factor
            damping = _DAMPING_FACTOR * damping or _FIRST_DAMPING
        return None

    def after_step(self, was_poor: bool) -> None:
        """Damp the next step more if the linearisation did not hold over this one."""
        self._least = max(_DAMPING_FACTOR**2 * self._last, _FIRST_DAMPING) if was_poor else 0.0

    def is_minimum(self, system: KKTSystem) -> bool:
        """Whether the system that was last factorised curves down in no direction, but for symmetries."""
        if self._last <= NULL:
            return True
        factor = system.factorised(NULL)
        return bool(factor and factor.is_convex)


class Merit(NamedTuple):
    """The two things that a step may improve."""

    residual: float
    cost: float


class Filter:
    """A step must lower the cost or the residual, against the present point and the earlier ones."""

    def __init__(self, first_residual: float) -> None:
        self._most_residual = _RESIDUAL_FACTOR * max(1.0, first_residual)
        self._entries: list[Merit] = []

    def clear(self) -> None:
        """Forget the earlier points, as when the cost has changed its meaning."""
        self._entries = []

    def accepts(self, here: Merit, trial: Merit, promised: float, gap: float) -> bool:
        """Judge a trial point, for which the linearisation has `promised` a fall in cost."""
        residual, cost = trial
        if not (residual <= self._most_residual and np.isfinite(cost)):
            return False
        cost -= _ROUND_OFF * max(1.0, abs(cost))
        if any(residual >= max(own.residual, _LEAST_RESIDUAL) and cost >= own.cost for own in self._entries):
            return False
        if promised > here.residual and cost <= here.cost - _PROGRESS * promised:
            return True  # Armijo's condition holds, and needs no entry.
        if promised > max(here.residual, gap) and here.residual < _LEAST_RESIDUAL:
            return False
        entry = Merit((1 - _PROGRESS) * here.residual, here.cost - _PROGRESS * here.residual)
        if residual > max(entry.residual, _LEAST_RESIDUAL) and cost > entry.cost:
            return False
        self._entries.append(entry)
        return True
