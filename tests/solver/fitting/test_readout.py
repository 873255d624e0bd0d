"""Each way of reading the model at the data's times, against the closed form of a leaky integrator."""

import numpy as np
import pytest

from solver import Samples
from solver.fitting.readout import Readout
from solver.inputs.samples import sampled

RATES = np.array([0.05, 3.0])
RANDOM = np.random.default_rng(0)
PULSE = Samples(times=[0, 10, 30.123], values=[0, 1, 0], interpolation="previous")
STEPS = Samples(times=np.arange(200) / 2, values=RANDOM.standard_normal(200), interpolation="previous")
EVEN = np.arange(1, 2001) * 0.05
UNEVEN = np.sort(RANDOM.uniform(0, 100, 2000))


def exact(stimulus, times):
    """The response of 1 / (s + rate), and twice the stimulus as it stood just before each time."""
    lags = times[:, None] - stimulus.times
    jumps = np.diff(stimulus.values, prepend=0)
    slow = -np.expm1(-RATES[:, None, None] * lags.clip(min=0)) / RATES[:, None, None] @ jumps
    return slow + 2 * ((lags > 1e-10) @ jumps)


@pytest.mark.parametrize(
    ("stimulus", "times", "cache_size", "way"),
    [
        (PULSE, EVEN, 10**7, "interpolation"),
        (PULSE, UNEVEN, 10**7, "interpolation"),
        (PULSE, UNEVEN[::40], 10**7, "weights"),
        (STEPS, EVEN[300:], 10**7, "filter"),
        (STEPS, UNEVEN, 10**7, "weights"),
        (STEPS, UNEVEN, 0, "weights"),
    ],
)
def test_every_way_gives_the_closed_form(stimulus, times, cache_size, way):
    readout = Readout([sampled(stimulus, times[-1])], times, cache_size)
    assert way == ("interpolation" if readout._interpolation else "filter" if readout._levels else "weights")
    gains = [((1 / (readout.s + RATES[:, None]))[None], np.full((1, 2), 2.0))]
    for _ in range(2):
        readout.fill(found := np.zeros((2, len(times))), gains, lambda: None)
        assert found == pytest.approx(exact(stimulus, times), abs=1e-9)
    assert cache_size or readout._kept_weights is None
