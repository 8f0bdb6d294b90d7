"""Drawing in three dimensions."""

from typing import Any

import numpy as np
from matplotlib.colors import LightSource
from scipy.spatial import KDTree

from manicurves.arrays import Array
from manicurves.plot.selection import colour

_AXIS_COLOURS = ("#D55E00", "#009E73", "#0072B2")


def _fit(ax: Any, points: Array, zoom: float) -> None:
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    spans = np.maximum(high - low, 0.25 * (high - low).max() or 1.0)
    limits = (low + high)[:, None] / 2 + spans[:, None] * [-0.5, 0.5]
    ax.set(xlim=limits[0], ylim=limits[1], zlim=limits[2])
    ax.set_box_aspect(spans, zoom=zoom)
    ax.set_proj_type("ortho")
    ax.computed_zorder = False


def _label(ax: Any) -> None:
    ax.set(xlabel="$x_1$", ylabel="$x_2$", zlabel="$x_3$")
    ax.locator_params(nbins=4)


def _hidden(surface: Array, points: Array, elevation: float, azimuth: float) -> Array:
    """Which points have some of the surface in front of them, seen from this direction."""
    up, around = np.radians([elevation, azimuth])
    eye = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    spacing = max(np.nanmax(np.linalg.norm(np.diff(surface, axis=axis), axis=-1)) for axis in (0, 1))
    cloud = surface[np.isfinite(surface).all(axis=-1)]
    screen = np.eye(3) - np.outer(eye, eye)
    distances, rows = KDTree(cloud @ screen).query(points @ screen, k=12)
    ahead = (cloud[rows] - points[:, None]) @ eye
    return ((distances < 0.6 * spacing) & (ahead > 4 * spacing)).any(axis=1)


def _best_view(surface: Array, points: Array) -> tuple[float, float]:
    """Of some pleasant views, the one that hides the least and spreads the curves the most."""
    sample = points[:: 1 + len(points) // 150]

    def merit(view: tuple[float, float]) -> float:
        up, around = np.radians(view)
        across = sample @ [-np.sin(around), np.cos(around), 0.0]
        above = sample @ [-np.sin(up) * np.cos(around), -np.sin(up) * np.sin(around), np.cos(up)]
        breadth = np.hypot(across.std(), above.std()) / (np.linalg.norm(sample.std(axis=0)) or 1.0)
        return 0.5 * breadth - _hidden(surface[::2, ::2], sample, *view).mean() - abs(view[0] - 30) / 600

    return max(((up, around) for up in (30.0, 50.0, -30.0) for around in np.arange(15.0, 360, 30)), key=merit)


def _shell(ax: Any, surface: Array) -> None:
    light = LightSource(azdeg=315, altdeg=55)
    style = {
        "color": "white",
        "alpha": 0.3,
        "linewidth": 0,
        "lightsource": light,
        "zorder": 0,
        "rasterized": True,
    }
    ax.plot_surface(*surface.T, rcount=60, ccount=60, **style)
    ax.plot_wireframe(*surface.T, rstride=10, cstride=5, color="0.6", linewidth=0.25, alpha=0.6, zorder=1)
    ax.set_axis_off()


def space(ax: Any, surface: Array | None, tracks: list[Array], labels: list[str]) -> None:
    """Tracks, on a surface if there is one. What it hides from the first view is dotted."""
    if surface is None:
        _fit(ax, np.concatenate(tracks), 0.85)
        _label(ax)
    else:
        _fit(ax, surface.reshape(-1, 3), 1.3)
        ax.view_init(*_best_view(surface, np.concatenate(tracks)))
        _shell(ax, surface)
    for number, (track, name) in enumerate(zip(tracks, labels, strict=True)):
        hidden = (
            np.zeros(len(track), dtype=bool) if surface is None else _hidden(surface, track, ax.elev, ax.azim)
        )
        if hidden.any():
            ax.plot(*track.T, ":", color=colour(number), linewidth=1.2, zorder=2)
        ax.plot(
            *np.where(hidden[:, None], np.nan, track).T,
            color=colour(number),
            linewidth=1.8,
            zorder=3,
            label=name,
        )


def frames(ax: Any, tracks: list[Array], snapshots: list[Array], labels: list[str]) -> None:
    """Poses (n, 3, 4): the origin's path, or the axes' tips where it stays put, and the moving axes."""
    origins = np.concatenate(tracks)[:, :, 3]
    travel = float(np.ptp(origins, axis=0).max())
    length = 0.13 * travel or 1.0
    for number, (track, name) in enumerate(zip(tracks, labels, strict=True)):
        for column in (3,) if travel else range(3):
            path = track[:, :, column] + (0 if travel else track[:, :, 3])
            ink = colour(number) if len(tracks) > 1 else "0.3" if travel else _AXIS_COLOURS[column]
            ax.plot(*path.T, color=ink, linewidth=1.2, label=name if column in (0, 3) else None)
    for index, pose in enumerate(snapshots[0]):
        strength = 1.0 if travel else 0.2 + 0.8 * (index == len(snapshots[0]) - 1)
        for column, name in enumerate("xyz"):
            tip = pose[:, 3] + length * pose[:, column]
            ax.plot(
                *np.column_stack([pose[:, 3], tip]),
                color=_AXIS_COLOURS[column],
                linewidth=1.6,
                alpha=strength,
            )
            if index == len(snapshots[0]) - 1:
                ax.text(
                    *(pose[:, 3] + 1.15 * length * pose[:, column]), f"${name}$", ha="center", va="center"
                )
    _fit(ax, np.vstack([origins - length, origins + length]), 0.9)
    _label(ax)
