"""A coarse mesh can let a curve pass through an obstacle between its nodes, and so seem to be the best."""

from dataclasses import replace

import numpy as np

from manicurves.arrays import Array
from manicurves.solver.constrained.barrier import Target, follow_path
from manicurves.solver.constrained.standing import Ending, Outcome, Standing
from manicurves.solver.constrained.survey import states_along
from manicurves.solver.constrained.task import Program

# Each element is looked at in so many places. Thinner obstacles are left to the finished curve's survey.
_SAMPLES = 24
# A curve tunnels where it is deeper than this, in the limit's unit. Less is the coarse mesh's ordinary error.
_DEPTH = 0.05
# Such an element is cut into so many pieces, so many times at most. So is one over which a limit changes by
# more than the range, in its unit, and comes within the share of that change from its bound.
_PIECES = 3
_MOST_CUTS = 4
_RANGE = 10.0
_NEAR = 0.1
# The curve is solved again so many times at most.
_ROUNDS = 2
# The run after a cut begins at this gap, since the curve may have to move a long way.
_RESTART_GAP = 0.03
# A curve that can slide off its obstacle does so within so many steps. One that cannot would take hundreds.
_MOST_STEPS = 50


def _depths(standing: Standing) -> Array:
    """Return for each element how much deeper it is in an obstacle between its nodes than at them."""
    course = standing.course
    task = course.task
    on_points = course.orders == 0
    if not on_points.any() or task.formulation.has_samples.any():
        return np.zeros(len(course.widths))
    times = course.mesh.breaks[:-1, None] + course.widths[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    states = states_along(task.formulation, [course.trace], times.ravel(), 0)
    values = np.hstack([obstacle.values(states) for obstacle in task.obstacles])
    between = values.reshape(*times.shape, -1).max(axis=1)
    at_nodes = np.maximum(course.limits[:, on_points].max(axis=2), 0.0)
    return ((between - at_nodes) / standing.units.limits[on_points]).max(axis=1)


def is_tunnelling(standing: Standing) -> bool:
    """Whether a curve passes through an obstacle between its nodes."""
    return bool(_depths(standing).max() > _DEPTH)


def _resolving(standing: Standing) -> Standing:
    """Return the same curve on a mesh that is graded down to the size of the obstacles that it is near."""
    for _ in range(_MOST_CUTS):
        course = standing.course
        nodal = (course.limits / standing.units.limits[:, None])[:, course.orders == 0]
        ranges = np.ptp(nodal, axis=2)
        is_coarse = (ranges > _RANGE) & (nodal.max(axis=2) > -_NEAR * ranges)
        is_cut = is_coarse.any(axis=1) | (_depths(standing) > _DEPTH)
        if not is_cut.any():
            break
        standing = standing.on(course.layout.mesh.split(np.where(is_cut, _PIECES, 1)))
    return standing


def without_tunnels(outcome: Outcome, program: Program, target: Target) -> Outcome:
    """Cut a minimum's elements where it tunnels, and solve again. If it still does, it counts as overrun."""
    if outcome.ending is not Ending.CONVERGED or outcome.standing.overrun:
        return outcome
    for rounds_left in range(_ROUNDS, -1, -1):
        depths = _depths(outcome.standing)
        if not depths.max() > _DEPTH:
            return outcome
        if not rounds_left:
            break
        start = _resolving(replace(outcome.standing, gap=_RESTART_GAP))
        again = follow_path(start, program, target._replace(most_steps=_MOST_STEPS))
        if again.ending is Ending.ABANDONED:
            return again
        if again.ending is not Ending.CONVERGED or again.standing.overrun:
            break
        outcome = again
    return outcome._replace(standing=replace(outcome.standing, overrun=float(depths.max())))
