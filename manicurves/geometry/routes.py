"""Choosing a geometry for a space. The metric decides, by its exact class and by its numbers."""

from typing import Any

import numpy as np
from geomstats.geometry import euclidean, hyperboloid, hypersphere, invariant_metric, pre_shape
from geomstats.geometry.grassmannian import GrassmannianCanonicalMetric
from geomstats.geometry.manifold import Manifold
from geomstats.geometry.matrices import Matrices, MatricesMetric
from geomstats.geometry.nfold_manifold import NFoldMetric
from geomstats.geometry.product_manifold import ProductRiemannianMetric
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.spd_matrices import SPDAffineMetric
from geomstats.geometry.special_euclidean import (
    SpecialEuclideanMatricesCanonicalLeftMetric,
    _SpecialEuclidean2Vectors,
    _SpecialEuclidean3Vectors,
)
from geomstats.geometry.special_orthogonal import (
    SpecialOrthogonal,
    _SpecialOrthogonal2Vectors,
    _SpecialOrthogonal3Vectors,
    _SpecialOrthogonalMatrices,
)
from geomstats.geometry.stiefel import StiefelCanonicalMetric

from manicurves.arrays import Array, flatten
from manicurves.errors import InputError
from manicurves.geometry.base import Geometry
from manicurves.geometry.plugins import laws
from manicurves.geometry.plugins.charts import chart_of
from manicurves.geometry.plugins.maps import forward_of
from manicurves.geometry.plugins.probing import NORMS, owner
from manicurves.geometry.product import Product, poses
from manicurves.geometry.spaces import matrices, quadrics
from manicurves.geometry.spaces.flat import Flat
from manicurves.geometry.spaces.rotations import HAT, Rotations
from manicurves.geometry.spaces.torus import TorusChart, TorusMetric
from manicurves.numerics.matrix_functions import plane_generators
from manicurves.points import PointFormat

MAX_DIM = 128
_VECTOR_GROUPS = (
    _SpecialOrthogonal2Vectors,
    _SpecialOrthogonal3Vectors,
    _SpecialEuclidean2Vectors,
    _SpecialEuclidean3Vectors,
)
_SLOW_LOGS = (
    invariant_metric.BiInvariantMetric,
    SpecialEuclideanMatricesCanonicalLeftMetric,
    GrassmannianCanonicalMetric,
    StiefelCanonicalMetric,
)


def point_format(space: Any) -> PointFormat:
    """How points are written, once `space` is known to be an equipped manifold."""
    if isinstance(space, type):
        raise InputError(f"space is the class {space.__name__}; pass an instance, such as Hypersphere(2)")
    if not isinstance(space, Manifold):
        raise InputError(f"space must be a geomstats manifold, got {type(space).__name__}")
    if getattr(space, "metric", None) is None:
        raise InputError("space is not equipped with a metric; call space.equip_with_metric()")
    if not 1 <= space.dim <= MAX_DIM:
        raise InputError(f"space has dimension {space.dim}; the limits are 1 and {MAX_DIM}")
    return PointFormat(tuple(space.shape))


def rotation_group() -> Any:
    return SpecialOrthogonal(3)


def geometry_of(space: Any, points: Array, verify: bool = True) -> Geometry:
    """`points` are some of the user's. Unless `verify` is off, a space that breaks a law is refused."""
    with np.errstate(all="ignore"):
        return _build(space, space.metric, points, 1.0, verify)


def _build(space: Any, metric: Any, points: Array, weight: float, verify: bool) -> Geometry:
    kind = type(metric)
    if kind is ScalarProductMetric:
        return _build(space, metric.underlying_metric, points, weight * float(metric.scale), verify)
    if isinstance(space, _VECTOR_GROUPS):
        raise InputError(
            "space: geomstats' log and transport are wrong for groups with point_type='vector', and "
            "it ignores their inertia; use point_type='matrix'"
        )
    if isinstance(space, hypersphere.Hypersphere) and space.intrinsic:
        raise InputError(
            "space: a Hypersphere in intrinsic coordinates has no usable metric; use intrinsic=False"
        )
    owners = [owner(metric, name) for name in (*NORMS, "exp", "log")]
    for product in (ProductRiemannianMetric, NFoldMetric):
        if isinstance(metric, product) and all(found in product.__mro__ for found in owners):
            return _product(space, metric, points, weight, verify)
    tuned = None if metric in owners else _tuned(space, metric, kind, weight)
    # A stock metric can still lean on an embedding space that the user has re-equipped.
    if tuned is not None and not laws.norm_error(tuned, metric, tuned.encode(points[:1]), weight) > 1e-4:
        return tuned
    points = points[np.unique(np.linspace(0, len(points) - 1, 4).astype(int))]
    if tuple(space.shape) == (space.dim,):
        return chart_of(space, metric, points, weight, verify)
    inherited = owners[-2] is owners[-1] and owners[-1] in _SLOW_LOGS
    return forward_of(
        space, metric, points, weight, verify, _tuned(space, metric, owners[-1], 1.0) if inherited else None
    )


def _product(space: Any, metric: Any, points: Array, weight: float, verify: bool) -> Geometry:
    if isinstance(metric, NFoldMetric):
        scales = np.ones(space.n_copies) if metric.scales is None else metric.scales
        factors = [(space.base_manifold, space.base_manifold.metric, float(scale)) for scale in scales]
    else:
        factors = [(*pair, 1.0) for pair in zip(space.factors, metric.factors, strict=True)]
    ends = np.cumsum([np.prod(factor.shape) for factor, _, _ in factors])
    parts = np.split(flatten(points), ends[:-1], axis=1)
    geometries = [
        _build(factor, own_metric, part.reshape(-1, *factor.shape), weight * scale, verify)
        for (factor, own_metric, scale), part in zip(factors, parts, strict=True)
    ]
    return Product(geometries, tuple(space.shape))


def _tuned(space: Any, metric: Any, kind: type, weight: float) -> Geometry | None:
    root = float(np.sqrt(weight))
    if kind in (euclidean.CanonicalEuclideanMetric, euclidean.EuclideanMetric, MatricesMetric):
        if not isinstance(space, euclidean.Euclidean | Matrices):
            return None
        matrix = metric.metric_matrix_ if kind is euclidean.EuclideanMetric else np.eye(space.dim)
        if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise InputError("space: the metric matrix must be symmetric and positive definite")
        return Flat(tuple(space.shape), weight * np.asarray(matrix, dtype=float))
    if kind is TorusMetric:
        return TorusChart(root * space.major_radius, root * space.minor_radius)
    if kind is hypersphere.HypersphereMetric:
        return quadrics.Sphere(space.dim, weight)
    if kind is hyperboloid.HyperboloidMetric:
        return quadrics.Hyperboloid(space.dim, weight)
    if kind is pre_shape.PreShapeMetric:
        return quadrics.pre_shapes(space.k_landmarks, space.ambient_dim, weight)
    if kind is SPDAffineMetric:
        return matrices.PositiveDefinite(space.n, weight)
    if kind is GrassmannianCanonicalMetric:
        return matrices.Grassmann(space.n, space.p, weight)
    if kind is StiefelCanonicalMetric:
        if space.n == space.p:
            raise InputError("space: Stiefel(n, n) is not connected; use SpecialOrthogonal(n)")
        return matrices.Stiefel(space.n, space.p, weight)
    if kind is SpecialEuclideanMatricesCanonicalLeftMetric:
        return poses(_rotations(space.n, 2 * weight), Flat((space.n,), weight * np.eye(space.n)))
    if kind is invariant_metric.BiInvariantMetric:
        return _rotations(space.n, weight)
    if kind is invariant_metric._InvariantMetricMatrix:
        return _rigid_body(space, metric, weight)
    return None


def _rotations(n: int, inertia: float | Array, left: bool = True) -> Geometry:
    if n == 2:
        return quadrics.planar_rotations(float(np.ravel(inertia)[0]))
    if n == 3:
        return Rotations(inertia * np.ones(3), left)
    return matrices.Stiefel(n, n, inertia)


def _rigid_body(space: Any, metric: Any, weight: float) -> Geometry:
    if not isinstance(space, _SpecialOrthogonalMatrices) or (space.n > 3 and not metric.left):
        raise InputError(
            "space: an InvariantMetric is supported on SpecialOrthogonal(n), and beyond n = 3 with "
            "left=True; for poses, use a ProductManifold of that and Euclidean(n)"
        )
    matrix = np.asarray(metric.metric_mat_at_identity, dtype=float)
    if matrix.shape != (space.dim, space.dim) or not (np.diag(matrix) > 0).all():
        raise InputError(f"space: metric_mat_at_identity must be {space.dim} by {space.dim} and positive")
    if np.abs(matrix - np.diag(np.diag(matrix))).max() > 1e-12 * matrix.max():
        raise InputError(
            "space: geomstats ignores a metric_mat_at_identity that is not diagonal; express the "
            "attitudes in the principal axes of inertia, and pass the diagonal matrix"
        )
    planes = HAT if space.n == 3 else plane_generators(space.n, *np.tril_indices(space.n, -1))
    inertia = np.array([float(metric.squared_norm(plane, np.eye(space.n))) for plane in planes])
    return _rotations(space.n, weight * inertia, bool(metric.left))
