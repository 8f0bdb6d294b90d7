"""`pareto_front`: from traced branches to refined curves."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array
from manicurves.curve import CurveData
from manicurves.discrete.mesh import Mesh
from manicurves.errors import InputError
from manicurves.parallel import read_jobs
from manicurves.pareto import envelope
from manicurves.pareto.branch import Anchor, Branch
from manicurves.pareto.extremes import Extremes
from manicurves.pareto.finishing import Task, finish, finish_all
from manicurves.pareto.front import Front
from manicurves.pareto.storage import FrontData
from manicurves.pareto.tracing import Tracing
from manicurves.problem import Problem, require_problem
from manicurves.solver.goals import Goal, Minimax, Sum
from manicurves.solver.posing import posed, require_attained
from manicurves.solver.scalarizations import Chebyshev, WeightedSum
from manicurves.solver.solve import solving

MAX_POINTS = 10_000


def pareto_front(
    problem: Problem,
    n_points: int = 50,
    *,
    scalarization: type[Chebyshev] | type[WeightedSum] = Chebyshev,
    weights: Any = None,
    utopia: Any = (0, 0),
    tol: float = 1e-6,
    seed: int = 0,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> Front:
    """`n_points` nondominated curves, evenly spread, or the best curve of each of the `weights`.

    With `scalarization=WeightedSum` the front holds only what a weighted sum can find.
    """
    return searched_front(
        problem, n_points, scalarization, weights, utopia, tol, seed, n_jobs, progress, effort=1
    )


def searched_front(
    problem: Problem,
    n_points: int,
    scalarization: Any,
    weights: Any,
    utopia: Any,
    tol: float,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
    effort: int,
) -> Front:
    """`effort` multiplies the number of starts."""
    formulation = require_problem(problem)
    if len(formulation.terms) != 2:
        raise InputError(f"problem must have two objectives for a front, but has {len(formulation.terms)}")
    if scalarization is not Chebyshev and scalarization is not WeightedSum:
        raise InputError(f"scalarization must be the class Chebyshev or WeightedSum, got {scalarization!r}")
    n_points = inputs.integer("n_points", n_points, 1, MAX_POINTS)
    tol, seed, n_jobs = inputs.tolerance(tol), inputs.integer("seed", seed, 0), read_jobs(n_jobs)
    utopia = inputs.shaped("utopia", inputs.vector("utopia", utopia), (2,))
    weights = None if weights is None else _read_weights(problem, weights)
    with solving(problem):
        run = partial(finish_all, problem, tol, n_jobs=n_jobs, progress=progress)
        builder = _Builder(
            problem, Extremes(formulation, tol, seed, effort), scalarization is WeightedSum, utopia, tol, run
        )
        return builder.spread(n_points) if weights is None else builder.at(weights)


def _read_weights(problem: Problem, weights: Any) -> Array:
    if inputs.length(weights) is not None and not 1 <= len(weights) <= MAX_POINTS:
        raise InputError(f"weights has {len(weights):,} entries; the limits are 1 and {MAX_POINTS:,}")
    weights = inputs.vector("weights", weights)
    inputs.refuse_rows("weights", (weights < 0) | (weights > 1), "is a weight outside [0, 1]")
    for row in np.flatnonzero((weights == 0) | (weights == 1)):
        try:
            require_attained(problem._formulation, np.array([weights[row], 1 - weights[row]]))
        except InputError as error:
            raise InputError(f"weights[{row}] = {weights[row]:g}: {error}") from None
    return weights


class _Builder:
    _tracing: Tracing

    def __init__(
        self,
        problem: Problem,
        extremes: Extremes,
        summed: bool,
        utopia: Array,
        tol: float,
        run: Callable[[list[Task]], list[CurveData]],
    ) -> None:
        self._problem, self._extremes, self._roles = problem, extremes, extremes.roles
        self._summed, self._utopia, self._tol, self._run = summed, utopia, tol, run
        self._best = extremes.best.data(self._roles.pair(0, 1))

    def _pieces(self, least_gain: float) -> list[envelope.Piece]:
        pieces = envelope.nondominated(self._tracing.branches, least_gain)
        return envelope.supported(pieces) if self._summed else pieces

    def _task(self, branch: Branch, place: float, goal: Goal | None = None) -> Task:
        """Without a goal, for the curve that is at this place."""
        extremes, roles = self._extremes, self._roles
        span, mesh, points, (gain, cost, price) = branch.guess(place)
        price, stated = max(price, 1e-6 * extremes.base_price), None
        if isinstance(goal, Sum):
            goal, stated = Sum(posed(extremes.formulation, goal.weights)), goal.weights
        elif place == 0 and branch.anchors[0].end:
            goal, stated = extremes.smoothest, roles.pair(0, 1)
        elif self._summed:
            goal = extremes.at_price(price)
        elif goal is None:
            goal = extremes.through(
                roles.pair(gain, cost), price, branch.anchors[int(np.ceil(place))].solution.sizes
            )[0]
        multipliers = goal.normalised(roles.pair(price, 1)) if isinstance(goal, Minimax) else goal.weights
        return Task(
            mesh, points, goal, multipliers, stated, (self._tracing.branches.index(branch), span // 2), place
        )

    def spread(self, count: int) -> Front:
        extremes = self._extremes
        if extremes.is_point:
            return self._front([self._best], [0])
        self._tracing = tracing = Tracing(extremes)
        # A little further, since interpolation may leave the last point short of the trimmed gain.
        chosen = envelope.spread(
            self._pieces(tracing.trimmed - 1e-5 * (extremes.top - tracing.trimmed)), count
        )
        numbers = [number for number, piece in enumerate(chosen) for _ in piece]
        branches = [(self._tracing.branches[owner], gain) for piece in chosen for owner, gain in piece]
        curves = self._run([self._task(branch, branch.place_of(gain)) for branch, gain in branches])
        for edge in np.flatnonzero(np.diff(numbers)):
            if len(chosen[numbers[edge]]) > 1 and (len(chosen[numbers[edge + 1]]) > 1 or not self._summed):
                curves[edge : edge + 2] = (self._jump if self._summed else self._gap)(
                    curves[edge], curves[edge + 1]
                )
        kept = _undominated(np.array([curve.values for curve in curves]))
        return self._front([curves[row] for row in kept], [numbers[row] for row in kept])

    def _again(self, curve: CurveData, goal: Goal, multipliers: Array) -> CurveData:
        task = Task(Mesh(curve.breaks, curve.degree), curve.points, goal, multipliers)
        return finish(self._problem, self._tol, [task])[0]

    def _gap(self, edge: CurveData, beyond: CurveData) -> list[CurveData]:
        """Move a piece's last curve to just below the cost of the one that starts the next piece."""
        roles = self._roles
        level = beyond.values[roles.cost] - min(1e-5, 2 * self._tol) * abs(beyond.values[roles.cost])
        for _ in range(3):
            excess, price = (
                edge.values[roles.cost] - level,
                edge.multipliers[roles.gain] / edge.multipliers[roles.cost],
            )
            if not 0.1 * min(1e-5, self._tol) * abs(level) < abs(excess) < 0.05 * abs(level) or not price:
                break
            values = roles.pair(edge.values[roles.gain] + excess / price, level)
            edge = self._again(edge, *self._extremes.through(values, price, np.abs(edge.values), tilt=1e-2))
        return [edge, beyond]

    def _jump(self, edge: CurveData, beyond: CurveData) -> list[CurveData]:
        """Move both to their common tangent, where the weighted sum jumps. This is Newton's method."""
        for _ in range(2):
            change = beyond.values - edge.values
            goal = self._extremes.at_price(-change[self._roles.cost] / change[self._roles.gain])
            edge, beyond = (self._again(curve, goal, goal.weights) for curve in (edge, beyond))
        return [edge, beyond]

    def at(self, weights: Array) -> Front:
        extremes, roles = self._extremes, self._roles
        if extremes.is_point:
            return self._front([self._best] * len(weights), [0] * len(weights), weights)
        pairs = np.column_stack([weights, 1 - weights])
        goals = [
            Sum(pair) if self._summed or not pair.all() else Minimax(pair, self._utopia) for pair in pairs
        ]
        furthest = pairs[np.argmax(pairs[:, roles.gain] * (pairs[:, roles.cost] > 0))]
        self._tracing = Tracing(extremes, partial(self._is_beyond, furthest))
        tasks = [(row, task) for row, goal in enumerate(goals) for task in self._candidates(goal)]
        solved: dict[int, list[CurveData]] = {}
        for (row, _), curve in zip(tasks, self._run([task for _, task in tasks]), strict=True):
            solved.setdefault(row, []).append(curve)
        curves = [
            min(solved[row], key=lambda curve: goal.cost(curve.values)) for row, goal in enumerate(goals)
        ]
        pieces = self._pieces(-np.inf)
        borders = [(left.gains[0] + right.gains[-1]) / 2 for right, left in pairwise(pieces)]
        numbers = [sum(curve.values[roles.gain] < border for border in borders) for curve in curves]
        return self._front(curves, numbers, weights)

    def _is_beyond(self, pair: Array, anchor: Anchor) -> bool:
        gain, cost = self._roles.gain, self._roles.cost
        if self._summed:
            return bool(anchor.price * pair[cost] >= pair[gain])
        excesses = pair * (anchor.solution.values - self._utopia)
        return bool(excesses[cost] >= excesses[gain])

    def _candidates(self, goal: Goal) -> list[Task]:
        """A task on the branch that is best for the goal, and on any too close to call."""
        gain, cost = goal.weights[[self._roles.gain, self._roles.cost]]
        utopia, found = self._utopia[[self._roles.gain, self._roles.cost]], []
        for branch in self._tracing.branches:
            if isinstance(goal, Sum):
                sums = gain * branch.gains + cost * branch.costs
                near = slice(max(0, sums.argmin() - 1), sums.argmin() + 2)
                place = np.interp(
                    gain / cost if cost else np.inf,
                    np.maximum.accumulate(branch.prices[near]),
                    branch.places[near],
                )
                found.append((sums.min(), branch, place))
            else:
                falling, rising = gain * (branch.gains - utopia[0]), cost * (branch.costs - utopia[1])
                place = np.interp(0.0, rising - falling, branch.places)
                found.append(
                    (max(np.interp(place, branch.places, side) for side in (falling, rising)), branch, place)
                )
        least = min(value for value, _, _ in found)
        close = least + 3 * envelope.TIE * (abs(least) + abs(cost * utopia[1]))
        return [self._task(branch, float(place), goal) for value, branch, place in found if value <= close]

    def _weight(self, values: Array) -> float:
        """Of the Chebyshev ray from the utopia point through the values."""
        first, second = values - self._utopia
        weight = 1.0 if second == np.inf else second / (first + second) if first + second else 0.5
        return float(np.clip(weight, 0, 1)) if -1e-6 <= weight <= 1 + 1e-6 and first + second >= 0 else np.nan

    def _front(self, curves: list[CurveData], numbers: list[int], weights: Array | None = None) -> Front:
        extremes, roles = self._extremes, self._roles
        if weights is None and self._summed:
            weights = np.array([1 / (1 + 1 / np.float64(curve.tension)) for curve in curves])
        elif weights is None:
            weights = np.array([self._weight(curve.values) for curve in curves])
        order = np.lexsort((-weights, [curve.values[0] for curve in curves]))
        infimum = extremes.top if extremes.is_point else self._tracing.infimum
        far = self._best.values if extremes.is_point else roles.pair(infimum, extremes.far_cost)
        interval = np.sort([self._weight(self._best.values), self._weight(far)])
        data = FrontData(
            curves=[curves[row] for row in order],
            weights=weights[order],
            segment_starts=np.flatnonzero(np.diff(np.array(numbers)[order], prepend=-1)),
            ideal=roles.pair(infimum, self._best.values[roles.cost]),
            weight_interval=np.array([0.0, 1.0]) if self._summed else interval,
            utopia=self._utopia,
            summed=self._summed,
            tol=self._tol,
        )
        return Front(self._problem, data)


def _undominated(values: Array) -> list[int]:
    """Rows in order of the first value, each lower in the second than all before it."""
    order = np.lexsort(values.T[::-1])
    lowest = np.minimum.accumulate(values[order, 1])
    return order[np.diff(lowest, prepend=np.inf) < 0].tolist()
