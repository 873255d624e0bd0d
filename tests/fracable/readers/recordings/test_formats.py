import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracable.errors import InputError
from fracable.readers.recordings import read_trace_file

TIMES = [0, 0.5, 1, 1000.5]
VALUES = [0, 12.5, -3.125, 1250.25]
CLEAN = "Time (ms),Current (µA)\n0,0\n0.5,12.5\n1,-3.125\n1000.5,1250.25\n"
ROWS = CLEAN.partition("\n")[2]
SPACED = ROWS.replace(",", " ")


def read(text):
    return read_trace_file(text.encode() if isinstance(text, str) else text)


def headings(table):
    return [(column.name, column.unit) for column in table.columns]


def numbers(table):
    return [column.values.tolist() for column in table.columns]


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


SAME_TABLE = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "  " + CLEAN.replace(",", "    ").replace("\n", "\n  "),
    "space after comma": CLEAN.replace(",", ", "),
    "decimal commas and semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'Time (ms),Current (µA)\n0,0\n"0,5","12,5"\n1,"-3,125"\n"1000,5","1250,25"',
    "thousands commas": CLEAN.replace("1000.5,1250.25", '"1,000.5","1,250.25"'),
    "thousands points": "Time (ms);Current (µA)\n0;0\n0,5;12,5\n1;-3,125\n1.000,5;1.250,25\n",
    "all quoted": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("windows-1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "titles": "2024-05-01 cell 3, run 2\nRate,10000\n\n" + CLEAN,
    "spreadsheet title": "sep=,\nStimulus,\n,\n" + CLEAN + ",\n,\n",
    "comments": "# made by a script, v2\n" + CLEAN.replace("\n1,", "\n% gain, changed\n1,") + "// end\n",
    "comment below headings": CLEAN.replace("\n", "\n# first, second\n", 1),
    "comment after a row": CLEAN.replace("12.5", "12.5  # on, at last"),
    "empty rows": CLEAN.replace("\n1", "\n \n\n1"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "savetxt": "# Time (ms) Current (µA)\n" + SPACED,
    "square brackets": "Time [ms],Current [µA]\n" + ROWS,
    "wide brackets": "Time\uff08ms\uff09,Current\uff08µA\uff09\n" + ROWS,
    "slashes": "Time/ms,Current / µA\n" + ROWS,
    "units in cells": "Time,Current\n" + ROWS.replace(",", " ms,").replace("\n", "µA\n"),
    "line break in a heading": '"Time\n(ms)","Current\n(µA)"\n' + ROWS,
    "row of units": "Time,Current\nms,µA\n" + ROWS,
    "row of units in brackets": "Time Current\n(ms) (µA)\n" + SPACED,
    "other spellings": CLEAN.replace("-3.125", "−3125e-3")
    .replace("12.5", "+1.25D1")
    .replace("\n0.5", "\n.5"),
}


@pytest.mark.parametrize("text", SAME_TABLE.values(), ids=SAME_TABLE)
def test_every_way_to_save_a_table_reads_the_same(text):
    table = read(text)
    assert headings(table) == [("Time", "ms"), ("Current", "µA")]
    assert (table.rows, numbers(table)) == (4, [TIMES, VALUES])


@pytest.mark.parametrize("text", [ROWS, SPACED, "Recorded on rig two\n" + SPACED, "rate:,100\n\n" + ROWS])
def test_without_headings_the_first_row_is_kept(text):
    assert numbers(read(text)) == [TIMES, VALUES]


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("I (pA)", "pA"),
        ("I(pA)", "pA"),
        ("current_pA", "pA"),
        ("Injected current in nA", "nA"),
        ("I (pA) filtered", "pA"),
        ("voltage_V", "V"),
        ("pressure (cmH2O)", "cmH2O"),
        ("v(.5)", None),
        ("amps", None),
        ("stim_amp", None),
        ("channel A", None),
        ("I_Na", None),
        ("PV_cell", None),
        ("v_s", None),
        ("I(t)", None),
        ("Vm 50 pA step", None),
    ],
)
def test_units_are_found_in_headings_and_not_imagined(heading, unit):
    assert read(f"t,{heading}\n{ROWS}").columns[1].unit == unit


def test_headings_with_spaces_above_spaced_columns():
    table = read("Time (s) Injected current (pA)\n" + SPACED)
    assert headings(table) == [("Time", "s"), ("Injected current", "pA")]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5\n2\n-3\n", [[1.5, 2, -3]]),
        ("current\n1,5\n2,25\n", [[1.5, 2.25]]),
        ("I (pA)\n1,5\n2,25\n", [[1.5, 2.25]]),
        ("0,5\n0,05\n", [[0.5, 0.05]]),
        ("0\n0,5\n1\n", [[0, 0.5, 1]]),
        ("I\n\n1\n\n2\n\n3\n", [[1, 2, 3]]),
        ("t,I\n0,5\n1,25\n", [[0, 1], [5, 25]]),
        ("0,5\n1,25\n", [[0, 1], [5, 25]]),
        ("t,1,2\n0,5,6\n1,7,8\n", [[0, 1], [5, 7], [6, 8]]),
        (",0,1\n0,0.5,6\n1,1.5,8\n", [[0, 1], [0.5, 1.5], [6, 8]]),
        ("t;I\n1,125;2,250\n", [[1.125], [2.25]]),
        ("t;I\n1.125;0.250\n", [[1.125], [0.25]]),
    ],
)
def test_commas_and_lone_columns(text, expected):
    assert numbers(read(text)) == expected


ATF = (
    'ATF\t1.0\n3\t3     \n"AcquisitionMode=Episodic Stimulation"\n"Comment="\n"Signals="\t"IN 0"\t"IN 1"\n'
    '"Time (s)"\t"Trace #1 (pA)"\t"Trace #1 (mV)"\n0\t1\t-70\n5e-5\t2\t-71\n'
)
LABCHART = (
    "Interval=\t0.5 ms\r\nExcelDateTime=\t4.5e+04\t01/02/23 10:00:00\r\nTimeFormat=\tStartOfBlock\r\n"
    "ChannelTitle=\tVm\tStim\r\nRange=\t100.0 mV\t10.00 V\r\nUnitName=\t*\tnA\r\nTopValue=\t*\t20\r\n"
)


def test_axon_text():
    table = read(ATF)
    assert headings(table) == [("Time", "s"), ("Trace #1", "pA"), ("Trace #1", "mV")]
    assert numbers(table) == [[0, 5e-5], [1, 2], [-70, -71]]


@pytest.mark.parametrize("rows", ["0\t-70\t1\r\n0.0005\t-71\t2\t#* drug on\r\n", "-70\t1\r\n-71\t2\r\n"])
def test_labchart_with_and_without_its_time_column(rows):
    table = read(LABCHART + rows)
    assert headings(table) == [("Time", "s"), ("Vm", "mV"), ("Stim", "nA")]
    assert numbers(table) == [[0, 0.0005], [-70, -71], [1, 2]]


@pytest.mark.parametrize("last_cells", [('"rest\nsecond, line"', "step"), ('"', '"'), ('"5 pA"', '"9 pA"')])
def test_notes_do_not_swallow_rows_or_pass_for_values(last_cells):
    file = read("t,I,note\n0,1,{}\n5,2,{}\n20,3,end\n".format(*last_cells))
    assert (numbers(file)[:2], file.columns[2].role) == ([[0, 5, 20], [1, 2, 3]], "text")


def test_a_first_row_is_not_taken_for_the_size_of_a_matrix():
    assert numbers(read("1 2\n3 4\n")) == [[1, 3], [2, 4]]


@pytest.mark.parametrize("count", ["3", "3 2"])
@pytest.mark.parametrize("label", ["label:v(.5)\n", ""])
def test_neuron_vector_and_matrix(label, count):
    assert numbers(read(f"{label}{count}\n0\t-70\n0.025\t-69\n0.05\t-68\n")) == [
        [0, 0.025, 0.05],
        [-70, -69, -68],
    ]


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (np.array(VALUES, dtype=np.float32), [VALUES]),
        (np.array([VALUES]), [VALUES]),
        (np.column_stack([TIMES, VALUES]).astype(">f8"), [TIMES, VALUES]),
        (np.array([TIMES, VALUES]).T, [TIMES, VALUES]),
        (np.array([(0, 1.5), (1, 2.5)], dtype=[("t", "i2"), ("I_pA", "f8")]), [[0, 1], [1.5, 2.5]]),
    ],
)
def test_npy(array, expected):
    assert numbers(read(npy(array))) == expected


REFUSED = {
    "samples along rows": ("0 1 2 3 4 5 6 7 8 9\n5 5 5 5 5 6 6 6 6 6\n", "transpose"),
    "empty": ("\n \n", "empty"),
    "headings only": ("t,I\n", "no rows of numbers"),
    "times only": ("Time (s)\n0\n1\n", "no column of values"),
    "gap": ("t,I\n0,1\n1,\n2,3\n", "line 3: 'I' has a gap"),
    "gap in time": ("t,a,b\n0,1,1\n,2,2\n", "line 3: 't' has a gap"),
    "gap in first row": (",1\n1,2\n2,3\n", "line 1: 'column 0' has a gap"),
    "nan": ("0 1\n1 NaN\n", r"line 2: .* gap \(NaN\)"),
    "overflow": ("0 1\n1 1e999\n", "line 2: .*'1e999'"),
    "spreadsheet error": ("I\n1\n#N/A\n3\n", "line 3: 'I' has a gap"),
    "short row": ("0 1\n1\n2 3\n3 4\n", "line 2 has 1 cell"),
    "long row": ("0,1.5\n1,2,5\n2,3\n", "line 2 has 3 cells"),
    "text": ("0,1.5\nabc,def\n2,3\n", "line 2: .*'abc'"),
    "damaged first row": ("O.0,1.5\n1,2\n2,3\n", "line 1: .*'O.0'"),
    "damaged first row below headings": ("t,I\nabout 0,1\n1,2\n", "line 2: .*'about 0'"),
    "damaged first sample": ("I (pA)\nabout 0.5\n1\n2\n", "line 2"),
    "missing sample": ("1\n2\n\n4\n5\n", "line 3 is empty"),
    "missing first sample": ("I (pA)\n\n2\n3\n4\n", "line 2 is empty"),
    "backwards": ("# note\nt,I\n0,1\n\n2,1\n1,1\n", "line 6: time runs backwards, from 2 to 1"),
    "mixed marks": ("t;I\n0,5;1\n1.5;2\n", "line 3: .*'1.5'"),
    "thousands or decimals": ("t\tI\n500\t1\n1,000\t2\n", "'1,000' on line 3 could have"),
    "thousands or decimals with semicolons": ("t;I\n500;1\n1.000;2\n", "'1.000' on line 3 could have"),
    "units that fit no column": ("Time (s),I (pA)\n0,1,2\n1,2,3\n", "line 1 names units"),
    "cut NEURON vector": ("label:v\n3\n0 1\n1 2\n", "number of rows, 3, but 2 follow"),
    "mixed units in cells": ("t,I\n0 ms,1\n5 ms,1\n1 s,2\n", "line 4: 't' holds '1 s'"),
    "below a quoted line break": ('t,I,note\n0,1,"a\nb"\n1,x,c\n', "line 4: 'I' holds 'x'"),
    "one long number": ("1;2\n" * 1100 + "1" * 900_000 + ";1\n", "line 1101"),
    "one long row": (",".join(["1.5"] * 5000), "transpose"),
    "workbook": (b"PK\x03\x04\x14\x00", "xlsx"),
    "binary": (np.linspace(0, 2, 200, dtype="f4").tobytes(), "a binary file that we do not read; export"),
    "PatchMaster binary": (b"DAT2\0\0\0\0v2x90", "a PatchMaster data file; export"),
    "npy with NaN": (npy(np.array([1, np.nan])), "row 2: .* gap"),
    "npy of objects": (npy(np.array([{}], dtype=object)), "real numbers"),
    "npy of complex numbers": (npy(np.array([1j])), "real numbers"),
    "npy in 3D": (npy(np.zeros((2, 2, 2))), "shape"),
    "npy that claims more": (npy(np.zeros(3)).replace(b"(3,), }       ", b"(99999999,), }"), "cut short"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_a_file_that_could_be_misread_is_refused_with_the_place(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_columns_with_text_or_gaps_do_not_disturb_the_others_in_a_long_file():
    rows = (f"{row},{'' if row == 3 else -row},note {row},{row / 4}," for row in range(30_000))
    t, gappy, notes, whole = read("t,a,note,b,\n" + "\n".join(rows)).columns
    assert (t.values.tolist(), whole.values.tolist()) == (
        list(range(30_000)),
        (np.arange(30_000) / 4).tolist(),
    )
    assert (gappy.gap, gappy.values[-1], notes.role) == ("line 5: 'a' has a gap", -29_999, "text")


def test_a_long_file_keeps_every_row_and_its_line_numbers():
    lines = ["t;I", *(f"{row};{row % 7}" for row in range(80_000))]
    lines[70_001] = "70000;0,25"  # the only decimal mark
    lines.insert(40_000, "# half way")
    table = read("\n".join(lines))
    expected = np.arange(80_000.0) % 7
    expected[70_000] = 0.25
    assert numbers(table) == [list(range(80_000)), expected.tolist()]

    lines[79_000] = "5;1"
    with pytest.raises(InputError, match="line 79001: time runs backwards"):
        read("\n".join(lines))


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    heading=st.booleans(),
)
def test_any_numbers_come_back_exactly(values, dialect, heading):
    separator, mark = dialect
    rows = [f"{row + 0.5}{separator}{value!r}".replace(".", mark) for row, value in enumerate(values)]
    table = read("\n".join([f"t{separator}I"] * heading + rows))
    assert numbers(table) == [[row + 0.5 for row in range(len(values))], values]


PIECES = [
    *'01.,;\t \n\n\n"#-e',
    "t",
    "(ms)",
    "pA",
    "nan",
    "1.5",
    "ATF\t",
    "label:",
    "Interval=",
    "Sweep_1_1_1\n",
    "1 ms",
    "ChannelTitle=\ta",
]


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_text_gives_a_table_or_a_message(text):
    try:
        table = read(text)
    except InputError:
        return
    assert table.rows > 0
    for column in table.columns:
        assert 0 < len(column.values) <= table.rows
        assert column.gap or np.isfinite(column.values).all()
