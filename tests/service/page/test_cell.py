"""A morphology on the page: dropping it in, placing things on it, and its colours after a solve."""

import json
import math

import numpy as np
import pytest
from playwright.sync_api import expect

from fracable.synthetic import pyramidal_cell
from tests.support import cells
from verification.services import eventually

pytestmark = pytest.mark.system

# A stick along x that forks after 300 µm, and a short axon the other way.
FORK = """\
1 1 0 0 0 10 -1
2 3 10 0 0 1 1
3 3 310 0 0 1 2
4 3 610 100 0 1 3
5 3 610 -100 0 1 3
6 2 0 -10 0 0.5 1
7 2 0 -100 0 0.5 6
"""
MARGIN = 34


def position(canvas, x, y):
    """Where a point of FORK is drawn. It spans 621 µm from x = -10, and fills the canvas's width."""
    box = canvas.bounding_box()
    scale = (box["width"] - 2 * MARGIN) / 621
    return {"x": MARGIN + (x + 10) * scale, "y": box["height"] / 2 - y * scale}


def colour_at(canvas, x, y):
    read = """(canvas, {x, y}) => {
        const pixels = canvas.getContext("2d").getImageData(x, y - 2, 1, 5).data;
        const rows = [0, 1, 2, 3, 4].map((row) => [...pixels.slice(4 * row, 4 * row + 3)]);
        return rows.sort((a, b) => b[0] + b[2] - a[0] - a[2])[0];
    }"""
    return canvas.evaluate(read, position(canvas, x, y))


def places(entries):
    return [entry["at"] for entry in entries]


def test_clicks_place_move_and_remove_things_on_a_dropped_cell(visitor):
    page = visitor.page
    visitor.drop({"<b>fork.swc": FORK})
    expect(page.locator("#cell h3")).to_have_text("<b>fork.swc")
    expect(page.locator("#cell")).to_contain_text("7 samples · 3 tips")
    canvas = page.locator("#cell canvas")
    canvas.click(position=position(canvas, 610, 100))
    canvas.click(position=position(canvas, 160, 0))
    page.get_by_role("radio", name="Electrode").check()
    canvas.click(position=position(canvas, 310, 0))
    page.get_by_role("radio", name="Clamp").check()
    canvas.click(position=position(canvas, 0, 0))
    request = visitor.request()
    on_the_stick = {"sample": 3, "distance": pytest.approx(150, abs=2)}
    assert places(request["output"]["probes"]) == ["soma", 4, on_the_stick]
    assert (places(request["point_sources"]), places(request["clamps"])) == ([3], ["soma"])

    page.get_by_role("radio", name="Probe").check()
    canvas.click(position=position(canvas, 160, 0))
    canvas.drag_to(
        canvas, source_position=position(canvas, 610, 100), target_position=position(canvas, 610, -100)
    )
    page.get_by_label("Leave out the axon").check()
    canvas.click(position=position(canvas, 0, -90))
    request = visitor.request()
    assert (places(request["output"]["probes"]), request["morphology"]["exclude"]) == (["soma", 5], ["axon"])
    visitor.solve()
    expect(page.get_by_role("row", name="probe 2")).to_contain_text("sample 5, 616.2 µm out")
    expect(page.get_by_role("row", name="clamp 1")).to_contain_text("nA")


def test_a_cell_owes_nothing_to_the_example_and_a_clamp_nothing_to_the_test_pulse(visitor):
    visitor.choose("neuron")
    visitor.field("membrane.rm_ohm_cm2").fill("12345")
    visitor.drop({"soma.swc": "1 1 0 0 0 20 -1\n2 2 20 0 0 1 1\n3 2 120 0 0 1 2\n"}, "Discard them")
    assert visitor.request()["membrane"] == {"ra_ohm_cm": 150, "rm_ohm_cm2": 20000, "cm_uf_cm2": 1}
    sphere, facts = 4 * math.pi * 20**2, visitor.page.locator("#cell header")
    visitor.open_section("Morphology and regions")
    visitor.field("morphology.min_radius_um").fill("2")
    expect(facts).to_contain_text(f"{sphere + 400 * math.pi:,.1f} µm²")
    visitor.page.get_by_label("Leave out the axon").check()
    visitor.field("morphology.scale").fill("1/2")
    expect(facts).to_contain_text(f"{sphere / 4:,.1f} µm²")

    visitor.open_section("Time and accuracy")
    visitor.field("domain.t_end").fill("5*20")
    visitor.page.reload()
    visitor.click("Add clamp")
    visitor.solve()
    _, current, _ = visitor.plotted("Probe traces and clamp currents")
    resistance = 20000 / (sphere / 4 * 1e-8) / 1e6
    assert np.interp(45, current["x"], current["y"]) == pytest.approx(10 / (resistance + 10), rel=1e-4)
    visitor.page.get_by_role("slider", name="Time").press("End")
    expect(visitor.page.locator(".timeline output")).to_have_text("t = 100 ms")


def test_a_keyboard_walks_the_cell_and_places_a_probe(visitor):
    visitor.page.locator("#cell-file").set_input_files(
        {"name": "fork", "mimeType": "text/plain", "buffer": FORK.encode()}
    )
    canvas = visitor.page.locator("#cell canvas")
    for key in ("ArrowUp", "ArrowUp", "ArrowRight", "Enter"):
        canvas.press(key)
    expect(visitor.page.locator("#cell .reading")).to_contain_text("basal, sample 5 · 616 µm out")
    visitor.open_section("Probes")
    visitor.field("output.probes[0].at").fill("100 towards 4")
    assert places(visitor.request()["output"]["probes"]) == [{"sample": 4, "distance": 100}, 5]


def test_the_solved_cell_takes_the_colour_of_its_voltage(visitor):
    visitor.drop({"fork.swc": FORK})
    visitor.solve()
    canvas, slider = visitor.page.locator("#result canvas"), visitor.page.get_by_role("slider", name="Time")
    expect(visitor.page.locator(".timeline output")).to_have_text("t = 50 ms")
    red, _, blue = colour_at(canvas, 160, 0)
    assert red > 200 > blue
    peak = max(visitor.plotted("Probe traces")[0]["y"])
    canvas.hover(position=position(canvas, 0, 0))
    expect(visitor.page.locator("#result .reading")).to_contain_text(f"{peak:.4g} mV · soma")
    slider.press("Home")
    eventually(lambda: colour_at(canvas, 160, 0)[0] < 100 < colour_at(canvas, 160, 0)[2])

    canvas.click(position=position(canvas, 610, 100))
    assert places(visitor.request()["output"]["probes"]) == ["soma", 4]


def test_a_scripts_tree_without_frames_is_shown_and_can_be_edited(visitor, service):
    problem = cells.steady({"swc": cells.SWC})
    visitor.page.goto(f"{visitor.root}#job={service.submit(problem)}")
    visitor.await_result()
    assert visitor.figures()["Input resistance"] == f"{10 * cells.steady_voltage():.4g} MΩ\nat the soma"
    expect(visitor.page.locator("#result .reading")).to_contain_text("No frames")
    visitor.click("Edit this problem")
    expect(visitor.page.locator("#cell canvas")).to_be_visible()
    assert visitor.request() == problem


def test_files_are_told_apart_by_content_and_a_bad_one_changes_nothing(visitor):
    visitor.expected_refusals = {422}
    before = visitor.request()
    visitor.drop({"broken.swc": "1 1 0 0 0 10 -1\n2 3 10 0 0 1 7\n"})
    expect(visitor.page.locator("#bench-errors")).to_contain_text("broken.swc: line 2")
    assert visitor.request() == before

    visitor.field("membrane.rm_ohm_cm2").fill("12345")
    visitor.drop({"cell.asc": cells.ASC, "trace.asc": "t (ms),I (pA)\n0,0\n5,20\n"}, "Keep editing")
    expect(visitor.page.locator("#recording")).to_contain_text("I (pA)")
    visitor.drop({"cell.asc": cells.ASC}, "Discard them")
    expect(visitor.page.locator("#cell")).to_contain_text("5,026.5 µm²")

    visitor.drop({"request.json": json.dumps(before)})
    assert visitor.request() == before


def test_a_click_lands_where_it_was_made_beyond_a_trunk_of_one_sample(visitor):
    visitor.drop({"fork.swc": FORK.replace("2 3 10 0 0 1 1\n3 3 310 0 0 1 2", "3 3 310 0 0 1 1")})
    canvas = visitor.page.locator("#cell canvas")
    canvas.click(position=position(canvas, 460, 50))
    assert places(visitor.request()["output"]["probes"])[1] == {"near": pytest.approx([460, 50, 0], abs=2)}


def test_a_dropped_hdf5_cell_is_opened_and_a_hoc_cell_is_explained(visitor):
    visitor.expected_refusals = {422}
    visitor.drop({"cell.h5": cells.as_hdf5(), "cell.hoc": "create soma"})
    expect(visitor.page.locator("#cell")).to_contain_text("5,026.5 µm²")
    expect(visitor.page.locator("#bench-errors")).to_contain_text("hoc2swc")


def test_ten_thousand_samples_are_drawn_and_played(visitor):
    visitor.drop({"synthetic.swc": pyramidal_cell(seed=1, samples=10_000).to_swc()})
    visitor.solve()
    assert visitor.figures()["Cell"] == "10,000 samples"
    canvas = visitor.page.locator("#result canvas")
    visitor.page.get_by_role("slider", name="Time").press("Home")
    at_rest = canvas.evaluate("canvas => canvas.toDataURL()")
    visitor.click("Play")
    eventually(lambda: canvas.evaluate("canvas => canvas.toDataURL()") != at_rest)


def test_a_cell_without_a_soma_is_driven_and_read_at_its_root(visitor):
    """A sealed cable of 100 µm is nearly isopotential: 20,000 Ω cm² over 628 µm², and a third of 48 MΩ."""
    visitor.drop({"twig.swc": "7 3 0 0 0 1 -1\n8 3 100 0 0 1 7\n"})
    visitor.solve()
    assert visitor.figures()["Input resistance"].startswith("3,199 MΩ")
