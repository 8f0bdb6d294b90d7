"""Finding where a space's geodesics jump in its coordinates, as they do at glued edges or wrapped angles.

The solver's curves are continuous in the coordinates. Between two points whose shortest way crosses a
seam, it would return the long way round without knowing.
"""

from collections.abc import Callable

import numpy as np

from manicurves.arrays import Array, finite_rows, flatten, norm
from manicurves.geometry.base import Fault, Geometry

Map = Callable[[Array, Array], Array]

# Across a seam, a coordinate's change differs from the log's by whole periods, which is at least two
# thirds of the change. Only pairs with more than this fraction, and more than round-off, are followed.
_SUSPECT = 0.5
_ROUND_OFF = 1e-9
# A geodesic is cut into pieces, and the most uneven of them is cut again. What is uneven in a smooth
# path shrinks 64 times with each cut, whereas a jump stays more than `_JUMP` of that difference.
_PIECES = 8
_MOST_CUTS = 8
_JUMP = 1e-3

_CAUSE = (
    "is nearest to the point before it by way of a seam, where the space's coordinates jump and a curve "
    "cannot follow; move the points away from the seam, or use a space that has none, such as Torus"
)


def across_a_seam(exp: Map, log: Map, geometry: Geometry, points: Array) -> Fault:
    """Flag each point that the geodesic from the point before reaches only by a jump."""
    points = geometry.project(points)
    inside = finite_rows(points)
    rows = np.flatnonzero(inside[:-1] & inside[1:])
    crossed = np.zeros(len(points), dtype=bool)
    if len(rows):
        crossed[rows + 1] = _jumps(exp, points[rows], points[rows + 1], log(points[rows + 1], points[rows]))
    return Fault(crossed, _CAUSE)


def _jumps(exp: Map, starts: Array, ends: Array, logs: Array) -> Array:
    chords = flatten(ends - starts)
    differences = np.abs(chords - flatten(logs))
    allowed = _SUSPECT * np.abs(chords) + _ROUND_OFF * norm(flatten(starts))[:, None]
    jumping = (differences > allowed).any(axis=1)
    # Half a period away, or from a point on the seam itself, the direct way is just as short.
    jumping &= np.abs(norm(chords) - norm(flatten(logs))) > _ROUND_OFF * norm(chords)
    beginnings = np.zeros(len(starts))
    for cut in range(1, _MOST_CUTS + 1):
        rows = np.flatnonzero(jumping)
        if not len(rows):
            break
        fractions = beginnings[rows] + np.arange(_PIECES + 1)[:, None] / _PIECES**cut
        paths = np.stack([flatten(exp((part * logs[rows].T).T, starts[rows])) for part in fractions])
        # The path must end at the very coordinates given, and not at another copy of that point.
        paths = np.where(fractions[..., None] == 1, flatten(ends[rows]), paths)
        pieces = np.diff(paths, axis=0)
        unevenness = norm(pieces - np.median(pieces, axis=0))
        jumping[rows] = unevenness.max(axis=0) > _JUMP * norm(differences[rows])
        beginnings[rows] += unevenness.argmax(axis=0) / _PIECES**cut
    return np.asarray(jumping)
