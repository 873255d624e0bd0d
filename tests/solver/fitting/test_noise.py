"""The noise of a linear fit, where the true scatter of the estimate is known exactly."""

import numpy as np
import pytest
from scipy import linalg

from solver.fitting import Observation
from solver.fitting.noise import Noise, bin_trace

TIMES = np.arange(1000) / 10
SHAPES = np.array([-np.expm1(-(TIMES - 20).clip(min=0) / tau) for tau in (0.3, 15)])
WINDOW = TIMES >= 20


@pytest.mark.parametrize("has_baseline", [False, True])
@pytest.mark.parametrize("slow_share", [0, 0.8])
def test_the_margin_is_that_of_the_true_noise(slow_share, has_baseline):
    covariance = linalg.toeplitz(slow_share * np.exp(-TIMES / 1.5)) + (1 - slow_share) * np.eye(len(TIMES))
    baseline = (TIMES < 5) & has_baseline
    shift = np.eye(len(TIMES)) - baseline / max(baseline.sum(), 1)
    inverse = np.linalg.inv(SHAPES @ SHAPES.T)
    estimator = inverse @ SHAPES @ shift
    true_margin = 1.96 * np.sqrt(np.diag(estimator @ covariance @ estimator.T))
    used, margins = WINDOW | baseline, []
    for noise in (np.linalg.cholesky(covariance) @ np.random.default_rng(1).standard_normal((1000, 9))).T:
        residuals = shift @ noise - estimator @ noise @ SHAPES
        observation = Observation(
            name="trace",
            setup=0,
            site=0,
            is_current=False,
            times=TIMES[used],
            values=noise[used],
            in_window=WINDOW[used],
            in_baseline=baseline[used],
            weight=1,
        )
        trace = bin_trace(observation, residuals[used], SHAPES[:, used]).with_misfits(SHAPES[:, used] ** 2)
        margins.append(Noise([trace], fitted=2).margin(inverse, 0.95))
    ratios = np.median(margins, axis=0) / true_margin
    assert ratios.min() > 0.85
    assert ratios.max() < (2 if slow_share else 1.25)
