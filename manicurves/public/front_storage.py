"""The file format of saved fronts. docs/format.md describes it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.trace import Trace
from manicurves.pareto.building import FrontResult
from manicurves.public import archives, planned_storage
from manicurves.public.problem import Problem, statement_of
from manicurves.solver.result import Result

VERSION = 2


def save(path: Any, problem: Problem, front: FrontResult) -> None:
    geometry = statement_of(problem).formulation.geometry
    results = front.results
    traces = [archives.as_stored(trace, geometry) for result in results for trace in result.traces]
    arrays = {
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
    }
    task = statement_of(problem).task
    arrays |= planned_storage.packed(task, results)
    archives.write(path, "front", planned_storage.version_for(task, results), problem, arrays)


def load(path: Any, problem: Problem) -> FrontResult:
    with np.errstate(all="ignore"):
        return archives.read(path, "front", VERSION, problem, partial(_checked, path, problem))


def _checked(path: Any, problem: Problem, arrays: dict[str, Array]) -> FrontResult:
    statement = statement_of(problem)
    task = statement.task
    front = _unpacked(arrays)
    if (
        len(problem.objectives) != 2
        or front.results[0].traces[0].points.shape[1:] != statement.format.real_shape
    ):
        raise archives.another_problem(path, "front")
    geometry = statement.formulation.geometry
    largest = np.abs([result.values for result in front.results]).max(axis=0)
    results = [replace(r, traces=(archives.as_solved(r.traces[0], geometry),)) for r in front.results]
    results = planned_storage.unpacked(task, arrays, results)
    for row in (0, len(results) // 2, -1):
        result = results[row]
        formulation = task.at_times(result.planned.events) if result.planned else task.formulation
        if not archives.has_its_values(task, [formulation], result, largest):
            raise archives.another_problem(path, "front")
        planned_storage.require_same_limits(path, "front", task, arrays, row, result)
    return replace(front, results=results)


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
