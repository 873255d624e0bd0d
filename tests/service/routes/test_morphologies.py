from math import pi, sqrt, tanh

import pytest

from tests.service.refusals import bad_fields, refusal

# A ball of radius 10 and a stick of radius 1 and length 600.
SWC = "# ball and stick\n1 1 0 0 0 10 -1\n2 3 10 0 0 1 1\n3 3 610 0 0 1 2\n"
ASC = """\
("CellBody" (CellBody) (10 0 0 0) (0 10 0 0) (-10 0 0 0) (0 -10 0 0))
((Dendrite) (10 0 0 2) (610 0 0 2))
"""
BALL, STICK = 4 * pi * 10**2, 2 * pi * 600


def steady(morphology):
    """0.1 nA into the soma, for fifty time constants."""
    return {
        "equation": {"alpha": 1},
        "morphology": morphology,
        "membrane": {"ra_ohm_cm": 100, "rm_ohm_cm2": 18000, "cm_uf_cm2": 1},
        "domain": {"t_end": 900},
        "grid": {"nt": 3},
        "point_sources": [{"at": "soma", "value": 0.1}],
        "output": {"probes": [{"name": "soma", "at": "soma"}]},
    }


def steady_voltage():
    """Rall's sealed cylinder beside the ball, in cm, ohms and amperes."""
    length_constant = sqrt(18000 * 1e-4 / (2 * 100))
    stick = 2 * pi * 1e-4 * length_constant * tanh(0.06 / length_constant)
    return 1e3 * 0.1e-9 * 18000 / (BALL * 1e-8 + stick)


@pytest.mark.parametrize(
    "upload", [{"content": SWC}, {"files": {"file": ("cell.asc", ASC)}}], ids=["swc", "asc"]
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
