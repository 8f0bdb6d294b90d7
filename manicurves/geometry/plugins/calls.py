"""Calling a user's or geomstats' function on a stack, however it was written."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from manicurves.arrays import Array
from manicurves.errors import InputError
from manicurves.points import as_complex, as_pairs

# How many distinct rows a function is tried on, to see whether it takes stacks.
PROBE_ROWS = 5
# A stack's answers may differ from single ones by this fraction, since its sums run in another order.
_SAME_ANSWER = 1e-9
# What a formula raises outside its domain. LinAlgError is a ValueError.
_DOMAIN_ERRORS = (ValueError, ArithmeticError, AssertionError)


class Stacked:
    """This wraps a function of single points, and passes whole stacks if that gives the same answers.

    `samples` are arguments with a few distinct rows. A row that the function refuses gives NaN. It gets
    copies, in case it changes its arguments.
    """

    def __init__(self, function: Callable[..., Any], *samples: Array) -> None:
        self._function = function
        answers = {}
        refusals = []
        for number, row in enumerate(zip(*samples, strict=True)):
            try:
                answers[number] = self._call(*row)
            except _DOMAIN_ERRORS as refusal:
                refusals.append(refusal)
        if not answers:
            raise refusals[0]
        kept = [number for number, answer in answers.items() if np.isfinite(answer).all()] or list(answers)
        samples = tuple(sample[kept] for sample in samples)
        singles = np.array([answers[number] for number in kept])
        self._shape = singles.shape[1:]
        self._way = "rows"
        # Two lengths of stack are tried, since one may happen to be the length of a point.
        for way in ("stack", "transposed") if len(kept) > 2 else ():
            if all(self._agrees(way, samples, singles, count) for count in (len(singles), 2)):
                self._way = way
                break

    def _agrees(self, way: str, samples: tuple[Array, ...], singles: Array, count: int) -> bool:
        try:
            together = self._together(way, [sample[:count] for sample in samples])
        except Exception:  # Unbatched code can fail on a stack in any way at all.
            return False
        if together.shape != singles[:count].shape:
            return False
        return bool(np.abs(together - singles[:count]).max() <= _SAME_ANSWER * np.abs(singles).max())

    def _call(self, *arguments: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self._function(*map(np.array, arguments)), dtype=float)

    def _together(self, way: str, stacks: list[Array]) -> Array:
        if way == "transposed":  # code that unpacks `u, v = point`
            return np.moveaxis(self._call(*(np.moveaxis(stack, 0, -1) for stack in stacks)), -1, 0)
        return self._call(*stacks)

    def __call__(self, *stacks: Array) -> Array:
        count = len(stacks[0])
        try:
            if self._way != "rows" and count > 1:
                return self._together(self._way, list(stacks))
            with np.errstate(all="ignore"):
                rows = [self._function(*row) for row in zip(*map(np.array, stacks), strict=True)]
            return np.array(rows, dtype=float).reshape(count, *self._shape)
        except _DOMAIN_ERRORS:
            if count == 1:
                return np.full((1, *self._shape), np.nan)
            halves = slice(count // 2), slice(count // 2, None)
            return np.concatenate([self(*(stack[half] for stack in stacks)) for half in halves])


@dataclass(frozen=True)
class OnRealArrays:
    """This lets a function that takes or gives complex arrays be called on the solver's real ones."""

    function: Callable[..., Any]
    takes_complex: bool
    gives_complex: bool

    def __call__(self, *arguments: Array) -> Array:
        result = self.function(*(map(as_complex, arguments) if self.takes_complex else arguments))
        return as_pairs(result) if self.gives_complex else np.real(result)


def usable(function: Callable[..., Any], label: str, needed: str, *samples: Array) -> Stacked:
    """Wrap a function that a route cannot do without, or say why it does not work."""
    try:
        return Stacked(function, *samples)
    except Exception as error:  # Whatever goes wrong in it, the function is not usable.
        raise InputError(
            f"space needs a working {needed}, but {label} gave {type(error).__name__}: {error}"
        ) from error


def spread(stack: Array, count: int) -> Array:
    """Take up to `count` rows, evenly from the first to the last."""
    if len(stack) <= count:
        return stack
    return stack[np.linspace(0, len(stack) - 1, count).round().astype(int)]
