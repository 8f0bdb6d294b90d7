"""Curves to start from."""

from collections.abc import Callable, Iterator

import numpy as np

from manicurves.arrays import Array, apply, in_chunks, norm
from manicurves.discrete.formulation import Formulation, Iterate
from manicurves.discrete.mesh import Mesh
from manicurves.discrete.misfit import MisfitTerm
from manicurves.geometry.base import Geometry
from manicurves.solver.descent import shortened

_MANY_INTERVALS = 100
_NEIGHBOURHOOD, _FAR = 7, 0.7  # samples; a jump, in units of the geometry's scale


def first_mesh(formulation: Formulation) -> Mesh:
    """Degree 2 is exact for cubic splines in flat space, and nearly so for dense samples."""
    events = formulation.events
    dense = len(events) > _MANY_INTERVALS and formulation.conditions.natural
    least = 16 if formulation.densities.any() else 4  # a density may have fine features
    counts = np.ceil(least * np.diff(events) / events[-1] - 1e-9)
    return Mesh(events, 2 if dense else 4).split(np.maximum(counts, 1).astype(int))


def sampled(formulation: Formulation, path: Callable[[Array], Array], mesh: Mesh) -> Iterate:
    """A path from times to nodes, on the mesh cut until no element is too long."""
    for _ in range(30):
        iterate = formulation.through_nodes(mesh, in_chunks(path, formulation.geometry.node_size, mesh.times))
        mesh = shortened(iterate)
        if mesh is iterate.mesh or mesh.n_elements > 1000 + 20 * len(formulation.events):
            break
    return iterate


def _outliers(geometry: Geometry, nodes: Array) -> Array:
    """Which nodes are far from the most central of those around them."""

    def apart(starts: Array, ends: Array) -> Array:
        return in_chunks(
            lambda a, b: geometry.angles(a, geometry.log(a, b)), geometry.node_size, starts, ends
        )

    wild, width = np.zeros(len(nodes), dtype=bool), min(_NEIGHBOURHOOD, len(nodes))
    jumps = np.flatnonzero(apart(nodes[:-1], nodes[1:]) > _FAR)
    if len(jumps) and width > 3:
        rows = np.unique(np.clip(jumps[:, None] + np.arange(-1, 3), 0, len(nodes) - 1))
        around = np.clip(rows - width // 2, 0, len(nodes) - width)[:, None] + np.arange(width)
        distances = apart(nodes[np.repeat(around, width)], nodes[np.tile(around, width).ravel()]).reshape(
            -1, width, width
        )
        wild[rows] = (
            distances[np.arange(len(rows)), distances.sum(axis=2).argmin(axis=1), rows - around[:, 0]] > _FAR
        )
    return wild


def _anchors(formulation: Formulation, robust: bool) -> tuple[Array, Array]:
    """The waypoints, and the data at the times that have no waypoint."""
    conditions, events = formulation.conditions, formulation.events
    data = [term for term in formulation.terms if isinstance(term, MisfitTerm)]
    times = np.concatenate([conditions.pin_times, *(term.events for term in data)])
    nodes = np.vstack([conditions.pins, *(term.targets for term in data)])
    places, firsts = np.unique(Mesh(events, 1).nearest_breaks(times), return_index=True)
    times, nodes, pinned = events[places], nodes[firsts], firsts < len(conditions.pins)
    # Noise between all but simultaneous samples would make an enormous speed.
    steps, crowded = np.diff(times), 1e-3 * events[-1] / len(times)
    skipped = np.append(False, steps < crowded) | np.append((steps < crowded) & pinned[1:], False)
    if robust:
        skipped |= _outliers(formulation.geometry, nodes)
    kept = pinned | ~skipped
    kept[0] |= not kept.any()
    times, nodes = times[kept], nodes[kept]
    if conditions.closed:
        times, nodes = (times[:-1], nodes[:-1]) if times[-1] - times[0] == events[-1] else (times, nodes)
        if times[0] > 0:
            times, nodes = (
                np.r_[times[-1] - events[-1], times, times[0] + events[-1]],
                np.vstack([nodes[-1:], nodes, nodes[:1]]),
            )
        else:
            times, nodes = np.r_[times, events[-1]], np.vstack([nodes, nodes[:1]])
    elif len(times) == 1:
        times, nodes = events[[0, -1]], nodes[[0, 0]]
    return times, formulation.geometry.align(nodes)


class Guide:
    """The shortest paths between neighbouring anchors, to which the last can add whole turns.

    A `robust` guide passes outliers by.
    """

    def __init__(self, formulation: Formulation, robust: bool = False) -> None:
        self._formulation, geometry, conditions = formulation, formulation.geometry, formulation.conditions
        self.times, self.nodes = _anchors(formulation, robust)
        self.logs = in_chunks(geometry.log, geometry.node_size, self.nodes[:-1], self.nodes[1:])
        leaving = conditions.velocities[conditions.velocity_times == self.times[-2]]
        heading = leaving[0] if len(leaving) else np.zeros(geometry.dim)
        self.laps = geometry.laps(self.nodes[-2], self.logs[-1], heading)
        self.turns = np.zeros(geometry.turns)
        if formulation.winding is not None:
            self.turns = formulation.winding + geometry.turns_between(self.nodes[-1], conditions.pins[-1])

    def curve(self, turns: Array | None = None, detour: Array | float = 0.0) -> Iterate:
        """`detour` is a further length, in coordinates, that the mesh should have room for."""
        formulation, geometry = self._formulation, self._formulation.geometry
        logs, mesh = self.logs.copy(), first_mesh(formulation)
        logs[-1] += (self.turns if turns is None else turns) @ self.laps

        def legs(times: Array) -> Array:
            return np.searchsorted(self.times[1:-1], times, side="right")

        def path(times: Array) -> Array:
            leg = legs(times)
            fractions = np.clip((times - self.times[leg]) / (self.times[leg + 1] - self.times[leg]), 0, 1)
            return geometry.path(self.nodes[leg], self.nodes[leg + 1], logs[leg], fractions)

        if geometry.turns:  # An element that made a whole turn would look short.
            rates = geometry.angles(self.nodes[:-1], np.abs(logs) + detour) / np.diff(self.times)
            mesh = mesh.split(np.ceil(rates[legs(mesh.breaks[:-1])] * mesh.widths / 1.5).clip(1).astype(int))
        return sampled(formulation, path, mesh)


class Bender:
    """Bends a curve between two points by offsets, which it carries along in a parallel frame."""

    def __init__(self, curve: Iterate) -> None:
        self.curve, geometry, nodes = curve, curve.geometry, curve.nodes
        self._fractions = curve.mesh.times[:, None] / curve.formulation.duration
        self.frames = np.broadcast_to(np.eye(geometry.dim), (len(nodes), geometry.dim, geometry.dim))
        if geometry.exact and not geometry.flat:
            coframes = geometry.coframe(nodes)
            self.frames = np.linalg.solve(coframes, geometry.parallel_frames(nodes)) @ coframes[0]

    def to_start(self, coordinates: Array) -> Array:
        """Carry a vector at the last node back to the first."""
        return np.linalg.solve(self.frames[-1], coordinates)

    def _hermite(self) -> Array:
        """The offsets that would give the cubic, were the space flat."""
        conditions, s = self.curve.grid.conditions, self._fractions
        if not len(conditions.velocities):
            return 0 * s
        own = self.curve.jet.velocity.values
        leaving, arriving = (
            conditions.velocities[0] - own[0, 0],
            self.to_start(conditions.velocities[1] - own[-1, -1]),
        )
        return self.curve.formulation.duration * s * (1 - s) * ((1 - s) * leaving - s * arriving)

    def bent(self, bump: Array | float = 0.0, smoothness: float = 1.0) -> Iterate:
        """`smoothness` scales the offsets that meet the given velocities."""
        curve = self.curve
        offsets = apply(
            self.frames, np.broadcast_to(smoothness * self._hermite() + bump, self.frames.shape[:2])
        )
        for _ in range(8):
            bent = curve.formulation.through_nodes(curve.mesh, curve.geometry.exp(curve.nodes, offsets))
            if bent.separation < 6:  # and so not NaN, as it is outside the space
                return bent
            offsets = offsets / 2
        return curve

    def bumps(self, generator: np.random.Generator, length: float) -> Iterator[Array]:
        """Without end: arches and then S-bends to either side, of up to about two radians or `length`."""
        s, geometry, start = self._fractions, self.curve.geometry, self.curve.nodes[:1]
        scales = np.full(geometry.dim, np.inf) if geometry.flat else np.median(self.curve.jet.scales, axis=0)
        scales = np.minimum(scales, length / 2 / norm(geometry.coframe(start)[0].T))
        along = self.curve.jet.velocity.values[0, 0] / scales
        along = along / (np.linalg.norm(along) or 1.0) * (geometry.dim > 1)
        while True:
            across = generator.standard_normal(geometry.dim)
            across -= (across @ along) * along
            across *= scales / np.linalg.norm(across)
            for shape in (
                1 + generator.uniform(-1, 1) * (2 * s - 1),
                3.5 * (2 * s - 1 + generator.uniform(-0.2, 0.2)),
            ):
                bump = generator.uniform(1.0, 2.2) * 16 * (s * (1 - s)) ** 2 * shape * across
                yield from (bump, -bump)


def shot(formulation: Formulation, end: int) -> Iterate | None:
    """Follow the geodesic that leaves one end at its given velocity, veering off to the other end.

    None unless that geodesic goes far enough round for this to differ from the other starts.
    """
    geometry, conditions, duration = formulation.geometry, formulation.conditions, formulation.duration
    pin, other = conditions.pins[[end]], conditions.pins[[1 - end]]
    sweep = conditions.velocities[end] * duration
    angle = float(geometry.angles(pin, sweep[None])[0])
    if not (geometry.turns and geometry.exact and 2 < angle < 1000):
        return None
    mesh = first_mesh(formulation)
    mesh = mesh.split(np.full(mesh.n_elements, int(np.ceil((angle + 3) / mesh.n_elements))))
    s = np.abs(mesh.times / duration - end)[:, None]
    nodes = geometry.exp(np.repeat(pin, mesh.n_nodes, axis=0), (1 - 2 * end) * s * sweep)
    chain = slice(None, None, 2 * end - 1)  # from the far end back to the pin
    miss = geometry.log(nodes[chain][:1], other)[0]
    offsets = (geometry.parallel_frames(nodes[chain]) @ miss)[chain] * s**2 * (3 - 2 * s)
    return Bender(formulation.through_nodes(mesh, geometry.exp(nodes, offsets))).bent()
