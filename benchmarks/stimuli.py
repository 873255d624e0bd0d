"""Long recordings, and many synapses, into a fractional dendrite. Errors are the largest, in mV."""

import functools

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve

import fracable
from benchmarks.measuring import (
    Document,
    isolated,
    ours,
    peak_memory,
    timed,
    times_as_long,
)
from benchmarks.report import Figure, Measurement, Report
from solver.arrays import Complexes, Floats
from verification.references.talbot import invert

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
    """Jitter the samples, so that no two steps between them are alike."""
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
    """Give the response to a sample of 1 nA, a hat: three ramps at first, and then smooth in log(lag)."""
    early = 20
    lags = np.geomspace(early, count, 4000)
    ramp = invert(lambda s: impedance(x, s) / s**2, np.arange(1, early + 1) * DT)
    late = invert(lambda s: impedance(x, s) * (2 * np.sinh(s * DT / 2) / s) ** 2, lags * DT)
    smooth = CubicSpline(np.log(lags), late)(np.log(np.arange(early, count)))
    return np.asarray(np.append(np.diff(np.append([0, 0], ramp), 2), smooth) / DT)


def our_error(result: fracable.SolveResult) -> float:
    count = len(result.probes.t)
    exact = {
        name: fftconvolve(noise(count - 1), sample_response(x, count))[:count] for name, x in PROBES.items()
    }
    return max(float(abs(result.probes.values[name] - trace).max()) for name, trace in exact.items())


def with_fftconvolve() -> Measurement:
    first, second = np.random.default_rng(0).normal(size=(2, SAMPLES + 1))
    return timed(lambda: fftconvolve(first, second))


def waveform() -> Report:
    default, shorter = ours(document, our_error), ours(functools.partial(document, SAMPLES // 10), our_error)
    floor = isolated(with_fftconvolve)
    return Report(
        {"fracable": default, "fracable, a tenth of the samples": shorter, "fftconvolve": floor},
        [
            times_as_long(floor, default, as_="fftconvolve", target=10),
            peak_memory(default, target=500),
            Figure("cost of 10 times the samples", default.seconds / shorter.seconds, at_most=13),
        ],
    )


def uneven() -> Report:
    even, jittered = ours(functools.partial(document, SAMPLES // 10)), ours(uneven_document)
    return Report(
        {"even samples": even, "uneven samples": jittered},
        [times_as_long(even, jittered, as_="even samples", target=10)],
    )


def synapses_document(count: int) -> Document:
    """Give each synapse its own place and onset, so that no two share any work."""
    random = np.random.default_rng(0)
    places, onsets = random.uniform(0, LENGTH, count), random.uniform(0, 90, count).round(3)
    sources = [
        {"x": x, "value": f"0.01*(t > {onset})*exp(-(t - {onset})/3)"}
        for x, onset in zip(places, onsets, strict=True)
    ]
    return document(2000) | {"point_sources": sources}


def synapses() -> Report:
    few, many = (ours(functools.partial(synapses_document, count)) for count in (100, 1000))
    return Report(
        {"100 point sources": few, "1,000 point sources": many},
        [Figure("cost of 10 times the sources", many.seconds / few.seconds, at_most=13)],
    )
