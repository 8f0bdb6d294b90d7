"""How a space is best drawn, in terms that say nothing of the space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from geomstats.geometry.base import ImmersedSet
from geomstats.geometry.complex_poincare_disk import ComplexPoincareDisk
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from geomstats.geometry.siegel import Siegel
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_euclidean import _SpecialEuclideanMatrices
from geomstats.geometry.special_orthogonal import _SpecialOrthogonalMatrices
from geomstats.information_geometry.normal import UnivariateNormalDistributions

from manicurves.arrays import Array, flatten
from manicurves.geometry.plugins.calls import PROBE_ROWS, Stacked, spread
from manicurves.geometry.spaces.torus import Torus

# A surface is drawn on a grid with this many points a side, which looks smooth and is still quick.
_GRID = 121
# An open surface reaches this fraction of the curves' extent beyond them.
_MARGIN = 0.2
# Curves that span less than this many radians would be a speck on the whole sphere.
_SPECK = 0.1


@dataclass(frozen=True)
class Portrait:
    """`place` takes points to what the kind draws: positions, 2×2 matrices, 3×4 poses or coordinates."""

    kind: Literal["space", "plane", "disc", "ellipses", "frames", "coordinates"]
    place: Callable[[Array], Array] = np.asarray
    surface: Array | None = None  # (n, n, 3)
    labels: tuple[str, str] = ("$x_1$", "$x_2$")  # of a plane's axes


def portrait(space: Any, points: Array, may_flatten: bool = True) -> Portrait:
    """Choose how to draw these points. They bound an open surface, and say whether the sphere gets a map."""
    shape = tuple(space.shape)
    if isinstance(space, Hypersphere) and shape == (3,):
        if may_flatten and 0 < np.ptp(points, axis=0).max() < _SPECK:
            return Portrait("plane", partial(_mapped, points[0]), labels=("east (rad)", "north (rad)"))
        return Portrait("space", surface=_surface(_on_the_sphere, np.zeros(2), np.array([2 * np.pi, np.pi])))
    if isinstance(space, ImmersedSet) and tuple(space.embedding_space.shape) == (3,):
        return _immersed(space, points)
    if isinstance(space, Hyperboloid) and shape == (3,):
        return Portrait("disc", lambda x: x[:, 1:] / (1 + x[:, :1]))
    if isinstance(space, PoincareBall) and shape == (2,):
        return Portrait("disc")
    if isinstance(space, ComplexPoincareDisk | Siegel) and space.dim == 1:
        return Portrait("disc", flatten)
    if isinstance(space, PoincareHalfSpace) and shape == (2,):
        # Normal distributions are the standard half-plane in the coordinates (mean / √2, deviation).
        stretch = 0.5**0.5 if isinstance(space, UnivariateNormalDistributions) else 1.0
        return Portrait("disc", partial(_cayley, stretch))
    if isinstance(space, SPDMatrices) and shape == (2, 2):
        return Portrait("ellipses")
    if isinstance(space, _SpecialOrthogonalMatrices) and shape == (3, 3):
        return Portrait("frames", lambda x: np.pad(x, ((0, 0), (0, 0), (0, 1))))
    if isinstance(space, _SpecialEuclideanMatrices) and shape == (4, 4):
        return Portrait("frames", lambda x: x[:, :3])
    if isinstance(space, Euclidean) and shape in ((2,), (3,)):
        return Portrait("plane" if shape == (2,) else "space")
    return Portrait("coordinates", flatten)


def _immersed(space: Any, points: Array) -> Portrait:
    immersion = Stacked(space.immersion, spread(points, PROBE_ROWS))
    if space.dim != 2:
        return Portrait("space", immersion)
    margin = _MARGIN * (np.ptp(points, axis=0).max() or 1.0)
    low = points.min(axis=0) - margin
    high = points.max(axis=0) + margin
    if isinstance(space, Torus):
        low = np.zeros(2)
        high = np.full(2, 2 * np.pi)
    return Portrait("space", immersion, _surface(immersion, low, high))


def _surface(immersion: Callable[[Array], Array], low: Array, high: Array) -> Array:
    grid = low + (high - low) * np.indices((_GRID, _GRID)).reshape(2, -1).T / (_GRID - 1)
    return immersion(grid).reshape(_GRID, _GRID, 3)


def _on_the_sphere(angles: Array) -> Array:
    around, down = angles.T
    return np.column_stack([np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)])


def _mapped(centre: Array, points: Array) -> Array:
    """The sphere's map that keeps bearings and distances from a centre. North is towards the third axis."""
    longitude = np.arctan2(centre[1], centre[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    x, y, up = np.array([east, np.cross(centre, east), centre]) @ points.T
    angles, bearings = np.arctan2(np.hypot(x, y), up), np.arctan2(y, x)
    return angles[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])


def _cayley(stretch: float, points: Array) -> Array:
    """The Cayley transform from the half-plane to the disc, after stretching the first coordinate."""
    z = stretch * points[:, 0] + 1j * points[:, 1]
    disc = 1j * (z - 1j) / (z + 1j)
    return np.column_stack([disc.real, disc.imag])
