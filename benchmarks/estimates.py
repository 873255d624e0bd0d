"""python -m benchmarks.estimates [COUNT [FIRST_SEED]] holds the error estimate against exact solutions.

It solves COUNT seeded random problems of each family in verification/references/families.py. With --radau
that scheme solves them, and the nonlinear ones too. It prints a Markdown table,
and exits with 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Sequence

import numpy as np

from verification.audit import Audit, audit
from verification.references.families import FAMILIES, NONLINEAR_FAMILIES, known

MOST_WRONG_PROBES = 0.002
MOST_NEEDLESS_WARNINGS = 0.01

_HEADINGS = (
    "family",
    "solved",
    "warned",
    "needlessly",
    "silently beyond 3 estimates",
    "a probe beyond 3 of its own",
    "beyond `tolerance`",
    "error / estimate, median",
    "largest",
)


def _row(name: str, audits: Sequence[Audit]) -> list[object]:
    ratios = [one.overall_ratio for one in audits if one.overall_ratio] or [0.0]
    return [
        name,
        len(audits),
        sum(one.warned for one in audits),
        sum(one.warned_needlessly for one in audits),
        sum(one.is_silently_wrong for one in audits),
        sum(one.has_a_silently_wrong_probe for one in audits),
        sum(one.tolerance_ratio > 1 for one in audits),
        f"{np.median(ratios):.2f}",
        f"{max(ratios):.2f}",
    ]


def _print(cells: Sequence[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.estimates", description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=100, help="problems of each family")
    parser.add_argument("first_seed", nargs="?", type=int, default=1000)
    parser.add_argument("--radau", dest="scheme", action="store_const", const="radau")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.count)
    _print(_HEADINGS)
    _print(["---"] * len(_HEADINGS))
    audits: list[Audit] = []
    families = FAMILIES | NONLINEAR_FAMILIES if options.scheme else FAMILIES
    for family in families:
        solved = [one for seed in seeds if (one := audit(known(family, seed, options.scheme)))]
        _print(_row(family, solved))
        audits += solved
    _print(_row("all", audits))
    print(f"\n{len(families) * len(seeds) - len(audits)} more said that their tolerance was out of reach.")
    is_met = (
        not any(one.is_silently_wrong or one.tolerance_ratio > 1 for one in audits)
        and sum(one.has_a_silently_wrong_probe for one in audits) <= MOST_WRONG_PROBES * len(audits)
        and sum(one.warned_needlessly for one in audits) <= MOST_NEEDLESS_WARNINGS * len(audits)
    )
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
