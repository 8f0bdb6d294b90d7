"""The first steps from several guesses between two points, taken together on a `Stack`.

Each guess takes Newton's steps on a weighted sum, or Gauss–Newton steps where its own block of the Hessian is
indefinite, and shortens any that does not lower its cost. It drops out once it is nearly at a minimum, cannot
get low enough, or outgrows its mesh. Nothing is decided here: a descent goes on from each.
"""

from collections.abc import Callable, Sequence

import numpy as np

from manicurves.arrays import Array, chunks
from manicurves.discrete.derivatives import Derivatives
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.iterate import LONGEST_ELEMENT, Iterate
from manicurves.discrete.jet import Jet
from manicurves.discrete.stack import Stack
from manicurves.numerics import banded
from manicurves.reporting import note_step
from manicurves.solver.local.meshing import LONG_ELEMENT, fitted_mesh
from manicurves.solver.local.trust_regions import DOUBT_OF_MODEL, FIRST_RADIUS
from manicurves.solver.solution import CONVERGING

# Most guesses drop out within so many steps. The others are better off with trust regions.
_MOST_STEPS = 8
# A step that does not lower the cost is shortened by this factor.
_BACKTRACK = 3.0

# From a curve's values to the cost above which it is of no interest.
Ceiling = Callable[[Array], float]


def advanced(guesses: Sequence[Iterate], weights: Array, ceiling: Ceiling) -> list[Iterate]:
    """Return the guesses further downhill. They go in stacks that fit the cache, so large ones stay."""
    formulation = guesses[0].formulation
    numbers = max(formulation.block_numbers(own.mesh.n_elements, own.mesh.degree) for own in guesses)
    groups = (guesses[part] for part in chunks(len(guesses), int(numbers)))
    return [own for group in groups for own in (_together(group, weights, ceiling) if group[1:] else group)]


class _Member:
    """A guess's best nodes so far, and the `move` from them that it is to try next."""

    def __init__(self, guess: Iterate) -> None:
        self.grid = guess.grid
        self.nodes = guess.nodes
        self.cost = np.inf
        self.move = np.zeros((len(guess.nodes), guess.geometry.dim))
        self.goes_on = True

    def curve(self, formulation: Formulation, weights: Array) -> Iterate:
        """Where it ends, after the move that is left if that helps."""
        if self.move.any():
            moved = Iterate(formulation, Jet(self.grid, self.grid.geometry.slide(self.nodes, self.move)))
            if moved.is_usable and weights @ moved.values < self.cost:
                return moved
        return Iterate(formulation, Jet(self.grid, self.nodes))


def _together(guesses: Sequence[Iterate], weights: Array, ceiling: Ceiling) -> list[Iterate]:
    formulation = guesses[0].formulation
    members = [_Member(guess.on(fitted_mesh(guess, weights))) for guess in guesses]
    going = members
    stack = Stack([member.grid for member in going])
    for _ in range(_MOST_STEPS):
        nodes = np.vstack([member.nodes for member in going])
        moved = stack.geometry.slide(nodes, np.vstack([member.move for member in going]))
        _step(going, stack, Iterate(formulation, Jet(stack, moved)), weights, ceiling)
        left = [member for member in going if member.goes_on]
        if len(left) < 2:
            break
        if len(left) < len(going):
            going, stack = left, Stack([member.grid for member in left])
    return [member.curve(formulation, weights) for member in members]


def _step(members: Sequence[_Member], stack: Stack, trial: Iterate, weights: Array, ceiling: Ceiling) -> None:
    """Have each member take its part of the trial curve or refuse it, and choose its next move."""
    parts = trial.by_element()
    derivatives = Derivatives(trial)
    gradient = derivatives.gradients @ weights
    whole, positive = derivatives.bands(weights)
    spans = zip(members, stack.node_spans, stack.element_spans, stack.unknown_spans, strict=True)
    for member, nodes, elements, unknowns in spans:
        values = parts[:, elements].sum(axis=1)
        separation = trial.jet.logs.separations[elements].max()
        cost = float(weights @ values)
        if not (cost < member.cost and separation < LONGEST_ELEMENT):
            member.move /= _BACKTRACK
            member.goes_on = bool(member.move.any())
            continue
        note_step("lockstep", cost)
        member.nodes, member.cost = trial.nodes[nodes], cost
        newton = banded.cholesky(whole[unknowns])
        root = banded.cholesky(positive[unknowns]) if newton is None else newton
        if root is None or separation > LONG_ELEMENT:
            member.move[:] = 0.0
            member.goes_on = False
            continue
        step = -banded.solve_definite(root, gradient[unknowns])
        move = member.grid.steps(step)
        member.move = move / max(1.0, np.abs(move / trial.jet.scales[nodes]).max() / FIRST_RADIUS)
        fall = -step @ gradient[unknowns] / 2
        decrement = np.sqrt(2 * fall / (weights @ np.abs(values)))
        is_futile = cost - DOUBT_OF_MODEL * fall > ceiling(values - decrement * np.abs(values))
        # Newton's step will square the decrement.
        member.goes_on = (
            decrement > CONVERGING if newton is None else decrement**2 > CONVERGING and not is_futile
        )
