"""Fronts: the paper's landmarks, convexity, and choosing a curve."""

from dataclasses import replace

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from numpy import pi
from numpy.testing import assert_allclose

import manicurves as mc
from manicurves.pareto.correction import advance
from manicurves.pareto.cube import Cube
from manicurves.pareto.ends import find_ends
from manicurves.pareto.spans import ContinuationPoint
from manicurves.public.problem import statement_of
from tests import instances, oracles
from tests.instances import REST, X, Y, Z, on_sphere, quarter


def test_the_torus_front_is_in_two_pieces(torus_front):
    left, right = (torus_front.values[piece] for piece in torus_front.segments)
    assert len(torus_front.curves) == 50
    assert_allclose(right[-1], (170.143287, 248.048609), rtol=1e-6)
    assert_allclose(right[0], (138.750577, 457.187141), rtol=1e-5)
    assert_allclose(left[-1], (95.146706, 457.187141), rtol=1e-6)
    assert_allclose(torus_front.ideal, (80.186, 248.048609), rtol=1e-5)
    assert_allclose(torus_front.weight_interval, (0.593145, 1), atol=1e-6)
    assert torus_front.tensions[torus_front.segments[1].start] == pytest.approx(9.17758, rel=1e-4)


def test_points_are_nondominated_and_evenly_spread(torus_front):
    first, second = torus_front.values.T
    assert (np.diff(first) > 0).all()
    assert (np.diff(second) < 0).all()
    assert first[0] - torus_front.ideal[0] == pytest.approx(
        0.01 * (first[-1] - torus_front.ideal[0]), rel=0.01
    )
    square = np.column_stack([first / np.ptp(first), np.log(second) / np.ptp(np.log(second))])
    gaps = np.concatenate(
        [np.linalg.norm(np.diff(square[piece], axis=0), axis=1) for piece in torus_front.segments]
    )
    assert gaps.max() < 1.15 * gaps.min()
    assert_allclose(torus_front.weights * first, (1 - torus_front.weights) * second)


def test_the_torus_front_turns_nonconvex_where_the_tension_peaks(torus_front):
    first = torus_front.values[:, 0]
    assert (torus_front.convex == ((first < 100) | (first > 146.1867))).all()
    assert (np.sign(torus_front.convexity) == np.where(torus_front.convex, 1, -1)).all()
    peak = torus_front.best(lambda curve: -curve.tension if curve.values[0] > 100 else np.inf)
    assert peak.values[0] == pytest.approx(146.1867, abs=0.01)
    assert peak.tension == pytest.approx(10.63644, rel=1e-6)


def test_the_weighted_sum_jumps_over_the_nonconvex_stretch():
    front = mc.pareto_front(instances.torus(), 20, scalarization=mc.WeightedSum)
    edge = front.segments[0].stop
    assert_allclose(front.values[edge - 1 : edge + 1], [(93.7979, 459.0774), (162.5188, 257.9955)], rtol=1e-6)
    assert_allclose(front.tensions[edge - 1 : edge + 1], 2.926068, rtol=1e-6)
    assert front.convex.all()


def test_given_weights_each_get_their_best_curve():
    front = mc.pareto_front(instances.torus(), weights=[0.7, 0.97, 0, 0.8, 0.74])
    expected = [
        (81.2418998, 2626.82143),
        (95.1467059, 457.187141),
        (143.643271, 408.830847),
        (149.366328, 348.521432),
        (170.143287, 248.048609),
    ]
    assert_allclose(front.values, expected, rtol=1e-6)
    assert front.weights.tolist() == [0.97, 0.8, 0.74, 0.7, 0]
    assert front.segments == (slice(0, 2), slice(2, 5))


def test_the_sphere_front():
    front = mc.pareto_front(instances.sphere(), 10)
    assert_allclose(front.ideal, (pi**2, 113.198078), rtol=1e-7)
    assert front.weight_interval[0] == pytest.approx(0.905912, abs=1e-6)
    assert front.segments == (slice(0, 10),)


def test_two_cubics_under_the_true_metric():
    front = mc.pareto_front(
        mc.Problem(mc.Torus(3, 1), [0, 1], [[0, 0.6], [2.8, 0.6]], [[1.7, 1.3], [1.6, 0.5]]), 12
    )
    cubics = [front.values[piece][-1] for piece in front.segments]
    assert_allclose(cubics, [(83.258537, 506.430598), (132.019326, 315.275289)], rtol=1e-6)


@pytest.mark.parametrize("tol", [1e-4, 1e-6])
@pytest.mark.parametrize("problem", [instances.euclidean, instances.sphere, instances.torus])
def test_each_borrowed_error_of_a_dense_front_is_honest(problem, tol):
    front = mc.pareto_front(problem(), weights=np.linspace(0.6, 0.995, 90), tol=tol)
    for weight, curve in zip(front.weights[::4], front.curves[::4], strict=True):
        exact = mc.solve(front.problem, mc.Chebyshev(weight), tol=1e-10, initial=curve)
        assert (np.abs(curve.values / exact.values - 1) <= curve.error + exact.error).all()
        assert curve.error.max() <= tol


@pytest.mark.parametrize("scalarization", [mc.Chebyshev, mc.WeightedSum])
def test_more_points_take_no_more_steps_and_are_as_accurate(scalarization):
    problem = instances.euclidean()
    few, many = (mc.pareto_front(problem, count, scalarization=scalarization) for count in (100, 400))
    assert many.report.steps.total() < 1.2 * few.report.steps.total()
    exact = [oracles.euclidean_values(problem, tension)[:2] for tension in many.tensions[:-1]]
    assert_allclose(many.values[:-1], exact, rtol=1e-6)


def test_points_that_are_closer_than_the_tolerance_all_come_back():
    front = mc.pareto_front(mc.Problem(Euclidean(1), [0, 1], [0, 1], [0, 0]), 2000, tol=1e-3)
    assert len(front) == 2000
    assert_allclose(front.values[-1], (1.2, 12))


def test_convexity_matches_the_closed_form(euclidean_front):
    front, (first, second) = euclidean_front, euclidean_front.values.T
    slopes = np.array([oracles.euclidean_values(front.problem, tension)[2] for tension in front.tensions])
    assert_allclose(front.convexity.weighted_sum, -slopes * (1 + front.tensions) ** 2 / 2, rtol=1e-4)
    # With w = F₂/(F₁ + F₂), the first theorem's quantity is F₁′⁴ times the front's second derivative.
    rates = -((first + second) ** 2) / (second + front.tensions * first)
    assert_allclose(front.convexity.general, rates**4 / -slopes, rtol=1e-4)


@pytest.mark.parametrize("scalarization", [mc.Chebyshev, mc.WeightedSum])
def test_convexity_is_its_limit_at_infinite_tension(scalarization):
    swapped = mc.Acceleration(), mc.Velocity()
    problem = mc.Problem(Euclidean(1), [0, 1], [0, 1], [0, 0], objectives=swapped)
    front = mc.pareto_front(problem, 4, scalarization=scalarization)
    assert front.tensions[0] == np.inf
    assert_allclose(np.array(front.convexity)[:, 0], 0)
    near = mc.pareto_front(problem, weights=[0.99, 0.999], scalarization=mc.WeightedSum)
    assert_allclose(near.convexity.weighted_sum / near.convexity.weighted_sum[1], [0.1, 1], rtol=0.05)


def test_best_searches_between_the_points(euclidean_front):
    curve = euclidean_front.best(lambda curve: 100 * curve.values[0] + curve.values[1])
    assert_allclose(curve.values, (9.70866085, 112.866126), rtol=1e-5)
    assert euclidean_front.best(lambda curve: curve.values[1]).tension == 0


@pytest.mark.parametrize("order", [1, -1])
def test_the_knee_is_farthest_from_the_chord_in_f1_and_log_f2(order):
    front = mc.pareto_front(quarter(objectives=(mc.Velocity(), mc.Acceleration())[::order]), 20)
    first, second = front.values[:, 0], np.log(front.values[:, 1])
    chord = np.interp(first, first[[0, -1]], second[[0, -1]])
    assert front.knee() is front.curves[np.argmax(chord - second)]


@pytest.mark.parametrize("velocities", [None, [pi / 2 * Y, -pi / 2 * X]])
def test_geodesic_data_give_one_point(velocities):
    front = mc.pareto_front(on_sphere([X, Y], velocities))
    assert_allclose(front.values, [(pi**2 / 4, 0)], atol=1e-8)
    assert front.convex.all()


@pytest.mark.parametrize("count", [1, 2, 3])
def test_few_points_include_the_best_cubic(count):
    front = mc.pareto_front(instances.torus(), count)
    assert len(front) == count
    assert_allclose(front.values[-1], (170.143287, 248.048609), rtol=1e-6)


def test_objectives_in_either_order():
    usual = mc.pareto_front(quarter(), 6)
    swapped = mc.pareto_front(quarter(objectives=(mc.Acceleration(), mc.Velocity())), 6)
    assert_allclose(swapped.values[::-1, ::-1], usual.values, rtol=1e-6)


@pytest.mark.slow
def test_misfit_against_acceleration_runs_from_a_geodesic_towards_the_interpolant():
    data = [Z, -Y, -X, -Z]
    problem = on_sphere([None, None], times=[0, 3], objectives=(mc.Misfit(range(4), data), mc.Acceleration()))
    front = mc.pareto_front(problem, 8)
    assert_allclose(front.ideal, 0, atol=1e-12)
    assert front.values[0, 0] == pytest.approx(0.01 * front.values[-1, 0], rel=0.01)
    middle = front.curves[4]
    assert_allclose(
        mc.smooth(problem.space, range(4), data, smoothing=middle.smoothing).values, middle.values, rtol=1e-5
    )


@pytest.mark.slow
def test_a_potential_against_acceleration_estimates_its_infimum():
    height = mc.Potential(lambda t, x: x[:, 2])  # least at the south pole, and zero along the cubic
    front = mc.pareto_front(on_sphere([X, Y], [REST, REST], objectives=(height, mc.Acceleration())), 6)
    assert_allclose(front.ideal, (-1, 3 * pi**2), rtol=1e-3)
    assert len(front) == 6


@pytest.mark.slow
def test_a_front_without_end_raises():
    flat = instances.euclidean()
    objectives = mc.Potential(lambda t, x: x[:, 0]), mc.Acceleration()
    problem = mc.Problem(flat.space, [0, 1], flat.points, flat.velocities, objectives=objectives)
    with pytest.raises(mc.ConvergenceError, match="without bound") as caught:
        mc.pareto_front(problem, 5)
    assert len(caught.value.front) == 5
    (curve,) = mc.pareto_front(problem, scalarization=mc.WeightedSum, weights=[0.99])
    assert_allclose(curve.values, mc.solve(problem, mc.WeightedSum(0.99)).values, rtol=1e-6)


def test_the_progress_bar_shows_when_asked(capsys):
    mc.pareto_front(instances.euclidean(), 3, progress=True)
    assert "%|" in capsys.readouterr().err


def test_each_slower_winding_of_a_fast_spin_has_its_piece():
    front = mc.pareto_front(mc.Problem(Hypersphere(1), [0, 1], [[1, 0], [0, 1]], [[0, 20], [-20, 0]]), 30)
    angles = pi * np.array([0.5, 2.5, 4.5, 6.5])
    cubics = np.column_stack([angles**2 + (angles - 20) ** 2 / 5, 12 * (angles - 20) ** 2])
    assert (front.values[:, None] <= cubics * (1 + 1e-6)).all(axis=2).any(axis=0)[1:].all()
    assert not (cubics[:, None] < front.values * (1 - 1e-6)).all(axis=2).any()


def test_a_geodesic_that_is_not_the_shortest_ends_a_whole_front():
    front = mc.pareto_front(on_sphere([X, Y], [-1.5 * pi * Y, 1.5 * pi * X]), 10)
    assert_allclose(front.values[-1], (2.25 * pi**2, 0), atol=1e-6)
    assert_allclose(front.ideal, (pi**2 / 4, 0), atol=1e-6)
    assert len(front) == 10


def test_a_branch_far_above_a_short_front_is_followed_in_long_strides():
    def ends(winding):
        problem = mc.Problem(Hypersphere(1), [0, 1], np.eye(2), np.zeros((2, 2)), winding=winding)
        return find_ends(statement_of(problem).formulation, 1e-6, 0)

    short, wound = ends(0), ends(1)
    point = ContinuationPoint(wound.smoothest)
    reached = advance(replace(short, range=1e-9), point, direction=1, stride=1.0)
    assert reached.first < 0.99 * point.first


def test_a_huge_far_end_leaves_room_for_the_curves_of_natural_size():
    """A curve through noisy samples has a million times the jerk of those that matter."""
    ends, is_logged = np.array([[0.03, 8e6], [0.8, 0.0]]), np.array([False, True])
    cube = Cube.around(ends, is_logged, most_shifts=np.array([np.inf, 100.0]))
    assert np.diff(cube.of(np.array([[0.5, 0.0], [0.5, 100.0]]))[:, 1]) > 0.05
    assert_allclose(cube.of(ends), [[0, 1], [1, 0]], atol=1e-12)
