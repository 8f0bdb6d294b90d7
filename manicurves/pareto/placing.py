"""Placing a front's curves on its branches: evenly spread, or one for each goal."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Generic

import numpy as np

from manicurves.arrays import Array
from manicurves.pareto import envelope
from manicurves.pareto.branch import Point
from manicurves.pareto.cube import farthest_first
from manicurves.pareto.finishing import REPEAT, ROUNDS, Finisher
from manicurves.pareto.results import Placed
from manicurves.pareto.tasks import Task
from manicurves.pareto.tracing import Stepper, trace_branches
from manicurves.reporting import note
from manicurves.solver.goals import Goal
from manicurves.solver.minimax import Minimax
from manicurves.solver.posing import posed
from manicurves.solver.result import Result

# The last curve before a gap is moved to just below the F₂ at which the next piece starts: by twice
# the tolerance or by this, whichever is less. It takes this many Newton steps at most.
_BELOW_EDGE = 1e-5
_EDGE_STEPS = 3
# It is near enough within this share of that distance, and not at the edge at all beyond this share of F₂.
_AT_EDGE = 0.05
_NOT_AN_EDGE = 0.05
# The ray for it is this close to a line of constant F₂.
_EDGE_TILT = 1e-2


class Placer(Generic[Point]):
    """Has the branches traced, chooses places on them, and has those solved for.

    With `summed`, the front is only what weighted sums find, and its goals are weighted sums.
    """

    def __init__(self, stepper: Stepper[Point], finisher: Finisher, summed: bool) -> None:
        self._stepper = stepper
        self._finisher = finisher
        self._summed = summed
        self._branches = trace_branches(stepper)

    def spread(self, count: int) -> Placed:
        """So many curves at even distances. Others make up for those that prove to be dominated."""
        pieces = self._pieces(self._stepper.least_first)
        chosen = envelope.spread(pieces, count)
        places = [place for piece in chosen for place in piece]
        # The outer places are the front's ends, which may be finished already.
        ends = self._stepper.ends
        outcomes = [ends[0], *self._solved(places[1:-1]), ends[1]] if ends else self._solved(places)
        numbers = [number for number, piece in enumerate(chosen) for _ in piece]
        labels = self._settle_gaps(outcomes, numbers, len(pieces))
        self._make_up(outcomes, numbers, pieces, places)
        failures = [outcome for outcome in outcomes if outcome.failure]
        kept = _undominated(outcomes, self._finisher.tol)
        if len(kept) + len(failures) < count:
            note(f"only {len(kept)} distinct curves were found on the front")
        return Placed([outcomes[row] for row in kept], [labels[numbers[row]] for row in kept], [], failures)

    def _settle_gaps(self, outcomes: list[Result], numbers: list[int], count: int) -> list[int]:
        """Move the curves beside each gap to its edges. Return each piece's label, the same if they meet."""
        labels = list(range(count))
        for row in np.flatnonzero(np.diff(numbers)):
            before, after = outcomes[row : row + 2]
            own, following = (numbers.count(number) for number in numbers[row : row + 2])
            if before.failure or after.failure:
                continue
            if own > 1 and (following > 1 or not self._summed):
                outcomes[row : row + 2] = (self._at_jump if self._summed else self._at_gap)(before, after)
            square = envelope.unit_square(*np.array([outcome.values for outcome in outcomes]).T)
            if np.linalg.norm(square[row + 1] - square[row]) < self._stepper.resolution:
                labels[numbers[row + 1]] = labels[numbers[row]]
        return labels

    def _make_up(
        self,
        outcomes: list[Result],
        numbers: list[int],
        pieces: Sequence[envelope.Piece],
        places: Sequence[tuple[int, float]],
    ) -> None:
        """Add curves for those that are dominated or repeated, each far from all that were tried."""
        whole = envelope.joined(pieces)
        row_numbers = np.repeat(np.arange(len(pieces)), [len(piece.firsts) for piece in pieces])
        square = envelope.unit_square(whole.firsts, whole.seconds)
        firsts = [first for _, first in places]
        tried = np.column_stack([np.interp(firsts, whole.firsts[::-1], axis[::-1]) for axis in square.T])
        for _ in range(ROUNDS):
            known = len(_undominated(outcomes, self._finisher.tol)) + sum(
                bool(own.failure) for own in outcomes
            )
            rows = farthest_first(square, tried, len(places) - known)
            if not rows:
                return
            outcomes += self._solved([(whole.owners[row], whole.firsts[row]) for row in rows])
            numbers += row_numbers[rows].tolist()
            tried = np.vstack([tried, square[rows]])

    def best(self, goals: Sequence[Goal]) -> list[Result]:
        """Return the best curve for each goal."""
        return self._finisher.cheapest([self._candidates(goal) for goal in goals])

    def numbered(self, outcomes: Sequence[Result]) -> Placed:
        """Some curves of the front, one for each row of weights, with their pieces."""
        best = {row: result for row, result in enumerate(outcomes) if not result.failure}
        borders = [(left.firsts[0] + right.firsts[-1]) / 2 for right, left in pairwise(self._pieces(-np.inf))]
        pieces = [sum(result.values[0] < border for border in borders) for result in best.values()]
        return Placed([*best.values()], pieces, [*best], [result for result in outcomes if result.failure])

    def _pieces(self, least_first: float) -> list[envelope.Piece]:
        pieces = envelope.nondominated(self._branches, least_first, self._stepper)
        return envelope.supported(pieces, self._stepper.resolution) if self._summed else pieces

    def _task(self, owner: int, place: float, goal: Goal) -> Task:
        task = self._stepper.task(self._branches[owner], place, goal)
        return replace(task, stretch=(owner, *task.stretch)) if task.stretch else task

    def _solved(self, places: Sequence[tuple[int, float]]) -> list[Result]:
        """Return the curve at each F₁ on each branch, or on another branch that proves to be lower there."""
        groups = []
        for owner, first in places:
            branch = self._branches[owner]
            place = branch.place_of(first)
            goal = self._stepper.goal_at(branch, place, self._summed)
            _, second, tension = branch.row(place)
            ceiling = second + self._stepper.errors(np.array([first, second])) @ [tension, 1.0]
            rivals = [
                self._task(number, other.best_place(goal)[0], goal)
                for number, other in enumerate(self._branches)
                if number != owner and first < other.firsts[0] and other.least_seconds(first) < ceiling
            ]
            groups.append([self._task(owner, place, goal), *rivals])
        return self._finisher.cheapest(groups)

    def _candidates(self, goal: Goal) -> list[Task]:
        """A task on the branch that is best for the goal, and on any that is too close to call."""
        places, costs = zip(*(branch.best_place(goal) for branch in self._branches), strict=True)
        best = int(np.argmin(costs))
        values = np.array(self._branches[best].row(places[best])[:2])
        ceiling = costs[best] + goal.size(self._stepper.errors(values))
        goal = posed(self._finisher.formulation, goal)
        return [self._task(owner, places[owner], goal) for owner, cost in enumerate(costs) if cost <= ceiling]

    def _moved(self, result: Result, goal: Goal, tension: float) -> Result:
        """A finished curve solved again for a goal close to its own. If that stalls, it stays as it was."""
        (trace,) = result.traces
        multipliers = goal.normalised(np.array([tension, 1.0]))
        task = Task(trace.mesh, trace.points, goal, multipliers, free_times=result.free_times)
        outcome = self._finisher.best_of(task)
        return result if outcome.failure else outcome

    def _at_gap(self, edge: Result, beyond: Result) -> list[Result]:
        """Move a piece's last curve to just below the F₂ of the curve that starts the next piece."""
        clearance = min(_BELOW_EDGE, 2 * self._finisher.tol) * abs(beyond.values[1])
        level = beyond.values[1] - clearance
        for _ in range(_EDGE_STEPS):
            excess = edge.values[1] - level
            if not (
                _AT_EDGE * clearance < abs(excess) < _NOT_AN_EDGE * abs(level) and 0 < edge.tension < np.inf
            ):
                break
            values = np.array([edge.values[0] + excess / edge.tension, level])
            goal = Minimax.through(values, np.array([_EDGE_TILT * edge.tension, 1.0]), np.abs(edge.values))
            edge = self._moved(edge, goal, edge.tension)
        return [edge, beyond]

    def _at_jump(self, edge: Result, beyond: Result) -> list[Result]:
        """Move both curves to their common tangent, where the weighted sum jumps, by two Newton steps."""
        for _ in range(2):
            change = beyond.values - edge.values
            tension = -change[1] / change[0]
            if not 0 < tension < np.inf:
                break
            goal = posed(self._finisher.formulation, Goal(np.array([tension, 1.0])))
            edge = self._moved(edge, goal, tension)
            beyond = self._moved(beyond, goal, tension)
        return [edge, beyond]


def _undominated(results: Sequence[Result], tol: float) -> list[int]:
    """Return the rows of the sound curves that no other dominates or repeats, in order of F₁."""
    ranges = np.ptp([own.values for own in results], axis=0)
    kept: list[int] = []
    last: Array = np.full(2, np.inf)
    for *values, row in sorted((*own.values, row) for row, own in enumerate(results) if not own.failure):
        is_new = np.abs(values - last) > np.minimum(tol * np.abs(values), REPEAT * ranges / len(results))
        if values[1] < last[1] and is_new.any():
            kept.append(row)
            last = np.array(values)
    return kept
