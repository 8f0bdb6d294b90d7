"""The *unit cube*, in which distances on a front are measured. For two objectives it is a square.

Each objective is scaled to [0, 1]. One of them, which may grow by orders of magnitude, is taken by its
logarithm first. A *ray* is a line along the cube's diagonal. It meets a front at most once, so the front is a
graph over the *plane* normal to the diagonal, and its slope there is bounded.
"""

from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np
from scipy.linalg import helmert
from scipy.spatial import KDTree

from manicurves.arrays import TINY, Array, in_chunks, norm
from manicurves.discrete.formulation import Formulation
from manicurves.solver.minimax import Minimax

# An objective starts at zero if its least value is below this share of its largest. It is then shifted up by
# the second share of its range, so that the logarithm spans three decades, or by less if that would hide the
# part of the front that is near its natural size.
_STARTS_AT_ZERO = 1e-6
_SHIFT = 1e-3
# A constant objective varies by its round-off, which must not fill an edge.
_ROUND_OFF = 1e-10
# A surface ends where a loss in one objective gains less than this share of it in the others. Beyond, an
# objective is all but spent, and the curves that minimise it tie.
LEAST_TRADE = 1e-3


def logged_axes(formulation: Formulation) -> Array:
    """Flag the objective that is taken by its logarithm: F₂ of two, and the highest derivative of three."""
    orders = formulation.orders
    if len(orders) == 2:
        return np.array([False, True])
    ranks = 2 * orders + formulation.of_energies()
    return (np.arange(3) == 2 - ranks[::-1].argmax()) & (orders > 0)


@dataclass(frozen=True)
class Cube:
    """The map from values to *points* of the cube. `low` and `extent` are after the logarithm."""

    is_logged: Array
    shift: Array
    low: Array
    extent: Array

    @classmethod
    def around(
        cls,
        values: Array,
        is_logged: Array,
        least_ranges: Array | float = 0.0,
        most_shifts: Array | float = np.inf,
    ) -> "Cube":
        """The least cube that holds some rows of values, and in which each objective has some range."""
        low = values.min(axis=0)
        high = np.maximum(values.max(axis=0), low + np.maximum(least_ranges, _ROUND_OFF * np.abs(low)))
        is_positive = (high > 0) & (low > _STARTS_AT_ZERO * high)
        shift = np.where(is_positive, 0.0, np.minimum(_SHIFT * (high - low), most_shifts) - low)
        low, high = cls(is_logged, shift, np.zeros(1), np.ones(1)).of(np.array([low, high]))
        return cls(is_logged, shift, low, np.where(high > low, high - low, 1.0))

    def scaled(self, factor: float) -> "Cube":
        return replace(self, extent=factor * self.extent)

    def _shifted(self, values: Array) -> Array:
        return np.maximum(values + self.shift, TINY)

    def of(self, values: Array) -> Array:
        return (np.where(self.is_logged, np.log(self._shifted(values)), values) - self.low) / self.extent

    def values(self, points: Array) -> Array:
        warped = self.low + points * self.extent
        return np.where(self.is_logged, np.exp(np.where(self.is_logged, warped, 0.0)) - self.shift, warped)

    def units(self, values: Array) -> Array:
        """How much of each objective the cube's edge stands for, near these values."""
        return self.extent * np.where(self.is_logged, self._shifted(values), 1.0)

    def normals(self, values: Array, multipliers: Array) -> Array:
        """The front's normals at solutions, each with a sum of 1."""
        normals = multipliers * self.units(values)
        return normals / normals.sum(axis=-1, keepdims=True)

    def ray(self, point: Array) -> Minimax:
        """The Chebyshev goal whose ray passes through a point. Its cost is in the cube's unit."""
        values = self.values(point)
        augmentation = LEAST_TRADE if len(values) == 3 else 0.0
        return Minimax.through(values, 1 / self.units(values), augmentation=augmentation)


@cache
def plane(count: int) -> Array:
    """An orthonormal basis of the plane, in columns, for so many objectives."""
    return helmert(count).T


def lags(points: Array, rivals: Array, trade: float = 0.0) -> Array:
    """By how much each point is beaten in all objectives at once. It is dominated if that is positive.

    A rival may also make up for a loss in one objective with this share of its gains in all.
    """
    columns = (rivals + trade * rivals.sum(axis=1, keepdims=True)).T

    def of_some(some: Array) -> Array:
        margins = (own[:, None] - theirs for own, theirs in zip(some.T, columns, strict=True))
        return reduce(np.minimum, margins).max(axis=1)

    return in_chunks(of_some, len(rivals), points + trade * points.sum(axis=1, keepdims=True))


def farthest_first(samples: Array, taken: Array, count: int, least_distance: float = 0.0) -> list[int]:
    """Return the rows of up to so many samples, each the farthest from those before and the points taken."""
    distances = KDTree(taken).query(samples)[0]
    rows: list[int] = []
    while len(rows) < count and distances.max() > least_distance:
        rows.append(int(distances.argmax()))
        distances = np.minimum(distances, norm(samples - samples[rows[-1]]))
    return rows
