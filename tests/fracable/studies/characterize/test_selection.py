import numpy as np
import pytest

import fracable
from fracable.readers.recordings.formats import FORMATS
from fracable.readers.recordings.nwb.sweeps import read_sweeps
from fracable.readers.recordings.trace_file import Column, TraceFile
from fracable.studies import LocalRequest, make_study
from fracable.studies.characterize.stimulus import steps_of
from solver.expressions import evaluate, parse_valid
from tests.fracable.readers.recordings.test_nwb import STIMULUS, add, nwb
from tests.fracable.studies.characterize.files import (
    STEP,
    TIMES,
    clamp_current,
    current_step,
    noise,
    spike,
    step,
    voltage,
    write,
)


@pytest.fixture
def plan(tmp_path):
    """Plan a cell from sweeps, which are written to a file, and the keys of its recording."""

    def planned(*sweeps, file=None, **keys):
        path = write(tmp_path / "cell.csv", *sweeps, **file or {})
        return LocalRequest.of_cells({"waveform": path, **keys}).study().plans[0]

    return planned


def chosen(plan):
    assert plan.error is None
    return {choice.key: choice.value for choice in plan.choices}


def left_out(plan):
    return {each.sweep: each.reason for each in plan.left_out}


def test_the_weak_sweeps_are_chosen_and_every_other_is_named(plan):
    found = plan(
        current_step(-200),
        current_step(-40),
        current_step(0),
        current_step(20),
        current_step(30, extra=spike(120)),
        current_step(-20, extra=8 * np.exp(-TIMES / 20)),
        {"I (pA)": step(-30), "V (mV)": voltage(0)},
    )
    assert chosen(found)["sweeps"] == [1, 3]
    assert left_out(found) == {
        0: "more than 10 mV from rest",
        2: "no stimulus",
        4: "spikes",
        5: "an unsteady baseline",
        6: "no response that follows the stimulus",
    }
    first = found.cell.traces[0]
    assert (first.name, first.baseline, first.window) == ("sweep 1, -40 pA", (0, 49.3), [(49.8, 399.8)])
    assert found.cell.rest_mv == pytest.approx(-70, abs=0.01)


def test_a_sweep_that_hardly_responds_does_not_pass_for_a_weak_one(plan):
    found = plan(*map(current_step, (-100, -150, -200)), {"I (pA)": step(-400), "V (mV)": voltage(-5)})
    assert chosen(found)["sweeps"] == [0]
    assert "taken 20 mV from rest" in found.warnings[0]


def test_listed_sweeps_are_kept_however_strong_but_not_with_spikes(plan):
    sweeps = current_step(-20), current_step(-200), current_step(30, extra=spike(300))
    found = plan(*sweeps, sweeps=[1, 2])
    assert chosen(found)["sweeps"] == [1]
    assert "sweep 2 was asked for, but is left out: spikes" in found.warnings
    assert chosen(plan(*sweeps, sweeps=[2], window=[50, 250]))["sweeps"] == [2]


def test_a_short_pulse_through_an_unbalanced_bridge_is_no_spike(plan):
    current = 1000.0 * ((TIMES >= 50) & (TIMES < 51))
    response = -70 + 0.025 * current + 5 * (TIMES >= 51) * np.exp(-(TIMES - 51) / 20) + noise(0.05)
    assert plan({"I (pA)": current, "V (mV)": response}).error is None
    assert plan({"I (pA)": current, "V (mV)": response + spike(53)}).error.endswith("sweep 0: spikes")


def test_many_repeats_are_averaged_into_five_traces(plan):
    found = plan(*(current_step(-20, seed) for seed in range(10)))
    assert [source["sweep"] for source in found.sources] == [[0, 1], [2, 3], [4, 5], [6, 7], [8, 9]]
    assert found.cell.traces[1].samples.values == pytest.approx((voltage(-20, 2) + voltage(-20, 3)) / 2)


@pytest.mark.parametrize("scatter", [0, 2])
def test_a_holding_current_is_subtracted_however_small(plan, scatter):
    found = plan({"I (pA)": 3 + step(-40) + noise(scatter, 1), "V (mV)": voltage(-40)})
    stimulus = found.cell.traces[0].stimulus
    assert chosen(found)["holding_na"] == pytest.approx(0.003, abs=4e-4)
    assert (stimulus.times.tolist(), stimulus.interpolation) == ([0, 50, 200, 399.8], "previous")
    assert stimulus.values == pytest.approx([0, -0.04, 0, 0], abs=4e-4)


def test_a_stimulus_of_another_shape_is_played_as_it_was_recorded(plan):
    ramp = np.clip(TIMES - 50, 0, 100) / 2
    found = plan({"command (pA)": 7 + ramp, "V (mV)": -70 + 0.1 * ramp + noise(0.05)})
    assert found.cell.traces[0].stimulus.values == pytest.approx(ramp / 1000)


@pytest.mark.parametrize(
    ("values", "starts"),
    [
        (step(10) + noise(2), [0, 250, 1000]),
        (500.0 * (np.abs(TIMES - 101) < 1) + noise(5), [0, 501, 510]),
        (np.convolve(step(100), [0.1, 0.4, 0.4, 0.1])[1:-2] + noise(0.5), [0, 250, 1000]),
        (noise(1), [0]),
        (voltage(-40), None),
        (clamp_current(-10), None),
        (np.sin(TIMES / 10) + noise(0.01), None),
    ],
)
def test_steps_are_found_in_noise_and_nowhere_else(values, starts):
    steps = steps_of(TIMES, values)
    assert steps is None if starts is None else steps[0] == pytest.approx(starts, abs=1)


@pytest.mark.parametrize("headings", [("Vcmd (mV)", "Im (pA)"), ("A (mV)", "B (pA)")])
def test_a_current_with_a_voltage_command_is_a_voltage_clamp(plan, headings):
    found = plan(dict(zip(headings, (-60 + step(-10) + noise(0.1, 1), clamp_current(-10)), strict=True)))
    assert (found.cell.clamp, found.cell.rest_mv) == ("voltage", pytest.approx(-60, abs=0.05))
    assert found.cell.traces[0].samples.values == pytest.approx(clamp_current(-10) / 1000, abs=1e-6)
    assert found.cell.traces[0].stimulus.values[1] == pytest.approx(-10, abs=0.05)


def test_a_column_called_current_is_never_the_voltage(plan):
    found = plan({"current": step(-0.04), "voltage": voltage(-40)})
    assert [chosen(found)[key] for key in ("clamp", "column", "stimulus_column")] == [
        "current",
        "voltage",
        "current",
    ]
    assert "'current' has no unit, and is taken for nA" in found.warnings
    alone = plan({"current": clamp_current(-10) / 1000}, stimulus=f"-70 - 10*{STEP}")
    assert (alone.cell.clamp, alone.cell.rest_mv) == ("voltage", -70)


def test_a_copy_of_the_stimulus_and_an_idle_channel_are_not_the_response(plan):
    others = {"A (mV)": step(-0.4) + noise(0.005), "C (mV)": noise(1)}
    assert chosen(plan(others | current_step(-40)))["column"] == "V"


@pytest.mark.parametrize("start", [-100, 5000])
@pytest.mark.parametrize("is_expression", [False, True])
def test_times_need_not_start_at_0(plan, start, is_expression):
    keys = {"stimulus": f"0.01 - 0.04*pulse(t, {start + 49.9}, {start + 199.9})"} if is_expression else {}
    trace = plan(current_step(-40), file={"times": TIMES + start}, **keys).cell.traces[0]
    times, origin = trace.samples.times, max(start, 0)
    assert (times[0], trace.baseline) == (origin, pytest.approx((origin, origin + 49.3)))
    if is_expression:
        played = evaluate(parse_valid(trace.stimulus), {"t": times})
    else:
        played = trace.stimulus.values[np.searchsorted(trace.stimulus.times, times, "right") - 1]
    assert played == pytest.approx(step(-0.04))


def test_an_expression_may_depend_on_the_sweep(plan):
    sweeps = [{"V (mV)": voltage(size)} for size in (-80, -40, 0, 40)]
    found = plan(*sweeps, stimulus=f"(0.04*sweep - 0.08)*{STEP}")
    assert [trace.name for trace in found.cell.traces] == ["sweep 1, -40 pA", "sweep 3, +40 pA"]
    assert plan(*sweeps, stimulus=f"-0.04*{STEP}").error.startswith(
        "recordings[0].sweeps: the sweeps respond so"
    )


@pytest.mark.parametrize(
    ("columns", "file", "key", "setting"),
    [
        ({"V (mV)": voltage(-40)}, {}, "stimulus", f"-0.04*{STEP}"),
        (current_step(-40) | {"W (mV)": voltage(-20)}, {}, "column", "V"),
        (current_step(-40) | {"J (pA)": step(9)}, {}, "stimulus_column", "I"),
        ({"I": step(-40), "V (mV)": voltage(-40)}, {}, "stimulus_scale", 0.001),
        ({"I (pA)": step(-40), "V": voltage(-40) / 1000}, {}, "scale", 1000),
        (current_step(-40), {"times": TIMES / 1000, "time": "t"}, "time_scale", 1000),
        ({"I (pA)": voltage(-200, rest=0), "V (mV)": voltage(-40)}, {}, "clamp", "current"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_key_that_settles_it(plan, columns, file, key, setting):
    assert plan(columns, file=file).error.startswith(f"recordings[0].{key}: ")
    cell = plan(columns, file=file, **{key: setting}).cell
    assert cell.traces[0].samples.values.min() == pytest.approx(-78, abs=0.3)


def test_what_an_nwb_file_knows_is_used(tmp_path, monkeypatch):
    def fill(file):
        add(file, "v", data=voltage(-40), rate=5000.0).update(bridge_balance=1.2e7, bias_current=-2e-11)
        add(file, "i", STIMULUS, step(-0.04), rate=5000.0)
        clamped = add(file, "test", data=clamp_current(-5), start=9.0, rate=5000.0)
        clamped["data"].attrs.update(unit="pA", conversion=1)
        add(file, "seal", STIMULUS, step(-5), start=9.0, rate=5000.0)["data"].attrs["unit"] = "mV"
        file["general/intracellular_ephys/a/filtering"] = "2 kHz"

    monkeypatch.setitem(FORMATS, "nwb", FORMATS["nwb"]._replace(read=read_sweeps))
    (tmp_path / "cell.nwb").write_bytes(nwb(fill))
    cells = [tmp_path / "cell.nwb", {"waveform": tmp_path / "cell.nwb", "filter_hz": 900, "sweeps": 1}]
    found, told = LocalRequest.of_cells(cells).study().plans
    assert (found.cell.filter_hz, found.cell.bridge_mohm) == (2000, 12)
    assert chosen(found)["holding_na"] == pytest.approx(-0.02)
    assert left_out(found) == {1: "voltage clamp, while the others are in current clamp"}
    assert (told.cell.clamp, told.cell.filter_hz) == ("voltage", 900)


def test_a_cell_may_be_a_path_a_recording_several_or_samples(tmp_path):
    first, second = (write(tmp_path / f"{size}.csv", current_step(size)) for size in (20, 40))
    arrays = {
        "name": "arrays",
        "samples": {"times": TIMES, "values": voltage(20)},
        "stimulus": f"0.02*{STEP}",
    }
    plans = (
        LocalRequest.of_cells([first, fracable.read_recording(second), [first, second], arrays]).study().plans
    )
    assert [(plan.name, len(plan.cell.traces)) for plan in plans] == [
        ("20.csv", 1),
        ("40.csv", 1),
        ("20.csv", 2),
        ("arrays", 1),
    ]
    assert [plan.sources[0] and plan.sources[0]["waveform"] for plan in plans] == [
        str(first),
        None,
        str(first),
        None,
    ]


def test_the_stimulus_may_be_a_file_of_its_own(plan, tmp_path):
    (tmp_path / "levels.csv").write_text("t (ms),I (pA)\n50,-40\n200,0\n")
    stimulus = {"waveform": tmp_path / "levels.csv", "interpolation": "previous"}
    played = plan({"V (mV)": voltage(-40)}, stimulus=stimulus).cell.traces[0].stimulus
    assert (played.times.tolist(), played.values.tolist()) == ([0, 50, 200, 399.8], [0, -0.04, 0, 0])


def test_a_command_that_the_recorded_current_contradicts_draws_a_warning():
    def plan_with(recorded):
        columns = [
            Column(name="Time", unit="ms", values=TIMES, role="time"),
            Column(name="V", unit="mV", values=voltage(-40)),
            Column(name="I", unit="pA", values=step(recorded) + noise(3)),
            Column(name="command", unit="pA", values=step(-40), role="command"),
        ]
        file, request = (
            TraceFile(rows=len(TIMES), columns=tuple(columns)),
            {"cells": {"recordings": {"waveform": "a"}}},
        )
        return make_study("characterize", request, read_upload=lambda _: file).plans[0]

    assert plan_with(-41).warnings == []
    assert plan_with(-80).warnings[0].startswith("'I' recorded 2 times the command")
