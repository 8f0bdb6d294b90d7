"""Homogeneous spaces, as the orbit of an origin o under a group of matrices.

A node is a group element g. Its point is g·o, its basis is g·Aₐ·o for fixed generators Aₐ, and it
slides to g·exp(Σ αₐAₐ). The tangent part ξ of g⁻¹(y − x) is linear in the target y, so its derivatives
are products of constant matrices, and nothing is singular at zero distance or at repeated
eigenvalues. The short log is ξ + ½Γ(ξ, ξ) with a constant Γ, which vanishes for spheres and rotations.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from manicurves.arrays import Array, apply, flatten, symmetric
from manicurves.geometry.base import Geometry, PairLogs
from manicurves.geometry.spaces.shared.chords import Chords, Reading, Straightened
from manicurves.numerics.matrix_functions import expm1

# A Christoffel symbol below this, per radian, is the round-off of one that vanishes.
_VANISHING = 1e-12


class Orbit(Geometry):
    """The `generators` (d, n, n) must move the origin in orthonormal directions."""

    def __init__(self, origin: Array, generators: Array) -> None:
        self.shape = origin.shape
        self.origin = origin.ravel()
        self.generators = generators
        self.dim, self.order = generators.shape[:2]
        self.node_size = self.order**2
        self.actions = self.differential(generators)  # (d, D, D), on flattened points
        self.basis = (self.actions @ self.origin).T
        self.cobasis = np.linalg.pinv(self.basis)
        self.reading = Reading.of(self.cobasis, self.actions)
        second = (self.actions @ self.basis).transpose(1, 0, 2)  # AₐA_b o: (D, a, b)
        self.bending = symmetric(second)
        # Nomizu's formula: one-parameter orbits miss being geodesics by ⟨u, [w, u]⟩.
        brackets = np.tensordot(self.cobasis, second - second.mT, 1)
        drift = symmetric(brackets.transpose(1, 0, 2))
        self._scales = 1 / np.linalg.norm(self.actions, 2, axis=(1, 2))
        negligible = _VANISHING / self._scales.min()
        self.exact = bool(np.abs(drift).max() < negligible)
        christoffel = drift - np.tensordot(self.cobasis, self.bending, 1)
        self.christoffel = christoffel if np.abs(christoffel).max() > negligible else None

    def differential(self, generators: Array) -> Array:
        """Return how elements of the Lie algebra act on flattened points."""
        return self.represent(generators)

    def represent(self, elements: Array) -> Array:
        """Return how group elements (..., n, n) act on flattened points: (..., D, D)."""
        return elements

    def elements(self, nodes: Array) -> Array:
        return nodes.reshape(*nodes.shape[:-1], self.order, self.order)

    def invert(self, elements: Array) -> Array:
        return elements.mT

    @abstractmethod
    def lift(self, points: Array) -> Array:
        """Return group elements that take the origin to the nearest points of the space."""

    def encode(self, points: Array) -> Array:
        return flatten(self.lift(points))

    def decode(self, nodes: Array) -> Array:
        return (self.represent(self.elements(nodes)) @ self.origin).reshape(-1, *self.shape)

    def coordinates(self, nodes: Array, vectors: Array) -> Array:
        inverses = self.represent(self.invert(self.elements(nodes)))
        return apply(inverses, flatten(vectors)) @ self.cobasis.T

    def vectors(self, nodes: Array, coordinates: Array) -> Array:
        moved = apply(self.represent(self.elements(nodes)), coordinates @ self.basis.T)
        return moved.reshape(-1, *self.shape)

    def slide(self, nodes: Array, steps: Array) -> Array:
        change = expm1((steps @ flatten(self.generators)).reshape(-1, self.order, self.order))
        return nodes + flatten(self.elements(nodes) @ change)

    def relative(self, nodes: Array, targets: Array) -> Array:
        """Return the targets' group elements, seen from the nodes."""
        return self.invert(self.elements(nodes)) @ self.elements(targets)

    def algebra_coordinates(self, matrices: Array) -> Array:
        """Return the coordinates of the part of Lie algebra elements that moves the origin."""
        return (self.differential(matrices) @ self.origin) @ self.cobasis.T

    def pair_logs(self, bases: Array, targets: Array) -> PairLogs:
        chords = Chords(self, self.reading, bases, targets)
        return chords if self.christoffel is None else Straightened(chords, self.christoffel)

    def scales(self, nodes: Array) -> Array:
        return np.broadcast_to(self._scales, (len(nodes), self.dim))

    @cached_property
    def chord_per_radian(self) -> float:
        """This is the length of a short chord, over the angle that it spans."""
        return float((np.linalg.norm(self.basis, axis=0) * self._scales).min())
