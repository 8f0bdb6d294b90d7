"""A problem with its limits and free times, and the cost that is asked of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.constraints import Constraint
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.pointwise import Pointwise

# Where the excess over the limits is minimised, the objectives break ties with this relative weight. It
# leaves a curve within about as much of the limits, if they can only just be met.
_TIE = 1e-6
# That excess is not lowered beyond this much slack, which is proof enough that the limits can be met.
_AMPLE_SLACK = 0.05


@dataclass(frozen=True, eq=False)
class Task:
    """A formulation with its limits and free times.

    `free` flags the events whose times are unknowns, and for which the formulation holds stand-ins.
    `knots` are the numbers of the events that are the problem's own times.
    """

    formulation: Formulation
    constraints: tuple[Constraint, ...]
    free: Array
    knots: Array

    @cached_property
    def order(self) -> int:
        """The highest time derivative that anything uses. Below 2, the curve may have corners."""
        return max(self.formulation.conditions.order, self.limited_order)

    @cached_property
    def limited_order(self) -> int:
        """The highest time derivative that a limit uses."""
        return max((constraint.function.order for constraint in self.constraints), default=0)

    @property
    def obstacles(self) -> list[Pointwise]:
        """The functions of the limits on points alone, which use no rate."""
        return [constraint.function for constraint in self.constraints if constraint.function.order == 0]

    @cached_property
    def is_duration(self) -> Array:
        return np.array([term.is_duration for term in self.formulation.terms])

    @property
    def is_timed(self) -> bool:
        """Whether a time is free, or an objective is the duration."""
        return bool(self.free.any() or self.is_duration.any())

    @property
    def is_plain(self) -> bool:
        """Whether the solver without limits can take it: it has no limit, free time or duration objective."""
        return not (self.constraints or self.is_timed)

    def measured_by(self, formulation: Formulation) -> "Task":
        """Return the same limits on a formulation with other objectives, and perhaps fewer events."""
        if len(formulation.events) == len(self.free):
            return replace(self, formulation=formulation)
        knots = np.searchsorted(formulation.events, self.formulation.events[self.knots])
        return Task(formulation, self.constraints, np.zeros(len(formulation.events), dtype=bool), knots)

    def events_with(self, knots: Array) -> Array:
        """Return the events, with the free ones taken from these times of the problem's own."""
        events = self.formulation.events.copy()
        events[self.knots] = np.where(self.free[self.knots], knots, events[self.knots])
        return events

    def at_times(self, events: Array) -> Formulation:
        """Return the formulation with these times for its events."""
        own = self.formulation
        if not self.free.any():
            return own
        conditions = replace(
            own.conditions,
            pin_times=np.interp(own.conditions.pin_times, own.events, events),
            velocity_times=np.interp(own.conditions.velocity_times, own.events, events),
        )
        return Formulation(conditions, own.terms, events, own.winding)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise weights · values, while rows · values ≤ bounds.

    If it is `levelled`, all bounds rise by one more unknown, and that level is minimised.
    """

    weights: Array
    rows: Array
    bounds: Array
    levelled: bool = False
    lifts_limits: ClassVar[bool] = False

    @classmethod
    def of_sum(cls, weights: Array) -> "Program":
        return cls(weights, np.empty((0, len(weights))), np.empty(0))

    @classmethod
    def of_maximum(cls, weights: Array, utopia: Array) -> "Program":
        """Return the largest of weights · (values − utopia), over the positive weights."""
        counts = weights > 0
        if counts.sum() == 1:
            return cls.of_sum(weights)
        return cls(0 * weights, np.diag(weights)[counts], (weights * utopia)[counts], levelled=True)

    @classmethod
    def of_budget(cls, bounds: Array) -> "Program":
        """Minimise the value whose bound is NaN."""
        bounded = np.isfinite(bounds)
        return cls(1.0 * np.isnan(bounds), np.eye(len(bounds))[bounded], bounds[bounded])

    @property
    def counts(self) -> Array:
        """Flags the objectives that have a weight or a bound."""
        return (self.weights > 0) | self.rows.any(axis=0)

    def cost(self, values: Array) -> float:
        return float((self.rows @ values - self.bounds).max() if self.levelled else self.weights @ values)

    def size(self, sizes: Array) -> float:
        """Return what the cost's error is relative to, given the same for each objective."""
        return float((self.rows @ sizes).max() if self.levelled else self.weights @ sizes)

    def units(self, sizes: Array) -> Array:
        """Return what each row's excess is relative to."""
        if self.levelled:
            return np.full(len(self.bounds), self.size(sizes))
        return np.where(self.bounds != 0, np.abs(self.bounds), self.rows @ sizes)

    def overdrafts(self, values: Array, sizes: Array) -> Array:
        """Return the relative excess over each bound that cannot rise."""
        return np.empty(0) if self.levelled else (self.rows @ values - self.bounds) / self.units(sizes)


class LeastExcess(Program):
    """Minimise a level by which all the limits give way. Its one row keeps the level from falling far."""

    lifts_limits = True

    @classmethod
    def like(cls, program: Program, sizes: Array) -> "LeastExcess":
        """Return the one whose ties are broken by a program's objectives, which have these sizes."""
        weights = _TIE * program.counts / sizes
        return cls(weights, np.zeros((1, len(weights))), np.array([_AMPLE_SLACK]), levelled=True)

    def size(self, sizes: Array) -> float:
        """Return 1, since the level is relative already."""
        return 1.0
