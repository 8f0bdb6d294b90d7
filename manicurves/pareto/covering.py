"""Covering a surface with rough solutions, by the steps of `nodes.py`.

The scalarizations are rays along the diagonal of the unit cube (`cube.py`), evenly spaced in the plane across
it. That is the idea of normal-boundary intersection (Das and Dennis, Rice University, TR96-19, 1996). Here
each ray is a Chebyshev goal, so one that misses the front gives a point on its edge, and the rays grow
outwards from seeds, so they also reach what lies outside the corners' hull.

1. Each node on the front is continued to the six rays that are one step away.
2. A step whose ends do not lie on each other's tangent planes is halved. If that does not help, the solver
   has fallen onto another sheet of minima, and the new node is a seed. Otherwise the two are linked.
3. A ray is skipped if a node that is a few links away has been there. If some other node has, its very goal
   is solved again, and the same curve gives a link. So sheets that overlap are each followed.
4. A node that is dominated, or beyond the caps, is continued only towards the front.
5. Some rays get a whole search, whose minima are seeds too.

The cube is fitted to the nodes as they come.
"""

from dataclasses import replace
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy.spatial.distance import cdist

from manicurves.arrays import Array, norm
from manicurves.discrete.formulation import Formulation
from manicurves.pareto.corners import Corners
from manicurves.pareto.cube import LEAST_TRADE, Cube, lags, logged_axes, plane
from manicurves.pareto.graph import Graph, Vertex, components
from manicurves.pareto.nodes import (
    BEND,
    NEIGHBOURHOOD,
    PRECISION,
    SEARCHES,
    STEP,
    Node,
    note_holes,
    searched,
)
from manicurves.reporting import note, note_doubt
from manicurves.solver.goals import Goal
from manicurves.solver.search.pool import SAME_SHAPE

_ANGLES = np.linspace(0, 2 * np.pi, 6, endpoint=False)
_STEPS = STEP * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) @ plane(3).T
# A ray counts as tried within this distance. It is just above the radius of a hexagonal lattice's cells.
_TRIED = 0.6 * STEP
# A step is halved so many times at most. It is then shorter than any bend, and passes a kink.
_HALVINGS = 3
# Until the searches have shown which sheets matter and how far they reach, the cube is this much too large.
_FIRST_COARSENESS = 2.0
# The cube is fitted anew when it is off by this factor.
_MISFIT = 1.4
# This is ten sheets that all cover the whole cube.
_MAX_NODES = 2000


class Cover:
    """It grows a `graph` of nodes from a front's corners."""

    def __init__(self, formulation: Formulation, corners: Corners, seed: int) -> None:
        self.caps = corners.caps
        self.least_ranges = corners.least_ranges
        self._formulation = formulation
        self._seed = seed
        self._ends = {number: result.values for number, result in corners.leasts.items()}
        self._coarseness = _FIRST_COARSENESS
        self._continued = 0  # nodes, in the present cube
        self._surprises = 0  # searches that bettered the front
        self._failed: list[Array] = []  # values on the rays that gave nothing
        values = np.array([result.values for result in corners.seeds])
        ranges = np.where(np.isfinite(self.caps), self.caps - values.min(axis=0), corners.sizes)
        cube = Cube.around(values, logged_axes(formulation), ranges).scaled(self._coarseness)
        self.graph = Graph([Node.of_corner(formulation, result, cube) for result in corners.seeds], cube)

    @property
    def cube(self) -> Cube:
        return self.graph.cube

    def grow(self) -> None:
        """Cover all that the corners and the searches lead to."""
        rays = list(self._ends.values())
        # Before each corner has had its search, a small sheet must not set the scale.
        self._flood(may_shrink=False)
        for number in sorted(set(range(3)) - self._ends.keys()):
            rays.append(self._search(self._towards_corner(number)))
            self._flood(may_shrink=False)
        self._flood()
        while len(rays) < 3 + SEARCHES + min(self._surprises, SEARCHES):
            rays.append(self._search(self._least_searched(rays)))
            self._flood()
        self._coarseness = 1.0
        self._flood()
        self._stitch()
        note(f"the front was covered by {len(self.graph.nodes)} rough solutions")
        note_holes([self.cube.of(own) for own in self._failed if (own <= self.caps).all()], self.graph.points)

    def _front(self) -> Array:
        """Return the values of the corners and of the nodes that are not dominated, held to the caps."""
        graph = self.graph
        is_kept = lags(graph.points, graph.points, LEAST_TRADE) <= 0
        is_kept |= [node.goal is None for node in graph.nodes]
        return np.minimum(graph.values, self.caps)[is_kept]

    def _flood(self, may_shrink: bool = True) -> None:
        """Continue every node, and those that come of it."""
        nodes = self.graph.nodes
        while True:
            self._refit(may_shrink and self._continued == len(nodes))
            if self._continued == len(nodes):
                return
            if len(nodes) > _MAX_NODES:
                note_doubt(f"the front stopped at its cap of {_MAX_NODES} rough solutions")
                return
            node = nodes[self._continued]
            self._continued += 1
            for step in self._worthwhile_steps(node):
                target = node.on_tangent_plane(step, self.cube)
                if not self._is_answered(node, target):
                    self._continue(node, target)

    def _refit(self, may_shrink: bool) -> None:
        """Fit the cube to the front anew, if it is far off. Every node is then continued again."""
        fitted = Cube.around(self._front(), self.cube.is_logged, self.least_ranges)
        ends = fitted.values(np.array([[0.0], [1.0]]))
        fitted = fitted.scaled(self._coarseness)
        ratios = fitted.units(ends) / self.cube.units(ends)
        if not (may_shrink and (ratios < 1 / _MISFIT).any()):
            if not (ratios[1] > _MISFIT).any():
                return
            fitted = replace(fitted, extent=fitted.extent / np.minimum(ratios[1], 1.0))
        self.graph.measure_in(fitted)
        self._continued = 0

    def _worthwhile_steps(self, node: Vertex) -> Array:
        """From behind the front or beyond the caps, there is at most the one step that gains most."""
        graph = self.graph
        targets = node.on_tangent_plane(_STEPS, self.cube)
        if (node.values > self.caps).any():
            excesses = (targets - self.cube.of(self.caps)).max(axis=1)
            is_cut_off = all((other.values > self.caps).any() for other in node.links)
            return _STEPS[(excesses == excesses.min()) & (is_cut_off and graph.is_on_front(node))]
        if graph.is_on_front(node):
            return _STEPS
        ahead = graph.lags(targets)
        least = graph.lags(graph.points[[own.number for own in (node, *node.links)]]).min()
        return _STEPS[(ahead == ahead.min()) & (ahead < least - BEND)]

    def _is_answered(self, node: Vertex, target: Array) -> bool:
        """Whether a ray's answer is known on a node's sheet.

        It is a corner, if the corner's own objective sets its cost there. A node answers the rays near it,
        and those that are higher only in an objective whose bound it leaves slack.
        """
        if any((self.cube.of(values) - target).argmax() == own for own, values in self._ends.items()):
            return True
        near = [self.graph.nodes[number] for number in self.graph.neighbourhood(node)]
        offsets = target - self.graph.points[[own.number for own in near]]
        is_slack = np.array([own.is_slack for own in near])
        levels = offsets.mean(axis=1, where=~is_slack, keepdims=True)
        offsets = np.where(is_slack, np.minimum(offsets, levels), offsets)
        tried = np.reshape([values for own in near for values in own.tried], (-1, len(target)))
        return bool(norm(np.vstack([offsets, target - self.cube.of(tried)]) @ plane(3)).min() < _TRIED)

    def _continue(self, node: Vertex, target: Array) -> None:
        """Solve for the ray through a target, or for the goal of a node that is already there."""
        graph = self.graph
        node.tried.append(self.cube.values(target))
        halvings = _HALVINGS if graph.is_on_front(node) else 0
        offsets = graph.points - target
        is_there = (norm(offsets @ plane(3)) < _TRIED) & [own.goal is not None for own in graph.nodes]
        distances = np.where(is_there, norm(offsets), np.inf)
        known = graph.nodes[distances.argmin()]
        if known.goal is None or distances.min() >= STEP:
            self._walk(node, target, self.cube.ray(target), halvings)
            return
        found = self._walk(node, graph.points[known.number], known.goal, halvings)
        # Where the front is flat to within the mesh's error, a slack objective may come out differently.
        if found and known.is_slack.any() and found.joins(known, self.cube):
            is_tie = abs(known.goal.cost(found.values) - known.goal.cost(known.values)) < PRECISION
            if is_tie and found.distance(known) < SAME_SHAPE:
                graph.link(found, known)

    def _walk(self, node: Vertex, target: Array, goal: Goal, halvings: int) -> Vertex | None:
        """Return the node for a goal whose ray is at the target, if links lead there."""
        graph = self.graph
        found = node.led_to(goal, self.cube)
        if halvings and not (found and node.joins(found, self.cube)):
            halfway = node.on_tangent_plane((target - graph.points[node.number]) / 2, self.cube)
            if middle := self._walk(node, halfway, self.cube.ray(halfway), halvings - 1):
                if not (found and middle.joins(found, self.cube)):
                    return self._walk(middle, target, goal, halvings - 1)
                node = middle
        if found is None:
            if not node.may_be_on_edge(self.cube):
                self._failed.append(self.cube.values(target))
            return None
        is_smooth = node.joins(found, self.cube)
        admitted = graph.admitted(found)
        if not is_smooth:
            return None
        graph.link(node, admitted)
        return admitted

    def _stitch(self) -> None:
        """Try a step across the narrowest seam between any two parts of the front that no links join."""
        graph = self.graph
        parts = components(len(graph.nodes), graph.pairs)
        rows = np.flatnonzero(graph.lags(graph.points) <= 0)
        pairs = np.array(list(combinations(rows, 2)), dtype=int).reshape(-1, 2)
        lengths = norm(np.diff(graph.points[pairs], axis=1)[:, 0])
        is_seam = (np.diff(parts[pairs])[:, 0] != 0) & (lengths < 2 * STEP)
        tried = set()
        for pair in pairs[is_seam][np.argsort(lengths[is_seam])]:
            node, other = (graph.nodes[number] for number in pair)  # A corner comes first.
            if other.goal and frozenset(parts[pair]) not in tried:
                tried.add(frozenset(parts[pair]))
                target = graph.points[other.number]
                self._walk(node, target, self.cube.ray(target), 1)
        self._flood(may_shrink=False)

    def _towards_corner(self, number: int) -> Array:
        """Return a point whose ray asks for less of one objective, and lets the others rise to their caps."""
        front = self.cube.of(self._front())
        point = np.where(np.isfinite(self.caps), self.cube.of(self.caps), front.max(axis=0) + NEIGHBOURHOOD)
        point[number] = front[:, number].min()
        return point

    def _least_searched(self, rays: list[Array]) -> Array:
        """Return the middle of two nodes that is farthest from those values. It may well be in a gap."""
        middles = np.mean(list(combinations_with_replacement(self.cube.of(self._front()), 2)), axis=1)
        distances = cdist(middles @ plane(3), self.cube.of(np.array(rays)) @ plane(3)).min(axis=1)
        return middles[distances.argmax()]

    def _search(self, target: Array) -> Array:
        """Add the minima of the ray through a point, and return the point's values."""
        goal = self.cube.ray(target)
        best = min(self.graph.nodes, key=lambda node: goal.cost(node.values))
        known = best.led_to(goal, self.cube) or best
        found = [
            self.graph.admitted(own)
            for own in searched(self._formulation, known, goal, self.cube, self._seed)
        ]
        self._surprises += any(goal.cost(own.values) < goal.cost(known.values) - PRECISION for own in found)
        return self.cube.values(target)
