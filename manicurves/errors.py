"""The two ways a call can fail."""

from typing import Any


class InputError(ValueError):
    """An argument is wrong. The message names it, the row and the cause."""


class ConvergenceError(RuntimeError):
    """A solve did not reach its tolerance. `curve` is the best curve so far."""

    def __init__(self, message: str, curve: Any = None) -> None:
        super().__init__(message)
        self.curve = curve
