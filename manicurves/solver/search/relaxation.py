"""The relaxed problem, whose minima are the initial guesses of a constrained one, and the penalty phase.

The relaxed problem has no constraints, and its times are all given. The interior-point method continues well
from a curve that is nearly feasible, but not from deep inside an obstacle. So in the penalty phase the
relaxed problem gets one more density, the cubed violation, and trust regions descend as its weight rises.
"""

from dataclasses import replace

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.energies import Energy
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.integrals import IntegralTerm
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.pointwise import Pointwise, States
from manicurves.discrete.shooting.iterate import ShootingIterate
from manicurves.discrete.shooting.units import Units
from manicurves.discrete.terms import Term
from manicurves.solver.goals import Goal
from manicurves.solver.local.descent import descend
from manicurves.solver.posing import posed_sum
from manicurves.solver.solution import Solution

# The energy that makes a guess smooth has at least this share of all the objectives' stiffness, and so has
# whatever breaks a tie.
_SMOOTHING = 1e-2
# A guess whose violation is below this, in the limits' units, is near enough as it is.
_NEAR = 0.1
# At each stage the penalty begins at this many times the rest of the cost. There are so many at most.
_PRESSURE = 3.0
_STAGES = 3
# A stage needs no accuracy, so it ends at this Newton decrement.
_DECREMENT = 0.2


def relaxed(formulation: Formulation, goal: Goal) -> tuple[Formulation, Goal]:
    """Return the relaxed problem at the formulation's present times, and a weighted sum like the goal."""
    step = formulation.mean_step
    stiffnesses = formulation.stiffnesses(step)
    weights = goal.weights
    if goal.has_budgets:  # A budget says nothing of weights.
        weights = np.where(stiffnesses > 0, goal.counts / stiffnesses, 0.0)
    # A density's weight means nothing while the times are only guessed.
    is_weighed = (weights > 0) & ((stiffnesses > 0) | (not formulation.is_timed))
    kept = np.flatnonzero(is_weighed | (formulation.of_samples() > 0))  # Samples say where the curve is.
    terms: list[Term] = [formulation.terms[number] for number in kept]
    own = list(weights[kept])
    energy_orders = formulation.of_energies(formulation.orders)[kept]
    # A cubic spline has a bounded jerk, so it is smooth enough for any limit.
    order = int(max(np.clip(formulation.order, 1, 2), *formulation.orders[kept], 1))
    if order not in energy_orders:
        terms.append(Energy(order))
        own.append(0.0)
    top = [*energy_orders, order].index(order)
    least = _SMOOTHING * (weights[kept] @ stiffnesses[kept] or 1.0) / terms[top].stiffness(step)
    own[top] = max(own[top], least)
    if order > 1 and 1 not in energy_orders:
        terms.append(Energy(1))  # It breaks ties.
        own.append(0.0)
    conditions = formulation.unconstrained.conditions
    conditions = replace(conditions, order=order, natural=all(term.natural for term in terms))
    result = replace(formulation.unconstrained, conditions=conditions, terms=terms)
    return result, posed_sum(result, np.array(own), tie=_SMOOTHING)


def relaxed_near(guess: ShootingIterate, formulation: Formulation, goal: Goal) -> ShootingIterate:
    """Return the relaxed minimum at the formulation's times that a guess at other times descends to."""
    problem, summed = relaxed(formulation, goal)
    stretched = ShootingIterate(guess.layout, guess.nodes, formulation.events)
    outcome = descend(
        Solution(Iterate.through_nodes(problem, stretched.mesh, guess.nodes), summed.weights), summed, _NEAR
    )
    return ShootingIterate.of(outcome.solution.iterate.in_problem(formulation))


class _Penalty(Pointwise):
    """The sum of the cubed excesses, which has two continuous derivatives."""

    order = 0

    def __init__(self, parts: list[tuple[Pointwise, Array]]) -> None:
        self._parts = parts

    def excesses(self, states: States) -> list[Array]:
        return [np.maximum(function.values(states) / units, 0.0) for function, units in self._parts]

    def values(self, states: States) -> Array:
        return (np.hstack(self.excesses(states)) ** 3).sum(axis=1, keepdims=True)

    def jacobians(self, states: States) -> Array:
        return self.expansion(states, np.ones((len(states), 1)))[0][:, None]

    def expansion(self, states: States, weights: Array) -> tuple[Array, Array]:
        gradients = np.zeros((len(states), self.width(states)))
        hessians = np.zeros((*gradients.shape, gradients.shape[1]))
        for (function, units), excesses in zip(self._parts, self.excesses(states), strict=True):
            first, second = function.expansion(states, 3 * weights * excesses**2 / units)
            slopes = function.jacobians(states) / units[:, None]
            gradients += first
            hessians += second + slopes.mT @ ((6 * weights * excesses)[:, :, None] * slopes)
        return np.nan_to_num(gradients), np.nan_to_num(hessians)


def after_penalty_phase(guess: ShootingIterate, goal: Goal) -> ShootingIterate:
    """Return a guess moved most of the way out of its obstacles, or itself if it is not far inside."""
    if not (guess.is_usable and guess.formulation.obstacles):
        return guess
    units = Units.of(guess).limits
    parts = [units[guess.owners == k] for k, own in enumerate(guess.constraints) if own.is_obstacle]
    penalty = _Penalty(list(zip(guess.formulation.obstacles, parts, strict=True)))
    formulation, unpenalised = relaxed(guess.formulation, goal)
    formulation = formulation.with_terms([*formulation.terms, IntegralTerm(penalty)])
    for _ in range(_STAGES):
        if np.hstack(penalty.excesses(guess.states)).max() < _NEAR:
            break
        iterate = guess.in_problem(formulation)
        rest = unpenalised.weights @ np.abs(iterate.values[:-1])
        weights = np.append(unpenalised.weights, _PRESSURE * rest / iterate.values[-1])
        start = Solution(iterate, weights)
        outcome = descend(start, Goal(weights), _NEAR, lambda forecast: forecast.decrement < _DECREMENT)
        moved = ShootingIterate.of(outcome.solution.iterate.in_problem(guess.formulation))
        if not moved.is_usable:
            break
        guess = moved
    return guess
