"""The windings between two points, in order of promise, with bounds on their values."""

import heapq
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.formulation import Formulation
from manicurves.discrete.terms import SquaredNorm
from manicurves.solver.goals import Goal
from manicurves.solver.starts import Bender, Guide


class Forecast(NamedTuple):
    """Of each objective within a winding: a lower bound, and an estimate from the cubic of flat space.

    Both are NaN for a user's density.
    """

    bounds: Array
    estimates: Array


class Windings:
    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self._guide = formulation, Guide(formulation)
        velocities, duration = formulation.conditions.velocities, formulation.duration
        self._detour = duration * np.abs(velocities).sum(axis=0) / 4
        self._shortest = Bender(self._guide.curve(detour=self._detour))
        self._drift = None  # where the mean of the given velocities leads
        if len(velocities):
            self._drift = duration * (velocities[0] + self._shortest.to_start(velocities[1])) / 2

    def shared(self) -> Array:
        """What flat factors add to each objective at the least, whatever the curve does in the others."""
        formulation, duration = self._formulation, self._formulation.duration
        flat = formulation.geometry.flat_axes()
        log, velocities = self._guide.logs[0][flat], formulation.conditions.velocities[:, flat]
        least = {1: log @ log / duration}
        if self._drift is not None:
            miss, change = log - self._drift[flat], velocities[1] - velocities[0]
            least[2] = 12 * miss @ miss / duration**3 + change @ change / duration
        energies = (isinstance(term, SquaredNorm) and term.metric for term in formulation.terms)
        return np.array(
            [
                least.get(term.order, 0.0) * energy
                for term, energy in zip(formulation.terms, energies, strict=True)
            ]
        )

    def promising(
        self, goal: Goal, worthwhile: Callable[[Forecast], bool], beyond: int
    ) -> Iterator[tuple[Forecast, Bender]]:
        """Spread outwards from the shortest winding and the velocities' own, through the worthwhile.

        None is more than `beyond` turns outside those two.
        """
        guide, none = self._guide, (0,) * len(self._guide.laps)
        if self._formulation.winding is not None or not none:
            yield self._forecast(guide.turns), self._shortest
            return
        seeds = {none}
        if self._drift is not None:
            turns = np.linalg.lstsq(guide.laps.T, self._drift - guide.logs[0])[0]
            seeds.add(tuple(np.rint(turns).astype(int).tolist()))

        def entry(turns: tuple[int, ...]) -> tuple[float, tuple[int, ...], Forecast]:
            forecast = self._forecast(np.array(turns))
            return goal.cost(np.nan_to_num(forecast.estimates)), turns, forecast

        queue, seen = sorted(map(entry, seeds)), set(seeds)
        low, high = np.min([*seeds], axis=0) - beyond, np.max([*seeds], axis=0) + beyond
        while queue:
            _, turns, forecast = heapq.heappop(queue)
            if worthwhile(forecast):
                yield (
                    forecast,
                    Bender(guide.curve(np.array(turns), self._detour)) if any(turns) else self._shortest,
                )
            elif turns not in seeds:
                continue
            for axis, change in itertools.product(range(len(turns)), (-1, 1)):
                neighbour = (*turns[:axis], turns[axis] + change, *turns[axis + 1 :])
                if neighbour not in seen and low[axis] <= neighbour[axis] <= high[axis]:
                    seen.add(neighbour)
                    heapq.heappush(queue, entry(neighbour))

    def _forecast(self, turns: Array) -> Forecast:
        formulation, geometry, start = self._formulation, self._formulation.geometry, self._guide.nodes[0]
        conditions, duration = formulation.conditions, formulation.duration
        log = self._guide.logs[0] + turns @ self._guide.laps
        length = geometry.least_length(start, log)
        bounds, estimates = np.zeros((2, len(formulation.terms)))
        for k, term in enumerate(formulation.terms):
            if not isinstance(term, SquaredNorm):
                bounds[k] = estimates[k] = np.nan
            elif term.order == 1:
                bounds[k] = estimates[k] = length**2 / duration
            elif self._drift is not None:
                miss = log - self._drift
                size = geometry.least_length(start, miss) if term.metric else np.linalg.norm(miss)
                estimates[k] = (12, 120)[term.order - 2] * size**2 * duration ** (1 - 2 * term.order)
                if term.order == 2:  # Speed changes no faster than the acceleration's norm.
                    first, last = geometry.norm(conditions.pins, conditions.velocities) * duration
                    surplus = max(0.0, length - (first + last) / 2)
                    bounds[k] = ((last - first) ** 2 + 12 * surplus**2) * term.stiffness(duration)
        return Forecast(bounds, estimates)
