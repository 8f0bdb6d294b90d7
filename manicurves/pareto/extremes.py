"""A front's two extremes, which set its scales, and the curves from which its branches are followed."""

from contextlib import suppress

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.pareto.branch import Anchor, Roles, ray
from manicurves.solver.descent import descend, settle
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.minima import best_minimum, cheapest, contenders, in_a_family, local_minimum, raised
from manicurves.solver.posing import misfits, posed, require_attained
from manicurves.solver.refinement import refine
from manicurves.solver.search import Search, is_searched
from manicurves.solver.solution import Solution, Stalled

ACCURACY = 1e-6  # of the anchors, which only start the solves and decide what is dominated
# Minima within these factors of the best may lead to the front, at no tension, some, and infinite.
_CUBIC_MARGIN, _TENSE_MARGIN, _GEODESIC_MARGIN = 1.3, 1.15, 1.4
_GEODESICS = 3


class Extremes:
    """`best` has the least cost, and `top` is its gain. `effort` multiplies the number of starts.

    `infimum` is the gain's, or None for a user's density, which only tracing can estimate.
    """

    def __init__(self, formulation: Formulation, tol: float, seed: int, effort: int) -> None:
        self.formulation, self.roles = formulation, Roles.of(formulation)
        self._tol, self._seed, self._effort = tol, seed, effort
        require_attained(formulation, self.roles.pair(0, 1))
        self.smoothest = goal = Sum(posed(formulation, self.roles.pair(0, 1)))
        self._ends = self._minima(goal, _CUBIC_MARGIN, self.roles.gain)
        self.best = cheapest([refine(end, goal, tol) for end in contenders(self._ends, goal)], goal)
        self.top = float(self.best.values[self.roles.gain])
        self._geodesics: list[Solution] = []
        self.infimum, self.far_cost = self._far_end()
        self.range, self.base_price = self._scales()
        size = self.best.sizes[self.roles.gain]
        self.is_point = self.range <= 2 * tol * size or size <= 1e-150

    def _minima(self, goal: Goal, margin: float, gain: int | None = None) -> list[Solution]:
        if not is_searched(self.formulation):
            return [local_minimum(self.formulation, goal, ACCURACY / 20)]
        found = Search(self.formulation, goal, self._seed, margin, self._effort, gain).run()
        return [settle(raised(solution), goal, ACCURACY / 20) for solution in found]

    def _far_end(self) -> tuple[float | None, float]:
        """The gain's infimum, and the cost there."""
        formulation, gain = self.formulation, self.roles.gain
        if misfits(formulation)[gain]:
            goal = Sum(posed(formulation, self.roles.pair(1, 0)))
            through = best_minimum(formulation, goal, self._tol, self._seed)
            least = through.values[gain] if through.values[gain] >= through.sizes[gain] else 0.0
            return float(least), float(through.values[self.roles.cost])
        if not formulation.terms[gain].quadratic:
            return None, np.inf
        return min(self.top, self._least_energy(formulation.only(gain))), np.inf

    def _least_energy(self, alone: Formulation) -> float:
        goal, conditions = Sum(np.ones(1)), alone.conditions
        if len(conditions.pin_times) + len(conditions.velocity_times) < conditions.order:
            return 0.0
        if not is_searched(self.formulation):
            return float(refine(local_minimum(alone, goal, ACCURACY), goal, self._tol).values[0])
        found = Search(alone, goal, self._seed, _GEODESIC_MARGIN, self._effort).run()
        if in_a_family(found[0]):  # as between antipodes, where tension picks one of them anyway
            found = [found[0], *(other for other in found if other.values[0] > 1.001 * found[0].values[0])]
        self._geodesics = found[: _GEODESICS * self._effort]
        refined = (refine(raised(geodesic), goal, self._tol) for geodesic in contenders(found, goal))
        return min(float(geodesic.values[0]) for geodesic in refined)

    def _scales(self) -> tuple[float, float]:
        """How much gain there is to be had, and the price at which the best curve begins to change."""
        best, roles, stiffnesses = (
            self.best,
            self.roles,
            self.formulation.stiffnesses(self.formulation.duration),
        )
        if best.gram is None:  # no node is free
            return 0.0, 1.0
        sensitivity = abs(Anchor(best, roles).sensitivity)
        bending = max(best.sizes[roles.cost], best.iterate.jet.squared_length * stiffnesses[roles.cost])
        likely = max(best.sizes[roles.gain], np.sqrt(sensitivity * bending))
        gain = likely if self.infimum is None else np.float64(self.top - self.infimum)
        natural = (
            40 * stiffnesses[roles.cost] / stiffnesses[roles.gain]
            if stiffnesses.all()
            else 100 * bending / gain
        )
        return float(gain), float(np.fmin(natural, 0.25 * gain / sensitivity))

    def at_price(self, price: float) -> Sum:
        return Sum(np.maximum(self.roles.pair(price, 1), self.smoothest.weights))

    def through(self, values: Array, price: float, sizes: Array, tilt: float = 1.0) -> tuple[Goal, Array]:
        """A goal that crosses the front at these values, and its multipliers at this price."""
        weights = self.roles.pair(tilt * (price + self.base_price), 1)
        goal = ray(values, weights, float(weights @ sizes))
        return goal, goal.normalised(self.roles.pair(price, 1))

    def seeds(self) -> list[Anchor]:
        """Those under tension go first: the branch that reaches furthest shows where others can stop."""
        # A potential's branches need not start at a cubic or end at a geodesic. A thorough search doubts all.
        factors = (3,) if self.infimum is None else (1, 5, 50) if self._effort > 1 else ()
        goals = [self.at_price(factor * self.base_price) for factor in factors]
        tense = [
            *self._near_geodesics(),
            *(found for goal in goals for found in self._minima(goal, _TENSE_MARGIN)),
        ]
        return [
            *(Anchor(found, self.roles) for found in tense),
            *(Anchor(end, self.roles, end=True) for end in self._ends),
        ]

    def _near_geodesics(self) -> list[Solution]:
        found, goal = [], self.at_price(15 * self.base_price)
        for geodesic in [] if self.formulation.geometry.flat else self._geodesics:
            mesh = geodesic.iterate.mesh.of_degree(6)
            start = self.formulation.through_points(mesh, geodesic.iterate.interpolant.at_nodes(mesh))
            with suppress(Stalled):  # Other seeds may reach as far, and the front is refused if none does.
                found.append(descend(Solution(start, goal.weights), goal, ACCURACY))
        return found
