"""A geomstats space while a geometry is sought for it, and the calls to its methods."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from geomstats.geometry.complex_manifold import ComplexManifold
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric

from manicurves.arrays import Array
from manicurves.geometry.plugins.calls import OnRealArrays, Stacked, usable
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
    """The space has `weight` times `metric`. Unless `verify` is off, it is refused if it breaks a law."""

    space: Any
    metric: Any
    weight: float = 1.0
    verify: bool = True

    @classmethod
    def of(cls, space: Any, metric: Any, weight: float = 1.0, verify: bool = True) -> "Subject":
        """Move the number that multiplies a scaled metric into the weight."""
        if type(metric) is ScalarProductMetric:
            return cls.of(space, metric.underlying_metric, weight * float(metric.scale), verify)
        return cls(space, metric, weight, verify)

    @cached_property
    def format(self) -> PointFormat:
        return PointFormat(tuple(self.space.shape), is_complex(self.space))

    @property
    def is_intrinsic(self) -> bool:
        """This tells whether a point is a plain list of coordinates."""
        return self.format.real_shape == (self.space.dim,)

    def method(self, holder: Any, name: str) -> Callable[..., Any]:
        """Return a method of the space, its metric or a part of them, as a function of real arrays."""
        function = partial(_call, holder, name)
        return OnRealArrays(function, True, name not in _GIVE_NUMBERS) if self.format.is_complex else function

    def required(self, holder: Any, name: str, *samples: Array, otherwise: str = "") -> Stacked:
        """Return a method as a function of stacks, or refuse the space. See `Stacked` for `samples`."""
        label = f"{type(holder).__name__}.{name}"
        return usable(self.method(holder, name), label, f"`{name}`{otherwise}", *samples)

    def optional(self, holder: Any, name: str, *samples: Array) -> Stacked | None:
        """Return a method as a function of stacks, or None if it is not implemented."""
        try:
            return Stacked(self.method(holder, name), *samples)
        except NotImplementedError:
            return None
