"""Single solves, against closed forms, the paper, and the symmetries of the problem."""

import logging
import pickle

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from hypothesis import given
from hypothesis import strategies as st
from numpy import pi
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import manicurves as mc
from tests import instances, oracles
from tests.instances import REST, X, Y, Z, on_sphere, quarter


@pytest.mark.parametrize("tension", [0, 1e-9, 1, 100, 1e5, 1e10])
def test_euclidean_closed_form(tension):
    problem = instances.euclidean()
    curve = mc.solve(problem, mc.Tension(tension))
    assert_allclose(curve.values, oracles.euclidean_values(problem, tension)[:2], rtol=1e-7)
    assert curve.tension == tension


@pytest.mark.parametrize(
    ("problem", "scalarization", "values"),
    [
        (instances.sphere, mc.Tension(0), (11.7567756, 113.198078)),
        (instances.sphere, mc.Chebyshev(0.96), (10.3023889, 247.257334)),
        (instances.sphere, mc.Chebyshev(0.994), (9.9250346, 1644.2474)),
        (instances.torus, mc.Tension(2), (164.44481, 253.274509)),
        (instances.torus, mc.WeightedSum(0.8), (93.3790997, 460.524694)),
        (instances.torus, mc.Chebyshev(0.3), (170.143287, 248.048609)),
        (instances.torus, mc.Chebyshev(0.74), (143.643271, 408.830847)),
        (instances.torus, mc.Chebyshev(0.8259), (95.1467059, 457.187141)),
        (lambda: instances.torus("metric"), mc.Chebyshev(0.95), (83.2530747, 1581.80842)),
    ],
)
def test_the_papers_instances(problem, scalarization, values):
    assert_allclose(mc.solve(problem(), scalarization).values, values, rtol=1e-6)


def test_chebyshev_meets_the_ray_from_its_utopia_point():
    curve = mc.solve(instances.euclidean(), mc.Chebyshev(0.99, utopia=(9, 80)))
    assert 0.99 * (curve.values[0] - 9) == pytest.approx(0.01 * (curve.values[1] - 80), rel=1e-6)
    assert_allclose(curve.values, oracles.euclidean_values(curve.problem, curve.tension)[:2], rtol=1e-6)


@pytest.mark.parametrize("problem", [quarter, instances.torus])
def test_segments_converge_at_order_2_and_extrapolate_at_order_4(problem):
    exact = mc.solve(problem(), tol=1e-11)
    values = np.array([mc.solve(problem(), n_segments=n, initial=exact).values for n in (80, 160, 320)])
    errors, extrapolated = (
        np.abs(values - exact.values),
        np.abs((4 * values[1:] - values[:-1]) / 3 - exact.values),
    )
    assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.05)
    assert_allclose(np.log2(extrapolated[0] / extrapolated[1]), 4, atol=0.15)
    assert (extrapolated[1] < 1e-5 * exact.values).all()


def test_a_fixed_mesh_is_uniform_and_reports_its_own_error():
    curve = mc.solve(instances.sphere(), n_segments=50)
    assert_allclose(curve.times, np.linspace(0, 1, 51), atol=1e-15)
    assert_allclose(curve.error, np.abs(curve.values / [11.7567756, 113.198078] - 1), rtol=0.01)
    assert_allclose(curve([0, 1], 1), curve.problem.velocities, atol=1e-12)


def test_steps_from_a_cold_start_do_not_grow_with_the_mesh():
    solutions = [instances.from_cold(quarter(), 3.0, n_segments) for n_segments in (50, 500, 10_000)]
    assert_allclose(solutions[-1].values, mc.solve(quarter(), mc.Tension(3)).values, rtol=1e-6)
    assert 3 < solutions[-1].steps <= solutions[0].steps + 1


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize(
    ("problem", "scalarization"),
    [(instances.euclidean, mc.Tension(3e4)), (quarter, mc.Chebyshev(0.99)), (instances.torus, mc.Tension(2))],
)
def test_the_error_is_honest(problem, scalarization, tol):
    curve = mc.solve(problem(), scalarization, tol=tol)
    exact = mc.solve(problem(), scalarization, tol=1e-11, initial=curve)
    assert (np.abs(curve.values / exact.values - 1) <= curve.error + 1e-11).all()
    assert (curve.error <= tol).all()


def test_a_tolerance_below_round_off_raises_with_the_best_curve():
    with pytest.raises(mc.ConvergenceError, match="round-off") as caught:
        mc.solve(instances.euclidean(), mc.Tension(100), tol=1e-16)
    assert_allclose(
        pickle.loads(pickle.dumps(caught.value)).curve.values, (9.70866085, 112.866126), rtol=1e-8
    )


@pytest.mark.parametrize("tension", [0, 3000])
def test_the_curve_is_the_one_that_its_values_describe(tension):
    curve = mc.solve(quarter(), mc.Tension(tension))
    assert_allclose(curve([0, 1]), curve.problem.points, atol=1e-14)
    assert_allclose(curve([0, 1], 1), curve.problem.velocities, atol=1e-11)
    energies = [oracles.integral(lambda t, k=k: (curve(t, k) ** 2).sum(axis=1), curve.times) for k in (1, 2)]
    assert_allclose(energies, curve.values, rtol=1e-7)
    t, h = np.linspace(0.01, 0.99, 197), 1e-5
    assert_allclose((curve(t + h) - curve(t - h)) / (2 * h), curve(t, 1), atol=1e-6)
    ambient = (curve(t + h, 1) - curve(t - h, 1)) / (2 * h)
    assert_allclose(
        ambient + curve.speed(t)[:, None] ** 2 * curve(t), curve(t, 2), atol=1e-4 * np.sqrt(curve.values[1])
    )


def test_evaluation_keeps_the_shape_of_the_times():
    curve = mc.solve(quarter())
    assert [curve(t).shape for t in (0.5, [], [0.5], np.zeros((4, 2)))] == [(3,), (0, 3), (1, 3), (4, 2, 3)]
    assert np.ndim(curve.speed(0)) == 0
    assert_allclose(curve(1 + 1e-15), Y, atol=1e-14)


@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_isometries_and_time_reversal(seed):
    turn = Rotation.random(random_state=seed).as_matrix()
    original = mc.solve(quarter(), mc.Tension(2))
    points, velocities = np.array(original.problem.points), np.array(original.problem.velocities)
    image = mc.solve(on_sphere(points[::-1] @ turn, -velocities[::-1] @ turn), mc.Tension(2))
    assert_allclose(image.values, original.values, rtol=1e-7)
    assert_allclose(image(0.7), original(0.3) @ turn, atol=1e-6)


@pytest.mark.parametrize("duration", [1e-4, 1e5])
@pytest.mark.parametrize("length", [1e-6, 1e3])
def test_units(duration, length):
    units = length**2 / np.array([duration, duration**3])
    flat, ring = instances.euclidean(), instances.torus()
    scaled = mc.Problem(
        Euclidean(3),
        [0, duration],
        length * np.array(flat.points),
        length / duration * np.array(flat.velocities),
    )
    assert_allclose(
        mc.solve(scaled, mc.Tension(100 / duration**2)).values / units, (9.70866085, 112.866126), rtol=1e-7
    )
    front = mc.pareto_front(scaled, weights=[1 / (1 + duration**2 / 24)])
    assert_allclose(front.values[0] / units, mc.solve(flat, mc.Chebyshev(0.96)).values, rtol=1e-6)
    scaled = mc.Problem(
        mc.Torus(3 * length, length), [0, duration], ring.points, np.array(ring.velocities) / duration
    )
    assert_allclose(mc.solve(scaled).values / units, (93.028452, 737.398429), rtol=1e-6)


@pytest.mark.parametrize(
    ("points", "velocities", "values"),
    [
        ([X, -X], [REST, REST], (1.2 * pi**2, 12 * pi**2)),
        ([X, -X], None, (pi**2, 0)),
        ([X, X], [REST, REST], (0, 0)),
        ([X, X], None, (0, 0)),
        ([X, X], [Y, Y], (0.2, 12)),
        ([X, None], [Z, None], (1, 0)),
        ([X, Y], [-1.5 * pi * Y, 1.5 * pi * X], (2.25 * pi**2, 0)),
    ],
    ids=["antipodal", "antipodal free", "equal", "equal free", "equal moving", "free end", "far way round"],
)
def test_degenerate_ends(points, velocities, values):
    curve = mc.solve(on_sphere(points, velocities))
    assert_allclose(curve.values, values, rtol=1e-6, atol=1e-12)
    assert curve.morse_index == 0


def test_chebyshev_on_geodesic_data():
    shortest = mc.solve(on_sphere([X, Y], [pi / 2 * Y, -pi / 2 * X]), mc.Chebyshev(0.9))
    assert_allclose(shortest.values, (pi**2 / 4, 0), atol=1e-8)
    # The outer equator is a geodesic, but not the shortest: a large weight must leave it.
    equator = mc.Problem(mc.Torus(3, 1), [0, 1], [[0, 0], [3, 0]], [[3, 0], [3, 0]])
    values = mc.solve(equator, mc.Chebyshev(0.95)).values
    assert values[0] < 120
    assert 0.95 * values[0] == pytest.approx(0.05 * values[1])


def test_an_initial_curve_makes_the_solve_local():
    over_the_top = mc.solve(
        instances.torus(), initial=lambda t: [pi * t, pi / 2 * t + 1.5 * np.sin(pi * t) ** 2]
    )
    assert_allclose(over_the_top.values, (95.1467059, 457.187141), rtol=1e-6)


def test_typed_and_single_precision_input_is_projected():
    points = np.array([[0.5774, 0.5774, 0.5774], [0, 1, 0]], dtype=np.float32)
    curve = mc.solve(mc.Problem(Hypersphere(2), (0, 2), points, [[0.7071, -0.707, 0], None]))
    assert_allclose(curve(0), np.ones(3) / np.sqrt(3), atol=1e-14)


def test_a_problem_is_immutable_and_pickles():
    points = np.array([X, Y])
    problem = on_sphere(points, objectives=(mc.Potential(lambda t, x: x[:, 2]), mc.Acceleration()))
    points[0] = Z
    with pytest.raises(AttributeError):
        problem.closed = True
    with pytest.raises(ValueError, match="read-only"):
        problem.points[0][0] = 2
    curve = pickle.loads(pickle.dumps(mc.solve(pickle.loads(pickle.dumps(problem)), mc.Tension(1))))
    assert_allclose(curve(0), X, atol=1e-15)


def test_nothing_is_printed_or_logged(capfd, caplog):
    with caplog.at_level(logging.DEBUG):
        mc.pareto_front(quarter(), 3)
    assert capfd.readouterr() == ("", "")
    assert not caplog.records
