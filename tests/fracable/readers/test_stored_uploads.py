"""The files in stored/ are uploads as a release wrote them. Every release must open them as they are."""

from pathlib import Path

import pytest

from fracable.errors import InputError
from fracable.readers.morphologies import load_morphology_file
from fracable.readers.recordings import choose_columns, load_trace_file
from solver import Upload

STORED = Path(__file__).parent / "stored"


def values(path, unit, **keys):
    file = load_trace_file(path.read_bytes())
    return choose_columns(file, Upload(waveform="id", **keys), unit).samples(file).values.tolist()


def test_a_recording_of_format_1_is_one_sweep():
    path = Path(__file__).parents[2] / "worker" / "format_1" / "upload"
    summary = load_trace_file(path.read_bytes()).summary()
    assert (summary["sweeps"], summary["duration"]) == (1, 20)
    assert values(path, "nA", sweep=0, column="strong") == [0.004, 0.004]


def test_a_recording_of_format_2_keeps_its_sweeps_and_commands():
    assert values(STORED / "upload-2", "mV", sweep=1)[:2] == [500, 500.5]
    assert values(STORED / "upload-2", "nA", sweep=0)[1:3] == [0.005, 0.025]
    with pytest.raises(InputError, match="user list ends"):
        values(STORED / "upload-2", "nA", sweep=1)
    for keys in ({"column": "I-mon", "sweep": 1}, {"column": "Trace #2 (pA)"}):
        assert values(STORED / "upload-2-one-table", "pA", **keys) == [100, 200, 300]


def test_a_recording_of_format_3_keeps_what_the_file_knew():
    file = load_trace_file((STORED / "upload-3").read_bytes())
    assert values(STORED / "upload-3", "mV", sweep_number=11) == [-70] * 6
    assert (file.columns[1].amplifier.bridge_mohm, file.labels) == (12, ((11, "v"),))
    assert len(file.summary()["warnings"]) == 2


def test_a_morphology_of_format_1_keeps_its_samples_and_warnings():
    file = load_morphology_file((STORED / "morphology-1").read_bytes())
    assert (file.samples.parent.tolist(), file.samples.x.tolist()) == ([-1, 1, 5], [0, 10, 110])
    assert file.warnings[0].startswith("line 3 has 8 numbers")
