"""The torus of revolution: as a geomstats manifold, and its closed forms for the solver."""

from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.base import ImmersedSet
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.riemannian_metric import RiemannianMetric
from geomstats.numerics.bvp import ScipySolveBVP
from geomstats.numerics.geodesic import ExpODESolver, LogODESolver
from geomstats.numerics.ivp import ScipySolveIVP

from manicurves import inputs
from manicurves.arrays import Array
from manicurves.errors import InputError
from manicurves.geometry.base import Gauge
from manicurves.geometry.spaces.shared.chart import Chart, Connection

TURN = 2 * np.pi
# Half turns go forwards despite this much round-off, in turns, so that adding whole turns changes nothing.
_HALF_TURN_SLACK = 1e-12
# The metric's extremes over the torus are sought on a grid with this many points a side.
_GRID = 16
# The longest step, in radians, that counts as a separation of 1. Longer elements converge slowly.
_LONGEST_STEP = 1.5


class Torus(ImmersedSet):
    """The torus of revolution with its induced metric, as a geomstats manifold.

    Points are angles (u, v) in radians: u goes around the axis, and v around the tube from its outer equator.
    A curve's angles are continuous, and not wrapped. ``immersion(points)`` places them in three dimensions.

    Parameters
    ----------
    major_radius : float
        From the axis to the middle of the tube.
    minor_radius : float
        The tube's own.
    equip : bool
        As in geomstats, False leaves the space without a metric.

    Raises
    ------
    InputError
        Unless 0 < `minor_radius` < `major_radius`.

    Examples
    --------
    >>> mc.Torus(major_radius=3, minor_radius=1).immersion(np.zeros(2))
    array([4., 0., 0.])
    """

    def __init__(self, major_radius: float, minor_radius: float, equip: bool = True) -> None:
        self.major_radius = inputs.positive("major_radius", major_radius)
        self.minor_radius = inputs.positive("minor_radius", minor_radius)
        if self.minor_radius >= self.major_radius:
            raise InputError(
                f"minor_radius must be below major_radius, got {minor_radius} and {major_radius}"
            )
        super().__init__(dim=2, equip=equip)

    def __repr__(self) -> str:
        return f"Torus({self.major_radius:g}, {self.minor_radius:g})"

    @staticmethod
    def default_metric() -> type:
        return TorusMetric

    def _define_embedding_space(self) -> Any:
        return Euclidean(3)

    def immersion(self, point: Any) -> Any:
        point = gs.array(point) if isinstance(point, list | tuple) else point
        u = point[..., 0]
        v = point[..., 1]
        ring = self.major_radius + self.minor_radius * gs.cos(v)
        return gs.stack([ring * gs.cos(u), ring * gs.sin(u), self.minor_radius * gs.sin(v)], axis=-1)

    def jacobian_immersion(self, base_point: Any) -> Any:
        u = base_point[..., 0]
        v = base_point[..., 1]
        ring = self.major_radius + self.minor_radius * gs.cos(v)
        around_axis = gs.stack([-ring * gs.sin(u), ring * gs.cos(u), 0 * u], axis=-1)
        around_tube = gs.stack([-gs.sin(v) * gs.cos(u), -gs.sin(v) * gs.sin(u), gs.cos(v)], axis=-1)
        return gs.stack([around_axis, self.minor_radius * around_tube], axis=-1)

    def belongs(self, point: Any, atol: float = 0.0) -> Any:
        return np.isfinite(point).all(axis=-1) & (np.shape(point)[-1] == 2)

    def is_tangent(self, vector: Any, base_point: Any = None, atol: float = 0.0) -> Any:
        return self.belongs(vector)

    def projection(self, point: Any) -> Any:
        return gs.copy(point)

    def to_tangent(self, vector: Any, base_point: Any = None) -> Any:
        return gs.copy(vector)

    def regularize(self, point: Any) -> Any:
        return gs.mod(point, TURN)

    def random_point(self, n_samples: int = 1, bound: float = 1.0) -> Any:
        return TURN * gs.random.rand(*((2,) if n_samples == 1 else (n_samples, 2)))


class TorusMetric(RiemannianMetric):
    """The torus has the metric ds² = (R + r cos v)² du² + r² dv²."""

    def __init__(self, space: Torus) -> None:
        super().__init__(space)
        self.exp_solver = ExpODESolver(space, ScipySolveIVP(rtol=1e-10, atol=1e-12))
        self.log_solver = LogODESolver(space, n_nodes=50, integrator=ScipySolveBVP(tol=1e-8), use_jac=False)

    def _ring(self, base_point: Any) -> tuple[Any, Any]:
        """Return the distance from the axis, and its derivative in v."""
        v = base_point[..., 1]
        minor = self._space.minor_radius
        return self._space.major_radius + minor * gs.cos(v), -minor * gs.sin(v)

    def metric_matrix(self, base_point: Any) -> Any:
        ring = self._ring(base_point)[0]
        return ring[..., None, None] ** 2 * np.diag([1.0, 0.0]) + np.diag([0, self._space.minor_radius**2])

    def inner_product_derivative_matrix(self, base_point: Any) -> Any:
        ring, slope = self._ring(base_point)
        place = np.zeros((2, 2, 2))
        place[0, 0, 1] = 1.0
        return (2 * ring * slope)[..., None, None, None] * place

    def log(self, point: Any, base_point: Any) -> Any:
        """Find a geodesic to the nearest copy of `point` in angles."""
        return super().log(base_point + _wrapped(point - base_point), base_point)


def _wrapped(angles: Array) -> Array:
    return angles - TURN * np.ceil(angles / TURN - 0.5 - _HALF_TURN_SLACK)


class Angles(Chart):
    """This chart's coordinates are all angles. Nodes are never wrapped, so curves are continuous."""

    turns = 2

    def log(self, nodes: Array, targets: Array) -> Array:
        return _wrapped(targets - nodes)

    def align(self, nodes: Array) -> Array:
        steps = np.diff(nodes, axis=0, prepend=nodes[:1])
        return nodes - TURN * np.cumsum(np.rint((steps - _wrapped(steps)) / TURN), axis=0)

    def laps(self, node: Array, log: Array, heading: Array) -> Array:
        return TURN * np.eye(2)

    def turns_between(self, node: Array, twin: Array) -> Array:
        return np.rint((twin - node) / TURN)

    def _around(self) -> Array:
        return np.linspace(0, TURN, _GRID, endpoint=False)[np.indices((_GRID, _GRID)).reshape(2, -1).T]

    def least_length(self, node: Array, log: Array) -> float:
        return float(self.norm(self._around(), np.tile(log, (_GRID**2, 1))).min())

    def stretch(self, nodes: Array) -> float:
        return super().stretch(self._around())


class TorusChart(Angles):
    """The torus of revolution has closed forms for its Christoffel symbols and their derivatives."""

    def __init__(self, major_radius: float, minor_radius: float) -> None:
        super().__init__(2)
        self._major = major_radius
        self._minor = minor_radius

    def connection(self, nodes: Array) -> Connection:
        ratio = self._major / self._minor
        sin = np.sin(nodes[:, 1])
        cos = np.cos(nodes[:, 1])
        ring = ratio + cos
        # Only v matters, so of each derivative only the last entry is not zero.
        value, first, second = (np.zeros((len(nodes),) + (2,) * rank) for rank in (3, 4, 5))
        along_v = first[:, 1], second[:, 1, 1]
        value[:, 0, 0, 1] = value[:, 0, 1, 0] = -sin / ring
        along_v[0][:, 0, 0, 1] = along_v[0][:, 0, 1, 0] = -(ratio * cos + 1) / ring**2
        along_v[1][:, 0, 0, 1] = along_v[1][:, 0, 1, 0] = sin * (ratio**2 - 2 - ratio * cos) / ring**3
        value[:, 1, 0, 0] = sin * ring
        along_v[0][:, 1, 0, 0] = cos * ring - sin**2
        along_v[1][:, 1, 0, 0] = -sin * (ring + 3 * cos)
        gauge = Gauge(self.coframe(nodes), np.zeros_like(value), np.zeros_like(first))
        gauge.first[:, 1, 0, 0] = -self._minor * sin
        gauge.second[:, 1, 1, 0, 0] = -self._minor * cos
        radians = _LONGEST_STEP * np.minimum(1.0, ring[:, None] * [np.inf, 1.0])
        return Connection(value, first, second, gauge, radians)

    def coframe(self, nodes: Array) -> Array:
        coframes = np.zeros((len(nodes), 2, 2))
        coframes[:, 0, 0] = self._major + self._minor * np.cos(nodes[:, 1])
        coframes[:, 1, 1] = self._minor
        return coframes

    def scales(self, nodes: Array) -> Array:
        return np.ones_like(nodes)


def _torus(space: Torus, metric: Any, weight: float) -> TorusChart:
    root = float(np.sqrt(weight))
    return TorusChart(root * space.major_radius, root * space.minor_radius)


SERVES = {TorusMetric: _torus}
