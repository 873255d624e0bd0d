"""The client on a bad line: a real service, behind a proxy that the test makes misbehave."""

import base64
import gc
import os
import sys
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import httpx
import pytest

from fracable.client import Client, ServiceError
from tests.fracable.studies.documents import decay, patch
from tests.support.cells import SWC, steady
from verification.problems import endless

LOGIN = f"Basic {base64.b64encode(b'lab:secret').decode()}"
FULL = b'{"title": "Too Many Requests", "detail": "Too many jobs are queued."}'


class Relay(BaseHTTPRequestHandler):
    """Answers with what `server.answer(self)` gives: status, headers and body, or None to hang up."""

    def relay(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append(self)
        if answer := self.server.answer(self):
            status, headers, body = answer
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    do_GET = do_POST = do_DELETE = relay  # noqa: N815

    def passed_on(self):
        request = self.server.service.client.request
        answer = request(
            self.command, urlsplit(self.path).path, content=self.body, headers=self.headers.items()
        )
        return answer.status_code, {}, answer.content

    def log_message(self, *_):
        pass


@pytest.fixture
def proxy(service, monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        server.service, server.seen, server.answer = service, [], Relay.passed_on
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_login_in_the_url_does_not_replace_the_key(proxy):
    Client(proxy.url.replace("//", "//lab:secret@"), "a-key").submit(decay())
    assert [request.headers["Authorization"] for request in proxy.seen] == ["Bearer a-key"]


@pytest.mark.parametrize("key", ["", "a-key"])
def test_a_login_goes_to_a_proxy_that_asks_for_it(proxy, key):
    challenge = 401, {"WWW-Authenticate": 'Basic realm="lab"'}, b""
    proxy.answer = lambda request: (
        request.passed_on() if request.headers["Authorization"] == LOGIN else challenge
    )
    client = Client(proxy.url.replace("//", "//lab:secret@"), key)
    assert client.submit(decay()).wait().status == "succeeded"

    proxy.answer = lambda _: (401, {}, b'{"title": "Unauthorized", "detail": "This service needs a key."}')
    with pytest.raises(ServiceError, match="cannot both be sent") as refusal:
        client.submit(decay())
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("scheme", ["socks5", "socks4", "socks"])
def test_a_proxy_that_cannot_be_used_matters_only_where_it_applies(proxy, service, monkeypatch, scheme):
    monkeypatch.setitem(sys.modules, "socksio", None)
    monkeypatch.setenv("ALL_PROXY", proxy.url.replace("http://", f"{scheme}://lab:secret@"))
    with pytest.raises(ServiceError, match=r"ALL_PROXY.*NO_PROXY") as refusal:
        Client(service.url)
    assert "secret" not in str(refusal.value)

    for exempt in ("127.0.0.1", "localhost, *", service.url, "::1,127.0.0.1"):
        monkeypatch.setenv("NO_PROXY", exempt)
        Client(service.url).submit(decay())
    assert not proxy.seen

    monkeypatch.delenv("NO_PROXY")
    monkeypatch.setenv("HTTP_PROXY", proxy.url.removeprefix("http://"))
    Client(service.url).submit(decay())
    assert [request.path for request in proxy.seen] == [f"{service.url}/solve"]


@pytest.mark.parametrize("outage", ["hangs up", "is busy", "is silent"])
def test_a_wait_ends_at_its_timeout_in_an_outage(proxy, outage):
    job, is_over = Client(proxy.url, patience=1000).submit(endless()), threading.Event()
    answers = {
        "hangs up": lambda _: None,
        "is busy": lambda _: (503, {"Retry-After": "500"}, b""),
        "is silent": lambda _: is_over.wait(60) and None,
    }
    proxy.answer = answers[outage]
    waiting = threading.Thread(target=job.wait, args=(0.3,), daemon=True)
    waiting.start()
    waiting.join(20)
    is_stuck = waiting.is_alive()
    is_over.set()
    proxy.answer = Relay.passed_on
    job.delete()
    assert not is_stuck


def test_short_waits_in_a_row_still_run_out_of_patience(proxy):
    job = Client(proxy.url, patience=1).submit(endless())
    proxy.answer = lambda _: None
    assert not job.wait(0.1).has_ended
    with pytest.raises(ServiceError, match="cannot reach"):  # noqa: PT012
        for _ in range(100):
            job.wait(0.1)
    proxy.answer = Relay.passed_on
    job.delete()


@pytest.mark.parametrize(
    ("header", "least", "most"),
    [
        (lambda: "7", 7, 7),
        (lambda: formatdate(time.time() + 100, usegmt=True), 60, 100),
        (lambda: "soon", 0.2, 0.2),
    ],
)
def test_retry_after_sets_the_pause(proxy, monkeypatch, header, least, most):
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    proxy.answer = lambda request: request.passed_on() if pauses else (429, {"Retry-After": header()}, FULL)
    Client(proxy.url).submit(decay())
    (pause,) = pauses
    assert least <= pause <= most


def test_a_queue_that_stays_full_is_called_busy(proxy):
    proxy.answer = lambda _: (429, {"Retry-After": "5"}, FULL)
    with pytest.raises(ServiceError, match="stays busy: Too many jobs are queued") as refusal:
        Client(proxy.url, patience=1).submit(decay())
    assert (refusal.value.status, len(proxy.seen)) == (429, 1)


def test_a_proxys_limit_is_named(proxy):
    proxy.answer = lambda _: (413, {}, b"<html>Request Entity Too Large</html>")
    with pytest.raises(ServiceError, match=r"a proxy .* body of \d+ bytes") as refusal:
        Client(proxy.url).submit(decay())
    assert refusal.value.status == 413


@pytest.mark.parametrize("route", ["waveforms", "morphologies"])
def test_a_retried_upload_leaves_no_orphan(proxy, service, tmp_path, route):
    file, ids, failed = tmp_path / "file", set(), set()
    file.write_text(SWC if route == "morphologies" else "time (ms),current (pA)\n0,2\n20,2\n")

    def fail_once_each(request):
        is_first = request.command not in failed
        failed.add(request.command)
        if is_first and request.command == "DELETE":
            return None
        answer = request.passed_on()
        if request.path == f"/{route}":
            ids.add(httpx.Response(201, content=answer[2]).json()["id"])
        return (504, {}, b"") if is_first else answer

    client = Client(proxy.url)
    client.submit(decay())
    proxy.answer = fail_once_each
    client.submit(steady({"file": file}) if route == "morphologies" else patch({"waveform": file}))
    (upload_id,) = ids
    assert service.client.get(f"/{route}/{upload_id}").status_code == 404
    assert not (service.data_dir / "files" / "uploads" / upload_id).exists()


def test_a_client_that_nobody_closes_leaves_no_socket_open(service):
    client = Client(service.url)
    client.submit(decay())
    http = client._connection._http
    del client
    gc.collect()
    assert http.is_closed
