"""Newton's method on the optimality conditions: the last steps of every solve, at zero temperature."""

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Iterate
from manicurves.discrete.hessian import Hessian
from manicurves.solver.goals import Goal
from manicurves.solver.posing import orders
from manicurves.solver.solution import Solution
from manicurves.solver.trust_regions import LONGEST_ELEMENT

_MAX_STEPS = 12
# Steps this short are linear to full precision; shorter still, they are the nodes' round-off.
_LINEAR, _ROUND_OFF = 1e-9, 1e-14


def newton(start: Solution, goal: Goal, accuracy: float) -> Solution | None:
    """Converge to the nearby critical curve, saddle or not. None if the steps do not contract."""
    iterate, multipliers = start.iterate, start.multipliers
    if not iterate.grid.size:
        return Solution(iterate, multipliers, start.steps, 0.0, minimum=True)
    order = orders(iterate.formulation)
    top, reaches = order[goal.weights > 0].max(), [np.inf, np.inf]
    for count in range(1, _MAX_STEPS + 1):
        hessian = iterate.hessian(multipliers) if _usable(iterate) else None
        if hessian is None:
            return None
        gradients, sizes = iterate.gradients, iterate.sizes(multipliers)
        # The total gradient is solved for itself: as a sum of responses it would cancel to noise.
        solved = hessian.solve(np.column_stack([gradients @ multipliers, gradients]))
        responses = solved[:, 1:]
        gram = gradients.T @ responses
        balanced = goal.balance(iterate.values, gram, multipliers)
        step = -solved[:, 0] - responses @ (balanced - multipliers)
        reach = iterate.reach(step)
        if not np.isfinite(reach) or not balanced[order == top].any():
            return None
        stalled = reach > 0.7 * max(reaches[-2:])
        if reach < _ROUND_OFF or (reach < _LINEAR and reach > 0.1 * reaches[-1]):
            moved, error = iterate.nudged(step), 0.0
        elif stalled:
            return None
        else:
            moved = iterate.moved(step)
            if not _usable(moved):
                return None
            # What the values do beyond first order is as large as the error that the step leaves.
            slopes, scale = step @ gradients, multipliers @ sizes
            beyond = max(
                (np.abs(moved.values - iterate.values - slopes) / sizes).max(), abs(balanced @ slopes) / scale
            )
            error = beyond + np.sqrt(beyond) * (np.abs(balanced - multipliers) @ sizes) / scale
        if error <= accuracy:
            minimum = _is_minimum(hessian, gram, goal.ties(balanced))
            return Solution(moved, balanced, start.steps + count, error, responses, gram, minimum)
        del hessian
        iterate.forget()
        iterate, multipliers = moved, balanced
        reaches.append(reach)
    return None


def _usable(iterate: Iterate) -> bool:
    return iterate.separation < LONGEST_ELEMENT and bool(np.isfinite(iterate.values).all())


def _is_minimum(hessian: Hessian, gram: Array, ties: Array) -> bool:
    """Each direction of descent must be one that the ties forbid."""
    index = hessian.index()
    return index == 0 or index == int((np.linalg.eigvalsh(ties.T @ gram @ ties) < 0).sum())
