"""The one way into the solver.

    Formulation and Goal → initial guesses → local solver → refinement → Result

1. If the times are given, solve without the constraints and budgets. A curve that keeps them is the result.
2. `posing.py` refuses what has no minimum, and breaks ties.
3. `search/` feeds initial guesses to a pool, which has each one solved on a coarse mesh. `methods.py` says by
   which local solver: `local/` without constraints, and `interior/` with them.
4. `refinement/` takes the minima that could be the best to the tolerance, and the cheapest is the result.

A weighted sum without constraints separates over the factors of a product, and each then goes this way alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from manicurves.discrete.constraint_check import check_constraints
from manicurves.discrete.energies import Energy
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.slivers import for_smoothing
from manicurves.errors import InputError
from manicurves.reporting import labelled, note, note_doubt
from manicurves.solver.goals import Goal
from manicurves.solver.initial import Initial, from_initial
from manicurves.solver.local.meshing import SEARCH_DEGREE, first_mesh, sampled
from manicurves.solver.local.newton import with_responses
from manicurves.solver.local.smoothing import resmoothed
from manicurves.solver.methods import on_uniform_mesh
from manicurves.solver.posing import (
    efforts,
    is_a_race,
    is_tied,
    posed,
    posed_sum,
    require_attained,
    require_consistent,
    require_memory,
    why_collapsed,
    why_unattained,
)
from manicurves.solver.refinement.estimates import newton_accuracy
from manicurves.solver.result import Result
from manicurves.solver.search.constrained import search_feasible
from manicurves.solver.search.contenders import best_refined
from manicurves.solver.search.pool import Pool, Scope
from manicurves.solver.search.saddles import critical_solutions
from manicurves.solver.search.strategy import find_minima
from manicurves.solver.solution import Solution, Stalled

# An energy shapes the curve if its share of the cost is this many times the tolerance.
_VISIBLE = 10.0
# A tension τ lowers the velocity energy by τ·gram to first order. Take the τ at which both energies are
# equally stiff. In flat space, all that any tension can take off a cubic is then 30 times that if it bows
# to one side, and 70 times if it is an S. With less here, a slightly bent curve would pass for a geodesic.
_WHOLE_GAIN = 70.0
# Critical curves whose costs agree to this many digits are mirror images, and keep their order.
_RANKING_DIGITS = 6
# Two values that are each good to `tol` differ for certain if they are this many times `tol` apart.
_CLEARLY_APART = 4


def minimise(
    formulation: Formulation,
    goal: Goal,
    tol: float,
    seed: int = 0,
    initial: Sequence[Initial] = (),
    n_segments: int | None = None,
) -> Result:
    """Return the best curve found, refined to `tol`. With `initial` curves there is no search.

    If no curve converged, the result's `failure` says why.
    """
    if is_a_race(formulation, goal) and not efforts(formulation).any():
        # Refinement chooses among equally quick curves by an energy, so one is lent for the solve.
        effort = Energy(formulation.lasting_order)
        wider = formulation.with_terms([*formulation.terms, effort]), Goal(np.append(goal.weights, 0.0))
        return minimise(*wider, tol, seed, initial, n_segments).of_objectives(slice(-1))
    is_constrained = formulation.is_constrained or goal.has_budgets
    unconstrained = None
    if is_constrained:
        require_consistent(formulation, tol)
        unconstrained = without_constraints(formulation, goal, tol, seed, initial, n_segments)
        if unconstrained and is_feasible(formulation, goal, unconstrained, tol):
            note("no limit is active")
            return unconstrained
    require_attained(formulation, goal)
    solutions = []
    stalls = []
    for part, starts in _parts(formulation, goal, initial):
        own_goal = posed(part, goal)
        if goal.is_linear and n_segments is None and not is_constrained:
            part = for_smoothing(part, own_goal.weights)
        try:
            if starts:
                solution = from_initial(part, own_goal, tol, starts)
            elif is_constrained:
                solution, own_goal = _best_within_limits(part, own_goal, tol, seed, unconstrained)
            elif goal.is_linear or not formulation.of_energies().all():
                solution = best_minimum(part, own_goal, tol, seed)
            else:
                solution, own_goal = _best_of_energies(part, own_goal, tol, seed)
            solutions.append(on_uniform_mesh(solution, own_goal, tol, n_segments) if n_segments else solution)
        except Stalled as stalled:  # The other factors go on, so that the best curve so far is whole.
            stalled_at = stalled.solution.iterate.formulation
            if stalled_at.terms is not part.terms:  # It was an auxiliary problem, such as the relaxed one.
                raise
            if not stalled.breach and (reason := why_collapsed(stalled_at)):
                raise InputError(reason) from None
            solutions.append(stalled.solution)
            stalls.append(stalled)
    return Result.of(solutions, own_goal, *stalls[:1])


def without_constraints(
    formulation: Formulation,
    goal: Goal,
    tol: float,
    seed: int,
    initial: Sequence[Initial] = (),
    n_segments: int | None = None,
) -> Result | None:
    """Return the best curve if constraints and budgets are ignored, or None if there is none."""
    if formulation.is_timed or len(formulation.conditions.acceleration_times) or _may_jump(formulation):
        return None
    if formulation.instants.size and is_tied(formulation.unconstrained, np.ones(len(goal.weights))):
        return None  # Only its targets determine the curve.
    if why_unattained(formulation.unconstrained, goal.weights):
        return None
    try:
        with labelled("without the limits"):
            result = minimise(formulation.unconstrained, goal.without_budgets, tol, seed, initial, n_segments)
    except Stalled:
        return None
    return None if result.failure else result


def _may_jump(formulation: Formulation) -> bool:
    """Whether the curve without constraints may have a jump in a rate whose derivative they bound."""
    conditions = formulation.conditions
    if conditions.order == formulation.order:
        return False
    times = formulation.events if conditions.order < 2 else conditions.velocity_times
    return bool(((times > 0) & (times < formulation.duration) | conditions.closed).any())


def is_feasible(formulation: Formulation, goal: Goal, result: Result, tol: float) -> bool:
    """Whether a finished curve keeps the constraints and the budgets."""
    keeps_budgets = not (goal.violations(result.values, np.abs(result.values)) > tol).any()
    return keeps_budgets and check_constraints(formulation, result.traces, tol).holds


def best_minimum(formulation: Formulation, goal: Goal, tol: float, seed: int = 0) -> Solution:
    """Search, refine the minima that could be the best, and return the cheapest. The goal must be posed."""
    minima = find_minima(formulation, goal, Scope(seed, accuracy=newton_accuracy(tol)))
    return best_refined(minima, goal, tol)


def local_minima(
    formulation: Formulation, goal: Goal, tol: float, earlier: Sequence[Solution] = ()
) -> tuple[list[Solution], Goal]:
    """Return the unconstrained minima, unrefined and cheapest first, and the goal with its ties broken.

    `earlier` are those of the same problem under another smoothing.
    """
    goal = posed(formulation.unconstrained, goal)
    formulation = for_smoothing(formulation.unconstrained, goal.weights)
    accuracy = newton_accuracy(tol)
    is_alone = len(earlier) == 1 and np.array_equal(earlier[0].iterate.formulation.events, formulation.events)
    if is_alone and (near := resmoothed(earlier[0], goal, accuracy)):
        return [near], goal
    return find_minima(formulation, goal, Scope(accuracy=accuracy)), goal


def critical(formulation: Formulation, goal: Goal, tol: float, seed: int) -> list[Result]:
    """Return the critical curves of a weighted sum without constraints, cheapest first."""
    formulation = formulation.unconstrained
    if not formulation.is_two_point:
        return [minimise(formulation, goal, tol, seed)]
    require_attained(formulation, goal)
    require_memory(formulation)
    goal = posed(formulation, goal)
    solutions = critical_solutions(formulation, goal, tol, seed)
    solutions.sort(
        key=lambda found: (float(f"{goal.cost(found.values):.{_RANKING_DIGITS}g}"), found.values[0])
    )
    return [Result.of([solution], goal) for solution in solutions]


def _parts(
    formulation: Formulation, goal: Goal, initial: Sequence[Initial]
) -> list[tuple[Formulation, Sequence[Initial]]]:
    """Return the problems to solve apart, each with its part of the initial curves."""
    if formulation.is_constrained or not (goal.is_linear and formulation.factors):
        require_memory(formulation)
        return [(formulation, initial)]
    note(f"the {len(formulation.factors)} factors were solved apart")
    starts = [
        [start.on_factor(factor.nodes) for start in initial] for factor in formulation.geometry.factors()
    ]
    return list(zip(formulation.factors, starts, strict=True))


def _best_within_limits(
    formulation: Formulation, goal: Goal, tol: float, seed: int, unconstrained: Result | None
) -> tuple[Solution, Goal]:
    """Return the best solution of a constrained problem, and the goal that it was solved for."""
    scope = Scope(seed)
    if unconstrained and not goal.has_budgets:
        path = Initial.along(formulation, unconstrained).path
        scope = replace(
            scope, unconstrained=sampled(formulation, path, first_mesh(formulation).of_degree(SEARCH_DEGREE))
        )
    minima = find_minima(formulation, goal, scope)
    if unconstrained and (smoother := _with_visible_smoothing(goal, minima[0], unconstrained, tol)):
        goal = smoother
        minima = find_minima(formulation, goal, scope)
    try:
        return best_refined(minima, goal, tol), goal
    except Stalled as stalled:
        # The rough search may have let the curve through a gap that is closed, or brake too late.
        pool = Pool(formulation, goal, scope)
        search_feasible(pool, formulation.at_times(stalled.solution.iterate.formulation.events), find_minima)
        if not pool.has_succeeded:
            raise
        found = best_refined(pool.ranked(), goal, tol)
        lost = stalled.solution
        is_cheaper = goal.cost(lost.values) < goal.cost(found.values) - pool.method.rough * goal.size(
            found.sizes
        )
        if is_cheaper and not (stalled.breach or lost.violation):
            note_doubt(
                f"a rival minimum, at cost {goal.cost(lost.values):.6g}, could not be refined: {stalled}"
            )
        return found, goal


def _with_visible_smoothing(goal: Goal, rough: Solution, unconstrained: Result, tol: float) -> Goal | None:
    """Return a weighted sum whose smoothing the barrier does not drown, or None if it is one already.

    A limit that holds a curve far from its samples makes the cost large. A slight smoothing is then worth
    less than the gap, and the barrier would shape the curve between the samples.
    """
    formulation = rough.iterate.formulation
    if not (goal.is_linear and formulation.samples):
        return None
    weights = goal.weights
    natural = rough.iterate.squared_length * formulation.stiffnesses(formulation.duration)
    floors = _VISIBLE * tol * goal.size(rough.sizes) / np.maximum(unconstrained.values, natural)
    is_drowned = (
        (formulation.of_energies(weights) > 0)
        & (formulation.orders == formulation.order)
        & (weights < floors)
    )
    return (
        Goal(np.where(is_drowned, floors, weights), asked=goal.stated(weights)) if is_drowned.any() else None
    )


def _best_of_energies(formulation: Formulation, goal: Goal, tol: float, seed: int) -> tuple[Solution, Goal]:
    """Return the best solution of a goal that is not a sum, and the goal that it was solved for.

    The smoothest curve gets a look first. Where it is a geodesic, every energy is stationary there,
    the goal's multipliers are undetermined, and Newton's method on the goal itself would be singular.
    """
    orders = formulation.orders
    highest = np.arange(len(orders)) == np.argmax(orders * (goal.weights > 0))
    least_bending = Goal(posed_sum(formulation, highest * 1.0).weights)
    smoothest = best_minimum(formulation, least_bending, tol, seed)
    if goal.cost(smoothest.values) <= goal.cost(np.where(highest, smoothest.values, -np.inf)):
        return smoothest, least_bending  # The cost is set by the very energy that this curve minimises.
    if not _is_stationary_for_all(smoothest, tol):
        return best_minimum(formulation, goal, tol, seed), goal
    if _has_shorter_rival(smoothest, tol, seed):
        rival = best_minimum(formulation, goal, tol, seed)
        if goal.cost(rival.values) < goal.cost(smoothest.values):
            return rival, goal
    return smoothest, least_bending


def _is_stationary_for_all(smoothest: Solution, tol: float) -> bool:
    """Whether no tension could lower another energy by more than `tol`, near this curve."""
    if not smoothest.iterate.grid.size:
        return True
    gram = with_responses(smoothest).gram
    assert gram is not None
    formulation = smoothest.iterate.formulation
    stiffnesses = formulation.stiffnesses(formulation.mean_step)
    gains = _WHOLE_GAIN * np.abs(np.diag(gram)) * (smoothest.multipliers @ stiffnesses) / stiffnesses
    return bool(
        np.delete(gains <= tol * smoothest.sizes, np.argmax(smoothest.multipliers * stiffnesses)).all()
    )


def _has_shorter_rival(geodesic: Solution, tol: float, seed: int) -> bool:
    """Whether another way between the same points has less velocity energy, beyond both their errors."""
    formulation = geodesic.iterate.formulation
    if formulation.orders.min() != 1 or len(formulation.conditions.pins) < 2:
        return False
    index = int(formulation.orders.argmin())
    shortest = best_minimum(formulation.only(index), Goal(np.ones(1)), tol, seed)
    return bool(shortest.values[0] < geodesic.values[index] - _CLEARLY_APART * tol * geodesic.sizes[index])
