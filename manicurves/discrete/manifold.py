"""The product of one copy of the space per free node, for pymanopt."""

from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from manicurves.arrays import Array


class CurveManifold(Manifold):
    """A point is a discrete curve that knows how to take a `step`.

    A tangent vector is one array for all the nodes, in the coordinates that the Hessian's banded
    factor whitens. So the manifold's metric is the preconditioner: a gradient's norm is the Newton
    decrement, and a trust radius is the root of a change in cost.
    """

    def __init__(self, dimension: int) -> None:
        super().__init__("Product manifold of a curve's nodes", dimension)

    def inner_product(self, point: Any, tangent_vector_a: Array, tangent_vector_b: Array) -> float:
        return np.dot(tangent_vector_a, tangent_vector_b)

    def norm(self, point: Any, tangent_vector: Array) -> float:
        return np.sqrt(tangent_vector @ tangent_vector)

    def projection(self, point: Any, vector: Array) -> Array:
        return vector

    to_tangent_space = projection

    def retraction(self, point: Any, tangent_vector: Array) -> Any:
        return point.step(tangent_vector)

    def zero_vector(self, point: Any) -> Array:
        return np.zeros(self.dim)

    def random_point(self) -> Any:
        raise NotImplementedError("a curve needs a problem; see manicurves.solver.starts")

    def random_tangent_vector(self, point: Any) -> Array:
        raise NotImplementedError("randomness comes from a seed; see manicurves.solver.starts")
