"""`check_space`: can the solver trust this space?"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from manicurves.arrays import Array
from manicurves.errors import InputError
from manicurves.geometry.admission import admit_points, geometry_for
from manicurves.geometry.plugins import laws
from manicurves.geometry.plugins.laws import Law
from manicurves.geometry.plugins.subject import Subject
from manicurves.geometry.routes import Space, point_format
from manicurves.points import Point, PointFormat

_RANDOM_POINTS = 3
# Coordinates in this range lie in most domains: balls, half-spaces and intervals of probability.
_USUAL_COORDINATES = (0.2, 0.5)


@dataclass(frozen=True)
class SpaceReport:
    """What `check_space` found. It is true if the space has a route and every law holds. Print it.

    Attributes
    ----------
    route : str or None
        "tuned", "pullback", "immersion", "metric" or "forward". A product joins those of its factors by "×".
    laws : tuple
        Each has its `name`, its `error`, the `tolerance` for that, and whether it `holds`.
    refusal : str or None
        Why the space has no route.
    """

    route: str | None
    laws: tuple[Law, ...] = ()
    refusal: str | None = None

    def __bool__(self) -> bool:
        return self.refusal is None and all(law.holds for law in self.laws)

    def __repr__(self) -> str:
        if self.refusal is not None:
            return f"no route: {self.refusal}"
        lines = [f"  {'ok  ' if law.holds else 'FAIL'} {law}" for law in self.laws]
        return "\n".join([f"route: {self.route}", *lines])


def check_space(space: Space, point: Point | None = None) -> SpaceReport:
    """Try the laws that the solver relies on in a space, and say by which route it would be solved.

    Parameters
    ----------
    space : geomstats manifold
        It must be equipped with a metric.
    point : array of shape ``space.shape``, optional
        A point near which to try the laws. By default they are tried at a few from ``space.random_point``.

    Returns
    -------
    SpaceReport
        It is true if the space passes. Its `route` is "tuned", "pullback", "immersion", "metric" or
        "forward", or else its `refusal` says why there is none. Printing it lists the `laws` with their
        errors.

    Raises
    ------
    InputError
        If `space` is not an equipped manifold of at most 128 real dimensions in each factor, or `point` is
        off it.

    Examples
    --------
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> report = mc.check_space(Hypersphere(2))
    >>> bool(report), report.route
    (True, 'tuned')
    """
    form = point_format(space)
    points = _some_points(space, form) if point is None else form.read_optional("point", [point], 1)[1]
    labels = np.arange(len(points))
    try:
        geometry = geometry_for(space, "point", points, labels, verify=False)
    except InputError as error:
        return SpaceReport(None, refusal=str(error))
    # One at a time, since they are not the successive points of a curve.
    nodes = np.vstack([admit_points(geometry, "point", points[[row]], labels[[row]]) for row in labels])
    found = []
    with np.errstate(all="ignore"):
        # geomstats cannot evaluate an immersion's norm without autodiff, and some products' not at all.
        if "immersion" not in geometry.route and not hasattr(space, "factors"):
            with suppress(InputError):
                subject = Subject.of(space)
                found.append(laws.norms_agree(geometry, subject, laws.with_neighbours(geometry, nodes)))
        if geometry.is_pullback:
            found += laws.of_the_map(geometry, nodes)
        if geometry.exact:
            found += laws.of_geodesics(geometry, nodes)
        found += laws.of_short_logs(geometry, nodes)
    return SpaceReport(geometry.route, tuple(found))


def _some_points(space: Any, form: PointFormat) -> Array:
    state = np.random.get_state()  # geomstats draws from numpy's global generator
    np.random.seed(0)
    try:
        points = [space.random_point() for _ in range(_RANDOM_POINTS)]
        return form.read("random_point", np.reshape(points, (-1, *form.shape)), (_RANDOM_POINTS,))
    except NotImplementedError:
        if form.real_shape != (space.dim,):
            raise InputError("point is needed, since the space has no `random_point`") from None
        return np.random.uniform(*_USUAL_COORDINATES, (_RANDOM_POINTS, space.dim))
    finally:
        np.random.set_state(state)
