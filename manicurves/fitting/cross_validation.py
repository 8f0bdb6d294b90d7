"""Generalised cross-validation for a cubic smoothing spline in flat space."""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize_scalar

from manicurves.arrays import Array

_COMPLEX_STEP = 1e-20


class CrossValidation:
    """Row i of `samples`, (n, d), is at times[places[i]]. The times are distinct and increase."""

    def __init__(self, times: Array, places: Array, samples: Array, weights: Array) -> None:
        step, weight = float(np.diff(times).mean()), float(weights.mean())
        self._unit, self._count = weight * step**3, len(samples)
        self._steps, self._weights = np.diff(times) / step, np.bincount(places, weights / weight)
        totals = np.column_stack([np.bincount(places, weights / weight * column) for column in samples.T])
        self._means = totals / self._weights[:, None]
        self._scatter = float(weights / weight @ ((samples - self._means[places]) ** 2).sum(axis=1))

    def score(self, smoothing: float) -> float:
        """n·RSS / (n − trace of the hat matrix)², in units of the mean step and weight.

        The unknowns are each knot's value and scaled second derivative, in turn. This mixed form stays
        accurate for heavy smoothing, and the trace is a derivative of its log determinant.
        """
        h, knots = self._steps, len(self._weights)
        band = np.zeros((10, 2 * knots), dtype=complex, order="F")  # entry (i, j) is at [6 + i − j, j]
        softness = (1 + 1j * _COMPLEX_STEP) / smoothing
        band[6, ::2], band[6, [1, -1]] = self._weights, 1.0
        inner = 2 * np.arange(1, knots - 1) + 1
        for offset, slopes in ((-3, 1 / h[:-1]), (-1, -1 / h[:-1] - 1 / h[1:]), (1, 1 / h[1:])):
            band[6 + offset, inner] = band[6 - offset, inner + offset] = slopes
        band[6, inner] = -softness * (h[:-1] + h[1:]) / 3
        band[8, inner[:-1]] = band[4, inner[1:]] = -softness * h[1:-1] / 6
        sides = np.zeros((2 * knots, self._means.shape[1]), dtype=complex, order="F")
        sides[::2] = self._weights[:, None] * self._means
        factors, _, solution, _ = lapack.zgbsv(3, 3, band, sides, overwrite_ab=1, overwrite_b=1)
        freedom = 2 + (factors[6].imag / factors[6].real).sum() / _COMPLEX_STEP
        squares = self._scatter + self._weights @ ((self._means - solution[::2].real) ** 2).sum(axis=1)
        return float(self._count * squares / max(self._count - freedom, 1e-9) ** 2)

    def best(self) -> float:
        """The smoothing of least score, from all but interpolation to all but a straight line."""
        knots = len(self._weights)
        lowest, highest = np.log10(np.median(self._steps) ** 3) - 5, 4 * np.log10(knots) + 2
        exponents = np.arange(lowest, highest + 1, 1.0 if knots > 1000 else 0.25)
        row = int(np.argmin([self.score(10**exponent) for exponent in exponents]))
        bounds = exponents[max(row - 1, 0)], exponents[min(row + 1, len(exponents) - 1)]
        found = minimize_scalar(
            lambda e: self.score(10**e), bounds=bounds, method="bounded", options={"xatol": 1e-5}
        )
        return float(self._unit * 10**found.x)
