"""What a space must answer.

A *point* or *vector* is in the space's own representation, with shape `shape`. A *node* is a flat
array that holds a point together with a basis of its tangent space, and *coordinates* refer to that
basis. Every method takes stacks of these along one leading axis.

Arrays are real: a complex entry takes one more axis of length 2. A pullback's points are those of its
image, and differ from the *user's points*, which only the methods that say so ever see.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, apply, in_chunks, norm
from manicurves.numerics.matrix_functions import nearest_frames, running_products


class Gauge(NamedTuple):
    """The matrix C that makes coordinates orthonormal, with its derivatives along the node."""

    value: Array  # (..., d, d)
    first: Array  # (..., a, d, d)
    second: Array  # (..., a, b, d, d)


class Curvature(NamedTuple):
    """The Hessian of Σᵢⱼ covectorᵢⱼ · log(xᵢ → yⱼ), in blocks."""

    near: Array  # (E, q, d, d): twice along xᵢ
    mixed: Array  # (E, q, q, d, d): along xᵢ, then yⱼ
    far: Array  # (E, q, d, d): twice along yⱼ

    @classmethod
    def of_pairs(cls, hessians: Array) -> "Curvature":
        """Gather each pair's Hessian, (E, q, q, 2d, 2d) with the base's coordinates first."""
        d = hessians.shape[-1] // 2
        return cls(
            hessians[..., :d, :d].sum(axis=2), hessians[..., :d, d:], hessians[..., d:, d:].sum(axis=1)
        )


class PairLogs(ABC):
    """The short logs from each of q bases to each of q targets, in each of E groups.

    A short log need only be smooth and agree with the true log to second order: then velocity and
    covariant acceleration are exactly the first two derivatives of t ↦ log(x → x(t)) at x.
    Derivatives are taken along `Geometry.slide`.
    """

    values: Array  # (E, q, q, d), in the bases' coordinates
    separations: Array  # (E,): a group's size, where 1 is about a radian of curvature
    gauge: Gauge | None = None  # at the bases; None where coordinates are orthonormal

    @abstractmethod
    def jacobians(self) -> tuple[Array, Array]:
        """Return the derivatives along the base and along the target, each (E, q, q, d, d).

        The second is also parallel transport from target to base, to first order.
        """

    def transport_derivatives(self, order: int) -> Array | None:
        """Return the first or second derivatives of that transport, where a closed form is known.

        They are (E, q, q, d·d) with one or two more axes of length 2d, the base's coordinates first.
        """
        return None

    def sums(self, stencil: Array) -> Array:
        """Return Σⱼ stencilᵢⱼ log(xᵢ → xⱼ), where the bases are the targets and each row adds up to zero."""
        return (stencil[:, :, None] @ self.values)[:, :, 0]

    def gradient(self, stencil: Array, covectors: Array) -> Array:
        """Return the gradient of Σ covectors · sums(stencil). Both are (E, q, d).

        An override can save forming the Jacobians, which on large problems is most of the work.
        """
        near, far = self.jacobians()
        each = by_pair(stencil, covectors)
        return np.einsum("eijc,eijca->eia", each, near) + np.einsum("eijc,eijca->eja", each, far)

    def carried(self, stencil: Array, vectors: Array) -> Array | None:
        """Return Σⱼ stencilᵢⱼ Pᵢⱼ vectorsⱼ, where that is known without forming the transports P."""
        return None

    def carried_gradient(self, stencil: Array, vectors: Array, covectors: Array) -> Array:
        """Return the gradient of Σ covectors · `carried`, along the vectors and the nodes, (E, 2, q, d)."""
        raise NotImplementedError

    @abstractmethod
    def curvature(self, covectors: Array) -> Curvature:
        """Return the second derivatives, contracted with covectors of shape (E, q, q, d)."""


def by_pair(stencil: Array, covectors: Array) -> Array:
    """Return what multiplies each pair's log in Σ covectors · sums(stencil)."""
    return stencil[..., None] * covectors[:, :, None]


class Factor(NamedTuple):
    """One factor of a product, and where its parts lie in the product's arrays."""

    geometry: "Geometry"
    nodes: slice
    coordinates: slice
    turns: slice
    entries: Array  # in the flattened point


class Fault(NamedTuple):
    """A reason to refuse some of the user's points."""

    rows: Array  # true for each point that has the fault
    cause: str  # completes a sentence that starts with "points[3]"


PointCheck = Callable[["Geometry", Array], Fault]
CurveCheck = Callable[["Geometry", Array], None]


class Geometry(ABC):
    """Everything that the solver asks of a Riemannian manifold."""

    route = "tuned"
    dim: int
    shape: tuple[int, ...]
    node_size: int
    exact = True  # `log` and `exp` are the Riemannian ones, not just inverse to each other
    flat = False  # and simply connected, so that energies are quadratic
    has_cut_locus = True  # as far as is known. Spaces without one have no positive curvature either.
    charted = False  # coordinates are not orthonormal, and need `coframe` to be measured
    by_differences = False  # its logs are differentiated numerically, so second derivatives are dear
    own_basis: Array | None = None  # to the space's intrinsic coordinates, if it has them
    turns = 0  # how many integers a winding has
    precision = 1e-14  # the least relative error that values can claim
    is_pullback = False  # the user's points are not the geometry's, and need `from_user` and `to_user`
    point_checks: tuple[PointCheck, ...] = ()  # what `faults` runs
    curve_checks: tuple[CurveCheck, ...] = ()  # what `audit` runs

    @abstractmethod
    def encode(self, points: Array) -> Array:
        """Return the nodes at the nearest points of the space, or NaN where there is none."""

    @abstractmethod
    def decode(self, nodes: Array) -> Array:
        """Return the nodes' points."""

    @abstractmethod
    def coordinates(self, nodes: Array, vectors: Array) -> Array:
        """Return the coordinates of the vectors' tangent parts."""

    @abstractmethod
    def vectors(self, nodes: Array, coordinates: Array) -> Array:
        """Return the tangent vectors with these coordinates."""

    @abstractmethod
    def slide(self, nodes: Array, steps: Array) -> Array:
        """Retract, carrying the basis along smoothly. NaN marks a step out of the space."""

    @abstractmethod
    def log(self, nodes: Array, targets: Array) -> Array:
        """Return the coordinates that `exp` takes from node to target, at any distance."""

    @abstractmethod
    def pair_logs(self, bases: Array, targets: Array) -> PairLogs:
        """Return the short logs within groups of nodes, both of shape (E, q, node_size)."""

    @abstractmethod
    def scales(self, nodes: Array) -> Array:
        """Return for each coordinate, (n, d), a step that changes the node by about its own size."""

    def factors(self) -> list[Factor]:
        """List the parts that can be solved apart. Energies and squared distances add up over them."""
        entries = np.arange(math.prod(self.shape))
        return [Factor(self, slice(0, self.node_size), slice(0, self.dim), slice(0, self.turns), entries)]

    def fixed_entries(self) -> Array:
        """Return a flattened point with the entries that belong to no factor, such as a pose's last row."""
        return np.zeros(np.prod(self.shape))

    @property
    def is_audited(self) -> bool:
        """Tell whether `audit` has anything to check."""
        return bool(self.curve_checks)

    def audit(self, nodes: Array) -> None:
        """Raise InputError if a finished curve, given by its nodes in order, is not the space's own.

        It is not if it leaves the domain, or if the space's norm along it is not the one minimised.
        """
        with np.errstate(all="ignore"):
            for check in self.curve_checks:
                check(self, nodes)

    def faults(self, user_points: Array) -> Iterator[Fault]:
        """Yield the known reasons to refuse the user's points. Each assumes that those before passed."""
        for check in self.point_checks:
            yield check(self, user_points)

    @property
    def user_shape(self) -> tuple[int, ...]:
        return self.shape

    def user_entries(self) -> list[Array]:
        """Return each factor's places in the user's flattened point."""
        return [np.arange(np.prod(self.user_shape))]

    def from_user(self, points: Array) -> Array:
        """Convert the user's points to the geometry's own. A point outside the domain gives NaN."""
        return points

    def vectors_from_user(self, user_points: Array, vectors: Array) -> Array:
        """Convert the user's vectors, at the user's points, to the geometry's own."""
        return vectors

    def to_user(self, points: Array) -> Array:
        """Convert the geometry's points to the user's, which may have another shape."""
        return points

    def vectors_to_user(self, points: Array, vectors: Array) -> Array:
        """Convert the geometry's vectors, at the geometry's points, to the user's."""
        return vectors

    def flat_axes(self) -> Array:
        """Flag each coordinate that belongs to a flat factor."""
        return np.full(self.dim, self.flat)

    def angles(self, nodes: Array, coordinates: Array) -> Array:
        """Estimate how far round the space each vector goes, in radians. Flat factors do not count."""
        return norm(coordinates * ~self.flat_axes() / self.scales(nodes))

    def log_in_chunks(self, nodes: Array, targets: Array) -> Array:
        """Return `log` for stacks so long that its work arrays would not stay in cache."""
        return in_chunks(self.log, self.node_size, nodes, targets)

    def exp(self, nodes: Array, coordinates: Array) -> Array:
        """Follow geodesics, or if the geometry is not `exact`, the paths that stand in for them."""
        return self.slide(nodes, coordinates)

    def path(self, nodes: Array, targets: Array, logs: Array, fractions: Array) -> Array:
        """Return the nodes part of the way along the logs, which lead to the targets."""
        return self.exp(nodes, fractions[:, None] * logs)

    def project(self, points: Array) -> Array:
        """Return the nearest points of the space."""
        return self.decode(self.encode(points))

    def tangent(self, points: Array, vectors: Array) -> Array:
        """Return the tangent parts of vectors, at the nearest points of the space."""
        nodes = self.encode(points)
        return self.vectors(nodes, self.coordinates(nodes, vectors))

    def admissible(self, points: Array, vectors: Array) -> Array:
        """Return the parts of vectors that a user may give as velocities."""
        return self.tangent(points, vectors)

    def sizes(self, user_points: Array) -> Array:
        """Return what a point's distance from the space is measured against: a number, or one per entry."""
        return np.ones(())

    def align(self, nodes: Array) -> Array:
        """Where a point has several nodes, choose each nearest to the one before it."""
        return nodes

    def coframe(self, nodes: Array) -> Array:
        """Return the matrices (n, d, d) that make coordinates orthonormal."""
        return np.broadcast_to(np.eye(self.dim), (len(nodes), self.dim, self.dim))

    def norm(self, nodes: Array, coordinates: Array) -> Array:
        """Return the vectors' lengths in the metric."""
        return norm(apply(self.coframe(nodes), coordinates) if self.charted else coordinates)

    def stretch(self, nodes: Array) -> float:
        """Return the largest squared length of a unit coordinate vector, near the nodes."""
        return float(np.linalg.norm(self.coframe(nodes), 2, axis=(1, 2)).max() ** 2)

    def distance_hessians(self, nodes: Array, logs: Array) -> Array | None:
        """Return the Hessians of half the squared distance to exp(logs), where a closed form is known."""
        return None

    def laps(self, node: Array, log: Array, heading: Array) -> Array:
        """Return what each whole turn adds to one log: (turns, d). `heading` settles ties of direction."""
        return np.zeros((0, self.dim))

    def turns_between(self, node: Array, twin: Array) -> Array:
        """Count the whole turns by which the user's way of writing a point, `twin`, is beyond `node`."""
        return np.zeros(self.turns)

    def least_length(self, node: Array, log: Array) -> float:
        """Return a lower bound on the length of curves that go the way of `log`."""
        return float(self.norm(node[None], log[None])[0]) if self.exact else 0.0

    def carried(self, nodes: Array, targets: Array) -> Array:
        """Return the short log's derivative along each target, which is nearly parallel transport."""
        return self.pair_logs(nodes[:, None], targets[:, None]).jacobians()[1][:, 0, 0]

    def transports(self, nodes: Array, targets: Array) -> Array:
        """Return the parallel transport from each target to its nearby node, in orthonormal coordinates."""
        carried = self.carried(nodes, targets)
        if self.charted:
            carried = self.coframe(nodes) @ carried @ np.linalg.inv(self.coframe(targets))
        return nearest_frames(carried)

    def parallel_frames(self, nodes: Array) -> Array:
        """Return the matrices that carry orthonormal coordinates along a chain, from its first node."""
        links = in_chunks(self.transports, self.node_size + self.dim**2, nodes[:-1], nodes[1:])
        return running_products(np.concatenate([np.eye(self.dim)[None], links.mT]))


def largest_entries(points: Array) -> Array:
    """Return `Geometry.sizes` for a space with no unit of its own: each point's largest entry."""
    return np.abs(points).max(axis=tuple(range(1, points.ndim)), keepdims=True)
