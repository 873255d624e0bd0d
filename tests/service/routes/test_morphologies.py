import pytest

from tests.service.refusals import bad_fields, refusal
from tests.support.cells import ASC, BALL, STICK, SWC, as_hdf5, steady, steady_voltage


@pytest.mark.parametrize(
    "upload",
    [{"content": SWC}, {"files": {"file": ("cell.asc", ASC)}}, {"content": as_hdf5()}],
    ids=["swc", "asc", "hdf5"],
)
def test_an_upload_is_measured_until_it_is_deleted(service, upload):
    response = service.client.post("/morphologies", **upload)
    cell, address = response.json(), response.headers["Location"]
    assert (response.status_code, cell["sections"], cell["tips"], cell["warnings"]) == (201, 2, 1, [])
    assert (cell["area_um2"], cell["length_um"]) == pytest.approx((BALL + STICK, 600))
    assert cell["by_type"]["basal"]["area_um2"] == pytest.approx(STICK)
    assert service.client.get(address).json() == cell

    with_samples = service.client.get(address, params={"samples": True}).json()
    tree = with_samples.pop("tree")
    assert (with_samples, tree["x"], tree["parent"]) == (cell, [0, 10, 610], [-1, *tree["id"][:2]])
    assert service.client.delete(address).status_code == 204
    refusal(service.client.get(address), 404)


def test_an_upload_is_measured_and_saved_under_a_problems_options(service):
    in_nm = "5 1 0 0 0 10000 -1\n6 3 10000 0 0 200 5\n7 3 610000 0 0 200 6\n8 2 0 90000 0 500 5\n"
    address = service.client.post("/morphologies", content=in_nm).headers["Location"]
    options = {"scale": "1/1000", "exclude": "axon,7", "min_radius_um": 1}
    cell = service.client.get(address, params=options).json()
    assert (cell["area_um2"], cell["samples"], cell["warnings"]) == (pytest.approx(BALL + STICK), 3, [])
    saved = service.client.get(f"{address}/solved.swc", params=options).text
    assert saved.endswith("1 1 0.0 0.0 0.0 10.0 -1\n2 3 10.0 0.0 0.0 1.0 1\n3 3 610.0 0.0 0.0 1.0 2\n")
    assert list(bad_fields(service.client.get(f"{address}/solved.swc"))) == ["scale"]
    for name, value in {"scale": "0", "exclude": "soma", "min_radius_um": "thin"}.items():
        assert list(bad_fields(service.client.get(address, params={name: value}))) == [name]


def test_a_job_keeps_its_own_copy(service):
    cell = service.client.post("/morphologies", content=SWC).json()["id"]
    job = service.submit(steady({"file": cell}))
    service.client.delete(f"/morphologies/{cell}")
    result = service.client.get(service.ended(job)["links"]["result"]).json()
    assert result["probes"]["values"]["soma"][-1] == pytest.approx(steady_voltage(), rel=1e-6)
    assert list(bad_fields(service.client.post("/solve", json=steady({"file": cell})))) == ["morphology.file"]


def test_a_recording_is_no_morphology_and_a_path_is_never_opened(service, tmp_path):
    (tmp_path / "cell.swc").write_text(SWC)
    recording = service.client.post("/waveforms", content="t,v\n0,0\n1,1\n").json()["id"]
    refusal(service.client.get(f"/morphologies/{recording}"), 404)
    for name in (recording, str(tmp_path / "cell.swc")):
        assert list(bad_fields(service.client.post("/solve", json=steady({"file": name})))) == [
            "morphology.file"
        ]


def test_a_bad_file_names_its_line(service):
    response = service.client.post("/morphologies", content=SWC + "4 3 0 0 0 1 99\n")
    refusal(response, 422)
    assert "line 5" in response.json()["detail"]
