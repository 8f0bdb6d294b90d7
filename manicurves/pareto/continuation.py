"""Steps along a branch: a tangent predictor, and a Chebyshev corrector that passes folds in the price.

Direction 1 is towards less gain.
"""

import numpy as np

from manicurves.discrete.mesh import Mesh
from manicurves.pareto.branch import Anchor
from manicurves.pareto.extremes import ACCURACY, Extremes
from manicurves.solver.descent import descend, fitted_mesh, remeshed, settle
from manicurves.solver.goals import Goal
from manicurves.solver.newton import newton
from manicurves.solver.refinement import refine
from manicurves.solver.solution import Solution, Stalled


def advance(extremes: Extremes, anchor: Anchor, direction: int, stride: float) -> Anchor | None:
    """The next anchor, a minimum or not. None if the corrector failed, or may have changed branch."""
    change = _price_change(extremes, anchor, direction, stride)
    start, goal = _predicted(extremes, anchor, change)
    found = newton(start, goal, 10 * ACCURACY)
    if found is None:
        return None
    if found.minimum and extremes.infimum is None:
        found = _resolved(found, goal)
    reached = Anchor(found, extremes.roles, end=goal is extremes.smoothest)
    price = anchor.price + change
    as_predicted = 0.4 < (anchor.gain - reached.gain) / (anchor.sensitivity * change) < 2.5
    as_priced = abs(reached.price - price) <= 0.45 * (min(reached.price, price) + extremes.base_price)
    return reached if as_predicted and as_priced else None


def _price_change(extremes: Extremes, anchor: Anchor, direction: int, stride: float) -> float:
    """A full stride doubles or halves the price, unless that would move the curve or its gain too far."""
    shifted = anchor.price + extremes.base_price
    change = stride * shifted if direction * anchor.sensitivity > 0 else -stride * shifted / (1 + stride)
    gain = max(extremes.range, extremes.top - anchor.gain)
    longest = (
        0.4 * stride / max(anchor.solution.iterate.reach(anchor.tangent), abs(anchor.sensitivity) / gain)
    )
    change = float(np.clip(change, -longest, longest))
    return -anchor.price if anchor.price + 1.2 * change <= 0 else change


def _predicted(extremes: Extremes, anchor: Anchor, change: float) -> tuple[Solution, Goal]:
    goal: Goal = extremes.smoothest
    multipliers, fall = goal.weights, anchor.sensitivity * change
    if anchor.price + change > 0:
        values = extremes.roles.pair(anchor.gain - fall, anchor.cost + (anchor.price + change / 2) * fall)
        goal, multipliers = extremes.through(values, anchor.price + change, anchor.solution.sizes)
    start = Solution(anchor.solution.iterate.moved(change * anchor.tangent), multipliers)
    if np.isfinite(start.iterate.separation):
        start = remeshed(start, fitted_mesh(start.iterate, multipliers))
    return start, goal


def _resolved(found: Solution, goal: Goal) -> Solution:
    """A user's density makes layers of its own, which no rule of ours can foresee."""
    mesh = Mesh(refine(found, goal, 100 * ACCURACY).iterate.mesh.breaks, max(6, found.iterate.mesh.degree))
    return found if mesh.key == found.iterate.mesh.key else settle(remeshed(found, mesh), goal, ACCURACY)


def fall_off(extremes: Extremes, last: Anchor, direction: int) -> list[Anchor]:
    """Where a branch stops being a minimum, a descent from just beyond it may find another."""
    left = extremes.range if direction < 0 or extremes.infimum is None else last.gain - extremes.infimum
    fall, price = 0.02 * direction * left, max(last.price, 0.1 * extremes.base_price)
    values = extremes.roles.pair(last.gain - fall, last.cost + price * fall)
    goal, multipliers = extremes.through(values, price, last.solution.sizes)
    try:
        return [Anchor(descend(Solution(last.solution.iterate, multipliers), goal, ACCURACY), extremes.roles)]
    except Stalled:
        return []
