"""Rest-to-rest slews of a rigid body whose optima are known, for the tests and the benchmark."""

from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from geomstats.geometry.invariant_metric import InvariantMetric
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from scipy.spatial.transform import Rotation

import manicurves as mc

SUN = Rotation.from_euler("yz", [-8, 60], degrees=True).apply([1, 0, 0])
SUN_ANGLE, RATE = np.radians(30), 0.045


class Slew(NamedTuple):
    """Least time within a torque about each axis, or else least effort in a given duration."""

    inertia: list
    turn: list
    optimum: float
    torque: float | None = None
    duration: float | None = None


# The first optimum is Bilimoria and Wie's, and the second Betts's. The third is from multiple shooting.
SLEWS = {
    "half turn": Slew([1, 1, 1], [0, 0, np.pi], 3.243083, torque=1),
    "asymmetric body": Slew([5621, 4547, 2364], [np.radians(150), 0, 0], 28.63041, torque=50),
    "Sun cone": Slew([80, 180, 220], [0, 0, np.radians(120)], 0.06973203, duration=60),
}


def rigid_body(inertia):
    """A body rate has the squared norm Σ inertia · rate², since geomstats doubles the matrix."""
    space = SpecialOrthogonal(3, equip=False)
    space.equip_with_metric(InvariantMetric, metric_mat_at_identity=np.diag(inertia) / 2)
    return space


def in_body(x, vectors):
    """The body's components of vectors at the attitudes x."""
    spin = anp.matmul(anp.swapaxes(x, 1, 2), vectors)
    return anp.stack([spin[:, 2, 1], spin[:, 0, 2], spin[:, 1, 0]], axis=1)


def limits_of(slew):
    if slew.duration:
        rates = mc.Limit(lambda t, x, v: (in_body(x, v) / RATE) ** 2 - 1, order=1)
        return [mc.KeepOut(SUN, SUN_ANGLE, axis=[1, 0, 0]), rates]

    def torques(t, x, v, a):
        shares = in_body(x, a) * np.array(slew.inertia) / slew.torque
        return anp.concatenate([shares - 1, -shares - 1], axis=1)

    return [mc.Limit(torques, order=2)]


def planned(name, **options):
    slew = SLEWS[name]
    problem = mc.Problem(
        rigid_body(slew.inertia),
        [0, slew.duration],
        Rotation.from_rotvec([[0, 0, 0], slew.turn]),
        np.zeros((2, 3, 3)),
        objectives=mc.Acceleration() if slew.duration else mc.Duration(),
        limits=limits_of(slew),
    )
    return mc.solve(problem, **options)
