"""Curves beyond their ends."""

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.spd_matrices import SPDEuclideanMetric, SPDMatrices
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import manicurves as mc
from tests.instances import X, Y, Z, on_sphere
from tests.spaces import equipped, points_at, rigid_body, scattered


def test_on_the_sphere_it_goes_on_along_great_circles():
    curve = mc.solve(on_sphere([X, Y, Z], times=range(3)))
    for end, times in ((0, np.array([-0.5, -9])), (2, np.array([2.1, 30]))):
        speed = curve.speed(end)
        angles = speed * (times - end)[:, None]
        point, heading = curve(end), curve(end, 1) / speed
        expected = [
            np.cos(angles) * point + np.sin(angles) * heading,
            speed * (np.cos(angles) * heading - np.sin(angles) * point),
            0,
        ]
        for order in range(3):
            assert_allclose(curve(times, order, extrapolate=True), expected[order], atol=1e-10)
    with pytest.raises(mc.InputError, match="outside the curve's times"):
        curve(2.1)


@pytest.mark.parametrize(
    "name", ["torus", "Poincare ball", "SPD(2) affine", "SE(3)", "Stiefel(4, 2)", "complex disc"]
)
def test_part_of_a_geodesic_extrapolates_to_the_whole(name):
    space, geometry, nodes = scattered(name, 2)
    whole = mc.interpolate(space, [0, 3], points_at(space, geometry, nodes), tol=1e-9)
    part = mc.interpolate(space, [1, 2], whole([1, 2]), tol=1e-9)
    for order in (0, 1):
        assert_allclose(part([0, 1.5, 3], order, extrapolate=True), whole([0, 1.5, 3], order), atol=1e-5)


def test_a_rigid_body_tumbles_by_eulers_equations():
    inertia = np.array([1.0, 2.0, 3.0])
    curve = mc.interpolate(rigid_body(inertia), [0, 1], Rotation.from_rotvec([[0, 0, 0], [0.5, 0.6, 0.3]]))

    def rate(time):
        return (curve(time, extrapolate=True).T @ curve(time, 1, extrapolate=True))[[2, 0, 1], [1, 2, 0]]

    euler = solve_ivp(
        lambda _, w: np.cross(inertia * w, w) / inertia, (1, 9), rate(1), rtol=1e-10, atol=1e-12
    )
    assert_allclose(rate(9), euler.y[:, -1], atol=1e-6)


def test_a_closed_curve_repeats_over_dates():
    days = np.datetime64("2026-01-01") + np.arange(4)
    curve = mc.interpolate(PoincareBall(2), days, [[0, 0], [0.3, 0], [0, 0.3], None], closed=True)
    for order in range(3):
        assert_allclose(
            curve(days[1] + np.array([-30, 3, 300]), order, extrapolate=True), [curve(days[1], order)] * 3
        )


def test_a_curve_at_rest_stays():
    assert_allclose(mc.interpolate(Euclidean(2), [0, 1], [[1, 2], [1, 2]])(5, extrapolate=True), [1, 2])


def test_a_geodesic_that_leaves_the_space_is_refused():
    curve = mc.interpolate(equipped(SPDMatrices(2), SPDEuclideanMetric), [0, 1], [2 * np.eye(2), np.eye(2)])
    assert_allclose(curve(1.5, extrapolate=True), np.eye(2) / 2, atol=1e-12)
    with pytest.raises(mc.InputError, match="t is too far to extrapolate to"):
        curve(3, extrapolate=True)


def test_the_speed_beyond_the_ends_is_that_of_the_ends():
    parabola = mc.interpolate(Euclidean(1), [0, 1], [0, 2], velocities=[1, 3])
    assert_allclose(parabola.speed([-5, 0.5, 7], extrapolate=True), [1, 2, 3])
    with pytest.raises(mc.InputError, match="extrapolate=True"):
        parabola.speed(7)
