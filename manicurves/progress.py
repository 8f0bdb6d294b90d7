"""Showing that a long call is alive. A thread does it, so no algorithm has to stop and say so."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any

from tqdm import tqdm

from manicurves import inputs
from manicurves.reporting import Report

# A call that ends within this many seconds shows nothing. After that, its line is redrawn this often.
_PATIENCE = 2.0
_REDRAW = 0.25

_is_part_of_more: ContextVar[bool] = ContextVar("manicurves progress", default=False)


def read_progress(progress: Any) -> bool | None:
    """A whole number stands for a flag, since programs pass 0 and 1."""
    if progress is None:
        return None
    return bool(progress) if isinstance(progress, Integral) else inputs.flag("progress", progress)


def is_wanted(progress: bool | None) -> bool:
    """None leaves it to whether someone is watching: on a terminal, or in a notebook."""
    if progress is None:
        return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
    return progress


@contextmanager
def as_part_of_more() -> Iterator[None]:
    """Calls inside the block show no line of their own, since their caller answers for the progress."""
    token = _is_part_of_more.set(True)
    try:
        yield
    finally:
        _is_part_of_more.reset(token)


@contextmanager
def shown(report: Report, progress: bool | None = None) -> Iterator[None]:
    """While the block runs, keep a line on stderr with its time and what the report has counted."""
    has_ended = threading.Event()
    drawer = threading.Thread(target=_draw, args=(report, has_ended), daemon=True)
    if is_wanted(progress) and not _is_part_of_more.get():
        drawer.start()
    try:
        with as_part_of_more():
            yield
    finally:
        has_ended.set()
        if drawer.is_alive():
            drawer.join()


def _draw(report: Report, has_ended: threading.Event) -> None:
    began = time.monotonic()
    if has_ended.wait(_PATIENCE):
        return
    # The size is given, since tqdm draws nothing on a terminal that reports none.
    with tqdm(bar_format="{desc}", leave=False, ncols=80, nrows=24) as line:
        while not has_ended.is_set():
            elapsed = tqdm.format_interval(time.monotonic() - began)
            steps = sum(report.steps.copy().values())  # A copy, since the solver goes on counting.
            line.set_description_str(
                f"solving for {elapsed}; starts tried: {len(report.starts)}, steps: {steps}"
            )
            has_ended.wait(_REDRAW)
