"""Guesses that take their first steps together."""

import itertools

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import manicurves as mc
from manicurves.discrete.derivatives import Derivatives
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.jet import Jet
from manicurves.discrete.stack import Stack
from manicurves.public.problem import statement_of
from manicurves.solver.local import lockstep
from manicurves.solver.search import pool
from manicurves.solver.search.bending import BendableGuess
from manicurves.solver.search.guesses import GeodesicGuess
from tests.instances import X, Y, Z, on_sphere, torus

HEIGHT = mc.Potential(lambda t, x: (1 + t) * anp.exp(x[:, 1]))
PROBLEMS = {
    "torus": torus,
    "jerk": lambda: on_sphere([X, Y], [Z, X], objectives=(mc.Velocity(), mc.Jerk())),
    "density of rates": lambda: on_sphere(
        [X, Y], [Z, X], objectives=(HEIGHT, mc.Integral(lambda t, x, v, a: anp.sum(a**2, 1) ** 2, order=2))
    ),
    "no velocities": lambda: on_sphere([X, Y], objectives=(HEIGHT, mc.Velocity())),
}
WEIGHTS = np.array([2.0, 1.0])


def bumped(problem):
    """Three guesses, each on a mesh of its own."""
    guess = BendableGuess(GeodesicGuess(statement_of(problem).formulation).curve())
    curves = [guess.bent(bump / 3) for bump in itertools.islice(guess.bumps(np.random.default_rng(0)), 3)]
    return [own.on(own.mesh.split(np.full(own.mesh.n_elements, k + 1))) for k, own in enumerate(curves)]


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_stack_has_the_values_and_derivatives_of_its_curves(name):
    curves = bumped(PROBLEMS[name]())
    stack = Stack([curve.grid for curve in curves])
    whole = Iterate(curves[0].formulation, Jet(stack, np.vstack([curve.nodes for curve in curves])))
    derivatives = Derivatives(whole)
    for curve, elements, unknowns in zip(curves, stack.element_spans, stack.unknown_spans, strict=True):
        own = Derivatives(curve)
        assert_allclose(whole.by_element()[:, elements].sum(axis=1), curve.values, rtol=1e-10)
        stacked = derivatives.gradients, *derivatives.bands(WEIGHTS)
        for ours, expected in zip(stacked, (own.gradients, *own.bands(WEIGHTS)), strict=True):
            padded = np.pad(expected, [(0, 0), (0, ours.shape[1] - expected.shape[1])])  # to the widest band
            assert_allclose(ours[unknowns], padded, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_guess_goes_downhill_whatever_its_company(name, monkeypatch):
    monkeypatch.setattr(lockstep, "chunks", lambda *_: [slice(None)])  # They all share one stack.
    curves = bumped(PROBLEMS[name]())
    nodes = curves[0].nodes.copy()
    nodes[2] = np.nan
    lost = Iterate(curves[0].formulation, Jet(curves[0].grid, nodes))
    alone = lockstep.advanced(curves, WEIGHTS, lambda values: np.inf)
    with np.errstate(invalid="ignore"):
        beside_a_lost_one = lockstep.advanced([lost, *curves], WEIGHTS, lambda values: np.inf)[1:]
    for before, after, other in zip(curves, alone, beside_a_lost_one, strict=True):
        assert WEIGHTS @ after.values < 0.9 * WEIGHTS @ before.values
        assert_allclose(other.values, after.values, rtol=1e-8)


def test_the_bumps_find_the_same_minima_together_as_apart(monkeypatch):
    def minima(seed):
        generator = np.random.default_rng(seed)
        ends = generator.uniform(-3, 3, (2, 2)), 4 * generator.normal(size=(2, 2))
        curve = mc.solve(mc.Problem(mc.Torus(3, 1), [0, 1], *ends))
        return curve.values, [start.label for start in curve.report.starts if start.ending == "minimum"]

    together = [minima(seed) for seed in range(12)]
    monkeypatch.setattr(pool, "advanced", lambda guesses, *_: guesses)
    apart = [minima(seed) for seed in range(12)]
    assert_allclose([values for values, _ in together], [values for values, _ in apart], rtol=1e-5)
    assert any("bump" in label for _, labels in together for label in labels)
