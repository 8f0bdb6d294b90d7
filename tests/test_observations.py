"""Fits to gyros and to other functions of the state, with tension, and of least jerk."""

import pickle

import autograd.numpy as anp
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.invariant_metric import InvariantMetric
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline, make_interp_spline
from scipy.spatial.transform import RigidTransform, Rotation
from scipy.stats import chi2

import manicurves as mc
from tests.studies import gyros

LINE = Euclidean(1)
SLOW = np.arange(6.0)
FAST = np.r_[0, 0.1:5:0.25, 3, 5]
TIMES = np.linspace(0, 5, 41)


def velocity(t, x, v):
    return v


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def noisy_sine():
    rng = np.random.default_rng(0)
    return np.sin(SLOW) + rng.normal(0, 0.1, len(SLOW)), np.cos(FAST) + 0.3 + rng.normal(0, 0.05, len(FAST))


def by_b_splines(order, has_bias, smoothing):
    """The exact fit to `noisy_sine`, and its posterior at the samples, from a dense least-squares problem."""
    seen, rates = noisy_sine()
    degree = 2 * order - 1
    edges = np.union1d(SLOW, FAST)
    knots = np.sort(np.r_[[0, 5] * (degree - 1), edges, edges])
    basis = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    abscissae, weights = np.polynomial.legendre.leggauss(order)
    inner = (edges[:-1, None] + np.outer(np.diff(edges), 1 + abscissae) / 2).ravel()
    bending = np.sqrt(smoothing * np.outer(np.diff(edges), weights / 2).reshape(-1, 1)) * basis(inner, order)
    rows = np.vstack([basis(SLOW), 2 * basis(FAST, 1), bending])
    if has_bias:
        rows = np.column_stack([rows, np.r_[0 * SLOW, 2 + 0 * FAST, 0 * inner]])
    solution = np.linalg.lstsq(rows, np.r_[seen, 2 * rates, 0 * inner])[0]
    count = len(basis.c)
    covariance = np.linalg.inv(rows.T @ rows)[:count, :count]
    variances = np.einsum("ni,ij,nj->n", basis(SLOW), covariance, basis(SLOW))
    return BSpline(knots, solution[:count], degree), solution[-1] * has_bias, variances


@pytest.mark.parametrize("has_bias", [False, True])
@pytest.mark.parametrize("order", [2, 3])
def test_positions_and_velocities_give_the_exact_spline_and_posterior(order, has_bias):
    seen, rates = noisy_sine()
    doppler = mc.Observation(FAST, rates, velocity, 1, weights=np.full(len(FAST), 4), bias=has_bias)
    curve = mc.smooth(LINE, SLOW, seen, 0.01, order=order, observations=doppler)
    spline, bias, variances = by_b_splines(order, has_bias, 0.01)
    for derivative in range(3):
        assert_allclose(
            curve(TIMES[:-1] + 0.01, derivative)[:, 0], spline(TIMES[:-1] + 0.01, derivative), atol=1e-6
        )
    assert_allclose(curve.fit.observations[0].bias, bias, atol=1e-8)
    assert_allclose(curve.std(SLOW), curve.fit.noise[0] * np.sqrt(variances), rtol=1e-6)
    assert curve.smoothing == pytest.approx(0.01)


def test_the_unit_of_an_observation_does_not_matter():
    seen, rates = noisy_sine()
    curves = [
        mc.smooth(
            LINE,
            SLOW,
            seen,
            observations=mc.Observation(FAST, k * rates, lambda t, x, v, k=k: k * v, 1, bias=True),
        )
        for k in (1, 1e6)
    ]
    assert_allclose(curves[1](TIMES), curves[0](TIMES), atol=1e-5)
    assert curves[1].fit.observations[0].noise == pytest.approx(
        1e6 * curves[0].fit.observations[0].noise, rel=1e-3
    )


def test_ranges_of_different_quality_each_get_their_noise():
    rng = np.random.default_rng(1)
    t = np.linspace(-1, 11, 150)
    truth = np.column_stack([5 * np.cos(t / 3), 4 * np.sin(t / 2)])
    heard = [
        mc.Observation(
            t,
            np.linalg.norm(truth - beacon, axis=1) + rng.normal(0, noise, len(t)),
            lambda t, x, beacon=beacon: anp.linalg.norm(x - beacon, axis=1),
        )
        for beacon, noise in (([-20, -10], 0.02), ([15, -15], 0.05), ([0, 20], 0.5))
    ]
    curve = mc.smooth(
        Euclidean(2), t[20:140:30], truth[20:140:30] + rng.normal(0, 1, (4, 2)), observations=heard
    )
    assert_array_equal(curve.knots, [-1, 11])
    assert_allclose([own.noise for own in curve.fit.observations], [0.02, 0.05, 0.5], rtol=0.2)
    assert rms(curve(t) - truth) < 0.02
    assert 0.5 < rms(np.linalg.norm(curve(t) - truth, axis=1)) / rms(curve.std(t)) < 1.5


@pytest.mark.parametrize("seed", [0, 1])
def test_a_slice_of_the_study_against_a_kalman_smoother(seed):
    log = gyros.drawn(seed, duration=8)
    ratio, coverage = gyros.measured(log, gyros.fused(log))
    assert ratio < gyros.MOST_ERROR
    assert coverage > gyros.LEAST_OWN_COVERAGE


def test_outliers_of_both_sensors_are_set_aside_and_saved(tmp_path):
    log = gyros.drawn(3, duration=10, hertz=30)
    rates = log.rates.copy()
    wild = [*range(40, 50), 200]
    rates[wild] += 3
    rates[7] = np.nan
    seen = log.seen.as_quat()
    seen[5] = (log.seen[5] * Rotation.from_rotvec([1, 0, 0])).as_quat()
    start = np.datetime64("2026-01-01")
    slow, fast = (start + np.rint(1e9 * own).astype("timedelta64[ns]") for own in (log.slow, log.fast))
    gyro = mc.Gyro(fast, rates, weights=np.isfinite(rates[:, 0]), bias=True)
    spline = mc.RotationSpline(
        slow, Rotation.from_quat(seen), smoothing=None, robust=True, observations=[gyro]
    )
    curve = spline.curve
    assert list(np.flatnonzero(curve.fit.outliers)) == [5]
    assert list(np.flatnonzero(curve.fit.observations[0].outliers)) == wild
    assert_allclose(curve.fit.observations[0].bias, log.bias, atol=0.005)

    curve.save(tmp_path / "fused.npz")
    for copy in mc.Curve.load(tmp_path / "fused.npz", curve.problem), pickle.loads(pickle.dumps(curve)):
        assert repr(copy.fit) == repr(curve.fit)
        assert_allclose(copy.std(fast[::50]), curve.std(fast[::50]))
    misfit, energy, _ = curve.problem.objectives
    other = mc.Gyro(fast, rates + 0.01, weights=gyro.weights, bias=True)
    with pytest.raises(mc.InputError, match="observed values"):
        mc.Curve.load(
            tmp_path / "fused.npz",
            mc.Problem(curve.problem.space, curve.knots, None, objectives=(misfit, energy, other)),
        )
    marks = {line.get_label(): len(line.get_xdata()) for line in mc.plot.profiles(spline, order=1).lines}
    assert (marks["observations"], marks["outliers"]) == (len(fast) - 1 - len(wild), len(wild))


def test_the_band_widens_where_the_gyro_drops_out():
    log = gyros.drawn(1, duration=6, hertz=40)
    heard = np.abs(log.fast - 3) > 0.75
    spline = gyros.fused(log._replace(fast=log.fast[heard], rates=log.rates[heard]))
    assert spline.curve.std(2.6) > 2 * spline.curve.std(1.5)
    assert rms((spline(log.fast).inv() * log.attitude(log.fast)).magnitude()[heard]) < 2 * log.attitude_noise


def test_an_observation_that_ties_factors_leaves_each_its_own_noise():
    log = gyros.drawn(1, duration=4, hertz=10)
    rng = np.random.default_rng(0)
    origins = np.outer(log.slow, [1, 0, 0]) + rng.normal(0, 0.3, (len(log.slow), 3))
    speeds = log.attitude(log.fast).inv().apply([1, 0, 0]) + rng.normal(0, 0.02, log.rates.shape)
    doppler = mc.Observation(
        log.fast, speeds, lambda t, x, v: anp.einsum("nji,nj->ni", x[:, :3, :3], v[:, :3, 3]), 1
    )
    poses = RigidTransform.from_components(origins, log.seen)
    spline = mc.PoseSpline(
        log.slow, poses, smoothing=None, observations=[mc.Gyro(log.fast, log.rates, bias=True), doppler]
    )
    deviations = np.sqrt(np.diag(spline.covariance(2.0)))
    assert deviations[:3].max() < 0.01
    assert_allclose(deviations[3:], 0.3 / np.sqrt(len(origins)), rtol=0.5)


@pytest.mark.parametrize(("inertia", "attitude_noise"), [([1, 1, 1], 0.15), ([1, 2, 3], 0.005)])
def test_neither_poor_attitudes_nor_an_uneven_metric_pass_for_drift(inertia, attitude_noise):
    log = gyros.drawn(1, duration=6, hertz=40)
    errors = Rotation.from_rotvec(np.random.default_rng(0).normal(0, attitude_noise, (len(log.slow), 3)))
    space = SpecialOrthogonal(3, equip=False)
    space.equip_with_metric(InvariantMetric, metric_mat_at_identity=np.diag(inertia) / 2)
    gyro = mc.Gyro(log.fast, log.rates, bias=True)
    curve = mc.smooth(space, log.slow, log.attitude(log.slow) * errors, observations=gyro)
    assert curve.fit.observations[0].noise == pytest.approx(log.rate_noise, rel=0.25)


def test_a_gyro_that_drifts_gives_way_to_the_attitudes():
    log = gyros.drawn(2, duration=30, hertz=20)._replace(attitude_noise=1e-3)
    wander = 0.02 * np.sin(np.outer(log.fast, [0.5, 0.7, 0.9]))
    rates = (
        gyros.body_rates(log.attitude, log.fast)
        + wander
        + np.random.default_rng(0).normal(0, 1e-3, wander.shape)
    )
    spline = gyros.fused(log._replace(seen=log.attitude(log.slow), rates=rates))
    # Dead reckoning through the whole log would be 0.04 off.
    assert rms((spline(log.fast).inv() * log.attitude(log.fast)).magnitude()) < 0.005


@pytest.mark.parametrize(("hertz", "noise"), [(50, 1e-4), (8, 1e-2)])
def test_a_precise_or_slow_gyro_gets_its_noise(hertz, noise):
    log = gyros.drawn(0, duration=400 / hertz, hertz=hertz)
    errors = np.random.default_rng(0).normal(0, noise, log.rates.shape)
    spline = gyros.fused(log._replace(rates=gyros.body_rates(log.attitude, log.fast) + errors))
    assert spline.curve.fit.observations[0].noise == pytest.approx(noise, rel=0.2)


@pytest.mark.parametrize(
    ("lag", "gain", "cause"),
    [(0.05, 1, r"about 0.0[456]\d* too late"), (-0.05, 1, "too early"), (0, 1.05, "axes or its scale")],
)
def test_a_gyro_that_is_not_calibrated_is_named(lag, gain, cause):
    log = gyros.drawn(1, hertz=20)
    rates = log.rates - gyros.body_rates(log.attitude, log.fast)
    rates += gain * gyros.body_rates(log.attitude, log.fast - lag)
    with pytest.warns(RuntimeWarning, match=rf"observations\[0\]: .*{cause}"):
        gyros.fused(log._replace(seen=log.attitude(log.slow), rates=rates))


def test_precise_attitudes_are_not_blamed_for_a_gyro_that_shakes():
    log = gyros.drawn(0, duration=10, hertz=50)
    slow = np.linspace(0, 10, 101)
    shaking = 0.1 * np.sin(np.outer(log.fast, [17, 21, 25]))
    with pytest.warns(RuntimeWarning, match="disagree by more than their noise"):
        spline = gyros.fused(log._replace(slow=slow, seen=log.attitude(slow), rates=log.rates + shaking))
    # The shaking amounts to 0.006 radians.
    assert rms((spline(slow).inv() * log.attitude(slow)).magnitude()) < 1e-3


@pytest.mark.parametrize("size", [2, 3])
def test_a_gyro_joins_points_that_are_turns_apart(size):
    t = np.linspace(0, 2, 41)
    truth = Rotation.from_rotvec(np.outer(10 * t, [0, 0, 1])).as_matrix()[:, :size, :size]
    gyro = mc.Gyro(t, np.tile([0, 0, 10.5], (41, 1)) if size == 3 else np.full(41, 10.5), bias=True)
    problem = mc.Problem(
        SpecialOrthogonal(size), [0, 2], truth[[0, -1]], objectives=(gyro, mc.Acceleration())
    )
    assert_allclose(mc.solve(problem, mc.WeightedSum([1, 1]))(t), truth, atol=1e-5)


def test_poses_take_a_gyro_and_bare_positions_in_any_unit():
    log = gyros.drawn(0, duration=6, hertz=20)
    rng = np.random.default_rng(0)
    poor, good = (
        np.sin(np.outer(t, [1, 2, 3])) + rng.normal(0, s, (len(t), 3))
        for t, s in ((log.slow, 0.1), (log.fast, 0.01))
    )
    splines = [
        mc.PoseSpline(
            log.slow,
            RigidTransform.from_components(unit * poor, log.seen),
            smoothing=None,
            observations=[
                mc.Gyro(log.fast, log.rates, bias=True),
                mc.Observation(log.fast, unit * good, lambda t, x: x[:, :3, 3]),
            ],
        )
        for unit in (1, 1000)
    ]
    metres, millimetres = (spline(log.fast) for spline in splines)
    assert_allclose(millimetres.translation / 1000, metres.translation, atol=1e-4)
    truth = np.sin(np.outer(log.fast, [1, 2, 3]))
    alone = mc.smooth(Euclidean(3), log.fast, good)(log.fast)
    assert rms(metres.translation - truth) == pytest.approx(rms(alone - truth), rel=0.15)
    assert (metres.rotation.inv() * gyros.fused(log)(log.fast)).magnitude().max() < 1e-4
    assert splines[0].curve.fit.observations[1].noise == pytest.approx(0.01, rel=0.15)


def test_observations_and_tension_hold_under_a_limit():
    seen, rates = noisy_sine()
    doppler = mc.Observation(FAST, rates, velocity, 1, bias=True)
    curve = mc.smooth(LINE, SLOW, seen, tension=0.1, observations=doppler, limits=mc.SpeedLimit(0.8))
    assert curve.speed(np.linspace(0, 5, 1001)).max() == pytest.approx(0.8, rel=1e-5)
    assert_allclose(curve.fit.observations[0].bias, np.mean(rates - curve(FAST, 1)[:, 0]), atol=1e-5)


def test_a_biased_gyro_is_fitted_under_a_limit():
    log = gyros.drawn(1, duration=3, hertz=10)
    bound = 0.9 * np.linalg.norm(log.rates, axis=1).max()
    gyro = mc.Gyro(log.fast, log.rates, bias=True)
    curve = mc.smooth(
        SpecialOrthogonal(3), log.slow, log.seen, observations=gyro, limits=mc.SpeedLimit(bound)
    )
    assert curve.speed(np.linspace(0, 3, 1001)).max() == pytest.approx(bound, rel=1e-5)


def test_tension_is_the_weight_of_velocity():
    t = np.r_[0:10, 25:35] / 5
    objectives = mc.Misfit(t, np.sin(t)), mc.Velocity(), mc.Acceleration()
    expected = mc.solve(
        mc.Problem(LINE, t[[0, -1]], None, objectives=objectives), mc.WeightedSum([1, 0.09, 0.01])
    )
    for robust in (False, True):
        assert_allclose(
            mc.smooth(LINE, t, np.sin(t), 0.01, tension=9, robust=robust)(TIMES), expected(TIMES), atol=1e-6
        )


def test_least_jerk_is_the_natural_quintic_spline():
    free = [(3, 0.0), (4, 0.0)]
    expected = make_interp_spline(SLOW, np.sin(SLOW), 5, bc_type=(free, free))
    assert_allclose(
        mc.interpolate(LINE, SLOW, np.sin(SLOW), order=3)(TIMES, 2)[:, 0], expected(TIMES, 2), atol=1e-6
    )
    spline = mc.RotationSpline(SLOW, Rotation.from_rotvec(np.outer(np.sin(SLOW), [0, 1, 0])), order=3)
    assert_allclose(spline(TIMES, 2)[:, 1], expected(TIMES, 2), atol=1e-3)


def test_least_jerk_gives_better_accelerations_and_their_band():
    t = np.linspace(0, 8, 200)
    errors = np.random.default_rng(0).normal(0, 0.005, (len(t), 3))
    errors[50] += 1
    seen = Rotation.from_rotvec(np.outer(np.sin(t + 1), [0, 0, 1])) * Rotation.from_rotvec(errors)
    cubic, quintic = (
        mc.RotationSpline(t, seen, smoothing=None, robust=True, order=order) for order in (2, 3)
    )
    rough, fine = (spline(t, 2) + np.outer(np.sin(t + 1), [0, 0, 1]) for spline in (cubic, quintic))
    assert rms(fine) < rms(rough) / 2
    assert list(np.flatnonzero(quintic.curve.fit.outliers)) == [50]
    squares = np.einsum("ni,nij,nj->n", fine, np.linalg.inv(quintic.covariance(t, 2)), fine)
    assert quintic.curve.std(4.0, 2) < rms(rough)
    assert np.mean(squares < chi2.ppf(0.95, 3)) > 0.8


def fit(*observations, space=LINE, times=SLOW, points=SLOW, **options):
    return mc.smooth(space, times, points, observations=observations, **options)


GOOD = mc.Observation(SLOW, SLOW, velocity, 1, bias=True)
REFUSED = {
    r"Gyro 'left': rates\[1\] is NaN": lambda: mc.Gyro([0, 1], [[0, 0, 0], [0, np.nan, 0]], name="left"),
    r"Gyro: rates must have shape \(n, 3\)": lambda: mc.Gyro([0, 1], np.zeros((2, 2))),
    "Observation: values must have one entry per time": lambda: mc.Observation([0, 1], [0], velocity),
    r"Observation: weights\[0\] is negative": lambda: mc.Observation([0], [0], velocity, weights=[-1]),
    "one sample cannot determine a bias": lambda: mc.Observation([0], [0], velocity, 1, bias=True),
    r"observations\[0\]: the data cannot determine the bias": lambda: fit(GOOD, times=[1], points=[0]),
    r"observations\[1\]: Observation: each sample must have 1 comp": lambda: fit(
        GOOD, mc.Observation(SLOW, np.ones((6, 2)), velocity, 1)
    ),
    r"observations\[0\]: Observation: function is called with \(t, x\)": lambda: fit(
        mc.Observation(SLOW, SLOW, velocity)
    ),
    r"observations\[0\]: Gyro: the space's points must be": lambda: fit(
        mc.Gyro([0], [[0, 0, 0]]), space=Hypersphere(2), times=[0, 1, 2], points=np.eye(3)
    ),
    r"observations\[0\]: times must be dates": lambda: fit(GOOD, times=np.arange(6).astype("datetime64[s]")),
    r"observations\[0\] must be an Observation": lambda: fit(mc.Velocity()),
    "pass smoothing=None": lambda: mc.RotationSpline([0, 1], Rotation.identity(2), observations=[GOOD]),
    "correlated cannot be combined": lambda: fit(GOOD, correlated=True),
    "period cannot be combined": lambda: fit(GOOD, period=3),
    "tension needs smoothing": lambda: fit(smoothing=0, tension=1),
    "order must be 2": lambda: fit(order=4),
    "say nothing of the curve": lambda: mc.solve(
        mc.Problem(LINE, [0, 5], [0, 1], objectives=(GOOD, mc.Velocity()))
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused(message):
    with pytest.raises(mc.InputError, match=message):
        REFUSED[message]()
