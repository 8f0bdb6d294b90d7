"""SO(n) with an invariant metric. SO(3) is computed on unit quaternions, scalar first."""

from functools import cached_property
from typing import Any

import numpy as np
from geomstats.geometry.invariant_metric import BiInvariantMetric, _InvariantMetricMatrix
from geomstats.geometry.special_orthogonal import _SpecialOrthogonalMatrices

from manicurves.arrays import TINY, Array, apply, dot, flatten, from_first, norm
from manicurves.errors import InputError
from manicurves.geometry.base import Curvature, Geometry, PairLogs
from manicurves.geometry.spaces.shared.chords import Chords
from manicurves.geometry.spaces.shared.orbit import Orbit
from manicurves.geometry.spaces.shared.round import lap, polar, round_hessians
from manicurves.geometry.spaces.sphere import LinearSphere
from manicurves.geometry.spaces.stiefel import Stiefel
from manicurves.numerics.matrix_functions import plane_generators
from manicurves.numerics.quaternions import product, pure, seen_from

# Entries off the diagonal of an inertia matrix are round-off below this fraction of the largest.
_DIAGONAL = 1e-12

# HAT[a] @ v is the cross product of the a-th axis with v.
HAT = -np.cross(np.eye(3)[:, None], np.eye(3)[None])

# _LEFT[k] @ q multiplies q from the left by the k-th of 1, i, j, k.
_LEFT = np.zeros((4, 4, 4))
_LEFT[0] = np.eye(4)
_LEFT[1:, 1:, 0] = np.eye(3)
_LEFT[1:, 0, 1:] = -np.eye(3)
_LEFT[1:, 1:, 1:] = HAT

# A rotation matrix is this quadratic form of its quaternion: (4, 4, 3, 3).
_FORM = np.zeros((4, 4, 3, 3))
_FORM[0, 0] = np.eye(3)
_FORM[0, 1:] = _FORM[1:, 0] = HAT
_outer = np.einsum("ai,bj->abij", np.eye(3), np.eye(3))
_FORM[1:, 1:] = _outer + _outer.mT - np.einsum("ab,ij->abij", np.eye(3), np.eye(3))
_MATRIX_OF_PRODUCTS = _FORM.reshape(16, 9)
# These pick the two factors of each product qᵢqⱼ, which BLAS does more quickly than broadcasting.
_FIRST_FACTORS = np.repeat(np.eye(4), 4, axis=1)
_SECOND_FACTORS = np.tile(np.eye(4), 4)
_IDENTITY = np.eye(4).ravel()


def _bilinear(left: Array, right: Array) -> Array:
    """Return the symmetric bilinear form whose value at (q, q) is q's rotation matrix."""
    products = left.dot(_FIRST_FACTORS) * right.dot(_SECOND_FACTORS)
    return products.dot(_MATRIX_OF_PRODUCTS).reshape(-1, 3, 3)


def nearest_quaternions(matrices: Array, guesses: Array | None = None) -> Array:
    """Return multiples of the nearest rotations' quaternions, on the side of the `guesses` if given."""
    # For a rotation this is 4qqᵀ. Its leading eigenvector belongs to the nearest rotation,
    # and each product with it gains as many digits as the input has.
    outer = matrices.reshape(-1, 9).dot(_MATRIX_OF_PRODUCTS.T)
    outer += _IDENTITY
    if guesses is None:
        guesses = _LEFT[0].take(outer[:, ::5].argmax(axis=1), axis=0)
    outer = outer.reshape(-1, 4, 4)
    return apply(outer, apply(outer, apply(outer, guesses)))


class Rotations(Orbit):
    """A body rate ω has squared norm Σ inertiaₐ ωₐ². With `left` false, a rate in the world does."""

    turns = 1

    def __init__(self, inertia: Array, left: bool = True) -> None:
        self._roots = np.sqrt(inertia)
        super().__init__(np.eye(4)[0], _LEFT[1:] / (2 * self._roots[:, None, None]))
        self.shape = (3, 3)
        self.node_size = 4
        self._left = left

    def _sided(self, matrices: Array) -> Array:
        """Inversion is an isometry between the left- and the right-invariant metric."""
        return matrices if self._left else matrices.mT

    def elements(self, nodes: Array) -> Array:
        return (nodes.reshape(-1, 4) @ flatten(_LEFT)).reshape(*nodes.shape, 4)

    def lift(self, points: Array) -> Array:
        return self.elements(self.encode(points))

    def encode(self, points: Array) -> Array:
        quaternions = nearest_quaternions(self._sided(points))
        return quaternions / norm(quaternions)[:, None]

    def decode(self, nodes: Array) -> Array:
        return self._sided(_bilinear(nodes, nodes))

    def tangent(self, points: Array, vectors: Array) -> Array:
        nearest = self.project(points)
        return (vectors - nearest @ np.ascontiguousarray(vectors.mT) @ nearest) / 2

    def coordinates(self, nodes: Array, vectors: Array) -> Array:
        """The gradient of ⟨R(q), vector⟩ along the unit quaternions is in proportion to qω."""
        forms = flatten(self._sided(vectors)).dot(_MATRIX_OF_PRODUCTS.T).reshape(-1, 4, 4)
        return seen_from(nodes, apply(forms, nodes))[:, 1:] * (self._roots / 2)

    def vectors(self, nodes: Array, coordinates: Array) -> Array:
        return self._sided(_bilinear(nodes, product(nodes, pure(coordinates / self._roots))))

    def slide(self, nodes: Array, steps: Array) -> Array:
        halves = steps / (2 * self._roots)
        angles = np.maximum(norm(halves), TINY)
        change = pure((np.sin(angles) / angles)[:, None] * halves)
        change[:, 0] = -2 * np.sin(angles / 2) ** 2
        return nodes + product(nodes, change)

    def log(self, nodes: Array, targets: Array) -> Array:
        seen = seen_from(nodes, targets)
        sines, axes = polar(np.where(seen[:, :1] < 0, -seen[:, 1:], seen[:, 1:]))
        return 2 * np.arctan2(sines, np.abs(seen[:, 0]))[:, None] * axes * self._roots

    def pair_logs(self, bases: Array, targets: Array) -> PairLogs:
        if self.christoffel is None and targets is bases:
            return _LeanChords(self, bases)
        return super().pair_logs(bases, targets)

    def transports(self, nodes: Array, targets: Array) -> Array:
        """Without a preferred axis, transport turns body coordinates by half the relative rotation."""
        if self.christoffel is not None:
            return super().transports(nodes, targets)
        halves = seen_from(nodes, targets)
        halves[:, 0] += 1
        return _bilinear(halves, halves / dot(halves, halves)[:, None])

    def align(self, nodes: Array) -> Array:
        flips = np.ones(len(nodes))
        flips[1:][dot(nodes[1:], nodes[:-1]) < 0] = -1.0
        return nodes * flips.cumprod()[:, None]

    def distance_hessians(self, nodes: Array, logs: Array) -> Array:
        return round_hessians(logs, 2 * self._roots[0])

    def laps(self, node: Array, log: Array, heading: Array) -> Array:
        return lap(log / self._roots, heading / self._roots, 2 * np.pi) * self._roots

    def least_length(self, node: Array, log: Array) -> float:
        return float(np.linalg.norm(log / self._roots) * self._roots.min())


class _LeanChords(PairLogs):
    """A chord is linear in its target, so a stencil can be applied first, and no pair need be formed.

    That saves most of the time and memory of a long log. Whatever else is asked for comes from `Chords`.
    """

    def __init__(self, group: Rotations, nodes: Array) -> None:
        self._group = group
        self._nodes = nodes
        self._length = 1 / group.basis[1, 0]  # of a unit change of the quaternion
        cosines = flatten(nodes @ np.ascontiguousarray(nodes.mT))
        least_cosines = np.asfortranarray(cosines).min(axis=1)  # Short rows are slow to reduce.
        self.separations = np.sqrt(np.abs(2 - 2 * least_cosines))

    @cached_property
    def _chords(self) -> Chords:
        return Chords(self._group, self._nodes, self._nodes)

    @property
    def values(self) -> Array:  # type: ignore[override]
        return self._chords.values

    def jacobians(self) -> tuple[Array, Array]:
        return self._chords.jacobians()

    def transport_derivatives(self, order: int) -> Array | None:
        return self._chords.transport_derivatives(order)

    def curvature(self, covectors: Array) -> Curvature:
        return self._chords.curvature(covectors)

    def _differences(self, stencil: Array) -> Array:
        return stencil @ from_first(self._nodes)

    def sums(self, stencil: Array) -> Array:
        """These are the vector parts of q̄ᵢ·Σⱼ stencilᵢⱼ qⱼ."""
        return self._length * seen_from(self._nodes, self._differences(stencil))[..., 1:]

    def gradient(self, stencil: Array, covectors: Array) -> Array:
        """With c a pure quaternion, the sum is Σᵢ (qᵢcᵢ)·(Σⱼ stencilᵢⱼ qⱼ), which is linear in each side."""
        pulls = pure(covectors)
        forces = stencil.mT @ product(self._nodes, pulls)
        forces -= product(self._differences(stencil), pulls)
        return seen_from(self._nodes, forces)[..., 1:]

    def carried(self, stencil: Array, vectors: Array) -> Array:
        """These are the vector parts of q̄ᵢ·Σⱼ stencilᵢⱼ qⱼaⱼ."""
        return seen_from(self._nodes, stencil @ product(self._nodes, pure(vectors)))[..., 1:]

    def carried_gradient(self, stencil: Array, vectors: Array, covectors: Array) -> Array:
        """The sum is Σᵢⱼ stencilᵢⱼ (qᵢcᵢ)·(qⱼaⱼ)."""
        vectors = pure(vectors)
        pulls = pure(covectors)
        forwards = seen_from(self._nodes, stencil @ product(self._nodes, vectors))
        backwards = seen_from(self._nodes, stencil.mT @ product(self._nodes, pulls))
        turning = product(forwards, pulls) + product(backwards, vectors)
        return np.stack([backwards[..., 1:], turning[..., 1:] / -self._length], axis=1)


def rotations(n: int, inertia: float | Array, left: bool = True) -> Geometry:
    """Build SO(n), where a unit rate in each plane has the squared norm `inertia`."""
    if n == 2:
        axes = np.array([np.eye(2), [[0.0, -1.0], [1.0, 0.0]]])
        return LinearSphere(axes, float(np.ravel(inertia)[0]))
    if n == 3:
        return Rotations(inertia * np.ones(3), left)
    return Stiefel(n, n, inertia)


def _bi_invariant(space: Any, metric: Any, weight: float) -> Geometry:
    return rotations(space.n, weight)


def _rigid_body(space: Any, metric: Any, weight: float) -> Geometry:
    if not isinstance(space, _SpecialOrthogonalMatrices) or (space.n > 3 and not metric.left):
        raise InputError(
            "space: an InvariantMetric is supported on SpecialOrthogonal(n), and beyond n = 3 with "
            "left=True; for poses, use a ProductManifold of that and Euclidean(n)"
        )
    matrix = np.asarray(metric.metric_mat_at_identity, dtype=float)
    if matrix.shape != (space.dim, space.dim) or not (np.diag(matrix) > 0).all():
        raise InputError(f"space: metric_mat_at_identity must be {space.dim} by {space.dim} and positive")
    if np.abs(matrix - np.diag(np.diag(matrix))).max() > _DIAGONAL * matrix.max():
        raise InputError(
            "space: geomstats ignores a metric_mat_at_identity that is not diagonal; express the "
            "attitudes in the principal axes of inertia, and pass the diagonal matrix"
        )
    planes = HAT if space.n == 3 else plane_generators(space.n, *np.tril_indices(space.n, -1))
    inertia = np.array([float(metric.squared_norm(plane, np.eye(space.n))) for plane in planes])
    return rotations(space.n, weight * inertia, bool(metric.left))


SERVES = {BiInvariantMetric: _bi_invariant, _InvariantMetricMatrix: _rigid_body}
