import numpy as np
import pytest
from playwright.sync_api import expect

from service.examples import load_example
from service.routes.page import examples as offered_examples
from verification.problems import DECAY_RATE, decay, endless
from verification.services import eventually

pytestmark = pytest.mark.system

MARKUP = "<img src=x><b>&amp;</b> $a^2$ %{x}"


def test_every_example_solves_and_is_drawn(visitor):
    for example in offered_examples():
        visitor.choose(example.name)
        visitor.solve()
        expect(visitor.page.locator("#job-label")).to_have_text(example.label)
        titles = visitor.page.locator("#result figure:has(.plot) h3").all_inner_texts()
        assert titles, example.name
        for title in titles:
            assert any(np.ptp(data["z"] or data["y"]) > 0 for data in visitor.plotted(title)), (
                example.name,
                title,
            )


def test_a_cable_shows_rallpacks_values_with_units(visitor):
    visitor.choose("rallpack1")
    visitor.solve()
    near, far, stimulus = visitor.plotted("Probe traces")
    assert (stimulus["yaxis"], set(stimulus["y"])) == ("y2", {0.1})
    assert (near["y"][-1], far["y"][-1]) == pytest.approx((101.93505, 43.09647), abs=1e-3)
    for title, across, up in (
        ("Probe traces", "t (ms)", "u (mV)"),
        ("Space and time", "t (ms)", "x (µm)"),
        ("Profile", "x (µm)", "u (mV)"),
    ):
        expect(visitor.chart(title).locator(".xtitle, .ytitle")).to_have_text([across, up])
    figures = visitor.figures()
    assert figures["Estimated error"].endswith(" mV")
    # A sealed cable of one space constant has 4 ra lambda / (pi d^2) times coth 1.
    assert (figures["Time constant τ"], figures["Input resistance"]) == ("40 ms", "1,672 MΩ\nat x = 0 µm")
    visitor.page.get_by_role("slider").press("Home")
    eventually(lambda: set(visitor.plotted("Profile")[-1]["y"]) == {-65})
    visitor.click("Play")
    eventually(lambda: max(visitor.plotted("Profile")[-1]["y"]) > -65)


@pytest.mark.parametrize("times", [None, "all", [0.2, 0.4, 1]])
def test_the_slider_moves_a_2d_map_in_time(visitor, times):
    problem = load_example("paper-2d").body | {"grid": {"nx": 10, "ny": 10, "nt": 2500}, "scheme": "contour"}
    visitor.type_json(problem | {"output": {"times": times}})
    visitor.solve()
    assert np.max(visitor.plotted("Map")[0]["z"]) == pytest.approx(1, abs=1e-3)
    slider = visitor.page.get_by_role("slider")
    slider.fill(str(int(slider.get_attribute("max")) // 2))
    t = float(visitor.page.locator(".timeline output").inner_text().removeprefix("t = "))
    assert 0.3 < t < 0.7
    eventually(lambda: np.max(visitor.plotted("Map")[0]["z"]) == pytest.approx(t**2, abs=1e-4))


def test_a_sweep_overlays_its_members_and_names_a_failed_one(visitor):
    vary = {"parameters.amp": [1, -5, 2], "grid.nx": [16, 32]}
    visitor.type_json({"problem": decay(source="0*sqrt(amp + x)"), "vary": vary})
    visitor.solve()
    ends = [data["y"][-1] for data in visitor.plotted("Traces")]
    assert ends == pytest.approx(np.exp(-DECAY_RATE) * np.array([1, 1, 2, 2]), abs=1e-4)
    assert visitor.figures()["Failed"] == "2"
    expect(visitor.page.get_by_role("row", name="-5 16 failed")).to_contain_text("source")
    visitor.page.locator(".chooser", has_text="nx").locator("select").select_option(label="32")
    expect(visitor.page.locator(".legendtext")).to_have_text(["amp = 1", "amp = 2"])


def test_a_study_shows_the_published_errors_and_orders(visitor):
    visitor.choose("convergence-table2")
    visitor.solve()
    assert visitor.figures() == {
        "Order in space": "4.00",
        "Order in time": "2.00",
        "Errors against": "exact solution",
    }
    assert (
        visitor.chart("Space").evaluate("plot => [plot.layout.xaxis.type, plot.layout.yaxis.type]")
        == ["log"] * 2
    )
    expect(visitor.page.get_by_role("row").last).to_contain_text("7.068420e-5")


def test_a_clamps_current_is_drawn_over_the_run_before_and_on_log_axes(visitor):
    title = "Probe traces and clamp currents"
    visitor.choose("clamp")
    visitor.solve()
    near, _, current, command = visitor.plotted(title)
    during = np.searchsorted(current["x"], 20)
    assert current["y"][during] == pytest.approx((-60 - near["y"][during]) / 10)
    assert set(command["y"]) == {-70, -60}

    visitor.field("equation.alpha").fill("0.6")
    visitor.solve()
    faint = [data["y"] for data in visitor.plotted(title) if data["opacity"]]
    assert (faint[0], faint[-1]) == (near["y"], current["y"])
    visitor.page.get_by_label("Previous run").uncheck()
    linear = visitor.plotted(title)
    assert len(linear) == 4

    visitor.page.get_by_label("log t").check()
    visitor.page.get_by_label("log u").check()
    types = visitor.chart(title).evaluate("plot => [plot.layout.xaxis.type, plot.layout.yaxis.type]")
    assert types == ["log", "log"]
    assert visitor.plotted(title)[0]["y"][during] == pytest.approx(linear[0]["y"][during] + 70)


def test_the_bode_plot_is_that_of_a_sealed_cable(visitor):
    visitor.choose("impedance")
    visitor.solve()
    _, magnitude, _, phase = visitor.plotted("Impedance")
    q = np.sqrt(1 + (2j * np.pi * np.array(magnitude["x"]) * 0.02) ** 0.85)
    space_constant = np.sqrt(20000 * 2e-4 / (4 * 150))  # in cm
    transfer = 1e-6 * 150 * space_constant / (np.pi * 1e-8) / (q * np.sinh(q * 0.05 / space_constant))
    assert magnitude["y"] == pytest.approx(abs(transfer), rel=1e-4)
    assert phase["y"] == pytest.approx(np.degrees(np.unwrap(np.angle(transfer))), abs=0.01)
    assert phase["y"][-1] < -180


def test_the_one_error_figure_covers_the_probes(visitor, service):
    brief = [{"x": 0.5, "value": "pulse(t, 0.1, 0.11)"}]
    output = {"times": [1], "probes": [{"name": "beside", "x": 0.52}]}
    visitor.type_json(decay(0, nx=8, nt=100, point_sources=brief, output=output, estimate_error=True))
    estimate = service.job(visitor.solve())["summary"]["error_estimate"]
    assert estimate["probes"]["beside"] > 2 * estimate["max"]
    assert float(visitor.figures()["Estimated error"]) == pytest.approx(
        estimate["probes"]["beside"], rel=0.05
    )


def test_a_long_result_is_thinned_and_keeps_its_peak(visitor):
    clamp = {"left": {"type": "dirichlet", "value": "7*pulse(t, 0.432125, 0.432135)"}}
    visitor.type_json(
        decay(0, nx=2000, nt=100_000, boundary=clamp, output={"probes": [{"name": "end", "x": 0}]})
    )
    visitor.solve()
    (trace, *_), [cable] = visitor.plotted("Probe traces"), visitor.plotted("Space and time")
    assert len(trace["y"]) <= 2000
    assert max(trace["y"]) == pytest.approx(7)
    assert len(cable["y"]) <= 400


def test_markup_stays_text_and_warnings_show(visitor):
    page = visitor.page
    short = {"x": 0.5, "value": {"times": [0, 0.5], "values": [0, 1]}}
    probes = [{"name": MARKUP, "x": 0.5}, {"name": "other", "x": 0.1}]
    visitor.type_json(decay(label=MARKUP, point_sources=[short], output={"probes": probes}))
    visitor.solve()
    for place in ("#job-label", "#recent [aria-current] .name", ".legendtext", "td.text"):
        expect(page.locator(place).first).to_have_text(MARKUP)
    visitor.chart("Probe traces").hover()
    expect(visitor.chart("Probe traces").locator(".hoverlayer")).to_contain_text(MARKUP)
    expect(page.locator(".notice.warning").first).to_contain_text("point_sources[0]")
    expect(page.locator("main b, main img[src=x]")).to_have_count(0)


def test_a_running_job_can_be_cancelled(visitor, service):
    visitor.type_json(endless())
    job_id = visitor.submit()
    try:
        expect(visitor.page.locator("#job-status")).to_have_text("running")
        expect(visitor.page.get_by_role("progressbar")).to_be_visible()
        visitor.click("Cancel")
        expect(visitor.page.locator("#job-status")).to_have_text("cancelled")
        assert service.job(job_id)["status"] == "cancelled"
    finally:
        service.client.delete(f"/jobs/{job_id}")


def test_a_failed_job_and_a_missing_one_say_why(visitor):
    visitor.type_json(decay(source="sqrt(x - 2)"))
    visitor.submit()
    expect(visitor.page.locator("#job-status")).to_have_text("failed")
    expect(visitor.page.locator("#job-error")).to_contain_text("source")
    visitor.expected_refusals = {404}
    visitor.page.goto(f"{visitor.root}#job=gone")
    expect(visitor.page.locator("#job-error")).to_contain_text("no such job")


def test_a_jobs_link_survives_a_reload_and_leads_back_to_its_problem(visit, service):
    problem = decay(nx=400, label="from a script", initial=np.sin(np.linspace(0, np.pi, 401)).tolist())
    job_id = service.submit(problem)
    visitor = visit(f"{service.url}/")
    visitor.page.locator(f'#recent [href$="{job_id}"]').click()
    visitor.page.reload()
    visitor.await_result()
    assert visitor.plotted("Probe traces")[0]["y"][-1] == pytest.approx(np.exp(-DECAY_RATE))
    assert visitor.download("CSV") == service.client.get(f"/jobs/{job_id}/probes.csv").content
    assert b"<svg" in visitor.download("SVG")
    assert visitor.download("PDF").startswith(b"%PDF")
    visitor.click("Edit this problem")
    expect(visitor.field("label")).to_have_value("from a script")
    assert visitor.request()["initial"] == problem["initial"]


def test_nothing_overflows_a_phone(visit, service):
    visitor = visit(f"{service.url}/", viewport={"width": 360, "height": 740}, has_touch=True)
    for example in ("spiny-dendrite", "sweep-orders", "neuron", "fit"):
        visitor.choose(example)
        visitor.await_bench()
        assert visitor.page.evaluate("document.documentElement.scrollWidth") == 360
        visitor.solve()
        expect(visitor.page.locator("#result .figures")).to_be_in_viewport(ratio=1)
        assert visitor.page.evaluate("document.documentElement.scrollWidth") == 360
