"""What version 2 of the file formats adds, for limits, free times and budgets. See docs/format.md."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from manicurves.arrays import Array
from manicurves.errors import InputError
from manicurves.solver.constrained.survey import survey
from manicurves.solver.constrained.task import Task
from manicurves.solver.result import Planned, Result

# A stored curve has its least slacks if they are found again to within this. A change of a limit that moves
# them less than that changes nothing that a default solve could tell.
_SAME_SLACK = 1e-7
# This Morse index marks a curve that the plain solver found, and which so has no `Planned`.
_UNPLANNED = -1


def version_for(task: Task, results: Sequence[Result]) -> int:
    """Return the oldest version that can hold these curves, so that older releases open all that they can."""
    return 1 if task.is_plain and not any(result.planned for result in results) else 2


def _slacks(task: Task, result: Result) -> Array:
    with np.errstate(all="ignore"):
        found = survey(task, result.traces, _SAME_SLACK)
    return np.array([-found.worst(number)[0] for number in range(len(task.constraints))])


def packed(task: Task, results: Sequence[Result]) -> dict[str, Any]:
    """Return the further arrays, with one row for each curve. There are none in version 1."""
    if version_for(task, results) == 1:
        return {}
    unplanned = Planned(task.formulation.events, _UNPLANNED, np.nan, np.nan)
    plans = [result.planned or unplanned for result in results]
    return {
        "knots": [task.at_times(plan.events).events[task.knots] for plan in plans],
        "morse_indices": [plan.morse_index for plan in plans],
        "residuals": [plan.residual for plan in plans],
        "sensitivities": [plan.sensitivity for plan in plans],
        "slacks": [_slacks(task, result) for result in results],
    }


def unpacked(task: Task, arrays: dict[str, Array], results: Sequence[Result]) -> list[Result]:
    """Return the results with what `packed` kept of them."""
    if int(arrays["version"]) == 1:
        return list(results)
    count = len(results)
    knots = arrays["knots"].reshape(count, len(task.knots))
    if not (np.diff(knots) > 0).all():
        raise ValueError("its array 'knots' does not increase")
    columns = [
        arrays[name].reshape(count).tolist() for name in ("morse_indices", "residuals", "sensitivities")
    ]
    plans = [Planned(task.events_with(own), *rest) for own, *rest in zip(knots, *columns, strict=True)]
    return [
        replace(result, planned=plan if plan.morse_index > _UNPLANNED else None)
        for result, plan in zip(results, plans, strict=True)
    ]


def require_same_limits(
    path: Any, kind: str, task: Task, arrays: dict[str, Array], row: int, result: Result
) -> None:
    """Refuse a curve whose slacks have changed. They stand for the limits, which cannot be stored."""
    stored = arrays["slacks"][row] if int(arrays["version"]) > 1 else np.empty(0)
    slacks = _slacks(task, result)
    if stored.shape != slacks.shape or not np.allclose(slacks, stored, rtol=_SAME_SLACK, atol=_SAME_SLACK):
        raise InputError(f"path {path} holds another problem's {kind}: they differ in limits")
