"""Checks on a finished curve: that it stays in the space, and that the space's norm is the one used.

The checks on entry see only the given points. These are attached to a geometry wherever something could
go wrong elsewhere: where the solver does not know the domain, or where the user's own code is involved.
"""

from functools import partial
from types import SimpleNamespace

import numpy as np

from manicurves.arrays import Array, finite_rows
from manicurves.errors import InputError
from manicurves.geometry.base import Geometry
from manicurves.geometry.plugins import laws
from manicurves.geometry.plugins.calls import PROBE_ROWS, Stacked, spread
from manicurves.geometry.plugins.domains import NOT_A_MEMBER, OUTSIDE, Domain
from manicurves.geometry.plugins.probing import is_stock_class, owner
from manicurves.geometry.plugins.subject import Subject

# The laws are tried at this many of a curve's nodes, and each try covers a fifth of a radian around it.
# Together they cost less than one evaluation of the curve's Hessian.
_LAW_SAMPLES = 32
# A function of the user's, which may take one point at a time, is called on about this many points.
_POINT_SAMPLES = 500
# A law may be this many times further off along a curve than on entry. Among more nodes, some nearer to a
# boundary, the worst round-off is larger.
_LENIENCE = 10


def _leaves(cause: str) -> InputError:
    return InputError(
        f"points: the best curve for them leaves the space, since a point on it {cause}; the space has "
        "an edge or a hole there, so give waypoints or velocities that keep the curve away from it"
    )


def _require(found: list[laws.Law]) -> None:
    for law in found:
        if not law.error <= _LENIENCE * law.tolerance:
            raise InputError(
                f"space breaks a law along the curve, though not at the given points: {law}; the curve's "
                "values would not be those of the space's own norm"
            )


def _samples(geometry: Geometry, nodes: Array) -> Array:
    """Return points all along a curve, between its nodes too. They are NaN outside the domain."""
    points = geometry.decode(nodes)
    if len(points) >= _POINT_SAMPLES:
        return spread(points, _POINT_SAMPLES)
    fractions = np.linspace(0, 1, _POINT_SAMPLES // len(points), endpoint=False)
    between = points[:-1] + np.multiply.outer(fractions, np.diff(points, axis=0))
    return geometry.project(np.concatenate([*between.swapaxes(0, 1), points[-1:]]))


def within(domain: Domain, geometry: Geometry, nodes: Array) -> None:
    """Try every node against a known domain, which costs next to nothing."""
    points = geometry.to_user(geometry.decode(nodes))
    if not domain.contains(points).all() or (domain.is_crossed is not None and domain.is_crossed(points)):
        raise _leaves(domain.cause)


def has_no_gaps(geometry: Geometry, nodes: Array) -> None:
    """A plug-in route keeps the nodes inside the domain, but a hole may lie between two of them."""
    if not finite_rows(_samples(geometry, nodes)).all():
        raise _leaves(OUTSIDE)


def in_the_range(geometry: Geometry, nodes: Array) -> None:
    """A diffeomorphism may cover only part of the space that is named as its image."""
    if not laws.round_trip(geometry, geometry.encode(_samples(geometry, nodes))).holds:
        raise _leaves(NOT_A_MEMBER + "it is outside the range of the metric's diffeomorphism")


def same_norms(subject: Subject, geometry: Geometry, nodes: Array) -> None:
    _require([laws.norms_agree(geometry, subject, spread(nodes, _LAW_SAMPLES))])


def lawful(subject: Subject, geometry: Geometry, nodes: Array) -> None:
    _require(laws.of_the_space(geometry, subject, spread(nodes, _LAW_SAMPLES)))


def narrowed_domain(subject: Subject, geometry: Geometry, points: Array) -> Domain | None:
    """Return the condition that a subclass's `belongs` adds to that of a stock space, if there is one."""
    space = subject.space
    if is_stock_class(owner(space, "belongs")):
        return None
    stock = next(kind for kind in type(space).__mro__ if is_stock_class(kind) and "belongs" in vars(kind))
    if getattr(vars(stock)["belongs"], "__isabstractmethod__", False):
        return None
    inherited = SimpleNamespace(belongs=vars(stock)["belongs"].__get__(space))
    samples = np.resize(points, (PROBE_ROWS, *points.shape[1:]))
    samples = np.concatenate([samples, -samples])
    try:
        own_test = subject.required(space, "belongs", samples)
        stock_test = subject.required(inherited, "belongs", samples)
    except InputError:  # Some stock spaces, such as immersions, have no test that works.
        return None
    contains = partial(_not_excluded, own_test, stock_test, geometry)
    return Domain(contains, NOT_A_MEMBER + "its `belongs` is false")


def _not_excluded(own: Stacked, inherited: Stacked, geometry: Geometry, points: Array) -> Array:
    """Where the inherited test fails as well, the cause is its tolerance of 1e-12, and not the subclass."""
    points = geometry.to_user(geometry.project(geometry.from_user(points)))
    return (own(points).ravel() != 0) | (inherited(points).ravel() == 0)


def within_sampled(domain: Domain, geometry: Geometry, nodes: Array) -> None:
    """Try points along the curve against a condition that the user wrote."""
    if not domain.contains(geometry.to_user(_samples(geometry, nodes))).all():
        raise _leaves(domain.cause)
