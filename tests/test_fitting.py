"""`interpolate` and `smooth`, against scipy, and with input as people have it."""

import datetime

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.spd_matrices import SPDMatrices
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, make_smoothing_spline
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import manicurves as mc
from tests import oracles
from tests.instances import X, Y, Z

SPHERE = Hypersphere(2)


def samples(count, seed=0):
    generator = np.random.default_rng(seed)
    times = np.cumsum(generator.uniform(0.2, 1.8, count))
    return times, np.column_stack([np.sin(times / 4), np.cos(times / 7)]) + generator.normal(
        0, 0.1, (count, 2)
    )


def track(times, noise=0.0):
    points = np.column_stack([np.cos(times), np.sin(times), 0.4 * np.sin(2 * times)])
    points += np.random.default_rng(0).normal(0, noise, points.shape)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@given(st.sampled_from([3, 8, 150]), st.integers(0, 999), st.sampled_from(["natural", "clamped", "periodic"]))
def test_interpolation_equals_scipys(count, seed, kind):
    times, points = samples(count, seed)
    points[-1] = points[0]
    velocities = [[0, 0], *[None] * (count - 2), [0, 0]] if kind == "clamped" else None
    curve = mc.interpolate(Euclidean(2), times, points, velocities, closed=kind == "periodic")
    spline, t = CubicSpline(times, points, bc_type=kind), np.linspace(times[0], times[-1], 300)
    for order in range(3):
        assert_allclose(curve(t, order), spline(t, order), atol=1e-9)
    assert_allclose(
        curve.values,
        [oracles.integral(lambda t, k=k: (spline(t, k) ** 2).sum(axis=1), times) for k in (1, 2)],
    )


@given(st.sampled_from([6, 150]), st.floats(-4, 4))
def test_smoothing_equals_scipys(count, exponent):
    (times, points), weights = samples(count), np.linspace(0.5, 2, count)
    curve = mc.smooth(Euclidean(2), times, points, smoothing=10**exponent, weights=weights)
    t = np.linspace(times[0], times[-1], 300)
    for k in range(2):
        assert_allclose(
            curve(t)[:, k], make_smoothing_spline(times, points[:, k], weights, 10**exponent)(t), atol=1e-8
        )


def test_cross_validation_equals_scipys():
    times, points = samples(80)
    curve = mc.smooth(Euclidean(1), times, points[:, 0])
    assert_allclose(curve(times)[:, 0], make_smoothing_spline(times, points[:, 0])(times), atol=1e-5)
    assert_allclose(
        mc.smooth(Euclidean(1), times, points[:, 0], smoothing=curve.smoothing).values, curve.values
    )


def test_cross_validation_on_the_sphere_is_nearly_the_best_choice():
    times = np.linspace(0, 9, 400)
    chosen = mc.smooth(SPHERE, times, track(times, 0.05))
    curves = [
        mc.smooth(SPHERE, times, track(times, 0.05), smoothing=chosen.smoothing * f) for f in (0.03, 1, 30)
    ]
    rough, error, stiff = (np.sqrt(np.mean((curve(times) - track(times)) ** 2)) for curve in curves)
    assert error < min(rough, stiff, 0.012)


def test_the_smoothing_example_of_bergmann_and_gousenbourger():
    assert_allclose(
        mc.smooth(SPHERE, range(4), [Z, -Y, -X, -Z], smoothing=1 / 20).values,
        (0.197521074, 6.63882266),
        rtol=1e-6,
    )


def test_a_given_velocity_inside_splits_the_spline():
    curve = mc.interpolate(Euclidean(1), [0, 1, 3], [0, 1, 0], [None, 2, None])
    t = np.linspace(1, 3, 9)
    assert_allclose(curve(t)[:, 0], CubicSpline([1, 3], [1, 0], bc_type=((1, 2), (2, 0)))(t), atol=1e-10)


def test_a_closed_curve_has_the_symmetry_of_its_points():
    curve = mc.interpolate(SPHERE, range(4), [X, Y, Z, None], closed=True)
    for order in range(3):
        assert_allclose(curve(3, order), curve(0, order), atol=1e-9)
        assert_allclose(curve(1.4, order), np.roll(curve(0.4, order), 1), atol=1e-6)


def test_a_closed_curve_may_go_round_the_torus():
    curve = mc.interpolate(
        mc.Torus(3, 1), range(4), [[0, 0], [2 * np.pi / 3, 0], [-2 * np.pi / 3, 0], [0, 0]], closed=True
    )
    assert_allclose(curve([1.5, 3]), [[np.pi, 0], [2 * np.pi, 0]], atol=1e-9)


def test_closed_smoothing_without_a_pinned_point():
    times = np.arange(12) * np.pi / 6 + 0.1
    objectives = mc.Misfit(times, track(times)), mc.Acceleration()
    curve = mc.solve(
        mc.Problem(SPHERE, [0, 2 * np.pi], None, objectives=objectives, closed=True), mc.Tension(10)
    )
    assert_allclose(curve(0.05 + np.pi), curve(0.05) * [-1, -1, 1], atol=1e-6)


STEPS = np.array([0, 1, 2, 4, 5])
NEW_YEAR = np.datetime64("2026-01-01T00:00:00", "ns")


@pytest.mark.parametrize(
    ("times", "step", "tolerance"),
    [
        (1.7e9 + 0.01 * STEPS, 0.01, 1e-4),  # float64 holds these to 2e-7 s
        (1_700_000_000_000_000_001 + 100 * STEPS, 100, 1e-9),
        (NEW_YEAR + 100 * STEPS, 1e-7, 1e-9),
        (np.datetime64("1500-01-01") + STEPS, 86400, 1e-9),
        (STEPS * np.timedelta64(1, "m"), 60, 1e-9),
        (pd.Series(NEW_YEAR + 10**9 * STEPS, index=STEPS[::-1]), 1, 1e-9),
        (pd.DatetimeIndex(NEW_YEAR + 10**9 * STEPS, tz="Asia/Tokyo"), 1, 1e-9),
        ([datetime.datetime(2026, 1, 1, int(hour)) for hour in STEPS], 3600, 1e-9),
    ],
    ids=["unix", "int64", "datetime64", "old days", "timedelta", "series", "zoned", "datetime"],
)
def test_times_as_people_have_them(times, step, tolerance):
    points = track(STEPS / 3)
    plain, curve = mc.interpolate(SPHERE, STEPS, points), mc.interpolate(SPHERE, times, pd.DataFrame(points))
    assert_allclose(curve.values * [step, step**3], plain.values, rtol=tolerance)
    assert_allclose(curve(times, 1) * step, plain(STEPS, 1), atol=tolerance)
    assert_allclose(curve(list(times)[2]), points[2], atol=1e-12)
    assert_allclose(curve.points[[0, -1]], points[[0, -1]], atol=1e-12)
    assert_allclose(
        mc.smooth(SPHERE, times, points, smoothing=step**3).values[0],
        mc.smooth(SPHERE, STEPS, points, smoothing=1).values[0],
        rtol=max(tolerance, 1e-7),
    )


def test_smoothing_accepts_repeated_and_unsorted_times():
    times, points = samples(12)
    order = np.random.default_rng(0).permutation(24)
    doubled = mc.smooth(
        Euclidean(2), np.tile(times, 2)[order], np.vstack([points + 0.1, points - 0.1])[order], smoothing=2
    )
    assert_allclose(doubled(times), mc.smooth(Euclidean(2), times, points, smoothing=1)(times), atol=1e-10)


def test_a_zero_weight_skips_a_row_of_nan():
    times, weights = np.arange(8) / 2, np.arange(8) != 3
    points = np.where(weights[:, None], track(times), np.nan)
    with pytest.raises(mc.InputError, match=r"points\[3\] is NaN"):
        mc.smooth(SPHERE, times, points)
    skipped, dropped = (
        mc.smooth(SPHERE, times, points, weights=weights),
        mc.smooth(SPHERE, times[weights], points[weights]),
    )
    assert_allclose(skipped(times), dropped(times), atol=1e-9)


def test_gaps_of_1e5_times_the_shortest_step():
    times = np.cumsum([0, *[1e-5] * 9, 1, *[1e-5] * 9, 1, 1e-5])
    points = track(times)
    flat = mc.interpolate(Euclidean(3), times, points)
    assert_allclose(flat([0.5, 1.5]), CubicSpline(times, points, bc_type="natural")([0.5, 1.5]), atol=1e-8)
    for fit, options in ((mc.interpolate, {}), (mc.smooth, {"smoothing": 1e-3})):
        curve, finer = (fit(SPHERE, times, points, tol=tol, **options) for tol in (1e-6, 1e-8))
        assert_allclose(curve.values, finer.values, rtol=1e-6)
    # Each cluster of samples acts as one with their summed weight.
    merged = mc.smooth(SPHERE, times[[5, 15, 20]], points[[5, 15, 20]], weights=[10, 10, 2], smoothing=1e-3)
    assert_allclose(curve([0.5, 1.5]), merged([0.5, 1.5]), atol=1e-4)


@pytest.mark.parametrize("smoothing", [1e12, 1e30])
def test_very_heavy_smoothing_tends_to_a_geodesic(smoothing):
    times, points = samples(400)
    line = np.polynomial.polynomial.polyval(times, np.polynomial.polynomial.polyfit(times, points, 1)).T
    assert_allclose(mc.smooth(Euclidean(2), times, points, smoothing=1e6 * smoothing)(times), line, atol=1e-7)
    times = np.linspace(0, 2, 400)
    curve = mc.smooth(SPHERE, times, track(times, 0.05), smoothing=smoothing)
    assert np.linalg.svd(curve(times), compute_uv=False)[-1] < 1e-7
    assert np.ptp(curve.speed(times)) < 1e-7


def test_no_smoothing_interpolates():
    times = np.arange(6) / 2
    curve = mc.smooth(SPHERE, times, track(times), smoothing=0)
    assert curve.values[1] == pytest.approx(mc.interpolate(SPHERE, times, track(times)).values[1], rel=1e-6)
    assert curve.smoothing == 0


def test_rough_covariances_stay_positive_definite():
    logs = np.random.default_rng(0).normal(0, 0.8, (30, 2, 2))
    covariances = 1e-5 * expm(logs + logs.mT)
    for curve in (
        mc.smooth(SPDMatrices(2), range(30), covariances),
        mc.interpolate(SPDMatrices(2), range(8), covariances[:8]),
    ):
        assert np.linalg.eigvalsh(curve(np.linspace(0, 7, 500))).min() > 0
    assert_allclose(curve(range(8)), covariances[:8], rtol=1e-9)


@pytest.mark.parametrize("gap", [1e-4, 5e-6, 1e-8, 1e-12])
def test_nearly_equal_times(gap):
    """Values are smooth in the gap, so a wider and a vanishing one predict them."""

    def values(gap):
        times = np.linspace(0, 6, 60)
        points = track(times, 0.02)
        times[20] = times[19] + gap
        return mc.smooth(SPHERE, times, points, smoothing=0.1, tol=1e-8).values

    assert_allclose(values(gap), values(0) + (values(5e-5) - values(0)) * gap / 5e-5, rtol=1e-9 + 2e-3 * gap)


def test_single_precision_times_meet_their_own_ends():
    times = np.array([0.1, 0.2, 0.3])
    for given_type, asked_type in (("f4", "f8"), ("f8", "f4")):
        curve = mc.interpolate(Euclidean(1), times.astype(given_type), [0, 1, 0])
        assert_allclose(curve(times.astype(asked_type))[:, 0], [0, 1, 0], atol=1e-6)


def test_nanoseconds_over_centuries():
    years = np.array(["1700", "1900", "2100"], "datetime64[ns]")
    assert_allclose(mc.interpolate(Euclidean(1), years, [0, 1, 0])(years)[:, 0], [0, 1, 0], atol=1e-12)


def test_a_long_rough_series_of_covariances_is_interpolated():
    generator = np.random.default_rng(1)
    logs, times = generator.normal(0, 0.35, (120, 2, 2)), np.cumsum(generator.choice([1, 1, 1, 1, 3], 120))
    covariances = expm(logs + logs.mT)
    assert_allclose(mc.interpolate(SPDMatrices(2), times, covariances)(times), covariances, atol=1e-9)


def log_with_a_repeated_frame():
    """Six attitudes at 100 Hz, of which the fourth comes a nanosecond after the third."""
    times = np.array([0, 0.01, 0.02, 0.02 + 1e-9, 0.04, 0.05])
    noise = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.02, (6, 3)))
    return times, Rotation.from_rotvec(np.outer(times, [1, 1, 0])) * noise


def test_interpolating_crowded_noisy_samples_names_their_rows():
    times, attitudes = log_with_a_repeated_frame()
    message = "rows 2 and 3 are only 1e-09 apart in time.*smoothing=None"
    with pytest.raises(mc.ConvergenceError, match=message) as caught:
        mc.RotationSpline(times, attitudes)
    assert caught.value.curve is not None
    with pytest.raises(mc.ConvergenceError, match=message):
        mc.interpolate(SPHERE, times, [None, *attitudes[1:].apply(X)])
    assert mc.RotationSpline(times, attitudes, smoothing=None).curve.error.max() <= 1e-6


def test_crowding_is_blamed_only_for_failures_that_it_can_cause(monkeypatch):
    def failing(*arguments, **options):
        raise mc.ConvergenceError("on purpose")

    monkeypatch.setattr("manicurves.fitting.pilots.solve", failing)
    times, attitudes = log_with_a_repeated_frame()
    points = attitudes.apply(X)
    with pytest.raises(mc.ConvergenceError, match="rows 3 and 2 are only"):
        mc.smooth(SPHERE, times[::-1], points[::-1], smoothing=0, weights=[0, 1, 1, 1, 1, 1])
    for space, seen, smoothing in [
        (SPHERE, points, 1.0),
        (SPHERE, points[[0, 1, 2, 2, 4, 5]], 0),
        (Euclidean(3), points, 0),
    ]:
        with pytest.raises(mc.ConvergenceError, match="on purpose"):
            mc.smooth(space, times, seen, smoothing=smoothing)
