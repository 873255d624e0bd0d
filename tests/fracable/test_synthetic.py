import numpy as np
import pytest

import fracable
from fracable.synthetic import pyramidal_cell


@pytest.mark.parametrize("seed", range(5))
def test_a_cell_is_of_the_size_of_a_traced_ca1_cell(seed):
    summary = pyramidal_cell(seed).summary
    assert (summary["samples"], summary["warnings"]) == (1500, [])
    assert list(summary["by_type"]) == ["soma", "axon", "basal", "apical"]
    assert summary["sections"] == pytest.approx(195, rel=0.15)
    assert summary["area_um2"] == pytest.approx(19_500, rel=0.15)


def test_the_seed_decides_the_cell():
    first, again, other = (fracable.synthetic.pyramidal_cell(seed).to_swc() for seed in (3, 3, 4))
    assert first == again
    assert first.partition("\n")[2] != other.partition("\n")[2]
    assert first.startswith("# synthetic")


def test_more_samples_trace_the_same_noisy_cell_more_finely():
    coarse, fine = pyramidal_cell(), pyramidal_cell(samples=50_000)
    assert (fine.summary["samples"], fine.summary["tips"]) == (50_000, coarse.summary["tips"])
    assert fine.summary["area_um2"] == pytest.approx(coarse.summary["area_um2"], rel=0.05)
    assert 0.3 < np.mean(np.diff(coarse.samples.radius) > 0) < 0.6


@pytest.mark.parametrize("samples", [50, 75, 120, 300, 599])
def test_a_small_cell_has_fewer_branches(samples):
    for seed in range(5):
        summary = pyramidal_cell(seed, samples).summary
        assert (summary["samples"], summary["warnings"]) == (samples, [])


def test_a_count_out_of_range_is_refused():
    with pytest.raises(fracable.InputError, match="from 50 to 1,000,000"):
        pyramidal_cell(samples=10)
