"""Homogeneous spaces, as the orbit of an origin o under a group of matrices.

A node is a group element g. Its point is g·o, its basis is g·Aₐ·o for fixed generators Aₐ, and it
slides to g·exp(Σ αₐAₐ). The tangent part ξ of g⁻¹(y − x) is linear in the target y, so its derivatives
are products of constant matrices, and nothing is singular at zero distance or at repeated
eigenvalues. The short log is ξ + ½Γ(ξ, ξ) with a constant Γ, which vanishes for spheres and rotations.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from manicurves.arrays import Array, apply, dot, flatten, symmetric
from manicurves.geometry.base import Curvature, Geometry, PairLogs
from manicurves.geometry.matrix_functions import expm1


class Orbit(Geometry):
    """`generators` (d, n, n) must move the origin in orthonormal directions."""

    def __init__(self, origin: Array, generators: Array) -> None:
        self.shape = origin.shape
        self.origin = origin.ravel()
        self.generators = generators
        self.dim, self.order = generators.shape[:2]
        self.node_size = self.order**2
        self.actions = self.differential(generators)  # (d, D, D), on flattened points
        self.basis = (self.actions @ self.origin).T
        self.cobasis = np.linalg.pinv(self.basis)
        self.turning = -(self.cobasis @ self.actions).transpose(1, 0, 2)  # (c, a, D)
        second = (self.actions @ self.basis).transpose(1, 0, 2)  # AₐA_b o: (D, a, b)
        self.bending = symmetric(second)
        # Nomizu's formula: one-parameter orbits miss being geodesics by ⟨u, [w, u]⟩.
        brackets = np.tensordot(self.cobasis, second - second.mT, 1)
        drift = symmetric(brackets.transpose(1, 0, 2))
        self._scales = 1 / np.linalg.norm(generators, 2, axis=(1, 2))
        negligible = 1e-12 / self._scales.min()
        self.exact = bool(np.abs(drift).max() < negligible)
        christoffel = drift - np.tensordot(self.cobasis, self.bending, 1)
        self.christoffel = christoffel if np.abs(christoffel).max() > negligible else None

    def differential(self, generators: Array) -> Array:
        """How elements of the Lie algebra act on flattened points."""
        return self.represent(generators)

    def represent(self, elements: Array) -> Array:
        """How group elements (..., n, n) act on flattened points: (..., D, D)."""
        return elements

    def elements(self, nodes: Array) -> Array:
        return nodes.reshape(*nodes.shape[:-1], self.order, self.order)

    def invert(self, elements: Array) -> Array:
        return elements.mT

    @abstractmethod
    def lift(self, points: Array) -> Array:
        """Group elements that take the origin to the nearest points of the space."""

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
        """The targets' group elements, seen from the nodes."""
        return self.invert(self.elements(nodes)) @ self.elements(targets)

    def algebra_coordinates(self, matrices: Array) -> Array:
        """Coordinates of the part of Lie algebra elements that moves the origin."""
        return (self.differential(matrices) @ self.origin) @ self.cobasis.T

    def pair_logs(self, bases: Array, targets: Array) -> PairLogs:
        chords = Chords(self, bases, targets)
        return chords if self.christoffel is None else Straightened(chords, self.christoffel)

    def scales(self, nodes: Array) -> Array:
        return np.broadcast_to(self._scales, (len(nodes), self.dim))

    @cached_property
    def chord_per_radian(self) -> float:
        return float((np.linalg.norm(self.basis, axis=0) * self._scales).min())


def _times(stack: Array, matrix: Array) -> Array:
    """stack @ matrix as one large product, many times faster than a stack of small ones."""
    return (stack.reshape(-1, stack.shape[-1]) @ matrix).reshape(*stack.shape[:-1], -1)


class Chords(PairLogs):
    """ξ, the tangent part of the chord from base to target."""

    def __init__(self, orbit: Orbit, bases: Array, targets: Array) -> None:
        self._orbit, self._bases, self._targets = orbit, bases, targets
        actions, inverses = self._actions()
        ends = starts = _times(actions, orbit.origin[:, None])[..., 0]
        if targets is not bases:
            starts = orbit.represent(orbit.elements(bases)) @ orbit.origin
        # Subtracting first keeps the relative accuracy of short chords.
        self._chords = (ends[:, None] - starts[:, :, None]) @ inverses.mT
        self.values = _times(self._chords, orbit.cobasis.T)
        longest = flatten(dot(self._chords, self._chords)).max(axis=1)
        self.separations = np.sqrt(longest) / orbit.chord_per_radian

    def _actions(self) -> tuple[Array, Array]:
        orbit = self._orbit
        inverses = orbit.invert(orbit.elements(self._bases))
        return orbit.represent(orbit.elements(self._targets)), orbit.represent(inverses)

    def jacobians(self) -> tuple[Array, Array]:
        orbit, (groups, q, _, d) = self._orbit, self.values.shape
        actions, inverses = self._actions()
        near = _times(self._chords + orbit.origin, orbit.turning.reshape(d * d, -1).T)
        cobases = _times(inverses.mT, orbit.cobasis.T).mT.reshape(groups, q * d, -1)
        bases = _times(actions, orbit.basis).transpose(0, 2, 1, 3).reshape(groups, -1, q * d)
        far = (cobases @ bases).reshape(groups, q, d, q, d).transpose(0, 1, 3, 2, 4)
        return near.reshape(groups, q, q, d, d), far

    def curvature(self, covectors: Array) -> Curvature:
        orbit, (groups, q, _, d) = self._orbit, covectors.shape
        actions, inverses = self._actions()
        moments = (self._chords + orbit.origin).mT @ covectors  # (E, i, D, c)
        turned = _times(moments, flatten(orbit.turning)).reshape(groups, q, -1, d, len(orbit.origin))
        turned = turned.transpose(0, 1, 3, 4, 2).reshape(groups, q, d, -1)
        near = -symmetric(_times(turned, flatten(orbit.actions).T))
        pulls = _times(covectors, flatten(orbit.turning)).reshape(groups, q, q * d, -1) @ inverses
        pulls = pulls.reshape(groups, q, q, d, -1).transpose(0, 2, 1, 3, 4).reshape(groups, q, q * d, -1)
        mixed = (pulls @ _times(actions, orbit.basis)).reshape(groups, q, q, d, d).transpose(0, 2, 1, 3, 4)
        forces = np.einsum("eijs->ejs", _times(covectors, orbit.cobasis) @ inverses)
        far = _times(apply(actions.mT, forces), flatten(orbit.bending)).reshape(groups, q, d, d)
        return Curvature(near, mixed, far)


class Straightened(PairLogs):
    """ξ + ½Γ(ξ, ξ), by the chain rule."""

    def __init__(self, chords: PairLogs, christoffel: Array) -> None:
        self._chords, self._christoffel = chords, christoffel
        self.separations = chords.separations
        self.values = chords.values + apply(self._twists(), chords.values) / 2

    def _twists(self) -> Array:
        xi, d = self._chords.values, len(self._christoffel)
        return _times(xi, self._christoffel.reshape(d * d, d).T).reshape(*xi.shape, d)

    def jacobians(self) -> tuple[Array, Array]:
        slopes = self._twists() + np.eye(len(self._christoffel))
        near, far = self._chords.jacobians()
        return slopes @ near, slopes @ far

    def curvature(self, covectors: Array) -> Curvature:
        inner = self._chords.curvature(covectors + apply(self._twists().mT, covectors))
        near, far = self._chords.jacobians()
        forms = _times(covectors, flatten(self._christoffel)).reshape(near.shape)
        pulled = near.mT @ forms
        return Curvature(
            inner.near + (pulled @ near).sum(axis=2),
            inner.mixed + pulled @ far,
            inner.far + (far.mT @ forms @ far).sum(axis=1),
        )
