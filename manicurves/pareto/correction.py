"""Steps along a smooth branch: a tangent predictor, and a Chebyshev corrector.

The corrector solves for the point where a ray normal to the front meets the branch. The tension is one
of its unknowns, so it passes the folds at which the tension turns back and the front stops being convex.
"""

import numpy as np

from manicurves.discrete.mesh import Mesh
from manicurves.pareto.ends import ACCURACY, Ends
from manicurves.pareto.spans import ContinuationPoint
from manicurves.reporting import Start, note, note_start
from manicurves.solver.goals import Goal
from manicurves.solver.local.descent import descend, settle
from manicurves.solver.local.meshing import RESULT_DEGREE, fitted_mesh, remeshed
from manicurves.solver.local.newton import newton
from manicurves.solver.methods import refine
from manicurves.solver.solution import Ending, Solution, Stalled

# The corrector's last step gains about this factor on its error estimate, so it may stop that much sooner.
_CORRECTOR_ACCURACY = 10 * ACCURACY
# A full stride doubles or halves τ + base, unless the curve would move by more than this. Its move is the
# larger of its nodes' reach and the share of F₁'s range. Hermite interpolation is then good to 1e-4.
_LONGEST_MOVE = 0.4
# The corrector is taken to have stayed on the branch if F₁ fell as predicted within this factor,
# and the tension is off by at most this share of τ + base.
_FALL_MISMATCH = 2.5
_TENSION_MISMATCH = 0.45
# A density makes layers of its own that no rule foresees, so its continuation points are refined to this.
_DENSITY_TOLERANCE = 1e-4
# With fewer elements than this a step's time is mostly overhead, so a coarser mesh would save nothing.
_FINE_MESH = 40
# A descent from the end of a branch aims this share of F₁'s range beyond it, under at least this
# share of the base tension.
_BEYOND = 0.02
_RESTART_TENSION = 0.1


def advance(ends: Ends, point: ContinuationPoint, direction: int, stride: float) -> ContinuationPoint | None:
    """The next point, whether it is a minimum or not.

    None if the corrector failed or may have changed branch.
    """
    change = _tension_change(ends, point, direction, stride)
    start, goal = _predicted(ends, point, change)
    if direction < 0 and stride == 1 and not ends.formulation.is_quadratic:
        start = _thinned(start)
    found = newton(start, goal, _CORRECTOR_ACCURACY)
    if found and found.is_minimum and not ends.formulation.is_quadratic:
        found = resolved(found, goal)
    if found is None:
        return None
    reached = ContinuationPoint(found, is_smoothest=goal is ends.smoothest_goal)
    tension = point.tension + change
    fall_ratio = (point.first - reached.first) / (point.sensitivity * change)
    mismatch = abs(reached.tension - tension) / (min(reached.tension, tension) + ends.base_tension)
    return (
        reached
        if 1 / _FALL_MISMATCH < fall_ratio < _FALL_MISMATCH and mismatch <= _TENSION_MISMATCH
        else None
    )


def _tension_change(ends: Ends, point: ContinuationPoint, direction: int, stride: float) -> float:
    shifted = point.tension + ends.base_tension
    rises = direction * point.sensitivity > 0
    change = stride * shifted if rises else -stride * shifted / (1 + stride)
    whole_fall = max(ends.range, abs(ends.top - point.first))
    move_per_tension = max(point.solution.iterate.reach(point.tangent), abs(point.sensitivity) / whole_fall)
    longest = _LONGEST_MOVE * stride / np.float64(move_per_tension)
    change = float(np.clip(change, -longest, longest))
    return -point.tension if point.tension + change <= 0 else change


def _predicted(ends: Ends, point: ContinuationPoint, change: float) -> tuple[Solution, Goal]:
    """The curve after a change of tension, to first order, and the goal that corrects it."""
    goal: Goal = ends.smoothest_goal
    multipliers = goal.weights
    if point.tension + change > 0:
        fall = point.sensitivity * change
        values = np.array([point.first - fall, point.second + (point.tension + change / 2) * fall])
        goal, multipliers = ends.across(values, point.tension + change, point.solution.sizes)
    start = Solution(point.solution.iterate.moved(change * point.tangent), multipliers)
    if np.isfinite(start.iterate.separation):
        start = remeshed(start, fitted_mesh(start.iterate, multipliers))
    return start, goal


def _thinned(start: Solution) -> Solution:
    """Drop every other break of a fine mesh.

    A density's layers widen as the tension falls, and refinement puts back the breaks that are still needed.
    """
    mesh = start.iterate.mesh
    events = start.iterate.formulation.events
    if mesh.n_elements < _FINE_MESH + len(events) or not np.isfinite(start.iterate.separation):
        return start
    thinner = remeshed(start, Mesh(np.union1d(mesh.breaks[::2], events), mesh.degree))
    return remeshed(thinner, fitted_mesh(thinner.iterate, thinner.multipliers))


def resolved(found: Solution, goal: Goal) -> Solution | None:
    """A minimum on a mesh that is good enough for a continuation point. None if it is lost on the way."""
    try:
        if not found.iterate.formulation.is_quadratic:
            breaks = refine(found, goal, _DENSITY_TOLERANCE).iterate.mesh.breaks
            mesh = Mesh(breaks, max(RESULT_DEGREE, found.iterate.mesh.degree))
            if mesh.key != found.iterate.mesh.key:
                found = remeshed(found, mesh)
        return (
            found if np.max(found.error) <= _CORRECTOR_ACCURACY else settle(found, goal, ACCURACY).minimum()
        )
    except Stalled as stalled:
        note(f"a minimum was lost in refinement: {stalled}")
        return None


def beyond_the_end(ends: Ends, last: ContinuationPoint, direction: int) -> list[ContinuationPoint]:
    """Where a branch stops being a minimum, a descent from just beyond may fall onto another."""
    room = ends.range if direction < 0 or ends.infimum is None else last.first - ends.infimum
    fall = _BEYOND * direction * room
    tension = max(last.tension, _RESTART_TENSION * ends.base_tension)
    values = np.array([last.first - fall, last.second + tension * fall])
    goal, multipliers = ends.across(values, tension, last.solution.sizes)
    outcome = descend(Solution(last.solution.iterate, multipliers), goal, ACCURACY)
    note_start(
        Start("the end of a branch", outcome.ending.value, goal.cost(outcome.solution.values), outcome.reason)
    )
    found = resolved(outcome.solution, goal) if outcome.ending is Ending.CONVERGED else None
    return [ContinuationPoint(found)] if found and found.multipliers[1] > 0 else []
