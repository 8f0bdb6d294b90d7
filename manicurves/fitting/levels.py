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
from manicurves.discrete.least_squares import LeastSquares, Solved
from manicurves.fitting.tracks import DECISIVE

# A leverage is the log determinant's slope in a log precision. A step this long outweighs its round-off.
_DIFFERENCE = 0.02
# The iteration stops when no log variance is this far from its update, which hardly moves a curve.
_SETTLED = 0.01
_MOST_STEPS = 60
# It crawls along a ridge, so a step grows by this factor for as long as it keeps its sign, up to a limit.
_GROWTH = 1.6
_LONGEST_STEP = 3.0
# With its precision times this, a group only settles what all the others leave open.
_FAINT = 1e-8

Bounded = Callable[[Array], Array]


def _leverages(system: LeastSquares, precisions: Array, base: float, numbers: Array) -> Array:
    """Those of some groups, given the log determinant."""
    nudged = precisions * np.exp(_DIFFERENCE * np.eye(len(precisions))[numbers])
    return np.array([system.solved(own).log_determinant - base for own in nudged]) / _DIFFERENCE


def _ascended(variances: Array, update: Callable[[Array], Array], bounded: Bounded) -> Array:
    """The fixed point of multiplying the variances by their `update`."""
    variances = bounded(variances)
    gains = np.ones(len(variances))
    last = np.zeros(len(variances))
    for _ in range(_MOST_STEPS):
        steps = np.log(bounded(variances * update(variances)) / variances)
        gains = np.where(steps * last > 0, _GROWTH * gains, 1.0)
        variances = bounded(variances * np.exp(np.clip(gains * steps, -_LONGEST_STEP, _LONGEST_STEP)))
        last = steps
        if not np.abs(gains * steps).max() > _SETTLED:
            break
    return variances


def _ratios(costs: Array, freedoms: Array, shares_of_spread: Array) -> Array:
    """The update under the prior. Costs are in units of the present variances."""
    return (costs + 1) / (np.maximum(freedoms, np.finfo(float).eps) + shares_of_spread)


def likeliest(system: LeastSquares, counts: Array, start: Array, spreads: Array, bounded: Bounded) -> Array:
    """The groups' variances. `counts` are the numbers in each group, and `bounded` clips variances."""
    data = np.arange(len(counts) - 1)

    def update(variances: Array) -> Array:
        solved = system.solved(1 / variances)
        leverages = _leverages(system, 1 / variances, solved.log_determinant, data)
        leverages = np.append(leverages, system.size + system.n_biases - leverages.sum())
        return _ratios(solved.costs / variances, counts - leverages, variances / spreads)

    return _ascended(start, update, bounded)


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
        self._system = solved.system
        self._variances = 1 / solved.precisions
        self._counts = counts
        self._is_rate = is_rate
        self._points = np.flatnonzero(~is_rate)
        faint = np.where(is_rate, 1.0, _FAINT) * solved.precisions
        anchored = _anchored(solved, anchors)
        self._alone = anchored.solved(faint)
        self._cost_alone = float(self._alone.costs @ faint)
        self._left_open = np.rint(
            _leverages(anchored, faint, self._alone.log_determinant, self._points).sum()
        )

    def _factor(self, variances: Array) -> float:
        return float(variances[-1] / self._variances[-1])

    def deviance(self, variances: Array) -> float:
        system = self._system
        solved = system.solved(1 / variances)
        whole = (solved.costs / variances).sum() + solved.log_determinant + self._counts @ np.log(variances)
        freedom_alone = self._counts[self._is_rate].sum() - system.size - system.n_biases + self._left_open
        factor = self._factor(variances)
        return float(whole - self._cost_alone / factor - freedom_alone * np.log(factor))

    def with_drift(self, spreads: Array, bounded: Bounded) -> Array:
        """The variances, with the rates' raised if their integral drifts more than their noise explains.

        Thousands of rates set their own variance by how they jitter, but a real gyro also errs slowly. So one
        factor on the variances of the rates and of the motion is chosen by this likelihood.
        """
        is_rate = self._is_rate

        def update(trial: Array) -> Array:
            solved = self._system.solved(1 / trial)
            costs = solved.costs / trial
            freedoms = self._counts.astype(float)
            leverages = _leverages(self._system, 1 / trial, solved.log_determinant, self._points)
            freedoms[self._points] -= leverages
            freedoms[is_rate] = leverages.sum() - self._left_open
            costs[is_rate] = max(costs[is_rate].sum() - self._cost_alone / self._factor(trial), 0.0)
            shares = trial / spreads
            return _ratios(costs, freedoms, np.where(is_rate, shares[is_rate].max(), shares))

        def raised_only(trial: Array) -> Array:
            return np.where(is_rate, np.maximum(trial, self._variances), bounded(trial))

        start = raised_only(self._variances)
        raised = _ascended(start, update, raised_only)
        return raised if self.deviance(raised) < self.deviance(start) - DECISIVE else start

    def products(self, solved: Solved, number: int, changes: Array) -> tuple[Array, float]:
        """Its cost in the form of `Solved.products`, and its degrees of freedom."""
        alone = self._alone.products(number, changes) / self._factor(1 / solved.precisions)
        return solved.products(number, changes) - alone, self._counts[self._points].sum() - self._left_open


def cross_validation(system: LeastSquares, count: float, precisions: Array) -> float:
    """The score of generalised cross-validation, for one group of `count` numbers and the motion."""
    solved = system.solved(precisions)
    (leverage,) = _leverages(system, precisions, solved.log_determinant, np.array([0]))
    return float(solved.costs[0] / max(count - leverage, _DIFFERENCE) ** 2)
