"""`pareto_front`, and the `Front` that it returns."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike

from manicurves import inputs
from manicurves.arrays import Array, frozen
from manicurves.errors import ConvergenceError, InputError
from manicurves.files import replacing
from manicurves.parallel import read_jobs
from manicurves.pareto import choosing, sweeping
from manicurves.pareto.results import FrontResult, Request
from manicurves.progress import read_progress
from manicurves.public import front_storage, tables
from manicurves.public.capacity import blaming_round_off
from manicurves.public.curve import Curve, finished_curve, solving
from manicurves.public.problem import Problem, statement_of
from manicurves.public.scalarizations import Chebyshev, WeightedSum
from manicurves.reporting import Report
from manicurves.solver import diagnostics
from manicurves.solver.posing import why_unattained
from manicurves.solver.result import Result

MAX_POINTS = 10_000


class Convexity(NamedTuple):
    """The two convexity conditions of Kaya, Noakes and Zhang. The front is convex where they are positive.

    Both are 0 at an end where the tension is infinite, which is their limit there.

    Attributes
    ----------
    general : ndarray of shape (n,)
        F₁′(F₁′F₂″ − F₁″F₂′), with ′ the derivative in the front's own weight.
    weighted_sum : ndarray of shape (n,)
        ∫⟨∇ₜẋ, x′⟩ dt = −F₁′/2, with ′ the derivative in w = τ/(1 + τ).
    """

    general: Array
    weighted_sum: Array


class Front:
    """The n nondominated curves that `pareto_front` found, piece by piece in order of rising F₁.

    With three objectives it is a *surface*, and `tensions`, `weight_interval`, `convex` and `convexity` raise
    an `InputError`.

    It is a sequence of its curves. Pickle it to pass it to another process, and `save` it to keep it. In a
    notebook it shows as a table.

    Attributes
    ----------
    problem : Problem
        The problem that it solves.
    curves : tuple of Curve
        One for each point.
    values : ndarray of shape (n, 2) or (n, 3)
        Each curve's objectives.
    weights : ndarray of shape (n,), or (n, 3) for a surface
        The w for which each curve is best. It is NaN if the curve is not above the utopia point.
    segments : tuple of slice
        One for each connected piece.
    ideal : ndarray of shape (2,) or (3,)
        Each objective's infimum. For a `Potential` or an `Integral` it is an estimate.

    Examples
    --------
    >>> from geomstats.geometry.euclidean import Euclidean
    >>> problem = mc.Problem(Euclidean(1), [0, 1], [0, 1], [0, 0])
    >>> front = mc.pareto_front(problem, 5)
    >>> len(front), front.segments, front.ideal.round(6)
    (5, (slice(0, 5, None),), array([ 1., 12.]))
    """

    def __init__(self, problem: Problem, data: FrontResult, report: Report) -> None:
        self.problem = problem
        self._data = data
        self._report = report
        self.curves = tuple(Curve(problem, result, report) for result in data.results)
        self.values = frozen(np.array([result.values for result in data.results]))
        self.weights = frozen(data.weights)
        ends = [*data.segment_starts.tolist(), len(self.curves)]
        self.segments = tuple(slice(start, end) for start, end in pairwise(ends))
        self.ideal = frozen(data.ideal)

    def _require_two_objectives(self, member: str) -> None:
        if self.weights.ndim > 1:
            raise InputError(f"{member} needs a front of two objectives, but this one has three")

    @cached_property
    def tensions(self) -> Array:
        """The τ for which each curve is critical, which is minus the front's slope. Its shape is (n,)."""
        self._require_two_objectives("tensions")
        return frozen(np.array([result.tension for result in self._data.results]))

    @property
    def weight_interval(self) -> tuple[float, float]:
        """The weights outside which the best curve no longer changes."""
        self._require_two_objectives("weight_interval")
        low, high = self._data.weight_interval.tolist()
        return low, high

    def __len__(self) -> int:
        return len(self.curves)

    def __iter__(self) -> Iterator[Curve]:
        return iter(self.curves)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Curve: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Curve, ...]: ...

    def __getitem__(self, index: SupportsIndex | slice) -> Curve | tuple[Curve, ...]:
        return self.curves[index]

    def __repr__(self) -> str:
        low, high = np.sort(self.values[:, 0])[[0, -1]]
        return f"Front({len(self)} curves in {len(self.segments)} piece(s), F1 from {low:.6g} to {high:.6g})"

    def _repr_html_(self) -> str:
        names = [own.name or tables.name_of(own) for own in self.problem.objectives]
        columns: dict[str, Iterable[object]] = {
            "": range(len(self)),
            **{f"F{'₁₂₃'[number]}, {name}": self.values[:, number] for number, name in enumerate(names)},
            **self._weight_columns,
            "segment": self._segment_numbers,
            "relative error": (f"{curve.error.max():.0e}" for curve in self),
        }
        return tables.html(f"Front of {len(self)} curves on {tables.name_of(self.problem.space)}", columns)

    @property
    def _weight_columns(self) -> dict[str, Array]:
        if self.weights.ndim == 1:
            return {"weight": self.weights, "tension": self.tensions}
        return {f"weight{number + 1}": column for number, column in enumerate(self.weights.T)}

    @property
    def _segment_numbers(self) -> Array:
        return np.searchsorted(self._data.segment_starts, np.arange(len(self)), side="right") - 1

    @property
    def report(self) -> Report:
        """What the call that made this front tried, and how it went, as a `Report`. Print it."""
        counts = [trace.mesh.n_nodes for result in self._data.results for trace in result.traces]
        return replace(self._report, mesh=f"{min(counts):,} to {max(counts):,} nodes a curve")

    @cached_property
    def _sensitivities(self) -> Array:
        """−dF₁/dτ at each point."""
        with solving(self.problem):
            formulation = statement_of(self.problem).formulation
            results = self._data.results
            return np.array([diagnostics.sensitivity(own, own.parts(formulation)) for own in results])

    @property
    def convex(self) -> Array:
        """Whether the front is locally convex at each point: there, more tension means less F₁."""
        self._require_two_objectives("convex")
        return (self._sensitivities >= 0) | (len(self) == 1 and self.values[0, 0] == self.ideal[0])

    @property
    def convexity(self) -> Convexity:
        """The quantities of the paper's two convexity theorems at each point, as a `Convexity`."""
        self._require_two_objectives("convexity")
        sensitivities = self._sensitivities
        tensions = self.tensions
        w = self.weights
        with np.errstate(all="ignore"):
            # As τ grows the sensitivity falls as τ⁻³, so this slope tends to zero.
            summed = np.where(np.isinf(tensions), -0.0, -sensitivities * (1 + tensions) ** 2)
            # Differentiate w(F₁ − β₁) = (1 − w)(F₂ − β₂), with F₂′ = −τF₁′.
            along_rays = -(self.values - self._data.utopia).sum(axis=1) / (w + (1 - w) * tensions)
            slopes = summed if self._data.summed else along_rays
            return Convexity(np.where(sensitivities != 0, slopes**4 / sensitivities, 0.0), -summed / 2)

    def knee(self) -> Curve:
        """Choose the curve farthest below the front's chord, in (F₁, log F₂) scaled to the unit square.

        On a surface it is the curve of least sum in the unit cube, in which the points are spread.

        Returns
        -------
        Curve
            One of `curves`.

        Examples
        --------
        >>> from geomstats.geometry.euclidean import Euclidean
        >>> problem = mc.Problem(Euclidean(1), [0, 1], [0, 1], [0, 0])
        >>> front = mc.pareto_front(problem, 5)
        >>> front.knee() in front[1:-1]
        True
        """
        return self.curves[choosing.knee(statement_of(self.problem).formulation, self.values)]

    def best(self, criterion: Callable[[Curve], float]) -> Curve:
        """Choose the curve that minimises a criterion of your own, between the front's points too.

        Parameters
        ----------
        criterion : callable
            It takes a `Curve` to a number. Infinity rules a curve out.

        Returns
        -------
        Curve

        Raises
        ------
        InputError
            If the criterion returns NaN, or anything but a number.

        Examples
        --------
        >>> from geomstats.geometry.euclidean import Euclidean
        >>> problem = mc.Problem(Euclidean(1), [0, 1], [0, 1], [0, 0])
        >>> curve = mc.pareto_front(problem, 5).best(lambda curve: (curve.speed(0.5) - 1.3) ** 2)
        >>> print(curve.speed(0.5).round(2))
        1.3
        """
        if not callable(criterion):
            raise InputError(f"criterion must be a function of a curve, got {type(criterion).__name__}")
        seen = [(_score(criterion, curve), curve) for curve in self.curves]
        user_settings = np.geterr()

        def score(result: Result) -> float:
            curve = Curve(self.problem, result, report)
            with np.errstate(**user_settings):
                seen.append((_score(criterion, curve), curve))
            return seen[-1][0]

        formulation = statement_of(self.problem).formulation
        scores = [own for own, _ in seen]
        with solving(self.problem) as report:
            choosing.search_between(
                formulation, self._data.tol, self._data.results, scores, self.segments, score
            )
        return min(seen, key=lambda pair: pair[0])[1]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each curve: F1, F2, weight, tension, segment, convex and error.

        A surface has F1 to F3, weight1 to weight3, segment and error. An objective's `name` heads its column.

        Parameters
        ----------
        path : str or Path
            Used exactly as given. A failure leaves an older file there whole.

        Raises
        ------
        InputError
            If the path's folder does not exist.
        """
        others = self._weight_columns | {"segment": self._segment_numbers}
        if self.weights.ndim == 1:
            others["convex"] = self.convex.astype(int)
        others["error"] = np.array([curve.error.max() for curve in self.curves])
        header = [*self._headings(list(others)), *others]
        with replacing(path) as file:
            file.write(tables.comma_separated(header, [*self.values.T, *others.values()]))

    def _headings(self, others: list[str]) -> list[str]:
        """The objectives' names in a CSV file. One that another column has too gets its symbol."""
        symbols = [f"F{number + 1}" for number in range(len(self.problem.objectives))]
        names = [own.name or symbol for own, symbol in zip(self.problem.objectives, symbols, strict=True)]
        return [
            name if name == symbol or (names + others).count(name) == 1 else f"{name} ({symbol})"
            for name, symbol in zip(names, symbols, strict=True)
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the front to a .npz archive that every later release will open.

        Parameters
        ----------
        path : str or Path
            Used exactly as given. A failure leaves an older file there whole.

        Raises
        ------
        InputError
            If the path's folder does not exist.
        """
        front_storage.save(path, self.problem, self._data)

    @classmethod
    def load(cls, path: str | os.PathLike[str], problem: Problem) -> Front:
        """Read a front that `save` wrote.

        Parameters
        ----------
        path : str or Path
        problem : Problem
            The saved front's `problem`, or an equal one. A space is code, and so is not in the file.

        Returns
        -------
        Front

        Raises
        ------
        InputError
            If the file is missing, damaged or newer than this release, or holds another problem's front.

        Examples
        --------
        >>> from geomstats.geometry.euclidean import Euclidean
        >>> problem = mc.Problem(Euclidean(1), [0, 1], [0, 1], [0, 0])
        >>> mc.pareto_front(problem, 5).save("front.npz")
        >>> len(mc.Front.load("front.npz", problem))
        5
        """
        return cls(problem, front_storage.load(path, problem), Report(notes=["loaded from a file"]))


def _score(criterion: Callable[[Curve], Any], curve: Curve) -> float:
    value = criterion(curve)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, numbers.Real) or np.isnan(float(value)):
        raise InputError(f"criterion must return a number, got {value!r} for {curve}")
    return float(value)


@blaming_round_off
def pareto_front(
    problem: Problem,
    n_points: int = 50,
    *,
    scalarization: type[Chebyshev] | type[WeightedSum] = Chebyshev,
    weights: ArrayLike | None = None,
    utopia: ArrayLike = (0, 0),
    tol: float = 1e-6,
    seed: int = 0,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> Front:
    """Find the curves that no other beats in all of two or three objectives, with any gaps and hollows.

    An end that no curve attains, such as the least F₁ with given velocities, is approached to about 1% of
    that objective's range. Pass `weights` to go further. Under active limits, with free times, and for three
    objectives, the front stops where an energy has grown a hundredfold, or a duration fourfold. It holds each
    objective's minimum, if a curve attains that. Data that a geodesic satisfies give one point.

    Parameters
    ----------
    problem : Problem
        It has two or three objectives.
    n_points : int
        How many curves, at most 10,000. They are spread evenly along the front in (F₁, log F₂). On a
        surface, the logarithm is of the objective with the highest derivative. Fewer come back, with a note
        in the `report`, if the front has no more that differ.
    scalarization : the class Chebyshev or WeightedSum
        With `WeightedSum`, the front holds only what a weighted sum can find.
    weights : array of shape (n,), or (n, 3) for three objectives, optional
        Give the best curve for each of these w in [0, 1], and ignore `n_points`. The curves are reordered by
        F₁, so read their weights from `Front.weights`. Weights in a gap repeat a curve.
    utopia : array with one entry per objective
        As for `Chebyshev`.
    tol, seed
        As for `solve`. Most curves borrow their mesh and their error estimate from their neighbours.
    n_jobs : int or None
        The number of processes, as in joblib: −1 is every core. Under joblib's Dask backend, 1 is the whole
        cluster. Results are the same for any number. The search runs on one core, and the final solves are
        spread.
    progress : bool, optional
        Whether to show a progress bar. By default it shows on a terminal or in a notebook only.

    Returns
    -------
    Front

    Raises
    ------
    InputError
        If an argument is wrong, no curve attains the minimum at a weight of 0 or 1, or as for `solve`.
    ConvergenceError
        If some curves miss `tol`, or part of the front was not found. Its `front` holds the rest.
    InfeasibleError
        If no curve within the limits was found.

    Warns
    -----
    RuntimeWarning
        If a better curve may exist, because a start failed or the search reached a cap. The `report` says
        which.

    Examples
    --------
    >>> from geomstats.geometry.euclidean import Euclidean
    >>> problem = mc.Problem(Euclidean(1), [0, 1], [0, 1], [0, 0])
    >>> front = mc.pareto_front(problem, weights=[0.5, 0.9], scalarization=mc.WeightedSum)
    >>> front.weights, front.tensions.round(6)
    (array([0.9, 0.5]), array([9., 1.]))
    """
    formulation = statement_of(problem).formulation
    count = len(formulation.terms)
    if count < 2:
        raise InputError("problem must have at least two objectives for a front, but has 1")
    if count > 3:
        raise InputError(
            f"problem must have two or three objectives for a front, but has {count}; "
            "`solve` takes any number, with one weight or budget each"
        )
    utopia = inputs.vector("utopia", utopia)
    if scalarization is not Chebyshev and scalarization is not WeightedSum:
        raise InputError(f"scalarization must be the class Chebyshev or WeightedSum, got {scalarization!r}")
    request = Request(
        n_points=inputs.integer("n_points", n_points, 1, MAX_POINTS),
        weights=None if weights is None else _read_weights(problem, weights),
        summed=scalarization is WeightedSum,
        utopia=np.zeros(count) if utopia.tolist() == [0, 0] else inputs.shaped("utopia", utopia, (count,)),
        tol=inputs.tolerance(tol),
        seed=inputs.integer("seed", seed, 0),
        n_jobs=read_jobs(n_jobs),
        progress=read_progress(progress),
    )
    with solving(problem, progress=request.progress) as report:
        data = sweeping.find_front(formulation, request)
    if data.failures and not data.results and data.failures[0].breach:
        finished_curve(problem, data.failures[0], report)  # This raises an InfeasibleError.
    front = Front(problem, data, report) if data.results else None
    if data.failures:
        stalled = data.failures[0]
        lost = f"{len(data.failures)} of the front's curves did not converge"
        message = f"{lost}, and the error's `front` holds the other {len(data.results)}: {stalled.failure}"
        raise ConvergenceError(message, Curve(problem, stalled, report), front)
    assert front is not None
    if data.shortfall:
        raise ConvergenceError(
            f"{data.shortfall}. The error's `front` holds the part that was found", front[0], front
        )
    return front


def _read_weights(problem: Problem, weights: Any) -> Array:
    """One row for each curve, with a weight for each objective."""
    if inputs.length(weights) is not None and not 1 <= len(weights) <= MAX_POINTS:
        raise InputError(f"weights has {len(weights):,} entries; the limits are 1 and {MAX_POINTS:,}")
    formulation = statement_of(problem).formulation
    if len(formulation.terms) == 2:
        given = inputs.vector("weights", weights)
        inputs.refuse_rows("weights", (given < 0) | (given > 1), "is a weight outside [0, 1]")
        rows = np.column_stack([given, 1 - given])
    else:
        rows = given = inputs.numeric_array("weights", weights)
        if rows.shape[1:] != (3,):
            raise InputError(f"weights must have shape (n, 3) for three objectives, got {rows.shape}")
        inputs.require_finite("weights", rows)
        inputs.refuse_rows("weights", rows.min(axis=1) < 0, "has a negative weight")
        inputs.refuse_rows("weights", rows.max(axis=1) == 0, "has no positive weight")
    for row in np.flatnonzero(~rows.all(axis=1)):
        if reason := why_unattained(formulation, rows[row]):
            shown = np.array2string(given[row], formatter={"all": "{:g}".format})
            raise InputError(f"weights[{row}] = {shown}: the minimum is not attained: {reason}")
    return rows
