"""`interpolate` and `smooth`."""

from __future__ import annotations

from collections.abc import Iterable

from numpy.typing import ArrayLike

from manicurves.clock import Time, Times
from manicurves.errors import InputError
from manicurves.fitting.crowding import explaining_crowding
from manicurves.fitting.periods import folded
from manicurves.fitting.pilots import ENERGIES, Options, read_order, smoothed, smoothing_problem
from manicurves.geometry.routes import Space
from manicurves.points import Points
from manicurves.public.capacity import blaming_round_off
from manicurves.public.curve import Curve
from manicurves.public.limits import Restriction
from manicurves.public.objectives import Misfit, Velocity
from manicurves.public.observations import Observation
from manicurves.public.problem import Problem
from manicurves.public.scalarizations import Tension
from manicurves.public.solve import solve


def interpolate(
    space: Space,
    times: Times,
    points: Points,
    velocities: Points | None = None,
    *,
    order: int = 2,
    tension: float = 0.0,
    closed: bool = False,
    limits: Iterable[Restriction] | Restriction = (),
    tol: float = 1e-6,
) -> Curve:
    """Find the curve through some points that minimises tension · Velocity + Acceleration, or + Jerk.

    Between bare points it goes the shortest way, unless given velocities or the two sides of a dropout show a
    spin. In Euclidean space, and without tension, it is the cubic or the quintic spline.

    Parameters
    ----------
    space : geomstats manifold
    times : sequence of n numbers or dates
        They must increase.
    points : sequence of n points
        Each has the shape ``space.shape``, or is None to leave it free. scipy's ``Rotation`` and
        ``RigidTransform`` stand for their matrices.
    velocities : sequence of n vectors, optional
        Each is the rate of change of its point's entries, per second for dates, or is None to leave it free.
    order : {2, 3}
        The derivative whose energy is minimised: acceleration, or jerk. With 3, accelerations are smoother
        and need not vanish at the ends.
    tension : float
        In 1/time², or 1/time⁴ for order 3. It pulls the curve towards the geodesics between its points.
    closed : bool
        The curve is periodic. The last time ends the period, and the last point repeats the first or is None.
    limits : Restriction, or sequence of them
        Such as `SpeedLimit` and `KeepOut`.
    tol : float
        The relative error allowed in the curve's `values`.

    Returns
    -------
    Curve

    Raises
    ------
    InputError, ConvergenceError, InfeasibleError
        As for `Problem` and `solve`. On a curved space, noisy points at all but the same time may leave no
        curve to be found. The error then names their rows, and `smooth` is the remedy.

    Warns
    -----
    RuntimeWarning
        As for `solve`.

    Examples
    --------
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> curve = mc.interpolate(Hypersphere(2), [0, 1, 2], np.eye(3))
    >>> print(np.linalg.norm(curve(0.5)).round(12))
    1.0
    """
    problem = Problem(
        space,
        times,
        points,
        velocities,
        objectives=(Velocity(), ENERGIES[read_order(order)]),
        closed=closed,
        limits=limits,
    )
    with explaining_crowding(problem):
        return solve(problem, Tension(tension), tol=tol)


@blaming_round_off
def smooth(
    space: Space,
    times: Times,
    points: Points,
    smoothing: float | None = None,
    *,
    order: int = 2,
    tension: float = 0.0,
    observations: Iterable[Observation] | Observation = (),
    weights: ArrayLike | None = None,
    robust: bool = False,
    correlated: bool = False,
    covariances: ArrayLike | None = None,
    period: Time | None = None,
    limits: Iterable[Restriction] | Restriction = (),
    tol: float = 1e-6,
) -> Curve:
    """Find the curve near noisy samples that minimises Misfit + smoothing · Acceleration, or Jerk.

    Parameters
    ----------
    space : geomstats manifold
    times : array of shape (n,)
        Numbers or dates. They may repeat, and come in any order. Where the smoothing, the outliers or the
        correlation is estimated, a row that was logged twice counts once.
    points : array of shape (n, ...)
        Points of the space, or scipy's ``Rotation`` or ``RigidTransform``.
    smoothing : float or None
        In the cube of the times' unit, or of seconds for dates. 0 gives the smoothest curve of least misfit.
        With None, generalised cross-validation chooses one for each factor of the space, or with
        observations the likelihood does. For order 3 it is in the fifth power of that unit.
    order : {2, 3}
        The derivative whose energy is minimised: acceleration, or jerk. With 3, accelerations are smoother
        and need not vanish at the ends.
    tension : float
        The weight of Velocity beside that energy. It keeps the curve from swinging out in a gap. The noise
        and an automatic smoothing are estimated without it.
    observations : Observation, or sequence of them
        Such as a `Gyro`. They join the misfit, and the curve spans their times too. With a fixed `smoothing`
        their weights are taken as given, and with None each one's noise level is estimated.
    weights : array of shape (n,), optional
        Inverse variances, up to a common factor. A row of weight 0 is skipped, and may hold NaN.
    robust : bool
        Set outliers aside, whether single or in bursts, up to a fifth of the samples. Lasting jumps and sharp
        turns are followed.
    correlated : bool
        Estimate how the noise is correlated from each sample to the next, and allow for that.
    covariances : array of shape (n, D, D) or (D, D), optional
        Each sample's covariance over its D flattened entries, up to a common factor. Only its part in the
        tangent space counts. A complex entry counts as its real and then its imaginary part. On a product,
        each factor uses its own block.
    period : float or time difference, optional
        Fit a closed curve of this period, which starts at the earliest time. Evaluate it at later times
        with `extrapolate=True`.
    limits : Restriction, or sequence of them
        Such as `SpeedLimit` and `KeepOut`. The noise, the smoothing and the uncertainty are estimated
        without them. If one is active, the factors of a product share one smoothing.
    tol : float
        The relative error allowed in the curve's `values`.

    Returns
    -------
    Curve
        Its `fit` holds what was estimated, and its `covariance` and `std` say how sure it is.

    Raises
    ------
    InputError
        If an argument is wrong. The message names it, the row and the cause.
    ConvergenceError
        If the solve does not reach `tol`.
    InfeasibleError
        If no curve within the limits was found.

    Warns
    -----
    RuntimeWarning
        If one sample plainly dominates a fit that is not `robust`, if `robust` sets more than a quarter of
        the samples aside, if `correlated` cannot tell noise from motion, if readings are held or times come
        in packets, if a gyro disagrees with the samples, or as for `solve`.

    Examples
    --------
    >>> from geomstats.geometry.euclidean import Euclidean
    >>> t = np.linspace(0, 6, 100)
    >>> seen = np.sin(t) + np.random.default_rng(0).normal(0, 0.05, 100)
    >>> seen[40] = 9
    >>> np.flatnonzero(mc.smooth(Euclidean(1), t, seen, robust=True).fit.outliers)
    array([40])
    """
    misfit = Misfit(times, points, weights)
    options = Options.read(smoothing, robust, correlated, covariances, tol, tension, order, observations)
    if options.tension and options.smoothing == 0:
        raise InputError("tension needs smoothing=None, or above 0; `interpolate` takes it too")
    if options.observations and period is not None:
        raise InputError("period cannot be combined with observations; pass one or the other")
    span = logged = None
    if period is not None:
        span, phases, logged = folded(misfit.times, period)
        misfit = Misfit(phases, misfit.points, misfit.weights)
    problem = smoothing_problem(space, misfit, options, span, closed=period is not None, limits=limits)
    with explaining_crowding(problem, options.smoothing):
        return smoothed(problem, options, logged)
