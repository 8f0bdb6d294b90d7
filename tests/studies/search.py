"""How often does the default call lose to an independent rival, or raise?

Usage: python -m tests.studies.search [--first SEED] [--share FRACTION] [--jobs N] [WORD ...]

Words choose the families whose names have them.
"""

import argparse
import sys

from tests.studies.large import LARGE
from tests.studies.obstacles import OBSTACLE_FRONTS, OBSTACLE_SOLVES
from tests.studies.smoothings import SMOOTHINGS
from tests.studies.spins import PRODUCTS, SPINS
from tests.studies.sweep import losses

FAMILIES = SMOOTHINGS, LARGE, OBSTACLE_SOLVES, OBSTACLE_FRONTS, PRODUCTS, SPINS

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--share", type=float, default=1.0)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    rows, missed = (
        ["", "| Family | Problems | Rival | Lost or raised | Allowed |", "|---|---|---|---|---|"],
        False,
    )
    for family in (family for family in FAMILIES if any(word in family.name for word in options.words)):
        seeds = range(options.first, options.first + round(options.share * family.count))
        lost = len(losses(family, seeds, options.jobs))
        rows.append(f"| {family.name} | {len(seeds):,} | {family.rival} | {lost} | {family.allowed} |")
        missed |= lost > family.allowed
    print("\n".join(rows))
    sys.exit(missed)
