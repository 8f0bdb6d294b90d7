"""The stencils and their derivatives."""

import autograd.numpy as anp
import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose

import manicurves as mc
from manicurves.discrete import hessian, windows
from manicurves.discrete.derivatives import Derivatives
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.mesh import Mesh
from manicurves.numerics import banded
from manicurves.public.problem import statement_of
from manicurves.solver.goals import Goal
from manicurves.solver.local.newton import newton
from manicurves.solver.search.guesses import GeodesicGuess
from manicurves.solver.solution import Solution
from tests.instances import quarter
from tests.spaces import scattered


def resampled(curve, n_elements, degree):
    mesh = Mesh(np.linspace(0, 1, n_elements + 1), degree)
    return Iterate.through_points(statement_of(curve.problem).formulation, mesh, curve(mesh.times))


def test_degree_1_is_the_difference_of_transported_velocities():
    metric, iterate = Hypersphere(2).metric, resampled(mc.solve(quarter()), 10, 1)
    x, h = iterate.points, 0.1
    velocities = metric.log(x[1:], x[:-1]) / h
    expected = (velocities[1:] - metric.parallel_transport(velocities[:-1], x[:-2], end_point=x[1:-1])) / h
    accelerations = iterate.vectors(iterate.jet.accelerations, iterate.mesh.elements)[:, 0]
    assert_allclose(accelerations[1:], expected, atol=1e-10)
    assert_allclose(accelerations[0], 2 * (velocities[0] - quarter().velocities[0]) / h, atol=1e-10)


@pytest.mark.parametrize("degree", [2, 3])
def test_the_order_is_twice_the_degree(degree):
    exact, goal = mc.solve(quarter(), mc.Tension(5), tol=1e-12), Goal(np.array([5.0, 1.0]))
    starts = (Solution(resampled(exact, n, degree), goal.weights) for n in (8, 16))
    coarse, fine = (np.abs(newton(start, goal, 1e-14).values / exact.values - 1).max() for start in starts)
    assert np.log2(coarse / fine) == pytest.approx(2 * degree, abs=0.25)
    assert fine < 10.0 ** (-2 * degree - 1)


def bump(t, x):
    return anp.exp(t * anp.sum(anp.reshape(x, (len(t), -1))[:, :2], axis=1) / 4)


def moving_bump(t, x, v):
    return bump(t, x) * anp.sum(anp.sin(anp.reshape(v, (len(t), -1))[:, :2]), axis=1)


OBJECTIVES = {
    "velocity": lambda data: mc.Velocity(),
    "acceleration": lambda data: mc.Acceleration(),
    "jerk": lambda data: mc.Jerk(),
    "misfit": lambda data: mc.Misfit([0.3, 1.2, 1.2], data, [1, 2, 3]),
    "late misfit": lambda data: mc.Misfit([0.3, 0.3 + 1e-5, 1 - 1e-5], data),
    "observed points": lambda data: mc.Observation(
        [0.3, 1.2, 1.2], [1, 2, 3], bump, weights=[1, 2, 3], bias=True
    ),
    "observed rates": lambda data: mc.Observation(
        [0, 0.3, 1, 1.2, 1.2, 2], range(6), moving_bump, 1, bias=True
    ),
    "potential": lambda data: mc.Potential(bump),
    "integral": lambda data: mc.Integral(lambda t, x, v, a: bump(t, x) * anp.sum(v * a + a * a, axis=1) ** 2),
}


def check_derivatives(name, objective, closed=False):
    space, geometry, nodes = scattered(name, 6, spread=0.3)
    points = geometry.decode(nodes)
    ends = [points[0], points[1], points[0] if closed else None]
    velocities = [None, geometry.vectors(nodes[1:2], 0.1 * geometry.scales(nodes[1:2]))[0], None]
    objectives = objective(points[3:]), mc.Acceleration()
    formulation = statement_of(
        mc.Problem(space, [0, 1, 2], ends, velocities, objectives=objectives, closed=closed)
    ).formulation
    iterate, generator = GeodesicGuess(formulation).curve(), np.random.default_rng(0)
    unit = iterate.jet.scales.min()
    iterate = iterate.moved(0.003 * unit * generator.standard_normal(iterate.grid.size))
    step, weights = 1e-4 * unit * generator.standard_normal(iterate.grid.size), np.array([1.0, 1e-3])
    costs = np.array([iterate.moved(k * step).values @ weights for k in (-2, -1, 0, 1, 2)])
    assert step @ Derivatives(iterate).gradients @ weights == pytest.approx(
        costs @ [1, -8, 0, 8, -1] / 12, rel=1e-6
    )
    second = Derivatives(iterate).hessian(weights)
    whitened = np.linalg.solve(np.array([second.unwhiten(axis) for axis in np.eye(len(step))]).T, step)
    assert whitened @ second.whitened_product(whitened) == pytest.approx(
        costs @ [-1, 16, -30, 16, -1] / 12, rel=1e-5
    )


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    "name", ["sphere", "torus", "rigid body", "SE(2)", "own metric matrix", "own exp and log"]
)
def test_derivatives_of_each_objective(name, objective):
    check_derivatives(name, OBJECTIVES[objective])


@pytest.mark.parametrize("objective", ["acceleration", "jerk", "misfit", "observed rates"])
def test_derivatives_on_a_closed_curve(objective):
    check_derivatives("SO(3)", OBJECTIVES[objective], closed=True)


@pytest.mark.parametrize("name", ["SPD(2) affine", "hyperboloid", "Stiefel(4, 2)", "sphere x torus"])
def test_derivatives_of_jerk_in_closed_form(name):
    check_derivatives(name, OBJECTIVES["jerk"])


@pytest.mark.parametrize("name", ["torus", "weighted Euclidean"])
def test_derivatives_of_the_coordinate_norm(name):
    check_derivatives(name, lambda data: mc.Acceleration("coordinate"))


@pytest.mark.parametrize(("size", "width"), [(5, 2), (90, 7), (200, 30)])
def test_band_inertia_and_solves_match_dense_ones(size, width):
    generator = np.random.default_rng(size)
    dense = np.triu(np.tril(generator.standard_normal((size, size))), -width)
    band = np.array([np.pad(np.diag(dense, -k), (0, k)) for k in range(width + 1)]).T
    dense, sides = dense + np.tril(dense, -1).T, generator.standard_normal((size, 2))
    assert banded.count_negative(band) == (np.linalg.eigvalsh(dense) < 0).sum()
    assert_allclose(dense @ banded.solve_indefinite(band, sides), sides, atol=1e-9)


def test_the_stiff_factorisation_agrees_with_cholesky(monkeypatch):
    curve, weights = mc.solve(quarter()), np.array([2.0, 1.0])
    iterate = resampled(curve, 20, 4)
    expected = Derivatives(iterate).hessian(weights).solve(Derivatives(iterate).gradients)
    monkeypatch.setattr(hessian, "WORST_CONDITION", 0)
    stiff = Derivatives(iterate).hessian(weights)
    assert isinstance(stiff, hessian.Stiff)
    assert_allclose(stiff.solve(Derivatives(iterate).gradients), expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("kind", ["interpolated", "smoothed", "closed"])
def test_assembly_by_strides_equals_the_scattered_one(kind, monkeypatch):
    t = np.linspace(0, 2 * np.pi, 700)
    points = np.column_stack([0.8 * np.cos(t), 0.8 * np.sin(t), 0.6 + 0 * t])
    objectives = (mc.Misfit(t, points), mc.Acceleration()) if kind == "smoothed" else None
    given = None if kind == "smoothed" else points
    problem = mc.Problem(Hypersphere(2), t, given, objectives=objectives, closed=kind == "closed")
    iterate = GeodesicGuess(statement_of(problem).formulation).curve()
    strided = Derivatives(iterate).hessian(np.array([1.0, 1e-5])).root
    monkeypatch.setattr(windows, "_LEAST_STRIDED", np.inf)
    assert_allclose(
        strided, Derivatives(iterate).hessian(np.array([1.0, 1e-5])).root, atol=1e-9 * strided.max()
    )
