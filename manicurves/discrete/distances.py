"""Squared geodesic distances with two derivatives."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, apply, chunks, dot, flatten, in_chunks
from manicurves.discrete.fields import Field, Gauged, Logs, Stencilled
from manicurves.discrete.mesh import lobatto
from manicurves.discrete.windows import Expansion, Window
from manicurves.geometry.base import Geometry
from manicurves.numerics.differences import local_hessians

# The degree that resolves a geodesic of up to each separation to about 1e-11.
_SEPARATIONS, _DEGREES = (3e-3, 0.03, 0.1, 0.4, 1.0, 2.0), (2, 3, 4, 6, 10, 16, 24)
# Straightening takes at most so many steps. Their lengths, below, are in radians of curvature.
_MAX_STEPS = 80
_LONGEST_STEP = 0.3
# Steps are Gauss–Newton's until one is this short, since the full Hessian may be indefinite farther away.
# A path of low degree is so short that it starts that close.
_CLOSE = 0.02
_LOW_DEGREE = 4
# After a step this short, the energy's error is its square, which is round-off.
_STRAIGHT = 1e-7


class Distances(NamedTuple):
    """d²(node, target), and derivatives along the node."""

    squares: Array
    gradients: Array
    hessians: Callable[[], Array]


def distances(geometry: Geometry, nodes: Array, targets: Array) -> Distances:
    logs = in_chunks(geometry.log, geometry.node_size, nodes, targets)
    if not geometry.exact:
        return _by_geodesics(geometry, nodes, targets, logs)

    def hessians() -> Array:
        known = geometry.distance_hessians(nodes, logs)
        if known is not None:
            return 2 * known
        return local_hessians(
            lambda moved: geometry.norm(moved, geometry.log(moved, targets)) ** 2,
            geometry.slide,
            nodes,
            geometry.scales(nodes),
        )

    lowered = logs
    if geometry.charted:
        coframes = geometry.coframe(nodes)
        lowered = apply(coframes.mT, apply(coframes, logs))
    return Distances(dot(logs, lowered), -2 * lowered, hessians)


def _by_geodesics(geometry: Geometry, nodes: Array, targets: Array, logs: Array) -> Distances:
    count, dim = logs.shape
    ends = np.stack([nodes, geometry.exp(nodes, logs)], axis=1)
    degrees = np.take(_DEGREES, np.searchsorted(_SEPARATIONS, Logs(geometry, ends).separations))
    squares, gradients, hessians = np.empty(count), np.empty((count, dim)), np.empty((count, dim, dim))
    for degree in np.unique(degrees):
        alike = np.flatnonzero(degrees == degree)
        for rows in (alike[part] for part in chunks(len(alike), ((degree + 1) * dim) ** 2)):
            starts = [np.repeat(array[rows], degree + 1, axis=0) for array in (nodes, targets, logs)]
            paths = geometry.path(starts[0], starts[1], starts[2], np.tile(lobatto(degree).nodes, len(rows)))
            squares[rows], gradients[rows], hessians[rows] = _straighten(geometry, paths, int(degree))
    return Distances(squares, gradients, lambda: hessians)


def _straighten(geometry: Geometry, nodes: Array, degree: int) -> tuple[Array, Array, Array]:
    """Minimise the energies of one-element paths by Newton's method. The least energy is d²."""
    dim, count = geometry.dim, len(nodes) // (degree + 1)
    inner, start = slice(dim, -dim), slice(dim)
    steps, largest = np.zeros((count, degree + 1, dim)), np.full(count, np.inf)
    scales = geometry.scales(nodes).reshape(steps.shape)
    for iteration in range(_MAX_STEPS):
        energies, gradients, positive, rest = _energies(geometry, nodes.reshape(count, degree + 1, -1))
        close = (largest < _CLOSE) | (iteration == 0 and degree <= _LOW_DEGREE)
        hessians = positive + close[:, None, None] * rest
        sides = np.concatenate([gradients[:, inner, None], hessians[:, inner, start]], axis=2)
        solved = np.linalg.solve(hessians[:, inner, inner], sides)
        steps[:, 1:-1] = -solved[:, :, 0].reshape(count, -1, dim)
        largest = flatten(np.abs(steps) / scales).max(axis=1)
        done = close & (largest < _STRAIGHT)
        if (done | np.isnan(largest)).all():
            break
        damped = steps / np.maximum(1.0, largest / _LONGEST_STEP)[:, None, None]
        nodes = geometry.slide(nodes, damped.reshape(-1, dim))
    reduced = hessians[:, start, inner] @ solved
    energies = np.where(done, energies - dot(gradients[:, inner], solved[:, :, 0]) / 2, np.nan)
    return energies, gradients[:, start] - reduced[:, :, 0], hessians[:, start, start] - reduced[:, :, 1:]


def _energies(geometry: Geometry, groups: Array) -> tuple[Array, Array, Array, Array]:
    """Each path's energy, its gradient, and the two parts of its Hessian."""
    rule, logs = lobatto(groups.shape[1] - 1), Logs(geometry, groups)
    stencil = np.broadcast_to(rule.derivative, (len(groups), *rule.derivative.shape))
    window = Window(np.empty((0, 0), dtype=int), 0)
    field: Field = Stencilled(
        window, logs, stencil, logs.sums(stencil), cache(lambda: logs.jacobians(stencil)[0])
    )
    field = Gauged(field, logs.gauge) if logs.gauge else field
    covectors, expansion = 2 * rule.weights[:, None] * field.values, Expansion()
    field.bend(covectors, expansion)
    positive = field.squares(np.broadcast_to(2 * rule.weights, groups.shape[:2]))[0].blocks(slice(None))
    rest = logs.each(lambda part, _: logs.curvature(expansion.pulls, part))
    rest += sum(source.blocks(slice(None)) for source in expansion.blocks)
    covectors = flatten(covectors)
    return dot(covectors, flatten(field.values)) / 2, apply(field.rows().mT, covectors), positive, rest
