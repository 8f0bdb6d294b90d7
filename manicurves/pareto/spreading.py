"""From the nodes that cover a surface, to its pieces and to evenly spread rays.

1. Each node is joined to its neighbours on the same sheet, by its triangles in their Delaunay triangulation.
2. Those are sampled densely, and what is dominated is dropped. Samples that are near each other form a piece.
3. Points are chosen farthest first, and then evened out by Lloyd's algorithm.
"""

from functools import reduce
from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree

from manicurves.arrays import Array, norm
from manicurves.pareto.covering import Cover
from manicurves.pareto.cube import LEAST_TRADE, Cube, farthest_first, lags, plane
from manicurves.pareto.graph import Vertex, components
from manicurves.pareto.nodes import BEND, PRECISION, STEP
from manicurves.pareto.tasks import Task
from manicurves.solver.goals import Goal
from manicurves.solver.posing import posed

# Samples are this far apart in the plane, or closer if it takes that to have so many for each point.
_SPACING = 0.0125
_SAMPLES_PER_POINT = 8
# Along a side of a simplex there are so many for each cell of that size, which leaves no cell empty.
_SAMPLES_PER_CELL = 1.5
_ROUND_OFF = 1e-12
# Samples that are farther apart than this are on different pieces. Nodes are too rough to tell less.
_GAP = 4 * PRECISION
# A chord is at most this far from the front.
_MODEL_ERROR = BEND / 4
# A longer side of a triangle spans a bay or a hole.
_LONGEST_SIDE = 1.9 * STEP
# Lloyd's algorithm has all but settled after so many rounds.
_LLOYD_ROUNDS = 20


class Model:
    """A piecewise linear front. With `summed` it has only what weighted sums find.

    It has enough `samples` to spread `count` points, in a `cube` that fits them.
    """

    def __init__(self, cover: Cover, count: int, summed: bool) -> None:
        self._cover = cover
        self._summed = summed
        self._neighbourhoods = [cover.graph.neighbourhood(node) for node in cover.graph.nodes]
        stars = [self._star(node) for node in cover.graph.nodes]
        self._adjacent = [np.unique(star) for star in stars]
        # A corner at the end of a tail that was cut off is not a piece of its own.
        is_beyond = lags(cover.graph.points, cover.graph.points, 2 * LEAST_TRADE) > 0
        stars = [own for own, flag in zip(stars, is_beyond, strict=True) if np.ptp(own) or not flag]
        simplices = np.unique(np.sort(np.vstack(stars), axis=1), axis=0)
        spacing = _SPACING
        self._all, self._owners = self._sampled(simplices, spacing)
        self._all_values = cover.cube.values(self._all)
        self._tree = KDTree(self._all, balanced_tree=False)
        rivals = _lowest(self._all, spacing)
        # What is dominated only within the model's error still holds a piece together.
        self._connected = self._kept(rivals, rivals, _MODEL_ERROR)
        pairs = KDTree(self._connected).query_pairs(_GAP, output_type="ndarray")
        self._pieces = components(len(self._connected), pairs)
        samples = self._kept(rivals, rivals)
        if len(samples) < _SAMPLES_PER_POINT * count:
            spacing /= np.sqrt(min(_SAMPLES_PER_POINT * count / len(samples), count))
            samples = self._kept(_lowest(self._sampled(simplices, spacing)[0], spacing), rivals)
        values = cover.cube.values(samples)
        corners = [node.values for node in cover.graph.nodes if node.goal is None]
        self.cube = Cube.around(np.vstack([values, *corners]), cover.cube.is_logged, cover.least_ranges)
        self.samples = self.cube.of(values)

    def _star(self, node: Vertex) -> Array:
        """The simplices at a node, as rows of nodes' numbers. A repeated number makes a lesser simplex."""
        own = node.number
        near = np.array(self._neighbourhoods[own])
        flat = (self._cover.graph.points[near] - self._cover.graph.points[own]) @ plane(3)
        # A far frame keeps the triangulation from being degenerate, and closes it round a thin sheet.
        frame = 10 * np.array([[1.0, 0.0], [-1.0, 1.0], [-1.0, -1.0]])
        triangles = Delaunay(np.vstack([flat, frame])).simplices
        triangles = triangles[(triangles == 0).any(axis=1)]
        is_near = np.append(norm(flat) <= _LONGEST_SIDE, [False] * 3)
        triangles = np.where(is_near[triangles], triangles, 0)
        is_wide = norm(flat[triangles] - flat[np.roll(triangles, 1, axis=1)]).max(axis=1) > _LONGEST_SIDE
        spokes = [
            [own, own, other] for other in (*near[triangles.ravel()], *(link.number for link in node.links))
        ]
        return np.vstack([[own] * 3, *spokes, near[triangles[~is_wide]]])

    def _sampled(self, simplices: Array, spacing: float) -> tuple[Array, Array]:
        """Points of the simplices within the caps, and the node that is nearest to each."""
        cover = self._cover
        vertices = cover.graph.points[simplices]
        lengths = norm((vertices - np.roll(vertices, 1, axis=1)) @ plane(3)).max(axis=1)
        counts = 1 + (_SAMPLES_PER_CELL * lengths / spacing).astype(int)
        grids = [(_barycentric(count), counts == count) for count in np.unique(counts)]
        points = np.vstack([(grid @ vertices[rows]).reshape(-1, 3) for grid, rows in grids])
        owners = np.concatenate([simplices[rows][:, grid.argmax(axis=1)].ravel() for grid, rows in grids])
        is_within = (points <= cover.cube.of(cover.caps) + _ROUND_OFF).all(axis=1)
        return points[is_within], owners[is_within]

    def _kept(self, points: Array, rivals: Array, slack: float = 0.0) -> Array:
        is_kept = lags(points, rivals) <= slack + _ROUND_OFF
        if self._summed:
            is_kept &= _above_hull(self._cover.cube, points, rivals) <= slack + BEND / 8
        return points[is_kept]

    def pieces(self, values: Array) -> Array:
        """The number of the piece that each row of values is nearest to."""
        return self._pieces[KDTree(self._connected).query(self._cover.cube.of(values))[1]]

    def spread(self, corners: Array, count: int) -> Array:
        """Return so many points which, with the corners' values, are evenly spread."""
        fixed = self.cube.of(corners)
        # Lloyd's algorithm draws points in from the edges, so those of each objective's least are held.
        lowest = self.samples[self.samples.argmin(axis=0)]
        extremes = lowest[farthest_first(lowest, fixed, count, STEP / 2)]
        fixed = np.vstack([fixed, extremes])
        free = self.samples[farthest_first(self.samples, fixed, count - len(extremes))]
        return np.vstack([extremes, _relaxed(self.samples, fixed, free)])

    def tasks(self, targets: Array) -> list[list[Task]]:
        """Return the rival tasks for each point."""
        jobs = map(self._job, self.cube.values(targets))
        return [[Task.of(node.start, goal) for node in nodes] for goal, nodes in jobs]

    def _job(self, values: Array) -> tuple[Goal, list[Vertex]]:
        """Return the goal for the front's curve near these values, and a node on each sheet that may win."""
        cover = self._cover
        point = cover.cube.of(values)
        nearest = cover.graph.nodes[self._owners[self._tree.query(point)[1]]]
        goal: Goal = cover.cube.ray(point)
        if self._summed:
            multipliers = (nearest.led_to(goal, cover.cube) or nearest).multipliers
            goal = posed(nearest.start.iterate.formulation, Goal(multipliers))
            costs = (self._all_values - values) @ goal.weights / (cover.cube.units(values) @ goal.weights)
        else:
            costs = reduce(np.maximum, (self._all - point).T)
        contending = np.flatnonzero(costs < max(costs.min(), 0.0) + _MODEL_ERROR)
        least = np.full(len(cover.graph.nodes), np.inf)
        np.minimum.at(least, self._owners[contending], costs[contending])
        taken = [nearest.number]
        for number in np.unique(self._owners[contending]):
            is_lowest = least[number] <= least[self._adjacent[number]].min()
            if is_lowest and all(number not in self._neighbourhoods[other] for other in taken):
                taken.append(number)
        return goal, [cover.graph.nodes[number] for number in taken]


def _barycentric(count: int) -> Array:
    """The weights of a triangle's vertices, on a grid that cuts each side into so many parts."""
    cuts = np.array(list(combinations_with_replacement(range(count + 1), 2)))
    return np.diff(cuts, axis=1, prepend=0, append=count) / count


def _lowest(points: Array, spacing: float) -> Array:
    """Of the points in each cell of the plane, the one that is lowest along the diagonal."""
    points = points[np.argsort(points.sum(axis=1), kind="stable")]
    cells = np.rint(points @ plane(3) / spacing) @ [1, 1j]
    return points[np.unique(cells, return_index=True)[1]]


def _above_hull(cube: Cube, points: Array, rivals: Array) -> Array:
    """How far each point is above the rivals' convex hull, which is taken in the values themselves."""
    values = cube.values(rivals)
    low = values.min(axis=0)
    ranges = np.ptp(cube.values(np.array([[0.0], [1.0]])), axis=0)
    scaled = (values - low) / ranges
    # With copies moved up each axis, the hull has a volume, and its lower faces have no negative weight.
    faces = ConvexHull(np.vstack([scaled, *(scaled + axis for axis in np.eye(len(low)))]), "QJ").equations
    faces = faces[(faces[:, :-1] < 1e-6).all(axis=1)]
    weights = -faces[:, :-1] / ranges
    own = cube.values(points)
    return np.array(
        [((weights @ (row - low) - faces[:, -1]) / (weights @ cube.units(row))).min() for row in own]
    )


def _relaxed(samples: Array, fixed: Array, free: Array) -> Array:
    """Move each free point to the middle of the samples that are nearest to it, and end on a sample."""
    for _ in range(_LLOYD_ROUNDS if len(free) else 0):
        owners = KDTree(np.vstack([free, fixed])).query(samples)[1]
        counts = np.bincount(owners, minlength=len(free))[: len(free), None]
        sums = np.column_stack([np.bincount(owners, own, len(free))[: len(free)] for own in samples.T])
        free = np.where(counts, sums / np.maximum(counts, 1), free)
    return samples[KDTree(samples).query(free)[1]]
