"""The default call finds the right curve: no spurious turn, spins as the data show, ways round obstacles."""

import autograd.numpy as anp
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy import pi
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, make_smoothing_spline
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import manicurves as mc
from tests.instances import X, Y, Z, on_sphere
from tests.studies.large import LARGE
from tests.studies.obstacles import OBSTACLE_FRONTS, OBSTACLE_SOLVES
from tests.studies.smoothings import SMOOTHINGS
from tests.studies.spins import PRODUCTS, SPINS
from tests.studies.sweep import judged

SLICES = [
    (SMOOTHINGS, range(0, 84, 7)),  # Each space comes twice, and each kind of data.
    (LARGE, range(2, 7)),
    (OBSTACLE_SOLVES, (1, 3)),
    (OBSTACLE_FRONTS, (1,)),
    (PRODUCTS, (0, 1)),
    (SPINS, range(8)),
]


@pytest.mark.parametrize(("family", "seeds"), SLICES, ids=[family.name for family, _ in SLICES])
def test_a_slice_of_the_study(family, seeds):
    assert {seed: loss for seed in seeds if (loss := judged(family, seed))} == {}


def about_z(angles):
    return Rotation.from_rotvec(np.outer(angles, Z))


def on_circle(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize("smoothing", [0.1, 10, 1e3])
def test_smoothing_about_one_axis_is_the_flat_spline(smoothing):
    t = np.arange(40) / 10
    angles = 0.7 * np.sin(2 * t) + np.random.default_rng(0).normal(0, 0.05, len(t))
    smoothed = mc.RotationSpline(t, about_z(angles), smoothing=smoothing)(t).as_rotvec()
    assert_allclose(smoothed[:, 2], make_smoothing_spline(t, angles, lam=smoothing)(t), atol=1e-6)


def test_a_chebyshev_goal_adds_no_turn_to_a_fit():
    t = np.arange(30) / 10
    seen = Rotation.from_rotvec(0.5 * np.column_stack([np.sin(2 * t), np.cos(t), np.sin(3 * t)]))
    summed = mc.RotationSpline(t, seen, smoothing=5).curve
    assert_allclose(
        mc.solve(summed.problem, mc.Chebyshev(1 / summed.values)).values, summed.values, rtol=1e-5
    )


@pytest.mark.parametrize("given", [(0, 1, 2, 3, 4), (0, 4), (0,), (2,)])
@pytest.mark.parametrize("degrees", [200, -500])
def test_a_steady_spin_follows_its_rates_on_every_leg(degrees, given):
    t, rate = np.arange(5.0), np.radians(degrees)
    spline = mc.RotationSpline(
        t, about_z(rate * t), rates=[rate * Z if k in given else None for k in range(5)]
    )
    assert_allclose(spline(t[:-1] + 0.5, 1), np.tile(rate * Z, (4, 1)), atol=1e-6)


def test_a_spin_up_is_followed_between_its_two_rates():
    t = np.arange(6.0)
    spline = mc.RotationSpline(t, about_z(1.5 * t**2), rates=[0 * Z, *[None] * 4, 15 * Z])
    assert_allclose(spline(t, 2), np.tile(3 * Z, (6, 1)), atol=1e-4)


def test_a_space_without_windings_follows_its_rates_too():
    def line(angle):
        return np.outer(np.cos(angle) * X + np.sin(angle) * Y, np.cos(angle) * X + np.sin(angle) * Y)

    rates = [2 * (line(2 * t + pi / 4) - line(2 * t - pi / 4)) for t in range(3)]
    curve = mc.interpolate(Grassmannian(3, 1), range(3), [line(2 * t) for t in range(3)], rates)
    assert_allclose(curve(0.5), line(1), atol=1e-6)


def test_legs_between_given_velocities_are_each_the_best_alone():
    generator = np.random.default_rng(0)
    points, velocities = generator.uniform(-pi, pi, (4, 2)), generator.normal(0, 4, (4, 2))
    legs = [mc.Problem(mc.Torus(2, 1), [0, 1], points[k : k + 2], velocities[k : k + 2]) for k in range(3)]
    whole = mc.interpolate(mc.Torus(2, 1), range(4), points, velocities)
    assert_allclose(whole.values, sum(mc.solve(leg).values for leg in legs), rtol=1e-5)


@pytest.mark.parametrize("smoothing", [0, 1, None, 1e12])
@pytest.mark.parametrize(("step", "lost"), [(0.1, (45, 80, 20)), (1.7, (1, 3, 1))], ids=["fine", "coarse"])
def test_a_spin_goes_on_through_its_dropouts(step, lost, smoothing):
    ticks = np.arange(80.0) + np.repeat(np.cumsum([0, *lost]), 20)
    angles = step * ticks + np.random.default_rng(0).normal(0, 1e-3, len(ticks))
    rates = mc.RotationSpline(ticks, about_z(angles), smoothing=smoothing)(np.arange(ticks[-1]), 1)
    assert_allclose(rates[:, 2], step, rtol=0.05)


@pytest.mark.parametrize("seed", range(20))
def test_bare_keyframes_go_the_shortest_way(seed):
    generator = np.random.default_rng(seed)
    t, angles = np.cumsum(generator.exponential(1, 9) + 0.2), np.cumsum(generator.uniform(-3, 3, 9))
    speeds = mc.interpolate(Hypersphere(1), t, on_circle(angles)).speed(t)
    assert_allclose(speeds, np.abs(CubicSpline(t, angles, bc_type="natural")(t, 1)), atol=1e-6)


@pytest.mark.parametrize(
    ("steps", "moves"),
    [
        ([0.6, 1.0, 0.35, 0.55, 8.0, 1.1, 0.95, 0.5], [0.12, 0.13, 0.2, -0.42, -0.2, 0.23, 0.51, -0.25]),
        ([1.0, 0.8, 4.0, 0.44, 0.6], [-0.17, -0.46, -0.26, -0.56, -0.08]),
    ],
)
def test_a_dropout_gets_no_turn_that_its_sides_do_not_show(steps, moves):
    """The short legs beside the long one swing the spline so far that a whole turn would be cheaper."""
    t, angles = np.cumsum([0, *steps]), np.cumsum([0, *moves])
    speeds = mc.interpolate(Hypersphere(1), t, on_circle(angles)).speed(t)
    assert_allclose(speeds, np.abs(CubicSpline(t, angles, bc_type="natural")(t, 1)), atol=1e-6)


def test_keyframes_at_rest_go_there_and_back():
    spline = mc.RotationSpline(
        range(5), about_z(np.radians([0, 170, 0, 170, 0])), rates=[0 * Z, *[None] * 3, 0 * Z]
    )
    assert (np.sign(spline(np.arange(4) + 0.5, 1)[:, 2]) == [1, -1, 1, -1]).all()


def bumps(centres, sharpness=12):
    centres = np.array(centres)
    return mc.Potential(
        lambda t, x: anp.sum(anp.exp(-sharpness * anp.sum((x[:, None] - centres) ** 2, axis=2)), axis=1)
    )


@pytest.mark.parametrize("origin", [(0, 0), (4e5, 5e6)])
def test_each_leg_takes_the_open_side_of_its_wall(origin):
    """Each wall is nearly centred on the path, but reaches far to one side."""
    walls = [(x, side * y) for x, side in ((1, 1), (3, -1)) for y in (-0.05, 0.35, 0.75, 1.15)]
    points = np.add(origin, [[0, 0], [2, 0], [4, 0]])
    problem = mc.Problem(
        Euclidean(2), range(3), points, objectives=(bumps(np.add(origin, walls)), mc.Acceleration())
    )
    heights = mc.solve(problem, mc.Tension(3000))([0.5, 1.5])[:, 1] - origin[1]
    assert heights[0] < -0.5
    assert heights[1] > 0.5


def test_an_initial_curve_cannot_override_the_winding():
    for space, ends, path, winding in (
        (mc.Torus(3, 1), [[0, 0], [1, 0]], lambda t: [t, 0], (0, 1)),
        (Hypersphere(1), on_circle([0, 1]), lambda t: on_circle([t])[0], 1),
    ):
        with pytest.raises(mc.InputError, match="initial winds another way"):
            mc.solve(mc.Problem(space, [0, 1], ends, winding=winding), initial=path)
        pinned = mc.solve(mc.Problem(space, [0, 1], ends, winding=winding))
        assert_allclose(mc.solve(pinned.problem, initial=pinned).values[0], pinned.values[0])


def test_the_front_of_a_spin_through_waypoints_reaches_the_shortest_way():
    angles = 4.0 * np.arange(3)
    points = np.pad(on_circle(angles), ((0, 0), (0, 1)))
    front = mc.pareto_front(on_sphere(points, 4 * np.cross(Z, points)), 6)
    assert_allclose(front.values[-1], (32, 0), atol=1e-6)
    assert front.ideal[0] == pytest.approx(2 * (2 * pi - 4) ** 2)
    assert front.values[0, 0] < front.ideal[0] + 0.02 * (32 - front.ideal[0])


def test_quaternions_stay_continuous_whatever_times_are_asked_for():
    keyframes = Rotation.from_quat(about_z(np.arange(9.0)).as_quat() * np.resize([-1, 1], 9)[:, None])
    spline, t = mc.RotationSpline(range(9), keyframes), np.linspace(0, 8, 33)
    expected = -np.column_stack([0 * t, 0 * t, np.sin(t / 2), np.cos(t / 2)])
    assert_allclose([spline(time).as_quat() for time in t], expected, atol=1e-9)


@pytest.mark.parametrize(("speed", "turns"), [(0, 0), (1, 0), (4, 1), (7, 1)])
def test_a_closed_curve_needs_only_a_point_and_its_velocity(speed, turns):
    """It stays on a great circle, and is the flat cubic that goes out and back, or once round."""
    problem = mc.Problem(Hypersphere(2), [0, 1], [X, None], [speed * Y, None], closed=True)
    assert mc.solve(problem).values[1] == pytest.approx(12 * (speed - 2 * pi * turns) ** 2, rel=1e-6)


def test_a_closed_spin_goes_on_through_a_dropout_at_its_seam():
    t = np.arange(2.2, 10.3, 0.1)
    objectives = mc.Misfit(t, about_z(t)), mc.Acceleration()
    problem = mc.Problem(SpecialOrthogonal(3), [0, 4 * pi], None, objectives=objectives, closed=True)
    assert_allclose(mc.solve(problem, mc.Tension(1)).speed(np.arange(12)), 1, rtol=1e-6)


def test_a_barrier_that_blocks_the_straight_path_is_passed():
    barrier = mc.Potential(lambda t, x: -anp.log(1 - 0.09 / anp.sum((x - np.array([1, 0.05])) ** 2, axis=1)))
    problem = mc.Problem(Euclidean(2), [0, 1], [[0, 0], [2, 0]], objectives=(barrier, mc.Acceleration()))
    assert mc.solve(problem, mc.Tension(10))(0.5)[1] < -0.25


def test_a_well_beside_the_path_is_found():
    well = mc.Potential(
        lambda t, x: -(anp.maximum(0, 0.2 - anp.sum((x - np.array([1, 0.7])) ** 2, axis=1)) ** 3)
    )
    problem = mc.Problem(Euclidean(2), [0, 1], [[0, 0], [2, 0]], objectives=(well, mc.Acceleration()))
    assert_allclose(mc.solve(problem, mc.Tension(1e5))(0.5), [1, 0.7], atol=0.1)


@pytest.mark.parametrize("smoothing", [0.03, 30])
def test_a_cloud_of_tensors_gives_the_same_curve_from_rest_as_from_its_samples(smoothing):
    logs = np.random.default_rng(0).normal(0, 0.6, (8, 2, 2))
    tensors = expm(logs + logs.mT)
    curve = mc.smooth(SPDMatrices(2), range(8), tensors, smoothing=smoothing)
    assert [start.label for start in curve.report.starts] == ["a curve that ignores the samples"]
    through = mc.interpolate(SPDMatrices(2), range(8), tensors)
    rival = mc.solve(curve.problem, mc.WeightedSum([1, smoothing]), initial=through)
    assert_allclose(curve.values, rival.values, rtol=1e-6)


@pytest.mark.parametrize("count", [30, 200])
def test_noise_between_close_pairs_of_samples_is_no_evidence_of_a_spin(count):
    first = np.arange(count) * 10 / count
    times = np.sort(np.r_[first, first * (1 + 1e-5) + 1e-4])
    seen = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.02, (2 * count, 3)))
    spline = mc.RotationSpline(times, seen, smoothing=None)
    assert spline(np.linspace(0, times[-1], 500)).magnitude().max() < 0.05
    assert {start.label for start in spline.curve.report.starts} == {"the shortest way along each leg"}
