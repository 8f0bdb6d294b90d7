"""`check_space`: can the solver trust this space?"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from manicurves.arrays import Array
from manicurves.errors import InputError
from manicurves.geometry.admission import admit_points, geometry_for
from manicurves.geometry.plugins import laws
from manicurves.geometry.plugins.laws import Law
from manicurves.geometry.routes import point_format


@dataclass(frozen=True)
class SpaceReport:
    """True where every law holds. `refusal` says why a space has no route."""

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
    """Try a space's laws near `point`, or near random points, and say which route it takes."""
    form = point_format(space)
    points = _some_points(space, form.shape) if point is None else form.read_optional("point", [point], 1)[1]
    labels = np.arange(len(points))
    try:
        geometry = geometry_for(space, "point", points, labels, verify=False)
    except InputError as error:
        return SpaceReport(None, refusal=str(error))
    nodes = admit_points(geometry, "point", points, labels)
    with np.errstate(all="ignore"):
        found = laws.of_short_logs(geometry, nodes)
        if geometry.exact:
            found = laws.of_geodesics(geometry, nodes) + found
        # geomstats cannot evaluate an immersion's norm without autodiff, and some products' not at all.
        if "immersion" not in geometry.route and not hasattr(space, "factors"):
            found.insert(0, laws.norms_agree(geometry, space.metric, nodes, 1.0))
    return SpaceReport(geometry.route, tuple(found))


def _some_points(space: Any, shape: tuple[int, ...]) -> Array:
    state = np.random.get_state()  # geomstats draws from numpy's global generator
    np.random.seed(0)
    try:
        return np.array([space.random_point() for _ in range(3)], dtype=float).reshape(3, *shape)
    except NotImplementedError:
        if shape != (space.dim,):
            raise InputError("point is needed, since the space has no `random_point`") from None
        return np.random.uniform(0.2, 0.5, (3, space.dim))
    finally:
        np.random.set_state(state)
