"""The estimator for constrained problems, whose error is the duality gap in continuous time.

Each round follows the central path on one mesh, to a gap that is small beside that mesh's error. The elements
that add most to the error are those at switches, junctions and contacts. Once the error is small enough, the
constraints are checked on the finished curve, and backed off in any element where they fail between its
nodes.

A curve that has to violate a constraint is refined too, for as long as each round halves the violation.
"""

from dataclasses import replace

import numpy as np

from manicurves.arrays import Array, norm
from manicurves.discrete.constraint_check import ConstraintCheck, check_constraints
from manicurves.discrete.mesh import Mesh
from manicurves.discrete.shooting.iterate import ShootingIterate
from manicurves.discrete.trace import Trace
from manicurves.solver.goals import Goal
from manicurves.solver.interior.barrier import follow_path
from manicurves.solver.interior.primal_dual import COLD_GAP, ROUGH_GAP, PrimalDual
from manicurves.solver.local import meshing
from manicurves.solver.posing import efforts, is_a_race
from manicurves.solver.refinement.adaptive import refine
from manicurves.solver.refinement.duality_gap import diagnostics, element_errors
from manicurves.solver.refinement.estimates import Estimate, Estimator, Indicators
from manicurves.solver.refinement.switches import cuts_at_switches
from manicurves.solver.refinement.uniform import on_equal_elements
from manicurves.solver.solution import Ending, Solution, Stalled

# This share of the tolerance is left to the barrier's gap, and the next to the mesh.
_GAP_SHARE = 0.1
_MESH_SHARE = 0.5
# The search's mesh is expected to have this error.
_FIRST_ERROR = 5e-3
# A round of cuts aims to lower the error by this factor. With more, the next run would start too far off.
# Its gap is below the error that it aims at by the second, or it would blur the elements' errors.
_GAIN = 22.0
_SHARPNESS = 5.0
# After a round that gains less than this, the switches are not where they seem to be.
_POOR_GAIN = 3.0
# An element's error falls at least with this power of its width, and it is cut into so many pieces at most.
_ERROR_POWER = 2.0
_MOST_PIECES = 5
# Once round-off keeps the worst elements whole, a round must promise this share of the error.
_WORTHWHILE = 0.25
# Where a jump in the control keeps the error above the tolerance, this much is still returned.
_BANG_BANG_ERROR = 1e-4
# Round-off in the nodes shows in a short element's control. Relative to the peak, it may reach the
# first where a limit has to hold on it, and otherwise the second, which is the root of the default tolerance.
_LIMITED_NOISE = 5e-7
_FREE_NOISE = 1e-3
# An element is at least this share of its span, so that its width keeps enough digits.
_SHORTEST_ELEMENT = 1e-7
# The effort of a quickest curve has a weight between these multiples of the tolerance, so that it outweighs
# the barrier. Within those it is this share of the ramps' part of the time.
_EFFORT = np.array([0.3, 10.0])
_BELOW_THE_RAMPS = 0.1
# An excess between the nodes above this, in the limit's unit, is a feature that they have missed.
_MISSED = 0.1


def checked(solution: Solution, tol: float) -> ConstraintCheck:
    """Check the constraints at all times, on the curve that a user would get."""
    return check_constraints(
        solution.iterate.formulation, [Trace.of(solution.iterate, solution.multipliers)], tol
    )


class ByDuality(Estimator):
    """Unless it `may_cut`, the mesh stays, and the constraints are only backed off."""

    def __init__(self, goal: Goal, tol: float, may_cut: bool = True) -> None:
        super().__init__(goal, tol)
        self._may_cut = may_cut
        self._expected = _FIRST_ERROR if may_cut else 0.0
        self._violation = np.inf
        self._rounds: list[tuple[Array, float]] = []  # the values and the cost's error on each mesh

    def estimate(self, start: Solution) -> Estimate:
        """A curve is accepted only at the last gap, once no cut would help and its constraints hold."""
        start = PrimalDual.of(start)
        if start.diagnostics and not self._rounds:  # It is a like goal's finished curve, on a mesh that did.
            self._expected = 0.0
        if self._may_cut:
            start = _with_short_elements(start if self._rounds else _on_result_degree(start))
        last_gap = _last_gap(start.iterate, self.tol)
        gap = max(last_gap, self._expected / (_GAIN * _SHARPNESS))
        goal, bias = _with_least_effort(start, self.goal, self.tol)
        outcome = follow_path(start, goal, gap, residual=gap, leaves_saddles=gap == last_gap)
        self._found = found = PrimalDual.of(outcome.solution)
        if outcome.ending is not Ending.CONVERGED:
            raise replace(outcome, solution=self._described(found, np.inf)).error()
        self._errors = errors = element_errors(found)
        error = errors.sum() + found.gap + bias
        self._rounds.append((found.values, error))
        self._least_pieces: Array = np.ones(len(errors), dtype=int)

        most_pieces = self._most_pieces(found.iterate)
        wanted = max(_MESH_SHARE * self.tol, found.gap)
        avoidable = float(errors @ (1 - most_pieces**-_ERROR_POWER))
        can_improve = error > self.tol and avoidable > max(wanted, _WORTHWHILE * error)
        self._expected = error if can_improve else 0.0
        indicators = Indicators(
            errors * can_improve, _ERROR_POWER, max(wanted, avoidable / _GAIN), most_pieces
        )
        failure: str | None = self._short_of(error)
        if found.violation > self.tol:
            is_last = not can_improve or found.violation > self._violation / 2
            self._violation = found.violation
        elif gap == last_gap and not can_improve:
            is_last = self._check_and_mend()
            failure = self._why_inaccurate(error) if is_last else failure
        else:
            is_last = False
        if is_last:
            return Estimate(self._described(found, error), error, failure, None)
        return Estimate(replace(found, error=error), error, failure, indicators)

    def split(self, pieces: Array) -> Solution:
        """The gap rises to the error of the elements that are cut, whose cost can change by that much."""
        found = self._found
        pieces = np.minimum(np.maximum(pieces, self._least_pieces), self._most_pieces(found.iterate))
        cuts = self._cuts_at_switches(pieces)
        mesh = found.iterate.mesh.split(np.where(np.isin(np.arange(len(pieces)), list(cuts)), 1, pieces))
        mesh = Mesh(np.sort(np.concatenate([mesh.breaks, *cuts.values()])), mesh.degree)
        if not meshing.fits_in_memory(found.iterate.formulation, mesh):
            raise Stalled(meshing.too_large(found), found)
        gap = max(found.gap, min(COLD_GAP, self._errors[pieces > 1].sum()))
        return replace(found, gap=gap).on(mesh)

    def _cuts_at_switches(self, pieces: Array) -> dict[int, Array]:
        """These take the place of equal pieces, unless the last round has gained too little."""
        iterate = self._found.iterate
        errors = [np.inf, *(error for _, error in self._rounds)]
        if not (_has_switches(iterate) and _POOR_GAIN * errors[-1] < errors[-2]):
            return {}
        cuts = cuts_at_switches(iterate, errors[-1], _least_shares(iterate))
        return {own: times for own, times in cuts.items() if pieces[own] > self._least_pieces[own] == 1}

    def on_fixed_mesh(self, refined: Solution, n_segments: int) -> Solution:
        start = refined.restarted(on_equal_elements(refined.iterate, n_segments, meshing.SEARCH_DEGREE))
        return refine(start, ByDuality(self.goal, self.tol, may_cut=False))

    def mend(self, check: ConstraintCheck) -> None:
        """Have the next round cut the elements that miss a feature, and back off from what is exceeded."""
        found = self._found
        units = found.units.limits
        at_nodes = np.maximum(found.iterate.limits.max(axis=2), 0.0)
        is_missed = ((check.excesses - at_nodes) / units > _MISSED).any(axis=1)
        self._least_pieces = np.where(is_missed, _MOST_PIECES, self._least_pieces)
        # Where the limits give way, only what the curve adds between its nodes is to be mended.
        beyond = check.excesses - check.gives - at_nodes * self.goal.relaxes_limits
        is_near = beyond > (check.allowances - check.gives) / 2
        is_near &= ~np.array([own.is_equation for own in found.iterate.constraints], dtype=bool)[check.owners]
        # The backoff is twice the excess, since the curve will change its shape in answer.
        self._found = replace(
            found, backoffs=found.backoffs + 2 * np.where(is_near, beyond / units, 0.0).clip(max=_MISSED)
        )

    def _check_and_mend(self) -> bool:
        """Return whether the constraints hold at all times, and prepare the next round in case not."""
        found = self._found
        check = checked(found, self.tol)
        self.mend(check)
        return check.holds and not (self.goal.violations(found.values, found.sizes) > self.tol).any()

    def _most_pieces(self, iterate: ShootingIterate) -> Array:
        return np.clip(1 / _least_shares(iterate), 1, _MOST_PIECES if self._may_cut else 1).astype(int)

    def _short_of(self, error: float) -> str:
        if not self._may_cut:
            return "no curve on this mesh keeps the limits; raise n_segments, or leave it out"
        cause = f"its error is {error:.1e}" if error > self.tol else "it passes one between its nodes"
        advice = f"tol is {self.tol:g}. Is every limit smooth?"
        return f"the curve did not settle within its limits: {cause}, and {advice}"

    def _why_inaccurate(self, error: float) -> str | None:
        has_switches = _has_switches(self._found.iterate)
        if not self._may_cut or error <= max(self.tol, _BANG_BANG_ERROR * has_switches):
            return None
        return (
            f"the error stays at {error:.1e}, above tol={self.tol:g}: round-off in the points, or a limit "
            "that is not smooth, allows no better; pass a larger tol"
        )

    def _described(self, found: PrimalDual, error: float) -> PrimalDual:
        """Return a last solution with its diagnostics, and each value's error, which is at least the cost's.

        One with little weight may be far less accurate than the cost. Its change since the last mesh with a
        clearly larger error shows that. It falls like the cost's error, or without any weight like its root.
        """
        shares = found.multipliers * found.sizes
        earlier = [own for own in self._rounds if own[1] > 2 * error]
        if earlier:
            earlier_values, earlier_error = earlier[-1]
            ratio = error / earlier_error
            ratios = np.where(shares > np.sqrt(error), ratio, np.sqrt(ratio))
            errors = np.abs(found.values - earlier_values) / found.sizes * ratios / (1 - ratios)
        else:
            errors = np.fmin(np.sqrt(error), error / shares)
        return replace(
            found, error=np.maximum(error, errors), diagnostics=diagnostics(found, error), system=None
        )


def _on_result_degree(start: PrimalDual) -> PrimalDual:
    """A higher degree moves the minimum, and from a smaller gap than the search's the steps would jam."""
    mesh = start.iterate.mesh
    if mesh.degree == meshing.RESULT_DEGREE or len(start.iterate.events) > meshing.DENSE_EVENTS:
        return start
    return replace(start, gap=max(start.gap, ROUGH_GAP)).on(mesh.of_degree(meshing.RESULT_DEGREE))


def _with_short_elements(start: PrimalDual) -> PrimalDual:
    """A step is rejected if it makes an element too long for its logs."""
    return start.on(start.iterate.mesh.split(1 + (start.iterate.logs.separations > meshing.LONG_ELEMENT)))


def _with_least_effort(start: PrimalDual, goal: Goal, tol: float) -> tuple[Goal, float]:
    """Return the goal with a slight weight on the effort if it is a race, and what that may cost in time.

    The weight costs only about its square while it is well below the multipliers of the limits on the highest
    rate. Their sum is the relative gain in time for a relative rise of those limits. That is about the share
    of the time spent on the *ramps*, where the curve gathers or sheds speed. A larger weight flattens those.
    """
    iterate = start.iterate
    if not is_a_race(iterate.formulation, goal):
        return goal, 0.0
    known = start.limit_multipliers
    ramps = 0.0 if known is None else float(known[:, iterate.orders == iterate.orders.max()].sum())
    least, most = tol * _EFFORT
    weight = np.clip(_BELOW_THE_RAMPS * ramps, least, most)
    ties = weight * goal.size(start.sizes) / start.sizes * efforts(iterate.formulation)
    return Goal(goal.weights + ties), max(0.0, weight - ramps)


def _has_switches(iterate: ShootingIterate) -> bool:
    """Whether a limit bounds the control, which may then jump from one bound to another."""
    return iterate.formulation.lasting_order == iterate.layout.order


def _relative_noise(iterate: ShootingIterate) -> Array:
    """Return the round-off in each element's control, as a share of the peak."""
    peak = max(norm(iterate.rates[-1]).max(), iterate.length / iterate.events[-1] ** iterate.layout.order)
    return iterate.control_noise / peak


def _least_shares(iterate: ShootingIterate) -> Array:
    """Return the share of each element below which round-off would spoil a piece of it."""
    allowed = _LIMITED_NOISE if _has_switches(iterate) else _FREE_NOISE
    by_noise = (_relative_noise(iterate) / allowed) ** (1 / iterate.layout.order)
    return np.maximum(by_noise, _SHORTEST_ELEMENT / iterate.layout.shares)


def _last_gap(iterate: ShootingIterate, tol: float) -> float:
    """Return the gap of a finished curve. It cannot be below the round-off in a limit on the control."""
    if not _has_switches(iterate):
        return _GAP_SHARE * tol
    return max(_GAP_SHARE * tol, float(np.average(_relative_noise(iterate), weights=iterate.widths)))
