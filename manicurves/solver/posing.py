"""Whether weights pose a problem with one minimum, and the slight change of weights that breaks a tie.

An energy of order k costs nothing on a family of curves with k parameters in each coordinate, such as
the geodesics for acceleration. Unless points, velocities or samples fix those parameters, the minimum
is a tie, and the objectives without a weight decide it. The solver cannot take that limit, so it gives
them a weight that is slight, but large enough for round-off to see.

Weights are compared through stiffness: objective k resists a bump of duration s with wₖ·stiffnessₖ(s).
"""

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.errors import InputError
from manicurves.solver.goals import Goal, Sum

# The relative stiffness of an objective that only breaks a tie. It moves the values by about a
# hundredth of this, and a smaller one would push the Hessian's condition past what QR can factorise.
_TIE = 1e-7
# The same for the energy that picks the smoothest curve through samples. The samples are then missed
# by about this fraction of their second differences, and nothing is ill-conditioned.
_INTERPOLATION_TIE = 1e-12


def why_unattained(formulation: Formulation, weights: Array) -> str | None:
    """The reason why these weights have an infimum that no admissible curve reaches, if they do."""
    conditions = formulation.conditions
    weighted = weights > 0
    top = int(formulation.orders[weighted].max())

    def inside(times: Array) -> bool:
        return bool(((times > 0) & (times < formulation.duration)).any())

    if top == 0 and (not formulation.has_samples[weighted].all() or formulation.orders.max() == 0):
        return "no objective with a weight penalises motion"
    if top == 1 and len(conditions.velocity_times):
        return "velocity energy alone cannot hold a given velocity; weigh acceleration too, or free it"
    has_corners = inside(conditions.pin_times) or formulation.has_samples[weighted].any()
    if top == 1 and conditions.order > 1 and has_corners:
        return "velocity energy alone makes corners, where acceleration is infinite; weigh it or drop it"
    if top == 2 and conditions.order > 2 and inside(conditions.velocity_times):
        return "acceleration jumps at a given velocity, where jerk is infinite; weigh it or drop it"
    return None


def require_attained(formulation: Formulation, weights: Array) -> None:
    reason = why_unattained(formulation, weights)
    if reason:
        raise InputError(f"the minimum is not attained: {reason}")


def posed(formulation: Formulation, goal: Goal) -> Goal:
    """The goal with its ties broken. Only a weighted sum can have any: other goals find their multipliers."""
    return posed_sum(formulation, goal.weights) if goal.is_linear else goal


def posed_sum(formulation: Formulation, weights: Array) -> Sum:
    """The weighted sum, with the weights that only break ties raised to where round-off can see them."""
    if not formulation.has_samples.any() and not _is_tied(formulation, weights):
        return Sum(weights)
    if not (weights * formulation.orders).any():
        return Sum(_smoothest_interpolant(formulation, weights), asked=weights)
    return Sum(_with_ties_broken(formulation, weights), asked=weights)


def _is_tied(formulation: Formulation, weights: Array) -> bool:
    """Whether the weighted objectives leave more parameters free than the conditions and samples fix."""
    conditions = formulation.conditions
    weighted = [term for term, weight in zip(formulation.terms, weights, strict=True) if weight]
    if any(term.is_density for term in weighted):
        return False
    held_times = np.unique(np.concatenate([conditions.pin_times, *(term.events for term in weighted)]))
    # The only closed polynomial is a constant.
    parameters = 1 if conditions.closed else min((term.order for term in weighted if term.order), default=0)
    return len(held_times) + len(conditions.velocity_times) < parameters


def _smoothest_interpolant(formulation: Formulation, weights: Array) -> Array:
    """Samples alone say nothing between their times, so the energy of highest order gets a weight.

    It must be slight beside the lightest sample even on the shortest interval, where it is stiffest.
    """
    stiffnesses = formulation.stiffnesses(float(np.diff(formulation.events).min()))
    lightest = weights.max() * min(samples.weights.min() for samples in formulation.samples)
    highest = (formulation.orders == formulation.orders.max()) & (stiffnesses > 0)
    return np.where(highest, _INTERPOLATION_TIE * lightest / np.where(highest, stiffnesses, 1.0), weights)


def _with_ties_broken(formulation: Formulation, weights: Array) -> Array:
    """Where the energies tie, the samples decide, and where they cannot, the other objectives do.

    Raising the samples' weight to the floor also caps the smoothing, where the curve is a geodesic anyway.
    """
    has_samples = formulation.has_samples
    stiffnesses = formulation.stiffnesses(formulation.duration)
    stiffest_energy = (weights * stiffnesses)[~has_samples].max()
    floors = _TIE * stiffest_energy / np.where(stiffnesses > 0, stiffnesses, np.inf)
    if _is_tied(formulation, np.where(has_samples, 0.0, weights)):
        samples_can_decide = not _is_tied(formulation, weights + has_samples)
        deciding = has_samples if samples_can_decide else np.ones_like(has_samples)
        weights = np.where(deciding, np.maximum(weights, floors), weights)
    if _is_tied(formulation, weights):
        raise InputError("the curve is not determined: give more points or velocities, or add Velocity()")
    return weights
