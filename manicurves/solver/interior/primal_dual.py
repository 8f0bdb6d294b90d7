"""A solution with the constraints' multipliers, from which the interior-point method starts warm."""

from dataclasses import dataclass, field, replace

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.mesh import Mesh
from manicurves.discrete.shooting.iterate import ShootingIterate
from manicurves.discrete.shooting.layout import polygon
from manicurves.discrete.shooting.units import Units
from manicurves.solver.interior.kkt import KKTSystem
from manicurves.solver.solution import Solution

# A cold start has this relative gap. With less, it would jam against bounds that it has yet to find.
COLD_GAP = 0.1
# A search stops at this one, sooner than without limits, since each further digit costs a step.
ROUGH_GAP = 1e-3
# A multiplier is the relative fall in cost for a unit of violation. The penalty starts far above usual ones.
_FIRST_PENALTY = 1e3


@dataclass(frozen=True, kw_only=True)
class PrimalDual(Solution):
    """`backoffs` (E, components) tighten the constraints.

    `limit_multipliers` (E, components, R) belong to the corners of the constraints' control polygons, and
    `row_multipliers` to the goal's rows. Both are None at a cold start. They, the duality `gap` and the
    `penalty` on violations are relative to the cost's size. `system` is that of the last step.

    While the gap is large, the constraints give way and steps may break them. That can lead to a curve that
    is just infeasible, and stuck there. From a start that `is_strict`, the method stays feasible instead.
    """

    iterate: ShootingIterate
    units: Units
    backoffs: Array
    gap: float
    penalty: float = _FIRST_PENALTY
    is_strict: bool = False
    limit_multipliers: Array | None = None
    row_multipliers: Array | None = None
    system: KKTSystem | None = field(default=None, repr=False)

    @classmethod
    def of(cls, start: Solution) -> "PrimalDual":
        """Return any start as one of these. The less its error, the further down the path it begins."""
        if isinstance(start, PrimalDual):
            return start
        iterate = ShootingIterate.of(start.iterate)
        return cls(
            iterate=iterate,
            multipliers=start.multipliers,
            steps=start.steps,
            units=Units.of(iterate),
            backoffs=np.zeros(iterate.limits.shape[:2]),
            gap=min(COLD_GAP, float(np.max(start.error))),
        )

    @property
    def excess(self) -> float:
        """The most by which a constraint is exceeded at a node, in its unit. It is negative if none is."""
        limits = self.iterate.limits / self.units.limits[:, None]
        return float(limits.max(initial=-np.inf, where=self.iterate.in_force(limits.shape[2])))

    def on(self, mesh: Mesh) -> "PrimalDual":
        """Return the warm start on a mesh that is cut from its own, and may have another degree."""
        old = self.iterate.mesh
        if mesh is old:
            return self
        parents = old.locate((mesh.breaks[1:] + mesh.breaks[:-1]) / 2)[0]
        is_uncut = mesh.widths == old.widths[parents]
        backoffs = self.backoffs[parents] * is_uncut[:, None]
        moved = replace(self, iterate=self.iterate.on(mesh), backoffs=backoffs, system=None)
        if self.limit_multipliers is None:
            return moved
        # The multipliers are shared out so that their running total along each element stays the same.
        edges = mesh.breaks[:-1, None] + mesh.widths[:, None] * _corner_edges(mesh.degree)
        places = (edges - old.breaks[parents, None]) / old.widths[parents, None]
        old_edges = _corner_edges(old.degree)
        passed = np.clip((places[:, :, None] - old_edges[:-1]) / np.diff(old_edges), 0.0, 1.0)
        inherited = self.limit_multipliers[parents]
        shared = inherited @ np.diff(passed, axis=1).mT
        # That of an instant stays whole, at its end of the element.
        in_force = moved.iterate.in_force(shared.shape[2])
        shared = np.where(in_force[:, :, 1:2], shared, inherited.sum(axis=2, keepdims=True) * in_force)
        return replace(moved, limit_multipliers=shared)


def _corner_edges(degree: int) -> Array:
    """Return the ends of the stretches of an element that are nearest to each corner of its polygon."""
    fractions = polygon(degree).fractions
    return np.r_[0.0, (fractions[1:] + fractions[:-1]) / 2, 1.0]
