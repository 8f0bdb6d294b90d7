"""Smoothing a log of poses, by us or by GTSAM. Usage: python -m tests.benchmarks.poses {ours,gtsam} COUNT

It prints the seconds, the whole process's peak megabytes, and the errors against the truth in radians and
metres. Each side imports only its own library. GTSAM is told the noise, and its prior of white noise on the
body twist's rate is given the strength of our smoothing.
"""

import sys
import time

import numpy as np
from scipy.spatial.transform import RigidTransform, Rotation

from tests.benchmarks.timing import peak_megabytes

RATE = 100
NOISE = 0.01  # in radians and in metres, on each axis
SMOOTHING = 0.01


def recorded(count):
    """The times, the true poses, and the noisy ones as matrices."""
    times = np.arange(count) / RATE
    attitudes = Rotation.from_rotvec(np.sin(np.outer(times, [0.5, 0.7, 0.9])))
    origins = np.sin(np.outer(times, [1.0, 0.6, 0.3]))
    tilts, shifts = np.random.default_rng(0).normal(0, NOISE, (2, count, 3))
    noisy = RigidTransform.from_components(origins + shifts, attitudes * Rotation.from_rotvec(tilts))
    return times, RigidTransform.from_components(origins, attitudes), noisy.as_matrix()


def by_us(times, poses):
    import manicurves as mc

    return mc.PoseSpline(times, poses, smoothing=SMOOTHING)(times).as_matrix()


def by_gtsam(times, poses):
    import gtsam

    count = len(times)
    graph = gtsam.NonlinearFactorGraph()
    guess = gtsam.Values()
    sensor = gtsam.noiseModel.Isotropic.Sigma(6, NOISE)
    at_rest = np.zeros(6)
    for key in range(count):  # A pose's twist has the key `count` further on.
        pose = gtsam.Pose3(poses[key])
        graph.addPriorPose3(key, pose, sensor)
        guess.insert(key, pose)
        guess.insert(count + key, at_rest)
    states = [gtsam.StateData(key, count + key, at) for key, at in enumerate(times.tolist())]
    spectral_density = np.full(6, NOISE**2 / SMOOTHING)
    for earlier, later in zip(states, states[1:], strict=False):
        graph.add(gtsam.WnoaMotionFactorPose3(earlier, later, spectral_density))
    optimum = gtsam.GaussNewtonOptimizer(graph, guess).optimize()
    return np.array([optimum.atPose3(key).matrix() for key in range(count)])


if __name__ == "__main__":
    smooth = {"ours": by_us, "gtsam": by_gtsam}[sys.argv[1]]
    times, truth, noisy = recorded(int(sys.argv[2]))
    smooth(times[:10], noisy[:10])
    began = time.process_time()
    smoothed = smooth(times, noisy)
    seconds = time.process_time() - began
    misses = truth.inv() * RigidTransform.from_matrix(smoothed)
    errors = misses.rotation.magnitude(), np.linalg.norm(misses.translation, axis=1)
    print(seconds, peak_megabytes(), *np.sqrt(np.mean(np.square(errors), axis=1)))
