"""Spaces in one chart, known by their metric. The short log is δ + ½Γ(δ, δ)."""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, apply, flatten
from manicurves.geometry.base import Curvature, Gauge, Geometry, PairLogs


class Connection(NamedTuple):
    """This holds the Christoffel symbols Γᶜₖₗ at n points with two derivatives, and the metric there."""

    value: Array  # (n, c, k, l)
    first: Array  # (n, a, c, k, l)
    second: Array  # (n, a, b, c, k, l)
    gauge: Gauge
    radians: Array  # (n, d): steps that turn or stretch the orthonormal frame by about 1


class Chart(Geometry):
    """Nodes are points, and coordinates are vectors. Straight lines stand in for geodesics."""

    exact = False
    charted = True

    def __init__(self, dim: int) -> None:
        self.dim = self.node_size = dim
        self.shape = (dim,)
        self.own_basis = np.eye(dim)

    @abstractmethod
    def connection(self, nodes: Array) -> Connection:
        """Return the connection at the nodes."""

    def encode(self, points: Array) -> Array:
        return np.array(points)

    def decode(self, nodes: Array) -> Array:
        return nodes

    def coordinates(self, nodes: Array, vectors: Array) -> Array:
        return vectors

    def vectors(self, nodes: Array, coordinates: Array) -> Array:
        return coordinates

    def tangent(self, points: Array, vectors: Array) -> Array:
        return vectors

    def slide(self, nodes: Array, steps: Array) -> Array:
        return self.encode(nodes + steps)

    def log(self, nodes: Array, targets: Array) -> Array:
        return targets - nodes

    def pair_logs(self, bases: Array, targets: Array) -> PairLogs:
        return ChartLogs(self.connection(bases.reshape(-1, self.dim)), bases, targets)


class ChartLogs(PairLogs):
    """The short log of a difference δ of coordinates is δ + ½Γ(δ, δ), with Γ at the base."""

    def __init__(self, connection: Connection, bases: Array, targets: Array) -> None:
        groups, q, d = bases.shape
        self._shape = (groups, q, q, d, d)
        self._connection = connection
        self._deltas = deltas = (targets[:, None] - bases[:, :, None]).reshape(-1, q, d)
        self._twists = (deltas @ connection.value.reshape(-1, d * d, d).mT).reshape(-1, q, d, d)
        self.values = (deltas + apply(self._twists, deltas) / 2).reshape(groups, q, q, d)
        self.gauge = Gauge(*(part.reshape(groups, q, *part.shape[1:]) for part in connection.gauge))
        self.separations = np.abs(deltas / connection.radians[:, None]).reshape(groups, -1).max(axis=1)

    @cached_property
    def _squares(self) -> Array:
        deltas = self._deltas
        return (deltas[..., None] * deltas[:, :, None]).reshape(*deltas.shape[:2], -1)

    def jacobians(self) -> tuple[Array, Array]:
        d = self._shape[-1]
        far = (self._twists + np.eye(d)).reshape(self._shape)
        drift = self._squares @ self._connection.first.reshape(-1, d * d, d * d).mT
        return drift.reshape(self._shape).mT / 2 - far, far

    def transport_derivatives(self, order: int) -> Array:
        """The transport is I + Γ(·, δ). A step of the base moves Γ, and takes as much off δ."""
        d = self._shape[-1]
        symbols = self._connection[:3]
        moved = np.einsum("n...cbl,njl->njcb...", symbols[order], self._deltas, optimize=True)
        of_target = np.moveaxis(symbols[order - 1], (-3, -2), (1, 2))[:, None]
        derivatives = np.zeros((*moved.shape[:4], *[2 * d] * order))
        if order == 1:
            derivatives[..., :d] = moved - of_target
            derivatives[..., d:] = of_target
        else:
            derivatives[..., :d, :d] = moved - of_target - of_target.mT
            derivatives[..., :d, d:] = of_target
            derivatives[..., d:, :d] = of_target.mT
        return derivatives.reshape(*self._shape[:3], d * d, *derivatives.shape[4:])

    def curvature(self, covectors: Array) -> Curvature:
        groups, q, _, d, _ = self._shape
        value, first, second = self._connection[:3]
        covectors = covectors.reshape(-1, q, d)
        forms = (covectors @ value.reshape(-1, d, d * d)).reshape(self._shape)
        moments = (covectors[..., None] * self._deltas[:, :, None]).reshape(-1, q, d * d)
        slopes = (moments @ first.transpose(0, 2, 3, 1, 4).reshape(-1, d * d, d * d)).reshape(self._shape)
        bends = apply(second.reshape(-1, d * d, d**3), flatten(covectors.mT @ self._squares))
        near = (forms - slopes - slopes.mT).sum(axis=2) + bends.reshape(groups, q, d, d) / 2
        return Curvature(near, slopes - forms, forms.sum(axis=1))
