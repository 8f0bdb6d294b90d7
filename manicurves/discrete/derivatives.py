"""The derivatives of an iterate's objectives. They take most of a solve's memory, so they have one owner."""

from functools import cached_property, partial

import numpy as np

from manicurves.arrays import Array, in_chunks
from manicurves.discrete.flattened import Flattened, on_the_line
from manicurves.discrete.hessian import WORST_CONDITION, Downdated, Hessian, Stiff, bands, factorise
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.jet import Jet
from manicurves.discrete.terms import Linearisation
from manicurves.discrete.windows import Blocks, Expansion, Squares

# The Gauss–Newton matrix is singular along curves that cost nothing, such as geodesics. Where it must
# be factorised, it gets a mass of this fraction of the softest objective's stiffness.
_REGULARISATION = 1e-6


class Derivatives:
    """Gradients and Hessians at one iterate, each computed when first asked for. Nothing else keeps them."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate = iterate
        self._jet = iterate.jet.copy()
        self._hessians: dict[tuple[bytes, bool], Hessian | None] = {}
        self._responses: dict[bytes, Array] = {}

    @cached_property
    def _linearisations(self) -> list[Linearisation]:
        return [evaluation.linearised(self._jet) for evaluation in self.iterate.evaluations]

    @cached_property
    def gradients(self) -> Array:
        """The objectives' gradients, one in each column."""
        return np.array([linearisation.gradient() for linearisation in self._linearisations]).T

    def hessian(self, multipliers: Array, gauss_newton: bool = False) -> Hessian | None:
        """The Hessian of multipliers · objectives, or its Gauss–Newton part. None if it is not finite."""
        key = multipliers.tobytes(), gauss_newton
        if key not in self._hessians:
            self._hessians.clear()
            self._hessians[key] = self._factorised(multipliers, gauss_newton)
        return self._hessians[key]

    def _factorised(self, multipliers: Array, gauss_newton: bool) -> Hessian | None:
        geometry = self.iterate.geometry
        is_separable = geometry.flat and geometry.dim > 1 and self._jet.logs.are_many
        if is_separable and self.iterate.formulation.on_the_line:
            return flattened_hessian(self.iterate, multipliers)
        expansion = self._expansion(multipliers, gauss_newton)
        mass = partial(self._mass, multipliers)
        hessian = factorise(self.iterate.grid, expansion, mass, self._is_stiff(multipliers))
        if hessian and expansion.downdates:
            return Downdated(hessian, np.column_stack(expansion.downdates))
        return hessian

    def _is_stiff(self, multipliers: Array) -> bool:
        """Whether a long curve that only samples hold is smoothed so heavily that Cholesky's method fails."""
        formulation = self.iterate.formulation
        if len(formulation.conditions.pins) or not formulation.samples:
            return False
        short, long = (
            multipliers * formulation.stiffnesses(span)
            for span in (formulation.mean_step, formulation.duration)
        )
        # Per node, that is the stiffness of the fastest wiggle against that of the slowest.
        return bool(short.sum() > WORST_CONDITION * long.sum() / len(formulation.events))

    def bands(self, multipliers: Array) -> tuple[Array, Array]:
        """The Hessian and its Gauss–Newton part as plain bands, to be factorised in blocks."""
        return bands(self.iterate.grid, self._expansion(multipliers, gauss_newton=False))

    def responses(self, multipliers: Array) -> Array:
        """H⁻¹G: how the nodes answer to a fall of each multiplier. The Hessian must be finite."""
        key = multipliers.tobytes()
        if key not in self._responses:
            hessian = self.hessian(multipliers)
            assert hessian is not None
            self._responses[key] = hessian.solve(self.gradients)
        return self._responses[key]

    def _expansion(self, multipliers: Array, gauss_newton: bool) -> Expansion:
        expansion = Expansion()
        for linearisation, multiplier in zip(self._linearisations, multipliers, strict=True):
            if multiplier > 0:
                linearisation.expand(multiplier, expansion)
        if gauss_newton:
            expansion.blocks = []
        elif expansion.pulls:
            curvature = partial(self._jet.logs.curvature, expansion.pulls)
            expansion.blocks.append(Blocks(self.iterate.grid.elements, curvature))
        return expansion

    def _mass(self, multipliers: Array) -> Squares:
        """The regularisation: a small multiple of ∫ |step|² dt."""
        iterate = self.iterate
        mesh = iterate.mesh
        duration = iterate.formulation.duration
        stiffnesses = multipliers * iterate.formulation.stiffnesses(duration)
        of_densities = multipliers @ iterate.sizes(multipliers) / iterate.squared_length
        softest = min(stiffnesses[stiffnesses > 0], default=of_densities)
        masses = np.bincount(mesh.elements.ravel(), mesh.weights.ravel()) * (
            _REGULARISATION * softest / duration
        )
        window = iterate.grid.window(np.arange(mesh.n_nodes)[:, None])
        coframes = iterate.geometry.coframe(iterate.nodes)
        return Squares(window, coframes, np.repeat(masses[:, None], iterate.geometry.dim, axis=1))

    def nudged(self, step: Array) -> Iterate:
        """Take a step that the nodes' round-off would swallow, by applying it to the time derivatives."""
        sums = self._jet.velocity.after(step), self._jet.one_sided.after(step)
        return Iterate(self.iterate.formulation, Jet(self.iterate.grid, self.iterate.nodes_after(step), sums))

    def forecast(self, steps: Array) -> Array:
        """Estimate the values after each of many long steps: (n, unknowns) gives (n, objectives)."""

        def of_some(some: Array) -> Array:
            return np.column_stack([linearisation.forecast(some) for linearisation in self._linearisations])

        return in_chunks(of_some, self.iterate.nodes.size, steps)


def weighted_gradient(iterate: Iterate, multipliers: Array) -> Array:
    """The gradient of multipliers · objectives, with no work towards a Hessian or on those of weight 0."""
    jet = iterate.jet.copy(is_lean=True)
    parts = zip(multipliers, iterate.evaluations, strict=True)
    gradients = [multiplier * part.linearised(jet).gradient() for multiplier, part in parts if multiplier]
    return sum(gradients[1:], gradients[0])


def flattened_hessian(iterate: Iterate, multipliers: Array) -> Flattened | None:
    """The Hessian without curvature or frames. The formulation must have a problem on the line."""
    scalar = Derivatives(on_the_line(iterate)).hessian(multipliers)
    return Flattened(scalar) if scalar else None


class Workspace:
    """Keeps the derivatives of the latest iterate only, so a descent needs the memory of one step."""

    def __init__(self) -> None:
        self._latest: Derivatives | None = None

    def at(self, iterate: Iterate) -> Derivatives:
        if self._latest is None or self._latest.iterate is not iterate:
            self._latest = Derivatives(iterate)
        return self._latest

    def carry_over(self, iterate: Iterate) -> None:
        """Move on to an iterate that is so near the latest that it has the same Hessian.

        Only a stiff one is kept. It is the dearest, and the others hold on to the old iterate's memory.
        """
        assert self._latest is not None
        kept = {key: own for key, own in self._latest._hessians.items() if isinstance(own, Stiff)}
        self.at(iterate)._hessians.update(kept)
