"""What a front is asked for, and the plain arrays that it is handed up in."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.solver.goals import Goal
from manicurves.solver.minimax import chebyshev
from manicurves.solver.result import Result

# A weight may leave [0, 1] by this much through the values' error, at the utopia point's own coordinates.
_WEIGHT_SLACK = 1e-6


@dataclass(frozen=True)
class Request:
    """`weights` has a row for each curve that is wanted. None asks for `n_points` evenly spread ones."""

    n_points: int
    weights: Array | None
    summed: bool  # by weighted sums, and not by Chebyshev goals
    utopia: Array
    tol: float
    seed: int
    n_jobs: int | None
    progress: bool | None

    @cached_property
    def goals(self) -> list[Goal]:
        """One for each row of weights."""
        if self.weights is None:
            return []
        return [Goal(row) if self.summed else chebyshev(row, self.utopia) for row in self.weights]


class Placed(NamedTuple):
    """A front's curves in no order, with the number of the piece that each is on, and what went wrong."""

    results: list[Result]
    pieces: list[int]
    rows: list[int]  # of the weights that each belongs to; empty for a spread
    failures: list[Result]
    shortfall: str | None = None


@dataclass(frozen=True)
class FrontResult:
    """A front's curves, piece by piece in order of rising F₁.

    It is whole unless it has `failures` or a `shortfall`. With two objectives, `weights` has only the first
    weight of each curve. With three, `weight_interval` is NaN.
    """

    results: list[Result]
    weights: Array
    segment_starts: Array
    ideal: Array
    weight_interval: Array
    utopia: Array
    summed: bool
    tol: float
    failures: list[Result] = field(default_factory=list)
    shortfall: str | None = None


def ordered(placed: Placed, request: Request, ideal: Array, ends: Array) -> FrontResult:
    """The front of the placed curves, with their weights. `ends` has the values at a curve's two ends."""
    results = placed.results
    count = len(ideal)
    values = np.reshape([result.values for result in results], (-1, count))
    if request.weights is not None:
        weights = request.weights[placed.rows]
    elif request.summed:
        weights = np.reshape([result.stated / result.stated.sum() for result in results], (-1, count))
    else:
        weights = _ray_weights(values - request.utopia)
    pieces = np.array(placed.pieces, dtype=int)
    order = np.lexsort((-weights[:, 0], values[:, 0]))
    interval = np.full(2, np.nan)
    if count == 2:
        weights = weights[:, 0]
        interval = np.array([0.0, 1.0]) if request.summed else _ray_weights(ends - request.utopia)[:, 0]
    else:  # A surface's pieces overlap in F₁. They go in the order in which they begin.
        _, beginnings, numbers = np.unique(pieces[order], return_index=True, return_inverse=True)
        order = order[np.argsort(beginnings[numbers], kind="stable")]
    return FrontResult(
        results=[results[row] for row in order],
        weights=weights[order],
        segment_starts=np.flatnonzero(np.diff(pieces[order], prepend=-1)),
        ideal=ideal,
        weight_interval=np.sort(interval),
        utopia=request.utopia,
        summed=request.summed,
        tol=request.tol,
        failures=placed.failures,
        shortfall=placed.shortfall,
    )


def _ray_weights(excesses: Array) -> Array:
    """The Chebyshev weights whose rays meet values this far above the utopia point; NaN if none do."""
    largest = np.where(np.isinf(excesses), 0.0, excesses).max(axis=1, keepdims=True)
    is_above = (excesses >= -_WEIGHT_SLACK * largest).all(axis=1, keepdims=True)
    is_level = excesses <= 0
    weights = np.where(is_level.any(axis=1, keepdims=True), is_level, 1 / excesses)
    is_known = is_above | np.isinf(excesses).any(axis=1, keepdims=True)
    return np.where(is_known, weights / weights.sum(axis=1, keepdims=True), np.nan)
