"""The Hessian as it would be if the space were flat, which costs no more than one coordinate's.

Energies and misfits treat all directions alike. In frames that are parallel along the curve, their
Hessian is therefore the same scalar band for each coordinate, plus terms in the curvature. The scalar
band is the Hessian of the same problem on the line. In flat space that is all there is.
"""

import numpy as np

from manicurves.arrays import Array, apply
from manicurves.discrete.hessian import MOST_COUNTED, NULL, Hessian, lowest_modes
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.jet import Jet
from manicurves.numerics import banded


class Flattened(Hessian):
    """F⁻ᵀ(LLᵀ ⊗ I)F⁻¹, with L the root of the `scalar` Hessian and F the free nodes' `frames`, (n, d, d).

    Frames of None stand for identities.
    """

    definite = True

    def __init__(self, scalar: Hessian) -> None:
        self.root = scalar.root
        self.frames: Array | None = None
        self._is_well_conditioned = scalar.definite

    def outweighs(self, masses: Array) -> bool:
        """Whether it is known to stay positive definite when a mass is taken from each free node."""
        if not np.isfinite(masses).all():
            return False
        if self._is_well_conditioned:
            band = banded.squared(self.root)
            band[:, 0] -= masses
            return banded.cholesky(band) is not None

        def whitened(vector: Array) -> Array:
            """Squaring this root would round its soft modes away."""
            moved = banded.substitute(self.root, vector, transposed=True)
            return vector - banded.substitute(self.root, masses * moved)

        return bool(lowest_modes(whitened, len(masses), 1)[0][0] > 0)

    def _by_node(self, vector: Array) -> Array:
        return vector.reshape(len(self.root), -1)

    def whiten(self, covector: Array) -> Array:
        rows = self._by_node(covector)
        return banded.substitute(
            self.root, rows if self.frames is None else apply(self.frames.mT, rows)
        ).ravel()

    def unwhiten(self, vector: Array) -> Array:
        rows = banded.substitute(self.root, self._by_node(vector), transposed=True)
        return (rows if self.frames is None else apply(self.frames, rows)).ravel()

    def whitened_product(self, vector: Array) -> Array:
        return vector

    def solve(self, columns: Array) -> Array:
        return np.column_stack([self.unwhiten(self.whiten(column)) for column in columns.T])

    def index(self, shift: float = NULL, most: int = MOST_COUNTED) -> int:
        return 0


def on_the_line(iterate: Iterate) -> Iterate:
    """The solution of the formulation's problem on the line, on the same mesh."""
    line = iterate.formulation.on_the_line
    assert line is not None
    grid = line.grid(iterate.mesh)
    grid.first_stencil = iterate.grid.first_stencil
    grid.second_stencil = iterate.grid.second_stencil
    at_rest = np.zeros((*iterate.mesh.weights.shape, 1))
    return Iterate(line, Jet(grid, np.zeros((iterate.mesh.n_nodes, 1)), (at_rest, at_rest)))


def parallel_frames(iterate: Iterate) -> Array | None:
    """For each free node of an open curve, the matrix that carries the first node's vectors to it."""
    geometry = iterate.geometry
    if geometry.flat:
        return None
    frames = geometry.parallel_frames(iterate.nodes)
    if geometry.charted:
        frames = np.linalg.solve(geometry.coframe(iterate.nodes), frames)
    return frames[iterate.grid.unknowns[:, 0] < iterate.grid.size]
