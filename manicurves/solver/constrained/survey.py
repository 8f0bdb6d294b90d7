"""The worst point of each limit on a finished curve, found on the very polynomials that the user evaluates.

Each element is sampled more finely than its polynomials can wiggle. Every local maximum that might be the
element's highest is then closed in on, until nothing between the samples could matter.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, chunks
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.pointwise import States, to_orthonormal
from manicurves.discrete.trace import Trace
from manicurves.solver.constrained.task import Task

# Samples in each element, for each degree of its polynomials. A square has twice the degree, and four
# samples for each of its wiggles leave no maximum without a sample that shows it.
_SAMPLES_PER_DEGREE = 5
# A user's function may have features of its own, so these many even times are sampled as well.
_EVEN_SAMPLES = 2001
# Acceleration may jump at a break, so an element's ends are sampled this share of its width inside it.
_INSIDE = 1e-10
# Each closer look has this many samples, and so narrows a maximum down by a factor of 4.
_ZOOM_SAMPLES = 9
_MOST_ZOOMS = 12
# A maximum is known well enough once its neighbours are within this share of the tolerance.
_RESOLUTION = 0.05


def states_along(formulation: Formulation, traces: Sequence[Trace], times: Array, order: int) -> States:
    """The states of a curve that has one trace, or one for each factor."""
    whole = formulation.geometry
    geometries = [factor.geometry for factor in whole.factors()] if len(traces) > 1 else [whole]
    parts = []
    for geometry, trace in zip(geometries, traces, strict=True):
        nodes = geometry.encode(trace.at(geometry, times))
        rates = [geometry.coordinates(nodes, trace.at(geometry, times, k + 1)) for k in range(order)]
        parts.append([nodes, *(to_orthonormal(geometry, nodes, rate) for rate in rates)])
    nodes, *rates = map(np.hstack, zip(*parts, strict=True))
    return States(whole, times, nodes, rates)


class Survey(NamedTuple):
    """For each element and each component of the limits, the largest excess and its elapsed time.

    `owners` are the components' limits, and `allowances` the excesses that count as none.
    """

    excesses: Array
    times: Array
    owners: Array
    allowances: Array

    @property
    def holds(self) -> bool:
        return bool((self.excesses <= self.allowances).all())

    def worst(self, number: int) -> tuple[float, float]:
        """The largest excess of one limit, and its time."""
        place = np.where(self.owners == number, self.excesses, -np.inf).argmax()
        return float(self.excesses.flat[place]), float(self.times.flat[place])

    def most_broken(self) -> int:
        """The number of the limit that is exceeded by the most allowances."""
        return int(self.owners[(self.excesses / self.allowances).max(axis=0).argmax()])


def excesses_along(task: Task, traces: Sequence[Trace], times: Array) -> list[Array]:
    """Each limit's excesses at the times, (n, components). Where one is NaN, the limit counts as broken."""
    order = max(constraint.function.order for constraint in task.constraints)
    pieces = []
    for part in chunks(len(times), task.formulation.geometry.node_size):
        states = states_along(task.formulation, traces, times[part], order)
        pieces.append([own.excess(own.function.values(states)) for own in task.constraints])
    return [np.where(np.isnan(whole), np.inf, whole) for whole in map(np.vstack, zip(*pieces, strict=True))]


def survey(task: Task, traces: Sequence[Trace], tol: float) -> Survey:
    """Look at every limit along a curve."""
    breaks = reduce(np.union1d, (trace.breaks for trace in traces))
    if not task.constraints:
        nothing = np.empty((len(breaks) - 1, 0))
        return Survey(nothing, nothing, np.empty(0, dtype=int), np.empty(0))
    times, elements = _samples(breaks, max(trace.degree for trace in traces))
    parts = excesses_along(task, traces, times)
    excesses = np.hstack(parts)
    owners = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    # A user's function that is small throughout is held to its own size, so that its units do not matter.
    is_relative = np.array([constraint.is_relative for constraint in task.constraints])[owners]
    largest = np.abs(excesses).max(axis=0)
    allowances = tol * np.where(is_relative | (largest == 0), 1.0, np.minimum(largest, 1.0))

    same = elements[1:] == elements[:-1]
    rows = np.arange(len(times))
    before = rows - np.append(False, same)
    after = rows + np.append(same, False)
    starts = np.flatnonzero(np.append(True, ~same))
    highest = np.maximum.reduceat(excesses, starts)
    is_peak = (excesses >= excesses[before]) & (excesses >= excesses[after])
    hopes = 2 * excesses - np.minimum(excesses[before], excesses[after])
    matters = ~(hopes < np.maximum(highest[elements], np.minimum(highest.max(axis=0), 0.0)))
    peaks, columns = np.nonzero(is_peak & matters | (excesses == highest[elements]))
    heights = excesses[peaks, columns]
    places = times[peaks]
    lows = times[before[peaks]]
    highs = times[after[peaks]]
    is_open = matters[peaks, columns] & (hopes[peaks, columns] - heights > _RESOLUTION * allowances[columns])
    for _ in range(_MOST_ZOOMS):
        some = np.flatnonzero(is_open)
        if not len(some):
            break
        grid = np.linspace(lows[some], highs[some], _ZOOM_SAMPLES, axis=1)
        each = np.arange(len(some))
        seen = np.hstack(excesses_along(task, traces, grid.ravel())).reshape(*grid.shape, -1)[
            each, :, columns[some]
        ]
        best = seen.argmax(axis=1)
        sides = np.clip(best + np.array([[-1], [1]]), 0, _ZOOM_SAMPLES - 1)
        places[some] = np.where(seen[each, best] > heights[some], grid[each, best], places[some])
        heights[some] = np.maximum(heights[some], seen[each, best])
        lows[some], highs[some] = grid[each, sides]
        drops = seen[each, best] - seen[each, sides].min(axis=0)
        is_open[some] = drops > _RESOLUTION * allowances[columns[some]]
    rising = np.argsort(heights)  # Of several peaks in one element, the highest is written last.
    cells = elements[peaks][rising], columns[rising]
    when = np.zeros_like(highest)
    highest[cells] = heights[rising]
    when[cells] = places[rising]
    return Survey(highest, when, owners, allowances)


def _samples(breaks: Array, degree: int) -> tuple[Array, Array]:
    """Ascending times, which crowd towards each element's ends as its wiggles do, and their elements."""
    angles = np.linspace(0, np.pi, _SAMPLES_PER_DEGREE * degree + 1)
    fractions = np.clip((1 - np.cos(angles)) / 2, _INSIDE, 1 - _INSIDE)
    own = breaks[:-1, None] + np.diff(breaks)[:, None] * fractions
    own[:, -1] = np.minimum(own[:, -1], np.nextafter(breaks[1:], 0))
    times = np.union1d(own, np.linspace(0, breaks[-1], _EVEN_SAMPLES)[1:-1])
    return times, np.searchsorted(breaks[1:-1], times, side="right")
