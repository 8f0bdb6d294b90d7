"""A rest-to-rest slew of a spacecraft whose telescope should stay out of a cone around the Sun."""

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
from common import save
from geomstats.geometry.invariant_metric import InvariantMetric
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from scipy.spatial.transform import Rotation

import manicurves as mc

DURATION, KEEP_OUT = 60.0, np.radians(30)  # seconds; the cone's half-angle
SUN = Rotation.from_euler("yz", [-8, 60], degrees=True).apply([1, 0, 0])

body = SpecialOrthogonal(3, equip=False)
body.equip_with_metric(InvariantMetric, metric_mat_at_identity=np.diag([40.0, 90.0, 110.0]))


def exposure(times, attitudes):
    """Grows e-fold every few degrees, and is 1 on the cone. The telescope looks along the body's x."""
    return anp.exp(40 * (anp.dot(attitudes[:, :, 0], SUN) - np.cos(KEEP_OUT)))


problem = mc.Problem(
    body,
    times=[0, DURATION],
    points=Rotation.from_euler("z", [[0], [120]], degrees=True).as_matrix(),
    velocities=np.zeros((2, 3, 3)),
    objectives=(mc.Potential(exposure), mc.Acceleration()),
)
times = np.linspace(0, DURATION, 601)


def sun_angles(curve):
    return np.degrees(np.arccos(curve(times)[:, :, 0] @ SUN))


front = mc.pareto_front(problem, scalarization=mc.WeightedSum, weights=[0, *np.geomspace(1e-6, 1e-2, 13)])
# The gentlest slew that keeps out: the least effort, plus a steep price on each degree inside the cone.
chosen = front.best(lambda curve: curve.values[1] + max(0, np.degrees(KEEP_OUT) - sun_angles(curve).min()))
direct = front.curves[-1]
for name, curve in (("direct", direct), ("chosen", chosen)):
    print(f"{name}: {sun_angles(curve).min():.1f} degrees from the Sun, effort {curve.values[1]:.4f}")
assert abs(sun_angles(chosen).min() - 30) < 0.05

figure, (trade, sky, clearance) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
trade.plot([sun_angles(curve).min() for curve in front], front.values[:, 1], ".-", color="0.3")
trade.set(
    xlabel="closest approach to the Sun (°)", ylabel="acceleration energy", title="Clearance against effort"
)
longitude, latitude = np.radians(np.meshgrid(np.linspace(0, 120, 200), np.linspace(-40, 45, 200)))
directions = np.stack(
    [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1
)
sky.contourf(*np.degrees([longitude, latitude]), directions @ SUN, [np.cos(KEEP_OUT), 1], colors="#FBE7B2")
sky.text(60, 12, "keep-out cone", ha="center")
clearance.axhspan(0, 30, color="#FBE7B2")
for name, curve in (("direct", direct), ("chosen", chosen)):
    x, y, z = curve(times)[:, :, 0].T
    trade.plot(sun_angles(curve).min(), curve.values[1], "o", label=name)
    sky.plot(np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z)))
    clearance.plot(times, sun_angles(curve))
trade.legend(frameon=False)
sky.set(xlabel="longitude (°)", ylabel="latitude (°)", title="Where the telescope points", aspect="equal")
clearance.set(xlabel="time (s)", ylabel="angle to the Sun (°)", title="Clearance", ylim=(0, None))
save(figure, "slew")
