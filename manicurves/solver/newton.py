"""Newton's method on the optimality conditions: the last steps of every solve, at zero temperature."""

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Iterate
from manicurves.discrete.hessian import Hessian
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.posing import why_unattained
from manicurves.solver.solution import Solution
from manicurves.solver.trust_regions import LONGEST_ELEMENT

_MAX_STEPS = 12
# Steps this short are linear to full precision; shorter still, they are the nodes' round-off.
_LINEAR, _ROUND_OFF = 1e-8, 1e-14


def newton(start: Solution, goal: Goal, accuracy: float) -> Solution | None:
    """Converge to the nearby critical curve, saddle or not. None if the steps do not contract."""
    iterate, multipliers = start.iterate, start.multipliers
    if not iterate.grid.size:
        return Solution(iterate, multipliers, start.steps, 0.0, minimum=True)
    reaches = [np.inf] * 3
    for count in range(1, _MAX_STEPS + 1):
        hessian = iterate.hessian(multipliers) if _usable(iterate) else None
        if hessian is None:
            return None
        gradients, sizes = iterate.gradients, iterate.sizes(multipliers)
        # The total gradient is solved for itself: as a sum of responses it would cancel to noise.
        step, balanced, responses = -hessian.solve(gradients @ multipliers[:, None])[:, 0], multipliers, None
        if not isinstance(goal, Sum):
            responses = hessian.solve(gradients)
            gram = gradients.T @ responses
            balanced = goal.balance(iterate.values + step @ gradients + gram @ multipliers, gram, multipliers)
            step -= responses @ (balanced - multipliers)
        reach = iterate.reach(step)
        if not reach < (np.inf if iterate.geometry.flat else 2.0):
            return None
        if not (balanced > 0)[goal.weights > 0].all() and why_unattained(iterate.formulation, balanced):
            return None
        if reach < _ROUND_OFF or (reach < _LINEAR and reach > 0.3 * reaches[-1]):
            moved, error = iterate.nudged(step), 0.0
        elif reach > 0.7 * max(reaches[-3:]):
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
            if len(iterate.geometry.factors()) > 1:  # One factor's share of the values may be slight.
                error = max(error, reach**2)
        if error <= accuracy:
            responses = hessian.solve(gradients) if responses is None else responses
            gram = gradients.T @ responses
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
    index = hessian.index(most=ties.shape[1] + 1)
    return index == 0 or index == int((np.linalg.eigvalsh(ties.T @ gram @ ties) < 0).sum())


def gauss_newton(start: Solution, goal: Sum) -> tuple[Solution, float]:
    """One step that ignores curvature, if it lowers the cost, and how far it reached."""
    iterate = start.iterate
    hessian = iterate.hessian(goal.weights, curved=False) if _usable(iterate) else None
    if hessian is not None:
        step = -hessian.unwhiten(hessian.whiten(iterate.gradients @ goal.weights))
        del hessian
        iterate.forget()
        reach = iterate.reach(step)
        if (
            reach < 2
            and _usable(moved := iterate.moved(step))
            and goal.cost(moved.values) < goal.cost(iterate.values)
        ):
            return Solution(moved, goal.weights, start.steps + 1), reach
    return Solution(iterate, goal.weights, start.steps), np.inf
