"""A recording on the page: looking at it, using it as a stimulus, and fitting it."""

import numpy as np
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.system

# A lone sphere of 5,027 µm², whose response is one exponential.
SOMA = "1 1 0 0 0 20 -1\n"
RM, CM, REST = 30_000, 0.8, -65
RESISTANCE, TAU = RM / (4 * np.pi * 20e-4**2) / 1e6, RM * CM / 1000
TIMES = np.arange(0, 200.5, 0.5)
ON, OFF = 20, 100


def charging(tau):
    return np.exp(-(TIMES - OFF).clip(0) / tau) - np.exp(-(TIMES - ON).clip(0) / tau)


def response(picoamps):
    noise = np.random.default_rng(abs(picoamps)).normal(0, 0.02, len(TIMES))
    return REST + picoamps / 1000 * RESISTANCE * charging(TAU) + noise


def rows(*columns):
    return "".join(",".join(f"{value:.9g}" for value in row) + "\n" for row in zip(*columns, strict=True))


def sweeps(*steps):
    """A PatchMaster export, in seconds, volts and amperes."""
    is_on = np.interp(TIMES, [ON - 1e-9, ON, OFF - 1e-9, OFF], [0, 1, 1, 0])
    is_on[np.isin(TIMES, [ON, OFF])] = 0.5
    blocks = (
        f'Sweep_1_1_{number}\n"Index", "Time[s]", "V-mon[V]", "Time[s]", "I-mon[A]"\n'
        + rows(range(len(TIMES)), TIMES / 1e3, response(step) / 1e3, TIMES / 1e3, step * 1e-12 * is_on)
        for number, step in enumerate(steps, 1)
    )
    return "Series_1_1\n" + "\n".join(blocks)


def constant(visitor, name):
    """A fitted constant's value, and the ends of its interval."""
    _, value, interval, *_ = visitor.page.get_by_role("row", name=name).locator("td").all_inner_texts()
    return [float(text.replace(",", "")) for text in (value, *interval.split(" to "))]


def test_a_recording_is_described_and_can_drive_a_solve(visitor):
    page = visitor.page
    visitor.drop({"soma.swc": SOMA, "steps.asc": sweeps(-40, -10, 0, 20)})
    expect(page.locator("#recording")).to_contain_text(
        "4 sweeps · 200 ms · 401 samples at 2 kHz · V-mon (V), I-mon (A)"
    )
    assert len(visitor.plotted("Recording")) == 8
    visitor.click("Set the end time to 200 ms")
    visitor.click("Use sweep 1 as the stimulus")
    page.reload()
    expect(page.locator("#recording h3")).to_have_text("steps.asc")
    visitor.solve()
    soma, stimulus = visitor.plotted("Probe traces")
    assert (soma["x"][-1], min(stimulus["y"])) == pytest.approx((200, -0.01))


def test_a_sweep_with_a_spike_is_not_chosen(visitor):
    text = sweeps(-40, 10, 20).replace(f"{response(10)[100] / 1e3:.9g}", "0.03", 1)
    visitor.drop({"steps.asc": text})
    expect(visitor.page.locator(".sweeps label:has(:checked)")).to_have_text(["0", "2"])


def test_two_files_become_a_fit_in_two_clicks(visitor):
    page = visitor.page
    visitor.drop({"soma.swc": SOMA, "steps.asc": sweeps(-40, -10, 0, 20)})
    visitor.click("Fit this recording")
    [entry] = visitor.request()["data"]
    assert entry["sweeps"] == [1, 3]
    assert 15 < entry["baseline"][1] <= ON
    visitor.field("free.membrane.ra_ohm_cm").uncheck()
    visitor.solve()
    expect(page.locator("#job-label")).to_have_text("steps.asc on soma.swc")
    expect(page.locator(".verdict")).to_contain_text("do not rule out a classical membrane")
    for name, true in (("Rm (Ω cm²)", RM), ("Cm (µF/cm²)", CM)):
        value, low, high = constant(visitor, name)
        assert low < value < high
        assert value == pytest.approx(true, rel=0.01)

    visitor.click("Use the fitted problem")
    expect(page.locator("#solve")).to_have_text("Solve")
    visitor.solve()
    soma = visitor.plotted("Probe traces")[0]
    assert np.interp(TIMES, soma["x"], soma["y"]) == pytest.approx(response(-10), abs=0.1)


def test_a_bare_trace_needs_its_pulse_and_a_dragged_window_leaves_out_an_artefact(visitor):
    page = visitor.page
    visitor.expected_refusals = {422}
    spoilt = response(20) + 5 * ((TIMES > 160) & (TIMES < 170))
    visitor.drop({"soma.swc": SOMA, "mean.dat": rows(TIMES, spoilt)})
    visitor.click("Fit this recording")
    visitor.click("Run the fit")
    expect(visitor.fault_of("problem.point_sources[0].value")).to_contain_text("needed")

    def give_pulse(picoamps):
        for label, value in (("Pulse (pA)", picoamps), ("On at", ON), ("Off at", OFF)):
            page.get_by_label(label).fill(str(value))

    give_pulse(20)
    end, axis = page.get_by_role("slider", name="End of the window"), page.locator(".bands")
    grip, box = end.bounding_box(), axis.bounding_box()
    page.mouse.move(grip["x"] + 5, grip["y"] + 50)
    page.mouse.down()
    page.mouse.move(grip["x"] + 5 - box["width"] / 4, grip["y"] + 50)
    page.mouse.up()
    expect(visitor.field("data[0].window[1]")).to_have_value("150")
    end.press("ArrowLeft")
    expect(visitor.field("data[0].window[1]")).to_have_value("149")

    visitor.drop({"minus.dat": rows(TIMES, response(-30))})
    visitor.click("Add it to the fit")
    give_pulse(-30)
    for path in ("membrane.ra_ohm_cm", "equation.alpha"):
        visitor.field(f"free.{path}").uncheck()
    visitor.solve()
    expect(page.locator(".verdict")).to_contain_text("No order was free")
    assert constant(visitor, "Rm (Ω cm²)")[0] == pytest.approx(RM, rel=0.005)
    data, _, model, _, residual, _ = visitor.plotted("Data and model")
    assert data["x"][-1] == 149
    assert residual["y"] == pytest.approx(np.subtract(data["y"], model["y"]))
    assert np.std(residual["y"]) == pytest.approx(0.02, rel=0.2)


def test_a_clamps_current_is_fitted_with_its_series_resistance(visitor):
    series = 25
    divider = RESISTANCE / (RESISTANCE + series)
    command = 10 * ((TIMES > ON) & (TIMES <= OFF))
    current = (command - 10 * divider * charging(TAU * (1 - divider))) / series
    noise = np.random.default_rng(0).normal(0, 0.1, len(TIMES))
    visitor.drop({"soma.swc": SOMA, "test.csv": "t (ms),Im (pA)\n" + rows(TIMES, 1000 * current + noise)})
    visitor.click("Fit this recording")
    for label, value in (("Pulse (mV)", 10), ("On at", ON), ("Off at", OFF)):
        visitor.page.get_by_label(label).fill(str(value))
    for path in ("membrane.ra_ohm_cm", "equation.alpha"):
        visitor.field(f"free.{path}").uncheck()
    visitor.solve()
    assert constant(visitor, "Rs of clamp 1 (MΩ)")[0] == pytest.approx(series, rel=0.01)
    expect(visitor.chart("Currents and model").locator(".ytitle")).to_have_text("Current (nA)")


def test_the_example_rules_out_order_one(visitor):
    visitor.choose("fit")
    visitor.solve()
    expect(visitor.page.locator(".verdict")).to_contain_text("The data rule out a classical membrane")
    _, low, high = constant(visitor, "1, held")
    assert low < 0.85 < high
