"""What happened during a solve: the `Report`, and the logger that tells the same as it happens.

The algorithms call the `note_` functions. These write to the report that `recording` has opened
for the present thread, so no algorithm has to pass one along.
"""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

logger = logging.getLogger("manicurves")
# Importing geomstats sets the root logger to INFO, which this one would inherit.
if logger.level == logging.NOTSET:
    logger.setLevel(logging.WARNING)

# A printed report names this many starts, and counts the rest by how they ended.
_LISTED_STARTS = 8


class Start(NamedTuple):
    """One starting curve, and how the descent from it ended."""

    label: str
    ending: str  # "minimum", "repeat", "abandoned", "failed", or for a saddle "critical curve"
    cost: float
    reason: str = ""

    def __str__(self) -> str:
        return f"{self.label}: {self.ending} at cost {self.cost:.6g}" + (self.reason and f" ({self.reason})")


@dataclass
class Report:
    """What a call tried, and how it went. Print it.

    Attributes
    ----------
    starts : list
        Each starting curve's `label`, the `ending` of its descent, its `cost`, and any `reason`.
    steps : Counter
        The steps taken, by kind.
    notes : list of str
        What else the solver did, such as solving a product's factors apart.
    doubts : list of str
        Each cap that was reached, and each failed start that may have hidden a better curve. The call also
        gives each as a RuntimeWarning.
    mesh : str
        The size of the result's mesh.
    """

    starts: list[Start] = field(default_factory=list)
    steps: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    mesh: str = ""

    def absorb(self, other: "Report") -> None:
        """Add what another process has recorded."""
        self.starts += other.starts
        self.steps += other.steps
        self.notes += other.notes
        self.doubts += other.doubts

    def __repr__(self) -> str:
        endings = Counter(start.ending for start in self.starts)
        lines = [f"starts: {_counted(endings)}"]
        failed_first = sorted(
            self.starts, key=lambda start: (start.ending != "failed", start.ending != "minimum")
        )
        lines += [f"  {start}" for start in failed_first[:_LISTED_STARTS]]
        if len(self.starts) > _LISTED_STARTS:
            lines.append(f"  and {len(self.starts) - _LISTED_STARTS} more in report.starts")
        lines += [f"steps: {_counted(self.steps)}", f"mesh: {self.mesh}", *self.notes]
        lines += [f"doubt: {doubt}" for doubt in self.doubts] or ["no cap was reached"]
        return "\n".join(lines)


def _counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items() if count) or "none"


_open_report: ContextVar[Report | None] = ContextVar("manicurves report", default=None)


@contextmanager
def recording() -> Iterator[Report]:
    """Collect the notes that are made inside the block."""
    report = Report()
    token = _open_report.set(report)
    try:
        yield report
    finally:
        _open_report.reset(token)


@contextmanager
def labelled(label: str) -> Iterator[None]:
    """Mark the starts and notes of an auxiliary problem, whose costs mean something else."""
    report = current_report()
    first_start = len(report.starts)
    first_note = len(report.notes)
    try:
        yield
    finally:
        starts = report.starts[first_start:]
        report.starts[first_start:] = [own._replace(label=f"{label}, {own.label}") for own in starts]
        report.notes[first_note:] = [f"{label}, {text}" for text in report.notes[first_note:]]


def current_report() -> Report:
    """The open report, or one that nobody will read."""
    return _open_report.get() or Report()


def note_start(start: Start) -> None:
    logger.info("start from %s", start)
    current_report().starts.append(start)


def note_step(kind: str, cost: float) -> None:
    logger.debug("%s step to cost %.10g", kind, cost)
    current_report().steps[kind] += 1


def note(text: str) -> None:
    logger.info("%s", text)
    current_report().notes.append(text)


def note_doubt(text: str) -> None:
    logger.info("doubt: %s", text)
    if text not in current_report().doubts:
        current_report().doubts.append(text)
