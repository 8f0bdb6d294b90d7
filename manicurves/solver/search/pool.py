"""The pool of local minima that a search has found, and the descents that fill it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.iterate import Iterate
from manicurves.reporting import Start, note_doubt, note_start
from manicurves.solver.goals import Goal
from manicurves.solver.local.descent import Ending, Outcome, descend
from manicurves.solver.local.trust_regions import Point
from manicurves.solver.solution import Solution, Stalled

# The accuracy of minima that only have to be ranked, and then refined if they are the best.
ROUGH = 1e-4
# Costs on a search's coarse mesh are good to about 1%, and a descent's forecast is rougher, so every margin
# is widened by this share.
_MESH_ALLOWANCE = 0.05

# Two curves are the same if their values agree this closely, relatively, and their distance, relative
# to their extent, is below the last. Values alone would not tell a curve from its mirror image.
_SAME_VALUES = 1e-3
_SAME_SHAPE = 0.1
# A descent is about to repeat a minimum once its decrement is below the first and its values within the
# second.
_CONVERGING = 0.1
_NEARLY_SAME_VALUES = 0.02


@dataclass(frozen=True)
class Scope:
    """What a search is asked for: the minima whose cost is within `margin` times the least.

    For a front, a curve competes only with those that have no more of the first objective.
    """

    seed: int = 0
    margin: float = 1.0
    for_front: bool = False
    # A search through waypoints or samples usually has one start, so it descends to this. Others are ROUGH.
    accuracy: float = ROUGH


class Attempt(NamedTuple):
    """Where a descent ended, or was heading when it was abandoned. A failure or repeat costs infinity."""

    cost: float
    values: Array


class Pool:
    """The distinct minima of one goal that have been found so far, and the descents that failed."""

    def __init__(self, formulation: Formulation, goal: Goal, scope: Scope) -> None:
        self.formulation = formulation
        self.goal = goal
        self.scope = scope
        self.generator = np.random.default_rng(scope.seed)
        self.minima: list[Solution] = []
        self.failures: list[Outcome] = []

    def cost(self, solution: Solution) -> float:
        return self.goal.cost(solution.values)

    @property
    def best(self) -> Solution:
        return min(self.minima, key=self.cost)

    def ceiling(self, values: Array | None = None, factor: float = 1.0) -> float:
        """The cost above which a curve with these values is of no interest. `factor` may widen the margin."""
        rivals = self.minima
        if self.scope.for_front and values is not None and not np.isnan(values[0]):
            rivals = [rival for rival in rivals if rival.values[0] <= values[0]]
        if not rivals:
            return np.inf
        best = min(rivals, key=self.cost)
        least = self.cost(best)
        # A density may be mostly a constant that no curve avoids, so margins are of the other objectives.
        others = ~self.formulation.is_density * self.goal.weights
        reference = min(abs(least), others @ best.values) if others.any() else abs(least)
        return least + _MESH_ALLOWANCE * abs(least) + (max(self.scope.margin, factor) - 1) * reference

    def attempt(self, label: str, start: Iterate, multipliers: Array | None = None) -> Attempt:
        """Descend from a start, unless that turns out to be futile, and keep a new minimum."""
        guess = self.goal.weights if multipliers is None else self.goal.normalised(multipliers)
        heading_for: list[Attempt] = []

        def is_futile(point: Point) -> bool:
            verdict = self._verdict(point)
            heading_for[:] = [verdict] if verdict else []
            return verdict is not None

        outcome = descend(Solution(start, guess), self.goal, ROUGH, is_futile)
        if outcome.ending is not Ending.ABANDONED:
            return self.admit(label, outcome)
        ending = "repeat" if heading_for[0].cost == np.inf else "abandoned"
        note_start(Start(label, ending, self.cost(outcome.solution)))
        return heading_for[0]

    def admit(self, label: str, outcome: Outcome) -> Attempt:
        """Record a finished descent. Of two minima that are the same, the cheaper stays."""
        solution = outcome.solution
        cost = self.cost(solution)
        if outcome.ending is Ending.FAILED:
            self.failures.append(outcome)
            note_start(Start(label, "failed", cost, outcome.reason))
            return Attempt(np.inf, solution.values)
        if outcome.ending is Ending.ABANDONED:
            note_start(Start(label, "abandoned", cost))
            return Attempt(np.inf, solution.values)
        twin = self._twin(solution.iterate, _SAME_VALUES)
        note_start(Start(label, "minimum" if twin is None else "repeat", cost))
        if twin is None:
            self.minima.append(solution)
            return Attempt(cost, solution.values)
        self.minima[twin] = min(self.minima[twin], solution, key=self.cost)
        return Attempt(np.inf, solution.values)

    def ranked(self) -> list[Solution]:
        """The minima within the margin, cheapest first. Raises Stalled if every start failed."""
        if not self.minima:
            raise Stalled(self.failures[0].reason, self.failures[0].solution)
        for failure in self.failures:
            if self.cost(failure.solution) < self.cost(self.best) - ROUGH * abs(self.cost(self.best)):
                note_doubt(
                    f"a start failed ({failure.reason}) at a lower cost than any minimum that was found"
                )
        kept = [minimum for minimum in self.minima if self.cost(minimum) <= self.ceiling(minimum.values)]
        return sorted(kept, key=self.cost)

    def _verdict(self, point: Point) -> Attempt | None:
        """Where a descent is heading, if it cannot get low enough or is about to repeat another."""
        if not self.minima or not point.hessian.definite:
            return None
        values = point.iterate.values
        if point.least_cost > self.ceiling(values - point.decrement * np.abs(values)):
            return Attempt(point.cost - point.promised_fall, values)
        if point.decrement < _CONVERGING and self._twin(point.iterate, _NEARLY_SAME_VALUES) is not None:
            return Attempt(np.inf, values)
        return None

    def _twin(self, iterate: Iterate, within: float) -> int | None:
        """The number of a minimum that is the same curve, if there is one."""
        for number, known in enumerate(self.minima):
            has_its_values = (np.abs(iterate.values - known.values) <= within * known.sizes).all()
            if has_its_values and iterate.distance(known.iterate) < _SAME_SHAPE:
                return number
        return None
