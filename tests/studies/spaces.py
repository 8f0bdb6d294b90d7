"""Solve every row of the table of geomstats' spaces, for several near and far pairs each.

Usage: python -m tests.studies.spaces [--seeds N] [PART OF A NAME ...]
"""

import argparse
import re
import sys
import time

import numpy as np

import manicurves as mc
from tests.shipped import FAR, NEAR, REST_TO_REST, TABLE, from_rest

TOLERANCE = 1e-6
SECONDS_TO_REFUSE = 2.0


def attempt(row, reach, seed):
    """Return what went wrong, if anything, the values' relative error, and the CPU time taken."""
    space, start, end, squared_distance = row.drawn(reach, seed)
    began = time.process_time()
    try:
        values = from_rest(space, start, end).values
    except (mc.InputError, mc.ConvergenceError) as error:
        seconds = time.process_time() - began
        expected = row.refusal and re.search(row.refusal, str(error)) and seconds < SECONDS_TO_REFUSE
        return None if expected else repr(error), 0.0, seconds
    seconds = time.process_time() - began
    if row.refusal:
        return f"answered {values}", 0.0, seconds
    error = np.abs(values / (squared_distance * REST_TO_REST) - 1).max()
    return None if error < TOLERANCE else f"off by {error:.1e}", error, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("names", nargs="*", default=[""])
    options = parser.parse_args()
    counts = {"right": 0, "refused": 0, "WRONG": 0}
    for name, row in TABLE.items():
        if any(part in name for part in options.names):
            results = [attempt(row, reach, seed) for seed in range(options.seeds) for reach in (NEAR, FAR)]
            faults, errors, seconds = zip(*results, strict=True)
            fault = next(filter(None, faults), "")
            verdict = "WRONG" if fault else "refused" if row.refusal else "right"
            counts[verdict] += 1
            print(f"{verdict:8}{name:62}{max(errors):8.0e}{max(seconds):7.2f} s  {fault}", flush=True)
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.items()))
    return counts["WRONG"]


if __name__ == "__main__":
    sys.exit(bool(main()))
