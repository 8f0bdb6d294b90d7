"""Products of geometries."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from manicurves.arrays import Array, flatten
from manicurves.geometry.base import Curvature, Factor, Fault, Gauge, Geometry, PairLogs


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


@dataclass(frozen=True)
class Layout:
    """This says where the factors' points lie in a product's point."""

    places: Sequence[Array]  # for each factor, indices into the flattened point, in the factor's shape
    rest: Array  # a point that holds the entries which belong to no factor

    @classmethod
    def in_a_row(cls, shapes: Sequence[tuple[int, ...]]) -> "Layout":
        """Lay the factors' flattened points end to end."""
        spans = _slices(int(np.prod(shape)) for shape in shapes)
        entries = np.arange(spans[-1].stop)
        places = [entries[span].reshape(shape) for span, shape in zip(spans, shapes, strict=True)]
        return cls(places, np.zeros(len(entries)))

    def part(self, stack: Array, factor: int) -> Array:
        return flatten(stack)[:, self.places[factor]]

    def join(self, parts: Iterable[Array], count: int, rest: float | None = None) -> Array:
        """Assemble `count` points. Vectors give a `rest` of 0, for the entries of no factor."""
        whole = np.empty((count, self.rest.size))
        whole[:] = self.rest.ravel() if rest is None else rest
        for places, part in zip(self.places, parts, strict=True):
            whole[:, places] = part
        return whole.reshape(count, *self.rest.shape)


class Product(Geometry):
    """This is the product of the factors, whose user's points lie in the product's as `layout` says."""

    def __init__(self, factors: Sequence[Geometry], layout: Layout) -> None:
        self._factors = list(factors)
        self.is_pullback = any(factor.is_pullback for factor in factors)
        self._user_layout = layout
        self._layout = Layout.in_a_row([factor.shape for factor in factors]) if self.is_pullback else layout
        self._node_spans = _slices(factor.node_size for factor in factors)
        self._spans = _slices(factor.dim for factor in factors)
        self.shape = self._layout.rest.shape
        self.dim = int(self._spans[-1].stop)
        self.node_size = int(self._node_spans[-1].stop)
        self.route = " × ".join(dict.fromkeys(factor.route for factor in factors))
        self.exact = all(factor.exact for factor in factors)
        self.flat = all(factor.flat for factor in factors)
        self.charted = any(factor.charted for factor in factors)
        self.turns = sum(factor.turns for factor in factors)
        self.precision = max(factor.precision for factor in factors)

    @cached_property
    def own_basis(self) -> Array | None:  # type: ignore[override]
        bases = [factor.own_basis for factor in self._factors if factor.own_basis is not None]
        return _diagonal(bases) if len(bases) == len(self._factors) else None

    def _each(
        self,
        method: str,
        nodes: Sequence[Array] = (),
        coordinates: Sequence[Array] = (),
        points: Sequence[Array] = (),
        user_points: Sequence[Array] = (),
        shared: Sequence[Array] = (),
    ) -> Iterator[Array]:
        """Call a method of each factor on its parts of the arguments, which go in this order."""
        for number, factor in enumerate(self._factors):
            yield getattr(factor, method)(
                *(array[..., self._node_spans[number]] for array in nodes),
                *(array[..., self._spans[number]] for array in coordinates),
                *(self._layout.part(array, number) for array in points),
                *(self._user_layout.part(array, number) for array in user_points),
                *shared,
            )

    def factors(self) -> list[Factor]:
        if self.curve_checks:  # These need the whole curve, and would not be run on its parts.
            return super().factors()
        turn_spans = _slices(factor.turns for factor in self._factors)
        return [
            Factor(
                inner.geometry,
                _within(nodes, inner.nodes),
                _within(coordinates, inner.coordinates),
                _within(turns, inner.turns),
                places.ravel()[inner.entries],
            )
            for factor, nodes, coordinates, turns, places in zip(
                self._factors, self._node_spans, self._spans, turn_spans, self._layout.places, strict=True
            )
            for inner in factor.factors()
        ]

    def fixed_entries(self) -> Array:
        parts = (factor.fixed_entries().reshape(factor.shape) for factor in self._factors)
        return self._layout.join(parts, 1).ravel()

    def flat_axes(self) -> Array:
        return np.concatenate([*self._each("flat_axes")])

    @property
    def is_audited(self) -> bool:
        return super().is_audited or any(factor.is_audited for factor in self._factors)

    def audit(self, nodes: Array) -> None:
        for factor, span in zip(self._factors, self._node_spans, strict=True):
            factor.audit(nodes[:, span])
        super().audit(nodes)

    def faults(self, user_points: Array) -> Iterator[Fault]:
        for number, factor in enumerate(self._factors):
            yield from factor.faults(self._user_layout.part(user_points, number))
        yield from super().faults(user_points)

    @property
    def user_shape(self) -> tuple[int, ...]:
        return self._user_layout.rest.shape

    def user_entries(self) -> list[Array]:
        pairs = zip(self._factors, self._user_layout.places, strict=True)
        return [places.ravel()[inner] for factor, places in pairs for inner in factor.user_entries()]

    def from_user(self, points: Array) -> Array:
        if not self.is_pullback:
            return points
        return self._layout.join(self._each("from_user", user_points=[points]), len(points))

    def vectors_from_user(self, user_points: Array, vectors: Array) -> Array:
        if not self.is_pullback:
            return vectors
        parts = self._each("vectors_from_user", user_points=[user_points, vectors])
        return self._layout.join(parts, len(vectors), 0.0)

    def to_user(self, points: Array) -> Array:
        if not self.is_pullback:
            return points
        return self._user_layout.join(self._each("to_user", points=[points]), len(points))

    def vectors_to_user(self, points: Array, vectors: Array) -> Array:
        if not self.is_pullback:
            return vectors
        parts = self._each("vectors_to_user", points=[points, vectors])
        return self._user_layout.join(parts, len(vectors), 0.0)

    def sizes(self, user_points: Array) -> Array:
        return self._user_layout.join(self._each("sizes", user_points=[user_points]), len(user_points), 1.0)

    def encode(self, points: Array) -> Array:
        return np.hstack([*self._each("encode", points=[points])])

    def decode(self, nodes: Array) -> Array:
        return self._layout.join(self._each("decode", [nodes]), len(nodes))

    def project(self, points: Array) -> Array:
        return self._layout.join(self._each("project", points=[points]), len(points))

    def tangent(self, points: Array, vectors: Array) -> Array:
        return self._layout.join(self._each("tangent", points=[points, vectors]), len(points), 0.0)

    def admissible(self, points: Array, vectors: Array) -> Array:
        return self._layout.join(self._each("admissible", points=[points, vectors]), len(points), 0.0)

    def coordinates(self, nodes: Array, vectors: Array) -> Array:
        return np.hstack([*self._each("coordinates", [nodes], points=[vectors])])

    def vectors(self, nodes: Array, coordinates: Array) -> Array:
        return self._layout.join(self._each("vectors", [nodes], [coordinates]), len(nodes), 0.0)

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
    """The factors' logs lie side by side, so their derivatives are block diagonal."""

    def __init__(self, parts: list[PairLogs], spans: list[slice]) -> None:
        self._parts = parts
        self._spans = spans
        self.values = np.concatenate([part.values for part in parts], axis=-1)
        self.separations = np.max([part.separations for part in parts], axis=0)
        if any(part.gauge for part in parts):
            gauges = [part.gauge or _unit_gauge(part.values[:, 0].shape) for part in parts]
            self.gauge = Gauge(*(_diagonal([gauge[k] for gauge in gauges], 2 + k) for k in range(3)))

    def jacobians(self) -> tuple[Array, Array]:
        near, far = zip(*(part.jacobians() for part in self._parts), strict=True)
        return _diagonal(near), _diagonal(far)

    def transport_derivatives(self, order: int) -> Array | None:
        *pairs, dim = self.values.shape
        whole = np.zeros((*pairs, dim, dim, *[2, dim] * order))
        for part, span in zip(self._parts, self._spans, strict=True):
            own = part.transport_derivatives(order)
            if own is None:
                return None
            block = (
                whole[..., span, span, :, span] if order == 1 else whole[..., span, span, :, span, :, span]
            )
            block[...] = own.reshape(block.shape)
        return whole.reshape(*pairs, dim * dim, *[2 * dim] * order)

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
