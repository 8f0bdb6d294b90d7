"""Evaluating a solver's result at elapsed times, in the user's representation."""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, flatten
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.trace import Trace
from manicurves.public.statement import Statement
from manicurves.solver.result import Result


class Part(NamedTuple):
    """A factor that was solved apart, or else the whole problem, with its curve."""

    formulation: Formulation
    trace: Trace


class Evaluator:
    """The inside of a `Curve`. Points and vectors are real arrays, and times are one-dimensional."""

    def __init__(self, statement: Statement, result: Result) -> None:
        self.statement = statement
        self.result = result
        whole = statement.formulation
        self.geometry = whole.geometry
        formulations = whole.factors if len(result.traces) > 1 else [whole]
        self.parts = [Part(*pair) for pair in zip(formulations, result.traces, strict=True)]

    @cached_property
    def node_times(self) -> Array:
        """The times of all parts' nodes."""
        return reduce(np.union1d, (trace.mesh.times for trace in self.result.traces))

    def at(self, elapsed: Array, order: int = 0) -> Array:
        """The points (order 0), velocities (1) or covariant accelerations (2)."""
        if not len(elapsed):
            return np.empty((0, *self.statement.format.real_shape))
        own = self.in_geometry(elapsed, order)
        if not self.geometry.is_pullback:
            return own
        return (
            self.geometry.vectors_to_user(self.in_geometry(elapsed), own)
            if order
            else self.geometry.to_user(own)
        )

    def in_geometry(self, elapsed: Array, order: int = 0) -> Array:
        """Like `at`, in the geometry's representation, which for a pullback is that of its image."""
        pieces = [trace.at(formulation.geometry, elapsed, order) for formulation, trace in self.parts]
        if len(pieces) == 1:
            return pieces[0]
        whole = np.tile(self.geometry.fixed_entries() * (order == 0), (len(elapsed), 1))
        for factor, piece in zip(self.geometry.factors(), pieces, strict=True):
            whole[:, factor.entries] = flatten(piece)
        return whole.reshape(-1, *self.geometry.shape)

    def norms(self, elapsed: Array, order: int) -> Array:
        """The norms of the velocities (order 1) or accelerations (2), in the space's metric."""
        if not len(elapsed):
            return elapsed
        return reduce(np.hypot, (trace.norms(part.geometry, elapsed, order) for part, trace in self.parts))
