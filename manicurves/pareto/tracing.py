"""Following each branch of a front, both ways from its seed, for as long as it could matter.

Seeds with the least F₁ go first, because the branch that reaches furthest shows where the others
are dominated and may stop. A seed that lies on a known branch is skipped. Where a branch stops being
a minimum, the curve that it falls onto is a new seed.
"""

from typing import NamedTuple

import numpy as np

from manicurves.pareto.branch import Branch, ContinuationPoint
from manicurves.pareto.continuation import advance, beyond_the_end
from manicurves.pareto.ends import TRIM, Ends
from manicurves.pareto.seeds import ENDLESS, FarEnough, find_seeds, searched_at
from manicurves.reporting import logger, note, note_doubt

_MAX_BRANCHES = 100
# Doubling the tension at each of this many points would span all that a float can resolve.
_MAX_POINTS = 120

# A failed step halves the stride, and a good one lengthens it by this factor.
_STRIDE_GROWTH = 1.5
# Below this stride, after two failures, the branch is likely near its end.
_STRUGGLING = 1 / 2
# A branch has ended when its stride falls below this. If the step found a saddle the end is certain,
# and only its place is in question, so the larger stride will do.
_SHORTEST_STRIDE = 1 / 200
_SHORTEST_STRIDE_AT_SADDLE = 1 / 6

# A seed lies on a branch if F₁, F₂ and the tension match it this closely, relative to their sizes.
# That is a few times the error of interpolating along the branch.
_SAME_FIRST = 1e-3
_SAME_SECOND = 3e-4
_SAME_TENSION = 0.05

# Near a geodesic, what is left of F₁ is twice its fall per unit of log τ. This factor has room to spare.
_RESERVE = 3.0
# A branch is spent when its reserve is below this fraction of the values.
_SPENT = 1e-9
# The front is whole if a branch comes within this share of F₁'s range of where it should end.
_SHORTFALL = 2 * TRIM
# If none does, the search is run beyond the furthest point, at these multiples of its tension.
_RESCUE_TENSIONS = (4.0, 100.0)


class Traced(NamedTuple):
    """The branches in order of their least F₂, F₁'s infimum, and why the front is not whole if it is not."""

    branches: list[Branch]
    infimum: float
    shortfall: str | None


def trimmed_first(ends: Ends, infimum: float) -> float:
    """The F₁ at which the default front ends."""
    return infimum + TRIM * (ends.top - infimum)


def trace_branches(ends: Ends, far_enough: FarEnough | None = None) -> Traced:
    """`far_enough` tells whether a point is beyond all that is wanted. None wants the default front."""
    seeds, infimum = find_seeds(ends, far_enough)
    shortfall = ENDLESS if infimum is None and far_enough is None else None
    if infimum is None:
        infimum = min(seed.first for seed in seeds)
    tracer = _Tracer(ends, infimum, far_enough)
    tracer.follow_all(seeds)
    for multiple in _RESCUE_TENSIONS:
        if not tracer.is_whole():
            furthest = min((branch.points[-1] for branch in tracer.branches), key=lambda point: point.first)
            tracer.follow_all(
                searched_at(ends, multiple * (furthest.tension + ends.base_tension), [furthest])
            )
    if not tracer.is_whole():
        shortfall = shortfall or "no branch could be followed to the end of the front"
    branches = sorted(tracer.branches, key=lambda branch: branch.seconds[0])
    note(f"branches: {len(branches)}, with {sum(len(b.points) for b in branches)} continuation points")
    return Traced(branches, min(infimum, *(branch.firsts[-1] for branch in branches)), shortfall)


class _Tracer:
    def __init__(self, ends: Ends, infimum: float, far_enough: FarEnough | None) -> None:
        self._ends = ends
        self._trimmed = trimmed_first(ends, infimum)
        self._range = max(ends.top - infimum, ends.range if ends.infimum is not None else 0.0)
        self._far_enough = far_enough or (lambda point: point.first <= self._trimmed)
        self._least_wanted = self._trimmed if far_enough is None else -np.inf
        self.branches: list[Branch] = []

    def follow_all(self, seeds: list[ContinuationPoint]) -> None:
        pending = list(seeds)
        while pending:
            seed = pending.pop(0)
            if self._is_on_a_branch(seed):
                continue
            if len(self.branches) >= _MAX_BRANCHES and not seed.is_smoothest:
                note_doubt(f"the front stopped at its cap of {_MAX_BRANCHES} branches")
                continue
            backwards, found_behind = self._follow(seed, -1)
            forwards, found_ahead = self._follow(seed, 1)
            self.branches.append(Branch([*backwards[::-1], seed, *forwards], self._ends.base_tension))
            pending += found_behind + found_ahead
            logger.info("a branch runs from F1 = %.6g to %.6g", *self.branches[-1].firsts[[0, -1]])

    def is_whole(self) -> bool:
        lasts = [branch.points[-1] for branch in self.branches]
        return any(
            self._far_enough(last) or last.first <= self._trimmed + _SHORTFALL * self._range for last in lasts
        )

    def _follow(
        self, seed: ContinuationPoint, direction: int
    ) -> tuple[list[ContinuationPoint], list[ContinuationPoint]]:
        """The points beyond the seed in one direction, and any new seed where the branch ends."""
        points = [seed]
        stride = 1.0
        may_stop = self._may_stop_forwards if direction > 0 else self._may_stop_backwards
        while not may_stop(points[-1]):
            last = points[-1]
            if len(points) > _MAX_POINTS:
                note_doubt(f"a branch stopped at its cap of {_MAX_POINTS} continuation points")
                break
            reached = advance(self._ends, last, direction, stride)
            if reached and reached.solution.is_minimum:
                points.append(reached)
                stride = min(1.0, _STRIDE_GROWTH * stride)
                continue
            stride /= 2
            if (reached or stride < _STRUGGLING) and self._is_dominated(last.first, last.second):
                break  # It is near its end, and not worth finding out where exactly.
            if stride < (_SHORTEST_STRIDE_AT_SADDLE if reached else _SHORTEST_STRIDE):
                return points[1:], beyond_the_end(self._ends, last, direction)
        return points[1:], []

    def _is_on_a_branch(self, point: ContinuationPoint) -> bool:
        first_size = min(point.solution.sizes[0], self._range)
        for branch in self.branches:
            first, second, tension = branch.row(branch.place_of(point.first))
            if (
                abs(first - point.first) <= _SAME_FIRST * first_size
                and abs(second - point.second)
                <= _SAME_SECOND * (point.solution.sizes[1] + tension * first_size)
                and abs(tension - point.tension) <= _SAME_TENSION * (tension + self._ends.base_tension)
            ):
                return True
        return False

    def _is_dominated(self, first: float, second: float) -> bool:
        return any(branch.least_seconds(first) <= second for branch in self.branches)

    def _reserve(self, point: ContinuationPoint) -> float:
        """A generous guess at how much F₁ can still change along the branch."""
        return _RESERVE * (point.tension + self._ends.base_tension) * abs(point.sensitivity)

    def _may_stop_backwards(self, last: ContinuationPoint) -> bool:
        """Whether the branch has begun, or would be dominated even if F₂ fell by all that it could."""
        return last.is_smoothest or self._is_dominated(
            last.first, last.second - last.tension * self._reserve(last)
        )

    def _may_stop_forwards(self, last: ContinuationPoint) -> bool:
        """Whether the branch is spent or far enough, or dominated even if F₁ fell by all that it could."""
        reserve = self._reserve(last)
        is_spent = (
            reserve <= _SPENT * self._range and last.tension * reserve <= _SPENT * last.solution.sizes[1]
        )
        least_first = max(last.first - reserve, self._least_wanted)
        return is_spent or self._far_enough(last) or self._is_dominated(least_first, last.second)
