"""The pullback route: gathering a metric's diffeomorphism, so that the space can be solved in its image."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geomstats.geometry.diffeo import AutodiffDiffeo
from geomstats.geometry.pullback_metric import PullbackDiffeoMetric

from manicurves.arrays import Array, finite_rows
from manicurves.geometry.base import Geometry
from manicurves.geometry.plugins import audits, laws
from manicurves.geometry.plugins.calls import OnRealArrays, Stacked, usable
from manicurves.geometry.plugins.domains import only_where, some_inside
from manicurves.geometry.plugins.matrix_logs import more_accurate
from manicurves.geometry.plugins.probing import NORMS, is_stock, owner
from manicurves.geometry.plugins.projections import Projection, distinct_samples, projection_of
from manicurves.geometry.plugins.subject import Subject
from manicurves.geometry.pullback import UNDEFINED, Diffeomorphism, Pullback


def is_a_pullback(metric: Any) -> bool:
    return all(owner(metric, name) is PullbackDiffeoMetric for name in NORMS)


def pullback_of(subject: Subject, points: Array, build: Callable[[Subject, Array], Geometry]) -> Geometry:
    """Build the geometry of a pullback metric. `build` finds that of the image, given some points of it."""
    metric = subject.metric
    image = subject.part(metric.image_space, metric.image_space.metric)
    projection = projection_of(subject, points, is_optional=True)
    mapping = _mapping(subject, image, projection, distinct_samples(projection, points))
    images = some_inside(mapping.forward(points), UNDEFINED)
    geometry = Pullback(build(image, images), mapping)
    # geomstats' named pullbacks are onto their images, but for the elastic metric of planar curves.
    is_named = type(metric) is not PullbackDiffeoMetric and not isinstance(metric.diffeo, AutodiffDiffeo)
    if not (is_named and is_stock(metric)):
        geometry.curve_checks += (audits.in_the_range,)
        laws.require(laws.of_the_map(geometry, some_inside(geometry.encode(geometry.from_user(points)))))
    return geometry


def _mapping(subject: Subject, image: Subject, projection: Projection, samples: Array) -> Diffeomorphism:
    diffeo = more_accurate(subject.metric.diffeo)
    fields = subject.format.is_complex, image.format.is_complex

    def stacked(function: Callable[..., Any], name: str, *stacks: Array) -> Stacked:
        on_reals = OnRealArrays(function, *(fields[::-1] if name.startswith("inverse") else fields))
        return usable(on_reals, f"{type(diffeo).__name__}.{name}", f"`{name}` in its diffeomorphism", *stacks)

    forward = stacked(diffeo, "__call__", samples)
    samples = some_inside(only_where(finite_rows(forward(samples)), samples), UNDEFINED)
    images = forward(samples)
    noise = np.random.default_rng(0).uniform(-1, 1, samples.shape)
    to_tangent = _to_tangent(subject, noise, samples)
    vectors = to_tangent(noise, samples)
    tangent = stacked(partial(_tangent, diffeo), "tangent", samples, vectors)
    inverse_tangent = partial(_inverse_tangent, diffeo)
    return Diffeomorphism(
        subject.format.real_shape,
        partial(_project_and_map, projection, forward, images.shape[1:]),
        stacked(diffeo.inverse, "inverse", images),
        partial(_project_and_push, projection, to_tangent, tangent),
        stacked(inverse_tangent, "inverse_tangent", images, tangent(samples, vectors)),
    )


def _to_tangent(subject: Subject, vectors: Array, samples: Array) -> Callable[[Array, Array], Array]:
    """Where the space cannot project its vectors, the image's geometry still does."""
    found = None if subject.is_intrinsic else subject.optional(subject.space, "to_tangent", vectors, samples)
    return found or _unchanged


def _unchanged(vectors: Array, points: Array) -> Array:
    return vectors


# geomstats always passes a differential both its points, so a user's may rely on either.
def _tangent(diffeo: Any, point: Array, vector: Array) -> Array:
    return diffeo.tangent(vector, base_point=point, image_point=diffeo(point))


def _inverse_tangent(diffeo: Any, image: Array, vector: Array) -> Array:
    return diffeo.inverse_tangent(vector, image_point=image, base_point=diffeo.inverse(image))


def _project_and_map(
    projection: Projection, forward: Stacked, shape: tuple[int, ...], points: Array
) -> Array:
    images = np.full((len(points), *shape), np.nan)
    points = projection(points)
    inside = finite_rows(points)
    images[inside] = forward(points[inside])
    return images


def _project_and_push(
    projection: Projection, to_tangent: Callable[..., Array], tangent: Stacked, points: Array, vectors: Array
) -> Array:
    points = projection(points)
    return tangent(points, to_tangent(vectors, points))
