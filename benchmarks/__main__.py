"""python -m benchmarks [NAME...] prints Markdown tables, and exits with 1 if a target is missed."""

import argparse
import inspect
import os
import pkgutil
import platform
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks.report import Report, draw_curves, markdown

# Loaded on demand, so that what one benchmark imports is not counted in the memory of another.
BENCHMARKS = {
    "rallpack": "rallpack:run",
    "cell": "cells:step",
    "cell-noise": "cells:noise",
    "cell-fit": "cells:fit",
    "cell-growth": "cells:growth",
    "cell-sweep": "cells:sweep",
    "cell-sources": "cells:sources",
    "characterize": "characterizing:run",
    "rallpack3": "active:axon",
    "active-cell": "active:cell",
    "many-synapses": "active:synapses",
    "first-run": "active:first_run",
    "relaxation": "relaxation:run",
    "fisher": "stepping:against_pycaputo",
    "radau-growth": "stepping:growth",
    "midpoint": "midpoint:against_direct_sums",
    "midpoint-growth": "midpoint:growth",
    "large-grid": "planes:still_source",
    "moving-source": "planes:moving_source",
    "waveform": "stimuli:waveform",
    "uneven": "stimuli:uneven",
    "synapses": "stimuli:synapses",
    "start-up": "serving:start_up",
    "round-trip": "serving:round_trip",
    "sweep": "serving:sweep",
    "polling": "serving:polling",
    "large-result": "serving:large_result",
}


def machine() -> str:
    processor = platform.processor() or platform.machine()
    if (details := Path("/proc/cpuinfo")).exists():
        models = (line for line in details.read_text().splitlines() if line.startswith("model name"))
        processor = next(models, processor).rpartition(": ")[2]
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("NumPy", "SciPy", "NEURON", "Arbor", "pycaputo")
    )
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}."


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(BENCHMARKS)}")
    parser.add_argument("--swc", type=Path, help="the cell for the cell benchmarks; default: a synthetic one")
    parser.add_argument("--figure", type=Path, help="draw error against time into this file")
    options = parser.parse_args()
    names = options.names or list(BENCHMARKS)
    if unknown := [name for name in names if name not in BENCHMARKS]:
        parser.error(f"no benchmark is named {unknown[0]}; there are {', '.join(BENCHMARKS)}")
    reports: dict[str, Report] = {}
    try:
        for name in names:
            print(f"running {name}", file=sys.stderr)
            benchmark = pkgutil.resolve_name(f"benchmarks.{BENCHMARKS[name]}")
            takes_cell = "swc" in inspect.signature(benchmark).parameters
            reports[name] = benchmark(options.swc) if takes_cell else benchmark()
    finally:
        print(machine(), markdown(reports), sep="\n\n", end="")
    if options.figure and any(report.curves for report in reports.values()):
        draw_curves(reports, options.figure)
    return 0 if all(figure.met for report in reports.values() for figure in report.figures) else 1


if __name__ == "__main__":
    sys.exit(main())
