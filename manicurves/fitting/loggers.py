"""Faults of the logger rather than of the sensor: readings that are held, and stamps that come in packets.

Both look like precise evidence of an abrupt motion, so that cross-validation would follow them.
"""

import numpy as np
from scipy.special import bdtrc

from manicurves.arrays import Array, dot, flatten, usual
from manicurves.discrete.terms import Samples
from manicurves.geometry.base import Geometry

# After a true stop the motion resumes with ordinary strides. A frozen reading catches up with one that is
# this many times the usual. Shorter freezes are found as any outlier is.
_CATCHING_UP = 3.0
# So many samples must then stay over half as far away, or the jump was an outlier at the end of a true stop.
_STAYS_AWAY = 12
# Samples come in packets if those last less than this share of the log. Wider ones hardly mislead.
_TIME_IN_PACKETS = 0.03
# The stamps are false if packets hold over this share of the motion, and agree with its direction more often
# than they would by this chance. Evenly taken samples would make the share a third or more.
_MOTION_IN_PACKETS = 0.15
_CHANCE = 0.01
# Taken all together, they must also agree with it to this cosine, which noise in a long log never does.
_LEAST_COSINE = 0.6


def _in_time(samples: Samples) -> tuple[Array, Array, Array]:
    """The samples' numbers, times and nodes, in the order of time."""
    rows = np.argsort(samples.times, kind="stable")
    return rows, samples.times[rows], samples.nodes[rows]


def _changes(nodes: Array) -> Array:
    """The numbers of the nodes that differ from the next."""
    return np.flatnonzero((nodes[1:] != nodes[:-1]).any(axis=1))


def count_readings(samples: Samples) -> int:
    """How many samples there are, if one that repeats the point before it does not count."""
    return len(_changes(_in_time(samples)[2])) + 1


def frozen(geometry: Geometry, samples: Samples) -> Array:
    """Flag the samples that repeat the point before them, until the log catches up with a jump."""
    rows, times, nodes = _in_time(samples)
    flags = np.zeros(len(rows), dtype=bool)
    lasts = _changes(nodes)
    if len(lasts) in (0, len(rows) - 1):
        return flags
    steps = np.diff(times)
    lengths = geometry.norm(nodes[lasts], geometry.log_in_chunks(nodes[lasts], nodes[lasts + 1]))
    lengths /= np.maximum(steps[lasts] / usual(steps[steps > 0]), 1.0)
    catches_up = lengths > _CATCHING_UP * usual(lengths)
    firsts = np.r_[0, lasts[:-1] + 1]
    catches_up &= lasts > firsts
    for first, last in zip(firsts[catches_up], lasts[catches_up], strict=True):
        following = nodes[last + 1 : last + 1 + _STAYS_AWAY]
        held = np.repeat(nodes[last : last + 1], len(following), axis=0)
        distances = geometry.norm(held, geometry.log(held, following))
        flags[rows[first + 1 : last + 1]] = distances.min() > distances[0] / 2
    return flags


def is_stamped_on_arrival(geometry: Geometry, samples: Samples) -> bool:
    """Whether the times come in tight packets, within which the points move on as if there were none."""
    steps = np.diff(np.sort(samples.times))
    is_gap = steps > steps.mean()
    if not 0 < steps[~is_gap].sum() < _TIME_IN_PACKETS * steps.sum():
        return False
    gaps = np.flatnonzero(is_gap)
    is_packet = np.diff(gaps) > 1
    firsts, lasts = gaps[:-1][is_packet] + 1, gaps[1:][is_packet]
    if not len(firsts):
        return False
    nodes = _in_time(samples)[2]
    # The way past a packet uses none of its samples, so noise alone does not align the two.
    within, past = (
        flatten(geometry.vectors(nodes[starts], geometry.log_in_chunks(nodes[starts], nodes[ends])))
        for starts, ends in ((firsts, lasts), (firsts - 1, lasts + 1))
    )
    products = dot(within, past)
    is_aligned = bdtrc(np.count_nonzero(products > 0) - 1, len(products), 0.5) < _CHANCE
    is_aligned &= products.sum() > _LEAST_COSINE * np.linalg.norm(within) * np.linalg.norm(past)
    return bool(is_aligned and products.sum() > _MOTION_IN_PACKETS * dot(past, past).sum())
