"""Squared geodesic distances with two derivatives."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, apply, chunks, dot, flatten
from manicurves.discrete.fields import Field, Gauged, Logs, Stencilled
from manicurves.discrete.mesh import lobatto
from manicurves.discrete.windows import Expansion, Window
from manicurves.geometry.base import Geometry
from manicurves.numerics.differences import local_hessians

# The degree that resolves a geodesic of up to each separation to about 1e-11.
_SEPARATIONS, _DEGREES = (3e-3, 0.03, 0.1, 0.4, 1.0, 2.0), (2, 3, 4, 6, 10, 16, 24)
# Straightening takes at most so many steps. Their lengths, below, are in radians of curvature.
_MAX_STEPS = 80
_LONGEST_STEP = 1.0
# After a step that raises the energy by more than round-off, a multiple of the Gauss–Newton matrix is added
# to the Hessian. The multiple grows and shrinks by the factor, and below the least it is dropped.
_LEVEL = 1e-12
_FIRST_DAMPING = 0.5
_DAMPING_FACTOR = 4.0
_LEAST_DAMPING = 0.01
# After a step this short, the gradient's error is its square, which is as small as the degree's.
_STRAIGHT = 3e-6


class Distances(NamedTuple):
    """d²(node, target), and derivatives along the node."""

    squares: Array
    gradients: Array
    hessians: Callable[[], Array]


class _Energies(NamedTuple):
    """Each path's energy, its gradient, and the two parts of its Hessian."""

    values: Array
    gradients: Array
    positive: Array
    rest: Array


def distances(geometry: Geometry, nodes: Array, targets: Array) -> Distances:
    logs = geometry.log_in_chunks(nodes, targets)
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
            squares[rows], gradients[rows], hessians[rows] = _straighten(
                geometry, paths.reshape(len(rows), degree + 1, -1)
            )
    return Distances(squares, gradients, lambda: hessians)


def _straighten(geometry: Geometry, paths: Array) -> tuple[Array, Array, Array]:
    """Minimise the energies of one-element paths, (n, q, node_size), by damped Newton steps.

    The least energy is d². Returns it with its gradient and Hessian along the first node, or NaN where the
    steps did not converge.
    """
    count = len(paths)
    dim = geometry.dim
    inner, start = slice(dim, -dim), slice(dim)
    found = np.full(count, np.nan), np.full((count, dim), np.nan), np.full((count, dim, dim), np.nan)
    rows = np.arange(count)
    dampings = np.zeros(count)
    present = _energies(geometry, paths)
    for _ in range(_MAX_STEPS):
        energies, gradients, positive, rest = present
        hessians = (1 + dampings[:, None, None]) * positive + rest
        sides = np.concatenate([gradients[:, inner, None], hessians[:, inner, start]], axis=2)
        solved = np.linalg.solve(hessians[:, inner, inner], sides)
        steps = np.zeros((*paths.shape[:2], dim))
        steps[:, 1:-1] = -solved[:, :, 0].reshape(len(rows), -1, dim)
        nodes = paths.reshape(-1, geometry.node_size)
        reaches = flatten(np.abs(steps) / geometry.scales(nodes).reshape(steps.shape)).max(axis=1)
        is_straight = (reaches < _STRAIGHT) & (dampings == 0)
        # The inner nodes are eliminated, as if they had taken this last step.
        reduced = hessians[:, start, inner] @ solved
        results = (
            energies - dot(gradients[:, inner], solved[:, :, 0]) / 2,
            gradients[:, start] - reduced[:, :, 0],
            hessians[:, start, start] - reduced[:, :, 1:],
        )
        for whole, result in zip(found, results, strict=True):
            whole[rows[is_straight]] = result[is_straight]
        goes_on = ~is_straight & np.isfinite(reaches)
        if not goes_on.any():
            break
        steps /= np.maximum(1.0, reaches / _LONGEST_STEP)[:, None, None]
        trials = geometry.slide(nodes, steps.reshape(-1, dim)).reshape(paths.shape)
        rows, paths, trials, dampings = (array[goes_on] for array in (rows, paths, trials, dampings))
        present = _Energies(*(part[goes_on] for part in present))
        tried = _energies(geometry, trials)
        is_better = tried.values <= (1 + _LEVEL) * present.values
        for kept, new in zip((paths, *present), (trials, *tried), strict=True):
            kept[is_better] = new[is_better]
        dampings = np.where(
            is_better,
            dampings * (dampings > _LEAST_DAMPING) / _DAMPING_FACTOR,
            np.maximum(_DAMPING_FACTOR * dampings, _FIRST_DAMPING),
        )
    return found


def _energies(geometry: Geometry, groups: Array) -> _Energies:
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
    values = dot(covectors, flatten(field.values)) / 2
    return _Energies(values, apply(field.rows().mT, covectors), positive, rest)
