"""Smooth a log of poses, and say how sure the result is.

It reads the text files of the TUM RGB-D benchmark (seconds, scalar last) and EuRoC's CSV (nanoseconds,
scalar first). Without a file it makes a noisy log of its own.
"""

import argparse
from decimal import Decimal

import matplotlib.pyplot as plt
import numpy as np
from common import plain_errors, save
from formats.pose_logs import PoseLog, read_poses, write_poses
from scipy.signal import lfilter
from scipy.spatial.transform import RigidTransform, Rotation

import manicurves as mc


def made_up_log():
    """The true positions, and a log with slow noise, uneven times, a dropout and glitches."""
    generator = np.random.default_rng(0)
    t = np.sort(generator.uniform(0, 10, 500)).round(6)
    t = t[(t < 6) | (t > 7)]
    truth = np.column_stack([np.cos(0.6 * t), np.sin(0.6 * t), 0.12 * t])
    errors = lfilter([0.8], [1, -0.6], generator.normal(0, 0.02, (2, len(t), 3)), axis=1)
    errors[0, 100:108] += [0, np.pi, 0]  # The tracker takes the markers the wrong way round.
    errors[1, ::45] += generator.normal(0, 0.3, errors[1, ::45].shape)
    attitudes = Rotation.from_euler("zx", np.column_stack([0.6 * t, 0.4 * np.sin(t)]))
    quaternions = (attitudes * Rotation.from_rotvec(errors[0])).as_quat()
    return truth, PoseLog([Decimal(str(time)) for time in t], truth + errors[1], quaternions)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", help="a log of poses")
parser.add_argument("-o", "--output", metavar="FILE", help="write the smoothed log there")
parser.add_argument("--scalar", choices=("first", "last"), help="the quaternions' order, if no header says")
parser.add_argument(
    "--correlated", action=argparse.BooleanOptionalAction, default=True, help="allow for correlated noise"
)
parser.add_argument(
    "--robust", action=argparse.BooleanOptionalAction, default=True, help="set outliers aside"
)
arguments = parser.parse_args()

with plain_errors():
    truth, log = (None, read_poses(arguments.file, arguments.scalar)) if arguments.file else made_up_log()
    times = log.seconds
    poses = RigidTransform.from_components(log.positions, Rotation.from_quat(log.quaternions))
    spline = mc.PoseSpline(
        times, poses, smoothing=None, robust=arguments.robust, correlated=arguments.correlated
    )
    smoothed, covariances = spline(times), spline.covariance(times)
    dense = np.linspace(0, times.max(), 2000)
    velocities = spline(dense, 1)[:, 3:]
    reaches = 2 * np.sqrt(np.einsum("nii->ni", spline.covariance(dense, 1)))[:, 3:]
    if arguments.output:
        quaternions = smoothed.rotation.as_quat()
        quaternions[np.vecdot(quaternions, log.quaternions) < 0] *= -1  # Keep the log's signs.
        write_poses(arguments.output, log._replace(positions=smoothed.translation, quaternions=quaternions))
        print(f"wrote {arguments.output}")

fit = spline.curve.fit
turn_noise = np.degrees(fit.noise[0] / np.sqrt(2))  # SE(3)'s metric measures a radian as √2.
angle, distance = np.sqrt(np.einsum("nii->i", covariances).reshape(2, 3).mean(axis=1) / len(times))
print(f"{len(times)} poses over {times.max():.1f} s, of which {fit.outliers.sum()} were set aside")
print(f"noise of the attitudes: {turn_noise:.2g} degrees, with correlation {fit.correlation[0]:.2f}")
print(f"noise of the positions: {fit.noise[1]:.2g} m, with correlation {fit.correlation[1]:.2f}")
print(f"the smoothed poses are good to {np.degrees(angle):.2g} degrees and {distance:.2g} m on each axis")
if truth is not None:
    before, after = (np.sqrt(np.mean((x - truth) ** 2)) for x in (log.positions, smoothed.translation))
    print(f"error of the positions: {before:.4f} m in the log, {after:.4f} m smoothed")
    assert after < before / 3 or not arguments.robust

figure = plt.figure(figsize=(11, 4.5), layout="constrained")
path = mc.plot.curves(spline.curve, ax=figure.add_subplot(1, 2, 1, projection="3d"))
path.set_title("The log, its outliers (×) and the smoothed poses")
pace = figure.add_subplot(1, 2, 2)
for name, velocity, reach in zip("xyz", velocities.T, reaches.T, strict=True):
    pace.plot(dense, velocity, label=name)
    pace.fill_between(dense, velocity - reach, velocity + reach, alpha=0.25)
pace.set(xlabel="time (s)", ylabel="m/s", title="Velocity along the body's axes, ± 2σ")
pace.legend(frameon=False)
save(figure, "poses")
