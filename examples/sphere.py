"""The front between antipodal points of the sphere, from section 4.1 of the paper."""

from common import compare, save
from geomstats.geometry.hypersphere import Hypersphere

import manicurves as mc

problem = mc.Problem(
    Hypersphere(2),
    times=[0, 1],
    points=[[1, 0, 0], [-1, 0, 0]],
    velocities=[[0, 0.1, 0], [0, 0, -0.1]],
)
front = mc.pareto_front(problem, n_points=50)
compare(
    "Sphere",
    [
        ("cubic, F1", front.values[-1, 0], "11.76"),
        ("cubic, F2", front.values[-1, 1], "113.2"),
        ("essential interval starts at w", front.weight_interval[0], "0.9059"),
        ("infimum of F1 (it is pi^2)", front.ideal[0], "9.88"),
    ],
)
save(mc.plot.report(front), "sphere")
