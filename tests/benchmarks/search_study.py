"""How often does a search with ten times the starts beat the default front?

Usage: python -m tests.benchmarks.search_study [N_PROBLEMS] [FIRST_SEED]
"""

import sys

import joblib
import numpy as np
from geomstats.geometry.hypersphere import Hypersphere

import manicurves as mc
from manicurves.pareto.building import searched_front

MARGIN = 1e-4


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


def beaten_by(seed):
    """The most by which a point of the thorough front lowers both values of a default point."""
    problem = random_problem(seed)
    default = mc.pareto_front(problem, progress=False).values
    thorough = searched_front(
        problem, 200, mc.Chebyshev, None, (0, 0), 1e-6, seed + 1, 1, False, effort=10
    ).values
    return (1 - thorough[:, None] / default).min(axis=2).max()


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    seeds = np.arange(count) + (int(sys.argv[2]) if len(sys.argv) > 2 else 0)
    margins = np.array(joblib.Parallel(n_jobs=-1)(joblib.delayed(beaten_by)(int(seed)) for seed in seeds))
    for seed, margin in zip(seeds[margins > MARGIN], margins[margins > MARGIN], strict=True):
        print(f"seed {seed}: dominated by {margin:.1e}")
    print(
        f"{(margins > MARGIN).sum()} of {count} default fronts have a point dominated by more than {MARGIN:g}"
    )
