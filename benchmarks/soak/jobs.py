"""The soak's jobs. Each has an amplitude of its own, and an answer that owes nothing to the solver."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import mpmath
import numpy as np
from scipy.special import erfcx

GOLDEN_RATIO = (1 + 5**0.5) / 2
TOLERANCE = 1e-5  # relative; no two of 20,000 amplitudes are that close

K1, K2 = 0.1, 0.5
RATE = K1 * np.pi**2 + K2

ALPHA, RA, RM, CM = 0.8, 150, 20_000, 1
SOMA_RADIUS_UM = 10
DENDRITES_UM = ((1.0, 200.0), (0.5, 100.0))  # radius and length
SERIES_MOHM = 10
FREQUENCY_HZ = 20


@dataclass(frozen=True)
class SoakJob:
    """A request, and the test of its result's JSON."""

    route: str
    document: dict[str, Any]
    is_right: Callable[[Any], bool]


def _close(found: Any, expected: Any, tolerance: float = TOLERANCE) -> bool:
    return np.shape(found) == np.shape(expected) and np.allclose(found, expected, rtol=tolerance, atol=0)


def _relaxation(amplitude: float, alpha: float = 0.5) -> dict[str, Any]:
    """Describe a sine that keeps its shape. At order 1/2 it decays as erfcx(RATE sqrt(t))."""
    return {
        "equation": {"alpha1": alpha, "alpha2": alpha, "k1": K1, "k2": K2},
        "domain": {"x": [0, 1], "t_end": 1},
        "grid": {"nx": 32, "nt": 4},
        "parameters": {"amp": amplitude},
        "initial": "amp*sin(pi*x)",
        "output": {"probes": [{"name": "middle", "x": 0.5}]},
        "estimate_error": False,
    }


def _has_relaxed(probes: Any, amplitude: float) -> bool:
    return _close(probes["values"]["middle"], amplitude * erfcx(RATE * np.sqrt(np.linspace(0, 1, 5))))


def cable(amplitude: float) -> SoakJob:
    return SoakJob("/solve", _relaxation(amplitude), lambda result: _has_relaxed(result["probes"], amplitude))


def sweep(amplitude: float) -> SoakJob:
    amplitudes = [amplitude, 2 * amplitude, 3 * amplitude]

    def is_right(result: Any) -> bool:
        probes = [member["probes"] for member in result["members"]]
        return len(probes) == len(amplitudes) and all(map(_has_relaxed, probes, amplitudes))

    return SoakJob("/sweep", {"problem": _relaxation(1), "vary": {"parameters.amp": amplitudes}}, is_right)


def convergence(amplitude: float) -> SoakJob:
    """The compact difference turns pi^2 into a known eigenvalue, so each grid's error is known too."""
    nx = np.array([4, 8])
    sine = np.sin(np.pi / (2 * nx)) ** 2
    errors = amplitude * np.abs(np.exp(-K1 * 4 * nx**2 * sine / (1 - sine / 3) - K2) - np.exp(-RATE))
    problem = _relaxation(amplitude, alpha=1) | {"exact": "amp*exp(-(k1*pi^2 + k2)*t)*sin(pi*x)"}
    return SoakJob(
        "/convergence",
        {"problem": problem, "grids": [{"nx": int(count), "nt": 1} for count in nx]},
        lambda result: _close([row["errors"]["max"] for row in result["rows"]], errors),
    )


def fit(amplitude: float) -> SoakJob:
    times = np.linspace(0.05, 1, 20)
    samples = {"times": times.tolist(), "values": (amplitude * erfcx(RATE * np.sqrt(times))).tolist()}
    truth = {"parameters.amp": amplitude, "equation.k2": K2}
    document = {
        "problem": _relaxation(1),
        "free": {path: {"start": 1} for path in truth},
        "data": [{"probe": "middle", "value": samples}],
        "starts": 2,
    }
    return SoakJob(
        "/fit",
        document,
        lambda result: _close([result["parameters"][path]["value"] for path in truth], list(truth.values())),
    )


def _admittance(s: Any) -> Any:
    """Return the input admittance, in µS, of a sphere with sealed cylinders, by Rall's formula."""
    per_area = 1e-2 / RM * (1 + (1e-3 * RM * CM * s) ** ALPHA)  # µS/µm²
    total = 4 * mpmath.pi * SOMA_RADIUS_UM**2 * per_area
    for radius, length in DENDRITES_UM:
        across, along = 2 * mpmath.pi * radius * per_area, 1e-2 * RA / (mpmath.pi * radius**2)
        total += mpmath.sqrt(across / along) * mpmath.tanh(mpmath.sqrt(across * along) * length)
    return total


@cache
def _step_response(*, is_clamped: bool) -> Any:
    """Invert the current for a step of 1 mV, or else the voltage for one of 1 nA, at 5, 10, 15 and 20 ms."""

    def transform(s: Any) -> Any:
        return (1 / (SERIES_MOHM + 1 / _admittance(s)) if is_clamped else 1 / _admittance(s)) / s

    return np.array([float(mpmath.invertlaplace(transform, t)) for t in (5, 10, 15, 20)])


def _cell(**more: Any) -> dict[str, Any]:
    rows = [f"1 1 0 0 0 {SOMA_RADIUS_UM} -1"]
    for (radius, length), side in zip(DENDRITES_UM, (1, -1), strict=True):
        first = len(rows) + 1
        rows.append(f"{first} 3 {side * SOMA_RADIUS_UM} 0 0 {radius} 1")
        rows.append(f"{first + 1} 3 {side * (SOMA_RADIUS_UM + length)} 0 0 {radius} {first}")
    return {
        "equation": {"alpha": ALPHA},
        "morphology": {"swc": "\n".join(rows)},
        "membrane": {"ra_ohm_cm": RA, "rm_ohm_cm2": RM, "cm_uf_cm2": CM},
        "domain": {"t_end": 20},
        "grid": {"nt": 4},
        "output": {"probes": [{"name": "soma", "at": "soma"}]},
        "estimate_error": False,
    } | more


def tree(amplitude: float) -> SoakJob:
    document = _cell(point_sources=[{"at": "soma", "value": 0.05 * amplitude}])
    document["output"]["frequencies"] = [FREQUENCY_HZ]
    voltages = 0.05 * amplitude * _step_response(is_clamped=False)
    impedance = float(abs(1 / _admittance(2e-3j * np.pi * FREQUENCY_HZ)))
    return SoakJob(
        "/solve",
        document,
        lambda result: (
            _close(result["probes"]["values"]["soma"][1:], voltages)
            and _close(result["impedance"]["magnitude"]["soma"], [impedance])
        ),
    )


def clamp(amplitude: float) -> SoakJob:
    pipette = {"name": "pipette", "at": "soma", "series_mohm": SERIES_MOHM, "value": 10 * amplitude}
    currents = 10 * amplitude * _step_response(is_clamped=True)
    return SoakJob(
        "/solve",
        _cell(clamps=[pipette]),
        lambda result: _close(result["currents"]["values"]["pipette"][1:], currents),
    )


# How many of every hundred jobs are of each kind.
MIX = {cable: 62, tree: 12, clamp: 10, sweep: 8, convergence: 7, fit: 1}
_ROUND = [kind for kind, count in MIX.items() for _ in range(count)]


def soak_job(number: int) -> tuple[str, SoakJob]:
    """Return the job with this number, and the name of its kind."""
    kind = _ROUND[number * 37 % len(_ROUND)]  # a stride that spreads the kinds out
    return kind.__name__, kind(1 + number * GOLDEN_RATIO % 1)
