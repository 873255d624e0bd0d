import re

import pytest
from playwright.sync_api import expect

from service.examples import load_example
from service.routes.page import examples as offered_examples
from tests.support.problems import decay

pytestmark = pytest.mark.system


def fault_of(visitor, name):
    expect(visitor.field(name)).to_have_attribute("aria-invalid", "true")
    return visitor.page.locator(f"#{visitor.field(name).get_attribute('aria-describedby')}")


def test_the_form_leaves_an_example_as_it_is(visitor):
    for example in offered_examples():
        visitor.page.get_by_role("radio", name="Form").check()
        visitor.choose(example.name)
        assert visitor.request() == example.body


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
    expect(fault_of(visitor, "equation.alpha")).to_contain_text("1")
    expect(fault_of(visitor, "point_sources[0].value")).to_be_visible()
    expect(fault_of(visitor, "grid.nt")).to_be_visible()
    expect(visitor.field("equation.alpha")).to_be_focused()

    visitor.choose("sweep-orders")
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


def test_an_uploaded_file_is_the_stimulus(visitor):
    def upload(content):
        file = {"name": "clamp.csv", "mimeType": "text/csv", "buffer": content}
        visitor.field("upload boundary.left.value").set_input_files(file)

    visitor.expected_refusals = {422}
    visitor.choose("dendrite-step")
    visitor.open_section("Sides")
    visitor.field("boundary.left.type").select_option("dirichlet")
    upload(b"no numbers here")
    expect(fault_of(visitor, "boundary.left.value")).to_contain_text("clamp.csv")

    upload(b"time (s);command (V);other (V)\n0;-0,07;0\n0,1;-0,03;0\n")
    expect(visitor.page.locator(".attachment")).to_contain_text("clamp.csv, 2 rows")
    visitor.field("boundary.left.value.column").select_option(label="command (V)")
    visitor.solve()
    near = visitor.plotted("Probe traces")[0]
    assert near["y"] == pytest.approx([-70 + 0.4 * t for t in near["x"]])


def test_a_keyboard_is_enough(visitor):
    keyboard = visitor.page.keyboard
    for keys in ("Tab", "Tab", "ArrowDown", "Tab", "Tab", "Tab", "Tab"):
        keyboard.press(keys)
    expect(visitor.field("equation.alpha")).to_be_focused()
    keyboard.type("0.9\n")
    visitor.await_result()
    expect(visitor.page.locator("#job-label")).to_have_text(load_example("dendrite-step").label)
    assert visitor.figures()["Order α"] == "0.9"


def test_every_control_has_a_name(visitor):
    for example in ("spiny-dendrite", "sweep-orders"):
        visitor.choose(example)
        visitor.page.locator("details").evaluate_all("sections => sections.forEach(each => each.open = true)")
        outline = visitor.page.locator("body").aria_snapshot()
        controls = re.findall(r'- \'?(?:textbox|combobox|button|checkbox|radio|slider|link)\b( ")?', outline)
        assert len(controls) > 30
        assert all(controls), outline
