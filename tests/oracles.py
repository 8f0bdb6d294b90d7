"""Answers by methods that share nothing with the library."""

from decimal import Decimal, localcontext

import numpy as np
from scipy.integrate import solve_bvp


def euclidean_values(problem, tension):
    """(F₁, F₂, dF₁/dτ) of the cubic in tension on [0, 1], from the paper's appendix A.

    About the middle, the solution is a line plus cosh and sinh terms, which decouple. The least cost
    V(τ) is then explicit, with F₁ = V′ and F₂ = V − τV′. Its cancellation at small τ, and overflow at
    large, go away with 120 digits and tanh.
    """
    (x0, x1), (v0, v1) = problem.points, problem.velocities
    parts = x1 - x0, (v1 - v0) / 2, (v0 + v1) / 2 - (x1 - x0)
    with localcontext(prec=120):
        line, even, odd = (Decimal(float(part @ part)) for part in parts)

        def least_cost(tau):
            root = tau.sqrt()
            tanh = (1 - (-root).exp()) / (1 + (-root).exp())
            return tau * line + 2 * root * even / tanh + 2 * tau * odd * tanh / (root - 2 * tanh)

        tau = max(Decimal(float(tension)), Decimal("1e-20"))
        step = tau * Decimal("1e-12")
        below, middle, above = (least_cost(tau + k * step) for k in (-1, 0, 1))
        slope = (above - below) / (2 * step)
        return float(slope), float(middle - tau * slope), float((above - 2 * middle + below) / step**2)


def torus_extremal(guess, tension, major=3.0, minor=1.0):
    """Solve the Euler–Lagrange equations of the paper's appendix B, with the sign in v corrected."""

    def derivatives(t, y):
        _, u1, u2, u3, v, v1, v2, v3 = y
        sin, cos, c = np.sin(v), np.cos(v), major / minor
        r, dr = major + minor * cos, -minor * sin
        p, dp, ddp = (
            2 * sin / (c + cos),
            2 * (c * cos + 1) / (c + cos) ** 2,
            2 * sin * (2 - c**2 + c * cos) / (c + cos) ** 3,
        )
        q, dq, ddq = sin * (c + cos), c * cos + np.cos(2 * v), -c * sin - 2 * np.sin(2 * v)
        u4 = (p**2 + dp) * u2 * v1**2 + (p + 2 * q) * (u2 * v2 + u1 * v3) + (ddp + 2 * p * dp) * u1 * v1**3
        u4 += (2 * p**2 + 3 * dp + 2 * dq) * u1 * v1 * v2 + 4 * q * dq * u1**3 * v1 + 6 * q**2 * u1**2 * u2
        u4 += tension * (2 * r * dr * u1 * v1 + r**2 * u2)
        v4 = (p * dp - ddq) * u1**2 * v1**2 + (p**2 - 2 * dq) * (2 * u1 * u2 * v1 + u1**2 * v2)
        v4 += -(p + 2 * q) * (u2**2 + u1 * u3) - q * dq * u1**4 + tension * (minor**2 * v2 - r * dr * u1**2)
        return np.array([u1, u2, u3, u4, v1, v2, v3, v4])

    t = np.linspace(0, 1, 200)
    series = [np.polynomial.Chebyshev.fit(t, column, 14) for column in guess(t).T]
    start = np.array([angle.deriv(k)(t) for angle in series for k in range(4)])
    points, velocities = guess.problem.points, guess.problem.velocities
    ends = np.ravel([[x[0], v[0], x[1], v[1]] for x, v in zip(points, velocities, strict=True)])
    solution = solve_bvp(
        derivatives,
        lambda a, b: np.r_[a[[0, 1, 4, 5]], b[[0, 1, 4, 5]]] - ends,
        t,
        start,
        tol=1e-7,
        max_nodes=50_000,
    )
    assert solution.success
    return lambda times: solution.sol(times)[[0, 4]].T


def integral(function, breaks):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    widths = np.diff(breaks)[:, None]
    return float(
        (widths * weights / 2).ravel() @ function((breaks[:-1, None] + widths * (nodes + 1) / 2).ravel())
    )
