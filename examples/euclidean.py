"""The paper's Euclidean front and its convexity (example 1), and the eigenvalues of B3 (appendix A)."""

import matplotlib.pyplot as plt
import numpy as np
from common import save
from geomstats.geometry.euclidean import Euclidean

import manicurves as mc

problem = mc.Problem(Euclidean(3), [0, 1], [[0, 0, 0], [2, 2, 1]], [[1, 0, 0], [0, 1, -1]])
save(mc.plot.report(mc.pareto_front(problem)), "euclidean")

weights = 0.99 - 0.98 * np.linspace(0, 1, 50) ** 2
front = mc.pareto_front(problem, scalarization=mc.WeightedSum, weights=weights)
assert front.convex.all()


def b3(root):
    """For x = x0 + v0·t + c1(sinh st − st) + c2(cosh st − 1) and s = √τ, ∫⟨ẍ, x′⟩ = τ′/(2s) · cᵀB3c."""
    nodes, quadrature = np.polynomial.legendre.leggauss(40)
    z, quadrature = root * (nodes + 1) / 2, root * quadrature / 2
    sinh, cosh = np.sinh(root), np.cosh(root)
    bending = quadrature * np.array([np.sinh(z), np.cosh(z)])
    b1 = bending @ (z * np.array([np.cosh(z) - 1, np.sinh(z)])).T
    b2 = bending @ np.array([np.sinh(z) - z, np.cosh(z) - 1]).T
    ends = np.array([[sinh - root, cosh - 1], [root * (cosh - 1), root * sinh]])
    slopes = np.array([[cosh - 1, sinh], [cosh - 1 + root * sinh, sinh + root * cosh]])
    return b1 - root * b2 @ np.linalg.solve(ends, slopes), ends


def condition(w):
    root = np.sqrt(w / (1 - w))
    matrix, ends = b3(root)
    c = np.linalg.solve(ends, [[1, 2, 1], [-1, 1, -1]])  # x1 − x0 − v0 and v1 − v0
    return np.trace(c.T @ matrix @ c) / (2 * root * (1 - w) ** 2)


closed_form = [condition(w) for w in front.weights]
assert np.allclose(front.convexity.weighted_sum, closed_form, rtol=1e-4)
matrices = np.array([b3(np.sqrt(w / (1 - w)))[0] for w in weights])
eigenvalues = np.linalg.eigvalsh((matrices + matrices.mT) / 2)
assert (eigenvalues > 0).all()
print(f"The front is convex at all {len(front)} weights, and B3 is positive definite.")

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
mc.plot.front(front, ax=axes[0]).set_title("Weighted-sum front")
axes[1].plot(front.weights, closed_form, color="0.8", linewidth=5, label="closed form")
mc.plot.convexity(front, ax=axes[1]).set_title("Convexity condition")
axes[2].semilogy(weights, eigenvalues, label=["smaller", "larger"])
axes[2].set(xlabel="weight $w$", title="Eigenvalues of $B_3$, symmetrised")
axes[2].legend(frameon=False)
save(figure, "euclidean_convexity")
