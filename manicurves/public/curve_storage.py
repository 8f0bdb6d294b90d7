"""The file format of saved curves. docs/format.md describes it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.noise import NoiseModel
from manicurves.discrete.trace import Trace
from manicurves.public import archives, planned_storage
from manicurves.public.covariances import in_coordinates, over_entries
from manicurves.public.evaluation import Evaluator
from manicurves.public.problem import Problem, statement_of
from manicurves.solver.result import Result

VERSION = 2

_TRACE_ARRAYS = ("breaks", "degree", "points", "end_corrections", "accelerations", "multipliers")
_MODEL_ARRAYS = ("rows", "links", "shares", "correlation", "smoothing")


def save(path: Any, problem: Problem, evaluator: Evaluator) -> None:
    result = evaluator.result
    arrays = {
        "values": result.values,
        "errors": result.error,
        "multipliers": result.stated,
        "iterations": result.steps,
        "failure": result.failure or "",
        "part_count": len(result.traces),
    }
    for number, (formulation, trace) in enumerate(zip(evaluator.stated_parts, result.traces, strict=True)):
        stored = archives.as_stored(trace, formulation.geometry)
        part = {name: getattr(stored, name) for name in _TRACE_ARRAYS}
        if evaluator.models:
            part |= _packed_model(formulation, evaluator.models[number])
        arrays |= {f"part{number}_{name}": array for name, array in part.items()}
    task = statement_of(problem).task
    arrays |= planned_storage.packed(task, [result])
    archives.write(path, "curve", planned_storage.version_for(task, [result]), problem, arrays)


def _packed_model(formulation: Formulation, model: NoiseModel) -> dict[str, Any]:
    (samples,) = formulation.samples
    arrays = {name: getattr(model, name) for name in _MODEL_ARRAYS} | {"sample_count": len(samples.times)}
    if model.covariances is not None:
        arrays["covariances"] = over_entries(formulation.geometry, samples.nodes, [model.covariances])
    return arrays


def load(path: Any, problem: Problem) -> tuple[Result, tuple[NoiseModel, ...]]:
    with np.errstate(all="ignore"):
        return archives.read(path, "curve", VERSION, problem, partial(_unpacked, path, problem))


def _unpacked(path: Any, problem: Problem, arrays: dict[str, Array]) -> tuple[Result, tuple[NoiseModel, ...]]:
    statement = statement_of(problem)
    count = int(arrays["part_count"])
    formulations = statement.formulation.factors if count > 1 else [statement.formulation]
    mismatch = archives.another_problem(path, "curve")
    if len(formulations) != count or arrays["values"].shape != (len(problem.objectives),):
        raise mismatch
    traces = []
    models = []
    for number, formulation in enumerate(formulations):
        prefix = f"part{number}_"
        part = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
        if part["points"].shape[1:] != formulation.geometry.user_shape:
            raise mismatch
        traces.append(archives.as_solved(_unpacked_trace(part), formulation.geometry))
        if "rows" in part:
            if [len(samples.times) for samples in formulation.samples] != [part["sample_count"]]:
                raise mismatch
            models.append(_unpacked_model(formulation, part))
    result = Result(
        tuple(traces),
        arrays["values"],
        arrays["errors"].reshape(len(problem.objectives)),
        arrays["multipliers"].reshape(len(problem.objectives)),
        int(arrays["iterations"]),
        str(arrays["failure"]) or None,
    )
    (result,) = planned_storage.unpacked(statement.task, arrays, [result])
    solved = [part.formulation for part in Evaluator(statement, result, tuple(models)).parts]
    # A curve that did not converge has no bound on its error.
    if not archives.has_its_values(
        statement.task, solved, replace(result, error=np.nan_to_num(result.error, posinf=1.0))
    ):
        raise mismatch
    planned_storage.require_same_limits(path, "curve", statement.task, arrays, 0, result)
    return result, tuple(models)


def _unpacked_trace(part: dict[str, Array]) -> Trace:
    count = len(part["breaks"]) - 1
    degree = int(part["degree"])
    shape = part["points"].shape[1:]
    shapes = {
        "breaks": (count + 1,),
        "points": (count * degree + 1, *shape),
        "end_corrections": (count, 2, *shape),
        "accelerations": (count, degree + 1, *shape),
    }
    for name, expected in shapes.items():
        if part[name].shape != expected or not np.isfinite(part[name]).all():
            raise ValueError(f"its array '{name}' does not fit the others")
    return Trace(degree=degree, multipliers=part["multipliers"], **{name: part[name] for name in shapes})


def _unpacked_model(formulation: Formulation, part: dict[str, Array]) -> NoiseModel:
    rows = part["rows"]
    covariances = None
    if "covariances" in part:
        nodes = formulation.samples[0].nodes
        covariances = in_coordinates(formulation.geometry, nodes, part["covariances"], np.arange(len(nodes)))
    links = part["links"].reshape(len(rows))
    shares = part["shares"].reshape(len(rows))
    return NoiseModel(rows, links, shares, covariances, float(part["correlation"]), float(part["smoothing"]))
