"""The page on a service that has keys and a path prefix, and the commands that it writes."""

import json
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.support import cells
from verification.problems import decay
from verification.services import clean_environment, eventually, free_port, running_service

pytestmark = pytest.mark.system

KEY = "a-key-for-this-test-0123456789"
LABEL = 'it\'s "$HOME" `id` \\n \\ µ 🧠\nJSON\n\'\'\' """ !! {true}'
PROGRAMS = {"Copy as curl": ["sh"], "Copy as Python": [sys.executable, "-"]}


@pytest.fixture(scope="module")
def guarded_url(tmp_path_factory):
    port = free_port()
    url = f"http://127.0.0.1:{port}/lab/cable"
    env = {"FRACABLE_API_KEYS": KEY, "FRACABLE_PUBLIC_URL": url}
    with running_service(tmp_path_factory.mktemp("guarded"), workers=1, env=env, port=port):
        yield f"{url}/"


def give_key(visitor, key):
    visitor.page.get_by_role("dialog").get_by_label("Key", exact=True).fill(key)
    visitor.click("Use this key")


def run_copied(visitor, button, env=None):
    text = visitor.copied(button)
    assert KEY not in text
    env = clean_environment({"no_proxy": "*", **(env or {})})
    done = subprocess.run(PROGRAMS[button], input=text.encode(), env=env, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("button", PROGRAMS)
def test_copied_text_runs_whatever_the_label(visitor, service, button):
    label = f"{LABEL} {button}"
    visitor.type_json(decay(label=label, allow_unstable=True, exact=None))
    run_copied(visitor, button)
    [job] = service.client.get("/jobs", params={"label": label}).json()["jobs"]
    assert job["status"] == "succeeded"


def test_without_a_clipboard_the_text_is_shown(visitor):
    visitor.page.evaluate("delete Navigator.prototype.clipboard")
    visitor.choose("sweep-orders")
    visitor.click("Copy as curl")
    assert f"{visitor.root}sweep" in visitor.page.get_by_role("dialog").get_by_role("textbox").input_value()


def test_progress_is_live_with_a_key(visit, guarded_url):
    visitor = visit(guarded_url, refusals={401})
    give_key(visitor, KEY)
    visitor.type_json(
        {"problem": decay(nt=400, source="sin(x*t)"), "vary": {"parameters.amp": list(range(3000))}}
    )
    visitor.submit()
    bar = visitor.page.get_by_role("progressbar")
    first = eventually(lambda: bar.evaluate("bar => bar.value"))
    eventually(lambda: first < bar.evaluate("bar => bar.value") < 1)
    visitor.click("Cancel")
    expect(visitor.page.locator("#job-status")).to_have_text("cancelled")


def test_with_a_key_and_a_prefix_everything_works(visit, guarded_url):
    visitor = visit(guarded_url, refusals={401})
    give_key(visitor, "wrong")
    expect(visitor.page.get_by_text("did not accept")).to_be_visible()
    give_key(visitor, KEY)
    visitor.solve()
    visitor.page.reload()
    visitor.await_result()
    assert visitor.plotted("Probe traces")[0]["y"][0] == -70
    assert visitor.download("HDF5").startswith(b"\x89HDF")
    assert visitor.download("PNG").startswith(b"\x89PNG")
    assert run_copied(visitor, "Copy as curl", {"FRACABLE_API_KEY": KEY})["status"] == "succeeded"
    assert "seconds" in run_copied(visitor, "Copy as Python", {"FRACABLE_API_KEY": KEY})
    visitor.characterize({"cell.swc": cells.SWC, "trace.csv": "t (ms),I (pA)\n0,0\n5,20\n"}, "no result")
    visitor.click("Show the cell and the recording")
    expect(visitor.page.locator("#cell")).to_contain_text("3 samples")
    assert visitor.plotted("Recording")[0]["y"] == [0, 20]
