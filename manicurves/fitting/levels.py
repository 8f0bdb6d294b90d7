"""The variance of each group of rows in a linear model, by restricted maximum likelihood.

The groups are the samples, each group of observations, and last the curve's white derivative. At the
maximum, a group's variance is its sum of squares over the freedom that the fit leaves to it. Iterating that
is the method of Fellner and Schall.

The likelihood may be flat towards a variance of zero, as when a curve can pass through a few samples. So each
variance has a weak gamma prior, which keeps it about one standard error from zero, and below its *spread*.
"""

from collections.abc import Callable

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.least_squares import DIFFERENCE, LeastSquares, Solved
from manicurves.fitting.tracks import DECISIVE

# The iteration stops when no log variance is this far from its update, which hardly moves a curve.
_SETTLED = 0.01
_MOST_STEPS = 60
# It crawls along a ridge, so a step grows by this factor for as long as it keeps its sign, up to a limit.
_GROWTH = 1.6
_LONGEST_STEP = 3.0
# With its precision times this, a group only settles what all the others leave open.
_FAINT = 1e-8

Bounded = Callable[[Array], Array]


def _leverages(solved: Solved, numbers: Array) -> Array:
    return np.array([solved.rough_leverage(number) for number in numbers])


def _ascended(start: Solved, update: Callable[[Solved], Array], bounded: Bounded) -> Solved:
    """The fixed point of multiplying the variances by their `update`."""
    solved = start
    gains = np.ones(len(solved.precisions))
    last = np.zeros(len(gains))
    for _ in range(_MOST_STEPS):
        variances = 1 / solved.precisions
        steps = np.log(bounded(variances * update(solved)) / variances)
        gains = np.where(steps * last > 0, _GROWTH * gains, 1.0)
        if not np.abs(gains * steps).max() > _SETTLED:
            break
        variances = bounded(variances * np.exp(np.clip(gains * steps, -_LONGEST_STEP, _LONGEST_STEP)))
        solved = solved.system.solved(1 / variances)
        last = steps
    return solved


def _ratios(costs: Array, freedoms: Array, shares_of_spread: Array) -> Array:
    """The update under the prior. Costs are in units of the present variances."""
    return (costs + 1) / (np.maximum(freedoms, np.finfo(float).eps) + shares_of_spread)


def likeliest(system: LeastSquares, counts: Array, start: Array, spreads: Array, bounded: Bounded) -> Solved:
    """The model at the groups' variances. `counts` are the numbers in each, and `bounded` clips variances."""
    data = np.arange(len(counts) - 1)

    def update(solved: Solved) -> Array:
        leverages = _leverages(solved, data)
        leverages = np.append(leverages, system.size + system.n_biases - leverages.sum())
        return _ratios(
            solved.costs * solved.precisions, counts - leverages, 1 / (solved.precisions * spreads)
        )

    return _ascended(system.solved(1 / bounded(start)), update, bounded)


def _anchored(solved: Solved, anchors: Array) -> LeastSquares:
    """The system in which these of the samples lie on the solution, and hold it however faint the rest.

    They are to fix just what the rates leave open. On a curved space the linear model has a slight opinion of
    that, whose conflict with the samples would pass for drift.
    """
    samples, *others = solved.system.groups
    weights = samples.weights.copy()
    weights[anchors] = _FAINT**-1.5
    residuals = np.array(samples.residuals)
    residuals[anchors] -= solved.residuals(0)[anchors]
    return LeastSquares([samples._replace(weights=weights, residuals=residuals), *others])


class GivenRates:
    """The likelihood of the points *given* the rates, which shows how far the two disagree.

    It is the whole likelihood over that of the rates alone. `is_rate` flags their groups and the motion.
    """

    def __init__(self, solved: Solved, counts: Array, is_rate: Array, anchors: Array) -> None:
        self._start = solved
        self._counts = counts
        self._is_rate = is_rate
        self._points = np.flatnonzero(~is_rate)
        faint = np.where(is_rate, 1.0, _FAINT) * solved.precisions
        self._alone = _anchored(solved, anchors).solved(faint)
        self._cost_alone = float(self._alone.costs @ faint)
        self._left_open = len(anchors) * solved.system.groups[0].rows.shape[1]
        if not len(anchors) or len(self._points) > 1:
            self._left_open = round(_leverages(self._alone, self._points).sum())

    def _factor(self, solved: Solved) -> float:
        return float(self._start.precisions[-1] / solved.precisions[-1])

    def deviance(self, solved: Solved) -> float:
        system = solved.system
        precisions = solved.precisions
        whole = solved.costs @ precisions + solved.log_determinant - self._counts @ np.log(precisions)
        freedom_alone = self._counts[self._is_rate].sum() - system.size - system.n_biases + self._left_open
        factor = self._factor(solved)
        return float(whole - self._cost_alone / factor - freedom_alone * np.log(factor))

    def with_drift(self, start: Solved, spreads: Array, bounded: Bounded) -> Solved:
        """The model with the rates' variances raised, if they drift more than their noise explains.

        Thousands of rates set their own variance by how they jitter, but a real gyro also errs slowly. So one
        factor on the variances of the rates and of the motion is chosen by this likelihood.
        """
        is_rate = self._is_rate

        def update(solved: Solved) -> Array:
            costs = solved.costs * solved.precisions
            freedoms = self._counts.astype(float)
            leverages = _leverages(solved, self._points)
            freedoms[self._points] -= leverages
            freedoms[is_rate] = leverages.sum() - self._left_open
            costs[is_rate] = max(costs[is_rate].sum() - self._cost_alone / self._factor(solved), 0.0)
            shares = 1 / (solved.precisions * spreads)
            return _ratios(costs, freedoms, np.where(is_rate, shares[is_rate].max(), shares))

        def raised_only(trial: Array) -> Array:
            return np.where(is_rate, np.maximum(trial, 1 / self._start.precisions), bounded(trial))

        raised = _ascended(start, update, raised_only)
        return raised if self.deviance(raised) < self.deviance(start) - DECISIVE else start

    def products(self, solved: Solved, number: int, changes: Array) -> tuple[Array, float]:
        """Its cost as a quadratic form in (1, β) if a group of rates gains changes @ β, and its freedom."""
        samples = solved.system.groups[0]
        slopes, _ = self._alone.answer(number, changes)
        _, form = solved.answer(0, samples.rows @ np.moveaxis(samples.window.gather(slopes.T), 0, -1))
        form[0, 0] -= self._cost_alone / self._factor(solved)
        return form, self._counts[self._points].sum() - self._left_open


class CrossValidation:
    """The score of generalised cross-validation in the motion's precision, for `count` numbers."""

    def __init__(self, solved: Solved, count: float) -> None:
        self._start = solved
        self._count = count
        self._best = np.inf
        self._stiffest = np.inf

    def __call__(self, precision: float) -> float:
        if precision > self._stiffest:
            return np.inf
        solved = self._start.system.solved(np.append(self._start.precisions[0], precision))
        misfit = float(solved.costs[0])
        score = misfit / max(self._count - solved.rough_leverage(0), DIFFERENCE) ** 2
        self._best = min(self._best, score)
        if misfit / self._count**2 > self._best:  # A stiffer motion only adds to the misfit.
            self._stiffest = precision
        return score
