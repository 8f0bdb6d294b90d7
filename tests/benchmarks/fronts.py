"""The paper's two fronts, against the hand-made solvers of `baselines.py`."""

from functools import partial

import numpy as np

import manicurves as mc
from tests import instances
from tests.benchmarks import baselines
from tests.benchmarks.timing import header, row, timed


def values(name, weights, tol=1e-6):
    return mc.pareto_front(getattr(instances, name)(), weights=weights, tol=tol, progress=False).values[::-1]


def compare(baseline, targets, rounds):
    header("Front at 100 weights", "Ours", "Error", baseline.__name__, "Error", "Faster by", "Target")
    for (name, instance), target in zip(baselines.INSTANCES.items(), targets, strict=True):
        exact = values(name, instance.weights, 1e-10)
        sides = timed(partial(values, name, instance.weights), partial(baseline, instance), rounds=rounds)
        cells = [cell for runs in sides for cell in (runs, f"{np.abs(runs.result / exact - 1).max():.0e}")]
        gain = sides[1].over(sides[0])
        row(name, *cells, gain, target=f"{target} or more", met=gain.median >= target)


def against_spectral():
    compare(baselines.spectral, (3, 3), rounds=7)


def against_transcription():
    compare(baselines.transcription, (15, 50), rounds=1)
