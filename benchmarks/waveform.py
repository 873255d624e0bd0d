"""White noise at 20 kHz into a fractional dendrite. Errors are the largest on either trace, in mV."""

import functools

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve

import solver
from benchmarks.measuring import Document, fracable, isolated, peak_memory, timed, times_as_long
from benchmarks.report import Figure, Report, Run
from benchmarks.talbot import invert
from solver.arrays import Complexes, Floats

SAMPLES, DT = 1_000_000, 0.05
ALPHA1, ALPHA2, LENGTH = 0.7, 0.85, 400
PROBES = {"near": 0, "far": LENGTH}

# Of the membrane below: ms, µm^2, and mV µm/ms for 1 nA.
TIME_CONSTANT, SPACE_CONSTANT_SQUARED, STRENGTH = 20, 2e6 / 3, 1e5 / (2 * np.pi)


def noise(samples: int) -> Floats:
    return np.append(0, np.random.default_rng(0).normal(scale=0.1, size=samples))


def document(samples: int = SAMPLES) -> Document:
    return {
        "equation": {"alpha1": ALPHA1, "alpha2": ALPHA2},
        "membrane": {"diameter_um": 2, "ra_ohm_cm": 150, "rm_ohm_cm2": 20000, "cm_uf_cm2": 1},
        "domain": {"x": [0, LENGTH], "t_end": samples * DT},
        "grid": {"nx": 100, "nt": samples},
        "point_sources": [
            {"x": 0, "value": {"times": np.arange(samples + 1) * DT, "values": noise(samples)}}
        ],
        "output": {"probes": [{"name": name, "x": x} for name, x in PROBES.items()]},
    }


def uneven_document() -> Document:
    """The slow way: no two steps between samples are alike."""
    problem = document(SAMPLES // 10)
    times = problem["point_sources"][0]["value"]["times"]
    times[1:-1] += np.random.default_rng(1).uniform(-0.4 * DT, 0.4 * DT, len(times) - 2)
    return problem


def impedance(x: float, s: Complexes) -> Complexes:
    d = SPACE_CONSTANT_SQUARED * s / (s * TIME_CONSTANT) ** ALPHA1
    q = np.sqrt((s + s / (s * TIME_CONSTANT) ** ALPHA2) / d)
    mirrored = (np.exp(-q * x) + np.exp(-q * (2 * LENGTH - x))) / (1 - np.exp(-2 * q * LENGTH))
    return np.asarray(STRENGTH * mirrored / (d * q))


def sample_response(x: float, count: int) -> Floats:
    """To one sample of 1 nA, which is a hat: three ramps at first, and then smooth in log(lag)."""
    early = 20
    lags = np.geomspace(early, count, 4000)
    ramp = invert(lambda s: impedance(x, s) / s**2, np.arange(1, early + 1) * DT)
    late = invert(lambda s: impedance(x, s) * (2 * np.sinh(s * DT / 2) / s) ** 2, lags * DT)
    smooth = CubicSpline(np.log(lags), late)(np.log(np.arange(early, count)))
    return np.append(np.diff(np.append([0, 0], ramp), 2), smooth) / DT


def our_error(result: solver.Result) -> float:
    count = len(result.probes.t)
    exact = {
        name: fftconvolve(noise(count - 1), sample_response(x, count))[:count] for name, x in PROBES.items()
    }
    return max(float(abs(result.probes.values[name] - trace).max()) for name, trace in exact.items())


def with_fftconvolve() -> Run:
    first, second = np.random.default_rng(0).normal(size=(2, SAMPLES + 1))
    return timed(lambda: fftconvolve(first, second))


def run() -> Report:
    ours, default = fracable(document, our_error), fracable(document, our_error, estimate=True)
    shorter = fracable(functools.partial(document, SAMPLES // 10), our_error)
    floor = isolated(with_fftconvolve)
    return Report(
        {
            "fracable": ours,
            "fracable, with the estimate": default,
            "fracable, a tenth of the samples": shorter,
            "fracable, a tenth of the samples, unevenly spaced": fracable(uneven_document, None),
            "fftconvolve": floor,
        },
        [
            times_as_long(floor, ours, default, of="fftconvolve", target=10),
            peak_memory(ours, default, target=500),
            Figure("cost of 10 times the samples", ours.seconds / shorter.seconds, at_most=13),
        ],
    )
