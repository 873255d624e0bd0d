"""A recording on the page: its answer, refining that fit, and using it as a stimulus."""

import numpy as np
import pytest
from playwright.sync_api import expect

from service.examples import load_example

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


def figure(visitor, name):
    return float(visitor.figures()[name].splitlines()[0].replace(",", ""))


def constant(visitor, name):
    """A fitted constant's value, and the ends of its interval."""
    _, value, interval, *_ = visitor.page.get_by_role("row", name=name).locator("td").all_inner_texts()
    return [float(text.replace(",", "")) for text in (value, *interval.split(" to "))]


def test_dropped_recordings_give_a_table_and_a_bare_one_is_mended_with_its_pulse(visitor):
    page = visitor.page
    visitor.characterize({"<b>steps.asc": sweeps(-10, 0), "mean.dat": rows(TIMES, response(-10))})
    expect(page.locator("#job-label")).to_have_text("<b>steps.asc, mean.dat")
    expect(page.locator(".verdict")).to_contain_text("Classical")
    assert figure(visitor, "Input resistance (MΩ)") == pytest.approx(RESISTANCE, rel=0.02)
    assert figure(visitor, "Capacitance (pF)") == pytest.approx(1000 * TAU / RESISTANCE, rel=0.05)
    data, model, residual = visitor.plotted("Data and model")
    assert residual["y"] == pytest.approx(np.subtract(data["y"], model["y"]))
    expect(page.get_by_role("row", name="Sweeps left out")).to_contain_text("1")

    visitor.click("mean.dat")
    visitor.click("Mend it in the form")
    expect(visitor.fault_of("cells[1].recordings[0].stimulus")).to_contain_text("holds no current")
    visitor.click("Remove cell 1")
    for label, typed in (("On at", "20"), ("Off at", "0.1 s"), ("Pulse (pA)", "ten")):
        page.get_by_label(label).fill(typed)
    expect(page.locator(".pulse")).to_contain_text("“ten” is not a number of pA")
    page.get_by_label("Pulse (pA)").fill("−10 pA")
    expect(visitor.field("cells[0].recordings[0].stimulus")).to_have_value("-0.01*pulse(t, 20, 100)")
    visitor.solve()
    expect(page.locator("#job-label")).to_have_text("mean.dat")
    assert figure(visitor, "Input resistance (MΩ)") == pytest.approx(RESISTANCE, rel=0.02)


def test_a_recording_on_its_cell_is_refined_by_hand(visitor):
    page = visitor.page
    visitor.drop({"soma.swc": SOMA})
    visitor.characterize({"steps.asc": sweeps(-10)})
    expect(page.locator("#job-label")).to_have_text("steps.asc on soma.swc")
    assert figure(visitor, "Cm (µF/cm²)") == pytest.approx(CM, rel=0.05)

    visitor.click("Refine this fit")
    end = page.get_by_role("slider", name="End of the window").last
    expect(end).to_be_in_viewport()
    visitor.await_bench()
    grip, box = end.bounding_box(), page.locator(".bands").bounding_box()
    page.mouse.move(grip["x"] + 5, grip["y"] + 50)
    page.mouse.down()
    page.mouse.move(grip["x"] + 5 - box["width"] / 4, grip["y"] + 50)
    page.mouse.up()
    end.press("ArrowLeft")
    visitor.click("Stop fitting")
    visitor.click("Keep editing")
    for box in page.locator(".choices :checked").evaluate_all("boxes => boxes.map((box) => box.name)"):
        visitor.field(box).set_checked("cm2" in box)
    page.locator("details").evaluate_all("folds => folds.forEach((each) => each.open = true)")
    visitor.field("problem.equation.alpha").fill("1")
    for key in ("shunt_ns", "sag_ratio", "series_mohm", "bridge_mohm", "capacitance_pf"):
        page.locator(f'#fields input[name^="problem."][name$=".{key}"]').fill("0")
    visitor.solve()
    expect(page.locator("#job-label")).to_have_text("Fit of steps.asc on soma.swc")
    assert constant(visitor, "Rm (Ω cm²)")[0] == pytest.approx(RM, rel=0.02)
    assert visitor.plotted("Data and model")[0]["x"][-1] == 149

    visitor.click("Use the fitted problem")
    expect(page.locator("#solve")).to_have_text("Solve")
    visitor.solve()
    shown = visitor.plotted("Probe traces")[0]
    assert np.interp(90, shown["x"], shown["y"]) == pytest.approx(response(-10)[TIMES == 90][0], abs=0.1)


def test_recordings_go_to_the_morphology_that_they_are_named_after(visitor):
    bare = rows(TIMES, response(20))
    visitor.drop({"a.swc": SOMA, "b.swc": SOMA, "b.dat": bare})
    expect(visitor.page.locator("#bench-errors")).to_contain_text("No recording is named after a.swc")
    names = ["a.dat", "ab.dat", "a_2.dat", "b.dat"]
    visitor.characterize({"a.swc": SOMA, "b.swc": SOMA} | dict.fromkeys(names, bare), "no result")
    files = [text.split(",")[0] for text in visitor.page.locator(".attachment span").all_inner_texts()]
    assert files == ["a.dat", "a_2.dat", "Morphology: a.swc", "ab.dat", "b.dat", "Morphology: b.swc"]


def test_a_file_that_is_added_to_a_fit_takes_its_times_but_never_its_stimulus(visitor, service):
    visitor.expected_refusals = {422}
    first = service.client.post("/waveforms", content=rows(TIMES, response(20))).json()["id"]
    times = {"baseline": [0, 19.125], "window": [20, 150]}
    data = [{"probe": "soma", "value": {"waveform": first}, **times}]
    visitor.type_json(load_example("fit").body | {"data": data})
    visitor.page.get_by_role("radio", name="Form").check()
    visitor.open_section("Recorded data")
    added = rows(TIMES / 1000, response(-30)).encode()
    visitor.field("upload data").set_input_files({"name": "b.dat", "mimeType": "text/plain", "buffer": added})
    own = visitor.field("data[1].set.point_sources[0].value")
    own.fill("1")
    own.fill("")
    visitor.page.get_by_text("Times and scale").first.click()
    visitor.field("data[0].value.time_scale").press_sequentially("1/1000")
    request = visitor.request()
    assert request["problem"] == load_example("fit").body["problem"]
    assert (request["data"][0]["baseline"], request["data"][0]["window"]) == ([0, 0.019125], [0.02, 0.15])
    assert request["data"][1].items() >= (times | {"set": {"point_sources[0].value": ""}}).items()


def test_a_current_can_drive_the_problem_that_was_open_but_a_voltage_cannot(visitor):
    page = visitor.page
    visitor.field("equation.alpha").fill("0.9")
    visitor.drop({"steps.asc": sweeps(*range(-26, 0))}, "Keep editing")
    expect(page.locator("#recording")).to_contain_text(
        "26 sweeps · 200 ms · 401 samples at 2 kHz · V-mon (V), I-mon (A)"
    )
    page.get_by_label("Of 26 sweeps, show").select_option(label="24 to 25")
    page.get_by_role("checkbox", name="25").check()
    visitor.click("Set the end time to 200 ms")
    visitor.click("Use sweep 25 as the stimulus")
    visitor.solve()
    stimulus = visitor.plotted("Probe traces")[-1]
    assert (stimulus["x"][-1], min(stimulus["y"])) == pytest.approx((200, -0.001))

    visitor.characterize({"v.csv": "t (ms),V (mV)\n" + rows(TIMES, response(20))}, "no result")
    visitor.click("Show the recording")
    visitor.await_bench()
    expect(page.locator("#recording h3")).to_have_text("v.csv")
    expect(page.get_by_role("button", name="as the stimulus")).to_have_count(0)


def test_the_example_rules_out_order_one(visitor):
    visitor.choose("fit")
    visitor.solve()
    expect(visitor.page.locator(".verdict")).to_contain_text("Fractional")
    _, low, high = constant(visitor, "1, held")
    assert low < 0.85 < high


def test_the_problem_in_the_form_is_fitted_to_a_recording_only_when_asked(visitor):
    page = visitor.page
    visitor.drop({"ball.swc": SOMA})
    visitor.field("equation.rest").fill(str(REST))
    visitor.drop({"steps.asc": sweeps(-20, 10)}, "Keep editing")
    before = visitor.request()
    page.get_by_role("checkbox", name="1", exact=True).check()
    visitor.click("Fit the problem in the form to it")
    expect(visitor.field("run as")).to_have_value("fit")
    expect(visitor.field("problem.point_sources[0].value")).to_have_value("")
    before["point_sources"][0]["value"] = ""  # the page's test pulse is never fitted
    visitor.field("run as").select_option("solve")
    assert visitor.request() == before
    visitor.field("run as").select_option("fit")
    visitor.click("Use its I-mon as the stimulus")
    for name in ("rm_ohm_cm2", "cm_uf_cm2"):
        visitor.field(f"free.membrane.{name}").check()
    visitor.solve()
    found = [constant(visitor, name)[0] for name in ("Rm (Ω cm²)", "Cm (µF/cm²)")]
    assert found == pytest.approx([RM, CM], rel=0.01)


def test_a_voltage_without_a_unit_has_no_result_yet_and_is_no_stimulus(visitor):
    visitor.characterize({"mean.dat": rows(TIMES, response(-10))}, "no result")
    visitor.click("Mend it in the form")
    expect(visitor.page.get_by_role("button", name="Fit the previous problem to it")).to_be_visible()
    expect(visitor.page.get_by_role("button", name="as the stimulus")).to_have_count(0)
