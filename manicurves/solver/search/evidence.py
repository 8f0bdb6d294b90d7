"""What the data say of the rate along each leg, where the shortest way may be the wrong one.

There are two kinds of evidence. A given velocity speaks for every leg, carried along the curve as far
as need be. A *dropout*, a leg much longer than those around it, has the rates that its two sides show.
Bare keyframes give neither, and so go the shortest way.

Rates are compared in the *development*: the flat picture that carrying them all to the first waymark gives.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from manicurves.arrays import Array, apply, norm
from manicurves.discrete.formulation import Formulation
from manicurves.geometry.base import Geometry
from manicurves.solver.search.carrying import LONGEST_LINK, carrying_frames, comes_round
from manicurves.solver.search.waymarks import Waymarks

# A leg is in doubt if a rate could take it this far, in about radians, from the shortest way. Other ways
# round begin at π on a sphere and at π/2 between rotations, whose angles count half.
DOUBT = 1.0
# A leg is a dropout if it lasts this many times the median of the legs around it. One lost sample makes 2.
_DROPOUT = 1.5
_LEGS_AROUND = 15
# A side is at least two legs long, and else half as long as the dropout. The sides show their rates if
# their legs are shorter than this angle, and so resolve the motion. Coarser legs could be bare keyframes,
# and count only if the halves of both sides all agree with their mean rate within this fraction.
_RESOLVED = 0.4
_STEADY = 0.25


class Evidence(NamedTuple):
    """For each leg in doubt, the displacement that the rates before it, after it, and both would make."""

    legs: Array
    forwards: Array  # in coordinates at the leg's start
    backwards: Array  # in coordinates at its end, and pointing back
    mean: Array  # in coordinates at its start


def gather(formulation: Formulation, waymarks: Waymarks) -> Evidence | None:
    """The evidence on the legs in doubt, or None if there is no such leg."""
    geometry = formulation.geometry
    if geometry.flat:
        return None
    steps = np.diff(waymarks.times)
    logs = waymarks.logs(geometry)
    angles = geometry.angles(waymarks.nodes[:-1], logs)
    is_dropout = steps > _DROPOUT * median_filter(steps, _LEGS_AROUND, mode="mirror")
    if not _may_be_in_doubt(formulation, waymarks, angles, is_dropout):
        return None
    frames = _frames(geometry, waymarks, logs, angles.max())
    rates = _from_velocities(formulation, waymarks, frames)
    strides = np.linalg.solve(frames[:-1], logs[:, :, None])[:, :, 0]
    dropouts = np.flatnonzero(is_dropout)
    sides = _from_sides(steps, strides, angles, is_dropout)
    shown = np.isfinite(sides).all(axis=(0, 2))
    rates[:, dropouts[shown]] = np.concatenate([sides, sides.mean(axis=0, keepdims=True)])[:, shown]
    forwards, mean = (apply(frames[:-1], rates[k]) * steps[:, None] for k in (0, 2))
    backwards = -apply(frames[1:], rates[1]) * steps[:, None]
    legs = np.flatnonzero(np.isfinite(mean).all(axis=1))
    in_doubt = np.zeros(len(legs), dtype=bool)
    for nodes, sweeps in (
        (waymarks.nodes[legs], forwards[legs]),
        (waymarks.nodes[legs + 1], backwards[legs]),
    ):
        if len(legs):
            far = geometry.angles(nodes, sweeps) + angles[legs] > DOUBT
            in_doubt |= (
                far & (geometry.angles(nodes, sweeps) > DOUBT / 4) & comes_round(geometry, nodes, sweeps)
            )
    legs = legs[in_doubt]
    return Evidence(legs, forwards[legs], backwards[legs], mean[legs]) if len(legs) else None


def _may_be_in_doubt(formulation: Formulation, waymarks: Waymarks, angles: Array, is_dropout: Array) -> bool:
    """A quick test by speeds alone, which spares ordinary data the development."""
    conditions = formulation.conditions
    steps = np.diff(waymarks.times)
    speeds = np.pad(angles / steps, 1)
    fastest = np.maximum(speeds[:-2], speeds[2:]) * is_dropout
    if len(conditions.velocities):
        owners = conditions.pins[np.searchsorted(conditions.pin_times, conditions.velocity_times)]
        fastest = np.maximum(fastest, formulation.geometry.angles(owners, conditions.velocities).max())
    return bool(((fastest > 0) & (fastest * steps + angles > DOUBT)).any())


def _frames(geometry: Geometry, waymarks: Waymarks, logs: Array, longest: float) -> Array:
    """The matrices that carry vectors from the first waymark to each, along the shortest ways."""
    links = int(np.clip(np.ceil(longest / (2 * LONGEST_LINK)), 1, 4))
    fractions = np.tile(np.arange(links) / links, len(logs))
    chain = geometry.exp(
        np.repeat(waymarks.nodes[:-1], links, axis=0), np.repeat(logs, links, axis=0) * fractions[:, None]
    )
    return carrying_frames(geometry, np.vstack([chain, waymarks.nodes[-1:]]))[::links]


def _from_velocities(formulation: Formulation, waymarks: Waymarks, frames: Array) -> Array:
    """Developed rates, (3, legs, d): the last given before each leg, the next, and their blend.

    NaN if none.
    """
    conditions = formulation.conditions
    times = conditions.velocity_times
    middles = (waymarks.times[:-1] + waymarks.times[1:]) / 2
    if not len(times):
        return np.full((3, len(middles), formulation.geometry.dim), np.nan)
    places = np.searchsorted(waymarks.times, times)
    given = np.linalg.solve(frames[places], conditions.velocities[:, :, None])[:, :, 0]
    following = np.searchsorted(times, middles)
    blended = np.column_stack([np.interp(middles, times, column) for column in given.T])
    return np.stack(
        [given[np.maximum(following - 1, 0)], given[np.minimum(following, len(times) - 1)], blended]
    )


def _from_sides(steps: Array, strides: Array, angles: Array, is_dropout: Array) -> Array:
    """Developed rates, (2, dropouts, d): those shown before and after each dropout. NaN where none is."""
    regular = ~is_dropout
    clock = np.append(0.0, np.cumsum(steps[regular]))
    track = np.vstack([np.zeros(strides.shape[1]), np.cumsum(strides[regular], axis=0)])
    travel = np.append(0.0, np.cumsum(angles[regular]))
    edges = np.cumsum(regular)[is_dropout]  # where each dropout falls among the regular legs

    def rates(first: Array, last: Array) -> Array:
        return (track[last] - track[first]) / (clock[last] - clock[first])[:, None]

    sides = []
    halves = []
    is_resolved = np.ones(len(edges), dtype=bool)
    for direction in (-1, 1):
        wanted = np.searchsorted(clock, clock[edges] + direction * steps[is_dropout] / 2)
        far = np.clip(edges + direction * np.maximum(np.abs(wanted - edges), 2), 0, len(clock) - 1)
        middle = (edges + far) // 2
        counts = np.abs(far - edges)
        sides.append(np.where(counts[:, None] >= 2, rates(edges, far), np.nan))
        halves += [rates(edges, middle), rates(middle, far)]
        is_resolved &= np.abs(travel[far] - travel[edges]) < _RESOLVED * counts
    mean = np.mean(halves, axis=0)
    is_steady = (norm(np.array(halves) - mean) <= _STEADY * norm(mean)).all(axis=0)
    return np.where((is_resolved | is_steady)[:, None], sides, np.nan)
