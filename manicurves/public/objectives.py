"""What a curve can be asked to minimise."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from manicurves import inputs
from manicurves.arrays import Array, finite_rows, frozen
from manicurves.clock import Clock, read_sequence
from manicurves.discrete.energies import Energy
from manicurves.discrete.formulas import Formula, LimitFormula
from manicurves.discrete.integrals import DurationTerm, IntegralTerm
from manicurves.discrete.misfit import MisfitTerm
from manicurves.discrete.pointwise import States
from manicurves.discrete.terms import Samples, Term
from manicurves.errors import InputError
from manicurves.geometry.admission import admit_points
from manicurves.geometry.base import Geometry
from manicurves.points import PointFormat, as_matrices


class Setting(NamedTuple):
    """Where an objective is used. `nodes` are some that the curve passes through or near.

    `is_timed` says that some time is free, so that a function of time must be differentiable in it.
    """

    geometry: Geometry
    format: PointFormat
    clock: Clock
    nodes: Array
    is_timed: bool = False


class Objective(ABC):
    """Something that a curve can be asked to minimise. Its methods are for the library's own use."""

    @abstractmethod
    def term(self, setting: Setting) -> Term:
        """The objective as the solver sees it."""

    def uses_coordinates(self) -> bool:
        """Whether it depends on the space's own coordinates, which a solve in another chart would lose."""
        return False

    def given_points(self, form: PointFormat) -> tuple[Array, Array]:
        """The numbers of the rows of its own points that count, and those points.

        Most objectives have none.
        """
        return np.arange(0), np.empty((0, *form.real_shape))


@dataclass(frozen=True)
class Velocity(Objective):
    """∫ |ẋ|² dt."""

    def term(self, setting: Setting) -> Term:
        return Energy(1)


@dataclass(frozen=True)
class Acceleration(Objective):
    """∫ |∇ₜẋ|² dt. With `norm="coordinate"`, the sum of squares of its intrinsic coordinates."""

    norm: str = "metric"

    def __post_init__(self) -> None:
        if self.norm not in ("metric", "coordinate"):
            raise InputError(f"norm must be 'metric' or 'coordinate', got {self.norm!r}")

    def uses_coordinates(self) -> bool:
        return self.norm == "coordinate"

    def term(self, setting: Setting) -> Term:
        if self.norm == "metric":
            return Energy(2)
        basis = setting.geometry.own_basis
        if basis is None:
            raise InputError(
                "objectives: norm='coordinate' needs a space in intrinsic coordinates; use norm='metric'"
            )
        stretch = setting.geometry.stretch(setting.nodes) * np.linalg.norm(np.linalg.inv(basis), 2) ** 2
        return Energy(2, metric=False, stretch=float(stretch))


@dataclass(frozen=True)
class Jerk(Objective):
    """∫ |∇ₜ∇ₜẋ|² dt."""

    def term(self, setting: Setting) -> Term:
        return Energy(3)


@dataclass(frozen=True)
class Duration(Objective):
    """The last time minus the first, in the times' unit, or in seconds for dates.

    Leave the last of a problem's times as None to make it an unknown.

    Examples
    --------
    >>> objectives = mc.Duration(), mc.Acceleration()
    >>> problem = mc.Problem(Euclidean(1), [0, None], [0, 6], [0, 0], objectives=objectives)
    >>> mc.solve(problem, mc.WeightedSum([1, 1])).knots.round(4)
    array([0., 6.])
    """

    def term(self, setting: Setting) -> Term:
        return DurationTerm()


@dataclass(frozen=True, eq=False, repr=False)
class Misfit(Objective):
    """Σ wᵢ d²(x(tᵢ), yᵢ). Times may repeat and be in any order. A zero weight skips its row."""

    times: Any
    points: Any
    weights: Any = None

    def __post_init__(self) -> None:
        times = read_sequence("times", self.times)
        points = inputs.numeric_array("points", as_matrices(self.points), allow_complex=True)
        weights = np.ones(len(times)) if self.weights is None else inputs.vector("weights", self.weights)
        for name, array in (("points", points), ("weights", weights)):
            if array.shape[:1] != times.shape:
                raise InputError(
                    f"{name} must have one entry per time: expected {len(times)}, got shape {array.shape}"
                )
        inputs.refuse_rows("weights", weights < 0, "is negative")
        if not weights.any():
            raise InputError("weights must include a positive one, but no row counts")
        unusable = ~finite_rows(points) & (weights > 0)
        inputs.refuse_rows("points", unusable, "is NaN or infinite; give the row a weight of 0 to skip it")
        for name, array in (("times", times), ("points", points), ("weights", weights)):
            object.__setattr__(self, name, frozen(array))

    def __repr__(self) -> str:
        return f"Misfit({len(self.times)} samples)"

    def given_points(self, form: PointFormat) -> tuple[Array, Array]:
        rows = np.flatnonzero(self.weights)
        return rows, form.read("points", self.points, self.times.shape)[rows]

    def term(self, setting: Setting) -> Term:
        rows, points = self.given_points(setting.format)
        targets = admit_points(setting.geometry, "points", points, rows)
        times = setting.clock.elapsed(
            "Misfit times", np.where(self.weights > 0, self.times, self.times[rows[0]])
        )
        return MisfitTerm(Samples(times[rows], targets, self.weights[rows]), setting.clock.duration)


@dataclass(frozen=True)
class Integral(Objective):
    """∫ density(t, x, v, a) dt, for a density written in `autograd.numpy`.

    Parameters
    ----------
    density : callable
        It takes n times, n points, and the first `order` of velocity and covariant acceleration, and
        returns n numbers.
    order : {0, 1, 2}
    vectors : {"orthonormal", "space"}
        By default the vectors come as (n, dim) coordinates in an arbitrary orthonormal frame, so use them
        only through their norms and dot products. With "space" they come as (n, *space.shape) in the
        space's own representation, as for `Limit`.

    Examples
    --------
    >>> climbing = mc.Integral(lambda t, x, v: v[:, 2] ** 2, order=1, vectors="space")
    """

    density: Callable[..., Any]
    order: int = 2
    vectors: str = field(default="orthonormal", kw_only=True)

    def __post_init__(self) -> None:
        inputs.integer("order", self.order, 0, 2)
        if self.vectors not in ("orthonormal", "space"):
            raise InputError(f"vectors must be 'orthonormal' or 'space', got {self.vectors!r}")
        if not callable(self.density):
            raise InputError(f"density must be a function, got {type(self.density).__name__}")

    def term(self, setting: Setting) -> Term:
        return IntegralTerm(tried("density", self.density, self.order, setting, self.vectors == "space"))


@dataclass(frozen=True)
class Potential(Objective):
    """∫ function(t, x) dt. The function, in `autograd.numpy`, takes n times and n points to n numbers."""

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"function must be a function, got {type(self.function).__name__}")

    def term(self, setting: Setting) -> Term:
        return IntegralTerm(tried("function", self.function, 0, setting))


def tried(
    name: str,
    function: Callable[..., Any],
    order: int,
    setting: Setting,
    native: bool = False,
    is_limit: bool = False,
) -> Formula:
    """Try a user's function now, so that a mistake in it does not surface deep in a solve.

    A density returns one number for each time, and a limit may return several.
    """
    geometry = setting.geometry
    count = geometry.node_size + 7  # No axis of a point has this length, so a sum over the wrong one shows.
    states = States(
        geometry,
        np.linspace(0, setting.clock.duration, count),
        np.resize(setting.nodes, (count, geometry.node_size)),
        list(np.random.default_rng(0).standard_normal((order, count, geometry.dim))),
        setting.is_timed,
    )
    formula = partial(
        LimitFormula if is_limit else Formula, function, order, setting.format, setting.clock.offset, native
    )
    try:
        with np.errstate(all="ignore"):
            values = formula().returned(states)
            has_columns = is_limit and values.ndim == 2 and len(values) == count and values.size
            columns = values.shape[1] if has_columns else 1
            if has_columns or values.shape == (count,):
                formula(columns).expansion(states, np.ones((count, columns)))
    except Exception as error:  # Whatever it raises, the remedy is the same.
        raise InputError(
            f"{name} must take stacks of times and points, and be written in autograd.numpy; "
            f"it gave {type(error).__name__}: {error}"
        ) from error
    if not has_columns and values.shape != (count,):
        wanted = f"one number or one row per time: expected shape {(count,)} or ({count}, k)"
        wanted = wanted if is_limit else f"one number per time: expected shape {(count,)}"
        raise InputError(f"{name} must return {wanted}, got {values.shape}")
    if not np.isfinite(values).any(axis=0).all():
        raise InputError(f"{name} is NaN or infinite at the given points")
    return formula(columns)
