"""A small version of benchmarks/coverage.py. With so few trials it catches only a gross loss of coverage."""

import numpy as np

from verification.trials import FRACTIONAL_ORDER, MOST_WIDTH, run_trials


def test_intervals_hold_the_truth_and_the_verdict_is_right():
    classical = [
        run_trials("correlated over 20 ms", 1, 6, baseline=True),
        run_trials("white", 1, 6, baseline=False),
    ]
    fractional = run_trials("1/f", FRACTIONAL_ORDER, 10, baseline=False)
    assert np.mean([each.covered for each in (*classical, fractional)]) >= 0.88
    assert fractional.widths.max() <= MOST_WIDTH
    assert [each.called_fractional for each in (*classical, fractional)] == [0, 0, 1]
    assert not any(each.called_wrong for each in (*classical, fractional))
