"""Admitting a user's points and vectors: project what is close, and refuse the rest."""

from typing import Any

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array, finite_rows, flatten, in_chunks, norm
from manicurves.errors import InputError
from manicurves.geometry.base import Geometry
from manicurves.geometry.plugins.domains import OUTSIDE, NoPointInside
from manicurves.geometry.routes import geometry_of

# Entries this far from the space are projected, which admits numbers typed with three decimals.
NEAR = 1e-3
# An entry that is off by exactly `NEAR` stays within it despite round-off.
_SLACK = 1 + 1e-9
# A velocity that loses more than this fraction of its length to projection was not meant as a tangent.
_MOST = 0.5
# A movement below this fraction of a point's entries is their round-off, after some arithmetic in double
# precision or a little in single. On the globe these are 0.06 mm and 3 m.
_DOUBLE_NOISE = 1e-11
_SINGLE_NOISE = 4 * float(np.finfo(np.float32).eps)


def geometry_for(
    space: Any, name: str, points: Array, labels: Array, verify: bool = True, in_own_coordinates: bool = False
) -> Geometry:
    """Call `geometry_of`. If no point belongs to the space, name the first by its row in `labels`."""
    try:
        return geometry_of(space, points, verify, in_own_coordinates)
    except NoPointInside as cause:
        raise InputError(f"{name}[{labels[0]}] {cause}") from None


def admit_points(geometry: Geometry, name: str, points: Array, labels: Array) -> Array:
    """Return the nodes of the user's points, which are in a curve's order. `labels` are for messages."""
    if not len(points):
        return np.empty((0, geometry.node_size))
    with np.errstate(all="ignore"):
        for rows, cause in geometry.faults(points):
            inputs.refuse_rows(name, rows, cause, labels)
        images = geometry.from_user(points)
        inputs.refuse_rows(name, ~finite_rows(images), OUTSIDE, labels)
        nodes = in_chunks(geometry.encode, geometry.node_size, images)
        inputs.refuse_rows(name, ~finite_rows(nodes), OUTSIDE, labels)
        misses = np.abs(geometry.to_user(geometry.decode(nodes)) - points) / geometry.sizes(points)
        _refuse_far(name, flatten(misses).max(axis=1), "off the manifold", labels)
        if geometry.charted:
            degenerate = ~finite_rows(geometry.coframe(nodes))
            inputs.refuse_rows(name, degenerate, "is where the metric is not positive definite", labels)
    return nodes


def admit_vectors(
    geometry: Geometry,
    name: str,
    nodes: Array,
    vectors: Array,
    labels: Array,
    waypoints: Array | None = None,
    duration: float = np.inf,
) -> Array:
    """Return the coordinates of the user's velocities at the nodes.

    `waypoints` are all of the user's points, which span `duration`. They show how small a velocity
    must be to count as rest, so that its direction does not matter.
    """
    if not len(vectors):
        return np.empty((0, geometry.dim))
    points = geometry.decode(nodes)
    user_points = geometry.to_user(points)
    images = geometry.vectors_from_user(user_points, vectors)
    given = flatten(vectors)
    kept = flatten(geometry.vectors_to_user(points, geometry.admissible(points, images)))
    misses = np.abs(kept - given).max(axis=1) / np.maximum(1.0, np.abs(given).max(axis=1))
    _refuse_far(name, misses, "off the tangent space", labels)
    places = flatten(user_points if waypoints is None else waypoints)
    for entries in [np.arange(given.shape[1]), *geometry.user_entries()]:
        lost = _mostly_lost(given[:, entries], kept[:, entries], places[:, entries], duration)
        cause = "points mostly off the tangent space, so that projection would throw it away"
        inputs.refuse_rows(name, lost, f"{cause}; give the rate of change of the point's entries", labels)
    return geometry.coordinates(nodes, images)


def _mostly_lost(given: Array, kept: Array, places: Array, duration: float) -> Array:
    """Flag the velocities that projection spoils, in a way that no unit of time affects.

    A velocity at rest is all noise, and may point anywhere. So what it loses is let pass if it is
    negligible beside the curve's pace, or if between two waypoints it would move only round-off.
    """
    pace = max(norm(kept).max(), np.linalg.norm(np.ptp(places, axis=0)) / duration)
    with np.errstate(over="ignore"):
        is_single = (given.astype(np.float32) == given).all()
    round_off = (_SINGLE_NOISE if is_single else _DOUBLE_NOISE) * np.abs(places).max()
    negligible = max(NEAR * pace, round_off * max(1, len(places) - 1) / duration)
    return norm(given - kept) > np.maximum(_MOST * norm(given), negligible)


def _refuse_far(name: str, misses: Array, where: str, labels: Array) -> None:
    far = misses > NEAR * _SLACK
    cause = f"is {misses[np.argmax(far)]:.2g} {where}; up to {NEAR:g} is projected"
    inputs.refuse_rows(name, far, cause, labels)
