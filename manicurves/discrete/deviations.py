"""Gaussian deviations ξ(t) from a curve, as cubics through their values and slopes at some knots.

A smoothed curve is the likeliest one if its covariant acceleration is white noise. To first order, a
deviation changes that acceleration by ξ″ + Kξ, with K = R(·, v)v. So the posterior precision is the
Gauss–Newton matrix of misfit + smoothing · ∫|ξ″ + Kξ|² + tension · ∫|ξ′|², which is banded:

1. Write each part as rows over the unknowns of two knots.
2. Factorise the rows by QR, since heavy smoothing or close knots would leave their square no digits.
3. Invert within the band, which holds the joint covariance of neighbouring knots.
4. Between knots, interpolate, and add the variance that the knots leave open.

In flat space without tension this is exact. Covariances are in units of the noise's variance.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from manicurves.arrays import Array, in_chunks
from manicurves.discrete.mesh import Mesh
from manicurves.discrete.noise import Whitening
from manicurves.discrete.windows import Squares, Window, sparse_rows
from manicurves.numerics import banded

# The columns are the cubics on [0, 1] for the first value and slope, and for the last value and slope.
_HERMITE = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-3, -2, 3, -1], [2, 1, -2, 1]], dtype=float)


class Chain(NamedTuple):
    """Knots along a curve. Vectors at a knot are in orthonormal coordinates of its own."""

    times: Array  # (K,)
    transports: Array  # (K − 1, d, d): from each knot to the one before
    tides: Array  # (K, d, d)
    held: Array  # (K, 2): whether the value, and the slope, is given and so does not deviate
    closed: bool = False  # the last knot is the first

    @classmethod
    def flat(cls, times: Array, dim: int) -> "Chain":
        identities = np.broadcast_to(np.eye(dim), (len(times), dim, dim))
        return cls(times, identities[1:], 0 * identities, np.zeros((len(times), 2), dtype=bool))


class Deviations:
    """The posterior of ξ, given errors at the knots numbered `places` that `whitening` makes white."""

    def __init__(
        self, chain: Chain, places: Array, whitening: Whitening, smoothing: float, tension: float = 0.0
    ) -> None:
        self._chain = chain
        self._mesh = Mesh(chain.times, 1)
        self._dim = chain.tides.shape[1]
        self._smoothing = smoothing
        self._unknowns, size = _numbered(chain)
        self._intervals = Window(np.hstack([self._unknowns[:-1], self._unknowns[1:]]), size)
        values = self._unknowns[places, : self._dim]
        rows = np.concatenate([whitening.earlier, whitening.own], axis=2)
        pairs = Window(np.hstack([values[whitening.partners], values]), size)
        self._observed = Squares(pairs, rows, np.ones(rows.shape[:2]))
        # Two Gauss points are exact in flat space. They also make as many rows as an interval adds
        # unknowns, so that Jacobi fields stay free of cost however heavy the smoothing.
        squares = [self._observed, self._integral(2, smoothing, n_points=2)]
        if tension:
            squares.append(self._integral(1, tension, n_points=3))
        width = max(1, self._intervals.bandwidth(), pairs.bandwidth())
        self._inverse = np.zeros((size + 1, width + 1))  # Held unknowns read the last row.
        if size:
            self._inverse[:-1] = banded.inverse_band(banded.root_by_qr(sparse_rows(squares, size), width))

    def _basis(self, intervals: Array, fractions: Array, order: int) -> Array:
        """The matrices (n, d, 4d) from an interval's unknowns to a derivative, in its first knot's frame."""
        widths = self._mesh.widths[intervals, None]
        weights = polynomial.polyval(fractions, polynomial.polyder(_HERMITE, order)).T
        weights = weights * widths ** (np.array([0, 1, 0, 1]) - order)
        carried = self._chain.transports[intervals]
        frames = (np.eye(self._dim), np.eye(self._dim), carried, carried)
        return np.concatenate([weights[:, k, None, None] * frames[k] for k in range(4)], axis=2)

    def _integral(self, order: int, strength: float, n_points: int) -> Squares:
        """The rows of strength · ∫|ξ′|² (order 1) or of strength · ∫|ξ″ + Kξ|² (order 2)."""
        chain = self._chain
        abscissae, weights = legendre.leggauss(n_points)

        def rows_at(intervals: Array, fraction: float) -> Array:
            fractions = np.full(len(intervals), fraction)
            rows = self._basis(intervals, fractions, order)
            if order == 1:
                return rows
            carried = chain.transports[intervals]
            last = carried @ chain.tides[intervals + 1] @ carried.mT
            tides = (1 - fraction) * chain.tides[intervals] + fraction * last
            return rows + tides @ self._basis(intervals, fractions, 0)

        def rows_of(intervals: Array) -> Array:
            return np.hstack([rows_at(intervals, (1 + abscissa) / 2) for abscissa in abscissae])

        rows = in_chunks(rows_of, (4 * self._dim) ** 2, np.arange(self._mesh.n_elements))
        return Squares(
            self._intervals, rows, np.outer(self._mesh.widths, np.repeat(strength * weights / 2, self._dim))
        )

    def _through(self, rows: Array, unknowns: Array) -> Array:
        """The covariances of rows (n, r, K) times unknowns (n, K) that lie within the band."""
        first = np.minimum(unknowns[:, :, None], unknowns[:, None])
        last = np.maximum(unknowns[:, :, None], unknowns[:, None])
        is_held = last == self._intervals.size
        joint = self._inverse[np.where(is_held, last, first), np.where(is_held, 0, last - first)]
        return rows @ joint @ rows.mT

    def total_leverage(self) -> float:
        """The trace of the matrix that takes the samples' errors to the curve's at their times."""

        def leverages(rows: Array, unknowns: Array) -> Array:
            return np.einsum("nii->n", self._through(rows, unknowns))

        window, rows, _ = self._observed
        return float(in_chunks(leverages, (2 * self._dim) ** 2, rows, window.unknowns).sum())

    def at(self, times: Array, order: int) -> tuple[Array, Array]:
        """The covariances (n, d, d) of ξ or ξ′, and the numbers of the knots in whose frames they are."""
        intervals, fractions = self._mesh.locate(times)

        def interpolated(intervals: Array, fractions: Array) -> Array:
            return self._through(
                self._basis(intervals, fractions, order), self._intervals.unknowns[intervals]
            )

        covariances = in_chunks(interpolated, (4 * self._dim) ** 2, intervals, fractions)
        # These are the variances of integrated Brownian motion, and of its slope, if both ends are held.
        widths = self._mesh.widths[intervals]
        inward = fractions * (1 - fractions)
        left_open = widths * inward * (1 - 3 * inward) if order else (widths * inward) ** 3 / 3
        return covariances + (left_open / self._smoothing)[:, None, None] * np.eye(self._dim), intervals


def _numbered(chain: Chain) -> tuple[Array, int]:
    """Each knot's unknowns (K, 2d), values first, and their count, which also stands for a held one."""
    count, dim, _ = chain.tides.shape
    order = banded.folded(count - 1) if chain.closed else np.arange(count)
    is_free = np.repeat(~chain.held[order], dim, axis=1)
    size = int(is_free.sum())
    unknowns = np.empty((count, 2 * dim), dtype=int)
    unknowns[order] = np.where(is_free, np.cumsum(is_free).reshape(is_free.shape) - 1, size)
    if chain.closed:
        unknowns[-1] = unknowns[0]
    return unknowns, size
