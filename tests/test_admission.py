"""What is accepted as a point or a velocity, and the words in which the rest is refused."""

import numpy as np
import pytest
from geomstats.geometry.complex_poincare_disk import ComplexPoincareDisk
from geomstats.geometry.discrete_curves import DiscreteCurvesStartingAtOrigin
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.full_rank_correlation_matrices import FullRankCorrelationMatrices, OffLogMetric
from geomstats.geometry.general_linear import GeneralLinear
from geomstats.geometry.hermitian import Hermitian
from geomstats.geometry.hpd_matrices import HPDMatrices
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.open_hemisphere import OpenHemisphere
from geomstats.geometry.positive_lower_triangular_matrices import PositiveLowerTriangularMatrices
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.siegel import Siegel
from geomstats.geometry.spd_matrices import (
    SPDBuresWassersteinMetric,
    SPDEuclideanMetric,
    SPDLogEuclideanMetric,
    SPDMatrices,
)
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.information_geometry.beta import BetaDistributions
from geomstats.information_geometry.binomial import BinomialDistributions
from geomstats.information_geometry.categorical import CategoricalDistributions
from geomstats.information_geometry.normal import UnivariateNormalDistributions
from numpy.testing import assert_allclose
from scipy.spatial import transform
from scipy.spatial.transform import Rotation

import manicurves as mc
from manicurves.geometry.routes import geometry_of, point_format
from tests.instances import X, Y, Z
from tests.spaces import equipped

SPHERE, EYE, INDEFINITE = Hypersphere(2), np.eye(2), np.array([[1, 1.0001], [1.0001, 1]])
LOG_EUCLIDEAN = equipped(SPDMatrices(2), SPDLogEuclideanMetric)
UNITS_OF_TIME = pytest.mark.parametrize("second", [1e-6, 1 / 3600, 1.0, 1e3, 1e9])
EARTH = 6371e3


@pytest.mark.parametrize(
    ("space", "good", "bad", "cause"),
    [
        (SPDMatrices(2), EYE, INDEFINITE, "not positive definite"),
        (LOG_EUCLIDEAN, EYE, INDEFINITE, "not positive definite"),
        (equipped(SPDMatrices(2), SPDEuclideanMetric), EYE, INDEFINITE, "not positive definite"),
        (equipped(SPDMatrices(2), SPDBuresWassersteinMetric), EYE, INDEFINITE, "not positive definite"),
        (equipped(FullRankCorrelationMatrices(2), OffLogMetric), EYE, INDEFINITE, "not positive definite"),
        (NFoldManifold(SPDMatrices(2), 2), [EYE, EYE], [EYE, INDEFINITE], "not positive definite"),
        (HPDMatrices(2), EYE, [[1, 2j], [-2j, 1]], "not positive definite"),
        (LOG_EUCLIDEAN, EYE, [[1, 0.1], [0, 1]], "0.05 off the manifold"),
        (Siegel(2), 0 * EYE, [[0, 1j], [0, 0]], "largest singular value is not below 1"),
        (ComplexPoincareDisk(), [0], [0.8 + 0.8j], "modulus is not below 1"),
        (ProductManifold([Euclidean(1), Hermitian(1)]), [[0], [1j]], [[1j], [0]], "1 off the manifold"),
        (UnivariateNormalDistributions(), [0, 1], [0, 0], "standard deviation is not positive"),
        (BetaDistributions(), [1, 1], [1, -1], "entry that is not positive"),
        (CategoricalDistributions(1), [0.5, 0.5], [1, 0], "entry that is not positive"),
        (BinomialDistributions(3), [0.5], [1], "strictly between 0 and 1"),
        (Hyperboloid(2), X, -X, "time-like one, is not positive"),
        (OpenHemisphere(2), X, Y, "first coordinate is not positive"),
        (PositiveLowerTriangularMatrices(2), EYE, -EYE, "diagonal is not positive"),
        (GeneralLinear(2), EYE, np.ones((2, 2)), "full rank"),
        (GeneralLinear(2, positive_det=True), EYE, EYE[::-1], "determinant is not positive"),
        (SpecialEuclidean(2), np.eye(3), np.diag([1, -1, 1]), "reflection"),
        (DiscreteCurvesStartingAtOrigin(2, 3), EYE, np.ones((2, 2)), "domain of its metric's diffeomorphism"),
    ],
)
def test_a_point_outside_is_refused_with_its_row_and_cause(space, good, bad, cause):
    with pytest.raises(mc.InputError, match=rf"points\[1\] .*{cause}"):
        mc.Problem(space, [0, 1], [good, bad])
    with pytest.raises(mc.InputError, match=rf"points\[1\] .*{cause}"):
        mc.Problem(space, [0, 1], [None, bad])


@UNITS_OF_TIME
@pytest.mark.parametrize("east_north_up", [[5, 0, 0], [4, 3, 0]])
@pytest.mark.parametrize("seconds", [0.1, 600])
def test_a_velocity_that_projection_would_throw_away(second, east_north_up, seconds):
    angle = 5 * seconds / EARTH
    ends = [X, [np.cos(angle), np.sin(angle), 0]]
    with pytest.raises(mc.InputError, match=r"velocities\[1\] .*off the tangent space"):
        mc.Problem(SPHERE, [0, seconds * second], ends, [None, np.array(east_north_up) / EARTH / second])


def test_a_lost_spin_is_not_hidden_by_a_fast_translation():
    poses, velocities = np.tile(np.eye(4), (2, 1, 1)), np.zeros((2, 4, 4))
    poses[1, 0, 3] = velocities[:, 0, 3] = 1e6
    velocities[1, :3, :3] = np.diag([0.1, 0.2, 0.3])
    with pytest.raises(mc.InputError, match=r"velocities\[1\] points mostly off"):
        mc.Problem(SpecialEuclidean(3), [0, 1], poses, velocities)


@pytest.mark.parametrize("second", [1e-3, 1.0, 1e3, 1e9])
@pytest.mark.parametrize(
    ("end", "noise"),
    [(Y, 1e-17 * X), (Y, 1e-8 * X), (X, 1e-14 * X), (X, np.float32(6e-8 * X))],
    ids=["double", "single", "double, with no motion", "single, with no motion"],
)
def test_round_off_at_rest_may_point_anywhere(second, end, noise):
    problem = mc.Problem(SPHERE, [0, second], [X, end], [noise / second, None])
    assert_allclose(problem.velocities[0] * second, 0, atol=1e-20)


@pytest.mark.parametrize("coarsen", [np.float32, lambda values: np.round(values, 3)], ids=["single", "typed"])
@pytest.mark.parametrize("speed", [0.01, 1, 100])
def test_coarse_velocities_are_projected(coarsen, speed):
    start, along = Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix()[:2]
    problem = mc.Problem(SPHERE, [0, 1], coarsen([start, along]), coarsen([speed * along, -speed * start]))
    assert_allclose(problem.velocities[0], speed * along, atol=1e-3 * max(1, speed))


def test_the_limit_on_dimensions_is_for_each_factor():
    skeleton = NFoldManifold(SpecialOrthogonal(3), 55)
    poses = Rotation.random(110, random_state=0).as_matrix().reshape(2, 55, 3, 3)
    assert_allclose(mc.Problem(skeleton, [0, 1], poses).points, poses, atol=1e-14)
    assert [factor.geometry.dim for factor in geometry_of(skeleton, poses).factors()] == [3] * 55
    with pytest.raises(mc.InputError, match="a factor of space has dimension 129"):
        point_format(ProductManifold([SPHERE, Euclidean(129)]))
    with pytest.raises(mc.InputError, match="space has dimension 130"):
        point_format(Hermitian(65))


def transforms(kind):
    """Return a space, and four of scipy's points of it in one object."""
    rotations = Rotation.from_rotvec([0 * X, 0.5 * X, 0.5 * Y, Z])
    if kind == "Rotation":
        return SpecialOrthogonal(3), rotations
    if not hasattr(transform, "RigidTransform"):
        pytest.skip("RigidTransform arrived in scipy 1.16")
    return SpecialEuclidean(3), transform.RigidTransform.from_components(np.eye(4, 3), rotations)


@pytest.mark.parametrize("kind", ["Rotation", "RigidTransform"])
def test_scipys_transforms_are_points(kind):
    space, stack = transforms(kind)
    matrices, singles, times = stack.as_matrix(), [stack[k] for k in range(4)], range(4)
    for points in (stack, singles, tuple(singles)):
        assert_allclose(mc.interpolate(space, times, points)(times), matrices, atol=1e-12)
        smoothed = mc.smooth(space, times, points, smoothing=1)
        assert_allclose(smoothed.values, mc.smooth(space, times, matrices, smoothing=1).values)
    problem = mc.Problem(space, times, [singles[0], None, matrices[2], singles[3]])
    assert problem.points[1] is None
    assert_allclose(problem.points[3], matrices[3], atol=1e-14)
    started = mc.solve(problem, initial=lambda t: singles[int(t)])
    assert_allclose(started.values, mc.solve(problem).values, rtol=1e-6)
    assert mc.check_space(space, singles[1])


@pytest.mark.parametrize("kind", ["Rotation", "RigidTransform"])
def test_scipys_transforms_are_points_of_a_product(kind):
    space, stack = transforms(kind)
    for points in ([stack[:2], stack[2:]], [[stack[0], stack[1]], [stack[2], stack[3]]]):
        curve = mc.smooth(NFoldManifold(space, 2), [0, 1], points, smoothing=1)
        assert_allclose(curve(1), stack[2:].as_matrix(), atol=1e-7)
