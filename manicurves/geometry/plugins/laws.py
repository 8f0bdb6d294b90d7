"""Laws that every Riemannian geometry obeys, each measured as a relative error."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from manicurves.arrays import Array, apply, dot, norm
from manicurves.geometry.base import Geometry


@dataclass(frozen=True)
class Law:
    name: str
    error: float
    tolerance: float = 1e-6

    @property
    def holds(self) -> bool:
        return self.error <= self.tolerance

    def __str__(self) -> str:
        return f"{self.name}: off by {self.error:.1e} (allowed {self.tolerance:.0e})"


def _steps(geometry: Geometry, nodes: Array, size: float, seed: int = 0) -> Array:
    directions = np.random.default_rng(seed).standard_normal((len(nodes), geometry.dim))
    return size * geometry.scales(nodes) * directions / norm(directions)[:, None]


def _relative(got: Array, expected: Array) -> float:
    error = np.abs(got - expected).max() / np.abs(expected).max()
    return float(error) if np.isfinite(error) else np.inf


def norm_error(geometry: Geometry, metric: Any, nodes: Array, weight: float, twice: bool = False) -> float:
    """How far our squared norms are from the metric's `squared_norm`, or its `inner_product`."""
    if not np.isfinite(nodes).all():
        return np.nan
    steps = _steps(geometry, nodes, 0.1)
    pairs = zip(geometry.vectors(nodes, steps), geometry.decode(nodes).copy(), strict=True)
    with warnings.catch_warnings(action="ignore"):
        theirs = [metric.inner_product(v, v, x) if twice else metric.squared_norm(v, x) for v, x in pairs]
    return _relative(weight * np.ravel(theirs) / geometry.norm(nodes, steps) ** 2, np.ones(1))


def norms_agree(geometry: Geometry, metric: Any, nodes: Array, weight: float) -> Law:
    error = max(norm_error(geometry, metric, nodes, weight, twice) for twice in (False, True))
    return Law("squared_norm, inner_product and metric_matrix agree", error)


def of_geodesics(geometry: Geometry, nodes: Array) -> list[Law]:
    """The last law holds only for the logarithm of this very metric."""
    nodes = np.repeat(nodes, 2, axis=0)
    for size in 0.2 / 8.0 ** np.arange(16):  # short enough to stay inside the space
        steps, nudges = _steps(geometry, nodes, size), _steps(geometry, nodes, 5e-4 * size, seed=1)
        ends = geometry.exp(nodes, steps)
        if np.isfinite(ends).all():
            break
    logs = geometry.log(nodes, ends)
    back = geometry.norm(ends, geometry.log(ends, nodes))
    moved = [geometry.slide(nodes, sign * nudges) for sign in (1, -1)]
    ahead, behind = (geometry.norm(side, geometry.log(side, ends)) ** 2 for side in moved)
    pulls, pushes = apply(geometry.coframe(nodes), logs), apply(geometry.coframe(nodes), nudges)
    slopes = ((ahead - behind) / 4 + dot(pulls, pushes)) / (norm(pulls) * norm(pushes))
    return [
        Law("log undoes exp", _relative(logs, steps)),
        Law("distance is symmetric", _relative(back / geometry.norm(nodes, logs), np.ones(1))),
        Law("log is the gradient of the squared distance", _relative(1 + slopes, np.ones(1))),
    ]


def of_the_space(geometry: Geometry, metric: Any, nodes: Array, weight: float) -> list[Law]:
    """The laws that rest on the space's own methods."""
    return [norms_agree(geometry, metric, nodes, weight), *of_geodesics(geometry, nodes)]


def of_short_logs(geometry: Geometry, nodes: Array) -> list[Law]:
    """The laws that the solver's derivatives rest on."""
    groups = np.stack([nodes, geometry.slide(nodes, _steps(geometry, nodes, 0.1))], axis=1)
    flat = groups.reshape(-1, geometry.node_size)
    nudges = _steps(geometry, flat, 1e-4, seed=1)
    pairs = geometry.pair_logs(groups, groups)
    near, far = pairs.jacobians()
    moved = [geometry.slide(flat, sign * nudges).reshape(groups.shape) for sign in (1, -1)]
    ahead, behind = (geometry.pair_logs(side, side).values for side in moved)
    nudges = nudges.reshape(len(nodes), 2, -1)
    predicted = apply(near, nudges[:, :, None]) + apply(far, nudges[:, None])
    return [
        Law(
            "log is the identity to first order at zero distance",
            _relative(far[:, 0, 0], np.eye(geometry.dim)),
        ),
        Law(
            "derivatives match differences",
            _relative((ahead - behind) / 2 - predicted + nudges[:, None], nudges[:, None]),
        ),
    ]
