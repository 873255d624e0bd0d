"""How long `characterize` takes for a cell of five sweeps, with and without its reconstruction."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import fracable
from benchmarks.cells import MEMBRANE, REST, swc_file
from benchmarks.measuring import isolated, timed
from benchmarks.report import Figure, Measurement, Report

_PICOAMPS = (-30, -20, -10, 10, 20)
_ON_MS, _OFF_MS, _END_MS, _SAMPLES = 100, 350, 600, 12_000
_FILTER_HZ, _NOISE_MV = 10_000, 0.05


def _record(swc: Path, path: Path) -> float:
    """Write the sweeps at 20 kHz, through a bridge that is 8 MΩ out. Return the input resistance."""
    pipette = {"series_mohm": 20, "capacitance_pf": 2, "bridge_mohm": 12, "filter_hz": _FILTER_HZ}
    unit = fracable.solve(
        {
            "equation": {"alpha": 1, "rest": 0},
            "morphology": {"file": swc},
            "membrane": vars(MEMBRANE),
            "domain": {"t_end": _END_MS},
            "grid": {"nt": _SAMPLES},
            "pipettes": [
                {"name": "v", "at": "soma", "value": f"1e-3*pulse(t, {_ON_MS}, {_OFF_MS})", **pipette}
            ],
        }
    )
    times, random = unit.probes.t, np.random.default_rng(0)
    is_on = np.abs(times + 1e-6 - (_ON_MS + _OFF_MS) / 2) < (_OFF_MS - _ON_MS) / 2
    with path.open("w") as file:
        for number, size in enumerate(_PICOAMPS, start=1):
            voltage = REST + size * unit.probes["v"] + _NOISE_MV * random.normal(size=len(times))
            header = f"Sweep_1_1_{number}\nt (ms),I (pA),V (mV)"
            np.savetxt(file, np.c_[times, size * is_on, voltage], "%.4f", ",", header=header, comments="")
    assert unit.cell
    assert unit.cell.input_resistance_mohm
    return unit.cell.input_resistance_mohm


def _characterize(cell: dict[str, Any], resistance: float) -> Measurement:
    """Its error is the relative one of the input resistance."""
    warnings.simplefilter("ignore", fracable.FracableWarning)
    return timed(
        lambda: fracable.characterize(cell, threads=1).cells[0],
        lambda found: abs(found.properties["input_resistance_mohm"].value / resistance - 1),
    )


def run(swc: Path | None) -> Report:
    with swc_file(swc) as morphology, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cell.asc")
        resistance = _record(morphology, path)
        cell = {"waveform": path, "sweeps": list(range(len(_PICOAMPS))), "filter_hz": _FILTER_HZ}
        plain = isolated(_characterize, cell, resistance)
        reconstructed = isolated(_characterize, cell | {"morphology": morphology}, resistance)
    return Report(
        {"without a reconstruction": plain, "with one": reconstructed},
        [
            Figure("seconds for five sweeps, without a reconstruction", plain.seconds, at_most=3),
            Figure("seconds for five sweeps, with one", reconstructed.seconds, at_most=10),
        ],
    )
