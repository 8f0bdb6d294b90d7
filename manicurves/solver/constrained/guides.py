"""First curves for a task: minima of a like problem that has no limits, and whose times are all given.

Free times are guessed in two steps. Each span gets a share by the root of its length, which suits a curve
that accelerates. If the end is free, the spans after the last given time are then stretched together to
where the curve would cost least within its limits on rates.

Given velocities can make a second minimum, at far earlier times: the curve coasts through its points,
where with more time it would have to brake or turn back. So there is a second guess, from the given speeds.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.energies import Energy
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.pointwise import States
from manicurves.discrete.terms import Term
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.posing import unbounded
from manicurves.solver.constrained.task import Program, Task
from manicurves.solver.goals import Sum
from manicurves.solver.posing import posed_sum
from manicurves.solver.search.pool import Scope
from manicurves.solver.search.strategy import find_minima

# An energy that is added only to make a guide smooth has this share of the others' stiffness.
_SMOOTHING = 1e-2
# A span between equal points still gets this share of the mean span's time.
_LEAST_SHARE = 0.3
# The end is stretched by this factor at a time, while that helps, and then by its roots.
_STRIDE = 16.0
_ROOTS = 5
# So many strides cover any choice of units.
_MOST_STRIDES = 12
# Excesses within this of each other are alike, since the descent will change the curve's shape anyway.
_ALIKE = 0.02
# Given velocities make a guide's shape depend on its times. It is made again, so many times at most,
# until they change by less than the factor.
_MOST_GUESSES = 5
_SETTLED = 1.5


def relaxed(task: Task, program: Program, events: Array) -> tuple[Formulation, Sum]:
    """Return the problem without limits at these times, and a weighted sum that resembles the program."""
    formulation = task.at_times(events)
    step = formulation.mean_step
    stiffnesses = formulation.stiffnesses(step)
    weights = program.weights + program.rows.sum(axis=0)
    if len(program.bounds) and not program.levelled:  # A budget says nothing of weights.
        weights = np.where(stiffnesses > 0, weights / stiffnesses, 0.0)
    kept = np.flatnonzero((weights > 0) & ~task.is_duration & ~(formulation.is_density & task.is_timed))
    terms: list[Term] = [formulation.terms[number] for number in kept]
    own = list(weights[kept])
    order = max(1, task.order)
    if not any(term.is_energy and term.order == order for term in terms):
        terms.append(Energy(order))
        own.append(_SMOOTHING * (weights[kept] @ stiffnesses[kept] or 1.0) / terms[-1].stiffness(step))
    if not any(term.is_energy and term.order == 1 for term in terms):
        terms.append(Energy(1))  # It breaks ties.
        own.append(0.0)
    conditions = replace(formulation.conditions, order=order, natural=all(term.natural for term in terms))
    result = Formulation(conditions, terms, formulation.events, formulation.winding)
    return result, posed_sum(result, np.array(own))


def guides(task: Task, program: Program, events: Array, scope: Scope) -> list[Iterate]:
    """Return the relaxed problem's minima at these times, cheapest first."""
    return [minimum.iterate for minimum in find_minima(*relaxed(task, program, events), scope)]


def timed_guides(task: Task, program: Program, scope: Scope) -> list[Course]:
    """Return the relaxed problem's minima at a good guess of the free times."""
    events = _shared_out(task)
    is_moving = task.formulation.conditions.velocities.any()
    if is_moving and task.free[1:].all() and np.ptp(task.formulation.conditions.pins, axis=0).any():
        # A curve at rest has the same shape in any unit of time, and so can tell the unit.
        still = _at_rest(task)
        events = _best_stretch(Course.of(still, guides(still, program, events, scope)[0]), program)
    for _ in range(_MOST_GUESSES):
        courses = [Course.of(task, guide) for guide in guides(task, program, events, scope)]
        if not task.free[-1]:
            return courses
        stretched = _best_stretch(courses[0], program)
        if not is_moving and task.free[1:].all():
            return [Course(course.layout, course.nodes, stretched) for course in courses]
        if np.abs(np.log(np.diff(stretched) / np.diff(events))).max() < np.log(_SETTLED):
            break
        events = stretched
    return courses


def coasting_guide(task: Task, program: Program, events: Array, scope: Scope) -> Course | None:
    """Return the guide whose free spans are covered at the given speeds, unless that is nothing new.

    `events` are the first guess. No span gets more time than it has there, except that between two given
    times the longest takes up what is left, since a change of pace costs least there.
    """
    if not (task.free.any() and task.formulation.conditions.velocities.any()):
        return None
    lengths = _span_lengths(task.formulation)
    speeds = _span_speeds(task.formulation, lengths)
    spans = np.diff(events)
    is_sooner = (lengths > 0) & (lengths < speeds * spans) & (task.free[:-1] | task.free[1:])
    if not is_sooner.any():
        return None
    spans[is_sooner] = lengths[is_sooner] / speeds[is_sooner]
    for first, last in pairwise(np.flatnonzero(~task.free)):
        longest = first + spans[first:last].argmax()
        spans[longest] += events[last] - events[first] - spans[first:last].sum()
    coasting = events.copy()
    for row in np.flatnonzero(task.free):
        coasting[row] = coasting[row - 1] + spans[row - 1]
    return Course.of(task, guides(task, program, coasting, scope)[0])


def _span_speeds(formulation: Formulation, lengths: Array) -> Array:
    """Return each span's mean speed, if the speed changes evenly from one given velocity to the next."""
    conditions = formulation.conditions
    pins = conditions.pins[np.searchsorted(conditions.pin_times, conditions.velocity_times)]
    squares = formulation.geometry.norm(pins, conditions.velocities) ** 2
    travelled = np.r_[0.0, np.cumsum(lengths)]
    places = np.interp(conditions.velocity_times, formulation.events, travelled)
    speeds = np.sqrt(np.interp(travelled, places, squares))
    return (speeds[:-1] + speeds[1:]) / 2


def _span_lengths(formulation: Formulation) -> Array:
    """Return each span's part of the distance between the given points on either side of it."""
    conditions = formulation.conditions
    geometry = formulation.geometry
    if len(conditions.pins) < 2:
        return np.zeros(len(formulation.events) - 1)
    logs = geometry.log(conditions.pins[:-1], conditions.pins[1:])
    lengths = geometry.norm(conditions.pins[:-1], logs)
    return np.diff(np.interp(formulation.events, conditions.pin_times, np.r_[0.0, np.cumsum(lengths)]))


def _at_rest(task: Task) -> Task:
    own = task.formulation
    conditions = replace(own.conditions, velocities=0 * own.conditions.velocities)
    return replace(task, formulation=Formulation(conditions, own.terms, own.events, own.winding))


def _shared_out(task: Task) -> Array:
    """Return a first guess of the events, in which each free span's time goes as the root of its length."""
    formulation = task.formulation
    events = formulation.events
    if not task.free.any() or len(formulation.conditions.pins) < 2:
        return events
    shares = np.sqrt(_span_lengths(formulation))
    progress = np.r_[0.0, np.cumsum(np.maximum(shares, _LEAST_SHARE * shares.mean() or 1.0))]
    given = np.flatnonzero(~task.free)
    guess = np.array(np.interp(progress, progress[given], events[given]))
    last = given[-1]
    pace = events[last] / progress[last] if last else 1 / progress[-1]
    guess[last:] = events[last] + pace * (progress[last:] - progress[last])
    return guess


def _best_stretch(course: Course, program: Program) -> Array:
    """Return the events, with the free end stretched to the least excess, and then the least cost."""
    task = course.task
    last = np.flatnonzero(~task.free)[-1]
    is_stretched = course.layout.spans >= last
    on_rates = np.array([constraint.function.order > 0 for constraint in task.constraints], dtype=bool)
    rooms = _rooms_at_rest(course)

    def stretched(factor: float) -> Array:
        return np.r_[
            course.events[:last], course.events[last] + factor * (course.events[last:] - course.events[last])
        ]

    def merit(factor: float) -> tuple[float, float]:
        trial = Course(course.layout, course.nodes, stretched(factor))
        limits = trial.limits[is_stretched][:, on_rates[trial.owners]]
        overdrafts = program.overdrafts(trial.values, trial.sizes)
        excesses = np.append(limits.max(axis=(0, 2), initial=0.0) / rooms, overdrafts)
        return float(np.nan_to_num(excesses.max(initial=0.0), nan=np.inf)), program.cost(trial.values)

    def is_better(new: tuple[float, float], old: tuple[float, float]) -> bool:
        if abs(new[0] - old[0]) > _ALIKE * (1 + min(new[0], old[0])):
            return new[0] < old[0]
        return new[1] < old[1]

    factor = 1.0
    best = merit(factor)
    for stride in _STRIDE ** (0.5 ** np.arange(_ROOTS)):
        for way in (stride, 1 / stride):
            for _ in range(_MOST_STRIDES):
                trial = merit(factor * way)
                if not is_better(trial, best):
                    break
                factor *= way
                best = trial
            else:
                raise unbounded(is_growing=way > 1)
    return stretched(factor)


def _rooms_at_rest(course: Course) -> Array:
    """Return what each limit on rates has its excess measured against, since a function has any unit."""
    states = course.states
    at_rest = States(states.geometry, states.times, states.nodes, [0 * rate for rate in states.rates])
    functions = [constraint.function for constraint in course.task.constraints if constraint.function.order]
    rooms = np.concatenate([np.empty(0), *(np.abs(own.values(at_rest)).max(axis=0) for own in functions)])
    return np.where(rooms > 0, rooms, 1.0)
