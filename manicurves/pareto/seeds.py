"""Seeds: the minima from which a front's branches are followed.

The branches of two energies begin at a minimum of the second or end near a geodesic. Those of a
density, or of a product of several curved factors, may do neither, so there the search is also run under
tension.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from manicurves.discrete.iterate import Iterate
from manicurves.pareto.correction import resolved
from manicurves.pareto.ends import ACCURACY, TRIM, Ends
from manicurves.pareto.spans import ContinuationPoint
from manicurves.reporting import Start, note, note_doubt, note_start
from manicurves.solver.local.descent import descend
from manicurves.solver.refinement.by_degree import for_refinement
from manicurves.solver.search.pool import Scope
from manicurves.solver.search.strategy import find_minima
from manicurves.solver.solution import Ending, Solution, Stalled

FarEnough = Callable[[ContinuationPoint], bool]

# Tensions are multiples of the base tension. At this one a curve is near its geodesic, with mild layers.
_TAUT = 15.0
# A product's factors change branch at tensions of their own, so it is searched at each of these.
# So is a front whose second objective is a density.
_PROBED_TENSIONS = (50.0, 5.0, 1.0)
# A density is searched on a ladder of tensions. The rungs are close while the curve chooses its way
# round. Beyond that it mostly tightens, so they are wider, and only detours are tried.
_CLOSE_RUNGS = 4.0 ** np.arange(5)
_WIDE_RUNGS = 16.0 ** np.arange(3, 13)
# A branch that is on the front between two rungs is taken to be within this margin of the best
# on one of them, and among this many.
_MARGIN = 1.5
_MINIMA_PER_TENSION = 4
# F₁ has a limit if its fall per doubling of the tension decays at least as this power of the tension.
_SLOWEST_DECAY = 0.05

ENDLESS = "the front has no end in reach: an objective may fall without bound; pass weights"


class Seeds(NamedTuple):
    """The seeds in order of rising F₁, and that objective's infimum, which is None if none is in sight."""

    points: list[ContinuationPoint]
    infimum: float | None


def find_seeds(ends: Ends, far_enough: FarEnough | None) -> Seeds:
    """`far_enough` tells whether a point is beyond all that is wanted. None wants the default front."""
    formulation = ends.formulation
    infimum = ends.infimum
    if infimum is None:
        tense, infimum = _climb(ends, far_enough)
    else:
        tense = _near_geodesics(ends)
        curved_factors = sum(not factor.geometry.flat for factor in formulation.geometry.factors())
        may_spin = curved_factors and len(formulation.conditions.velocities) and not formulation.is_two_point
        searched = curved_factors > 1 or not formulation.is_quadratic
        for multiple in _PROBED_TENSIONS if searched else [_TAUT] if may_spin else []:
            tense += searched_at(ends, multiple * ends.base_tension)
    smooth = [ContinuationPoint(minimum, is_smoothest=True) for minimum in ends.smooth_minima]
    return Seeds([*sorted(tense, key=lambda point: point.first), *smooth], infimum)


def searched_at(
    ends: Ends, tension: float, earlier: Sequence[ContinuationPoint] = (), afresh: bool = True
) -> list[ContinuationPoint]:
    """The minima under one tension, cheapest first.

    It is no loss if there are none: other seeds may serve.
    """
    goal = ends.at_tension(tension)
    scope = Scope(ends.seed, _MARGIN, accuracy=ACCURACY)
    try:
        minima = find_minima(ends.formulation, goal, scope, [point.solution for point in earlier], afresh)
    except Stalled as stalled:
        note(f"every start failed at tension {tension:.3g}: {stalled}")
        return []
    converged = filter(
        None, (resolved(for_refinement(minimum), goal) for minimum in minima[:_MINIMA_PER_TENSION])
    )
    return [
        ContinuationPoint(found) for found in sorted(converged, key=lambda found: goal.cost(found.values))
    ]


def _near_geodesics(ends: Ends) -> list[ContinuationPoint]:
    goal = ends.at_tension(_TAUT * ends.base_tension)
    points = []
    for geodesic in map(for_refinement, ends.geodesics):
        start = Iterate.through_nodes(ends.formulation, geodesic.iterate.mesh, geodesic.iterate.nodes)
        outcome = descend(Solution(start, goal.weights), goal, ACCURACY)
        cost = goal.cost(outcome.solution.values)
        note_start(Start("a geodesic, under tension", outcome.ending.value, cost, outcome.reason))
        if outcome.ending is Ending.CONVERGED:
            points.append(ContinuationPoint(outcome.solution))
    return points


def _climb(ends: Ends, far_enough: FarEnough | None) -> tuple[list[ContinuationPoint], float | None]:
    """Search at rising tensions until F₁ is all but spent. Returns the minima, and F₁'s estimated infimum."""
    points: list[ContinuationPoint] = []
    below: list[ContinuationPoint] = []
    infimum = None
    for multiple in [*_CLOSE_RUNGS, *_WIDE_RUNGS]:
        rung = searched_at(ends, multiple * ends.base_tension, below, afresh=multiple in _CLOSE_RUNGS)
        if not rung:
            note_doubt(
                f"no minimum was found at tension {multiple * ends.base_tension:.3g}, or sought beyond it"
            )
            break
        points += rung
        if below:
            infimum = _limit(ends, below[0], rung[0])
        if infimum is not None and (far_enough is None or far_enough(rung[0])):
            break
        below = rung
    return points, infimum


def _limit(ends: Ends, lower: ContinuationPoint, upper: ContinuationPoint) -> float | None:
    """F₁'s limit under infinite tension, if the upper point is within TRIM of it.

    Once −dF₁/d(log τ) decays as a power of τ, what is left of F₁ is that rate over the power.
    """
    tensions = np.array([lower.tension, upper.tension]) + ends.base_tension
    rates = tensions * np.abs([lower.sensitivity, upper.sensitivity])
    if not rates[1]:
        return float(upper.first)
    decay = np.log(rates[0] / rates[1]) / np.log(tensions[1] / tensions[0])
    left = rates[1] / decay
    limit = upper.first - left
    return float(limit) if decay > _SLOWEST_DECAY and left <= TRIM * (ends.top - limit) else None
