"""The ways a call can fail, or warn."""

import inspect
import warnings
from typing import Any

# A warning skips the frames of these packages. Context managers and cached properties run in the last two.
_OWN_FRAMES = ("manicurves", "contextlib", "functools")


class InputError(ValueError):
    """An argument is wrong. The message names it, the row and the cause.

    Examples
    --------
    >>> mc.Problem(mc.Torus(3, 1), [0, 2, 1], np.zeros((3, 2)))
    Traceback (most recent call last):
    manicurves.errors.InputError: times must increase, but times[2] = 1 follows 2
    """


class ConvergenceError(RuntimeError):
    """A solve did not reach its tolerance. The message gives the cause.

    Attributes
    ----------
    curve : Curve or None
        The best curve so far, if there is one. Its `error` says how far off it may be.
    front : Front or None
        From `pareto_front`, the curves that did converge, if there are any.

    Examples
    --------
    >>> problem = mc.Problem(mc.Torus(3, 1), [0, 1], [[0, 0], [1, 1]], np.zeros((2, 2)))
    >>> try:
    ...     curve = mc.solve(problem, tol=1e-20)  # more than double precision can give
    ... except mc.ConvergenceError as error:
    ...     curve = error.curve
    >>> print(curve.error.max() < 1e-6)
    True
    """

    def __init__(self, message: str, curve: Any = None, front: Any = None) -> None:
        super().__init__(message)
        self.curve = curve
        self.front = front


class InfeasibleError(ConvergenceError):
    """No curve within the limits, or within the `Budget`, was found.

    The search is local, so this is strong evidence that there is none, but no proof.

    Attributes
    ----------
    limit : Restriction or Budget
        The one that the nearest curve breaks the most.
    time : number, date or None
        When it does, like the problem's times. It is None for a budget.
    excess : float
        By how much: relative to the bound, or for a `Limit` in its function's units.
    curve : Curve
        The nearest curve.

    Examples
    --------
    >>> from geomstats.geometry.euclidean import Euclidean
    >>> try:
    ...     mc.solve(mc.Problem(Euclidean(1), [0, 1], [0, 2], limits=[mc.SpeedLimit(1)]))
    ... except mc.InfeasibleError as error:
    ...     print(error.limit)
    SpeedLimit(bound=1.0)
    """

    def __init__(
        self, message: str, curve: Any = None, limit: Any = None, time: Any = None, excess: float = 0.0
    ) -> None:
        super().__init__(message, curve)
        self.limit = limit
        self.time = time
        self.excess = excess


def warn(message: str) -> None:
    """Give a RuntimeWarning that names the user's line, however deep in the library it arises."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_FRAMES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, RuntimeWarning, level)
