"""`PoseSpline`, and the options that it shares with `RotationSpline`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import RigidTransform, Rotation

import manicurves as mc
from tests import logs

T = np.arange(150) / 15
WHITE = np.random.default_rng(0).normal(size=(150, 6))


def poses(times, errors=None):
    """With errors along the body's axes."""
    truth = RigidTransform.from_components(5 * logs.wave(times + 2), logs.attitudes(times))
    if errors is None:
        return truth
    return truth * RigidTransform.from_components(errors[:, 3:], Rotation.from_rotvec(errors[:, :3]))


@pytest.mark.parametrize("frame", ["body", "world"])
def test_it_is_a_rotation_spline_and_a_cubic_spline(frame):
    keys, t = poses(np.arange(5.0)), np.linspace(0, 4, 9)
    spline = mc.PoseSpline(range(5), keys, frame=frame)
    turning = mc.RotationSpline(range(5), keys.rotation, frame=frame)
    moving = CubicSpline(range(5), keys.translation, bc_type="natural")
    assert_allclose(
        spline(t).as_matrix(), RigidTransform.from_components(moving(t), turning(t)).as_matrix(), atol=1e-8
    )
    for order in (1, 2):
        linear = turning(t).inv().apply(moving(t, order)) if frame == "body" else moving(t, order)
        assert_allclose(spline(t, order), np.hstack([turning(t, order), linear]), atol=1e-7)
    assert spline(0.5).single
    assert spline(0.5, 1).shape == (6,)


@pytest.mark.parametrize("smoothing", [0, 0.5])
def test_given_twists_are_met(smoothing):
    twist = [0.1, 0.2, 0.3, 1, 2, 3]
    spline = mc.PoseSpline(
        range(4),
        poses(np.arange(4.0)).as_matrix()[:, :3],
        rates=[None, twist, None, None],
        smoothing=smoothing,
    )
    assert_allclose(spline(1, 1), twist, atol=1e-8)


def test_a_log_goes_to_poses_twists_and_their_uncertainty():
    deviations = np.array([0.002, 0.002, 0.02, 0.1, 0.01, 0.01])
    errors = WHITE * deviations
    errors[20, :3] += 1
    errors[90, 3:] += 4
    spline = mc.PoseSpline(
        T, poses(T, errors), smoothing=None, robust=True, covariances=np.diag(deviations**2)
    )
    assert_array_equal(np.flatnonzero(spline.curve.fit.outliers), [20, 90])
    assert_allclose(spline.curve.fit.noise, 1, rtol=0.15)
    off = spline(T).inv() * poses(T)
    misses = np.hstack([off.rotation.as_rotvec(), off.translation])
    scores = np.einsum("ni,nij,nj->n", misses, np.linalg.inv(spline.covariance(T)), misses)
    assert 0.4 < scores.mean() / 6 < 1.3
    assert spline.covariance(2.0, 1).shape == (6, 6)


def test_covariances_in_and_out_follow_the_frame():
    seen = poses(T[:40], 0.01 * WHITE[:40]).rotation
    shape, turns = np.diag([1.0, 4.0, 25.0]), seen.as_matrix()
    body = mc.RotationSpline(T[:40], seen, smoothing=10, covariances=shape)
    world = mc.RotationSpline(T[:40], seen, smoothing=10, covariances=turns @ shape @ turns.mT, frame="world")
    turn = body(1.0).as_matrix()
    assert_allclose(world(1.0).as_matrix(), turn, atol=1e-8)
    for order in (0, 1):
        assert_allclose(world.covariance(1.0, order), turn @ body.covariance(1.0, order) @ turn.T, rtol=1e-6)
        assert np.trace(body.covariance(1.0, order)) == pytest.approx(body.curve.std(1.0, order) ** 2)
    assert (np.diff(np.diag(body.covariance(1.0))) > 0).all()


@pytest.mark.parametrize("smoothing", [0, None])
def test_a_lost_frame_is_named_or_skipped(smoothing):
    seen = poses(T[:20], 0.01 * WHITE[:20])
    quaternions, matrices, kept = (
        1.0001 * seen.rotation.as_quat(),
        seen.as_matrix().copy(),
        np.arange(20) != 7,
    )
    quaternions[7] = matrices[7, :3] = 0
    lost = Rotation(quaternions, normalize=False)
    for make, log in ((mc.RotationSpline, lost), (mc.RotationSpline, quaternions), (mc.PoseSpline, matrices)):
        with pytest.raises(mc.InputError, match=r"s\[7\] is a zero quaternion.*weight of 0"):
            make(T[:20], log, smoothing=smoothing)
    without = mc.PoseSpline(T[:20][kept], seen[kept], smoothing=smoothing)(T[7])
    assert_allclose(
        mc.PoseSpline(T[:20], matrices, weights=kept, smoothing=smoothing)(T[7]).as_matrix(),
        without.as_matrix(),
        atol=1e-6,
    )
    assert mc.RotationSpline(T[:20], lost, weights=kept, smoothing=smoothing)(T[7]).approx_equal(
        without.rotation, atol=1e-4
    )


@pytest.mark.parametrize("smoothing", [0, 1.0])
@pytest.mark.parametrize("closed", [False, True])
def test_a_steady_spin_goes_on_with_continuous_quaternions(closed, smoothing):
    keys, t = np.linspace(0, 2 * np.pi, 7), np.linspace(-15, 25, 200)
    turning = Rotation.from_rotvec(np.outer(keys, [0, 0, 1]))
    spline = mc.RotationSpline(keys, turning, smoothing=smoothing, closed=closed, extrapolate=True)
    assert_allclose(spline(t).as_quat(), Rotation.from_rotvec(np.outer(t, [0, 0, 1])).as_quat(), atol=1e-6)
    assert_allclose(spline(t, 1), [[0, 0, 1]] * 200, atol=1e-6)


def test_the_options_combine_with_rates_and_tension():
    errors = logs.filtered(0.01 * WHITE, 0.6)
    errors[50] += 1
    seen = poses(T, errors).rotation
    rates = [[0, 0, 0], *[None] * 149]
    spline = mc.RotationSpline(
        T, seen, smoothing=None, rates=rates, tension=0.1, robust=True, correlated=True
    )
    assert_allclose(spline(0, 1), 0, atol=1e-9)
    assert np.flatnonzero(spline.curve.fit.outliers) == [50]
    assert logs.degrees_off(spline(T[30:]), logs.attitudes(T[30:])) < 0.8


def test_the_warning_names_the_line_that_made_the_spline():
    errors = 0.01 * WHITE
    errors[31, 3:] = 500
    with pytest.warns(RuntimeWarning, match="row 31") as caught:
        mc.PoseSpline(T, poses(T, errors), smoothing=1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda keys: mc.PoseSpline(range(3), np.ones((3, 7))),
            r"poses must be .* \(n, 4, 4\) or \(n, 3, 4\)",
        ),
        (lambda keys: mc.PoseSpline(range(4), keys), "poses must have one entry per time"),
        (lambda keys: mc.PoseSpline(range(3), keys.as_matrix() * [[[1]], [[2]], [[1]]]), r"poses\[1\] is"),
        (lambda keys: mc.PoseSpline(range(3), keys, correlated=True), "pass smoothing=None"),
        (lambda keys: mc.PoseSpline(range(3), keys, smoothing=1, covariances=np.eye(3)), r"\(3, 6, 6\)"),
        (
            lambda keys: mc.PoseSpline(range(3), keys, smoothing=1, covariances=np.ones((6, 6))),
            r"covariances\[0\] is not positive",
        ),
        (lambda keys: mc.PoseSpline(range(3), keys).covariance(1), "needs a smoothed curve"),
        (lambda keys: mc.PoseSpline(range(3), keys)(4), "outside the curve's times"),
        (lambda keys: mc.PoseSpline(range(3), keys, closed=True), r"poses\[-1\] must repeat poses\[0\]"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(mc.InputError, match=message):
        call(poses(np.arange(3.0)))
