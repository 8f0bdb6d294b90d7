"""A branch: a family of locally optimal curves, with a table of its values between its points."""

from collections.abc import Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from manicurves.arrays import Array
from manicurves.solver.goals import Goal

# A branch's table has this many rows from one point to the next. Linear interpolation in it is then about as
# accurate as the cubics that it samples.
_ROWS_PER_SPAN = 24


class Solved(Protocol):
    values: Array

    @property
    def tension(self) -> float: ...


class Span(Protocol):
    def rows(self, fractions: Array) -> Array:
        """Return F₁, F₂ and τ at fractions of the way from one point to the next."""


Point = TypeVar("Point", bound=Solved)


class Branch(Generic[Point]):
    """Its `points` are in order of falling F₁.

    A *place* is a point's number plus a fraction of the way to the next.

    `places`, `firsts`, `seconds` and `tensions` are the columns of a fine table.
    """

    def __init__(self, points: list[Point], spans: Sequence[Span]) -> None:
        self.points = points
        fractions = np.arange(_ROWS_PER_SPAN) / _ROWS_PER_SPAN
        last = points[-1]
        table = np.vstack([*(span.rows(fractions) for span in spans), [*last.values, last.tension]])
        self.places = np.arange(len(table)) / _ROWS_PER_SPAN
        # The cubics may overshoot a little, and lookups need monotone columns.
        self.firsts = np.minimum.accumulate(table[:, 0])
        self.seconds = np.maximum.accumulate(table[:, 1])
        self.tensions = np.maximum(table[:, 2], 0.0)

    def place_of(self, first: float) -> float:
        """The place that has this F₁, or the nearest end."""
        return float(np.interp(first, self.firsts[::-1], self.places[::-1]))

    def locate(self, place: float) -> tuple[int, float]:
        """The number of the point that starts a place's span, and the fraction of the way from there."""
        number = max(0, min(int(place), len(self.points) - 2))
        return number, place - number

    def row(self, place: float) -> list[float]:
        """F₁, F₂ and τ at a place."""
        return [
            float(np.interp(place, self.places, column))
            for column in (self.firsts, self.seconds, self.tensions)
        ]

    def least_seconds(self, firsts: Array | float) -> Array:
        """The least F₂ on the branch among curves with at most each F₁; infinity if there is none."""
        return np.interp(firsts, self.firsts[::-1], self.seconds[::-1], left=np.inf)

    def best_place(self, goal: Goal) -> tuple[float, float]:
        """Return the place where a goal costs least, and that cost."""
        if goal.is_linear:  # There the tension is the weights' ratio.
            costs = goal.weights[0] * self.firsts + goal.weights[1] * self.seconds
            near = slice(max(0, int(costs.argmin()) - 1), costs.argmin() + 2)
            tension = goal.weights[0] / goal.weights[1] if goal.weights[1] else np.inf
            place = np.interp(tension, np.maximum.accumulate(self.tensions[near]), self.places[near])
            return float(place), float(costs.min())
        falling = goal.weights[0] * self.firsts - goal.sides[0]
        rising = goal.weights[1] * self.seconds - goal.sides[1]
        place = np.interp(0.0, rising - falling, self.places)
        return float(place), max(float(np.interp(place, self.places, own)) for own in (falling, rising))
