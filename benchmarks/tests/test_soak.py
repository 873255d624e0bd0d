import json

import pytest

import fracable
from benchmarks.soak.jobs import MIX


@pytest.mark.parametrize("kind", MIX)
def test_each_kind_of_job_tells_its_own_answer_from_a_neighbours(kind, tmp_path):
    fracable.run(kind(1.3).document).save(tmp_path / "result.json")
    result = json.loads((tmp_path / "result.json").read_text())
    assert kind(1.3).is_right(result)
    assert not kind(1.30003).is_right(result)
