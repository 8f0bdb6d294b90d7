"""Whether a program has a minimum under a task's limits, and the slight weights that single one out."""

from dataclasses import replace

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.errors import InputError
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.task import Program, Task
from manicurves.solver.minimise import require_memory
from manicurves.solver.posing import posed_sum, why_unattained

# An energy shapes the curve if its share of the cost is this many times the tolerance.
_VISIBLE = 10.0
# A solve that fails with a free span below this share of the mean was closing that span.
_COLLAPSED = 1e-4
_UNBOUNDED = "times: nothing bounds a free time: the cost falls"


def unbounded(is_growing: bool) -> InputError:
    """Return the error for a free time that runs away."""
    if is_growing:
        return InputError(f"{_UNBOUNDED} as long as it grows. Weigh Duration(), or give it a Budget")
    return InputError(f"{_UNBOUNDED} until it meets the time before. Weigh an energy, or limit a rate")


def refuse_collapse(task: Task, events: Array) -> None:
    """Raise InputError if a failed solve was closing a free span, which round-off stops short of zero."""
    spans = np.diff(events)
    is_closing = (spans < _COLLAPSED * spans.mean()) & (task.free[1:] | task.free[:-1])
    if is_closing.any():
        row = np.searchsorted(task.knots, is_closing.argmax())
        raise InputError(f"{_UNBOUNDED} until times[{row}] and times[{row + 1}] meet")


def posed_program(task: Task, program: Program) -> Program:
    """Refuse a program whose minimum no curve attains, and break its ties."""
    formulation = task.formulation
    require_memory(formulation)
    if task.order > 2:
        raise InputError("objectives: Jerk cannot be combined with active limits, free times or a Budget")
    if not program.levelled and (program.bounds[program.rows[:, task.is_duration].any(axis=1)] <= 0).any():
        raise InputError("bounds: a budget on Duration() must be positive")
    _require_attained(task, program.counts)
    # Samples alone say nothing between their times, unless a limit on a rate does.
    can_tie = (program.weights * formulation.orders).any() or not task.limited_order
    if task.is_timed or len(program.bounds) or not can_tie:
        return program
    return replace(program, weights=posed_sum(formulation, program.weights).weights)


def _require_attained(task: Task, counts: Array) -> None:
    """Refuse what has no minimum. A limit on the highest derivative holds a curve as its energy would."""
    formulation = task.formulation
    is_held = task.limited_order >= max(1, task.order)
    reason = None if is_held else why_unattained(formulation, 1.0 * counts)
    if reason and not formulation.orders[counts].any():
        if task.limited_order:
            reason = _why_velocity_is_not_enough(formulation, counts)
        elif task.free.any():
            raise unbounded(is_growing=False)
    if reason:
        raise InputError(f"the minimum is not attained: {reason}")
    # A user's function may depend on the time, and so bound it.
    has_functions = (counts & formulation.is_density).any() or not all(
        own.is_relative for own in task.constraints
    )
    if task.free[-1] and not has_functions and not (counts & task.is_duration).any():
        raise unbounded(is_growing=True)


def _why_velocity_is_not_enough(formulation: Formulation, counts: Array) -> str | None:
    """Return why a limit on velocity alone gives no curve of finite acceleration, if it does not."""
    conditions = formulation.conditions
    advice = "limit or weigh acceleration too"
    if len(conditions.velocity_times):
        return f"a limit on velocity alone cannot hold a given velocity; {advice}"
    if len(formulation.events) > 2 or conditions.closed or formulation.has_samples[counts].any():
        return f"a limit on velocity alone makes corners, where acceleration is infinite; {advice}"
    return None


def with_visible_smoothing(program: Program, course: Course, unlimited: Array, tol: float) -> Program | None:
    """Return a weighted sum whose smoothing the barrier does not drown, or None if it is one already.

    A limit that holds a curve far from its samples makes the cost large. A slight smoothing is then worth
    less than the gap, and the barrier would shape the curve between the samples. `course` is a rough
    minimum, and `unlimited` are the values without the limits.
    """
    formulation = course.task.formulation
    weights = program.weights
    if len(program.bounds) or not formulation.has_samples.any():
        return None
    floors = _VISIBLE * tol * program.size(course.sizes) / np.maximum(unlimited, course.natural_sizes)
    is_drowned = (
        formulation.is_energy & (formulation.orders == course.task.order) & (weights > 0) & (weights < floors)
    )
    return Program.of_sum(np.where(is_drowned, floors, weights)) if is_drowned.any() else None
