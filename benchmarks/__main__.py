"""python -m benchmarks [NAME...] prints Markdown tables, and exits with 1 if a target is missed."""

import argparse
import os
import pkgutil
import platform
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks.report import Report, markdown

# Loaded on demand, so that what one benchmark imports is not counted in the memory of another.
BENCHMARKS = {
    "rallpack": "rallpack:run",
    "relaxation": "relaxation:run",
    "midpoint": "midpoint:against_direct_sums",
    "midpoint-growth": "midpoint:growth",
    "large-grid": "planes:still_source",
    "waveform": "waveform:run",
    "moving-source": "planes:moving_source",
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
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "NEURON", "pycaputo"))
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}."


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(BENCHMARKS)}")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := [name for name in names if name not in BENCHMARKS]:
        parser.error(f"no benchmark is named {unknown[0]}; there are {', '.join(BENCHMARKS)}")
    reports: dict[str, Report] = {}
    try:
        for name in names:
            print(f"running {name}", file=sys.stderr)
            reports[name] = pkgutil.resolve_name(f"benchmarks.{BENCHMARKS[name]}")()
    finally:
        print(machine(), markdown(reports), sep="\n\n", end="")
    return 0 if all(figure.met for report in reports.values() for figure in report.figures) else 1


if __name__ == "__main__":
    sys.exit(main())
