"""`check_space`: can the solver trust this space?"""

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
from manicurves.geometry.routes import point_format
from manicurves.points import PointFormat

_RANDOM_POINTS = 3
# Coordinates in this range lie in most domains: balls, half-spaces and intervals of probability.
_USUAL_COORDINATES = (0.2, 0.5)


@dataclass(frozen=True)
class SpaceReport:
    """A report is true where every law holds. `refusal` says why a space has no route."""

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


def check_space(space: Any, point: Any = None) -> SpaceReport:
    """Try a space's laws, and say which route it takes.

    Args:
        space: An equipped geomstats manifold.
        point: A point of it, near which to try the laws. By default, a few of its `random_point`s.

    Returns:
        A report that is true if the space passes. It has the `route`, the `laws` with their errors,
        and the `refusal` if the space has no route. Printing it lists them.

    Raises:
        InputError: If `space` is not an equipped manifold, or `point` does not belong to it.

    Example:
        >>> from geomstats.geometry.hypersphere import Hypersphere
        >>> check_space(Hypersphere(2)).route
        'tuned'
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
