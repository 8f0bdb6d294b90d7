"""What the user asks for."""

from collections.abc import Iterable, Sequence
from typing import Any

import cloudpickle
import numpy as np

from manicurves.arrays import Array
from manicurves.errors import InputError
from manicurves.public.limits import Restriction, read_limits
from manicurves.public.objectives import Acceleration, Objective, Velocity
from manicurves.public.statement import Given, Statement, state


class Problem:
    """Curves on `space` through `points` at `times`, with the given `velocities`.

    There is one point and one velocity per time, in the space's own representation; None leaves one
    free. A `closed` curve ends where and as it began, and its last time is the end of the period.
    `winding` pins the whole turns that the curve makes; None searches.

    Any time but the first may be None, which makes it an unknown. `limits` are such as `SpeedLimit`,
    `AccelerationLimit`, `KeepOut`, `KeepIn` and `Limit`, and hold at every time.
    """

    space: Any
    times: Array
    objectives: tuple[Objective, ...]
    limits: tuple[Restriction, ...]
    closed: bool
    winding: tuple[int, ...] | None
    _statement: Statement

    def __init__(
        self,
        space: Any,
        times: Any,
        points: Any,
        velocities: Any = None,
        *,
        objectives: Iterable[Objective] | None = None,
        closed: bool = False,
        winding: int | Sequence[int] | None = None,
        limits: Iterable[Restriction] = (),
    ) -> None:
        objectives = _read_objectives(objectives)
        limits = read_limits(limits)
        statement = state(space, times, points, velocities, objectives, closed, winding, limits)
        turns = statement.formulation.winding
        self.__dict__.update(
            space=space,
            times=statement.times,
            objectives=objectives,
            limits=limits,
            closed=bool(closed),
            winding=None if turns is None else tuple(map(int, turns)),
            _statement=statement,
        )

    @property
    def points(self) -> tuple[Array | None, ...]:
        """One point per time, projected onto the space; None where it is free."""
        return self._per_time(self._statement.points)

    @property
    def velocities(self) -> tuple[Array | None, ...]:
        """One velocity per time, projected onto its tangent space; None where it is free."""
        return self._per_time(self._statement.velocities)

    def _per_time(self, given: Given) -> tuple[Array | None, ...]:
        by_row = dict(zip(given.rows.tolist(), self._statement.format.write(given.values), strict=True))
        return tuple(by_row.get(row) for row in range(len(self.times)))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Problem is immutable; make a new one")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Problem is immutable; make a new one")

    def __getstate__(self) -> bytes:
        # Scaled metrics, potentials and spaces written in a notebook hold functions that pickle refuses.
        return cloudpickle.dumps(self.__dict__)

    def __setstate__(self, pickled: bytes) -> None:
        self.__dict__.update(cloudpickle.loads(pickled))

    def __repr__(self) -> str:
        name = type(self.space).__name__.lstrip("_")
        limits = f", limits={self.limits}" if self.limits else ""
        return f"Problem({name}, {len(self.times)} times, objectives={self.objectives}{limits})"


def statement_of(problem: Any) -> Statement:
    """The inside of a problem, for the rest of the library. Anything else is refused."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, got {type(problem).__name__}")
    return problem._statement


def _read_objectives(objectives: Any) -> tuple[Objective, ...]:
    if objectives is None:
        return Velocity(), Acceleration()
    objectives = tuple(objectives) if np.iterable(objectives) else (objectives,)
    if not objectives:
        raise InputError("objectives must hold at least one objective")
    for row, objective in enumerate(objectives):
        if not isinstance(objective, Objective):
            raise InputError(f"objectives[{row}] must be an objective such as Velocity(), got {objective!r}")
    return objectives
