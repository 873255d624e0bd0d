import pytest

from fracable.errors import InputError
from fracable.readers.recordings import choose_columns, dump_trace_file, load_trace_file, read_trace_file
from solver import Upload

SWEEPS = "Time (s),Trace #1 (pA),Trace #1 (mV),Trace #2 (pA)\n0,1,-70,\n0.5,2,-71,4\n"


def samples(text, unit=None, **keys):
    table = load_trace_file(dump_trace_file(read_trace_file(text.encode())))
    found = choose_columns(table, Upload(waveform="id", **keys), unit).samples(table)
    return found.times.tolist(), found.values.tolist()


@pytest.mark.parametrize(
    ("headings", "unit", "time", "value"),
    [
        ("t (s),I (pA)", "nA", 2000, 0.003),
        ("t (ms),I (nA)", "nA", 2, 3),
        ("t (µs),I (A)", "nA", 0.002, 3e9),
        ("t (\N{GREEK SMALL LETTER MU}s),I (uA)", "nA", 0.002, 3000),
        ("TIME (SEC),CURRENT (PA)", "nA", 2000, 0.003),
        ("time_s,current_pA", "nA", 2000, 0.003),
        ("t (msec),V (V)", "mV", 2, 3000),
        ("t,V (mV)", "mV", 2, 3),
        ("t,field (V/m)", "mV/µm", 2, 0.003),
        ("Time..s.,Current..pA.", "nA", 2000, 0.003),
        ("Time_s_,Current_pA_", "nA", 2000, 0.003),
        ("TimeSeconds,CurrentpA", "nA", 2000, 0.003),
        ("elapsed_s,I_pA_2", "nA", 2000, 0.003),
        ("Time: s,Vm_V", "mV", 2000, 3000),
        ("Time <s>,I <pA>", "nA", 2000, 0.003),
        ("s,V", "mV", 2000, 3000),
        ("sec,I (pA)", "nA", 2000, 0.003),
        ("sec,current", "nA", 2000, 3),
        ("Time,I\ns,pA\n,cell three", "nA", 2000, 0.003),
        ("# Units: s, pA\nTime,I", "nA", 2000, 0.003),
        ("t,I", "nA", 2, 3),
        ("t (s),I (pA)", None, 2, 3),
    ],
)
def test_named_units_are_converted_only_for_a_problem_with_units(headings, unit, time, value):
    times, values = samples(f"{headings}\n0,0\n2,3\n", unit)
    assert (times[1], values[1]) == pytest.approx((time, value), rel=1e-15)


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("1\n2\n3\n", {"dt": 0.5}, ([0, 0.5, 1], [1, 2, 3])),
        ("0 1 5\n2 3 6\n", {"column": 2}, ([0, 2], [5, 6])),
        ("0 1 5\n2 3 6\n", {"column": 0, "time_column": 1}, ([1, 3], [0, 2])),
        ("4 1\n2 3\n", {"column": 0, "dt": 2}, ([0, 2], [4, 2])),
        ("I,time\n5,0\n4,2\n", {}, ([0, 2], [5, 4])),
        (",t,I\n0,0.5,7\n1,1.5,8\n", {}, ([0.5, 1.5], [7, 8])),
        ('"x" "I"\n"1" 0.5 7\n"2" 1.5 8\n', {}, ([0.5, 1.5], [7, 8])),
        (",I\n0,7\n1,8\n", {"dt": 0.5}, ([0, 0.5], [7, 8])),
        ("t,I,note\n0,1,on\n1,2,off\n", {}, ([0, 1], [1, 2])),
        ("t,I\n0,0\n1,0\n1,5\n", {}, ([0, 1, 1], [0, 0, 5])),
        ("t,I\n0,1\n1,2\n", {"scale": -2, "time_scale": 1000}, ([0, 1000], [-2, -4])),
        (SWEEPS, {"column": "Trace #1 (mV)"}, ([0, 0.5], [-70, -71])),
        ("t,a,Re\u0301f\xa0B\n0,1,2\n", {"column": "Réf B"}, ([0], [2])),
        (SWEEPS, {"column": "trace #1 [pa]"}, ([0, 0.5], [1, 2])),
    ],
)
def test_choosing_columns(text, keys, expected):
    assert samples(text, **keys) == expected


@pytest.mark.parametrize(("unit", "values"), [("nA", [0, 0.05]), ("mV", [-70, -60])])
def test_the_only_column_with_a_unit_of_the_needed_kind_is_taken(unit, values):
    assert samples("t,Vm (V),gain,Im (pA)\n0,-0.07,1,0\n1,-0.06,1,50\n", unit)[1] == pytest.approx(values)


def test_scale_multiplies_a_conversion_and_stands_in_for_an_unknown_unit():
    assert samples("t (s),I (pA)\n0,500\n1,0\n", "nA", scale=-2) == ([0, 1000], [-1, 0])
    assert samples("t (s),I (counts)\n0,500\n1,0\n", "nA", scale=0.5) == ([0, 1000], [250, 0])


@pytest.mark.parametrize(
    ("text", "keys", "key", "message"),
    [
        (SWEEPS, {}, "column", r"1 'Trace #1 \(pA\)', 3 'Trace #2 \(pA\)'"),
        (SWEEPS, {"column": "Trace #1"}, "column", "names several columns: 1 .*, 2 "),
        (SWEEPS, {"column": "Vm"}, "column", "no column is named 'Vm'; the file has 0 'Time"),
        (SWEEPS, {"column": 4}, "column", "there is no column 4"),
        (SWEEPS, {"column": 0}, "column", "is the time column"),
        (SWEEPS, {"column": "Trace #2"}, "column", "line 2: 'Trace #2' has a gap"),
        (SWEEPS, {"column": 2}, "column", r"'mV', a voltage, but a current \(nA\) is needed"),
        (SWEEPS, {"column": 2, "scale": 1}, "column", "a voltage, but a current"),
        (SWEEPS, {"column": 3, "time_column": 1, "dt": 1}, "dt", "not both"),
        ("a (pA),b (pA)\n0,1\n1,2\n", {}, "time_column", "is not a time"),
        ("a (pA),b (pA)\n0,1\n1,2\n", {"time_column": 0}, "time_column", "a current, but a time"),
        ("t (s),t (ms),I\n0,0,1\n", {}, "time_column", "several columns could be the time"),
        ("t (s),I (nA)\n0,1\n", {"time_scale": 1000}, "time_scale", "convert it twice"),
        ("t (s),I (pA)\n0,1\n", {"scale": -1e-3}, "scale", "convert it twice"),
        ("t,p (Pa)\n0,1\n", {}, "column", "not a known current unit; give scale"),
        ("t,a (pA),b (pA)\n0,(1),2\n", {}, "column", "several columns could hold"),
        ("t,I(uA/cm2)\n0,1\n", {}, "column", "not a known current unit"),
        ("t,I_pA_pF\n0,1\n", {}, "column", "not a known current unit"),
        ("t,I (100 pA)\n0,1\n", {}, "column", "not a known current unit"),
        ("t,g_nS\n0,1\n", {}, "column", "not a known current unit"),
        ("Time(h),I\n0,1\n", {}, "time_column", "not a known time unit"),
        ("Im,Vm\n0,1\n5,2\n", {}, "time_column", "is not a time"),
        ("Sample,I\n1,5\n2,6\n", {}, "dt", "give dt"),
        ("1\n2\n", {}, "dt", "give dt"),
        ("0 1\n2 1\n1 1\n", {}, "waveform", "line 3: time runs backwards, from 2 to 1"),
        ("t,a,b\n0:00,1,1\n0:01,2,2\n", {"column": 2}, "waveform", "line 2: 't' holds '0:00'"),
        ("-65.2 -65.1\n-65.1 -65.3\n-65.0 -65.2\n", {}, "dt", "no time column; give dt"),
        ("3 1\n5 2\n4 1\n6 2\n5 1\n", {}, "dt", "no time column; give dt"),
        ("0 1\n1 2\n", {"sweep": 1}, "sweep", "no sweep 1; the file has only sweep 0"),
        ("1,5\n2,5\n", {"dt": 1}, "dt", "decimal comma"),
        ("1 2\n3 4\n\n5 6\n", {"dt": 1, "column": 1}, "dt", "line 3 is empty"),
        ("0 1e300\n", {"scale": 1e300}, "scale", "too large"),
    ],
)
def test_a_refusal_names_the_key_that_would_mend_it(text, keys, key, message):
    with pytest.raises(InputError, match=message) as refusal:
        samples(text, "nA", **keys)
    assert refusal.value.path == (key,)
