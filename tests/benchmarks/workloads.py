"""The work whose growth is measured. Run as a script, it prints time, memory and error for one size."""

import sys
import time
import tracemalloc

import numpy as np
from geomstats.geometry.hypersphere import Hypersphere
from scipy.spatial.transform import Rotation

import manicurves as mc
from tests.benchmarks.timing import peak_megabytes
from tests.instances import from_cold, quarter


def orientations(count, noise):
    """A hand-held camera at 100 Hz: slow sweeps, a tremor, and noise."""
    t = np.arange(count) / 100
    sweeps = 0.3 * np.sin(np.outer(t, [1.0, 0.7, 0.3]) + [0, 1, 2]) + 0.01 * np.sin(np.outer(t, [17, 23, 13]))
    return t, Rotation.from_rotvec(sweeps + np.random.default_rng(0).normal(0, noise, sweeps.shape))


def random_problem(seed):
    """Even seeds on tori, odd ones on the sphere: any two points, at speeds of a few radians."""
    generator = np.random.default_rng(seed)
    if seed % 2 == 0:
        torus = mc.Torus(generator.uniform(1.5, 4), 1)
        return mc.Problem(
            torus, [0, 1], generator.uniform(-np.pi, np.pi, (2, 2)), generator.normal(0, 2, (2, 2))
        )
    points = generator.standard_normal((2, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return mc.Problem(Hypersphere(2), [0, 1], points, np.cross(points, generator.normal(0, 3, (2, 3))))


def prepared(name, size):
    """A function that does the work, and returns the errors of its values."""
    if name == "segments":
        exact = mc.solve(quarter(), tol=1e-12).values
        return lambda: np.abs(from_cold(quarter(), 0.0, size).values / exact - 1)
    times, rotations = orientations(size, 3e-3)
    smoothing = {"interpolate": 0.0, "smooth": 1e-4, "cross-validate": None}[name]
    return lambda: mc.RotationSpline(times, rotations, smoothing=smoothing).curve.error


if __name__ == "__main__":
    prepared(sys.argv[1], 200)()
    work, repeats, began = prepared(sys.argv[1], int(sys.argv[2])), int(sys.argv[3]), time.perf_counter()
    error = max(work().max() for _ in range(repeats))
    seconds, peak = (time.perf_counter() - began) / repeats, peak_megabytes()
    tracemalloc.start()
    work()
    print(seconds, tracemalloc.get_traced_memory()[1], peak, error)
