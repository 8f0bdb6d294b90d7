"""Smooth a log of poses on SE(3).

Usage: poses.py [FILE], with lines "seconds tx ty tz qx qy qz qw" as in the TUM RGB-D benchmark.
Without a file it makes a noisy log of its own.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from common import save
from geomstats.geometry.special_euclidean import SpecialEuclidean
from scipy.spatial.transform import Rotation

import manicurves as mc


def made_up_log():
    """The true positions, and a log of them with noise, uneven times and a dropout."""
    generator = np.random.default_rng(0)
    t = np.sort(generator.uniform(0, 10, 500))
    t = t[(t < 6) | (t > 6.6)]
    truth = np.column_stack([np.cos(0.6 * t), np.sin(0.6 * t), 0.12 * t])
    attitudes = Rotation.from_euler("zx", np.column_stack([0.6 * t, 0.4 * np.sin(t)]))
    attitudes = attitudes * Rotation.from_rotvec(generator.normal(0, 0.01, (len(t), 3)))
    return truth, np.column_stack(
        [1.7e9 + t, truth + generator.normal(0, 0.02, truth.shape), attitudes.as_quat()]
    )


def read_log(path):
    with open(path, encoding="utf-8-sig") as file:
        log = np.loadtxt((line.replace(",", " ") for line in file), ndmin=2)
    if log.shape[1] != 8:
        sys.exit(f"{path}: expected 8 columns (seconds tx ty tz qx qy qz qw), got {log.shape[1]}")
    return log


truth, log = (None, read_log(sys.argv[1])) if len(sys.argv) > 1 else made_up_log()
times, poses = log[:, 0], np.tile(np.eye(4), (len(log), 1, 1))
poses[:, :3, :3], poses[:, :3, 3] = Rotation.from_quat(log[:, 4:]).as_matrix(), log[:, 1:4]

curve = mc.smooth(SpecialEuclidean(3), times, poses)
print(f"{len(times)} poses, smoothing {curve.smoothing:.3g} by cross-validation")
print(f"root mean square misfit {np.sqrt(curve.values[0] / len(times)):.2g}")
if truth is not None:
    before, after = (np.sqrt(np.mean((x[:, :3, 3] - truth) ** 2)) for x in (poses, curve(times)))
    print(f"error of the positions: {before:.4f} m in the log, {after:.4f} m smoothed")
    assert after < before / 3

figure = plt.figure(figsize=(11, 4.5), layout="constrained")
mc.plot.curves(curve, ax=figure.add_subplot(1, 2, 1, projection="3d")).set_title(
    "The log and the smoothed poses"
)
ax, elapsed, steps = figure.add_subplot(1, 2, 2), times - times.min(), np.diff(times)
raw = np.linalg.norm(np.diff(log[:, 1:4], axis=0), axis=1)[steps > 0] / steps[steps > 0]
ax.plot(elapsed[1:][steps > 0], raw, ".", color="0.7", markersize=2, label="differences of the log")
dense = np.linspace(times.min(), times.max(), 4000)
ax.plot(dense - times.min(), np.linalg.norm(curve(dense, 1)[:, :3, 3], axis=1), label="smoothed")
ax.set(xlabel="time (s)", ylabel="speed (m/s)", yscale="log", title="Speed")
ax.legend()
save(figure, "poses")
