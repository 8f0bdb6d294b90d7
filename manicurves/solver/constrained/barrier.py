"""Primal-dual Newton steps along the barrier path, on one mesh.

Every inequality is a *row* g ≤ 0: a corner of a limit's control polygon, or a row of the program. It gets
a slack s > 0 and an overrun r > 0, with g + s − r = 0, and the cost gets the terms

    ν·r − μ·log s − μ·log r.

So any curve can be a start, and a task that has no solution ends at the curve of least overrun. A row's
multiplier z, its *force*, lies between 0 and the penalty ν.

1. Linearise, and damp the Hessian until it is convex along the equations.
2. While the step promises less than the barrier's own gap, lower μ.
3. Shorten the step to keep s, r, z and ν − z positive, and then until a filter accepts it: it must lower
   either the cost or the residual of the equations, as in Wächter and Biegler's IPOPT.

Costs are relative to the start's, and all else is in `Units`.
"""

from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, apply
from manicurves.reporting import note_step
from manicurves.solver.constrained.course import Course
from manicurves.solver.constrained.layout import polygon
from manicurves.solver.constrained.linearised import Linearised, Units
from manicurves.solver.constrained.system import Factor, System
from manicurves.solver.constrained.task import Program

MAX_STEPS = 200
# The gap μ·rows falls by this factor at a time. Much faster, and steps jam against the bounds.
_GAP_FACTOR = 0.1
# It falls once a step promises less than this share of it. A damped step understates what is left to gain.
_PROMISE = 0.5
_DAMPED_PROMISE = 0.03
# After this many steps in a row that the bounds cut below the share, the path is lost and the gap rises.
_JAMMED_STEPS = 4
_JAMMED_SHARE = 0.1
# Every bound gives way by this share of the gap. A curve that is given on a bound then has room inside it.
_LEEWAY = 0.1
# A force is the relative fall in cost for a unit of overrun. The penalty starts far above ordinary
# forces, and rises by the factor whenever one comes near it, up to the last.
_FIRST_PENALTY = 1e3
_PENALTY_FACTOR = 30.0
_LAST_PENALTY = 1e6
# A step goes at most this share of the way to where a slack or a force would vanish.
_TO_BOUNDARY = 0.995
# A force stays within this factor of μ/s, or the Hessian could drift far from the barrier's.
_FORCE_RANGE = 1e8
# The linearisation is trusted while no node turns by more radians than the first, and no span of time
# changes by more of its length than the second.
_LONGEST_TURN = 0.5
_LARGEST_STRETCH = 0.5
# Damping starts from the first of these, grows by the factor, and is dropped when below the least.
_FIRST_DAMPING = 1e-4
_DAMPING_FACTOR = 5.0
_LEAST_DAMPING = 1e-9
_MOST_DAMPING = 1e14
# Curvature this slight, relative to the cost, belongs to a symmetry and is not counted as negative.
NULL = 1e-3
# A last run takes this many more steps at most to leave a saddle.
_PATIENCE = 25
# The line search halves a step this many times at most. A step cut below the share brings more damping.
_HALVINGS = 10
_POOR_SHARE = 0.2
# The filter asks for this share of the residual as progress, and never admits more residual than the
# factor times the start's. Below the least residual only the cost counts.
_PROGRESS = 1e-5
_RESIDUAL_FACTOR = 3.0
_LEAST_RESIDUAL = 1e-9
# Changes in the relative cost below this are round-off.
_ROUND_OFF = 1e-12
# The stencil of acceleration magnifies the round-off in the nodes by about this much.
_STENCIL_NOISE = 100.0
# A span of time that grows or shrinks by this factor is held by nothing.
_RUNAWAY = 1e5


class Ending(Enum):
    CONVERGED = "minimum"
    ABANDONED = "abandoned"
    RUNAWAY = "a free time runs away"
    STALLED = "no step makes progress"
    SPENT = f"{MAX_STEPS} Newton steps were not enough"


@dataclass(frozen=True)
class Standing:
    """A curve with what a further run needs to start warm.

    `margins` (E, components) tighten the limits. `forces` (E, components, R) are the limits' and `prices`
    the program's rows', and both are None at a cold start. They, the `gap` and the `penalty` are relative
    to the cost's size. `overrun` is the sum of all overruns.
    """

    course: Course
    units: Units
    margins: Array
    forces: Array | None = None
    prices: Array | None = None
    gap: float = 0.1
    penalty: float = _FIRST_PENALTY
    overrun: float = 0.0
    steps: int = 0

    @classmethod
    def cold(cls, course: Course) -> "Standing":
        return cls(course, Units.of(course), np.zeros(course.limits.shape[:2]))


class Outcome(NamedTuple):
    """How a run ended. `weights` are the objectives' multipliers, relative to the cost's size."""

    standing: Standing
    ending: Ending
    weights: Array
    system: System


class _Point(NamedTuple):
    """The primal variables. `rows` are the values of g, before the leeway."""

    course: Course
    level: float
    rows: Array
    slacks: Array
    overruns: Array


class _Step(NamedTuple):
    unknowns: Array
    level: float
    slacks: Array
    overruns: Array
    forces: Array
    slope: float  # of the cost with its barrier


def follow_path(
    start: Standing,
    program: Program,
    gap: float,
    residual: float,
    ceiling: float = np.inf,
    is_last: bool = False,
) -> Outcome:
    """Lower the barrier until its relative gap is `gap`, and the equations hold to `residual`.

    The run is abandoned once it is clear that its cost will stay above `ceiling`. If it `is_last`, it
    does not stop at a saddle that it can leave.
    """
    return _Run(start, program).until(gap, residual, ceiling, is_last)


def _share_to_boundary(values: Array, changes: Array) -> float:
    """The longest share of a step, up to all of it, that keeps positive values so."""
    return _TO_BOUNDARY / max(_TO_BOUNDARY, float((-changes / values).max(initial=0.0)))


class _Run:
    def __init__(self, start: Standing, program: Program) -> None:
        course = start.course
        self._start = start
        self._program = program
        self._units = start.units
        self._corners = polygon(course.mesh.degree).corners
        self._shape = (*course.limits.shape[:2], len(self._corners))
        self._n_limits = int(np.prod(self._shape))
        self._count = max(1, self._n_limits + len(program.bounds))
        self._cost_unit = program.size(course.sizes)
        self._row_units = program.units(course.sizes)
        self._penalty = start.penalty
        self._forces = np.empty(0) if start.forces is None else start.forces.ravel()
        self._set_gap(start.gap)
        self._steps = 0
        self._jammed = 0
        self._damping = 0.0
        self._least_damping = 0.0
        self._multipliers = np.zeros((len(course.widths), 3 * course.geometry.dim))
        self._begin(course)
        self._most_residual = _RESIDUAL_FACTOR * max(1.0, self._residual(self._point))

    @property
    def _mu(self) -> float:
        return self._gap / self._count

    def _set_gap(self, gap: float) -> None:
        """The leeway goes with the gap, and is never worth more than it. The filter starts afresh."""
        self._gap = gap
        self._leeway = gap / max(1 / _LEEWAY, self._forces[self._forces < self._penalty / 2].sum())
        self._filter: list[tuple[float, float]] = []

    def _rows(self, course: Course, level: float) -> Array:
        program = self._program
        nodal = course.limits / self._units.limits[:, None]
        # The elements' ends get no margin: limits are exact there, and a given point may be on its bound.
        nodal[:, :, 1:-1] += self._start.margins[:, :, None]
        corners = nodal.reshape(-1, nodal.shape[-1]) @ self._corners.T
        return np.append(corners, (program.rows @ course.values - program.bounds) / self._row_units - level)

    def _begin(self, course: Course) -> None:
        """Choose slacks and forces on the barrier path, as near as may be to the start's own forces."""
        start = self._start
        program = self._program
        level = program.cost(course.values) / self._cost_unit + self._gap if program.levelled else 0.0
        rows = self._rows(course, level)
        room = self._leeway - rows
        if start.forces is None or start.prices is None:
            slacks = np.maximum(np.abs(room), self._gap)
            forces = self._mu / slacks
            forces[self._n_limits :] = 1 / max(1, len(program.bounds))
        else:
            known = np.clip(np.append(start.forces, start.prices), self._mu / _FORCE_RANGE, self._penalty / 2)
            slacks = np.maximum(room, np.minimum(self._mu / known, np.maximum(np.abs(room), self._gap)))
            forces = np.minimum(np.maximum(known, self._mu / slacks), self._penalty / 2)
        self._forces = forces
        self._point = _Point(course, level, rows, slacks, self._mu / (self._penalty - forces))

    def _size(self) -> float:
        """The size of the cost at present, with the penalty on its overruns."""
        point = self._point
        return self._program.size(point.course.sizes) / self._cost_unit + self._penalty * self._overrun()

    def _overrun(self) -> float:
        return float(np.maximum(self._point.rows - self._leeway, 0.0) @ (self._forces > self._penalty / 2))

    def _cost(self, point: _Point) -> float:
        """The cost with its barrier and its penalty."""
        own = self._program.weights @ point.course.values / self._cost_unit + point.level
        barrier = np.log(point.slacks * point.overruns).sum()
        return float(own + self._penalty * point.overruns.sum() - self._mu * barrier)

    def _mismatches(self, point: _Point) -> Array:
        """The equations' residuals, (E, 3d). Elements share their nodes, so the first vanishes."""
        misses = point.course.mismatches / self._units.speed
        return np.hstack([0 * misses[:, 0], misses[:, 0], misses[:, 1]])

    def _row_residuals(self, point: _Point) -> Array:
        return point.rows - self._leeway + point.slacks - point.overruns

    def _residual(self, point: _Point) -> float:
        rows = np.abs(self._row_residuals(point))
        equations = np.abs(self._mismatches(point)).sum() / (len(point.course.events) - 1)
        return float(equations + rows[: self._n_limits].sum() / self._count + rows[self._n_limits :].sum())

    def _weights(self) -> Array:
        prices = self._forces[self._n_limits :] / self._row_units
        return self._program.weights / self._cost_unit + prices @ self._program.rows

    def _at_nodes(self, of_rows: Array) -> Array:
        """Gather numbers on the limits' rows onto the nodes, (E, components, q)."""
        gathered = of_rows[: self._n_limits].reshape(-1, len(self._corners)) @ self._corners
        return gathered.reshape(*self._shape[:2], self._corners.shape[1])

    def _compliances(self) -> Array:
        return self._point.slacks / self._forces + self._point.overruns / (self._penalty - self._forces)

    def _system(self, linearised: Linearised) -> System:
        weights = self._weights()
        compliances = self._compliances()
        return System(
            linearised,
            linearised.hessian(weights, self._at_nodes(self._forces), self._multipliers),
            linearised.misfits_hessian(weights),
            1 / compliances[: self._n_limits].reshape(self._shape),
            linearised.gradients @ self._program.rows.T / self._row_units,
            compliances[self._n_limits :],
            self._program.levelled,
        )

    def _convex_factor(self, system: System) -> Factor | None:
        """Factorise with as little damping as makes the system convex, starting from less than the last."""
        damping = max(self._damping / _DAMPING_FACTOR, self._least_damping)
        damping = damping if damping > _LEAST_DAMPING else 0.0
        if self._damping < _FIRST_DAMPING and not self._least_damping:
            factor = system.factorised(0.0)
            if factor and factor.is_convex:
                self._damping = 0.0
                return factor
            damping = damping or _FIRST_DAMPING
        while damping < _MOST_DAMPING:
            factor = system.factorised(damping)
            if factor and factor.is_convex:
                self._damping = damping
                return factor
            damping = _DAMPING_FACTOR * damping or _FIRST_DAMPING
        return None

    def _newton(self, system: System, factor: Factor, predicted: _Step | None = None) -> _Step:
        """The step to the barrier path. A `predicted` one supplies Mehrotra's second-order correction."""
        point = self._point
        linearised = system.linearised
        layout = system.layout
        forces = self._forces
        spare = self._penalty - forces
        slacks = (self._mu - (predicted.slacks * predicted.forces if predicted else 0.0)) / forces
        overruns = (self._mu + (predicted.overruns * predicted.forces if predicted else 0.0)) / spare
        targets = point.rows - self._leeway + slacks - overruns
        compliances = self._compliances()
        jacobian = linearised.limits.reshape(len(linearised.limits), -1, linearised.limits.shape[-1])
        pulls = self._at_nodes(forces + targets / compliances).reshape(jacobian.shape[:2])
        gradient = linearised.gradients @ self._weights() + layout.local.scatter(apply(jacobian.mT, pulls))
        excesses = targets[self._n_limits :]
        if self._program.levelled:
            excesses = np.append(excesses, 1 - forces[self._n_limits :].sum())
        unknowns, dense = factor.solve(gradient, self._mismatches(point), excesses)
        nodal = apply(jacobian, layout.local.gather(unknowns)).reshape(-1, self._corners.shape[1])
        changes = ((nodal @ self._corners.T).ravel() + targets[: self._n_limits]) / compliances[
            : self._n_limits
        ]
        changes = np.append(changes, dense[: len(self._program.bounds)])
        level = float(dense[-1]) if self._program.levelled else 0.0
        slacks = slacks - point.slacks * (1 + changes / forces)
        overruns = overruns - point.overruns * (1 - changes / spare)
        slope = unknowns @ linearised.gradients @ self._program.weights / self._cost_unit + level
        slope += self._penalty * overruns.sum()
        slope -= self._mu * (slacks / point.slacks + overruns / point.overruns).sum()
        return _Step(unknowns, level, slacks, overruns, changes, float(slope))

    def _shares(self, step: _Step) -> tuple[float, float]:
        """The longest shares of the step's primal and dual parts that keep all positive."""
        point = self._point
        primal = min(
            _share_to_boundary(point.slacks, step.slacks), _share_to_boundary(point.overruns, step.overruns)
        )
        dual = min(
            _share_to_boundary(self._forces, step.forces),
            _share_to_boundary(self._penalty - self._forces, -step.forces),
        )
        return primal, dual

    def _promise(self, system: System, step: _Step) -> float:
        """A bound on how much the step would change the cost, were it taken whole."""
        point = self._point
        multipliers = system.layout.dual.gather(step.unknowns)
        repairs = np.abs(multipliers * self._mismatches(point)).sum()
        repairs += np.abs((self._forces + step.forces) * self._row_residuals(point)).sum()
        return abs(step.slope) + float(repairs)

    def _holds(self, residual: float) -> bool:
        """Whether the rows hold, and the mismatches would add no more than this to any acceleration."""
        point = self._point
        shortness = self._units.time / point.course.widths
        impulses = np.abs(self._mismatches(point)).max(axis=1) * shortness
        noise = _STENCIL_NOISE * point.course.event_jet.resolution / self._units.length * shortness.max() ** 2
        return max(impulses.max(), np.abs(self._row_residuals(point)).max(initial=0.0)) <= max(
            residual, noise
        )

    def until(self, gap: float, residual: float, ceiling: float, is_last: bool) -> Outcome:
        saddle: Outcome | None = None
        while True:
            if saddle and self._start.steps + self._steps > saddle.standing.steps + _PATIENCE:
                return saddle
            linearised = Linearised(self._point.course, self._units)
            system = self._system(linearised)
            factor = self._convex_factor(system)
            if factor is None:
                return self._outcome(Ending.STALLED, system)
            step = self._newton(system, factor)
            allowance = _DAMPED_PROMISE if self._damping > _FIRST_DAMPING else _PROMISE
            if self._steps and self._promise(system, step) <= allowance * self._gap:
                last = gap * self._size()
                if self._is_above(ceiling):
                    return self._outcome(Ending.ABANDONED, system)
                if self._forces.max(initial=0.0) > self._penalty / 2 and self._penalty < _LAST_PENALTY:
                    self._raise_penalty()
                    continue
                if self._gap > 2 * last:
                    self._set_gap(max(_GAP_FACTOR * self._gap, last))
                    step = self._newton(system, factor)
                elif self._holds(residual):
                    if not is_last or self._is_minimum(system):
                        return self._outcome(Ending.CONVERGED, system)
                    saddle = saddle or self._outcome(Ending.CONVERGED, system)
            if min(self._shares(step)) < 1:
                corrected = self._newton(system, factor, step)
                step = max(step, corrected, key=lambda own: np.prod(self._shares(own)))
            self._advance(system, step)
            if self._jammed >= _JAMMED_STEPS:
                self._jammed = 0
                self._set_gap(min(self._gap / _GAP_FACTOR, max(self._gap, Standing.gap * self._size())))
            stretches = np.diff(self._point.course.events) / np.diff(self._start.course.events)
            if np.abs(np.log(stretches)).max() > np.log(_RUNAWAY):
                return self._outcome(Ending.RUNAWAY, system)
            if self._steps >= MAX_STEPS:
                return self._outcome(Ending.SPENT, system)

    def _is_minimum(self, system: System) -> bool:
        factor = None if self._damping <= NULL else system.factorised(NULL)
        return self._damping <= NULL or bool(factor and factor.is_convex)

    def _is_above(self, ceiling: float) -> bool:
        """On the barrier path, the cost is within about the gap of where it ends."""
        cost = self._program.cost(self._point.course.values) / self._cost_unit
        return cost + self._penalty * self._overrun() - 2 * self._gap > ceiling / self._cost_unit

    def _raise_penalty(self) -> None:
        """The gap rises too, to what the overruns now cost, since the path has moved that far."""
        overrun = self._overrun()
        self._penalty *= _PENALTY_FACTOR
        self._set_gap(max(self._gap, min(self._start.gap, _GAP_FACTOR * self._penalty * overrun)))

    def _trial(self, step: _Step, motion: tuple[Array, Array], share: float) -> _Point | None:
        point = self._point
        course = point.course.moved(share * motion[0], share * motion[1])
        if not course.is_usable:
            return None
        level = point.level + share * step.level
        rows = self._rows(course, level)
        slacks = point.slacks + share * step.slacks
        overruns = point.overruns + share * step.overruns
        # A slack follows its row's curvature wherever that leaves it room.
        room = self._leeway - rows + overruns
        return _Point(course, level, rows, np.where(room > slacks / 2, room, slacks), overruns)

    def _trusted_share(self, moves: Array, delays: Array) -> float:
        course = self._point.course
        geometry = course.geometry
        turn = np.abs(moves * ~geometry.flat_axes() / geometry.scales(course.nodes)).max()
        stretch = np.abs(np.diff(delays) / np.diff(course.events)).max()
        return 1 / max(1.0, turn / _LONGEST_TURN, stretch / _LARGEST_STRETCH)

    def _advance(self, system: System, step: _Step) -> None:
        """Take as much of the step as the filter accepts. If that is little, damp the next one more."""
        self._steps += 1
        longest, dual = self._shares(step)
        self._jammed = (self._jammed + 1) * (longest < _JAMMED_SHARE)
        motion = system.linearised.motion(step.unknowns)
        share = min(longest, self._trusted_share(*motion))
        here = self._residual(self._point), self._cost(self._point)
        for _ in range(_HALVINGS):
            trial = self._trial(step, motion, share)
            if trial and self._accepts(here, trial, share * step.slope):
                break
            share /= 2
        else:
            trial = None
            self._filter = []
        if trial is None or share < _POOR_SHARE * longest:
            self._least_damping = max(_DAMPING_FACTOR**2 * self._damping, _FIRST_DAMPING)
        else:
            self._least_damping = 0.0
        if trial is None:
            return
        self._point = trial
        forces = self._forces + min(dual, share / longest) * step.forces
        central = self._mu / trial.slacks
        self._forces = np.minimum(
            np.maximum(forces, np.minimum(central / _FORCE_RANGE, self._penalty / 2)), central * _FORCE_RANGE
        )
        multipliers = system.layout.dual.gather(step.unknowns)
        self._multipliers += (share if self._steps > 1 else 1.0) * (multipliers - self._multipliers)
        note_step("barrier", self._program.cost(trial.course.values))

    def _accepts(self, here: tuple[float, float], trial: _Point, promised: float) -> bool:
        residual = self._residual(trial)
        cost = self._cost(trial)
        if not (residual <= self._most_residual and np.isfinite(cost)):
            return False
        cost -= _ROUND_OFF * max(1.0, abs(cost))
        if any(residual >= max(own, _LEAST_RESIDUAL) and cost >= other for own, other in self._filter):
            return False
        if -promised > here[0] and cost <= here[1] + _PROGRESS * promised:
            return True
        if -promised > max(here[0], self._gap) and here[0] < _LEAST_RESIDUAL:
            return False
        entry = (1 - _PROGRESS) * here[0], here[1] - _PROGRESS * here[0]
        if residual > max(entry[0], _LEAST_RESIDUAL) and cost > entry[1]:
            return False
        self._filter.append(entry)
        return True

    def _outcome(self, ending: Ending, system: System) -> Outcome:
        course = self._point.course
        size = self._program.size(course.sizes) / self._cost_unit
        prices = self._forces[self._n_limits :] * self._program.units(course.sizes) / self._row_units
        standing = replace(
            self._start,
            course=course,
            forces=self._forces[: self._n_limits].reshape(self._shape) / size,
            prices=prices / size,
            gap=self._gap / size,
            penalty=self._penalty,
            overrun=self._overrun(),
            steps=self._start.steps + self._steps,
        )
        return Outcome(standing, ending, self._weights() / size, system)
