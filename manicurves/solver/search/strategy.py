"""Which search a problem gets. Each is a heuristic: what it returns are local minima.

| Problem | Starts |
|---|---|
| on a product | `products.py`, which runs one of the next two on each factor |
| two points with both velocities | `two_points.py` |
| waypoints or samples | `legs.py` |
| with a density, whichever of these | then also `detours.py` |
"""

from collections.abc import Sequence

import numpy as np

from manicurves.discrete.derivatives import Derivatives
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.hessian import NULL
from manicurves.solver.goals import Goal
from manicurves.solver.search.detours import search_detours
from manicurves.solver.search.legs import search_legs
from manicurves.solver.search.pool import Pool, Scope
from manicurves.solver.search.products import search_products, separable_part
from manicurves.solver.search.two_points import is_two_point, search_two_points
from manicurves.solver.solution import Solution

# A minimum whose cost is within this fraction of the least, on the search's mesh, may be the best on a finer.
_CONTENDING = 0.02
# Values this close, relatively, belong to copies of one curve under a symmetry.
_COPIES = 1e-11
# Costs this close are a tie, which round-off must not decide.
_TIED = 1e-10
# The search between two points works at degree 4, which is rarely enough, so refinement starts from this.
_REFINED_DEGREE = 6


def find_minima(
    formulation: Formulation, goal: Goal, scope: Scope, earlier: Sequence[Solution] = (), afresh: bool = True
) -> list[Solution]:
    """The minima within the scope's margin, cheapest first.

    `earlier` minima, of a like goal, are starts too. Unless `afresh`, they and their detours are the only
    ones.
    """
    pool = Pool(formulation, goal, scope)
    for solution in earlier:
        pool.attempt("an earlier minimum", solution.iterate, solution.multipliers)
    if afresh or not pool.minima:
        separable = separable_part(pool)
        if separable:
            search_products(pool, separable, find_minima)
        elif is_two_point(formulation):
            search_two_points(pool)
        else:
            search_legs(pool)
    if goal.weights[formulation.is_density].any():
        search_detours(pool)
    return pool.ranked()


def contenders(minima: Sequence[Solution], goal: Goal) -> list[Solution]:
    """The minima that could be the best once they are refined. Copies under a symmetry count once."""
    kept: list[Solution] = []
    least = min(goal.cost(minimum.values) for minimum in minima)
    for minimum in minima:
        is_close = goal.cost(minimum.values) <= least + _CONTENDING * goal.weights @ minimum.sizes
        is_copy = any(
            (np.abs(minimum.values - other.values) <= _COPIES * other.sizes).all() for other in kept
        )
        if is_close and not is_copy:
            kept.append(minimum)
    return kept


def cheapest(solutions: Sequence[Solution], goal: Goal) -> Solution:
    """The solution of least cost. A tie goes to the smaller first objective."""
    best = min(solutions, key=lambda solution: goal.cost(solution.values))
    ceiling = goal.cost(best.values) + _TIED * float(goal.weights @ best.sizes)
    tied = [solution for solution in solutions if goal.cost(solution.values) <= ceiling]
    return min(tied, key=lambda solution: solution.values[0])


def for_refinement(minimum: Solution) -> Solution:
    """A search's minimum, on the degree that its refinement should start from."""
    iterate = minimum.iterate
    if not is_two_point(iterate.formulation) or iterate.mesh.degree >= _REFINED_DEGREE:
        return minimum
    return minimum.restarted(iterate.on(iterate.mesh.of_degree(_REFINED_DEGREE)))


def is_in_a_family(solution: Solution) -> bool:
    """Whether a continuous symmetry moves the curve at no cost."""
    hessian = Derivatives(solution.iterate).hessian(solution.multipliers)
    return hessian is not None and hessian.index(-NULL) > hessian.index()
