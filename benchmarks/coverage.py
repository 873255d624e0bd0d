"""python -m benchmarks.coverage [dendrite|rigs] measures how often a fit's 95% intervals hold the truth.

`dendrite` fits Ra, Rm, Cm and the order of a sealed dendrite with `fracable.fit`. `rigs` gives
`fracable.characterize` files from random branched cells, seen through a pipette, a bridge and a filter. Each
prints a Markdown table. The command exits with 1 if a target is missed.
"""

import argparse
import sys
from collections import Counter

from verification import trials

LEAST_COVERAGE = 0.88
MOST_FALSE_VERDICTS = 0.05
LEAST_FOUND = 0.8

_PROPERTIES = {
    "Rin": "input_resistance_mohm",
    "tau": "tau_ms",
    "C": "capacitance_pf",
    "series": "series_mohm",
    "sag": "sag_ratio",
    "order": "alpha",
    "Rm": "rm_ohm_cm2",
    "Cm": "cm_uf_cm2",
    "Ra": "ra_ohm_cm",
}


def _line(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def _header(*titles: str) -> None:
    _line(*titles)
    print("|---" * len(titles) + "|")


def dendrite(count: int, size_mv: float) -> bool:
    """Print a row for each noise, with and without a baseline. Tell whether every row meets its targets."""
    verdicts = "1 called fractional", f"{trials.FRACTIONAL_ORDER} recognised", "false warnings"
    _header("noise", "baseline", "Ra", "Rm", "Cm", "order", "width", *verdicts)
    is_met = True
    for noise, baseline in ((noise, baseline) for noise in trials.NOISES for baseline in (False, True)):
        classical, fractional = (
            trials.run_trials(noise, order, count, baseline=baseline, size_mv=size_mv)
            for order in (1, trials.FRACTIONAL_ORDER)
        )
        covered = (classical.covered + fractional.covered) / 2
        width = max(classical.widths.max(), fractional.widths.max())
        false, found = classical.called_fractional, fractional.called_fractional
        shares = [false, found, (classical.called_wrong + fractional.called_wrong) / 2]
        cells = [*map("{:.0%}".format, covered), f"{width:.2f}", *map("{:.0%}".format, shares)]
        _line(noise, "yes" if baseline else "no", *cells)
        is_met &= min(*covered, found) >= LEAST_COVERAGE and false <= MOST_FALSE_VERDICTS
        is_met &= width <= trials.MOST_WIDTH
    return bool(is_met)


def rigs(count: int, size_mv: float) -> bool:
    """Print a row for each noise, and totals with and without the reconstruction, which the targets judge."""
    verdicts = "1 called fractional", "1 called classical", f"{trials.RIG_ORDER} found"
    _header("noise", "reconstruction", *_PROPERTIES, *verdicts)
    is_met = True
    for reconstructed, each in ((False, count), (True, (count + 1) // 2)):
        everything = []
        for noise in trials.NOISES:
            found = [
                trial
                for order in (1, trials.RIG_ORDER)
                for trial in trials.run_rig_trials(noise, order, each, reconstructed, size_mv)
            ]
            _rig_row(noise, found, reconstructed=reconstructed)
            everything += found
        is_met &= _rig_row("all", everything, reconstructed=reconstructed)
    return is_met


def _rig_row(noise: str, found: list[trials.RigTrial], *, reconstructed: bool) -> bool:
    held = [[each.held[name] for each in found if name in each.held] for name in _PROPERTIES.values()]
    verdicts, half = Counter((each.order == 1, each.verdict) for each in found), len(found) // 2
    counts = verdicts[True, "fractional"], verdicts[True, "classical"], verdicts[False, "fractional"]
    cells = [f"{sum(each)}/{len(each)}" if each else "" for each in held]
    _line(noise, "yes" if reconstructed else "no", *cells, *(f"{each}/{half}" for each in counts))
    is_covered = all(sum(each) >= LEAST_COVERAGE * len(each) for each in held)
    return is_covered and counts[0] <= MOST_FALSE_VERDICTS * half and counts[2] >= LEAST_FOUND * half


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("study", nargs="?", choices=["dendrite", "rigs"], help="default: both")
    parser.add_argument("--trials", type=int, help="for each order and row; default 25 and 14")
    parser.add_argument("--noise", type=float, help="its size in mV; default 0.05 and 0.03")
    options = parser.parse_args()
    studies = (dendrite, 25, trials.NOISE_MV), (rigs, 14, trials.RIG_NOISE_MV)
    met = [
        study(options.trials or count, options.noise or size)
        for study, count, size in studies
        if options.study in (None, study.__name__)
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
