"""What the files of fronts and of curves share. docs/format.md describes them."""

import os
import secrets
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.trace import Trace
from manicurves.errors import InputError
from manicurves.geometry.base import Geometry
from manicurves.public.problem import Problem, statement_of
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.task import Task
from manicurves.solver.result import Result

Contents = TypeVar("Contents")

# A stored point is the problem's own if it agrees to this fraction, which allows for another projection.
_SAME_POINT = 1e-10
# A stored curve has its values if they are recomputed to within this many times its error, plus the
# round-off of storing its points. A value near zero is measured against this share of the front's largest.
_ERRORS_ALLOWED = 10.0
_STORAGE_ERROR = 1e-7
_SHARE_OF_LARGEST = 1e-3

# What reading a damaged archive, or unpacking arrays that do not fit, may raise.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    KeyError,
    ValueError,
    TypeError,
    IndexError,
    RuntimeError,
)


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a string or a Path, got {type(path).__name__}")
    return Path(path)


@contextmanager
def replacing(path: Any) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole."""
    target = _path(path).resolve()
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"path {path} must name a file in a folder that exists")
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _description(problem: Problem) -> dict[str, Array]:
    statement = statement_of(problem)
    free = statement.task.free[statement.task.knots]
    return {
        "problem_times": np.array(list(problem.times[~free])) if free.any() else problem.times,
        **({"problem_free_rows": np.flatnonzero(free)} if free.any() else {}),
        "problem_point_rows": statement.points.rows,
        "problem_points": statement.points.values,
        "problem_velocity_rows": statement.velocities.rows,
        "problem_velocities": statement.velocities.values,
        "problem_closed": np.array(problem.closed),
        "problem_winding": np.array(problem.winding or (), dtype=int),
    }


def _same(stored: Array, expected: Array) -> bool:
    kinds = {stored.dtype.kind, expected.dtype.kind}
    if stored.shape != expected.shape or (len(kinds) > 1 and kinds & set("Mm")):
        return False
    if expected.ndim == 1 or not expected.size:
        return bool(np.array_equal(stored, expected))
    return bool(np.abs(stored.astype(float) - expected).max() <= _SAME_POINT * np.abs(expected).max())


def write(path: Any, kind: str, version: int, problem: Problem, arrays: dict[str, Any]) -> None:
    """Save the arrays of a "front" or a "curve", with what identifies the format and the problem."""
    labelled: dict[str, Any] = {
        "format": f"manicurves.{kind}",
        "version": version,
        **arrays,
        **_description(problem),
    }
    with replacing(path) as file:
        np.savez(file, **labelled)


def read(
    path: Any, kind: str, version: int, problem: Problem, unpack: Callable[[dict[str, Array]], Contents]
) -> Contents:
    """Undo `write`, for any version up to this one. `unpack` may raise ValueError for a wrong array."""
    expected = _description(problem)
    try:
        with _path(path).open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            if "format" not in archive or str(archive["format"]) != f"manicurves.{kind}":
                raise InputError(f"path {path} is not a saved manicurves {kind}")
            if int(archive["version"]) > version:
                raise InputError(
                    f"path {path} has the newer format version {archive['version']}; upgrade manicurves"
                )
            arrays = dict(archive)
        nothing = np.empty(0, dtype=int)  # Only a problem with free times has their rows.
        arrays = {"problem_free_rows": nothing} | arrays
        for name, array in ({"problem_free_rows": nothing} | expected).items():
            if not _same(arrays[name], array):
                part = name.removeprefix("problem_").replace("_", " ")
                raise InputError(f"path {path} holds another problem's {kind}: they differ in {part}")
        return unpack(arrays)
    except (FileNotFoundError, IsADirectoryError):
        raise InputError(f"path {path} is not a file that exists") from None
    except (InputError, PermissionError):
        raise
    except _DAMAGE as error:
        raise InputError(f"path {path} is truncated, damaged or not a saved {kind}: {error}") from None


def another_problem(path: Any, kind: str) -> InputError:
    return InputError(f"path {path} holds another problem's {kind}: the space or the objectives differ")


def as_stored(trace: Trace, geometry: Geometry) -> Trace:
    """The trace in the user's representation, which no later release can change."""
    return trace.mapped(geometry.to_user, geometry.vectors_to_user) if geometry.is_pullback else trace


def as_solved(trace: Trace, geometry: Geometry) -> Trace:
    """Undo `as_stored`."""
    return trace.mapped(geometry.from_user, geometry.vectors_from_user) if geometry.is_pullback else trace


def _values_and_sizes(
    task: Task, formulation: Formulation, trace: Trace, result: Result
) -> tuple[Array, Array]:
    if result.planned:  # Its acceleration may jump, which an iterate cannot hold.
        course = Course.along(task.measured_by(formulation), trace, formulation.events)
        return course.values, course.sizes
    iterate = trace.iterate(formulation)
    if not np.isfinite(iterate.values).all():
        return iterate.values, iterate.values
    return iterate.values, iterate.sizes(trace.multipliers)


def has_its_values(
    task: Task, formulations: Sequence[Formulation], result: Result, largest: Array | float = 0.0
) -> bool:
    """Whether a loaded curve's values come out again. `largest` holds those of its front, if it has one.

    A metric or a potential is code, and cannot be stored, so this is how a change in one is noticed.
    """
    values = np.zeros_like(result.values)
    sizes = np.zeros_like(result.values)
    for formulation, trace in zip(formulations, result.traces, strict=True):
        if not np.isfinite(trace.points).all():
            return False
        own_values, own_sizes = _values_and_sizes(task, formulation, trace, result)
        if not np.isfinite(own_values).all():
            return False
        values += own_values
        sizes += own_sizes
    slack = (_STORAGE_ERROR + _ERRORS_ALLOWED * result.error) * (
        np.abs(result.values) + _SHARE_OF_LARGEST * largest
    )
    counts_as_zero = np.abs(result.values) < sizes / 2
    return bool((np.abs(values - result.values) <= slack + sizes * counts_as_zero).all())
