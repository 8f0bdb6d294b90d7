"""Charts whose connection is measured from a metric or an immersion, by differences."""

from collections.abc import Callable

import numpy as np
from scipy.special import exprel

from manicurves.arrays import Array, flatten, symmetric
from manicurves.geometry.base import Gauge
from manicurves.geometry.spaces.shared.chart import Chart, Connection
from manicurves.geometry.spaces.torus import Angles
from manicurves.numerics import matrix_functions
from manicurves.numerics.differences import FIRST_STEP, taylor
from manicurves.numerics.matrix_functions import cholesky

Function = Callable[[Array], Array]
Jet = tuple[Array, Array, Array]

# A start's pace changes by at most the exponential of this, beyond which its nodes would coincide.
_MOST_GROWTH = 30


class MetricChart(Chart):
    """`function` gives the metric's matrices. `extent` bounds the coordinates that the user gave."""

    route = "metric"
    precision = 1e-10  # that of first differences of the metric

    def __init__(self, function: Function, belongs: Function | None, extent: Array, weight: float) -> None:
        super().__init__(len(extent))
        self._function = function
        self._belongs = belongs
        self._weight = weight
        self._widest = FIRST_STEP * np.maximum(1.0, extent)
        self._geodesics: tuple[Callable[[Array, Array], Array], ...] = ()

    def adopt_geodesics(self, maps: tuple[Callable[[Array, Array], Array], ...]) -> None:
        """Use the space's own (exp, log), in geomstats' argument order. With (), straight lines stand in."""
        self._geodesics = maps
        self.exact = bool(maps)

    def exp(self, nodes: Array, coordinates: Array) -> Array:
        return self.encode(self._geodesics[0](coordinates, nodes) if self.exact else nodes + coordinates)

    def log(self, nodes: Array, targets: Array) -> Array:
        return self._geodesics[1](targets, nodes) if self.exact else targets - nodes

    def path(self, nodes: Array, targets: Array, logs: Array, fractions: Array) -> Array:
        if not self.exact:  # Even out the pace along the line, as if the metric's scale changed linearly.
            growth = np.nan_to_num(np.log(self.norm(nodes, logs) / self.norm(targets, logs)))
            growth = growth.clip(-_MOST_GROWTH, _MOST_GROWTH)
            fractions = fractions * exprel(fractions * growth) / exprel(growth)
        return super().path(nodes, targets, logs, fractions)

    def encode(self, points: Array) -> Array:
        if self._belongs is None:
            return np.array(points)
        return np.where(self._belongs(points)[:, None] == 1, points, np.nan)

    def _taylor(self, nodes: Array, order: int) -> tuple[list[Array], Array]:
        return taylor(lambda points: flatten(self._function(points)), nodes, self._widest, order)

    def _metric(self, nodes: Array) -> Array:
        return self._function(nodes)

    def coframe(self, nodes: Array) -> Array:
        return cholesky(self._weight * self._metric(nodes)).mT

    def scales(self, nodes: Array) -> Array:
        return self._taylor(nodes, 2)[1] / FIRST_STEP

    def _jets(self, nodes: Array) -> tuple[Jet, Jet, Array]:
        """Return the metric gₖₗ and the symbols of the first kind Γₘₖₗ, each with two derivatives."""
        derivatives, steps = self._taylor(nodes, 3)
        g = [part.reshape(*part.shape[:-1], self.dim, self.dim) for part in derivatives]
        lowered = [(np.moveaxis(part, -1, -3) + np.swapaxes(part, -1, -3) - part) / 2 for part in g[1:]]
        return (g[0], g[1], g[2]), (lowered[0], lowered[1], lowered[2]), steps

    def connection(self, nodes: Array) -> Connection:
        (g, dg, ddg), lowered, steps = self._jets(nodes)
        d = self.dim
        coframes = cholesky(g).mT
        frames = matrix_functions.inverse(coframes)
        inverse = frames @ frames.mT
        # Differentiate g·Γ = lowered twice.
        low, dlow, ddlow = (part.reshape(*part.shape[:-2], d * d) for part in lowered)
        value = inverse @ low
        first = inverse[:, None] @ (dlow - dg @ value[:, None])
        cross = dg[:, :, None] @ first[:, None]
        second = inverse[:, None, None] @ (ddlow - ddg @ value[:, None, None] - cross - cross.swapaxes(1, 2))
        # Any smooth root of the metric serves. This is C·√(I + S), with S the change of g in the frame.
        slopes = frames.mT[:, None] @ dg @ frames[:, None]
        bends = frames.mT[:, None, None] @ ddg @ frames[:, None, None]
        bends = bends - symmetric(slopes[:, :, None] @ slopes[:, None]) / 2
        twists = coframes[:, None] @ value.reshape(-1, d, d, d).swapaxes(1, 2) @ frames[:, None]
        radians = 1 / np.maximum(np.abs(twists).max(axis=(2, 3)), FIRST_STEP / steps / 2)
        coframes = np.sqrt(self._weight) * coframes
        gauge = Gauge(coframes, slopes @ coframes[:, None] / 2, bends @ coframes[:, None, None] / 2)
        value, first, second = (part.reshape(*part.shape[:-1], d, d) for part in (value, first, second))
        return Connection(value, first, second, gauge, radians)


class ImmersionChart(MetricChart):
    """`function` is an immersion into Euclidean space."""

    route = "immersion"
    precision = 1e-9  # that of second differences of the immersion

    def _metric(self, nodes: Array) -> Array:
        tangents = self._taylor(nodes, 2)[0][1]
        return tangents @ tangents.mT

    def _jets(self, nodes: Array) -> tuple[Jet, Jet, Array]:
        (_, f1, f2, f3, f4), steps = self._taylor(nodes, 4)
        low = np.einsum("nmx,nklx->nmkl", f1, f2)
        dlow = np.einsum("namx,nklx->namkl", f2, f2) + np.einsum("nmx,naklx->namkl", f1, f3)
        cross = np.einsum("namx,nbklx->nabmkl", f2, f3)
        ddlow = np.einsum("nabmx,nklx->nabmkl", f3, f2) + np.einsum("nmx,nabklx->nabmkl", f1, f4)
        ddlow += cross + cross.swapaxes(1, 2)
        # ∂ₐgₖₗ = Γₖₐₗ + Γₗₐₖ
        dg, ddg = (2 * symmetric(part.swapaxes(-3, -2)) for part in (low, dlow))
        return (f1 @ f1.mT, dg, ddg), (low, dlow, ddlow), steps


class AngularMetricChart(Angles, MetricChart):
    """This is a torus with a metric of the user's."""


class AngularImmersionChart(Angles, ImmersionChart):
    """This is a torus with an immersion of the user's."""
