"""A new objective and a new scalarization, each written as it would be in one file of the library."""

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose

import manicurves as mc
from manicurves.discrete.terms import Evaluation, Linearisation, Term
from manicurves.public.objectives import Objective
from manicurves.public.scalarizations import Scalarization
from manicurves.solver.goals import Goal
from tests.instances import X, Z, on_sphere, quarter


class FinalSpeed(Objective, Term):
    """The squared speed at the last time. It claims nothing of itself, and so is treated like a density."""

    order = 1

    def term(self, setting):
        return self

    def evaluate(self, jet):
        return AtTheEnd(jet)


class AtTheEnd(Evaluation, Linearisation):
    def __init__(self, jet):
        self.velocity, self.weights = jet.derivative(1), np.zeros(jet.grid.mesh.weights.shape)
        self.weights[-1, -1] = 1.0
        self.value = self.by_element().sum()

    def size(self, squared_length):
        return max(self.value, 1e-9 * squared_length)

    def by_element(self):
        return (self.weights * (self.velocity.values**2).sum(axis=-1)).sum(axis=1)

    def linearised(self, jet):
        return AtTheEnd(jet)

    def gradient(self):
        return self.velocity.gradient(2 * self.weights[..., None] * self.velocity.values)

    def expand(self, weight, expansion):
        expansion.squares += self.velocity.squares(2 * weight * self.weights)
        self.velocity.bend(2 * weight * self.weights[..., None] * self.velocity.values, expansion)

    def forecast(self, steps):
        return (self.velocity.after(steps)[:, -1, -1] ** 2).sum(axis=1)


@pytest.mark.parametrize(("space", "ends"), [(Euclidean(1), [[0], [np.pi / 2]]), (quarter().space, [X, Z])])
def test_a_new_objective(space, ends):
    """From rest over a distance d to a final speed u, the least acceleration is 12d² − 12du + 4u²."""
    problem = mc.Problem(
        space, [0, 1], ends, [np.zeros_like(ends[0]), None], objectives=(FinalSpeed(), mc.Acceleration())
    )
    assert mc.solve(problem, mc.Tension(2)).speed(1) == pytest.approx(6 * (np.pi / 2) / (4 + 2), rel=1e-5)


class Nash(Scalarization, Goal):
    """The sum of the objectives' logarithms, whose multipliers are their reciprocals."""

    def goal(self, count):
        self.weights = np.ones(count)
        return self

    def cost(self, values):
        return np.log(values).sum()

    def surrogate(self, values, multipliers, stage):
        return lambda values: (self.cost(values), 1 / values, -np.diag(values**-2.0))

    def balance(self, values, gram, multipliers):
        now = values - gram @ multipliers
        return multipliers + np.linalg.solve(np.diag(now**2) - gram, now - now**2 * multipliers)


def test_a_new_scalarization():
    curve = mc.solve(on_sphere([X, Z], [[0, 2, 0], [0, 1, 0]]), Nash())
    assert curve.tension == pytest.approx(curve.values[1] / curve.values[0], rel=1e-6)
    assert_allclose(mc.solve(curve.problem, mc.Tension(curve.tension)).values, curve.values, rtol=1e-6)
