"""Initial guesses from pushing a curve aside: at random, or across an obstacle that it touches."""

from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, apply, flatten, norm
from manicurves.discrete.pointwise import Pointwise, States
from manicurves.discrete.shooting.iterate import ShootingIterate
from manicurves.discrete.shooting.layout import polygon
from manicurves.solver.interior.primal_dual import PrimalDual
from manicurves.solver.local.meshing import LONG_ELEMENT
from manicurves.solver.search.carrying import carrying_frames

# The height of a slight bump, as a share of a leg's length. It lets the solve choose its own way off a
# symmetric curve.
SHAKE = 0.03
# A bump peaks at least this share of its leg from the leg's ends, or it would be all but a kink.
_OFF_THE_ENDS = 0.15
# Where no point is given, a bump reaches this share of the duration to either side.
_REACH = 0.5
# A bump that leaves the space is halved, and one that makes elements long gets them cut, so many times.
_MOST_TRIES = 6
# A shake pushes at these shares of the duration. They are uneven, so that no symmetry in time survives.
_PUSHES = (0.32, 0.71)
# A limit whose multipliers in an element are below this, relative to the cost, does not touch the curve
# there.
_TOUCHING = 1e-3
# The far side of an obstacle is sought at these multiples of the curve's length, within so many radians.
_DISTANCES = np.geomspace(1e-3, 3.0, 60)
_FARTHEST_TURN = 4.0
# A cylinder has no centre, so each direction gets this share of an obstacle's largest curvature on top.
_LEAST_BEND = 1e-3


def pushed(iterate: ShootingIterate, node: int, offset: Array) -> ShootingIterate:
    """Return the curve with one node moved by `offset`, and the others less, but the given points not."""
    geometry = iterate.geometry
    when = iterate.mesh.times[node]
    for _ in range(_MOST_TRIES):
        node = _nearest_node(iterate, when)
        frames = carrying_frames(geometry, iterate.nodes)
        offsets = apply(frames, np.linalg.solve(frames[node], offset)) * _bump(iterate, when)[:, None]
        moved = ShootingIterate(
            iterate.layout, iterate.layout.grid.pin(geometry.exp(iterate.nodes, offsets)), iterate.events
        )
        separations = moved.logs.separations
        if moved.is_usable and separations.max() < LONG_ELEMENT:
            return moved
        if separations.max() >= LONG_ELEMENT:
            vector = geometry.vectors(iterate.nodes[[node]], offset[None])
            iterate = iterate.on(iterate.mesh.split(1 + (separations >= LONG_ELEMENT)))
            node = _nearest_node(iterate, when)
            offset = geometry.coordinates(iterate.nodes[[node]], vector)[0]
        else:
            offset = offset / 2
    return iterate


def _nearest_node(iterate: ShootingIterate, when: float) -> int:
    return int(np.abs(iterate.mesh.times - when).argmin())


def _bump(iterate: ShootingIterate, when: float) -> Array:
    """Return a smooth hill over the nodes, whose height at that time is about 1."""
    times = iterate.mesh.times
    pins = times[iterate.layout.grid.pinned]
    duration = times[-1]
    overhang = 0.0 if iterate.formulation.conditions.closed else _REACH * duration
    start = max(pins[pins <= when], default=max(when - _REACH * duration, -overhang))
    end = min(pins[pins > when], default=min(when + _REACH * duration, duration + overhang))
    if end <= start:
        return 0 * times
    peak = np.clip(when, start + _OFF_THE_ENDS * (end - start), end - _OFF_THE_ENDS * (end - start))
    return np.sin(np.interp(times, [start, peak, end], [0, np.pi / 2, np.pi])) ** 2


def random_directions(iterate: ShootingIterate, generator: np.random.Generator) -> Array:
    """Return two directions at the first node, (2, d), normal to each other and to the way ahead.

    A space of fewer than three dimensions has no room for that, and gets them at random.
    """
    geometry = iterate.geometry
    coframe = geometry.coframe(iterate.nodes[:1])[0]
    directions = generator.standard_normal((2, geometry.dim))
    if geometry.dim > 2:
        middle = len(iterate.widths) // 2
        frame = carrying_frames(geometry, iterate.nodes)[iterate.mesh.elements[middle, 0]]
        ahead = np.linalg.solve(frame, iterate.rates[0][middle, 0])
        directions = np.linalg.qr(np.vstack([ahead, directions]).T)[0].T[1:]
    return np.linalg.solve(coframe, directions.T).T


def _depth(iterate: ShootingIterate) -> float:
    """Return about how far the curve is inside its obstacles, the only scale of a still curve."""
    depths = [np.empty(0)]
    for constraint, values in zip(iterate.formulation.constraints, iterate.limit_parts, strict=True):
        if constraint.is_obstacle and (values > 0).any():
            span = iterate.states.span(0)
            slopes = norm(constraint.function.jacobians(iterate.states)[:, :, span])
            hessians = constraint.function.expansion(iterate.states, 1.0 * (values > 0))[1][:, span, span]
            # At an obstacle's centre there is no slope, and only the curvature tells how far the edge is.
            bends = np.nan_to_num(norm(flatten(hessians)))[:, None]
            depths.append((values / np.maximum(slopes, np.sqrt(np.abs(values) * bends / 2)))[values > 0])
    known = np.concatenate(depths)
    known = known[np.isfinite(known)]
    return float(np.median(known)) if len(known) else 0.0


def shaken(iterate: ShootingIterate, directions: Array, height: float) -> ShootingIterate:
    """Return the curve pushed one way early on and another way later, by `height` times a leg's length."""
    geometry = iterate.geometry
    length = height * max(iterate.length / max(1, len(iterate.layout.grid.pinned) - 1), _depth(iterate))
    for share, direction in zip(_PUSHES, directions, strict=True):
        node = _nearest_node(iterate, share * iterate.events[-1])
        here = iterate.nodes[[node]]
        carried = carrying_frames(geometry, iterate.nodes)[node] @ direction
        offset = carried * length / geometry.norm(here, carried[None])
        iterate = pushed(iterate, node, offset / max(1.0, geometry.angles(here, offset[None])[0]))
    return iterate


class Contact(NamedTuple):
    """Where one component of a limit on the points presses hardest on a stretch of the curve."""

    component: int
    element: int
    place: int  # the node's number within the element
    height: float  # of the multipliers, or of the violation


def contacts(minimum: PrimalDual) -> list[Contact]:
    """Return where a minimum touches its obstacles, hardest first."""
    multipliers = minimum.limit_multipliers
    assert multipliers is not None
    at_nodes = multipliers @ np.abs(polygon(minimum.iterate.mesh.degree).beneath)
    return _peaks(minimum.iterate, at_nodes, multipliers.sum(axis=2) > _TOUCHING)


def intrusions(iterate: ShootingIterate) -> list[Contact]:
    """Return where a start is inside its obstacles, deepest first."""
    return _peaks(iterate, iterate.limits, iterate.limits.max(axis=2) > 0)


def _peaks(iterate: ShootingIterate, heights: Array, is_chosen: Array) -> list[Contact]:
    """Return the highest node in each run of chosen elements, for each component of a limit on points."""
    peaks = []
    for component, owner in enumerate(iterate.owners):
        chosen = np.flatnonzero(is_chosen[:, component])
        if not (iterate.formulation.constraints[owner].is_obstacle and len(chosen)):
            continue
        for run in np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1):
            own = heights[run, component]
            element, place = np.unravel_index(own.argmax(), own.shape)
            peaks.append(Contact(component, int(run[element]), int(place), float(own.max())))
    return sorted(peaks, key=lambda contact: -contact.height)


def _to_the_core(function: Pointwise, here: States, column: int) -> Array:
    """Return the direction from one state into an obstacle.

    The normal of a long, slanted obstacle would only cut off its tip. So where the limit is concave this is
    Newton's direction, which for any ellipsoid leads through the centre.
    """
    gradients, hessians = function.expansion(here, np.eye(function.values(here).shape[1])[[column]])
    span = here.span(0)
    frame = np.linalg.inv(here.geometry.coframe(here.nodes)[0])
    slopes = gradients[0, span] @ frame
    bends, axes = np.linalg.eigh(-np.nan_to_num(frame.T @ hessians[0, span, span] @ frame))
    bends += _LEAST_BEND * bends.max()
    return frame @ (axes @ (slopes @ axes / bends) if bends.min() > 0 else slopes)


def across(iterate: ShootingIterate, contact: Contact) -> ShootingIterate | None:
    """Return the curve pushed through the obstacle of a contact, or None if that has no far side."""
    geometry = iterate.geometry
    owner = iterate.owners[contact.component]
    column = contact.component - int(np.searchsorted(iterate.owners, owner))
    function = iterate.formulation.constraints[owner].function
    node = int(iterate.mesh.elements[contact.element, contact.place])
    here = States(geometry, iterate.mesh.times[[node]], iterate.nodes[[node]], [])
    inwards = _to_the_core(function, here, column)
    offsets = np.outer(_DISTANCES * iterate.length / geometry.norm(here.nodes, inwards[None]), inwards)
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
    values = np.hstack([obstacle.values(there) for obstacle in iterate.formulation.obstacles])
    beyond = np.flatnonzero(has_entered & (values < 0).all(axis=1))
    return pushed(iterate, node, offsets[beyond[0]]) if len(beyond) else None
