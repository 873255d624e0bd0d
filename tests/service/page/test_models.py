"""Rigs, active membranes and general equations, from the form to the charts."""

import numpy as np
import pytest
from playwright.sync_api import expect

from service.examples import load_example
from verification.services import eventually

pytestmark = pytest.mark.system

RM, RADIUS_CM = 20_000, 1e-3
SPHERE = {
    "equation": {"alpha": 1, "rest": -65},
    "morphology": {"swc": "1 1 0 0 0 10 -1\n"},
    "membrane": {"ra_ohm_cm": 150, "rm_ohm_cm2": RM, "cm_uf_cm2": 1},
    "domain": {"t_end": 30},
    "grid": {"nt": 600},
    "point_sources": [{"at": "soma", "value": 0.1}],
    "output": {"probes": [{"name": "soma", "at": "soma"}]},
}


def edit(visitor, request, *sections):
    visitor.type_json(request)
    visitor.page.get_by_role("radio", name="Form").check()
    unfold(visitor, *sections)


def unfold(visitor, *sections):
    for title in sections:
        for closed in visitor.page.locator("details:not([open]) > summary", has_text=title).all():
            closed.click()


def lines(visitor, title):
    return {data["name"]: data for data in reversed(visitor.plotted(title))}


def test_a_cable_becomes_one_compartment_with_a_sag_seen_through_a_pipette(visitor):
    visitor.choose("dendrite-step")
    visitor.page.get_by_label("A cell without a reconstruction").check()
    visitor.click("Remove electrode 1")
    visitor.click("Add pipette")
    unfold(visitor, "Sag", "Time and accuracy")
    typed = {
        "pipettes[0].value": "0.1",
        "pipettes[0].bridge_mohm": "4",
        "membrane.sag_ratio": "1",
        "membrane.sag_tau_ms": "30",
        "domain.t_end": "1000",
    }
    for name, text in typed.items():
        visitor.field(name).fill(text)
    assert "scheme" not in visitor.request()
    visitor.solve()
    # 20 ms over 100 pF is 200 MΩ, which the sag halves. The bridge leaves 6 of the pipette's 10 MΩ.
    shown = lines(visitor, "Probe traces")["pipette 1"]["y"]
    assert shown[-1] - visitor.request()["equation"]["rest"] == pytest.approx(0.1 * 106)
    assert visitor.figures()["Input resistance"].split("\n") == ["100 MΩ", "at the soma"]


def test_channels_and_a_synapse_from_the_form_fire_and_the_spikes_are_marked(visitor):
    edit(visitor, SPHERE | {"point_sources": []}, "Sag and channels")
    for _ in ("sodium", "potassium"):
        visitor.click("Add channel")
    visitor.await_bench()
    visitor.page.get_by_role("radio", name="Synapse").check()
    visitor.page.get_by_role("application", name="to place things on").press("Enter")
    visitor.field("synapses[0].times").fill("3, 20")
    visitor.field("synapses[0].peak_ns").fill("5")
    visitor.solve()
    drawn = lines(visitor, "Probe traces and currents")
    t, u = (np.array(drawn["soma"][axis]) for axis in "xy")
    crossings = t[1:][(u[:-1] < 0) & (u[1:] >= 0)]
    assert len(crossings) == 2
    assert drawn["spikes at soma"]["x"] == pytest.approx(crossings, abs=0.05)
    assert max(drawn["synapse 1"]["y"]) > 0
    assert visitor.figures()["Scheme"].startswith("radau")


def test_a_sweep_shows_the_rate_against_the_current(visitor, service):
    squid = SPHERE["membrane"] | {"channels": [{"model": "hh_na"}, {"model": "hh_k"}]}
    problem = SPHERE | {"membrane": squid, "estimate_error": False, "time_tolerance": 1e-3}
    visitor.type_json({"problem": problem, "vary": {"point_sources[0].value": [0.3, 0]}})
    members = service.client.get(f"/jobs/{visitor.solve()}/result").json()["members"]
    times = members[0]["spikes"]["soma"]
    rate, count = visitor.plotted("Firing")
    assert (rate["x"], count["y"]) == ([0, 0.3], [0, len(times)])
    assert rate["y"] == pytest.approx([0, 1000 / np.diff(times).mean()])
    expect(visitor.chart("Firing").locator(".xtitle")).to_have_text("electrode 1 (nA)")


def test_the_cell_is_coloured_by_impedance_and_says_that_a_clamp_holds(visitor):
    page = visitor.page
    clamp = {"name": "rig", "at": "soma", "series_mohm": 500, "value": "rest + 10*(t > 5)"}
    edit(visitor, SPHERE | {"clamps": [clamp]}, "Impedance")
    page.get_by_label("Colour the cell by impedance").check()
    visitor.field("output.frequencies").fill("50, 0")
    visitor.solve()
    resistance = 1e-6 * RM / (4 * np.pi * RADIUS_CM**2)
    page.get_by_role("slider", name="Frequency").press("End")
    page.get_by_role("application", name="coloured by").press("ArrowDown")
    expected = abs(1 / (1 / 500 + (1 + 2j * np.pi * 50 * 0.02) / resistance))
    expect(page.locator("#result .reading")).to_contain_text(f"{expected:.4g} MΩ")
    figure, place = visitor.figures()["Input resistance"].split("\n")
    assert (figure, place) == (f"{resistance:,.0f} MΩ", "at the soma, with no clamp holding")
    expect(page.get_by_text("From the electrode at the soma")).to_contain_text("the clamp “rig” holding")

    titles = visitor.chart("Probe traces and clamp currents").locator("text[class^=y][class$=title]").all()
    spans = sorted((box["y"], box["y"] + box["height"]) for box in (title.bounding_box() for title in titles))
    assert len(spans) == 4
    assert np.all(np.diff(np.ravel(spans)) > 0)

    page.get_by_label("Colour by").select_option(label="Voltage")
    expect(page.locator(".colour-bar b")).to_have_text("u (mV)")


def test_sparse_phases_stay_wrapped_and_every_probe_can_be_reached(visitor, service):
    probes = [{"name": f"p{index}", "x": 500 * index / 8} for index in range(9)]
    output = {"probes": probes, "frequencies": [1, 100, 10_000]}
    visitor.type_json(load_example("impedance").body | {"output": output})
    phase = service.client.get(f"/jobs/{visitor.solve()}/result").json()["impedance"]["phase"]
    figure = visitor.page.locator("figure", has=visitor.chart("Impedance"))
    figure.get_by_role("combobox").select_option(label="9 to 9 of 9")
    eventually(lambda: [data["name"] for data in visitor.plotted("Impedance")] == ["p8", "p8"])
    assert visitor.plotted("Impedance")[1]["y"] == phase["p8"]
    assert visitor.chart("Impedance").evaluate("plot => plot.data[1].mode") == "markers"
    expect(figure).to_contain_text("wrapped to ±180°")


def test_the_form_gives_a_symmetry_a_memory_and_a_reaction(visitor):
    ball = {
        "equation": {"alpha": 1, "k2": 0},
        "domain": {"x": [0, 1], "t_end": 0.2},
        "grid": {"nx": 16, "nt": 10},
        "boundary": {"left": {"type": "neumann"}},
        "initial": "where(x > 0, sin(pi*x)/(pi*x), 1)",
        "output": {"probes": [{"name": "centre", "x": 0}]},
    }
    edit(visitor, ball, "Memory, drift and reaction", "Domain and grid")
    visitor.field("domain.symmetry").select_option("spherical")
    visitor.field("equation.form").select_option("terms")
    visitor.click("Remove order 2")
    visitor.field("reaction").fill("8*u")
    visitor.solve()
    # One order of 1 with a weight of a half: u_t / 2 = (8 - pi^2) u.
    centre = lines(visitor, "Probe traces")["centre"]["y"]
    assert centre[-1] == pytest.approx(np.exp(2 * (8 - np.pi**2) * 0.2), rel=1e-3)


def test_the_formula_has_the_terms_of_the_problem(visitor):
    formula = visitor.page.locator("#formula p").first
    for equation, more, text in [
        ({"alpha": 0.5, "k2": 0, "velocity": 2}, {}, "∂αu = ∇·(k1 ∇u − v u) + f"),
        ({"alpha": 0.5, "tempering": 1}, {}, "∂α,ru = k1 ∇2u − k2(u − rest) + f"),
        ({"memory": {"density": "order"}, "k2": 0}, {}, "∫ dα w(α) ∂αu = k1 ∇2u + f"),
        ({"alpha1": 0.5, "k2": 0}, {"reaction": "-u"}, "∂tu = D1−α1 k1 ∇2u + D1−α3 (f + reaction)"),
    ]:
        visitor.type_json({"equation": equation, **more})
        expect(formula).to_have_text(text)
