"""Cubic smoothing splines in flat space, and the scores by which their smoothing is chosen.

The unknowns are each knot's value and scaled second derivative, in turn. With P the samples' precision,
Q the knots' second differences and R the Gram matrix of linear splines, they solve

    [P    Q            ] [values]   [P·samples]
    [Qᵀ  −R / smoothing] [bends ] = [0        ]

This mixed form is banded, and stays accurate for heavy smoothing. Its determinant is the one that the
restricted likelihood needs, and the hat matrix's trace is a derivative of that determinant's logarithm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.optimize import minimize_scalar

from manicurves.arrays import TINY, Array
from manicurves.discrete.noise import Whitening

_COMPLEX_STEP = 1e-20
# The search runs from this many decades below the smoothing that halves the fastest wiggle, to this
# many above the one that halves the slowest.
_DECADES_BELOW = 5
_DECADES_ABOVE = 2
# A guarded search goes this far to each side of the likeliest smoothing, which is itself seldom too heavy.
_DECADES_BELOW_LIKELIEST = 1
_DECADES_ABOVE_LIKELIEST = 4
# Samples are crowded if a step is below this fraction of the mean one. A smoothing below the next fraction
# of that step cubed then all but interpolates, and may be the score's false minimum.
_CROWDED = 0.1
_INTERPOLATING = 0.1
# Few knots make a score with narrow dips, and cost little, so their grid of exponents is finer.
_FEW_KNOTS = 1000
_FINE_SPACING = 0.25
_EXPONENT_TOLERANCE = 1e-5
# The likelihood has one broad peak, and so has the score near it. The tolerance hardly moves a curve.
_ROUGH_SPACING = 2.0
_ROUGH_TOLERANCE = 0.03
# The freedom left to the residuals is kept above its round-off.
_LEAST_FREEDOM_LEFT = 1e-9


class FlatSamples(NamedTuple):
    """Sample i lies at times[places[i]]. The times are distinct and increase."""

    times: Array
    places: Array
    values: Array  # (m, k, c), where k is that of the whitening and k·c is the dimension
    whitening: Whitening
    worth: float  # how many independent samples they are worth


class _Solved(NamedTuple):
    values: Array  # (K, k, c)
    bends: Array
    pivots: Array


class FlatSpline:
    """The splines of some samples, for any smoothing. Inside, the mean step and precision are 1."""

    def __init__(self, samples: FlatSamples) -> None:
        self._samples = samples
        own, earlier, partners = samples.whitening
        self._size = own.shape[1]
        self._knots = len(samples.times)
        step = float(np.diff(samples.times).mean())
        self._steps = np.diff(samples.times) / step
        self._precision = float((own**2).sum()) / (len(own) * self._size)
        self._unit = self._precision * step**3
        places = samples.places
        reach = int(np.abs(places - places[partners]).max())
        self._width = max(3 * self._size, (2 * reach + 1) * self._size - 1)
        self._fixed = self._fixed_band()
        self._work = np.empty_like(self._fixed)  # It is reused, since long logs would wait for fresh memory.
        self._soft = self._soft_entries()
        innovations = samples.whitening.innovations(samples.values) / self._precision
        sides = np.zeros((self._knots, 2, *samples.values.shape[1:]))
        np.add.at(sides[:, 0], places, own.mT @ innovations)
        np.add.at(sides[:, 0], places[partners], earlier.mT @ innovations)
        self._sides = sides.reshape(-1, samples.values.shape[2])

    def _entries(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Where LAPACK's general band storage holds these entries of the matrix."""
        return 2 * self._width + rows - columns, columns

    def _unknowns(self, slots: Array) -> Array:
        """Slot 2j holds the value at knot j, and the next one its bend."""
        return self._size * slots[:, None] + np.arange(self._size)

    def _fixed_band(self) -> Array:
        """The entries that do not depend on the smoothing."""
        band = np.zeros((3 * self._width + 1, 2 * self._knots * self._size), order="F")
        own, earlier, partners = self._samples.whitening
        values = self._unknowns(2 * self._samples.places)
        sources = [(own, values), (earlier, values[partners])] if earlier.any() else [(own, values)]
        for left, rows in sources:
            for right, columns in sources:
                entries = self._entries(rows[:, :, None], columns[:, None])
                np.add.at(band, entries, left.mT @ right / self._precision)
        ends = self._unknowns(np.array([1, 2 * self._knots - 1]))  # A natural spline does not bend there.
        band[self._entries(ends, ends)] = 1.0
        bends = self._unknowns(2 * np.arange(1, self._knots - 1) + 1)
        slopes = 1 / self._steps[:, None]
        for offset, factors in ((-3, slopes[:-1]), (-1, -slopes[:-1] - slopes[1:]), (1, slopes[1:])):
            values = bends + offset * self._size
            band[self._entries(bends, values)] = band[self._entries(values, bends)] = factors
        return band

    def _soft_entries(self) -> tuple[tuple[Array, Array], Array]:
        """Where R lies in the band, and its entries."""
        steps = self._steps
        bends = self._unknowns(2 * np.arange(1, self._knots - 1) + 1)
        rows = np.vstack([bends, bends[1:], bends[:-1]])
        columns = np.vstack([bends, bends[:-1], bends[1:]])
        entries = np.r_[(steps[:-1] + steps[1:]) / 3, steps[1:-1] / 6, steps[1:-1] / 6]
        return self._entries(rows, columns), entries[:, None]

    def _solved(self, softness: complex) -> _Solved:
        """`softness` is the inverse of the smoothing."""
        if self._work.dtype != type(softness):
            self._work = np.empty_like(self._fixed, dtype=type(softness))
        band = self._work
        band[:] = self._fixed
        places, entries = self._soft
        band[places] = -softness * entries
        (solve,) = get_lapack_funcs(["gbsv"], [band])
        factors, _, solution, _ = solve(self._width, self._width, band, self._sides, overwrite_ab=1)
        unknowns = solution.real.reshape(self._knots, 2, self._size, -1)
        return _Solved(unknowns[:, 0], unknowns[:, 1], factors[2 * self._width].copy())

    def _misfit(self, values: Array) -> float:
        samples = self._samples
        return float((samples.whitening.innovations(samples.values - values[samples.places]) ** 2).sum())

    def values(self, smoothing: float) -> Array:
        """The spline at the knots, (K, k, c)."""
        return self._solved(float(self._unit / smoothing)).values

    def cross_validation(self, smoothing: float) -> float:
        """n · misfit / (n − trace of the hat matrix)², which estimates the error of prediction."""
        values, _, pivots = self._solved(complex(1, _COMPLEX_STEP) * float(self._unit / smoothing))
        freedom = 2 + (pivots.imag / pivots.real).sum() / (_COMPLEX_STEP * self._size)
        count = self._samples.worth
        return float(count * self._misfit(values) / max(count - freedom, _LEAST_FREEDOM_LEFT) ** 2)

    def deviance(self, smoothing: float) -> float:
        """−2 log of the restricted likelihood at its best variance, per coordinate and up to a constant."""
        softness = float(self._unit / smoothing)
        values, bends, pivots = self._solved(softness)
        squares = (bends[:-1] ** 2 + bends[:-1] * bends[1:] + bends[1:] ** 2).sum(axis=(1, 2))
        cost = self._misfit(values) + self._precision * softness * (self._steps @ squares) / 3
        whitening = np.linalg.slogdet(self._samples.whitening.own)[1].sum()
        determinants = (np.log(np.abs(pivots)).sum() - 2 * whitening) / self._size
        # The scaling took the mean precision out of the determinant, once for each parameter of a line.
        unscaled = 2 * np.log(self._precision)
        return float((self._samples.worth - 2) * np.log(max(cost, TINY)) + determinants + unscaled)

    @property
    def exponents(self) -> tuple[float, float]:
        """The logarithms to base 10 of the smoothings that give all but interpolation, and all but a line."""
        unit = np.log10(self._unit)
        lowest = np.log10(np.median(self._steps) ** 3) - _DECADES_BELOW
        return float(unit + lowest), float(unit + 4 * np.log10(self._knots) + _DECADES_ABOVE)

    @property
    def straightening(self) -> float:
        """A smoothing that leaves a line, but for about a thousandth of a degree of freedom."""
        total_precision = self._precision * len(self._samples.places)
        return float(total_precision * np.ptp(self._samples.times) ** 3)

    def _is_suspect(self, smoothing: float) -> bool:
        """Whether a smoothing all but interpolates, while some samples share a knot or nearly do."""
        is_crowded = len(self._samples.places) > self._knots or self._steps.min() < _CROWDED
        return bool(is_crowded and smoothing < _INTERPOLATING * self._unit)

    def likeliest(self) -> tuple[float, float]:
        """Roughly the exponent of the smoothing of least deviance, and that deviance."""
        return _least(self.deviance, *self.exponents, _ROUGH_SPACING, _ROUGH_TOLERANCE)

    def best(self, guarded: bool = False) -> float:
        """The smoothing that generalised cross-validation chooses.

        With few or crowded samples, its score may have a false minimum at interpolation, which the likelihood
        does not have. If `guarded`, the search stays near the likeliest smoothing. If crowded samples have
        led it to interpolate against the likelihood, it gives no less than the likeliest.
        """
        lowest, highest = self.exponents
        if guarded:
            likeliest = self.likeliest()[0]
            lowest = max(lowest, likeliest - _DECADES_BELOW_LIKELIEST)
            highest = min(highest, likeliest + _DECADES_ABOVE_LIKELIEST)
            return 10 ** _least(self.cross_validation, lowest, highest, 1.0, _ROUGH_TOLERANCE)[0]
        spacing = 1.0 if self._knots > _FEW_KNOTS else _FINE_SPACING
        exponent = _least(self.cross_validation, lowest, highest, spacing, _EXPONENT_TOLERANCE)[0]
        if self._is_suspect(10**exponent):
            likeliest = self.likeliest()[0]
            if exponent < likeliest - _DECADES_BELOW_LIKELIEST:
                return max(self.best(guarded=True), 10**likeliest)
        return 10**exponent


def _least(
    score: Callable[[float], float], lowest: float, highest: float, spacing: float, tolerance: float
) -> tuple[float, float]:
    """The exponent of the smoothing of least score, and that score: from a grid, and then within one cell."""
    exponents = np.arange(lowest, highest + max(1.0, spacing), spacing)
    row = int(np.argmin([score(10**exponent) for exponent in exponents]))
    bounds = exponents[max(row - 1, 0)], exponents[min(row + 1, len(exponents) - 1)]
    found = minimize_scalar(
        lambda exponent: score(10**exponent), bounds=bounds, method="bounded", options={"xatol": tolerance}
    )
    return float(found.x), float(found.fun)
