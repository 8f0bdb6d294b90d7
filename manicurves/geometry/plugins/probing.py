"""Finding out who wrote a space's methods, and which of them can be used."""

from typing import Any

from geomstats.geometry.connection import Connection
from geomstats.geometry.pullback_metric import PullbackDiffeoMetric
from geomstats.numerics.geodesic import LogODESolver, LogShootingSolver

NORMS = ("squared_norm", "inner_product", "metric_matrix")
DEFINING = (*NORMS, "exp", "log")
# The attributes through which a space or a metric hands its work to another object.
_PARTS = (
    *("metric", "underlying_metric", "embedding_space", "factors", "base_manifold"),
    *("diffeo", "diffeos", "image_space", "_total_space", "fiber_bundle"),
)


def owner(holder: Any, name: str) -> Any:
    """Return the class whose method the object uses, or the object itself if it was patched."""
    if name in vars(holder):
        return holder
    return next((base for base in type(holder).__mro__ if name in vars(base)), None)


def is_stock_class(kind: Any) -> bool:
    """A stock class is one of geomstats' or ours, and so has been tested here."""
    return isinstance(kind, type) and kind.__module__.startswith(("geomstats.", "manicurves."))


def is_altered(holder: Any) -> bool:
    """Tell whether a subclass or a patch replaces any method that a stock class gave the object."""
    classes = [kind for kind in type(holder).__mro__ if kind.__module__ not in ("abc", "builtins")]
    stock = [kind for kind in classes if is_stock_class(kind)]
    additions = [vars(holder), *(vars(kind) for kind in classes if kind not in stock)]
    return any(
        not name.startswith("__") and any(callable(getattr(kind, name, None)) for kind in stock)
        for names in additions
        for name in names
    )


def is_stock(*holders: Any) -> bool:
    """Tell whether no code of the user's can run in these objects, or in those that they call on."""
    waiting = list(holders)
    seen = {id(None)}
    while waiting:
        holder = waiting.pop()
        if isinstance(holder, list | tuple):
            waiting += holder
        elif id(holder) not in seen:
            if not is_stock_class(type(holder)) or is_altered(holder):
                return False
            seen.add(id(holder))
            waiting += [vars(holder).get(part) for part in _PARTS]
    return True


def has_closed_forms(metric: Any) -> bool:
    """Tell whether `exp` and `log` are formulas. geomstats' numerical logs are slow, and fail silently."""
    if owner(metric, "log") is PullbackDiffeoMetric:
        image = metric.image_space.metric
        return has_closed_forms(getattr(image, "underlying_metric", image))
    numerical = isinstance(getattr(metric, "log_solver", None), LogODESolver | LogShootingSolver)
    return not numerical and all(owner(metric, name) not in (None, Connection) for name in ("exp", "log"))
