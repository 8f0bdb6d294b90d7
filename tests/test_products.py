"""Products are searched and solved factor by factor, wherever their cost separates."""

import pickle

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy.testing import assert_allclose
from scipy.spatial.transform import RigidTransform, Rotation

import manicurves as mc
from tests import instances
from tests.instances import quarter

T = np.linspace(0, 1, 9)


def both(**options):
    """The sphere's quarter beside the paper's torus, and the two alone."""
    parts = quarter(), instances.torus("metric")
    ends = (np.hstack([getattr(part, name) for part in parts]) for name in ("points", "velocities"))
    return mc.Problem(ProductManifold([part.space for part in parts]), [0, 1], *ends, **options), parts


def test_a_product_curve_is_its_factors_side_by_side():
    problem, parts = both()
    curve, alone = mc.solve(problem, mc.Tension(3)), [mc.solve(part, mc.Tension(3)) for part in parts]
    curve = pickle.loads(pickle.dumps(curve))
    for order in range(3):
        assert_allclose(curve(T, order), np.hstack([own(T, order) for own in alone]), atol=1e-12)
    assert_allclose(curve.values, alone[0].values + alone[1].values)
    assert_allclose(curve.speed(T), np.hypot(alone[0].speed(T), alone[1].speed(T)))
    assert (curve.morse_index, curve.tension) == (0, 3)
    assert curve.residual < max(own.residual for own in alone)
    assert (np.diff(curve.times) > 0).all()


def test_options_reach_each_factor():
    problem, parts = both(winding=(0, 0, 1))
    pinned = mc.solve(instances.torus("metric", winding=(0, 1)), n_segments=40)
    curve = mc.solve(problem, n_segments=40, initial=mc.solve(problem))
    assert_allclose(curve(T)[:, 3:], pinned(T), atol=1e-7)
    assert_allclose(curve.times, np.linspace(0, 1, 41), atol=1e-15)
    assert_allclose(curve.error, np.abs(curve.values / mc.solve(problem).values - 1), rtol=0.02)


@pytest.mark.slow
def test_the_front_of_a_product_has_its_factors_best_at_each_tension():
    problem, parts = both()
    for curve in mc.pareto_front(problem, 5, scalarization=mc.WeightedSum):
        apart = sum(mc.solve(part, mc.Tension(curve.tension)).values for part in parts)
        assert curve.values @ [curve.tension, 1] == pytest.approx(apart @ [curve.tension, 1], rel=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_no_unit_of_length_touches_the_attitudes(unit):
    generator, t = np.random.default_rng(0), np.arange(200) / 20
    attitudes = Rotation.from_rotvec(
        0.4 * np.sin(np.outer(t, [1, 2, 3])) + generator.normal(0, 0.003, (200, 3))
    )
    track = np.cos(np.outer(t, [0.2, 0.3, 0.1])) + generator.normal(0, 0.03, (200, 3))
    curve = mc.smooth(SpecialEuclidean(3), t, RigidTransform.from_components(unit * track, attitudes))
    alone = mc.smooth(SpecialOrthogonal(3), t, attitudes)
    assert_allclose(curve(t)[:, :3, :3], alone(t), atol=1e-6)
    assert_allclose(curve(t)[:, :3, 3] / unit, mc.smooth(Euclidean(3), t, track)(t), atol=1e-6)
    assert_allclose(curve(t)[:, 3], np.tile([0, 0, 0, 1], (200, 1)))
    assert curve.smoothing == pytest.approx(alone.smoothing, rel=1e-3)
    assert isinstance(curve.smoothing, float)


def test_a_skeleton_of_55_joints():
    joints = (
        Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.3, (5 * 55, 3)))
        .as_matrix()
        .reshape(5, 55, 3, 3)
    )
    curve = mc.interpolate(NFoldManifold(SpecialOrthogonal(3), 55), range(5), joints)
    assert_allclose(curve(4 * T)[:, 54], mc.interpolate(SpecialOrthogonal(3), range(5), joints[:, 54])(4 * T))


def test_a_factor_that_stalls_leaves_a_whole_curve_in_the_error():
    space = ProductManifold([Hypersphere(2), Euclidean(1)])
    problem = mc.Problem(space, [0, 1], [[1, 0, 0, 0], [0, 1, 0, 1]], np.zeros((2, 4)))
    with pytest.raises(mc.ConvergenceError, match="round-off") as caught:
        mc.solve(problem, tol=1e-16)
    assert_allclose(caught.value.curve.values, np.array([1.2, 12]) * (np.pi**2 / 4 + 1))
