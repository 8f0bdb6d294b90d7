"""What the pictures hold."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import manicurves as mc
from tests import logs
from tests.instances import X, Y, Z, on_sphere
from tests.spaces import scattered


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_the_fronts_gap_is_left_open(torus_front):
    lines = mc.plot.front(torus_front).get_lines()
    assert [len(line.get_xdata()) for line in lines] == [
        piece.stop - piece.start for piece in torus_front.segments
    ]


def test_colours_match_across_the_report(torus_front):
    front, *others = mc.plot.report(torus_front).axes
    marks = {mark.get_label(): to_hex(mark.get_facecolor()[0]) for mark in front.collections}
    assert len(set(marks.values())) == 6
    for ax in others:
        assert {
            line.get_label(): to_hex(line.get_color()) for line in ax.get_lines() if line.get_label() in marks
        } == marks


@pytest.mark.parametrize("picture", ["front", "curves", "profiles", "convexity"])
def test_the_given_axes_are_drawn_on_and_returned(torus_front, picture):
    ax = plt.subplots()[1]
    assert getattr(mc.plot, picture)(torus_front, ax=ax) is ax
    assert ax.get_lines()


@pytest.mark.parametrize(
    ("name", "solid", "patches"),
    [
        ("sphere", True, 0),
        ("own immersion", True, 0),
        ("SO(3)", True, 0),
        ("SE(3)", True, 0),
        ("hyperboloid", False, 1),
        ("Poincare ball", False, 1),
        ("normal", False, 1),
        ("SPD(2) affine", False, 11),
        ("Stiefel(4, 2)", False, 0),
        ("Beta", False, 0),
    ],
)
def test_each_space_gets_its_picture(name, solid, patches):
    space, geometry, nodes = scattered(name, 3)
    ax = mc.plot.curves(mc.interpolate(space, range(3), geometry.decode(nodes)))
    ax.figure.canvas.draw()
    assert (ax.name == "3d", len(ax.patches)) == (solid, patches)


def test_profiles_show_the_speed_over_dates():
    days = np.datetime64("2026-01-01") + np.arange(3)
    curve = mc.solve(on_sphere([X, Y, Z], times=days))
    (line,) = mc.plot.profiles(curve, order=1).get_lines()
    assert_allclose(line.get_ydata(), curve.speed(line.get_xdata()))


def test_a_front_of_one_point_can_be_drawn():
    front = mc.pareto_front(on_sphere([X, X]))
    mc.plot.report(front).canvas.draw()
    assert len(mc.plot.convexity(front).get_lines()) == 2


def with_an_outlier(name):
    times = np.linspace(0, 5, 40)
    loop = logs.Loop(name, times)
    errors = np.random.default_rng(0).normal(0, 0.01, (40, loop.geometry.dim))
    errors[17] += 0.4
    return mc.smooth(loop.space, times, loop.seen(errors), robust=True)


@pytest.mark.parametrize("name", ["sphere", "SO(3)", "SE(3)", "hyperboloid", "SPD(2) affine", "circle"])
@pytest.mark.parametrize("on_flat_axes", [False, True])
def test_a_smoothed_curve_shows_its_samples_outliers_and_band(name, on_flat_axes):
    ax = mc.plot.curves(with_an_outlier(name), plt.subplots()[1] if on_flat_axes else None)
    ax.figure.canvas.draw()
    counts = {line.get_label(): len(line.get_xdata()) for line in ax.get_lines()}
    assert counts["samples"] == 39 * (counts.get("outliers", 0) + counts.get("outliers off the scale", 0))
    assert [band.get_label() for band in ax.collections].count("95% band") == 1


def test_only_an_outlier_in_its_true_place_is_a_cross():
    times = np.linspace(0, 5, 40)
    seen = times + np.random.default_rng(0).normal(0, 0.01, 40)
    seen[[10, 20]] = 3, 900
    lines = mc.plot.curves(mc.smooth(Euclidean(1), times, seen, robust=True)).get_lines()
    heights = {line.get_marker(): line.get_ydata() for line in lines}
    assert list(heights["x"]) == [3]
    assert 5 < heights["D"].item() < 10


def test_the_bands_have_the_width_of_the_uncertainty():
    times = np.linspace(0, 5, 40)
    seen = 3 * times + np.random.default_rng(0).normal(0, 0.1, 40)
    line = mc.smooth(Euclidean(1), times, seen, smoothing=1)
    for ax, order in ((mc.plot.curves(line), 0), (mc.plot.profiles(line, order=1), 1)):
        t, edges = ax.collections[0].get_paths()[0].vertices.T
        assert_allclose(np.abs(edges - line(t, order)[:, 0]), 1.96 * line.std(t, order), rtol=1e-4)
    planar = mc.smooth(
        Euclidean(2), times, np.column_stack([seen, 0 * seen]), covariances=np.diag([1, 9]), smoothing=1
    )
    first = mc.plot.curves(planar).collections[0].get_paths()[0].vertices[0]
    assert abs(first[1]) == pytest.approx(1.96 * np.sqrt(planar.covariance(0)[1, 1]), rel=1e-4)


def test_a_short_path_on_the_sphere_gets_a_map():
    """It goes 0.001 rad north along a meridian."""
    latitudes = np.array([0.8, 0.801])
    points = np.column_stack([0.6 * np.cos(latitudes), 0.8 * np.cos(latitudes), np.sin(latitudes)])
    curve = mc.interpolate(Hypersphere(2), [0, 1], points)
    ax = mc.plot.curves(curve)
    assert ax.get_ylabel() == "north (rad)"
    assert_allclose(ax.lines[0].get_xydata()[[0, -1]], [[0, 0], [0, 0.001]], atol=1e-12)
    assert mc.plot.curves(curve, plt.figure().add_subplot(projection="3d")).name == "3d"


def test_a_spline_stands_for_its_curve():
    spline = mc.RotationSpline([0, 2], Rotation.from_rotvec([[0, 0, 0], [0, 0, 1]]))
    assert_allclose(mc.plot.profiles(spline, order=1).lines[0].get_ydata(), 0.5)


def test_a_curve_on_one_side_of_the_sphere_is_seen_from_that_side():
    latitudes, longitudes = np.radians([[51.5, 40.7], [0, -74]])
    ends = (
        np.column_stack([np.cos(longitudes), np.sin(longitudes), np.tan(latitudes)])
        * np.cos(latitudes)[:, None]
    )
    curve = mc.solve(on_sphere(ends, np.cross(Z, ends)))
    ax = mc.plot.curves(curve)
    up, around = np.radians([ax.elev, ax.azim])
    assert curve(0.5) @ [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)] > 0.8
