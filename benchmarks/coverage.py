"""python -m benchmarks.coverage [TRIALS] measures how often a fit's 95% intervals hold the truth.

Each trial adds seeded noise to the response of a known cell, and fits Ra, Rm, Cm and the order with
`fracable.fit`. It prints a Markdown table, and exits with 1 if a target is missed.
"""

import argparse
import sys

from verification.trials import FRACTIONAL_ORDER, MOST_WIDTH, NOISE_MV, NOISES, run_trials

LEAST_COVERAGE = 0.88
MOST_FALSE_VERDICTS = 0.05

_HEADER = (
    "| noise | baseline | Ra | Rm | Cm | order | width "
    "| 1 called fractional | 0.85 recognised | false warnings |"
)


def row(noise: str, count: int, *, baseline: bool, size_mv: float = NOISE_MV) -> tuple[str, bool]:
    """Give one line of the table, and whether it meets every target."""
    classical, fractional = (
        run_trials(noise, order, count, baseline=baseline, size_mv=size_mv) for order in (1, FRACTIONAL_ORDER)
    )
    covered = (classical.covered + fractional.covered) / 2
    width = max(classical.widths.max(), fractional.widths.max())
    verdicts = [classical.called_fractional, fractional.called_fractional]
    shares = [*verdicts, (classical.called_wrong + fractional.called_wrong) / 2]
    cells = [*map("{:.0%}".format, covered), f"{width:.2f}", *map("{:.0%}".format, shares)]
    met = (
        min(*covered, verdicts[1]) >= LEAST_COVERAGE
        and width <= MOST_WIDTH
        and verdicts[0] <= MOST_FALSE_VERDICTS
    )
    return f"| {noise} | {'yes' if baseline else 'no'} | {' | '.join(cells)} |", bool(met)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("trials", nargs="?", type=int, default=50, help="for each cell and row; default 50")
    parser.add_argument("--noise", type=float, default=NOISE_MV, help="its size in mV; default %(default)s")
    options, status = parser.parse_args(), 0
    print(_HEADER, "|---" * (_HEADER.count("|") - 1) + "|", sep="\n")
    for noise in NOISES:
        for baseline in (False, True):
            line, met = row(noise, options.trials, baseline=baseline, size_mv=options.noise)
            print(line, flush=True)
            status |= not met
    return status


if __name__ == "__main__":
    sys.exit(main())
