"""Finding the tuned geometry for a geomstats metric.

Each file in this package may define `SERVES`, a dictionary from geomstats metric classes to builders.
A builder takes the space, its metric and a weight that multiplies the metric. It returns a geometry,
or None to leave the space to the plug-in routes, or raises InputError to refuse it.
"""

import importlib
import pkgutil
from collections.abc import Callable
from functools import cache
from typing import Any

from manicurves.geometry import spaces
from manicurves.geometry.base import Geometry

Builder = Callable[[Any, Any, float], Geometry | None]


@cache
def builders() -> dict[type, Builder]:
    """Gather what every file of this package serves."""
    found: dict[type, Builder] = {}
    for file in pkgutil.iter_modules(spaces.__path__, f"{spaces.__name__}."):
        found |= getattr(importlib.import_module(file.name), "SERVES", {})
    return found
