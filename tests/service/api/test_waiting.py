"""Clients that wait on a job which no worker takes."""

import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from tests.service.refusals import refusal
from verification.problems import decay
from verification.services import PATIENCE_SECONDS, eventually, running_service


@pytest.fixture
def queued(guarded, one):
    return guarded.client.post("/solve", json=decay(), headers=one).json()


def test_a_wait_that_runs_out_gives_202(guarded, one):
    response = guarded.client.post("/solve", json=decay(), headers=one | {"Prefer": "wait=0.1"})
    assert (response.status_code, response.json()["status"]) == (202, "queued")


def test_there_is_no_result_yet(guarded, one, queued):
    for link in ("result", "hdf5", "csv", "plot"):
        assert "queued" in refusal(guarded.client.get(queued["links"][link], headers=one), 409)["detail"]


def test_far_more_clients_wait_than_there_are_threads(guarded, one, queued):
    request = (
        f"GET /jobs/{queued['id']} HTTP/1.1\r\nHost: localhost\r\nPrefer: wait=60\r\n"
        f"Authorization: {one['Authorization']}\r\nConnection: close\r\n\r\n"
    )
    with ExitStack() as stack:
        address = ("127.0.0.1", urlsplit(guarded.url).port)
        clients = [
            stack.enter_context(socket.create_connection(address, PATIENCE_SECONDS)) for _ in range(200)
        ]
        for client in clients:
            client.sendall(request.encode())
        assert guarded.client.post("/solve", json=decay(), headers=one).status_code == 202
        assert guarded.client.post(queued["links"]["cancel"], headers=one).json()["status"] == "cancelled"
        for client in clients:
            with client.makefile("rb") as answer:
                assert b'"status":"cancelled"' in answer.read()


@pytest.mark.parametrize(
    ("method", "link", "last"), [("POST", "cancel", "end"), ("DELETE", "self", "deleted")]
)
def test_events_come_as_they_happen(guarded, one, queued, method, link, last):
    with guarded.client.stream("GET", queued["links"]["events"], headers=one) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        lines = filter(None, response.iter_lines())
        assert next(lines) == "event: progress"
        assert json.loads(next(lines).removeprefix("data: ")) == queued
        guarded.client.request(method, queued["links"][link], headers=one)
        assert re.findall("event: (.*)", "\n".join(lines)) == [last]


def test_without_a_worker_the_service_is_not_ready(guarded):
    assert "No worker" in refusal(guarded.client.get("/readyz"), 503)["detail"]


@pytest.mark.system
def test_a_client_that_waits_while_the_service_stops_still_learns_its_job(tmp_path):
    with running_service(tmp_path, workers=0) as service, ThreadPoolExecutor() as pool:
        waiting = pool.submit(service.client.post, "/solve", json=decay(), headers={"Prefer": "wait=60"})
        (job,) = eventually(lambda: service.client.get("/jobs").json()["jobs"])
        service.process.terminate()
        assert (waiting.result().status_code, waiting.result().json()["id"]) == (202, job["id"])
