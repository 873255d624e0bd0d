"""A fit's result in each of its forms, here and on a service."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
import xarray

import fracable
from fracable import studies
from fracable.results import Selection
from fracable.results.fit_file import described
from solver.fitting import FittedNumber
from tests.fracable.studies.fit.cells import (
    CM,
    ORDER,
    RM,
    TIMES,
    charging,
    fit,
    noise,
    request,
    trace,
    values_of,
)
from verification.services import eventually, running_service

ENTRY = trace((charging(order=0.5) + noise()).tolist(), TIMES.tolist(), name="=1+$x^$")
REQUEST = request(free=[RM, CM, ORDER], data=[ENTRY], starts=3, seed=7, label="Cell 3")


@pytest.fixture(scope="module")
def result():
    return fracable.fit(REQUEST)


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.h5"
    result.save(path)
    return path


def test_the_json_has_the_fitted_problem_and_thins_its_traces(result, saved):
    view = json.loads(studies.view_json(saved))
    assert view["parameters"][CM] == vars(result.parameters[CM])
    assert view["classical"]["rejected"] is True
    assert (view["verdict"], view["reason"]) == ("fractional", result.reason)
    assert view["properties"]["tau_ms"] == vars(result.properties["tau_ms"])
    assert view["classical"]["parameters"][ORDER] == {"value": 1, "low": 1, "high": 1}
    solved = fracable.solve(view["problem"]).probes
    assert solved.t == pytest.approx(view["traces"][0]["t"])
    assert solved["soma"] == pytest.approx(view["traces"][0]["model"], abs=1e-8)
    thin = json.loads(studies.view_json(saved, Selection(max_points=50)))["traces"][0]
    assert len(thin["t"]) == len(thin["classical"]) <= 50
    assert max(thin["data"]) == max(ENTRY["value"]["values"])


def test_the_table_has_a_row_for_each_sample(result, saved):
    header, *rows = csv.reader(io.StringIO(b"".join(studies.view_csv(saved)).decode()))
    assert header == ["trace", "t (ms)", "data (mV)", "model (mV)", "residual (mV)", "classical (mV)"]
    assert {row[0] for row in rows} == {"'=1+$x^$"}
    assert [float(row[2]) for row in rows] == ENTRY["value"]["values"]
    assert result.to_dataframe()["residual"].tolist() == [float(row[4]) for row in rows]


def test_the_table_of_parameters_has_the_properties_too(result, service):
    table = result.parameter_table()
    assert table.loc[CM].tolist() == [
        "parameter",
        *vars(result.parameters[CM]).values(),
        result.classical.parameters[CM].value,
    ]
    assert table.loc["tau_ms", "low"] < 20 < table.loc["tau_ms", "high"]
    fitted, solved = service.submit(request(), "/fit"), service.submit(result.problem, "/solve")
    assert [service.ended(job)["status"] for job in (fitted, solved)] == ["succeeded"] * 2
    assert service.client.get(f"/jobs/{fitted}/parameters.csv").text.startswith(
        f"name,kind,value,low,high\r\n{RM}"
    )
    assert service.client.get(f"/jobs/{solved}/parameters.csv").status_code == 422


def test_xarray_opens_the_file(result, saved):
    with xarray.open_dataset(saved, engine="h5netcdf") as opened:
        assert opened["low"].sel(parameter=CM) == result.parameters[CM].low
        assert np.array_equal(opened["model"], result.to_xarray()["model"])


def test_the_file_holds_enough_to_repeat_the_fit(result, saved, tmp_path):
    study = studies.load(studies.dump(studies.study_of_result(saved)))
    studies.run(study, tmp_path / "again.h5")
    again = fracable.open_result(tmp_path / "again.h5")
    assert (again.label, again.parameters, again.evaluations) == (
        "Cell 3",
        result.parameters,
        result.evaluations,
    )


def test_the_frozen_result_and_study_still_open(tmp_path):
    """They hold 21 exact samples of the soma's charging. Never write them again."""
    frozen = Path(__file__).parents[2] / "format_2"
    studies.run(studies.load((frozen / "fit.study").read_bytes()), tmp_path / "stored.h5")
    studies.run(studies.study_of_result(frozen / "fit.h5"), tmp_path / "again.h5")
    for path in (frozen / "fit.h5", tmp_path / "stored.h5", tmp_path / "again.h5"):
        opened = fracable.open_result(path)
        assert values_of(opened) == pytest.approx([20_000, 1, 0.5], rel=1e-6)
        assert opened.classical.rejected
        assert opened.verdict == ("inconclusive" if path.parent == frozen else "fractional")
        assert opened.problem["equation"]["alpha"] == pytest.approx(0.5)
        assert opened.traces[0].model == pytest.approx(charging(TIMES[::50], order=0.5))


def test_the_figure_and_the_repr_show_the_numbers(result, saved):
    assert b"Classical fit" in studies.render(saved, "svg")
    assert len(repr(result).splitlines()) <= 10
    assert "rejected" in repr(result)


@pytest.mark.parametrize(
    ("value", "low", "high", "text"),
    [
        (1.00002, 0.9948, 1.0061, "1.000 (0.995 to 1.006)"),
        (37_623.4, 34_121.0, 50_099.0, "37,600 (34,100 to 50,100)"),
        (8504.0, 182.6, None, "8,500 (183 to no bound)"),
        (0.0, 0.0, 2.5e-7, "0 (0 to 2.50e-07)"),
        (-70.0, None, None, "-70.0 (not determined)"),
    ],
)
def test_a_number_is_written_to_the_digits_that_are_known(value, low, high, text):
    assert described(FittedNumber(value=value, low=low, high=high)) == text


def test_a_start_that_took_its_process_down_is_left_out(tmp_path):
    study = studies.make_study("fit", request(starts=2))
    for index in range(2):
        studies.run_part(study, index, tmp_path / str(index), failed={0: "it ran out of memory"})
    summary = studies.merge(study, lambda index: (tmp_path / str(index)).open("rb"), tmp_path / "fit.h5")
    assert summary.warnings == ["1 of the 2 starts failed; the first: it ran out of memory"]


def test_workers_give_the_same_answer(result, service):
    remote = fracable.Client(service.url).run(REQUEST)
    assert (remote.parameters, remote.classical) == (result.parameters, result.classical)
    assert np.array_equal(remote.traces[0].model, result.traces[0].model)


@pytest.mark.system
def test_a_fit_survives_kill_9_and_can_be_cancelled(tmp_path):
    many = REQUEST | {"starts": 8}
    with running_service(tmp_path, 2, {"FRACABLE_LEASE_SECONDS": 2}) as service:
        job_id = service.submit(many, "/fit")
        eventually(lambda: service.job(job_id)["progress"] > 0.1)
        for process in service.descendants("worker"):
            process.kill()
        assert service.job(job_id)["status"] != "succeeded"
        assert service.ended(job_id)["status"] == "succeeded"
        found = service.client.get(f"/jobs/{job_id}/result").json()
        expected = fit(many, starts=None)
        assert found["parameters"] == {path: vars(number) for path, number in expected.parameters.items()}
        assert found["evaluations"] == expected.evaluations

        job_id = service.submit(REQUEST | {"starts": 200}, "/fit")
        eventually(lambda: service.job(job_id)["progress"] > 0)
        assert service.client.post(f"/jobs/{job_id}/cancel").json()["status"] == "cancelled"
        assert service.ended(service.submit(request(), "/fit"))["status"] == "succeeded"
        assert service.job(job_id)["status"] == "cancelled"
