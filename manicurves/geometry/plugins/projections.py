"""The nearest point of a plugged-in space, from whichever of its methods gives it."""

from collections.abc import Callable
from functools import partial

import numpy as np
from geomstats.geometry.base import ComplexVectorSpaceOpenSet, LevelSet, OpenSet

from manicurves.arrays import Array, apply, finite_rows, flatten
from manicurves.geometry.plugins.calls import PROBE_ROWS, Stacked
from manicurves.geometry.plugins.domains import domain_of, only_where, some_inside
from manicurves.geometry.plugins.subject import Subject

Projection = Callable[[Array], Array]

# Copies of a point are told apart by the largest of these relative changes that leaves them in the space.
_JITTERS = (1e-4, 1e-7, 0.0)
# Gauss–Newton doubles the digits each time, so from the 1e-3 that is admitted this reaches round-off.
_NEWTON_STEPS = 4
# The relative step for a submersion's differences. They are good to about its square, so singular values
# below the step itself are those of repeated equations.
_DIFFERENCE_STEP = 1e-6


def projection_of(subject: Subject, points: Array, is_optional: bool = False) -> Projection:
    """Return a map that gives NaN outside the domain, where geomstats would clamp to the boundary.

    If it `is_optional`, a space with no way to project leaves its points as they are.
    """
    space = subject.space
    domain = domain_of(subject)
    samples = _jittered(points, _JITTERS[0])
    nearest: Projection
    if isinstance(space, OpenSet | ComplexVectorSpaceOpenSet):
        nearest = subject.required(space.embedding_space, "projection", samples)
        if domain is None:
            belongs = subject.required(space, "belongs", nearest(np.concatenate([samples, -samples])))
            return partial(_if_it_belongs, nearest, belongs)
    elif isinstance(space, LevelSet) and subject.optional(space, "projection", samples) is None:
        nearest = partial(_onto_level_set, subject.required(space, "submersion", samples))
    elif is_optional:
        nearest = subject.optional(space, "projection", samples) or np.array
    else:
        nearest = subject.required(space, "projection", samples)
    return nearest if domain is None else partial(_from_inside, nearest, domain.contains)


def distinct_samples(projection: Projection, points: Array) -> Array:
    """Return points of the space near the given ones, on which to see whether a function takes stacks."""
    for jitter in _JITTERS:
        samples = projection(_jittered(points, jitter))
        if finite_rows(samples).all():
            break
    return np.resize(some_inside(samples), samples.shape)


def _jittered(points: Array, jitter: float) -> Array:
    samples = np.resize(points, (PROBE_ROWS, *points.shape[1:]))
    noise = np.random.default_rng(0).uniform(-1, 1, samples.shape)
    return samples + jitter * noise * (samples if samples.any() else 1.0)


def _if_it_belongs(nearest: Projection, belongs: Stacked, points: Array) -> Array:
    points = nearest(points)
    return only_where(belongs(points) == 1, points)


def _from_inside(nearest: Projection, contains: Callable[[Array], Array], points: Array) -> Array:
    return only_where(contains(points), nearest(points))


def _onto_level_set(submersion: Stacked, points: Array) -> Array:
    """Use Gauss–Newton, since the points are close already."""
    flat = flatten(np.nan_to_num(points))

    def level(rows: Array) -> Array:
        return flatten(submersion(rows.reshape(points.shape)))

    width = _DIFFERENCE_STEP * np.abs(flat).max()
    for _ in range(_NEWTON_STEPS):
        rises = [level(flat + step) - level(flat - step) for step in width * np.eye(flat.shape[1])]
        slopes = np.nan_to_num(np.stack(rises, axis=-1) / (2 * width))
        flat = flat - apply(np.linalg.pinv(slopes, rcond=_DIFFERENCE_STEP), level(flat))
    return flat.reshape(points.shape) + 0 * points  # What came in as NaN goes out as NaN.
