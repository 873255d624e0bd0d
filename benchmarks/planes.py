"""Gaussian sources on the unit square. Errors are the largest at t = 1, against a sine series."""

import dataclasses
import functools
from typing import Any
from unittest import mock

import numpy as np
from scipy import fft
from scipy.special import erfcx

import solver
from benchmarks.measuring import Document, fracable, isolated, peak_memory, solve, timed, times_as_long
from benchmarks.report import Figure, Report, Run
from benchmarks.talbot import invert
from solver.arrays import Floats
from solver.cores import usable_cores
from solver.expressions.operations import OPERATIONS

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


def distance(result: solver.Result, modes: Floats) -> float:
    assert result.u is not None
    sines = np.sin(np.outer(result.x, WAVE_NUMBERS))
    return float(abs(result.u[-1] - sines @ modes @ sines.T).max())


def still_document() -> Document:
    return square(LARGE, (0.6, 0.8), "0.4", "0.55", nt=FRAMES - 1)


def still_error(result: solver.Result) -> float:
    step = invert(lambda s: 1 / (s * (s + DIFFUSION * s**0.4 + s**0.2)), np.ones(1))
    return distance(result, step * gaussian_modes(0.4, 0.55))


def with_transforms_alone() -> Run:
    modes = np.random.default_rng(0).normal(size=(LARGE - 1, LARGE - 1))

    def transform() -> None:
        for _ in range(FRAMES):
            fft.idstn(modes, 1)

    return timed(transform)


def still_source() -> Report:
    ours, default = (fracable(still_document, still_error, estimate=estimate) for estimate in (False, True))
    threaded = fracable(still_document, still_error, threads=usable_cores())
    floor = isolated(with_transforms_alone)
    return Report(
        {
            "fracable": ours,
            "fracable, with the estimate": default,
            f"fracable, {usable_cores()} threads": threaded,
            f"{FRAMES} inverse sine transforms": floor,
        },
        [
            times_as_long(floor, ours, default, of="the transforms alone", target=6),
            peak_memory(ours, default, target=600),
        ],
    )


def moving_document(nt: int = 100) -> Document:
    problem = square(MEDIUM, (0.5, 0.5), "0.5 + 0.1*cos(2*pi*t)", "0.5 + 0.1*sin(2*pi*t)", nt)
    problem["output"]["probes"] = [{"name": "centre", "x": 0.5, "y": 0.5}]
    return problem


def centre(t: float) -> tuple[float, float]:
    return 0.5 + 0.1 * np.cos(2 * np.pi * t), 0.5 + 0.1 * np.sin(2 * np.pi * t)


def moving_error(result: solver.Result) -> float:
    """A mode's impulse response is erfcx(rate sqrt(lag)), which is smooth in the root of the lag."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    modes = np.zeros_like(DIFFUSION)
    for root, weight in zip((nodes + 1) / 2, weights, strict=True):
        modes += weight * root * erfcx((DIFFUSION + 1) * root) * gaussian_modes(*centre(1 - root**2))
    return distance(result, modes)


def count_evaluations() -> int:
    """How many whole grids' worth of the source one solve computes."""
    sizes = []

    def counted(z: Any, **options: Any) -> Any:
        sizes.append(np.size(z))
        return np.exp(z, **options)

    with mock.patch.dict(OPERATIONS, exp=dataclasses.replace(OPERATIONS["exp"], apply=counted)):
        solve(moving_document() | {"estimate_error": False})
    return round(sum(sizes) / (MEDIUM + 1) ** 2)


def with_source_alone(count: int) -> Run:
    axis = np.linspace(0, 1, MEDIUM + 1)

    def evaluate() -> None:
        for x, y in map(centre, np.linspace(0, 1, count)):
            _ = 100 * np.exp(-SHARPNESS * ((axis - x) ** 2 + (axis[:, None] - y) ** 2))

    return timed(evaluate)


def moving_source() -> Report:
    ours, default = (fracable(moving_document, moving_error, estimate=estimate) for estimate in (False, True))
    more_levels = fracable(functools.partial(moving_document, 1000), moving_error)
    count = isolated(count_evaluations)
    floor = isolated(with_source_alone, count)
    assert more_levels.megabytes
    assert ours.megabytes
    return Report(
        {
            "fracable": ours,
            "fracable, with the estimate": default,
            "fracable, 10 times the levels": more_levels,
            f"the source alone, at {count:,} times": floor,
        },
        [
            times_as_long(floor, ours, default, of="the source alone", target=3),
            Figure("memory for 10 times the levels", more_levels.megabytes / ours.megabytes, at_most=1.1),
        ],
    )
