"""Taking geomstats' products apart into their factors."""

import numpy as np
from geomstats.geometry.nfold_manifold import NFoldMetric
from geomstats.geometry.product_manifold import ProductRiemannianMetric

from manicurves.geometry.plugins.probing import DEFINING, is_stock_class, owner
from manicurves.geometry.plugins.subject import Subject
from manicurves.geometry.product import Layout

# These take the mean over the copies. They go by name, since importing their modules takes a second.
_MEANS = ("L2CurvesMetric", "L2SurfacesMetric")


def factors_of(subject: Subject) -> list[Subject] | None:
    """Return the factors, or None unless the metric's norm, exp and log are the stock ones of a product."""
    space = subject.space
    metric = subject.metric
    if not isinstance(metric, ProductRiemannianMetric | NFoldMetric):
        return None
    if not all(is_stock_class(owner(metric, name)) for name in DEFINING):
        return None
    if isinstance(metric, ProductRiemannianMetric):
        pairs = zip(space.factors, metric.factors, strict=True)
        return [subject.part(factor, own) for factor, own in pairs]
    scales = np.ones(space.n_copies) if metric.scales is None else np.array(metric.scales, dtype=float)
    if owner(metric, "inner_product").__name__ in _MEANS:
        scales /= space.n_copies
    base = space.base_manifold
    copies = {scale: subject.part(base, base.metric, float(scale)) for scale in set(scales)}
    return [copies[scale] for scale in scales]


def layout_of(subject: Subject, factors: list[Subject]) -> Layout:
    """The factors' entries follow one another. In a complex product, a real one has no imaginary parts."""
    whole = subject.format
    places = Layout.in_a_row([factor.format.shape for factor in factors]).places
    if whole.is_complex:
        places = [
            np.stack([2 * entries, 2 * entries + 1], axis=-1) if factor.format.is_complex else 2 * entries
            for factor, entries in zip(factors, places, strict=True)
        ]
    return Layout(places, np.zeros(whole.real_shape))
