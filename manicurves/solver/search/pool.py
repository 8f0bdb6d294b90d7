"""The pool of local minima of a multistart search. The other modules here feed it initial guesses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.pointwise import States
from manicurves.errors import InputError
from manicurves.reporting import Start, note_doubt, note_start
from manicurves.solver.goals import Goal
from manicurves.solver.local.lockstep import advanced
from manicurves.solver.methods import TRUST_REGIONS, method_for
from manicurves.solver.solution import CONVERGING, Ending, Forecast, Outcome, Solution

# The accuracy of unconstrained minima that only have to be ranked, and then refined if they are the best.
ROUGH = TRUST_REGIONS.rough
# Costs on a search's coarse mesh are good to about 1%, and a forecast is rougher, so every margin is widened
# by this share.
_MESH_ALLOWANCE = 0.05

# Two curves are the same if their values agree to their accuracy, and their distance, relative to their
# extent, is below this. Values alone would not tell a curve from its mirror image.
SAME_SHAPE = 0.1
# A solve that is converging is about to repeat a minimum once its values are within this share of that one's.
_NEARLY_SAME_VALUES = 0.02


@dataclass(frozen=True)
class Scope:
    """What a search is asked for: the minima whose cost is within `margin` times the least.

    For a front, a curve competes only with those that have no more of the first objective.
    """

    seed: int = 0
    margin: float = 1.0
    for_front: bool = False
    # A search through waypoints or samples usually has one start, so it descends to this. Others are rough.
    accuracy: float = ROUGH
    unconstrained: Iterate | None = None  # the best curve that ignores the constraints, if that is known


Search = Callable[[Formulation, Goal, Scope], list[Solution]]


class Attempt(NamedTuple):
    """Where a descent ended, or was heading when it was abandoned. A failure or repeat costs infinity."""

    cost: float
    values: Array


class Pool:
    """The distinct minima of one goal that have been found so far, and the solves that failed."""

    def __init__(self, formulation: Formulation, goal: Goal, scope: Scope) -> None:
        self.formulation = formulation
        self.goal = goal
        self.scope = scope
        self.method = method_for(formulation, goal)
        self.generator = np.random.default_rng(scope.seed)
        self.minima: list[Solution] = []
        self.failures: list[Outcome] = []

    def cost(self, solution: Solution) -> float:
        return self.goal.cost(solution.values)

    def rank(self, solution: Solution) -> tuple[float, float]:
        """Feasible curves come first, and the others by their violation."""
        return solution.violation, self.cost(solution)

    @property
    def best(self) -> Solution:
        return min(self.minima, key=self.rank)

    @property
    def has_succeeded(self) -> bool:
        return bool(self.minima) and not self.best.violation

    def has_beaten(self, earlier: Solution, share: float) -> bool:
        """Whether the best curve is now better than an earlier one, by more than a share of its cost."""
        violation, cost = self.rank(earlier)
        return self.rank(self.best) < (violation * (1 - share), cost - share * self.goal.size(earlier.sizes))

    def ceiling(self, values: Array | None = None, factor: float = 1.0) -> float:
        """The cost above which a curve with these values is of no interest. `factor` may widen the margin."""
        rivals = [rival for rival in self.minima if not rival.violation]
        if self.scope.for_front and values is not None and not np.isnan(values[0]):
            rivals = [rival for rival in rivals if rival.values[0] <= values[0]]
        if not rivals:
            return np.inf
        best = min(rivals, key=self.cost)
        least = self.cost(best)
        # A density may be mostly a constant that no curve avoids, so margins are of the other objectives.
        others = np.isfinite(self.formulation.floors) * self.goal.weights
        reference = min(abs(least), others @ best.values) if others.any() else abs(least)
        allowance = _MESH_ALLOWANCE * self.goal.size(best.sizes)
        return least + allowance + (max(self.scope.margin, factor) - 1) * reference

    def attempt(
        self, label: str, guess: Iterate, multipliers: Array | None = None, error: float = np.inf
    ) -> Attempt:
        """Solve from an initial guess, unless that turns out to be futile, and keep a new minimum.

        `error` is about how far the guess's cost is from that minimum, relatively.
        """
        multipliers = self.goal.weights if multipliers is None else self.goal.normalised(multipliers)
        return self.solve_from(label, Solution(self.method.on_search_mesh(guess), multipliers, error=error))

    def attempt_all(self, guesses: Sequence[tuple[str, Iterate]]) -> None:
        """Attempt labelled guesses between two points. Under a weighted sum they start off together."""
        curves = [guess for _, guess in guesses]
        if curves and self.goal.is_linear:
            curves = advanced(curves, self.goal.weights, self.ceiling)
        for (label, _), curve in zip(guesses, curves, strict=True):
            self.attempt(label, curve)

    def solve_from(self, label: str, start: Solution) -> Attempt:
        """The same from a start that is on its mesh already."""
        heading_for: list[Attempt] = []

        def is_futile(forecast: Forecast) -> bool:
            verdict = self._verdict(forecast)
            heading_for[:] = [verdict] if verdict else []
            return verdict is not None

        outcome = self.method.solve(start, self.goal, self.method.rough, is_futile)
        if outcome.ending is not Ending.ABANDONED:
            return self.admit(label, outcome)
        ending = "repeat" if heading_for[0].cost == np.inf else "abandoned"
        note_start(Start(label, ending, self.cost(outcome.solution)))
        return heading_for[0]

    def admit(self, label: str, outcome: Outcome) -> Attempt:
        """Record a finished solve. Of two minima that are the same, the better stays."""
        solution = outcome.solution
        cost = self.cost(solution)
        if outcome.ending is Ending.ABANDONED:
            note_start(Start(label, "abandoned", cost))
            return Attempt(np.inf, solution.values)
        if outcome.ending is not Ending.CONVERGED:
            self.failures.append(outcome)
            note_start(Start(label, "failed", cost, outcome.reason))
            return Attempt(np.inf, solution.values)
        twin = self._twin(solution.iterate, 10 * self.method.rough)
        note_start(
            Start(
                label, "minimum" if twin is None else "repeat", cost, "infeasible" * bool(solution.violation)
            )
        )
        if twin is None:
            self.minima.append(solution)
            return Attempt(cost, solution.values)
        self.minima[twin] = min(self.minima[twin], solution, key=self.rank)
        return Attempt(np.inf, solution.values)

    def ranked(self) -> list[Solution]:
        """The feasible minima within the margin, cheapest first, or else the curve that comes nearest to one.

        Raises if every solve failed for good.
        """
        if not self.minima:
            return [self._least_failure()]
        if not self.has_succeeded:
            return [self.best]
        least = self.cost(self.best) - self.method.rough * self.goal.size(self.best.sizes)
        for failure in self.failures:
            if self.rank(failure.solution) < (0.0, least):
                note_doubt(
                    f"a start failed ({failure.reason}) at a lower cost than any minimum that was found"
                )
        feasible = [minimum for minimum in self.minima if not minimum.violation]
        return sorted((own for own in feasible if self.cost(own) <= self.ceiling(own.values)), key=self.cost)

    def _least_failure(self) -> Solution:
        for failure in self.failures:
            if failure.ending is Ending.UNBOUNDED:
                raise InputError(failure.reason)
        unresolved = [failure.solution for failure in self.failures if failure.ending is Ending.UNRESOLVED]
        return min(unresolved, key=self.rank) if unresolved else self.failures[0].minimum()

    def _verdict(self, forecast: Forecast) -> Attempt | None:
        """Where a solve is heading, if it cannot get low enough or is about to repeat another."""
        if not self.has_succeeded or not forecast.is_convex:
            return None
        values = forecast.iterate.values
        if forecast.least_cost > self.ceiling(values - forecast.decrement * np.abs(values)):
            return Attempt(forecast.cost, values)
        twin = self._twin(forecast.iterate, _NEARLY_SAME_VALUES) if forecast.decrement < CONVERGING else None
        return None if twin is None or self.minima[twin].violation else Attempt(np.inf, values)

    def _twin(self, iterate: Iterate, within: float) -> int | None:
        """The number of a minimum that is the same curve, if there is one."""
        for number, known in enumerate(self.minima):
            has_its_values = (np.abs(iterate.values - known.values) <= within * known.sizes).all()
            if has_its_values and have_one_shape(iterate, known.iterate):
                return number
        return None


def have_one_shape(one: Iterate, other: Iterate) -> bool:
    """Whether two curves are near each other, with no obstacle between them."""
    return one.distance(other) < SAME_SHAPE and not _are_parted(one, other)


def _are_parted(one: Iterate, other: Iterate) -> bool:
    """Whether the curve half way between two others is in an obstacle, however small that is."""
    obstacles = one.formulation.obstacles
    if not obstacles:
        return False
    geometry = one.geometry
    times = one.mesh.times
    ends = other.nodes_at(np.interp(times, one.formulation.events, other.formulation.events))
    middles = geometry.path(one.nodes, ends, geometry.log(one.nodes, ends), np.full(len(times), 0.5))
    own, between = (States(geometry, times, nodes, []) for nodes in (one.nodes, middles))
    return any((obstacle.values(between) > 2 * np.abs(obstacle.values(own))).any() for obstacle in obstacles)
