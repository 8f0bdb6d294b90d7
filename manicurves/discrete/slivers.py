"""Which samples get a node. Round-off swamps the acceleration on a *sliver* of an element.

A sample that would leave one has no node of its own, and the misfit steps to it from the nearest, along
the velocity there.
"""

from dataclasses import replace

import numpy as np

from manicurves.arrays import Array, usual
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.mesh import Mesh

# An element is a sliver below this fraction of the mean one.
_SLIVER = 1e-4
# So is one whose energy is this many times as stiff as a sample. From about 1e24, Newton's method fails.
_STIFFEST = 1e20
# The step neglects the space's curvature, so it stays below this fraction of a usual interval.
_WIDEST_SLIVER = 1e-2
# A long run of slivers keeps a node for every so many.
_SLIVERS_PER_NODE = 3


def events_for(knots: Array, sample_times: Array) -> Array:
    """The problem's own times, and the samples' except those that would leave a sliver."""
    if not len(sample_times):
        return np.unique(knots)
    extra = np.unique(sample_times)
    return merged(knots, extra, _SLIVER * knots[-1] / (len(knots) + len(extra)))


def with_breaks(events: Array, breaks: Array) -> Array:
    """The events, and those of another mesh's breaks that leave no sliver beside one."""
    return np.union1d(events, _clear_of(events, breaks, _SLIVER * np.diff(events).min()))


def _clear_of(knots: Array, times: Array, sliver: float) -> Array:
    """Those of the times that are more than a sliver from every knot."""
    return times[np.abs(times - knots[Mesh(knots, 1).nearest_breaks(times)]) > sliver]


def for_smoothing(formulation: Formulation, weights: Array) -> Formulation:
    """The problem without the further slivers that heavy smoothing makes, by multiplying their round-off.

    Flat space is spared, since Newton's method updates its accelerations without going through the nodes.
    """
    order = formulation.conditions.order
    if formulation.geometry.flat or order < 2 or not formulation.of_samples(weights).any():
        return formulation
    events = formulation.events
    intervals = np.diff(events)
    step = formulation.mean_step
    stiffnesses = weights * formulation.stiffnesses(step)
    ratio = stiffnesses[formulation.orders == order].sum() / formulation.of_samples(stiffnesses).sum()
    # An element's stiffness goes as its width to the power 1 − 2·order.
    too_stiff = step * (ratio / _STIFFEST) ** (1 / (2 * order - 1))
    widest = _WIDEST_SLIVER * usual(intervals)
    sliver = widest if order > 2 else min(too_stiff, widest)  # Jerk's round-off grows far faster.
    if intervals.min() > sliver:
        return formulation
    # An observation of the point takes no step along the velocity, and so keeps its node.
    observed = [
        term.events for term in formulation.terms if term.samples is None and not len(term.rate_times)
    ]
    fixed = np.concatenate([events[[0, -1]], formulation.conditions.pin_times, *observed])
    kept = merged(events[np.unique(Mesh(events, 1).nearest_breaks(fixed))], events, sliver)
    return replace(formulation, events=kept)


def merged(knots: Array, extra: Array, sliver: float) -> Array:
    """The knots, and those of the increasing `extra` times that leave no sliver."""
    extra = _clear_of(knots, extra, sliver)
    starts_run = np.diff(extra, prepend=-np.inf) > sliver
    into_run = (extra - extra[starts_run][np.cumsum(starts_run) - 1]) // (_SLIVERS_PER_NODE * sliver)
    return np.union1d(knots, extra[starts_run | (np.diff(into_run, prepend=0) > 0)])
