"""Laws that every Riemannian geometry obeys, each measured as a relative error.

Steps are fractions of `Geometry.scales`, so that no law depends on a unit.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from manicurves.arrays import EPSILON, Array, apply, dot, finite_rows, flatten, norm
from manicurves.errors import InputError
from manicurves.geometry.base import Geometry
from manicurves.geometry.plugins.calls import PROBE_ROWS
from manicurves.geometry.plugins.subject import Subject

# A step this long feels the curvature, yet stays well short of any cut locus.
_LONG_STEP = 0.2
# One that leaves the space is divided by this, at most so many times.
_SHORTENING = 8.0
_MOST_SHORTENINGS = 16
# Central differences over this step are good to 1e-8, and over `_NUDGE` of a long step likewise.
_DIFFERENCE_STEP = 1e-4
_NUDGE = 5e-4
# A map that has the wrong derivative is wrong by far more than this, and one with round-off by far less.
_GROSS = 1e-4
# Up to this dimension the whole Gram matrix is compared. Beyond it, so is that of this many random
# directions, which sees any difference too, at a cost that does not grow.
_MOST_DIRECTIONS = 16
# A norm computed from a point's entries may be off by this times the squared condition of their frame.
_NORM_ROUND_OFF = 100 * EPSILON


@dataclass(frozen=True)
class Law:
    """A law holds if its error is within the tolerance, which by default is that of a solve."""

    name: str
    error: float
    tolerance: float = 1e-6

    @property
    def holds(self) -> bool:
        return self.error <= self.tolerance

    def __str__(self) -> str:
        return f"{self.name}: off by {self.error:.1e} (allowed {self.tolerance:.0e})"


def require(found: Iterable[Law]) -> None:
    """Refuse the space if it breaks any of the laws."""
    for law in found:
        if not law.holds:
            raise InputError(f"space breaks a law: {law}; check_space(space) reports on all of them")


def _steps(geometry: Geometry, nodes: Array, size: float | Array, seed: int = 0) -> Array:
    directions = np.random.default_rng(seed).standard_normal((len(nodes), geometry.dim))
    return size * geometry.scales(nodes) * directions / norm(directions)[:, None]


def _relative(got: Array, expected: Array | float) -> float:
    error = np.abs(got - expected).max() / np.abs(expected).max()
    return float(error) if np.isfinite(error) else np.inf


def with_neighbours(geometry: Geometry, nodes: Array) -> Array:
    """Add some nodes near the given ones, which users tend to choose where a fault does not show."""
    centres = np.resize(nodes, (PROBE_ROWS, geometry.node_size))
    neighbours = geometry.slide(centres, _steps(geometry, centres, _LONG_STEP / 2, seed=2))
    neighbours = neighbours[finite_rows(neighbours)]
    if geometry.charted and len(neighbours):
        neighbours = neighbours[finite_rows(geometry.coframe(neighbours))]
    return np.vstack([nodes, neighbours])


@cache
def _polarisation(dim: int) -> tuple[Array, Array]:
    """Return orthonormal axes, and the weights of each and of their bisectors, whose norms give the rest."""
    axes = np.eye(dim)
    if dim > _MOST_DIRECTIONS:
        axes = np.linalg.qr(np.random.default_rng(0).standard_normal((dim, _MOST_DIRECTIONS))).Q.T
    singles = np.eye(len(axes))
    rows, columns = np.triu_indices(len(axes), 1)
    return axes, np.vstack([singles, (singles[rows] + singles[columns]) / np.sqrt(2)])


def norms_agree(geometry: Geometry, subject: Subject, nodes: Array) -> Law:
    """Compare our Gram matrix at each node with those of the metric's `squared_norm` and `inner_product`."""
    axes, combinations = _polarisation(geometry.dim)
    units = axes @ np.linalg.inv(geometry.coframe(nodes)).mT
    repeated = np.repeat(nodes, len(axes), axis=0)
    points = geometry.decode(repeated)
    frames = geometry.vectors_to_user(points, geometry.vectors(repeated, np.concatenate(units)))
    frames = frames.reshape(len(nodes), len(axes), -1)
    points = np.repeat(geometry.to_user(points[:: len(axes)]), len(combinations), axis=0)
    squares = subject.squared_norms((combinations @ frames).reshape(points.shape), points)
    errors = np.abs(squares - 1).reshape(len(nodes), -1).max(axis=1)
    if errors.max() > Law.tolerance and not geometry.charted:
        errors = np.maximum(errors - _NORM_ROUND_OFF * np.linalg.cond(np.nan_to_num(frames)) ** 2, 0.0)
    worst = float(errors.max()) if np.isfinite(errors).all() else np.inf
    return Law("squared_norm, inner_product and metric_matrix agree", worst)


class GeodesicLaws(NamedTuple):
    """The laws of `exp` and `log`. The last holds only for the logarithm of this very metric."""

    inverse: Law
    symmetric: Law
    velocity: Law
    gradient: Law


def of_geodesics(geometry: Geometry, nodes: Array) -> GeodesicLaws:
    """Try `exp` and `log` against each other, the norm, and the points' own rates of change."""
    velocity = _sets_off_along_its_vector(geometry, with_neighbours(geometry, nodes))
    nodes = np.repeat(nodes, 2, axis=0)
    sizes = np.full((len(nodes), 1), _LONG_STEP)
    for _ in range(_MOST_SHORTENINGS):
        steps = _steps(geometry, nodes, sizes)
        ends = geometry.exp(nodes, steps)
        if finite_rows(ends).all():
            break
        sizes[~finite_rows(ends)] /= _SHORTENING
    logs = geometry.log(nodes, ends)
    back = geometry.norm(ends, geometry.log(ends, nodes))
    nudges = _steps(geometry, nodes, _NUDGE * sizes, seed=1)
    moved = [geometry.slide(nodes, sign * nudges) for sign in (1, -1)]
    ahead, behind = (geometry.norm(side, geometry.log(side, ends)) ** 2 for side in moved)
    pulls = apply(geometry.coframe(nodes), logs)
    pushes = apply(geometry.coframe(nodes), nudges)
    slopes = ((ahead - behind) / 4 + dot(pulls, pushes)) / (norm(pulls) * norm(pushes))
    return GeodesicLaws(
        Law("log undoes exp", _relative(logs, steps)),
        Law("distance is symmetric", _relative(back / geometry.norm(nodes, logs), 1.0)),
        velocity,
        Law("log is the gradient of the squared distance", _relative(1 + slopes, 1.0)),
    )


def _sets_off_along_its_vector(geometry: Geometry, nodes: Array) -> Law:
    """This fails where vectors are written in other units, or in another frame, than the points."""
    steps = _steps(geometry, nodes, _DIFFERENCE_STEP)
    ahead, behind = (geometry.decode(geometry.exp(nodes, sign * steps)) for sign in (1, -1))
    vectors = flatten(geometry.vectors(nodes, steps))
    errors = norm(flatten(ahead - behind) / 2 - vectors) / norm(vectors)
    errors = errors[np.isfinite(errors)]
    # The median passes over a node that happens to lie on a seam of the coordinates.
    error = float(np.median(errors)) if len(errors) else np.inf
    return Law("a vector is the rate of change of the point that exp moves", error, _GROSS)


def undoes_short_steps(geometry: Geometry, nodes: Array) -> bool:
    """Tell whether `log` is the inverse of `exp` nearby, whatever the two do at long range."""
    steps = _steps(geometry, nodes, _DIFFERENCE_STEP)
    errors = norm(geometry.log(nodes, geometry.exp(nodes, steps)) - steps) / norm(steps)
    return bool((errors < _GROSS).any())


def of_the_space(geometry: Geometry, subject: Subject, nodes: Array) -> list[Law]:
    """Try the laws that rest on the space's own methods."""
    found = [norms_agree(geometry, subject, nodes)]
    return [*found, *of_geodesics(geometry, nodes)] if geometry.exact else found


def round_trip(geometry: Geometry, nodes: Array) -> Law:
    """Convert nodes to the user's points and back. This fails outside the range of a pullback's map."""
    points = geometry.from_user(geometry.to_user(geometry.decode(nodes)))
    error = np.inf
    if finite_rows(points).all():
        error = _relative(1 + geometry.log(nodes, geometry.encode(points)) / geometry.scales(nodes), 1.0)
    return Law("the diffeomorphism undoes its inverse", error)


def of_the_map(geometry: Geometry, nodes: Array) -> list[Law]:
    """Try a pullback's diffeomorphism, its inverse and their differentials against each other."""
    steps = _steps(geometry, nodes, _DIFFERENCE_STEP)
    points = geometry.decode(nodes)
    vectors = geometry.vectors_to_user(points, geometry.vectors(nodes, steps))
    back = geometry.coordinates(nodes, geometry.vectors_from_user(geometry.to_user(points), vectors))
    moved = [geometry.decode(geometry.slide(nodes, sign * steps)) for sign in (1, -1)]
    ahead, behind = map(geometry.to_user, moved)
    return [
        round_trip(geometry, nodes),
        Law("tangent undoes inverse_tangent", _relative(back, steps)),
        Law("inverse_tangent is the inverse's derivative", _relative((ahead - behind) / 2, vectors), _GROSS),
    ]


def of_short_logs(geometry: Geometry, nodes: Array) -> list[Law]:
    """Try the laws that the solver's derivatives rest on."""
    groups = np.stack([nodes, geometry.slide(nodes, _steps(geometry, nodes, _LONG_STEP / 2))], axis=1)
    flat = groups.reshape(-1, geometry.node_size)
    nudges = _steps(geometry, flat, _DIFFERENCE_STEP, seed=1)
    near, far = geometry.pair_logs(groups, groups).jacobians()
    moved = [geometry.slide(flat, sign * nudges).reshape(groups.shape) for sign in (1, -1)]
    ahead, behind = (geometry.pair_logs(side, side).values for side in moved)
    nudges = nudges.reshape(len(nodes), 2, -1)
    predicted = apply(near, nudges[:, :, None]) + apply(far, nudges[:, None])
    identity = _relative(far[:, 0, 0], np.eye(geometry.dim))
    differences = _relative((ahead - behind) / 2 - predicted + nudges[:, None], nudges[:, None])
    return [
        Law("log is the identity to first order at zero distance", identity),
        Law("derivatives match differences", differences),
    ]
