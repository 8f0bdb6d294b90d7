"""Starts that are made by pushing a curve aside: at random, or across an obstacle that it touches."""

from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, apply, norm
from manicurves.discrete.pointwise import States
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.layout import polygon
from manicurves.solver.constrained.standing import Standing
from manicurves.solver.local.meshing import LONG_ELEMENT
from manicurves.solver.search.carrying import carrying_frames

# A bump peaks at least this share of its leg from the leg's ends, or it would be all but a kink.
_OFF_THE_ENDS = 0.15
# Where no point is given, a bump reaches this share of the duration to either side.
_REACH = 0.5
# A bump that leaves the space is halved, and one that makes elements long gets them cut, so many times.
_MOST_TRIES = 6
# A shake pushes at these shares of the duration. They are uneven, so that no symmetry in time survives.
_PUSHES = (0.32, 0.71)
# A limit whose forces in an element are below this, relative to the cost, does not touch the curve there.
_TOUCHING = 1e-3
# The far side of an obstacle is sought at these multiples of the curve's length, within so many radians.
_DISTANCES = np.geomspace(1e-3, 3.0, 60)
_FARTHEST_TURN = 4.0


def pushed(course: Course, node: int, offset: Array) -> Course:
    """Return the curve with one node moved by `offset`, and the others less, but the given points not."""
    geometry = course.geometry
    when = course.mesh.times[node]
    for _ in range(_MOST_TRIES):
        node = _nearest_node(course, when)
        frames = carrying_frames(geometry, course.nodes)
        offsets = apply(frames, np.linalg.solve(frames[node], offset)) * _bump(course, when)[:, None]
        moved = Course(
            course.layout, course.layout.grid.pin(geometry.exp(course.nodes, offsets)), course.events
        )
        separations = moved.logs.separations
        if moved.is_usable and separations.max() < LONG_ELEMENT:
            return moved
        if separations.max() >= LONG_ELEMENT:
            vector = geometry.vectors(course.nodes[[node]], offset[None])
            course = course.on(course.layout.mesh.split(1 + (separations >= LONG_ELEMENT)))
            node = _nearest_node(course, when)
            offset = geometry.coordinates(course.nodes[[node]], vector)[0]
        else:
            offset = offset / 2
    return course


def _nearest_node(course: Course, when: float) -> int:
    return int(np.abs(course.mesh.times - when).argmin())


def _bump(course: Course, when: float) -> Array:
    """Return a smooth hill over the nodes, whose height at that time is about 1."""
    times = course.mesh.times
    pins = times[course.layout.grid.pinned]
    duration = times[-1]
    overhang = 0.0 if course.task.formulation.conditions.closed else _REACH * duration
    start = max(pins[pins <= when], default=max(when - _REACH * duration, -overhang))
    end = min(pins[pins > when], default=min(when + _REACH * duration, duration + overhang))
    if end <= start:
        return 0 * times
    peak = np.clip(when, start + _OFF_THE_ENDS * (end - start), end - _OFF_THE_ENDS * (end - start))
    return np.sin(np.interp(times, [start, peak, end], [0, np.pi / 2, np.pi])) ** 2


def random_directions(course: Course, generator: np.random.Generator) -> Array:
    """Return two directions at the first node, (2, d), normal to each other and to the way ahead.

    A space of fewer than three dimensions has no room for that, and gets them at random.
    """
    geometry = course.geometry
    coframe = geometry.coframe(course.nodes[:1])[0]
    directions = generator.standard_normal((2, geometry.dim))
    if geometry.dim > 2:
        middle = len(course.widths) // 2
        frame = carrying_frames(geometry, course.nodes)[course.mesh.elements[middle, 0]]
        ahead = np.linalg.solve(frame, course.rates[0][middle, 0])
        directions = np.linalg.qr(np.vstack([ahead, directions]).T)[0].T[1:]
    return np.linalg.solve(coframe, directions.T).T


def _depth(course: Course) -> float:
    """Return about how far the curve is inside its obstacles, the only scale of a still curve."""
    depths = [np.empty(0)]
    for constraint, values in zip(course.task.constraints, course.limit_parts, strict=True):
        if constraint.function.order == 0 and (values > 0).any():
            gradients = constraint.function.jacobians(course.states)[:, :, course.states.span(0)]
            depths.append((values / norm(gradients))[values > 0])
    known = np.concatenate(depths)
    known = known[np.isfinite(known)]
    return float(np.median(known)) if len(known) else 0.0


def shaken(course: Course, directions: Array, height: float) -> Course:
    """Return the curve pushed one way early on and another way later, by `height` times a leg's length."""
    geometry = course.geometry
    length = height * max(course.length / max(1, len(course.layout.grid.pinned) - 1), _depth(course))
    for share, direction in zip(_PUSHES, directions, strict=True):
        node = _nearest_node(course, share * course.events[-1])
        here = course.nodes[[node]]
        carried = carrying_frames(geometry, course.nodes)[node] @ direction
        offset = carried * length / geometry.norm(here, carried[None])
        course = pushed(course, node, offset / max(1.0, geometry.angles(here, offset[None])[0]))
    return course


class Contact(NamedTuple):
    """Where one component of a limit on the points presses hardest on a stretch of the curve."""

    component: int
    element: int
    place: int  # the node's number within the element
    force: float


def contacts(standing: Standing) -> list[Contact]:
    """Return where a minimum touches its obstacles, hardest first."""
    assert standing.forces is not None
    forces = standing.forces @ np.abs(polygon(standing.course.mesh.degree).beneath)
    return _peaks(standing.course, forces, standing.forces.sum(axis=2) > _TOUCHING)


def intrusions(course: Course) -> list[Contact]:
    """Return where a start is inside its obstacles, deepest first."""
    return _peaks(course, course.limits, course.limits.max(axis=2) > 0)


def _peaks(course: Course, heights: Array, is_chosen: Array) -> list[Contact]:
    """Return the highest node in each run of chosen elements, for each component of a limit on points."""
    peaks = []
    for component, owner in enumerate(course.owners):
        chosen = np.flatnonzero(is_chosen[:, component])
        if course.task.constraints[owner].function.order or not len(chosen):
            continue
        for run in np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1):
            own = heights[run, component]
            element, place = np.unravel_index(own.argmax(), own.shape)
            peaks.append(Contact(component, int(run[element]), int(place), float(own.max())))
    return sorted(peaks, key=lambda contact: -contact.force)


def across(course: Course, contact: Contact) -> Course | None:
    """Return the curve pushed through the obstacle of a contact, or None if that has no far side."""
    geometry = course.geometry
    owner = course.owners[contact.component]
    column = contact.component - int(np.searchsorted(course.owners, owner))
    function = course.task.constraints[owner].function
    node = int(course.mesh.elements[contact.element, contact.place])
    here = States(geometry, course.mesh.times[[node]], course.nodes[[node]], [])
    coframe = geometry.coframe(here.nodes)[0]
    inwards = np.linalg.solve(coframe.T @ coframe, function.jacobians(here)[0, column, here.span(0)])
    offsets = np.outer(_DISTANCES * course.length / geometry.norm(here.nodes, inwards[None]), inwards)
    if not np.isfinite(offsets).all():
        return None
    starts = np.repeat(here.nodes, len(offsets), axis=0)
    offsets = offsets[geometry.angles(starts, offsets) < _FARTHEST_TURN]
    if not len(offsets):
        return None
    probes = geometry.exp(starts[: len(offsets)], offsets)
    there = States(geometry, np.repeat(here.times, len(probes)), probes, [])
    has_entered = np.maximum.accumulate(function.values(there)[:, column]) > 0
    # Obstacles that overlap are crossed together.
    values = np.hstack([obstacle.values(there) for obstacle in course.task.obstacles])
    beyond = np.flatnonzero(has_entered & (values < 0).all(axis=1))
    return pushed(course, node, offsets[beyond[0]]) if len(beyond) else None
