"""Fronts of two objectives.

1. `ends.py` and `seeds.py` find the ends, which set the scales, and minima between them. Under limits
   `corners.py` does.
2. `tracing.py` follows the branch through each seed.
3. `envelope.py` drops what is dominated, and `placing.py` chooses places on the rest.
4. `finishing.py` solves for the curves at those places, to the tolerance.
"""

from dataclasses import replace

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.pareto.continuation import Continuation
from manicurves.pareto.corners import Corners
from manicurves.pareto.ends import find_ends
from manicurves.pareto.finishing import Finisher
from manicurves.pareto.marching import Marching
from manicurves.pareto.placing import Placer
from manicurves.pareto.results import FrontResult, Placed, Request, ordered
from manicurves.pareto.seeds import FarEnough
from manicurves.pareto.spans import ContinuationPoint
from manicurves.solver.goals import Goal
from manicurves.solver.result import Result


def without_limits(formulation: Formulation, request: Request) -> FrontResult:
    """The tracing sees the objective with the higher derivative second, so they may be swapped."""
    is_swapped = formulation.orders[0] > formulation.orders[1]
    order = slice(None, None, -1 if is_swapped else 1)
    own = request
    if is_swapped:
        formulation = formulation.with_terms(formulation.terms[order])
        weights = None if request.weights is None else request.weights[:, order]
        own = replace(request, weights=weights, utopia=request.utopia[order])
    ends = find_ends(formulation, request.tol, request.seed)
    smoothest = ends.smoothest.values
    if ends.is_one_point(request.tol):
        rows = [*range(1 if request.weights is None else len(request.weights))]
        only = Result.of([ends.smoothest], ends.smoothest_goal)
        placed = Placed([only] * len(rows), [0] * len(rows), rows, [])
        far_end = smoothest
    else:
        stepper = Continuation(ends, _far_enough(own))
        placer = Placer(stepper, Finisher.of(formulation, request), request.summed)
        placed = placer.numbered(placer.best(own.goals)) if own.goals else placer.spread(request.n_points)
        placed = placed._replace(shortfall=stepper.shortfall)
        far_end = np.array([stepper.infimum, ends.second_at_infimum])
    if is_swapped:
        placed = placed._replace(
            results=[result.reversed() for result in placed.results],
            failures=[result.reversed() for result in placed.failures],
        )
    ideal = np.array([far_end[0], smoothest[1]])
    return ordered(placed, request, ideal[order], np.array([smoothest, far_end])[:, order])


def _far_enough(request: Request) -> FarEnough | None:
    """Return the test for a point beyond all the weights, short of the limit where F₂ has none."""
    pairs = request.weights
    if pairs is None:
        return None
    tautest = pairs[np.argmax(pairs[:, 0] * (pairs[:, 1] > 0))]

    def far_enough(point: ContinuationPoint) -> bool:
        if request.summed:
            return bool(point.tension * tautest[1] >= tautest[0])
        excesses = tautest * (point.values - request.utopia)
        return bool(excesses[1] >= excesses[0])

    return far_enough


def between_corners(formulation: Formulation, request: Request, corners: Corners) -> Placed:
    """A goal whose minimum is not between the corners gets a search, since the front may go on there."""
    finisher = Finisher.of(formulation, request)
    placer = Placer(Marching(formulation, corners, request.tol, request.seed), finisher, request.summed)
    if not request.goals:
        return placer.spread(request.n_points)
    between = [goal for goal in request.goals if _is_between(goal, corners.seeds)]
    beyond = [goal for goal in request.goals if not _is_between(goal, corners.seeds)]
    solved = [*placer.best(between), *finisher.searched(beyond, request.seed)]
    by_goal = dict(zip([*between, *beyond], solved, strict=True))
    return placer.numbered([by_goal[goal] for goal in request.goals])


def _is_between(goal: Goal, ends: list[Result]) -> bool:
    """Whether a goal asks for less F₂ at the end with the least F₁, and for less F₁ at the other."""

    def pulls(end: Result) -> Array:
        if goal.is_linear:
            return goal.weights * end.stated[::-1]
        return goal.rows @ end.values - goal.sides

    return all(pulls(end)[number] < pulls(end)[1 - number] for number, end in enumerate(ends))
