"""Saved fronts. data/front_v1.npz was written by version 0.1.0, and must never be written again."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import manicurves as mc
from tests import instances
from tests.instances import X, Y, Z, on_sphere

VERSION_1 = Path(__file__).parent / "data" / "front_v1.npz"


def test_a_loaded_front_is_the_saved_one(torus_front, tmp_path):
    torus_front.save(tmp_path / "front")
    loaded, t = mc.Front.load(tmp_path / "front", instances.torus()), np.linspace(0, 1, 31)
    for name in ("values", "weights", "tensions", "ideal", "weight_interval", "convex", "segments"):
        assert_array_equal(getattr(loaded, name), getattr(torus_front, name))
    for one, other in zip(loaded.curves, torus_front.curves, strict=True):
        assert_array_equal([one(t, order) for order in range(3)], [other(t, order) for order in range(3)])
    with np.load(tmp_path / "front", allow_pickle=False) as archive:
        assert_array_equal(dict(archive)["values"], torus_front.values)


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
        (lambda path: altered(path, version=2), "version 2"),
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
