"""Geometries for spaces without closed forms here, from whatever methods they do have."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geomstats.geometry.base import ImmersedSet, LevelSet, OpenSet
from geomstats.geometry.connection import Connection
from geomstats.geometry.euclidean import CanonicalEuclideanMetric
from geomstats.geometry.hypersphere import HypersphereMetric
from geomstats.geometry.matrices import MatricesMetric
from geomstats.geometry.pre_shape import KendallShapeMetric
from geomstats.geometry.pullback_metric import PullbackMetric
from geomstats.geometry.riemannian_metric import RiemannianMetric
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.numerics.geodesic import LogODESolver, LogShootingSolver

from manicurves.arrays import Array, apply, finite_rows, flatten
from manicurves.errors import InputError
from manicurves.geometry import laws, measured
from manicurves.geometry.base import Geometry
from manicurves.geometry.calls import Stacked
from manicurves.geometry.differences import FIRST_STEP, taylor
from manicurves.geometry.forward import Forward, Maps
from manicurves.geometry.matrix_functions import cholesky
from manicurves.geometry.shapes import Shapes
from manicurves.geometry.torus import Torus

NORMS = ("squared_norm", "inner_product", "metric_matrix")
_RANDOM_ROWS = 5


class NoPointInside(InputError):
    """None of the given points belongs to the space, so it cannot be tried out."""


def plugged_in(space: Any, metric: Any, points: Array, weight: float, verify: bool) -> Geometry:
    points = points[np.unique(np.linspace(0, len(points) - 1, 4).astype(int))]
    charted = tuple(space.shape) == (space.dim,)
    geometry = (_chart if charted else _forward)(space, metric, points, weight, verify)
    if verify and not charted:
        for law in laws.of_the_space(geometry, metric, _inside(geometry.encode(points)), weight):
            if not law.holds:
                raise InputError(f"space breaks a law: {law}; check_space(space) reports on all of them")
    return geometry


def _inside(rows: Array) -> Array:
    rows = rows[finite_rows(rows)]
    if not len(rows):
        raise NoPointInside
    return rows


def _owner(metric: Any, name: str) -> Any:
    """The class whose method the metric uses."""
    if name in vars(metric):
        return metric
    return next((base for base in type(metric).__mro__ if name in vars(base)), None)


def _method(holder: Any, name: str, *samples: Array, otherwise: str = "") -> Stacked:
    try:
        return Stacked(getattr(holder, name), *samples)
    except Exception as error:  # Whatever goes wrong in it, the method is not usable.
        raise InputError(
            f"space needs a working `{name}`{otherwise}, but {type(holder).__name__}.{name} gave "
            f"{type(error).__name__}: {error}"
        ) from error


def _optional(holder: Any, name: str, *samples: Array) -> Stacked | None:
    try:
        return Stacked(getattr(holder, name), *samples)
    except NotImplementedError:
        return None


def _has_closed_forms(metric: Any) -> bool:
    """geomstats' numerical logs take seconds a point, and never report failure."""
    numerical = isinstance(getattr(metric, "log_solver", None), LogODESolver | LogShootingSolver)
    return not numerical and all(_owner(metric, name) not in (None, Connection) for name in ("exp", "log"))


def _scattered(points: Array, inside: Callable[[Array], Array]) -> Array:
    """Distinct points near the given ones, on which to see whether a function takes stacks."""
    centres = np.resize(points, (points.shape[1] + _RANDOM_ROWS, points.shape[1]))
    offsets = 0.03 * np.random.default_rng(0).uniform(-1, 1, centres.shape) * np.maximum(1, np.abs(centres))
    for _ in range(20):
        offsets[inside(centres + offsets) != 1] /= 4
    return centres + offsets


def _chart(space: Any, metric: Any, points: Array, weight: float, verify: bool) -> Geometry:
    belongs = _optional(space, "belongs", points[:1])
    samples = _scattered(points, lambda rows: np.ones(len(rows)))
    if belongs is not None:
        points = _inside(np.where(belongs(points)[:, None] == 1, points, np.nan))
        samples = _scattered(points, belongs)
        # Some outside too, or a `belongs` that answers for the whole stack would pass for batched.
        belongs = _optional(space, "belongs", np.vstack([samples, -samples[:2], 100 * samples[:2]]))
    extent = np.abs(points).max(axis=0)
    function, immersed = _metric_source(space, metric, samples, extent)
    classes = (measured.MetricChart, measured.ImmersionChart)
    if isinstance(space, Torus):
        classes = (measured.AngularMetricChart, measured.AngularImmersionChart)
    chart = classes[immersed](function, belongs, np.ones(2) if isinstance(space, Torus) else extent, weight)
    if not finite_rows(chart.coframe(points)).any():
        raise InputError("space: the metric is not positive definite at the given points")
    points = points[finite_rows(chart.coframe(points))]
    if _has_closed_forms(metric) and not isinstance(space, Torus):
        _offer_geodesics(chart, metric, samples, points, weight, verify)
    if verify and not immersed:
        law = laws.norms_agree(chart, metric, points, weight)
        if not law.holds:
            raise InputError(f"space breaks a law: {law}; check_space(space) reports on all of them")
    return chart


def _metric_source(
    space: Any, metric: Any, samples: Array, extent: Array
) -> tuple[Callable[[Array], Array], bool]:
    """A function of points that settles the metric, and whether it is an immersion."""
    owners = [_owner(metric, name) for name in NORMS]
    if isinstance(space, ImmersedSet) and owners == [RiemannianMetric, RiemannianMetric, PullbackMetric]:
        immersion, ambient = _method(space, "immersion", samples), space.embedding_space
        stock = (CanonicalEuclideanMetric, MatricesMetric, HypersphereMetric)
        if type(getattr(ambient, "metric", None)) in stock:
            return immersion, True
        images = immersion(samples)
        product = _method(getattr(ambient, "metric", None), "inner_product", images, images, images)
        return partial(_pulled_back, immersion, product, FIRST_STEP * np.maximum(1, extent)), False
    # A metric_matrix of the user's is meant to count, even if an inherited norm passes it by.
    users = not getattr(owners[2], "__module__", "").startswith("geomstats")
    if users or owners[:2] == [RiemannianMetric] * 2:
        matrix = _method(metric, "metric_matrix", samples, otherwise=" or `inner_product`")
        if matrix(samples).shape[1:] != (space.dim, space.dim):
            raise InputError(f"space: metric_matrix must have shape {(space.dim, space.dim)} at one point")
        return matrix, False
    return partial(_polarised, _method(metric, "squared_norm", samples[::-1], samples)), False


def _polarised(squared_norm: Stacked, points: Array) -> Array:
    count, dim = points.shape
    axes, (rows, columns) = np.eye(dim), np.triu_indices(dim, 1)
    squares = squared_norm(np.tile(axes, (count, 1)), np.repeat(points, dim, axis=0)).reshape(count, dim)
    matrices = squares[:, :, None] * axes
    if dim > 1:
        # Axes of equal length, or the longer would drown their product.
        lengths = np.sqrt(np.abs(squares))
        sums = axes[rows] / lengths[:, rows, None] + axes[columns] / lengths[:, columns, None]
        cosines = (
            squared_norm(sums.reshape(-1, dim), np.repeat(points, len(rows), axis=0)).reshape(count, -1) / 2
            - 1
        )
        matrices[:, rows, columns] = matrices[:, columns, rows] = (
            cosines * lengths[:, rows] * lengths[:, columns]
        )
    return matrices


def _pulled_back(immersion: Stacked, product: Stacked, widest: Array, points: Array) -> Array:
    count, dim = points.shape
    (images, tangents, _), _ = taylor(lambda rows: flatten(immersion(rows)), points, widest, 2)
    stacks = np.broadcast_arrays(tangents[:, :, None], tangents[:, None], images[:, None, None])
    shape = immersion(points[:1]).shape[1:]
    return product(*(stack.reshape(-1, *shape) for stack in stacks)).reshape(count, dim, dim)


def _offer_geodesics(
    chart: measured.MetricChart, metric: Any, samples: Array, points: Array, weight: float, verify: bool
) -> None:
    """Closed forms are quicker than geodesics from the metric, but only count if they are its own."""
    classes = type(metric).__mro__
    depth = {
        name: classes.index(owner) if (owner := _owner(metric, name)) in classes else -1
        for name in (*NORMS, "log")
    }
    if depth["log"] > min(depth.values()) and not type(metric).__module__.startswith("geomstats"):
        return
    exp = _method(metric, "exp", 0.01 * chart.scales(samples), samples)
    chart.adopt_geodesics((exp, _method(metric, "log", exp(0.01 * chart.scales(samples), samples), samples)))
    if verify and not all(law.holds for law in laws.of_the_space(chart, metric, points, weight)):
        chart.adopt_geodesics(())


def _forward(space: Any, metric: Any, points: Array, weight: float, verify: bool) -> Geometry:
    if not _has_closed_forms(metric):
        missing = " and ".join(f"`{n}`" for n in ("exp", "log") if _owner(metric, n) in (None, Connection))
        raise InputError(
            f"space needs a closed-form {missing or '`log`'} in its metric {type(metric).__name__}, "
            "or intrinsic coordinates and a `metric_matrix`"
        )
    if type(metric) is KendallShapeMetric and not any(name in vars(metric) for name in NORMS):
        return Shapes(space.shape[0], space.shape[1], weight)
    samples = np.resize(points, (_RANDOM_ROWS, *space.shape))
    noise = np.asarray(np.random.default_rng(0).uniform(-1, 1, samples.shape))
    projection = _projection(space, samples * (1 + 1e-4 * noise))
    samples = np.resize(_inside(projection(samples)), samples.shape)
    to_tangent = _method(space, "to_tangent", noise, samples)
    vectors = to_tangent(noise, samples)
    inner_product = _method(
        metric, "inner_product", vectors, vectors, samples, otherwise=" or `metric_matrix`"
    )
    squares = inner_product(vectors, vectors, samples)
    if not (squares > 0).all():
        raise InputError("space: the metric is not positive definite at the given points")
    sizes = np.minimum(1e-2 / np.sqrt(squares), 1e-3 * np.abs(samples).max() / np.abs(vectors).max() + 1e-6)
    vectors = (vectors.T * sizes).T
    exp = _method(metric, "exp", vectors, samples)
    ends = exp(vectors, samples)
    maps = Maps(
        exp,
        _method(metric, "log", ends, samples),
        _method(metric, "inner_product", *[to_tangent(noise, ends)] * 2, ends),
        _method(space, "to_tangent", noise, ends),
        projection,
    )
    return Forward(maps, samples[0], weight)


def _projection(space: Any, samples: Array) -> Callable[[Array], Array]:
    """The nearest point. An open set has none for a point outside, which gives NaN."""
    if isinstance(space, SPDMatrices):  # geomstats tests these one by one
        return _positive_definite
    if isinstance(space, OpenSet):
        flatter = _method(space.embedding_space, "projection", samples)
        return partial(
            _within, flatter, _method(space, "belongs", flatter(np.concatenate([samples, -samples])))
        )
    if isinstance(space, LevelSet) and _optional(space, "projection", samples) is None:
        return partial(_onto_level_set, _method(space, "submersion", samples))
    return _method(space, "projection", samples)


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
