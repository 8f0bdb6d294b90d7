"""`RotationSpline`."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from manicurves import inputs
from manicurves.arrays import Array, dot, flatten, in_chunks
from manicurves.clock import read_sequence, read_times
from manicurves.errors import InputError
from manicurves.fitting.fitting import interpolate, smooth
from manicurves.geometry.routes import rotation_group
from manicurves.geometry.spaces.rotations import HAT, Rotations
from manicurves.points import PointFormat
from manicurves.public.curve import Curve, evaluator_of
from manicurves.public.objectives import Acceleration, Misfit, Velocity
from manicurves.public.problem import Problem
from manicurves.public.scalarizations import WeightedSum
from manicurves.public.solve import solve

_UNIT_QUATERNIONS = Rotations(np.ones(3))


class RotationSpline:
    """The rotations of least angular acceleration through the given ones, called like scipy's.

    `rates` holds an angular rate or None per time. Rates and accelerations, in and out, are in the
    `frame` "body" or "world". With `smoothing`, the spline minimises Σ angle² + smoothing ·
    ∫ (|ω̇|² + tension · |ω|²) dt, and passes exactly only through the rotations that have a rate.
    None chooses the smoothing by cross-validation. `curve` is the underlying curve of matrices.
    """

    def __init__(
        self,
        times: Any,
        rotations: Rotation,
        *,
        rates: Any = None,
        frame: str = "body",
        tension: float = 0.0,
        smoothing: float | None = 0.0,
        tol: float = 1e-6,
    ) -> None:
        if frame not in ("body", "world"):
            raise InputError(f"frame must be 'body' or 'world', got {frame!r}")
        self.times, self.rotations, self.frame = read_sequence("times", times), _stacked(rotations), frame
        matrices, tension = self.rotations.as_matrix(), inputs.number("tension", tension, 0)
        if matrices.shape != (len(self.times), 3, 3):
            raise InputError(
                f"rotations must have one entry per time: expected {len(self.times)}, got {len(matrices)}"
            )
        inputs.require_finite("rotations", matrices)
        rows, given = PointFormat((3,)).read_optional("rates", rates, len(self.times))
        spins = (given @ flatten(HAT)).reshape(-1, 3, 3)
        moving = matrices[rows] @ spins if frame == "body" else spins @ matrices[rows]
        velocities = dict(zip(rows.tolist(), moving, strict=True))
        if smoothing is not None and inputs.number("smoothing", smoothing, 0) == 0:
            each = [velocities.get(row) for row in range(len(matrices))] if velocities else None
            self.curve = interpolate(rotation_group(), self.times, matrices, each, tension=tension, tol=tol)
            self.smoothing = 0.0
            return
        if smoothing is None or not (tension or velocities):
            self.curve = smooth(rotation_group(), self.times, matrices, smoothing=smoothing, tol=tol)
        self.smoothing = self.curve.smoothing if smoothing is None else float(smoothing)
        if tension or velocities:
            self.curve = self._held(matrices, velocities, tension, tol)

    def _held(self, matrices: Array, velocities: dict[int, Array], tension: float, tol: float) -> Curve:
        """Smoothing with tension, or with some rotations pinned by their rates."""
        rows = {
            self.times[row]: row for row in [int(self.times.argmin()), int(self.times.argmax()), *velocities]
        }
        if sum(row in velocities for row in rows.values()) < len(velocities):
            raise InputError("rates gives two rates for one time")
        knots = [rows[time] for time in sorted(rows)]
        problem = Problem(
            rotation_group(),
            self.times[knots],
            [matrices[row] if row in velocities else None for row in knots],
            [velocities.get(row) for row in knots],
            objectives=(Misfit(self.times, matrices), Acceleration(), Velocity()),
        )
        return solve(problem, WeightedSum([1, self.smoothing, self.smoothing * tension]), tol=tol)

    @cached_property
    def _lift(self) -> tuple[Array, Array]:
        """The nodes' elapsed times, and quaternions there that follow on from the first rotation's."""
        evaluator = evaluator_of(self.curve)
        first = self.rotations[int(self.times.argmin())].as_quat()[[3, 0, 1, 2]]
        quaternions = _quaternions(evaluator.at(evaluator.node_times))
        return evaluator.node_times, _UNIT_QUATERNIONS.align(np.vstack([first, quaternions]))[1:]

    def _continuous_quaternions(self, times: Any, matrices: Array) -> Array:
        """Each takes its sign from the nearest node, whatever other times are asked for."""
        node_times, lifted = self._lift
        elapsed = evaluator_of(self.curve).statement.clock.elapsed("times", read_times("times", times))
        nearest = np.searchsorted((node_times[1:] + node_times[:-1]) / 2, elapsed.ravel())
        quaternions = _quaternions(matrices)
        return quaternions * np.where(dot(quaternions, lifted[nearest]) < 0, -1.0, 1.0)[:, None]

    def __call__(self, times: Any, order: int = 0) -> Any:
        """A `Rotation` (order 0), angular rates (1) or angular accelerations (2)."""
        order, matrices = inputs.integer("order", order, 0, 2), self.curve(times)
        if matrices.ndim > 3:
            raise InputError(f"times must be at most one-dimensional, got shape {matrices.shape[:-2]}")
        if order == 0:  # from_matrix would check and orthogonalise each, at ten times the cost
            quaternions = self._continuous_quaternions(times, matrices)
            return Rotation.from_quat(quaternions[:, [1, 2, 3, 0]].reshape(*matrices.shape[:-2], 4))
        vectors = self.curve(times, order)
        spins = matrices.mT @ vectors if self.frame == "body" else vectors @ matrices.mT
        return spins.reshape(*spins.shape[:-2], 9) @ flatten(HAT).T / 2


def _quaternions(matrices: Array) -> Array:
    return in_chunks(_UNIT_QUATERNIONS.encode, 16, matrices.reshape(-1, 3, 3))


def _stacked(rotations: Any) -> Rotation:
    if isinstance(rotations, list | tuple) and rotations and all(isinstance(r, Rotation) for r in rotations):
        rotations = Rotation.concatenate(rotations)
    if not isinstance(rotations, Rotation):
        raise InputError(
            f"rotations must be a scipy Rotation, got {type(rotations).__name__}; see Rotation.from_quat"
        )
    if rotations.single:
        raise InputError("rotations must hold at least 2 rotations, got a single one")
    return rotations
