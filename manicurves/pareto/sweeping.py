"""The entry point for fronts, and the way for surfaces.

If there are no free times and the front without limits keeps them, that is the front. `building.py` has the
way for two objectives. For three:

1. `corners.py` minimises each objective, and says where a front that has no end is cut off.
2. `covering.py` covers the surface with rough solutions.
3. `spreading.py` chooses rays on those, and `finishing.py` solves for them to the tolerance.
4. What proves to be dominated or repeated is dropped, and other rays make up the number.
"""

import numpy as np
from scipy.spatial import KDTree

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.pareto import building
from manicurves.pareto.corners import SAME, Corners, NoCorner, find_corners, ideal_point
from manicurves.pareto.covering import Cover
from manicurves.pareto.cube import farthest_first, lags
from manicurves.pareto.finishing import REPEAT, ROUNDS, Finisher
from manicurves.pareto.nodes import PRECISION
from manicurves.pareto.results import FrontResult, Placed, Request, ordered
from manicurves.pareto.spreading import Model
from manicurves.reporting import labelled, note
from manicurves.solver.goals import Goal
from manicurves.solver.minimise import is_feasible, without_constraints
from manicurves.solver.posing import require_memory
from manicurves.solver.result import Result

# Tracing a front is about as much work as the searches for so many weights.
_FEW_WEIGHTS = 5
# With this trade a curve is dominated even where it ties with its rival in an objective.
_SLIGHT_TRADE = 1e-12


def find_front(formulation: Formulation, request: Request) -> FrontResult:
    """Return the front of a problem. If it has no corner, it has no curves, and one failure."""
    count = len(formulation.terms)
    if formulation.is_constrained and (unlimited := _front_without_limits(formulation, request)):
        note("no limit is active")
        return unlimited
    require_memory(formulation)
    if count == 2 and not formulation.is_constrained:
        return building.without_limits(formulation, request)
    try:
        with labelled("at a corner"):
            corners = find_corners(formulation, request.tol, request.seed)
    except NoCorner as error:
        unknown = np.full((2, count), np.nan)
        return ordered(Placed([], [], [], [error.result]), request, unknown[0], unknown)
    only = _only_point(corners, request)
    if request.goals and (count == 3 or only or len(request.goals) <= _FEW_WEIGHTS):
        placed = _by_searches(formulation, request)
    elif only:
        placed = Placed([only], [0], [], [])
    elif count == 2:
        placed = building.between_corners(formulation, request, corners)
    else:
        placed = _spread(formulation, request, corners)
    values = np.reshape([result.values for result in placed.results], (-1, count))
    ideal = ideal_point(formulation, request.tol, request.seed, corners, values)
    return ordered(placed, request, ideal, np.array([end.values for end in corners.seeds]))


def _front_without_limits(formulation: Formulation, request: Request) -> FrontResult | None:
    """Return the front that ignores the limits, if all its curves keep them. Its ends are tried first."""
    highest = formulation.orders.argmax()
    for number in np.argsort(-formulation.orders, kind="stable"):
        goal = Goal(np.eye(len(formulation.terms))[number])
        end = without_constraints(formulation, goal, PRECISION, request.seed)
        may_hold = is_feasible(formulation, goal, end, PRECISION) if end else number != highest
        if not may_hold:
            return None
    with labelled("without the limits"):
        front = find_front(formulation.unconstrained, request)
    holds = all(is_feasible(formulation, goal, own, request.tol) for own in front.results + front.failures)
    return front if holds else None


def _by_searches(formulation: Formulation, request: Request) -> Placed:
    """Each row of weights gets a search of its own, and the curves count as one piece."""
    results = Finisher.of(formulation, request).searched(request.goals, request.seed)
    rows = [row for row, result in enumerate(results) if not result.failure]
    failures = [result for result in results if result.failure]
    return Placed([results[row] for row in rows], [0] * len(rows), rows, failures)


def _spread(formulation: Formulation, request: Request, corners: Corners) -> Placed:
    count = request.n_points
    cover = Cover(formulation, corners, request.seed)
    cover.grow()
    model = Model(cover, count, request.summed)
    finisher = Finisher.of(formulation, request)
    results = _distinct(model, corners.seeds, request.tol)[:count]
    # Where the front is flat, a weighted sum's minimum can be far from its target, and beyond the caps.
    bounds = model.cube.values(model.cube.of(corners.caps) + PRECISION)
    failures: list[Result] = []
    targets = model.spread(_values(results), count - len(results))
    tried = np.vstack([model.cube.of(_values(results)), targets])
    for _ in range(ROUNDS):
        if not len(targets):
            break
        solved = finisher.cheapest(model.tasks(targets))
        failures += [result for result in solved if result.failure]
        sound = [own for own in solved if not own.failure and (own.values <= bounds).all()]
        results = _distinct(model, results + sound, request.tol)
        taken = np.vstack([tried, model.cube.of(_values(results))])
        targets = model.samples[farthest_first(model.samples, taken, count - len(results) - len(failures))]
        tried = np.vstack([tried, targets])
    if len(results) + len(failures) < count:
        note(f"only {len(results)} distinct curves were found on the front")
    return Placed(results, model.pieces(_values(results)).tolist(), [], failures)


def _values(results: list[Result]) -> Array:
    return np.array([result.values for result in results])


def _only_point(corners: Corners, request: Request) -> Result | None:
    """Return the curve that stands for the front, if one is asked for or one has the least of everything."""
    values = _values(corners.seeds)
    is_least = values - values.min(axis=0) <= SAME * request.tol * corners.sizes
    has_all_corners = len(values) == values.shape[1]
    if (request.goals or request.n_points > 1) and not (has_all_corners and is_least.all(axis=1).any()):
        return None
    return corners.seeds[(values / corners.sizes).sum(axis=1).argmin()]


def _distinct(model: Model, results: list[Result], tol: float) -> list[Result]:
    """Return the curves that no other dominates, and that repeat none before them."""
    values = _values(results)
    points = model.cube.of(values)
    tree = KDTree(points)
    usual = np.median(tree.query(points, 2)[0][:, 1]) if len(results) > 2 else 0.0
    error = tol * np.median(np.abs(values) / model.cube.units(values), axis=0).min()
    is_kept = np.ones(len(results), dtype=bool)
    is_kept[tree.query_pairs(max(REPEAT * usual, error), output_type="ndarray")[:, 1]] = False
    is_kept[is_kept] = lags(points[is_kept], points[is_kept], _SLIGHT_TRADE) <= 0
    return [result for result, own in zip(results, is_kept, strict=True) if own]
