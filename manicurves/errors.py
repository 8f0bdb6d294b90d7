"""The two ways a call can fail."""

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
