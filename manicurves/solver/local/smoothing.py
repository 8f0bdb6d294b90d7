"""From a path through noisy samples to the smoothed curve, by continuation in the smoothing.

The path through the samples is the solution for no smoothing. Under heavy smoothing its roughness
dwarfs the misfit, so trust regions would accept any step that smooths it, even one that throws the
curve past the samples' cut locus and leaves it with a spurious turn. The smoothing is therefore raised
in stages, each begun by a Gauss–Newton step, which is exact in flat space, and no step may be long.

No start passes through an observation's samples. The curves that fit those form a bent valley, which is the
narrower the less smoothing there is. So a slight smoothing is reached from above.

Smoothing is measured by a *ratio*: the energies' stiffness over the samples', across one mean step.
"""

from collections.abc import Iterator

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.observed import observed_terms
from manicurves.solver.goals import Goal
from manicurves.solver.local.descent import descend, settle
from manicurves.solver.local.newton import after_gauss_newton, gauss_newton_step
from manicurves.solver.local.quasi_newton import quasi_newton
from manicurves.solver.local.trust_regions import LARGEST_ANGLE
from manicurves.solver.solution import Ending, Outcome, Solution

# The first stage's ratio, at which the curve averages over a few samples.
_FIRST_RATIO = 100.0
# At this ratio over the whole duration, the curve is a geodesic as far as its conditions allow.
_GEODESIC_RATIO = 1e7
# Each stage raises the ratio by this factor. Nearly geodesic curves form a narrow, bent valley,
# and a solve that started farther from its floor would crawl along it.
_FACTOR = 1e4
# After a step with less reach than this, the curve is as good as on the valley's floor.
_NEGLIGIBLE_REACH = 0.02
# A stage only has to start the next.
_STAGE_ACCURACY = 1e-2


def descend_from_rest(start: Solution, goal: Goal, accuracy: float) -> Outcome:
    """Like `descend`, from a smooth start that ignores the samples.

    The stages begin where the curve is already stiff over its whole duration, so it cannot wind after them.
    """
    formulation = start.iterate.formulation
    if goal.is_linear and formulation.of_samples(goal.weights).any():
        stiff = float(len(formulation.events)) ** (2 * formulation.orders.max())
        own_ratio = _ratio(start.iterate, goal.weights)
        for outcome in (
            _stages(start, goal.weights, own_ratio, first_ratio=stiff) if own_ratio > stiff else ()
        ):
            start = Solution(outcome.solution.iterate, goal.weights, outcome.solution.steps)
    return descend(start, goal, accuracy)


def descend_from_samples(start: Solution, goal: Goal, accuracy: float, ceiling: float = np.inf) -> Outcome:
    """Like `descend`, from a start that passes through the samples.

    More smoothing only adds to the cost, so the descent is abandoned once a stage costs more than `ceiling`.
    """
    formulation = start.iterate.formulation
    has_samples = formulation.of_samples(goal.weights).any()
    # A curve that stays this near the path through the samples has made no turn of its own.
    direct = quasi_newton(start, goal, accuracy, LARGEST_ANGLE if has_samples else np.inf)
    if direct and direct.is_minimum:
        return Outcome(Ending.CONVERGED, direct)
    if not direct and goal.is_linear and goal.weights[list(observed_terms(formulation.terms))].any():
        start = _from_above(start, goal.weights)
    if direct or formulation.geometry.flat or not has_samples or not start.iterate.grid.size:
        return descend(direct or start, goal, accuracy)
    if goal.is_linear:
        ceiling -= formulation.floors.min()  # That argument fails if an objective can be negative.
        for outcome in _stages(start, goal.weights, _ratio(start.iterate, goal.weights), ceiling):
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


def resmoothed(near: Solution, goal: Goal, accuracy: float) -> Solution | None:
    """The curve under another smoothing, roughly, or None unless that hardly moves it.

    No other minimum can then have overtaken it, so it needs no new search.
    """
    start = Solution(near.iterate, goal.weights, near.steps)
    if found := quasi_newton(start, goal, accuracy, _NEGLIGIBLE_REACH):
        return found
    step = gauss_newton_step(start.iterate, goal.weights)
    is_short = step is not None and start.iterate.angle(step) <= _NEGLIGIBLE_REACH
    return after_gauss_newton(start, step) if step is not None and is_short else None


def _from_above(current: Solution, weights: Array) -> Solution:
    """Lower the smoothing in stages, if it is so slight that the curve all but fits its observations."""
    own_ratio = _ratio(current.iterate, weights)
    ratio = 1 / _FACTOR
    while ratio > own_ratio > 0:
        stage = _stage(current.iterate, weights, ratio / own_ratio)
        current = descend(
            Solution(current.iterate, stage.weights, current.steps), stage, _STAGE_ACCURACY
        ).solution
        ratio /= np.sqrt(_FACTOR)
    return Solution(current.iterate, weights, current.steps)


def _stage(iterate: Iterate, weights: Array, factor: float) -> Goal:
    return Goal(np.where(iterate.formulation.of_samples(), weights, factor * weights))


def _ratio(iterate: Iterate, weights: Array) -> float:
    formulation = iterate.formulation
    stiffnesses = weights * formulation.measured_stiffnesses(formulation.mean_step)
    return float(stiffnesses[formulation.of_samples() == 0].sum() / formulation.of_samples(stiffnesses).sum())


def _stages(
    current: Solution,
    weights: Array,
    last_ratio: float,
    ceiling: float = np.inf,
    first_ratio: float = _FIRST_RATIO,
) -> Iterator[Outcome]:
    """Rough solutions for ever heavier smoothing. A short step counts as converged, without a descent."""
    own_ratio = _ratio(current.iterate, weights)
    if not own_ratio > 0:  # Nothing with a weight smooths.
        return
    count = max(0, int(np.ceil(np.log(last_ratio / first_ratio) / np.log(_FACTOR))))
    for ratio in [*first_ratio * _FACTOR ** np.arange(count), last_ratio]:
        stage = _stage(current.iterate, weights, ratio / own_ratio)
        current = Solution(current.iterate, stage.weights, current.steps)
        if near := quasi_newton(current, stage, _STAGE_ACCURACY):
            current = near
            yield Outcome(Ending.CONVERGED, near)
            continue
        step = gauss_newton_step(current.iterate, stage.weights)
        angle = np.inf if step is None else current.iterate.angle(step)
        if step is not None and angle <= LARGEST_ANGLE:
            current = after_gauss_newton(current, step)
        outcome = Outcome(Ending.CONVERGED, current)
        if angle > (_NEGLIGIBLE_REACH if ratio < last_ratio else LARGEST_ANGLE):
            outcome = descend(current, stage, _STAGE_ACCURACY, lambda forecast: forecast.least_cost > ceiling)
        yield outcome
        current = outcome.solution
