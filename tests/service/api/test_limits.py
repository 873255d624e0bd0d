import json
import socket
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from tests.fracable.readers.recordings.rigs import abf2
from tests.service.refusals import bad_fields, refusal
from tests.support.cells import SWC
from verification.problems import decay
from verification.services import PATIENCE_SECONDS

SIZE_LIMITS = [
    ("/solve", "FRACABLE_MAX_BODY_BYTES"),
    ("/sweep", "FRACABLE_MAX_BODY_BYTES"),
    ("/derivative", "FRACABLE_MAX_BODY_BYTES"),
    ("/waveforms", "FRACABLE_MAX_UPLOAD_BYTES"),
    ("/morphologies", "FRACABLE_MAX_UPLOAD_BYTES"),
]


def answer_to_unfinished(service, path, framing, sent):
    """What the service says to a request whose body never ends."""
    lines = [f"POST {path} HTTP/1.1", "Host: localhost", "Authorization: Bearer key-of-lab-one", framing]
    head = "\r\n".join([*lines, "", ""])
    with socket.create_connection(("127.0.0.1", urlsplit(service.url).port), PATIENCE_SECONDS) as connection:
        connection.sendall(head.encode() + sent)
        answer = b""
        while not answer.endswith(b"}"):
            answer += connection.recv(4096) or pytest.fail(f"closed after {answer}")
    return answer.decode()


@pytest.mark.parametrize(("path", "setting"), SIZE_LIMITS)
@pytest.mark.parametrize(
    ("framing", "sent"),
    [("Content-Length: 9000000000", b""), ("Transfer-Encoding: chunked", b"300000\r\n" + b" " * 2_000_001)],
    ids=["announced", "chunked"],
)
def test_a_large_body_is_refused_before_its_end(guarded, path, setting, framing, sent):
    answer = answer_to_unfinished(guarded, path, framing, sent)
    assert answer.startswith("HTTP/1.1 413")
    assert setting in answer


def test_a_body_of_exactly_the_limit_is_taken(guarded, one):
    text = json.dumps(decay())
    assert guarded.client.post("/solve", content=text.ljust(50_000), headers=one).status_code == 202
    refusal(guarded.client.post("/solve", content=text.ljust(50_001), headers=one), 413)


def test_the_upload_limit_counts_the_file_and_not_its_form(guarded, one):
    def post(size):
        return guarded.client.post("/waveforms", files={"file": b"0,0\n1,1".ljust(size, b"\n")}, headers=one)

    assert post(2_000_000).json()["rows"] == 2
    refusal(post(2_000_001), 413)
    refusal(post(5_000_000), 413)


def test_what_an_upload_holds_is_limited_too(guarded, one):
    cell = guarded.client.post("/morphologies", content=SWC + "4 3 700 0 0 1 3\n", headers=one)
    assert "FRACABLE_MAX_MORPHOLOGY_SAMPLES" in bad_fields(cell)[""]
    recording = guarded.client.post("/waveforms", content=abf2([(1, -100, 50, 20)]), headers=one)
    assert "more than 100 numbers" in bad_fields(recording)[""]


def test_a_compressed_body_is_refused(guarded, one):
    refusal(
        guarded.client.post("/solve", content=b"\x1f\x8b", headers=one | {"Content-Encoding": "gzip"}), 415
    )


def test_a_full_queue_gives_429_until_there_is_room(guarded, one):
    def post(key):
        return guarded.client.post("/solve", json=decay(), headers=one | {"Idempotency-Key": f"queue {key}"})

    jobs = [post(key).raise_for_status().json() for key in range(5)]
    refused = post(5)
    assert "FRACABLE_MAX_QUEUED_JOBS" in refusal(refused, 429)["detail"]
    assert int(refused.headers["Retry-After"]) > 0
    assert post(0).json()["id"] == jobs[0]["id"]
    guarded.client.post(jobs[0]["links"]["cancel"], headers=one)
    assert post(5).status_code == 202


def test_too_many_members(guarded, one):
    sweep = {"problem": decay(), "vary": {"parameters.amp": [1, 2, 3, 4, 5]}}
    assert (
        "FRACABLE_MAX_SWEEP_MEMBERS"
        in bad_fields(guarded.client.post("/sweep", json=sweep, headers=one))["vary"]
    )


@pytest.mark.parametrize(
    ("problem", "setting"),
    [
        (decay(nx=17_000_000), "FRACABLE_MAX_NODES"),
        (decay(nt=10_000_001), "FRACABLE_MAX_NT"),
        (decay(nx=1000, nt=1_000_000, output={"times": "all"}), "FRACABLE_MAX_STORED_VALUES"),
        (decay(source="x+" * 5000 + "x"), "FRACABLE_MAX_EXPRESSION_LENGTH"),
        (decay(source="(" * 101 + "x" + ")" * 101), "FRACABLE_MAX_EXPRESSION_DEPTH"),
    ],
)
def test_a_refusal_names_its_setting(service, problem, setting):
    assert setting in refusal(service.client.post("/solve", json=problem), 422)["detail"]


def test_a_limit_is_checked_before_a_large_array_is_read(service):
    def post(nt):
        text = json.dumps(decay(nx=2_000_000, nt=nt, initial=[0] * 2_000_001))
        return bad_fields(service.client.post("/solve", content=text.replace("0, 0]", "0,, 0]")))

    assert "FRACABLE_MAX_NT" in post(10_000_001)["grid.nt"]
    assert "not valid JSON" in post(4)[""]


@pytest.mark.parametrize(
    "body",
    [
        json.dumps(decay(domain={"x": [0, 1], "t_end": "9^9^9^9"})),
        "[" * 10_000,
        "[" * 1_000_000,
        '{"grid": {"nx": ' + "9" * 100_000 + "}}",
        json.dumps(decay(initial=[None] * 1_000_000)),
        json.dumps(decay(output={"times": ["?"] * 20_000})),
    ],
    ids=["power tower", "nesting", "more nesting", "long number", "large array", "many faults"],
)
def test_awkward_bodies_get_a_short_refusal(service, body):
    response = service.client.post("/solve", content=body)
    refusal(response, 422)
    assert len(response.content) < 500_000


def test_others_are_served_while_the_pool_is_stuck(guarded, one):
    processes = [child for child in guarded.descendants() if "service.api.pool_process" in child.cmdline()]
    assert processes
    for process in processes:
        process.suspend()
    with ThreadPoolExecutor() as threads:
        try:
            large = decay(nx=8000, initial=[0] * 8001)
            heavy = threads.submit(guarded.client.post, "/solve", json=large, headers=one)
            for _ in range(3):
                job = guarded.client.post("/solve", json=decay(), headers=one).json()
                assert guarded.client.get(job["links"]["self"], headers=one).status_code == 200
            assert not heavy.done()
        finally:
            for process in processes:
                process.resume()
        assert heavy.result().status_code == 202
