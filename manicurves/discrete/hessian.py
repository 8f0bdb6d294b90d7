"""The Hessian of a weighted sum of objectives: H = G + S, with G the Gauss–Newton part.

Both kinds below offer a lower triangular band L, with LLᵀ equal to H where that is known to be
positive definite and to G otherwise. In the *whitened* coordinates y = Lᵀs the Hessian is close to
the identity, whatever the mesh and the units.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh, minres

from manicurves.arrays import CHUNK_NUMBERS, Array
from manicurves.discrete.grid import Grid
from manicurves.discrete.windows import Blocks, Expansion, Squares, sparse_rows
from manicurves.numerics import banded

# Whitened eigenvalues this near zero belong to a symmetry, and are not counted as negative.
NULL = 1e-4
# Past this condition number a Cholesky factor has too few digits left in its soft modes.
WORST_CONDITION = 1e12
_LARGEST_KEPT_BAND = 10 * CHUNK_NUMBERS
# This share of G is added to an indefinite Hessian, which keeps steps along a symmetry finite.
_SYMMETRY_SHIFT = 1e-8
# Whitened, MINRES reaches this residual in a few products. If it does not, Newton's method will notice.
_RESIDUAL = 1e-9
_MAX_PRODUCTS = 60
# Each negative eigenvalue costs more Lanczos steps, and nothing needs to count beyond this.
MOST_COUNTED = 64
# Lanczos's tolerance is relative, so the signs are right, and a cluster near 1 costs little. If it does not
# converge, it runs again with the rough one and with more spare vectors.
_EIGEN_TOLERANCE, _SPARE_VECTORS, _MAX_RESTARTS = 0.02, 8, 300
_ROUGH_TOLERANCE, _MORE_SPARE_VECTORS = 0.3, 20


class Hessian(ABC):
    root: Array
    definite = False  # known to be, at no further cost

    def whiten(self, covector: Array) -> Array:
        return banded.substitute(self.root, covector)

    def unwhiten(self, vector: Array) -> Array:
        return banded.substitute(self.root, vector, transposed=True)

    @abstractmethod
    def whitened_product(self, vector: Array) -> Array: ...

    @abstractmethod
    def solve(self, columns: Array) -> Array:
        """H⁻¹ times the columns."""

    @abstractmethod
    def index(self, shift: float = NULL, most: int = MOST_COUNTED) -> int:
        """How many whitened eigenvalues lie below −shift. Counting may stop at `most`."""


class Banded(Hessian):
    """`factor` is H's, if it has one. The bands of H and G are assembled when first needed."""

    def __init__(
        self, factor: Array | None, band: Callable[[], Array], positive: Callable[[], Array]
    ) -> None:
        self._factor, self._assemble_band, self._assemble_positive = factor, band, positive
        if factor is not None:
            self.root, self.definite = factor, True

    @cached_property
    def _band(self) -> Array:
        return self._assemble_band()

    @cached_property
    def _positive(self) -> Array:
        return self._assemble_positive()

    def whitened_product(self, vector: Array) -> Array:
        if self._factor is not None:
            return vector
        return self.whiten(banded.multiply(self._band, self.unwhiten(vector)))

    def solve(self, columns: Array) -> Array:
        if self._factor is not None:
            return banded.solve_definite(self._factor, columns)
        return banded.solve_indefinite(self._band + _SYMMETRY_SHIFT * self._positive, columns)

    def index(self, shift: float = NULL, most: int = MOST_COUNTED) -> int:
        if self._factor is not None and shift >= 0:
            return 0
        return banded.count_negative(self._band + shift * self._positive)


class Stiff(Hessian):
    """For heavy smoothing and very uneven meshes, where adding up G would round its soft modes away."""

    def __init__(self, grid: Grid, squares: list[Squares], rest: Array) -> None:
        self._rest = rest
        self.root = banded.root_by_qr(sparse_rows(squares, grid.size), grid.bandwidth)

    def whitened_product(self, vector: Array) -> Array:
        return vector + self.whiten(banded.multiply(self._rest, self.unwhiten(vector)))

    def solve(self, columns: Array) -> Array:
        operator = LinearOperator((len(columns),) * 2, self.whitened_product, dtype=float)
        solutions = []
        for column in map(self.whiten, columns.T):
            size = np.linalg.norm(column) or 1.0
            solution, _ = minres(operator, column / size, rtol=_RESIDUAL, maxiter=_MAX_PRODUCTS)
            solutions.append(self.unwhiten(size * solution))
        return np.column_stack(solutions)

    def index(self, shift: float = NULL, most: int = MOST_COUNTED) -> int:
        return _counted(self.whitened_product, len(self.root), shift, most)


class Downdated(Hessian):
    """H − UUᵀ for a few columns U, such as is left when a bias is eliminated.

    With W = L⁻¹U, the root gains the factor |I − WWᵀ|^½, which differs from the identity along W alone.
    """

    def __init__(self, whole: Hessian, columns: Array) -> None:
        self._whole = whole
        self._columns = columns
        self._whitened = np.column_stack([whole.whiten(column) for column in columns.T])
        self._axes, lengths, _ = np.linalg.svd(self._whitened, full_matrices=False)
        self._stretches = 1 / np.sqrt(np.maximum(np.abs(1 - lengths**2), 1 / WORST_CONDITION)) - 1
        self.definite = whole.definite and bool(lengths.max() < 1)

    def _stretched(self, vector: Array) -> Array:
        return vector + self._axes @ (self._stretches * (vector @ self._axes))

    def whiten(self, covector: Array) -> Array:
        return self._stretched(self._whole.whiten(covector))

    def unwhiten(self, vector: Array) -> Array:
        return self._whole.unwhiten(self._stretched(vector))

    def whitened_product(self, vector: Array) -> Array:
        if self.definite:
            return vector
        vector = self._stretched(vector)
        taken = self._whitened @ (vector @ self._whitened)
        return self._stretched(self._whole.whitened_product(vector) - taken)

    def solve(self, columns: Array) -> Array:
        """By Woodbury's identity."""
        plain, responses = np.split(
            self._whole.solve(np.hstack([columns, self._columns])), [columns.shape[1]], 1
        )
        complement = np.eye(responses.shape[1]) - self._columns.T @ responses
        if not np.isfinite(complement).all():
            return plain * np.nan
        return plain + responses @ np.linalg.lstsq(complement, self._columns.T @ plain)[0]

    def index(self, shift: float = NULL, most: int = MOST_COUNTED) -> int:
        if self.definite and shift >= 0:
            return 0
        return _counted(self.whitened_product, len(self._columns), shift, most)


def _counted(product: Callable[[Array], Array], size: int, shift: float, most: int) -> int:
    """`Hessian.index`, by Lanczos's method."""
    count = 1
    while True:
        values = lowest_modes(product, size, count)[0]
        if values[-1] >= -shift or count >= min(size, most):
            return int((values < -shift).sum())
        count *= 2


def lowest_modes(product: Callable[[Array], Array], size: int, count: int) -> tuple[Array, Array]:
    """The least eigenvalues of an operator near the identity, ascending, with their vectors."""
    if size <= 2 * count + _MORE_SPARE_VECTORS:
        values, vectors = np.linalg.eigh(np.array([product(axis) for axis in np.eye(size)]))
        return values[:count], vectors[:, :count]
    start = np.random.default_rng(0).standard_normal(size)
    operator = LinearOperator((size, size), product, dtype=float)
    lanczos = partial(eigsh, operator, count, which="SA", v0=start)
    try:
        return lanczos(tol=_EIGEN_TOLERANCE, ncv=2 * count + _SPARE_VECTORS, maxiter=_MAX_RESTARTS)
    except ArpackNoConvergence:
        return lanczos(tol=_ROUGH_TOLERANCE, ncv=2 * count + _MORE_SPARE_VECTORS)


def _assemble(grid: Grid, squares: list[Squares], blocks: list[Blocks]) -> Array:
    band = np.zeros((grid.size + 1, grid.bandwidth + 1))
    sources: list[Squares | Blocks] = [*squares, *blocks]
    for window in dict.fromkeys(source.window for source in sources):
        for part in window.parts:
            pieces = [source.blocks(part) for source in sources if source.window is window]
            window.add_to_band(band, part, sum(pieces[1:], pieces[0]))
    return band[:-1]


def bands(grid: Grid, expansion: Expansion) -> tuple[Array, Array]:
    """The bands of H and G."""
    positive = _assemble(grid, expansion.squares, [])
    return positive + _assemble(grid, [], expansion.blocks), positive


def sound_factor(band: Array) -> Array | None:
    """The Cholesky factor, if it has digits left in its soft modes. Overwrites the band."""
    diagonal = band[:, 0].copy()
    root = banded.cholesky(band)
    return root if root is not None and banded.condition(diagonal, root) < WORST_CONDITION else None


def _assembler(grid: Grid, squares: list[Squares], blocks: list[Blocks]) -> Callable[[], Array]:
    """A source of copies of a band. For a large one, fresh memory costs more than assembling it again."""
    assemble = partial(_assemble, grid, squares, blocks)
    if grid.size * grid.bandwidth > _LARGEST_KEPT_BAND:
        return assemble
    once = cache(assemble)
    return lambda: once().copy()


def _with_factor(whole: Callable[[], Array], positive: Callable[[], Array]) -> Banded | None:
    """The Hessian with its own factor, if that is sound. None if it is not finite."""
    band = whole()
    return Banded(sound_factor(band), whole, positive) if np.isfinite(band.sum()) else None


def _stiff(grid: Grid, expansion: Expansion, mass: Squares) -> Stiff | None:
    rest = _assemble(grid, [], expansion.blocks)
    hessian = Stiff(grid, [*expansion.squares, mass], rest)
    return hessian if np.isfinite(rest.sum() + hessian.root.sum()) else None


def factorise(
    grid: Grid, expansion: Expansion, mass: Callable[[], Squares], is_stiff: bool
) -> Hessian | None:
    """The Hessian, or None if it is not finite. `mass` is a slight regularisation that keeps G definite.

    If it `is_stiff` for certain, Cholesky's method is not tried.
    """
    if is_stiff:
        return _stiff(grid, expansion, mass())
    positive = _assembler(grid, expansion.squares, [])
    hessian = _with_factor(_assembler(grid, expansion.squares, expansion.blocks), positive)
    if hessian is None or hessian.definite:
        return hessian
    root = sound_factor(positive())
    if root is None:
        return _stiff(grid, expansion, mass())
    hessian.root = root
    return hessian
