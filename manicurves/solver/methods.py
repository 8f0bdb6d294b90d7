"""Which local solver a problem gets, and the refinement that goes with it. Nothing else chooses.

Without constraints the banded discretisation is about ten times quicker than multiple shooting. But its
acceleration is continuous, so it cannot make a switch, and its times cannot move.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from manicurves.discrete.formulation import Formulation
from manicurves.discrete.iterate import Iterate
from manicurves.solver.goals import Goal
from manicurves.solver.interior.barrier import interior_point
from manicurves.solver.interior.primal_dual import ROUGH_GAP
from manicurves.solver.local.descent import descend, follow
from manicurves.solver.local.meshing import with_room_for_constraints
from manicurves.solver.refinement import adaptive
from manicurves.solver.refinement.by_degree import ByDegree
from manicurves.solver.refinement.by_duality import ByDuality
from manicurves.solver.refinement.estimates import Estimator
from manicurves.solver.refinement.feasibility import refine_within_limits
from manicurves.solver.solution import LocalSolver, Outcome, Solution


class Method(NamedTuple):
    """`rough` is the accuracy of minima that only have to be ranked. `on_search_mesh` prepares a guess.

    `follow` is like `solve`, for a start that is the solution of a like goal.
    """

    solve: LocalSolver
    follow: Callable[[Solution, Goal, float], Outcome]
    rough: float
    on_search_mesh: Callable[[Iterate], Iterate]
    estimator: Callable[[Goal, float], Estimator]
    refine: Callable[[Solution, Goal, float, float], Solution]


def _refine_freely(minimum: Solution, goal: Goal, tol: float, ceiling: float) -> Solution:
    return adaptive.refine(minimum, ByDegree(goal, tol), ceiling)


TRUST_REGIONS = Method(descend, follow, 1e-4, lambda guess: guess, ByDegree, _refine_freely)
INTERIOR_POINT = Method(
    interior_point, interior_point, ROUGH_GAP, with_room_for_constraints, ByDuality, refine_within_limits
)


def method_for(formulation: Formulation, goal: Goal) -> Method:
    return INTERIOR_POINT if formulation.is_constrained or goal.has_budgets else TRUST_REGIONS


def refine(minimum: Solution, goal: Goal, tol: float, ceiling: float = np.inf) -> Solution:
    """Return a minimum on a mesh that meets `tol`, or unfinished once its cost is clearly above `ceiling`.

    Raises Stalled if no mesh will do.
    """
    return method_for(minimum.iterate.formulation, goal).refine(minimum, goal, tol, ceiling)


def on_uniform_mesh(refined: Solution, goal: Goal, tol: float, n_segments: int) -> Solution:
    """The refined curve starts the solve on a fixed mesh, and then shows that mesh's error."""
    estimator = method_for(refined.iterate.formulation, goal).estimator(goal, tol)
    fixed = estimator.on_fixed_mesh(refined, n_segments)
    return replace(fixed, error=np.abs(fixed.values - refined.values) / refined.sizes + refined.error)
