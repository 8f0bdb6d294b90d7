"""What the options for real logs cost. Usage: python -m tests.benchmarks.fitting [SAMPLES]

Times are the process's own, so other work on the machine hardly shows in the ratios.
"""

import sys
import time
import tracemalloc
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

import manicurves as mc
from tests import logs

GROWTH_TARGET = 13
ROBUST_TARGET = 5
RATE = 100
NOISE = 0.01


def log(count, outliers, correlation=0.0):
    """Attitudes at a steady rate, which end as they began. A share of them are outliers."""
    generator = np.random.default_rng(0)
    times = np.arange(count) / RATE
    laps = np.ceil(times[-1] / 10)
    truth = Rotation.from_rotvec(
        np.sin(np.outer(2 * np.pi * laps * times / times[-1], [1, 2, 1]) + [0, 1, 2])
    )
    errors = logs.filtered(generator.normal(0, NOISE, (count, 3)), correlation)
    bad = generator.random(count) < outliers
    errors[bad] = generator.normal(0, 0.7, (bad.sum(), 3))
    return times, truth * Rotation.from_rotvec(errors)


def with_every_option(times, rotations):
    spline = mc.RotationSpline(
        times,
        rotations,
        smoothing=None,
        weights=1 + 0.2 * np.sin(times),
        robust=True,
        correlated=True,
        covariances=np.diag([1.0, 1.2, 1.5]),
        closed=True,
    )
    return spline.curve.fit, spline.covariance(times), spline.covariance(times, 1)


def seconds(work, repeats=1):
    began = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - began) / repeats


def megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def comparisons(count):
    """Yield what is compared, its unit, the two measures, and the most that their ratio may be."""
    small, large = (partial(with_every_option, *log(size, 0.05, 0.6)) for size in (count, 10 * count))
    sizes = f"{count:,} to {10 * count:,} samples"
    yield f"every option, {sizes}: time", "s", seconds(small, 3), seconds(large), GROWTH_TARGET
    yield f"every option, {sizes}: memory", "MB", megabytes(small), megabytes(large), GROWTH_TARGET
    # The plain fit gets the clean log, since outliers would slow it down.
    for name, smoothing in (("automatic", None), ("fixed", 0.01)):
        plain = seconds(partial(mc.RotationSpline, *log(count, 0.0), smoothing=smoothing), 3)
        for share in (0.0, 0.2):
            robust = seconds(
                partial(mc.RotationSpline, *log(count, share), smoothing=smoothing, robust=True), 3
            )
            yield (
                f"plain to robust, {name} smoothing, {share:.0%} outliers",
                "s",
                plain,
                robust,
                ROBUST_TARGET,
            )


def main():
    with_every_option(*log(200, 0.05))  # Fill the caches.
    print("| Smoothing rotations | From | To | Ratio | Target |\n|---|---|---|---|---|")
    missed = False
    for name, unit, before, after, target in comparisons(int(sys.argv[1]) if len(sys.argv) > 1 else 1000):
        met = after <= target * before
        missed |= not met
        cells = f"{before:.3g} {unit} | {after:.3g} {unit} | {after / before:.1f}"
        print(f"| {name} | {cells} | {target} or less{'' if met else ': MISSED'} |", flush=True)
    return missed


if __name__ == "__main__":
    sys.exit(main())
