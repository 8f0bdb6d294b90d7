"""CasADi and IPOPT on the paper's two instances, each in one chart.

Both baselines solve the goal-attainment problem, one weight from the last. They are told the weights
and where each branch starts, so unlike the library they do not search.
"""

from dataclasses import dataclass

import casadi
import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import BPoly


@dataclass(frozen=True)
class Instance:
    """`branches` pairs the height of an arch on the first guess with the weights that it serves."""

    integrands: object
    ends: np.ndarray  # (end, position or velocity, coordinate)
    steps: int
    branches: tuple

    @property
    def weights(self):
        return np.concatenate([weights for _, weights in self.branches])

    def densities(self, count):
        jet = [casadi.SX.sym(name, 2) for name in ("x", "v", "a")]
        return casadi.Function("densities", jet, self.integrands(*jet), {"cse": True}).map(count)

    def cubic(self, times):
        return [BPoly.from_derivatives([0, 1], self.ends)(times, order).T for order in range(3)]


def _torus(x, v, second):
    """The squared speed, and the squared coordinates of the covariant acceleration."""
    ring, swirl = 3 + casadi.cos(x[1]), casadi.sin(x[1]) * v[0]
    pace = ring * v[0]
    return pace**2 + v[1] ** 2, (second[0] - 2 * swirl * v[1] / ring) ** 2 + (second[1] + swirl * pace) ** 2


def _stereographic(x, v, second):
    factor, squared_rate = 2 / (1 + casadi.sumsqr(x)), casadi.sumsqr(v)
    covariant = second + (factor * squared_rate) * x - (2 * factor * casadi.dot(x, v)) * v
    return factor**2 * squared_rate, factor**2 * casadi.sumsqr(covariant)


_DRIFT = np.array([-0.1, 0.1]) / np.sqrt(2)
INSTANCES = {
    "sphere": Instance(
        _stereographic,
        np.array([[[1, 0], _DRIFT], [[-1, 0], _DRIFT]]),
        2000,
        ((0.0, np.linspace(0.907, 0.994, 100)),),
    ),
    "torus": Instance(
        _torus,
        np.array([[[0, 0], [1, 0]], [[np.pi, np.pi / 2], [0, -1]]]),
        5000,
        ((-1.0, np.linspace(0.595, 0.767, 50)), (1.5, np.linspace(0.829, 0.97, 50))),
    ),
}


def _bubbles(times, count):
    """Polynomials that vanish doubly at both ends and have Legendre second derivatives, and those."""
    series = legendre.legint(np.eye(count + 2)[:, 2:], 2, lbnd=-1, scl=0.5)
    return [legendre.legval(2 * times - 1, legendre.legder(series, order, scl=2)) for order in range(3)]


_ARCH = 1 / _bubbles(np.array(0.5), 1)[0][0]  # of the first bubble, for unit height


def spectral(instance, modes=24):
    """The cubic through the end data plus bubbles, with Gauss quadrature."""
    nodes, weights = legendre.leggauss(2 * modes)
    times, unknowns = (nodes + 1) / 2, casadi.MX.sym("amplitudes", 2 * modes)
    amplitudes = casadi.reshape(unknowns, 2, modes)
    jet = [
        cubic + amplitudes @ bubbles
        for cubic, bubbles in zip(instance.cubic(times), _bubbles(times, modes), strict=True)
    ]
    values = [row @ (weights / 2) for row in instance.densities(len(times))(*jet)]
    return _sweep(
        instance, unknowns, values, casadi.MX(0, 1), lambda arch: arch * _ARCH * np.eye(2 * modes)[1], False
    )


def transcription(instance):
    """The paper's method: position, velocity and its rate at every step, tied by the trapezoidal rule."""
    count, step = instance.steps + 1, 1 / instance.steps
    times, unknowns = np.linspace(0, 1, count), casadi.MX.sym("states", 6 * count)
    jet = casadi.vertsplit(casadi.reshape(unknowns, 6, count), 2)
    weights = np.full(count, step)
    weights[[0, -1]] /= 2
    values = [row @ weights for row in instance.densities(count)(*jet)]
    states, rates = casadi.vertcat(*jet[:2]), casadi.vertcat(*jet[1:])
    ties = casadi.diff(states, 1, 1) - step / 2 * (rates[:, 1:] + rates[:, :-1])
    constraints = casadi.vec(casadi.horzcat(ties, states[:, [0, -1]] - instance.ends.reshape(2, 4).T))

    def guess(arch):
        pairs = zip(instance.cubic(times), _bubbles(times, 1), strict=True)
        return np.vstack([cubic + np.array([[0], [arch * _ARCH]]) * bubble for cubic, bubble in pairs]).ravel(
            "F"
        )

    return _sweep(instance, unknowns, values, constraints, guess, True)


def _sweep(instance, unknowns, values, constraints, guess, expand):
    """Each branch's cubic, and from it the least level that bounds both weighted values."""
    cold = {"print_time": False, "expand": expand, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8}}
    pushes = {"warm_start_bound_push": 1e-9, "warm_start_mult_bound_push": 1e-9}
    warm = cold | {"ipopt": cold["ipopt"] | pushes | {"warm_start_init_point": "yes", "mu_init": 1e-6}}
    weight, level = casadi.MX.sym("weight"), casadi.MX.sym("level")
    bounded = casadi.vertcat(constraints, weight * values[0] - level, (1 - weight) * values[1] - level)
    smoothest = casadi.nlpsol("smoothest", "ipopt", {"x": unknowns, "f": values[1], "g": constraints}, cold)
    attain = casadi.nlpsol(
        "attain", "ipopt", {"x": casadi.vertcat(unknowns, level), "p": weight, "f": level, "g": bounded}, warm
    )
    measure = casadi.Function("measure", [unknowns], [casadi.vertcat(*values)])
    bounds, rows = {"lbg": np.append(np.zeros(constraints.numel()), [-np.inf] * 2), "ubg": 0}, []
    for arch, weights in instance.branches:
        cubic, share = smoothest(x0=guess(arch), lbg=0, ubg=0), 1 - weights[0]
        last = {
            "x": casadi.vertcat(cubic["x"], share * cubic["f"]),
            "lam_g": casadi.vertcat(share * cubic["lam_g"], 0, 1),
        }
        for w in weights:
            last = attain(x0=last["x"], lam_g0=last["lam_g"], p=w, **bounds)
            assert attain.stats()["success"], w
            rows.append(measure(last["x"][:-1]).elements())
    return np.array(rows)
