"""Smoothing on six spaces, against solves that start from the truth and from a constant."""

from typing import NamedTuple

import numpy as np
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from scipy.linalg import expm
from scipy.spatial.transform import RigidTransform, Rotation

import manicurves as mc
from tests.studies.sweep import Family, attempt, compared

KINDS = ("gentle", "gaps", "at rest", "far from the origin", "cross-validated")


def attitudes(wobbles, turns):
    """A spin about z, and a wobble in the spinning frame."""
    return Rotation.from_rotvec(np.outer(turns, [0, 0, 1])) * Rotation.from_rotvec(wobbles[:, :3])


def covariances(wobbles, turns, far):
    return (1e8 if far else 1) * expm(
        wobbles[:, [0, 1, 1, 2]].reshape(-1, 2, 2) + 0.1 * turns[:, None, None] * np.eye(2)
    )


def plane(wobbles, turns, far):
    return wobbles + turns[:, None] + far * np.array([4e5, 5e6, 100])[: wobbles.shape[1]]


# Each space, and its points as a function of six small coordinates, an angle turned, and being far out.
# Far out on the sphere is a walk on the globe, in metres.
SPACES = {
    "SO(3)": (SpecialOrthogonal(3), lambda w, turns, far: attitudes(w, turns + 2 * far).as_matrix()),
    "SE(3)": (
        SpecialEuclidean(3),
        lambda w, turns, far: RigidTransform.from_components(
            plane(w[:, 3:], turns, far), attitudes(w, turns)
        ).as_matrix(),
    ),
    "torus": (mc.Torus(3, 1), lambda w, turns, far: w[:, :2] + np.outer(turns, [1, 0]) + far * 2000 * np.pi),
    "sphere": (
        Hypersphere(2),
        lambda w, turns, far: attitudes(*(x / 6371e3 if far else x for x in (w, turns))).apply([0.6, 0.8, 0]),
    ),
    "SPD(2)": (SPDMatrices(2), covariances),
    "plane": (Euclidean(2), lambda w, turns, far: plane(w[:, :2], turns, far)),
}


class Log(NamedTuple):
    space: object
    times: np.ndarray
    points: np.ndarray
    smoothing: float | None
    truth: object


def random_log(seed):
    """10 to 100 samples, with noise 0.003 to 0.1 and smoothing 1 to 1e5 times the step cubed."""
    generator = np.random.default_rng(seed)
    space, place = list(SPACES.values())[seed % len(SPACES)]
    kind = KINDS[seed // len(SPACES) % len(KINDS)]
    count, step = generator.integers(10, 101), 10 ** generator.uniform(-2, 1)
    ticks = np.arange(count) + generator.uniform(-0.3, 0.3, count) * generator.integers(2)
    if kind == "gaps":
        for row in generator.integers(4, count - 4, generator.integers(1, 3)):
            ticks[row:] += generator.uniform(3, 30)
    moves = kind != "at rest"
    spin = moves * generator.uniform(-0.25, 0.25) * (kind == "gaps" or generator.integers(2))
    amplitudes = moves * generator.uniform(0, 0.3 if spin else 0.7, 6)
    rates, phases = generator.uniform(0.5, 6, 6) / ticks[-1], generator.uniform(0, 2 * np.pi, 6)

    def points(ticks, noise=0.0):
        wobbles = amplitudes * np.sin(np.outer(ticks, rates) + phases) + noise
        return place(wobbles, spin * ticks, kind == "far from the origin")

    noise = generator.normal(0, 10 ** generator.uniform(-2.5, -1), (count, 6))
    smoothing = None if kind == "cross-validated" else 10 ** generator.uniform(0, 5) * step**3
    return Log(
        space, step * ticks, points(ticks, noise), smoothing, lambda t: points(np.array([t / step]))[0]
    )


def loss(seed):
    log = random_log(seed)
    curve = mc.smooth(log.space, log.times, log.points, smoothing=log.smoothing)
    if log.smoothing is None and log.points.shape[1:] == (4, 4):
        # Each factor chose its own smoothing. The attitudes must be those of the rotations alone, judged
        # below.
        truth = log.truth
        log = Log(SpecialOrthogonal(3), log.times, log.points[:, :3, :3], None, lambda t: truth(t)[:3, :3])
        poses, curve = curve, mc.smooth(log.space, log.times, log.points)
        if not np.allclose(poses(log.times)[:, :3, :3], curve(log.times), atol=1e-4):
            return "the attitudes differ from those smoothed alone"
    weights = np.array([1, curve.smoothing])
    middle = log.points[len(log.points) // 2]
    starts = {"the truth": log.truth, "a constant": lambda t: middle}
    rivals = {
        name: attempt(mc.solve, curve.problem, mc.WeightedSum(weights), initial=s)
        for name, s in starts.items()
    }
    return compared(weights @ curve.values, {name: weights @ r.values for name, r in rivals.items() if r})


SMOOTHINGS = Family("smoothings", "starts from the truth and from a constant", loss, 1000, 0)
