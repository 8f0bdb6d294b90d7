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
from manicurves.geometry.plugins import audits, laws, measured
from manicurves.geometry.plugins.calls import PROBE_ROWS, Stacked
from manicurves.geometry.plugins.domains import only_where, some_inside
from manicurves.geometry.plugins.half_space import HalfSpace
from manicurves.geometry.plugins.probing import NORMS, has_closed_forms, is_stock, is_stock_class, owner
from manicurves.geometry.plugins.seams import across_a_seam
from manicurves.geometry.plugins.subject import Subject
from manicurves.geometry.spaces.torus import Torus
from manicurves.numerics.differences import FIRST_STEP, taylor

_HALF_SPACES = {PoincareHalfSpaceMetric: HalfSpace(1.0), UnivariateNormalMetric: HalfSpace(2.0)}
_SUMS_OF_SQUARES = (CanonicalEuclideanMetric, MatricesMetric, HypersphereMetric)
# Trial points lie within this fraction of their coordinates from the given ones. One that falls outside
# the domain is brought four times nearer, at most so many times.
_SCATTER = 0.03
_MOST_RETREATS = 20
# A trial point is multiplied by this to put it outside a bounded domain.
_FAR = 100
# The trial vectors for `exp` are this fraction of the chart's scale, so that they stay inside.
_TRIAL_STEP = 0.01


def chart_of(subject: Subject, points: Array) -> Geometry:
    """Build a geometry from the metric alone, and use the space's `exp` and `log` if they are its own."""
    space = subject.space
    metric = subject.metric
    belongs = subject.optional(space, "belongs", points[:1])
    samples = _scattered(points, lambda rows: np.ones(len(rows)))
    if belongs is not None:
        points = some_inside(only_where(belongs(points) == 1, points))
        samples = _scattered(points, belongs)
        # Some outside too, or a `belongs` that answers for the whole stack would pass for batched.
        belongs = subject.optional(space, "belongs", np.vstack([samples, -samples[:2], _FAR * samples[:2]]))
    extent = np.abs(points).max(axis=0)
    if type(metric) in _HALF_SPACES and not any(name in vars(metric) for name in NORMS):
        known = _HALF_SPACES[type(metric)]
        chart = measured.MetricChart(known.metric, belongs, extent, subject.weight)
        chart.adopt_geodesics((known.exp, known.log))
        return chart
    function, immersed = _metric_source(subject, samples, extent)
    if isinstance(space, Torus):
        angular = measured.AngularImmersionChart if immersed else measured.AngularMetricChart
        chart = angular(function, belongs, np.ones(2), subject.weight)
    else:
        plain = measured.ImmersionChart if immersed else measured.MetricChart
        chart = plain(function, belongs, extent, subject.weight)
    points = points[finite_rows(chart.coframe(points))]
    if not len(points):
        raise InputError("space: the metric is not positive definite at the given points")
    if has_closed_forms(metric) and not isinstance(space, Torus):
        _offer_geodesics(chart, subject, samples, points)
    is_users = not is_stock(space, metric)
    if is_users and belongs is not None:
        chart.curve_checks += (audits.has_no_gaps,)
    # geomstats cannot evaluate an immersion's norm without automatic differentiation.
    if not _is_immersed(subject):
        if subject.verify:
            laws.require([laws.norms_agree(chart, subject, laws.with_neighbours(chart, points))])
        if is_users:
            chart.curve_checks += (partial(audits.lawful, subject),)
    return chart


def _scattered(points: Array, inside: Callable[[Array], Array]) -> Array:
    """Return distinct points near the given ones, on which to see whether a function takes stacks."""
    centres = np.resize(points, (points.shape[1] + PROBE_ROWS, points.shape[1]))
    sizes = np.maximum(1, np.abs(centres))
    sizes[::2] = np.abs(centres[::2])  # These stay on their side of any axis that bounds the domain.
    offsets = _SCATTER * sizes * np.random.default_rng(0).uniform(-1, 1, centres.shape)
    for _ in range(_MOST_RETREATS):
        offsets[inside(centres + offsets) != 1] /= 4
    return centres + offsets


def _is_immersed(subject: Subject) -> bool:
    owners = [owner(subject.metric, name) for name in NORMS]
    return isinstance(subject.space, ImmersedSet) and owners == [*[RiemannianMetric] * 2, PullbackMetric]


def _metric_source(subject: Subject, samples: Array, extent: Array) -> tuple[Callable[[Array], Array], bool]:
    """Return a function of points that settles the metric, and whether it is an immersion in flat space."""
    space = subject.space
    metric = subject.metric
    if _is_immersed(subject):
        immersion = subject.required(space, "immersion", samples)
        ambient = getattr(space.embedding_space, "metric", None)
        if type(ambient) in _SUMS_OF_SQUARES and is_stock(ambient) and _is_plain(space.embedding_space):
            return immersion, True
        images = immersion(samples)
        product = subject.required(ambient, "inner_product", images, images, images)
        return partial(_pulled_back, immersion, product, FIRST_STEP * np.maximum(1, extent)), False
    # A metric_matrix of the user's is meant to count, even if an inherited norm passes it by.
    owners = [owner(metric, name) for name in NORMS]
    if not is_stock_class(owners[2]) or owners[:2] == [RiemannianMetric] * 2:
        matrix = subject.required(metric, "metric_matrix", samples, otherwise=" or `inner_product`")
        if matrix(samples).shape[1:] != (space.dim, space.dim):
            raise InputError(f"space: metric_matrix must have shape {(space.dim, space.dim)} at one point")
        return matrix, False
    return partial(_polarised, subject.required(metric, "squared_norm", samples[::-1], samples)), False


def _is_plain(ambient: Any) -> bool:
    """A sphere takes its norm from its own embedding space, which may have been given another."""
    if not isinstance(ambient.metric, HypersphereMetric):
        return True
    return type(ambient.embedding_space.metric) is CanonicalEuclideanMetric


def _polarised(squared_norm: Stacked, points: Array) -> Array:
    """Recover the metric's matrices from the squared norms of the axes and of their sums."""
    count, dim = points.shape
    axes = np.eye(dim)
    rows, columns = np.triu_indices(dim, 1)
    squares = squared_norm(np.tile(axes, (count, 1)), np.repeat(points, dim, axis=0)).reshape(count, dim)
    matrices = squares[:, :, None] * axes
    if dim > 1:
        # Axes of equal length, or the longer would drown their product.
        lengths = np.sqrt(np.abs(squares))
        sums = axes[rows] / lengths[:, rows, None] + axes[columns] / lengths[:, columns, None]
        cosines = squared_norm(sums.reshape(-1, dim), np.repeat(points, len(rows), axis=0)) / 2 - 1
        products = cosines.reshape(count, -1) * lengths[:, rows] * lengths[:, columns]
        matrices[:, rows, columns] = matrices[:, columns, rows] = products
    return matrices


def _pulled_back(immersion: Stacked, product: Stacked, widest: Array, points: Array) -> Array:
    count, dim = points.shape
    (images, tangents, _), _ = taylor(lambda rows: flatten(immersion(rows)), points, widest, 2)
    stacks = np.broadcast_arrays(tangents[:, :, None], tangents[:, None], images[:, None, None])
    shape = immersion(points[:1]).shape[1:]
    return product(*(stack.reshape(-1, *shape) for stack in stacks)).reshape(count, dim, dim)


def _offer_geodesics(chart: measured.MetricChart, subject: Subject, samples: Array, points: Array) -> None:
    """Closed forms are quicker than geodesics from the metric, but only count if they are its own.

    Even when they are not, they may show what the metric cannot: that the coordinates have a seam.
    """
    metric = subject.metric
    classes = type(metric).__mro__
    owners = {name: owner(metric, name) for name in (*NORMS, "log")}
    depth = {name: classes.index(found) if found in classes else -1 for name, found in owners.items()}
    steps = _TRIAL_STEP * chart.scales(samples)
    try:
        exp = subject.required(metric, "exp", steps, samples)
        log = subject.required(metric, "log", exp(steps, samples), samples)
    except InputError:
        return
    chart.adopt_geodesics((exp, log))
    if laws.undoes_short_steps(chart, points):
        chart.point_checks += (partial(across_a_seam, exp, log),)
    # A subclass that redefines the norm, but not the log, has left the log behind.
    if depth["log"] > min(depth.values()) and not is_stock_class(type(metric)):
        chart.adopt_geodesics(())
    elif subject.verify:
        found = laws.of_geodesics(chart, points)
        # Maps that agree with each other and with the norm are meant, and the norm is of their vectors.
        if found.inverse.holds and found.symmetric.holds:
            laws.require([found.velocity])
        if not all(law.holds for law in found):
            chart.adopt_geodesics(())
