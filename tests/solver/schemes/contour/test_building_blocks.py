"""The pieces of the time integration, against closed forms and mpmath."""

import mpmath
import numpy as np
import pytest
from scipy.special import erfcx

from solver.inputs.samples import sampled
from solver.problem import Samples
from solver.schemes.contour.exponentials import moments
from solver.schemes.contour.history import History
from solver.schemes.contour.hyperbola import hyperbola
from solver.schemes.contour.quadrature import Quadrature


@pytest.mark.parametrize("earliest", [1, 1e-1, 1e-4, 1e-9, 1e-15])
def test_one_hyperbola_inverts_over_its_whole_range(earliest):
    s, weights = hyperbola(earliest, 1, 1e-12)
    t = np.geomspace(earliest, 1, 50)
    inverse = (np.exp(np.outer(t, s)) @ (weights / (s + 3 * np.sqrt(s)))).real
    assert inverse == pytest.approx(erfcx(3 * np.sqrt(t)), rel=0, abs=5e-12)


@pytest.mark.parametrize("powers", [1, 2, 5, 12])
def test_moments_keep_their_digits_at_every_size(powers):
    s = np.append(np.geomspace(1e-12, 1e4, 49) * np.exp(2.3j), [0.5, 3.6, 3.7, 5])
    table = moments(np.ones(1), s, powers)[0]
    for power in range(powers):
        expected = [complex(mpmath.hyp1f1(power + 1, power + 2, z) / (power + 1)) for z in s]
        assert table[power] == pytest.approx(expected, rel=2e-13, abs=1e-19)


@pytest.mark.parametrize("jitter", [0, 1e-3], ids=["even", "uneven"])
@pytest.mark.parametrize("outputs", [[1.0], [0.0004, 0.3, 0.30001, 0.9]])
def test_the_history_of_a_sampled_ramp(jitter, outputs):
    times = np.linspace(0, 1, 401)
    times[1:-1] += jitter * np.random.default_rng(0).uniform(-1, 1, 399)
    s, t = np.array([2, -1 + 3j, -400 + 500j]), np.array(outputs)[:, None]
    history = History(sampled(Samples(times=times, values=2 + times), 1), s)
    found = np.concatenate([history.advance(part) for part in np.array_split(t[:, 0], min(len(t), 2))])
    expected = 2 * np.expm1(s * t) / s + (np.expm1(s * t) - s * t) / s**2
    assert found[:, 0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("sector", [0, 0.9])
@pytest.mark.parametrize("levels", [1, 10, 5000, 10**6])
@pytest.mark.parametrize("leak", [1e-30, 10, 1e5])
def test_a_step_needs_no_near_hyperbola(sector, levels, leak):
    rule = Quadrature(window=1 / levels, t_end=1, powers=1, sector=sector)
    t = np.geomspace(1 / levels, 1, 50)
    weights = rule.weights((np.expm1(np.outer(t, rule.wide)) / rule.wide)[:, None], np.ones((50, 1, 1)))
    expected = -np.expm1(-leak * t) / leak
    assert len(rule.s) == len(rule.wide)
    assert (weights[:, 0] @ (1 / (rule.s + leak))).real == pytest.approx(
        expected, abs=1e-12 * expected[-1], rel=0
    )
