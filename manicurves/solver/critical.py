"""`critical_curves`: minima by the search, and saddles by Newton's method with deflation."""

import itertools
from collections.abc import Iterator

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array
from manicurves.curve import Curve
from manicurves.discrete.formulation import Formulation, Iterate
from manicurves.problem import Problem, require_problem
from manicurves.solver.descent import fitted_mesh, remeshed
from manicurves.solver.goals import Goal, Sum
from manicurves.solver.minima import in_a_family, local_minimum, raised
from manicurves.solver.newton import newton
from manicurves.solver.posing import posed, require_attained
from manicurves.solver.refinement import refine
from manicurves.solver.scalarizations import Tension
from manicurves.solver.search import ROUGH, Search, is_searched
from manicurves.solver.solution import Solution, Stalled
from manicurves.solver.solve import solving
from manicurves.solver.starts import Bender

_MARGIN = 3.0  # curves dearer than this times the cheapest are not looked for
_MAX_STEPS, _BUMPS = 30, 8


def critical_curves(
    problem: Problem, tension: float = 0.0, *, seed: int = 0, tol: float = 1e-6
) -> list[Curve]:
    """The distinct critical curves of τF₁ + F₂ that were found, saddles included, cheapest first.

    A family that a continuous symmetry sweeps out counts as one. A winding is left out if another
    beats all its minima in every objective; pin it to see its curves. Like `solve`, this searches only
    between two points with both velocities given.
    """
    formulation = require_problem(problem)
    weights = Tension(tension)._goal(len(formulation.terms)).weights
    seed, tol = inputs.integer("seed", seed, 0), inputs.tolerance(tol)
    require_attained(formulation, weights)
    with solving(problem):
        found = _Collection(formulation, Sum(posed(formulation, weights)), tol)
        if is_searched(formulation):
            found.search(seed)
        else:
            found.solutions.append(refine(local_minimum(formulation, found.goal, ROUGH), found.goal, tol))
        # Rounded, so that mirror images keep the order in which they were found.
        ranked = sorted(
            found.solutions, key=lambda s: (float(f"{found.goal.cost(s.values):.5e}"), s.values[0])
        )
        return [solution.curve(problem, weights) for solution in ranked]


def _converge(start: Solution, goal: Goal, accuracy: float) -> Solution:
    found = newton(start, goal, accuracy)
    if found is None:
        raise Stalled("Newton's method lost the saddle", start)
    return found


class _Collection:
    def __init__(self, formulation: Formulation, goal: Goal, tol: float) -> None:
        self._formulation, self.goal, self._tol = formulation, goal, tol
        self.solutions: list[Solution] = []

    def search(self, seed: int) -> None:
        search = Search(self._formulation, self.goal, seed, _MARGIN, effort=2)
        minima = search.run()
        classes = {_class_of(minimum.iterate) for minimum in minima if not _is_beaten(minimum, minima)}
        for minimum in minima:
            if _class_of(minimum.iterate) in classes and self._is_new(minimum, 0.02):
                self._keep(refine(raised(minimum), self.goal, self._tol))
        ceiling = _MARGIN * abs(min(self.goal.cost(minimum.values) for minimum in self.solutions))
        benders = [bender for bender in search.benders if _class_of(bender.curve) in classes]
        for start in list(self._starts(benders, np.random.default_rng(seed))):
            try:
                found = self._deflated_newton(Solution(start, self.goal.weights))
                if found and self.goal.cost(found.values) <= ceiling and self._is_new(found, 0.02):
                    self._keep(refine(raised(found), self.goal, self._tol, _converge))
            except Stalled:
                continue  # a critical point of the coarse mesh only

    def _starts(self, benders: list[Bender], generator: np.random.Generator) -> Iterator[Iterate]:
        """A pass lies between any two minima of one class. Bumps find others."""
        geometry = self._formulation.geometry
        for one, other in itertools.combinations([solution.iterate for solution in self.solutions[:6]], 2):
            if _class_of(one) != _class_of(other):
                continue
            one = one.on(one.mesh.of_degree(4))
            ends = other.on(one.mesh).nodes
            logs = geometry.log(one.nodes, ends)
            for fraction in (0.5, 0.3, 0.7):
                between = geometry.path(one.nodes, ends, logs, np.full(len(logs), fraction))
                yield self._formulation.through_nodes(one.mesh, between)
        for bender in benders:
            plain = bender.bent()
            yield plain
            for bump in itertools.islice(bender.bumps(generator, np.sqrt(plain.jet.squared_length)), _BUMPS):
                yield bender.bent(bump)

    def _distances(self, iterate: Iterate) -> Array:
        return np.array([iterate.distance(known.iterate) for known in self.solutions])

    def _is_new(self, solution: Solution, apart: float) -> bool:
        if (self._distances(solution.iterate) < apart).any():
            return False
        same = [
            known
            for known in self.solutions
            if (np.abs(solution.values - known.values) <= apart * known.sizes / 10).all()
        ]
        return not any(in_a_family(known) for known in same)

    def _keep(self, solution: Solution) -> None:
        if self._is_new(solution, 2e-3):
            self.solutions.append(solution)

    def _deflated_newton(self, current: Solution) -> Solution | None:
        """Newton's method on the gradient times Π(1 + d⁻²), which only rescales each plain step."""

        def repulsion(iterate: Iterate) -> float:
            return float(np.log1p(0.01 / self._distances(iterate) ** 2).sum())

        for _ in range(_MAX_STEPS):
            if not current.iterate.separation < 6 or current.iterate.mesh.n_elements > 200:
                return None
            current = remeshed(current, fitted_mesh(current.iterate, self.goal.weights))
            iterate = current.iterate
            hessian = iterate.hessian(self.goal.weights)
            if hessian is None:
                return None
            step = -hessian.solve(iterate.gradients @ self.goal.weights[:, None])[:, 0]
            reach = iterate.reach(step)
            if not np.isfinite(reach):
                return None
            if reach < 1e-3:
                return newton(current, self.goal, ROUGH)
            probe = 1e-4 / reach
            step /= 1 - (repulsion(iterate.moved(probe * step)) - repulsion(iterate)) / probe
            current = Solution(
                iterate.moved(step * min(1.0, 0.5 / iterate.reach(step))),
                self.goal.weights,
                current.steps + 1,
            )
        return None


def _class_of(iterate: Iterate) -> tuple[float, ...]:
    """Nodes are lifted, so the last tells how the curve winds."""
    return tuple(iterate.nodes[-1].round(6).tolist())


def _is_beaten(minimum: Solution, minima: list[Solution]) -> bool:
    return any((other.values < minimum.values - 1e-3 * minimum.sizes).all() for other in minima)
