"""The methods that large problems take, against those with true Hessians and against closed forms."""

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.spd_matrices import SPDMatrices
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, make_smoothing_spline
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import manicurves as mc
from manicurves.discrete.fields import Logs
from manicurves.discrete.mesh import lobatto
from manicurves.geometry.base import Geometry
from manicurves.numerics import banded
from manicurves.numerics.matrix_functions import nearest_frames, running_products
from manicurves.solver.local import quasi_newton
from tests.spaces import SPACES, scattered


def by_true_hessians(work, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(quasi_newton, "_suits", lambda iterate, goal: False)
        return work()


def walk(seed, count, shape, step):
    return np.cumsum(np.random.default_rng(seed).normal(0, step, (count, *shape)), axis=0)


@pytest.mark.parametrize(("name", "copies"), [*((name, 1) for name in SPACES), ("SO(3)", 300)])
def test_gradients_without_jacobians_are_those_with_them(name, copies):
    _, geometry, nodes = scattered(name, 4, spread=0.1)
    logs = Logs(geometry, np.tile(geometry.align(nodes), (copies, 1, 1)))
    stencil = np.tile(lobatto(3).derivative, (copies, 1, 1))
    covectors = np.random.default_rng(0).standard_normal((copies, 4, geometry.dim))
    expected = np.einsum("eic,eick->ek", covectors, logs.jacobians(stencil)[0])
    assert_allclose(logs.gradient(stencil, covectors).reshape(expected.shape), expected, atol=1e-10)
    assert_allclose(logs.sums(stencil), np.einsum("eij,eijc->eic", stencil, logs.pairs[0].values), atol=1e-12)


def test_transport_of_rotations_is_the_general_one():
    _, geometry, nodes = scattered("SO(3)", 6, spread=0.3)
    nodes = geometry.align(nodes)
    expected = Geometry.transports(geometry, nodes[:-1], nodes[1:])
    assert_allclose(geometry.transports(nodes[:-1], nodes[1:]), expected, atol=1e-14)


@pytest.mark.parametrize("count", [1, 2, 7, 8])
def test_products_roots_and_frames(count):
    matrices = np.eye(3) + walk(0, count, (3, 3), 0.02)
    assert_allclose(running_products(matrices.copy())[-1], np.linalg.multi_dot([np.eye(3), *matrices[::-1]]))
    left, _, right = np.linalg.svd(matrices)
    assert_allclose(nearest_frames(matrices), left @ right, atol=1e-14)
    band = np.tile([4.0, 1.0, 0.5], (count, 1)) * (np.arange(count)[:, None] + np.arange(3) < count)
    assert_allclose(banded.squared(banded.cholesky(band.copy())), band)


def test_many_flat_coordinates_are_scipys_splines():
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 120))
    points = walk(1, 120, (40,), 1.0)
    between = np.linspace(times[0], times[-1], 333)
    through = mc.interpolate(Euclidean(40), times, points)
    assert_allclose(through(between), CubicSpline(times, points, bc_type="natural")(between), atol=1e-10)
    near = mc.smooth(Euclidean(40), times, points, smoothing=30)
    assert_allclose(near(between), make_smoothing_spline(times, points, lam=30)(between), atol=1e-9)
    assert near.morse_index == 0
    assert near.residual < 1e-8


def noisy_attitudes(seed):
    times = np.arange(1500) / 50
    noise = np.random.default_rng(seed).normal(0, 0.02, (1500, 3))
    return times, Rotation.from_rotvec(np.sin(np.outer(times, [0.5, 0.7, 0.9]))) * Rotation.from_rotvec(noise)


def on_a_sphere(points):
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def scattered_tensors():
    logs = np.random.default_rng(0).normal(0, 0.15, (20, 5, 5)) + walk(1, 20, (5, 5), 0.02)
    return mc.smooth(SPDMatrices(5), range(20), expm(logs + logs.mT), smoothing=10)


LARGE = {
    "light smoothing": lambda: mc.RotationSpline(*noisy_attitudes(0), smoothing=1e-4).curve,
    "heavy smoothing": lambda: mc.RotationSpline(*noisy_attitudes(1), smoothing=100).curve,
    "least jerk": lambda: mc.RotationSpline(*noisy_attitudes(3), smoothing=1e-2, order=3).curve,
    "tension": lambda: mc.RotationSpline(*noisy_attitudes(2), tension=10).curve,
    "a torus": lambda: mc.smooth(mc.Torus(3, 1), range(2800), walk(0, 2800, (2,), 0.001), smoothing=100),
    "long legs": lambda: mc.interpolate(Hypersphere(30), range(9), on_a_sphere(walk(0, 9, (31,), 1))),
    "scattered tensors": scattered_tensors,
}


@pytest.mark.parametrize("name", LARGE)
def test_the_quasi_newton_curve_is_newtons(name, monkeypatch):
    quick = LARGE[name]()
    careful = by_true_hessians(LARGE[name], monkeypatch)
    assert quick.report.steps["quasi-Newton"] > 0 == careful.report.steps["quasi-Newton"]
    assert (np.abs(quick.values / careful.values - 1) <= quick.error + careful.error).all()
    assert_allclose(quick(careful.times), careful.points, atol=1e-4)


def test_a_saddle_that_symmetry_hides_from_the_gradient_is_left():
    """Braking hard along a great circle costs more than swerving, but no gradient points off the circle."""
    angles = np.array([0, 1.5, 1.6, 3.1, 3.2, 4.7, 4.8])
    times = [0, 0.3, 3, 3.3, 6, 6.3, 9]

    def curve(dim):
        points = np.pad(np.column_stack([np.cos(angles), np.sin(angles)]), ((0, 0), (0, dim - 1)))
        return mc.interpolate(Hypersphere(dim), times, points)

    free = curve(20)
    assert free.report.steps["quasi-Newton"]
    assert free.values[1] < 0.99 * curve(1).values[1]
    assert free.morse_index == 0


@pytest.mark.slow
def test_a_front_can_begin_at_quasi_newton_curves():
    sphere, times, points = Hypersphere(20), np.arange(12), on_a_sphere(1 + walk(0, 12, (21,), 0.1))
    problem = mc.Problem(sphere, [0, 11], None, objectives=(mc.Misfit(times, points), mc.Acceleration()))
    front = mc.pareto_front(problem, scalarization=mc.WeightedSum, weights=[0.1])
    assert front.report.steps["quasi-Newton"]
    assert_allclose(front.values[0], mc.smooth(sphere, times, points, smoothing=9).values, rtol=1e-6)
