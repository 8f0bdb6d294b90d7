"""Finding out which methods a plugged-in space has, and whether they work."""

from typing import Any

from geomstats.geometry.connection import Connection
from geomstats.numerics.geodesic import LogODESolver, LogShootingSolver

from manicurves.arrays import Array, finite_rows
from manicurves.errors import InputError
from manicurves.geometry.plugins import laws
from manicurves.geometry.plugins.calls import Stacked

NORMS = ("squared_norm", "inner_product", "metric_matrix")
PROBE_ROWS = 5


class NoPointInside(InputError):
    """None of the given points belongs to the space, so it cannot be tried out."""


def some_inside(rows: Array) -> Array:
    rows = rows[finite_rows(rows)]
    if not len(rows):
        raise NoPointInside
    return rows


def owner(metric: Any, name: str) -> Any:
    """The class whose method the metric uses."""
    if name in vars(metric):
        return metric
    return next((base for base in type(metric).__mro__ if name in vars(base)), None)


def required(holder: Any, name: str, *samples: Array, otherwise: str = "") -> Stacked:
    try:
        return Stacked(getattr(holder, name), *samples)
    except Exception as error:  # Whatever goes wrong in it, the method is not usable.
        raise InputError(
            f"space needs a working `{name}`{otherwise}, but {type(holder).__name__}.{name} gave "
            f"{type(error).__name__}: {error}"
        ) from error


def optional(holder: Any, name: str, *samples: Array) -> Stacked | None:
    try:
        return Stacked(getattr(holder, name), *samples)
    except NotImplementedError:
        return None


def has_closed_forms(metric: Any) -> bool:
    """geomstats' numerical logs take seconds a point, and never report failure."""
    numerical = isinstance(getattr(metric, "log_solver", None), LogODESolver | LogShootingSolver)
    return not numerical and all(owner(metric, name) not in (None, Connection) for name in ("exp", "log"))


def require(found: list[laws.Law]) -> None:
    for law in found:
        if not law.holds:
            raise InputError(f"space breaks a law: {law}; check_space(space) reports on all of them")
