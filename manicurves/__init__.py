"""Optimal curves on Riemannian manifolds, and the trade-off between short and smooth."""

import importlib
from typing import Any

from manicurves.curve import Curve
from manicurves.errors import ConvergenceError, InputError
from manicurves.geometry.checking import check_space
from manicurves.geometry.torus import Torus
from manicurves.objectives import Acceleration, Integral, Jerk, Misfit, Potential, Velocity
from manicurves.problem import Problem
from manicurves.solver.critical import critical_curves
from manicurves.solver.scalarizations import Chebyshev, Tension, WeightedSum
from manicurves.solver.solve import solve, solve_many
