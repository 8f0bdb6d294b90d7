"""Short logs on orbits: the chord g⁻¹(y − x), which is linear in y, and corrections to it."""

from abc import abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from manicurves.arrays import CHUNK_NUMBERS, Array, apply, dot, flatten, symmetric
from manicurves.geometry.base import Curvature, PairLogs

# A sphere's θ / sin θ is summed as a series where 1 − cos θ is below this, since its closed form and
# those of its derivatives cancel there. So many terms reach round-off throughout that range.
_SERIES_RANGE = 0.05
_SERIES_TERMS = 12


class Action(Protocol):
    """This is what chords need to know of an `Orbit`, which explains each member."""

    dim: int
    origin: Array
    actions: Array
    basis: Array
    bending: Array

    @property
    def chord_per_radian(self) -> float: ...

    def elements(self, nodes: Array) -> Array: ...

    def invert(self, elements: Array) -> Array: ...

    def represent(self, elements: Array) -> Array: ...


def _times(stack: Array, matrix: Array) -> Array:
    """Compute stack @ matrix as one large product, many times faster than a stack of small ones."""
    return (stack.reshape(-1, stack.shape[-1]) @ matrix).reshape(*stack.shape[:-1], -1)


class Reading(NamedTuple):
    """This picks the components of a chord that are wanted, and how they turn as the base slides."""

    rows: Array  # (c, D)
    turning: Array  # (c, a, D)

    @classmethod
    def of(cls, rows: Array, actions: Array) -> "Reading":
        return cls(rows, np.ascontiguousarray(-(rows @ actions).transpose(1, 0, 2)))


class Chords(PairLogs):
    """These are components of the chord from base to target, seen from the origin."""

    def __init__(self, orbit: Action, reading: Reading, bases: Array, targets: Array) -> None:
        self._orbit = orbit
        self._reading = reading
        self._bases = bases
        self._targets = targets
        actions, inverses = self._actions()
        ends = starts = _times(actions, orbit.origin[:, None])[..., 0]
        if targets is not bases:
            starts = orbit.represent(orbit.elements(bases)) @ orbit.origin
        # Subtracting first keeps the relative accuracy of short chords.
        self._chords = (ends[:, None] - starts[:, :, None]) @ inverses.mT
        self.values = _times(self._chords, reading.rows.T)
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
        rows, turning = self._reading
        groups, q, _, c = self.values.shape
        d = orbit.dim
        actions, inverses = self._actions()
        near = _times(self._chords + orbit.origin, turning.reshape(c * d, -1).T)
        cobases = (rows @ inverses).reshape(groups, q * c, -1)
        bases = _times(actions, orbit.basis).transpose(0, 2, 1, 3).reshape(groups, -1, q * d)
        far = (cobases @ bases).reshape(groups, q, c, q, d).transpose(0, 1, 3, 2, 4)
        return near.reshape(groups, q, q, c, d), far

    def curvature(self, covectors: Array) -> Curvature:
        orbit = self._orbit
        rows, turning = self._reading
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


class Corrected(PairLogs):
    """This is a function of each chord, differentiated by the chain rule."""

    def __init__(self, chords: PairLogs) -> None:
        self._chords = chords
        self.separations = chords.separations
        self._kept: tuple[Array, Array] | None = None

    @abstractmethod
    def _slopes(self) -> Array:
        """Return the function's Jacobians, (E, q, q, d, c)."""

    @abstractmethod
    def _forms(self, covectors: Array) -> Array:
        """Return the Hessians of its products with the covectors, (E, q, q, c, c)."""

    def _parts(self) -> tuple[Array, Array]:
        """Return the slopes, and the chords' Jacobians side by side. Only short curves keep them."""
        parts = self._kept or (self._slopes(), np.concatenate(self._chords.jacobians(), axis=-1))
        self._kept = parts if parts[1].size < CHUNK_NUMBERS / 4 else None
        return parts

    def jacobians(self) -> tuple[Array, Array]:
        both = np.matmul(*self._parts())
        d = self.values.shape[-1]
        return both[..., :d], both[..., d:]

    def curvature(self, covectors: Array) -> Curvature:
        slopes, both = self._parts()
        inner = self._chords.curvature(apply(slopes.mT, covectors))
        outer = Curvature.of_pairs(both.mT @ (self._forms(covectors) @ both))
        return Curvature(*(one + other for one, other in zip(inner, outer, strict=True)))


class Straightened(Corrected):
    """The short log is ξ + ½Γ(ξ, ξ), for the chord's tangent part ξ."""

    def __init__(self, chords: PairLogs, christoffel: Array) -> None:
        super().__init__(chords)
        self._christoffel = christoffel
        self.values = (chords.values + apply(self._slopes(), chords.values)) / 2

    def _slopes(self) -> Array:
        xi = self._chords.values
        d = len(self._christoffel)
        return _times(xi, self._christoffel.reshape(d * d, d).T).reshape(*xi.shape, d) + np.eye(d)

    def _forms(self, covectors: Array) -> Array:
        return _times(covectors, flatten(self._christoffel)).reshape(*covectors.shape, -1)


# θ / sin θ = Σ aₙ(1 − cos θ)ⁿ, and its two derivatives in cos θ.
_ORDERS = np.arange(1, _SERIES_TERMS + 2)
_SERIES = np.polynomial.Polynomial(np.cumprod(np.r_[1.0, _ORDERS / (2 * _ORDERS + 1)]))
_STRETCHES = np.column_stack([(-1) ** k * _SERIES.deriv(k).coef[:_SERIES_TERMS] for k in range(3)])


class Arcs(Corrected):
    """A sphere's log is the tangent part times θ / sin θ. The chord's first component is cos θ − 1."""

    def __init__(self, chords: PairLogs) -> None:
        super().__init__(chords)
        self._across = chords.values[..., 1:]
        drops = -chords.values[..., 0]
        stretches = np.vander(drops.ravel(), len(_STRETCHES), increasing=True) @ _STRETCHES
        wide = np.flatnonzero(drops > _SERIES_RANGE)
        cosines = 1 - drops.ravel()[wide]
        squares = 1 - cosines**2
        value = np.arccos(cosines) / np.sqrt(squares)
        slope = (cosines * value - 1) / squares
        stretches[wide] = np.column_stack([value, slope, (value + 3 * cosines * slope) / squares])
        self._stretches = stretches.T.reshape(3, *drops.shape, 1)
        self.values = self._stretches[0] * self._across

    def _slopes(self) -> Array:
        d = self._across.shape[-1]
        slopes = self._stretches[0][..., None] * np.eye(d, d + 1, 1)
        slopes[..., 0] = self._stretches[1] * self._across
        return slopes

    def _forms(self, covectors: Array) -> Array:
        forms = np.zeros((*covectors.shape[:-1], *[covectors.shape[-1] + 1] * 2))
        forms[..., 0, 0] = self._stretches[2][..., 0] * dot(covectors, self._across)
        forms[..., 0, 1:] = forms[..., 1:, 0] = self._stretches[1] * covectors
        return forms
