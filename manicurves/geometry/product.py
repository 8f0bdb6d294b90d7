"""Products of geometries."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from manicurves.arrays import Array, flatten
from manicurves.geometry.base import Curvature, Factor, Gauge, Geometry, PairLogs


def _slices(sizes: Iterable[int]) -> list[slice]:
    ends = np.cumsum([0, *sizes])
    return [slice(start, end) for start, end in pairwise(ends)]


def _within(outer: slice, inner: slice) -> slice:
    return slice(outer.start + inner.start, outer.start + inner.stop)


def _diagonal(blocks: Sequence[Array], rank: int = 2) -> Array:
    """Place blocks along the diagonal of their last `rank` axes."""
    spans = _slices(block.shape[-1] for block in blocks)
    whole = np.zeros((*blocks[0].shape[:-rank], *[spans[-1].stop] * rank))
    for span, block in zip(spans, blocks, strict=True):
        whole[(slice(None),) * (whole.ndim - rank) + (span,) * rank] = block
    return whole


class Product(Geometry):
    """Each factor's point fills its `places` in the flattened product point, and `rest` the others."""

    def __init__(
        self,
        factors: Sequence[Geometry],
        shape: tuple[int, ...],
        places: Sequence[Array] | None = None,
        rest: Array | None = None,
    ) -> None:
        self._factors, self.shape = list(factors), shape
        entries = np.arange(np.prod(shape))
        self._places = places or [entries[span] for span in _slices(int(np.prod(f.shape)) for f in factors)]
        self._rest = np.zeros(len(entries)) if rest is None else rest.ravel()
        self._node_spans = _slices(factor.node_size for factor in factors)
        self._spans = _slices(factor.dim for factor in factors)
        self.dim, self.node_size = int(self._spans[-1].stop), int(self._node_spans[-1].stop)
        self.route = " × ".join(dict.fromkeys(factor.route for factor in factors))
        self.exact = all(factor.exact for factor in factors)
        self.flat = all(factor.flat for factor in factors)
        self.charted = any(factor.charted for factor in factors)
        self.turns = sum(factor.turns for factor in factors)
        self.precision = max(factor.precision for factor in factors)
        bases = [factor.own_basis for factor in factors if factor.own_basis is not None]
        self.own_basis = _diagonal(bases) if len(bases) == len(factors) else None

    def _each(
        self, method: str, nodes: Sequence[Array] = (), coordinates: Sequence[Array] = (),
        points: Sequence[Array] = (), shared: Sequence[Array] = (),
    ) -> Iterator[Array]:  # fmt: skip
        """Call a method of each factor on its parts of the arguments, which go in this order."""
        for factor, node_span, span, places in zip(
            self._factors, self._node_spans, self._spans, self._places, strict=True
        ):
            yield getattr(factor, method)(
                *(array[..., node_span] for array in nodes),
                *(array[..., span] for array in coordinates),
                *(flatten(array)[:, places].reshape(-1, *factor.shape) for array in points),
                *shared,
            )

    def _assembled(self, parts: Iterable[Array], count: int, rest: Array | float) -> Array:
        whole = np.full((count, len(self._rest)), rest)
        for factor, places, part in zip(self._factors, self._places, parts, strict=True):
            whole[:, places] = flatten(np.broadcast_to(part, (count, *factor.shape)))
        return whole.reshape(-1, *self.shape)

    def factors(self) -> list[Factor]:
        turn_spans = _slices(factor.turns for factor in self._factors)
        return [
            Factor(
                inner.geometry,
                _within(nodes, inner.nodes),
                _within(coordinates, inner.coordinates),
                _within(turns, inner.turns),
                places[inner.entries],
            )
            for factor, nodes, coordinates, turns, places in zip(
                self._factors, self._node_spans, self._spans, turn_spans, self._places, strict=True
            )
            for inner in factor.factors()
        ]

    def fixed_entries(self) -> Array:
        parts = (factor.fixed_entries().reshape(factor.shape) for factor in self._factors)
        return self._assembled(parts, 1, self._rest).ravel()

    def audit(self, nodes: Array) -> None:
        for factor, span in zip(self._factors, self._node_spans, strict=True):
            factor.audit(nodes[:, span])

    def encode(self, points: Array) -> Array:
        return np.hstack([*self._each("encode", points=[points])])

    def decode(self, nodes: Array) -> Array:
        return self._assembled(self._each("decode", [nodes]), len(nodes), self._rest)

    def project(self, points: Array) -> Array:
        return self._assembled(self._each("project", points=[points]), len(points), self._rest)

    def tangent(self, points: Array, vectors: Array) -> Array:
        return self._assembled(self._each("tangent", points=[points, vectors]), len(points), 0.0)

    def admissible(self, points: Array, vectors: Array) -> Array:
        return self._assembled(self._each("admissible", points=[points, vectors]), len(points), 0.0)

    def sizes(self, points: Array) -> Array:
        return self._assembled(self._each("sizes", points=[points]), len(points), 1.0)

    def coordinates(self, nodes: Array, vectors: Array) -> Array:
        return np.hstack([*self._each("coordinates", [nodes], points=[vectors])])

    def vectors(self, nodes: Array, coordinates: Array) -> Array:
        return self._assembled(self._each("vectors", [nodes], [coordinates]), len(nodes), 0.0)

    def slide(self, nodes: Array, steps: Array) -> Array:
        return np.hstack([*self._each("slide", [nodes], [steps])])

    def exp(self, nodes: Array, coordinates: Array) -> Array:
        return np.hstack([*self._each("exp", [nodes], [coordinates])])

    def log(self, nodes: Array, targets: Array) -> Array:
        return np.hstack([*self._each("log", [nodes, targets])])

    def path(self, nodes: Array, targets: Array, logs: Array, fractions: Array) -> Array:
        return np.hstack([*self._each("path", [nodes, targets], [logs], shared=[fractions])])

    def scales(self, nodes: Array) -> Array:
        return np.hstack([*self._each("scales", [nodes])])

    def align(self, nodes: Array) -> Array:
        return np.hstack([*self._each("align", [nodes])])

    def coframe(self, nodes: Array) -> Array:
        return _diagonal([*self._each("coframe", [nodes])])

    def stretch(self, nodes: Array) -> float:
        return max(map(float, self._each("stretch", [nodes])))

    def distance_hessians(self, nodes: Array, logs: Array) -> Array | None:
        blocks = [*self._each("distance_hessians", [nodes], [logs])]
        return None if any(block is None for block in blocks) else _diagonal(blocks)

    def laps(self, node: Array, log: Array, heading: Array) -> Array:
        parts = zip(self._each("laps", [node], [log, heading]), self._spans, strict=True)
        return np.vstack([np.pad(laps, ((0, 0), (span.start, self.dim - span.stop))) for laps, span in parts])

    def turns_between(self, node: Array, twin: Array) -> Array:
        return np.hstack([*self._each("turns_between", [node, twin])])

    def least_length(self, node: Array, log: Array) -> float:
        return float(np.linalg.norm([*self._each("least_length", [node], [log])]))

    def pair_logs(self, bases: Array, targets: Array) -> PairLogs:
        parts = []
        for factor, span in zip(self._factors, self._node_spans, strict=True):
            starts = np.ascontiguousarray(bases[..., span])
            parts.append(factor.pair_logs(starts, starts if targets is bases else targets[..., span]))
        return ProductLogs(parts, self._spans)


class ProductLogs(PairLogs):
    def __init__(self, parts: list[PairLogs], spans: list[slice]) -> None:
        self._parts, self._spans = parts, spans
        self.values = np.concatenate([part.values for part in parts], axis=-1)
        self.separations = np.max([part.separations for part in parts], axis=0)
        if any(part.gauge for part in parts):
            gauges = [part.gauge or _unit_gauge(part.values[:, 0].shape) for part in parts]
            self.gauge = Gauge(*(_diagonal([gauge[k] for gauge in gauges], 2 + k) for k in range(3)))

    def jacobians(self) -> tuple[Array, Array]:
        near, far = zip(*(part.jacobians() for part in self._parts), strict=True)
        return _diagonal(near), _diagonal(far)

    def curvature(self, covectors: Array) -> Curvature:
        parts = [
            part.curvature(covectors[..., span]) for part, span in zip(self._parts, self._spans, strict=True)
        ]
        return Curvature(*(_diagonal(blocks) for blocks in zip(*parts, strict=True)))


def _unit_gauge(shape: tuple[int, ...]) -> Gauge:
    d = shape[-1]
    return Gauge(
        np.broadcast_to(np.eye(d), (*shape, d)), np.zeros((*shape, d, d)), np.zeros((*shape, d, d, d))
    )


def poses(rotations: Geometry, translations: Geometry) -> Product:
    """Homogeneous matrices."""
    n = translations.dim
    entries = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)
    corner = np.diag(np.r_[np.zeros(n), 1.0])
    return Product(
        [rotations, translations], entries.shape, [entries[:n, :n].ravel(), entries[:n, n]], corner
    )
