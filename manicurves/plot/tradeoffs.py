"""The front in the plane of values, and its convexity."""

from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from manicurves.errors import InputError
from manicurves.plot.selection import COLOURS, INK, axes, colour, highlighted, label, require_front, tidy
from manicurves.public.front import Front


def _name(front: Front, index: int) -> str:
    return f"$F_{index + 1}$, {type(front.problem.objectives[index]).__name__.lower()}"


def front(front: Front, ax: Any = None) -> Any:
    """The front with its gaps left open. Coloured points are the curves that the other pictures show."""
    values, ax = require_front(front).values, axes(ax)
    for segment in front.segments:
        ax.plot(*values[segment].T, ".-", color=INK, linewidth=1, markersize=3)
    for number, row in enumerate(highlighted(front)):
        ax.scatter(
            *values[row], s=50, color=colour(number), edgecolor="white", zorder=3, label=label(front[row])
        )
    positive = values[values[:, 1] > 1e-9 * values[:, 1].max(), 1]
    if len(positive) == len(values) and positive.max() > 5 * positive.min():
        ax.set_yscale("log")
        if positive.max() < 1e3 * positive.min():
            ax.yaxis.set(
                major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=StrMethodFormatter("{x:g}")
            )
            ax.yaxis.set_minor_formatter(NullFormatter())
    elif len(positive) > 1 and values[:, 1].min() >= 0 and positive.max() > 100 * positive.min():
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(positive.min())))
    ax.set(xlabel=_name(front, 0), ylabel=_name(front, 1))
    ax.legend(title="$(F_1, F_2)$", edgecolor="0.8", framealpha=1, fontsize="small", loc="upper right")
    tidy(ax)
    return ax


def convexity(front: Front, ax: Any = None, condition: str = "weighted_sum") -> Any:
    """One of `front.convexity`'s two quantities over the weight. The front is convex where it is positive."""
    if condition not in ("weighted_sum", "general"):
        raise InputError(f"condition must be 'weighted_sum' or 'general', got {condition!r}")
    quantity, ax = getattr(require_front(front).convexity, condition), axes(ax)
    for name, convex, ink in (("convex", True, COLOURS[0]), ("not convex", False, COLOURS[5])):
        shown = np.where(front.convex == convex, quantity, np.nan)  # the sign changes through infinity
        for segment in (segment for segment in front.segments if np.isfinite(shown[segment]).any()):
            ax.plot(
                front.weights[segment], shown[segment], ".-", color=ink, linewidth=1, markersize=4, label=name
            )
            name = f"_{name}"
    sizes = np.abs(quantity[np.isfinite(quantity) & (quantity != 0)])
    if len(sizes) and sizes.max() > 30 * sizes.min():
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())))
    ax.axhline(0, color=INK, linewidth=0.8)
    formulas = {
        "weighted_sum": r"$\int \langle \nabla_t \dot x, x' \rangle \, dt$",
        "general": "$F_1'(F_1' F_2'' - F_1'' F_2')$",
    }
    ax.set(xlabel="weight $w$", ylabel=formulas[condition])
    ax.legend(frameon=False, fontsize="small")
    tidy(ax)
    return ax
