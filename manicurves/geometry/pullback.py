"""A space whose metric is pulled back through a diffeomorphism, which makes that map an isometry.

The whole solve happens in the image, where the geometry is often flat or has closed forms. The map is
applied only to what the user gives, and its inverse only to what the user gets.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from manicurves.arrays import Array, finite_rows
from manicurves.geometry.base import Factor, Fault, Geometry, PairLogs, largest_entries
from manicurves.geometry.product import Layout, Product

UNDEFINED = "does not belong to the space: it is outside the domain of its metric's diffeomorphism"


@dataclass(frozen=True)
class Diffeomorphism:
    """A map and its inverse, on stacks. Their differentials take the points first, then the vectors."""

    shape: tuple[int, ...]  # of a point of the source
    forward: Callable[[Array], Array]  # gives NaN outside the source
    inverse: Callable[[Array], Array]
    tangent: Callable[[Array, Array], Array]
    inverse_tangent: Callable[[Array, Array], Array]


class Pullback(Product):
    """The image's geometry, held as a product of one factor, with the map between it and the user."""

    def __init__(self, image: Geometry, mapping: Diffeomorphism) -> None:
        entries = np.arange(np.prod(image.shape)).reshape(image.shape)
        super().__init__([image], Layout([entries], np.zeros(image.shape)))
        self._image = image
        self._mapping = mapping
        self.is_pullback = True
        self.route = "pullback"
        self.own_basis = None  # The image's coordinates are not the user's.

    def factors(self) -> list[Factor]:
        """The map mixes the image's factors, so they stay together."""
        return Geometry.factors(self)

    def pair_logs(self, bases: Array, targets: Array) -> PairLogs:
        return self._image.pair_logs(bases, targets)

    def faults(self, user_points: Array) -> Iterator[Fault]:
        yield from Geometry.faults(self, user_points)
        images = self._mapping.forward(user_points)
        yield Fault(~finite_rows(images), UNDEFINED)
        for rows, cause in self._image.faults(images):
            yield Fault(rows, f"has an image under the metric's diffeomorphism that {cause}")

    @property
    def user_shape(self) -> tuple[int, ...]:
        return self._mapping.shape

    def user_entries(self) -> list[Array]:
        return Geometry.user_entries(self)

    def sizes(self, user_points: Array) -> Array:
        sizes = largest_entries(user_points)
        return np.where(sizes > 0, sizes, 1.0)

    def from_user(self, points: Array) -> Array:
        return self._image.from_user(self._mapping.forward(points)).reshape(len(points), *self.shape)

    def vectors_from_user(self, user_points: Array, vectors: Array) -> Array:
        vectors = self._mapping.tangent(user_points, vectors)
        if self._image.is_pullback:
            vectors = self._image.vectors_from_user(self._mapping.forward(user_points), vectors)
        return vectors.reshape(len(vectors), *self.shape)

    def to_user(self, points: Array) -> Array:
        return self._mapping.inverse(self._image.to_user(self._shaped(points)))

    def vectors_to_user(self, points: Array, vectors: Array) -> Array:
        points = self._shaped(points)
        vectors = self._image.vectors_to_user(points, self._shaped(vectors))
        return self._mapping.inverse_tangent(self._image.to_user(points), vectors)

    def _shaped(self, stack: Array) -> Array:
        return stack.reshape(len(stack), *self._image.shape)
