"""Following the barrier path on one mesh, by the Newton steps of `elastic.py`.

1. Linearise, and damp the Hessian until it is convex along the equations.
2. If the step promises less than the gap, the point is on the path. Raise the penalty if a row is overrun.
   Otherwise lower the gap, or stop if it is low enough.
3. Shorten the step to keep slacks and forces positive, and then until the filter accepts it.
"""

from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.reporting import note_step
from manicurves.solver.constrained.elastic import Elastic, Primal, Step
from manicurves.solver.constrained.safeguards import Damping, Filter, Merit
from manicurves.solver.constrained.standing import COLD_GAP, Ending, Outcome, Standing
from manicurves.solver.constrained.system import Factor, System
from manicurves.solver.constrained.task import Program

# A run usually takes 10 to 30 steps, and one that has not ended after so many seldom does.
_MOST_STEPS = 200
# The gap falls by this factor at a time. Much faster, and steps jam against the bounds.
_GAP_FACTOR = 0.1
# It falls once a step promises less than this share of it. A damped step understates what is left to gain.
_PROMISE = 0.5
_DAMPED_PROMISE = 0.03
# After this many steps in a row that the bounds cut below the share, the path is lost and the gap rises.
_JAMMED_STEPS = 4
_JAMMED_SHARE = 0.1
# The penalty rises by this factor while rows are overrun. Past the last, round-off would swamp the cost.
_PENALTY_FACTOR = 30.0
_LAST_PENALTY = 1e6
# An overrun above this, at a penalty of so many times the cost, is not for want of penalty.
_LARGE_OVERRUN = 1e-2
_AMPLE_PENALTY = 100.0
# The linearisation is trusted while no node turns by more radians than the first, and no span of time
# changes by more of its length than the second.
_LONGEST_TURN = 0.5
_LARGEST_STRETCH = 0.5
# A last run takes this many more steps at most to leave a saddle.
_PATIENCE = 25
# The line search halves a step this many times at most. A step cut below the share brings more damping.
_HALVINGS = 10
_POOR_SHARE = 0.2
# A span of time that grows or shrinks by this factor is held by nothing.
_RUNAWAY = 1e5


class Target(NamedTuple):
    """When a run stops: at the relative `gap`, once the equations hold to `residual`.

    It is abandoned once it is clear that its cost will stay above `ceiling`. If it `is_last`, it does not
    stop at a saddle that it can leave.
    """

    gap: float
    residual: float = np.inf
    ceiling: float = np.inf
    is_last: bool = False
    most_steps: int = _MOST_STEPS


def follow_path(start: Standing, program: Program, target: Target) -> Outcome:
    """Lower the barrier from the start's gap to the target's."""
    return _Run(start, program, target).outcome()


class _Run:
    def __init__(self, start: Standing, program: Program, target: Target) -> None:
        self._start = start
        self._program = program
        self._target = target
        self._problem = Elastic(start, program)
        self._damping = Damping()
        self._filter = Filter(self._problem.residual(self._problem.point))
        self._steps = 0
        self._jammed = 0
        self._saddle: Outcome | None = None

    def outcome(self) -> Outcome:
        problem = self._problem
        while not self._is_out_of_patience():
            system = problem.system()
            factor = self._damping.convex_factor(system)
            if factor is None:
                return self._ended(Ending.STALLED, system)
            step = problem.newton(factor)
            if self._is_on_path(step):
                if self._is_above_ceiling():
                    return self._ended(Ending.ABANDONED, system)
                if self._needs_more_penalty():
                    self._raise_penalty()
                    continue
                if self._lower_gap():
                    step = problem.newton(factor)
                elif problem.holds(self._target.residual):
                    if not self._target.is_last or self._damping.is_minimum(system):
                        return self._ended(Ending.CONVERGED, system)
                    self._saddle = self._saddle or self._ended(Ending.CONVERGED, system)
            self._advance(system, self._corrected(factor, step))
            if self._has_run_away():
                return self._ended(Ending.RUNAWAY, system)
            if self._steps >= self._target.most_steps:
                return self._saddle or self._ended(Ending.SPENT, system)
        assert self._saddle is not None
        return self._saddle

    def _ended(self, ending: Ending, system: System) -> Outcome:
        return self._problem.outcome(ending, system, self._steps)

    def _is_out_of_patience(self) -> bool:
        saddle = self._saddle
        return saddle is not None and self._start.steps + self._steps > saddle.standing.steps + _PATIENCE

    def _is_on_path(self, step: Step) -> bool:
        share = _DAMPED_PROMISE if self._damping.is_heavy else _PROMISE
        return self._steps > 0 and self._problem.promise(step) <= share * self._problem.gap

    def _is_above_ceiling(self) -> bool:
        """On the barrier path, the cost is within about the gap of where it ends."""
        problem = self._problem
        above = self._program.cost(problem.point.course.values) - self._target.ceiling
        return above / problem.cost_unit + problem.penalty * problem.overrun > 2 * problem.gap

    def _has_run_away(self) -> bool:
        stretches = np.diff(self._problem.point.course.events) / np.diff(self._start.course.events)
        return bool(np.abs(np.log(stretches)).max() > np.log(_RUNAWAY))

    @property
    def _size(self) -> float:
        """The size of the cost with the penalty on its overruns, which the gap is measured against."""
        return self._problem.size + self._problem.penalty * self._problem.overrun

    def _set_gap(self, gap: float) -> None:
        self._problem.set_gap(gap)
        self._filter.clear()

    def _lower_gap(self) -> bool:
        """Lower the gap and return True, unless it is already about the target's."""
        last = self._target.gap * self._size
        if self._problem.gap <= 2 * last:
            return False
        self._set_gap(max(_GAP_FACTOR * self._problem.gap, last))
        return True

    def _needs_more_penalty(self) -> bool:
        problem = self._problem
        if not problem.is_overrun.any() or problem.penalty >= _LAST_PENALTY * max(1.0, problem.size):
            return False
        return problem.overrun < _LARGE_OVERRUN or problem.penalty < _AMPLE_PENALTY * problem.size

    def _raise_penalty(self) -> None:
        """The gap rises too, to what the overruns now cost, since the path has moved that far."""
        problem = self._problem
        overrun = problem.overrun
        problem.penalty *= _PENALTY_FACTOR
        self._set_gap(max(problem.gap, min(self._start.gap, _GAP_FACTOR * problem.penalty * overrun)))

    def _corrected(self, factor: Factor, step: Step) -> Step:
        """Return the step with Mehrotra's correction, if that lets more of it be taken."""
        if min(step.primal_share, step.dual_share) == 1:
            return step
        return max(
            step, self._problem.newton(factor, step), key=lambda own: own.primal_share * own.dual_share
        )

    def _advance(self, system: System, step: Step) -> None:
        """Take as much of the step as the filter accepts."""
        problem = self._problem
        self._steps += 1
        trial, share = self._line_search(system, step)
        self._damping.after_step(was_poor=share < _POOR_SHARE * step.primal_share)
        if trial is None:
            self._filter.clear()
        else:
            problem.move(trial, step, share)
            note_step("barrier", self._program.cost(trial.course.values))
        self._jammed = self._jammed + 1 if step.primal_share < _JAMMED_SHARE else 0
        if self._jammed == _JAMMED_STEPS:
            self._jammed = 0
            self._set_gap(min(problem.gap / _GAP_FACTOR, max(problem.gap, COLD_GAP * self._size)))

    def _line_search(self, system: System, step: Step) -> tuple[Primal | None, float]:
        """Return the accepted point and its share of the step, or None and 0."""
        problem = self._problem
        moves, delays = system.linearised.motion(step.unknowns)
        share = min(step.primal_share, self._trusted_share(moves, delays))
        here = self._merit(problem.point)
        for _ in range(_HALVINGS):
            course = problem.point.course.moved(share * moves, share * delays)
            if course.is_usable:
                trial = problem.trial(step, share, course)
                if self._filter.accepts(here, self._merit(trial), -share * step.slope, problem.gap):
                    return trial, share
            share /= 2
        return None, 0.0

    def _merit(self, point: Primal) -> Merit:
        return Merit(self._problem.residual(point), self._problem.cost(point))

    def _trusted_share(self, moves: Array, delays: Array) -> float:
        course = self._problem.point.course
        geometry = course.geometry
        turn = np.abs(moves * ~geometry.flat_axes() / geometry.scales(course.nodes)).max()
        stretch = np.abs(np.diff(delays) / np.diff(course.events)).max()
        return 1 / max(1.0, turn / _LONGEST_TURN, stretch / _LARGEST_STRETCH)
