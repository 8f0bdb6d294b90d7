"""The search for a task's best minimum, on a coarse mesh. It is a heuristic.

1. Each guide is a start, slightly shaken, since a symmetric curve could never leave its symmetry.
   Free times with given velocities have one more guide, which coasts.
2. If all of those are stuck in obstacles, a roadmap looks for a way through.
3. Limits that a user wrote on rates may favour any direction, so those tasks get bumps to several sides too.
4. Other windings are tried, if their cost without the limits leaves them a chance.
5. Where the best curve touches an obstacle, it is pushed across to the far side. If that is better, the
   new curve's contacts are tried in turn.
"""

import numpy as np

from manicurves.arrays import Array
from manicurves.reporting import Start, note_doubt, note_start
from manicurves.solver.constrained import cutting, detours, guides, roadmap
from manicurves.solver.constrained.barrier import Target, follow_path
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.easing import eased
from manicurves.solver.constrained.standing import COLD_GAP, Ending, Outcome, Standing
from manicurves.solver.constrained.task import Program, Task
from manicurves.solver.constrained.tunnels import is_tunnelling, without_tunnels
from manicurves.solver.search.pool import Scope

# The search needs costs to about 1%, which this degree gives on few elements.
DEGREE = 4
# The coarse mesh has at least this many elements, and this many in each span unless the data are dense.
_ELEMENTS = 8
_ELEMENTS_PER_SPAN = 3
_DENSE_EVENTS = 30
# The relative gap to which minima are followed before they are ranked.
_ROUGH_GAP = 1e-3
# A minimum whose cost on the coarse mesh is within this share of the least may be the best on a finer.
_CONTENDING = 0.02
_CLOSELY_CONTENDING = 0.005  # the same, at the full degree
_MOST_CONTENDERS = 3
# Minima whose costs agree this closely are one curve, or its images under a symmetry.
_SAME_COST = 3e-4
# Rivals are followed to this gap, and count as the same within it.
_CLOSER_GAP = 1e-5
# The heights of bumps, as shares of a leg's length. A slight one lets the descent choose its own way off a
# symmetric curve, and is likelier to find the best. A large one is for when nothing else has worked.
_SHAKE = 0.03
_BUMP = 0.25
# The bumps' directions are spread round the curve. No two differ by quarter turns, which a box's symmetry
# would make the same start.
_BUMP_ANGLES = np.radians([0.0, 120.0, 240.0])
# A start that is known to be near a minimum begins at this gap, so that the barrier does not undo it.
_DETOUR_GAP = 0.03
# These cap the time that a crowded space can take. The first gives a warning when it is reached.
_MOST_DETOURS = 24
_MOST_INTRUSIONS = 3
_MOST_GUIDES = 4
# At first, guides are tried whose costs without the limits are within this factor of the least. The factor
# then grows to what the limits have added to the cost, but not past the second.
_GUIDE_MARGIN = 1.5
_WIDEST_MARGIN = 6.0
# Guides nearer than this, relative to their extent, are the same.
_SAME_SHAPE = 0.1


def coarse(course: Course) -> Course:
    """Return the curve on the search's mesh, which keeps the breaks that it has."""
    layout = course.layout
    per_span = _ELEMENTS_PER_SPAN if len(course.events) <= _DENSE_EVENTS else 1
    counts = np.maximum(_ELEMENTS * course.widths / course.events[-1], per_span * layout.shares)
    return course.on(layout.mesh.of_degree(DEGREE).split(np.ceil(np.round(counts, 9)).astype(int)))


class Search:
    """The minima that have been found so far, and the runs that failed."""

    def __init__(self, program: Program, seed: int) -> None:
        self.program = program
        self.minima: list[Standing] = []
        self.failures: list[Outcome] = []
        self.has_used_roadmap = False
        self._seed = seed
        self._generator = np.random.default_rng(seed)
        self._detours = 0

    def merit(self, standing: Standing) -> float:
        """Return the cost, with the penalty on any overrun."""
        course = standing.course
        penalty = standing.penalty * standing.overrun * self.program.size(course.sizes)
        return self.program.cost(course.values) + penalty

    def _rank(self, standing: Standing) -> tuple[float, float]:
        return standing.overrun, self.merit(standing)

    @property
    def best(self) -> Standing:
        return min(self.minima, key=self._rank)

    @property
    def ceiling(self) -> float:
        """The cost above which a curve is of no interest."""
        if not self.minima or self.best.overrun:
            return np.inf
        return self.merit(self.best) + _CONTENDING * self.program.size(self.best.course.sizes)

    def attempt(self, label: str, course: Course, gap: float = COLD_GAP) -> None:
        """Follow the barrier path from a start, and keep a new minimum."""
        if not course.is_usable:
            note_start(Start(label, "failed", np.nan, "the objectives or the limits are not finite along it"))
            return
        target = Target(_ROUGH_GAP, ceiling=self.ceiling)
        outcome = follow_path(Standing.cold(course, gap), self.program, target)
        if self._is_new(outcome.standing, self.minima, _SAME_COST):
            outcome = without_tunnels(outcome, self.program, target)
        found = outcome.standing
        cost = self.program.cost(found.course.values)
        if outcome.ending is Ending.ABANDONED:
            note_start(Start(label, "abandoned", cost))
        elif outcome.ending is not Ending.CONVERGED:
            self.failures.append(outcome)
            note_start(Start(label, "failed", cost, outcome.ending.value))
        else:
            is_new = self._is_new(found, self.minima, _SAME_COST)
            remark = "overruns" if found.overrun else ""
            note_start(Start(label, "minimum" if is_new else "repeat", cost, remark))
            if is_new:
                self.minima.append(found)

    def explore(self, task: Task, unlimited: Course | None = None) -> None:
        """Do the whole search. `unlimited` is the best curve without limits, if that is known."""
        scope = Scope(self._seed, _GUIDE_MARGIN)
        if unlimited is None:
            courses = guides.timed_guides(task, self.program, scope)[:_MOST_GUIDES]
        else:
            courses = [unlimited]
        for course in courses:
            self._from_guide("a curve without the limits", course)
        coasting = guides.coasting_guide(task, self.program, courses[0].events, scope)
        if coasting:
            self._from_guide("a curve that coasts", coasting)
        if self._is_stuck():
            self.from_roadmap(task, courses[0].events)
            if self.minima and self.best.overrun and is_tunnelling(self.best):
                return  # A wall that the roadmap cannot get round would stop every other start too.
        self._from_bumps(courses[0])
        if task.formulation.geometry.turns and (unlimited or self.ceiling == np.inf):
            self._from_windings(courses, is_first_look=unlimited is not None)
        if not self._is_stuck():
            self._round_obstacles()

    def _is_stuck(self) -> bool:
        """Whether no run has succeeded, and an obstacle may be the reason."""
        if not self.minima:
            return True
        best = self.best
        is_inside = (best.course.limits[:, best.course.orders == 0] > 0).any()
        return bool(best.overrun and (is_inside or is_tunnelling(best)))

    def from_roadmap(self, task: Task, events: Array) -> None:
        """Start from a way that is clear of all obstacles, if the shortest is not and another is found."""
        self.has_used_roadmap = True
        course = roadmap.through_obstacles(task, events, self._generator)
        if course:
            self.attempt("a way through the obstacles", coarse(course))

    def _from_windings(self, tried: list[Course], is_first_look: bool) -> None:
        """Try the other windings that are cheaper without the limits than the best curve is with them.

        Limits only add to a cost, so no dearer one can win.
        """
        task = tried[0].task
        least = self.program.cost(tried[0].values)
        margin = min(self.ceiling / least, _WIDEST_MARGIN) if least > 0 else _WIDEST_MARGIN
        if margin <= _GUIDE_MARGIN and not is_first_look:
            return
        known = [course.iterate() for course in tried]
        others = guides.guides(task, self.program, tried[0].events, Scope(self._seed, margin))
        for guide in others[:_MOST_GUIDES]:
            if all(guide.distance(other) > _SAME_SHAPE for other in known):
                self._from_guide("another way without the limits", Course.of(task, guide))

    def _from_guide(self, label: str, guide: Course) -> None:
        start = detours.shaken(coarse(guide), detours.random_directions(guide, self._generator), _SHAKE)
        self.attempt(label, eased(start, self.program))
        if start.is_usable and (start.orders == 0).sum() > 1:
            # The nearer way out of one obstacle may lead into another, and so far from the farther way.
            for intrusion in detours.intrusions(start)[:_MOST_INTRUSIONS]:
                beyond = detours.across(start, intrusion)
                if beyond:
                    self.attempt("the far side of an obstacle", beyond, _DETOUR_GAP)

    def _from_bumps(self, guide: Course) -> None:
        """Try bumps to several sides, if the limits are not known to be round or no start has succeeded."""
        is_round = all(own.is_relative or not own.function.order for own in guide.task.constraints)
        has_succeeded = self.minima and not self.best.overrun
        if has_succeeded and (is_round or guide.geometry.dim == 1):
            return
        start = coarse(guide)
        first, second = detours.random_directions(start, self._generator)
        for angle in _BUMP_ANGLES:
            direction = np.cos(angle) * first + np.sin(angle) * second
            self.attempt(
                "a bump", detours.shaken(start, np.array([direction] * 2), _SHAKE if has_succeeded else _BUMP)
            )

    def _round_obstacles(self) -> None:
        """Push the best curve across each obstacle that it touches, until that finds nothing better."""
        explored = None
        while self.minima and self.best is not explored:
            explored = self.best
            for contact in detours.contacts(explored):
                start = detours.across(explored.course, contact)
                if start is None:
                    continue
                if self._detours == _MOST_DETOURS:
                    note_doubt(f"only {_MOST_DETOURS} ways round the obstacles were tried")
                    return
                self._detours += 1
                owner = explored.course.task.constraints[explored.course.owners[contact.component]]
                self.attempt(f"the other way round {owner.name}", start, _DETOUR_GAP)
                if self.best is not explored:
                    break

    def contenders(self) -> list[Standing]:
        """Return the minima that could be the best once they are refined, likeliest first.

        Rivals are compared again at the full degree, where some turn out to be the same curve.
        """
        ranked = sorted(self.minima, key=self._rank)
        rivals = [own for own in ranked[1:] if not own.overrun and self.merit(own) <= self.ceiling]
        if not rivals:
            return ranked[:1]
        distinct: list[Standing] = []
        allowance = _CLOSELY_CONTENDING * self.program.size(ranked[0].course.sizes)
        for rival in [ranked[0], *rivals][:_MOST_CONTENDERS]:
            ceiling = min(map(self.merit, distinct), default=np.inf) + allowance
            outcome = follow_path(
                cutting.at_full_degree(rival), self.program, Target(_CLOSER_GAP, ceiling=ceiling)
            )
            if outcome.ending is Ending.ABANDONED:
                continue
            closer = outcome.standing if outcome.ending is Ending.CONVERGED else rival
            if self._is_new(closer, distinct, _CLOSER_GAP):
                distinct.append(closer)
        return sorted(distinct, key=self._rank)

    def _is_new(self, found: Standing, known: list[Standing], within: float) -> bool:
        course = found.course
        size = self.program.size(course.sizes) + self.merit(found) - self.program.cost(course.values)
        return all(abs(self.merit(found) - self.merit(other)) > within * size for other in known)
