"""Checking the arguments of a `Problem`, and stating it in the solver's terms."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array, frozen
from manicurves.clock import Clock
from manicurves.discrete.constraints import Constraint
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.grid import Conditions
from manicurves.discrete.pointwise import to_orthonormal
from manicurves.discrete.slivers import events_for
from manicurves.discrete.terms import Term
from manicurves.errors import InputError
from manicurves.geometry.admission import NEAR, admit_points, admit_vectors, geometry_for
from manicurves.geometry.base import Geometry
from manicurves.geometry.routes import least_dimension, point_format
from manicurves.points import PointFormat
from manicurves.public.capacity import require_capacity, require_segments
from manicurves.public.conflicts import Known, merged_rows, reconciled, refuse_contradictions
from manicurves.public.limits import Restriction, constraint_of
from manicurves.public.objectives import Objective
from manicurves.public.observations import Observation
from manicurves.public.setting import Setting
from manicurves.public.timetable import Timetable, read_timetable

Read = TypeVar("Read")

MAX_WINDING = 1000
_RATES = "velocities", "accelerations"
# A user's function is tried at up to this many samples, where there is no waypoint.
_TRIAL_POINTS = 8
# A problem must have room for at least a cubic between each two events.
_LEAST_DEGREE = 3
# A closed curve's ends may differ by round-off: this fraction of their entries, or of a radian in their log.
_ENTRY_ROUND_OFF = 1e-12
_LOG_ROUND_OFF = 1e-14


class Given(NamedTuple):
    """The numbers of the rows that the user gave, and those rows projected onto the space, as real arrays."""

    rows: Array
    values: Array


@dataclass(frozen=True)
class Statement:
    """A checked problem: what the solver needs, and what turns its answers back into the user's terms."""

    times: Array
    is_free: Array
    points: Given
    velocities: Given
    accelerations: Given
    clock: Clock
    format: PointFormat
    formulation: Formulation

    def with_free_times(self, free_times: Array) -> "Statement":
        """The statement of a curve that has these values for its free times."""
        formulation = self.formulation.with_free_times(free_times)
        clock = self.clock.lasting(formulation.duration) if formulation.free[-1] else self.clock
        return replace(self, clock=clock, formulation=formulation)


def state(
    space: Any,
    times: Any,
    points: Any,
    velocities: Any,
    objectives: Sequence[Objective],
    closed: Any,
    winding: Any,
    limits: Sequence[Restriction] = (),
    accelerations: Any = None,
) -> Statement:
    """Check the arguments of a `Problem`, route its space, and make its terms and constraints."""
    form = point_format(space)
    timetable = read_timetable(times)
    times, free, knots, clock = timetable
    if free[-1]:
        clock = clock.lasting(knots[-1])
    closed = inputs.flag("closed", closed)
    pinned, points = form.read_optional("points", points, len(times))
    rates = [
        _read_rates(form, *named, len(times), pinned)
        for named in zip(_RATES, (velocities, accelerations), strict=True)
    ]

    sample_times = np.concatenate(_each(objectives, lambda objective: objective.given_times(clock)))
    require_capacity(least_dimension(space), knots, sample_times)  # A large geometry is dear to build.
    known_rows, known_points = (pinned, points) if len(pinned) else _samples(objectives, form)
    uses_coordinates = any(objective.uses_coordinates() for objective in objectives)
    geometry = geometry_for(space, "points", known_points, known_rows, in_own_coordinates=uses_coordinates)
    require_capacity(max(factor.geometry.dim for factor in geometry.factors()), knots, sample_times)
    pins = admit_points(geometry, "points", points, pinned)
    nearby = pins if len(pins) else _trial_nodes(geometry, known_points, known_rows)
    known = Known.of_points(geometry, knots, free, pinned, pins)
    held = [_Held(knots[pinned], pins)]
    for order, given in enumerate(rates, 1):
        # A zero at a free point is a zero at any node.
        owners = nearby[np.minimum(np.searchsorted(pinned, given.rows), len(nearby) - 1)]
        coordinates, rates[order - 1] = _admitted_rates(
            geometry, order, given, owners, known_points, knots[-1]
        )
        held.append(_Held(knots[given.rows], coordinates))
        if len(given.rows):
            known.rates[order - 1, given.rows] = to_orthonormal(geometry, owners, coordinates)

    setting = Setting(geometry, form, clock, nearby, bool(free.any()))
    terms = _each(objectives, lambda objective: objective.term(setting))
    constraints = tuple(
        reconciled(constraint_of(limit, f"limits[{row}]", setting, len(times)), known)
        for row, limit in enumerate(limits)
    )
    refuse_contradictions(constraints, known, nearby)
    if winding is None:
        merged = knots[merged_rows(known, constraints, all(np.isfinite(term.floor) for term in terms))]
        held = [own.at_times(merged) for own in held]
        knots, free = merged, free & (merged == knots)
    if knots[-1] != timetable.knots[-1]:  # The last row has merged into an earlier one.
        clock = clock.lasting(knots[-1])
    conditions = _conditions(geometry, terms, held[0], held[1:], knots[-1], closed)
    pin_times = conditions.pin_times
    has_both_ends = len(pin_times) > 1 and (pin_times[[0, -1]] == knots[[0, -1]]).all()
    _require_meaning(timetable, [pinned, *(own.rows for own in rates)], constraints, sample_times)
    events = events_for(knots, sample_times)
    turns = _winding(geometry, winding, has_both_ends)
    formulation = Formulation(conditions, terms, events, turns, constraints, knots, knots[free])
    if len(conditions.acceleration_times) and formulation.order < 3:
        raise InputError(
            "accelerations need Jerk among the objectives, or a limit of order 3 such as JerkLimit; "
            "otherwise the acceleration could jump to any value at once"
        )
    _require_known_biases(formulation)
    require_room(formulation, "times", len(events) - 1, _LEAST_DEGREE)

    if len(pinned):
        points = geometry.to_user(geometry.project(geometry.from_user(points)))
    return Statement(
        frozen(times),
        timetable.free,
        Given(pinned, frozen(points)),
        rates[0],
        rates[1],
        clock,
        form,
        formulation,
    )


def _admitted_rates(
    geometry: Geometry, order: int, given: Given, nodes: Array, waypoints: Array, duration: float
) -> tuple[Array, Given]:
    """Return the coordinates of given rates at their nodes, and the user's vectors as they were projected."""
    rows, vectors = given
    coordinates = admit_vectors(geometry, _RATES[order - 1], nodes, vectors, rows, waypoints, duration**order)
    if len(rows):
        vectors = geometry.vectors_to_user(geometry.decode(nodes), geometry.vectors(nodes, coordinates))
    return coordinates, Given(rows, frozen(vectors))


def _each(objectives: Sequence[Objective], read: Callable[[Objective], Read]) -> list[Read]:
    """Read each objective. There may be many observations that look alike, so an error gives their place."""
    results = []
    for row, objective in enumerate(objectives):
        with inputs.prefixed(f"objectives[{row}]") if isinstance(objective, Observation) else nullcontext():
            results.append(read(objective))
    return results


def _read_rates(form: PointFormat, name: str, rates: Any, count: int, pinned: Array) -> Given:
    rows, vectors = form.read_optional(name, rates, count)
    is_loose = ~np.isin(rows, pinned) & vectors.any(axis=tuple(range(1, vectors.ndim)))
    inputs.refuse_rows(name, is_loose, "is given, but its point is not; only a zero needs none", rows)
    return Given(rows, vectors)


def require_room(formulation: Formulation, name: str, n_elements: int, degree: int) -> None:
    """Refuse a mesh whose Hessian would not fit in memory, even with the factors solved apart."""
    numbers = max(part.block_numbers(1, degree) for part in formulation.factors or [formulation])
    require_segments(name, n_elements, numbers)


def _require_meaning(
    timetable: Timetable, given: list[Array], constraints: Sequence[Constraint], sample_times: Array
) -> None:
    """Refuse a free time at which nothing happens, and samples that a free time could pass."""
    _, free, knots, _ = timetable
    if not free.any():
        return
    named = np.concatenate([*given, *(own.at or () for own in constraints), [len(free) - 1]])
    is_idle = free & ~np.isin(np.arange(len(free)), named)
    inputs.refuse_rows("times", is_idle, "is free, but nothing bounds it: its point is free too")
    between = sample_times[~np.isin(sample_times, knots[~free])]
    after = np.searchsorted(knots, between)
    is_passed = np.isin(np.arange(len(free)), [*after, *(after - 1)]) & free
    inputs.refuse_rows(
        "times", is_passed, "is free, but an objective has samples next to it; they need given times"
    )


def _require_known_biases(formulation: Formulation) -> None:
    """Refuse a bias in rates that a steady motion could stand in for."""
    conditions = formulation.conditions
    rates = {row: term for row, term in enumerate(formulation.terms) if len(term.rate_times)}
    if not rates or conditions.closed or len(conditions.velocity_times):
        return
    is_biased = all(term.free_parameters() > 1 for term in rates.values())
    if is_biased and len(formulation.placed_times(formulation.terms)) < 2:
        raise InputError(
            f"objectives[{min(rates)}]: the data cannot determine the bias, since a steady motion "
            "would explain it as well; give points at two times or more, or pass bias=False"
        )


def _samples(objectives: Sequence[Objective], form: PointFormat) -> tuple[Array, Array]:
    """Without waypoints, the space is tried at the samples."""
    for objective in objectives:
        rows, points = objective.given_points(form)
        if len(rows):
            return rows, points
    raise InputError("points must give at least one point, unless a Misfit is among the objectives")


def _trial_nodes(geometry: Geometry, samples: Array, rows: Array) -> Array:
    """The nodes of the first few samples. If one is refused, all are tried, so the error counts them."""
    try:
        return admit_points(geometry, "points", samples[:_TRIAL_POINTS], rows)
    except InputError:
        return admit_points(geometry, "points", samples, rows)


class _Held(NamedTuple):
    """The given points as nodes, or the given rates of one order as coordinates, with their elapsed times."""

    times: Array
    values: Array

    def at_times(self, times: Array) -> "_Held":
        is_kept = np.isin(self.times, times)
        return _Held(self.times[is_kept], self.values[is_kept])


def _conditions(
    geometry: Geometry, terms: Sequence[Term], pins: _Held, rates: list[_Held], duration: float, closed: bool
) -> Conditions:
    if closed:
        given = pins
        pins = _closed_points(geometry, duration, given)
        rates = [_closed_rates(geometry, duration, given, own, k) for k, own in enumerate(rates, 1)]
    velocities, accelerations = rates
    rate_times = np.concatenate([term.rate_times for term in terms])
    order = max(2 if len(velocities.times) or len(rate_times) else 0, *(term.order for term in terms))
    natural = all(term.natural for term in terms)
    has_second_order = any(term.order == 2 for term in terms)
    return Conditions(
        geometry,
        *pins,
        *velocities,
        closed,
        order,
        natural,
        None,
        *accelerations,
        rate_times,
        has_second_order,
    )


def _extent(geometry: Geometry, pins: _Held) -> float:
    return float(np.ptp(geometry.decode(pins.values), axis=0).max())


def _closed_points(geometry: Geometry, duration: float, pins: _Held) -> _Held:
    """Make a point that is given at either end hold at both."""
    at_ends = np.isin(pins.times, (0, duration))
    if not at_ends.any():
        return pins
    ends = pins.values[at_ends]
    points = geometry.decode(geometry.align(ends))
    allowed = NEAR * min(1.0, _extent(geometry, pins)) + _ENTRY_ROUND_OFF * np.abs(points).max()
    # In a quotient, points that are written differently may be the same.
    is_apart = np.abs(geometry.log(ends[:1], ends[-1:]) / geometry.scales(ends[:1])).max() > _LOG_ROUND_OFF
    if is_apart and np.abs(points[-1] - points[0]).max() > allowed:
        raise InputError(
            "points[-1] must repeat points[0], or be None: a closed curve's last time ends its period"
        )
    # Angles keep the whole turns by which the last point was written, which `winding` counts from.
    last = ends[-1:] if geometry.turns_between(ends[0], ends[-1]).any() else ends[:1]
    return _Held(
        np.r_[0.0, pins.times[~at_ends], duration], np.vstack([ends[:1], pins.values[~at_ends], last])
    )


def _closed_rates(geometry: Geometry, duration: float, pins: _Held, rates: _Held, order: int) -> _Held:
    """The same for the rates of one order. The pins are those that the user gave."""
    at_ends = np.isin(rates.times, (0, duration))
    if not at_ends.any():
        return rates
    shared = rates.values[at_ends]
    if shared.any():
        ends = pins.values[np.isin(pins.times, (0, duration))]
        vectors = geometry.vectors(ends[np.where(rates.times[at_ends] == 0, 0, -1)], shared)
        allowed = NEAR * np.abs(vectors).max() + _ENTRY_ROUND_OFF * _extent(geometry, pins) / duration**order
        if np.abs(vectors[-1] - vectors[0]).max() > allowed:
            name = _RATES[order - 1]
            raise InputError(f"{name}[-1] must repeat {name}[0], or be None, for a closed curve")
        shared = geometry.coordinates(ends[:1], vectors[:1])
    times = np.r_[0.0, rates.times[~at_ends], duration]
    return _Held(times, np.vstack([shared[:1], rates.values[~at_ends], shared[:1]]))


def _winding(geometry: Geometry, winding: Any, has_both_ends: bool) -> Array | None:
    if winding is None:
        return None
    if not geometry.turns:
        raise InputError("winding is for tori, circles, spheres and rotations; this space has none")
    turns = list(winding) if np.iterable(winding) else [winding]
    if len(turns) != geometry.turns:
        raise InputError(f"winding must have {geometry.turns} whole numbers on this space, got {winding!r}")
    if not has_both_ends:
        raise InputError("winding needs the first and the last point to be given")
    return np.array([inputs.integer("winding", turn, -MAX_WINDING, MAX_WINDING) for turn in turns])
