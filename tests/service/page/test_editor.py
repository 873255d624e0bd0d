import re

import pytest
from playwright.sync_api import expect

from service.examples import load_example
from service.routes.page import examples as offered_examples
from solver import Problem
from solver.expressions.operations import FUNCTIONS
from verification.problems import decay, endless

pytestmark = pytest.mark.system


def unlabelled(body):
    return {
        key: unlabelled(value) if key == "problem" else value for key, value in body.items() if key != "label"
    }


def test_the_form_leaves_an_example_as_it_is(visitor):
    for example in offered_examples():
        visitor.choose(example.name)
        assert visitor.request() == unlabelled(example.body)


def test_changes_in_the_form_reach_the_solver_and_survive_a_reload(visitor):
    visitor.choose("dendrite-step")
    visitor.field("equation.alpha").fill("3/4")
    visitor.field("point_sources[0].value").fill("amp*pulse(t, 0, 50)")
    visitor.field("add parameters").fill("amp")
    visitor.field("add parameters").press("Enter")
    visitor.field("parameters.amp").fill("0.2")
    visitor.open_section("Sides")
    visitor.field("boundary.right.type").select_option("dirichlet")
    visitor.field("boundary.right.value").fill("-20")
    visitor.page.reload()
    visitor.solve()
    assert visitor.plotted("Probe traces")[1]["y"][-1] == pytest.approx(-20)
    assert visitor.figures()["Order α"] == "0.75"
    request = visitor.request()
    assert request["parameters"] == {"amp": 0.2}
    assert request["point_sources"] == [{"x": 0, "value": "amp*pulse(t, 0, 50)"}]


def test_errors_appear_at_their_fields(visitor):
    visitor.expected_refusals = {422}
    visitor.field("equation.alpha").fill("1.5")
    visitor.field("point_sources[0].value").fill("2t <b>")
    visitor.open_section("Domain and grid")
    visitor.field("grid.nt").fill("")
    visitor.open_section("Domain and grid")
    visitor.click("Solve")
    expect(visitor.fault_of("equation.alpha")).to_contain_text("1")
    expect(visitor.fault_of("point_sources[0].value")).to_be_visible()
    expect(visitor.fault_of("grid.nt")).to_be_visible()
    expect(visitor.field("equation.alpha")).to_be_focused()

    visitor.choose("sweep-orders")
    visitor.click("Discard them")
    visitor.field("vary.equation.alpha").fill("0.5, 7")
    visitor.click("Solve")
    expect(visitor.page.locator('[data-path="vary.equation.alpha"] .fault')).to_be_visible()


def test_errors_in_json_are_pointed_at(visitor):
    visitor.expected_refusals = {422}
    errors, text = visitor.page.locator("#editor-errors"), visitor.page.locator("#json")
    visitor.type_json(decay(output={"probes": [{"name": "a", "x": 0}, {"name": "b", "x": 0, "<i>z": 1}]}))
    visitor.click("Solve")
    expect(errors).to_contain_text("output.probes[1].<i>z")
    assert text.evaluate("text => text.value.slice(text.selectionStart, text.selectionEnd)") == '"<i>z"'

    for typed, cause in (
        ('{"grid": {"nx": 1, "nx": 2}}', "grid.nx is given twice"),
        ("{,", "cannot be read"),
    ):
        visitor.type_json(typed)
        visitor.page.get_by_role("radio", name="Form").click()
        expect(errors).to_contain_text(cause)
        expect(text).to_have_value(typed)


def test_broken_json_links_to_its_place_and_survives_a_reload(visitor):
    typed, text = '{\n  "grid": {"nx": 4}\n  "source": 1\n}', visitor.page.locator("#json")
    visitor.type_json(typed)
    visitor.page.reload()
    expect(text).to_have_value(typed)
    visitor.click("Solve")
    text.press("Home")
    visitor.click("line 3")
    assert text.evaluate("text => text.value.slice(text.selectionStart, text.selectionEnd)") == '"source"'


def test_an_uploaded_file_is_the_stimulus(visitor):
    def upload(content):
        file = {"name": "clamp.csv", "mimeType": "text/csv", "buffer": content}
        visitor.field("upload boundary.left.value").set_input_files(file)

    visitor.expected_refusals = {422}
    visitor.choose("dendrite-step")
    visitor.open_section("Sides")
    visitor.field("boundary.left.type").select_option("dirichlet")
    upload(b"no numbers here")
    expect(visitor.fault_of("boundary.left.value")).to_contain_text("clamp.csv")

    upload(b"time (s);command (V);other (V)\n0;-0,07;0\n0,1;-0,03;0\n")
    expect(visitor.page.locator(".attachment")).to_contain_text("clamp.csv, 2 rows")
    visitor.field("boundary.left.value.column").select_option(label="command (V)")
    visitor.solve()
    near = visitor.plotted("Probe traces")[0]
    assert near["y"] == pytest.approx([-70 + 0.4 * t for t in near["x"]])


def test_a_keyboard_is_enough(visitor):
    keyboard = visitor.page.keyboard
    for keys in ("Tab", "Tab", "ArrowDown", *["Tab"] * 5):
        keyboard.press(keys)
    expect(visitor.field("equation.alpha")).to_be_focused()
    keyboard.type("0.9\n")
    visitor.await_result()
    expect(visitor.page.locator("#job-label")).to_have_text("A cable, α = 0.9, 1 electrode")
    assert visitor.figures()["Order α"] == "0.9"


def test_every_control_has_a_name(visitor):
    for example in ("spiny-dendrite", "sweep-orders", "neuron", "clamp", "fit"):
        visitor.choose(example)
        visitor.await_bench()
        visitor.page.locator("details").evaluate_all("sections => sections.forEach(each => each.open = true)")
        outline = visitor.page.locator("body").aria_snapshot()
        controls = re.findall(r'- \'?(?:textbox|combobox|button|checkbox|radio|slider|link)\b( ")?', outline)
        assert len(controls) > 30
        assert all(controls), outline


def test_one_order_can_become_three(visitor):
    visitor.page.get_by_label("Give each term an order of its own").check()
    visitor.field("equation.alpha3").fill("0.5")
    assert visitor.request()["equation"] == {"rest": -70, "alpha1": 0.8, "alpha2": 0.8, "alpha3": 0.5}
    visitor.solve()
    assert visitor.figures()["Orders α₁, α₂, α₃"] == "0.8, 0.8, 0.5"
    visitor.page.get_by_label("Give each term an order of its own").uncheck()
    assert visitor.request()["equation"] == {"rest": -70, "alpha": 0.8}


def test_a_job_is_named_by_its_label_or_by_what_ran_and_a_refusal_disowns_it(visitor, service):
    title = visitor.page.locator("#job-label")
    expect(visitor.field("label")).to_have_attribute("placeholder", load_example("spiny-dendrite").label)
    visitor.page.get_by_label("Run as").select_option("sweep")
    visitor.field("problem.equation.alpha").fill("0.33")
    expect(visitor.field("label")).to_have_attribute("placeholder", "A cable, over α")
    visitor.page.get_by_label("Run as").select_option("solve")
    visitor.solve()
    expect(title).to_have_text("A cable, α = 0.33, 1 electrode")
    for link in ("CSV", "JSON"):
        assert visitor.save(link).suggested_filename == f"A_cable_alpha_0.33_1_electrode.{link.lower()}"
    visitor.field("label").fill('../"größe"')
    job_id = visitor.solve()
    expect(title).to_have_text('../"größe"')
    assert visitor.save("HDF5").suggested_filename == "größe.h5"
    headers = service.client.head(f"/jobs/{job_id}/result.h5", params={"name": '../a"\r\nb'}).headers
    assert headers["Content-Disposition"] == 'attachment; filename="a_b.h5"'

    visitor.expected_refusals = {422}
    visitor.field("equation.alpha").fill("2")
    visitor.click("Solve")
    expect(visitor.page.locator("#job-status")).to_have_text("earlier run")
    expect(visitor.page.get_by_text("Your last request did not run")).to_be_visible()
    visitor.field("equation.alpha").fill("1")
    visitor.solve()
    expect(visitor.page.get_by_text("Your last request did not run")).to_be_hidden()


def test_a_double_click_starts_one_job(visitor):
    posts = []
    visitor.page.on("request", note := lambda request: request.method == "POST" and posts.append(request))
    visitor.submit()
    visitor.page.mouse.down(click_count=2)
    visitor.page.mouse.up(click_count=2)
    visitor.await_result()
    visitor.page.remove_listener("request", note)
    assert len(posts) == 1


def test_a_switch_that_is_thrown_back_loses_nothing(visitor):
    problem = decay(equation={"alpha1": 0.7, "alpha2": 0.3, "k1": 5})
    data = [{"probe": "a", "value": {"waveform": None}}]
    fit = {"problem": problem, "free": {"equation.k1": {"min": 1, "max": 9}}, "data": data}
    visitor.type_json(fit)
    visitor.page.get_by_role("radio", name="Form").check()
    for name in ("problem.equation.separate", "problem.membrane", "free.equation.k1"):
        visitor.field(name).click()
        visitor.field(name).click()
    assert visitor.request() == fit


def test_folded_headings_show_all_that_is_set(visitor):
    visitor.type_json(decay(exact="7*x", time_tolerance=0.001, estimate_error=False, unheard={"of": [1, 2]}))
    visitor.page.get_by_role("radio", name="Form").check()
    headings = " ".join(visitor.page.locator("#fields summary").all_inner_texts())
    for setting in ("known: 7*x", "Off: Estimate the error", ": 0.001", "unheard.of: 1, 2"):
        assert setting in headings


def test_lists_are_read_one_way_or_refused_in_the_terms_of_the_form(visitor):
    visitor.expected_refusals = {422}
    visitor.choose("neuron")
    visitor.open_section("Time and accuracy")
    visitor.open_section("Probes")
    for typed, meant in (("1,2,5", [1, 2, 5]), ("0.5,1", [0.5, 1]), ("1; max(2,3)", [1, "max(2,3)"])):
        visitor.field("output.times").fill(typed)
        assert visitor.request()["output"]["times"] == meant
    visitor.field("output.times").fill("10,500, 20,250")
    visitor.field("output.probes[0].at").fill("the tip")
    visitor.field("membrane.rm_ohm_cm2").fill("20 000")
    visitor.click("Solve")
    expect(visitor.fault_of("output.times")).to_contain_text("“10,500” can be read in several ways")
    expect(visitor.fault_of("output.probes[0].at")).to_contain_text("“400 towards 1234”")
    expect(visitor.fault_of("membrane.rm_ohm_cm2")).to_contain_text("a number cannot hold a space")


def test_an_added_grid_follows_the_pattern(visitor):
    visitor.choose("convergence-table2")
    visitor.click("Add grid")
    assert visitor.request()["grids"][-1] == {"nx": 30, "nt": 180}
    visitor.type_json(decay(nx=32))
    visitor.page.get_by_role("radio", name="Form").check()
    visitor.page.get_by_label("Run as").select_option("convergence")
    visitor.click("Add grid")
    assert visitor.request()["grids"] == [{"nx": cells} for cells in (8, 16, 32, 64)]
    visitor.solve()
    assert float(visitor.figures()["Order in space"]) == pytest.approx(4, abs=0.05)


def test_edits_are_not_discarded_unasked(visitor):
    visitor.field("equation.alpha").fill("0.33")
    visitor.page.reload()
    visitor.choose("relaxation")
    visitor.click("Keep editing")
    expect(visitor.page.get_by_label("Example")).to_have_value("spiny-dendrite")
    expect(visitor.field("equation.alpha")).to_have_value("0.33")
    visitor.choose("relaxation")
    visitor.click("Discard them")
    expect(visitor.field("equation.alpha")).to_have_value("0.5")


def test_a_nan_marks_its_field(visitor):
    visitor.field("point_sources[0].value").fill("sqrt(10 - t)")
    visitor.submit()
    expect(visitor.fault_of("point_sources[0].value")).to_contain_text("NaN")


def test_failed_and_cancelled_jobs_of_a_script_can_be_edited(visitor, service):
    failing = decay(source="sqrt(x - 2)")
    failed = service.client.post("/solve", json=failing, headers={"Prefer": "wait=60"}).json()["id"]
    cancelled = service.submit(endless())
    service.client.post(f"/jobs/{cancelled}/cancel")
    for job_id, status, problem in ((cancelled, "cancelled", endless()), (failed, "failed", failing)):
        visitor.page.goto(f"{visitor.root}#job={job_id}")
        expect(visitor.page.locator("#job-status")).to_have_text(status)
        visitor.click("Edit this problem")
        expect(visitor.field("source")).to_have_value(problem["source"])
    expect(visitor.fault_of("source")).to_contain_text("NaN")
    assert visitor.request() == failing


def test_only_midpoint_has_steps(visitor):
    visitor.open_section("Domain and grid")
    expect(visitor.field("grid.nt")).to_have_accessible_name("Readings nt")
    visitor.choose("paper-1d")
    expect(visitor.field("grid.nt")).to_have_accessible_name("Steps nt")


def test_the_help_shows_only_expressions_that_the_solver_takes(visitor):
    visitor.click("Help on expressions")
    dialog = visitor.page.get_by_role("dialog")
    recipes = dialog.locator("#recipes code").all_inner_texts()
    assert len(recipes) > 5
    Problem.model_validate(decay(point_sources=[{"x": 0.5, "value": recipe} for recipe in recipes]))
    assert set(dialog.locator("#functions code").inner_text().split()) <= set(FUNCTIONS)


@pytest.mark.parametrize("example", ["fit", "fading-memory"])
def test_any_problem_becomes_a_sweep_that_runs(visitor, example):
    visitor.choose(example)
    visitor.field("run as").select_option("sweep")
    visitor.solve()
    assert (visitor.figures()["Members"], visitor.figures()["Failed"]) == ("3", "0")
