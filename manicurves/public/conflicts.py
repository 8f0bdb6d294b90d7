"""Refusing a problem whose given points and velocities break its own limits."""

from collections.abc import Iterator

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.constraints import Constraint
from manicurves.discrete.pointwise import States
from manicurves.errors import InputError

# What is given on a bound may pass it by this much round-off, relative to the bound or the function's size.
_ROUND_OFF = 1e-9
# A component depends on an unknown if it changes when that takes any of these values. They are far apart,
# since the unknown's unit could be any.
_STAND_INS = (-1e-6, 0.7, -np.pi, 1e3, 1e6)


def refuse_conflict(constraint: Constraint, name: str, given: States, rows: Array, free: Array) -> None:
    """Raise for the first of the user's rows whose state breaks the limit.

    A component is judged only if it does not change with what is unknown: the rates that the states lack,
    and the time where that is `free`.
    """
    function = constraint.function
    if constraint.is_relative and function.order != len(given.rates):
        return
    with np.errstate(all="ignore"):
        states, *others = _completed(given, function.order, free & (not constraint.is_relative))
        values = function.values(states)
        is_known = np.ones(values.shape, dtype=bool)
        for other in others:
            changed = function.values(other)
            is_known &= (changed == values) | (np.isnan(changed) & np.isnan(values))
        excesses = np.where(is_known, constraint.excess(values), 0.0)
        sizes = constraint.sizes(states, excesses, states.geometry.scales(states.nodes))
    is_nan = np.isnan(excesses).any(axis=1)
    if is_nan.any():
        raise InputError(f"{constraint.name} is NaN at {name}[{rows[is_nan.argmax()]}]")
    broken = np.flatnonzero((excesses > _ROUND_OFF * sizes).any(axis=1))
    if len(broken):
        excess = amount(constraint, excesses[broken[0]].max())
        raise InputError(f"{name}[{rows[broken[0]]}] breaks {constraint.name} by {excess}")


def _completed(given: States, order: int, free: Array) -> Iterator[States]:
    """Yield the states with each stand-in for what is unknown, or just once if nothing is."""
    missing = order - len(given.rates)
    directions = np.random.default_rng(0).standard_normal((max(missing, 0), len(given), given.geometry.dim))
    for value in _STAND_INS if missing > 0 or free.any() else _STAND_INS[:1]:
        times = given.times + free * abs(value)
        yield States(given.geometry, times, given.nodes, [*given.rates, *(value * directions)])


def amount(constraint: Constraint, excess: float) -> str:
    """Return an excess in words."""
    return f"{100 * excess:.3g}% of its bound" if constraint.is_relative else f"{excess:.3g}"
