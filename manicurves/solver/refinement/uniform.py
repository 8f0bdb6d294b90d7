"""Solving on a uniform mesh that the user has fixed."""

from dataclasses import replace

import numpy as np

from manicurves.discrete.formulation import Formulation
from manicurves.discrete.mesh import Mesh
from manicurves.errors import InputError
from manicurves.solver.goals import Goal
from manicurves.solver.local.descent import descend
from manicurves.solver.local.meshing import LONGEST_ELEMENT
from manicurves.solver.local.newton import newton
from manicurves.solver.solution import Solution

# A fixed mesh is for studying the discretisation, so the solve itself should add no visible error.
_ACCURACY = 1e-12


def uniform_degree(formulation: Formulation) -> int:
    """Degree 1 has no acceleration at a free end, which is right only where that is the natural condition."""
    return 1 if formulation.conditions.natural else 3


def uniform_mesh(formulation: Formulation, n_segments: int) -> Mesh:
    """Segments that are as equal as the times that must be nodes allow."""
    events = formulation.events
    ranks = np.arange(len(events))
    nearest = np.rint(n_segments * events / events[-1]).astype(int)
    # Each event needs a node of its own, after the last one's and with room for the rest.
    places = ranks + np.minimum(np.maximum.accumulate(nearest - ranks), n_segments - ranks[-1])
    return Mesh(events, uniform_degree(formulation)).split(np.diff(places))


def on_uniform_mesh(refined: Solution, goal: Goal, n_segments: int) -> Solution:
    """The refined curve starts the solve on the fixed mesh, and then shows that mesh's error."""
    iterate = refined.iterate.on(uniform_mesh(refined.iterate.formulation, n_segments))
    if not iterate.separation < LONGEST_ELEMENT:
        raise InputError(f"n_segments={n_segments} is too few: a segment would reach too far round the space")
    start = refined.restarted(iterate)
    fixed = newton(start, goal, _ACCURACY)
    if not (fixed and fixed.is_minimum):
        fixed = descend(start, goal, _ACCURACY, fixed_mesh=True).minimum()
    return replace(fixed, error=np.abs(fixed.values - refined.values) / refined.sizes + refined.error)
