"""Long logs and high dimensions, which the quasi-Newton method solves, judged with true Hessians."""

import numpy as np
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from scipy.linalg import expm

import manicurves as mc
from tests.studies.smoothings import attitudes
from tests.studies.sweep import Family, attempt, compared

# The squared residual is about the relative error of the cost, which the default tolerance bounds.
LARGEST_RESIDUAL = np.sqrt(1e-6)


def on_a_sphere(wobbles, turns):
    points = wobbles / 2
    points[:, :2] += np.column_stack([np.cos(turns), np.sin(turns)])
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def on_a_hyperboloid(wobbles, turns):
    return np.column_stack([np.sqrt(1 + (wobbles**2).sum(axis=1)), wobbles])


def tensors(wobbles, turns):
    logs = wobbles.reshape(-1, 4, 4) / 2
    return expm(logs + logs.mT)


# Each space, how many samples make it large, and its points from so many small coordinates and an angle.
SPACES = (
    (SpecialOrthogonal(3), 1300, 3, lambda wobbles, turns: attitudes(wobbles, turns).as_matrix()),
    (Hypersphere(2), 2900, 3, on_a_sphere),
    (Hypersphere(16), 20, 17, on_a_sphere),
    (Hyperboloid(12), 30, 12, on_a_hyperboloid),
    (SPDMatrices(4), 45, 16, tensors),
    (Euclidean(12), 110, 12, lambda wobbles, turns: 1e6 + wobbles + turns[:, None]),
)


def loss(seed):
    """Even or uneven times with gaps, noise of 0.001 to 0.2, and none to very heavy smoothing."""
    generator = np.random.default_rng(seed)
    space, count, size, place = SPACES[seed % len(SPACES)]
    step = 10 ** generator.uniform(-2, 1)
    ticks = np.arange(count) + generator.uniform(-0.45, 0.45, count) * generator.integers(2)
    for row in generator.integers(4, count - 4, generator.integers(3)):
        ticks[row:] += generator.uniform(3, 8 + count / 30)
    pace = 10 ** generator.uniform(-3, -1)
    spin, *rates = pace * generator.uniform(-1, 1, 1 + size)
    phases = generator.uniform(0, 2 * np.pi, size)

    def points(ticks, noise=0.0):
        return place(0.4 * np.sin(np.outer(ticks, rates) + phases) + noise, spin * ticks)

    seen = points(ticks, generator.normal(0, 10 ** generator.uniform(-3, -0.7), (count, size)))
    if generator.random() < 0.25:
        tension = generator.integers(2) * 10 ** generator.uniform(-2, 1) / step**2
        curve, weights = mc.interpolate(space, step * ticks, seen, tension=tension), np.array([tension, 1])
        rival = None
    else:
        weights = np.array([1, 10 ** generator.uniform(-1, 7) * step**3])
        curve = mc.smooth(space, step * ticks, seen, smoothing=weights[1])
        rival = attempt(
            mc.solve,
            curve.problem,
            mc.WeightedSum(weights),
            initial=lambda t: points(np.array([t / step]))[0],
        )
    if curve.morse_index or curve.residual > LARGEST_RESIDUAL:
        return f"Morse index {curve.morse_index}, residual {curve.residual:.1e}"
    return compared(weights @ curve.values, {"the truth": weights @ rival.values} if rival else {})


LARGE = Family("long or high-dimensional logs", "a start from the truth, and true Hessians", loss, 120, 0)
