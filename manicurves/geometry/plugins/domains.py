"""The conditions that geomstats' spaces put on their points, each with the words for breaking it.

geomstats' own `belongs` gives no reason, has absolute tolerances, and often takes one point at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from geomstats.geometry import positive_lower_triangular_matrices as triangular
from geomstats.geometry.complex_poincare_disk import ComplexPoincareDisk
from geomstats.geometry.full_rank_correlation_matrices import FullRankCorrelationMatrices
from geomstats.geometry.full_rank_matrices import FullRankMatrices
from geomstats.geometry.general_linear import GeneralLinear
from geomstats.geometry.hpd_matrices import HPDMatrices
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.open_hemisphere import OpenHemisphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from geomstats.geometry.positive_reals import PositiveReals
from geomstats.geometry.pre_shape import PreShapeSpace
from geomstats.geometry.siegel import Siegel
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_euclidean import _SpecialEuclideanMatrices
from geomstats.geometry.special_orthogonal import _SpecialOrthogonalMatrices
from geomstats.information_geometry import (
    binomial,
    dirichlet,
    exponential,
    gamma,
    geometric,
    multinomial,
    normal,
    poisson,
)

from manicurves.arrays import Array, finite_rows, flatten, norm
from manicurves.errors import InputError
from manicurves.geometry.base import Fault, Geometry
from manicurves.geometry.plugins.probing import is_stock, is_stock_class, owner
from manicurves.geometry.plugins.subject import Subject
from manicurves.numerics.matrix_functions import adjoint, cholesky, hermitian
from manicurves.points import as_complex

NOT_A_MEMBER = "does not belong to the space: "
OUTSIDE = NOT_A_MEMBER + "it is outside its domain"
# A singular value below this fraction of those around it is zero, but for the round-off of a solve.
_RANK_LOST = 1e-10


class NoPointInside(InputError):
    """None of the given points belongs to the space, so it cannot be tried out. The message says why."""


def some_inside(rows: Array, cause: str = OUTSIDE) -> Array:
    """Return the finite rows, of which there must be one."""
    rows = rows[finite_rows(rows)]
    if not len(rows):
        raise NoPointInside(cause)
    return rows


def only_where(inside: Array, points: Array) -> Array:
    """Replace the points that are not inside by NaN."""
    return np.where(inside, points.T, np.nan).T


@dataclass(frozen=True)
class Domain:
    """`contains` flags the points that meet a condition, and `cause` completes "points[3] …" for others.

    A boundary with no thickness can be stepped over, so `is_crossed` looks between a curve's points.
    """

    contains: Callable[[Array], Array]
    cause: str
    is_crossed: Callable[[Array], bool] | None = None

    def fault(self, geometry: Geometry, points: Array) -> Fault:
        return Fault(~self.contains(points), self.cause)


def _positive_definite(points: Array) -> Array:
    return finite_rows(cholesky(hermitian(points)))


def _hermitian_positive_definite(points: Array) -> Array:
    return _positive_definite(as_complex(points))


def _contraction(points: Array) -> Array:
    n = points.shape[1]
    matrices = as_complex(points).reshape(-1, n, n)
    return _positive_definite(np.eye(n) - matrices @ adjoint(matrices))


def _positive(entries: slice, points: Array) -> Array:
    return np.asarray((points[:, entries] > 0).all(axis=1))


def _positive_diagonal(points: Array) -> Array:
    return _positive(slice(None), np.einsum("nii->ni", points))


def _probability(points: Array) -> Array:
    return _positive(slice(None), points * (1 - points))


def _in_the_ball(points: Array) -> Array:
    return norm(points) < 1


def _not_zero(points: Array) -> Array:
    return np.asarray(points.any(axis=1))


def _not_one_place(points: Array) -> Array:
    return _not_zero(flatten(points - points[:, :1]))


def _keeps_orientation(n: int, points: Array) -> Array:
    return np.linalg.det(points[:, :n, :n]) >= 0


def _singular_values(matrices: Array) -> Array:
    return np.linalg.svd(np.nan_to_num(matrices), compute_uv=False)


def _full_rank(points: Array) -> Array:
    values = _singular_values(points)
    return values[:, -1] > np.finfo(float).eps * values[:, 0]


def _positive_determinant(points: Array) -> Array:
    return _full_rank(points) & (np.linalg.slogdet(points).sign > 0)


def _loses_rank(points: Array) -> bool:
    """The line from A to B can lose rank only at A, or where A⁺B has a negative eigenvalue."""
    tall = points if points.shape[1] >= points.shape[2] else points.mT
    starts = tall[:-1]
    ends = tall[1:]
    ratios = np.linalg.eigvals(np.linalg.pinv(starts) @ ends).real
    fractions = np.column_stack([np.zeros(len(starts)), 1 / (1 - np.minimum(ratios, 0))])
    between = starts[:, None] + fractions[:, :, None, None] * (ends - starts)[:, None]
    least = _singular_values(tall)[:, -1]
    around = np.maximum(least[:-1], least[1:])
    return bool((_singular_values(between)[..., -1] < _RANK_LOST * around[:, None]).any())


_ALL_POSITIVE = partial(_positive, slice(None))
_FIRST_POSITIVE = partial(_positive, slice(1))
_LAST_POSITIVE = partial(_positive, slice(-1, None))
_POSITIVE_PARAMETERS = (
    PositiveReals,
    dirichlet.DirichletDistributions,
    exponential.ExponentialDistributions,
    gamma.GammaDistributions,
    multinomial.MultinomialDistributions,
    poisson.PoissonDistributions,
)
# The first row that the space is an instance of applies.
_CONDITIONS: list[tuple[Any, Callable[[Array], Array], str]] = [
    ((SPDMatrices, FullRankCorrelationMatrices), _positive_definite, "it is not positive definite"),
    (HPDMatrices, _hermitian_positive_definite, "it is not positive definite"),
    (Siegel, _contraction, "its largest singular value is not below 1"),
    (ComplexPoincareDisk, _contraction, "its modulus is not below 1"),
    (PoincareBall, _in_the_ball, "its norm is not below 1, which bounds the domain"),
    (normal.UnivariateNormalDistributions, _LAST_POSITIVE, "its standard deviation is not positive"),
    (PoincareHalfSpace, _LAST_POSITIVE, "its last coordinate is not positive"),
    (OpenHemisphere, _FIRST_POSITIVE, "its first coordinate is not positive"),
    (Hyperboloid, _FIRST_POSITIVE, "its first coordinate, the time-like one, is not positive"),
    (Hypersphere, _not_zero, "it is zero, and so has no direction"),
    (PreShapeSpace, _not_one_place, "its landmarks all coincide"),
    (
        (triangular.PositiveLowerTriangularMatrices, triangular.UnitNormedRowsPLTMatrices),
        _positive_diagonal,
        "its diagonal is not positive",
    ),
    (_POSITIVE_PARAMETERS, _ALL_POSITIVE, "it has an entry that is not positive"),
    (
        (binomial.BinomialDistributions, geometric.GeometricDistributions),
        _probability,
        "it is not strictly between 0 and 1",
    ),
]


def domain_of(subject: Subject) -> Domain | None:
    """Return the condition on the space's points, if it is a known one."""
    space = subject.space
    if not is_stock_class(owner(space, "belongs")) and not is_stock(subject.metric):
        return None  # With a metric of its own, a subclass may have a wider domain, such as a larger ball.
    if isinstance(space, _SpecialOrthogonalMatrices | _SpecialEuclideanMatrices):
        cause = "is a reflection, and so off the manifold: its determinant is negative"
        return Domain(partial(_keeps_orientation, space.n), cause)
    if isinstance(space, GeneralLinear) and space.positive_det:
        return Domain(_positive_determinant, NOT_A_MEMBER + "its determinant is not positive", _loses_rank)
    if isinstance(space, GeneralLinear | FullRankMatrices):
        return Domain(_full_rank, NOT_A_MEMBER + "it does not have full rank", _loses_rank)
    for kinds, contains, cause in _CONDITIONS:
        if isinstance(space, kinds):
            return Domain(contains, NOT_A_MEMBER + cause)
    return None
