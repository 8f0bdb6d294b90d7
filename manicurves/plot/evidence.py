"""What a fitted curve rests on, placed as in its picture: the samples, the outliers, and the uncertainty."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgb
from scipy.linalg import block_diag
from scipy.special import ndtri

from manicurves.arrays import TINY, Array, apply, dot, norm
from manicurves.geometry.portraits import Portrait
from manicurves.public.curve import Curve, evaluator_of, uncertainty_of
from manicurves.public.uncertainty import is_smoothed

SAMPLES: dict[str, Any] = {"marker": "o", "linestyle": "", "color": "0.55", "markersize": 2, "zorder": 1.5}
_OUTLIERS: dict[str, Any] = SAMPLES | {
    "marker": "x",
    "color": "#B2182B",
    "markersize": 5,
    "zorder": 4,
    "clip_on": False,
    "in_layout": False,
}
_OFF_THE_SCALE = _OUTLIERS | {"marker": "D", "markerfacecolor": "none"}
BAND: dict[str, Any] = {"alpha": 0.25, "linewidth": 0, "zorder": 1.2}
BAND_LABEL = "95% band"

# A band reaches this many standard deviations to each side.
_REACH = float(ndtri(0.975))
# Deviations are placed at this fraction of their size, so that the picture's map is as good as linear.
_SLIGHT = 1e-2
# An outlier that would squash the rest of a picture is drawn this share of the picture's extent beyond it.
# 3D axes are fitted to the curve, and have less room.
_MARGIN = 0.5
_SOLID_MARGIN = 0.1


class Data(NamedTuple):
    """The samples of all of a curve's misfits, as its portrait places them."""

    times: Array
    places: Array
    is_outlier: Array

    def brought_near(self, track: Array, is_solid: bool = False) -> Array:
        """The places, with far outliers brought to the margin of the track and the other samples."""
        others = np.concatenate([track, self.places[~self.is_outlier]])
        low, high = others.min(axis=0), others.max(axis=0)
        margin = (_SOLID_MARGIN if is_solid else _MARGIN) * (high - low).max()
        return np.clip(self.places, low - margin, high + margin)


def kinds(is_outlier: Array, is_moved: Array) -> list[tuple[Array, dict[str, Any]]]:
    """The flags and the style of each kind of mark that occurs. A moved one must not pass for its place."""
    marks = [
        (~is_outlier & ~is_moved, SAMPLES | {"label": "samples"}),
        (is_outlier & ~is_moved, _OUTLIERS | {"label": "outliers"}),
        (is_moved, _OFF_THE_SCALE | {"label": "outliers off the scale"}),
    ]
    return [(flags, style) for flags, style in marks if flags.any()]


def ribbon_style(colour: str) -> dict[str, Any]:
    """A band's colour on white. A ribbon is opaque, or its overlapping pieces would show as stripes."""
    tint = 1 - BAND["alpha"] * (1 - np.array(to_rgb(colour)))
    return BAND | {"color": tint, "alpha": 1, "linewidth": 0.5, "label": BAND_LABEL}


def has_band(curve: Curve) -> bool:
    return is_smoothed(curve.problem) and uncertainty_of(curve).is_known


def data_of(curve: Curve, view: Portrait) -> Data | None:
    formulation = evaluator_of(curve).statement.formulation
    if not formulation.samples:
        return None
    times, nodes, _ = map(np.concatenate, zip(*formulation.samples, strict=True))
    flags = (
        uncertainty_of(curve).set_aside if is_smoothed(curve.problem) else np.zeros(len(times), dtype=bool)
    )
    geometry = formulation.geometry
    return Data(times, view.place(geometry.to_user(geometry.decode(nodes))), flags)


def _reaches(curve: Curve, elapsed: Array, order: int) -> tuple[Array, Array]:
    """The curve's nodes, and the semi-axes of its band as columns (n, d, d) of orthonormal coordinates."""
    nodes, blocks = uncertainty_of(curve).blocks(elapsed, order)
    variances, axes = np.linalg.eigh(block_diag(*blocks))
    return nodes, _REACH * axes * np.sqrt(np.maximum(variances, 0.0))[:, None]


def semi_axes(curve: Curve, view: Portrait, elapsed: Array) -> Array:
    """The semi-axes of the band in the picture, (d, n, ...). Its reach along a line is their norm there."""
    geometry = evaluator_of(curve).geometry
    nodes, reaches = _reaches(curve, elapsed, 0)
    steps = _SLIGHT * np.linalg.solve(geometry.coframe(nodes), reaches)

    def placed(nodes: Array) -> Array:
        return view.place(geometry.to_user(geometry.decode(nodes)))

    moved = [placed(geometry.slide(nodes, steps[:, :, axis])) for axis in range(geometry.dim)]
    return (np.array(moved) - placed(nodes)) / _SLIGHT


def ribbon(track: Array, semi_axes: Array, eye: Array | None = None) -> Array:
    """The quadrilaterals (n − 1, 4, k) of a band across a track: in the plane, or as the eye sees it."""
    headings = np.gradient(track, axis=0)
    across = headings[:, ::-1] * [-1, 1] if eye is None else np.cross(eye, headings)
    across /= np.maximum(norm(across), TINY)[:, None]
    sides = across * np.linalg.norm(dot(semi_axes, across), axis=0)[:, None]
    left, right = track + sides, track - sides
    return np.stack([left[:-1], left[1:], right[1:], right[:-1]], axis=1)


def speed_reach(curve: Curve, elapsed: Array) -> Array:
    """How far the speed's band reaches to each side."""
    evaluator = evaluator_of(curve)
    geometry = evaluator.geometry
    nodes, reaches = _reaches(curve, elapsed, 1)
    rates = apply(geometry.coframe(nodes), geometry.coordinates(nodes, evaluator.in_geometry(elapsed, 1)))
    return norm(apply(reaches.mT, rates)) / np.maximum(norm(rates), TINY)
