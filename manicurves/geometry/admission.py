"""Admitting a user's points and vectors: project what is close, and refuse the rest."""

from typing import Any

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array, finite_rows, flatten, in_chunks
from manicurves.errors import InputError
from manicurves.geometry.base import Geometry
from manicurves.geometry.plugins.probing import NoPointInside
from manicurves.geometry.routes import geometry_of

NEAR = 1e-3
_OUTSIDE = "does not belong to the space: it is outside its domain"


def geometry_for(space: Any, name: str, points: Array, labels: Array, verify: bool = True) -> Geometry:
    try:
        return geometry_of(space, points, verify)
    except NoPointInside:
        raise InputError(f"{name}[{labels[0]}] {_OUTSIDE}") from None


def admit_points(geometry: Geometry, name: str, points: Array, labels: Array) -> Array:
    """The nodes of the points. `labels` are their row numbers, for messages."""
    if not len(points):
        return np.empty((0, geometry.node_size))
    with np.errstate(all="ignore"):
        nodes = in_chunks(geometry.encode, geometry.node_size, points)
        inputs.refuse_rows(name, ~finite_rows(nodes), _OUTSIDE, labels)
        misses = flatten(np.abs(geometry.decode(nodes) - points) / geometry.sizes(points)).max(axis=1)
        _refuse_far(name, misses, "off the manifold", labels)
        if geometry.charted:
            degenerate = ~finite_rows(geometry.coframe(nodes))
            inputs.refuse_rows(name, degenerate, "is where the metric is not positive definite", labels)
    return nodes


def admit_vectors(geometry: Geometry, name: str, nodes: Array, vectors: Array, labels: Array) -> Array:
    """The coordinates of vectors at the nodes."""
    if not len(vectors):
        return np.empty((0, geometry.dim))
    misses = flatten(np.abs(geometry.admissible(geometry.decode(nodes), vectors) - vectors)).max(axis=1)
    _refuse_far(
        name, misses / np.maximum(1.0, flatten(np.abs(vectors)).max(axis=1)), "off the tangent space", labels
    )
    return geometry.coordinates(nodes, vectors)


def _refuse_far(name: str, misses: Array, where: str, labels: Array) -> None:
    far = misses > NEAR * (1 + 1e-9)
    inputs.refuse_rows(
        name, far, f"is {misses[np.argmax(far)]:.2g} {where}; up to {NEAR:g} is projected", labels
    )
