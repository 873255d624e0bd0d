import asyncio

import httpx
import pytest

from service.api.parameters import preferred_wait
from service.app import create_app
from tests.service.refusals import refusal
from verification.problems import decay


def test_an_unknown_route_or_method(service):
    refusal(service.client.get("/nowhere"), 404)
    refusal(service.client.get("/page/nothing.js"), 404)
    response = service.client.put("/jobs/any")
    refusal(response, 405)
    assert {"GET", "DELETE"} <= set(response.headers["Allow"].split(", "))


def test_without_a_broker_everything_that_needs_it_gives_503(brokerless):
    for response in (
        brokerless.post("/solve", json=decay()),
        brokerless.post("/waveforms", content="0,0\n1,1\n"),
        brokerless.get("/waveforms/any"),
        brokerless.get("/jobs"),
        brokerless.get("/jobs/any/events"),
        brokerless.get("/jobs/any/result.h5"),
        brokerless.get("/readyz"),
    ):
        assert "broker" in refusal(response, 503)["detail"]
        assert int(response.headers["Retry-After"]) > 0
        assert "word-of-the-broker" not in response.text
    assert brokerless.get("/healthz").status_code == 200
    assert "fracable_broker_up 0.0" in brokerless.get("/metrics").text


def test_a_fault_of_ours_is_a_500_that_tells_nothing():
    app = create_app()

    @app.get("/faulty")
    def faulty():
        raise RuntimeError("a secret")

    client = httpx.AsyncClient(transport=httpx.ASGITransport(app, raise_app_exceptions=False))
    assert "secret" not in str(refusal(asyncio.run(client.get("http://localhost/faulty")), 500))


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ([], 0),
        (["wait=10"], 10),
        (["wait=600"], 60),
        (['respond-async, Wait = "5"; x=y'], 5),
        (["handling=lenient", "wait=2", "wait=3"], 2),
        (['note="a, wait=9"'], 0),
        (["wait=-1", "wait=soon", "wait=nan"], 0),
    ],
)
def test_the_prefer_header(headers, seconds):
    assert preferred_wait(headers) == seconds
