"""A computed front, and what can be asked of it."""

import os
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from manicurves.arrays import Array, frozen
from manicurves.curve import Curve
from manicurves.pareto import choosing, storage
from manicurves.pareto.storage import FrontData
from manicurves.problem import Problem


class Convexity(NamedTuple):
    """The two convexity conditions of Kaya, Noakes and Zhang, at each point. Convex where positive."""

    general: Array  # F₁′(F₁′F₂″ − F₁″F₂′), with ′ the derivative in the front's own weight
    weighted_sum: Array  # ∫⟨∇ₜẋ, x′⟩ dt = −F₁′/2, with ′ the derivative in w = τ/(1 + τ)


class Front:
    """Nondominated curves, in order of rising F₁."""

    def __init__(self, problem: Problem, data: FrontData) -> None:
        self.problem, self._data = problem, data
        self.curves = tuple(Curve(problem, curve) for curve in data.curves)
        self.values = frozen(np.array([curve.values for curve in data.curves]))
        self.weights = frozen(data.weights)
        self.tensions = frozen(np.array([curve.tension for curve in data.curves]))
        ends = [*data.segment_starts.tolist(), len(self.curves)]
        self.segments = tuple(slice(start, end) for start, end in pairwise(ends))
        self.ideal = frozen(data.ideal)
        self.weight_interval = float(data.weight_interval[0]), float(data.weight_interval[1])

    def __len__(self) -> int:
        return len(self.curves)

    def __iter__(self) -> Iterator[Curve]:
        return iter(self.curves)

    def __getitem__(self, index: Any) -> Any:
        return self.curves[index]

    def __repr__(self) -> str:
        low, high = self.values[[0, -1], 0]
        return f"Front({len(self)} curves in {len(self.segments)} piece(s), F1 from {low:.6g} to {high:.6g})"

    @cached_property
    def _sensitivities(self) -> Array:
        """−dF₁/dτ = ∇F₁ᵀH⁻¹∇F₁, with H the Hessian of τF₁ + F₂."""
        sensitivities = np.zeros(len(self))
        with np.errstate(all="ignore"):
            for row, curve in enumerate(self.curves):
                iterate = curve._iterate()
                if iterate.grid.size:
                    gradient = iterate.gradients[:, :1]
                    sensitivities[row] = np.vdot(gradient, curve._hessian(iterate).solve(gradient))
                    sensitivities[row] *= curve._data.multipliers[1]
        return sensitivities

    @property
    def convex(self) -> Array:
        """Whether the front is locally convex at each point: there, more tension means less F₁."""
        return (self._sensitivities >= 0) | (len(self) == 1 and self.values[0, 0] == self.ideal[0])

    @property
    def convexity(self) -> Convexity:
        sensitivities, tensions, w = self._sensitivities, self.tensions, self.weights
        with np.errstate(all="ignore"):
            summed = -sensitivities * (1 + tensions) ** 2
            # Differentiate w(F₁ − β₁) = (1 − w)(F₂ − β₂), with F₂′ = −τF₁′.
            along_rays = -(self.values - self._data.utopia).sum(axis=1) / (w + (1 - w) * tensions)
            slopes = summed if self._data.summed else along_rays
            return Convexity(np.where(sensitivities != 0, slopes**4 / sensitivities, 0.0), -summed / 2)

    def knee(self) -> Curve:
        """The curve farthest below the chord of the front, in (F₁, log F₂) scaled to the unit square."""
        return self.curves[choosing.knee(self.problem, self.values)]

    def best(self, criterion: Callable[[Curve], float]) -> Curve:
        """The curve that minimises `criterion` along the front, between its points too."""
        return choosing.best(self.curves, self.segments, criterion, self._data.tol)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """One row per curve: F1, F2, weight, tension, segment, convex and error."""
        numbers = np.searchsorted(self._data.segment_starts, np.arange(len(self)), side="right") - 1
        errors = np.array([curve.error.max() for curve in self.curves])
        columns = (*self.values.T, self.weights, self.tensions, numbers, self.convex.astype(int), errors)
        rows = (
            ",".join(map(repr, row)) for row in zip(*(column.tolist() for column in columns), strict=True)
        )
        with storage.replacing(path) as file:
            file.write("\n".join(["F1,F2,weight,tension,segment,convex,error", *rows, ""]).encode())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .npz file to exactly this path, whole or not at all."""
        storage.save(path, self.problem, self._data)

    @classmethod
    def load(cls, path: str | os.PathLike[str], problem: Problem) -> "Front":
        """Read a saved front of this problem."""
        return cls(problem, storage.load(path, problem))
