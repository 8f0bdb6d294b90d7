"""Calling a user's or geomstats' function on a stack, however it was written."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from manicurves.arrays import Array

# What a formula raises outside its domain. LinAlgError is a ValueError.
_DOMAIN_ERRORS = (ValueError, ArithmeticError, AssertionError)


class Stacked:
    """Wraps a function of single points, and passes whole stacks if that gives the same answers.

    `samples` are arguments with a few distinct rows. A row that the function refuses gives NaN. It gets
    copies, in case it changes its arguments.
    """

    def __init__(self, function: Callable[..., Any], *samples: Array) -> None:
        self._function = function
        answers, refusals = {}, []
        for number, row in enumerate(zip(*samples, strict=True)):
            try:
                answers[number] = self._quietly(*row)
            except _DOMAIN_ERRORS as refusal:
                refusals.append(refusal)
        if not answers:
            raise refusals[0]
        kept = [number for number, answer in answers.items() if np.isfinite(answer).all()] or list(answers)
        samples, singles = tuple(sample[kept] for sample in samples), np.array([answers[k] for k in kept])
        self._shape = singles.shape[1:]
        self._way = "rows"
        for way in ("stack", "transposed") if len(kept) > 2 else ():
            if all(self._agrees(way, samples, singles, count) for count in (len(singles), 2)):
                self._way = way
                break

    def _agrees(self, way: str, samples: tuple[Array, ...], singles: Array, count: int) -> bool:
        try:
            together = self._together(way, [sample[:count] for sample in samples])
        except Exception:  # Unbatched code can fail on a stack in any way at all.
            return False
        slack = 1e-9 * np.abs(singles).max()
        return together.shape == singles[:count].shape and np.allclose(together, singles[:count], 0, slack)

    def _quietly(self, *arguments: Array) -> Array:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return np.asarray(self._function(*map(np.array, arguments)), dtype=float)

    def _together(self, way: str, stacks: list[Array]) -> Array:
        if way == "transposed":  # code that unpacks `u, v = point`
            return np.moveaxis(self._quietly(*(np.moveaxis(stack, 0, -1) for stack in stacks)), -1, 0)
        return self._quietly(*stacks)

    def __call__(self, *stacks: Array) -> Array:
        count = len(stacks[0])
        try:
            if self._way != "rows" and count > 1:
                return self._together(self._way, list(stacks))
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                rows = [self._function(*row) for row in zip(*map(np.array, stacks), strict=True)]
            return np.array(rows, dtype=float).reshape(count, *self._shape)
        except _DOMAIN_ERRORS:
            if count == 1:
                return np.full((1, *self._shape), np.nan)
            halves = slice(count // 2), slice(count // 2, None)
            return np.concatenate([self(*(stack[half] for stack in stacks)) for half in halves])
