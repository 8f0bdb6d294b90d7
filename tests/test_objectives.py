"""Jerk, potentials, users' densities, and more than two objectives."""

import autograd.numpy as anp
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from numpy import pi
from numpy.testing import assert_allclose
from scipy.interpolate import make_interp_spline

import manicurves as mc
from tests import oracles
from tests.instances import REST, X, Y, Z, on_sphere, quarter


def test_least_jerk_is_the_natural_quintic_spline():
    times, values, free = np.array([0, 1, 1.7, 3, 4]), [0, 1, -1, 0.5, 2], [(3, 0), (4, 0)]
    curve = mc.solve(mc.Problem(Euclidean(1), times, values, objectives=[mc.Jerk()]))
    spline, t = make_interp_spline(times, values, k=5, bc_type=(free, free)), np.linspace(0, 4, 50)
    assert_allclose(curve(t)[:, 0], spline(t), atol=1e-7)
    assert curve.values[0] == pytest.approx(oracles.integral(lambda t: spline(t, 3) ** 2, times), rel=1e-7)


def test_jerk_keeps_the_acceleration_continuous_at_a_given_velocity():
    curve = mc.solve(mc.Problem(Euclidean(1), [0, 1, 2], [0, 1, 0.5], [0, 2, 0], objectives=[mc.Jerk()]))
    assert_allclose(curve(1 - 1e-9, 2), curve(1 + 1e-9, 2), atol=1e-5)


def test_jerk_on_the_sphere_is_covariant():
    assert mc.solve(on_sphere([X, Y], [REST, REST], objectives=[mc.Jerk()])).values[0] <= 120 * (
        pi / 2
    ) ** 2 * (1 + 1e-6)
    curve, h = mc.solve(quarter(objectives=(mc.Acceleration(), mc.Jerk())), mc.Tension(30)), 1e-7

    def squared_jerk(t):
        return (np.cross(curve(t), (curve(t + h, 2) - curve(t - h, 2)) / (2 * h)) ** 2).sum(axis=1)

    assert oracles.integral(squared_jerk, curve.times) == pytest.approx(curve.values[1], rel=1e-5)


def test_a_potential_sees_the_users_times():
    # x'''' = −t/2 with x = x' = 0 at both ends
    problem = mc.Problem(
        Euclidean(1),
        [2, 3],
        [0, 0],
        [0, 0],
        objectives=(mc.Potential(lambda t, x: t * x[:, 0]), mc.Acceleration()),
    )
    s = np.linspace(0, 1, 9)
    assert_allclose(
        mc.solve(problem, mc.Tension(1))(2 + s)[:, 0], -(s**2) * (1 - s) ** 2 * (s + 12) / 240, atol=1e-10
    )


def test_a_curve_steps_off_a_ridge_that_it_starts_on():
    hill = mc.Potential(lambda t, x: anp.exp(-20 * anp.sum((x - (X + Y) / np.sqrt(2)) ** 2, axis=1)))
    curve = mc.solve(on_sphere([X, Y], objectives=(hill, mc.Acceleration())), mc.Tension(1000))
    assert abs(curve(0.5)[2]) > 0.3
    assert curve.morse_index == 0


def test_a_users_densities_reproduce_the_energies():
    own = (
        mc.Integral(lambda t, x, v: anp.sum(v * v, axis=1), order=1),
        mc.Integral(lambda t, x, v, a: anp.sum(a * a, axis=1)),
    )
    curves = [
        mc.solve(on_sphere([X, Y], [Z, None], objectives=objectives), mc.Tension(5))
        for objectives in (own, None)
    ]
    assert_allclose(curves[0].values, curves[1].values, rtol=1e-6)


def test_three_objectives():
    problem, two = (
        quarter(objectives=(mc.Velocity(), mc.Acceleration(), mc.Jerk())),
        mc.solve(quarter(), mc.Tension(5)),
    )
    assert_allclose(mc.solve(problem, mc.WeightedSum([5, 1, 0])).values[:2], two.values, rtol=1e-6)
    weights = 1 / mc.solve(problem, mc.WeightedSum([50, 1, 0.01])).values
    assert_allclose(weights * mc.solve(problem, mc.Chebyshev(weights)).values, 1, rtol=1e-5)


def test_a_slack_objective_drops_out_of_a_chebyshev_solve():
    problem = quarter(objectives=(mc.Velocity(), mc.Acceleration(), mc.Jerk()))
    assert_allclose(
        mc.solve(problem, mc.Chebyshev([0.1, 1, 1e-4])).values[:2], mc.solve(quarter()).values, rtol=1e-6
    )


def test_velocity_alone_gives_the_geodesic():
    assert_allclose(mc.solve(on_sphere([X, Y]), mc.WeightedSum(1)).values, (pi**2 / 4, 0), atol=1e-8)
    assert mc.solve(on_sphere([X, Y, Z], objectives=[mc.Velocity()])).values[0] == pytest.approx(pi**2 / 2)


def test_an_objective_without_a_lower_bound_raises():
    objectives = mc.Potential(lambda t, x: -(x[:, 0] ** 4)), mc.Acceleration()
    with pytest.raises(mc.ConvergenceError):
        mc.solve(mc.Problem(Euclidean(1), [0, 1], [0, 1], objectives=objectives), mc.Tension(1e4))


KINKS = {
    "point": mc.Potential(lambda t, x: anp.maximum(0, x @ np.array([0.7, 0.7, 0.1]) - 0.9) ** 2),
    "velocity": mc.Integral(lambda t, x, v: anp.maximum(0, anp.sum(v * v, axis=1) - 4) ** 2, order=1),
    "acceleration": mc.Integral(lambda t, x, v, a: anp.maximum(0, anp.sum(a * a, axis=1) - 50) ** 2),
}


@pytest.mark.parametrize(
    ("kink", "tension"), [("point", 1e3), ("point", 1e5), ("velocity", 300), ("acceleration", 0.1)]
)
def test_the_error_is_honest_for_a_density_with_a_kink(kink, tension):
    problem = on_sphere([X, Y], [REST, REST], objectives=(KINKS[kink], mc.Acceleration()))
    curve = mc.solve(problem, mc.Tension(tension))
    finer = mc.solve(problem, mc.Tension(tension), tol=1e-8, initial=curve)
    assert (np.abs(curve.values / finer.values - 1) <= curve.error + finer.error).all()
    assert curve.error.max() <= 1e-6
