"""What each space costs, what structure and dimension cost, and what a second core gains."""

import time
from functools import partial

import numpy as np
from geomstats.datasets.utils import load_emg
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.pre_shape import PreShapeSpace
from geomstats.geometry.spd_matrices import SPDLogEuclideanMetric, SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import manicurves as mc
from tests.benchmarks.timing import header, row, timed
from tests.benchmarks.workloads import random_problem
from tests.spaces import SPACES, equipped, two_point_problem


def wandering(count, shape, step, start=0.0):
    """A seeded random walk of arrays, from a random start of the given size."""
    generator = np.random.default_rng(0)
    return np.cumsum(generator.normal(0, step, (count, *shape)), axis=0) + generator.normal(0, start, shape)


def through(space, points):
    return mc.interpolate(space, np.arange(len(points)), points)


def structure():
    header("Interpolating", "Ours", "Beside", "Its time", "Time ratio", "Target")
    joints = (
        Rotation.from_rotvec(wandering(200, (20, 3), 0.1).reshape(-1, 3)).as_matrix().reshape(200, 20, 3, 3)
    )
    group = SpecialOrthogonal(3)
    logs = wandering(30, (3, 3), 0.1)
    tensors = expm(logs + logs.mT)
    for name, work, rival_name, rival, most in (
        (
            "20 joints of SO(3), 200 keyframes",
            partial(through, NFoldManifold(group, 20), joints),
            "a loop over the joints",
            lambda: [through(group, joint) for joint in joints.swapaxes(0, 1)],
            1.5,
        ),
        (
            "30 tensors, log-Euclidean",
            partial(through, equipped(SPDMatrices(3), SPDLogEuclideanMetric), tensors),
            "the affine metric",
            partial(through, SPDMatrices(3), tensors),
            2,
        ),
    ):
        ours, theirs = timed(work, rival)
        ratio = ours.over(theirs)
        row(name, ours, rival_name, theirs, ratio, target=f"{most} or less", met=ratio.median <= most)


def high_dimensions():
    header("Work", "Dimension", "Time", "Error estimate")
    signals = load_emg()[[f"c{channel}" for channel in range(8)]].to_numpy(float)
    covariances = np.array([np.cov(signals[first : first + 100].T) for first in 200 * np.arange(101)])
    sphere = Hypersphere(100)
    shapes = PreShapeSpace(8, 2)
    shapes.equip_with_group_action("rotations")
    shapes.equip_with_quotient()
    for name, dimension, work in (
        (
            "smoothing 101 covariances of 8 × 8",
            36,
            partial(mc.smooth, SPDMatrices(8), range(101), covariances),
        ),
        (
            "20 waypoints on a sphere",
            100,
            partial(through, sphere, sphere.projection(wandering(20, (101,), 0.3, 1))),
        ),
        (
            "8 planar Kendall shapes of 8 landmarks",
            12,
            partial(through, shapes.quotient, shapes.projection(wandering(8, (8, 2), 0.15, 1))),
        ),
    ):
        (runs,) = timed(work, rounds=3)
        row(name, dimension, runs, f"{runs.result.error.max():.0e}")


def every_space():
    header("Space", "Route", "Three solves", "Times the sphere's", "Target")

    def work(name):
        problems = [two_point_problem(name, seed) for seed in range(3)]
        return partial(mc.solve_many, problems, mc.Tension(5), progress=False)

    for name, (_, route, _) in SPACES.items():
        own, sphere = timed(work(name), work("sphere"), rounds=3)
        ratio = own.over(sphere)
        most = 10 if route == "tuned" else 200
        row(name, route, own, ratio, target=f"{most} or less", met=ratio.median <= most)


def cores():
    header("Independent problems", "One core", "Two cores", "Starting the workers", "Faster by", "Target")
    problems = [random_problem(seed) for seed in range(200)]
    on_the_wall = partial(timed, clock=time.perf_counter)
    (start,) = on_the_wall(partial(mc.solve_many, problems[:2], n_jobs=2, progress=False), rounds=1)
    one, two = on_the_wall(
        *(partial(mc.solve_many, problems, n_jobs=n, progress=False) for n in (1, 2)), rounds=3
    )
    assert all((a.values == b.values).all() for a, b in zip(one.result, two.result, strict=True))
    gain = one.over(two)
    row("200 on tori and the sphere", one, two, start, gain, target="1.6 or more", met=gain.median >= 1.6)
