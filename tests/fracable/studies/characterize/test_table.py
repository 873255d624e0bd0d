"""From files to the table, and its forms."""

import csv
import io
import json
import re
import warnings
from pathlib import Path

import pytest

import fracable
from fracable import studies
from fracable.studies import LocalRequest
from tests.fracable.studies.characterize.files import clamp_current, current_step, step, write

FROZEN = Path(__file__).with_name("stored")


def holds(number, true):
    return number.low <= true <= number.high


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    (folder / "notes.txt").write_text("no numbers here")
    sweeps = [current_step(size, seed) for seed, size in enumerate((-200, -40, 20))]
    clamped = {"Vcmd (mV)": -70 + step(-10), "I (pA)": clamp_current(-10)}
    cells = [
        write(folder / "steps.asc", *sweeps),
        {"name": "=A1 $\\bad{$", "waveform": folder / "notes.txt"},
        {"waveform": write(folder / "clamp.csv", clamped), "filter_hz": 1000},
    ]
    with pytest.warns(fracable.FracableWarning) as caught:
        result = fracable.characterize(cells, label="Tuesday")
    assert "has no result" in str(caught[0].message)
    return result


def test_each_cell_has_its_row_and_a_failure_spoils_no_other(table):
    stepped, unreadable, clamped = table.cells
    for cell in (stepped, clamped):
        found = cell.properties
        assert holds(found["input_resistance_mohm"], 200)
        assert holds(found["capacitance_pf"], 100)
        assert (cell.error, cell.verdict) == (None, "classical")
        assert found["input_resistance_mohm"].value == pytest.approx(200, rel=0.02)
        assert found["capacitance_pf"].value == pytest.approx(100, rel=0.05)
    assert clamped.properties["series_mohm"].value == pytest.approx(10, rel=0.1)
    assert (unreadable.properties, unreadable.verdict) == ({}, None)
    assert "notes.txt" in unreadable.error
    assert [trace.name for trace in table.traces("steps.asc")] == ["sweep 1, -40 pA", "sweep 2, +20 pA"]
    assert table.traces(0)[0].rms == pytest.approx(0.05, rel=0.1)


def test_the_request_names_the_files_and_is_a_valid_fit(table):
    request = table.cells[0].request
    assert [entry["value"]["sweep"] for entry in request["data"]] == [1, 2]
    study = LocalRequest.of(json.loads(json.dumps(request))).study()
    assert (study.kind, len(study.traces)) == ("fit", 2)


def test_every_form_holds_the_same_numbers(table, tmp_path):
    for ending in ("h5", "json", "csv"):
        table.save(tmp_path / f"cells.{ending}")
    low = table.cells[2].properties["tau_ms"].low
    assert fracable.open_result(tmp_path / "cells.h5").cells == table.cells
    cells = json.loads((tmp_path / "cells.json").read_text())["cells"]
    assert (cells[2]["properties"]["tau_ms"]["low"], cells[2]["traces"][0]["unit"]) == (low, "nA")
    assert cells[0]["left_out"] == [{"recording": 0, "sweep": 0, "reason": "more than 10 mV from rest"}]
    rows = list(csv.DictReader(io.StringIO((tmp_path / "cells.csv").read_text(encoding="utf-8"))))
    assert (float(rows[2]["tau_ms_low"]), rows[1]["tau_ms"], rows[1]["name"][:2]) == (low, "", "'=")
    frame = table.to_dataframe()
    assert (list(frame), frame["tau_ms_low"][2], frame["tau_ms"].dtype) == (list(rows[0]), low, float)
    assert table.to_xarray().low.sel(cell="clamp.csv", property="tau_ms") == low
    assert re.search(r"steps.asc +[\d.]+ MΩ, [\d.]+ pF, [\d.]+ ms, order [\d.]+: classical", repr(table))


@pytest.mark.system
def test_the_figures_name_their_units_and_the_pdf_has_a_page_for_each_cell(table, tmp_path):
    figure = table.plot("clamp.csv")
    assert {"Current (pA)", "Residual (pA)"} <= {axes.get_ylabel() for axes in figure.axes}
    table.save(tmp_path / "cells.pdf")
    assert b"/Count 3" in (tmp_path / "cells.pdf").read_bytes()


def test_a_cell_that_takes_its_process_down_fails_alone(tmp_path):
    study = studies.load(
        studies.dump(LocalRequest.of_cells(write(tmp_path / "a.csv", current_step(20))).study())
    )
    studies.run_part(study, 0, tmp_path / "0", failed={0: "It ran out of memory."})
    summary = studies.merge(study, lambda index: (tmp_path / str(index)).open("rb"), tmp_path / "cells.h5")
    (cell,) = fracable.open_result(tmp_path / "cells.h5").cells
    assert (cell.error, cell.chosen("clamp"), summary.failed_members) == (
        "It ran out of memory.",
        "current",
        1,
    )


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ({"waveform": "a.abf", "stimulus": "0.1*puls(t, 1, 2)"}, "pulse"),
        ({"waveform": "a.abf", "sweeps": [1, 1]}, "twice"),
        ({"waveform": "a.abf", "regions": [{"area_factor": 2}]}, "needs morphology"),
        ({"recordings": [{"sweeps": [1]}]}, "needs either waveform"),
    ],
)
def test_a_fault_of_the_request_itself_is_refused(cell, message):
    with pytest.raises(ValueError, match=message):
        fracable.characterize(cell)


def test_a_frozen_result_opens_and_its_study_can_be_repeated():
    """Never write these files again: every release must open them."""
    with warnings.catch_warnings(action="error"):
        fitted, failed = fracable.open_result(FROZEN / "cells-1.h5").cells
    assert fitted.properties["input_resistance_mohm"].value == pytest.approx(200, rel=0.02)
    assert (fitted.chosen("sweeps"), failed.error) == ([0], "lost the seal")
    for study in (
        studies.study_of_result(FROZEN / "cells-1.h5"),
        studies.load((FROZEN / "cells-1.study").read_bytes()),
    ):
        assert study.plans[0].cell.traces[0].stimulus.values[1] == -0.04
