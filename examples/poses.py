"""Smooth a log of poses, and say how sure the result is.

Usage: poses.py [FILE], with lines "seconds tx ty tz qx qy qz qw" as in the TUM RGB-D benchmark.
Without a file it makes a noisy log of its own.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from common import save
from scipy.signal import lfilter
from scipy.spatial.transform import RigidTransform, Rotation

import manicurves as mc


def made_up_log():
    """The true positions, and a log with slow noise, uneven times, a dropout, glitches and lost frames."""
    generator = np.random.default_rng(0)
    t = np.sort(generator.uniform(0, 10, 500))
    t = t[(t < 6) | (t > 7)]
    truth = np.column_stack([np.cos(0.6 * t), np.sin(0.6 * t), 0.12 * t])
    errors = lfilter([0.8], [1, -0.6], generator.normal(0, 0.02, (2, len(t), 3)), axis=1)
    errors[0, 100:108] += [0, np.pi, 0]  # The tracker takes the markers the wrong way round.
    errors[1, ::45] += generator.normal(0, 0.3, errors[1, ::45].shape)
    attitudes = Rotation.from_euler("zx", np.column_stack([0.6 * t, 0.4 * np.sin(t)]))
    quaternions = (attitudes * Rotation.from_rotvec(errors[0])).as_quat()
    quaternions[200:203] = 0
    return truth, np.column_stack([1.7e9 + t, truth + errors[1], quaternions])


def read_log(path):
    with open(path, encoding="utf-8-sig") as file:
        log = np.loadtxt((line.replace(",", " ") for line in file), ndmin=2)
    if log.shape[1] != 8:
        sys.exit(f"{path}: expected 8 columns (seconds tx ty tz qx qy qz qw), got {log.shape[1]}")
    return log


truth, log = (None, read_log(sys.argv[1])) if len(sys.argv) > 1 else made_up_log()
times, positions, quaternions = log[:, 0], log[:, 1:4], log[:, 4:]
is_seen = quaternions.any(axis=1)  # Trackers mark a lost frame by a zero quaternion.
attitudes = Rotation.from_quat(np.where(is_seen[:, None], quaternions, [0, 0, 0, 1]))

poses = RigidTransform.from_components(positions, attitudes)
spline = mc.PoseSpline(times, poses, smoothing=None, weights=is_seen, robust=True, correlated=True)
smoothed, covariances = spline(times), spline.covariance(times)

curve = spline.curve
print(f"{len(times)} poses, of which {np.sum(~is_seen)} were lost and {curve.fit.outliers.sum()} set aside")
print(f"noise of the positions: {curve.fit.noise[1]:.2g} m, with correlation {curve.fit.correlation[1]:.2f}")
angle, distance = np.sqrt(np.einsum("nii->i", covariances).reshape(2, 3).mean(axis=1) / len(times))
print(f"the smoothed poses are good to {np.degrees(angle):.2g}° and {distance:.2g} m on each axis")
if truth is not None:
    before, after = (np.sqrt(np.mean((x - truth) ** 2)) for x in (positions, smoothed.translation))
    print(f"error of the positions: {before:.4f} m in the log, {after:.4f} m smoothed")
    assert after < before / 3

figure = plt.figure(figsize=(11, 4.5), layout="constrained")
mc.plot.curves(curve, ax=figure.add_subplot(1, 2, 1, projection="3d")).set_title(
    "The log and the smoothed poses"
)
ax, dense = figure.add_subplot(1, 2, 2), np.linspace(times.min(), times.max(), 2000)
velocities, reaches = (
    spline(dense, 1)[:, 3:],
    2 * np.sqrt(np.einsum("nii->ni", spline.covariance(dense, 1)))[:, 3:],
)
for name, velocity, reach in zip("xyz", velocities.T, reaches.T, strict=True):
    ax.plot(dense - times.min(), velocity, label=name)
    ax.fill_between(dense - times.min(), velocity - reach, velocity + reach, alpha=0.25)
ax.set(xlabel="time (s)", ylabel="m/s", title="Velocity along the body's axes, ± 2σ")
ax.legend(frameon=False)
save(figure, "poses")
