import numpy as np
import pytest

from fracable.errors import InputError
from fracable.readers import read_recording
from fracable.readers.recordings import upload_of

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
        "<Recording 'cell.csv': 2 rows>",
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
