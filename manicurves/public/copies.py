"""Rows that were logged twice, which a fit counts once.

A copy agrees exactly with its original. Taken for a second measurement, it would show that there is no noise,
and even one would make cross-validation choose to interpolate.
"""

import numpy as np

from manicurves.arrays import Array, norm
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.noise import NoiseModel

# Points are the same if they differ by less than this, in the geometry's scale.
_ROUND_OFF = 1e-14
# True replicates of a coarse reading also agree now and then, and each of them must count. So agreement
# means a copy only if it holds at this share of the times that repeat.
_MOSTLY = 0.9


def originals(formulation: Formulation) -> Array:
    """For each sample, the number of the one that it copies, or else its own."""
    (samples,) = formulation.samples
    geometry = formulation.geometry
    times = samples.times % formulation.duration if formulation.conditions.closed else samples.times
    numbers = np.arange(len(times))
    _, firsts, groups, counts = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
    later = np.flatnonzero(firsts[groups] != numbers)
    if not len(later):
        return numbers
    nodes = samples.nodes[later]
    earlier = samples.nodes[firsts[groups[later]]]
    logs = geometry.log_in_chunks(nodes, earlier)
    # One point may be written in two ways, and a log's own round-off may part two that are written alike.
    is_same = (norm(logs / geometry.scales(nodes)) <= _ROUND_OFF) | (nodes == earlier).all(axis=1)
    agrees = np.ones(len(firsts), dtype=bool)
    agrees[groups[later[~is_same]]] = False
    if agrees[counts > 1].mean() < _MOSTLY:
        return numbers
    return np.where(agrees[groups], firsts[groups], numbers)


def set_aside(formulation: Formulation, model: NoiseModel) -> Array:
    """Flag the outliers: the samples that the model counts neither themselves nor through their originals."""
    is_counted = np.zeros(len(formulation.samples[0].times), dtype=bool)
    is_counted[model.rows] = True
    return ~is_counted if is_counted.all() else ~(is_counted | is_counted[originals(formulation)])
