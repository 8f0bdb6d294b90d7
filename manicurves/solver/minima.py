"""The best refined minimum of a goal, by a search or from the shortest paths."""

import numpy as np

from manicurves.discrete.formulation import Formulation, Iterate
from manicurves.discrete.hessian import NULL
from manicurves.solver.descent import descend, settle
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.newton import gauss_newton
from manicurves.solver.posing import misfits, softened
from manicurves.solver.refinement import newton_accuracy, refine
from manicurves.solver.search import Search, is_searched
from manicurves.solver.solution import Solution, Stalled
from manicurves.solver.starts import Guide


def local_minimum(formulation: Formulation, goal: Goal, accuracy: float) -> Solution:
    """From the shortest paths between neighbouring points.

    A path through an outlier may go once round the space and stay so, which is why a second start
    passes outliers by.
    """
    guides = [Guide(formulation)]
    if misfits(formulation).any() and len((robust := Guide(formulation, robust=True)).times) < len(
        guides[0].times
    ):
        guides.append(robust)
    found, failures = [], []
    for guide in guides:
        try:
            found.append(_from_start(guide.curve(), goal, accuracy))
        except Stalled as stalled:
            failures.append(stalled)
    if not found:
        raise failures[0]
    return cheapest(found, goal)


def _from_start(start: Iterate, goal: Goal, accuracy: float) -> Solution:
    current, formulation = Solution(start, goal.weights), start.formulation
    del start  # A long curve's arrays should go as soon as the descent has left it.
    stages = list(softened(formulation, goal.weights)) if isinstance(goal, Sum) else []
    if not stages or not current.iterate.grid.size:
        return descend(current, goal, accuracy)
    # The last stage's acceleration times the next one's weight would grossly overstate the curvature.
    for stage in map(Sum, stages):
        current, reach = gauss_newton(current, stage)
        if reach > 0.02:
            current = descend(current, stage, 1e-2)
    return settle(gauss_newton(current, Sum(goal.weights))[0], goal, accuracy)


def best_minimum(formulation: Formulation, goal: Goal, tol: float, seed: int) -> Solution:
    if not is_searched(formulation):
        return refine(local_minimum(formulation, goal, newton_accuracy(tol)), goal, tol)
    return cheapest(
        [
            refine(raised(found), goal, tol)
            for found in contenders(Search(formulation, goal, seed).run(), goal)
        ],
        goal,
    )


def contenders(found: list[Solution], goal: Goal) -> list[Solution]:
    """Those that could be the best once refined. Copies by a symmetry have equal values, and count once."""
    kept: list[Solution] = []
    least = min(goal.cost(solution.values) for solution in found)
    for solution in found:
        close = goal.cost(solution.values) <= least + 0.02 * goal.weights @ solution.sizes
        if close and not any(
            (np.abs(solution.values - other.values) <= 1e-11 * other.sizes).all() for other in kept
        ):
            kept.append(solution)
    return kept


def in_a_family(solution: Solution) -> bool:
    """Whether a continuous symmetry moves the curve at no cost."""
    hessian = solution.iterate.hessian(solution.multipliers)
    return hessian is not None and hessian.index(-NULL) > hessian.index()


def raised(found: Solution) -> Solution:
    """A search's degree is rarely enough, so refinement starts from the next."""
    return found.restarted(found.iterate.on(found.iterate.mesh.of_degree(6)))


def cheapest(solutions: list[Solution], goal: Goal) -> Solution:
    """Ties go to the smaller first objective."""
    if len(solutions) == 1:
        return solutions[0]
    best = min(solutions, key=lambda solution: goal.cost(solution.values))
    slack = 1e-10 * float(goal.weights @ best.sizes)
    tied = [
        solution for solution in solutions if goal.cost(solution.values) <= goal.cost(best.values) + slack
    ]
    return min(tied, key=lambda solution: solution.values[0])


def is_agreed(smoothest: Solution, tol: float) -> bool:
    """Whether no tension could lower another energy by more than `tol`, near this curve."""
    if smoothest.gram is None:
        return True
    formulation, multipliers = smoothest.iterate.formulation, smoothest.multipliers
    stiffnesses = formulation.stiffnesses(formulation.duration / (len(formulation.events) - 1))
    # In flat space, all that tension can gain is 60 times its first-order gain at unit tension.
    gains = 60 * np.abs(np.diag(smoothest.gram)) * (multipliers @ stiffnesses) / stiffnesses
    return bool(np.delete(gains <= tol * smoothest.sizes, np.argmax(multipliers * stiffnesses)).all())
