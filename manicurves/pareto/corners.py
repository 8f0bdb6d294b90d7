"""The corners of a front, each of which minimises one objective, and where it is cut off if there is none."""

from dataclasses import dataclass

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.pointwise import States
from manicurves.discrete.shooting.iterate import ShootingIterate
from manicurves.discrete.terms import TINY_SIZE
from manicurves.errors import InputError
from manicurves.pareto.cube import logged_axes
from manicurves.reporting import note, note_doubt
from manicurves.solver.goals import Goal
from manicurves.solver.initial import Initial
from manicurves.solver.methods import method_for
from manicurves.solver.minimise import minimise
from manicurves.solver.posing import posed, why_unattained
from manicurves.solver.result import Result
from manicurves.solver.search.guesses import GeodesicGuess
from manicurves.solver.solution import Ending, Solution

# A front that has no end is cut off where an objective has grown by this factor. Effort goes as the inverse
# cube of the duration, so a duration gets a factor of its own.
_REACH = 100.0
_DURATION_REACH = 4.0
# If the solve there stalls, these shares of that growth are tried in turn.
_BUDGET_SHARES = (1.0, 0.2, 0.04)
# At a corner, the other objectives break ties with this relative weight. Without a tie they gain about as
# much, so a gain of its root shows one.
_TIE = 1e-4
_TIED_GAIN = _TIE**0.5
# No objective is taken to vary by less than this share of its values.
_LEAST_RANGE = 1e-4
# Values within this many times the tolerance are the same.
SAME = 10.0


class NoCorner(Exception):
    """No front exists, because even this curve breaks a limit or did not converge."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.failure)
        self.result = result


@dataclass(frozen=True)
class Corners:
    """`leasts` has the curve of each objective's least value, by its number, where that is known.

    `seeds` are those curves, or else any one curve of the front. The front is cut off above `caps`.
    """

    leasts: dict[int, Result]
    seeds: list[Result]
    caps: Array
    sizes: Array  # what the seeds' errors are relative to
    rises: Array  # the growth of each energy that counts as far, and infinity for other objectives

    @property
    def least_ranges(self) -> Array:
        """What each edge of the unit cube stands for at least."""
        return _LEAST_RANGE * self.sizes


def find_corners(formulation: Formulation, tol: float, seed: int) -> Corners:
    """One sound curve is enough to go on from. Raises NoCorner if there is none.

    With two objectives, an end that was not reached is approached from that curve by budgets.
    """
    count = len(formulation.terms)
    # A potential alone says little of how a curve moves, or nothing where it vanishes. That stalls a solve.
    is_loose = np.isnan(formulation.idle_rates) & (formulation.orders == 0) & (count == 3)
    tried = {k: own for k in range(count) if not is_loose[k] and (own := _least(formulation, tol, seed, k))}
    starts = list(tried.values())
    if not any(result.breach or not result.failure for result in starts):
        starts.append(minimise(formulation, _balanced_goal(formulation), tol, seed))
    anchor = min(starts, key=lambda result: (bool(result.failure), not result.breach))
    if anchor.failure:
        raise NoCorner(anchor)
    leasts = {k: _with_tie_broken(formulation, tol, own, k) for k, own in tried.items() if not own.failure}
    if count == 2:
        ends = [leasts.get(k) or _cut_off(formulation, tol, seed, anchor, k) for k in range(2)]
        return _gathered(formulation, leasts, ends, np.maximum(ends[0].values, ends[1].values))
    loose = {k for k in range(count) if is_loose[k] and not why_unattained(formulation, np.eye(count)[k])}
    for number in sorted(loose | tried.keys() - leasts.keys()):
        if least := _nearly_least(formulation, tol, seed, anchor, number):
            leasts[number] = least
    seeds = list(leasts.values()) or [anchor]
    reaches = np.min([own.values + _rises(formulation, own) for own in seeds], axis=0)
    caps = np.max([reaches, *(own.values for own in seeds)], axis=0)
    # Any other objective is bounded once these are.
    is_capped = logged_axes(formulation) | (formulation.idle_rates > 0)
    return _gathered(formulation, leasts, seeds, np.where(is_capped, caps, np.inf))


def _gathered(
    formulation: Formulation, leasts: dict[int, Result], seeds: list[Result], caps: Array
) -> Corners:
    rises = np.min([_rises(formulation, own) for own in seeds], axis=0)
    return Corners(
        leasts, seeds, caps, _sizes(formulation, seeds), np.where(formulation.of_energies(), rises, np.inf)
    )


def _least(formulation: Formulation, tol: float, seed: int, number: int) -> Result | None:
    """Return the solve that minimises one objective, or None if no curve attains that minimum."""
    try:
        return minimise(formulation, Goal(np.eye(len(formulation.terms))[number]), tol, seed)
    except InputError:
        return None


def _balanced_goal(formulation: Formulation) -> Goal:
    """Return a goal that weighs all objectives alike, in the unit of the given times if there are any."""
    if formulation.free[1:].all():
        return Goal(np.ones(len(formulation.terms)))
    sizes = _typical_sizes(ShootingIterate.of(GeodesicGuess(formulation).curve()))
    return Goal(1 / np.where(sizes > 2 * TINY_SIZE, sizes, 1.0))


def _on_first_mesh(formulation: Formulation, result: Result) -> ShootingIterate:
    return ShootingIterate.of(Initial.along(formulation, result).coarse(formulation))


def _sizes(formulation: Formulation, results: list[Result]) -> Array:
    """A density that is zero all along has no size, and any will do."""
    sizes = np.max([_on_first_mesh(formulation, own).own_sizes for own in results], axis=0)
    return np.where(sizes > 2 * TINY_SIZE, sizes, 1.0)


def _typical_sizes(iterate: ShootingIterate) -> Array:
    """An energy may vanish, as on a geodesic, and then has only its natural size to go by."""
    return np.maximum(iterate.own_sizes, iterate.formulation.of_energies(iterate.natural_sizes))


def _rises(formulation: Formulation, anchor: Result) -> Array:
    """Return how far each objective may grow from a curve's value, before the front is cut off."""
    sizes = _typical_sizes(_on_first_mesh(formulation, anchor))
    return np.where(formulation.idle_rates > 0, (_DURATION_REACH - 1) * anchor.values, _REACH * sizes)


def _cut_off(formulation: Formulation, tol: float, seed: int, anchor: Result, number: int) -> Result:
    """Return the curve with the least of one of two objectives, within a budget on the other.

    A solve that stalls so far out is tried again with a tighter budget.
    """
    weights = np.eye(2)[number]
    rises = _rises(formulation, anchor)
    for share in _BUDGET_SHARES:
        bounds = np.where(weights, np.inf, anchor.values + share * rises)
        end = minimise(formulation, Goal(weights, bounds), tol, seed)
        if not end.failure:
            return end
        note(f"the front's end failed at a budget of {bounds.min():.6g}: {end.failure}")
    raise NoCorner(end)


def _tied_goal(sizes: Array, number: int) -> Goal:
    return Goal(np.where(np.arange(len(sizes)) == number, 1.0, _TIE) / sizes)


def _nearly_least(
    formulation: Formulation, tol: float, seed: int, anchor: Result, number: int
) -> Result | None:
    """Return the minimum of one objective with a slight weight on the others, unless it has none.

    The weights are relative to the anchor's values at first, and then to those that they lead to.
    """
    try:
        first = minimise(formulation, _tied_goal(_sizes(formulation, [anchor]), number), tol, seed)
        goal = _tied_goal(_sizes(formulation, [first]), number)
        second = minimise(formulation, goal, tol, initial=[Initial.along(formulation, first)])
    except InputError:
        return None
    if first.failure and second.failure:
        note_doubt(f"the least of objectives[{number}] did not converge: {second.failure}")
    return next((result for result in (second, first) if not result.failure), None)


def _with_tie_broken(formulation: Formulation, tol: float, least: Result, number: int) -> Result:
    """Return the best in the other objectives of the curves that minimise one, such as all the quickest."""
    is_own = np.arange(len(least.values)) == number
    # The posing breaks all ties if no limit is active, and otherwise those that it can foresee.
    if least.diagnostics is None or posed(formulation, Goal(1.0 * is_own)).weights.all():
        return least
    sizes = _on_first_mesh(formulation, least).own_sizes
    goal = _tied_goal(sizes, number)
    initial = Initial.along(formulation, least)
    # Most corners have no tie, which a few steps on the corner's own mesh show.
    start = Solution(initial.fine(formulation), goal.weights, error=_TIE)
    trial = method_for(formulation, goal).solve(start, goal, _TIE * _TIED_GAIN / 10)
    gains = (least.values - trial.solution.values) / sizes
    if trial.ending is Ending.CONVERGED and gains[~is_own].max() < _TIED_GAIN / 2:
        return least
    tied = minimise(formulation, goal, tol, initial=[initial])
    gains = (least.values - tied.values) / sizes
    is_tie = gains[number] > -SAME * tol and (gains > least.error + _TIED_GAIN)[~is_own].any()
    return tied if is_tie and not tied.failure else least


def ideal_point(formulation: Formulation, tol: float, seed: int, corners: Corners, values: Array) -> Array:
    """Return each objective's infimum. Where that is not known, its least among these rows stands for it."""
    known = np.vstack([values, *(own.values for own in corners.seeds)]).min(axis=0)
    return np.array(
        [
            least
            if number in corners.leasts
            else min(least, _infimum(formulation, tol, seed, corners, number))
            for number, least in enumerate(known)
        ]
    )


def _infimum(formulation: Formulation, tol: float, seed: int, corners: Corners, number: int) -> float:
    """Return an infimum that is not attained, or infinity if it is not known."""
    is_duration = formulation.idle_rates[number] > 0
    # Without limits a curve can be as quick as it likes. From rest to rest it can be as slow under any.
    is_unhindered = not formulation.constraints or not (
        is_duration or formulation.conditions.velocities.any()
    )
    if formulation.free[-1] and is_unhindered and np.isfinite(formulation.floors[number]):
        return float(formulation.floors[number])
    # An objective that cannot hold the given velocities tends to its least value without them.
    is_timed_by_speed = is_duration and formulation.limited_order == 1
    is_timed_by_speed = is_timed_by_speed and _bounds_speed(_on_first_mesh(formulation, corners.seeds[0]))
    if is_timed_by_speed or (formulation.of_energies()[number] and not formulation.free[-1]):
        alone = _least(formulation.only(number), tol, seed, 0)
        if alone and not alone.failure:
            return float(alone.values[0])
    return np.inf


def _bounds_speed(iterate: ShootingIterate) -> bool:
    """Whether the limits resist a velocity in every direction. Otherwise no curve is the quickest."""
    geometry = iterate.geometry
    velocities = np.abs(iterate.rates[0]).max() * np.vstack([np.eye(geometry.dim), -np.eye(geometry.dim)])
    count = len(velocities)
    states = States(geometry, np.zeros(count), np.tile(iterate.nodes[0], (count, 1)), [velocities])
    functions = [own.function for own in iterate.constraints if own.bounds_a_rate]
    slopes = [own.jacobians(states)[:, :, states.span(1)].reshape(-1, geometry.dim) for own in functions]
    return bool(slopes) and np.linalg.matrix_rank(np.nan_to_num(np.vstack(slopes))) == geometry.dim
