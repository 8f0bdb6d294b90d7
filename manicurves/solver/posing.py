"""Whether weights pose a problem that has a minimum, and how to make a tied or stiff one tractable."""

from collections.abc import Iterator

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.misfit import MisfitTerm
from manicurves.errors import InputError

# The relative weight that breaks a tie. It moves values by about a hundredth of this.
_TIE = 1e-7


def orders(formulation: Formulation) -> Array:
    return np.array([term.order for term in formulation.terms])


def misfits(formulation: Formulation) -> Array:
    return np.array([isinstance(term, MisfitTerm) for term in formulation.terms])


def _undetermined(formulation: Formulation, weights: Array) -> bool:
    """Whether a family of curves, such as all geodesics, meets the conditions at no cost."""
    conditions, weighted = (
        formulation.conditions,
        [t for t, w in zip(formulation.terms, weights, strict=True) if w],
    )
    if not all(term.quadratic or isinstance(term, MisfitTerm) for term in weighted):
        return False
    times = np.unique(np.concatenate([conditions.pin_times, *(term.events for term in weighted)]))
    freedom = 1 if conditions.closed else min((term.order for term in weighted if term.order), default=0)
    return len(times) + len(conditions.velocity_times) < freedom


def why_unattained(formulation: Formulation, weights: Array) -> str | None:
    conditions, order = formulation.conditions, orders(formulation)
    top, data = int(order[weights > 0].max()), misfits(formulation)

    def inside(times: Array) -> bool:
        return bool(((times > 0) & (times < formulation.duration)).any())

    if top == 0 and (not data[weights > 0].all() or order.max() == 0):
        return "no objective with a weight penalises motion"
    if top == 1 and len(conditions.velocity_times):
        return "velocity energy alone cannot hold a given velocity; weigh acceleration too, or free it"
    if top == 1 and conditions.order > 1 and (inside(conditions.pin_times) or weights[data].any()):
        return "velocity energy alone makes corners, where acceleration is infinite; weigh it or drop it"
    if top == 2 and conditions.order > 2 and inside(conditions.velocity_times):
        return "acceleration jumps at a given velocity, where jerk is infinite; weigh it or drop it"
    return None


def require_attained(formulation: Formulation, weights: Array) -> None:
    reason = why_unattained(formulation, weights)
    if reason:
        raise InputError(f"the minimum is not attained: {reason}")


def posed(formulation: Formulation, weights: Array) -> Array:
    """The weights, with those that only break ties raised to where round-off can see them."""
    data, order = misfits(formulation), orders(formulation)
    if not data.any() and not _undetermined(formulation, weights):
        return weights
    whole = formulation.stiffnesses(formulation.duration)
    if not (weights * order).any():  # the data alone: their smoothest interpolant
        shortest = formulation.stiffnesses(float(np.diff(formulation.events).min()))
        lightest = min(term.weights.min() for term in formulation.terms if isinstance(term, MisfitTerm))
        highest = (order == order.max()) & (shortest > 0)
        return np.where(
            highest, 1e-5 * _TIE * weights.max() * lightest / np.where(highest, shortest, 1.0), weights
        )
    floors = _TIE * (weights * whole)[~data].max() / np.where(whole > 0, whole, np.inf)
    if _undetermined(formulation, np.where(data, 0.0, weights)):
        raised = data | _undetermined(formulation, weights + data)
        weights = np.where(raised, np.maximum(weights, floors), weights)
    if _undetermined(formulation, weights):
        raise InputError("the curve is not determined: give more points or velocities, or add Velocity()")
    return weights


def softened(formulation: Formulation, weights: Array) -> Iterator[Array]:
    """Ever heavier smoothing, short of the weights.

    Nearly geodesic curves form a narrow, bent valley, which a solve far from its floor would crawl along.
    """
    data = misfits(formulation)
    if formulation.geometry.flat or not weights[data].any():
        return
    local = weights * formulation.stiffnesses(formulation.duration / (len(formulation.events) - 1))
    ratio, stage = local[~data].sum() / local[data].sum(), 100.0
    while 100 * stage < ratio:
        yield np.where(data, weights * ratio / stage, weights)
        stage *= 1e4


def layer_width(formulation: Formulation, multipliers: Array) -> float:
    """The time over which the highest derivative gives way to the lower ones, such as τ^(−1/2)."""
    strengths: dict[int, float] = {}
    for term, multiplier in zip(formulation.terms, multipliers, strict=True):
        if term.quadratic and multiplier > 0:
            strengths[term.order] = strengths.get(term.order, 0.0) + multiplier * term.stiffness(1.0)
    top = max(strengths, default=0)
    return min(
        ((strengths[top] / s) ** (0.5 / (top - k)) for k, s in strengths.items() if k < top), default=np.inf
    )
