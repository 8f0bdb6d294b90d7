"""Which parts of the branches are on the front, and where to put points on them.

Distances along a front are measured in its *unit square*: (F₁, log F₂), scaled to [0, 1]².
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.pareto.branch import Branch
from manicurves.pareto.cube import Cube
from manicurves.pareto.tracing import Stepper

# A piece ends where its F₂ reaches that of another branch's start. It is sampled this much short of there.
_SHORT_OF_EDGE = 1e-6

# In the unit square, a change of branch is a gap if it jumps farther than the first, which is more than
# a row of a branch's table. So are dominated rows, if they span more than the second. Rows that the
# convex hull skips are a gap if they span more than the third, and else the table's own error.
_GAP_BETWEEN_BRANCHES = 0.02
_GAP_OF_DOMINATED_ROWS = 1e-3
_GAP_IN_HULL = 0.03
# A hollow is shallow below this share of the resolution.
_SHALLOW = 0.1
# A piece shorter than this share of the longest is a single point.
_POINTLIKE = 1e-4


class Piece(NamedTuple):
    """A connected polyline of values, in order of falling F₁."""

    owners: Array  # the number of each row's branch
    firsts: Array
    seconds: Array


def unit_square(firsts: Array, seconds: Array) -> Array:
    values = np.column_stack([firsts, seconds])
    return Cube.around(values, np.array([False, True])).of(values)


def _strides(square: Array) -> Array:
    return np.linalg.norm(np.diff(square, axis=0), axis=1)


def joined(pieces: Sequence[Piece]) -> Piece:
    return Piece(*map(np.concatenate, zip(*pieces, strict=True)))


def _cut(whole: Piece, kept: Array, is_gap: Array) -> list[Piece]:
    """The kept rows, in pieces. `is_gap` tells of each whether a gap follows it."""
    return [Piece(*(column[rows] for column in whole)) for rows in np.split(kept, np.flatnonzero(is_gap) + 1)]


def nondominated(branches: Sequence[Branch], least_first: float, stepper: Stepper) -> list[Piece]:
    """The lower envelope of the branches, down to an F₁. The first branch must start at the least F₂.

    A branch must win by more than its table's error to displace another.
    """
    starts = np.array([branch.seconds[0] for branch in branches])
    edges = [
        np.interp(starts - _SHORT_OF_EDGE * np.abs(starts), branch.seconds, branch.firsts)
        for branch in branches
    ]
    firsts = np.unique(np.concatenate([*edges, *(branch.firsts for branch in branches)]))[::-1]
    least_first = max(least_first, firsts[-1])
    firsts = np.append(firsts[(firsts > least_first) & (firsts <= branches[0].firsts[0])], least_first)
    owners = np.zeros(len(firsts), dtype=int)
    seconds = branches[0].least_seconds(firsts)
    for number, branch in enumerate(branches[1:], 1):
        rivals = branch.least_seconds(firsts)
        wins = rivals + stepper.errors(np.column_stack([firsts, rivals]))[:, 1] < seconds
        owners[wins] = number
        seconds[wins] = rivals[wins]
    # Where a row's owner has not yet begun, its start dominates the row.
    kept = np.flatnonzero(firsts <= np.array([branch.firsts[0] for branch in branches])[owners])
    jumps = _strides(unit_square(firsts[kept], seconds[kept]))
    changes_branch = (np.diff(owners[kept]) != 0) & (jumps > _GAP_BETWEEN_BRANCHES)
    skips_rows = (np.diff(kept) > 1) & (jumps > _GAP_OF_DOMINATED_ROWS)
    return _cut(
        Piece(owners, firsts, seconds), kept, (changes_branch | skips_rows) & (jumps > stepper.resolution)
    )


def supported(pieces: Sequence[Piece], resolution: float) -> list[Piece]:
    """The parts on the convex hull, which are those that a weighted sum finds.

    This is Andrew's monotone chain. A hollow that is shallow beside the `resolution` is taken for an error.
    """
    whole = joined(pieces)
    borders = np.cumsum([len(piece.firsts) for piece in pieces])
    firsts = whole.firsts.tolist()
    seconds = whole.seconds.tolist()

    def is_above_chord(left: int, middle: int, right: int) -> bool:
        rise_to_middle = (seconds[middle] - seconds[left]) * (firsts[left] - firsts[right])
        return rise_to_middle > (seconds[right] - seconds[left]) * (firsts[left] - firsts[middle])

    hull = [0]
    for new in range(1, len(firsts)):
        while len(hull) > 1 and is_above_chord(hull[-2], hull[-1], new):
            hull.pop()
        hull.append(new)
    square = unit_square(whole.firsts, whole.seconds)
    on_hull = np.interp(-whole.firsts, -whole.firsts[hull], whole.seconds[hull])
    rises = square[:, 1] - unit_square(whole.firsts, on_hull)[:, 1]
    widths = np.abs(np.diff(square[hull, 0])) / _strides(square[hull])
    depths = np.maximum(np.maximum.reduceat(rises, hull)[:-1], 0.0) * widths
    is_shallow = (depths < _SHALLOW * resolution) & (np.diff(np.searchsorted(borders, hull, "right")) == 0)
    kept = np.union1d(hull, np.flatnonzero(np.repeat(is_shallow, np.diff(hull))))
    jumps = _strides(square[kept])
    is_gap = (np.diff(whole.owners[kept]) != 0) | ((np.diff(kept) > 1) & (jumps > _GAP_IN_HULL))
    return _cut(whole, kept, is_gap & (jumps > resolution))


def spread(pieces: Sequence[Piece], count: int) -> list[list[tuple[int, float]]]:
    """For each piece, the branch and the F₁ of points at even distances, with its ends among them."""
    whole = joined(pieces)
    borders = np.cumsum([len(piece.firsts) for piece in pieces])[:-1]
    parts = np.split(unit_square(whole.firsts, whole.seconds), borders)
    arcs = [np.append(0.0, np.cumsum(_strides(part))) for part in parts]
    counts = _shares(np.array([arc[-1] for arc in arcs]), count)
    chosen = []
    for number, (piece, arc) in enumerate(zip(pieces, arcs, strict=True)):
        is_only_far_end = counts[number] == 1 and 0 < number == len(pieces) - 1
        distances = arc[-1:] if is_only_far_end else np.linspace(0, arc[-1], counts[number])
        owners = piece.owners[np.rint(np.interp(distances, arc, np.arange(len(arc)))).astype(int)]
        chosen.append(
            list(zip(owners.tolist(), np.interp(distances, arc, piece.firsts).tolist(), strict=True))
        )
    return chosen


def _shares(lengths: Array, count: int) -> Array:
    """How many points each piece gets: one each, the outer pieces first, and then by their spacing."""
    counts = np.zeros(len(lengths), dtype=int)
    counts[list(dict.fromkeys([0, len(lengths) - 1, *range(len(lengths))]))[:count]] = 1
    extended = np.flatnonzero(lengths > _POINTLIKE * lengths.max())
    while counts.sum() < count and len(extended):
        spacings = lengths[extended] / np.maximum(counts[extended] - 1, _POINTLIKE**2)
        counts[extended[spacings.argmax()]] += 1
    return counts
