"""From a path through noisy samples to the smoothed curve, by continuation in the smoothing.

The path through the samples is the solution for no smoothing. Under heavy smoothing its roughness
dwarfs the misfit, so trust regions would accept any step that smooths it, even one that throws the
curve past the samples' cut locus and leaves it with a spurious turn. The smoothing is therefore raised
in stages, each begun by a Gauss–Newton step, and each small enough for that step to be short.

Smoothing is measured by a *ratio*: the energies' stiffness over the samples', across one mean step.
"""

from collections.abc import Iterator

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.local.descent import Ending, Outcome, descend, settle
from manicurves.solver.local.newton import after_gauss_newton, gauss_newton_step
from manicurves.solver.solution import Solution

# Below this ratio the curve all but interpolates.
_INTERPOLATING_RATIO = 1e-2
# At this ratio over the whole duration, the curve is a geodesic as far as its conditions allow.
_GEODESIC_RATIO = 1e7
# A stage raises the ratio by at most this factor. Nearly geodesic curves form a narrow, bent valley,
# and a solve that started farther from its floor would crawl along it.
_LARGEST_FACTOR = 1e4
# A stage is made smaller, down to this factor, while its step would move a node farther than this reach.
# An outlier makes a long step at any factor.
_SMALLEST_FACTOR = 10.0
_LONGEST_REACH = 0.3
# After a step shorter than this, the curve is as good as on the valley's floor.
_NEGLIGIBLE_REACH = 0.02
# A stage only has to start the next.
_STAGE_ACCURACY = 1e-2


def descend_from_samples(start: Solution, goal: Goal, accuracy: float, ceiling: float = np.inf) -> Outcome:
    """Like `descend`, from a start that passes through the samples.

    More smoothing only adds to the cost, so the descent is abandoned once a stage costs more than `ceiling`.
    """
    formulation = start.iterate.formulation
    if (
        formulation.geometry.flat
        or not goal.weights[formulation.has_samples].any()
        or not start.iterate.grid.size
    ):
        return descend(start, goal, accuracy)
    if goal.is_linear:
        ceiling = np.inf if formulation.is_density.any() else ceiling
        for outcome in _stages(start, goal.weights, _ratio(formulation, goal.weights), ceiling):
            start = outcome.solution
            if outcome.ending is not Ending.CONVERGED and start.multipliers @ start.values > ceiling:
                return Outcome(Ending.ABANDONED, start)
        return settle(Solution(start.iterate, goal.weights, start.steps), goal, accuracy)
    # The smoothing is one of this goal's unknowns, so raise it for as long as the cost falls.
    heaviest = _GEODESIC_RATIO * float(len(formulation.events)) ** (2 * formulation.orders.max())
    for outcome in _stages(start, goal.weights, heaviest):
        stage = outcome.solution
        if goal.cost(stage.values) > goal.cost(start.values):
            break
        start = Solution(stage.iterate, goal.normalised(stage.multipliers), stage.steps)
    return descend(start, goal, accuracy)


def _ratio(formulation: Formulation, weights: Array) -> float:
    stiffnesses = weights * formulation.stiffnesses(formulation.mean_step)
    return float(stiffnesses[~formulation.has_samples].sum() / stiffnesses[formulation.has_samples].sum())


def _stages(
    current: Solution, weights: Array, last_ratio: float, ceiling: float = np.inf
) -> Iterator[Outcome]:
    """Rough solutions for ever heavier smoothing. A short step counts as converged, without a descent."""
    formulation = current.iterate.formulation
    own_ratio = _ratio(formulation, weights)
    reached = _INTERPOLATING_RATIO
    factor = _LARGEST_FACTOR
    while reached < last_ratio:
        ratio = min(last_ratio, reached * factor)
        stage = Sum(np.where(formulation.has_samples, weights, weights * ratio / own_ratio))
        step = gauss_newton_step(current.iterate, stage.weights)
        reach = np.inf if step is None else current.iterate.reach(step)
        if reach > _LONGEST_REACH and min(factor, last_ratio / reached) > _SMALLEST_FACTOR:
            factor = max(np.sqrt(ratio / reached), _SMALLEST_FACTOR)
            continue
        current = Solution(current.iterate, stage.weights, current.steps)
        if step is not None:
            current = after_gauss_newton(current, step / max(1.0, reach / _LONGEST_REACH))
        outcome = Outcome(Ending.CONVERGED, current)
        if reach > _NEGLIGIBLE_REACH and (ratio < last_ratio or reach > _LONGEST_REACH):
            outcome = descend(current, stage, _STAGE_ACCURACY, lambda point: point.least_cost > ceiling)
        yield outcome
        current = outcome.solution
        reached = ratio
        if reach < _LONGEST_REACH / 2:
            factor = min(factor**2, _LARGEST_FACTOR)
