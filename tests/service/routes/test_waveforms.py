from pathlib import Path

import pytest

from service.api.access import EVERYONE
from tests.service.refusals import bad_fields, refusal
from verification.problems import decay
from worker.jobs import UploadStore
from worker.settings import Settings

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


def test_the_length_the_rate_and_a_preview_that_keeps_the_peak(service):
    rows = "".join(f"{n / 20_000},{500 if n == 1234 else n % 7}\n" for n in range(5001))
    waveform = service.client.post("/waveforms", content=f"time (s),current (pA)\n{rows}").json()
    assert [waveform[key] for key in ("sweeps", "duration", "sample_rate")] == pytest.approx([1, 250, 20_000])

    address = f"/waveforms/{waveform['id']}/preview"
    preview = service.client.get(address, params={"max_points": 50}).json()
    (current,) = preview["columns"]
    assert (current["unit"], len(current["values"]) <= 50) == ("pA", True)
    peak = current["values"].index(500)
    assert (preview["rows"][peak], preview["time"]["values"][peak]) == (1234, 1234 / 20_000)
    assert list(bad_fields(service.client.get(address, params={"sweep": 1}))) == ["sweep"]


def test_an_upload_of_the_first_release_is_described_in_full(service):
    stored = Path(__file__).parents[2] / "worker/jobs/version-1/files/uploads"
    (table,) = stored.glob("*/table")
    settings = Settings(redis_url=service.redis_url, data_dir=service.data_dir)
    old = UploadStore(settings).store(
        table.read_bytes(), owner=EVERYONE, description={"rows": 0, "columns": []}
    )
    waveform = service.client.get(f"/waveforms/{old.id}").json()
    assert (waveform["sweeps"], waveform["duration"]) == (1, 1)
