"""All the cubics of the paper's torus problem: its two minima, and the saddle between them."""

import matplotlib.pyplot as plt
from common import save
from numpy import pi

import manicurves as mc

problem = mc.Problem(
    mc.Torus(3, 1),
    times=[0, 1],
    points=[[0, 0], [pi, pi / 2]],
    velocities=[[1, 0], [0, -1]],
    objectives=(mc.Velocity(), mc.Acceleration(norm="coordinate")),
)
cubics = mc.critical_curves(problem)
labels = [f"F = ({c.values[0]:.3f}, {c.values[1]:.3f}), Morse index {c.morse_index}" for c in cubics]
for label, cubic in zip(labels, cubics, strict=True):
    print(f"{label}, residual {cubic.residual:.0e}")
assert [cubic.morse_index for cubic in cubics] == [0, 0, 1]

ax = mc.plot.curves(cubics)
ax.legend(ax.get_legend_handles_labels()[0], labels, loc="lower center", frameon=False)
ax.set_title("Three cubics with the same end data")
save(plt.gcf(), "cubics")
