"""Where a curve's nodes lie as seen from nearby samples: log(sample → node), with two derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, apply, dot, in_chunks
from manicurves.geometry.base import Geometry, PairLogs
from manicurves.numerics.differences import gradient_stencil, local_hessians


class Offsets(NamedTuple):
    """Values are in orthonormal coordinates at the samples, and derivatives are along the nodes."""

    values: Array  # (n, d)
    jacobians: Callable[[], Array]  # (n, d, d)
    hessians: Callable[[Array], Array]  # of the values' products with covectors (n, d), each (d, d)


def side_by_side(geometry: Geometry, nodes: Array, others: Array) -> tuple[Array, Array]:
    """The same nodes and others, chosen so that each is near its counterpart where a point has several."""
    chain = geometry.align(np.stack([nodes, others], axis=1).reshape(-1, geometry.node_size))
    return chain[::2], chain[1::2]


def transports(geometry: Geometry, nodes: Array, targets: Array) -> Array:
    """The parallel transport from each target to its nearby node, in orthonormal coordinates."""
    if geometry.flat:
        return np.broadcast_to(np.eye(geometry.dim), (len(nodes), geometry.dim, geometry.dim))
    return in_chunks(geometry.transports, geometry.node_size, *side_by_side(geometry, nodes, targets))


def offsets(geometry: Geometry, samples: Array, nodes: Array) -> Offsets:
    """The true logs where the geometry has them, and else its short logs, which are right to second order."""
    coframes = geometry.coframe(samples)
    if geometry.exact:
        values, jacobians, hessians = _by_differences(geometry, samples, nodes)
    else:
        values, jacobians, hessians = _by_short_logs(geometry, samples, nodes)
    return Offsets(
        apply(coframes, values),
        lambda: coframes @ jacobians(),
        lambda covectors: hessians(apply(coframes.mT, covectors)),
    )


def _by_differences(geometry: Geometry, samples: Array, nodes: Array) -> Offsets:
    square = (len(nodes), geometry.dim, geometry.dim)
    values = geometry.log_in_chunks(samples, nodes)
    if geometry.flat:
        return Offsets(
            values, lambda: np.broadcast_to(np.eye(geometry.dim), square), lambda _: np.zeros(square)
        )

    def some_jacobians(bases: Array, targets: Array, centres: Array) -> Array:
        scales = geometry.scales(targets)
        steps, weights = gradient_stencil(geometry.dim)
        changes = [geometry.log(bases, geometry.slide(targets, step * scales)) - centres for step in steps]
        return np.stack(changes, axis=-1) @ weights.T / scales[:, None]

    def some_hessians(bases: Array, targets: Array, covectors: Array) -> Array:
        def product(moved: Array) -> Array:
            return dot(covectors, geometry.log(bases, moved))

        return local_hessians(product, geometry.slide, targets, geometry.scales(targets))

    return Offsets(
        values,
        lambda: in_chunks(some_jacobians, geometry.node_size, samples, nodes, values),
        lambda covectors: in_chunks(some_hessians, geometry.node_size, samples, nodes, covectors),
    )


def _by_short_logs(geometry: Geometry, samples: Array, nodes: Array) -> Offsets:
    bases, targets = side_by_side(geometry, samples, nodes)
    logs: PairLogs = geometry.pair_logs(bases[:, None], targets[:, None])
    return Offsets(
        logs.values[:, 0, 0],
        lambda: logs.jacobians()[1][:, 0, 0],
        lambda covectors: logs.curvature(covectors[:, None, None]).far[:, 0],
    )
