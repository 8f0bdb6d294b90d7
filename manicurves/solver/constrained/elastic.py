"""The barrier problem on one mesh, and its primal-dual Newton step.

Every row g ≤ 0 gets a slack s > 0 and an overrun r > 0, with g + s − r = 0, and the cost gets the terms

    ν·r − μ·log s − μ·log r.

This is the *elastic* form: any curve can be a start, and a task that has no solution ends at the curve of
least overrun. A row's multiplier z, its *force*, lies between 0 and the penalty ν. On the barrier path
s·z = r·(ν − z) = μ, and the cost is within the *gap* μ·rows of its minimum.

Costs are relative to the start's, and all else is in `Units`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.linearised import Linearised
from manicurves.solver.constrained.rows import Rows
from manicurves.solver.constrained.standing import Ending, Outcome, Standing
from manicurves.solver.constrained.system import Border, Factor, System
from manicurves.solver.constrained.task import Program

# Every bound gives way by this share of the gap. A curve that is given on a bound then has room inside it.
_LEEWAY = 0.1
# A step goes at most this share of the way to where a slack or a force would vanish.
_TO_BOUNDARY = 0.995
# A force stays within this factor of μ/s, or the Hessian could drift far from the barrier's.
_FORCE_RANGE = 1e8


class Primal(NamedTuple):
    """The primal variables. `rows` are the values of g, before the leeway."""

    course: Course
    level: float
    rows: Array
    slacks: Array
    overruns: Array


class Step(NamedTuple):
    """A Newton step, with the longest shares of its primal and dual parts that keep all positive."""

    unknowns: Array
    level: float
    slacks: Array
    overruns: Array
    forces: Array
    slope: float  # of the cost with its barrier
    primal_share: float
    dual_share: float


def _share_to_boundary(*pairs: tuple[Array, Array]) -> float:
    """Return the longest share of some changes, up to the whole, that keeps their values positive."""
    steepest = max(float((-changes / values).max(initial=0.0)) for values, changes in pairs)
    return _TO_BOUNDARY / max(_TO_BOUNDARY, steepest)


class Elastic:
    """The problem at its present `point`, `gap` and `penalty`."""

    def __init__(self, start: Standing, program: Program) -> None:
        course = start.course
        self._start = start
        self._program = program
        self._rows = Rows(start, program)
        self.cost_unit = program.size(course.sizes)
        self.penalty = start.penalty
        self._forces = np.empty(0) if start.forces is None else start.forces.ravel()
        self.set_gap(start.gap)
        self._multipliers: Array = np.zeros((len(course.widths), 3 * course.geometry.dim))
        self._begin()

    def _begin(self) -> None:
        """Choose slacks and forces on the barrier path, as near as may be to the start's own forces."""
        start = self._start
        rows = self._rows
        level = 0.0
        if self._program.levelled:
            level = rows.values(start.course, 0.0)[rows.lifts > 0].max() + self.gap
        values = rows.values(start.course, level)
        room = self._leeway - values
        slacks = np.maximum(np.abs(room), self.gap)
        if start.forces is None or start.prices is None:
            forces = self._mu / slacks
            forces[rows.of_program] = 1 / max(1, len(self._program.bounds))
        else:
            known = np.clip(np.append(start.forces, start.prices), self._mu / _FORCE_RANGE, self.penalty / 2)
            slacks = np.maximum(room, np.minimum(self._mu / known, slacks))
            forces = np.minimum(np.maximum(known, self._mu / slacks), self.penalty / 2)
        self._forces = forces
        self.point = Primal(start.course, level, values, slacks, self._mu / (self.penalty - forces))

    def set_gap(self, gap: float) -> None:
        """Move along the path. The leeway goes with the gap, and is never worth more than it."""
        self.gap = gap
        self._mu = gap / self._rows.count
        self._leeway = gap / max(1 / _LEEWAY, self._forces[~self.is_overrun].sum())

    @property
    def is_overrun(self) -> Array:
        """Flags the rows whose overrun is larger than their slack, which is where the force is above ν/2."""
        return self._forces > self.penalty / 2

    @property
    def overrun(self) -> float:
        """The sum of those rows' excesses."""
        return float(np.maximum(self.point.rows - self._leeway, 0.0) @ self.is_overrun)

    @property
    def size(self) -> float:
        """What the cost's error is relative to, at the present point."""
        return self._program.size(self.point.course.sizes) / self.cost_unit

    def cost(self, point: Primal) -> float:
        """Return the cost with its barrier and its penalty."""
        own = self._program.weights @ point.course.values / self.cost_unit + point.level
        barrier = np.log(point.slacks * point.overruns).sum()
        return float(own + self.penalty * point.overruns.sum() - self._mu * barrier)

    def _mismatches(self, point: Primal) -> Array:
        """Return the equations' residuals, (E, 3d). Elements share their nodes, so the first vanishes."""
        misses = point.course.mismatches / self._start.units.speed
        return np.hstack([0 * misses[:, 0], misses[:, 0], misses[:, 1]])

    def _row_residuals(self, point: Primal) -> Array:
        return point.rows - self._leeway + point.slacks - point.overruns

    def residual(self, point: Primal) -> float:
        """Return one measure of all that the equations and the rows miss by."""
        rows = self._rows
        misses = np.abs(self._row_residuals(point))
        equations = np.abs(self._mismatches(point)).sum() / (len(point.course.events) - 1)
        return float(equations + misses[rows.of_limits].sum() / rows.count + misses[rows.of_program].sum())

    def holds(self, residual: float) -> bool:
        """Whether the rows hold, and the mismatches would add no more than this to any acceleration."""
        point = self.point
        units = self._start.units
        impulses = np.abs(self._mismatches(point)).max(axis=1) * units.time / point.course.widths
        worst = max(impulses.max(), np.abs(self._row_residuals(point)).max(initial=0.0))
        return worst <= max(residual, point.course.acceleration_noise.max() * units.time / units.speed)

    def _weights(self) -> Array:
        prices = self._forces[self._rows.of_program] / self._rows.program_units
        return self._program.weights / self.cost_unit + prices @ self._program.rows

    def _compliances(self) -> Array:
        """Return how far each row gives for a unit of force."""
        return self.point.slacks / self._forces + self.point.overruns / (self.penalty - self._forces)

    def system(self) -> System:
        """Linearise at the present point."""
        rows = self._rows
        linearised = Linearised(self.point.course, self._start.units)
        weights = self._weights()
        compliances = self._compliances()
        columns = linearised.gradients @ self._program.rows.T / rows.program_units
        border = Border.of_rows(columns, compliances[rows.of_program])
        if self._program.levelled:
            stiffnesses = rows.lifts / compliances
            border = border.levelled(-rows.pull(linearised, stiffnesses), stiffnesses[rows.of_limits].sum())
        return System(
            linearised,
            linearised.hessian(weights, rows.at_nodes(self._forces), self._multipliers),
            linearised.misfits_hessian(weights),
            1 / compliances[rows.of_limits].reshape(rows.shape),
            border,
        )

    def newton(self, factor: Factor, predicted: Step | None = None) -> Step:
        """Return the step to the barrier path. A `predicted` one gives Mehrotra's second-order correction."""
        point = self.point
        rows = self._rows
        linearised = factor.system.linearised
        forces = self._forces
        spare = self.penalty - forces
        # The path asks for these slacks and overruns at the present forces. The rows would then miss.
        slacks = (self._mu - (predicted.slacks * predicted.forces if predicted else 0.0)) / forces
        overruns = (self._mu + (predicted.overruns * predicted.forces if predicted else 0.0)) / spare
        misses = point.rows - self._leeway + slacks - overruns

        # The limits' rows are eliminated, and pull with the forces that would close those misses.
        compliances = self._compliances()[rows.of_limits]
        pulls = forces[rows.of_limits] + misses[rows.of_limits] / compliances
        gradient = linearised.gradients @ self._weights() + rows.pull(linearised, pulls)
        excesses = misses[rows.of_program]
        if self._program.levelled:
            excesses = np.append(excesses, 1 - rows.lifts @ np.append(pulls, forces[rows.of_program]))
        unknowns, dense = factor.solve(gradient, self._mismatches(point), excesses)
        level = float(dense[-1]) if self._program.levelled else 0.0

        changes = (rows.changes(linearised, unknowns, level) + misses[rows.of_limits]) / compliances
        changes = np.append(changes, dense[: len(self._program.bounds)])
        slacks = slacks - point.slacks * (1 + changes / forces)
        overruns = overruns - point.overruns * (1 - changes / spare)
        slope = unknowns @ linearised.gradients @ self._program.weights / self.cost_unit + level
        slope += self.penalty * overruns.sum()
        slope -= self._mu * (slacks / point.slacks + overruns / point.overruns).sum()
        primal_share = _share_to_boundary((point.slacks, slacks), (point.overruns, overruns))
        dual_share = _share_to_boundary((forces, changes), (spare, -changes))
        return Step(unknowns, level, slacks, overruns, changes, float(slope), primal_share, dual_share)

    def promise(self, step: Step) -> float:
        """Return a bound on how much the step would change the cost, were it taken whole."""
        point = self.point
        multipliers = point.course.layout.dual.gather(step.unknowns)
        repairs = np.abs(multipliers * self._mismatches(point)).sum()
        repairs += np.abs((self._forces + step.forces) * self._row_residuals(point)).sum()
        return abs(step.slope) + float(repairs)

    def trial(self, step: Step, share: float, course: Course) -> Primal:
        """Return the point after a share of the step, given the curve that it leads to."""
        point = self.point
        level = point.level + share * step.level
        rows = self._rows.values(course, level)
        slacks = point.slacks + share * step.slacks
        overruns = point.overruns + share * step.overruns
        # A slack follows its row's curvature wherever that leaves it room.
        room = self._leeway - rows + overruns
        return Primal(course, level, rows, np.where(room > slacks / 2, room, slacks), overruns)

    def move(self, trial: Primal, step: Step, share: float) -> None:
        """Go to a trial point, and move the forces and the equations' multipliers with it."""
        self.point = trial
        forces = self._forces + min(step.dual_share, share / step.primal_share) * step.forces
        central = self._mu / trial.slacks
        least = np.minimum(central / _FORCE_RANGE, self.penalty / 2)
        self._forces = np.clip(forces, least, central * _FORCE_RANGE)
        multipliers = trial.course.layout.dual.gather(step.unknowns)
        # A run starts without these multipliers, so its first estimate is taken whole.
        self._multipliers += (share if self._multipliers.any() else 1.0) * (multipliers - self._multipliers)

    def outcome(self, ending: Ending, system: System, steps: int) -> Outcome:
        """Return the present state, relative to the cost's present size."""
        rows = self._rows
        course = self.point.course
        size = self.size
        prices = self._forces[rows.of_program] * self._program.units(course.sizes) / rows.program_units
        standing = replace(
            self._start,
            course=course,
            forces=self._forces[rows.of_limits].reshape(rows.shape) / size,
            prices=prices / size,
            gap=self.gap / size,
            penalty=self.penalty,
            overrun=self.overrun,
            steps=self._start.steps + steps,
        )
        return Outcome(standing, ending, self._weights() / size, system)
