"""Which elements to cut, and where to tighten a limit, after a run on one mesh."""

from dataclasses import replace

import numpy as np

from manicurves.arrays import Array, norm
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.standing import COLD_GAP, Standing
from manicurves.solver.constrained.survey import Survey
from manicurves.solver.local.meshing import LONG_ELEMENT, fits_in_memory

_DEGREE = 6
# With more events than this the data are dense, and their elements keep the search's degree.
_DENSE_EVENTS = 100
# A round of cuts aims to lower the error by this factor. With more, the next run would start too far off.
_GAIN = 40.0
# The elements that are not cut may keep this share of the tolerance.
_UNCUT_SHARE = 0.4
# An element's error falls at least with this power of its width, and it is cut into so many pieces at most.
_ERROR_POWER = 2.0
_MOST_PIECES = 5
# Round-off in the nodes shows in a short element's acceleration. Relative to the peak, it may reach the
# first where a limit has to hold on it, and otherwise the second, which is the root of the default tolerance.
_LIMITED_NOISE = 5e-7
_FREE_NOISE = 1e-3
# An element is at least this share of its span, so that its width keeps enough digits.
_SHORTEST_ELEMENT = 1e-7
# A limit is tightened by this many times its excess, since the curve will change its shape in answer.
_TIGHTENING = 2.0
# An excess above this, in the limit's unit, is a feature that the nodes have missed.
_MISSED = 0.1


def at_full_degree(standing: Standing) -> Standing:
    """Return the standing on the same elements, with the degree that a result has."""
    course = standing.course
    is_dense = len(course.events) > _DENSE_EVENTS
    return standing if is_dense else standing.on(course.layout.mesh.of_degree(_DEGREE))


def relative_noise(course: Course) -> Array:
    """Return the round-off in each element's acceleration, as a share of the peak."""
    peak = max(norm(course.rates[1]).max(), course.length / course.events[-1] ** 2)
    return course.acceleration_noise / peak


def _most_pieces(course: Course) -> Array:
    allowed = _LIMITED_NOISE if course.task.limited_order == 2 else _FREE_NOISE
    by_noise = np.sqrt(allowed / relative_noise(course))
    by_width = course.layout.shares / _SHORTEST_ELEMENT
    return np.clip(np.minimum(by_noise, by_width), 1, _MOST_PIECES).astype(int)


def pieces_for(standing: Standing, errors: Array, tol: float) -> Array:
    """Return how many pieces to cut each element into. Those whose errors add up to little stay whole."""
    course = standing.course
    allowed = max(_UNCUT_SHARE * tol, errors.sum() / _GAIN, standing.gap)
    rising = np.argsort(errors)
    is_cut = np.zeros(len(errors), dtype=bool)
    is_cut[rising] = np.cumsum(errors[rising]) > allowed
    wanted = np.ceil((errors * is_cut.sum() / allowed) ** (1 / _ERROR_POWER))
    is_long = course.logs.separations > LONG_ELEMENT
    return np.minimum(np.where(is_cut, np.maximum(wanted, 2), 1 + is_long), _most_pieces(course)).astype(int)


def pieces_for_misses(standing: Standing, found: Survey) -> Array:
    """Return the pieces for the elements in which a limit is far higher between the nodes than at them."""
    at_nodes = np.maximum(standing.course.limits.max(axis=2), 0.0)
    is_missed = ((found.excesses - at_nodes) / standing.units.limits > _MISSED).any(axis=1)
    return np.where(is_missed, _most_pieces(standing.course), 1)


def tightened(standing: Standing, found: Survey) -> Standing:
    """Return the standing with margins on the limits that are exceeded, or nearly so."""
    excesses = np.where(found.excesses > found.allowances / 2, found.excesses, 0.0) / standing.units.limits
    return replace(standing, margins=standing.margins + _TIGHTENING * np.minimum(excesses, _MISSED))


def cut(standing: Standing, pieces: Array, errors: Array) -> Standing | None:
    """Return the start on the finer mesh, or None if that is too large.

    The gap rises to the error of the elements that are cut, since their cost can change by that much.
    """
    course = standing.course
    mesh = course.layout.mesh.split(pieces)
    if not fits_in_memory(course.task.formulation, mesh):
        return None
    gap = max(standing.gap, min(COLD_GAP, errors[pieces > 1].sum()))
    return replace(standing, gap=gap).on(mesh)
