"""From the minima of a search, on its coarse mesh, to the best of them at the tolerance."""

from collections.abc import Sequence

import numpy as np

from manicurves.reporting import note_doubt
from manicurves.solver.goals import Goal
from manicurves.solver.methods import method_for, refine
from manicurves.solver.refinement.estimates import newton_accuracy
from manicurves.solver.solution import Ending, Solution, Stalled

# A minimum whose cost is within this fraction of the least, on the search's mesh, may be the best on a finer.
_CONTENDING = 0.02
# Copies are told apart at half the tolerance, so their solves may be this much rougher than a result's.
_POLISH = 2.5
# Costs this close are a tie, which round-off must not decide.
_TIED = 1e-10


def best_refined(minima: Sequence[Solution], goal: Goal, tol: float) -> Solution:
    """Return the cheapest of a search's minima once they are refined.

    A contender that stalls is passed over if it was losing or infeasible. Unless it has proved to be
    infeasible it leaves a doubt, since it might yet have won.
    """
    solutions: list[Solution] = []
    stalls = []
    for minimum in _contenders(minima, goal, tol):
        ceiling = min((goal.cost(own.values) for own in solutions), default=np.inf)
        try:
            solutions.append(refine(minimum, goal, tol, ceiling))
        except Stalled as stalled:
            stalls.append(stalled)
    if not solutions:
        raise stalls[0]
    best = _cheapest(solutions, goal)
    for stall in (stall for stall in stalls if not stall.breach):
        cost = goal.cost(stall.solution.values)
        margin = tol * goal.size(best.sizes)
        if not (stall.solution.violation or cost > goal.cost(best.values) - margin):
            raise stall
        note_doubt(f"a rival minimum, at cost {cost:.6g}, could not be refined: {stall}")
    return best


def _contenders(minima: Sequence[Solution], goal: Goal, tol: float) -> list[Solution]:
    """The minima that could be the best once they are refined, cheapest first."""
    least = min(minima, key=lambda minimum: goal.cost(minimum.values))
    ceiling = goal.cost(least.values) + _CONTENDING * goal.size(least.sizes)
    kept = without_copies([own for own in minima if not goal.cost(own.values) > ceiling], goal, tol)
    return sorted(kept, key=lambda minimum: goal.cost(minimum.values))


def without_copies(minima: Sequence[Solution], goal: Goal, tol: float) -> list[Solution]:
    """The minima of a goal, with copies under a symmetry counted once.

    A mesh errs alike on copies. So where two costs tie with the least, to their accuracy, both are solved
    further on their own meshes, which is far quicker than to refine both. Copies then agree to `tol`.
    """

    def gap(one: Solution, other: Solution) -> float:
        return abs(goal.cost(one.values) - goal.cost(other.values)) / goal.size(other.sizes)

    def are_copies(one: Solution, other: Solution) -> bool:
        # A value without a weight is known only to the root of the cost's accuracy.
        has_its_values = (np.abs(one.values - other.values) <= np.sqrt(tol) * other.sizes).all()
        return bool(gap(one, other) <= tol / 2 and has_its_values)

    def polished(minimum: Solution) -> Solution:
        if np.max(minimum.error) <= tol / 2:
            return minimum
        outcome = method_for(minimum.iterate.formulation, goal).solve(
            minimum, goal, newton_accuracy(_POLISH * tol)
        )
        is_sound = outcome.ending is Ending.CONVERGED and not outcome.solution.violation
        return outcome.solution if is_sound else minimum

    least = min(minima, key=lambda minimum: goal.cost(minimum.values))
    kept: list[Solution] = []
    for minimum in minima:
        for row, other in enumerate(kept):
            may_tie = max(gap(minimum, other), gap(minimum, least)) <= np.max(minimum.error + other.error)
            if may_tie and not are_copies(minimum, other):
                kept[row] = polished(other)
                minimum = polished(minimum)
        if not any(are_copies(minimum, other) for other in kept):
            kept.append(minimum)
    return kept


def _cheapest(solutions: Sequence[Solution], goal: Goal) -> Solution:
    """The solution of least cost. A tie goes to the smaller first objective."""
    best = min(solutions, key=lambda solution: goal.cost(solution.values))
    ceiling = goal.cost(best.values) + _TIED * goal.size(best.sizes)
    tied = [solution for solution in solutions if goal.cost(solution.values) <= ceiling]
    return min(tied, key=lambda solution: solution.values[0])
