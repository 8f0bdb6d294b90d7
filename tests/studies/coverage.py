"""How often do a smoothed curve's 95% regions hold the truth, if that is drawn from the prior?

Usage: python -m tests.studies.coverage [--curves N]

Each truth has white noise for its covariant acceleration, and is integrated here in small steps, with
no help from the library. Each fit chooses its own smoothing and estimates its own noise.
"""

import argparse
import sys
import warnings

import numpy as np
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import manicurves as mc
from tests import logs
from tests.studies import noise

TARGET = (0.92, 0.98)
# An estimated correlation is taken as known, and its error widens that of the noise.
CORRELATED_TARGET = (0.90, 0.98)
SAMPLES = 200
DURATION = 10.0
STEPS = 20 * SAMPLES
NOISE = 0.02
CORRELATION = 0.6
OUTLIERS = 0.05
ROUGHNESS = 0.3  # the standard deviation by which a velocity's coordinate changes in unit time


def wandering(generator, count, dim):
    """Attitudes (STEPS + 1, count, 3, 3) and body rates, of which the first `dim` are Brownian motions.

    With three that is the prior on SO(3). With two the body never twists about its z axis, whose tip then
    follows the prior on the sphere.
    """
    step = DURATION / STEPS
    rates = np.zeros((STEPS + 1, count, 3))
    kicks = generator.normal(0, ROUGHNESS * np.sqrt(step), (STEPS + 1, count, dim))
    rates[..., :dim] = generator.normal(0, 0.7, (count, dim)) + np.cumsum(kicks, axis=0)
    attitudes = [Rotation.random(count, rng=generator).as_matrix()]
    for turn in step * (rates[1:] + rates[:-1]) / 2:
        attitudes.append(attitudes[-1] @ Rotation.from_rotvec(turn).as_matrix())
    return np.array(attitudes), rates


def squared_scores(dim, count, seed=0, robust=False, correlated=False):
    """The truths' squared Mahalanobis distances, for points and velocities: (2, count, times)."""
    generator = np.random.default_rng(seed)
    space = Hypersphere(2) if dim == 2 else SpecialOrthogonal(3)
    times = np.linspace(0, DURATION, STEPS + 1)
    attitudes, rates = wandering(generator, count, dim)
    velocities = attitudes @ np.cross(np.eye(3), rates[:, :, None])

    def written(matrices):
        return matrices[..., 2] if dim == 2 else matrices

    scores = []
    for number in range(count):
        rows = np.sort(np.r_[0, STEPS, generator.choice(np.arange(1, STEPS), SAMPLES - 2, replace=False)])
        errors = generator.normal(0, NOISE, (SAMPLES, 3)) * (np.arange(3) < dim)
        if correlated:
            errors = logs.decaying(errors, times[rows], CORRELATION, np.median(np.diff(times[rows])))
        if robust:
            errors[generator.random(SAMPLES) < OUTLIERS] *= 30
        seen = attitudes[rows, number] @ Rotation.from_rotvec(errors).as_matrix()
        curve = mc.smooth(space, times[rows], written(seen), robust=robust, correlated=correlated)
        asked = generator.choice(STEPS + 1, 50)
        for order, truth in enumerate((attitudes, velocities)):
            misses = (curve(times[asked], order) - written(truth[asked, number])).reshape(len(asked), -1)
            variances, axes = np.linalg.eigh(curve.covariance(times[asked], order))
            along = np.einsum("ni,nij->nj", misses, axes[:, :, -dim:])
            scores.append((along**2 / variances[:, -dim:]).sum(axis=1))
    return np.array([scores[::2], scores[1::2]])


def coverage(dim, count, **options):
    """The shares of points and of velocities that lie within their 95% regions."""
    return (squared_scores(dim, count, **options) < chi2.ppf(0.95, dim)).mean(axis=(1, 2))


def in_a_gap(count, is_smooth, order):
    """The share of points within their 95% regions, where a tenth of a log on SO(3) is missing."""
    generator = np.random.default_rng(0)
    times = np.linspace(0, DURATION, STEPS + 1)
    attitudes, _ = wandering(generator, count, 3)
    rows = np.arange(0, STEPS, STEPS // SAMPLES)
    shares = []
    for truth in attitudes.swapaxes(0, 1):
        if is_smooth:
            truth = logs.attitudes(generator.uniform(1, 3) * times + generator.uniform(0, 60)).as_matrix()
        gap = generator.integers(SAMPLES // 10, 8 * SAMPLES // 10) + np.arange(SAMPLES // 10)
        kept = np.delete(rows, gap)
        seen = truth[kept] @ Rotation.from_rotvec(generator.normal(0, NOISE, (len(kept), 3))).as_matrix()
        curve = mc.smooth(SpecialOrthogonal(3), times[kept], seen, order=order)
        shares.append(noise.coverage(curve, times[rows[gap]], truth[rows[gap]], 3))
    return np.mean(shares)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", type=int, default=200)
    count = parser.parse_args().curves
    warnings.filterwarnings("ignore", "correlated cannot tell")  # Such fits count like any other.
    print(f"| 95% regions, over {count} curves | Points | Velocities | Target |\n|---|---|---|---|")
    missed = False
    for name, dim, options in (
        ("sphere", 2, {}),
        ("SO(3)", 3, {}),
        (f"SO(3), robust, with {OUTLIERS:.0%} of outliers", 3, {"robust": True}),
        (f"SO(3), correlated, with a correlation of {CORRELATION}", 3, {"correlated": True}),
    ):
        shares = coverage(dim, count, **options)
        least, most = CORRELATED_TARGET if "correlated" in options else TARGET
        met = ((least <= shares) & (shares <= most)).all()
        missed |= not met
        target = f"{least:.0%} to {most:.0%}{'' if met else ': MISSED'}"
        print(f"| {name} | {shares[0]:.1%} | {shares[1]:.1%} | {target} |", flush=True)
    # Only the first is drawn from the prior. The others show what happens where that is wrong.
    for name, is_smooth, order in (
        ("", False, 2),
        (", smooth motion", True, 2),
        (", smooth motion", True, 3),
    ):
        print(
            f"| SO(3), in a gap{name}, order {order} | {in_a_gap(count, is_smooth, order):.1%} | | |",
            flush=True,
        )
    return missed


if __name__ == "__main__":
    sys.exit(main())
