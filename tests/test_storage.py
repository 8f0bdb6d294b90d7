"""Saved fronts and curves. The files in data/ were written by earlier releases, and must never be again."""

import csv
from pathlib import Path

import numpy as np
import pytest
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.spd_matrices import SPDLogEuclideanMetric, SPDMatrices
from geomstats.geometry.special_euclidean import SpecialEuclidean
from numpy.testing import assert_allclose, assert_array_equal

import manicurves as mc
from tests import instances, logs
from tests.instances import X, Y, Z, on_sphere
from tests.spaces import equipped

VERSION_1 = Path(__file__).parent / "data" / "front_v1.npz"
CURVE_VERSION_1 = VERSION_1.with_name("curve_v1.npz")


def test_a_loaded_front_is_the_saved_one(torus_front, tmp_path):
    torus_front.save(tmp_path / "front")
    loaded, t = mc.Front.load(tmp_path / "front", instances.torus()), np.linspace(0, 1, 31)
    for name in ("values", "weights", "tensions", "ideal", "weight_interval", "convex", "segments"):
        assert_array_equal(getattr(loaded, name), getattr(torus_front, name))
    for one, other in zip(loaded.curves, torus_front.curves, strict=True):
        assert_array_equal([one(t, order) for order in range(3)], [other(t, order) for order in range(3)])
    with np.load(tmp_path / "front", allow_pickle=False) as archive:
        assert_array_equal(dict(archive)["values"], torus_front.values)


@pytest.mark.slow
def test_a_front_of_dated_data_loads(tmp_path):
    days = np.datetime64("2026-01-01") + np.arange(4)
    problem = on_sphere(
        [None, None], times=days[[0, -1]], objectives=(mc.Misfit(days, [Z, Y, X, -Z]), mc.Acceleration())
    )
    front = mc.pareto_front(problem, 4)
    front.save(tmp_path / "front.npz")
    assert_array_equal(mc.Front.load(tmp_path / "front.npz", problem).curves[1](days), front.curves[1](days))


def test_a_version_1_file_opens():
    front = mc.Front.load(VERSION_1, instances.torus())
    assert front.segments == (slice(0, 2), slice(2, 4))
    assert_allclose(front.values[[1, 3]], [(95.146706, 457.187141), (170.143287, 248.048609)], rtol=1e-6)
    assert_allclose(front.curves[3](0.4), (1.26973429, -0.55741513), atol=1e-6)
    assert [curve.morse_index for curve in front.curves] == [0, 0, 1, 0]


def altered(path, **changes):
    with np.load(VERSION_1) as archive:
        np.savez(path, **(dict(archive) | changes))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.write_bytes(VERSION_1.read_bytes()[:5000]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("F1,F2\n1,2\n"), "not a saved front"),
        (lambda path: np.savez(path, values=np.eye(2)), "not a saved manicurves front"),
        (lambda path: altered(path, version=3), "version 3"),
        (lambda path: altered(path, points=np.eye(2)), "'points' does not fit"),
        (lambda path: None, "not a file that exists"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, write, message):
    write(tmp_path / "front.npz")
    with pytest.raises(mc.InputError, match=message):
        mc.Front.load(tmp_path / "front.npz", instances.torus())


def test_another_problems_file_is_refused():
    paper = instances.torus()
    wider = mc.Problem(
        mc.Torus(3.001, 1), [0, 1], paper.points, paper.velocities, objectives=paper.objectives
    )
    for problem in (instances.sphere(), instances.torus("metric"), instances.torus(winding=(0, 1)), wider):
        with pytest.raises(mc.InputError, match="another problem"):
            mc.Front.load(VERSION_1, problem)


def test_a_failed_save_keeps_the_old_file(euclidean_front, tmp_path, monkeypatch):
    def fail(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    (tmp_path / "front.npz").write_text("old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        euclidean_front.save(tmp_path / "front.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_csv_keeps_every_digit(torus_front, tmp_path):
    torus_front.to_csv(tmp_path / "front.csv")
    rows = list(csv.DictReader((tmp_path / "front.csv").read_text().splitlines()))
    assert [[float(row["F1"]), float(row["F2"])] for row in rows] == torus_front.values.tolist()
    assert (rows[0]["segment"], rows[-1]["segment"]) == ("0", "1")


def planar_poses():
    """A log on SE(2) with no random numbers in it, and an outlier in row 9."""
    k = np.arange(24)
    angles, x, y = np.array([k / 10, k / 5, np.sin(k / 6)]) + 0.02 * (
        np.sin([k**2, 2 * k**2, 3 * k**2]) + np.sin(k)
    )
    x[9] += 3
    zero = 0.0 * k
    rows = [[np.cos(angles), -np.sin(angles), x], [np.sin(angles), np.cos(angles), y], [zero, zero, zero + 1]]
    return k / 4, np.transpose(rows, (2, 0, 1))


def smoothing_problem(times, points):
    return mc.Problem(
        SpecialEuclidean(2), times[[0, -1]], None, objectives=(mc.Misfit(times, points), mc.Acceleration())
    )


def with_every_option():
    covariances = np.diag([1.0, 1, 1, 1, 1, 4, 0, 0, 0])
    return mc.smooth(
        SpecialEuclidean(2), *planar_poses(), robust=True, correlated=True, covariances=covariances
    )


def on_a_product_of_pullbacks():
    space = ProductManifold([equipped(SPDMatrices(2), SPDLogEuclideanMetric), SPDMatrices(2)])
    times = np.arange(12.0)
    roots = np.eye(2) + 0.2 * np.random.default_rng(0).normal(size=(12, 2, 2, 2))
    return mc.smooth(space, times, (roots @ roots.mT).reshape(12, *space.shape), covariances=np.eye(8))


def periodic_and_complex():
    times = np.linspace(0, 20, 40)
    loop = logs.Loop("complex disc", times)
    seen = loop.seen(np.random.default_rng(0).normal(0, 0.02, (40, 2)))
    return mc.smooth(loop.space, times, seen, period=2 * np.pi, correlated=True)


@pytest.mark.parametrize(
    "make",
    [
        with_every_option,
        on_a_product_of_pullbacks,
        periodic_and_complex,
        lambda: mc.smooth(mc.Torus(3, 1), range(9), logs.wave(np.arange(9))[:, :2], smoothing=1),
    ],
)
def test_a_loaded_curve_has_the_saved_ones_fit_and_uncertainty(make, tmp_path):
    curve, t = make(), np.linspace(0, 5, 7)
    curve.save(tmp_path / "curve")
    loaded = mc.Curve.load(tmp_path / "curve", curve.problem)
    for name in ("values", "error", "smoothing", "iterations", "times", "morse_index"):
        assert_array_equal(getattr(loaded, name), getattr(curve, name))
    for name, array in vars(curve.fit).items():
        assert_allclose(getattr(loaded.fit, name), array, rtol=1e-8)
    assert_allclose(
        [loaded(t, order) for order in range(3)], [curve(t, order) for order in range(3)], atol=1e-11
    )
    assert_allclose(loaded.covariance(t, 1), curve.covariance(t, 1), rtol=1e-7, atol=1e-14)


def test_a_curve_of_a_front_is_saved_alone(torus_front, tmp_path):
    curve = torus_front.curves[20]
    curve.save(tmp_path / "curve.npz")
    loaded = mc.Curve.load(tmp_path / "curve.npz", instances.torus())
    assert_array_equal(loaded([0.2, 0.7], 2), curve([0.2, 0.7], 2))
    assert (loaded.tension, loaded.morse_index) == (curve.tension, curve.morse_index)


def test_a_version_1_curve_opens():
    curve = mc.Curve.load(CURVE_VERSION_1, smoothing_problem(*planar_poses()))
    assert np.flatnonzero(curve.fit.outliers) == [9]
    assert_allclose(curve(2.3)[:2, 2], [1.83965001, 0.98471492], atol=1e-7)
    assert_allclose(curve.std(2.3), 0.02434324, rtol=1e-5)


def test_a_wrong_file_or_problem_is_refused_for_a_curve(tmp_path):
    times, points = planar_poses()
    moved = points.copy()
    moved[3, 0, 2] += 0.01
    for other in ((times, moved), (np.delete(times, 3), np.delete(points, 3, 0)), (2 * times, points)):
        with pytest.raises(mc.InputError, match="another problem's curve"):
            mc.Curve.load(CURVE_VERSION_1, smoothing_problem(*other))
    with pytest.raises(mc.InputError, match="not a saved manicurves curve"):
        mc.Curve.load(VERSION_1, instances.torus())
    with np.load(CURVE_VERSION_1) as archive:
        np.savez(tmp_path / "cut.npz", **(dict(archive) | {"part1_points": archive["part1_points"][1:]}))
    with pytest.raises(mc.InputError, match="'points' does not fit"):
        mc.Curve.load(tmp_path / "cut.npz", smoothing_problem(times, points))
