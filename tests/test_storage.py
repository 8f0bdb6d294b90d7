"""Saved fronts and curves. The files in data/ were written by earlier releases, and must never be again."""

import csv
import os
import stat
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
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
        (lambda path: altered(path, version=4), "newer format version 4"),
        (lambda path: altered(path, segment_starts=[0, 7]), "'segment_starts' does not fit"),
        (lambda path: altered(path, element_counts=[10**12] * 4), "'element_counts' does not fit"),
        (lambda path: altered(path, degrees=[10**6] * 4), "'degrees' does not fit"),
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


@pytest.mark.filterwarnings("ignore:correlated cannot tell slow noise")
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


def at_rest_on_the_line():
    return mc.Problem(
        Euclidean(1), [0, None], [0, 1], [0, 0], objectives=mc.Duration(), limits=mc.AccelerationLimit(1)
    )


def quarter_turn_with_a_shift():
    """The limit binds only the shortest curves of its front. The others have a trace for each factor."""
    end = [[0, -1, 1], [1, 0, 0], [0, 0, 1]]
    limit = mc.AccelerationLimit(20)
    return mc.Problem(SpecialEuclidean(2), [0, 1], [np.eye(3), end], np.zeros((2, 3, 3)), limits=limit)


def test_a_version_2_curve_opens():
    curve = mc.Curve.load(VERSION_1.with_name("curve_v2.npz"), at_rest_on_the_line())
    assert_allclose(curve.knots, [0, 2], rtol=1e-6)
    assert_allclose(curve([0.5, 1.5], 2), [[1], [-1]], rtol=1e-5)
    assert curve.morse_index == 0


def test_version_3_files_open():
    curve = mc.Curve.load(VERSION_1.with_name("curve_v3.npz"), smoothing_problem(*planar_poses()))
    assert np.flatnonzero(curve.fit.outliers) == [9]
    assert_allclose(curve.std(2.3), 0.02434324, rtol=1e-5)
    front = mc.Front.load(VERSION_1.with_name("front_v3.npz"), quarter_turn_with_a_shift())
    assert_allclose(front.values[-1], np.array([1.2, 12]) * (1 + np.pi**2 / 2), rtol=1e-6)
    assert_allclose(front[0].margins[0].slack, 0, atol=1e-6)


def test_a_front_holds_whole_curves_beside_those_of_factors(tmp_path):
    problem = quarter_turn_with_a_shift()
    front = mc.pareto_front(problem, 3, tol=1e-4)
    front.save(tmp_path / "front.npz")
    loaded = mc.Front.load(tmp_path / "front.npz", problem)
    assert_array_equal([curve([0.1, 0.3], 2) for curve in loaded], [curve([0.1, 0.3], 2) for curve in front])
    loaded.to_csv(tmp_path / "front.csv")
    assert_array_equal(np.loadtxt(tmp_path / "front.csv", delimiter=",", skiprows=1)[:, 5], [1, 1, 1])
    # Both factors move as one coordinate does, whose F₁ is 6/5 − τ/350 + … times the squared distance.
    assert_allclose(loaded.convexity.weighted_sum[-1], (1 + np.pi**2 / 2) / 700, rtol=1e-3)


def on_a_torus(space):
    return mc.Problem(space, [0, 1], [[0, 0], [2, 1]], [[1, 0], [0, -1]])


def on_a_line(*objectives):
    return mc.Problem(Euclidean(2), [0, 1], [[0, 0], [1, 0]], objectives=objectives)


def near_samples(points=(0, 1, 0, 9, 1, 0), weights=None):
    misfit = mc.Misfit(range(6), points, weights)
    return mc.Problem(Euclidean(1), [0, 5], None, objectives=(misfit, mc.Acceleration()))


def in_a_valley(depth):
    return on_a_line(mc.Potential(lambda t, x: depth * x[:, 1] ** 2), mc.Velocity())


# All but the first of these pairs have the same values on the saved curve.
RIVALS = {
    "a larger torus": lambda: (on_a_torus(mc.Torus(3, 1)), on_a_torus(mc.Torus(5, 2))),
    "a torus with the same meridian": lambda: (
        mc.Problem(mc.Torus(radius, 1), [0, 1], [[0, 0], [0, 1]]) for radius in (3, 4)
    ),
    "the space around the sphere": lambda: (
        on_sphere([X, Y], objectives=mc.Velocity()),
        mc.Problem(Euclidean(3), [0, 1], [X, Y], objectives=mc.Velocity()),
    ),
    "another energy that vanishes": lambda: (
        on_a_line(mc.Velocity(), mc.Acceleration()),
        on_a_line(mc.Velocity(), mc.Integral(lambda t, x, v, a: 2 * (a**2).sum(axis=1))),
    ),
    "a steeper valley": lambda: (in_a_valley(1), in_a_valley(2)),
    "other weights on samples that are met": lambda: (
        near_samples(np.zeros(6)),
        near_samples(np.zeros(6), [1, 2] * 3),
    ),
}


@pytest.mark.parametrize("name", RIVALS)
def test_a_rival_problem_is_refused(name, tmp_path):
    own, rival = RIVALS[name]()
    curve = mc.solve(own, mc.WeightedSum(np.ones(len(own.objectives))))
    curve.save(tmp_path / "curve")
    assert_array_equal(mc.Curve.load(tmp_path / "curve", own).values, curve.values)
    with pytest.raises(mc.InputError, match="another problem's curve"):
        mc.Curve.load(tmp_path / "curve", rival)


def test_an_old_file_is_refused_where_its_values_would_be_far_larger():
    paper = instances.torus()
    larger = mc.Problem(mc.Torus(9, 3), [0, 1], paper.points, paper.velocities, objectives=paper.objectives)
    with pytest.raises(mc.InputError, match="another problem's front"):
        mc.Front.load(VERSION_1, larger)
    times, points = planar_poses()
    objectives = mc.Misfit(times, points, np.full(24, 3)), mc.Acceleration()
    heavier = mc.Problem(SpecialEuclidean(2), times[[0, -1]], None, objectives=objectives)
    with pytest.raises(mc.InputError, match="samples and their weights"):
        mc.Curve.load(CURVE_VERSION_1, heavier)


def test_a_curve_whose_energy_is_below_its_round_off_loads(tmp_path):
    points = [5e5, 5e6] + np.random.default_rng(0).normal(size=(200, 2))
    curve = mc.smooth(Euclidean(2), np.linspace(0, 6, 200), points, smoothing=1e12)
    curve.save(tmp_path / "curve")
    assert_array_equal(mc.Curve.load(tmp_path / "curve", curve.problem).values, curve.values)


def test_a_fit_with_weights_and_limits_loads_by_the_docs_recipe(tmp_path):
    t = np.linspace(0, 3, 60)
    seen = np.sin(t) + np.random.default_rng(0).normal(0, 0.05, 60)
    weights = np.arange(60) % 3
    limits = mc.SpeedLimit(0.8)
    curve = mc.smooth(Euclidean(1), t, seen, weights=weights, limits=limits)
    curve.save(tmp_path / "fit")

    def loaded(weights, limits):
        objectives = mc.Misfit(t, seen, weights), mc.Acceleration()
        problem = mc.Problem(Euclidean(1), [t.min(), t.max()], None, objectives=objectives, limits=limits)
        return mc.Curve.load(tmp_path / "fit", problem)

    assert_allclose(loaded(weights, limits).std(t), curve.std(t), rtol=1e-10)
    with pytest.raises(mc.InputError, match="differ in sample weights"):
        loaded(3 * weights, limits)
    with pytest.raises(mc.InputError, match="differ in limits"):
        loaded(weights, ())


@pytest.mark.parametrize("name", ["front_v1.npz", "curve_v3.npz"])
def test_a_damaged_file_is_refused_or_loads_unchanged(name, tmp_path):
    """Bytes that no reader uses, such as a member's date, may change without harm."""
    kind = mc.Front if name.startswith("front") else mc.Curve
    problem = instances.torus() if kind is mc.Front else smoothing_problem(*planar_poses())

    def contents(path):
        loaded = kind.load(path, problem)
        curves = loaded if kind is mc.Front else [loaded]
        return np.concatenate([np.r_[own.values, own.tension, own.points.ravel()] for own in curves])

    path = VERSION_1.with_name(name)
    sound = contents(path)
    original = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        headers = np.add.outer([member.header_offset for member in archive.infolist()], np.arange(180))
        directory = np.arange(archive.start_dir, len(original))
    random = np.random.default_rng(0)
    places = [random.choice(some, 60) for some in (headers.ravel(), directory, len(original))]
    refusals = 0
    for place in np.concatenate(places):
        data = bytearray(original)
        data[place] ^= 1 << random.integers(8)
        (tmp_path / name).write_bytes(data)
        try:
            assert_array_equal(contents(tmp_path / name), sound)
        except mc.InputError:
            refusals += 1
    assert refusals > 90


@pytest.mark.parametrize("name", ["points", "weights", "breaks", "format", "problem_points", "unknown"])
@pytest.mark.parametrize("megabytes", [0, 20])
def test_no_claimed_size_is_believed(name, megabytes, tmp_path):
    path = tmp_path / "front.npz"
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for other in set(old.namelist()) - {f"{name}.npy"}:
            new.writestr(other, old.read(other))
        with new.open(f"{name}.npy", "w") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": (125_000 * megabytes or 10**15,)}
            np.lib.format.write_array_header_1_0(file, header)
            file.write(bytes(megabytes * 10**6))
    problem = instances.torus()
    tracemalloc.start()
    try:
        if name == "unknown":
            assert len(mc.Front.load(path, problem)) == 4
        else:
            with pytest.raises(mc.InputError):
                mc.Front.load(path, problem)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_keeps_the_old_files_mode(mode, euclidean_front, tmp_path):
    path = tmp_path / "front"
    path.touch()
    path.chmod(mode)
    for write in (euclidean_front.save, euclidean_front.to_csv, euclidean_front[0].save):
        write(path)
        assert stat.S_IMODE(path.stat().st_mode) == mode


def test_a_curve_is_loaded_from_a_pipe():
    curve = mc.solve(on_a_line(mc.Velocity()))
    source, sink = os.pipe()
    curve.save(f"/dev/fd/{sink}")
    os.close(sink)
    assert_array_equal(mc.Curve.load(f"/dev/fd/{source}", curve.problem).points, curve.points)
    os.close(source)


def test_saving_writes_into_a_pipe(tmp_path):
    curve = mc.solve(on_a_line(mc.Velocity()))
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        curve.save(tmp_path / "pipe")  # The file fits in the pipe's buffer.
        (tmp_path / "copy").write_bytes(pipe.read())
    assert (tmp_path / "pipe").is_fifo()
    assert_array_equal(mc.Curve.load(tmp_path / "copy", curve.problem).points, curve.points)
