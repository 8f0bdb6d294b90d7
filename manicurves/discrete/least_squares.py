"""Banded linear least squares in groups of rows, each of which has its own precision and may have a bias.

The biases' columns are dense, so they go into a Schur complement. The band is factorised by Cholesky's
method where that is sound, and else by QR, since heavy smoothing or close knots leave its square no digits.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from manicurves.arrays import Array, in_chunks
from manicurves.discrete.hessian import sound_factor
from manicurves.discrete.windows import Squares, Window, padded, sparse_rows
from manicurves.numerics import banded

# A step this long in a log precision outweighs the log determinant's round-off.
DIFFERENCE = 0.02


class Group(NamedTuple):
    """Σ weights · |rows @ unknowns + bias + residuals|², over n samples with r rows each."""

    window: Window
    rows: Array  # (n, r, K)
    weights: Array  # (n,)
    residuals: Array | float = 0.0  # (n, r)
    has_bias: bool = False

    @property
    def n_numbers(self) -> int:
        """How many numbers count."""
        return np.count_nonzero(self.weights) * self.rows.shape[1]

    def squares(self, precision: float = 1.0) -> Squares:
        weights = np.broadcast_to(precision * self.weights[:, None], self.rows.shape[:2])
        return Squares(self.window, self.rows, weights)


class LeastSquares:
    """The groups' rows, ready to be solved for any precisions. The unknowns end with the biases."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self.groups = groups
        self.size = groups[0].window.size
        self.width = max(1, *(group.window.bandwidth() for group in groups))
        counts = [group.rows.shape[1] * group.has_bias for group in groups]
        self.biases = np.split(np.eye(sum(counts)), np.cumsum(counts)[:-1])
        self.n_biases = sum(counts)

    @cached_property
    def matrices(self) -> list[scipy.sparse.csr_array]:
        """Each group's weighted rows, of the samples that count."""
        return [sparse_rows([group.squares()], self.size) for group in self.groups]

    @cached_property
    def sides(self) -> list[Array]:
        """Likewise the biases' columns, followed by the residuals."""
        sides = []
        for group, own in zip(self.groups, self.biases, strict=True):
            columns = np.zeros((*group.rows.shape[:2], self.n_biases + 1))
            columns[:, : len(own), :-1] = own
            columns[:, :, -1] = group.residuals
            columns *= np.sqrt(group.weights)[:, None, None]
            sides.append(columns[group.weights > 0].reshape(-1, self.n_biases + 1))
        return sides

    @cached_property
    def pulls(self) -> Array:
        return np.array([matrix.T @ side for matrix, side in zip(self.matrices, self.sides, strict=True)])

    @cached_property
    def _bands(self) -> Array:
        bands = np.zeros((len(self.groups), self.size + 1, self.width + 1))
        for band, group in zip(bands, self.groups, strict=True):
            for part in group.window.parts:
                group.window.add_to_band(band, part, group.squares().blocks(part))
        return bands

    def solved(self, precisions: Array) -> "Solved":
        """By the quicker factorisation, where that leaves the determinant a few digits."""
        root = sound_factor(self.band(precisions))
        return self.solved_by_qr(precisions) if root is None else Solved(self, precisions, root, False)

    def band(self, precisions: Array) -> Array:
        return np.tensordot(precisions, self._bands, 1)[:-1]

    def solved_by_qr(self, precisions: Array) -> "Solved":
        squares = [group.squares(own) for group, own in zip(self.groups, precisions, strict=True)]
        root = np.empty((0, self.width + 1))
        if self.size:
            root = banded.root_by_qr(sparse_rows(squares, self.size), self.width)
        return Solved(self, precisions, root, True)


def _log_determinant(root: Array) -> float:
    return float(2 * np.log(np.abs(root[:, 0])).sum())


class Solved:
    """The Gaussian posterior of the unknowns, for some precisions."""

    def __init__(self, system: LeastSquares, precisions: Array, root: Array, is_stiff: bool) -> None:
        self.system = system
        self.precisions = precisions
        self._root = root
        self._is_stiff = is_stiff

    @cached_property
    def _responses(self) -> Array:
        """How the banded unknowns answer to each bias, and to the residuals."""
        return -banded.solve_definite(self._root, np.tensordot(self.precisions, self.system.pulls, 1))

    @cached_property
    def _leftovers(self) -> list[Array]:
        """What the banded unknowns leave of each group's sides. Sums of their squares cannot cancel."""
        pairs = zip(self.system.matrices, self.system.sides, strict=True)
        return [matrix @ self._responses + side for matrix, side in pairs]

    @cached_property
    def _squares(self) -> Array:
        return np.array([own.T @ own for own in self._leftovers])

    @cached_property
    def _complement(self) -> Array:
        return np.tensordot(self.precisions, self._squares, 1)

    @cached_property
    def _mixture(self) -> Array:
        """The likeliest biases, followed by a 1 for the residuals."""
        return np.append(-np.linalg.solve(self._complement[:-1, :-1], self._complement[:-1, -1]), 1.0)

    @property
    def mean(self) -> Array:
        return self._responses @ self._mixture

    @cached_property
    def costs(self) -> Array:
        """Each group's least sum of squares, without its precision."""
        return np.array([((own @ self._mixture) ** 2).sum() for own in self._leftovers])

    @cached_property
    def log_determinant(self) -> float:
        of_biases = np.linalg.slogdet(self._complement[:-1, :-1])[1] if self.system.n_biases else 0.0
        return float(_log_determinant(self._root) + of_biases)

    def rough_leverage(self, number: int) -> float:
        """A group's `leverage` as the log determinant's slope in its log precision, which is far quicker."""
        system = self.system
        nudged = self.precisions.copy()
        nudged[number] *= np.exp(DIFFERENCE)
        root = None if self._is_stiff else banded.cholesky(system.band(nudged))
        if root is None:
            root = system.solved_by_qr(nudged)._root
        of_biases = np.trace(np.linalg.solve(self._complement[:-1, :-1], self._squares[number, :-1, :-1]))
        of_band = (_log_determinant(root) - _log_determinant(self._root)) / DIFFERENCE
        return float(of_band + self.precisions[number] * of_biases)

    def answer(self, number: int, changes: Array) -> tuple[Array, Array]:
        """What follows if a group's residuals gain changes (n, r, m) @ β.

        Returns the banded unknowns' slopes in β, and the least cost as a quadratic form in (1, β).
        """
        system = self.system
        weights = system.groups[number].weights
        sides = (np.sqrt(weights)[:, None, None] * changes)[weights > 0].reshape(-1, changes.shape[2])
        pulls = self.precisions[number] * (system.matrices[number].T @ sides)
        responses = -banded.solve_definite(self._root, pulls)
        leftovers = [matrix @ responses for matrix in system.matrices]
        leftovers[number] += sides
        columns = map(np.hstack, zip(self._leftovers, leftovers, strict=True))
        whole = np.tensordot(self.precisions, [own.T @ own for own in columns], 1)
        count = system.n_biases
        biases = -np.linalg.solve(whole[:count, :count], whole[:count, count:])
        slopes = responses + self._responses[:, :count] @ biases[:, 1:]
        return slopes, whole[count:, count:] + whole[count:, :count] @ biases

    @cached_property
    def _inverse(self) -> Array:
        """The inverse within the band. Held unknowns read its last row, of zeros."""
        return np.pad(banded.inverse_band(self._root), [(0, 1), (0, 0)])

    def covariances(self, rows: Array, unknowns: Array, on_biases: Array | float = 0.0) -> Array:
        """Those of rows (n, r, K) times unknowns (n, K) within the band, plus rows on the biases."""
        first = np.minimum(unknowns[:, :, None], unknowns[:, None])
        last = np.maximum(unknowns[:, :, None], unknowns[:, None])
        is_held = last == self.system.size
        joint = self._inverse[np.where(is_held, last, first), np.where(is_held, 0, last - first)]
        covariances = rows @ joint @ rows.mT
        if self.system.n_biases:
            effects = rows @ self._padded_responses[unknowns] + on_biases
            covariances += effects @ np.linalg.inv(self._complement[:-1, :-1]) @ effects.mT
        return covariances

    @cached_property
    def _padded_responses(self) -> Array:
        return padded(self._responses[:, :-1].T).T

    def fitted_covariances(self, number: int) -> Array:
        """Those of a group's fitted values, (n, r, r)."""
        group = self.system.groups[number]
        on_biases = self.system.biases[number] if group.has_bias else 0.0

        def of_some(rows: Array, unknowns: Array) -> Array:
            return self.covariances(rows, unknowns, on_biases)

        return in_chunks(of_some, group.rows.shape[2] ** 2, group.rows, group.window.unknowns)

    def residuals(self, number: int) -> Array:
        """A group's residuals after the fit, (n, r), those of weight 0 included."""
        window, rows, _, residuals, has_bias = self.system.groups[number]
        bias = self.system.biases[number] @ self._mixture[:-1] if has_bias else 0.0
        return np.einsum("nrk,nk->nr", rows, window.gather(self.mean)) + residuals + bias

    def leverage(self, number: int) -> float:
        """The trace of the matrix that takes a group's errors to those of its fitted values."""
        traces = np.einsum("nii->n", self.fitted_covariances(number))
        return float(self.precisions[number] * self.system.groups[number].weights @ traces)
