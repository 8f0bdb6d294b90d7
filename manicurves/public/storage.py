"""The file format of saved fronts. docs/format.md describes it."""

import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.trace import Trace
from manicurves.errors import InputError
from manicurves.pareto.building import FrontResult
from manicurves.public.problem import Problem, statement_of
from manicurves.solver.result import Result

FORMAT = "manicurves.front"
VERSION = 1

# A stored point is the problem's own if it agrees to this fraction, which allows for another projection.
_SAME_POINT = 1e-10
# A stored curve has its values if they are recomputed to within this many times its error, plus the
# round-off of storing its points. A value near zero is measured against this share of the front's largest.
_ERRORS_ALLOWED = 10.0
_STORAGE_ERROR = 1e-7
_SHARE_OF_LARGEST = 1e-3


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
    return {
        "problem_times": problem.times,
        "problem_point_rows": statement.points.rows,
        "problem_points": statement.points.values,
        "problem_velocity_rows": statement.velocities.rows,
        "problem_velocities": statement.velocities.values,
        "problem_closed": np.array(problem.closed),
        "problem_winding": np.array(problem.winding or (), dtype=int),
    }


def save(path: Any, problem: Problem, front: FrontResult) -> None:
    geometry = statement_of(problem).formulation.geometry
    results = front.results
    traces = [trace for result in results for trace in result.traces]
    if geometry.is_pullback:
        traces = [trace.mapped(geometry.to_user, geometry.vectors_to_user) for trace in traces]
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "scalarization": "weighted_sum" if front.summed else "chebyshev",
        "tol": front.tol,
        "utopia": front.utopia,
        "ideal": front.ideal,
        "weight_interval": front.weight_interval,
        "segment_starts": front.segment_starts,
        "weights": front.weights,
        "values": [result.values for result in results],
        "errors": [result.error for result in results],
        "multipliers": [trace.multipliers for trace in traces],
        "tensions": [result.tension for result in results],
        "iterations": [result.steps for result in results],
        "degrees": [trace.degree for trace in traces],
        "element_counts": [len(trace.breaks) - 1 for trace in traces],
        "breaks": np.concatenate([trace.breaks for trace in traces]),
        "points": np.concatenate([trace.points for trace in traces]),
        "end_corrections": np.concatenate([trace.end_corrections for trace in traces]),
        "accelerations": np.concatenate([np.concatenate(trace.accelerations) for trace in traces]),
        **_description(problem),
    }
    with replacing(path) as file:
        np.savez(file, **arrays)


def load(path: Any, problem: Problem) -> FrontResult:
    statement = statement_of(problem)
    try:
        with _path(path).open("rb") as file:
            front = _read(path, file, problem)
    except (FileNotFoundError, IsADirectoryError):
        raise InputError(f"path {path} is not a file that exists") from None
    other_problem = InputError(
        f"path {path} holds another problem's front: the space or the objectives differ"
    )
    if (
        len(problem.objectives) != 2
        or front.results[0].traces[0].points.shape[1:] != statement.format.real_shape
    ):
        raise other_problem
    geometry = statement.formulation.geometry
    largest = np.abs([result.values for result in front.results]).max(axis=0)
    with np.errstate(all="ignore"):
        if geometry.is_pullback:
            maps = geometry.from_user, geometry.vectors_from_user
            front = replace(
                front, results=[replace(r, traces=(r.traces[0].mapped(*maps),)) for r in front.results]
            )
        checked = [front.results[row] for row in (0, len(front.results) // 2, -1)]
        if not all(_has_its_values(statement.formulation, result, largest) for result in checked):
            raise other_problem
    return front


def _read(path: Any, file: BinaryIO, problem: Problem) -> FrontResult:
    try:
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            if "format" not in archive or str(archive["format"]) != FORMAT:
                raise InputError(f"path {path} is not a saved manicurves front")
            if int(archive["version"]) > VERSION:
                raise InputError(
                    f"path {path} has the newer format version {archive['version']}; upgrade manicurves"
                )
            arrays = dict(archive)
        for name, expected in _description(problem).items():
            if not _same(arrays[name], expected):
                part = name.removeprefix("problem_").replace("_", " ")
                raise InputError(f"path {path} holds another problem's front: they differ in {part}")
        return _unpacked(arrays)
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        KeyError,
        ValueError,
        TypeError,
        IndexError,
        RuntimeError,
    ) as error:
        raise InputError(f"path {path} is truncated, damaged or not a saved front: {error}") from None


def _same(stored: Array, expected: Array) -> bool:
    kinds = {stored.dtype.kind, expected.dtype.kind}
    if stored.shape != expected.shape or (len(kinds) > 1 and kinds & set("Mm")):
        return False
    if expected.ndim == 1 or not expected.size:
        return bool(np.array_equal(stored, expected))
    return bool(np.abs(stored.astype(float) - expected).max() <= _SAME_POINT * np.abs(expected).max())


def _unpacked(arrays: dict[str, Array]) -> FrontResult:
    counts, degrees = arrays["element_counts"], arrays["degrees"]

    def pieces(name: str, lengths: Array) -> list[Array]:
        if lengths.sum() != len(arrays[name]) or lengths.min() < 1 or not np.isfinite(arrays[name]).all():
            raise ValueError(f"its array '{name}' does not fit the others")
        return np.split(arrays[name], np.cumsum(lengths)[:-1])

    values, errors, multipliers = (
        arrays[name].reshape(len(counts), 2) for name in ("values", "errors", "multipliers")
    )
    columns = zip(
        pieces("breaks", counts + 1),
        degrees.tolist(),
        pieces("points", counts * degrees + 1),
        pieces("end_corrections", counts),
        pieces("accelerations", counts * (degrees + 1)),
        multipliers,
        strict=True,
    )
    traces = [
        Trace(
            breaks, degree, points, corrections, accelerations.reshape(-1, degree + 1, *points.shape[1:]), own
        )
        for breaks, degree, points, corrections, accelerations, own in columns
    ]
    stated = [np.array([tension, 1.0] if tension < np.inf else [1.0, 0.0]) for tension in arrays["tensions"]]
    rows = zip(traces, values, errors, stated, arrays["iterations"].tolist(), strict=True)
    curves = [Result((trace,), value, error, weights, steps) for trace, value, error, weights, steps in rows]
    return FrontResult(
        curves,
        arrays["weights"].reshape(len(curves)),
        arrays["segment_starts"],
        ideal=arrays["ideal"].reshape(2),
        weight_interval=arrays["weight_interval"].reshape(2),
        utopia=arrays["utopia"].reshape(2),
        summed=str(arrays["scalarization"]) == "weighted_sum",
        tol=float(arrays["tol"]),
    )


def _has_its_values(formulation: Formulation, result: Result, largest: Array) -> bool:
    """A metric or a potential is code, and cannot be stored. But it shows in a curve's values."""
    (trace,) = result.traces
    if not np.isfinite(trace.points).all():
        return False
    iterate = trace.iterate(formulation)
    if not np.isfinite(iterate.values).all():
        return False
    sizes = iterate.sizes(trace.multipliers)
    slack = (_STORAGE_ERROR + _ERRORS_ALLOWED * result.error) * (
        np.abs(result.values) + _SHARE_OF_LARGEST * largest
    )
    counts_as_zero = np.abs(result.values) < sizes / 2
    return bool((np.abs(iterate.values - result.values) <= slack + sizes * counts_as_zero).all())
