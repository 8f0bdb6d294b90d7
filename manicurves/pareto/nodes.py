"""Rough solutions on a front, and the step from one to the next that needs only the local solver.

Distances are in the unit cube (`cube.py`). A step aims a ray at a point of the last solution's tangent plane.
It has stayed on the same *sheet* of local minima if each end lies near the other's tangent plane.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from manicurves.arrays import TINY, Array, norm
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.shooting.iterate import ShootingIterate
from manicurves.errors import InputError
from manicurves.pareto.cube import Cube
from manicurves.reporting import note, note_doubt
from manicurves.solver.goals import Goal
from manicurves.solver.initial import Initial
from manicurves.solver.local.newton import predicted
from manicurves.solver.methods import method_for, refine
from manicurves.solver.result import Result
from manicurves.solver.search.pool import Scope
from manicurves.solver.search.strategy import find_minima
from manicurves.solver.solution import Ending, Solution, Stalled

# Nodes are about this far apart in the plane, so a surface's sheet has up to a hundred.
STEP = 1 / 8
# They are placed to this accuracy.
PRECISION = 0.01
# The ends of a step may be this far off each other's tangent planes. Their chord is then within a quarter of
# that of the front.
BEND = STEP / 6
# Nodes are on the same part of a sheet if the steps between them add up to no more than this. A longer way
# could lead round a cusp, to another layer.
NEIGHBOURHOOD = 3.2 * STEP
# Besides the corners, so many rays get a search. Each that betters the front earns another, up to as many.
SEARCHES = 3
# A search's minima are seeds if their costs are within this factor of the least.
_SEED_MARGIN = 1.1
# The search's mesh is taken to give values to this relative error.
_SEARCH_MESH_ERROR = 5e-3
# Where that is too much, a node is refined this far beyond the precision, so that its errors make no hollows.
_MARGIN = 4.0


@dataclass(eq=False)
class Node:
    """A local minimum of `goal`, which is None for a corner. `start` is its curve on the search's mesh."""

    values: Array
    multipliers: Array
    start: Solution
    goal: Goal | None

    @classmethod
    def of_corner(cls, formulation: Formulation, corner: Result, cube: Cube) -> "Node":
        """A corner with layers that the search's mesh misses keeps its own, and lends it to its sheet."""
        initial = Initial.along(formulation, corner)
        iterate = initial.coarse(formulation)
        if np.abs(cube.of(ShootingIterate.of(iterate).values) - cube.of(corner.values)).max() > BEND:
            iterate = initial.fine(formulation)
        multipliers = corner.traces[0].multipliers
        start = Solution(iterate, multipliers)
        return cls(corner.values, multipliers, start, None)

    @classmethod
    def of_minimum(cls, minimum: Solution, goal: Goal, cube: Cube) -> "Node | None":
        """On a front that is narrow beside its values, the search's mesh cannot place a node."""
        if minimum.violation:
            return None
        placed = minimum
        unit = minimum.multipliers @ cube.units(minimum.values)
        tol = PRECISION * unit / (minimum.multipliers @ minimum.sizes)
        if tol < _SEARCH_MESH_ERROR:
            try:
                placed = refine(minimum, goal, tol / _MARGIN)
            except Stalled as stalled:
                note(f"a rough solution was lost in refinement: {stalled}")
                return None
        return cls(placed.values, placed.multipliers, minimum, goal)

    @property
    def tension(self) -> float:
        return float(self.multipliers[0] / max(self.multipliers[1], np.sqrt(TINY)))

    @cached_property
    def is_slack(self) -> Array:
        """Flags the objectives in which it stopped short of its ray, as it does on the front's edge."""
        if self.goal is None:
            return np.zeros(len(self.values), dtype=bool)
        excesses = self.goal.rows @ self.values - self.goal.sides
        return excesses < excesses.max() - PRECISION

    def may_be_on_edge(self, cube: Cube) -> bool:
        """Whether an objective all but drops out here, so that a failed step may only have left the front."""
        return bool(cube.normals(self.values, self.multipliers).min() <= PRECISION)

    def distance(self, other: "Node") -> float:
        """Between the two curves, relative to their extent."""
        return self.start.iterate.distance(other.start.iterate)

    def on_tangent_plane(self, steps: Array, cube: Cube) -> Array:
        """Return where the rays that are these steps away meet its tangent plane."""
        normal = cube.normals(self.values, self.multipliers)
        return cube.of(self.values) + steps - (steps @ normal)[..., None]

    def joins(self, other: "Node", cube: Cube) -> bool:
        """Whether each lies near the other's tangent plane."""
        values = np.array([self.values, other.values])
        chord = np.diff(cube.of(values), axis=0)[0]
        normals = cube.normals(values, np.array([self.multipliers, other.multipliers]))
        return bool(np.abs(normals @ chord).max() <= BEND and norm(chord) <= NEIGHBOURHOOD)

    def led_to(self, goal: Goal, cube: Cube) -> "Node | None":
        """Return the minimum of another goal that it leads to, unless the solve fails."""
        method = method_for(self.start.iterate.formulation, goal)
        start = predicted(self.start, goal)
        start = replace(start, iterate=method.on_search_mesh(start.iterate))
        outcome = method.follow(
            start, goal, PRECISION / 10 / max(1.0, goal.size(self.start.iterate.own_sizes))
        )
        return Node.of_minimum(outcome.solution, goal, cube) if outcome.ending is Ending.CONVERGED else None


def searched(formulation: Formulation, known: Node, goal: Goal, cube: Cube, seed: int) -> list[Node]:
    """Return the minima that a whole search finds, with a known node as one of its starts."""
    try:
        minima = find_minima(formulation, goal, Scope(seed, _SEED_MARGIN), [known.start])
    except (Stalled, InputError) as error:  # The known nodes stand without it.
        note(f"a search on the front failed: {error}")
        return []
    return [node for minimum in minima if (node := Node.of_minimum(minimum, goal, cube))]


def note_holes(failed: Sequence[Array], points: Array) -> None:
    """Leave a doubt if the ray through a point failed, and nothing near it or ahead of it has been found."""
    if any((points - own).max(axis=1).min() > STEP / 3 for own in failed):
        note_doubt("part of the front may be missing, since the solves for it failed")
