"""The search through waypoints and samples.

It starts from the shortest way along each leg, and for most data that is all. Three things call for more:

1. A path through an outlier may go once round the space and stay so. A second start passes outliers by.
2. Velocities or a dropout's sides may show that a leg goes another way round (`evidence.py`). Each
   reading of the evidence gets a start, the best of each leg are spliced together, and a leg that is
   still sharply bent gets the search between two points.
3. If the curve misses a sample by far, the samples did not guide it well. One more start ignores them.
"""

from dataclasses import replace

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.mesh import Mesh
from manicurves.discrete.slivers import with_breaks
from manicurves.reporting import note_doubt
from manicurves.solver.goals import Goal
from manicurves.solver.local.descent import descend
from manicurves.solver.local.meshing import sampled
from manicurves.solver.local.quasi_newton import quasi_newton
from manicurves.solver.local.smoothing import descend_from_rest, descend_from_samples
from manicurves.solver.local.trust_regions import LARGEST_ANGLE
from manicurves.solver.search import evidence
from manicurves.solver.search.carrying import LONGEST_LINK, spun
from manicurves.solver.search.evidence import ASTRAY, Evidence
from manicurves.solver.search.guesses import GeodesicGuess
from manicurves.solver.search.pool import ROUGH, Pool, Scope
from manicurves.solver.search.two_points import search_two_points
from manicurves.solver.search.waypoints import FAR, Waypoints, angles_between
from manicurves.solver.solution import Solution

# The most links in all spinning paths together, which bounds their memory.
_MOST_LINKS = 2_000_000

# A leg that was searched apart replaces the curve's own if it is cheaper by this share, far above its error.
_CLEARLY_CHEAPER = 1e-3

_IGNORING = "a curve that ignores the samples"

# Part of a curve: a source, the time at which the source starts, and the breaks that the part covers.
_Part = tuple[Iterate, float, Array]


def search_legs(pool: Pool) -> None:
    """Fill the pool with the minima from each of the starts above."""
    formulation = pool.formulation
    if _found_from_rest(pool):
        return
    routes, spans_in_doubt = _routes(formulation)
    has_rivals = len(routes) > 1 or bool(spans_in_doubt or formulation.samples) or pool.scope.for_front
    for label, waypoints in routes:
        guess = GeodesicGuess(formulation, waypoints)
        _follow(pool, label, guess.curve(accuracy=np.inf if has_rivals else pool.scope.accuracy))
    for spans in spans_in_doubt:
        _improve_legs(pool, spans)
    # A `winding` counts from the way through the samples, so a curve that ignores those could not keep it.
    may_ignore = formulation.samples and not formulation.geometry.flat and formulation.winding is None
    if may_ignore and (not pool.minima or _misses_a_sample(pool.best.iterate)):
        start = GeodesicGuess(formulation, Waypoints.without_samples(formulation)).curve()
        multipliers = pool.best.multipliers if pool.minima else pool.goal.weights
        pool.admit(_IGNORING, descend_from_rest(Solution(start, multipliers), pool.goal, pool.scope.accuracy))


def _found_from_rest(pool: Pool) -> bool:
    """Try the shortcut for samples so scattered that a path through them would need a fine mesh.

    Without a cut locus no start can go the wrong way round, so a curve that ignores them will do.
    """
    formulation = pool.formulation
    geometry = formulation.geometry
    if geometry.flat or geometry.has_cut_locus or not (formulation.samples and pool.goal.is_linear):
        return False
    nodes = Waypoints.of(formulation).nodes
    if np.median(angles_between(geometry, nodes[:-1], nodes[1:])) < LARGEST_ANGLE:
        return False
    start = Solution(
        GeodesicGuess(formulation, Waypoints.without_samples(formulation)).curve(), pool.goal.weights
    )
    near = quasi_newton(start, pool.goal, pool.scope.accuracy)
    pool.admit(_IGNORING, descend(near or start, pool.goal, pool.scope.accuracy))
    return bool(pool.minima)


def likeliest_guess(formulation: Formulation) -> Iterate:
    """The guess that passes outliers by and follows the evidence, chosen without any solve."""
    waypoints = Waypoints.of(formulation)
    if not formulation.geometry.flat:
        waypoints = Waypoints.without_outliers(formulation) or waypoints
        found = evidence.gather(formulation, waypoints)
        if found and (found := evidence.sustained(formulation.geometry, waypoints, found)):
            waypoints = next(iter(_readings(formulation, waypoints, found)[0].values()), waypoints)
    return GeodesicGuess(formulation, waypoints).curve()


def _routes(formulation: Formulation) -> tuple[list[tuple[str, Waypoints]], list[Array]]:
    """The labelled waypoints of each start, and the first and last times of the legs in doubt.

    The likeliest starts come first, so that the others can be abandoned early.
    """
    shortest = [("the shortest way along each leg", Waypoints.of(formulation))]
    if formulation.geometry.flat:
        return shortest, []
    sifted = Waypoints.without_outliers(formulation) if formulation.samples else None
    if sifted:
        shortest.insert(0, ("the shortest way, past the outliers", sifted))
    readings: list[tuple[str, Waypoints]] = []
    spans = []
    for _, waypoints in shortest:
        found = evidence.gather(formulation, waypoints) if formulation.winding is None else None
        if not found:
            continue
        own, is_rerouted = _readings(formulation, waypoints, found)
        readings += own.items()
        # A leg in doubt is searched between the curve's own velocities, which short legs beside it can make
        # fast. They are no evidence, so a dropout whose sides lead the shortest way is in doubt no longer.
        legs = found.legs if len(formulation.conditions.velocities) else found.legs[is_rerouted]
        spans.append(waypoints.times[legs[:, None] + [0, 1]])
    return readings + shortest, spans


def _follow(pool: Pool, label: str, guess: Iterate) -> None:
    start = Solution(guess, pool.goal.weights)
    ceiling = np.inf if pool.scope.for_front else pool.ceiling()
    pool.admit(label, descend_from_samples(start, pool.goal, pool.scope.accuracy, ceiling))


def _descend(pool: Pool, label: str, start: Iterate) -> None:
    multipliers = pool.best.multipliers if pool.minima else pool.goal.weights
    pool.admit(label, descend(Solution(start, multipliers), pool.goal, pool.scope.accuracy))


def _misses_a_sample(iterate: Iterate) -> bool:
    mesh = iterate.mesh
    for samples in iterate.formulation.samples:
        nodes = iterate.nodes[mesh.nearest_breaks(samples.times) * mesh.degree]
        if angles_between(iterate.geometry, nodes, samples.nodes).max() > FAR:
            return True
    return False


def _improve_legs(pool: Pool, spans: Array) -> None:
    """Splice and search the legs in doubt, whose first and last times are the rows of `spans`."""
    spans = spans[(spans[:, 0] >= 0) & (spans[:, 1] <= pool.formulation.duration)]
    if pool.minima and len(spans):
        _splice_the_best(pool, spans)
        _search_bent_legs(pool, spans)


def _readings(
    formulation: Formulation, waypoints: Waypoints, found: Evidence
) -> tuple[dict[str, Waypoints], Array]:
    """Waypoints for each reading of the evidence that differs from the shortest way and the earlier ones.

    Also returns a flag for each leg of the evidence that some reading may take another way.
    """
    geometry = formulation.geometry
    starts = waypoints.nodes[found.legs]
    ends = waypoints.nodes[found.legs + 1]
    longest = max(geometry.angles(starts, found.forwards).max(), geometry.angles(ends, found.backwards).max())
    links = int(np.ceil((longest + np.pi) / LONGEST_LINK))
    if links * len(starts) > _MOST_LINKS:
        note_doubt("the rates show more turns between the points than can be followed")
        return {}, np.ones(len(starts), dtype=bool)
    shortest = spun(geometry, starts, ends, geometry.log(starts, ends), links)
    candidates = {
        "the mean of the rates beside each leg": spun(geometry, starts, ends, found.mean, links),
        "the rate before each leg": spun(geometry, starts, ends, found.forwards, links),
        "the rate after each leg": spun(geometry, ends, starts, found.backwards, links)[:, ::-1],
    }

    def differ(paths: Array, others: Array) -> Array:
        angles = angles_between(geometry, *(side.reshape(-1, geometry.node_size) for side in (paths, others)))
        return angles.reshape(len(paths), -1).max(axis=1) > ASTRAY

    readings = {}
    is_rerouted = np.zeros(len(starts), dtype=bool)
    earlier = [shortest]
    for label, paths in candidates.items():
        if all(differ(paths, others).any() for others in earlier):
            earlier.append(paths)
            leaves = differ(paths, shortest)
            is_rerouted |= leaves
            readings[label] = _with_paths(formulation, waypoints, found.legs[leaves], paths[leaves])
    return readings, is_rerouted


def _with_paths(formulation: Formulation, waypoints: Waypoints, legs: Array, paths: Array) -> Waypoints:
    """The waypoints, with the inner nodes of a path added on each of these legs."""
    fractions = np.linspace(0, 1, paths.shape[1])[1:-1]
    inner_times = waypoints.times[legs, None] + np.diff(waypoints.times)[legs, None] * fractions
    times = np.append(waypoints.times, inner_times)
    nodes = np.vstack([waypoints.nodes, paths[:, 1:-1].reshape(-1, paths.shape[2])])
    order = np.argsort(times)
    return Waypoints(times[order], formulation.geometry.align(nodes[order]))


def _between(iterate: Iterate, first: float, last: float) -> Array:
    """The iterate's breaks from one of its events to another."""
    lower, upper = iterate.mesh.nearest_breaks(np.array([first, last]))
    return iterate.mesh.breaks[lower : upper + 1]


def _costs_between(iterate: Iterate, weights: Array, borders: Array) -> Array:
    """The weighted sum's part between each border and the next."""
    totals = np.append(0.0, np.cumsum(weights @ iterate.by_element()))
    return np.diff(totals[iterate.mesh.nearest_breaks(borders)])


def _end_to_end(formulation: Formulation, parts: list[_Part], degree: int) -> Iterate:
    """One curve from consecutive parts."""
    parts = [part for part in parts if len(part[2]) > 1]
    borders = np.array([breaks[0] for _, _, breaks in parts[1:]])

    def path(times: Array) -> Array:
        owners = np.searchsorted(borders, times, side="right")
        nodes = np.empty((len(times), formulation.geometry.node_size))
        for owner in np.unique(owners):
            source, offset, _ = parts[owner]
            nodes[owners == owner] = source.nodes_at(times[owners == owner] - offset)
        return nodes

    # A leg that was searched apart knows nothing of the samples within it, which each need a break.
    breaks = np.concatenate([breaks[:-1] for _, _, breaks in parts])
    return sampled(formulation, path, Mesh(with_breaks(formulation.events, breaks), degree))


def _splice_the_best(pool: Pool, spans: Array) -> None:
    """Around each leg in doubt, take the minimum that is cheapest there. Legs far apart hardly interact."""
    events = pool.formulation.events
    inner = events[Mesh(events, 1).nearest_breaks((spans[:-1, 1] + spans[1:, 0]) / 2)]
    borders = np.r_[0.0, inner, events[-1]]
    sources = [minimum.iterate for minimum in sorted(pool.minima, key=pool.cost)]
    costs = np.array([_costs_between(source, pool.best.multipliers, borders) for source in sources])
    choices = np.where(costs.min(axis=0) < costs[0] - ROUGH * np.abs(costs[0]), costs.argmin(axis=0), 0)
    if choices.any():
        parts = [
            (sources[k], 0.0, _between(sources[k], *borders[row : row + 2])) for row, k in enumerate(choices)
        ]
        _descend(pool, "the best of each leg", _end_to_end(pool.formulation, parts, sources[0].mesh.degree))


def _search_bent_legs(pool: Pool, spans: Array) -> None:
    """Search each sharply bent leg apart, between the best curve's own points and velocities."""
    formulation = pool.formulation
    best = pool.best
    weights = formulation.of_energies(best.multipliers)
    if not (weights * (formulation.orders == 2)).any():
        return
    parts: list[_Part] = []
    reached = 0.0
    for first, last in spans[_are_bent(best.iterate, spans)]:
        leg = _best_on_leg(best, first, last, pool.scope.seed)
        present = _costs_between(best.iterate, weights, np.array([first, last]))[0]
        if leg and leg.multipliers @ leg.values < (1 - _CLEARLY_CHEAPER) * present:
            parts.append((best.iterate, 0.0, _between(best.iterate, reached, first)))
            parts.append((leg.iterate, first, first + leg.iterate.mesh.breaks))
            reached = last
    if parts:
        parts.append((best.iterate, 0.0, _between(best.iterate, reached, formulation.duration)))
        _descend(pool, "the legs searched apart", _end_to_end(formulation, parts, best.iterate.mesh.degree))


def _are_bent(iterate: Iterate, spans: Array) -> Array:
    """Whether each span's acceleration would take a cubic farther than ASTRAY from where its rates lead."""
    mesh = iterate.mesh
    nodes = iterate.jet.logs.groups.reshape(-1, iterate.geometry.node_size)
    angles = iterate.geometry.angles(nodes, iterate.jet.accelerations.reshape(len(nodes), -1))
    totals = np.append(0.0, np.cumsum((mesh.weights * angles.reshape(mesh.weights.shape) ** 2).sum(axis=1)))
    energies = np.diff(totals[mesh.nearest_breaks(spans)])[:, 0]
    # A cubic that lands a distance m from there has the energy 12m²/T³.
    return energies * np.diff(spans)[:, 0] ** 3 / 12 > ASTRAY**2


def _best_on_leg(curve: Solution, first: float, last: float, seed: int) -> Solution | None:
    """The least energies between the curve's points and velocities at two of its events."""
    iterate = curve.iterate
    formulation = iterate.formulation
    lower, upper = iterate.mesh.nearest_breaks(np.array([first, last]))
    times = np.array([0.0, last - first])
    conditions = replace(
        formulation.conditions,
        pin_times=times,
        pins=iterate.geometry.align(iterate.nodes[iterate.mesh.degree * np.array([lower, upper])]),
        velocity_times=times,
        velocities=iterate.jet.end_velocities()[[lower, upper - 1], [0, 1]],
        closed=False,
        coupled=None,
        rate_times=np.empty(0),
    )
    numbers = np.flatnonzero(formulation.of_energies())
    energies = [formulation.terms[number] for number in numbers]
    goal = Goal(curve.multipliers[numbers])
    pool = Pool(Formulation(conditions, energies, times), goal, Scope(seed))
    search_two_points(pool)
    return pool.best if pool.minima else None
