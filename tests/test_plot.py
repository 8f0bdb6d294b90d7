"""What the pictures hold."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import manicurves as mc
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
