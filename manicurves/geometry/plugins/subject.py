"""A geomstats space while a geometry is sought for it, and the calls to its methods."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from geomstats.geometry.complex_manifold import ComplexManifold
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric

from manicurves.arrays import Array
from manicurves.geometry.plugins.calls import PROBE_ROWS, OnRealArrays, Stacked, spread, usable
from manicurves.geometry.plugins.probing import is_stock
from manicurves.geometry.spaces.registry import builders
from manicurves.points import PointFormat

# These methods give real numbers or flags. The others give points or vectors.
_GIVE_NUMBERS = ("squared_norm", "inner_product", "belongs")


def is_complex(space: Any) -> bool:
    """A product is complex if any factor is, although geomstats does not class it so."""
    if isinstance(space, ProductManifold):
        return any(is_complex(factor) for factor in space.factors)
    if isinstance(space, NFoldManifold):
        return is_complex(space.base_manifold)
    return isinstance(space, ComplexManifold)


def _call(holder: Any, name: str, *arguments: Array) -> Any:
    return getattr(holder, name)(*arguments)


@dataclass(frozen=True, eq=False)
class Subject:
    """The space has `weight` times `metric`. `geometry_of` explains the two options."""

    space: Any
    metric: Any
    weight: float = 1.0
    verify: bool = True
    in_own_coordinates: bool = False

    @classmethod
    def of(cls, space: Any, verify: bool = True, in_own_coordinates: bool = False) -> "Subject":
        return cls(space, space.metric, 1.0, verify, in_own_coordinates).part(space, space.metric)

    def part(self, space: Any, metric: Any, scale: float = 1.0) -> "Subject":
        """Describe a factor or an image. The number that multiplies a scaled metric goes into the weight."""
        if type(metric) is ScalarProductMetric:
            return self.part(space, metric.underlying_metric, scale * float(metric.scale))
        return replace(self, space=space, metric=metric, weight=self.weight * scale)

    @cached_property
    def format(self) -> PointFormat:
        return PointFormat(tuple(self.space.shape), is_complex(self.space))

    @property
    def is_intrinsic(self) -> bool:
        """This tells whether a point is a plain list of coordinates."""
        return self.format.real_shape == (self.space.dim,)

    @cached_property
    def takes_stacks(self) -> bool:
        """The tuned metrics' norms are known to take stacks, and trying that out would slow small solves."""
        return type(self.metric) in builders() and self.is_stock_metric

    @cached_property
    def is_stock_metric(self) -> bool:
        """This tells whether no code of the user's is in the metric, or in the embedding it may lean on."""
        return is_stock(self.metric, getattr(self.space, "embedding_space", None))

    def method(self, holder: Any, name: str) -> Callable[..., Any]:
        """Return a method of the space, its metric or a part of them, as a function of real arrays."""
        function = partial(_call, holder, name)
        return OnRealArrays(function, True, name not in _GIVE_NUMBERS) if self.format.is_complex else function

    def required(self, holder: Any, name: str, *samples: Array, otherwise: str = "") -> Stacked:
        """Return a method as a function of stacks, or refuse the space. See `Stacked` for `samples`."""
        label = f"{type(holder).__name__}.{name}"
        return usable(self.method(holder, name), label, f"`{name}`{otherwise}", *samples)

    def squared_norms(self, vectors: Array, points: Array) -> Array:
        """Return the vectors' squared norms (n, 2), by the metric's `squared_norm` and `inner_product`."""
        calls = {"squared_norm": (vectors, points), "inner_product": (vectors, vectors, points)}
        columns = []
        for name, stacks in calls.items():
            method = self.method(self.metric, name)
            if not self.takes_stacks:
                method = self.required(self.metric, name, *(spread(stack, PROBE_ROWS) for stack in stacks))
            columns.append(np.ravel(method(*stacks)))
        return self.weight * np.column_stack(columns)

    def optional(self, holder: Any, name: str, *samples: Array) -> Stacked | None:
        """Return a method as a function of stacks, or None if it is not implemented."""
        try:
            return Stacked(self.method(holder, name), *samples)
        except NotImplementedError:
            return None
