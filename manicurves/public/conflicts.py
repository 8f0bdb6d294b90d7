"""Refusing a problem whose given points and velocities break its own limits."""

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.constraints import Constraint
from manicurves.discrete.pointwise import States
from manicurves.errors import InputError

# What is given on a bound may pass it by this much round-off, relative to the bound or the function's size.
_ROUND_OFF = 1e-9


def refuse_conflict(constraint: Constraint, name: str, states: States, rows: Array, free: Array) -> None:
    """Raise for the first of the user's rows whose state breaks the limit.

    Where the time is `free`, only the components that do not change with it are judged.
    """
    with np.errstate(all="ignore"):
        excesses = constraint.excess(constraint.function.values(states))
        if free.any() and not constraint.is_relative:
            later = States(states.geometry, np.pi * states.times + 1, states.nodes, states.rates)
            slopes = constraint.function.jacobians(
                States(states.geometry, states.times, states.nodes, states.rates, timed=True)
            )[:, :, 0]
            changes = (constraint.function.values(later) != excesses) | (slopes != 0)
            excesses = np.where(free[:, None] & changes, 0.0, excesses)
    if np.isnan(excesses).any():
        raise InputError(
            f"{constraint.name} is NaN at {name}[{rows[np.isnan(excesses).any(axis=1).argmax()]}]"
        )
    size = 1.0 if constraint.is_relative else np.abs(excesses).max()
    worst = excesses.max(axis=1)
    broken = np.flatnonzero(worst > _ROUND_OFF * max(size, _ROUND_OFF**0.5))
    if len(broken):
        raise InputError(
            f"{name}[{rows[broken[0]]}] breaks {constraint.name} by {amount(constraint, worst[broken[0]])}"
        )


def amount(constraint: Constraint, excess: float) -> str:
    """An excess in words."""
    return f"{100 * excess:.3g}% of its bound" if constraint.is_relative else f"{excess:.3g}"
