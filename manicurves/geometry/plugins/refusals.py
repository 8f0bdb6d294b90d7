"""Spaces that geomstats ships and no route can serve, each with the reason and what to use instead."""

from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry import special_euclidean, special_orthogonal
from geomstats.geometry.complex_manifold import ComplexManifold
from geomstats.geometry.full_rank_correlation_matrices import FullRankCorrelationAffineQuotientMetric
from geomstats.geometry.hermitian import Hermitian
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.manifold import Manifold
from geomstats.geometry.quotient_metric import QuotientMetric
from geomstats.geometry.rank_k_psd_matrices import RankKPSDMatrices
from geomstats.geometry.sasaki_metric import SasakiMetric
from geomstats.geometry.siegel import Siegel
from geomstats.geometry.stratified.point_set import PointSet, PointSetMetric
from geomstats.geometry.sub_riemannian_metric import SubRiemannianMetric
from geomstats.information_geometry.normal import DiagonalNormalMetric

from manicurves.errors import InputError
from manicurves.geometry.plugins.probing import is_stock_class, owner
from manicurves.geometry.plugins.subject import Subject

# The solver's blocks are dense in a factor's dimension, so its time grows as the cube of it.
MAX_DIM = 128

_VECTOR_GROUPS = (special_orthogonal._SpecialOrthogonalVectors, special_euclidean._SpecialEuclideanVectors)
_DISCRETISED = ("geomstats.geometry.discrete_curves", "geomstats.geometry.discrete_surfaces")
_STRATIFIED = "it is a stratified space, which has no tangent space where its strata meet"
_METRICS = {
    DiagonalNormalMetric: (
        "its points hold variances, but its vectors change standard deviations; use "
        "NFoldManifold(UnivariateNormalDistributions(), n), whose rows are a mean and a standard deviation"
    ),
    FullRankCorrelationAffineQuotientMetric: (
        "geomstats finds the log of the affine quotient metric by numerical optimisation; equip the "
        "correlation matrices with another metric, such as OffLogMetric or PolyHyperbolicCholeskyMetric"
    ),
    SasakiMetric: "geomstats only approximates the geodesics of a Sasaki metric, and has no `to_tangent`",
    SubRiemannianMetric: "a sub-Riemannian metric gives no length to most velocities",
    PointSetMetric: _STRATIFIED,
}


def require_a_manifold(space: Any) -> None:
    """Refuse what is not an equipped geomstats manifold that computes with numpy's arrays."""
    if isinstance(space, type):
        raise InputError(f"space is the class {space.__name__}; pass an instance, such as Hypersphere(2)")
    if isinstance(space, PointSet):
        raise InputError(f"space must be a geomstats manifold, got {type(space).__name__}: {_STRATIFIED}")
    if not isinstance(space, Manifold | ComplexManifold):
        raise InputError(f"space must be a geomstats manifold, got {type(space).__name__}")
    if not isinstance(gs.zeros(1), np.ndarray):
        raise InputError(
            "space: geomstats is using its pytorch backend, which is not supported; set the environment "
            "variable GEOMSTATS_BACKEND to numpy or autograd before geomstats is first imported"
        )
    if getattr(space, "metric", None) is None:
        raise InputError("space is not equipped with a metric; call space.equip_with_metric()")


def require_a_fit_dimension(space: Any, name: str) -> None:
    """`name` is how the message refers to the space."""
    dim = space.dim
    if isinstance(space, Hermitian | Siegel):  # geomstats counts their complex entries
        dim = space.n * (space.n + 1) if getattr(space, "symmetric", False) else 2 * dim
    if not 1 <= dim <= MAX_DIM:
        raise InputError(f"{name} has dimension {dim}; the limits are 1 and {MAX_DIM}, for each factor")


def require_no_known_flaw(subject: Subject) -> None:
    space = subject.space
    if isinstance(space, _VECTOR_GROUPS):
        raise InputError(
            "space: geomstats' log and transport are wrong for groups with point_type='vector', and "
            "it ignores their inertia; use point_type='matrix'"
        )
    if isinstance(space, Hypersphere) and space.intrinsic:
        raise InputError(
            "space: a Hypersphere in intrinsic coordinates has no usable metric; use intrinsic=False"
        )
    if isinstance(space, RankKPSDMatrices) and is_stock_class(owner(space, "to_tangent")):
        raise InputError(
            "space: geomstats' `to_tangent` and `dim` are wrong for positive semidefinite matrices of "
            "fixed rank; use FullRankMatrices(n, k) for their factors"
        )
    if type(subject.metric) is QuotientMetric and type(space).__module__ in _DISCRETISED:
        raise InputError(
            "space: geomstats aligns discrete curves and surfaces, but gives their quotient no inner product "
            "that matches; align the data first, and use the total space"
        )
    for kind, reason in _METRICS.items():
        if isinstance(subject.metric, kind) and is_stock_class(type(subject.metric)):
            raise InputError(f"space: {reason}")
