"""Ordinary data whose motion is tiny beside its coordinates, or absent, must converge."""

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import manicurves as mc

EARTH, MAP_ORIGIN = 6371e3, np.array([4e5, 5e6])
HERE = Rotation.from_rotvec([0.3, 0.5, 1])

# Each takes metres in a plane to its points, and tells how many metres its unit of length is.
PLACES = {
    "map": (Euclidean(2), lambda metres: MAP_ORIGIN + metres, 1.0),
    "globe": (
        Hypersphere(2),
        lambda metres: HERE.apply(
            np.column_stack([np.sqrt(1 - ((metres / EARTH) ** 2).sum(axis=1)), metres / EARTH])
        ),
        EARTH,
    ),
}
everywhere = pytest.mark.parametrize(("space", "place", "unit"), PLACES.values(), ids=PLACES)


@everywhere
@pytest.mark.parametrize("noise", [0, 0.01, 3])
@pytest.mark.parametrize("smoothing", [None, 1e4])
def test_a_sensor_at_rest(space, place, unit, noise, smoothing):
    t, metres = np.arange(200.0), np.random.default_rng(1).normal(0, noise, (200, 2))
    curve = mc.smooth(space, t, place(metres), smoothing=smoothing)
    assert unit * np.abs(curve(t) - place(0 * metres)).mean() <= 0.3 * noise + 1e-8
    assert curve.error.max() <= 1e-6


@everywhere
@pytest.mark.parametrize("fit", [mc.interpolate, mc.smooth])
def test_a_walk_at_100_hertz(space, place, unit, fit):
    t = np.arange(600) / 100
    curve = fit(space, t, place(np.column_stack([1.2 * t, 2 * np.sin(t / 5)])))
    assert_allclose(unit * curve.speed(t[50:-50]), np.hypot(1.2, 0.4 * np.cos(t[50:-50] / 5)), rtol=1e-5)


@everywhere
def test_a_chebyshev_solve_of_a_few_centimetres(space, place, unit):
    """Every step is below 1e-8 of the points' size, which must not pass for convergence."""
    metres = np.array([[0, 0], [0.03, 0.01], [0.02, 0.05], [0.06, 0.04]])
    expected = mc.solve(mc.Problem(Euclidean(2), range(4), metres), mc.Chebyshev(0.9)).values
    assert_allclose(
        unit**2 * mc.solve(mc.Problem(space, range(4), place(metres)), mc.Chebyshev(0.9)).values,
        expected,
        rtol=1e-5,
    )


@everywhere
def test_the_front_of_a_closed_fit_ends_at_the_mean(space, place, unit):
    generator = np.random.default_rng(2)
    t = np.sort(generator.uniform(0, 2 * np.pi, 20))
    metres = 30 * np.column_stack([np.cos(t), np.sin(2 * t)]) + generator.normal(0, 2, (20, 2))
    objectives = mc.Misfit(t, place(metres)), mc.Acceleration()
    front = mc.pareto_front(mc.Problem(space, [0, 2 * np.pi], None, objectives=objectives, closed=True), 5)
    assert unit**2 * front.values[-1, 0] == pytest.approx(
        ((metres - metres.mean(axis=0)) ** 2).sum(), rel=1e-6
    )
    assert len(front) == 5
