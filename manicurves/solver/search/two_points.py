"""The search between two points whose velocities are both given, or do not matter.

With a free velocity a curve could lower its cost by spinning, so that problem goes to `legs.py`. Three kinds
of start are tried, in this order:

1. each promising winding's guess, bent to meet the velocities;
2. the path that spins as either end's velocity says, if that goes far round;
3. seeded bumps on the windings that came close to the best.
"""

import itertools

import numpy as np

from manicurves.discrete.formulation import Formulation
from manicurves.discrete.iterate import Iterate
from manicurves.reporting import note_doubt
from manicurves.solver.local.meshing import layer_width
from manicurves.solver.search.bending import BendableGuess
from manicurves.solver.search.carrying import LONGEST_LINK, comes_round, spun
from manicurves.solver.search.guesses import GeodesicGuess
from manicurves.solver.search.pool import Attempt, Pool
from manicurves.solver.search.waypoints import Waypoints
from manicurves.solver.search.windings import Winding, Windings

# Each winding costs a descent, so the search stops at this many, with a warning.
_MAX_WINDINGS = 100
# A winding is tried while its flat-space estimate is within this factor of the best cost so far,
# and bumped if its first minimum is within the next. Curvature has not been seen to gain more.
_WORTH_TRYING = 3.5
_WORTH_BUMPING = 1.8
# An arch and an S-bend to either side. A geodesic needs only the arches.
_BUMPS = 4
# Energies have one minimum along a curve that turns through less than this angle in all.
_FEELS_CURVATURE = 0.3
# A velocity gets a spinning start of its own between these angles. Below, the bent guess is the
# same curve; above, the mesh would be enormous, and the windings come as close.
_SPIN_ANGLES = (2.0, 1000.0)
# Under tension a given velocity bends the curve for about this many widths of the boundary layer.
_LAYERS_BENT = 6.0


def search_two_points(pool: Pool) -> list[BendableGuess]:
    """Fill the pool. Returns the guesses of the windings that came close to the best."""
    formulation = pool.formulation
    windings = Windings(formulation)
    is_first_search = not pool.minima  # Otherwise the minima that curvature makes are there already.
    slackness = _slackness(pool)
    tried: list[tuple[Attempt, str, Winding, BendableGuess]] = []
    for winding in windings.promising(pool.goal, lambda winding: _is_worth_trying(pool, winding)):
        if len(tried) == _MAX_WINDINGS:
            note_doubt(
                f"the search stopped at its cap of {_MAX_WINDINGS} windings; pin others with `winding`"
            )
            break
        guess = windings.guess(winding)
        label = f"winding {winding.turns}" if winding.turns else "the shortest way"
        tried.append((pool.attempt(label, guess.bent(slackness=slackness)), label, winding, guess))
    if formulation.winding is None and len(formulation.conditions.velocities):
        for end, name in enumerate(("first", "last")):
            start = _spinning_start(formulation, end)
            if start:
                pool.attempt(f"the {name} velocity's spin", start)
    bumped: list[tuple[str, Iterate]] = []
    close: list[BendableGuess] = []
    for attempt, label, winding, guess in sorted(tried, key=lambda entry: entry[0].cost):
        is_close = not close or attempt.cost <= pool.ceiling(attempt.values, _WORTH_BUMPING)
        if is_close and _is_worth_trying(pool, winding):
            close.append(guess)
            count = _bump_count(guess) if is_first_search else 0
            for bump in itertools.islice(guess.bumps(pool.generator), count):
                bumped.append((f"a bump on {label}", guess.bent(bump, slackness)))
    pool.attempt_all(bumped)
    return close


def _slackness(pool: Pool) -> float:
    """How much of the cubic's swing a start should have. Under tension the velocities only bend the ends."""
    if not pool.goal.is_linear:
        return 1.0
    return min(
        1.0, _LAYERS_BENT * layer_width(pool.formulation, pool.goal.weights) / pool.formulation.duration
    )


def _is_worth_trying(pool: Pool, winding: Winding) -> bool:
    """Whether the winding's lower bound and its estimate both leave it a chance.

    A density has no forecast, so the bound takes it to be avoided: zero, or less if it has been found less.
    The estimate hopes for that only the other way round an obstacle, since further turns will not avoid more.
    """
    least = np.min([minimum.values for minimum in pool.minima] or [np.zeros(len(winding.bounds))], axis=0)
    hoped = np.minimum(least, 0.0) if winding.is_adjacent else least
    bound = pool.goal.cost(np.where(np.isnan(winding.bounds), np.minimum(least, 0.0), winding.bounds))
    estimate = pool.goal.cost(np.where(np.isnan(winding.estimates), hoped, winding.estimates))
    return bound <= pool.ceiling(winding.bounds) and estimate <= pool.ceiling(winding.bounds, _WORTH_TRYING)


def _bump_count(guess: BendableGuess) -> int:
    """How many bumps to try, for the minima that curvature makes. A density's have their own search."""
    formulation = guess.guess.formulation
    geometry = formulation.geometry
    if geometry.flat or geometry.dim == 1 or guess.bent().jet.logs.separations.sum() < _FEELS_CURVATURE:
        return 0
    return _BUMPS if formulation.conditions.order > 1 else _BUMPS // 2


def _spinning_start(formulation: Formulation, end: int) -> Iterate | None:
    """Follow the geodesic of the velocity at one end (0 or 1), veering off to the other end."""
    geometry = formulation.geometry
    conditions = formulation.conditions
    direction = 1 - 2 * end
    pin = conditions.pins[[end]]
    sweep = direction * formulation.duration * conditions.velocities[[end]]
    angle = float(geometry.angles(pin, sweep)[0])
    if not (
        geometry.exact and _SPIN_ANGLES[0] < angle < _SPIN_ANGLES[1] and comes_round(geometry, pin, sweep)[0]
    ):
        return None
    links = int(np.ceil((angle + np.pi) / LONGEST_LINK))
    nodes = spun(geometry, pin, conditions.pins[[1 - end]], sweep, links)[0, ::direction]
    waypoints = Waypoints(np.linspace(0, formulation.duration, links + 1), geometry.align(nodes))
    return BendableGuess(GeodesicGuess(formulation, waypoints).curve()).bent()
