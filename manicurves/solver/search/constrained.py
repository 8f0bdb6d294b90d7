"""The initial guesses for a problem with constraints, free times or budgets.

1. The minima of the relaxed problem (`relaxation.py`), at a guess of the free times (`timing.py`). Each is
   shaken slightly, since a symmetric curve could never leave its symmetry.
2. The feasible durations may have gaps. So there are also guesses that coast at the given speeds, along each
   winding, and if nothing is feasible yet, a slow curve that the solve only shortens.
3. If all of those are stuck in obstacles, a way through from a roadmap (`roadmap.py`).
4. Bumps to several sides, where a limit on a rate may favour some direction.
5. Other windings, if their cost without the constraints leaves them a chance.
6. Where the best curve touches an obstacle, that curve pushed across to the far side (`pushes.py`). If that
   is better, the new curve's contacts are tried in turn.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from manicurves.discrete.formulation import Formulation
from manicurves.discrete.shooting.iterate import ShootingIterate
from manicurves.reporting import labelled, note_doubt
from manicurves.solver.interior import tunnels
from manicurves.solver.interior.primal_dual import PrimalDual
from manicurves.solver.local.meshing import with_room_for_constraints
from manicurves.solver.search import pushes, timing
from manicurves.solver.search.pool import SAME_SHAPE, Pool, Scope, Search
from manicurves.solver.search.relaxation import after_penalty_phase, relaxed, relaxed_near
from manicurves.solver.search.roadmap import through_obstacles
from manicurves.solver.search.targets import target_rows, with_targets_pinned
from manicurves.solver.solution import NEAR, Solution, Stalled

# The height of a wide bump, as a share of a leg's length.
_BUMP = 0.25
# So many bumps are spread round the curve. No two differ by quarter turns, which a box's symmetry would make
# the same start.
_FEW_BUMPS = 3
_MANY_BUMPS = 5
# These cap the time that a crowded space can take: the pushes across obstacles in all, which gives a warning,
# and the guesses of any one kind.
_MOST_PUSHES = 24
_MOST_OF_A_KIND = 4
# At first, relaxed minima are tried whose costs are within this factor of the least. The factor then grows to
# what the constraints have added to the cost, but not past the second.
_FIRST_MARGIN = 1.5
_WIDEST_MARGIN = 6.0
# A duration is a new guess if it is below this share of the best.
_SOONER = 0.95


def _relaxed_minima(
    pool: Pool, search: Search, formulation: Formulation, margin: float = _FIRST_MARGIN
) -> list[ShootingIterate]:
    pinned = with_targets_pinned(formulation, pool.generator)
    try:
        with labelled("for a guess"):
            minima = search(*relaxed(pinned, pool.goal), Scope(pool.scope.seed, margin))
    except Stalled as stalled:  # A guess need not have converged.
        if not stalled.solution.iterate.is_usable:
            raise
        minima = [stalled.solution]
    return [ShootingIterate.of(own.iterate.in_problem(formulation)) for own in minima[:_MOST_OF_A_KIND]]


def search_constrained(pool: Pool, search: Search) -> None:
    """Fill the pool. `search` is `find_minima`, which is entered again for the relaxed problem."""
    relax = partial(_relaxed_minima, pool, search)
    known = None if target_rows(pool.formulation) else pool.scope.unconstrained
    guesses = (
        [ShootingIterate.of(known)] if known else timing.timed_guesses(pool.formulation, pool.goal, relax)
    )
    first = guesses[0]
    for guess in guesses:
        _from_relaxed(pool, "a curve without the limits", guess)
    if sooner := timing.coasting(first.formulation):
        _from_relaxed(pool, "a curve that coasts", relax(sooner)[0])
    if not pool.has_succeeded:
        _from_slow(pool, first.formulation, relax)
    if pool.has_succeeded:
        _with_fewer_laps(pool, relax)
    if _is_stuck(pool):
        _from_roadmap(pool, first.formulation)
        if pool.minima and not pool.has_succeeded and tunnels.depth(PrimalDual.of(pool.best)):
            return  # A wall that the roadmap cannot get round would stop every other guess too.
    _from_bumps(pool, first)
    if pool.formulation.geometry.turns and (known or not pool.has_succeeded):
        # Constraints only add to a cost, so no winding can win that is dearer without them.
        least = pool.goal.cost(first.values)
        margin = min(pool.ceiling() / least, _WIDEST_MARGIN) if least > 0 else _WIDEST_MARGIN
        for guess in relax(first.formulation, margin) if known or margin > _FIRST_MARGIN else []:
            if all(guess.distance(other) > SAME_SHAPE for other in guesses):
                _from_relaxed(pool, "another way without the limits", guess)
    if not _is_stuck(pool):
        _round_obstacles(pool)


def search_feasible(pool: Pool, formulation: Formulation, search: Search) -> None:
    """Try the guesses that are feasible by construction, from these times."""
    _from_slow(pool, formulation, partial(_relaxed_minima, pool, search))
    _from_roadmap(pool, formulation)


def _from_slow(pool: Pool, formulation: Formulation, relax: timing.Relax) -> None:
    if slow := timing.slowed(formulation, relax):
        _strictly_from(pool, "a slow curve", slow)


def _strictly_from(pool: Pool, label: str, guess: ShootingIterate) -> None:
    start = PrimalDual.of(Solution(_shaken(pool, guess), pool.goal.weights))
    pool.solve_from(label, replace(start, is_strict=True))


def _from_roadmap(pool: Pool, formulation: Formulation) -> None:
    """Try a way that is clear of all obstacles at these times, unless the shortest is clear already."""
    if guess := through_obstacles(formulation, pool.generator):
        pool.attempt("a way through the obstacles", guess)


def _is_stuck(pool: Pool) -> bool:
    """Whether no solve has succeeded, and an obstacle may be the reason."""
    if not pool.minima or pool.has_succeeded:
        return not pool.minima
    best = PrimalDual.of(pool.best)
    return bool((best.iterate.limits[:, best.iterate.are_obstacles] > 0).any() or tunnels.depth(best))


def _on_search_mesh(guess: ShootingIterate) -> ShootingIterate:
    return ShootingIterate.of(with_room_for_constraints(guess))


def _shaken(pool: Pool, guess: ShootingIterate) -> ShootingIterate:
    return pushes.shaken(
        _on_search_mesh(guess), pushes.random_directions(guess, pool.generator), pushes.SHAKE
    )


def _with_fewer_laps(pool: Pool, relax: timing.Relax) -> None:
    """Coast along one winding after another, each sooner than the last, until that is no longer feasible.

    Along that last winding, it may still pay to overshoot and come back.
    """
    formulation = pool.best.iterate.formulation
    for duration in timing.coasting_laps(formulation):
        best = pool.best
        if duration < _SOONER * best.iterate.formulation.duration:
            guess = relax(formulation.with_free_times(np.array([duration])))[0]
            _from_relaxed(pool, "a curve that coasts", guess)
            if not pool.has_beaten(best, pool.method.rough):
                slower = relaxed_near(guess, best.iterate.formulation, pool.goal)
                _strictly_from(pool, "a curve that overshoots", slower)
                return


def _from_relaxed(pool: Pool, label: str, guess: ShootingIterate) -> None:
    shaken = _shaken(pool, guess)
    pool.attempt(label, after_penalty_phase(shaken, pool.goal))
    if shaken.is_usable and shaken.are_obstacles.sum() > 1:
        # The nearer way out of one obstacle may lead into another, and so far from the farther way.
        for intrusion in pushes.intrusions(shaken)[:_MOST_OF_A_KIND]:
            if beyond := pushes.across(shaken, intrusion):
                pool.attempt("the far side of an obstacle", beyond, error=3 * NEAR)


def _from_bumps(pool: Pool, guess: ShootingIterate) -> None:
    """Try bumps to several sides, if the limits on rates call for them, or no solve has succeeded."""
    count, height = _bumps_for(guess)
    is_convex = guess.geometry.flat and not (count or guess.are_obstacles.any())
    if not (pool.has_succeeded or (is_convex and pool.minima)):
        count, height = max(count, _FEW_BUMPS), _BUMP
    if not count:
        return
    guess = _on_search_mesh(guess)
    first, second = pushes.random_directions(guess, pool.generator)
    for angle in 2 * np.pi * np.arange(count) / count:
        direction = np.cos(angle) * first + np.sin(angle) * second
        pool.attempt("a bump", pushes.shaken(guess, np.array([direction] * 2), height))


def _bumps_for(guess: ShootingIterate) -> tuple[int, float]:
    """Return the number and the height of the bumps.

    A round limit favours no direction, and a linear one in flat space is convex. Any other may make a slight
    bend pay. One that changes with the point, as an arm's torques do, may make a wide swing pay.
    """
    states = guess.states
    bumps = 0, 0.0
    for constraint, values in zip(guess.constraints, guess.limit_parts, strict=True):
        if constraint.is_round or not constraint.bounds_a_rate or guess.geometry.dim == 1:
            continue
        weights = np.broadcast_to(1.0 + np.arange(values.shape[1]), values.shape)
        gradients, hessians = constraint.function.expansion(states, weights)
        if gradients[:, states.span(0)].any():
            return _MANY_BUMPS, _BUMP
        if hessians.any() or not guess.geometry.flat:
            bumps = _FEW_BUMPS, pushes.SHAKE
    return bumps


def _round_obstacles(pool: Pool) -> None:
    """Push the best curve across each obstacle that it touches, until that finds nothing better."""
    best = PrimalDual.of(pool.best)
    contacts = pushes.contacts(best)
    count = 0
    while contacts:
        contact = contacts.pop(0)
        guess = pushes.across(best.iterate, contact)
        if guess is None:
            continue
        count += 1
        if count > _MOST_PUSHES:
            note_doubt(f"only {_MOST_PUSHES} ways round the obstacles were tried")
            return
        name = best.iterate.constraints[best.iterate.owners[contact.component]].name
        pool.attempt(f"the other way round {name}", guess, error=3 * NEAR)
        if pool.has_beaten(best, pool.method.rough):
            best = PrimalDual.of(pool.best)
            contacts = pushes.contacts(best)
