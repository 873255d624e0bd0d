import io

import h5py
import numpy as np
import pytest
import xarray

import fracable
from tests.fracable.studies.documents import ball_and_stick, impedance_of, neuron
from tests.service.refusals import bad_fields, refusal
from verification.problems import decay, is_decay


def solved(service, problem):
    return service.ended(service.submit(problem))["links"]


@pytest.fixture(scope="module")
def small(service):
    return solved(service, decay())


@pytest.fixture(scope="module")
def large(service):
    """Past the JSON's two million values, and large enough to be read in helper processes."""
    return solved(service, decay(nx=20_000, nt=60_000))


@pytest.fixture(params=["small", "large"])
def links(request):
    return request.getfixturevalue(request.param)


def test_a_slice(service, links):
    result = service.client.get(links["result"], params={"frames": "0,-1", "stride": 8}).json()
    assert result["t"] == [0, 1]
    assert len(result["x"]) == result["problem"]["grid"]["nx"] // 8 + 1
    assert is_decay(result["u"], result["t"], result["x"], 1)


def test_a_large_result_points_to_slices_and_can_be_thinned(service, large):
    whole = service.client.get(large["result"]).json()
    assert whole["u"] is None
    assert "HDF5" in whole["warnings"][-1]
    thinned = service.client.get(large["result"], params={"max_points": 20}).json()
    assert max(np.shape(thinned["u"])) <= 20
    assert np.max(thinned["u"]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [
        ("frames", "500", "no frame 500"),
        ("frames", "0.5", "not times"),
        ("frames", [0, 1], "more than once"),
        ("stride", 0, "equal to 1"),
        ("frame", 1, "did you mean 'frames'"),
        ("t", 1, "frames, stride, max_points"),
    ],
)
def test_a_bad_slice_is_named(service, links, name, value, advice):
    faults = bad_fields(service.client.get(links["result"], params={name: value}))
    assert list(faults) == [name]
    assert advice in faults[name]


def test_the_hdf5_file(service, links):
    with h5py.File(io.BytesIO(service.client.get(links["hdf5"]).content)) as file:
        assert is_decay(file["u"][()], file["time"][()], file["x"][()], 1)


def test_ranges(service, large):
    whole = service.client.get(large["hdf5"]).content
    size = len(whole)
    for wanted, start, stop in [
        ("0-0", 0, 1),
        ("1000-3000000", 1000, 3_000_001),
        ("-10", size - 10, size),
        (f"{size - 5}-", size - 5, size),
        (f"{size - 5}-{size + 5}", size - 5, size),
    ]:
        part = service.client.get(large["hdf5"], headers={"Range": f"bytes={wanted}"})
        assert (part.status_code, part.headers["Content-Range"]) == (206, f"bytes {start}-{stop - 1}/{size}")
        assert part.content == whole[start:stop]
    for outside in (f"{size}-", "-0"):
        refused = service.client.get(large["hdf5"], headers={"Range": f"bytes={outside}"})
        refusal(refused, 416)
        assert refused.headers["Content-Range"] == f"bytes */{size}"


@pytest.mark.parametrize("header", ["bytes=5-1", "bytes=-", "lines=0-1", "bytes=0-1,5-6"])
def test_a_range_that_is_not_understood_gives_the_whole_file(service, small, header):
    assert service.client.get(small["hdf5"], headers={"Range": header}).status_code == 200


def test_validators(service, small, large):
    def status(**headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return service.client.get(small["hdf5"], headers=headers).status_code

    head = service.client.head(small["hdf5"])
    etag, other = head.headers["ETag"], service.client.head(large["hdf5"]).headers["ETag"]
    assert int(head.headers["Content-Length"]) == len(service.client.get(small["hdf5"]).content)
    assert status(If_None_Match=f"{other}, W/{etag}") == 304
    assert status(If_None_Match=other) == 200
    assert status(Range="bytes=0-9", If_Range=etag) == 206
    assert status(Range="bytes=0-9", If_Range=other) == 200


def test_the_table(service, links):
    response = service.client.get(links["csv"])
    assert response.headers["content-type"] == "text/csv; charset=utf-8"
    t, middle = np.loadtxt(io.StringIO(response.text), delimiter=",", skiprows=1, unpack=True)
    assert np.allclose(t, np.linspace(0, 1, len(t)))
    assert is_decay(middle, t, 0.5, 1)


@pytest.mark.parametrize("nx", [32, 20_000])
def test_without_probes_there_is_no_table(service, nx):
    links = solved(service, decay(nx=nx, output={}))
    assert "output.probes" in refusal(service.client.get(links["csv"]), 422)["detail"]


def test_abandoned_downloads_leave_room_for_others(service, large):
    for _ in range(10):
        with service.client.stream("GET", large["csv"]) as response:
            assert next(response.iter_lines()) == "t,middle"


def test_the_picture(service, small):
    response = service.client.get(small["plot"])
    assert response.headers["content-type"] == "image/png"
    assert response.content.startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "media_type"),
    [("result", "application/json"), ("result.h5", "application/x-hdf5"), ("probes.csv", "text/csv")],
)
def test_head_answers_as_get_does(service, links, name, media_type):
    head = service.client.head(f"{links['self']}/{name}")
    assert (head.status_code, head.content) == (200, b"")
    assert head.headers["content-type"].startswith(media_type)


def test_a_figure_comes_as_svg_and_pdf(service, small):
    svg, pdf = (service.client.get(f"{small['self']}/plot.{format}") for format in ("svg", "pdf"))
    assert (svg.headers["content-type"], pdf.headers["content-type"]) == ("image/svg+xml", "application/pdf")
    assert b"<svg" in svg.content[:500]
    assert pdf.content.startswith(b"%PDF")
    assert service.client.head(f"{small['self']}/plot.svg").headers["content-length"] == str(len(svg.content))


@pytest.mark.parametrize(
    ("damage", "names"),
    [
        (lambda data: data[:-100], ["result", "result.h5", "probes.csv", "plot.png"]),
        (lambda data: bytes(len(data)), ["result", "probes.csv"]),
    ],
    ids=["cut short", "zeroed"],
)
def test_a_damaged_result_is_named_as_such(service, damage, names):
    job = service.ended(service.submit(decay()))
    [path] = (path for path in service.data_dir.rglob("*.h5") if job["id"] in str(path))
    path.write_bytes(damage(path.read_bytes()))
    for name in names:
        response = service.client.get(f"{job['links']['self']}/{name}")
        assert response.status_code == 409
        assert "damaged" in response.json()["detail"]
    assert service.client.delete(job["links"]["self"]).is_success


def test_a_sweep_over_cells_is_the_same_here_and_on_the_service(service, tmp_path):
    for length in (200, 900):
        (tmp_path / f"{length}.swc").write_text(ball_and_stick(length))
    problem = neuron({}, output={"probes": [{"name": "soma", "at": "soma"}], "frequencies": [10]})
    vary = {"morphology.file": sorted(tmp_path.iterdir())}
    remote = fracable.Client(service.url).sweep(problem, vary)
    xarray.testing.assert_allclose(
        *(result.to_xarray() for result in (remote, fracable.sweep(problem, vary)))
    )
    found = [member.impedance.magnitude["soma"][0] for member in remote.members]
    assert found == pytest.approx([abs(impedance_of(length, 10)) for length in (200, 900)], rel=1e-5)


def test_a_tree_as_the_page_asks_for_it(service):
    links = solved(service, neuron({"swc": ball_and_stick()}, output={"times": "all"}, grid={"nt": 20}))
    result = service.client.get(links["result"], params={"max_points": 4, "stimuli": "true"}).json()
    assert result["tree"]["parent"] == [-1, 1, 5, 7]
    assert len(result["t"]) <= 4
    assert result["u"][-1] == pytest.approx(0.01 * impedance_of(200, at=np.array(result["x"])).real, rel=1e-5)
    assert result["stimuli"] == [
        {"path": "point_sources[0]", "unit": "nA", "t": [0, 400], "values": [0.01, 0.01]}
    ]
