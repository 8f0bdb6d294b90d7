"""The solver's entry points.

    Formulation → starts (`search/`) → descent (`local/`) → refinement (`refinement/`) → Solution

A goal's cost may separate over the factors of a product. Each factor then goes this way by itself.
"""

from collections.abc import Callable

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import MAX_BLOCK_NUMBERS, Formulation
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.slivers import for_smoothing
from manicurves.errors import InputError
from manicurves.reporting import Start, note, note_doubt, note_start
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.local.descent import descend
from manicurves.solver.local.meshing import LONGEST_ELEMENT, first_mesh, sampled
from manicurves.solver.local.newton import with_responses
from manicurves.solver.posing import posed, posed_sum, require_attained
from manicurves.solver.refinement.adaptive import newton_accuracy, refine
from manicurves.solver.refinement.uniform import on_uniform_mesh
from manicurves.solver.result import Result
from manicurves.solver.search.guides import Guide, wind_alike
from manicurves.solver.search.pool import Scope
from manicurves.solver.search.saddles import critical_solutions
from manicurves.solver.search.strategy import cheapest, contenders, find_minima, for_refinement
from manicurves.solver.search.two_points import is_two_point
from manicurves.solver.solution import Solution, Stalled

# A function from elapsed times to nodes.
Path = Callable[[Array], Array]

# A user's start is sampled on at least this many elements, since it may have a shape of its own.
_ELEMENTS_FOR_INITIAL = 8
# A tension τ lowers the velocity energy by τ·gram to first order. Take the τ at which both energies are
# equally stiff. In flat space, all that any tension can take off a cubic is then 30 times that if it bows
# to one side, and 70 times if it is an S. With less here, a slightly bent curve would pass for a geodesic.
_WHOLE_GAIN = 70.0
# Critical curves whose costs agree to this many digits are mirror images, and keep their order.
_RANKING_DIGITS = 6
# Two values that are each good to `tol` differ for certain if they are this many times `tol` apart.
_CLEARLY_APART = 4


def minimise(
    formulation: Formulation,
    goal: Goal,
    tol: float,
    seed: int = 0,
    initial: Path | None = None,
    n_segments: int | None = None,
) -> Result:
    """Return the best curve found, refined to `tol`. With an `initial` path there is no search."""
    require_attained(formulation, goal.weights)
    solutions = []
    failures = []
    for part, path in _parts(formulation, goal, initial):
        own_goal = posed(part, goal)
        if goal.is_linear and n_segments is None:
            part = for_smoothing(part, own_goal.weights)
        try:
            if path:
                solution = _from_initial(part, own_goal, tol, path)
            elif goal.is_linear or not formulation.is_energy.all():
                solution = best_minimum(part, own_goal, tol, seed)
            else:
                solution, own_goal = _best_of_energies(part, own_goal, tol, seed)
            solutions.append(
                solution if n_segments is None else on_uniform_mesh(solution, own_goal, n_segments)
            )
        except Stalled as stalled:  # The other factors go on, so that the best curve so far is whole.
            if stalled.solution.iterate.formulation is not part:
                raise
            solutions.append(stalled.solution)
            failures.append(str(stalled))
    if failures:
        return Result.unfinished(solutions, own_goal.stated(solutions[0].multipliers), failures[0])
    return Result.of(solutions, own_goal)


def best_minimum(formulation: Formulation, goal: Goal, tol: float, seed: int = 0) -> Solution:
    """Search, refine the minima that could be the best, and return the cheapest. The goal must be posed."""
    minima = find_minima(formulation, goal, Scope(seed, accuracy=newton_accuracy(tol)))
    return best_refined(minima, goal, tol)


def local_minima(formulation: Formulation, goal: Goal, tol: float) -> tuple[list[Solution], Goal]:
    """Return the search's minima before refinement, cheapest first, and the goal with its ties broken."""
    goal = posed(formulation, goal)
    formulation = for_smoothing(formulation, goal.weights)
    return find_minima(formulation, goal, Scope(accuracy=newton_accuracy(tol))), goal


def best_refined(minima: list[Solution], goal: Goal, tol: float) -> Solution:
    """Return the cheapest of a search's minima once they are refined.

    A contender that stalls is passed over if it was losing, but leaves a doubt, since it might yet have won.
    """
    solutions = []
    stalls = []
    for minimum in contenders(minima, goal):
        try:
            solutions.append(refine(for_refinement(minimum), goal, tol))
        except Stalled as stalled:
            stalls.append(stalled)
    if not solutions:
        raise stalls[0]
    best = cheapest(solutions, goal)
    for stall in stalls:
        cost = goal.cost(stall.solution.values)
        if not cost > goal.cost(best.values):
            raise stall
        note_doubt(f"a rival minimum, at cost {cost:.6g}, could not be refined: {stall}")
    return best


def critical(formulation: Formulation, goal: Goal, tol: float, seed: int) -> list[Result]:
    """Return the critical curves of a weighted sum that were found, cheapest first."""
    if not is_two_point(formulation):
        return [minimise(formulation, goal, tol, seed)]
    require_attained(formulation, goal.weights)
    require_memory(formulation)
    goal = posed(formulation, goal)
    solutions = critical_solutions(formulation, goal, tol, seed)
    solutions.sort(
        key=lambda found: (float(f"{goal.cost(found.values):.{_RANKING_DIGITS}g}"), found.values[0])
    )
    return [Result.of([solution], goal) for solution in solutions]


def require_memory(formulation: Formulation) -> None:
    """Refuse a product that is too large to solve whole. It was admitted only factor by factor."""
    if formulation.factors and formulation.block_numbers(len(formulation.events) - 1, 3) > MAX_BLOCK_NUMBERS:
        raise InputError(
            f"problem has too many times to be solved in all {formulation.geometry.dim} dimensions at once; "
            "Tension and WeightedSum solve the factors apart"
        )


def _parts(
    formulation: Formulation, goal: Goal, initial: Path | None
) -> list[tuple[Formulation, Path | None]]:
    """Return the problems to solve apart, each with its part of the initial path."""
    if not (goal.is_linear and formulation.factors):
        require_memory(formulation)
        return [(formulation, initial)]
    note(f"the {len(formulation.factors)} factors were solved apart")

    def part_of(columns: slice) -> Path | None:
        return None if initial is None else lambda times: initial(times)[:, columns]

    paths = [part_of(factor.nodes) for factor in formulation.geometry.factors()]
    return list(zip(formulation.factors, paths, strict=True))


def _from_initial(formulation: Formulation, goal: Goal, tol: float, initial: Path) -> Solution:
    mesh = first_mesh(formulation)
    if mesh.n_elements < _ELEMENTS_FOR_INITIAL:
        mesh = mesh.split(np.full(mesh.n_elements, 2))
    start = sampled(formulation, initial, mesh)
    if not start.separation < LONGEST_ELEMENT:
        raise InputError("initial must be continuous, and pass through or near the problem's points")
    _require_pinned_winding(start)
    outcome = descend(Solution(start, goal.weights), goal, newton_accuracy(tol))
    note_start(
        Start("the initial curve", outcome.ending.value, goal.cost(outcome.solution.values), outcome.reason)
    )
    return refine(outcome.minimum(), goal, tol)


def _require_pinned_winding(start: Iterate) -> None:
    formulation = start.formulation
    if formulation.winding is not None and not wind_alike(start, Guide(formulation).curve()):
        raise InputError("initial winds another way than the problem's `winding`; change or drop one of them")


def _best_of_energies(formulation: Formulation, goal: Goal, tol: float, seed: int) -> tuple[Solution, Goal]:
    """Return the best solution of a goal that is not a sum, and the goal that it was solved for.

    The smoothest curve gets a look first. Where it is a geodesic, every energy is stationary there,
    the goal's multipliers are undetermined, and Newton's method on the goal itself would be singular.
    """
    orders = formulation.orders
    highest = np.arange(len(orders)) == np.argmax(orders * (goal.weights > 0))
    least_bending = Sum(posed_sum(formulation, highest * 1.0).weights)
    smoothest = best_minimum(formulation, least_bending, tol, seed)
    if goal.cost(smoothest.values) <= goal.cost(np.where(highest, smoothest.values, -np.inf)):
        return smoothest, least_bending  # The cost is set by the very energy that this curve minimises.
    if not _is_stationary_for_all(smoothest, tol):
        return best_minimum(formulation, goal, tol, seed), goal
    if _has_shorter_rival(smoothest, tol, seed):
        rival = best_minimum(formulation, goal, tol, seed)
        if goal.cost(rival.values) < goal.cost(smoothest.values):
            return rival, goal
    return smoothest, least_bending


def _is_stationary_for_all(smoothest: Solution, tol: float) -> bool:
    """Whether no tension could lower another energy by more than `tol`, near this curve."""
    if not smoothest.iterate.grid.size:
        return True
    gram = with_responses(smoothest).gram
    assert gram is not None
    formulation = smoothest.iterate.formulation
    stiffnesses = formulation.stiffnesses(formulation.mean_step)
    gains = _WHOLE_GAIN * np.abs(np.diag(gram)) * (smoothest.multipliers @ stiffnesses) / stiffnesses
    return bool(
        np.delete(gains <= tol * smoothest.sizes, np.argmax(smoothest.multipliers * stiffnesses)).all()
    )


def _has_shorter_rival(geodesic: Solution, tol: float, seed: int) -> bool:
    """Whether another way between the same points has less velocity energy, beyond both their errors."""
    formulation = geodesic.iterate.formulation
    if formulation.orders.min() != 1 or len(formulation.conditions.pins) < 2:
        return False
    index = int(formulation.orders.argmin())
    shortest = best_minimum(formulation.only(index), Sum(np.ones(1)), tol, seed)
    return bool(shortest.values[0] < geodesic.values[index] - _CLEARLY_APART * tol * geodesic.sizes[index])
