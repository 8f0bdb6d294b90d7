"""The tracer for two objectives. It follows each branch both ways from its seed, while that could matter.

Seeds with the least F₁ go first, because the branch that reaches furthest shows where the others
are dominated and may stop. A seed that lies on a known branch is skipped. Where a branch stops being
a minimum, the curve that it falls onto is a new seed.

A `Stepper` takes the steps: `continuation.py` where branches are smooth, and `marching.py` under limits,
where they have kinks. A `direction` of 1 is towards less F₁, and −1 towards less F₂.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Generic

import numpy as np

from manicurves.arrays import Array
from manicurves.pareto.branch import Branch, Point
from manicurves.pareto.tasks import Task
from manicurves.reporting import logger, note, note_doubt
from manicurves.solver.goals import Goal
from manicurves.solver.result import Result

_MAX_BRANCHES = 100
# Doubling the tension at each of this many points would span all that a float can resolve.
_MAX_POINTS = 120
# A failed step halves the stride, and a good one lengthens it by this factor.
_STRIDE_GROWTH = 1.5
# Below this stride, after two failures, the branch is likely near its end.
_STRUGGLING = 1 / 2


class Miss(Enum):
    """Why a step gave no point."""

    FAILED = auto()
    OFF_THE_BRANCH = auto()  # It found a saddle, or a curve that does not join the last.


# A branch has ended once the stride falls below this. A step that left it makes the end all but certain.
_SHORTEST_STRIDES = {Miss.FAILED: 1 / 200, Miss.OFF_THE_BRANCH: 1 / 6}


class Stepper(ABC, Generic[Point]):
    """What the tracer and `placing.py` need to know of one front's branches."""

    ends: Sequence[Result] = ()  # the finished curves of least F₂ and least F₁, if both are known
    resolution = 0.0  # In the unit square, less than this cannot be told from a gap.

    @property
    @abstractmethod
    def least_first(self) -> float:
        """The F₁ at which the default front ends, once it has been traced."""

    @abstractmethod
    def seeds(self, branches: Sequence[Branch[Point]]) -> Iterator[list[Point]]:
        """Yield rounds of seeds. The branches grow by those of each round, before the next is asked for."""

    @abstractmethod
    def advance(self, point: Point, direction: int, stride: float) -> Point | Miss:
        """Return the next point of the branch. A whole step has the stride 1."""

    @abstractmethod
    def beyond_the_end(self, last: Point, direction: int) -> list[Point]:
        """Return the minimum that a solve falls onto from just beyond a branch's end, if there is one."""

    @abstractmethod
    def hope(self, last: Point, direction: int) -> Array | None:
        """Return rows of values that the branch might yet reach, or None if it has gone far enough."""

    @abstractmethod
    def branch(self, points: list[Point]) -> Branch[Point]:
        """Return the branch through these points, with its spans interpolated."""

    @abstractmethod
    def is_on(self, branch: Branch[Point], point: Point) -> bool:
        """Whether a seed lies on a branch, or on its mirror image."""

    @abstractmethod
    def errors(self, values: Array) -> Array:
        """Return how far a branch's table may be off, at these values."""

    @abstractmethod
    def goal_at(self, branch: Branch[Point], place: float, summed: bool) -> Goal:
        """Return a goal whose minimum is the curve at a place."""

    @abstractmethod
    def task(self, branch: Branch[Point], place: float, goal: Goal) -> Task:
        """Return the solve for a goal from a place. Its `stretch` only has to differ within the branch."""


def trace_branches(stepper: Stepper[Point]) -> list[Branch[Point]]:
    """Return the branches in order of their least F₂."""
    tracer = _Tracer(stepper)
    for seeds in stepper.seeds(tracer.branches):
        tracer.follow_all(seeds)
    branches = sorted(tracer.branches, key=lambda branch: branch.seconds[0])
    note(f"branches: {len(branches)}, with {sum(len(b.points) for b in branches)} continuation points")
    return branches


class _Tracer(Generic[Point]):
    def __init__(self, stepper: Stepper[Point]) -> None:
        self._stepper = stepper
        self.branches: list[Branch[Point]] = []

    def follow_all(self, seeds: list[Point]) -> None:
        stepper = self._stepper
        pending = list(seeds)
        while pending:
            seed = pending.pop(0)
            if any(stepper.is_on(branch, seed) for branch in self.branches):
                continue
            # A minimum of F₂, from which there is no way back, is followed even past the cap.
            if len(self.branches) >= _MAX_BRANCHES and stepper.hope(seed, -1) is not None:
                note_doubt(f"the front stopped at its cap of {_MAX_BRANCHES} branches")
                continue
            backwards, found_behind = self._follow(seed, -1)
            forwards, found_ahead = self._follow(seed, 1)
            self.branches.append(stepper.branch([*backwards[::-1], seed, *forwards]))
            pending += found_behind + found_ahead
            logger.info("a branch runs from F1 = %.6g to %.6g", *self.branches[-1].firsts[[0, -1]])

    def _follow(self, seed: Point, direction: int) -> tuple[list[Point], list[Point]]:
        """The points beyond the seed in one direction, and any new seed where the branch ends."""
        points = [seed]
        stride = 1.0
        while (hope := self._stepper.hope(points[-1], direction)) is not None and not self._dominate(hope):
            last = points[-1]
            if len(points) > _MAX_POINTS:
                note_doubt(f"a branch stopped at its cap of {_MAX_POINTS} continuation points")
                break
            reached = self._stepper.advance(last, direction, stride)
            if not isinstance(reached, Miss):
                points.append(reached)
                stride = min(1.0, _STRIDE_GROWTH * stride)
                continue
            stride /= 2
            if (reached is Miss.OFF_THE_BRANCH or stride < _STRUGGLING) and self._dominate(last.values):
                break  # It is near its end, and not worth finding out where exactly.
            if stride < _SHORTEST_STRIDES[reached]:
                return points[1:], self._stepper.beyond_the_end(last, direction)
        return points[1:], []

    def _dominate(self, values: Array) -> bool:
        """Whether the known branches dominate each row."""
        return all(
            any(branch.least_seconds(first) <= second for branch in self.branches)
            for first, second in np.atleast_2d(values)
        )
