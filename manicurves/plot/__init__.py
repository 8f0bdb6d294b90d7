"""Pictures of curves and fronts. A curve has the same colour in all of them."""

from manicurves.plot.paths import curves
from manicurves.plot.reports import report
from manicurves.plot.time_series import profiles
from manicurves.plot.tradeoffs import convexity, front

__all__ = ["convexity", "curves", "front", "profiles", "report"]
