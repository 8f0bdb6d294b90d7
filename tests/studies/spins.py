"""Fast motion: products against their factors solved apart, and spins against the truth that made them."""

import numpy as np
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from scipy.spatial.transform import Rotation

import manicurves as mc
from tests.studies.sweep import Family, attempt, compared


def random_factor(generator, kind):
    """A space with two points, and velocities of up to 15 radians."""
    speeds = generator.uniform(0, 15, (2, 1))
    if kind == "rotations":
        points = Rotation.random(2, rng=generator).as_matrix()
        return (
            SpecialOrthogonal(3),
            points,
            points @ np.cross(np.eye(3), speeds[:, None] * directions(generator, 3)[:, None]),
        )
    if kind == "sphere":
        points = directions(generator, 3)
        across = np.cross(points, directions(generator, 3))
        return Hypersphere(2), points, speeds * across / np.linalg.norm(across, axis=1, keepdims=True)
    space = mc.Torus(generator.uniform(1.5, 4), 1) if kind == "torus" else Euclidean(2)
    return space, generator.uniform(-np.pi, np.pi, (2, 2)), speeds * directions(generator, 2)


def directions(generator, dim):
    vectors = generator.standard_normal((2, dim))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def product_loss(seed):
    """Every other product gets a Chebyshev goal, which couples the factors, aimed at the rival's values."""
    generator = np.random.default_rng(seed)
    kinds = generator.choice(["torus", "sphere", "rotations", "plane"], 2, p=[0.3, 0.3, 0.3, 0.1])
    factors = [random_factor(generator, kind) for kind in kinds]
    space = ProductManifold([factor[0] for factor in factors])
    ends = (
        np.hstack([factor[k].reshape(2, -1) for factor in factors]).reshape(2, *space.shape) for k in (1, 2)
    )
    problem = mc.Problem(space, [0, 1], *ends)
    tension = mc.Tension(generator.choice([0, 1, 10]))
    apart = sum(mc.solve(mc.Problem(own, [0, 1], x, v), tension, seed=1).values for own, x, v in factors)
    if seed % 2:
        return compared(
            (mc.solve(problem, mc.Chebyshev(1 / apart)).values / apart).max(), {"the factors apart": 1.0}
        )
    weights = np.array([tension.tau, 1])
    return compared(weights @ mc.solve(problem, tension).values, {"the factors apart": weights @ apart})


def spin_loss(seed):
    """Keyframes of a wobbling spin of up to two turns a leg, with rates at all, some or the outer two."""
    generator = np.random.default_rng(seed)
    times = np.cumsum(generator.uniform(0.7, 1.3, generator.integers(2, 8)))
    rate, spin_up = generator.uniform(-9, 9), generator.normal(0, 0.2)
    wobble, frequencies = generator.uniform(0, 0.2, 3), generator.uniform(0.3, 1.5, 3)
    tilt = Rotation.random(rng=generator)

    def truth(t):
        spun = tilt * Rotation.from_rotvec([0, 0, rate * t + spin_up * t * t])
        attitude = (spun * Rotation.from_rotvec(wobble * np.sin(frequencies * t))).as_matrix()
        return attitude[:, 0] if seed % 2 else attitude

    given = generator.random(len(times)) < (1.0, 0.5, 0.0)[seed % 3]
    given[[0, -1]] = True
    velocities = [
        (truth(t + 1e-6) - truth(t - 1e-6)) / 2e-6 if has else None
        for t, has in zip(times, given, strict=True)
    ]
    problem = mc.Problem(
        Hypersphere(2) if seed % 2 else SpecialOrthogonal(3), times, [*map(truth, times)], velocities
    )
    rival = attempt(mc.solve, problem, initial=truth)
    return compared(mc.solve(problem).values[1] - 1e-9, {"the truth": rival.values[1]} if rival else {})


PRODUCTS = Family("products at up to 15 rad", "the factors apart", product_loss, 100, 0)
SPINS = Family("spins through keyframes with rates", "a start from the truth", spin_loss, 200, 0)
