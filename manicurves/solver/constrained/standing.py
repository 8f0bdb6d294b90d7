"""What passes between runs along the barrier path: a curve with its multipliers, and how a run ended."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.mesh import Mesh
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.layout import polygon
from manicurves.solver.constrained.linearised import Units
from manicurves.solver.constrained.system import System

# A cold start has this relative gap. With less, it would jam against bounds that it has yet to find.
COLD_GAP = 0.1
# A force is the relative fall in cost for a unit of overrun. The penalty starts far above ordinary forces.
_FIRST_PENALTY = 1e3


@dataclass(frozen=True)
class Standing:
    """A curve with what a further run needs to start warm.

    `margins` (E, components) tighten the limits. `forces` (E, components, R) are the multipliers of the
    limits' rows and `prices` those of the program's, and both are None at a cold start. They, the `gap` and
    the `penalty` are relative to the cost's size. `overrun` is the sum of all rows' overruns.
    """

    course: Course
    units: Units
    margins: Array
    forces: Array | None = None
    prices: Array | None = None
    gap: float = COLD_GAP
    penalty: float = _FIRST_PENALTY
    overrun: float = 0.0
    steps: int = 0

    @classmethod
    def cold(cls, course: Course, gap: float = COLD_GAP, steps: int = 0) -> "Standing":
        """Return the start from a curve whose multipliers are not known."""
        return cls(course, Units.of(course), np.zeros(course.limits.shape[:2]), gap=gap, steps=steps)

    @property
    def excess(self) -> float:
        """The most by which a limit is exceeded at a node, in its unit. It is negative if none is."""
        return float((self.course.limits / self.units.limits[:, None]).max(initial=-np.inf))

    def on(self, mesh: Mesh) -> "Standing":
        """Return the standing on a mesh that is cut from its own, and may have another degree."""
        old = self.course.layout.mesh
        if mesh is old:
            return self
        parents = old.locate((mesh.breaks[1:] + mesh.breaks[:-1]) / 2)[0]
        is_uncut = mesh.widths == old.widths[parents]
        moved = replace(self, course=self.course.on(mesh), margins=self.margins[parents] * is_uncut[:, None])
        if self.forces is None:
            return moved
        # Forces are shared out so that their running total along each element stays the same.
        edges = mesh.breaks[:-1, None] + mesh.widths[:, None] * _row_edges(mesh.degree)
        places = (edges - old.breaks[parents, None]) / old.widths[parents, None]
        old_edges = _row_edges(old.degree)
        passed = np.clip((places[:, :, None] - old_edges[:-1]) / np.diff(old_edges), 0.0, 1.0)
        return replace(moved, forces=self.forces[parents] @ np.diff(passed, axis=1).mT)


def _row_edges(degree: int) -> Array:
    """Return the ends of the stretches of an element that are nearest to each of its rows."""
    fractions = polygon(degree).fractions
    return np.r_[0.0, (fractions[1:] + fractions[:-1]) / 2, 1.0]


class Ending(Enum):
    CONVERGED = "minimum"
    ABANDONED = "abandoned"
    RUNAWAY = "a free time runs away"
    STALLED = "no Newton step makes progress within the limits"
    SPENT = "Newton's method did not settle within the limits"


class Outcome(NamedTuple):
    """How a run ended. `weights` are the objectives' multipliers, relative to the cost's size."""

    standing: Standing
    ending: Ending
    weights: Array
    system: System
