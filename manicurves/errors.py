"""The ways a call can fail."""

from typing import Any


class InputError(ValueError):
    """An argument is wrong. The message names it, the row and the cause."""


class ConvergenceError(RuntimeError):
    """A solve did not reach its tolerance.

    `curve` is the best curve so far. From `pareto_front`, `front` holds the curves that did converge.
    Either is None if there is none.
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
    limit : limit or Budget
        The one that the nearest curve breaks the most.
    time : time or None
        When it does, like the problem's times. It is None for a budget.
    excess : float
        By how much: relative to the bound, or for a `Limit` in its function's units.
    curve : Curve
        The nearest curve.

    Examples
    --------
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
