"""Short logs on orbits: the chord g⁻¹(y − x), which is linear in y, and corrections to it."""

from typing import Protocol

import numpy as np

from manicurves.arrays import CHUNK_NUMBERS, Array, apply, dot, flatten, symmetric
from manicurves.geometry.base import Curvature, PairLogs, by_pair


class Action(Protocol):
    """This is what chords need to know of an `Orbit`, which explains each member."""

    dim: int
    origin: Array
    actions: Array
    basis: Array
    cobasis: Array
    turning: Array
    bending: Array

    @property
    def chord_per_radian(self) -> float: ...

    def elements(self, nodes: Array) -> Array: ...

    def invert(self, elements: Array) -> Array: ...

    def represent(self, elements: Array) -> Array: ...


def _times(stack: Array, matrix: Array) -> Array:
    """Compute stack @ matrix as one large product, many times faster than a stack of small ones."""
    return (stack.reshape(-1, stack.shape[-1]) @ matrix).reshape(*stack.shape[:-1], -1)


class Chords(PairLogs):
    """These are the tangent parts of the chords from base to target, seen from the origin."""

    def __init__(self, orbit: Action, bases: Array, targets: Array) -> None:
        self._orbit = orbit
        self._bases = bases
        self._targets = targets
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
        """Return how the targets' elements act, and how the inverses of the bases' do."""
        orbit = self._orbit
        elements = orbit.elements(self._targets)
        inverses = orbit.invert(elements if self._bases is self._targets else orbit.elements(self._bases))
        return orbit.represent(elements), orbit.represent(inverses)

    def jacobians(self) -> tuple[Array, Array]:
        orbit = self._orbit
        rows = orbit.cobasis
        turning = orbit.turning
        groups, q, _, c = self.values.shape
        d = orbit.dim
        actions, inverses = self._actions()
        near = _times(self._chords + orbit.origin, turning.reshape(c * d, -1).T)
        cobases = (rows @ inverses).reshape(groups, q * c, -1)
        bases = _times(actions, orbit.basis).transpose(0, 2, 1, 3).reshape(groups, -1, q * d)
        far = (cobases @ bases).reshape(groups, q, c, q, d).transpose(0, 1, 3, 2, 4)
        return near.reshape(groups, q, q, c, d), far

    def transport_derivatives(self, order: int) -> Array | None:
        return self.derivatives(order, self._orbit.basis)

    def second_derivatives(self) -> Array | None:
        """Return those of the chords themselves, (E, q, q, d, 2d, 2d)."""
        return self.derivatives(2, self._orbit.origin[:, None])

    def derivatives(self, order: int, columns: Array) -> Array | None:
        """Differentiate cobasis · e^(−αA) g⁻¹h e^(βA) · columns in the steps α, β. It is linear in g⁻¹h."""
        orbit = self._orbit
        dim, size, _ = orbit.actions.shape
        if (size * dim) ** 2 * (2 * dim) ** order > CHUNK_NUMBERS:
            return None  # The constant factor would be dearer than differences.
        identities = np.broadcast_to(np.eye(size), orbit.actions.shape)
        left = np.concatenate([-orbit.actions, identities])
        right = np.concatenate([identities, orbit.actions])
        if order == 2:
            left, right = ((own[:, None] @ own + own @ own[:, None]) / 2 for own in (left, right))
        constant = np.einsum("...cs,...tb->stcb...", orbit.cobasis @ left, right @ columns)
        actions, inverses = self._actions()
        relative = (inverses[:, :, None] @ actions[:, None]).reshape(*self.values.shape[:3], -1)
        return _times(relative, constant.reshape(size**2, -1)).reshape(
            *relative.shape[:3], -1, *left.shape[:-2]
        )

    def gradient(self, stencil: Array, covectors: Array) -> Array:
        return self.pulled(by_pair(stencil, covectors))

    def pulled(self, covectors: Array) -> Array:
        """Return the gradient of Σᵢⱼ covectorᵢⱼ · chordᵢⱼ, where the bases are the targets."""
        orbit = self._orbit
        actions, inverses = self._actions()
        moments = covectors.mT @ (self._chords + orbit.origin)
        near = _times(moments.reshape(*moments.shape[:2], -1), orbit.turning.mT.reshape(-1, orbit.dim))
        forces = np.einsum("eijs->ejs", _times(covectors, orbit.cobasis) @ inverses)
        return near + _times(apply(actions.mT, forces), orbit.basis)

    def curvature(self, covectors: Array) -> Curvature:
        orbit = self._orbit
        rows = orbit.cobasis
        turning = orbit.turning
        groups, q = covectors.shape[:2]
        d = orbit.dim
        actions, inverses = self._actions()
        turned = _times(covectors, flatten(turning))  # (E, i, j, a·D)
        moments = (turned.mT @ (self._chords + orbit.origin)).reshape(groups, q, d, -1)
        near = -symmetric(_times(moments, flatten(orbit.actions).T))
        pulls = (turned.reshape(groups, q, q * d, -1) @ inverses).reshape(groups, q, q, d, -1)
        pulls = pulls.transpose(0, 2, 1, 3, 4).reshape(groups, q, q * d, -1)
        mixed = (pulls @ _times(actions, orbit.basis)).reshape(groups, q, q, d, d).transpose(0, 2, 1, 3, 4)
        forces = np.einsum("eijs->ejs", _times(covectors, rows) @ inverses)
        far = _times(apply(actions.mT, forces), flatten(orbit.bending)).reshape(groups, q, d, d)
        return Curvature(near, mixed, far)


class Straightened(PairLogs):
    """The short log is ξ + ½Γ(ξ, ξ), for the chord's tangent part ξ. The chain rule differentiates it."""

    def __init__(self, chords: Chords, christoffel: Array) -> None:
        self._chords = chords
        self._christoffel = christoffel
        self._kept: tuple[Array, Array] | None = None
        self.separations = chords.separations
        self.values = (chords.values + apply(self._slopes(), chords.values)) / 2

    def _slopes(self) -> Array:
        """Return the log's Jacobians in ξ, (E, q, q, d, d)."""
        xi = self._chords.values
        d = len(self._christoffel)
        return _times(xi, self._christoffel.reshape(d * d, d).T).reshape(*xi.shape, d) + np.eye(d)

    def _parts(self) -> tuple[Array, Array]:
        """Return the slopes, and the chords' Jacobians side by side. Only short curves keep them."""
        parts = self._kept or (self._slopes(), np.concatenate(self._chords.jacobians(), axis=-1))
        self._kept = parts if parts[1].size < CHUNK_NUMBERS / 4 else None
        return parts

    def jacobians(self) -> tuple[Array, Array]:
        both = np.matmul(*self._parts())
        d = self.values.shape[-1]
        return both[..., :d], both[..., d:]

    def transport_derivatives(self, order: int) -> Array | None:
        """The transport is the slopes times the chords' transport, so this is Leibniz's rule."""
        chords = self._chords
        highest = chords.transport_derivatives(order)
        first = highest if order == 1 else chords.transport_derivatives(1)
        if highest is None or first is None:
            return None
        slopes, both = self._parts()
        *pairs, d, _ = slopes.shape
        # The slopes are linear in ξ, so each term has a derivative of ξ along the Christoffel symbols.
        turned = np.einsum("cak,...ab->...cbk", self._christoffel, both[..., d:], optimize=True)
        of_chords = both if order == 1 else chords.second_derivatives()
        assert of_chords is not None
        total = (slopes @ highest.reshape(*pairs, d, -1)).reshape(highest.shape)
        total += (turned.reshape(*pairs, d * d, d) @ of_chords.reshape(*pairs, d, -1)).reshape(highest.shape)
        if order == 2:
            rates = _times(both.mT, self._christoffel.reshape(d * d, d).T).reshape(*pairs, 2 * d * d, d)
            mixed = (
                (rates @ first.reshape(*pairs, d, -1)).reshape(*pairs, 2 * d, d * d, 2 * d).swapaxes(-2, -3)
            )
            total += mixed + mixed.mT
        return total

    def gradient(self, stencil: Array, covectors: Array) -> Array:
        return self._chords.pulled(apply(self._slopes().mT, by_pair(stencil, covectors)))

    def curvature(self, covectors: Array) -> Curvature:
        slopes, both = self._parts()
        inner = self._chords.curvature(apply(slopes.mT, covectors))
        forms = _times(covectors, flatten(self._christoffel)).reshape(*covectors.shape, -1)
        outer = Curvature.of_pairs(both.mT @ (forms @ both))
        return Curvature(*(one + other for one, other in zip(inner, outer, strict=True)))
