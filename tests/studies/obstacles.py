"""Solves and fronts among two to five obstacles, against a grid of bent starts."""

import itertools

import autograd.numpy as anp
import numpy as np
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere

import manicurves as mc
from tests.studies.sweep import Family, attempt, compared

# A start is pushed sideways by each pair of these, at one and two thirds of the way.
OFFSETS = (-1.2, -0.4, 0.4, 1.2)
# A front's point is dominated if a rival lowers both values by this share of their ranges on the front.
DOMINATED = 1e-3


class Course:
    """From (0, 0) to (3, 0) past Gaussian bumps.

    Every fourth is wrapped onto the sphere, at half the size.
    """

    def __init__(self, seed):
        self.generator = generator = np.random.default_rng(seed)
        self.on_sphere = seed % 4 == 3
        count = generator.integers(2, 6)
        centres = self.place(
            np.column_stack([generator.uniform(0.6, 2.4, count), generator.normal(0, 0.35, count)])
        )
        sharpness = generator.uniform(8, 25) * (4 if self.on_sphere else 1)
        self.hazard = mc.Potential(
            lambda t, x: anp.sum(anp.exp(-sharpness * anp.sum((x[:, None] - centres) ** 2, axis=2)), axis=1)
        )
        self.velocities = generator.normal(0, 1, (2, 2))

    def place(self, points):
        if not self.on_sphere:
            return points
        east, north = np.moveaxis(points, -1, 0) / 2
        return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)

    def problem(self, *others):
        ends, velocities = np.array([[0.0, 0], [3, 0]]), self.velocities
        if self.on_sphere:
            velocities = (self.place(ends + 1e-6 * velocities) - self.place(ends - 1e-6 * velocities)) / 2e-6
        space = Hypersphere(2) if self.on_sphere else Euclidean(2)
        return mc.Problem(space, [0, 1], self.place(ends), velocities, objectives=(self.hazard, *others))

    def rivals(self, problem, scalarization):
        def bent(first, second):
            def path(t):
                blend = first + (second - first) * (3 * t - 1)
                return self.place(np.array([3 * t * t * (3 - 2 * t), 20.25 * (t * (1 - t)) ** 2 * blend]))

            return path

        grid = itertools.product(OFFSETS, repeat=2)
        curves = {
            pair: attempt(mc.solve, problem, scalarization, initial=bent(*pair), tol=1e-5) for pair in grid
        }
        return {f"the start bent by {pair}": curve.values for pair, curve in curves.items() if curve}


def solve_loss(seed):
    course = Course(seed)
    weights = np.array([10 ** course.generator.uniform(2.5, 5), course.generator.uniform(0, 10), 1])
    problem = course.problem(mc.Velocity(), mc.Acceleration())
    scalarization, cost = (
        (mc.Chebyshev(weights), np.max) if seed % 3 == 0 else (mc.WeightedSum(weights), np.sum)
    )
    ours = cost(weights * mc.solve(problem, scalarization).values)
    return compared(
        ours, {name: cost(weights * v) for name, v in course.rivals(problem, scalarization).items()}
    )


def front_loss(seed):
    """Rivals are solved at the tensions of three points along the front, and at the largest."""
    course = Course(10_000 + seed)
    problem = course.problem(mc.Acceleration())
    front = mc.pareto_front(problem, 30)
    slack = DOMINATED * np.ptp(front.values, axis=0) + 1e-5 * front.values
    for tension in np.quantile(front.tensions, [0.25, 0.5, 0.75, 1]):
        for name, values in course.rivals(problem, mc.Tension(tension)).items():
            beaten = (front.values > values + slack).all(axis=1)
            if beaten.any():
                return (
                    f"{beaten.sum()} points are dominated by {values}, from {name} at tension {tension:.3g}"
                )
    return None


OBSTACLE_SOLVES = Family("solves among obstacles", "a grid of 16 bent starts", solve_loss, 200, 2)
OBSTACLE_FRONTS = Family("fronts among obstacles", "the same grid at four tensions", front_loss, 40, 0)
