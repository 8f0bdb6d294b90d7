"""Finding a problem's branches, and following each with a tangent predictor."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.mesh import Mesh
from manicurves.pareto.branch import Anchor, Branch, Roles, ray
from manicurves.solver.descent import descend, fitted_mesh, remeshed, settle
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.minima import best_minimum, cheapest, contenders, in_a_family, local_minimum, raised
from manicurves.solver.newton import newton
from manicurves.solver.posing import misfits, posed, require_attained
from manicurves.solver.refinement import refine
from manicurves.solver.search import Search, is_searched
from manicurves.solver.solution import Solution, Stalled

TRIM = 0.01  # by default a front ends this fraction of the gain's range above its infimum
_ACCURACY = 1e-6  # of the anchors, which only start the solves and decide what is dominated
_GEODESICS = 3
_MAX_ANCHORS, _MAX_BRANCHES, _MAX_HALVINGS = 120, 24, 7
_ENDLESS = "the front has no end in reach: an objective may fall without bound; pass weights"


class Tracer:
    """`far_enough` says of an anchor whether the front is wanted no further; None trims it by default."""

    def __init__(self, formulation: Formulation, tol: float, seed: int, effort: int = 1) -> None:
        self.formulation, self._seed, self._effort = formulation, seed, effort
        self.roles = Roles.of(formulation)
        require_attained(formulation, self.roles.pair(0, 1))
        self.smoothest = Sum(posed(formulation, self.roles.pair(0, 1)))
        self.branches: list[Branch] = []
        self._far_enough: Callable[[Anchor], bool] | None = None
        self._ends = self._minima(self.smoothest, margin=2.5)
        close = contenders(self._ends, self.smoothest)
        self.best = cheapest([refine(end, self.smoothest, tol) for end in close], self.smoothest)
        self.top = float(self.best.values[self.roles.gain])
        self._geodesics: list[Solution] = []
        self.far_cost = np.inf  # at the gain's infimum
        self.infimum = self._infimum(tol)
        self._estimated = self.infimum is None
        size = self.best.sizes[self.roles.gain]
        self._range = self._likely_gain() if self.infimum is None else self.top - self.infimum
        self.is_point = self._range <= 2 * tol * size or size <= 1e-150 or self.best.gram is None
        self.base_price = 1.0 if self.is_point else self._base_price()

    def _minima(self, goal: Goal, margin: float) -> list[Solution]:
        if not is_searched(self.formulation):
            return [local_minimum(self.formulation, goal, _ACCURACY / 20)]
        found = Search(self.formulation, goal, self._seed, margin, self._effort).run()
        return [settle(raised(solution), goal, _ACCURACY / 20) for solution in found]

    def _infimum(self, tol: float) -> float | None:
        """None for a user's density, whose infimum only tracing can estimate."""
        formulation, gain = self.formulation, self.roles.gain
        if misfits(formulation)[gain]:
            through = best_minimum(
                formulation, Sum(posed(formulation, self.roles.pair(1, 0))), tol, self._seed
            )
            self.far_cost = float(through.values[self.roles.cost])
            return float(through.values[gain]) if through.values[gain] >= through.sizes[gain] else 0.0
        if not formulation.terms[gain].quadratic:
            return None
        alone = formulation.only(gain)
        if (
            len(alone.conditions.pin_times) + len(alone.conditions.velocity_times)
            < formulation.terms[gain].order
        ):
            return 0.0
        goal = Sum(np.ones(1))
        if not (is_searched(alone) and is_searched(formulation)):
            return min(self.top, float(refine(local_minimum(alone, goal, _ACCURACY), goal, tol).values[0]))
        found = Search(alone, goal, self._seed, 1.4, self._effort).run()
        if in_a_family(found[0]):  # as between antipodes, where tension picks one of them anyway
            found = [found[0], *(other for other in found if other.values[0] > 1.001 * found[0].values[0])]
        self._geodesics = found[: _GEODESICS * self._effort]
        close = contenders(found, goal)
        return min(self.top, *(float(refine(raised(geodesic), goal, tol).values[0]) for geodesic in close))

    def _bending(self) -> float:
        """The cost of changing the best curve by about its own size."""
        stiffness = self.formulation.terms[self.roles.cost].stiffness(self.formulation.duration)
        return max(self.best.sizes[self.roles.cost], self.best.iterate.jet.squared_length * stiffness)

    def _likely_gain(self) -> float:
        sensitivity = abs(Anchor(self.best, self.roles).sensitivity)
        return float(max(self.best.sizes[self.roles.gain], np.sqrt(sensitivity * self._bending())))

    def _base_price(self) -> float:
        """The price at which the best curve begins to change."""
        gain, cost = self.formulation.stiffnesses(self.formulation.duration)[
            [self.roles.gain, self.roles.cost]
        ]
        natural = 40 * cost / gain if gain and cost else 100 * self._bending() / self._range
        return float(
            min(natural, 0.25 * self._range / (abs(Anchor(self.best, self.roles).sensitivity) + 1e-300))
        )

    @property
    def trimmed(self) -> float:
        """The gain at which the default front ends."""
        return -np.inf if self.infimum is None else self.infimum + TRIM * (self.top - self.infimum)

    def at_price(self, price: float) -> Sum:
        return Sum(np.maximum(self.roles.pair(price, 1), self.smoothest.weights))

    def trace(self, far_enough: Callable[[Anchor], bool] | None = None) -> None:
        self._far_enough = far_enough
        pending = [Anchor(end, self.roles, end=True) for end in self._ends]
        # The branch that reaches furthest goes first, because it shows where the others can stop.
        pending = [*self._tense_seeds(), *pending]
        while pending and len(self.branches) < _MAX_BRANCHES:
            seed = pending.pop(0)
            if not self._is_known(seed):
                backward, forward = (self._follow(seed, direction, pending) for direction in (-1, 1))
                self.branches.append(Branch([*backward[::-1], seed, *forward], self.base_price))
        self.branches.sort(key=lambda branch: branch.costs[0])
        if self.infimum is None:
            last = min((branch.anchors[-1] for branch in self.branches), key=lambda anchor: anchor.gain)
            if far_enough is None and self._reserve(last) > 3 * TRIM * max(self.top - last.gain, self._range):
                raise Stalled(_ENDLESS, last.solution)
            self.infimum = float(last.gain)

    def _tense_seeds(self) -> list[Anchor]:
        """Not every branch has a cubic. The others end at a geodesic, or hold a potential's minimum."""
        if self._estimated:
            return [
                Anchor(found, self.roles) for found in self._minima(self.at_price(3 * self.base_price), 1.15)
            ]
        if self.formulation.geometry.flat:
            return []
        seeds, goal = [], self.at_price(15 * self.base_price)
        for geodesic in self._geodesics:
            mesh = geodesic.iterate.mesh.of_degree(6)
            start = self.formulation.through_points(mesh, geodesic.iterate.interpolant.at_nodes(mesh))
            with suppress(Stalled):  # Other seeds may reach as far, and the front is refused if none does.
                seeds.append(Anchor(descend(Solution(start, goal.weights), goal, _ACCURACY), self.roles))
        if self._effort > 1 and is_searched(self.formulation):
            for factor in (1, 5, 50):
                seeds += [
                    Anchor(found, self.roles)
                    for found in self._minima(self.at_price(factor * self.base_price), 1.3)
                ]
        return seeds

    def _is_known(self, anchor: Anchor) -> bool:
        sizes = anchor.solution.sizes[[self.roles.gain, self.roles.cost]]
        for branch in self.branches:
            place = branch.place_of(anchor.gain)
            gain, cost, price = (
                np.interp(place, branch.places, row) for row in (branch.gains, branch.costs, branch.prices)
            )
            slack = 3e-4 * (sizes[1] + price * min(sizes[0], self._range))
            close = abs(gain - anchor.gain) <= 3e-4 * sizes[0] and abs(cost - anchor.cost) <= slack
            if close and abs(price - anchor.price) <= 0.05 * (price + self.base_price):
                return True
        return False

    def _is_dominated(self, gain: float, cost: float) -> bool:
        return any(branch.least_costs(gain) <= cost for branch in self.branches)

    def _reserve(self, anchor: Anchor) -> float:
        """More gain than a branch has left, once it is on its way to a geodesic."""
        return 3 * (anchor.price + self.base_price) * abs(anchor.sensitivity)

    def _is_finished(self, anchors: list[Anchor], direction: int) -> bool:
        """Past what is wanted, or dominated by more than the branch can still make up."""
        last = anchors[-1]
        reserve = self._reserve(last)
        if direction < 0:
            return last.end or self._is_dominated(last.gain, last.cost - last.price * reserve)
        if (
            reserve <= 1e-9 * self._range
            and last.price * reserve <= 1e-9 * last.solution.sizes[self.roles.cost]
        ):
            return True
        if self._estimated:
            self._extrapolate(anchors)
        elif self._stays_dominated(last):
            return True
        floor = self.trimmed if self._far_enough is None else -np.inf
        # An infimum that is still to be estimated is worth some more steps.
        settled = not self._estimated or last.gain <= self.trimmed or len(anchors) > 30
        return (settled and self._is_far_enough(last)) or self._is_dominated(
            max(last.gain - reserve, floor), last.cost
        )

    def _is_far_enough(self, anchor: Anchor) -> bool:
        return anchor.gain <= self.trimmed if self._far_enough is None else self._far_enough(anchor)

    def _stays_dominated(self, anchor: Anchor) -> bool:
        """Under high tension only the layers change: the gain left falls as t^(−1/2), and cost grows as t^(1/2)."""
        taut = anchor.price > 10 * self.base_price and anchor.sensitivity > 0
        ends = [branch.anchors[-1] for branch in self.branches]
        if not (taut and is_searched(self.formulation) and any(map(self._is_far_enough, ends))):
            return False
        left, roots = 2 * (anchor.price + self.base_price) * anchor.sensitivity, 1.5 ** np.arange(20)
        gains, costs = (
            anchor.gain - 1.15 * left * (1 - 1 / roots),
            anchor.cost + 0.85 * anchor.price * left * (roots - 1),
        )
        furthest = min(branch.gains[-1] for branch in self.branches)
        known = np.min([branch.least_costs(np.maximum(gains, furthest)) for branch in self.branches], axis=0)
        return bool((known <= costs).all())

    def _extrapolate(self, anchors: list[Anchor]) -> None:
        """Once the gain per doubling of the price falls as a power, what remains is a geometric series."""
        if len(anchors) < 3 or min(anchor.sensitivity for anchor in anchors[-3:]) <= 0:
            return
        prices = np.array([anchor.price + self.base_price for anchor in anchors[-2:]])
        rates = prices * [anchor.sensitivity for anchor in anchors[-2:]]
        decay = np.log(rates[0] / rates[1]) / np.log(prices[1] / prices[0])
        limit = anchors[-1].gain - rates[1] / decay
        if decay > 0.05 and rates[1] / decay <= TRIM * (self.top - limit):
            self.infimum = float(limit if self.infimum is None else min(limit, self.infimum))

    def _follow(self, seed: Anchor, direction: int, pending: list[Anchor]) -> list[Anchor]:
        """The anchors beyond the seed, towards less gain for direction 1."""
        anchors, stride, halvings = [seed], 1.0, 0
        while not self._is_finished(anchors, direction):
            if len(anchors) > _MAX_ANCHORS:
                raise Stalled(_ENDLESS, seed.solution)
            start, goal, step = self._predict(anchors[-1], direction, stride)
            found = newton(start, goal, _ACCURACY * 10)
            if found and found.minimum and self._estimated:
                found = self._resolved(found, goal)
            anchor = found and found.minimum and self._checked(anchors[-1], found, goal, step, direction)
            if anchor:
                anchors.append(anchor)
                stride, halvings = min(1.0, 1.5 * stride), max(0, halvings - 1)
                continue
            stride, halvings = stride / 2, halvings + (3 if found and not found.minimum else 1)
            if (
                halvings > _MAX_HALVINGS
                or stride < 1e-3
                or (halvings > 1 and self._is_dominated(anchors[-1].gain, anchors[-1].cost))
            ):
                self._fall_off(anchors[-1], direction, pending)
                break
        return anchors[1:]

    def _resolved(self, found: Solution, goal: Goal) -> Solution:
        """A user's density makes layers of its own, which no rule of ours can foresee."""
        breaks = refine(found, goal, 100 * _ACCURACY).iterate.mesh.breaks
        mesh = Mesh(breaks, max(6, found.iterate.mesh.degree))
        return found if mesh.key == found.iterate.mesh.key else settle(remeshed(found, mesh), goal, _ACCURACY)

    def _predict(self, anchor: Anchor, direction: int, stride: float) -> tuple[Solution, Goal, float]:
        """A start, the goal that corrects it, and the change of price."""
        iterate, shifted = anchor.solution.iterate, anchor.price + self.base_price
        rising = direction * anchor.sensitivity > 0
        change = stride * shifted if rising else -stride * shifted / (1 + stride)
        longest = min(0.4 / iterate.reach(anchor.tangent), 0.4 * self._range / abs(anchor.sensitivity))
        if self._estimated:
            longest = max(
                longest, 0.4 * (self.top - anchor.gain) / abs(anchor.sensitivity) * iterate.geometry.flat
            )
        change = float(np.clip(change, -stride * longest, stride * longest))
        goal: Goal = self.smoothest
        if anchor.price + 1.2 * change <= 0:
            change, multipliers = -anchor.price, goal.weights
        else:
            fall, middle = anchor.sensitivity * change, anchor.price + change / 2
            values = self.roles.pair(anchor.gain - fall, anchor.cost + middle * fall)
            goal, multipliers = self.through(values, anchor.price + change, anchor.solution.sizes)
        start = Solution(iterate.moved(change * anchor.tangent), multipliers, 0)
        if np.isfinite(start.iterate.separation):
            start = remeshed(start, fitted_mesh(start.iterate, multipliers))
        return start, goal, change

    def through(self, values: Array, price: float, sizes: Array, tilt: float = 1.0) -> tuple[Goal, Array]:
        """A goal that crosses the front at these values, and its multipliers at this price."""
        weights = self.roles.pair(tilt * (price + self.base_price), 1)
        goal = ray(values, weights, float(weights @ sizes))
        return goal, goal.normalised(self.roles.pair(price, 1))

    def _checked(
        self, last: Anchor, found: Solution, goal: Goal, change: float, direction: int
    ) -> Anchor | None:
        """The new anchor, unless the corrector went so far that it may have changed branch."""
        anchor = Anchor(
            found, self.roles, end=goal is self.smoothest or not found.multipliers[self.roles.gain]
        )
        fall, predicted = last.gain - anchor.gain, last.sensitivity * change
        onward = direction * fall > 0 and 0.4 < fall / predicted < 2.5
        priced = abs(anchor.price - last.price - change) <= 0.45 * (
            min(anchor.price, last.price + change) + self.base_price
        )
        return anchor if onward and priced else None

    def _fall_off(self, last: Anchor, direction: int, pending: list[Anchor]) -> None:
        """Where a branch stops being a minimum, a descent from just beyond it finds another."""
        if self._is_dominated(last.gain, last.cost):
            return
        nudge = (
            direction
            * 0.02
            * (last.gain - (self.infimum or 0.0) if direction > 0 and not self._estimated else self._range)
        )
        price = max(last.price, 0.1 * self.base_price)
        values = self.roles.pair(last.gain - nudge, last.cost + price * nudge)
        goal, multipliers = self.through(values, price, last.solution.sizes)
        try:
            found = descend(Solution(last.solution.iterate, multipliers), goal, _ACCURACY)
        except Stalled:
            return
        pending.append(Anchor(found, self.roles, end=not found.multipliers[self.roles.gain]))
