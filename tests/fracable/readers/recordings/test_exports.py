"""Text exports that hold several sweeps or several time bases."""

import pytest

from fracable.errors import InputError
from tests.fracable.readers.recordings.rigs import samples, stored


def pairs(text, unit, **keys):
    found = samples(text, unit, **keys)
    return found.times.round(9).tolist(), found.values.round(9).tolist()


def patchmaster(sweep, start=0):
    title = f"Sweep_1_4_{sweep + 1},  5.1E+04, 14:10:0{sweep}.000\n"
    title += '"Index", "Time[s]" , "I-mon[A]" , "Time[s]" , "V-mon[V]"\n'
    rows = (
        f"   {k}, {start + k * 1e-3:.9E}, {sweep + k}.0E-10, {start + k * 2e-3:.9E}, -7.0E-02\n"
        for k in range(3)
    )
    return title + "".join(rows) + "\n"


def patchmaster_by_trace(sweep):
    current = "".join(f"{k}, {k}E-03, {sweep + k}.0E-10\n" for k in range(3))
    return (
        f'Sweep_1_4_{sweep + 1}\nTrace_1_4_{sweep + 1}_1\n"Index", "Time[s]", "I-mon[A]"\n{current}\n'
        f'Trace_1_4_{sweep + 1}_2\n"Time[s]", "V-mon[V]"\n0.0, -0.07\n0.002, -0.07\n0.004, -0.07\n\n'
    )


def labchart(block, rows=3):
    header = "Interval=\t0.001 s\r\nTimeFormat=\tStartOfFile\r\nChannelTitle=\tI-mon\r\nRange=\t10.0 nA\r\n"
    return header + "".join(f"{block + k / 1000}\t{(block + k) / 10}\r\n" for k in range(rows))


ATF = (
    'ATF\t1.0\n1\t5\n"Signals="\t"I-mon"\t"Vm"\t"I-mon"\t"Vm"\n'
    '"Time (s)"\t"Trace #1 (pA)"\t"Trace #1 (mV)"\t"Trace #2 (pA)"\t"Trace #2 (mV)"\n'
    "0\t0\t-70\t100\t-70\n0.001\t100\t-70\t200\t-70\n0.002\t200\t-70\t300\t-70\n"
)
TWO_SWEEPS = {
    "PatchMaster": "Series_1_4\n" + patchmaster(0) + patchmaster(1),
    "PatchMaster, two series": f"Series_1_4\n{patchmaster(0, 5)}Series_1_5\n{patchmaster(1, 6)}",
    "PatchMaster, a table for each trace": "Series_1_4\n" + patchmaster_by_trace(0) + patchmaster_by_trace(1),
    "PatchMaster, decimal commas": (patchmaster(0) + patchmaster(1)).replace(",", "\t").replace(".", ","),
    "LabChart": labchart(0) + labchart(1),
    "LabChart, a remark in the header": labchart(0).replace("Chan", "two\r\nwords\r\nChan") + labchart(1),
    "ATF": ATF,
}


@pytest.mark.parametrize("text", TWO_SWEEPS.values(), ids=TWO_SWEEPS)
def test_sweeps_start_at_zero_and_can_be_averaged(text):
    assert stored(text).summary()["sweeps"] == 2
    assert pairs(text, "nA", sweep=1) == ([0, 1, 2], [0.1, 0.2, 0.3])
    assert pairs(text, "nA", sweep=[0, 1], column="I-mon") == ([0, 1, 2], [0.05, 0.15, 0.25])
    with pytest.raises(InputError, match="2 sweeps; give sweep"):
        pairs(text, "nA")


@pytest.mark.parametrize("text", ["Series_1_4\n" + patchmaster(0), patchmaster_by_trace(0)])
def test_each_patchmaster_trace_has_its_own_times(text):
    assert pairs(text, "nA") == ([0, 1, 2], [0, 0.1, 0.2])
    assert pairs(text, "mV") == ([0, 2, 4], [-70, -70, -70])


@pytest.mark.parametrize("column", [3, "Trace #2 (pA)"])
def test_a_column_of_an_atf_file_can_be_named_without_its_sweep(column):
    assert pairs(ATF, "nA", column=column)[1] == [0.1, 0.2, 0.3]


def test_a_bad_sweep_names_its_line_and_spoils_no_other():
    text = labchart(0) + labchart(1).replace("0.2", "x") + labchart(2, rows=2)
    assert pairs(text, "nA", sweep=2) == ([0, 1], [0.2, 0.3])
    with pytest.raises(InputError, match="line 13: 'I-mon' holds 'x'"):
        pairs(text, "nA", sweep=1)
    with pytest.raises(InputError, match="sweeps 0 and 2 cannot be averaged: they have 3 and 2 samples"):
        pairs(text, "nA", sweep=[0, 2])
    with pytest.raises(InputError, match="sweep that starts on line 8 has no rows"):
        stored(labchart(0) + labchart(1, rows=0) + labchart(2))


IGOR = "IGOR\rWAVES/D\tIcmd\t'V m'\rBEGIN\r\t0\t-0.07\r\t5e-11\t-0.06\r\t0\t-0.07\rEND\r"
UNITS = 'X SetScale y 0,0,"A", Icmd; SetScale d 0,0,"V", \'V m\'\r'


@pytest.mark.parametrize(
    "scale", ['SetScale/P x 0.001,0.002,"s"', 'SetScale/I x 1, 5, "ms"', 'setscale x, 1,7,"ms"']
)
def test_igor_waves_take_their_times_and_units_from_setscale(scale):
    text = f"{IGOR}X {scale}, Icmd, 'V m'\r{UNITS}X Display Icmd\r"
    assert pairs(text, "nA") == ([1, 3, 5], [0, 0.05, 0])
    assert pairs(text, "mV", column="V m") == ([1, 3, 5], [-70, -60, -70])


def test_igor_waves_may_differ_in_their_times_or_have_none():
    text = f'{IGOR}{UNITS}X SetScale/P x 0,1,"", Icmd; SetScale/P x 0,2,"ms", \'V m\'\r'
    text += 'WAVES/T notes\rBEGIN\r\t"a"\rEND\r'
    text += 'WAVES/N=(2,2) m\rBEGIN\r\t1\t2\r\t3\t4\rEND\rX SetScale/P x 0,5,"ms", m\r'
    assert pairs(text, "mV")[0] == [0, 2, 4]
    assert pairs(text, "mV", column="m_1") == ([0, 5], [2, 4])
    assert pairs(text, "nA", dt=3) == ([0, 3, 6], [0, 0.05, 0])
    with pytest.raises(InputError, match="no SetScale gives the times of 'Icmd'; give dt"):
        pairs(text, "nA")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (IGOR.removesuffix("END\r"), "line 2: these WAVES have no END"),
        (IGOR.replace("\t-0.06", ""), "line 5 has 1 cell"),
        (IGOR.replace("/D", "/C"), "line 2: only named waves of real numbers"),
        (IGOR.replace("/D", "/N=(4)"), "line 2: these WAVES have 3 rows, not 4"),
        (IGOR + 'X SetScale/P x 0,1/rate,"s", Icmd', "line 8: SetScale should give two plain numbers"),
        (IGOR + IGOR.removeprefix("IGOR\r"), "line 8: a second wave is named"),
    ],
)
def test_a_bad_igor_file_names_its_line(text, message):
    with pytest.raises(InputError, match=message):
        stored(text)
