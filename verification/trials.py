"""Fits of a known cell under seeded noise, which show how often the 95% intervals hold the truth."""

import math
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

import fracable
from solver.arrays import Floats
from verification.references.rigs import Rig

MOST_WIDTH = 2.0
FRACTIONAL_ORDER = 0.85
RIG_ORDER, RIG_NOISE_MV = 0.75, 0.03

_CONSTANTS = {"ra_ohm_cm": 150.0, "rm_ohm_cm2": 20_000.0, "cm_uf_cm2": 1.0}
_FIRST_GUESS = {"ra_ohm_cm": 100.0, "rm_ohm_cm2": 15_000.0, "cm_uf_cm2": 1.3}
_FREE = [*(f"membrane.{name}" for name in _CONSTANTS), "equation.alpha"]
_STEP_MS, _STEPS = 0.05, 2600
NOISE_MV = 0.05
_WRONG_MODEL = "the model"


def _white(random: np.random.Generator, count: int) -> Floats:
    return random.standard_normal(count)


def _correlated(milliseconds: float, random: np.random.Generator, count: int) -> Floats:
    kept = math.exp(-_STEP_MS / milliseconds)
    kicks = random.standard_normal(count)
    kicks[1:] *= math.sqrt(1 - kept**2)
    return np.asarray(signal.lfilter([1], [1, -kept], kicks))


def _flicker(random: np.random.Generator, count: int) -> Floats:
    """Cut 1/f noise from a stretch eight times as long, so that it has parts slower than the trace."""
    spectrum = np.fft.rfft(random.standard_normal(8 * count))
    noise = np.fft.irfft(np.append(0, spectrum[1:] / np.sqrt(np.arange(1, len(spectrum)))))
    return np.asarray(noise[:count] / noise.std())


def _two_parts(random: np.random.Generator, count: int) -> Floats:
    """A quick part hides a much weaker and slower one, which the residuals hardly show."""
    return (_correlated(0.3, random, count) + 0.2 * _correlated(30, random, count)) / math.hypot(1, 0.2)


def _synaptic(random: np.random.Generator, count: int) -> Floats:
    """Events at 40 Hz that rise in 1 ms and decay in 15. The noise models were not tuned on this kind."""
    lags = _STEP_MS * np.arange(2000)
    shape, chance = np.exp(-lags / 15) - np.exp(-lags), 0.04 * _STEP_MS
    sizes = random.exponential(size=count + len(lags) - 1)
    events = signal.fftconvolve(sizes * (random.random(len(sizes)) < chance), shape, "valid")
    return np.asarray((events - chance * shape.sum()) / math.sqrt(2 * chance * shape @ shape))


NOISES: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "white": _white,
    "correlated over 2 ms": partial(_correlated, 2),
    "correlated over 20 ms": partial(_correlated, 20),
    "1/f": _flicker,
    "0.3 ms with a weak 30 ms": _two_parts,
    "synaptic events": _synaptic,
}


def _cell(order: float, constants: dict[str, float]) -> dict[str, Any]:
    return {
        "equation": {"alpha": order, "rest": -70},
        "membrane": {"diameter_um": 2, **constants},
        "domain": {"x": [0, 600], "t_end": _STEP_MS * _STEPS},
        "grid": {"nx": 64, "nt": _STEPS},
        "point_sources": [{"x": 0, "value": "0.02*pulse(t, 27, 80)"}],
        "output": {"probes": [{"name": "end", "x": 0}]},
    }


@cache
def _response(order: float) -> fracable.Traces:
    return fracable.solve(_cell(order, _CONSTANTS) | {"grid": {"nx": 512, "nt": _STEPS}}).probes


@dataclass(frozen=True)
class Trials:
    """The fits of one cell under one noise. Arrays are [trial, number], in logarithms."""

    errors: Floats
    lows: Floats
    highs: Floats
    called_fractional: float
    called_wrong: float
    """The share of the fits that warned of a wrong model."""

    @property
    def covered(self) -> Floats:
        """Each number's share of intervals that hold the truth."""
        return np.asarray(((self.lows <= 0) & (self.highs >= 0)).mean(axis=0))

    @property
    def widths(self) -> Floats:
        """Each number's median width, over the width that the true scatter of its estimates calls for."""
        return np.asarray(
            np.median(self.highs - self.lows, axis=0)
            / (2 * 1.96 * np.sqrt(np.square(self.errors).mean(axis=0)))
        )


def run_trials(noise: str, order: float, count: int, *, baseline: bool, size_mv: float = NOISE_MV) -> Trials:
    """Fit `count` noisy recordings of a cell of this order. The same arguments give the same noise."""
    random = np.random.default_rng([list(NOISES).index(noise), round(100 * order), baseline])
    response, truth = _response(order), np.array([*_CONSTANTS.values(), order])
    found, fractional, wrong = [], 0, 0
    for _ in range(count):
        values = response["end"] + size_mv * NOISES[noise](random, len(response.t))
        data = {
            "probe": "end",
            "value": (response.t, values),
            "window": [27, 130],
            "baseline": [0, 27] if baseline else None,
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fracable.FracableWarning)
            fit = fracable.fit(_cell(0.95, _FIRST_GUESS), _FREE, data, starts=1, threads=1)
        found.append([[each.value, each.low or 1e-9, each.high or 1e9] for each in fit.parameters.values()])
        fractional += bool(fit.classical and fit.classical.rejected)
        wrong += any(warning.startswith(_WRONG_MODEL) for warning in fit.warnings)
    errors, lows, highs = np.log(np.transpose(found, (2, 0, 1)) / truth)
    return Trials(errors, lows, highs, fractional / count, wrong / count)


def random_rig(random: np.random.Generator, order: float) -> Rig:
    """Draw a cell and a pipette. The bridge is up to 10 MΩ out, and every other cell has a sag."""
    series = random.uniform(10, 30)
    return Rig(
        seed=int(random.integers(8)),
        alpha=order,
        sag_ratio=random.integers(2) * random.uniform(0, 0.3),
        sag_tau_ms=random.uniform(30, 150),
        series_mohm=series,
        pipette_pf=random.uniform(0.5, 4),
        bridge_mohm=series + random.uniform(-10, 10),
        filter_hz=random.choice([3000, 10_000]).item(),
    )


def characterized(
    rig: Rig, noise: str, random: np.random.Generator, *, reconstructed: bool, size: float = RIG_NOISE_MV
) -> Any:
    """Record five sweeps on top of a holding level, save them as a rig would, and characterize that file.

    Each is a step of -50 pA or -10 mV for 250 ms. The noise is white plus the named kind, each of this size,
    in mV or nA.
    """
    times, response = rig.pulse_response(100, 350, 600)
    is_on, holding = (times > 99.99) & (times < 349.99), random.uniform(-0.1, 0.1)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", fracable.FracableWarning)
        with Path(folder, "cell.asc").open("w") as file:
            for sweep in range(5):
                added = size * (_white(random, len(times)) + NOISES[noise](random, len(times)))
                if rig.is_voltage_clamp:
                    columns = [holding - 10 * response + added, -70 - 10 * is_on]
                else:
                    columns = [holding - 0.05 * is_on, -70 - 0.05 * response + added]
                header = f"Sweep_1_1_{sweep + 1}\nt (ms),I (nA),V (mV)"
                np.savetxt(file, np.column_stack([times, *columns]), "%.7g", ",", header=header, comments="")
        cell = {"recordings": [{"waveform": file.name}], "filter_hz": rig.filter_hz}
        cell |= {"morphology": {"swc": rig.swc}} if reconstructed else {}
        return fracable.characterize({"cells": [cell]}).cells[0]


def holds(number: Any, truth: float) -> bool:
    return (number.low is None or number.low <= truth) and (number.high is None or truth <= number.high)


@dataclass(frozen=True)
class RigTrial:
    order: float
    verdict: str
    held: dict[str, bool]
    """Whether each property's interval holds the truth."""


def run_rig_trials(
    noise: str, order: float, count: int, reconstructed: bool, size_mv: float
) -> list[RigTrial]:
    """Characterize `count` random rigs. The same arguments give the same rigs and the same noise."""
    random, found = np.random.default_rng([list(NOISES).index(noise), round(100 * order), reconstructed]), []
    for _ in range(count):
        rig = random_rig(random, order)
        cell, truth = (
            characterized(rig, noise, random, reconstructed=reconstructed, size=size_mv),
            rig.properties,
        )
        assert cell.error is None, cell.error
        held = {name: holds(each, truth[name]) for name, each in cell.properties.items()}
        found.append(RigTrial(order, cell.verdict, held))
    return found
