"""Carrying vectors along a chain of nodes, and paths that spin as a given vector says.

Vectors are carried by parallel transport where the geometry has true geodesics. Where straight lines
in its coordinates stand in for those, the coordinates are simply kept.
"""

import numpy as np

from manicurves.arrays import Array, apply
from manicurves.geometry.base import Geometry

# Transport between nodes is accurate up to about this angle, in the geometry's scale.
LONGEST_LINK = 0.5
# A geodesic is probed for this angle, at this many points. It has come round if its end is nearer
# than this share of the way, and if the scale has stayed above the last share of its first value.
_PROBE_ANGLE = 1.5 * np.pi
_PROBE_POINTS = 9
_SHORTCUT = 0.9
_COLLAPSE = 0.4


def carrying_frames(geometry: Geometry, nodes: Array) -> Array:
    """Along a chain of nearby nodes, the matrices that carry the first's coordinates to each's."""
    if geometry.flat or not geometry.exact:
        return np.broadcast_to(np.eye(geometry.dim), (len(nodes), geometry.dim, geometry.dim))
    coframes = geometry.coframe(nodes)
    return np.linalg.solve(coframes, geometry.parallel_frames(nodes)) @ coframes[0]


def comes_round(geometry: Geometry, nodes: Array, sweeps: Array) -> Array:
    """Whether the geodesic along each vector would pass the cut locus within one turn, as on a sphere.

    One that bounces off the edge of an incomplete space does not count. The geometry's scale collapses there.
    """
    angles = geometry.angles(nodes, sweeps)
    probes = sweeps * (_PROBE_ANGLE / np.where(angles > 0, angles, np.inf))[:, None]
    along = [geometry.exp(nodes, fraction * probes) for fraction in np.linspace(0, 1, _PROBE_POINTS)]
    scales = np.array([geometry.scales(points).min(axis=1) for points in along])
    shortest = geometry.angles(nodes, geometry.log(nodes, along[-1]))
    return (shortest < _SHORTCUT * _PROBE_ANGLE) & (scales.min(axis=0) > _COLLAPSE * scales[0]) & (angles > 0)


def spun(geometry: Geometry, starts: Array, ends: Array, sweeps: Array, links: int) -> Array:
    """Paths that leave the starts along the geodesics of their sweeps, and veer off to meet the ends.

    Each goes round as often as its sweep does, to the nearest turn. Returns (n, links + 1) nodes at even
    times.
    """
    count = len(starts)
    fractions = np.linspace(0, 1, links + 1)
    steps = (sweeps[:, None] * fractions[:, None]).reshape(-1, geometry.dim)
    straight = geometry.exp(np.repeat(starts, links + 1, axis=0), steps)
    misses = geometry.log(straight[links :: links + 1], ends)
    # One chain serves all paths, since what it does from one path to the next cancels within each.
    frames = carrying_frames(geometry, straight).reshape(count, links + 1, geometry.dim, geometry.dim)
    carried = apply(frames, np.linalg.solve(frames[:, -1], misses[:, :, None]).mT)
    veering = carried * (fractions**2 * (3 - 2 * fractions))[:, None]
    paths = geometry.exp(straight, veering.reshape(-1, geometry.dim)).reshape(count, links + 1, -1)
    paths[:, -1] = ends
    return paths
