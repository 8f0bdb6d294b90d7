"""Finding the local minima of a problem: over windings, and from seeded bumps. A heuristic."""

import itertools

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation, Iterate
from manicurves.solver.descent import descend
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.posing import layer_width, misfits
from manicurves.solver.solution import Solution, Stalled
from manicurves.solver.starts import Bender, shot
from manicurves.solver.trust_regions import Point
from manicurves.solver.windings import Forecast, Windings

ROUGH = 1e-4  # the accuracy of a search's solutions
_MAX_WINDINGS, _BUMPS = 40, 4
# A winding is tried, and then bumped, while its flat-space estimate and its first minimum are within
# these factors of the best cost so far.
_WORTH_TRYING, _WORTH_BUMPING = 3.5, 1.8


def is_searched(formulation: Formulation) -> bool:
    """Only between two points with both velocities: free ends could lower their cost by spinning."""
    conditions = formulation.conditions
    plain = len(formulation.events) == 2 and not conditions.closed and not misfits(formulation).any()
    return (
        plain
        and len(conditions.pin_times) == 2
        and (len(conditions.velocity_times) == 2 or conditions.order == 1)
    )


class Search:
    """Collects the minima whose cost is within `margin` times the least.

    For a front, `gain` names the other objective, and a curve then competes only with those that have
    no more of it. `effort` multiplies the number of starts.
    """

    def __init__(
        self,
        formulation: Formulation,
        goal: Goal,
        seed: int,
        margin: float = 1.0,
        effort: int = 1,
        gain: int | None = None,
    ) -> None:
        self._formulation, self._goal, self._gain = formulation, goal, gain
        self._margin, self._effort, self._generator = 1.05 * margin, effort, np.random.default_rng(seed)
        self._windings = Windings(formulation)
        self._shared = self._windings.shared()  # Margins are of the rest, in which curves can differ.
        self._found: list[Solution] = []
        self._failure: Stalled | None = None
        self.benders: list[Bender] = []  # of the promising windings
        # Under tension the given velocities only bend the ends.
        layer = layer_width(formulation, goal.weights) if isinstance(goal, Sum) else np.inf
        self._smoothness = min(1.0, 6 * layer / formulation.duration)

    def run(self) -> list[Solution]:
        """The minima, cheapest first."""
        formulation, geometry = self._formulation, self._formulation.geometry
        windings = self._windings.promising(self._goal, self._is_worth_trying, 2 * self._effort)
        tried = [
            (self._try(bender.bent(0.0, self._smoothness)), forecast, bender)
            for forecast, bender in itertools.islice(windings, _MAX_WINDINGS * self._effort)
        ]
        if formulation.winding is None and len(formulation.conditions.velocities):
            for start in filter(None, (shot(formulation, end) for end in (0, 1))):
                self._try(start)
        energies = all(term.quadratic for term in formulation.terms)
        if not (energies and (geometry.flat or geometry.dim == 1)):  # else each winding has one minimum
            for reached, forecast, bender in sorted(tried, key=lambda entry: entry[0].cost):
                close = reached.cost <= self._ceiling(reached.values, _WORTH_BUMPING) or not self.benders
                if close and self._is_worth_trying(forecast):
                    self._bump(bender, energies)
        if not self._found:
            assert self._failure is not None
            raise self._failure
        ranked = sorted(self._found, key=lambda found: self._goal.cost(found.values))
        return [found for found in ranked if self._goal.cost(found.values) <= self._ceiling(found.values)]

    def _ceiling(self, values: Array, factor: float = 1.0) -> float:
        """The cost above which a curve is of no interest, or `factor` times its best rival's if more."""
        rivals = [found.values for found in self._found]
        if self._gain is not None and not np.isnan(values[self._gain]):
            rivals = [rival for rival in rivals if rival[self._gain] <= values[self._gain]]
        best = min(map(self._goal.cost, rivals), default=np.inf)
        own = abs(best - max(0.0, self._goal.cost(self._shared)))
        return best + (max(self._margin, factor ** (self._effort**0.2)) - 1) * own

    def _is_worth_trying(self, forecast: Forecast) -> bool:
        least = np.min([np.zeros(len(forecast.bounds)), *(found.values for found in self._found)], axis=0)
        bound, estimate = (self._goal.cost(np.where(np.isnan(values), least, values)) for values in forecast)
        return bound <= self._ceiling(forecast.bounds) and estimate <= self._ceiling(
            forecast.bounds, _WORTH_TRYING
        )

    def _bump(self, bender: Bender, energies: bool) -> None:
        self.benders.append(bender)
        plain = bender.bent()
        if energies and plain.jet.logs.separations.sum() < 0.3:  # too small to feel the curvature
            return
        count = (_BUMPS if self._formulation.conditions.order > 1 else _BUMPS // 2) * self._effort
        for bump in itertools.islice(bender.bumps(self._generator, np.sqrt(plain.jet.squared_length)), count):
            self._try(bender.bent(bump, self._smoothness))

    def _try(self, start: Iterate) -> "_Reached":
        """Descend, and keep what is new."""
        try:
            solution = descend(Solution(start, self._goal.weights), self._goal, ROUGH, self._watch)
        except _Reached as abandoned:
            return abandoned.with_traceback(None)
        except Stalled as stalled:
            self._failure = self._failure or stalled
            return _Reached(np.inf, start.values)
        if self._is_known(solution.iterate, 1e-3):
            return _Reached(np.inf, solution.values)
        self._found.append(solution)
        return _Reached(self._goal.cost(solution.values), solution.values)

    def _watch(self, point: Point) -> None:
        """Abandon a descent that cannot get low enough, or that is about to repeat another."""
        if point.hessian and point.hessian.definite:
            values, promised = point.iterate.values, point.decrement**2 * point.run.scale / 2
            if point.cost - 3 * promised > self._ceiling(values - point.decrement * np.abs(values)):
                raise _Reached(point.cost - promised, values)
            if point.decrement < 0.1 and self._is_known(point.iterate, 0.02):
                raise _Reached(np.inf, values)

    def _is_known(self, iterate: Iterate, within: float) -> bool:
        """Values alone would not tell a curve from its near mirror image, which may be the better."""
        return any(
            (np.abs(iterate.values - known.values) <= within * np.abs(known.sizes - self._shared)).all()
            and iterate.distance(known.iterate) < 0.1
            for known in self._found
        )


class _Reached(Exception):
    """Where a descent ended, or was heading when it was abandoned. A repeat's cost is infinite."""

    def __init__(self, cost: float, values: Array) -> None:
        self.cost, self.values = cost, values
