import datetime
import io
import zlib

import h5py
import numpy as np
import pytest

import fracable
from fracable.errors import InputError
from fracable.readers.recordings import read_trace_file
from fracable.readers.recordings.formats import FORMATS
from fracable.readers.recordings.nwb.sweeps import read_sweeps
from tests.fracable.readers.recordings.rigs import samples, stored

RESPONSE, STIMULUS = "CurrentClampSeries", "CurrentClampStimulusSeries"


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """Spares each test the second that a process of its own takes to start."""
    monkeypatch.setitem(FORMATS, "nwb", FORMATS["nwb"]._replace(read=read_sweeps))


def test_a_file_that_pynwb_wrote(tmp_path):
    import pynwb
    from pynwb.icephys import CurrentClampSeries, CurrentClampStimulusSeries

    session = pynwb.NWBFile("steps", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    electrode = session.create_icephys_electrode(
        name="soma", description="", device=session.create_device(name="rig")
    )
    for sweep in range(11):
        # Only the table of recordings says which stimulus belongs to which response.
        shared = {"electrode": electrode, "gain": 1.0, "rate": 2000.0, "starting_time": 0.0}
        counts = pynwb.H5DataIO(
            np.array([0, sweep, 1], "i2"), compression="gzip", shuffle=True, fletcher32=True
        )
        session.add_intracellular_recording(
            electrode=electrode,
            response=CurrentClampSeries(
                name=f"v{sweep}", data=counts, conversion=1e-3, offset=-0.07, **shared
            ),
            stimulus=CurrentClampStimulusSeries(
                name=f"i{10 - sweep}", data=[0.0, sweep * 1e-10, 0], **shared
            ),
        )
    with pynwb.NWBHDF5IO(tmp_path / "steps.nwb", "w") as writer:
        writer.write(session)
    data = (tmp_path / "steps.nwb").read_bytes()

    summary = stored(data).summary()
    assert [tuple(column.values()) for column in summary["columns"]] == [
        ("Time", "ms"),
        ("response", "mV"),
        ("command", "nA"),
    ]
    assert (summary["sweeps"], summary["duration"], summary["sample_rate"]) == (11, 1, 2000)
    voltage = samples(data, "mV", sweep=2)
    assert (voltage.times.tolist(), voltage.values) == ([0, 0.5, 1], pytest.approx([-70, -68, -69]))
    assert samples(data, "nA", sweep=[2, 10]).values == pytest.approx([0, 0.6, 0])


def add(
    file, name, kind=RESPONSE, data=(1, 2, 3), start=0.0, electrode="a", times=None, rate=1000.0, **attributes
):
    group = file.create_group(("acquisition/" if kind == RESPONSE else "stimulus/presentation/") + name)
    group.attrs.update(neurodata_type=kind, **attributes)
    group["electrode"] = h5py.SoftLink(f"/general/intracellular_ephys/{electrode}")
    if data is not None:
        group["data"] = data
        group["data"].attrs.update(
            {"unit": "volts", "conversion": 1e-3} if kind == RESPONSE else {"unit": "nA"}
        )
    if times is None:
        group["starting_time"] = start
        group["starting_time"].attrs["rate"] = rate
    else:
        group["timestamps"] = times
    return group


def nwb(fill):
    data = io.BytesIO()
    with h5py.File(data, "w") as file:
        file.attrs["nwb_version"] = "2.4.0"
        fill(file)
    return data.getvalue()


def test_sweeps_are_in_the_order_of_recording_and_start_at_zero():
    def fill(file):
        add(file, "a", data=[5, 6, 7], times=[20, 20.001, 20.004])
        add(file, "b", start=10.0)
        add(file, "c", STIMULUS, [0, 9, 0], times=h5py.SoftLink("/acquisition/a/timestamps"))
        add(file, "d", STIMULUS, [0, 8], start=10.0)

    data = nwb(fill)
    assert samples(data, "mV", sweep=0).values.tolist() == [1, 2, 3]
    current = samples(data, "nA", sweep=1)
    assert (current.times, current.values.tolist()) == (pytest.approx([0, 1, 4]), [0, 9, 0])
    assert stored(data).summary()["sample_rate"] is None
    assert samples(data, "nA", sweep=0).values.tolist() == [0, 8, 0]
    assert stored(data).notes()["warnings"] == ["sweep 0: 'd' plays from 0 to 2 ms only, and is 0 elsewhere"]
    with pytest.raises(InputError, match="cannot be averaged: their samples are at different times"):
        samples(data, "mV", sweep=[0, 1])


def test_electrodes_that_record_at_once_are_columns_of_one_sweep():
    def fill(file):
        add(file, "v1", electrode="soma", sweep_number=4)
        add(file, "v2", data=[4, np.nan, 6], electrode="tuft", sweep_number=4)
        add(file, "i", STIMULUS, [0, 1, 0], start=5.0, electrode="tuft", sweep_number=4)

    assert [column.name for column in stored(nwb(fill)).columns] == [
        "Time",
        "response soma",
        "response tuft",
        "command tuft",
    ]
    with pytest.raises(InputError, match="sweep 0, sample 1: 'response tuft' has a gap"):
        samples(nwb(fill), "mV", column="response tuft")


def test_a_stimulus_that_could_belong_to_either_sweep_belongs_to_none():
    data = nwb(lambda file: [add(file, "v1"), add(file, "v2"), add(file, "i", STIMULUS)])
    assert {column.role for column in stored(data).columns} == {"time", "values"}
    assert stored(data).warnings == ("passed over as a stimulus that belongs to no one sweep: 'i'",)


def warnings_of(data):
    return stored(data).notes().get("warnings", [])


@pytest.mark.parametrize(
    ("stimulus", "keys", "expected", "warning"),
    [
        ([0, 7, 7, 0, 0, 0], {"start": 10.002}, [0, 0, 0, 7, 7, 0], None),
        ([0, 0, 0, 7, 7, 0], {"start": 9.998}, [0, 7, 7, 0, 0, 0], None),
        ([0, 7, 0], {"start": 10.0}, [0, 7, 0, 0, 0, 0], None),
        ([0, 7, 0, np.nan], {"start": 10.0}, [0, 7, 0, 0, 0, 0], None),
        ([0, 7, 0], {"start": 10.0, "rate": 500.0}, [0, 0, 7, 7, 0, 0], None),
        ([7, 7], {"start": 10.001}, [0, 7, 7, 0, 0, 0], "plays from 1 to 3 ms only"),
        ([7, 0, 0, 7, 0], {"start": 9.998}, [0, 7, 0, 0, 0, 0], "changes before the response starts"),
        ([0, 7, 0], {"start": 0.0}, [0, 7, 0, 0, 0, 0], "taken to start together"),
    ],
)
def test_a_stimulus_is_placed_by_its_own_times(stimulus, keys, expected, warning):
    data = nwb(
        lambda file: [add(file, "v", data=range(6), start=10.0), add(file, "i", STIMULUS, stimulus, **keys)]
    )
    current = samples(data, "nA")
    assert (current.times.tolist(), current.values.tolist()) == ([0, 1, 2, 3, 4, 5], expected)
    assert [warning in each for each in warnings_of(data)] == ([True] if warning else [])


def test_a_stimulus_that_changes_between_two_samples_keeps_its_own_times():
    data = nwb(lambda file: [add(file, "v"), add(file, "i", STIMULUS, [0, 5, 0], rate=4000.0)])
    current = samples(data, "nA")
    assert (current.times.tolist(), current.values.tolist()) == ([0, 0.25, 0.5, 2], [0, 5, 0, 0])
    assert samples(data, "mV").times.tolist() == [0, 1, 2]


def test_stimuli_that_play_in_turn_during_one_response_are_one_command():
    def fill(file):
        add(file, "v", data=range(8))
        add(file, "first", STIMULUS, [0, 1, 0])
        add(file, "second", STIMULUS, [0, 2, 0], start=0.004)

    assert samples(nwb(fill), "nA").values.tolist() == [0, 1, 0, 0, 0, 2, 0, 0]


@pytest.mark.parametrize(
    ("values", "rows", "warns"),
    [
        ([-70] * 6 + [np.nan] * 6, 6, False),
        ([-70] * 6 + [0] * 6, 6, True),
        ([-70] * 6 + [0], 6, True),
        ([3, -2, 0, 1, -4, 2] + [0] * 6, 6, True),
        ([3, -2, 0, 1, -4, 2, 0], 7, False),
        ([0] * 5 + [2, 1] + [0] * 9, 16, False),
    ],
)
def test_an_aborted_sweep_ends_where_its_data_do(values, rows, warns):
    data = nwb(lambda file: [add(file, "v", data=values), add(file, "i", STIMULUS, np.ones(len(values)))])
    assert samples(data, "mV").values.tolist() == values[:rows]
    assert samples(data, "nA").values.tolist() == [1] * rows
    assert ["only zeros from 6 ms on" in each for each in warnings_of(data)] == [True] * warns


def test_one_electrode_may_end_before_the_other():
    data = nwb(lambda file: [add(file, "v", data=[1, 2, np.nan]), add(file, "w", electrode="b")])
    assert [samples(data, "mV", column=f"response {name}").times.tolist() for name in "ab"] == [
        [0, 1],
        [0, 1, 2],
    ]


def test_a_sweep_can_be_picked_by_the_number_that_the_file_gives_it(tmp_path):
    def fill(file):
        for start, number in enumerate([4, 11, 12, 12]):
            add(file, f"v{start}", data=[number], start=float(start), sweep_number=number)

    data = nwb(fill)
    assert stored(data).notes() == {"sweep_numbers": [4, 11, 12, 12], "sweep_names": ["v0", "v1", "v2", "v3"]}
    assert samples(data, "mV", sweep_number=[4, 11]).values.tolist() == [7.5]
    for keys, message in [
        ({"sweep_number": 1}, "the file's numbers are 4, 11, 12"),
        ({"sweep_number": 12}, "sweeps 2, 3 all have the number 12"),
        ({"sweep_number": 4, "sweep": 0}, "not both"),
    ]:
        with pytest.raises(InputError, match=message):
            samples(data, "mV", **keys)
    (tmp_path / "cell.nwb").write_bytes(data)
    sweep = fracable.read_recording(tmp_path / "cell.nwb").sweep(number=11)
    assert sweep["response"].values.tolist() == [11]
    assert "sweep 1 (number 11, 'v1')" in repr(sweep)


def add_tables(file, rows, simultaneous=None):
    """Each row is a response and a stimulus, as (first sample, count, series)."""
    tables = file.require_group("general/intracellular_ephys")
    kinds = [("idx_start", "i4"), ("count", "i4"), ("timeseries", h5py.ref_dtype)]
    for name, column in zip(["responses/response", "stimuli/stimulus"], zip(*rows, strict=True), strict=True):
        entries = [(first, count, series.ref) for first, count, series in column]
        tables[f"intracellular_recordings/{name}"] = np.array(entries, kinds)
    if simultaneous:
        tables["simultaneous_recordings/recordings"] = np.concatenate(simultaneous)
        tables["simultaneous_recordings/recordings_index"] = np.cumsum([len(group) for group in simultaneous])


def test_each_range_in_the_table_of_recordings_is_a_sweep():
    def fill(file, last=2):
        v, i = add(file, "v", data=range(1, 8)), add(file, "i", STIMULUS, range(11, 18))
        add_tables(file, [((0, 2, v), (0, 2, i)), ((2, 2, v), (2, 2, i)), ((4, last, v), (-1, -1, v))])

    data = nwb(fill)
    assert [samples(data, "mV", sweep=sweep).values.tolist() for sweep in range(3)] == [
        [1, 2],
        [3, 4],
        [5, 6],
    ]
    current = samples(data, "nA", sweep=1)
    assert (current.times.tolist(), current.values.tolist()) == ([0, 1], [13, 14])
    assert len(stored(data).indices(2)) == 2
    assert warnings_of(data) == [
        "passed over in part, where the table of recordings ends or has a gap: 'v', 'i'"
    ]
    with pytest.raises(InputError, match="lists samples up to 13 of 'v', which has 7"):
        stored(nwb(lambda file: fill(file, last=9)))


def test_recordings_that_the_table_lists_together_are_one_sweep():
    def fill(file):
        v, w = add(file, "v", sweep_number=0), add(file, "w", start=0.001, electrode="b", sweep_number=1)
        add_tables(file, [((0, 3, v), (-1, -1, v)), ((0, 3, w), (-1, -1, w))], simultaneous=[[0, 1]])

    data = nwb(fill)
    assert stored(data).sweep_count == 1
    assert samples(data, "mV", column="response b").times.tolist() == [1, 2, 3]


def test_a_stimulus_on_an_electrode_without_a_response_is_a_column():
    data = nwb(lambda file: [add(file, "v"), add(file, "i", STIMULUS, [0, 4, 0], electrode="tuft")])
    assert [column.name for column in stored(data).columns] == ["Time", "response", "command tuft"]
    assert samples(data, "nA").values.tolist() == [0, 4, 0]


def test_subtypes_are_read_and_other_series_are_named_in_the_result(tmp_path):
    def fill(file):
        add(file, "v").attrs["neurodata_type"] = "LabClampSeries"
        add(file, "i", STIMULUS, [0, 4, 0]).attrs["neurodata_type"] = "LabWaveform"
        file.create_group("acquisition/bath").attrs["neurodata_type"] = "TimeSeries"

    (tmp_path / "cell.nwb").write_bytes(nwb(fill))
    problem = {
        "equation": {"alpha": 1},
        "domain": {"x": [0, 1], "t_end": 2},
        "grid": {"nx": 20, "nt": 4},
        "point_sources": [{"x": 0, "value": {"waveform": tmp_path / "cell.nwb", "column": "command"}}],
    }
    with pytest.warns(fracable.FracableWarning) as caught:
        result = fracable.solve(problem)
    assert result.problem.point_sources[0].value.values.tolist() == [0, 4, 0]
    assert any("passed over as no patch-clamp series: 'bath'" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("filtering", "corner"), [("4-pole Bessel, 10 kHz", 10_000), ("2900Hz", 2900), ("1 Hz to 5 kHz", None)]
)
def test_the_amplifier_s_settings_are_kept(filtering, corner):
    def fill(file):
        add(file, "v").update(bridge_balance=1.2e7, bias_current=-2.5e-11)
        file["general/intracellular_ephys/a/filtering"] = filtering

    amplifier = stored(nwb(fill)).columns[1].amplifier
    assert (amplifier.clamp, amplifier.filter_hz) == ("current", corner)
    assert (amplifier.bridge_mohm, amplifier.holding_na) == pytest.approx((12, -0.025))


def external_link(file, other):
    add(file, "v", data=None)["data"] = h5py.ExternalLink(other, "/acquisition/v/data")


def external_folder(file, other):
    file["acquisition"] = h5py.ExternalLink(other, "/acquisition")


def soft_link_through_an_external_one(file, other):
    file["elsewhere"] = h5py.ExternalLink(other, "/acquisition")
    add(file, "v", data=None)["data"] = h5py.SoftLink("/elsewhere/v/data")


def external_storage(file, other):
    add(file, "v", data=None).create_dataset("data", (3,), "u1", external=[(other, 0, 3)])


def virtual_dataset(file, other):
    layout = h5py.VirtualLayout((3,), "i8")
    layout[:] = h5py.VirtualSource(other, "/acquisition/v/data", (3,))
    add(file, "v", data=None).create_virtual_dataset("data", layout)


@pytest.mark.parametrize(
    "point",
    [external_link, external_folder, soft_link_through_an_external_one, external_storage, virtual_dataset],
)
def test_nothing_outside_the_file_is_followed(point, tmp_path):
    (tmp_path / "other.nwb").write_bytes(nwb(lambda file: add(file, "v")))
    with h5py.File(tmp_path / "upload.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.4.0"
        point(file, str(tmp_path / "other.nwb"))
    with h5py.File(tmp_path / "upload.nwb") as file:
        assert file["acquisition/v/data"][()].any()  # a plain reader does reach the other file
    with pytest.raises(
        InputError, match=r"(external link|external storage|virtual dataset), which is not followed"
    ):
        read_trace_file((tmp_path / "upload.nwb").read_bytes())


def with_data(*, chunk=None, **options):
    def fill(file):
        dataset = add(file, "v", data=None).create_dataset("data", **{"dtype": "f8", **options})
        if chunk:
            dataset.id.write_direct_chunk((0,), chunk)

    return nwb(fill)


def filtered(order, data=None, chunk=None):
    """A series of 1,000 numbers that passed through these filters, in this order."""
    plist = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plist.set_chunk((1000,))
    for name in order.split():
        getattr(plist, f"set_{name}")()

    def fill(file):
        group, space = add(file, "v", data=None), h5py.h5s.create_simple((1000,))
        dataset = h5py.Dataset(h5py.h5d.create(group.id, b"data", h5py.h5t.IEEE_F64LE, space, plist))
        if chunk:
            dataset.id.write_direct_chunk((0,), chunk)
        else:
            dataset[:] = data

    return nwb(fill)


@pytest.mark.parametrize(
    "order", ["deflate shuffle", "fletcher32 deflate", "deflate fletcher32 shuffle", "deflate deflate"]
)
def test_filters_may_come_in_any_order(order):
    values = np.cos(np.arange(1000))
    assert samples(filtered(order, values), None).values.tolist() == values.tolist()


def link_to_itself(file):
    add(file, "v", data=None)["data"] = h5py.SoftLink("/acquisition/v/data")


def with_an_empty_heap_entry():
    data = nwb(lambda file: add(file, "v"))
    entry = data.index(b"GCOL") + 16
    return data[:entry] + bytes(16) + data[entry + 16 :]


REFUSED = {
    "heap on which HDF5 would hang": (with_an_empty_heap_entry(), "damaged"),
    "huge shape": (
        with_data(shape=(10**12,), chunks=(10**6,), compression="gzip"),
        "more than 50,000,000 numbers",
    ),
    "huge chunk": (
        with_data(shape=(3,), maxshape=(None,), chunks=(10**8,), compression="gzip"),
        "more than 50,000,000 numbers",
    ),
    "chunk that inflates past its size": (
        with_data(shape=(3,), compression="gzip", chunk=zlib.compress(bytes(10**7))),
        "does not unpack to the size that it claims",
    ),
    "chunk that inflates past its size the second time": (
        filtered("deflate deflate", chunk=zlib.compress(zlib.compress(bytes(10**6)))),
        "does not unpack to the size that it claims",
    ),
    "tiny chunks": (with_data(shape=(10**6,), chunks=(1,)), "200,000 chunks"),
    "other filter": (with_data(data=[1, 2, 3], compression="lzf"), "write it with gzip"),
    "never written": (with_data(shape=(3,)), "never written"),
    "partly written": (with_data(shape=(6,), chunks=(3,), chunk=bytes(24)), "never written"),
    "text": (with_data(data=["a"], dtype=h5py.string_dtype()), "should be a series of numbers"),
    "matrix": (with_data(data=np.zeros((3, 2))), r"shape \(3, 2\)"),
    "circular link": (nwb(link_to_itself), "leads in a circle"),
    "no series": (nwb(lambda file: None), "no current-clamp or voltage-clamp series"),
    "plain HDF5": (nwb(lambda file: file.attrs.clear()), "HDF5 file, but not NWB 2; export"),
    "cut short": (nwb(lambda file: add(file, "v"))[:2000], "damaged or cut short"),
}


@pytest.mark.parametrize(("data", "message"), REFUSED.values(), ids=REFUSED)
def test_a_file_that_cannot_be_read_safely_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        read_trace_file(data)


def test_the_limit_is_on_all_series_together_however_well_they_are_packed():
    def fill(file):
        first = add(file, "v0", data=None).create_dataset("data", data=np.zeros(10_000), compression="gzip")
        for index in range(1, 10):
            add(file, f"v{index}", data=None)["data"] = first

    assert read_trace_file(nwb(fill), max_numbers=111_000).sweep_count == 10
    with pytest.raises(InputError, match="more than 99,000 numbers"):
        read_trace_file(nwb(fill), max_numbers=99_000)


def test_a_file_is_read_in_a_process_of_its_own(monkeypatch):
    data = nwb(lambda file: add(file, "v"))
    monkeypatch.undo()
    monkeypatch.delattr(h5py, "File")
    assert samples(data, "mV").values.tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="more than 2 numbers"):
        read_trace_file(data, max_numbers=2)
