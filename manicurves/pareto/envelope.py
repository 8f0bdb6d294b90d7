"""Which parts of the branches are on the front, and where to put points on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from manicurves.arrays import Array
from manicurves.pareto.branch import Branch

# Interpolated costs are about this accurate, so a branch must win by more to displace another.
TIE = 1e-4


@dataclass(frozen=True)
class Piece:
    """A connected polyline of samples, in order of falling gain."""

    owners: Array  # the branch of each
    gains: Array
    costs: Array


def unit_square(gains: Array, costs: Array) -> Array:
    """(gain, log cost), scaled to [0, 1]². A cost that starts at zero is shifted first."""
    low, high = costs.min(), costs.max()
    shift = 0.0 if low > 1e-6 * high and high > 0 else 1e-3 * (high - low) - low + 1e-300
    points = np.column_stack([gains, np.log(costs + shift)])
    spans = np.ptp(points, axis=0)
    return (points - points.min(axis=0)) / np.where(spans > 0, spans, 1.0)


def _cut(whole: Piece, kept: Array, breaks: Array) -> list[Piece]:
    """The kept samples, in pieces that end before each True of `breaks`."""
    return [
        Piece(whole.owners[rows], whole.gains[rows], whole.costs[rows])
        for rows in np.split(kept, np.flatnonzero(breaks) + 1)
    ]


def nondominated(branches: Sequence[Branch], least_gain: float) -> list[Piece]:
    """The first branch must start at the least cost."""
    # A piece ends where its cost reaches that of another branch's start, so sample just short of there.
    starts = np.array([branch.costs[0] for branch in branches])
    edges = [np.interp(starts - 1e-6 * np.abs(starts), branch.costs, branch.gains) for branch in branches]
    gains = np.unique(np.concatenate([*edges, *(branch.gains for branch in branches)]))[::-1]
    least_gain = max(least_gain, gains[-1])
    gains = np.append(gains[(gains > least_gain) & (gains <= branches[0].gains[0])], least_gain)
    owners, costs = np.zeros(len(gains), dtype=int), branches[0].least_costs(gains)
    for number, branch in enumerate(branches[1:], 1):
        rivals = branch.least_costs(gains)
        better = rivals + TIE * np.abs(rivals) < costs
        owners, costs = np.where(better, number, owners), np.where(better, rivals, costs)
    kept = np.flatnonzero(gains <= np.array([branch.gains[0] for branch in branches])[owners])
    jumps = np.linalg.norm(np.diff(unit_square(gains[kept], costs[kept]), axis=0), axis=1)
    changes = np.diff(owners[kept]) != 0
    return _cut(
        Piece(owners, gains, costs), kept, (changes & (jumps > 0.02)) | ((np.diff(kept) > 1) & (jumps > 1e-3))
    )


def supported(pieces: Sequence[Piece]) -> list[Piece]:
    """The parts on the convex hull, which are those that a weighted sum finds."""
    whole = Piece(
        *(np.concatenate([getattr(piece, name) for piece in pieces]) for name in ("owners", "gains", "costs"))
    )
    gains, costs, hull = whole.gains.tolist(), whole.costs.tolist(), [0]
    for new in range(1, len(gains)):
        while len(hull) > 1:
            old, last = hull[-2:]
            if (costs[last] - costs[old]) * (gains[old] - gains[new]) <= (costs[new] - costs[old]) * (
                gains[old] - gains[last]
            ):
                break
            hull.pop()
        hull.append(new)
    kept = np.array(hull)
    jumps = np.linalg.norm(np.diff(unit_square(whole.gains, whole.costs)[kept], axis=0), axis=1)
    return _cut(whole, kept, (np.diff(whole.owners[kept]) != 0) | ((np.diff(kept) > 1) & (jumps > 0.03)))


def spread(pieces: Sequence[Piece], count: int) -> list[list[tuple[int, float]]]:
    """For each piece, the branch and gain of points at even distances, its ends among them."""
    square = unit_square(
        *(np.concatenate([getattr(piece, name) for piece in pieces]) for name in ("gains", "costs"))
    )
    parts = np.split(square, np.cumsum([len(piece.gains) for piece in pieces])[:-1])
    arcs = [np.append(0.0, np.cumsum(np.linalg.norm(np.diff(part, axis=0), axis=1))) for part in parts]
    lengths, counts = np.array([arc[-1] for arc in arcs]), np.zeros(len(pieces), dtype=int)
    for index in list(dict.fromkeys([0, len(pieces) - 1, *range(len(pieces))]))[:count]:
        counts[index] = 1
    while counts.sum() < count and lengths.max() > 0:  # to the piece whose points are farthest apart
        counts[
            np.argmax(np.where(lengths > 1e-4 * lengths.max(), lengths, 0) / np.maximum(counts - 1, 1e-9))
        ] += 1
    chosen = []
    for index, (piece, arc) in enumerate(zip(pieces, arcs, strict=True)):
        alone_at_the_far_end = counts[index] == 1 and 0 < index == len(pieces) - 1
        distances = arc[-1:] if alone_at_the_far_end else np.linspace(0, arc[-1], counts[index])
        owners = piece.owners[np.rint(np.interp(distances, arc, np.arange(len(arc)))).astype(int)]
        chosen.append(
            list(zip(owners.tolist(), np.interp(distances, arc, piece.gains).tolist(), strict=True))
        )
    return chosen
