"""Solving a front's curves on several cores, with all that is noted going into the front's report."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from manicurves.parallel import parallel_map
from manicurves.reporting import Report, current_report, recording

Work = TypeVar("Work")
Done = TypeVar("Done")


def reported_map(
    function: Callable[[Work], Done],
    work: Sequence[Work],
    n_jobs: int | None,
    progress: bool | None,
    unit: str,
) -> list[Done]:
    """Like `parallel_map`, and the workers' reports are added to the current one."""
    outcomes = parallel_map(partial(_recorded, function), work, n_jobs, progress, unit)
    for _, report in outcomes:
        current_report().absorb(report)
    return [done for done, _ in outcomes]


def _recorded(function: Callable[[Work], Done], work: Work) -> tuple[Done, Report]:
    """This may run in another process, which has no report open and its own floating-point settings."""
    with recording() as report, np.errstate(all="ignore"):
        return function(work), report
