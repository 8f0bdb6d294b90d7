"""From a minimum on a coarse mesh to a curve that has its tolerance, and keeps its limits at all times.

Each round follows the barrier path on one mesh, and then

1. cuts the elements that add most to the error, which are those at switches, junctions and contacts;
2. surveys the finished curve, and tightens a limit in any element where it is exceeded between the nodes.

A curve that has to overrun a limit is refined too, until the mesh can no longer be the cause.
"""

from dataclasses import replace

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.mesh import Mesh
from manicurves.reporting import note
from manicurves.solver.constrained.barrier import Ending, Outcome, Standing, follow_path
from manicurves.solver.constrained.estimates import curvatures, element_errors
from manicurves.solver.constrained.layout import polygon
from manicurves.solver.constrained.survey import Survey, survey
from manicurves.solver.constrained.task import Program
from manicurves.solver.local.meshing import LONG_ELEMENT, fits_in_memory
from manicurves.solver.result import Planned, Result

_DEGREE = 6
# With more events than this the data are dense, and their elements keep the search's degree.
_DENSE_EVENTS = 100
_MAX_ROUNDS = 16
# The shares of the tolerance that are left to the barrier's gap, and to the elements that are not cut.
_GAP_SHARE = 0.1
_UNCUT_SHARE = 0.4
# A round aims to lower the error by the first factor. Its barrier goes lower by the second, or the gap
# would blur the elements' errors.
_GAIN = 40.0
_GAP_GAIN = 500.0
_FIRST_ERROR = 5e-3  # what is expected of the search's mesh
# An element's error falls at least with this power of its width, and it is cut into so many pieces at most.
_ERROR_POWER = 2.0
_MOST_PIECES = 5
# In an element shorter than this share of the mean time between events, round-off in the nodes would
# show in the acceleration.
_SHORTEST_ELEMENT = 2e-4
# Where a jump in acceleration keeps the error above the tolerance, this much is still returned.
_BANG_BANG_ERROR = 1e-4
# A limit is tightened by this many times its excess, since the curve will change its shape in answer.
_TIGHTENING = 2.0
# An excess above this, in the limit's unit, is a feature that the nodes have missed.
_MISSED = 0.1
# The mesh is not to blame for an overrun, or for a higher cost, that is this many times its error.
_DOUBT = 2.0


def at_full_degree(standing: Standing) -> Standing:
    """The standing on the same elements, with the degree that a result has."""
    course = standing.course
    is_dense = len(course.events) > _DENSE_EVENTS
    return standing if is_dense else _carried(standing, course.layout.mesh.of_degree(_DEGREE))


def refined(
    start: Standing, program: Program, tol: float, is_fixed: bool = False, ceiling: float = np.inf
) -> Result:
    """The finished curve, whose `failure` says if it is not one. If `is_fixed`, the mesh stays as it is.

    It is left unfinished once its cost is clearly above `ceiling`.
    """
    course = start.course
    standing = start if is_fixed else at_full_degree(start)
    error = _FIRST_ERROR
    history = [(course.values, np.inf)]
    for _ in range(_MAX_ROUNDS):
        gap = _GAP_SHARE * tol if is_fixed else max(_GAP_SHARE * tol, error / _GAP_GAIN)
        outcome = follow_path(standing, program, gap, gap, is_last=gap <= _GAP_SHARE * tol)
        standing = outcome.standing
        course = standing.course
        if outcome.ending is not Ending.CONVERGED:
            return _result(outcome, program, history, outcome.ending.value)
        errors = element_errors(outcome)
        error = errors.sum() + standing.gap
        history.append((course.values, error))
        pieces = np.ones(len(errors), dtype=int) if is_fixed else _pieces(standing, errors, tol)
        note(f"{course.mesh}: error {error:.1e} after {standing.steps} steps")
        if program.cost(course.values) - _DOUBT * error * program.size(course.sizes) > ceiling:
            break
        if standing.overrun > tol:
            if standing.penalty * standing.overrun > _DOUBT * errors.sum() or pieces.max() == 1:
                break
        elif gap <= _GAP_SHARE * tol and (error <= tol or pieces.max() == 1):
            found = survey(course.task, [course.trace], tol)
            if found.holds and not (program.overdrafts(course.values, course.sizes) > tol).any():
                is_enough = is_fixed or error <= max(tol, _BANG_BANG_ERROR * _has_jumps(standing))
                return _result(outcome, program, history, None if is_enough else _short_of(error, tol))
            standing, pieces = _tightened(standing, found, is_fixed)
        mesh = course.layout.mesh.split(pieces)
        if not fits_in_memory(course.task.formulation, mesh):
            break
        restart = min(Standing.gap, errors[pieces > 1].sum())
        standing = _carried(replace(standing, gap=max(standing.gap, restart)), mesh)
    return _result(outcome, program, history, _short_of(error, tol))


def _short_of(error: float, tol: float) -> str:
    return f"the curve did not settle within its limits: its error is {error:.1e}, and tol is {tol:g}"


def _has_jumps(standing: Standing) -> bool:
    return any(constraint.function.order == 2 for constraint in standing.course.task.constraints)


def _can_cut(standing: Standing) -> Array:
    """Into how many pieces each element may be cut."""
    widths = standing.course.widths
    spans = standing.course.span_lengths
    return np.clip(widths / (_SHORTEST_ELEMENT * spans), 1, _MOST_PIECES).astype(int)


def _pieces(standing: Standing, errors: Array, tol: float) -> Array:
    """Cut the worst elements, leaving those whose errors add up to what the next round can reach."""
    allowed = max(_UNCUT_SHARE * tol, errors.sum() / _GAIN, standing.gap)
    rising = np.argsort(errors)
    is_cut = np.zeros(len(errors), dtype=bool)
    is_cut[rising] = np.cumsum(errors[rising]) > allowed
    wanted = np.ceil((errors * is_cut.sum() / allowed) ** (1 / _ERROR_POWER))
    is_long = standing.course.logs.separations > LONG_ELEMENT
    return np.minimum(np.where(is_cut, np.maximum(wanted, 2), 1 + is_long), _can_cut(standing)).astype(int)


def _tightened(standing: Standing, found: Survey, is_fixed: bool) -> tuple[Standing, Array]:
    """Margins for the limits that were exceeded, and cuts where a margin is no remedy."""
    excesses = np.where(found.excesses > found.allowances / 2, found.excesses, 0.0) / standing.units.limits
    is_missed = (excesses > _MISSED).any(axis=1) & (not is_fixed)
    margins = standing.margins + _TIGHTENING * np.minimum(excesses, _MISSED)
    return replace(standing, margins=margins), np.where(is_missed, _can_cut(standing), 1)


def _carried(standing: Standing, mesh: Mesh) -> Standing:
    """The standing on a mesh that is cut from its own. Each force goes to the nearest row of the new mesh."""
    old = standing.course.layout.mesh
    if mesh is old:
        return standing
    parents = old.locate((mesh.breaks[1:] + mesh.breaks[:-1]) / 2)[0]
    is_uncut = mesh.widths == old.widths[parents]
    moved = replace(
        standing, course=standing.course.on(mesh), margins=standing.margins[parents] * is_uncut[:, None]
    )
    if standing.forces is None:
        return moved
    fractions = polygon(mesh.degree).fractions
    old_fractions = polygon(old.degree).fractions
    # Forces are shared out so that their running total along each element stays the same.
    edges = np.r_[0.0, (fractions[1:] + fractions[:-1]) / 2, 1.0]
    old_edges = np.r_[0.0, (old_fractions[1:] + old_fractions[:-1]) / 2, 1.0]
    places = (mesh.breaks[:-1, None] + mesh.widths[:, None] * edges - old.breaks[parents, None]) / old.widths[
        parents, None
    ]
    passed = np.clip((places[:, :, None] - old_edges[:-1]) / np.diff(old_edges), 0.0, 1.0)
    return replace(moved, forces=standing.forces[parents] @ np.diff(passed, axis=1).mT)


def _result(
    outcome: Outcome, program: Program, history: list[tuple[Array, float]], failure: str | None
) -> Result:
    standing = outcome.standing
    course = standing.course
    weights = outcome.weights
    if failure is None:
        course.geometry.audit(course.nodes)
    error = history[-1][1]
    index, sensitivity = curvatures(outcome)
    stated = weights if len(program.bounds) else program.weights
    return Result(
        traces=(replace(course.trace, multipliers=weights),),
        values=course.values,
        error=_value_errors(outcome, history),
        stated=stated,
        steps=standing.steps,
        failure=failure,
        planned=Planned(course.events, index, float(np.sqrt(error)), sensitivity),
    )


def _value_errors(outcome: Outcome, history: list[tuple[Array, float]]) -> Array:
    """Each value's relative error, which is at least the cost's.

    One with little weight may be far less accurate than the cost. Its change since the last mesh with a
    clearly larger error shows that. It falls like the cost's error, or without any weight like its root.
    """
    course = outcome.standing.course
    values, error = history[-1]
    earlier = [entry for entry in history[1:-1] if entry[1] > 2 * error]
    if not earlier:
        return np.maximum(error, np.minimum(np.sqrt(error), error / (outcome.weights * course.sizes)))
    before, larger = earlier[-1]
    ratio = error / larger
    ratios = np.where(outcome.weights * course.sizes > np.sqrt(error), ratio, np.sqrt(ratio))
    return np.maximum(error, np.abs(values - before) / course.sizes * ratios / (1 - ratios))
