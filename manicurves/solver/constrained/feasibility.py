"""Whether a task's limits can be met near some curve, and if not, by how much they must give.

The least total overrun would put all the excess into a few spikes, and so tell a user nothing. Here every
limit gives way by one common level, which is minimised. The mesh is cut until the curve keeps the limits, or
the level is clearly above its own error.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from manicurves.errors import InputError
from manicurves.reporting import note
from manicurves.solver.constrained import cutting
from manicurves.solver.constrained.barrier import Target, follow_path
from manicurves.solver.constrained.estimates import element_errors
from manicurves.solver.constrained.refinement import result_of
from manicurves.solver.constrained.standing import Ending, Standing
from manicurves.solver.constrained.survey import Survey, survey
from manicurves.solver.constrained.task import LeastExcess, Program, Task
from manicurves.solver.result import Breach, Result

# The excess is known well enough once it is this many times its error.
_CLEAR = 10.0
# The first round has this gap, and each later one has the last round's error over the gain.
_FIRST_GAP = 1e-3
_GAP_GAIN = 100.0
# Each round gains a factor of ten or so, and so these many reach any tolerance that a mesh can.
_MOST_ROUNDS = 7


class Nearest(NamedTuple):
    """A cold `start` from the curve of least excess. `refusal` is that curve if it breaks a limit."""

    start: Standing
    refusal: Result | None


def nearest(start: Standing, program: Program, tol: float) -> Nearest:
    """Find the curve near a start that exceeds the limits least. Budgets are ignored."""
    standing = cutting.at_full_degree(
        replace(Standing.cold(start.course, steps=start.steps), units=start.units)
    )
    gap = _FIRST_GAP
    for _ in range(_MOST_ROUNDS):
        least = LeastExcess.like(program, standing.course.sizes)
        outcome = follow_path(standing, least, Target(gap, gap))
        standing = outcome.standing
        course = standing.course
        found = survey(course.task, [course.trace], tol)
        _refuse_undefined(course.task, found)
        if found.holds:
            return Nearest(Standing.cold(course, steps=standing.steps), None)
        if outcome.ending is not Ending.CONVERGED:
            break
        errors = element_errors(outcome)
        error = errors.sum() + standing.gap
        note(f"{course.mesh}: least excess {standing.excess:.2g} ± {error:.1g}")
        if standing.excess > _CLEAR * error:
            break
        pieces = np.maximum(
            cutting.pieces_for(standing, errors, tol), cutting.pieces_for_misses(standing, found)
        )
        finer = cutting.cut(standing, pieces, errors)
        if finer is None:
            break
        standing = finer
        gap = min(gap, max(tol, error / _GAP_GAIN))
    result = result_of(outcome, least, [], "no curve within the limits was found")
    return Nearest(start, replace(result, breach=breach_of(found, _cause(standing, found))))


def _refuse_undefined(task: Task, found: Survey) -> None:
    """Refuse a limit that is NaN where the curve has to go, since it gives no way to steer."""
    if np.isinf(found.excesses.max()):
        name = task.constraints[found.most_broken()].name
        raise InputError(f"{name} is NaN or infinite near the curve; it must be defined beyond its bound too")


def _cause(standing: Standing, found: Survey) -> int:
    """Return the broken limit that holds the level up most. Others may only use the room that it makes."""
    assert standing.forces is not None
    is_broken = (found.excesses > found.allowances).any(axis=0)
    forces = np.where(is_broken, standing.forces.sum(axis=(0, 2)), 0.0)
    return int(np.bincount(found.owners, forces).argmax())


def breach_of(found: Survey, number: int) -> Breach:
    """Return the worst excess over one limit."""
    excess, time = found.worst(number)
    return Breach(number, None, time, excess)
