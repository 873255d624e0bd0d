"""Gaussian sources on the unit square. Errors are the largest at t = 1, against a sine series."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import erfcx

import fracable
from benchmarks.measuring import Document, ours, peak_memory, times_as_long
from benchmarks.report import Figure, Measurement, Report
from solver.arrays import Floats
from verification.references.talbot import invert

FRAMES, SHARPNESS, K1 = 11, 200, 0.05
LARGE, MEDIUM = 1024, 256

WAVE_NUMBERS = np.pi * np.arange(1, 65)
DIFFUSION = K1 * np.add.outer(WAVE_NUMBERS**2, WAVE_NUMBERS**2)


def square(cells: int, orders: tuple[float, float], x: str, y: str, nt: int) -> Document:
    return {
        "equation": {"alpha1": orders[0], "alpha2": orders[1], "k1": K1, "k2": 1},
        "domain": {"x": [0, 1], "y": [0, 1], "t_end": 1},
        "grid": {"nx": cells, "ny": cells, "nt": nt},
        "source": f"100*exp(-{SHARPNESS}*((x - ({x}))^2 + (y - ({y}))^2))",
        "output": {"times": np.linspace(0, 1, FRAMES).tolist()},
    }


def gaussian_modes(x: float, y: float) -> Floats:
    """The sine coefficients of the source. At the sides it is below rounding."""
    envelope: Floats = 2 * np.sqrt(np.pi / SHARPNESS) * np.exp(-(WAVE_NUMBERS**2) / (4 * SHARPNESS))
    return 100 * np.outer(envelope * np.sin(WAVE_NUMBERS * y), envelope * np.sin(WAVE_NUMBERS * x))


def distance(result: fracable.SolveResult, modes: Floats) -> float:
    assert result.u is not None
    sines = np.sin(np.outer(result.x, WAVE_NUMBERS))
    return float(abs(result.u[-1] - sines @ modes @ sines.T).max())


def still_document() -> Document:
    return square(LARGE, (0.6, 0.8), "0.4", "0.55", nt=FRAMES - 1)


def still_error(result: fracable.SolveResult) -> float:
    step = invert(lambda s: 1 / (s * (s + DIFFUSION * s**0.4 + s**0.2)), np.ones(1))
    return distance(result, step * gaussian_modes(0.4, 0.55))


def against_no_estimate(
    document: Callable[[], Document], error: Callable[[fracable.SolveResult], float]
) -> tuple[dict[str, Measurement], Figure]:
    default, bare = ours(document, error), ours(document, error, estimate_error=False)
    figure = times_as_long(bare, default, as_="with the estimate off", target=2.5)
    return {"fracable": default, "fracable, with the estimate off": bare}, figure


def still_source() -> Report:
    runs, cost = against_no_estimate(still_document, still_error)
    return Report(runs, [cost, peak_memory(runs["fracable"], target=600)])


def moving_document(nt: int = 100) -> Document:
    problem = square(MEDIUM, (0.5, 0.5), "0.5 + 0.1*cos(2*pi*t)", "0.5 + 0.1*sin(2*pi*t)", nt)
    problem["output"]["probes"] = [{"name": "centre", "x": 0.5, "y": 0.5}]
    return problem


def centre(t: float) -> tuple[float, float]:
    return 0.5 + 0.1 * np.cos(2 * np.pi * t), 0.5 + 0.1 * np.sin(2 * np.pi * t)


def moving_error(result: fracable.SolveResult) -> float:
    """A mode's impulse response is erfcx(rate sqrt(lag)), which is smooth in the root of the lag."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    modes = np.zeros_like(DIFFUSION)
    for root, weight in zip((nodes + 1) / 2, weights, strict=True):
        modes += weight * root * erfcx((DIFFUSION + 1) * root) * gaussian_modes(*centre(1 - root**2))
    return distance(result, modes)


def moving_source() -> Report:
    runs, cost = against_no_estimate(moving_document, moving_error)
    more_levels = ours(functools.partial(moving_document, 1000), moving_error)
    assert more_levels.megabytes
    assert runs["fracable"].megabytes
    growth = more_levels.megabytes / runs["fracable"].megabytes
    return Report(
        runs | {"fracable, 10 times the levels": more_levels},
        [cost, Figure("memory for 10 times the levels", growth, at_most=1.1)],
    )
