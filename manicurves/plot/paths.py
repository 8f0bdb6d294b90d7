"""Curves in their space."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.patches import Circle

from manicurves.arrays import Array
from manicurves.geometry.portraits import Portrait, portrait
from manicurves.plot import solids
from manicurves.plot.selection import INK, axes, chosen, colour, drawing_times, label, tidy, time_axis
from manicurves.public.curve import Curve, evaluator_of


def portrait_of(shown: list[Curve]) -> Portrait:
    return portrait(
        shown[0].problem.space,
        np.concatenate([evaluator_of(curve).at(drawing_times(curve)) for curve in shown]),
    )


def is_solid(view: Portrait) -> bool:
    return view.kind in ("space", "frames")


def curves(curves: Any, ax: Any = None) -> Any:
    """A front's highlighted curves, a curve, or a list of curves, drawn as suits their space.

    Surfaces, three dimensions, rotations and poses are best on axes made with `projection="3d"`.
    """
    shown = chosen(curves)
    view = portrait_of(shown)
    ax = axes(ax, is_solid(view))
    if view.kind == "ellipses":
        _ellipses(ax, shown)
    elif view.kind == "coordinates":
        _coordinates(ax, shown, view)
    else:
        tracks, labels = (
            [view.place(evaluator_of(curve).at(drawing_times(curve))) for curve in shown],
            [*map(label, shown)],
        )
        canvas = solids.Canvas(ax)
        if view.kind == "frames":
            snapshots = view.place(
                evaluator_of(shown[0]).at(np.linspace(0, evaluator_of(shown[0]).node_times[-1], 9))
            )
            solids.frames(canvas, tracks, snapshots, labels)
        elif view.kind == "space":
            solids.space(canvas, view.surface, tracks, labels)
        else:
            _planar(ax, tracks, labels, view.kind == "disc")
        for places, style in _given(shown[0], view):
            if is_solid(view):
                canvas.line(places, "o", **style)
            else:
                ax.plot(*places.T, "o", **style)
    return ax


def _planar(ax: Any, tracks: list[Array], labels: list[str], disc: bool) -> None:
    for number, (track, name) in enumerate(zip(tracks, labels, strict=True)):
        ax.plot(*track.T, color=colour(number), linewidth=1.6, label=name)
    if disc:
        ax.add_patch(Circle((0, 0), 1, facecolor="0.96", edgecolor="0.5", zorder=0))
        ax.set(xlim=(-1.03, 1.03), ylim=(-1.03, 1.03), aspect="equal")
        ax.set_axis_off()
    else:
        ax.set(xlabel="$x_1$", ylabel="$x_2$")
        ax.set_aspect("equal", adjustable="datalim")
        tidy(ax)


def _given(curve: Curve, view: Portrait) -> Iterator[tuple[Array, dict[str, Any]]]:
    """The data in grey, the waypoints in black, and the start in white."""
    evaluator = evaluator_of(curve)
    formulation = evaluator.statement.formulation
    geometry = formulation.geometry
    pins = formulation.conditions.pins
    start = geometry.encode(evaluator.in_geometry(np.zeros(1)))
    marks = [
        (samples.nodes, {"color": "0.55", "markersize": 2, "zorder": 1.5}) for samples in formulation.samples
    ]
    marks.append((pins, {"color": "black", "markersize": 5 if len(pins) < 30 else 1.5, "zorder": 5}))
    marks.append((start, {"color": "black", "markerfacecolor": "white", "zorder": 6}))
    for nodes, style in (mark for mark in marks if len(mark[0])):
        places = view.place(geometry.to_user(geometry.decode(nodes)))
        places = places[:, :, 3] if view.kind == "frames" else places
        if view.kind != "frames" or places.any():
            yield places, style


def _ellipses(ax: Any, shown: list[Curve]) -> None:
    """One row per curve, at even times and to one scale."""
    count, angles = 11, np.linspace(0, 2 * np.pi, 80)
    circle, fractions = np.array([np.cos(angles), np.sin(angles)]), np.linspace(0, 1, count)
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
    ax.set_xticks(range(0, count, 2), [f"{fraction:.0%}" for fraction in fractions[::2]])
    ax.set(xlabel="time elapsed", yticks=[], aspect="equal")
    ax.spines[["top", "right", "left"]].set_visible(False)


def _coordinates(ax: Any, shown: list[Curve], view: Portrait) -> None:
    for number, curve in enumerate(shown):
        elapsed = drawing_times(curve)
        times, columns = time_axis(ax, curve, elapsed), view.place(evaluator_of(curve).at(elapsed)).T
        for index, column in enumerate(columns):
            ax.plot(times, column, color=colour(number if len(shown) > 1 else index), linewidth=1.2)
            if number == 0 and len(columns) <= 12:
                place = (times[-1], column[-1])
                ax.annotate(
                    f"$x_{{{index + 1}}}$", place, (4, 0), textcoords="offset points", va="center", color=INK
                )
    ax.set_ylabel("coordinates")
    tidy(ax)
