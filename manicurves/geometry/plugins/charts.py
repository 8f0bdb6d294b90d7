"""Charts for spaces in intrinsic coordinates, from whichever method gives their metric."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geomstats.geometry.base import ImmersedSet
from geomstats.geometry.euclidean import CanonicalEuclideanMetric
from geomstats.geometry.hypersphere import HypersphereMetric
from geomstats.geometry.matrices import MatricesMetric
from geomstats.geometry.poincare_half_space import PoincareHalfSpaceMetric
from geomstats.geometry.pullback_metric import PullbackMetric
from geomstats.geometry.riemannian_metric import RiemannianMetric
from geomstats.information_geometry.normal import UnivariateNormalMetric

from manicurves.arrays import Array, finite_rows, flatten
from manicurves.errors import InputError
from manicurves.geometry.base import Geometry
from manicurves.geometry.plugins import laws, measured
from manicurves.geometry.plugins.calls import Stacked
from manicurves.geometry.plugins.half_space import HalfSpace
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
from manicurves.geometry.spaces.torus import Torus
from manicurves.numerics.differences import FIRST_STEP, taylor

_HALF_SPACES = {PoincareHalfSpaceMetric: HalfSpace(1.0), UnivariateNormalMetric: HalfSpace(2.0)}


def _scattered(points: Array, inside: Callable[[Array], Array]) -> Array:
    """Distinct points near the given ones, on which to see whether a function takes stacks."""
    centres = np.resize(points, (points.shape[1] + PROBE_ROWS, points.shape[1]))
    sizes = np.maximum(1, np.abs(centres))
    sizes[::2] = np.abs(centres[::2])  # These stay on their side of any axis that bounds the domain.
    offsets = 0.03 * sizes * np.random.default_rng(0).uniform(-1, 1, centres.shape)
    for _ in range(20):
        offsets[inside(centres + offsets) != 1] /= 4
    return centres + offsets


def chart_of(space: Any, metric: Any, points: Array, weight: float, verify: bool) -> Geometry:
    belongs = optional(space, "belongs", points[:1])
    samples = _scattered(points, lambda rows: np.ones(len(rows)))
    if belongs is not None:
        points = some_inside(np.where(belongs(points)[:, None] == 1, points, np.nan))
        samples = _scattered(points, belongs)
        # Some outside too, or a `belongs` that answers for the whole stack would pass for batched.
        belongs = optional(space, "belongs", np.vstack([samples, -samples[:2], 100 * samples[:2]]))
    extent = np.abs(points).max(axis=0)
    if type(metric) in _HALF_SPACES and not any(name in vars(metric) for name in NORMS):
        known = _HALF_SPACES[type(metric)]
        chart = measured.MetricChart(known.metric, belongs, extent, weight)
        chart.adopt_geodesics((known.exp, known.log))
        return chart
    function, immersed = _metric_source(space, metric, samples, extent)
    classes = (measured.MetricChart, measured.ImmersionChart)
    if isinstance(space, Torus):
        classes = (measured.AngularMetricChart, measured.AngularImmersionChart)
    chart = classes[immersed](function, belongs, np.ones(2) if isinstance(space, Torus) else extent, weight)
    if not finite_rows(chart.coframe(points)).any():
        raise InputError("space: the metric is not positive definite at the given points")
    points = points[finite_rows(chart.coframe(points))]
    if has_closed_forms(metric) and not isinstance(space, Torus):
        _offer_geodesics(chart, metric, samples, points, weight, verify)
    if verify and not immersed:
        require([laws.norms_agree(chart, metric, points, weight)])
    return chart


def _metric_source(
    space: Any, metric: Any, samples: Array, extent: Array
) -> tuple[Callable[[Array], Array], bool]:
    """A function of points that settles the metric, and whether it is an immersion."""
    owners = [owner(metric, name) for name in NORMS]
    if isinstance(space, ImmersedSet) and owners == [RiemannianMetric, RiemannianMetric, PullbackMetric]:
        immersion, ambient = required(space, "immersion", samples), space.embedding_space
        stock = (CanonicalEuclideanMetric, MatricesMetric, HypersphereMetric)
        if type(getattr(ambient, "metric", None)) in stock:
            return immersion, True
        images = immersion(samples)
        product = required(getattr(ambient, "metric", None), "inner_product", images, images, images)
        return partial(_pulled_back, immersion, product, FIRST_STEP * np.maximum(1, extent)), False
    # A metric_matrix of the user's is meant to count, even if an inherited norm passes it by.
    users = not getattr(owners[2], "__module__", "").startswith("geomstats")
    if users or owners[:2] == [RiemannianMetric] * 2:
        matrix = required(metric, "metric_matrix", samples, otherwise=" or `inner_product`")
        if matrix(samples).shape[1:] != (space.dim, space.dim):
            raise InputError(f"space: metric_matrix must have shape {(space.dim, space.dim)} at one point")
        return matrix, False
    return partial(_polarised, required(metric, "squared_norm", samples[::-1], samples)), False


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
    owners = {name: owner(metric, name) for name in (*NORMS, "log")}
    depth = {name: classes.index(found) if found in classes else -1 for name, found in owners.items()}
    # A subclass that redefines the norm, but not the log, has left the log behind.
    if depth["log"] > min(depth.values()) and not type(metric).__module__.startswith("geomstats"):
        return
    exp = required(metric, "exp", 0.01 * chart.scales(samples), samples)
    chart.adopt_geodesics((exp, required(metric, "log", exp(0.01 * chart.scales(samples), samples), samples)))
    if verify and not all(law.holds for law in laws.of_the_space(chart, metric, points, weight)):
        chart.adopt_geodesics(())
