import numpy as np
import pytest

import fracable
from fracable.errors import InputError
from fracable.readers import read_recording
from fracable.readers.recordings import upload_of
from tests.fracable.readers.recordings.rigs import abf2

TEXT = "Time (s),Im (pA),Trace (mV),Trace (pA)\n0,0,-70,1\n0.5,50,-65,\n"


@pytest.fixture
def recording_of(tmp_path):
    def read(text, **keys):
        (tmp_path / "cell.csv").write_text(text)
        return read_recording(tmp_path / "cell.csv", **keys)

    return read


def test_columns_are_found_by_name_or_index_with_their_units_and_times(recording_of):
    recording = recording_of(TEXT)
    assert recording.units == {"Time": "s", "Im": "pA", "Trace (mV)": "mV", "Trace (pA)": "pA"}
    assert [recording[name].unit for name in recording] == ["s", "pA", "mV", "pA"]
    current = recording["Im"]
    assert (current.times.tolist(), recording.time_unit) == ([0, 0.5], "s")
    assert current.values.tolist() == np.asarray(recording[1]).tolist() == [0, 50]
    converted = current.samples("nA")
    assert (converted.times.tolist(), converted.values.tolist()) == ([0, 500], [0, 0.05])


def test_a_column_keeps_the_file_as_it_was_read(recording_of):
    column = recording_of("1\n2\n", dt=0.25)[0]
    recording_of(TEXT)
    source, keys = upload_of(column)
    assert (source.content.split(), keys) == ([b"1", b"2"], {"dt": 0.25, "column": 0})
    assert column.times.tolist() == [0, 0.25]
    with pytest.raises(ValueError, match="read-only"):
        column.values[0] = 5


def test_a_repr_is_short(recording_of):
    assert repr(recording_of(TEXT)).splitlines()[:3] == [
        "<Recording 'cell.csv': 2 rows at 2 Hz>",
        "  0 Time (s): 0 to 0.5",
        "  1 Im (pA): 0 to 50",
    ]
    assert len(repr(recording_of("0 1 " * 50 + "\n" + ("1 1 " * 50 + "\n") * 9)).splitlines()) == 10


@pytest.mark.parametrize(
    ("text", "use", "message"),
    [
        ("t,I\n0,1\n1,x\n", repr, "line 3"),
        (TEXT, lambda recording: recording["Vm"], "no column is named 'Vm'"),
        (TEXT, lambda recording: recording["Im"].samples("mV"), "a current, but a voltage"),
        (TEXT, lambda recording: recording["Im"].samples("furlong"), "not a known unit"),
        ("1\n2\n", lambda recording: recording.times, "give dt"),
    ],
)
def test_a_mistake_names_the_file(recording_of, text, use, message):
    with pytest.raises(InputError, match=f"cell.csv: .*{message}"):
        use(recording_of(text))


@pytest.fixture
def steps(tmp_path):
    (tmp_path / "steps.abf").write_bytes(
        abf2([(1, 0, 0, 10), (1, -100, 50, 50)], user_list=(62, 0, "-100, 25"))
    )
    return read_recording(tmp_path / "steps.abf")


def test_sweeps_are_chosen_or_averaged(steps):
    assert (steps.sweeps, steps.sample_rate, steps.duration) == (3, 10_000, 12.7)
    assert steps.units == {"Time": "ms", "IN 0": "mV", "command": "pA"}
    assert repr(steps).startswith("<Recording 'steps.abf': 3 sweeps of 128 rows at 10000 Hz>")
    assert steps.sweep(np.int64(1))["IN 0"].values[0] == 500
    assert steps.sweep(range(3))["IN 0"].values[0] == 500
    assert steps.sweep([0, 1])["command"].values[20] == -37.5
    with pytest.raises(InputError, match="has 3 sweeps"):
        steps["IN 0"]
    with pytest.raises(InputError, match="no sweep 3"):
        steps.sweep(3)
    with pytest.raises(InputError, match="user list ends before sweep 2"):
        np.asarray(steps.sweep(2)["command"])


def test_a_command_drives_a_cable_as_the_step_that_it_is(steps):
    def problem(value):
        return {
            "equation": {"alpha1": 0.8, "alpha2": 0.8},
            "membrane": {"diameter_um": 2, "ra_ohm_cm": 150, "rm_ohm_cm2": 20000, "cm_uf_cm2": 1},
            "domain": {"x": [0, 100], "t_end": 10},
            "grid": {"nx": 8, "nt": 10},
            "point_sources": [{"x": 0, "value": value}],
            "output": {"probes": [{"name": "end", "x": 100}]},
        }

    holding = "0.005*(1 - pulse(t, 0.2, 6.2))"
    expected = [
        fracable.solve(problem(f"{holding} + {nA}*pulse(t, 1.2, 6.2)")).probes["end"] for nA in (-0.1, 0.025)
    ]
    assert fracable.solve(problem(steps.sweep(1)["command"])).probes["end"] == pytest.approx(
        expected[1], abs=1e-6
    )
    swept = fracable.sweep(problem({"waveform": steps}), {"point_sources[0].value.sweep": [0, 1]})
    assert np.array([member.probes["end"] for member in swept.members]) == pytest.approx(
        np.array(expected), abs=1e-6
    )
