"""Curves in their space."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Circle

from manicurves.arrays import Array, flatten
from manicurves.geometry.portraits import Portrait, portrait
from manicurves.plot import evidence, limits, solids
from manicurves.plot.selection import INK, Curves, axes, chosen, colour, drawing_times, label, tidy, time_axis
from manicurves.public.curve import Curve, evaluator_of

# Moving axes, and ellipses, are drawn at this many even times.
_SNAPSHOTS = 9
_ELLIPSES = 11
# More waypoints than this get small dots, and more coordinates no names, or they would hide each other.
_FEW_WAYPOINTS = 30
_FEW_COORDINATES = 12

# Takes a portrait's places to the part of each that draws a line.
Pen = Callable[[Array], Array]


def portrait_of(shown: list[Curve], may_flatten: bool = True) -> Portrait:
    points = np.concatenate([evaluator_of(curve).at(drawing_times(curve)) for curve in shown])
    return portrait(shown[0].problem.space, points, may_flatten)


def is_solid(view: Portrait) -> bool:
    return view.kind in ("space", "frames")


def curves(curves: Curves, ax: Axes | None = None) -> Axes:
    """Draw curves in their space, as suits it: on a surface, as moving axes, or as coordinates over time.

    Waypoints are black, and the start is white. Samples are grey dots, and outliers red crosses. One that is
    far off is drawn at the margin, as a hollow diamond. A single smoothed curve has its 95% band. Keep-out
    sets are shaded, and a curve glows where a limit is active.

    Parameters
    ----------
    curves : Front, Curve or sequence of Curve
        Of a front, those that `plot.front` marks are drawn, in the same colours. A `RotationSpline` or a
        `PoseSpline` stands for its curve.
    ax : matplotlib Axes, optional
        By default a new figure is made. Surfaces, three dimensions, rotations and poses are best on axes made
        with ``projection="3d"``.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If an argument is wrong.

    Examples
    --------
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> mc.plot.curves(mc.interpolate(Hypersphere(2), [0, 1, 2], np.eye(3))).name
    '3d'
    """
    shown = chosen(curves)
    view = portrait_of(shown, may_flatten=getattr(ax, "name", None) != "3d")
    is_banded = len(shown) == 1 and evidence.has_band(shown[0])
    if view.kind == "ellipses" and is_banded:  # A few snapshots could show neither the samples nor the band.
        view = Portrait("coordinates", flatten)
    ax = axes(ax, is_solid(view))
    if view.kind == "ellipses":
        _ellipses(ax, shown)
    elif view.kind == "coordinates":
        _coordinates(ax, shown, view, is_banded)
    else:
        _tracks(ax, shown, view, is_banded)
    return ax


class _Sheet:
    """Flat axes, with the methods by which a `Canvas` draws."""

    def __init__(self, ax: Any) -> None:
        self._ax = ax

    def line(self, points: Array, **options: Any) -> None:
        self._ax.plot(*points.T, **options)

    def faces(self, corners: Array, **options: Any) -> None:
        self._ax.add_collection(PolyCollection(list(corners), **options))


def _tracks(ax: Any, shown: list[Curve], view: Portrait, is_banded: bool) -> None:
    tracks = [view.place(evaluator_of(curve).at(drawing_times(curve))) for curve in shown]
    labels = [*map(label, shown)]
    pens: list[Pen] = [np.asarray]
    canvas: solids.Canvas | _Sheet
    if is_solid(view):
        canvas = solids.Canvas(ax)
        if view.kind == "frames":
            pens = _frames(canvas, shown[0], view, tracks, labels)
        else:
            solids.space(canvas, view.surface, tracks, labels)
        limits.in_space(canvas, shown[0], view)
    else:
        canvas = _Sheet(ax)
        _planar(ax, tracks, labels, view)
        limits.on_plane(ax, shown[0], view)
    for curve, track in zip(shown, tracks, strict=True):
        limits.glow(canvas.line, curve, pens[0](track))
    _samples(canvas, shown[0], view, pens, np.concatenate(tracks))
    if len(pens) == 1:
        for places, style in _given(shown[0], view):
            canvas.line(pens[0](places), **(evidence.SAMPLES | style))
    if is_banded:
        reaches = evidence.semi_axes(shown[0], view, drawing_times(shown[0]))
        eye = canvas.camera[2] if isinstance(canvas, solids.Canvas) else None
        faces = np.concatenate([evidence.ribbon(pen(tracks[0]), pen(reaches), eye) for pen in pens])
        canvas.faces(faces, **evidence.ribbon_style(colour(0)))


def _frames(
    canvas: solids.Canvas, curve: Curve, view: Portrait, tracks: list[Array], labels: list[str]
) -> list[Pen]:
    """Draw moving axes. What draws their lines is the origin, or if that stays put, the axes' tips."""
    evaluator = evaluator_of(curve)
    snapshots = view.place(evaluator.at(np.linspace(0, evaluator.node_times[-1], _SNAPSHOTS)))
    solids.frames(canvas, tracks, snapshots, labels)
    is_moving = np.ptp(_origins(np.concatenate(tracks)), axis=0).any()
    return [_origins] if is_moving else [partial(_tips, axis) for axis in range(3)]


def _samples(
    canvas: solids.Canvas | _Sheet, curve: Curve, view: Portrait, pens: list[Pen], track: Array
) -> None:
    data = evidence.data_of(curve, view)
    if data is None:
        return
    data = data._replace(
        places=np.concatenate([pen(data.places) for pen in pens]),
        is_outlier=np.tile(data.is_outlier, len(pens)),
    )
    is_bounded = view.kind == "disc" or view.surface is not None or len(pens) > 1
    places = data.places if is_bounded else data.brought_near(pens[0](track), is_solid(view))
    for flags, style in evidence.kinds(data.is_outlier, (places != data.places).any(axis=1)):
        canvas.line(places[flags], **style)


def _origins(poses: Array) -> Array:
    return poses[..., 3]


def _tips(axis: int, poses: Array) -> Array:
    return poses[..., axis] + poses[..., 3]


def _planar(ax: Any, tracks: list[Array], labels: list[str], view: Portrait) -> None:
    for number, (track, name) in enumerate(zip(tracks, labels, strict=True)):
        ax.plot(*track.T, color=colour(number), linewidth=1.6, label=name)
    if view.kind == "disc":
        ax.add_patch(Circle((0, 0), 1, facecolor="0.96", edgecolor="0.5", zorder=0))
        ax.set(xlim=(-1.03, 1.03), ylim=(-1.03, 1.03), aspect="equal")
        ax.set_axis_off()
    else:
        ax.set(xlabel=view.labels[0], ylabel=view.labels[1])
        ax.set_aspect("equal", adjustable="datalim")
        tidy(ax)


def _given(curve: Curve, view: Portrait) -> Iterator[tuple[Array, dict[str, Any]]]:
    """The waypoints in black, and the start in white."""
    evaluator = evaluator_of(curve)
    geometry = evaluator.geometry
    pins = evaluator.statement.formulation.conditions.pins
    if len(pins):
        style = {"color": "black", "markersize": 5 if len(pins) < _FEW_WAYPOINTS else 1.5, "zorder": 5}
        yield view.place(geometry.to_user(geometry.decode(pins))), style
    yield (
        view.place(evaluator.at(np.zeros(1))),
        {"color": "black", "markerfacecolor": "white", "markersize": 6, "zorder": 6},
    )


def _ellipses(ax: Any, shown: list[Curve]) -> None:
    """One row per curve, at even times and to one scale."""
    angles = np.linspace(0, 2 * np.pi, 80)
    circle = np.array([np.cos(angles), np.sin(angles)])
    fractions = np.linspace(0, 1, _ELLIPSES)
    outlines = np.array(
        [
            np.linalg.cholesky(evaluator_of(curve).at(fractions * evaluator_of(curve).node_times[-1]))
            @ circle
            for curve in shown
        ]
    )
    outlines *= 0.48 / np.abs(outlines).max()
    for row, outline in enumerate(outlines):
        for column, (x, y) in enumerate(outline):
            ax.fill(x + column, y - row, facecolor=(colour(row), 0.25), edgecolor=colour(row), linewidth=1.2)
    ax.set_xticks(range(0, _ELLIPSES, 2), [f"{fraction:.0%}" for fraction in fractions[::2]])
    ax.set(xlabel="time elapsed", yticks=[], aspect="equal")
    ax.spines[["top", "right", "left"]].set_visible(False)


def _coordinates(ax: Any, shown: list[Curve], view: Portrait, is_banded: bool) -> None:
    for number, curve in enumerate(shown):
        elapsed = drawing_times(curve)
        times = time_axis(ax, curve, elapsed)
        columns = view.place(evaluator_of(curve).at(elapsed)).T
        for index, column in enumerate(columns):
            ax.plot(times, column, color=colour(number if len(shown) > 1 else index), linewidth=1.2)
            if number == 0 and len(columns) <= _FEW_COORDINATES:
                place = (times[-1], column[-1])
                ax.annotate(
                    f"$x_{{{index + 1}}}$", place, (4, 0), textcoords="offset points", va="center", color=INK
                )
    _coordinate_evidence(ax, shown[0], view, is_banded)
    if len(shown) == 1:
        limits.activity_bars(ax, shown[0])
    ax.set_ylabel("coordinates")
    tidy(ax)


def _coordinate_evidence(ax: Any, curve: Curve, view: Portrait, is_banded: bool) -> None:
    data = evidence.data_of(curve, view)
    if data is None:
        return
    elapsed = drawing_times(curve)
    track = view.place(evaluator_of(curve).at(elapsed))
    places = data.brought_near(track)
    times = np.broadcast_to(time_axis(ax, curve, data.times)[:, None], places.shape)
    for flags, style in evidence.kinds(data.is_outlier[:, None], places != data.places):
        ax.plot(times[flags], places[flags], **style)
    if is_banded:
        reaches = np.linalg.norm(evidence.semi_axes(curve, view, elapsed), axis=0)
        for index, (low, high) in enumerate(zip((track - reaches).T, (track + reaches).T, strict=True)):
            key = None if index else evidence.BAND_LABEL
            ax.fill_between(
                time_axis(ax, curve, elapsed), low, high, color=colour(index), label=key, **evidence.BAND
            )
