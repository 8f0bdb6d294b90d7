"""Features where they meet: a slice of the study's matrix, and one case for each kind of clash."""

import autograd.numpy as anp
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.product_manifold import ProductManifold
from numpy.testing import assert_allclose

import manicurves as mc
from tests.instances import X, Y, Z
from tests.studies import combinations
from tests.studies.combinations import Row

PRODUCT = ProductManifold([Hypersphere(2), Euclidean(1)])
TIMED = mc.Duration(), mc.Acceleration()


@pytest.mark.parametrize(
    "row",
    [
        Row("product", "waypoints", "energy", "speed", "front"),
        Row("sphere", "samples", "density", "speed", "sum"),
        Row("plane", "free times", "energy", "obstacle", "Chebyshev"),
        Row("hyperboloid", "closed", "energy", "speed", "budget"),
        Row("rigid body", "biased rates", "energy", "speed", "sum"),
        Row("plane", "observed rates", "energy", "speed", "front"),
        Row("torus", "hill", "energy", "inactive", "many"),
    ],
    ids=" ".join,
)
def test_a_slice_of_the_matrix(row):
    assert combinations.loss(row, 0) is None


def test_a_bent_leg_is_searched_without_the_kinks_of_the_whole_curves_rate_samples():
    assert combinations.loss(Row("torus", "observed rates", "energy", "none", "sum"), [0, 55]) is None


def test_a_leg_that_was_searched_apart_keeps_a_node_at_each_observation():
    case = combinations.Case(Row("torus", "observed rates", "energy", "none", "front"), [2, 55])
    smoothest = mc.pareto_front(case.problem, 3)[-1]
    assert_allclose(smoothest.values, case.values_of(smoothest), rtol=1e-4)


@pytest.mark.parametrize(
    ("row", "seed"),
    [
        (Row("hyperboloid", "biased rates", "jerk", "none", "sum"), [1, 30]),
        (Row("product", "observed rates", "density", "none", "sum"), [1, 36]),
    ],
    ids=["hyperboloid", "product"],
)
def test_the_smoothest_curve_that_fits_observations_exactly_is_found(row, seed):
    case = combinations.Case(row, seed)
    curve = mc.solve(case.problem, mc.WeightedSum([1, 0]))
    misfit, roughness = case.values_of(curve)
    assert misfit < 1e-10 * case.values[0]
    assert roughness == pytest.approx(curve.values[1], rel=combinations.QUADRATURE)


def test_the_matrix_has_every_pair():
    rows = combinations.rows(0)
    assert {(row.space, row.call) for row in rows} == {
        (space, call) for space in combinations.ARENAS for call in combinations.CALLS
    }


def test_a_products_front_is_saved_when_only_some_curves_touch_the_limit(tmp_path):
    given = PRODUCT, [0, 1], [[*X, 0], [*Y, 1]], np.zeros((2, 4))
    problem = mc.Problem(*given, limits=[mc.AccelerationLimit(15)])
    front = mc.pareto_front(problem, 3)
    assert front[0].margins[0].slack < 1e-5 < front[-1].margins[0].slack
    front.save(tmp_path / "front.npz")
    front.to_csv(tmp_path / "front.csv")
    for ours, theirs in zip(front, mc.Front.load(tmp_path / "front.npz", problem), strict=True):
        assert_allclose(theirs([0.2, 0.7], 2), ours([0.2, 0.7], 2), atol=1e-12)


def test_a_product_is_smoothed_under_a_limit_that_just_grazes():
    times = np.linspace(0, 2, 30)
    noise = np.random.default_rng(3).normal(size=(2, 30))
    angles = np.sin(times) + 0.1 * noise[0]
    points = np.column_stack([np.cos(angles), np.sin(angles), 0 * times, times**2 / 4 + 1e-3 * noise[1]])
    bound = 0.999 * mc.smooth(PRODUCT, times, points).speed(times).max()
    curve = mc.smooth(PRODUCT, times, points, limits=[mc.SpeedLimit(bound)])
    assert curve.speed(np.linspace(0, 2, 2001)).max() <= bound * (1 + 1e-6)
    assert 0 < curve.std(1.0) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_the_better_of_two_nearly_equal_minima_is_kept(seed):
    limits = [mc.KeepOut([5e-5, 0], 0.5)]
    problem = mc.Problem(Euclidean(2), [0, 1], [[0, -1], [0, 1]], np.zeros((2, 2)), limits=limits)
    assert mc.solve(problem, seed=seed)(0.5)[0] == pytest.approx(5e-5 - 0.5, abs=1e-5)


def test_a_misfit_goes_with_an_integral_on_a_curved_space():
    misfit = mc.Misfit([0, 1, 3], [X, Z, Y])
    effort = mc.Integral(lambda t, x, v, a: anp.sum(a**2, axis=1))
    stock, own = (
        mc.solve(mc.Problem(Hypersphere(2), [0, 3], None, objectives=(misfit, last)), mc.Tension(30))
        for last in (mc.Acceleration(), effort)
    )
    assert_allclose(own.values, stock.values, rtol=1e-5)


def test_a_users_limit_gives_the_timed_front_of_the_stock_one():
    points = [[0, 0], [1, 0], [1, 1], [-0.2, 0.9]]
    center = np.array([0.5, -0.15])
    disc = mc.Limit(lambda t, x: 1 - anp.sum((x - center) ** 2, axis=1) / 0.2**2)
    stock, own = (
        mc.pareto_front(mc.Problem(Euclidean(2), [0, 1, 2, None], points, objectives=TIMED, limits=limit), 3)
        for limit in (mc.KeepOut(center, 0.2), disc)
    )
    assert_allclose(own.values, stock.values, rtol=1e-3)


def test_a_solution_as_the_start_is_not_made_worse():
    def breathing(t, x):
        return (0.3 + 0.1 * anp.sin(2 * t)) ** 2 - anp.sum((x - np.array([0.5, -0.1])) ** 2, axis=1)

    given = Euclidean(2), [0, 1, 2, None], [[0, 0], [1, 0], [0.6, 1], None]
    problem = mc.Problem(*given, objectives=TIMED, closed=True, limits=[mc.Limit(breathing)])
    first = mc.solve(problem, mc.Tension(5))
    again = mc.solve(problem, mc.Tension(5), initial=first)
    assert again.values @ [5, 1] <= first.values @ [5, 1] * (1 + 1e-6)


def test_an_inactive_limit_leaves_the_critical_curves_alone():
    given = Hypersphere(2), [0, 1], [X, Y], [Z, -X]
    free, limited = (mc.critical_curves(mc.Problem(*given, limits=own)) for own in ([], [mc.SpeedLimit(1e3)]))
    assert_allclose([curve.values for curve in limited], [curve.values for curve in free], rtol=1e-12)


def test_a_ball_on_a_surface_has_the_radius_of_its_geodesics():
    """A circle round the tube of a torus is a geodesic."""
    limits = [mc.KeepOut([0, 0.02], 0.3)]
    curve = mc.solve(
        mc.Problem(mc.Torus(3, 1), [0, 1], [[-0.4, 0], [0.4, 0]], np.zeros((2, 2)), limits=limits)
    )
    assert_allclose(curve(0.5), [0, 0.02 - 0.3], atol=1e-5)


def noisy_arc():
    times = np.linspace(0, 3, 30)
    noise = np.random.default_rng(0).normal(0, 0.015, (30, 3))
    points = np.column_stack([np.ones(30), 0.6 * np.sin(1.6 * times), 0.6 * np.cos(1.1 * times)]) + noise
    return times, points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("space", [Euclidean(3), Hypersphere(2)], ids=["flat", "sphere"])
def test_a_density_of_rates_beside_a_misfit_has_the_ends_of_the_energy_that_it_equals(space):
    misfit = mc.Misfit(*noisy_arc())
    density = mc.Integral(lambda t, x, v, a: anp.sum(a * a, axis=1), order=2)
    for weights, row in (([0, 1], 0), ([1, 0], 1)):
        own, stock = (
            mc.solve(
                mc.Problem(space, [0, 3], [None, None], objectives=(misfit, second)), mc.WeightedSum(weights)
            )
            for second in (density, mc.Acceleration())
        )
        assert own.values[row] == pytest.approx(stock.values[row], rel=2e-6)


def test_the_least_jerk_on_a_sphere_does_not_lock():
    problem = mc.Problem(
        Hypersphere(2), [0, 3], [None, None], objectives=(mc.Misfit(*noisy_arc()), mc.Jerk())
    )
    curve = mc.solve(problem, mc.WeightedSum([0, 1]))
    times = np.linspace(0, 3, 50)
    assert np.ptp(np.linalg.norm(curve(times, 2), axis=1)) < 1e-6  # Its acceleration is parallel.
    near, far = (mc.solve(problem, mc.Tension(tension)).values[0] for tension in (1e-5, 2e-5))
    assert curve.values[0] == pytest.approx(2 * near - far, rel=1e-6)
    assert sum(curve.report.steps.values()) < 100


def test_the_smoothest_curve_near_samples_goes_round_an_obstacle():
    times, points = noisy_arc()
    objectives = mc.Misfit(times, points), mc.Acceleration()
    free = mc.solve(
        mc.Problem(Hypersphere(2), [0, 3], [None, None], objectives=objectives), mc.WeightedSum([0, 1])
    )
    centre = free(1.5) + [0, 0.01, 0.01]
    limits = [mc.KeepOut(centre / np.linalg.norm(centre), 0.1)]
    problem = mc.Problem(Hypersphere(2), [0, 3], [None, None], objectives=objectives, limits=limits)
    curve = mc.solve(problem, mc.WeightedSum([0, 1]))
    assert curve.values[1] < 1e-10
    assert curve.values[0] == pytest.approx(mc.solve(problem, mc.Tension(1e-5)).values[0], rel=1e-4)


def test_a_timed_front_does_not_depend_on_the_unit_of_its_given_times():
    def values(unit):
        times = [0, unit, None]
        problem = mc.Problem(
            Euclidean(2), times, [[0, 0], [1, 0], [1, 1]], [[0, 0], None, None], objectives=TIMED
        )
        return mc.pareto_front(problem, 4).values * [1 / unit, unit**3]

    assert_allclose(values(600.0), values(1.0), rtol=1e-3)


@pytest.mark.parametrize("scalarization", [mc.Chebyshev, mc.WeightedSum])
def test_many_weights_under_limits_get_the_curves_that_their_own_searches_do(scalarization):
    problem = mc.Problem(
        Euclidean(1), [0, None], [0, 1], [0, 0], objectives=TIMED, limits=[mc.AccelerationLimit(1)]
    )
    front = mc.pareto_front(problem, weights=[1e-4, *np.linspace(0.1, 0.9, 9)], scalarization=scalarization)
    assert "branches: 1" in str(front.report)
    for weight, curve in zip(front.weights, front.curves, strict=True):
        assert_allclose(curve.values, mc.solve(problem, scalarization(weight)).values, rtol=2e-3)


@pytest.mark.slow
def test_a_front_under_limits_has_the_gap_that_it_has_without(torus_front):
    torus = torus_front.problem
    peak = np.linalg.norm(torus_front[0](np.linspace(0, 1, 2001), 2), axis=1).max()
    limits = [mc.Limit(lambda t, x, v, a: anp.sum(a * a, axis=1) / (0.8 * peak) ** 2 - 1, order=2)]
    front = mc.pareto_front(
        mc.Problem(
            torus.space, [0, 1], torus.points, torus.velocities, objectives=torus.objectives, limits=limits
        ),
        16,
    )
    assert len(front) == 16
    left, right = (front.values[piece] for piece in front.segments)
    assert_allclose(right[0], (138.750577, 457.187141), rtol=1e-5)
    # The left piece starts at a minimum of F₂, which fixes F₁ only to the root of the tolerance.
    assert (np.abs(left[-1] / (95.146706, 457.187141) - 1) < (1e-3, 1e-6)).all()


@pytest.mark.parametrize("scalarization", [mc.Chebyshev, mc.WeightedSum])
def test_a_front_under_limits_is_whole_where_its_curves_have_thin_layers(scalarization):
    objectives = mc.Integral(lambda t, x, v: anp.sum(v * v, axis=1) ** 2, order=1), mc.Acceleration()
    limits = [mc.KeepOut([0.5, 0.03], 0.1)]
    problem = mc.Problem(
        Euclidean(2), [0, 1], [[0, 0], [1, 0]], np.zeros((2, 2)), objectives=objectives, limits=limits
    )
    front = mc.pareto_front(problem, 8, scalarization=scalarization)
    assert front.segments == (slice(0, 8),)
    square = np.column_stack([front.values[:, 0], np.log(front.values[:, 1])])
    gaps = np.linalg.norm(np.diff(square / np.ptp(square, axis=0), axis=0), axis=1)
    assert gaps.max() < 1.5 * gaps.min()


def rest_to_rest_within(bound, **options):
    return mc.Problem(Euclidean(1), [0, 1], [0, 1], [0, 0], limits=[mc.AccelerationLimit(bound)], **options)


def test_a_piece_under_limits_starts_at_its_own_smoothest_curve():
    problem = mc.Problem(
        Euclidean(2), [0, 1], [[0, 0], [1, 0]], [[0, 1], [0, -1]], limits=[mc.KeepOut([0.5, 0.15], 0.15)]
    )
    front = mc.pareto_front(problem, 8)
    edge = front.segments[0].stop
    assert front.values[edge - 1, 1] == pytest.approx(
        mc.solve(problem, mc.Chebyshev(0.953)).values[1], rel=2e-6
    )
    assert front.values[edge, 1] < front.values[edge - 1, 1]


@pytest.mark.parametrize("bound", [4.05, 4.1])
def test_a_narrow_convex_front_under_limits_is_one_piece(bound):
    front = mc.pareto_front(rest_to_rest_within(bound), 6, scalarization=mc.WeightedSum)
    assert front.segments == (slice(0, 6),)


def test_a_front_that_turns_sharply_at_its_end_reaches_it():
    objectives = mc.Acceleration(), mc.Potential(lambda t, x: -5 - 3 * x[:, 0])
    assert mc.pareto_front(rest_to_rest_within(8, objectives=objectives), 6).segments == (slice(0, 6),)


def test_the_other_way_round_is_found_where_the_metric_makes_an_obstacle_long_and_slanted():
    case = combinations.Case(Row("torus", "waypoints", "density", "obstacle", "sum"), [1, 10])
    goal = mc.WeightedSum(case.weights)
    from_the_truth = mc.solve(case.problem, goal, initial=case.known)
    assert_allclose(mc.solve(case.problem, goal).values, from_the_truth.values, rtol=1e-3)


@pytest.mark.parametrize("miss", [0.0, 1e-13, 1e-7])
@pytest.mark.parametrize("radius", [0.003, 0.03])
def test_a_small_obstacle_right_on_the_unconstrained_curve_is_passed(radius, miss):
    def cost(offset):
        limits = [mc.KeepOut([0.5, 0.5 + offset], radius)]
        problem = mc.Problem(Euclidean(2), [0, 1], [[0, 0], [1, 1]], np.zeros((2, 2)), limits=limits)
        return mc.solve(problem).values[1]

    # A sideways bump of height r at mid-time, from rest to rest, adds 192 r² to the cubic's 24.
    assert cost(miss) == pytest.approx(24 + 192 * radius**2, rel=1e-5)
