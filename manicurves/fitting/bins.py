"""A smaller problem with nearly the same curve, for a long log under heavy smoothing.

A curve that is all but a geodesic over a bin of samples sees only their mean and their total weight.
"""

from dataclasses import replace

import numpy as np

from manicurves.discrete.formulation import Formulation
from manicurves.discrete.misfit import MisfitTerm
from manicurves.discrete.slivers import events_for
from manicurves.discrete.terms import Samples
from manicurves.solver.search.waypoints import FAR

# A bin lasts this many mean steps, and the curve must average over at least so many bins.
_STEPS = 16
_BINS_AVERAGED = 2
# With fewer bins, cross-validation would hardly know their noise, and the whole log is quick anyhow.
_FEWEST_BINS = 100


def suits_bins(formulation: Formulation, smoothing: float) -> bool:
    """Whether a smoothing is so heavy that the curve cannot follow the samples within a bin."""
    (samples,) = formulation.samples
    averaging_time = (smoothing * formulation.duration / samples.weights.sum()) ** 0.25
    return bool(averaging_time > _BINS_AVERAGED * _STEPS * formulation.mean_step)


def binned(formulation: Formulation) -> Formulation | None:
    """The problem of the bins' means. None if they are few, or a bin is too wide to have a clear mean."""
    geometry = formulation.geometry
    ((times, nodes, weights),) = formulation.samples
    _, firsts, bins = np.unique(
        times // (_STEPS * formulation.mean_step), return_index=True, return_inverse=True
    )
    if len(firsts) < _FEWEST_BINS:
        return None
    totals = np.bincount(bins, weights)
    shares = weights / totals[bins]
    means = nodes[firsts]
    # The first step leaves an error of third order in the bin's width, and the second next to none.
    for _ in range(2):
        logs = geometry.log_in_chunks(means[bins], nodes)
        steps = np.column_stack([np.bincount(bins, shares * column) for column in logs.T])
        means = geometry.exp(means, steps)
    if not geometry.angles(means[bins], logs).max() < FAR:
        return None
    samples = Samples(np.bincount(bins, shares * times).clip(0, formulation.duration), means, totals)
    terms = [MisfitTerm(samples, formulation.duration), *formulation.terms[1:]]
    return replace(formulation, terms=terms, events=events_for(formulation.events[[0, -1]], samples.times))
