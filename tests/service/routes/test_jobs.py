import json
import re
import uuid

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.service.refusals import bad_fields, refusal
from verification.problems import assert_solved, decay


def test_pages_go_from_newest_to_oldest_and_can_be_filtered(service):
    label = f"a label & {uuid.uuid4()}"
    ids = [service.submit(decay(label=label, initial=initial)) for initial in (0, 0, "log(x - 2)", 0, 0)]
    for job_id in ids:
        service.ended(job_id)

    pages, query = [], {"label": label, "limit": 2}
    while query.get("cursor", "") is not None:
        page = service.client.get("/jobs", params=query).json()
        pages.append([job["id"] for job in page["jobs"]])
        query["cursor"] = page["next"]
    assert pages == [[ids[4], ids[3]], [ids[2], ids[1]], [ids[0]]]

    failed = service.client.get("/jobs", params={"label": label, "status": "failed"}).json()["jobs"]
    assert [job["id"] for job in failed] == [ids[2]]


@pytest.mark.parametrize(
    ("name", "value"),
    [("status", "done"), ("status", ["queued", "running"]), ("limit", 0), ("cursor", "x"), ("lable", "a")],
)
def test_a_bad_filter_is_named(service, name, value):
    assert list(bad_fields(service.client.get("/jobs", params={name: value}))) == [name]


def test_events_run_to_the_end_of_the_job(service):
    text = service.client.get(f"/jobs/{service.submit(decay(nx=20_000, nt=100))}/events").text
    events = re.findall("^event: (.*)", text, re.MULTILINE)
    jobs = [json.loads(data) for data in re.findall("^data: (.*)", text, re.MULTILINE)]
    assert events == ["progress"] * (len(jobs) - 1) + ["end"]
    assert [job["progress"] for job in jobs] == sorted(job["progress"] for job in jobs)
    assert jobs[-1]["status"] == "succeeded"


def test_cancel_leaves_an_ended_job_alone_and_delete_removes_it(service):
    job = service.ended(service.submit(decay()))
    links = job["links"]
    assert service.client.post(links.pop("cancel")).json()["status"] == "succeeded"
    assert service.client.delete(links["self"]).status_code == 204
    for link in links.values():
        refusal(service.client.get(link), 404)
    refusal(service.client.delete(links["self"]), 404)


def test_the_request_of_a_failed_job_can_be_mended_and_posted_again(service):
    sent = decay(3, label="µ", initial="log(x - 2)")
    job = service.client.post("/solve", content=json.dumps(sent, ensure_ascii=False).encode("utf-16")).json()
    assert service.ended(job["id"])["status"] == "failed"
    kept = json.loads(service.client.get(job["links"]["request"]).content.decode())
    assert kept == sent
    assert_solved(service, service.submit(kept | {"initial": decay(3)["initial"]}), 3)


def test_a_very_large_request_is_not_kept(service):
    job = service.client.post("/solve", content=json.dumps(decay()) + " " * 4_000_000).json()
    assert "4,000,000 bytes" in refusal(service.client.get(job["links"]["request"]), 409)["detail"]


def test_head_gives_what_get_does_without_the_body(service):
    links = service.ended(service.submit(decay()))["links"]
    for address in ("/jobs?label=none", links["self"], links["events"], "/jobs/absent", "/jobs?lable=a"):
        head, get = service.client.head(address), service.client.get(address)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert [head.headers.get(name) for name in ("Content-Type", "ETag")] == [
            get.headers.get(name) for name in ("Content-Type", "ETag")
        ]


def test_if_match_guards_reading_cancelling_and_deleting(service):
    links = service.ended(service.submit(decay()))["links"]
    requests = [("GET", "hdf5"), ("GET", "self"), ("POST", "cancel"), ("DELETE", "self")]
    for method, link in requests:
        etag = service.client.head(links["hdf5" if link == "hdf5" else "self"]).headers["ETag"]
        for wrong in ('"another"', f"W/{etag}"):
            refusal(service.client.request(method, links[link], headers={"If-Match": wrong}), 412)
        assert service.client.request(method, links[link], headers={"If-Match": f'"a", {etag}'}).is_success


def test_health_and_metrics(service):
    def samples():
        families = text_string_to_metric_families(service.client.get("/metrics").text)
        return {
            (each.name, *each.labels.values()): each.value for family in families for each in family.samples
        }

    assert service.client.get("/healthz").json()["status"] == "ok"
    assert service.client.get("/readyz").json()["checks"] == {
        "broker": "ok",
        "storage": "ok",
        "workers": "ok",
    }
    assert service.client.head("/healthz").status_code == 200
    before = samples()
    job_id = service.submit(decay())
    service.ended(job_id)
    after = samples()
    for key in (
        ("fracable_jobs_submitted_total",),
        ("fracable_http_requests_total", "POST", "/solve", "202"),
    ):
        assert after[key] == before.get(key, 0) + 1
    assert after["fracable_http_requests_total", "GET", "/jobs/{id}", "200"] >= 1
    assert job_id not in str(after)
