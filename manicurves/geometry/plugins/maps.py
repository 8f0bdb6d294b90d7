"""The forward route: gathering a space's exp, log, inner product and projections."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geomstats.geometry.base import LevelSet, OpenSet
from geomstats.geometry.connection import Connection
from geomstats.geometry.pre_shape import KendallShapeMetric
from geomstats.geometry.spd_matrices import SPDMatrices

from manicurves.arrays import Array, apply, flatten
from manicurves.errors import InputError
from manicurves.geometry.base import Geometry
from manicurves.geometry.plugins import laws
from manicurves.geometry.plugins.calls import Stacked
from manicurves.geometry.plugins.forward import Forward, Maps
from manicurves.geometry.plugins.probing import (
    NORMS,
    PROBE_ROWS,
    has_closed_forms,
    optional,
    owner,
    require,
    required,
    some_inside,
)
from manicurves.geometry.plugins.shapes import Shapes
from manicurves.numerics.matrix_functions import cholesky


def forward_of(
    space: Any, metric: Any, points: Array, weight: float, verify: bool, stock: Geometry | None
) -> Geometry:
    """`stock` is the tuned geometry whose exp and log the metric inherits, if there is one."""
    if not has_closed_forms(metric):
        missing = " and ".join(f"`{n}`" for n in ("exp", "log") if owner(metric, n) in (None, Connection))
        raise InputError(
            f"space needs a closed-form {missing or '`log`'} in its metric {type(metric).__name__}, "
            "or intrinsic coordinates and a `metric_matrix`"
        )
    geometry: Geometry
    if type(metric) is KendallShapeMetric and not any(name in vars(metric) for name in NORMS):
        geometry = Shapes(space.shape[0], space.shape[1], weight)
    else:
        geometry = Forward(
            *_maps(space, metric, np.resize(points, (PROBE_ROWS, *space.shape)), stock), weight
        )
    if verify:
        require(laws.of_the_space(geometry, metric, some_inside(geometry.encode(points)), weight))
    return geometry


def _maps(space: Any, metric: Any, samples: Array, stock: Geometry | None) -> tuple[Maps, Array]:
    """The maps, and a point of the space. Each is tried on distinct rows, to see if it takes stacks."""
    noise = np.asarray(np.random.default_rng(0).uniform(-1, 1, samples.shape))
    projection = stock.project if stock else _projection(space, samples * (1 + 1e-4 * noise))
    samples = np.resize(some_inside(projection(samples)), samples.shape)
    vectors = required(space, "to_tangent", noise, samples)(noise, samples)
    product = required(metric, "inner_product", vectors, vectors, samples, otherwise=" or `metric_matrix`")
    squares = product(vectors, vectors, samples)
    if not (squares > 0).all():
        raise InputError("space: the metric is not positive definite at the given points")
    lengths = np.minimum(
        1e-2 / np.sqrt(squares), 1e-3 * (np.abs(samples).max() or 1.0) / np.abs(vectors).max()
    )
    vectors = (vectors.T * lengths).T
    exp = partial(_stock_exp, stock) if stock else required(metric, "exp", vectors, samples)
    ends = exp(vectors, samples)
    log = partial(_stock_log, stock) if stock else required(metric, "log", ends, samples)
    to_tangent = required(space, "to_tangent", noise, ends)
    vectors = to_tangent(noise, ends)
    return Maps(
        exp, log, required(metric, "inner_product", vectors, vectors, ends), to_tangent, projection
    ), samples[0]


# geomstats takes matrix logarithms one at a time, and refuses some that are merely short.
def _stock_exp(stock: Geometry, vectors: Array, points: Array) -> Array:
    nodes = stock.encode(points)
    return stock.decode(stock.exp(nodes, stock.coordinates(nodes, vectors)))


def _stock_log(stock: Geometry, targets: Array, points: Array) -> Array:
    nodes = stock.encode(points)
    return stock.vectors(nodes, stock.log(nodes, stock.encode(targets)))


def _projection(space: Any, samples: Array) -> Callable[[Array], Array]:
    """The nearest point. An open set has none for a point outside, which gives NaN."""
    if isinstance(space, SPDMatrices):  # geomstats tests these one by one
        return _positive_definite
    if isinstance(space, OpenSet):
        flatter = required(space.embedding_space, "projection", samples)
        return partial(
            _within, flatter, required(space, "belongs", flatter(np.concatenate([samples, -samples])))
        )
    if isinstance(space, LevelSet) and optional(space, "projection", samples) is None:
        return partial(_onto_level_set, required(space, "submersion", samples))
    return required(space, "projection", samples)


def _positive_definite(points: Array) -> Array:
    points = (points + points.mT) / 2
    return points + 0 * cholesky(points)[:, -1:, -1:]


def _within(projection: Stacked, belongs: Stacked, points: Array) -> Array:
    points = projection(points)
    return np.where(belongs(points) == 1, points.T, np.nan).T


def _onto_level_set(submersion: Stacked, points: Array) -> Array:
    """Gauss–Newton, from points that are close already."""
    shape, flat = points.shape, flatten(np.nan_to_num(points))

    def level(rows: Array) -> Array:
        return flatten(submersion(rows.reshape(-1, *shape[1:])))

    steps = 1e-6 * np.abs(flat).max() * np.eye(flat.shape[1])
    for _ in range(4):
        slopes = np.stack([level(flat + step) - level(flat - step) for step in steps], axis=-1) / (
            2 * steps[0, 0]
        )
        flat = flat - apply(np.linalg.pinv(np.nan_to_num(slopes), rcond=1e-6), level(flat))
    return flat.reshape(shape) + 0 * points
