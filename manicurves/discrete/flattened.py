"""The Hessian as it would be if the space were flat, which costs no more than one coordinate's.

Energies and misfits treat all directions alike. In frames that are parallel along the curve, their
Hessian is therefore the same scalar band for each coordinate, plus terms in the curvature. The scalar
band is the Hessian of the same problem on the line. In flat space that is all there is.
"""

import numpy as np

from manicurves.arrays import Array, apply
from manicurves.discrete.hessian import NULL, Hessian
from manicurves.discrete.iterate import Iterate
from manicurves.numerics import banded


class Flattened(Hessian):
    """Fᵀ(LLᵀ ⊗ I)F, with L the root of the `scalar` Hessian and F the free nodes' `frames`, (n, d, d).

    Frames of None stand for identities.
    """

    definite = True

    def __init__(self, scalar: Hessian, frames: Array | None = None) -> None:
        self.root = scalar.root
        self._frames = frames

    def _by_node(self, vector: Array) -> Array:
        return vector.reshape(len(self.root), -1)

    def whiten(self, covector: Array) -> Array:
        rows = self._by_node(covector)
        return banded.substitute(
            self.root, rows if self._frames is None else apply(self._frames.mT, rows)
        ).ravel()

    def unwhiten(self, vector: Array) -> Array:
        rows = banded.substitute(self.root, self._by_node(vector), transposed=True)
        return (rows if self._frames is None else apply(self._frames, rows)).ravel()

    def whitened_product(self, vector: Array) -> Array:
        return vector

    def solve(self, columns: Array) -> Array:
        return np.column_stack([self.unwhiten(self.whiten(column)) for column in columns.T])

    def index(self, shift: float = NULL, most: int = 64) -> int:
        return 0


def on_the_line(iterate: Iterate) -> Iterate | None:
    """The solution of the formulation's problem on the line, on the same mesh, if it has such a problem."""
    line = iterate.formulation.on_the_line
    if line is None:
        return None
    return Iterate.through_nodes(line, iterate.mesh, np.zeros((iterate.mesh.n_nodes, 1)))


def parallel_frames(iterate: Iterate) -> Array | None:
    """For each free node of an open curve, the matrix that carries the first node's vectors to it."""
    geometry = iterate.geometry
    if geometry.flat:
        return None
    frames = geometry.parallel_frames(iterate.nodes)
    if geometry.charted:
        frames = np.linalg.solve(geometry.coframe(iterate.nodes), frames)
    return frames[iterate.grid.unknowns[:, 0] < iterate.grid.size]
