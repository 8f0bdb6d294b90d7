"""Following the central path, by the Newton steps of `subproblem.py`.

This is the line-search filter method of Wächter and Biegler's IPOPT, with an ℓ₁ penalty in place of their
restoration phase. The barrier parameter falls monotonically, and is stated as a duality gap. Each step is:

1. Linearise, and damp the Hessian until the KKT system has the right inertia (`kkt.py`, `filter.py`).
2. If the step promises less than the gap, the barrier subproblem is solved. Raise the penalty if an
   inequality is violated. Otherwise lower the gap, or stop if it is low enough.
3. Correct the step so that more of it keeps slacks and multipliers positive. Shorten it to that much, and
   then until the filter accepts it.
"""

from dataclasses import replace

import numpy as np

from manicurves.arrays import Array
from manicurves.reporting import note_step
from manicurves.solver import posing
from manicurves.solver.goals import Goal
from manicurves.solver.interior import tunnels
from manicurves.solver.interior.filter import Damping, Filter, Merit
from manicurves.solver.interior.kkt import Factor, KKTSystem
from manicurves.solver.interior.primal_dual import COLD_GAP, PrimalDual
from manicurves.solver.interior.subproblem import Primal, Step, Subproblem
from manicurves.solver.local.trust_regions import LARGEST_ANGLE
from manicurves.solver.solution import NEAR, Ending, Forecast, IsFutile, Outcome, Solution, never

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
# The penalty rises by this factor while inequalities are violated. Past the last, round-off would swamp the
# cost.
_PENALTY_FACTOR = 30.0
_LAST_PENALTY = 1e6
# A violation above this, at a penalty of so many times the cost, is not for want of penalty.
_LARGE_VIOLATION = 1e-2
_AMPLE_PENALTY = 100.0
# A last run takes this many more steps at most to leave a saddle.
_PATIENCE = 25
# A step gets so many centrality correctors at most, until its primal share times its dual one is this good.
_CORRECTORS = 3
_GOOD_REACH = 0.7
# A corrected step keeps at least this share of the plain one's descent.
_DESCENT = 0.1
# The line search halves a step this many times at most. A step cut below the share brings more damping.
_HALVINGS = 10
_POOR_SHARE = 0.2
# A curve that tunnels is solved again so many times at most. If it can slide off, it does so in few steps.
_TUNNEL_ROUNDS = 2
# A span of time that grows or shrinks by this factor is held by nothing.
_RUNAWAY = 1e5


def interior_point(start: Solution, goal: Goal, accuracy: float, is_futile: IsFutile = never) -> Outcome:
    """The `LocalSolver` for constraints, free times and budgets.

    A coarse mesh can let a curve tunnel through an obstacle between its nodes, and so seem to be the best.
    Such a minimum is solved again on a mesh that resolves the obstacle. If it still tunnels it is infeasible.
    """
    first = PrimalDual.of(start)
    if not first.iterate.is_usable:
        return Outcome(Ending.FAILED, first, "the objectives or the limits are not finite along the curve")
    outcome = follow_path(first, goal, accuracy, is_futile)
    for rounds_left in range(_TUNNEL_ROUNDS, -1, -1):
        found = replace(PrimalDual.of(outcome.solution), system=None)
        is_feasible = outcome.ending is Ending.CONVERGED and not found.violation
        depth = tunnels.depth(found) if is_feasible else 0.0
        if not (depth and rounds_left):
            break
        again = follow_path(
            tunnels.resolving(replace(found, gap=NEAR)), goal, accuracy, is_futile, _MOST_STEPS // 4
        )
        if again.ending is Ending.ABANDONED:
            return again
        if again.ending is not Ending.CONVERGED or again.solution.violation:
            break
        outcome = again
    return replace(outcome, solution=replace(found, violation=found.violation + depth))


def follow_path(
    start: PrimalDual,
    goal: Goal,
    gap: float,
    is_futile: IsFutile = never,
    most_steps: int = _MOST_STEPS,
    *,
    residual: float = np.inf,
    leaves_saddles: bool = False,
) -> Outcome:
    """Lower the relative gap from the start's to this one, on the start's mesh.

    The run goes on until the equations hold to `residual`.
    """
    run = _Run(start, goal, gap)
    saddle: Outcome | None = None
    while run.steps < most_steps:
        system = run.problem.system()
        factor = run.damping.convex_factor(system)
        if factor is None:
            return run.failed(system, "no Newton step makes progress within the limits")
        step = run.problem.newton(factor)
        if run.is_on_path(step):
            if is_futile(run.forecast()):
                return run.ended(Ending.ABANDONED, system)
            if run.raise_penalty():
                continue
            if run.lower_gap():
                step = run.problem.newton(factor)
            elif run.problem.holds(residual):
                if not leaves_saddles or run.damping.is_minimum(system):
                    return run.ended(Ending.CONVERGED, system)
                saddle = saddle or run.ended(Ending.CONVERGED, system)
                most_steps = min(most_steps, run.steps + _PATIENCE)
        run.advance(factor, step)
        if reason := run.why_unbounded():
            return run.ended(Ending.UNBOUNDED, system, reason)
    return saddle or run.failed(system, "Newton's method did not settle within the limits")


class _Run:
    """The state that one step hands to the next."""

    def __init__(self, start: PrimalDual, goal: Goal, last_gap: float) -> None:
        self.problem = Subproblem(start, goal)
        self.damping = Damping()
        self.steps = 0
        self._start = start
        self._goal = goal
        self._last_gap = last_gap
        self._filter = Filter(self.problem.residual(self.problem.point))
        self._jammed = 0

    def ended(self, ending: Ending, system: KKTSystem, reason: str = "") -> Outcome:
        return Outcome(ending, self.problem.solution(system, self.steps), reason)

    def failed(self, system: KKTSystem, reason: str) -> Outcome:
        """Off the path the equations need not hold, so what they miss by counts as violation too."""
        solution = self.problem.solution(system, self.steps)
        misses = 0.0 if self.problem.holds(self._last_gap) else self.problem.residual(self.problem.point)
        return Outcome(Ending.UNRESOLVED, replace(solution, violation=solution.violation + misses), reason)

    def is_on_path(self, step: Step) -> bool:
        share = _DAMPED_PROMISE if self.damping.is_heavy(self._size) else _PROMISE
        return self.steps > 0 and self.problem.promise(step) <= share * self.problem.gap

    def forecast(self) -> Forecast:
        """On the central path, the cost is within about the gap of where it ends."""
        problem = self.problem
        iterate = problem.point.iterate
        cost = self._goal.cost(iterate.values) + problem.penalty * problem.violation * problem.cost_unit
        gap = problem.gap * problem.cost_unit
        decrement = float(np.sqrt(problem.gap / problem.size))
        return Forecast(iterate, cost - gap, cost - 2 * gap, decrement, not self.damping.is_heavy(self._size))

    def why_unbounded(self) -> str | None:
        iterate = self.problem.point.iterate
        stretches = np.diff(iterate.events) / np.diff(self._start.iterate.events)
        if stretches.max() > _RUNAWAY:
            return posing.GROWS
        if stretches.min() < 1 / _RUNAWAY:
            return posing.why_collapsed(iterate.formulation) or posing.SHRINKS
        return None

    @property
    def _size(self) -> float:
        """The size of the cost with the penalty on its violations, which the gap is measured against."""
        return self.problem.size + self.problem.penalty * self.problem.violation

    def _set_gap(self, gap: float) -> None:
        self.problem.set_gap(gap)
        self._filter.clear()

    def lower_gap(self) -> bool:
        """Lower the gap and return True, unless it is already about the last one."""
        last = self._last_gap * self._size
        if self.problem.gap <= 2 * last:
            return False
        self._set_gap(max(_GAP_FACTOR * self.problem.gap, last))
        return True

    def raise_penalty(self) -> bool:
        """Raise the penalty and return True, if that may remove a violation.

        The gap rises too, to what the violations now cost, since the path has moved that far.
        """
        problem = self.problem
        violation = problem.violation
        if not problem.is_violated.any() or problem.penalty >= _LAST_PENALTY * max(1.0, problem.size):
            return False
        if violation >= _LARGE_VIOLATION and problem.penalty >= _AMPLE_PENALTY * problem.size:
            return False
        problem.penalty *= _PENALTY_FACTOR
        self._set_gap(max(problem.gap, min(self._start.gap, _GAP_FACTOR * problem.penalty * violation)))
        return True

    def _corrected(self, factor: Factor, step: Step) -> Step:
        """Return the step with Mehrotra's and Gondzio's correctors, if they let more of it be taken."""
        if step.reach == 1:
            return step
        # A corrected step that no longer descends could be a fixed point, away from the path.
        ceiling = _DESCENT * step.slope if step.slope < 0 else np.inf
        corrections = step.second_order
        trial = self.problem.newton(factor, corrections)
        if trial.reach > step.reach and trial.slope < ceiling:
            step = trial
        else:
            corrections *= 0
        for _ in range(_CORRECTORS):
            if step.reach > _GOOD_REACH:
                break
            corrections += self.problem.recentring(step)
            trial = self.problem.newton(factor, corrections)
            if not (trial.reach > step.reach and trial.slope < ceiling):
                break
            step = trial
        return step

    def advance(self, factor: Factor, step: Step) -> None:
        """Take as much of the step as the filter accepts."""
        problem = self.problem
        self.steps += 1
        step = self._corrected(factor, step)
        trial, share = self._line_search(factor.system, step)
        self.damping.after_step(was_poor=share < _POOR_SHARE * step.primal_share)
        if trial is None:
            self._filter.clear()
        else:
            problem.move(trial, step, share)
            note_step("barrier", self._goal.cost(trial.iterate.values))
        self._jammed = self._jammed + 1 if step.primal_share < _JAMMED_SHARE else 0
        if self._jammed == _JAMMED_STEPS:
            self._jammed = 0
            self._set_gap(min(problem.gap / _GAP_FACTOR, max(problem.gap, COLD_GAP * self._size)))
        if (
            problem.gap > self._size
        ):  # The barrier would drown the cost, and drive the curve far from all bounds.
            self._set_gap(COLD_GAP * self._size)

    def _line_search(self, system: KKTSystem, step: Step) -> tuple[Primal | None, float]:
        """Return the accepted point and its share of the step, or None and 0."""
        problem = self.problem
        moves, delays = system.derivatives.chain.motion(step.unknowns)
        share = min(step.primal_share, self._trusted_share(moves, delays))
        here = self._merit(problem.point)
        for _ in range(_HALVINGS):
            iterate = problem.point.iterate.slid(share * moves, share * delays)
            if iterate.is_usable:
                trial = problem.trial(step, share, iterate)
                merit = self._merit(trial)
                if problem.admits(trial) and self._filter.accepts(
                    here, merit, -share * step.slope, problem.gap
                ):
                    return trial, share
            share /= 2
        return None, 0.0

    def _merit(self, point: Primal) -> Merit:
        return Merit(self.problem.residual(point), self.problem.cost(point))

    def _trusted_share(self, moves: Array, delays: Array) -> float:
        """The linearisation holds for a modest turn of any node, and a like relative change of any span."""
        iterate = self.problem.point.iterate
        geometry = iterate.geometry
        turn = np.abs(moves * ~geometry.flat_axes() / geometry.scales(iterate.nodes)).max()
        stretch = np.abs(np.diff(delays) / np.diff(iterate.events)).max()
        return LARGEST_ANGLE / max(LARGEST_ANGLE, turn, stretch)
