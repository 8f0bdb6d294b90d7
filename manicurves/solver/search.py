"""Finding the local minima of a problem: over windings, and from seeded bumps. A heuristic."""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation, Iterate
from manicurves.discrete.terms import SquaredNorm
from manicurves.solver.descent import Abandoned, descend
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.posing import layer_width, misfits
from manicurves.solver.solution import Solution, Stalled
from manicurves.solver.starts import Bender, Guide, shot
from manicurves.solver.trust_regions import Point

ROUGH = 1e-4  # the accuracy of a search's solutions
_MAX_CLASSES, _BUMPS = 24, 4
# A class is tried, and then bumped, while its flat-space estimate and its first minimum are within
# these factors of the best cost so far.
_WORTH_TRYING, _WORTH_BUMPING = 3.5, 1.8


def is_searched(formulation: Formulation) -> bool:
    """Only between two points with both velocities: free ends could lower their cost by spinning."""
    conditions = formulation.conditions
    plain = len(formulation.events) == 2 and not conditions.closed and not misfits(formulation).any()
    return (
        plain
        and len(conditions.pin_times) == 2
        and (len(conditions.velocity_times) == 2 or conditions.order == 1)
    )


class Search:
    """Collects the minima whose cost is within `margin` times the least.

    `effort` multiplies the number of starts.
    """

    def __init__(
        self,
        formulation: Formulation,
        goal: Goal,
        seed: int,
        margin: float = 1.0,
        effort: int = 1,
    ) -> None:
        self._formulation, self._goal = formulation, goal
        self._margin, self._effort = 1.05 * margin, effort
        self._generator, self._guide = np.random.default_rng(seed), Guide(formulation)
        self._found: list[Solution] = []
        self._failure: Stalled | None = None
        self.benders: list[Bender] = []  # of the promising classes
        # Under tension the given velocities only bend the ends.
        layer = layer_width(formulation, goal.weights) if isinstance(goal, Sum) else np.inf
        self._smoothness = min(1.0, 6 * layer / formulation.duration)

    def _best(self) -> float:
        return min((self._goal.cost(solution.values) for solution in self._found), default=np.inf)

    def _ceiling(self, factor: float = 1.0) -> float:
        """The cost above which a minimum is of no interest, or `factor` times the best if that is more."""
        best = self._best()
        return best + (max(self._margin, factor ** (self._effort**0.2)) - 1) * abs(best)

    def run(self) -> list[Solution]:
        formulation, geometry = self._formulation, self._formulation.geometry
        tried = [
            (self._try(bender.bent(0.0, self._smoothness)), bound, bender)
            for bound, bender in self._classes()
        ]
        if formulation.winding is None and len(formulation.conditions.velocities):
            for start in filter(None, (shot(formulation, end) for end in (0, 1))):
                self._try(start)
        energies = all(term.quadratic for term in formulation.terms)
        unique = energies and (geometry.flat or geometry.dim == 1)
        count = (_BUMPS if formulation.conditions.order > 1 else _BUMPS // 2) * self._effort
        for cost, bound, bender in [] if unique else sorted(tried, key=lambda entry: entry[0]):
            if bound > self._ceiling() or (cost > self._ceiling(_WORTH_BUMPING) and self.benders):
                continue
            self.benders.append(bender)
            plain = bender.bent()
            if energies and plain.jet.logs.separations.sum() < 0.3:  # too small to feel the curvature
                continue
            bumps = bender.bumps(self._generator, np.sqrt(plain.jet.squared_length))
            for bump in itertools.islice(bumps, count):
                self._try(bender.bent(bump, self._smoothness))
        if not self._found:
            assert self._failure is not None
            raise self._failure
        ceiling = self._ceiling()
        ranked = sorted(self._found, key=lambda solution: self._goal.cost(solution.values))
        return [solution for solution in ranked if self._goal.cost(solution.values) <= ceiling]

    def _try(self, start: Iterate) -> float:
        """Descend and keep what is new. Gives the cost reached or foreseen, or infinity for a repeat."""
        ceiling = self._ceiling()

        def watch(point: Point) -> None:
            promised = point.decrement**2 * point.run.scale / 2
            if point.hessian and point.hessian.definite:
                if point.cost - 3 * promised > ceiling:
                    raise Abandoned(point.cost - promised)
                if point.decrement < 0.1 and self._known(point.iterate, 0.02):
                    raise Abandoned(np.inf)

        try:
            solution = descend(Solution(start, self._goal.weights), self._goal, ROUGH, watch)
        except Abandoned as abandoned:
            return abandoned.cost
        except Stalled as stalled:
            self._failure = self._failure or stalled
            return np.inf
        if self._known(solution.iterate, 1e-3):
            return np.inf
        self._found.append(solution)
        return self._goal.cost(solution.values)

    def _known(self, iterate: Iterate, within: float) -> bool:
        """Values alone would not tell a curve from its near mirror image, which may be the better."""
        return any(
            (np.abs(iterate.values - known.values) <= within * known.sizes).all()
            and iterate.distance(known.iterate) < 0.1
            for known in self._found
        )

    def _classes(self) -> Iterator[tuple[float, Bender]]:
        """Windings with their lower bounds, the most promising first, while they could still matter."""
        guide, formulation = self._guide, self._formulation
        velocities, duration = formulation.conditions.velocities, formulation.duration
        detour = duration * np.abs(velocities).sum(axis=0) / 4
        shortest = Bender(guide.curve(detour=detour))
        if formulation.winding is not None or not len(guide.laps):
            yield -np.inf, shortest
            return
        drift = duration * (velocities[0] + shortest.to_start(velocities[1])) / 2 if len(velocities) else None
        seeds = {(0,) * len(guide.laps)}
        if drift is not None:
            seeds.add(
                tuple(np.rint(np.linalg.lstsq(guide.laps.T, drift - guide.logs[0])[0]).astype(int).tolist())
            )
        queue, seen = sorted((self._foresee(turns, drift)[1], turns) for turns in seeds), set(seeds)
        for _ in range(_MAX_CLASSES * self._effort):
            if not queue:
                return
            estimate, turns = heapq.heappop(queue)
            if estimate > self._ceiling(_WORTH_TRYING):
                return
            bound = self._foresee(turns, drift)[0]
            if bound <= self._ceiling():
                yield bound, Bender(guide.curve(np.array(turns), detour)) if any(turns) else shortest
            elif turns not in seeds:
                continue
            for axis, change in itertools.product(range(len(turns)), (-1, 1)):
                neighbour = (*turns[:axis], turns[axis] + change, *turns[axis + 1 :])
                if neighbour not in seen:
                    seen.add(neighbour)
                    heapq.heappush(queue, (self._foresee(neighbour, drift)[1], neighbour))

    def _foresee(self, turns: tuple[int, ...], drift: Array | None) -> tuple[float, float]:
        """A lower bound on the cost in a class, and an estimate from the cubic of flat space."""
        formulation, geometry, start = self._formulation, self._formulation.geometry, self._guide.nodes[0]
        conditions, duration = formulation.conditions, formulation.duration
        log = self._guide.logs[0] + np.array(turns) @ self._guide.laps
        length = geometry.least_length(start, log)
        bounds, estimates = np.zeros((2, len(formulation.terms)))
        for k, term in enumerate(formulation.terms):
            if not isinstance(term, SquaredNorm):
                bounds[k] = estimates[k] = min([0.0, *(known.values[k] for known in self._found)])
            elif term.order == 1:
                bounds[k] = estimates[k] = length**2 / duration
            elif drift is not None:
                miss = (
                    geometry.least_length(start, log - drift) if term.metric else np.linalg.norm(log - drift)
                )
                estimates[k] = (12, 120)[term.order - 2] * miss**2 * duration ** (1 - 2 * term.order)
                if term.order == 2:  # Speed changes no faster than the acceleration's norm.
                    first, last = geometry.norm(conditions.pins, conditions.velocities) * duration
                    surplus = max(0.0, length - (first + last) / 2)
                    bounds[k] = ((last - first) ** 2 + 12 * surplus**2) * term.stiffness(duration)
        return self._goal.cost(bounds), self._goal.cost(estimates)
