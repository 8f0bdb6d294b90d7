"""Objectives as functions of a discrete curve."""

from abc import ABC, abstractmethod

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.jet import Jet
from manicurves.discrete.windows import Expansion

# A value below this fraction of its natural size counts as zero when errors are made relative.
NEGLIGIBLE = 1e-9


class Evaluation(ABC):
    """One objective at one curve."""

    value: float

    @abstractmethod
    def size(self) -> float:
        """What the value's error is relative to."""

    def by_element(self) -> Array | None:
        """Each element's part, for a value whose error lies in its quadrature more than in the curve."""
        return None

    @abstractmethod
    def gradient(self) -> Array: ...

    @abstractmethod
    def expand(self, weight: float, expansion: Expansion) -> None:
        """Add `weight` times the Hessian."""


class Term(ABC):
    order: int  # of the highest time derivative
    quadratic = False  # the squared norm of that derivative, and nothing else
    events: Array = np.empty(0)  # times that must be nodes

    @property
    def natural(self) -> bool:
        """Whether it uses acceleration through its squared norm alone, or not at all."""
        return self.order < 2 or (self.order == 2 and self.quadratic)

    @abstractmethod
    def evaluate(self, jet: Jet) -> Evaluation: ...

    def stiffness(self, span: float) -> float:
        """Roughly the value of a bump of unit height and this duration; 0 if not known."""
        return 0.0


class SquaredNorm(Term):
    """∫ |derivative|² dt. `stretch` bounds the metric's squared norm by this one."""

    quadratic = True

    def __init__(self, order: int, metric: bool = True, stretch: float = 1.0) -> None:
        self.order, self.metric, self.stretch = order, metric, stretch

    def evaluate(self, jet: Jet) -> Evaluation:
        return _Squared(self, jet)

    def stiffness(self, span: float) -> float:
        return span ** (1 - 2 * self.order) / self.stretch


class _Squared(Evaluation):
    def __init__(self, term: SquaredNorm, jet: Jet) -> None:
        self._term, self._jet, self._weights = term, jet, jet.grid.mesh.weights
        self._field = jet.derivative(term.order, term.metric)
        self.value = jet.integral(self._field.values)

    def size(self) -> float:
        natural = self._jet.squared_length * self._term.stiffness(self._jet.grid.mesh.breaks[-1])
        return max(self.value, NEGLIGIBLE * natural)

    def _covectors(self, weight: float) -> Array:
        return (2 * weight * self._weights)[:, :, None] * self._field.values

    def gradient(self) -> Array:
        return self._field.gradient(self._covectors(1.0))

    def expand(self, weight: float, expansion: Expansion) -> None:
        expansion.squares += self._field.squares(2 * weight * self._weights)
        if not self._jet.geometry.flat:
            self._field.bend(self._covectors(weight), expansion)
