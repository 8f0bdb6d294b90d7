"""Newton's method on the optimality conditions, which takes the last steps of every solve.

With G the objectives' gradients and H the Hessian of λ·F, new multipliers λ⁺ give the step
s = −H⁻¹Gλ⁺, and to first order the values F − GᵀH⁻¹Gλ⁺. The goal chooses λ⁺ to be optimal for
those values. There is no line search: the method either contracts or gives up, and the caller then
falls back on trust regions.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.derivatives import Derivatives, Workspace
from manicurves.discrete.iterate import Iterate
from manicurves.reporting import note_step
from manicurves.solver.goals import Goal
from manicurves.solver.posing import why_unattained
from manicurves.solver.solution import NEAR, Solution

_MAX_STEPS = 12
# Steps are measured by their reach: the largest move of a node, where 1 is about a radian.
# Each step after the second must be this much shorter than the last. The second may well be the longer.
_CONTRACTION = 0.7
# A step this short is the nodes' round-off.
_ROUND_OFF_REACH = 1e-14
# A step this short is linear to full precision. If it is not much shorter than the last, the nodes' round-off
# is holding the method up. Velocities and accelerations are then no longer recomputed from the rounded nodes,
# but updated by their Jacobians times the step, which is called nudging. In flat space that is always exact.
_LINEAR_REACH = 1e-8
_QUADRATIC_CONTRACTION = 0.3
# A step that would all but drop an objective that holds the curve keeps this share of the old multipliers.
_KEPT_SHARE = 0.3
# Past this reach a tangent is no better a start than the curve that it leaves.
_LONGEST_PREDICTION = 1.0


class _Step(NamedTuple):
    change: Array  # in the grid's unknowns
    multipliers: Array  # after the step
    slopes: Array  # the values' changes, to first order
    reach: float
    is_whole: bool  # and not held back by a multiplier


def newton(
    start: Solution, goal: Goal, accuracy: float, workspace: Workspace | None = None
) -> Solution | None:
    """Converge to the nearby critical curve, whether it is a minimum or not.

    None if the steps do not contract.

    `accuracy` bounds the values' relative error on this mesh. `workspace` may hold the start's derivatives.
    """
    iterate = start.iterate
    multipliers = start.multipliers
    if not iterate.grid.size:
        return Solution(iterate, multipliers, start.steps, error=0.0, is_minimum=True)
    workspace = workspace or Workspace()
    last_reach = np.inf
    is_nudging = False
    for count in range(1, _MAX_STEPS + 1):
        step = _step(workspace.at(iterate), goal, multipliers) if iterate.is_usable else None
        if step is None:
            return None
        is_nudging = step.reach < _LINEAR_REACH and (is_nudging or _is_noise(step.reach, last_reach))
        if count > 2 and not is_nudging and step.reach > _CONTRACTION * last_reach:
            return None
        is_linear = is_nudging or iterate.geometry.flat
        moved = workspace.at(iterate).nudged(step.change) if is_linear else iterate.moved(step.change)
        if not moved.is_usable:
            return None
        error = 0.0 if step.reach < _ROUND_OFF_REACH else _error_left(iterate, multipliers, step, moved)
        note_step("Newton", goal.cost(moved.values))
        if error <= accuracy and step.is_whole:
            sensitivities = _sensitivities(workspace.at(iterate), multipliers, goal.ties(step.multipliers))
            return Solution(moved, step.multipliers, start.steps + count, error, *sensitivities)
        # While a multiplier is far from its value, the steps to it need not get shorter.
        is_adjusting = (np.abs(step.multipliers - multipliers) > _KEPT_SHARE * multipliers).any()
        last_reach = np.inf if is_adjusting else step.reach
        if step.reach < _LINEAR_REACH:
            workspace.carry_over(moved)
        iterate = moved
        multipliers = step.multipliers
    return None


def _step(derivatives: Derivatives, goal: Goal, multipliers: Array) -> _Step | None:
    """The Newton step, unless it is not finite."""
    iterate = derivatives.iterate
    hessian = derivatives.hessian(multipliers)
    if hessian is None:
        return None
    gradients = derivatives.gradients
    # The total gradient is solved for by itself: as a sum of the responses it would cancel to noise.
    change = -hessian.solve(gradients @ multipliers[:, None])[:, 0]
    balanced = multipliers
    is_whole = True
    if not goal.is_linear:
        responses = derivatives.responses(multipliers)
        gram = gradients.T @ responses
        at_zero_multipliers = iterate.values + change @ gradients + gram @ multipliers
        balanced, is_whole = _balanced(iterate, goal, at_zero_multipliers, gram, multipliers)
        change -= responses @ (balanced - multipliers)
    reach = iterate.reach(change)
    return _Step(change, balanced, change @ gradients, reach, is_whole) if np.isfinite(reach) else None


def _balanced(
    iterate: Iterate, goal: Goal, values: Array, gram: Array, multipliers: Array
) -> tuple[Array, bool]:
    """The multipliers after a step, and whether they are the goal's own choice and not held back."""
    balanced = goal.balance(values, gram, multipliers)
    is_lost = balanced < _KEPT_SHARE**2 * multipliers
    if is_lost.any() and why_unattained(iterate.formulation, balanced * ~is_lost):
        return balanced + _KEPT_SHARE * (multipliers - balanced), False
    return balanced, True


def predicted(solution: Solution, goal: Goal) -> Solution:
    """A start for a goal, from a like goal's solution. Its responses give the first Newton step."""
    iterate = solution.iterate
    multipliers = goal.near(solution.multipliers)
    if solution.responses is not None and solution.gram is not None and goal.has_level:
        scale = multipliers @ solution.sizes / (solution.multipliers @ solution.sizes)
        at_zero_multipliers = solution.values + solution.gram @ solution.multipliers
        balanced, _ = _balanced(iterate, goal, at_zero_multipliers, solution.gram / scale, multipliers)
        change = solution.responses @ (solution.multipliers - balanced / scale)
        if iterate.reach(change) < _LONGEST_PREDICTION and (moved := iterate.moved(change)).is_usable:
            return Solution(moved, balanced, error=NEAR)
    return Solution(iterate, multipliers, error=NEAR)


def _is_noise(reach: float, last_reach: float) -> bool:
    return reach < _ROUND_OFF_REACH or reach > _QUADRATIC_CONTRACTION * last_reach


def _error_left(iterate: Iterate, multipliers: Array, step: _Step, moved: Iterate) -> float:
    """The values' relative error after a step.

    The next step will be of second order in this one, and so is what the values did beyond their slopes.
    A change of the multipliers adds its product with this step.
    """
    sizes = iterate.sizes(multipliers)
    scale = multipliers @ sizes
    beyond_slopes = (np.abs(moved.values - iterate.values - step.slopes) / sizes).max()
    second_order = max(beyond_slopes, abs(step.multipliers @ step.slopes) / scale)
    error = second_order + np.sqrt(second_order) * (np.abs(step.multipliers - multipliers) @ sizes) / scale
    if len(iterate.geometry.factors()) > 1:  # One factor's share of the values may be too slight to show.
        return max(error, step.reach**2)
    return error


def _sensitivities(derivatives: Derivatives, multipliers: Array, ties: Array) -> tuple[Array, Array, bool]:
    """The responses, their Gram matrix, and whether the curve is a minimum.

    It is one if the goal's ties forbid every direction of negative curvature. By the inertia of the
    bordered Hessian, that is when tiesᵀ·gram·ties has as many negative eigenvalues as the Hessian.
    """
    hessian = derivatives.hessian(multipliers)
    assert hessian is not None
    responses = derivatives.responses(multipliers)
    gram = derivatives.gradients.T @ responses
    index = hessian.index(most=ties.shape[1] + 1)
    return responses, gram, index == 0 or index == int((np.linalg.eigvalsh(ties.T @ gram @ ties) < 0).sum())


def with_responses(solution: Solution) -> Solution:
    """A converged solution with its `responses` and `gram`, which the quasi-Newton method leaves out."""
    if solution.gram is not None:
        return solution
    derivatives = Derivatives(solution.iterate)
    responses = derivatives.responses(solution.multipliers)
    return replace(solution, responses=responses, gram=derivatives.gradients.T @ responses)


def gauss_newton_step(iterate: Iterate, weights: Array) -> Array | None:
    """The step for a weighted sum that ignores the space's curvature. None if it is not finite."""
    if not iterate.is_usable:
        return None
    derivatives = Derivatives(iterate)
    hessian = derivatives.hessian(weights, gauss_newton=True)
    if hessian is None:
        return None
    step = -hessian.unwhiten(hessian.whiten(derivatives.gradients @ weights))
    return step if np.isfinite(step).all() else None


def after_gauss_newton(current: Solution, step: Array) -> Solution:
    """Take such a step if it lowers the weighted sum of the solution's multipliers."""
    moved = current.iterate.moved(step)
    if not (moved.is_usable and current.multipliers @ moved.values < current.multipliers @ current.values):
        return current
    note_step("Gauss–Newton", float(current.multipliers @ moved.values))
    return Solution(moved, current.multipliers, current.steps + 1)
