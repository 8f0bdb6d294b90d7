"""Rough solutions of a surface, as a graph. A link says that two lie on the same sheet of local minima."""

import heapq
import math
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from manicurves.arrays import Array
from manicurves.pareto.cube import Cube, lags, plane
from manicurves.pareto.nodes import NEIGHBOURHOOD, PRECISION, Node

# Two solves for one goal give the same curve if their distance, relative to its extent, is below this.
_SAME_CURVE = 0.03
# Mirror images have the same values to this share. Only one of them is followed.
_SAME_VALUES = 3e-5


@dataclass(eq=False)
class Vertex(Node):
    """A node in a graph. `tried` holds values on the rays that have been solved from it."""

    number: int
    links: list["Vertex"] = field(default_factory=list)
    tried: list[Array] = field(default_factory=list)

    @classmethod
    def of(cls, node: Node, number: int) -> "Vertex":
        return cls(node.values, node.multipliers, node.start, node.goal, number)


class Graph:
    """`points` has a row for each node, in the present `cube`, and `pairs` for each link."""

    def __init__(self, corners: list[Node], cube: Cube) -> None:
        self.nodes = [Vertex.of(node, number) for number, node in enumerate(corners)]
        self.measure_in(cube)

    @property
    def values(self) -> Array:
        return np.array([node.values for node in self.nodes])

    def measure_in(self, cube: Cube) -> None:
        """Use this cube from now on. It has other rays, and some links may be too rough in it."""
        self.cube = cube
        self.points = cube.of(self.values)
        for node in self.nodes:
            node.tried.clear()
            node.links = [other for other in node.links if node.joins(other, cube)]
        pairs = [(node.number, other.number) for node in self.nodes for other in node.links]
        self.pairs = np.array([pair for pair in pairs if pair[0] < pair[1]], dtype=int).reshape(-1, 2)

    def admitted(self, found: Node) -> Vertex:
        """Return the node that is the same curve or its mirror image, or else add this one."""
        point = self.cube.of(found.values)
        distances = np.abs(self.points - point).max(axis=1)
        for number in np.argsort(distances)[: (distances < PRECISION).sum()]:
            known = self.nodes[number]
            is_copy = (np.abs(found.values - known.values) <= _SAME_VALUES * found.start.sizes).all()
            if is_copy or found.distance(known) < _SAME_CURVE:
                return known
        self.nodes.append(Vertex.of(found, len(self.nodes)))
        self.points = np.vstack([self.points, point])
        return self.nodes[-1]

    def link(self, node: Vertex, other: Vertex) -> None:
        if other is not node and other not in node.links:
            node.links.append(other)
            other.links.append(node)
            self.pairs = np.vstack([self.pairs, [node.number, other.number]])

    def neighbourhood(self, node: Vertex) -> list[int]:
        """Return the numbers of the nodes on the same part of its sheet, nearest first."""
        flat = (self.points @ plane(3)).tolist()
        reached: dict[int, float] = {}
        queue = [(0.0, node.number)]
        while queue and queue[0][0] <= NEIGHBOURHOOD:
            length, number = heapq.heappop(queue)
            if number not in reached:
                reached[number] = length
                for other in self.nodes[number].links:
                    heapq.heappush(
                        queue, (length + math.dist(flat[number], flat[other.number]), other.number)
                    )
        return list(reached)

    def lags(self, points: Array) -> Array:
        """How far points are behind the front, which runs between the nodes too."""
        return lags(points, np.vstack([self.points, self.points[self.pairs].mean(axis=1)]))

    def is_on_front(self, node: Vertex) -> bool:
        return node.goal is None or self.lags(self.points[[node.number]])[0] <= 0


def components(count: int, pairs: Array) -> Array:
    """Number the connected components of a graph with these edges."""
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
