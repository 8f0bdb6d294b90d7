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


class Torus(ImmersedSet):
    """The torus of revolution with its induced metric.

    Points are angles (u, v): u goes around the axis, and v around the tube from its outer equator.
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
        u, v = point[..., 0], point[..., 1]
        ring = self.major_radius + self.minor_radius * gs.cos(v)
        return gs.stack([ring * gs.cos(u), ring * gs.sin(u), self.minor_radius * gs.sin(v)], axis=-1)

    def jacobian_immersion(self, base_point: Any) -> Any:
        u, v = base_point[..., 0], base_point[..., 1]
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
    """ds² = (R + r cos v)² du² + r² dv²."""

    def __init__(self, space: Torus) -> None:
        super().__init__(space)
        self.exp_solver = ExpODESolver(space, ScipySolveIVP(rtol=1e-10, atol=1e-12))
        self.log_solver = LogODESolver(space, n_nodes=50, integrator=ScipySolveBVP(tol=1e-8), use_jac=False)

    def _ring(self, base_point: Any) -> tuple[Any, Any]:
        """The distance from the axis, and its derivative in v."""
        v, minor = base_point[..., 1], self._space.minor_radius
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
        """A geodesic to the nearest copy of `point` in angles."""
        return super().log(base_point + _wrapped(point - base_point), base_point)


def _wrapped(angles: Array) -> Array:
    # Half turns go forwards whatever their round-off, so that whole turns change nothing.
    return angles - TURN * np.ceil(angles / TURN - 0.5 - 1e-12)


class Angles(Chart):
    """Mixed into a chart whose coordinates are all angles. Nodes stay lifted, so curves are continuous."""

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
        return np.linspace(0, TURN, 16, endpoint=False)[np.indices((16, 16)).reshape(2, -1).T]

    def least_length(self, node: Array, log: Array) -> float:
        return float(self.norm(self._around(), np.tile(log, (256, 1))).min())

    def stretch(self, nodes: Array) -> float:
        return super().stretch(self._around())


class TorusChart(Angles):
    def __init__(self, major_radius: float, minor_radius: float) -> None:
        super().__init__(2)
        self._major, self._minor = major_radius, minor_radius

    def connection(self, nodes: Array) -> Connection:
        count, ratio = len(nodes), self._major / self._minor
        sin, cos = np.sin(nodes[:, 1]), np.cos(nodes[:, 1])
        ring = ratio + cos
        # Only v matters, so of each derivative only the last entry is not zero.
        value, first, second = (np.zeros((count,) + (2,) * rank) for rank in (3, 4, 5))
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
        return Connection(value, first, second, gauge, np.minimum(1.5, ring[:, None] * [np.inf, 1.5]))

    def coframe(self, nodes: Array) -> Array:
        coframes = np.zeros((len(nodes), 2, 2))
        coframes[:, 0, 0] = self._major + self._minor * np.cos(nodes[:, 1])
        coframes[:, 1, 1] = self._minor
        return coframes

    def scales(self, nodes: Array) -> Array:
        return np.ones_like(nodes)
