"""The disconnected front on the torus, from section 4.2 of the paper, and two variations on it."""

import matplotlib.pyplot as plt
from common import compare, save
from numpy import pi

import manicurves as mc


def torus_problem(norm):
    return mc.Problem(
        mc.Torus(major_radius=3, minor_radius=1),
        times=[0, 1],
        points=[[0, 0], [pi, pi / 2]],
        velocities=[[1, 0], [0, -1]],
        objectives=(mc.Velocity(), mc.Acceleration(norm=norm)),
    )


problem = torus_problem("coordinate")  # as the paper computes it
front = mc.pareto_front(problem, n_points=50)
left, right = (front.values[piece] for piece in front.segments)
near_the_edge = mc.solve(problem, mc.Chebyshev(0.7667)).values
compare(
    "Torus",
    [
        ("best cubic, F1", right[-1, 0], "170.143"),
        ("best cubic, F2", right[-1, 1], "248.049"),
        ("essential interval starts at w", front.weight_interval[0], "0.5931"),
        ("w = 0.7667, F1", near_the_edge[0], "138.8"),
        ("w = 0.7667, F2", near_the_edge[1], "456.3"),
        ("second cubic, F1", left[-1, 0], "95.15"),
        ("second cubic, F2", left[-1, 1], "457.2"),
        ("infimum of F1", front.ideal[0], "80.2"),
    ],
)
print(f"  the gap runs from F1 = {left[-1, 0]:.4f} to {right[0, 0]:.4f}\n")
save(mc.plot.report(front), "torus")

variations = {
    "Chebyshev, coordinate norm": front,
    "Weighted sum, coordinate norm": mc.pareto_front(problem, scalarization=mc.WeightedSum),
    "Chebyshev, metric norm": mc.pareto_front(torus_problem("metric")),
}
figure, axes = plt.subplots(1, 3, figsize=(12, 4), sharex=True, sharey=True, layout="constrained")
for ax, (title, variation) in zip(axes, variations.items(), strict=True):
    mc.plot.front(variation, ax=ax).set_title(title)
save(figure, "torus_variations")
