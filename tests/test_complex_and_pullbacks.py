"""Spaces whose points the solver holds in another form work through every public function."""

import pickle
from pathlib import Path

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from geomstats.geometry.complex_poincare_disk import ComplexPoincareDisk
from geomstats.geometry.hpd_matrices import HPDMatrices
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.spd_matrices import SPDLogEuclideanMetric, SPDMatrices
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

import manicurves as mc
from manicurves.geometry.routes import geometry_of
from tests import oracles
from tests.shipped import FAR, TABLE
from tests.spaces import equipped

every_kind = pytest.mark.parametrize(
    "name",
    [
        "HermitianMatrices",
        "HPDMatrices",
        "HPDMatrices, log-Euclidean",
        "ComplexPoincareDisk",
        "Siegel, symmetric",
        "ProductPositiveRealsAndComplexPoincareDisks",
        "SPDMatrices, log-Cholesky",
        "SPDMatrices, Lie-Cholesky",
        "FullRankCorrelationMatrices(3), PolyHyperbolicCholeskyMetric",
        "FullRankCorrelationMatrices(4), OffLogMetric",
        "DiscreteCurvesStartingAtOrigin",
        "ProductManifold, of a pullback and a complex space",
    ],
)


def waypoints(name):
    space, *first, _ = TABLE[name].drawn(FAR, seed=0)
    return space, np.array([*first, *TABLE[name].drawn(FAR, seed=1)[1:3]])


def squared_norms(space, vectors, points):
    """Ask geomstats, factor by factor where its products cannot split their own points."""
    if not hasattr(space, "factors"):
        return np.real(space.metric.squared_norm(vectors, points))
    ends = np.cumsum([np.prod(factor.shape) for factor in space.factors])[:-1]
    parts = (np.split(stack.reshape(len(stack), -1), ends, axis=1) for stack in (vectors, points))
    return sum(
        squared_norms(factor, *(np.real_if_close(part.reshape(-1, *factor.shape)) for part in pair))
        for factor, *pair in zip(space.factors, *parts, strict=True)
    )


@every_kind
def test_a_curve_is_in_the_users_points_and_has_the_spaces_energies(name):
    space, points = waypoints(name)
    curve = mc.interpolate(space, range(4), points)
    assert_allclose(curve(range(4)), points, atol=1e-9)
    difference = (curve(1.3 + 1e-5) - curve(1.3 - 1e-5)) / 2e-5
    assert_allclose(curve(1.3, 1), difference, atol=1e-5 * np.abs(difference).max())
    energies = [
        oracles.integral(lambda t, k=k: squared_norms(space, curve(t, k), curve(t)), curve.times)
        for k in (1, 2)
    ]
    assert_allclose(energies, curve.values, rtol=1e-5)
    again = mc.solve(mc.Problem(space, [1, 2], curve([1, 2]), curve([1, 2], 1)))
    assert_allclose(again(1.3), curve(1.3), atol=1e-4)
    assert_allclose(pickle.loads(pickle.dumps(curve))(1.3), curve(1.3))


@every_kind
def test_a_smoothed_curve_has_the_spaces_misfit(name):
    space, points = waypoints(name)
    curve = mc.smooth(space, range(4), points, smoothing=0.1)
    geodesics = [mc.interpolate(space, [0, 1], pair) for pair in zip(curve(range(4)), points, strict=True)]
    assert curve.values[0] == pytest.approx(sum(geodesic.values[0] for geodesic in geodesics), rel=1e-5)


@every_kind
def test_a_front_is_saved_loaded_and_drawn(name, tmp_path):
    space, points = waypoints(name)
    problem = mc.Problem(space, [0, 1], points[:2], np.zeros_like(points[:2]))
    front = mc.pareto_front(problem, weights=[0.5, 0.95])
    front.save(tmp_path / "front.npz")
    loaded = mc.Front.load(tmp_path / "front.npz", problem)
    for order in range(3):
        assert_allclose(loaded[0](0.3, order), front[0](0.3, order), atol=1e-8)
    assert mc.plot.report(loaded).axes[1].has_data()
    plt.close("all")


def test_the_complex_disc_is_the_poincare_ball_at_half_the_size():
    ball = np.random.default_rng(0).uniform(-0.6, 0.6, (5, 2))
    real = mc.smooth(PoincareBall(2), range(5), ball, smoothing=0.3)
    disc = mc.smooth(ComplexPoincareDisk(), range(5), ball @ [[1], [1j]], smoothing=0.3)
    assert_allclose(4 * disc.values, real.values, rtol=1e-6)
    assert_allclose(disc(1.5), real(1.5) @ [1, 1j], atol=1e-5)


def test_hermitian_matrices_with_real_entries_move_as_symmetric_ones():
    _, points = waypoints("SPDMatrices")
    real = mc.interpolate(SPDMatrices(3), range(4), points)
    assert_allclose(mc.interpolate(HPDMatrices(3), range(4), points)(1.5), real(1.5), atol=1e-5)


@pytest.mark.parametrize("unit", [1e-14, 1, 1e9])
def test_a_log_euclidean_spline_is_the_exponential_of_a_cubic_one(unit):
    logs = np.random.default_rng(0).standard_normal((6, 3, 3))
    logs += logs.mT
    logs[2] = np.diag([0, 1e-11, 0])  # geomstats' differential loses digits at such close eigenvalues
    space, points = equipped(SPDMatrices(3), SPDLogEuclideanMetric), unit * expm(logs)
    assert geometry_of(space, points).flat
    curve, cubic = mc.interpolate(space, range(6), points), CubicSpline(range(6), logs, bc_type="natural")
    for t in (0.3, 2.0):
        # The exponential of [[A, E], [0, A]] holds exp(A) and its derivative along E.
        both = expm(np.block([[cubic(t), cubic(t, 1)], [np.zeros((3, 3)), cubic(t)]]))
        assert_allclose(np.hstack([curve(t), curve(t, 1)]) / unit, both[:3], atol=1e-8 * np.abs(both).max())


@pytest.mark.parametrize("name", ["HPDMatrices, log-Euclidean", "SPDMatrices, log-Cholesky", "Siegel"])
def test_a_potential_sees_the_users_points(name):
    space, points = waypoints(name)
    potential = mc.Potential(lambda t, x: anp.real(x[:, 0, 1] * anp.conj(x[:, 0, 1])))
    problem = mc.Problem(space, [0, 1], points[:2], objectives=(potential, mc.Acceleration()))
    plain, pulled = (mc.solve(problem, mc.Tension(tension)) for tension in (0, 30))
    assert pulled.values[0] < 0.99 * plain.values[0]
    integral = oracles.integral(lambda t: np.abs(pulled(t)[:, 0, 1]) ** 2, pulled.times)
    assert pulled.values[0] == pytest.approx(integral, rel=1e-5)


def test_a_front_that_was_saved_in_the_users_chart_opens_in_the_image():
    """Version 0.1.0 wrote the file, and solved this metric by its logs. It must never be written again."""
    space = equipped(SPDMatrices(2), SPDLogEuclideanMetric)
    problem = mc.Problem(space, [0, 1], [np.eye(2), [[3, 1], [1, 2]]], [[[1, 0], [0, -1]], [[0, 2], [2, 0]]])
    curve = mc.Front.load(Path(__file__).parent / "data" / "front_v1_log_euclidean.npz", problem)[1]
    assert_allclose(curve.values, [1.932536022, 69.430291329])
    assert_allclose(curve(0.5), [[1.755837217, 0.287697667], [0.287697667, 1.348812651]], atol=1e-8)
    assert_allclose(curve(0.5, 1), [[2.063888853, 0.92292957], [0.92292957, 1.132653675]], atol=1e-6)
