"""Many unevenly spaced samples, against sums of the closed-form responses to a step and to a ramp."""

import numpy as np
import pytest
from scipy.special import erfcx

from solver.inputs.samples import sampled
from solver.problem import Samples
from solver.problem.levels import Levels
from solver.progress import SILENT
from solver.schemes.contour.convolution import Convolution

GAUSS, WEIGHTS = np.polynomial.legendre.leggauss(24)


def step_response(lag):
    """Of 0.5 + 1/(3 + sqrt(s)), which has a part that follows at once and a singular one."""
    return 0.5 + (1 - erfcx(3 * np.sqrt(lag))) / 3


def response(times, values, interpolation, t):
    """Each rise times the mean of the step response over its lags, by Gauss's rule in the root of the lag."""
    known = times < t
    if interpolation == "previous":
        return np.diff(values[known], prepend=0) @ step_response(t - times[known])
    starts, ends, rises = times[:-1][known[:-1]], times[1:][known[:-1]], np.diff(values)[known[:-1]]
    far, near = np.sqrt(t - starts), np.sqrt(np.maximum(t - ends, 0))
    roots = near[:, None] + (far - near)[:, None] * (1 + GAUSS) / 2
    means = (step_response(roots**2) * roots) @ WEIGHTS / (far + near)
    shares = np.divide(t - starts, ends - starts, out=np.ones_like(starts), where=ends > t)
    return values[0] * step_response(t) + (rises * shares) @ means


@pytest.mark.parametrize("interpolation", ["linear", "previous"])
@pytest.mark.parametrize(("count", "nt"), [(600, 700), (3000, 7), (300, 3000), (30_000, 11_000)])
def test_traces_and_frames_keep_ten_digits(count, nt, interpolation):
    random = np.random.default_rng(count)
    times = np.sort(np.concatenate([[0, 1], random.uniform(0, 1, count)]))
    times[11:200:10] = times[10:200:10] + 10.0 ** -np.arange(5, 24)  # ever sharper edges, and then jumps
    times, values = np.sort(times), random.normal(size=len(times))
    signal = sampled(Samples(times=times, values=values, interpolation=interpolation), 1)
    levels = Levels(1.0, nt)
    numbers = np.unique([1, 2, 3, nt, *random.integers(1, nt, 12), *random.integers(1, nt // 20 + 2, 8)])
    convolution = Convolution([signal], levels, levels.times(numbers))
    gains = 1 / (3 + np.sqrt(convolution.s))
    wanted = [response(times, values, interpolation, t) for t in levels.times(numbers)]

    for _ in range(2):  # the second time, from what was kept
        traces = convolution.traces(iter([(gains[None, None], np.full((1, 1), 0.5))]), 1, SILENT)
        assert traces[0, numbers] == pytest.approx(wanted, abs=5e-11)
    [(_, ([weights], [present]))] = convolution.weights(levels.times(numbers), convolution.histories())
    assert (weights[:, 0] @ gains).real + 0.5 * present[:, 0] == pytest.approx(wanted, abs=5e-11)
