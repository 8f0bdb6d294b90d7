"""Critical curves, their indices and residuals, and windings."""

import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy import pi
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import manicurves as mc
from tests import instances, oracles
from tests.instances import REST, X, Y, Z, on_sphere, quarter


@pytest.fixture(scope="module")
def cubics():
    return mc.critical_curves(instances.torus())


def test_the_papers_torus_has_two_minima_and_a_saddle(cubics):
    expected = [(170.143287, 248.048609), (95.146706, 457.187141), (117.961326, 555.001147)]
    assert_allclose([cubic.values for cubic in cubics], expected, rtol=1e-6)
    assert [cubic.morse_index for cubic in cubics] == [0, 0, 1]
    assert max(cubic.residual for cubic in cubics) < 1e-4


def test_indices_are_stable_under_refinement_and_other_seeds():
    assert [cubic.morse_index for cubic in mc.critical_curves(instances.torus(), seed=3, tol=1e-10)] == [
        0,
        0,
        1,
    ]


def test_torus_curves_solve_the_euler_lagrange_equations(cubics):
    t = np.linspace(0, 1, 41)
    for curve in [*cubics, mc.solve(instances.torus(), mc.Chebyshev(0.74), tol=1e-8)]:
        assert_allclose(curve(t), oracles.torus_extremal(curve, curve.tension)(t), atol=1e-5)


def test_the_residual_includes_the_curvature_term():
    """On the unit sphere R(a, v)v = |v|²a − ⟨a, v⟩v, and ∇²a + R(a, v)v − τa must vanish."""
    curve, t, h = mc.solve(quarter(), mc.Tension(2), tol=1e-10), np.linspace(0.1, 0.9, 9), 1e-3

    def covariant(field):
        return lambda t: np.cross(np.cross(curve(t), (field(t + h) - field(t - h)) / (2 * h)), curve(t))

    v, a = curve(t, 1), curve(t, 2)
    curvature = (v * v).sum(axis=1, keepdims=True) * a - (a * v).sum(axis=1, keepdims=True) * v
    assert_allclose(covariant(covariant(lambda t: curve(t, 2)))(t) - 2 * a, -curvature, atol=1e-3)
    assert np.abs(curvature).max() > 1
    assert curve.residual < 1e-6 < 1e-2 < mc.solve(quarter(), mc.Tension(2), n_segments=10).residual


def test_a_symmetric_start_does_not_end_on_the_saddle(cubics):
    assert mc.solve(instances.torus(), initial=cubics[2]).values[1] < 458
    long_way = mc.solve(
        on_sphere([X, Y], objectives=[mc.Velocity()]),
        initial=lambda t: [np.cos(1.5 * pi * t), -np.sin(1.5 * pi * t), 0],
    )
    assert long_way.values[0] == pytest.approx(pi**2 / 4)


def test_a_symmetrys_family_counts_once_and_its_zero_eigenvalue_not_at_all():
    (cubic,) = mc.critical_curves(on_sphere([X, -X], [REST, REST]))
    assert cubic.morse_index == 0


def test_a_half_turn_goes_either_way():
    problem = mc.Problem(SpecialOrthogonal(3), [0, 1], [np.eye(3), np.diag([1, -1, -1])], np.zeros((2, 3, 3)))
    one, other = mc.critical_curves(problem)
    assert_allclose(one(0.5), other(0.5).T, atol=1e-6)


def test_the_index_on_a_nonconvex_stretch_is_that_of_the_weighted_sum():
    assert mc.solve(instances.torus(), mc.Chebyshev(0.75)).morse_index == 1


@pytest.mark.parametrize(
    ("turns", "winding", "values"),
    [
        ((0, 0), None, (48.901453, 247.248345)),
        ((3, -2), None, (48.901453, 247.248345)),
        ((0, 0), (0, -1), (48.901453, 247.248345)),
        ((0, 0), (0, 0), (74.434826, 373.654322)),
        ((3, -2), (-3, 2), (74.434826, 373.654322)),
    ],
)
def test_windings_on_the_torus(turns, winding, values):
    end = np.array([2.1, 1.3]) + 2 * pi * np.array(turns)
    curve = mc.solve(
        mc.Problem(mc.Torus(3, 1), [0, 1], [[0, -0.7], end], [[1, -2.2], [0.4, -0.7]], winding=winding)
    )
    assert_allclose(curve.values, values, rtol=1e-6)
    if winding:
        assert_allclose(curve(1), end + 2 * pi * np.array(winding))


@pytest.mark.parametrize(("winding", "angle"), [(None, 6.5 * pi), (0, 0.5 * pi), (-1, -1.5 * pi)])
def test_windings_on_a_circle(winding, angle):
    curve = mc.solve(
        mc.Problem(Hypersphere(1), [0, 1], [[1, 0], [0, 1]], [[0, 20], [-20, 0]], winding=winding)
    )
    assert curve.values[1] == pytest.approx(12 * (angle - 20) ** 2, rel=1e-6)


def test_a_fast_spin_keeps_spinning():
    rate = 5 * pi
    ends = Rotation.from_rotvec([0 * Z, rate * Z]).as_matrix()
    curve = mc.solve(mc.Problem(SpecialOrthogonal(3), [0, 1], ends, np.cross(ends, rate * Z)))
    assert_allclose(curve.values, (rate**2, 0), atol=1e-5)
