"""A front's two ends, which set its scales: the smoothest curve, and the infimum of the first objective."""

from dataclasses import dataclass, field

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.terms import TINY_SIZE
from manicurves.pareto.spans import ContinuationPoint
from manicurves.reporting import note_doubt
from manicurves.solver.goals import Goal
from manicurves.solver.local.descent import settle
from manicurves.solver.minimax import Minimax
from manicurves.solver.minimise import best_minimum
from manicurves.solver.posing import posed_sum, require_attained
from manicurves.solver.refinement.by_degree import for_refinement
from manicurves.solver.refinement.estimates import newton_accuracy
from manicurves.solver.search.contenders import best_refined
from manicurves.solver.search.pool import Scope
from manicurves.solver.search.strategy import find_minima, is_in_a_family
from manicurves.solver.solution import Ending, Outcome, Solution

# The accuracy of continuation points, which only start the final solves and decide what is dominated.
ACCURACY = 1e-6
# By default a front ends this fraction of F₁'s range above its infimum, on the way to which F₂ may be
# unbounded.
TRIM = 0.01
# A branch that begins this much above the front, in F₂, can still overtake it further on.
_SMOOTH_MARGIN = 1.3
# The same for a geodesic's F₁, and how many geodesics are followed back into branches.
_GEODESIC_MARGIN = 1.4
_GEODESICS = 3
# Members of one family of geodesics have the same energy, to this accuracy of the search.
_SAME_ENERGY = 1e-3
# A clamped cubic begins to change when tension is as stiff as its softest bend, which is at τT² = 4π², or
# about 40 times the tension where both energies' stiffnesses are equal. A density has no stiffness to
# compare, so there the curve is taken to change once the density outweighs a hundred bends of its own length.
_BUCKLING = 40.0
_BUCKLING_OF_DENSITY = 100.0
# It has certainly changed once the first-order fall of F₁ is this share of its range.
_SHARE_OF_RANGE = 0.25


@dataclass(frozen=True)
class Ends:
    """`smoothest` has the least F₂, and `smooth_minima` are the minima of F₂ that may begin a branch.

    `infimum` is that of F₁, and None for a density, which only solving at rising tensions can estimate.
    `range` is how much F₁ can fall, or a guess at it. `base_tension` is where the smoothest curve begins to
    change.
    """

    formulation: Formulation
    seed: int
    smoothest_goal: Goal
    smoothest: Solution
    smooth_minima: list[Solution]
    infimum: float | None
    range: float
    base_tension: float
    second_at_infimum: float = np.inf
    geodesics: list[Solution] = field(default_factory=list)

    @property
    def top(self) -> float:
        """The front's largest F₁."""
        return float(self.smoothest.values[0])

    def is_one_point(self, tol: float) -> bool:
        """Whether the smoothest curve also has the least F₁, to within the errors of both."""
        size = self.smoothest.sizes[0]
        return self.range <= 2 * tol * size or size <= TINY_SIZE

    def at_tension(self, tension: float) -> Goal:
        return Goal(np.maximum([tension, 1.0], self.smoothest_goal.weights))

    def across(self, values: Array, tension: float, sizes: Array) -> tuple[Goal, Array]:
        """A Chebyshev goal whose ray crosses the front at these values, and its multipliers at this tension.

        The ray is about normal to the front.
        """
        weights = np.array([tension + self.base_tension, 1.0])
        goal = Minimax.through(values, weights, sizes)
        return goal, goal.normalised(np.array([tension, 1.0]))


def find_ends(formulation: Formulation, tol: float, seed: int) -> Ends:
    weights = np.array([0.0, 1.0])
    require_attained(formulation, Goal(weights))
    goal = posed_sum(formulation, weights)
    accuracy = newton_accuracy(ACCURACY)
    minima = find_minima(formulation, goal, Scope(seed, _SMOOTH_MARGIN, for_front=True, accuracy=accuracy))
    outcomes = [
        Outcome(Ending.CONVERGED, found) if np.max(found.error) <= accuracy else settle(found, goal, accuracy)
        for found in map(for_refinement, minima)
    ]
    for outcome in outcomes[1:]:
        if outcome.ending is Ending.FAILED:
            note_doubt(f"a minimum that might begin a branch was lost: {outcome.reason}")
    minima = [outcomes[0].minimum(), *(o.solution for o in outcomes[1:] if o.ending is Ending.CONVERGED)]
    smoothest = best_refined(minima, goal, tol)
    infimum: float | None = None
    second_at_infimum = np.inf
    geodesics: list[Solution] = []
    if formulation.terms[0].is_data:
        infimum, second_at_infimum = _least_misfit(formulation, tol, seed)
    elif formulation.of_energies()[0]:
        infimum, geodesics = _least_energy(formulation, tol, seed)
        infimum = min(infimum, float(smoothest.values[0]))
    scales = _scales(smoothest, infimum)
    return Ends(formulation, seed, goal, smoothest, minima, infimum, *scales, second_at_infimum, geodesics)


def _least_misfit(formulation: Formulation, tol: float, seed: int) -> tuple[float, float]:
    """The least misfit, and the least F₂ that attains it."""
    through = best_minimum(formulation, posed_sum(formulation, np.array([1.0, 0.0])), tol, seed)
    # A size is above its value only at the floor of round-off.
    is_zero = through.values[0] < through.sizes[0]
    return 0.0 if is_zero else float(through.values[0]), float(through.values[1])


def _least_energy(formulation: Formulation, tol: float, seed: int) -> tuple[float, list[Solution]]:
    """The first energy's infimum, and between two points the geodesics that come near it."""
    alone = formulation.only(0)
    goal = Goal(np.ones(1))
    if len(alone.conditions.pin_times) + len(alone.conditions.velocity_times) < alone.conditions.order:
        return 0.0, []
    found = find_minima(alone, goal, Scope(seed, _GEODESIC_MARGIN, accuracy=ACCURACY))
    if not formulation.is_two_point or formulation.geometry.flat:
        return float(best_refined(found, goal, tol).values[0]), []
    if is_in_a_family(found[0]):  # as between antipodes, where tension picks one member anyway
        found = [
            found[0],
            *(other for other in found if other.values[0] > (1 + _SAME_ENERGY) * found[0].values[0]),
        ]
    return float(best_refined(found, goal, tol).values[0]), found[:_GEODESICS]


def _scales(smoothest: Solution, infimum: float | None) -> tuple[float, float]:
    """The range of F₁, and the base tension."""
    if not smoothest.iterate.grid.size:  # No node is free.
        return 0.0, 1.0
    formulation = smoothest.iterate.formulation
    stiffnesses = formulation.stiffnesses(formulation.duration)
    sensitivity = np.abs(ContinuationPoint(smoothest).sensitivity)
    bending = max(smoothest.sizes[1], smoothest.iterate.squared_length * stiffnesses[1])
    if infimum is None:  # At least what a bend as large as the curve would gain, to first order.
        fall = np.maximum(smoothest.sizes[0], np.sqrt(sensitivity * bending))
    else:
        fall = smoothest.values[0] - infimum
    buckling = (
        _BUCKLING * stiffnesses[1] / stiffnesses[0]
        if stiffnesses.all()
        else _BUCKLING_OF_DENSITY * bending / fall
    )
    return float(fall), float(np.fmin(buckling, _SHARE_OF_RANGE * fall / sensitivity))
