"""A front's pictures on one page."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from manicurves.plot import paths, tradeoffs
from manicurves.plot.selection import chosen, require_front
from manicurves.plot.time_series import profiles
from manicurves.public.front import Front


def report(front: Front) -> Figure:
    """Draw a front, some of its curves, and their speeds and accelerations, at a journal's page width.

    Parameters
    ----------
    front : Front

    Returns
    -------
    matplotlib Figure

    Raises
    ------
    InputError
        If `front` is not a `Front`.

    Examples
    --------
    >>> from geomstats.geometry.euclidean import Euclidean
    >>> problem = mc.Problem(Euclidean(1), [0, 1], [0, 1], [0, 0])
    >>> len(mc.plot.report(mc.pareto_front(problem, 5)).axes)
    4
    """
    solid = paths.is_solid(paths.portrait_of(chosen(require_front(front))))
    with plt.rc_context({"font.size": 9, "mathtext.fontset": "cm"}):
        figure = plt.figure(figsize=(7.2, 5.8), dpi=200, layout="constrained")
        grid = figure.add_gridspec(2, 2, height_ratios=(1.5, 1))
        tradeoffs.front(front, figure.add_subplot(grid[0, 0]))
        paths.curves(front, figure.add_subplot(grid[0, 1], projection="3d" if solid else None))
        for order in (1, 2):
            profiles(front, figure.add_subplot(grid[1, order - 1]), order)
        for ax, title in zip(
            figure.axes, ("(a) Pareto front", "(b) Curves", "(c) Speed", "(d) Acceleration"), strict=True
        ):
            ax.set_title(title, loc="left", fontsize=9)
    return figure
