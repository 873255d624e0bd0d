import csv
import json
import math
import os
import pty
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import h5py
import pytest
from typer.testing import CliRunner

from service.cli import app
from tests.fracable.studies.documents import charged, decay, decayed, patch
from tests.support.cells import BALL, SWC, steady, steady_voltage
from verification.problems import endless
from verification.services import FRACABLE, clean_environment, eventually, running, running_service

STEP = "Time (s);Current (pA)\r\n0;2,0\r\n0,02;2,0\r\n"


@pytest.fixture
def solve(tmp_path, monkeypatch):
    """Runs the command in `tmp_path`, with a document on standard input."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("FRACABLE_")]:
        monkeypatch.delenv(name)

    def run(*arguments, document=None, env=None):
        text = document if isinstance(document, bytes) else json.dumps(document)
        return CliRunner().invoke(app, ["solve", *arguments], input=text, env=env, catch_exceptions=False)

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture(params=["in-process", "with --url"])
def where(request):
    return [] if request.param == "in-process" else ["--url", request.getfixturevalue("service").url]


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_standard_input_to_standard_output(solve, where):
    document = decay(grid={"nx": 32.0, "nt": 4}, scheme="Contour", output={"probes": {"name": "µ", "x": 0.5}})
    outcome = solve(*where, document=json.dumps(document, ensure_ascii=False).encode("utf-16"))
    assert (outcome.exit_code, outcome.stderr) == (0, "")
    probes = json.loads(outcome.stdout)["probes"]
    assert probes["values"]["µ"] == pytest.approx(decayed(probes["t"]), rel=1e-5)


YAML = """\
equation: {alpha1: 1, alpha2: 1, k1: 1e-1, k2: 0.5}  # classical
domain: {x: [0, 1], t_end: 1}
grid: {nx: 32, nt: 4}
initial: sin(pi*x)
"""
TOML = """\
initial = "sin(pi*x)"
equation = {alpha1 = 1, alpha2 = 1, k1 = 0.1, k2 = 0.5}
domain = {x = [0, 1], t_end = 1}
[grid]
nx = 32
nt = 4
"""


@pytest.mark.parametrize(
    ("name", "text"), [("problem.yml", YAML), ("problem.toml", TOML)], ids=["yaml", "toml"]
)
def test_other_formats_from_a_file_and_from_a_pipe(solve, where, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    for outcome in (solve(name, *where), solve(*where, document=text.encode())):
        assert json.loads(outcome.stdout)["u"][-1][16] == pytest.approx(decayed(1), rel=1e-5)


def test_a_trace_beside_the_problem_file_to_every_format(solve, where, tmp_path):
    (tmp_path / "cell/traces").mkdir(parents=True)
    (tmp_path / "cell/traces/step 1.csv").write_bytes(STEP.encode("utf-16"))
    (tmp_path / "cell/problem.json").write_text(json.dumps(patch({"waveform": "traces/step 1.csv"})))
    outputs = ["out.CSV", "out.h5", "out.json", "out.png"]
    outcome = solve("cell/problem.json", *where, *(f"--output={name}" for name in outputs))
    assert outcome.exit_code == 0, outcome.stderr
    assert names(tmp_path) == ["cell", *outputs]

    final = pytest.approx(charged(20, 0.002), rel=1e-4)
    assert float((tmp_path / "out.CSV").read_text().split(",")[-1]) == final
    assert json.loads((tmp_path / "out.json").read_text())["u"][-1][0] == final
    with h5py.File(tmp_path / "out.h5") as file:
        assert file["u"][-1, 0] == final
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")

    (tmp_path / "cell/traces/step 1.csv").unlink()
    assert json.loads(solve("out.h5").stdout)["u"][-1][0] == final


def test_a_sweep_over_trace_files(solve, where, tmp_path):
    (tmp_path / "two.csv").write_text(STEP)
    (tmp_path / "five.csv").write_text(STEP.replace(";2,", ";5,"))
    vary = {"point_sources[0].value.waveform": ["two.csv", "five.csv"]}
    sweep = {"problem": patch({"waveform": "replaced.csv"}), "vary": vary}
    members = json.loads(solve(*where, document=sweep).stdout)["members"]
    assert [value for member in members for value in member["values"].values()] == ["two.csv", "five.csv"]
    finals = [member["probes"]["values"]["end"][-1] for member in members]
    assert finals == pytest.approx([charged(20, 0.002), charged(20, 0.005)], rel=1e-4)


def test_a_morphology_beside_the_problem_file_and_a_sweep_over_two(solve, where, tmp_path):
    (tmp_path / "cells").mkdir()
    (tmp_path / "cells/a.swc").write_text(SWC)
    (tmp_path / "cells/soma.swc").write_text("1 1 0 0 0 10 -1")
    sweep = {"problem": steady({"file": "a.swc"}), "vary": {"morphology.file": ["a.swc", "soma.swc"]}}
    (tmp_path / "cells/sweep.json").write_text(json.dumps(sweep))
    members = json.loads(solve("cells/sweep.json", *where).stdout)["members"]
    finals = {
        member["values"]["morphology.file"]: member["probes"]["values"]["soma"][-1] for member in members
    }
    assert finals == pytest.approx({"a.swc": steady_voltage(), "soma.swc": 0.1e-6 * 18000 / (BALL * 1e-8)})


def test_the_closing_line_gives_the_largest_estimate_with_its_unit(solve, where, tmp_path):
    problem = patch("0.002*pulse(t, 1, 4.99)", grid={"nx": 4, "nt": 20}, domain={"x": [0, 900], "t_end": 20})
    problem["output"]["times"] = [20]
    closing = solve(*where, "-o", "out.json", document=problem).stderr
    estimate = json.loads((tmp_path / "out.json").read_text())["error_estimate"]
    assert estimate["probes"]["end"] > 2 * estimate["max"]
    assert f"estimated error {estimate['probes']['end']:.2g} mV)" in closing


def test_the_id_of_an_earlier_upload_is_passed_on_and_kept(solve, service):
    upload = service.client.post("/waveforms", content=STEP).json()["id"]
    outcome = solve("--url", service.url, document=patch({"waveform": upload}))
    assert json.loads(outcome.stdout)["u"][-1][0] == pytest.approx(charged(20, 0.002), rel=1e-4)
    assert service.client.get(f"/waveforms/{upload}").is_success


def test_the_service_never_opens_a_path(service, tmp_path):
    (tmp_path / "step.csv").write_text(STEP)
    response = service.client.post("/solve", json=patch({"waveform": str(tmp_path / "step.csv")}))
    assert response.status_code == 422
    assert "there is no upload" in response.text


def test_warnings_show_even_when_quiet(solve, where):
    outcome = solve(*where, "-q", "-o", "out.h5", document=patch({"times": [0, 1], "values": [0, 1e-3]}))
    assert (outcome.exit_code, outcome.stdout) == (0, "")
    assert "warning: " in outcome.stderr
    assert "wrote" not in outcome.stderr


@pytest.mark.parametrize(
    ("document", "code", "message"),
    [
        (b'{"grid": 1, "grid": 2}', 2, "duplicate key"),
        (decay(sourec=1), 2, "sourec: unknown key 'sourec'; did you mean 'source'?"),
        (decay(**{"\x1b[2J": 1}), 2, "\\x1b[2J"),
        (decay(output={}), 2, "add output.probes"),
        ({"problem": decay(), "vary": {"equation.k2": [1, -1]}}, 2, "vary.equation.k2[1]"),
        (patch({"waveform": "absent.csv"}), 2, "cannot read absent.csv"),
        (patch({"waveform": "gap.csv"}), 2, "gap.csv: line 3"),
        (steady({"file": "gap.csv"}), 2, "gap.csv: line"),
        (patch({"waveform": "out.csv"}), 2, "also an input"),
        (decay(initial="sqrt(x - 0.5)"), 3, "initial"),
    ],
)
def test_a_failure_has_its_exit_code_and_leaves_the_old_output(
    solve, where, tmp_path, document, code, message
):
    (tmp_path / "gap.csv").write_text("t,I\n0,1\n1,\n")
    (tmp_path / "out.csv").write_text("old")
    outcome = solve(*where, "-o", "out.csv", document=document)
    assert (outcome.exit_code, message in outcome.stderr) == (code, True), outcome.stderr
    assert "\x1b" not in outcome.stderr
    assert names(tmp_path) == ["gap.csv", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["absent.json"], 2, "cannot read absent.json"),
        (["-o", "out.xlsx"], 2, "should end in"),
        (["-o", "absent/out.h5"], 1, "cannot write absent/out.h5"),
        (["--url", "ftp://127.0.0.1"], 2, "URL should be"),
    ],
)
def test_bad_arguments(solve, arguments, code, message):
    outcome = solve(*arguments, document=decay())
    assert (outcome.exit_code, message in outcome.stderr) == (code, True), outcome.stderr


def test_limits_come_from_the_settings(solve):
    outcome = solve(document=decay(), env={"FRACABLE_MAX_NODES": "10"})
    assert (outcome.exit_code, "FRACABLE_MAX_NODES" in outcome.stderr) == (2, True)


def test_an_unreachable_service(solve):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))  # never listens
        outcome = solve("--url", f"http://user:secret@127.0.0.1:{held.getsockname()[1]}", document=decay())
    assert (outcome.exit_code, "cannot reach" in outcome.stderr) == (4, True)
    assert "secret" not in outcome.stderr


def test_an_address_that_is_not_the_service(solve, service):
    outcome = solve("--url", f"{service.url}/elsewhere", document=decay())
    assert (outcome.exit_code, "/elsewhere/solve gives 404" in outcome.stderr) == (4, True)


def test_a_lost_answer_and_an_outage_are_waited_out_with_one_job(solve, service):
    mishaps = {1: "busy", 2: "lost answer", 4: "lost answer"}
    requests = []

    class FlakyProxy(BaseHTTPRequestHandler):
        def do_POST(self):
            requests.append(self.path)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if mishaps.get(len(requests)) == "busy":
                status, content = 503, b'{"title": "Unavailable", "detail": "The broker is down."}'
            else:
                headers = {
                    name: self.headers[name] for name in ("Idempotency-Key", "Prefer") if name in self.headers
                }
                answer = service.client.request(self.command, self.path, content=body, headers=headers)
                status, content = answer.status_code, answer.content
            if mishaps.get(len(requests)) != "lost answer":
                self.send_response_only(status)
                self.end_headers()
                self.wfile.write(content)

        do_GET = do_POST  # noqa: N815

    with HTTPServer(("127.0.0.1", 0), FlakyProxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01], daemon=True).start()
        outcome = solve("--url", f"127.0.0.1:{proxy.server_port}", document=decay(label="sent twice"))
        proxy.shutdown()
    assert outcome.exit_code == 0, outcome.stderr
    assert requests[:3] == ["/solve"] * 3
    assert len(service.client.get("/jobs", params={"label": "sent twice"}).json()["jobs"]) == 1


@pytest.mark.system
def test_a_key_and_the_removal_of_uploads(solve, tmp_path):
    key = "a-key-that-is-long-enough"
    (tmp_path / "step.csv").write_text(STEP)
    document = patch({"waveform": "step.csv"})
    with running_service(tmp_path / "service", workers=1, env={"FRACABLE_API_KEYS": key}) as keyed:
        for wrong in ([], ["--api-key", "wrong"]):
            outcome = solve("--url", keyed.url, *wrong, document=document)
            assert (outcome.exit_code, "FRACABLE_API_KEY" in outcome.stderr) == (5, True)
        assert (
            solve(document=document, env={"FRACABLE_URL": keyed.url, "FRACABLE_API_KEY": key}).exit_code == 0
        )
        kept = [
            path.relative_to(keyed.data_dir) for path in keyed.data_dir.glob("files/**/*") if path.is_file()
        ]
        assert {path.parts[1] for path in kept} == {"brokers", "jobs"}


def test_sigterm_cancels_the_job_and_leaves_no_file(service, tmp_path):
    (tmp_path / "problem.json").write_text(json.dumps(endless() | {"label": "stopped by a signal"}))

    def jobs():
        return service.client.get(
            "/jobs", params={"label": "stopped by a signal", "status": "running"}
        ).json()["jobs"]

    (tmp_path / "out").mkdir()
    with running(
        [FRACABLE, "solve", "problem.json", "-o", "out/a.h5", "--url", service.url], tmp_path
    ) as command:
        (job,) = eventually(jobs)
        try:
            command.process.terminate()
            assert command.process.wait(60) == 143
            assert service.ended(job["id"])["status"] == "cancelled"
        finally:
            service.client.delete(f"/jobs/{job['id']}")
    assert names(tmp_path / "out") == []


def test_a_terminal_gets_a_progress_bar_and_a_summary(tmp_path):
    (tmp_path / "problem.json").write_text(json.dumps(decay(label="on the screen")))
    (tmp_path / "service.py").write_text("raise SystemExit('the wrong module')")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "fracable", "solve", "problem.json"]
    shown = b""
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=theirs, stderr=theirs, env=clean_environment({"TERM": "xterm"})
    ) as process:
        os.close(theirs)
        with suppress(OSError):  # how Linux reports the end
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert process.returncode == 0, shown
    assert all(words in shown for words in (b"100%", b"SolveResult: on the screen", b"add -o")), shown
    assert b'"u"' not in shown


def test_a_fits_numbers_are_written_as_a_table(solve, where, tmp_path):
    times = [0.1 * step for step in range(1, 21)]
    problem = {"equation": {"alpha": 1}, "cell": {"capacitance_pf": 50, "tau_ms": 1}}
    problem |= {"point_sources": [{"value": 0.1}], "output": {"probes": [{"name": "soma"}]}}
    data = {"probe": "soma", "value": {"times": times, "values": [1 - math.exp(-t) for t in times]}}
    fit = {"problem": problem, "free": ["cell.capacitance_pf"], "data": data, "starts": 1}
    assert solve("--parameters", "numbers.csv", *where, document=fit).exit_code == 0
    with (tmp_path / "numbers.csv").open() as file:
        values = {row["name"]: float(row["value"]) for row in csv.DictReader(file)}
    assert (values["cell.capacitance_pf"], values["input_resistance_mohm"]) == pytest.approx((100, 10))

    for arguments, document, cause in [
        (["other.csv"], decay(), "only a fit"),
        (["other.json"], fit, "should end in .csv"),
        (["other.csv", "-o", "other.csv"], fit, "also given with -o"),
    ]:
        refused = solve("--parameters", *arguments, *where, document=document)
        assert (refused.exit_code, cause in refused.stderr) == (2, True)
    assert names(tmp_path) == ["numbers.csv"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"point_sources": None}, "point_sources: should be a list, in square brackets"),
        ({"estimate_error": None}, "estimate_error: should be true or false"),
        ({"equation": {"memory": []}}, "equation.memory: should have at least 1 item, not 0"),
    ],
)
def test_a_wrong_type_is_named_as_json_has_it(solve, change, message):
    assert message in solve(document=decay() | change).stderr
