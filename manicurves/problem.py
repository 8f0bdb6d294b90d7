"""What the user asks for."""

from collections.abc import Iterable, Sequence
from typing import Any

import cloudpickle
import numpy as np

from manicurves import inputs
from manicurves.arrays import Array, frozen
from manicurves.clock import Clock, read_sequence
from manicurves.discrete.formulation import MAX_BLOCK_NUMBERS, Formulation
from manicurves.discrete.grid import Conditions
from manicurves.discrete.mesh import Mesh
from manicurves.errors import InputError
from manicurves.geometry.admission import NEAR, admit_points, admit_vectors, geometry_for
from manicurves.geometry.base import Geometry
from manicurves.geometry.routes import point_format
from manicurves.objectives import Acceleration, Misfit, Objective, Setting, Velocity
from manicurves.points import PointFormat

MAX_TIMES = 1_000_000
MAX_WINDING = 1000
# Times nearer than this fraction of the duration are one time that was rounded in two ways.
_SAME_TIME = 1e-13
# Round-off swamps an element below this fraction of the mean one. Misfit steps from a node instead.
_SLIVER = 1e-4


class Problem:
    """Curves on `space` through `points` at `times`, with the given `velocities`.

    There is one point and one velocity per time, in the space's own representation; None leaves one
    free. A `closed` curve ends where and as it began, and its last time is the end of the period.
    `winding` pins the whole turns that the curve makes; None searches.
    """

    space: Any
    times: Array
    objectives: tuple[Objective, ...]
    closed: bool
    winding: tuple[int, ...] | None
    _clock: Clock
    _format: PointFormat
    _formulation: Formulation
    _points: tuple[Array, Array]  # the numbers of the given rows, and those rows
    _velocities: tuple[Array, Array]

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
    ) -> None:
        form = point_format(space)
        times, objectives = _increasing(times), _objectives(objectives)
        clock = Clock(times[0], times[-1])
        knots = clock.elapsed("times", times)
        inputs.refuse_rows(
            "times",
            np.diff(knots, prepend=-np.inf) <= _SAME_TIME * knots[-1],
            "is within round-off of the time before",
        )
        if not isinstance(closed, bool | np.bool_):
            raise InputError(f"closed must be True or False, got {closed!r}")
        pinned, points = form.read_optional("points", points, len(times))
        moving, velocities = form.read_optional("velocities", velocities, len(times))
        inputs.refuse_rows("velocities", ~np.isin(moving, pinned), "is given, but its point is not", moving)

        rows, known = _known_points(pinned, points, objectives, form)
        geometry = geometry_for(space, "points", known, rows)
        pins = admit_points(geometry, "points", points, pinned)
        speeds = admit_vectors(
            geometry,
            "velocities",
            pins[np.searchsorted(pinned, moving)],
            velocities,
            moving,
            points,
            knots[-1],
        )
        setting = Setting(
            geometry, form, clock, pins if len(pins) else admit_points(geometry, "points", known[:8], rows)
        )
        terms = [objective._term(setting) for objective in objectives]

        order = max(2 if len(moving) else 0, *(term.order for term in terms))
        natural = all(term.natural for term in terms)
        pin_times, velocity_times = knots[pinned], knots[moving]
        if closed:
            pin_times, pins, velocity_times, speeds = _closed(
                geometry, knots[-1], pin_times, pins, velocity_times, speeds
            )
        conditions = Conditions(
            geometry, pin_times, pins, velocity_times, speeds, bool(closed), order, natural
        )
        turns = _winding(
            geometry, winding, ends_pinned=len(pin_times) > 1 and (pin_times[[0, -1]] == knots[[0, -1]]).all()
        )
        formulation = Formulation(conditions, terms, _events(knots, [term.events for term in terms]), turns)
        require_room(formulation, "times", len(formulation.events) - 1, 3)
        self.__dict__.update(
            space=space,
            times=frozen(times),
            objectives=objectives,
            closed=bool(closed),
            winding=None if turns is None else tuple(map(int, turns)),
            _clock=clock,
            _format=form,
            _formulation=formulation,
            _points=(pinned, frozen(geometry.project(points) if len(points) else points)),
            _velocities=(
                moving,
                frozen(
                    geometry.tangent(points[np.isin(pinned, moving)], velocities)
                    if len(moving)
                    else velocities
                ),
            ),
        )

    @property
    def points(self) -> tuple[Array | None, ...]:
        """One per time, projected onto the space; None where free."""
        return self._per_time(*self._points)

    @property
    def velocities(self) -> tuple[Array | None, ...]:
        return self._per_time(*self._velocities)

    def _per_time(self, rows: Array, values: Array) -> tuple[Array | None, ...]:
        given = dict(zip(rows.tolist(), self._format.write(values), strict=True))
        return tuple(given.get(row) for row in range(len(self.times)))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Problem is immutable; make a new one")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Problem is immutable; make a new one")

    def __getstate__(self) -> bytes:
        # Scaled metrics, potentials and spaces written in a notebook hold functions that pickle refuses.
        return cloudpickle.dumps(self.__dict__)

    def __setstate__(self, state: bytes) -> None:
        self.__dict__.update(cloudpickle.loads(state))

    def __repr__(self) -> str:
        name = type(self.space).__name__.lstrip("_")
        return f"Problem({name}, {len(self.times)} times, objectives={self.objectives})"


def require_problem(problem: Any) -> Formulation:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, got {type(problem).__name__}")
    return problem._formulation


def require_room(formulation: Formulation, name: str, n_elements: int, degree: int) -> None:
    limit = min(MAX_TIMES, int(MAX_BLOCK_NUMBERS / formulation.block_numbers(1, degree)))
    if n_elements > limit:
        raise InputError(
            f"{name} asks for {n_elements:,} segments, past the limit of {limit:,} on this space"
        )


def _increasing(times: Any) -> Array:
    if (inputs.length(times) or 0) > MAX_TIMES:
        raise InputError(f"times has {len(times):,} entries, past the limit of {MAX_TIMES:,}")
    array = read_sequence("times", times)
    if len(array) < 2:
        raise InputError(f"times must have at least 2 entries, got {len(array)}")
    stalled = np.flatnonzero(array[1:] <= array[:-1]) + 1
    if len(stalled):
        row = stalled[0]
        raise InputError(f"times must increase, but times[{row}] = {array[row]} follows {array[row - 1]}")
    return array


def _objectives(objectives: Any) -> tuple[Objective, ...]:
    if objectives is None:
        return Velocity(), Acceleration()
    objectives = tuple(objectives) if np.iterable(objectives) else (objectives,)
    if not objectives:
        raise InputError("objectives must hold at least one objective")
    for row, objective in enumerate(objectives):
        if not isinstance(objective, Objective):
            raise InputError(f"objectives[{row}] must be an objective such as Velocity(), got {objective!r}")
    return objectives


def _known_points(
    rows: Array, points: Array, objectives: Sequence[Objective], form: PointFormat
) -> tuple[Array, Array]:
    """Points at which to try the space: the waypoints, or failing those the data."""
    if len(rows):
        return rows, points
    for objective in objectives:
        if isinstance(objective, Misfit):
            return objective._counted(form)
    raise InputError("points must give at least one point, unless a Misfit is among the objectives")


def _closed(
    geometry: Geometry, duration: float, pin_times: Array, pins: Array, velocity_times: Array, speeds: Array
) -> tuple[Array, Array, Array, Array]:
    """Make a point or velocity that is given at either end hold at both."""
    at_ends = np.isin(pin_times, (0, duration))
    if not at_ends.any():
        return pin_times, pins, velocity_times, speeds
    ends, moving_ends = pins[at_ends], np.isin(velocity_times, (0, duration))
    points, extent = geometry.decode(geometry.align(ends)), np.ptp(geometry.decode(pins), axis=0).max()
    differ = np.abs(points[-1] - points[0]).max() > NEAR * min(1.0, extent) + 1e-12 * np.abs(points).max()
    if differ and np.abs(geometry.log(ends[:1], ends[-1:]) / geometry.scales(ends[:1])).max() > 1e-14:
        raise InputError(
            "points[-1] must repeat points[0], or be None: a closed curve's last time ends its period"
        )
    if moving_ends.any():
        owners = pins[np.searchsorted(pin_times, velocity_times[moving_ends])]
        vectors = geometry.vectors(owners, speeds[moving_ends])
        if np.abs(vectors[-1] - vectors[0]).max() > NEAR * np.abs(vectors).max() + 1e-12 * extent / duration:
            raise InputError("velocities[-1] must repeat velocities[0], or be None, for a closed curve")
        speed = geometry.coordinates(ends[:1], vectors[:1])
        velocity_times = np.r_[0.0, velocity_times[~moving_ends], duration]
        speeds = np.vstack([speed, speeds[~moving_ends], speed])
    # Angles keep the whole turns by which the last point was written, which `winding` counts from.
    last = ends[-1:] if geometry.turns_between(ends[0], ends[-1]).any() else ends[:1]
    return (
        np.r_[0.0, pin_times[~at_ends], duration],
        np.vstack([ends[:1], pins[~at_ends], last]),
        velocity_times,
        speeds,
    )


def _winding(geometry: Geometry, winding: Any, ends_pinned: bool) -> Array | None:
    if winding is None:
        return None
    if not geometry.turns:
        raise InputError("winding is for tori, circles, spheres and rotations; this space has none")
    turns = list(winding) if np.iterable(winding) else [winding]
    if len(turns) != geometry.turns:
        raise InputError(f"winding must have {geometry.turns} whole numbers on this space, got {winding!r}")
    if not ends_pinned:
        raise InputError("winding needs the first and the last point to be given")
    return np.array([inputs.integer("winding", turn, -MAX_WINDING, MAX_WINDING) for turn in turns])


def _events(knots: Array, others: Sequence[Array]) -> Array:
    """The problem's own times, and the samples' except those that would leave a sliver of an element."""
    extra = np.unique(np.concatenate(others))
    sliver = _SLIVER * knots[-1] / (len(knots) + len(extra))
    extra = extra[np.abs(extra - knots[Mesh(knots, 1).nearest_breaks(extra)]) > sliver]
    # A long run of slivers is not a sliver, and keeps a node for every few.
    leads = np.diff(extra, prepend=-np.inf) > sliver
    into_run = (extra - extra[leads][np.cumsum(leads) - 1]) // (3 * sliver)
    return np.union1d(knots, extra[leads | (np.diff(into_run, prepend=0) > 0)])
