"""The file format of saved fronts. docs/format.md describes it."""

import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from manicurves.arrays import Array
from manicurves.curve import Curve, CurveData
from manicurves.errors import InputError
from manicurves.problem import Problem, require_problem

FORMAT, VERSION = "manicurves.front", 1


@dataclass(frozen=True)
class FrontData:
    curves: list[CurveData]
    weights: Array
    segment_starts: Array
    ideal: Array
    weight_interval: Array
    utopia: Array
    summed: bool  # by weighted sums, not Chebyshev
    tol: float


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
    return {
        "problem_times": problem.times,
        "problem_point_rows": problem._points[0],
        "problem_points": problem._points[1],
        "problem_velocity_rows": problem._velocities[0],
        "problem_velocities": problem._velocities[1],
        "problem_closed": np.array(problem.closed),
        "problem_winding": np.array(problem.winding or (), dtype=int),
    }


def save(path: Any, problem: Problem, front: FrontData) -> None:
    curves = front.curves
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
        "values": [curve.values for curve in curves],
        "errors": [curve.error for curve in curves],
        "multipliers": [curve.multipliers for curve in curves],
        "tensions": [curve.tension for curve in curves],
        "iterations": [curve.iterations for curve in curves],
        "degrees": [curve.degree for curve in curves],
        "element_counts": [len(curve.breaks) - 1 for curve in curves],
        "breaks": np.concatenate([curve.breaks for curve in curves]),
        "points": np.concatenate([curve.points for curve in curves]),
        "end_corrections": np.concatenate([curve.end_corrections for curve in curves]),
        "accelerations": np.concatenate([np.concatenate(curve.accelerations) for curve in curves]),
        **_description(problem),
    }
    with replacing(path) as file:
        np.savez(file, **arrays)


def load(path: Any, problem: Problem) -> FrontData:
    require_problem(problem)
    try:
        with _path(path).open("rb") as file:
            front = _read(path, file, problem)
    except (FileNotFoundError, IsADirectoryError):
        raise InputError(f"path {path} is not a file that exists") from None
    largest = np.abs([curve.values for curve in front.curves]).max(axis=0)
    if not all(
        _has_its_values(problem, front.curves[row], largest) for row in (0, len(front.curves) // 2, -1)
    ):
        raise InputError(f"path {path} holds another problem's front: the space or the objectives differ")
    return front


def _read(path: Any, file: BinaryIO, problem: Problem) -> FrontData:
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
    return bool(np.abs(stored.astype(float) - expected).max() <= 1e-10 * np.abs(expected).max())


def _unpacked(arrays: dict[str, Array]) -> FrontData:
    counts, degrees = arrays["element_counts"], arrays["degrees"]

    def pieces(name: str, lengths: Array) -> list[Array]:
        if lengths.sum() != len(arrays[name]) or lengths.min() < 1 or not np.isfinite(arrays[name]).all():
            raise ValueError(f"its array '{name}' does not fit the others")
        return np.split(arrays[name], np.cumsum(lengths)[:-1])

    rows = zip(
        pieces("breaks", counts + 1),
        degrees.tolist(),
        pieces("points", counts * degrees + 1),
        pieces("end_corrections", counts),
        pieces("accelerations", counts * (degrees + 1)),
        *(arrays[name].reshape(len(counts), 2) for name in ("values", "errors", "multipliers")),
        arrays["tensions"].tolist(),
        arrays["iterations"].tolist(),
        strict=True,
    )
    curves = [
        CurveData(
            breaks,
            degree,
            points,
            corrections,
            accelerations.reshape(-1, degree + 1, *points.shape[1:]),
            *rest,
        )
        for breaks, degree, points, corrections, accelerations, *rest in rows
    ]
    return FrontData(
        curves,
        arrays["weights"].reshape(len(curves)),
        arrays["segment_starts"],
        ideal=arrays["ideal"].reshape(2),
        weight_interval=arrays["weight_interval"].reshape(2),
        utopia=arrays["utopia"].reshape(2),
        summed=str(arrays["scalarization"]) == "weighted_sum",
        tol=float(arrays["tol"]),
    )


def _has_its_values(problem: Problem, data: CurveData, largest: Array) -> bool:
    """A metric or a potential is code, and cannot be stored. But it shows in a curve's values."""
    if len(problem.objectives) != 2 or data.points.shape[1:] != problem._formulation.geometry.shape:
        return False
    with np.errstate(all="ignore"):
        iterate = Curve(problem, data)._iterate()
        if not np.isfinite(iterate.values).all():
            return False
        sizes = iterate.sizes(data.multipliers)
    slack = (1e-7 + 10 * data.error) * (np.abs(data.values) + 1e-3 * largest)
    negligible = np.abs(data.values) < sizes / 2
    return bool((np.abs(iterate.values - data.values) <= slack + sizes * negligible).all())
