"""The paper's problems, and small helpers for posing others."""

import numpy as np
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere

import manicurves as mc

X, Y, Z = np.eye(3)
REST = np.zeros(3)


def sphere():
    return mc.Problem(Hypersphere(2), [0, 1], [X, -X], [0.1 * Y, -0.1 * Z])


def torus(norm="coordinate", **options):
    objectives = mc.Velocity(), mc.Acceleration(norm)
    ends = [[0, 0], [np.pi, np.pi / 2]], [[1, 0], [0, -1]]
    return mc.Problem(mc.Torus(3, 1), [0, 1], *ends, objectives=objectives, **options)


def euclidean():
    return mc.Problem(Euclidean(3), [0, 1], [[0, 0, 0], [2, 2, 1]], [[1, 0, 0], [0, 1, -1]])


def on_sphere(points, velocities=None, times=None, **options):
    return mc.Problem(
        Hypersphere(2), range(len(points)) if times is None else times, points, velocities, **options
    )


def quarter(**options):
    """A quarter of the equator, leaving northwards and arriving from the north."""
    return on_sphere([X, Y], [Z, -0.5 * Z], **options)
