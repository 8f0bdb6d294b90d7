"""Whether a goal poses a problem with one minimum, and the slight change of weights that breaks a tie.

A minimum is attained only if something holds the curve's highest derivative, which may be an objective or a
constraint, and if something bounds each free time.

An energy of order k costs nothing on a family of curves with k parameters in each coordinate, such as
the geodesics for acceleration. Unless points, velocities or samples fix those parameters, the minimum
is a tie, and the objectives without a weight decide it. The solver cannot take that limit, so it gives
them a weight that is slight, but large enough for round-off to see.

Weights are compared through stiffness: objective k resists a bump of duration s with wₖ·stiffnessₖ(s).
"""

from itertools import compress

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.energies import Energy
from manicurves.discrete.formulation import MAX_BLOCK_NUMBERS, Formulation
from manicurves.discrete.pointwise import States
from manicurves.errors import InputError
from manicurves.solver.goals import Goal

# The stiffness of an objective that only breaks a tie, relative to the softest bend that costs anything. It
# moves the values by a few times this, and a smaller one would push the Hessian's condition past what QR can
# factorise. With free ends, that bend has about (k + 1)/2 half waves under an energy of order k.
_TIE = 2e-10
# Under limits it must outweigh the barrier's last gap, which is a tenth of the default tolerance.
_BARRIER_TIE = 1e-7
_SOFTEST_BENDS = (np.arange(1, 5) * np.pi / 2) ** (2 * np.arange(4))
# The same for the energy that picks the smoothest curve through samples. The samples are then missed
# by about this fraction of their second differences, and nothing is ill-conditioned.
_INTERPOLATION_TIE = 1e-12
# A solve that fails with a free span below this share of the mean was closing that span.
_COLLAPSED = 1e-4
# A user's function may depend on the time in any unit, so it is asked about waits of all these lengths.
_WAITS = np.geomspace(1e-6, 1e12, 19)

_UNBOUNDED = "times: nothing bounds a free time: the cost falls"
GROWS = f"{_UNBOUNDED} as long as it grows. Weigh Duration(), or give it a Budget"
SHRINKS = f"{_UNBOUNDED} until it meets the time before. Weigh an energy, or limit a rate"


def why_unattained(formulation: Formulation, weights: Array) -> str | None:
    """The reason why these weights have an infimum that no admissible curve reaches, if they do."""
    conditions = formulation.conditions
    weighted = weights > 0
    top = max(int(formulation.orders[weighted].max()), formulation.lasting_order)
    if formulation.lasting_order >= max(1, formulation.order):
        return None
    is_weighed = top in formulation.orders[weighted]
    subject = "velocity energy" if is_weighed else "a limit on velocity"
    advice = "weigh" if is_weighed else "limit or weigh"
    has_samples = formulation.of_samples()[weighted]

    def inside(times: Array) -> bool:
        return bool(((times > 0) & (times < formulation.duration)).any())

    if top == 0 and (not has_samples.all() or formulation.orders.max() == 0):
        return "no objective with a weight penalises motion"
    if top == 1 and len(conditions.velocity_times):
        return f"{subject} alone cannot hold a given velocity; {advice} acceleration too, or free it"
    if len(conditions.rate_times) and formulation.orders.max() < 2 and top < 2:
        return "samples of a rate say nothing of the curve unless acceleration or jerk is weighed"
    if (
        top == 2
        and formulation.order > 2
        and any(len(own.rate_times) for own in compress(formulation.terms, weighted))
    ):
        return "acceleration jumps at a sample of a rate, where jerk is infinite; weigh it or drop it"
    if top == 1 and formulation.order > 1 and (inside(conditions.pin_times) or has_samples.any()):
        return f"{subject} alone makes corners, where acceleration is infinite; {advice} it or drop it"
    if top == 2 and formulation.order > 2 and inside(conditions.velocity_times):
        return "acceleration jumps at a given velocity, where jerk is infinite; weigh it or drop it"
    if top < 3 and len(conditions.acceleration_times):
        return "a given acceleration cannot be held unless jerk is limited or weighed"
    if top == 2 and formulation.order > 2 and not is_weighed:
        return (
            "a limit on acceleration alone makes that jump, where jerk is infinite; limit, weigh or drop it"
        )
    return None


def require_attained(formulation: Formulation, goal: Goal) -> None:
    """Refuse a goal whose minimum no curve attains."""
    counts = goal.counts
    if goal.has_budgets and (goal.sides[goal.rows @ (formulation.idle_rates > 0) > 0] <= 0).any():
        raise InputError("bounds: a budget on Duration() must be positive")
    reason = why_unattained(formulation, 1.0 * counts)
    if (
        reason
        and formulation.free.any()
        and not (formulation.lasting_order or formulation.orders[counts].any())
    ):
        raise InputError(SHRINKS)
    if reason:
        raise InputError(f"the minimum is not attained: {reason}")
    if formulation.free[-1] and not formulation.idle_rates[counts].any() and _may_wait(formulation):
        raise InputError(GROWS)


def require_consistent(formulation: Formulation, tol: float) -> None:
    """Refuse a given state that breaks a limit by more than the tolerance."""
    for constraint in formulation.constraints:
        if constraint.conflict.share > tol:
            raise InputError(f"{constraint.conflict.message}, which is more than tol={tol:g}")


def _may_wait(formulation: Formulation) -> bool:
    """Whether the constraints let a curve rest at its last known point for as long as it likes."""
    conditions = formulation.conditions
    known = conditions.pins if len(conditions.pins) else formulation.samples[0].nodes
    rates = np.zeros((formulation.limited_order, len(_WAITS), formulation.geometry.dim))
    nodes = np.tile(known[-1], (len(_WAITS), 1))
    states = States(formulation.geometry, formulation.events[-2] + _WAITS, nodes, list(rates))
    # A constraint that is broken at first only makes the curve wait longer.
    return not any(
        (own.function.values(states)[len(_WAITS) // 2 :] > 0).any()
        for own in formulation.constraints
        if own.holds_at(len(formulation.knots) - 1)
    )


def why_collapsed(formulation: Formulation) -> str | None:
    """The message for a failed solve that was closing a free span, which round-off stops short of zero."""
    spans = np.diff(formulation.events)
    is_closing = (spans < _COLLAPSED * spans.mean()) & (formulation.free[1:] | formulation.free[:-1])
    if not is_closing.any():
        return None
    row = np.searchsorted(formulation.knots, formulation.events[is_closing.argmax()])
    return f"{_UNBOUNDED} until times[{row}] and times[{row + 1}] meet"


def require_memory(formulation: Formulation) -> None:
    """Refuse a product that is too large to solve whole. It was admitted only factor by factor."""
    if formulation.factors and formulation.block_numbers(len(formulation.events) - 1, 3) > MAX_BLOCK_NUMBERS:
        raise InputError(
            f"problem has too many times to be solved in all {formulation.geometry.dim} dimensions at once; "
            "Tension and WeightedSum solve the factors apart, unless a limit is active"
        )


def posed(formulation: Formulation, goal: Goal) -> Goal:
    """The goal with its ties broken. Only a weighted sum can have any: other goals find their multipliers."""
    # Samples alone say nothing between their times, unless a limit on a rate does.
    is_held = formulation.lasting_order and not (goal.weights * formulation.orders).any()
    if not goal.is_linear or formulation.is_timed or is_held:
        return goal
    return posed_sum(formulation, goal.weights, _BARRIER_TIE if formulation.is_constrained else _TIE)


def is_a_race(formulation: Formulation, goal: Goal) -> bool:
    """Whether times are optimised with no weight on any rate, so that only the limits shape the motion.

    Whatever has time to spare, such as one axis of several, is then left open.
    """
    has_no_rate = not (goal.weights * formulation.orders).any()
    return bool(goal.is_linear and formulation.is_timed and formulation.lasting_order and has_no_rate)


def efforts(formulation: Formulation) -> Array:
    """Flag the energies that can choose among the quickest curves: those of the highest order."""
    orders = formulation.of_energies(formulation.orders)
    return (orders == orders.max()) & (orders > 0)


def posed_sum(formulation: Formulation, weights: Array, tie: float = _TIE) -> Goal:
    """The weighted sum, with the weights that only break ties raised to where round-off can see them."""
    if not formulation.of_samples().any() and not _may_be_tied(formulation, weights):
        return Goal(weights)
    if not (weights * formulation.orders).any():
        return Goal(_smoothest_interpolant(formulation, weights), asked=weights)
    return Goal(_with_ties_broken(formulation, weights, tie), asked=weights)


def is_tied(formulation: Formulation, weights: Array) -> bool:
    """Whether the weighted objectives leave more parameters free than the conditions and samples fix."""
    conditions = formulation.conditions
    weighted = [term for term, weight in zip(formulation.terms, weights, strict=True) if weight]
    held_times = formulation.placed_times(weighted)
    # The only closed polynomial is a constant.
    parameters = min((term.free_parameters() for term in weighted), default=0)
    parameters = min(parameters, 1) if conditions.closed else parameters
    return len(held_times) + len(conditions.velocity_times) < parameters < np.inf


def _may_be_tied(formulation: Formulation, weights: Array) -> bool:
    """The same, if each density of a rate leaves as much free as the energy of that rate does."""
    terms = [Energy(own.order) if own.order and not own.stiffness(1.0) else own for own in formulation.terms]
    return is_tied(formulation.with_terms(terms), weights)


def _smoothest_interpolant(formulation: Formulation, weights: Array) -> Array:
    """Samples alone say nothing between their times, so the energy of highest order gets a weight.

    It must be slight beside the lightest sample even on the shortest interval, where it is stiffest.
    """
    span = float(np.diff(formulation.events).min())
    stiffnesses = formulation.measured_stiffnesses(span)
    lightest = weights.max() * min(term.lightest(span) for term in formulation.terms)
    highest = (formulation.orders == formulation.orders.max()) & (stiffnesses > 0)
    return np.where(highest, _INTERPOLATION_TIE * lightest / np.where(highest, stiffnesses, 1.0), weights)


def _with_ties_broken(formulation: Formulation, weights: Array, tie: float) -> Array:
    """Where the energies tie, the samples decide, and where they cannot, the other objectives do.

    Raising the samples' weight to the floor also caps the smoothing, where the curve is a geodesic anyway.
    """
    has_samples = formulation.of_samples() > 0
    stiffnesses = formulation.measured_stiffnesses(formulation.duration)
    stiffest_energy = (weights * stiffnesses * _SOFTEST_BENDS[formulation.orders])[~has_samples].max()
    floors = tie * stiffest_energy / np.where(stiffnesses > 0, stiffnesses, np.inf)
    if _may_be_tied(formulation, np.where(has_samples, 0.0, weights)):
        samples_can_decide = not _may_be_tied(formulation, weights + has_samples)
        deciding = has_samples if samples_can_decide else np.ones_like(has_samples)
        weights = np.where(deciding, np.maximum(weights, floors), weights)
    if is_tied(formulation, weights):
        raise InputError("the curve is not determined: give more points or velocities, or add Velocity()")
    return weights
