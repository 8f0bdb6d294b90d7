"""What the solver hands up: plain arrays, which hold no problem and so travel cheaply between processes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.iterate import Iterate
from manicurves.discrete.trace import Trace
from manicurves.solver.goals import Goal
from manicurves.solver.solution import Solution

# In flat space elements can be long, and a curve could leave the domain between its nodes.
# It is audited at this many even times as well.
_AUDITED_TIMES = 1000


def audit(iterate: Iterate) -> None:
    """Let the space check a finished curve."""
    nodes = iterate.nodes
    if iterate.geometry.flat:
        even = np.linspace(0, iterate.formulation.duration, _AUDITED_TIMES)
        nodes = iterate.nodes_at(np.union1d(iterate.mesh.times, even))
    iterate.geometry.audit(nodes)


class Planned(NamedTuple):
    """What a solve under limits, free times or budgets knows of its curve, and the trace alone does not."""

    events: Array  # with the free times filled in
    morse_index: int
    residual: float
    sensitivity: float  # −dF₁/dτ


class Breach(NamedTuple):
    """The worst excess of an infeasible curve, over the numbered `limit` or the budget of the `objective`."""

    limit: int | None
    objective: int | None
    time: float
    excess: float


@dataclass(frozen=True)
class Result:
    """A curve with one trace for each factor if they were solved apart, and else one in all.

    `failure` says why it did not converge, and is None if it did.
    """

    traces: tuple[Trace, ...]
    values: Array
    error: Array
    stated: Array  # the multipliers as the user is told them
    steps: int
    failure: str | None = None
    planned: Planned | None = None
    breach: Breach | None = None

    @classmethod
    def of(cls, solutions: Sequence[Solution], goal: Goal) -> "Result":
        """Gather the factors' converged solutions, once their spaces have checked them."""
        for solution in solutions:
            audit(solution.iterate)
        return cls.unfinished(solutions, goal.stated(solutions[0].multipliers), None)

    @classmethod
    def unfinished(cls, solutions: Sequence[Solution], stated: Array, failure: str | None) -> "Result":
        """Gather solutions as they are. Their values add up, and so do their absolute errors."""
        sizes = np.array([solution.sizes for solution in solutions])
        shares = sizes / sizes.sum(axis=0)
        return cls(
            traces=tuple(Trace.of(solution.iterate, solution.multipliers) for solution in solutions),
            values=np.sum([solution.values for solution in solutions], axis=0),
            error=np.sum(
                [share * solution.error for share, solution in zip(shares, solutions, strict=True)], 0
            ),
            stated=stated,
            steps=max(solution.steps for solution in solutions),
            failure=failure,
        )

    @property
    def tension(self) -> float:
        """The τ for which the curve is critical for τF₁ + F₂. It is 0 for one objective and NaN for many."""
        if len(self.stated) != 2:
            return 0.0 if len(self.stated) == 1 else np.nan
        return float(self.stated[0] / self.stated[1]) if self.stated[1] else np.inf

    def reversed(self) -> "Result":
        """The same curve with its objectives in the opposite order."""
        traces = tuple(replace(trace, multipliers=trace.multipliers[::-1]) for trace in self.traces)
        return replace(
            self, traces=traces, values=self.values[::-1], error=self.error[::-1], stated=self.stated[::-1]
        )
