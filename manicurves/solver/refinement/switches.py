"""Cutting a mesh closely round the switches of a bang-bang control.

An element cannot make a jump inside itself, but it gets the control's mean nearly right. With the levels on
either side, that mean places the jump about as accurately as the cost is known. An element of that width
then has the square of the error, where equal pieces would gain only a fixed factor.
"""

import numpy as np

from manicurves.arrays import Array
from manicurves.discrete.mesh import lobatto
from manicurves.discrete.shooting.iterate import ShootingIterate

# A coordinate of the control is steady where it varies by less than this share of a jump.
_STEADY = 0.1
# An element holds one jump if the levels on its two sides span this share of its own range.
_MONOTONE = 0.7
# The piece that holds a switch is between these shares of its element.
_SHARES = 0.01, 0.16


def _switches(iterate: ShootingIterate) -> Array:
    """Return how far through each element each coordinate jumps, (E, d), with NaN for none.

    Where any coordinate does something else, such as a short pulse or a ramp, no jump is claimed.
    """
    controls = iterate.rates[-1]
    levels = np.median(controls, axis=1)
    spreads = np.pad(np.median(np.abs(controls - levels[:, None]), axis=1), ((1, 1), (0, 0)))
    levels = np.vstack([controls[0, 0], levels, controls[-1, -1]])
    jumps = levels[2:] - levels[:-2]
    fractions = (levels[2:] - lobatto(iterate.mesh.degree).weights @ controls) / jumps
    ranges = np.ptp(controls, axis=1)
    is_steady = ranges <= _STEADY * ranges.max(axis=1, keepdims=True)
    is_jump = (fractions > 0) & (fractions < 1) & (np.abs(jumps) > _MONOTONE * ranges)
    is_jump &= spreads[2:] + spreads[:-2] < _STEADY * np.abs(jumps)
    return np.where(~is_steady & (is_jump | is_steady).all(axis=1, keepdims=True), fractions, np.nan)


def cuts_at_switches(iterate: ShootingIterate, error: float, least_shares: Array) -> dict[int, Array]:
    """Return the times at which to cut the elements that hold switches, given the cost's relative error.

    No piece is below its element's `least_shares`.
    """
    mesh = iterate.mesh
    fractions = _switches(iterate)
    shares = np.maximum(np.clip(2 * error * mesh.breaks[-1] / mesh.widths, *_SHARES), least_shares)
    cuts = {}
    for element in np.flatnonzero(np.isfinite(fractions).any(axis=1)):
        least = max(shares[element] / 2, least_shares[element])
        kept = [0.0]
        for fraction in np.sort(fractions[element, :, None] + np.array([-0.5, 0.5]) * shares[element], None):
            if kept[-1] + 0.999 * least <= fraction <= 1 - least:
                kept.append(fraction)
        if len(kept) > 1:
            cuts[int(element)] = mesh.breaks[element] + mesh.widths[element] * np.array(kept[1:])
    return cuts
