"""The paper's 1D problem on 256 cells. Errors are the largest at t = 1."""

import functools
import math

import numpy as np
from scipy import fft

import fracable
from benchmarks.measuring import (
    Document,
    isolated,
    ours,
    timed,
    times_faster,
)
from benchmarks.report import Figure, Measurement, Report
from solver.arrays import Floats

CELLS, STEPS = 256, 32_768
ALPHA1, ALPHA2, K1 = 0.6, 0.4, math.pi**-8
SHAPE = np.sin(np.pi * np.linspace(0, 1, CELLS + 1)[1:-1])


def document(steps: int = STEPS) -> Document:
    growth = "t + t^(1+alpha1)/(pi^6*gamma(2+alpha1)) + t^(1+alpha2)/gamma(2+alpha2)"
    return {
        "equation": {"alpha1": ALPHA1, "alpha2": ALPHA2, "k1": K1, "k2": 1},
        "domain": {"x": [0, 1], "t_end": 1},
        "grid": {"nx": CELLS, "nt": steps},
        "source": f"2*({growth})*sin(pi*x)",
        "scheme": "midpoint",
    }


def largest_error(inner: Floats) -> float:
    return float(abs(inner - SHAPE).max())


def our_error(result: fracable.SolveResult) -> float:
    assert result.u is not None
    return largest_error(result.u[-1, 1:-1])


def weights(order: float) -> Floats:
    p0, p1, p2 = (3 * order + 1) / (2 * order), -(2 * order + 1) / order, (order + 1) / (2 * order)
    w = [0.0, p0**order]
    for n in range(1, STEPS):
        w.append(((order - n + 1) * p1 * w[-1] + (2 * order - n + 2) * p2 * w[-2]) / (n * p0))
    return np.array(w[1:])


def step_directly() -> Floats:
    """Step on sine modes, with both history sums of a step in one matrix product."""
    tau = 1 / STEPS
    sine_squared = np.sin(np.arange(1, CELLS) * np.pi / (2 * CELLS)) ** 2
    diffusion = K1 * 4 * sine_squared * CELLS**2 / (1 - sine_squared / 3)
    backwards = np.array([tau**alpha * weights(1 - alpha)[::-1] for alpha in (ALPHA1, ALPHA2)])
    t = (np.arange(STEPS) + 0.5) * tau
    first, second = (t ** (1 + alpha) / math.gamma(2 + alpha) for alpha in (ALPHA1, ALPHA2))
    growth, shape = 2 * tau * (t + first / math.pi**6 + second), fft.dst(SHAPE, 1)
    u = np.zeros((STEPS + 1, CELLS - 1))
    for k in range(STEPS):
        diffused, leaked = backwards[:, STEPS - k - 1 :] @ u[: k + 1]
        u[k + 1] = u[k] - diffusion * diffused - leaked + growth[k] * shape
    return np.asarray(fft.idst(u[-1], 1))


def with_direct_sums() -> Measurement:
    return timed(step_directly, largest_error)


def against_direct_sums() -> Report:
    default, peer = ours(document, our_error), isolated(with_direct_sums)
    return Report(
        {"fracable": default, "direct sums": peer},
        [times_faster(peer, default, than="the direct sums", target=10)],
    )


def growth() -> Report:
    short, long = (ours(functools.partial(document, steps), our_error) for steps in (STEPS, 10 * STEPS))
    return Report(
        {f"{STEPS:,} steps": short, f"{10 * STEPS:,} steps": long},
        [Figure("cost of 10 times the steps", long.seconds / short.seconds, at_most=20)],
    )
