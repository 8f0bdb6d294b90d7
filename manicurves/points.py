"""Points and vectors as users write them, and as the real arrays that the solver holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import transform

from manicurves import inputs
from manicurves.arrays import Array
from manicurves.errors import InputError

# Points or vectors as users give them. Those of a problem may be None.
Point: TypeAlias = ArrayLike | transform.Rotation | transform.RigidTransform
Points: TypeAlias = Point | Sequence[Point | None]

_TRANSFORMS = (transform.Rotation, transform.RigidTransform)


def as_matrices(value: Any) -> Any:
    """Replace scipy's rotations and rigid transforms by their matrices, in a list too."""
    if isinstance(value, _TRANSFORMS):
        return value.as_matrix()
    if isinstance(value, list | tuple):
        return [as_matrices(entry) if _holds_transforms(entry) else entry for entry in value]
    return value


def _holds_transforms(entry: Any) -> bool:
    """A point of a product may be a list of them. Looking at its first keeps lists of numbers quick."""
    first = entry[0] if isinstance(entry, list | tuple) and entry else entry
    return isinstance(first, _TRANSFORMS)


def as_pairs(array: Array) -> Array:
    """Write complex entries as their real and imaginary parts, along one more axis."""
    return np.stack([np.real(array), np.imag(array)], axis=-1)


def as_complex(pairs: Array) -> Array:
    """Undo `as_pairs`. autograd can differentiate this."""
    return pairs[..., 0] + 1j * pairs[..., 1]


@dataclass(frozen=True)
class PointFormat:
    """The shape of a space's points, and whether their entries are complex.

    The solver holds a complex entry as its real and imaginary parts, along one more axis of length 2.
    """

    shape: tuple[int, ...]
    is_complex: bool = False

    @property
    def real_shape(self) -> tuple[int, ...]:
        return (*self.shape, 2) if self.is_complex else self.shape

    def read(self, name: str, value: Any, leading: tuple[int, ...] = ()) -> Array:
        """Read an array of points or vectors, with the `leading` axes, into real numbers."""
        array = inputs.numeric_array(name, as_matrices(value), allow_complex=self.is_complex)
        array = inputs.shaped(name, array, (*leading, *self.shape))
        return as_pairs(array) if self.is_complex else array

    def write(self, array: Array) -> Array:
        """Undo `read`. autograd can differentiate this."""
        return as_complex(array) if self.is_complex else array

    def read_optional(self, name: str, value: Any, count: int) -> tuple[Array, Array]:
        """Read one row per time, any of which may be None. Returns the given rows' numbers and values."""
        if value is None:
            return np.arange(0), np.empty((0, *self.real_shape))
        value = as_matrices(value)
        if inputs.length(value) is None:
            raise InputError(f"{name} must be a sequence with one entry per time, got {value!r}")
        if len(value) != count:
            raise InputError(f"{name} must have one entry per time: expected {count}, got {len(value)}")
        if isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
            entries = list(value)
            given = np.flatnonzero([entry is not None for entry in entries])
            rows = [self.read(f"{name}[{row}]", entries[row]) for row in given]
            array = np.array(rows).reshape(len(given), *self.real_shape)
        else:
            given = np.arange(count)
            array = self.read(name, value, (count,))
        inputs.require_finite(name, array, given)
        return given, array
