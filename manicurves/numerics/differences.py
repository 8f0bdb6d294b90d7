"""Derivatives of functions that can only be evaluated."""

import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np

from manicurves.arrays import EPSILON, Array, finite_rows

_LINE = np.arange(-4.0, 5.0)
# Row k takes values on the line to the k-th derivative at its middle.
_DERIVATIVES = np.linalg.inv(np.vander(_LINE, increasing=True)) * [[math.factorial(k)] for k in range(9)]
FIRST_STEP = 0.04
_NOISIEST = 1e4


@cache
def _polarisation(dim: int, order: int) -> tuple[Array, list[Array]]:
    """Directions, the axes first, and matrices from derivatives along them to derivative tensors."""
    multisets = itertools.combinations_with_replacement(range(dim), order)
    counts = np.array([np.bincount(multiset, minlength=dim) for multiset in multisets], dtype=float)
    mixed = counts[counts.max(axis=1) < order] - order / (dim + 1)  # shifted to spread them out
    directions = np.vstack([np.eye(dim), mixed / np.linalg.norm(mixed, axis=1, keepdims=True)])
    if dim == 2:
        angles = np.pi * np.array([1, 2, 4, 5] if order == 4 else [1.5, 4.5]) / 6
        directions = np.vstack([np.eye(2), np.column_stack([np.cos(angles), np.sin(angles)])])
    else:
        extra = np.random.default_rng(0).standard_normal((len(directions) // 2, dim))
        directions = np.vstack([directions, extra / np.linalg.norm(extra, axis=1, keepdims=True)])
    powers, matrices = np.ones((len(directions), 1)), []
    for _ in range(order):
        powers = (powers[:, :, None] * directions[:, None]).reshape(len(directions), -1)
        matrices.append(np.linalg.pinv(powers, rcond=1e-10))
    return directions, matrices


def taylor(
    function: Callable[[Array], Array], points: Array, widest: Array, order: int
) -> tuple[list[Array], Array]:
    """Derivatives 0 to `order` of a map from (n, d) to (n, m), and the steps (n, d) that gave them.

    The k-th has shape (n, d, ..., d, m). Steps start at `widest`, and shrink at each point until the
    eighth difference is negligible, so that no unit or distance to a boundary need be known.
    """
    count, dim = points.shape
    directions, matrices = _polarisation(dim, order)
    offsets = directions[:, None] * np.delete(_LINE, 4)[:, None]
    centres = function(points)
    steps = np.tile(widest, (count, 1))
    along = np.full((count, len(directions), 9, centres.shape[1]), np.nan)
    pending = np.flatnonzero(finite_rows(centres))
    trial, least = steps.copy(), np.full(count, np.inf)
    for _ in range(16):
        if not len(pending):
            break
        around = points[pending, None, None] + offsets * trial[pending, None, None]
        values = function(around.reshape(-1, dim)).reshape(*around.shape[:3], -1)
        lines = np.delete(_DERIVATIVES, 4, axis=1) @ (values - centres[pending, None, None])
        excess = _excess(lines, centres[pending])
        worst = excess.max(axis=1)
        # Slight roughness that a smaller step does not cure is the function's own round-off.
        noisy = (least[pending] < _NOISIEST) & (worst > least[pending] / 2)
        kept = pending[~noisy]
        along[kept], steps[kept], least[kept] = lines[~noisy], trial[kept], worst[~noisy]
        factors = np.where(excess <= 1, 1.0, np.maximum(0.7 * excess ** (-1 / 7), 0.05))
        axes = factors[:, :dim]
        trial[pending] *= np.where(
            (axes < 1).any(axis=1, keepdims=True), axes, factors.min(axis=1, keepdims=True)
        )
        pending = pending[(worst > 1) & ~noisy]
    along[least >= _NOISIEST] = np.nan
    derivatives, units = [centres], np.ones((count, 1))
    for k, matrix in enumerate(matrices, 1):
        units = (units[:, :, None] * steps[:, None]).reshape(count, -1)
        tensor = matrix @ along[:, :, k] / units[:, :, None]
        derivatives.append(tensor.reshape(count, *[dim] * k, -1))
    return derivatives, steps


def _excess(lines: Array, centres: Array) -> Array:
    """The eighth difference along each line, over what is negligible."""
    variation = np.abs(lines[:, :, 1:3]).max(axis=(2, 3))
    allowed = 3e-8 * variation + 3000 * EPSILON * np.abs(centres).max(axis=1, keepdims=True)
    return np.nan_to_num(np.abs(lines[:, :, 8]).max(axis=2) / (allowed + 1e-300), nan=1e12).clip(1e-9)


@cache
def stencil(dim: int, accurate: bool) -> tuple[Array, Array, Array]:
    """Offsets (s, dim) in units of a function's scale, with weights for its gradient and Hessian.

    Weights apply to differences from the value at zero. The gradient is of sixth order if `accurate`.
    The Hessian only steers Newton's method, so second order on a narrower stencil serves.
    """
    narrow, wide = 1e-3, 1e-2
    axes, (rows, columns) = np.eye(dim), np.triu_indices(dim, 1)
    halves = narrow * np.vstack([axes, axes[rows] + axes[columns]])
    curvature = np.zeros((dim, dim, len(halves)))
    curvature[np.arange(dim), np.arange(dim), np.arange(dim)] = 1.0
    for weight, places in ((0.5, dim + np.arange(len(rows))), (-0.5, rows), (-0.5, columns)):
        curvature[rows, columns, places] = curvature[columns, rows, places] = weight
    slope = np.eye(dim, len(halves)) / (2 * narrow)
    if accurate:
        halves = np.vstack([halves, *(wide * k * axes for k in (1, 2, 3))])
        slope = np.hstack([0 * slope, *(axes * weight / wide for weight in (3 / 4, -3 / 20, 1 / 60))])
        curvature = np.pad(curvature, ((0, 0), (0, 0), (0, 3 * dim)))
    return np.vstack([halves, -halves]), np.hstack([slope, -slope]), np.tile(curvature, 2) / narrow**2


def local_hessians(
    function: Callable[[Array], Array], slide: Callable[[Array, Array], Array], nodes: Array, scales: Array
) -> Array:
    """Hessians (n, d, d) along `slide` of a function that takes n nodes to n numbers."""
    offsets, _, weights = stencil(scales.shape[1], False)
    centre = function(nodes)
    changes = np.array([function(slide(nodes, offset * scales)) - centre for offset in offsets])
    return np.moveaxis(weights @ changes, -1, 0) / (scales[:, :, None] * scales[:, None])


def pair_derivatives(
    function: Callable[[Array, Array], Array],
    slide: Callable[[Array, Array], Array],
    scales: Callable[[Array], Array],
    bases: Array,
    targets: Array,
) -> tuple[Array, Array]:
    """Differentiate a function of groups of bases and targets, with values (E, q, q, m).

    Gives (E, q, q, m, 2d) and (E, q, q, m, 2d, 2d), the base's coordinates first. All bases move at
    once, as do all targets, since each value depends on one of each.
    """
    groups, q, size = bases.shape
    units = [scales(side.reshape(-1, size)) for side in (bases, targets)]
    dim = units[0].shape[1]
    offsets, slope, curvature = stencil(2 * dim, True)
    moved = []
    for side, unit, steps in zip((bases, targets), units, (offsets[:, :dim], offsets[:, dim:]), strict=True):
        distinct, which = np.unique(np.vstack([np.zeros(dim), steps]), axis=0, return_inverse=True)
        slid = slide(
            np.tile(side.reshape(-1, size), (len(distinct), 1)), (distinct[:, None] * unit).reshape(-1, dim)
        )
        moved.append(slid.reshape(-1, groups, q, size)[which.ravel()].reshape(-1, q, size))
    values = function(*moved)
    values = np.moveaxis(values.reshape(-1, groups, *values.shape[1:]), 0, -1)
    changes = values[..., 1:] - values[..., :1]
    near, far = (unit.reshape(groups, q, dim) for unit in units)
    both = np.concatenate(np.broadcast_arrays(near[:, :, None], far[:, None]), axis=-1)[:, :, :, None]
    second = np.tensordot(changes, curvature, (-1, -1)) / (both[..., None] * both[..., None, :])
    return changes @ slope.T / both, second
