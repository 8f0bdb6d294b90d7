"""From any start to a local minimum on a mesh that suits it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import MAX_BLOCK_NUMBERS, Iterate
from manicurves.discrete.hessian import lowest_modes
from manicurves.discrete.mesh import Mesh
from manicurves.solver.goals import Goal
from manicurves.solver.newton import newton
from manicurves.solver.posing import layer_width
from manicurves.solver.solution import Solution, Stalled
from manicurves.solver.trust_regions import LONGEST_ELEMENT, Point, Run

# Elements are cut when their separation passes the first, into pieces of about the second.
LONG_ELEMENT, _GOOD_ELEMENT = 1.4, 0.9
_LAYERS_PER_ELEMENT = 3.0
_MAX_RUNS, _MAX_STAGES, _MAX_STEPS, _MAX_CREEPS = 300, 9, 600, 6


def shortened(iterate: Iterate) -> Mesh:
    """The iterate's mesh, with long elements cut."""
    separations = np.nan_to_num(iterate.jet.logs.separations, nan=0.0)
    # Once one is cut, so are those close behind, or a long curve would be remeshed at every step.
    longest = LONG_ELEMENT * (0.8 if separations.max() > LONG_ELEMENT else 1.0)
    counts = np.where(separations > longest, np.ceil(np.minimum(separations, 8) / _GOOD_ELEMENT), 1)
    return iterate.mesh.split(counts.astype(int))


def fitted_mesh(iterate: Iterate, multipliers: Array, halvings: int = 30) -> Mesh:
    """Also graded into the boundary layers that tension makes at the pins."""
    formulation, mesh = iterate.formulation, shortened(iterate)
    width = _LAYERS_PER_ELEMENT * layer_width(formulation, multipliers)
    if width >= mesh.widths.max():
        return mesh
    conditions = formulation.conditions
    held = np.concatenate([conditions.velocity_times, *(term.events for term in formulation.terms)])
    inner = conditions.pin_times if conditions.closed or conditions.order > 2 else conditions.pin_times[1:-1]
    times = np.append(held, inner)
    if not len(times):
        return mesh
    beside = mesh.widths[np.minimum(mesh.nearest_breaks(times), mesh.n_elements - 1)].max()
    return mesh.graded(times, max(width, 1.01 * beside / 2**halvings, 1e-11 * formulation.duration))


def remeshed(solution: Solution, mesh: Mesh) -> Solution:
    iterate = solution.iterate
    if iterate.formulation.block_numbers(mesh.n_elements, mesh.degree) > 2 * MAX_BLOCK_NUMBERS:
        raise Stalled(
            f"the curve needs more than the {iterate.mesh.n_nodes:,} nodes that fit in memory", solution
        )
    return solution.restarted(iterate.on(mesh))


def descend(
    start: Solution,
    goal: Goal,
    accuracy: float,
    watch: Callable[[Point], None] | None = None,
    adapt: bool = True,
) -> Solution:
    """Trust regions in stages, each followed by a try at Newton's method.

    `watch` sees each accepted point. Unless `adapt` is off, the mesh follows the curve.
    """
    current, stage, creeps = start, 0, 0
    longest = LONG_ELEMENT if adapt else LONGEST_ELEMENT
    for _ in range(_MAX_RUNS):
        mesh = (
            fitted_mesh(current.iterate, current.multipliers, halvings=4) if adapt else current.iterate.mesh
        )
        if mesh is not current.iterate.mesh:
            current = remeshed(current, mesh)
        if not current.iterate.grid.size:
            return replace(current, error=0.0, minimum=True)
        if current.iterate.separation > longest:
            continue
        point, steps, arrived = _approach(current, goal, stage, watch, longest)
        if point.hessian is None:
            raise Stalled("the objectives or their derivatives are not finite along the curve", current)
        pressing = point.iterate.separation > longest and point.decrement > 0.3
        creeps = creeps + 1 if pressing and _fall(current.iterate, point, goal) < 1e-2 else 0
        if creeps > _MAX_CREEPS:
            raise Stalled("the curve runs into the edge of the space, where no minimum is attained", current)
        # A multiplier that collapses in one run reflects the start or the mesh, not the solution.
        prior = np.maximum(point.multipliers, 1e-2 * np.minimum(current.multipliers, goal.weights))
        current = Solution(point.iterate, prior, current.steps + steps)
        if current.steps > start.steps + _MAX_STEPS or stage > _MAX_STAGES:
            break
        if not arrived:
            continue
        fits = not adapt or fitted_mesh(point.iterate, prior) is point.iterate.mesh
        surrogate, cost, scale = point.run.surrogate, goal.cost(point.iterate.values), point.run.scale
        polish = replace(current, multipliers=point.multipliers)
        del point
        found = newton(polish, goal, accuracy)
        if found and found.minimum and goal.cost(found.values) <= cost + max(1e-3, accuracy) * scale:
            if not adapt or fitted_mesh(found.iterate, found.multipliers) is found.iterate.mesh:
                return found
            current = found.restarted(found.iterate)
            continue
        if found and not found.minimum:
            current = _off_the_saddle(current, Run(current.iterate, surrogate, bool).best)
        stage += fits
    raise Stalled(f"no minimum was reached in {current.steps} steps", current)


def _fall(start: Iterate, point: Point, goal: Goal) -> float:
    return (goal.cost(start.values) - goal.cost(point.iterate.values)) / point.run.scale


def _approach(
    start: Solution, goal: Goal, stage: int, watch: Callable[[Point], None] | None, longest: float
) -> tuple[Point, int, bool]:
    """One run. It ends early, not having arrived, when its mesh or its scale no longer fits."""
    if not np.isfinite(start.values).all():
        raise Stalled("the objectives are not finite along the starting curve", start)

    def outgrown(point: Point) -> bool:
        multipliers = point.multipliers
        shrunk = multipliers @ point.iterate.sizes(multipliers) < 1e-2 * point.run.scale
        return bool(shrunk) or point.iterate.separation > longest

    def enough(point: Point) -> bool:
        if watch:
            watch(point)
        multipliers = point.multipliers
        share = multipliers @ point.iterate.sizes(multipliers) / point.run.scale
        return outgrown(point) or point.decrement**2 < share * max(1e-3 / 30**stage, 1e-14)

    run = Run(start.iterate, goal.surrogate(start.values, start.multipliers, stage), enough)
    point = run.go()
    return point, run.steps, point.hessian is not None and not outgrown(point) and not run.exhausted


def _off_the_saddle(current: Solution, point: Point) -> Solution:
    """Step along the direction of most negative curvature, as far as lowers the cost."""
    if point.hessian is None:
        return current
    values, vectors = lowest_modes(point.product, current.iterate.grid.size, 1)
    direction = vectors[:, 0] * (-1.0 if vectors[:, 0] @ point.gradient > 0 else 1.0)
    length = min(0.5, 0.5 / point.iterate.reach(point.move(direction)))
    for _ in range(12 if values[0] < 0 else 0):
        moved = point.step(length * direction)
        if moved.cost < point.cost:
            return current.restarted(moved.iterate)
        length /= 2
    return current


def settle(start: Solution, goal: Goal, accuracy: float) -> Solution:
    """Like `descend`, from a start that is likely close enough for Newton's method alone."""
    found = newton(start, goal, accuracy)
    return found if found and found.minimum else descend(start, goal, accuracy)
