"""Following each branch of a front for as long as it could matter."""

from collections.abc import Callable

import numpy as np

from manicurves.pareto.branch import Anchor, Branch
from manicurves.pareto.continuation import advance, fall_off
from manicurves.pareto.extremes import Extremes
from manicurves.solver.search import is_searched
from manicurves.solver.solution import Stalled

TRIM = 0.01  # by default a front ends this fraction of the gain's range above its infimum
_MAX_ANCHORS, _MAX_BRANCHES, _MAX_SETBACKS = 120, 100, 7
_ENDLESS = "the front has no end in reach: an objective may fall without bound; pass weights"


class Tracing:
    """The `branches`, cheapest first, and the gain's `infimum`, estimated if it was not known.

    `far_enough` says of an anchor whether the front is wanted no further; None trims it by default.
    """

    def __init__(self, extremes: Extremes, far_enough: Callable[[Anchor], bool] | None = None) -> None:
        self._extremes, self._far_enough = extremes, far_enough
        self.infimum = np.nan if extremes.infimum is None else extremes.infimum
        self.branches: list[Branch] = []
        self._pending = extremes.seeds()
        while self._pending and len(self.branches) < _MAX_BRANCHES:
            seed = self._pending.pop(0)
            if not self._is_known(seed):
                anchors = [*self._follow(seed, -1)[::-1], seed, *self._follow(seed, 1)]
                self.branches.append(Branch(anchors, extremes.base_price))
        self.branches.sort(key=lambda branch: branch.costs[0])
        self._conclude(min((branch.anchors[-1] for branch in self.branches), key=lambda anchor: anchor.gain))

    def _conclude(self, furthest: Anchor) -> None:
        gained = max(self._extremes.top - furthest.gain, self._extremes.range)
        if np.isnan(self.infimum):
            if self._far_enough is None and self._reserve(furthest) > 3 * TRIM * gained:
                raise Stalled(_ENDLESS, furthest.solution)
            self.infimum = float(furthest.gain)
        short = furthest.gain > self.trimmed + 2 * TRIM * gained
        if short and (
            self._far_enough is None or not any(self._far_enough(b.anchors[-1]) for b in self.branches)
        ):
            raise Stalled("no branch could be followed to the end of the front", furthest.solution)

    @property
    def trimmed(self) -> float:
        """The gain at which the default front ends. NaN while the infimum is unknown."""
        return self.infimum + TRIM * (self._extremes.top - self.infimum)

    def _follow(self, seed: Anchor, direction: int) -> list[Anchor]:
        """The anchors beyond the seed, towards less gain for direction 1."""
        anchors, stride, setbacks = [seed], 1.0, 0
        while not (self._ends_forwards(anchors) if direction > 0 else self._ends_backwards(anchors[-1])):
            if len(anchors) > _MAX_ANCHORS:
                raise Stalled(_ENDLESS, seed.solution)
            last, reached = anchors[-1], advance(self._extremes, anchors[-1], direction, stride)
            if reached and reached.solution.minimum:
                anchors.append(reached)
                stride, setbacks = min(1.0, 1.5 * stride), max(0, setbacks - 1)
                continue
            stride, setbacks = stride / 2, setbacks + (3 if reached else 1)
            if setbacks > 1 and self._is_dominated(last.gain, last.cost):
                break
            if setbacks > _MAX_SETBACKS or stride < 1e-3:
                self._pending += fall_off(self._extremes, last, direction)
                break
        return anchors[1:]

    def _is_known(self, anchor: Anchor) -> bool:
        roles, sizes = self._extremes.roles, anchor.solution.sizes
        gain_size = min(sizes[roles.gain], self._extremes.range)
        for branch in self.branches:
            gain, cost, price = branch.values(branch.place_of(anchor.gain))
            if (
                abs(gain - anchor.gain) <= 1e-3 * gain_size
                and abs(cost - anchor.cost) <= 3e-4 * (sizes[roles.cost] + price * gain_size)
                and abs(price - anchor.price) <= 0.05 * (price + self._extremes.base_price)
            ):
                return True
        return False

    def _is_dominated(self, gain: float, cost: float) -> bool:
        return any(branch.least_costs(gain) <= cost for branch in self.branches)

    def _is_far_enough(self, anchor: Anchor) -> bool:
        return anchor.gain <= self.trimmed if self._far_enough is None else self._far_enough(anchor)

    def _reserve(self, anchor: Anchor) -> float:
        """More gain than a branch has left, once it is on its way to a geodesic."""
        return 3 * (anchor.price + self._extremes.base_price) * abs(anchor.sensitivity)

    def _ends_backwards(self, last: Anchor) -> bool:
        return last.end or self._is_dominated(last.gain, last.cost - last.price * self._reserve(last))

    def _ends_forwards(self, anchors: list[Anchor]) -> bool:
        """Spent, past what is wanted, or dominated by more than the branch can still make up."""
        extremes, last, reserve = self._extremes, anchors[-1], self._reserve(anchors[-1])
        if (
            reserve <= 1e-9 * extremes.range
            and last.price * reserve <= 1e-9 * last.solution.sizes[extremes.roles.cost]
        ):
            return True
        if extremes.infimum is None:
            self._estimate_infimum(anchors)
            wanted = self._is_far_enough(last) and (last.gain <= self.trimmed or len(anchors) > 30)
        else:
            wanted = self._is_far_enough(last) or self._stays_dominated(last)
        floor = self.trimmed if self._far_enough is None else -np.inf
        return wanted or self._is_dominated(np.fmax(last.gain - reserve, floor), last.cost)

    def _stays_dominated(self, anchor: Anchor) -> bool:
        """Under high tension only the layers change: the gain left falls as 1/√t, and cost grows as √t."""
        taut = anchor.price > 10 * self._extremes.base_price and anchor.sensitivity > 0
        complete = any(self._is_far_enough(branch.anchors[-1]) for branch in self.branches)
        if not (taut and complete and is_searched(self._extremes.formulation)):
            return False
        left, roots = 2 / 3 * self._reserve(anchor), 1.5 ** np.arange(20)
        gains = anchor.gain - 1.15 * left * (1 - 1 / roots)  # both with 15% to spare
        costs = anchor.cost + 0.85 * anchor.price * left * (roots - 1)
        gains = np.maximum(gains, min(branch.gains[-1] for branch in self.branches))
        return bool((np.min([branch.least_costs(gains) for branch in self.branches], axis=0) <= costs).all())

    def _estimate_infimum(self, anchors: list[Anchor]) -> None:
        """Once the gain per doubling of the price falls as a power, what remains is a geometric series."""
        if len(anchors) < 3 or min(anchor.sensitivity for anchor in anchors[-3:]) <= 0:
            return
        prices = np.array([anchor.price + self._extremes.base_price for anchor in anchors[-2:]])
        rates = prices * [anchor.sensitivity for anchor in anchors[-2:]]
        decay = np.log(rates[0] / rates[1]) / np.log(prices[1] / prices[0])
        limit = anchors[-1].gain - rates[1] / decay
        if decay > 0.05 and rates[1] / decay <= TRIM * (self._extremes.top - limit):
            self.infimum = float(np.fmin(limit, self.infimum))
