"""The options of `smooth` for real logs: outliers, correlated noise, covariances and periods."""

import warnings

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.spd_matrices import SPDLogEuclideanMetric, SPDMatrices
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import manicurves as mc
from manicurves.fitting import bins, pilots
from tests import logs
from tests.spaces import equipped
from tests.studies import noise as study

SPACE, SPHERE = Euclidean(3), Hypersphere(2)
T = np.arange(300) / 20
WHITE = np.random.default_rng(0).normal(0, 0.01, (300, 3))


def error(curve, times=T):
    return np.sqrt(np.mean((curve(times) - logs.wave(times)) ** 2))


def contaminated(kind):
    """Errors with outliers of some kind, and the flags of those."""
    generator = np.random.default_rng(1)
    rows = np.arange(len(T))
    bad = {
        "a fifth, anywhere": generator.random(len(T)) < 0.2,
        "a fifth, all to one side": generator.random(len(T)) < 0.2,
        "a fifth, in one burst": (rows >= 100) & (rows < 160),
        "short bursts": rows % 50 >= 42,
        "a burst of static": (rows >= 200) & (rows < 230),
        "a cold start": rows < 15,
    }[kind]
    is_random = kind in ("a fifth, anywhere", "a burst of static")
    return WHITE + bad[:, None] * (
        generator.normal(0, 0.7, WHITE.shape) if is_random else [0.3, -0.2, 0.1]
    ), bad


@pytest.mark.parametrize(
    "kind",
    [
        "a fifth, anywhere",
        "a fifth, all to one side",
        "a fifth, in one burst",
        "short bursts",
        "a burst of static",
        "a cold start",
    ],
)
def test_a_robust_fit_is_as_good_as_knowing_the_outliers(kind):
    errors, bad = contaminated(kind)
    robust = mc.smooth(SPACE, T, logs.wave(T) + errors, robust=True)
    assert robust.fit.outliers[bad].all()
    assert robust.fit.outliers[~bad].mean() < 0.02
    assert error(robust) < 1.15 * error(mc.smooth(SPACE, T, logs.wave(T) + errors, weights=~bad))
    assert_allclose(robust.fit.noise, 0.01, rtol=0.1)


@pytest.mark.parametrize("smoothing", [None, 0, 0.05])
def test_glitches_of_half_a_turn_are_set_aside(smoothing):
    bad = np.isin(np.arange(len(T)), [0, 40, 41, 90, *range(150, 175), 299])
    seen = (
        logs.attitudes(T) * Rotation.from_rotvec(WHITE) * Rotation.from_rotvec(np.outer(bad, [0, np.pi, 0]))
    )
    spline = mc.RotationSpline(T, seen, smoothing=smoothing, robust=True)
    flagged = spline.curve.fit.outliers
    assert flagged[bad].all()
    assert flagged[~bad].mean() < 0.01
    informed = mc.RotationSpline(T, seen, smoothing=smoothing, weights=~flagged)
    assert logs.degrees_off(spline(T), informed(T)) < 0.01


def test_flags_follow_the_rows_as_they_were_given():
    order = np.random.default_rng(0).permutation(len(T))
    points = (logs.wave(T) + WHITE)[order]
    points[3] = np.nan
    points[77] += 5
    weights = np.arange(len(T)) != 3
    assert np.flatnonzero(mc.smooth(SPACE, T[order], points, weights=weights, robust=True).fit.outliers) == [
        77
    ]
    with pytest.warns(RuntimeWarning, match=r"row 77 .*robust=True") as caught:
        mc.smooth(SPACE, T[order], points, weights=weights, smoothing=1e-4)
    assert caught[0].filename == __file__


def test_a_sample_with_a_slight_weight_is_no_outlier():
    points, weights = logs.wave(T) + WHITE, np.ones(len(T))
    points[77] += 5
    weights[77] = 1e-6
    assert_allclose(
        mc.smooth(SPACE, T, points, weights=weights, robust=True)(T),
        mc.smooth(SPACE, T, points, weights=weights)(T),
        atol=1e-6,
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [3, 6, 12, 100])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_clean_data_have_no_outliers_and_draw_no_warning(seed, count, noise):
    generator = np.random.default_rng(seed)
    times = np.sort(generator.uniform(0, 4, count))
    times[count // 2 :] += 3 * (seed % 2)
    points = np.exp(times / 2) + np.sin(2 * times) + generator.normal(0, noise, count)
    mc.smooth(Euclidean(1), times, points, smoothing=1)
    assert mc.smooth(Euclidean(1), times, points, robust=True).fit.outliers.sum() <= (1 if noise else 0)


def test_too_many_outliers_draw_a_warning():
    bad = np.arange(len(T)) % 30 >= 19
    with pytest.warns(RuntimeWarning, match="robust set aside 3.% of the samples") as caught:
        mc.smooth(SPACE, T, logs.wave(T) + WHITE + np.roll(bad, -5)[:, None], robust=True)
    assert caught[0].filename == __file__


def test_noise_that_drifts_without_end_draws_a_warning():
    times = np.arange(3000) / 200
    drift = np.cumsum(np.random.default_rng(0).normal(0, 0.001, (3000, 3)), axis=0)
    with pytest.warns(RuntimeWarning, match="cannot tell slow noise from motion"):
        mc.smooth(SPACE, times, np.outer(times, [1, 2, 3]) + drift, correlated=True)


def test_a_corner_draws_no_warning():
    times = np.sort(np.random.default_rng(0).uniform(0, 6, 40))
    curve = mc.smooth(Euclidean(1), times, np.abs(times - 3), smoothing=1e-6)
    assert_allclose(curve([1, 5])[:, 0], 2, atol=1e-3)


def test_a_swift_manoeuvre_is_followed():
    truth = logs.wave(T) + np.tanh(4 * (T - 3))[:, None]
    curve = mc.smooth(SPACE, T, truth + WHITE, robust=True)
    assert np.abs(curve(T) - truth).max() < 0.04


@pytest.mark.parametrize("delay", [2, 2.5, 3])
def test_the_samples_between_two_swift_turns_stay(delay):
    rows = np.arange(300)[:, None] - 150.75
    turns = np.tanh(rows / 1.2) * [1, 0, 0.5] + np.tanh((rows - delay) / 1.2) * [-1, 1, 0]
    assert not mc.smooth(SPACE, T, logs.wave(T / 5) + turns + WHITE, robust=True).fit.outliers.any()


@pytest.mark.parametrize("kind", ["even", "uneven, decaying in time", "uneven, filtered"])
def test_correlated_noise_is_measured_and_smoothed_away(kind):
    generator = np.random.default_rng(0)
    times = np.arange(1000) / 100 if kind == "even" else np.sort(generator.uniform(0, 10, 1000))
    white = generator.normal(0, 0.01, (1000, 3))
    errors = (
        logs.decaying(white, times, 0.8, np.median(np.diff(times)))
        if "time" in kind
        else logs.filtered(white, 0.8)
    )
    curve = mc.smooth(SPACE, times, logs.wave(times) + errors, correlated=True)
    assert_allclose(curve.fit.correlation, 0.8, atol=0.07)
    assert_allclose(curve.fit.noise, 0.01, rtol=0.15)
    assert error(curve, times) < 0.65 * error(mc.smooth(SPACE, times, logs.wave(times) + errors), times)


@pytest.mark.parametrize("step", [0.01, 2 * np.pi / 40, 0.31], ids=["one lap", "same phases", "interleaved"])
def test_correlated_noise_in_a_periodic_log(step):
    times = step * np.arange(628)
    truth = np.column_stack([np.sin(times), np.cos(times), np.sin(2 * times)])
    errors = logs.filtered(np.random.default_rng(0).normal(0, 0.1, truth.shape), 0.7)
    curve = mc.smooth(SPACE, times, truth + errors, period=2 * np.pi, correlated=True)
    assert_allclose(curve.fit.correlation, 0.7, atol=0.1)
    assert_allclose(curve.fit.noise, 0.1, rtol=0.2)
    squares = ((curve(times, extrapolate=True) - truth) ** 2).sum(axis=1).mean()
    assert 0.4 < squares / np.mean(curve.std(times, extrapolate=True) ** 2) < 2


def test_error_ellipses_on_the_sphere_minimise_the_stated_misfit():
    """Under very heavy smoothing the curve is a geodesic, whose four parameters scipy can find."""
    generator = np.random.default_rng(0)
    times = np.linspace(0, 1, 12)
    seen = np.column_stack([np.cos(times), np.sin(times), 0 * times]) + generator.normal(0, 0.1, (12, 3))
    seen /= np.linalg.norm(seen, axis=1, keepdims=True)
    roots = generator.normal(size=(12, 3, 3))
    across = np.eye(3) - seen[:, :, None] * seen[:, None]
    precisions = np.linalg.pinv(across @ roots @ roots.mT @ across, rcond=1e-10)

    def misfit(parameters):
        circle = np.column_stack([np.cos(parameters[3] * times), np.sin(parameters[3] * times), 0 * times])
        errors = SPHERE.metric.log(Rotation.from_rotvec(parameters[:3]).apply(circle), seen)
        return np.einsum("ni,nij,nj->", errors, precisions, errors)

    curve = mc.smooth(SPHERE, times, seen, covariances=roots @ roots.mT, smoothing=1e9)
    assert curve.values[0] == pytest.approx(minimize(misfit, [0, 0, 0, 1]).fun, rel=1e-6)


@pytest.mark.filterwarnings("ignore:correlated cannot tell slow noise")
@pytest.mark.parametrize("name", ["sphere", "torus", "rigid body", "SPD(2) affine", "complex disc", "SE(2)"])
def test_every_option_together(name):
    generator = np.random.default_rng(0)
    times = np.sort(generator.uniform(0, 2 * np.pi, 100))
    loop = logs.Loop(name, times)
    errors = logs.filtered(generator.normal(0, 0.01, (100, loop.geometry.dim)), 0.4)
    bad = np.isin(np.arange(100), [7, 30, 31, 32, 33, 60])
    errors[bad] += 0.25
    seen = loop.seen(errors)
    size = seen[0].size * (2 if np.iscomplexobj(seen) else 1)
    options = {"covariances": np.eye(size), "weights": generator.uniform(0.8, 1.2, 100), "period": 2 * np.pi}
    curve = mc.smooth(loop.space, times, seen, robust=True, correlated=True, **options)
    assert_array_equal(curve.fit.outliers, bad)
    misses = np.sqrt(np.mean(loop.misses(curve(times)) ** 2))
    assert misses < 0.8 * np.sqrt((errors[~bad] ** 2).sum(axis=1).mean())
    assert 0.6 < misses * loop.unit / np.sqrt(np.mean(curve.std(times) ** 2)) < 1.6


def test_a_pullback_has_its_images_statistics():
    """Diagonal matrices under the log-Euclidean metric are the exponentials of a flat space."""
    logarithms = (logs.wave(T) + WHITE)[:60, :2]
    matrices = np.exp(logarithms)[:, :, None] * np.eye(2)
    covariances = np.diag([0.0, 1, 1, 0]) + matrices.reshape(60, 4, 1) ** 2 * np.diag([1.0, 0, 0, 4])
    space = equipped(SPDMatrices(2), SPDLogEuclideanMetric)
    curve = mc.smooth(space, T[:60], matrices, covariances=covariances, smoothing=0.1)
    flat = mc.smooth(Euclidean(2), T[:60], logarithms, covariances=np.diag([1.0, 4]), smoothing=0.1)
    assert_allclose(np.diag(curve(1.0)), np.exp(flat(1.0)), rtol=1e-8)
    expected = np.diag(flat.covariance(1.0)) * np.exp(2 * flat(1.0)) / flat.fit.noise**2
    assert_allclose(np.diag(curve.covariance(1.0))[[0, 3]] / curve.fit.noise**2, expected, rtol=1e-6)


HOURS = np.arange(0, 240, 5)


@pytest.mark.parametrize(
    ("times", "period", "unit"),
    [
        (1_700_000_000_000_000_001 + HOURS * 10**6, 24 * 10**6, 10**6),
        (np.datetime64("2026-01-01T00") + HOURS, np.timedelta64(1, "D"), 3600),
        (np.datetime64("2026-01-01T00") + HOURS, 86400, 3600),
        (pd.DatetimeIndex(np.datetime64("2026-01-01T00") + HOURS, tz="UTC"), pd.Timedelta(days=1), 3600),
        (0.1 * HOURS, 2.4, 0.1),
    ],
    ids=["int64", "timedelta64", "seconds", "pandas", "inexact floats"],
)
def test_periods_as_people_have_them(times, period, unit):
    points = np.sin(np.pi * HOURS / 12) + WHITE[: len(HOURS), 0]
    plain = mc.smooth(Euclidean(1), HOURS, points, period=24, smoothing=2)
    curve = mc.smooth(Euclidean(1), times, points, period=period, smoothing=2.0 * unit**3)
    assert_allclose(curve(times, extrapolate=True), plain(HOURS % 24), atol=1e-9)


def test_a_periodic_curve_may_go_round_the_sphere():
    times = np.random.default_rng(0).uniform(0, 30, 150)
    truth = np.column_stack([0.6 * np.cos(times), 0.6 * np.sin(times), np.full(150, 0.8)])
    seen = truth + WHITE[:150]
    curve = mc.smooth(SPHERE, times, seen / np.linalg.norm(seen, axis=1, keepdims=True), period=2 * np.pi)
    assert np.sqrt(np.mean((curve(times, extrapolate=True) - truth) ** 2)) < 0.004


def with_row(row, matrix):
    covariances = np.tile(np.eye(3), (5, 1, 1))
    covariances[row] = matrix
    return {"covariances": covariances}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (with_row(2, [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]), r"covariances\[2\] is not symmetric"),
        (with_row(3, np.diag([1, 1, 0])), r"covariances\[3\] is not positive on the tangent space"),
        (with_row(1, -np.eye(3)), r"covariances\[1\] is not positive"),
        (with_row(4, np.nan), r"covariances\[4\] is NaN"),
        ({"covariances": np.ones((5, 2, 2))}, r"covariances must have shape \(5, 3, 3\)"),
        ({"covariances": np.eye(3), "smoothing": 0}, "covariances describes noise"),
        ({"robust": 1}, "robust must be True or False"),
        ({"correlated": 0.8}, "correlated must be True or False"),
        ({"period": 0}, "period must be positive"),
        ({"period": np.timedelta64(1, "D")}, "period must be a number"),
        ({"period": 1}, "2 distinct times"),
    ],
)
def test_bad_options_are_refused(options, message):
    equator = np.column_stack([np.cos(T[:5]), np.sin(T[:5]), np.zeros(5)])
    with pytest.raises(mc.InputError, match=message):
        mc.smooth(SPHERE, range(5), equator, **options)


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"correlated": True}, {"covariances": np.eye(3)}])
@pytest.mark.parametrize("copied", [[100], range(300)])
def test_a_row_that_was_logged_twice_counts_once(copied, options, tmp_path):
    seen = logs.wave(T) + WHITE
    seen[100] += 1.0 * ("robust" in options)
    rows = np.sort(np.r_[np.arange(300), copied])
    once = mc.smooth(SPACE, T, seen, **options)
    twice = mc.smooth(SPACE, T[rows], seen[rows], **options)
    assert_allclose(twice(T), once(T), atol=1e-9)
    assert_allclose(twice.std(T), once.std(T), rtol=1e-6)
    twice.save(tmp_path / "curve.npz")
    assert_array_equal(
        mc.Curve.load(tmp_path / "curve.npz", twice.problem).fit.outliers, once.fit.outliers[rows]
    )


def test_a_closed_log_may_repeat_its_first_sample_at_the_end():
    times = np.linspace(0, 2 * np.pi, 300)
    vectors = np.column_stack([np.sin(times), np.cos(times), 0 * times]) / 2 + WHITE
    vectors[-1] = vectors[0]
    spline = mc.RotationSpline(times, Rotation.from_rotvec(vectors), smoothing=None, closed=True)
    assert_allclose(spline.curve.fit.noise, 0.01, rtol=0.1)


@pytest.mark.parametrize(("delay", "offset"), [(0, 1e-6), (1e-7, 0), (1e-4, 0)])
def test_a_near_copy_does_not_turn_the_smoothing_off(delay, offset):
    seen = logs.wave(T) + WHITE
    curve = mc.smooth(SPACE, np.r_[T, T[100] + delay], np.vstack([seen, seen[100] + offset]))
    assert_allclose(curve.fit.noise, 0.01, rtol=0.1)


def test_replicates_that_agree_by_chance_all_count():
    times = np.repeat(np.arange(100), 4)
    heads = np.random.default_rng(0).random(400) < 0.15
    curve = mc.smooth(Euclidean(1), times, heads)
    assert curve(times).mean() == pytest.approx(heads.mean())


def test_a_noisy_geodesic_at_random_times_is_found():
    generator = np.random.default_rng(7)
    times = np.sort(generator.uniform(0, 10, 800))
    up, around = np.radians(generator.normal(0, 3, (2, 800))) + [0 * times, 2 * times]
    seen = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    curve = mc.smooth(SPHERE, times, seen)
    assert_allclose(curve.speed(times), 2, rtol=1e-3)
    assert_allclose(curve.fit.degrees_of_freedom, 2, atol=0.01)


@pytest.mark.parametrize("period", [None, 2 * np.pi])
def test_pilots_through_bins_lead_to_the_fit_of_all_samples(period, monkeypatch):
    generator = np.random.default_rng(0)
    times = np.sort(generator.uniform(0, 2 * np.pi, 3000))
    loop = logs.Loop("sphere", times)
    seen = loop.seen(generator.normal(0, 0.08, (3000, 2)))
    asked = []
    monkeypatch.setattr(pilots, "binned", lambda formulation: asked.append(formulation))
    whole = mc.smooth(loop.space, times, seen, period=period)
    monkeypatch.undo()
    curve = mc.smooth(loop.space, times, seen, period=period)
    assert bins.binned(asked[0]) is not None
    assert curve.smoothing == pytest.approx(whole.smoothing, rel=0.3)
    fixed = mc.smooth(loop.space, times, seen, curve.smoothing, period=period)
    assert_allclose(curve(times), fixed(times), atol=1e-6)


def test_a_smoothing_of_any_size_gives_the_geodesic_at_random_times():
    generator = np.random.default_rng(1)
    times = np.sort(generator.uniform(0, 10, 800))
    seen = Rotation.from_rotvec(np.outer(times, [0, 0, 2])) * Rotation.from_rotvec(
        generator.normal(0, 0.05, (800, 3))
    )
    rates = mc.RotationSpline(times, seen, smoothing=1e9)(times, 1)
    assert_allclose(rates, np.tile([0, 0, 2], (800, 1)), atol=0.01)
    assert np.ptp(rates, axis=0).max() < 1e-6


def drive(seed=0):
    times = np.arange(600.0)
    truth = np.column_stack([10 * times, 200 * np.sin(times / 40), 0 * times])
    return times, truth, truth + np.random.default_rng(seed).normal(0, 3, truth.shape)


def test_a_frozen_fix_is_set_aside():
    times, truth, seen = drive()
    seen[300:330] = seen[299]
    curve = mc.smooth(SPACE, times, seen, robust=True)
    assert_array_equal(np.flatnonzero(curve.fit.outliers), range(300, 330))
    assert np.abs(curve(times) - truth).max() < 6


def test_a_true_stop_is_kept_although_its_fixes_repeat():
    times = np.arange(600.0)
    truth = np.outer(np.cumsum(np.clip(np.abs(times - 300) - 40, 0, 20) / 2), [1, 0, 0])
    seen = truth + np.random.default_rng(0).normal(0, 1, truth.shape)
    seen[260:340] = truth[300]
    seen[340] += 200
    assert not mc.smooth(SPACE, times, seen, robust=True).fit.outliers[260:340].any()


def test_readings_that_are_held_bring_a_warning_and_its_advice_works():
    times, truth, seen = drive()
    held = seen[np.arange(600) // 10 * 10]
    with pytest.warns(RuntimeWarning, match="90% of the samples repeat"):
        mc.smooth(SPACE, times, held)
    curve = mc.smooth(SPACE, times, held, weights=times % 10 == 0)
    assert_allclose(curve(times[:590], 1)[:, 0], 10, atol=0.5)


def test_coarse_readings_of_a_sensor_at_rest_bring_no_warning():
    seen = np.rint(np.random.default_rng(0).normal(0.2, 0.25, 300))
    assert np.ptp(mc.smooth(Euclidean(1), T, seen)(T)) < 0.3


def test_stamps_in_packets_bring_a_warning_unless_they_are_true():
    numbers = np.arange(300)
    stamps = numbers // 10 / 10 + numbers % 10 * 2e-5
    with pytest.warns(RuntimeWarning, match="tight packets"):
        mc.smooth(SPACE, stamps, logs.wave(numbers / 100) + WHITE)
    curve = mc.smooth(SPACE, stamps, logs.wave(stamps) + WHITE)
    assert np.std(curve(stamps) - logs.wave(stamps)) < 0.005


@pytest.mark.parametrize("seed", range(8))
def test_robust_follows_a_precise_log_with_few_samples_at_random_times(seed):
    generator = np.random.default_rng(seed)
    times = np.sort(generator.uniform(0, 10, 60))
    truth = 0.5 * np.sin(np.outer(times, [0.7, 1.1, 0.4]) + generator.uniform(0, 6, 3))
    curve = mc.smooth(SPACE, times, truth + generator.normal(0, 1e-4, truth.shape), robust=True)
    assert not curve.fit.outliers.any()


def test_close_pairs_of_precise_samples_do_not_make_the_curve_swing():
    first = np.arange(30) / 3
    times = np.sort(np.r_[first, first + 1e-4])
    seen = np.sin(times) + np.random.default_rng(1).normal(0, 1e-4, 60)
    between = np.linspace(0, 9, 500)
    assert np.abs(mc.smooth(Euclidean(1), times, seen)(between)[:, 0] - np.sin(between)).max() < 0.01


@pytest.mark.parametrize("number", range(len(study.FAMILIES)), ids=[own.name for own in study.FAMILIES])
def test_a_log_of_each_family_of_the_study(number):
    assert study.FAMILIES[number].loss(number) is None


@pytest.mark.parametrize("seed", [20, 29])
def test_a_flip_of_half_a_turn_is_set_aside_although_both_its_jumps_go_the_same_way(seed):
    assert study.loss([study.flipped_markers], {"robust": True}, seed) is None


def test_the_samples_between_two_lasting_corrections_stay():
    truth = logs.wave(T) + np.outer(T > 5, [0.3, 0, 0]) + np.outer(T > 7, [0, 0.3, 0])
    assert not mc.smooth(SPACE, T, truth + WHITE, robust=True).fit.outliers.any()


@pytest.mark.parametrize("seed", [83, 113])
def test_lasting_corrections_are_not_taken_for_correlated_noise(seed):
    assert study.loss([study.lasting_corrections], {"correlated": True}, seed) is None


@pytest.mark.parametrize("row", [148, 149, 151])
def test_a_spike_beside_a_lasting_correction_is_set_aside(row):
    seen = logs.wave(T) + WHITE + np.outer(np.arange(300) >= 150, [0.3, 0, 0])
    seen[row, 1] += 0.3
    assert list(np.flatnonzero(mc.smooth(SPACE, T, seen, robust=True).fit.outliers)) == [row]


@pytest.mark.parametrize("seed", [0, 4, 5])
def test_slow_noise_on_a_smooth_motion_is_not_taken_for_rough_motion(seed):
    rng = np.random.default_rng(seed)
    t = np.arange(400.0)
    phases = t[:, None, None] * rng.uniform(0.01, 0.11, (3, 3)) + rng.uniform(0, 7, (3, 3))
    seen = 0.1 * np.sin(phases).sum(axis=1) + logs.filtered(rng.normal(0, 0.015, (400, 3)), 0.75)
    assert mc.smooth(SPACE, t, seen, correlated=True).fit.correlation[0] == pytest.approx(0.75, abs=0.07)


def test_one_swift_turn_does_not_hide_the_noise():
    truth = logs.wave(T / 5) + 2 * np.tanh(25 * (T - 7.01))[:, None]
    assert_allclose(mc.smooth(SPACE, T, truth + WHITE).fit.noise, 0.01, rtol=0.5)


def test_placeholders_count_as_no_samples_and_as_no_outliers(tmp_path):
    weights = np.tile([1, 1e-10, 1, 1e-14], 75)
    seen = (logs.wave(T) + WHITE) * (weights == 1)[:, None]
    curve = mc.smooth(SPACE, T, seen, weights=weights)
    skipping = mc.smooth(SPACE, T, seen, weights=weights == 1)
    assert_allclose(curve(T), skipping(T), atol=1e-8)
    curve.save(tmp_path / "curve.npz")
    loaded = mc.Curve.load(tmp_path / "curve.npz", curve.problem)
    assert_allclose(loaded.std(T), skipping.std(T), rtol=1e-5)
    assert not loaded.fit.outliers.any()


def test_a_few_heavy_pins_do_not_make_placeholders_of_the_rest():
    weights = np.where(np.arange(300) % 45 == 10, 1e6, 1.0)
    assert error(mc.smooth(SPACE, T, logs.wave(T) + WHITE, weights=weights)) < 0.01


def test_a_wandering_track_is_not_taken_for_correlated_noise():
    truth = np.cumsum(logs.filtered(np.random.default_rng(1).normal(0, 0.02, WHITE.shape), 0.6), axis=0)
    with pytest.warns(RuntimeWarning, match="cannot tell slow noise from motion"):
        assert mc.smooth(SPACE, T, truth + WHITE, correlated=True).fit.correlation[0] == 0


def test_a_short_log_shows_its_correlation_or_says_that_it_cannot():
    times = np.arange(50) / 20
    silent = {}
    for correlation in (0.0, 0.7):
        silent[correlation] = 0
        for seed in range(12):
            errors = logs.filtered(np.random.default_rng(seed).normal(0, 0.01, (50, 3)), correlation)
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                fit = mc.smooth(SPACE, times, logs.wave(times) + errors, correlated=True).fit
            silent[correlation] += fit.correlation[0] == 0 and not said
    assert silent[0.0] >= 10
    assert silent[0.7] == 0


def test_regions_hold_a_log_with_many_swift_turns():
    generator = np.random.default_rng(0)
    turns = np.tanh((T[:, None] - generator.uniform(0, 15, 8)) / generator.uniform(0.025, 0.1, 8))
    truth = logs.wave(T / 5) + turns @ generator.normal(0, 1, (8, 3))
    curve = mc.smooth(SPACE, T, truth + WHITE)
    assert study.coverage(curve, T, truth, 3) > 0.88


def test_correlated_says_so_when_the_stamps_hide_the_noise():
    with pytest.warns(RuntimeWarning, match="tight packets, so the noise is taken as independent"):
        curve = mc.smooth(SPACE, np.floor(2 * T), logs.wave(T) + WHITE, correlated=True)
    assert curve.fit.correlation[0] == 0


def test_an_outlier_at_the_end_of_a_long_stride_comes_back():
    """Among covariances, one step of transport to a sample this far would be a reflection."""
    times = np.linspace(0, 5, 40)
    loop = logs.Loop("SPD(2) affine", times)
    errors = np.random.default_rng(1).normal(0, 0.01, (40, 3))
    errors[23] += 0.6
    assert list(
        np.flatnonzero(mc.smooth(loop.space, times, loop.seen(errors), robust=True).fit.outliers)
    ) == [23]
