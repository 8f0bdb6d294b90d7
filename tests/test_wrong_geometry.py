"""A space that is not what it seems is solved as it really is, or refused. It is never solved as another."""

import textwrap
import warnings
from unittest import mock

import geomstats.backend as gs
import numpy as np
import pytest
from geomstats.geometry.base import VectorSpaceOpenSet
from geomstats.geometry.diffeo import Diffeo
from geomstats.geometry.euclidean import Euclidean, EuclideanMetric
from geomstats.geometry.general_linear import GeneralLinear
from geomstats.geometry.hpd_matrices import HPDEuclideanMetric, HPDMatrices
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.klein_bottle import KleinBottle
from geomstats.geometry.matrices import MatricesMetric
from geomstats.geometry.nfold_manifold import NFoldManifold, NFoldMetric
from geomstats.geometry.poincare_ball import PoincareBall, PoincareBallMetric
from geomstats.geometry.positive_reals import PositiveReals
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.pullback_metric import PullbackDiffeoMetric
from geomstats.geometry.spd_matrices import SPDEuclideanMetric, SPDMatrices
from geomstats.geometry.stiefel import Stiefel
from geomstats.information_geometry.normal import DiagonalNormalMetric, NormalDistributions
from numpy.testing import assert_allclose
from scipy.linalg import expm

import manicurves as mc
from manicurves.geometry import spaces
from manicurves.geometry.routes import geometry_of
from manicurves.geometry.spaces import registry, stiefel
from tests.instances import X, Y, Z
from tests.shipped import REST_TO_REST, from_rest
from tests.spaces import OwnSphereMetric, equipped

MIDWAY = (X + Y) / np.sqrt(2)


def bump(point, centre):
    """This is 1 + 1e-12 at a distance of 0.5 from the centre, so that no check on entry can see it."""
    return 1 + np.exp(-110 * np.sum((point - centre) ** 2, axis=-1))


# The norm


@pytest.mark.parametrize(
    ("space", "diagonal", "point"),
    [
        (Hypersphere(2), [1, 1, 1.001], Z),
        (Hypersphere(3), [1, 1, 4, 1], [0, 0, 1, 0]),
        (Hyperboloid(2), [-0.5, 1, 1], X),
    ],
)
def test_an_embedding_metric_that_does_not_show_at_the_given_point(space, diagonal, point):
    space.embedding_space.equip_with_metric(EuclideanMetric, metric_matrix=np.diag(np.array(diagonal, float)))
    with pytest.raises(mc.InputError, match="breaks a law"):
        mc.Problem(space, [0, 1], [point, point])


class BumpyPlane(EuclideanMetric):
    def inner_product(self, tangent_vec_a, tangent_vec_b, base_point=None):
        scale = 1.0 if base_point is None else bump(base_point, MIDWAY)
        return scale * np.sum(tangent_vec_a * tangent_vec_b, axis=-1)


class BumpySphere(OwnSphereMetric):
    def inner_product(self, tangent_vec_a, tangent_vec_b, base_point=None):
        return bump(base_point, MIDWAY) * super().inner_product(tangent_vec_a, tangent_vec_b)


class BumpyProduct(NFoldMetric):
    def pointwise_inner_product(self, tangent_vec_a, tangent_vec_b, base_point):
        plain = super().pointwise_inner_product(tangent_vec_a, tangent_vec_b, base_point)
        return bump(base_point, MIDWAY) * plain


def sphere_in_a_bumpy_plane():
    sphere = Hypersphere(2)
    sphere.embedding_space.equip_with_metric(BumpyPlane)
    return sphere


@pytest.mark.parametrize(
    ("build", "start", "end"),
    [
        (sphere_in_a_bumpy_plane, X, Y),
        (lambda: equipped(Hypersphere(2), BumpySphere), X, Y),
        (lambda: equipped(NFoldManifold(Hypersphere(2), 2), BumpyProduct), [X, Z], [Y, Z]),
        (lambda: ProductManifold([Euclidean(3), sphere_in_a_bumpy_plane()]), [X, X], [Z, Y]),
    ],
    ids=["tuned", "forward", "product", "factor"],
)
def test_a_norm_that_differs_only_along_the_way(build, start, end):
    with pytest.raises(mc.InputError, match="breaks a law along the curve"):
        from_rest(build(), start, end)


def test_a_product_metric_that_overrides_a_helper():
    class Uneven(NFoldMetric):
        def pointwise_inner_product(self, tangent_vec_a, tangent_vec_b, base_point):
            return super().pointwise_inner_product(tangent_vec_a, tangent_vec_b, base_point) * np.array(
                [1, 9]
            )

    space = equipped(NFoldManifold(Euclidean(2), 2), Uneven)
    assert_allclose(from_rest(space, np.zeros((2, 2)), np.eye(2)).values, 10 * REST_TO_REST, rtol=1e-7)


def test_a_harmless_subclass_of_a_product_keeps_its_factors():
    class Named(NFoldMetric):
        def name(self):
            return "two spheres"

    geometry = geometry_of(equipped(NFoldManifold(Hypersphere(2), 2), Named), np.array([[X, Y]]))
    assert [factor.geometry.route for factor in geometry.factors()] == ["tuned", "tuned"]


def test_vectors_in_other_units_than_the_points():
    class Own(DiagonalNormalMetric):
        """At a variance of 1/4, a change of the deviation happens to equal that of the variance."""

    with pytest.raises(mc.InputError, match="a vector is the rate of change"):
        from_rest(equipped(NormalDistributions(2, "diagonal"), Own), [0, 0, 0.25, 0.25], [1, 0, 0.25, 0.25])


# Seams


class Cylinder(EuclideanMetric):
    """The first coordinate is an angle, which only the log knows."""

    def log(self, point, base_point):
        difference = point - base_point
        return difference - np.round(difference / (2 * np.pi)) * [2 * np.pi, 0]


class Projective(OwnSphereMetric):
    """Opposite points are one."""

    def log(self, point, base_point):
        return super().log(point * np.sign(np.sum(point * base_point, axis=-1, keepdims=True)), base_point)


@pytest.mark.parametrize(
    ("space", "points"),
    [
        (KleinBottle(), [[0.5, 0.5], [0.5, 0.9], [0.5, 0.1]]),
        (KleinBottle(), [[0.5, 0.5], [0.9, 0.3], [0.05, 0.7]]),
        (NFoldManifold(KleinBottle(), 2), [[[0.5, 0.5]] * 2, [[0.5, 0.9]] * 2, [[0.5, 0.8], [0.5, 0.1]]]),
        (equipped(Euclidean(2), Cylinder), [[2, 0], [3, 0], [-3, 100]]),
        (equipped(Hypersphere(2), Projective), [MIDWAY, X, [-0.8, 0.6, 0]]),
    ],
)
def test_a_seam_between_two_points_is_refused(space, points):
    with pytest.raises(mc.InputError, match=r"points\[2\] .* seam"):
        mc.interpolate(space, range(3), points)


def test_a_curve_may_span_a_space_with_a_seam_in_short_steps():
    curve = mc.interpolate(KleinBottle(), range(3), [[0.5, 0.05], [0.5, 0.5], [0.5, 0.95]])
    assert curve.values[0] == pytest.approx(2 * 0.45**2)


@pytest.mark.parametrize(
    "ends", [[[0.5, 0.75], [0.5, 0.25]], [[0.5, 0.25], [0.5, 0.75]], [[1, 1], [0.7, 0.6]]]
)
def test_a_seam_that_is_no_short_cut_is_no_obstacle(ends):
    assert_allclose(from_rest(KleinBottle(), *ends).values, 0.25 * REST_TO_REST)


# The domain


class OwnMatricesMetric(MatricesMetric):
    pass


@pytest.mark.parametrize(
    ("metric", "diagonal"),
    [
        *((MatricesMetric, diagonal) for diagonal in ([1, -0.7], [-1, -1], [-1.7, -1.7], [-1, -1.01])),
        *((OwnMatricesMetric, diagonal) for diagonal in ([1, -0.7], [-1.7, -1.7])),
    ],
)
def test_a_curve_of_invertible_matrices_may_not_touch_a_singular_one(metric, diagonal):
    with pytest.raises(mc.InputError, match="leaves the space.*full rank"):
        from_rest(equipped(GeneralLinear(2), metric), np.eye(2), np.diag(diagonal))


def test_invertible_matrices_may_be_tiny_or_pass_close_to_a_singular_one():
    start, end = 1e-9 * np.eye(2), 1e-9 * np.array([[-1, 0.001], [-0.001, -1]])
    assert_allclose(from_rest(GeneralLinear(2), start, end).values, np.sum((end - start) ** 2) * REST_TO_REST)


@pytest.mark.parametrize(
    "space", [equipped(SPDMatrices(2), SPDEuclideanMetric), equipped(HPDMatrices(2), HPDEuclideanMetric)]
)
def test_a_flat_curve_may_not_overshoot_the_cone(space):
    def dip(rate):
        return mc.solve(mc.Problem(space, [0, 1], [np.eye(2)] * 2, [np.diag([-rate, 0]), np.diag([rate, 0])]))

    assert dip(3.6)(0.5)[0, 0] == pytest.approx(0.1)
    with pytest.raises(mc.InputError, match="leaves the space.*not positive definite"):
        dip(4.4)


class Punctured(VectorSpaceOpenSet):
    def __init__(self):
        super().__init__(dim=3, embedding_space=Euclidean(3), equip=False)
        self.equip_with_metric(EuclideanMetric)

    def belongs(self, point, atol=gs.atol):
        return np.linalg.norm(point - [0.55, 0.45, 0], axis=-1) > 0.005


class Capped(Hypersphere):
    def belongs(self, point, atol=gs.atol):
        return super().belongs(point, atol) & (point @ MIDWAY < 0.99)


@pytest.mark.parametrize(("space", "squared_distance"), [(Punctured(), 2), (Capped(2), np.pi**2 / 4)])
def test_a_hole_that_only_belongs_knows_of(space, squared_distance):
    assert_allclose(from_rest(space, X, Z).values, squared_distance * REST_TO_REST, rtol=1e-7)
    with pytest.raises(mc.InputError, match="leaves the space"):
        from_rest(space, X, Y)


def test_a_subclass_may_exclude_a_point_or_widen_the_domain():
    class Wider(PoincareBall):
        def belongs(self, point, atol=gs.atol):
            return super().belongs(point / 2)

    class WiderMetric(PoincareBallMetric):
        def metric_matrix(self, base_point):
            return super().metric_matrix(base_point / 2) / 4

    with pytest.raises(mc.InputError, match=r"points\[1\] does not belong .*`belongs` is false"):
        mc.Problem(Capped(2), [0, 1], [X, MIDWAY])
    curve = from_rest(equipped(Wider(2), WiderMetric), [0, 0], [1.5, 0])
    assert_allclose(curve.values, (2 * np.arctanh(0.75)) ** 2 * REST_TO_REST, rtol=1e-6)


# Pullbacks


class Sinh(Diffeo):
    def __call__(self, base_point):
        return np.sinh(base_point)

    def inverse(self, image_point):
        return np.arcsinh(image_point)

    def tangent(self, tangent_vec, base_point=None, image_point=None):
        return np.cosh(base_point) * tangent_vec

    def inverse_tangent(self, image_tangent_vec, image_point=None, base_point=None):
        return image_tangent_vec / np.cosh(base_point)


class Exp(Diffeo):
    def __call__(self, base_point):
        return np.exp(base_point)

    def inverse(self, image_point):
        return np.log(image_point)

    def tangent(self, tangent_vec, base_point=None, image_point=None):
        return image_point * tangent_vec

    def inverse_tangent(self, image_tangent_vec, image_point=None, base_point=None):
        return image_tangent_vec / image_point


class WrongInverse(Sinh):
    def inverse(self, image_point):
        return 1.1 * super().inverse(image_point)


def pulled_back(diffeo):
    return equipped(Euclidean(2), PullbackDiffeoMetric, diffeo=diffeo, image_space=Euclidean(2))


@pytest.mark.parametrize(("diffeo", "route"), [(Sinh(), "pullback"), (WrongInverse(), "metric")])
def test_a_users_pullback_needs_a_true_inverse_to_be_solved_in_its_image(diffeo, route):
    points = np.array([[0.0, 0.5], [1.0, -0.5]])
    assert mc.check_space(pulled_back(diffeo), points[0]).route == route
    squared_distance = np.sum(np.diff(np.sinh(points), axis=0) ** 2)
    assert_allclose(
        from_rest(pulled_back(diffeo), *points).values, squared_distance * REST_TO_REST, rtol=1e-6
    )


def test_a_pullback_can_be_kept_in_its_own_coordinates():
    points = np.array([[0.0, 0.5]])
    geometry = geometry_of(pulled_back(Sinh()), points, in_own_coordinates=True)
    assert_allclose(geometry.own_basis, np.eye(2))
    assert_allclose(geometry.coframe(geometry.encode(points))[0], np.diag(np.cosh(points[0])), atol=1e-14)


def test_a_curve_may_not_leave_the_range_of_the_diffeomorphism():
    with pytest.raises(mc.InputError, match="range of the metric's diffeomorphism"):
        mc.solve(mc.Problem(pulled_back(Exp()), [0, 1], np.zeros((2, 2)), [[-5, 0], [5, 0]]))


# The Stiefel log


def far_frames(n, p, length, count):
    """Return the ends of random geodesics from the first axes."""
    rates = np.random.default_rng(0).standard_normal((count, n, n))
    rates[:, p:, p:] = 0
    rates -= rates.mT
    rates *= length * np.sqrt(2) / np.linalg.norm(rates, axis=(1, 2), keepdims=True)
    return expm(rates)[:, :, :p]


@pytest.mark.parametrize(("n", "p"), [(4, 2), (5, 2), (6, 3)])
@pytest.mark.parametrize("length", [2.7, 3.0, 3.4])
def test_a_far_stiefel_log_is_a_geodesic_no_longer_than_a_known_one(n, p, length):
    ends = far_frames(n, p, length, 40)
    geometry = geometry_of(Stiefel(n, p), ends)
    starts = geometry.encode(np.broadcast_to(np.eye(n, p), ends.shape))
    logs = geometry.log(starts, geometry.encode(ends))
    assert_allclose(geometry.decode(geometry.exp(starts, logs)), ends, atol=1e-9)
    assert np.linalg.norm(logs, axis=1).max() < length + 1e-9


def test_a_stiefel_log_that_does_not_converge_stops_the_smoothing(monkeypatch):
    samples = np.array([np.eye(4, 2)] * 5)
    samples[2] = far_frames(4, 2, 2.7, 1)[0]
    curve = mc.smooth(Stiefel(4, 2), range(5), samples, smoothing=10, weights=[1, 1, 1e-3, 1, 1])
    assert curve.values[0] == pytest.approx(1e-3 * 2.7**2, rel=1e-3)
    monkeypatch.setattr(stiefel, "_MOST_STEPS", 1)
    with pytest.raises((mc.ConvergenceError, mc.InputError)):
        mc.smooth(Stiefel(4, 2), range(5), samples, smoothing=10, weights=[1, 1, 1e-3, 1, 1])


# The surroundings


def test_no_route_touches_the_warnings_filters():
    """`catch_warnings` is not thread-safe."""
    with mock.patch.object(warnings, "catch_warnings", side_effect=SystemExit):
        assert mc.check_space(PoincareBall(2))
        assert mc.check_space(equipped(Hypersphere(2), OwnSphereMetric))
        assert_allclose(from_rest(PoincareBall(1), [0], [0.5]).values, np.log(3) ** 2 * REST_TO_REST)


def test_a_backend_whose_arrays_are_not_numpys_is_refused(monkeypatch):
    sphere = Hypersphere(2)
    monkeypatch.setattr(gs, "zeros", lambda count: [0.0] * count)
    with pytest.raises(mc.InputError, match="pytorch backend.*GEOMSTATS_BACKEND"):
        mc.Problem(sphere, [0, 1], [X, Y])


def test_a_tuned_space_is_one_file(tmp_path, monkeypatch, request):
    source = """
        import numpy as np
        from geomstats.geometry.positive_reals import PositiveRealsMetric

        from manicurves.geometry.spaces.shared.orbit import Orbit


        class Ray(Orbit):
            def invert(self, elements):
                return 1 / elements

            def lift(self, points):
                return points[:, None]

            def log(self, nodes, targets):
                return self.algebra_coordinates(np.log(self.relative(nodes, targets)))


        def build(space, metric, weight):
            return Ray(np.ones(1), np.full((1, 1, 1), weight**-0.5))


        SERVES = {PositiveRealsMetric: build}
    """
    assert mc.check_space(PositiveReals()).route == "metric"
    (tmp_path / "ray.py").write_text(textwrap.dedent(source))
    monkeypatch.setattr(spaces, "__path__", [*spaces.__path__, str(tmp_path)])
    registry.builders.cache_clear()
    request.addfinalizer(registry.builders.cache_clear)
    report = mc.check_space(PositiveReals())
    assert report
    assert report.route == "tuned"
    assert_allclose(from_rest(PositiveReals(), [1], [5]).values, np.log(5) ** 2 * REST_TO_REST, rtol=1e-7)
