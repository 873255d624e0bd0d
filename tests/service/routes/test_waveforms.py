import pytest

from tests.service.refusals import bad_fields, refusal
from tests.support.problems import decay

TRACE = "time (ms);current (pA)\r\n0;0\r\n0,5;10\r\n1;20\r\n".encode("utf-16")


@pytest.mark.parametrize(
    "upload",
    [
        {"content": TRACE},
        {"content": TRACE, "headers": {"Content-Type": "application/x-www-form-urlencoded"}},
        {"files": {"file": ("trace.csv", TRACE)}},
        {"files": {"any name": ("../trace.csv", TRACE)}, "data": {"note": "ignored"}},
    ],
)
def test_an_upload_is_described_until_it_is_deleted(service, upload):
    response = service.client.post("/waveforms", **upload)
    waveform, address = response.json(), response.headers["Location"]
    assert (response.status_code, waveform["rows"]) == (201, 3)
    assert waveform["columns"] == [{"name": "time", "unit": "ms"}, {"name": "current", "unit": "pA"}]
    assert service.client.get(address).json() == waveform
    assert service.client.delete(address).status_code == 204
    refusal(service.client.get(address), 404)


@pytest.mark.parametrize("as_form", [False, True])
def test_a_long_upload_drives_a_solve(service, as_form):
    ramp = "t,v\n" + "".join(f"{n / 200_000},{n / 100_000}\n" for n in range(200_001))
    upload = {"files": {"file": ramp.encode()}} if as_form else {"content": ramp}
    waveform = service.client.post("/waveforms", **upload).json()
    assert waveform["rows"] == 200_001
    left = {"type": "dirichlet", "value": {"waveform": waveform["id"]}}
    job = service.ended(service.submit(decay(0, boundary={"left": left})))
    u = service.client.get(job["links"]["result"], params={"max_points": 100}).json()["u"]
    assert [frame[0] for frame in u] == pytest.approx([0, 0.5, 1, 1.5, 2])


def test_what_is_no_trace_is_refused(service):
    refusal(service.client.post("/waveforms", content=b""), 422)
    refusal(service.client.post("/waveforms", content=b"only\nwords\n"), 422)
    assert "2 files" in bad_fields(service.client.post("/waveforms", files={"a": TRACE, "b": TRACE}))["file"]
    refusal(
        service.client.post("/waveforms", content=TRACE, headers={"Content-Type": "multipart/form-data"}), 400
    )
