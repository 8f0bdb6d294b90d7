"""Usage: python -m tests.benchmarks [fronts] [transcription] [rotations] [growth] [cores] [spaces]"""

import subprocess
import sys
import time
from functools import partial

import interpolatepy
import numpy as np

import manicurves as mc
from tests import instances
from tests.benchmarks import baselines
from tests.benchmarks.workloads import orientations, random_problem
from tests.spaces import SPACES, two_point_problem

missed = []


def timed(*works, repeats=5):
    """For each work, the least time and the result. They take turns, so a slow spell hits all alike."""
    outcomes = [(np.inf, None)] * len(works)
    for _ in range(repeats):
        for number, work in enumerate(works):
            began = time.perf_counter()
            result = work()
            outcomes[number] = min(outcomes[number][0], time.perf_counter() - began), result
    return outcomes


def header(*columns):
    print("\n| " + " | ".join(columns) + " |\n|" + "---|" * len(columns))


def row(*cells, target, met):
    missed.extend([] if met else cells[:1])
    print("| " + " | ".join(cells) + f" | {target}{'' if met else ': MISSED'} |", flush=True)


def fronts(baseline=baselines.spectral, targets=(1, 1), repeats=5):
    header("Front at 100 weights", "Ours", "Error", baseline.__name__, "Error", "Faster by", "Target")
    for (name, instance), target in zip(baselines.INSTANCES.items(), targets, strict=True):

        def ours(tol=1e-6, name=name, weights=instance.weights):
            return mc.pareto_front(
                getattr(instances, name)(), weights=weights, tol=tol, progress=False
            ).values[::-1]

        exact = ours(1e-10)
        sides = timed(ours, partial(baseline, instance), repeats=repeats)
        cells = [
            cell
            for seconds, values in sides
            for cell in (f"{seconds:.2f} s", f"{np.abs(values / exact - 1).max():.0e}")
        ]
        ratio = sides[1][0] / sides[0][0]
        row(name, *cells, f"{ratio:.1f}", target=f"{target} or more", met=ratio >= target)


def transcription():
    fronts(baselines.transcription, (15, 50), repeats=1)


def rotations():
    header("Natural cubic", "Ours", "Error", "InterpolatePy", "Error", "Time ratio", "Target")
    times, attitudes = orientations(3000, 1e-4)
    quaternions = [interpolatepy.Quaternion(w, x, y, z) for x, y, z, w in attitudes.as_quat()]
    exact = mc.RotationSpline(times, attitudes, tol=1e-10).curve.values[1]
    (ours, spline), (theirs, shot) = timed(
        partial(mc.RotationSpline, times, attitudes),
        partial(interpolatepy.ShootingQuaternionInterpolation, times, quaternions),
    )
    errors = [
        f"{abs(energy / exact - 1):.0e}" for energy in (spline.curve.values[1], shot.acceleration_energy)
    ]
    cells = f"{ours:.2f} s", errors[0], f"{theirs:.2f} s", errors[1], f"{ours / theirs:.1f}"
    row("3,000 orientations", *cells, target="10 or less", met=ours <= 10 * theirs)


def growth():
    header(
        "Ten times the size",
        "Small",
        "Large",
        "Error estimate",
        "Time ratio",
        "Memory ratio",
        "Peak",
        "Target",
    )
    for name, size in (
        ("segments", 10_000),
        ("interpolate", 3000),
        ("smooth", 3000),
        ("smooth", 10_000),
        ("cross-validate", 10_000),
    ):
        command = [sys.executable, "-m", "tests.benchmarks.workloads", name]
        # Means over equal work: the least of a few would catch a fast spell only for the short runs.
        runs = [str(size), "10"], [str(10 * size), "1"]
        small, large = (np.array(subprocess.check_output(command + run).split(), dtype=float) for run in runs)
        ratios = large[:2] / small[:2]
        cells = (
            f"{small[0]:.2f} s",
            f"{large[0]:.2f} s",
            f"{large[3]:.0e}",
            *(f"{r:.1f}" for r in ratios),
            f"{large[2]:.0f} MB",
        )
        row(
            f"{name}, {size:,} to {10 * size:,}",
            *cells,
            target="13 or less, 2 GB",
            met=ratios.max() <= 13 and large[2] < 2000,
        )


def cores():
    header("Independent problems", "One core", "Two cores", "Starting the workers", "Faster by", "Target")
    problems = [random_problem(seed) for seed in range(200)]
    ((start, _),) = timed(partial(mc.solve_many, problems[:2], n_jobs=2, progress=False), repeats=1)
    runs = (partial(mc.solve_many, problems, n_jobs=n_jobs, progress=False) for n_jobs in (1, 2))
    (one, serial), (two, spread) = timed(*runs, repeats=2)
    assert all((a.values == b.values).all() for a, b in zip(serial, spread, strict=True))
    cells = (
        f"{one:.1f} s",
        f"{two:.1f} s",
        f"{start:.1f} s",
        f"{one / two:.2f}; {one / (two + start):.2f} with the start",
    )
    row("200 on tori and the sphere", *cells, target="1.6 or more", met=one >= 1.6 * two)


def spaces():
    header("Space", "Route", "Solve", "Times the sphere's", "Target")
    sphere = None
    for name, (_, route, _) in SPACES.items():
        problems = [two_point_problem(name, seed) for seed in range(3)]
        work = partial(mc.solve_many, problems, mc.Tension(5), progress=False)
        seconds = timed(work, repeats=2 if route == "forward" else 5)[0][0] / len(problems)
        sphere, limit = sphere or seconds, 10 if route == "tuned" else 200
        row(
            name,
            route,
            f"{1000 * seconds:.0f} ms",
            f"{seconds / sphere:.1f}",
            target=f"{limit} or less",
            met=seconds <= limit * sphere,
        )


if __name__ == "__main__":
    tables = {table.__name__: table for table in (fronts, transcription, rotations, growth, cores, spaces)}
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()
    sys.exit(f"\nMissed: {', '.join(missed)}" if missed else 0)
