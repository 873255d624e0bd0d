import re

import pytest

from tests.service.refusals import bad_fields, refusal
from tests.support.cells import SWC, steady
from verification.problems import decay

TWO = {"Authorization": "Bearer key-of-lab-two"}


def operations(service):
    paths = service.client.get("/openapi.json").json()["paths"]
    return [(method, path) for path, methods in paths.items() for method in methods]


@pytest.mark.parametrize(
    "header", [None, "Bearer wrong", "Bearer key-of-lab", "Basic key-of-lab-one", b"Bearer \xff"]
)
def test_every_route_with_data_needs_a_key(guarded, header):
    for method, path in operations(guarded):
        if path not in ("/healthz", "/readyz", "/schema.json"):
            response = guarded.client.request(
                method, path, headers={"Authorization": header} if header else {}
            )
            refusal(response, 401)
            assert response.headers["WWW-Authenticate"].startswith("Bearer")
    assert guarded.client.head("/jobs/any/result.h5").status_code == 401


@pytest.mark.parametrize("path", ["/", "/docs", "/openapi.json", "/schema.json", "/healthz"])
def test_what_holds_no_data_needs_no_key(guarded, path):
    assert guarded.client.get(path).status_code == 200


def test_a_key_sees_only_its_own_jobs_and_uploads(guarded, one):
    client = guarded.client
    job = client.post("/solve", json=decay(), headers=one).json()["id"]
    upload = client.post("/waveforms", content="t,v\n0,0\n1,1\n", headers=one).json()["id"]
    cell = client.post("/morphologies", content=SWC, headers=one).json()["id"]
    ids = {"jobs": job, "waveforms": upload, "morphologies": cell}

    for method, path in operations(guarded):
        if "{id}" in path:
            url = path.format(id=ids[path.split("/")[1]])
            refusal(client.request(method, url, headers=TWO), 404)
    assert client.get("/jobs", headers=TWO).json()["jobs"] == []
    refusal(client.post("/solve", json=steady({"file": cell}), headers=TWO), 422)
    clamped = decay(boundary={"left": {"type": "dirichlet", "value": {"waveform": upload}}})
    assert list(bad_fields(client.post("/solve", json=clamped, headers=TWO))) == [
        "boundary.left.value.waveform"
    ]

    assert client.get(f"/jobs/{job}", headers=one).json()["status"] == "queued"
    assert client.post("/solve", json=clamped, headers=one).status_code == 202


def test_idempotency_keys_belong_to_their_owner(guarded, one):
    mine, theirs = (
        guarded.client.post("/solve", json=decay(), headers=key | {"Idempotency-Key": "run-1"}).json()["id"]
        for key in (one, TWO)
    )
    guarded.client.delete(f"/jobs/{theirs}", headers=TWO).raise_for_status()
    assert mine != theirs


def test_keys_stay_out_of_the_log_and_the_data_folder(guarded, one):
    job = guarded.client.post("/solve", json=decay(), headers=one).json()["id"]
    guarded.client.get("/jobs?access_token=key-of-lab-one")
    guarded.client.get("/jobs", headers={"Authorization": "Bearer key-of-lab-three"})
    assert re.search(f"job {job}", guarded.log)
    assert "key-of-lab" not in guarded.log
    stored = b"".join(path.read_bytes() for path in guarded.data_dir.rglob("*") if path.is_file())
    assert job.encode() in stored
    assert b"key-of-lab" not in stored


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
        {"Host": "repointed.example", "Origin": "http://repointed.example"},
        {"Host": "repointed.example", "X-Forwarded-Host": "localhost"},
        {"Host": "localhost.repointed.example"},
    ],
)
def test_without_keys_another_sites_page_is_refused(service, headers):
    refusal(service.client.get("/jobs", headers=headers), 403)
    refusal(service.client.post("/solve", json=decay(), headers=headers), 403)


def test_without_keys_our_own_page_and_a_followed_link_are_let_in(service):
    for headers in (
        {"Origin": service.url, "Sec-Fetch-Site": "same-origin"},
        {"Host": "localhost:9000", "Origin": "http://localhost:9000"},
        {"Host": "[::1]:9000"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
    ):
        assert service.client.get("/jobs", headers=headers).status_code == 200


def test_a_name_can_be_allowed(brokerless):
    for host in ("bench.example:8000", "lab.example"):
        assert brokerless.get("/healthz", headers={"Host": host}).status_code == 200
    refused = refusal(brokerless.get("/healthz", headers={"Host": "other.example"}), 403)
    assert "FRACABLE_ALLOWED_HOSTS" in refused["detail"]


def test_with_keys_any_name_will_do(guarded, one):
    assert guarded.client.get("/jobs", headers=one | {"Host": "lab.example"}).status_code == 200
