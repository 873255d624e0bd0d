import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.service.refusals import bad_fields, refusal
from verification.problems import assert_solved, assert_swept, decay

WAIT = {"Prefer": "wait=60"}


def test_a_solve_is_accepted_and_can_be_followed(service):
    response = service.client.post("/solve", json=decay(2, label="<b>µ</b>"))
    accepted = response.json()
    assert response.status_code == 202
    assert response.headers["Location"] == accepted["links"]["self"] == f"{service.url}/jobs/{accepted['id']}"
    assert (accepted["kind"], accepted["label"], accepted["status"]) == ("solve", "<b>µ</b>", "queued")

    job = assert_solved(service, accepted["id"], 2)
    assert (job["progress"], job["attempts"], job["error"]) == (1, 1, None)
    assert job["summary"]["seconds"] > 0
    assert not {"owner", "digest", "result_file"} & job.keys()


def test_with_a_wait_the_answer_is_the_ended_job(service):
    response = service.client.post("/solve", json=decay(), headers=WAIT)
    assert (response.status_code, response.json()["status"]) == (200, "succeeded")


def test_a_failed_job_says_why_and_has_no_result(service):
    job = service.client.post("/solve", json=decay(initial="log(x - 2)"), headers=WAIT).json()
    assert job["status"] == "failed"
    assert "initial" in job["error"]
    assert job["error"] in refusal(service.client.get(job["links"]["result"]), 409)["detail"]


@pytest.mark.parametrize(
    ("content_type", "encoding"),
    [
        ("application/x-www-form-urlencoded", "utf-8"),
        ("text/plain", "utf-8-sig"),
        ("application/json", "utf-16"),
    ],
)
def test_a_body_is_read_whatever_its_type_and_encoding(service, content_type, encoding):
    body = json.dumps(decay(3, label="50 µm"), ensure_ascii=False).encode(encoding)
    job = service.client.post("/solve", content=body, headers={"Content-Type": content_type}).json()
    assert assert_solved(service, job["id"], 3)["label"] == "50 µm"


def test_a_422_lists_every_bad_field(service):
    problem = decay(nx=1, sorce=1, initial="2x", output={"probes": [{"name": "a", "x": None}]})
    response = service.client.post("/solve", json=problem)
    fields = bad_fields(response)
    assert fields.keys() == {"grid.nx", "sorce", "initial", "output.probes[0].x"}
    assert "source" in fields["sorce"]
    assert ["output", "probes", 0, "x"] in [field["loc"] for field in response.json()["errors"]]


@pytest.mark.parametrize("route", ["/solve", "/sweep", "/convergence", "/derivative"])
@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("", "empty"),
        ("{'a': 1}", "line 1"),
        ("[]", "object"),
        ('{"a": 1, "a": 2}', "duplicate"),
        (b"\0\xff\0", "text"),
    ],
)
def test_an_unreadable_body(service, route, body, words):
    assert words in refusal(service.client.post(route, content=body), 422)["detail"]


def test_a_sweep(service):
    sweep = {"problem": decay(), "vary": {"parameters.amp": [1, 2, 3]}}
    assert_swept(service, service.submit(sweep, "/sweep"), [1, 2, 3])


def test_a_sweep_with_one_bad_member_is_refused(service):
    sweep = {"problem": decay(), "vary": {"equation.alpha1": [0.5, 1.5]}}
    assert "alpha1" in refusal(service.client.post("/sweep", json=sweep), 422)["detail"]


def test_a_convergence_study(service):
    problem = decay(exact="exp(-(k1*pi^2 + k2)*t)*sin(pi*x)")
    study = {"problem": problem, "grids": [{"nx": 8, "nt": 4}, {"nx": 16, "nt": 4}]}
    job = service.client.post("/convergence", json=study, headers=WAIT).json()
    rows = service.client.get(job["links"]["result"]).json()["rows"]
    assert rows[1]["space_order"] == pytest.approx(4, abs=0.1)


def test_one_idempotency_key_gives_one_job(service):
    label = uuid.uuid4().hex

    def post(amplitude=1, route="/solve"):
        return service.client.post(
            route, json=decay(amplitude, label=label), headers={"Idempotency-Key": label}
        )

    with ThreadPoolExecutor(8) as pool:
        ids = {response.json()["id"] for response in pool.map(post, [1] * 16)}
    assert [job["id"] for job in service.client.get("/jobs", params={"label": label}).json()["jobs"]] == list(
        ids
    )
    assert "Idempotency-Key" in bad_fields(post(2))
    assert "Idempotency-Key" in bad_fields(post(1, "/sweep"))


def test_a_retry_finds_its_job_after_the_upload_has_gone(service):
    upload = service.client.post("/waveforms", content="t,v\n0,0\n1,0\n").json()["id"]
    problem = decay(boundary={"left": {"type": "dirichlet", "value": {"waveform": upload}}})
    first = service.client.post("/solve", json=problem, headers={"Idempotency-Key": upload}).json()
    service.client.delete(f"/waveforms/{upload}")
    again = service.client.post("/solve", json=problem, headers={"Idempotency-Key": upload}).json()
    assert again["id"] == first["id"]
    assert_solved(service, again["id"])
