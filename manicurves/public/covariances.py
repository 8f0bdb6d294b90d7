"""Covariances over a point's flattened entries, as users have them, and in orthonormal coordinates."""

from typing import Any

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array, chunks, filled, flatten, in_chunks, symmetric
from manicurves.errors import InputError
from manicurves.geometry.base import Geometry

# A matrix is symmetric if mirrored entries agree to this fraction of their variances' geometric mean,
# which admits single precision, or to the round-off of its largest entry.
_ASYMMETRY = 1e-5
_ROUND_OFF = 1e-13


def tangent_bases(geometry: Geometry, nodes: Array) -> Array:
    """The matrices (n, D, d) from orthonormal coordinates to a vector's entries, as the user writes them."""
    frames = np.linalg.inv(geometry.coframe(nodes))
    points = geometry.decode(nodes)
    vectors = (geometry.vectors(nodes, frames[:, :, axis]) for axis in range(geometry.dim))
    return np.stack([flatten(geometry.vectors_to_user(points, vector)) for vector in vectors], axis=-1)


def over_entries(geometry: Geometry, nodes: Array, blocks: list[Array]) -> Array:
    """Covariances (n, D, D) from their diagonal blocks in orthonormal coordinates, which come in order."""

    def of_some(nodes: Array, *blocks: Array) -> Array:
        ends = np.cumsum([block.shape[1] for block in blocks])
        bases = np.split(tangent_bases(geometry, nodes), ends[:-1], axis=2)
        return symmetric(
            np.sum([basis @ block @ basis.mT for basis, block in zip(bases, blocks, strict=True)], 0)
        )

    return in_chunks(of_some, int(np.prod(geometry.user_shape)) ** 2, nodes, *blocks)


def read_matrices(value: Any, count: int, size: int, rows: Array) -> Array:
    """Read one symmetric matrix for each of `count` samples, or one for all, and return those of `rows`."""
    matrices = inputs.numeric_array("covariances", value)
    if size == 1 and matrices.shape in ((count,), (count, 1)):
        matrices = matrices.reshape(count, 1, 1)
    if matrices.shape not in ((count, size, size), (size, size)):
        raise InputError(
            f"covariances must have shape {(count, size, size)}, or {(size, size)} for all samples alike, "
            f"got {matrices.shape}"
        )
    matrices = np.broadcast_to(matrices, (count, size, size))[rows]
    inputs.require_finite("covariances", matrices, rows)

    def are_lopsided(some: Array) -> Array:
        deviations = np.sqrt(np.abs(np.einsum("nii->ni", some)))
        allowed = _ASYMMETRY * deviations[:, :, None] * deviations[:, None]
        allowed += _ROUND_OFF * np.abs(some).max(axis=(1, 2), keepdims=True)
        return np.asarray((np.abs(some - some.mT) > allowed).any(axis=(1, 2)))

    inputs.refuse_rows("covariances", in_chunks(are_lopsided, size**2, matrices), "is not symmetric", rows)
    return matrices


def in_coordinates(geometry: Geometry, nodes: Array, matrices: Array, labels: Array) -> Array:
    """Project covariances over the user's entries onto the tangent spaces. `labels` are for messages."""
    parts = chunks(len(nodes), matrices[0].size)
    faults = []

    def projected(part: slice) -> Array:
        duals = np.linalg.pinv(tangent_bases(geometry, nodes[part]))
        covariances = symmetric(duals @ matrices[part] @ duals.mT)
        # Each coordinate is measured against what went into it, so that no unit can hide or fake a zero.
        sizes = np.sqrt(np.einsum("nij,nij->ni", np.abs(duals) @ np.abs(matrices[part]), np.abs(duals)))
        sizes = np.where(sizes > 0, sizes, 1.0)
        faults.append(
            np.linalg.eigvalsh(covariances / (sizes[:, :, None] * sizes[:, None]))[:, 0] <= _ROUND_OFF
        )
        return covariances

    covariances = filled(len(nodes), parts, map(projected, parts))
    inputs.refuse_rows("covariances", np.concatenate(faults), "is not positive on the tangent space", labels)
    return covariances
