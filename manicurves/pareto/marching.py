"""The stepper for fronts with limits or free times.

Each change of the active set makes a kink, so a derivative along the branch would say little about the next
step. The parameter is the distance across the unit square instead, and the steps are those of `nodes.py`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from manicurves.arrays import TINY, Array
from manicurves.discrete.formulation import Formulation
from manicurves.pareto import envelope
from manicurves.pareto.branch import Branch
from manicurves.pareto.corners import Corners
from manicurves.pareto.cube import Cube, logged_axes
from manicurves.pareto.nodes import BEND, PRECISION, SEARCHES, STEP, Node, note_holes, searched
from manicurves.pareto.tasks import Task
from manicurves.pareto.tracing import Miss, Stepper
from manicurves.solver.goals import Goal
from manicurves.solver.posing import posed
from manicurves.solver.search.contenders import without_copies
from manicurves.solver.search.pool import have_one_shape

# The unit vector across the rays, towards less F₁.
_ACROSS = np.array([-1.0, 1.0]) / np.sqrt(2)
# A last step may be this much longer than others, so that it leaves no sliver before the corner. From
# within the next distance, a branch needs no step to reach it.
_LAST_STEP = 1.4
_NEAR_CORNER = STEP / 2
# A branch is hoped to keep to its tangent for so many steps.
_HOPED_STEPS = 2
# A branch rises along the rays by at most this much for each unit across them. At 1 it is along an axis.
_STEEPEST = 0.99
# The searches go at these shares of the way across the front, each as far as may be from those before.
_SEARCHED_SHARES = (1 / 2, 1 / 4, 3 / 4, 1 / 8, 7 / 8, 3 / 8)
# The curves of so many spans are finished together, and lend each other warm starts.
_SPANS_PER_STRETCH = 8


class _Arc:
    """The parabola between two nodes that has their slopes, or as nearly as keeps it monotone."""

    def __init__(self, start: Node, end: Node) -> None:
        normals = np.array([start.multipliers, end.multipliers])
        chord = end.values - start.values
        # Where the tangents meet, as a share of the chord in each objective.
        shares = np.linalg.lstsq(normals * chord, [0.0, normals[1] @ chord])[0]
        is_between = (shares >= 0).all() and (shares <= 1).all()
        self._controls = start.values + np.array([0 * chord, (shares if is_between else 0.5) * chord, chord])
        self._tensions = np.sort([start.tension, end.tension])

    def rows(self, fractions: Array) -> Array:
        rests = 1 - fractions
        values = np.column_stack([rests**2, 2 * rests * fractions, fractions**2]) @ self._controls
        slopes = np.abs(np.column_stack([rests, fractions]) @ np.diff(self._controls, axis=0))
        return np.column_stack([values, np.clip(slopes[:, 1] / (slopes[:, 0] + TINY), *self._tensions)])


class Marching(Stepper[Node]):
    """It marches between a front's two corners, which fix the unit square."""

    resolution = 4 * PRECISION

    def __init__(self, formulation: Formulation, corners: Corners, tol: float, seed: int) -> None:
        self.ends = corners.seeds[::-1]
        self._formulation = formulation
        self._tol = tol
        self._seed = seed
        values = np.array([end.values for end in self.ends])
        self._cube = Cube.around(values, logged_axes(formulation), corners.least_ranges, corners.rises)
        right, left = (Node.of_corner(formulation, end, self._cube) for end in self.ends)
        self._corners = {-1: right, 1: left}
        self._failed: list[Array] = []  # points on the rays that gave nothing

    @property
    def least_first(self) -> float:
        return float(self.ends[1].values[0])

    def _across(self, values: Array) -> Array:
        return self._cube.of(values) @ _ACROSS

    def _to_go(self, node: Node, direction: int) -> float:
        return direction * float(self._across(self._corners[direction].values) - self._across(node.values))

    def seeds(self, branches: Sequence[Branch[Node]]) -> Iterator[list[Node]]:
        yield [self._corners[1], self._corners[-1]]
        known = len(branches)
        for count, share in enumerate(_SEARCHED_SHARES):
            if count < SEARCHES + len(branches) - known:
                goal = self._cube.ray(self._on_front(branches, share))
                nodes = (node for branch in branches for node in branch.points)
                best = min(nodes, key=lambda node: goal.cost(node.values))
                yield searched(self._formulation, best, goal, self._cube, self._seed)
        tables = [np.column_stack([branch.firsts, branch.seconds]) for branch in branches]
        note_holes(self._failed, self._cube.of(np.vstack(tables)))

    def _on_front(self, branches: Sequence[Branch[Node]], share: float) -> Array:
        """Return the point at a share of the way across the front so far. It may well be in a gap."""
        pieces = envelope.nondominated(sorted(branches, key=lambda branch: branch.seconds[0]), -np.inf, self)
        points = self._cube.of(np.vstack([np.c_[piece.firsts, piece.seconds] for piece in pieces]))
        places = points @ _ACROSS
        return np.array([np.interp(places[0] + share * np.ptp(places), places, own) for own in points.T])

    def _stepped(self, node: Node, direction: int, length: float) -> Node | None:
        """Return the minimum on a ray further on. Near the corner it is the corner's own ray."""
        target = node.on_tangent_plane(direction * length * _ACROSS, self._cube)
        if self._to_go(node, direction) < _LAST_STEP * length:
            target = self._cube.of(self._corners[direction].values)
        found = node.led_to(self._cube.ray(target), self._cube)
        if found is None and not node.may_be_on_edge(self._cube):
            self._failed.append(target)
        return found

    def advance(self, point: Node, direction: int, stride: float) -> Node | Miss:
        """A corner takes the place of the rough solution on its ray, whose curve stays as the start."""
        corner = self._corners[direction]
        found = self._stepped(point, direction, stride * STEP)
        if found and point.joins(found, self._cube):
            is_there = self._to_go(found, direction) < BEND and self._is_same(corner, found)
            return replace(corner, start=found.start) if is_there else found
        # The front can turn so sharply at its very end that no rough solution follows it there.
        is_near = self._to_go(point, direction) < _NEAR_CORNER
        if is_near and have_one_shape(point.start.iterate, corner.start.iterate):
            return replace(corner, start=point.start)
        return Miss.OFF_THE_BRANCH

    def beyond_the_end(self, last: Node, direction: int) -> list[Node]:
        found = self._stepped(last, direction, STEP / 2)
        has_moved_on = found and self._to_go(found, direction) < self._to_go(last, direction) - PRECISION
        return [found] if found and has_moved_on else []

    def hope(self, last: Node, direction: int) -> Array | None:
        if self._to_go(last, direction) < PRECISION or last.is_slack[int(direction > 0)]:
            return None
        steps = direction * STEP * np.outer(np.arange(_HOPED_STEPS + 1), _ACROSS)
        return self._cube.values(last.on_tangent_plane(steps, self._cube) - BEND / 2)

    def branch(self, points: list[Node]) -> Branch[Node]:
        """Where the front is nearly along an axis, errors could make a node seem to dominate its neighbour.

        So each is moved along its ray, until no slope to the last or to a corner is steeper than is allowed.
        """
        bounds = [self._cube.of(corner.values) for corner in self._corners.values()]
        nodes: list[Node] = []
        for node in points:
            point = self._cube.of(node.values)
            for other in [*map(self._cube.of, (own.values for own in nodes[-1:])), *bounds]:
                room = _STEEPEST * abs(np.diff(point - other)[0]) / 2
                height = (point - other).mean()
                point += np.clip(height, -room, room) - height
            nodes.append(replace(node, values=self._cube.values(point)) if node.goal else node)
        return Branch(nodes, [_Arc(*pair) for pair in pairwise(nodes)])

    def is_on(self, branch: Branch[Node], point: Node) -> bool:
        """Two sheets may tie within the table's error, so the point's own goal is solved from the branch."""
        if point.goal is None:
            return any(own.goal is None and (own.values == point.values).all() for own in branch.points)
        place, _ = branch.best_place(point.goal)
        offset = self._cube.of(np.array(branch.row(place)[:2])) - self._cube.of(point.values)
        is_near = bool(np.abs(offset).max() < self.resolution)
        return is_near and self._is_same(branch.points[round(place)], point)

    def _is_same(self, start: Node, found: Node) -> bool:
        """Whether a start leads to the same minimum of a node's goal as that node, or to its mirror image."""
        assert found.goal is not None
        if have_one_shape(start.start.iterate, found.start.iterate):
            return True
        twin = start.led_to(found.goal, self._cube)
        if twin is None or have_one_shape(twin.start.iterate, found.start.iterate):
            return twin is not None
        return len(without_copies([twin.start, found.start], found.goal, self._tol)) == 1

    def errors(self, values: Array) -> Array:
        return PRECISION * self._cube.units(values)

    def goal_at(self, branch: Branch[Node], place: float, summed: bool) -> Goal:
        *values, tension = branch.row(place)
        if summed:
            return posed(self._formulation, Goal(np.array([tension, 1.0])))
        nearest = branch.points[round(place)]
        if nearest.goal and nearest.is_slack.any() and np.isclose(place, round(place)):
            return nearest.goal  # Its ray passes the branch's end, and so gives that very end.
        return self._cube.ray(self._cube.of(np.array(values)))

    def task(self, branch: Branch[Node], place: float, goal: Goal) -> Task:
        task = Task.of(branch.points[round(place)].start, goal)
        if goal.is_linear:  # Where the front is flat, its minimum can be far from the place.
            return task
        across = float(self._across(np.array(branch.row(place)[:2])))
        return replace(task, stretch=(int(place) // _SPANS_PER_STRETCH,), place=across)
