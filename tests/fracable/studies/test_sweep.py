import itertools
import json
import warnings

import numpy as np
import pytest
import xarray as xr

import fracable
from fracable import studies
from fracable.studies import view, view_csv
from fracable.studies.paths import parse_path, replaced
from solver import Limits, SolveError
from tests.fracable.studies.documents import (
    MEMBRANE,
    accepted,
    charged,
    decay,
    decayed,
    faults,
    patch,
    solved,
)

ENGINES = ["h5netcdf", "netcdf4"]
LEVELS = np.linspace(0, 1, 5)
STEPS = "t (ms),weak (pA),strong (nA),unused (mV)\n0,1,0.004,7\n20,1,0.004,7\n"


def sweep(vary, **more):
    return {"problem": decay(**more), "vary": vary}


def test_members_come_with_the_last_key_fastest(tmp_path):
    vary = {"equation.k2": [0, 2], "parameters.amp": list(range(1, 21))}
    members = view(solved(tmp_path, "sweep", sweep(vary))).members
    for member, (k2, amp) in zip(members, itertools.product(*vary.values()), strict=True):
        assert member.values == {"equation.k2": k2, "parameters.amp": amp}
        assert member.probes.values["middle"] == pytest.approx(decayed(LEVELS, amp=amp, k2=k2), rel=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_swept_values_are_coordinates(tmp_path, engine):
    vary = {"equation.k2": ["0.5", 2], "parameters.amp": [3, 1], "source": [0, "0*t"]}
    with xr.open_dataset(solved(tmp_path, "sweep", sweep(vary)), engine=engine) as data:
        assert data.u.dims == ("k2", "amp", "source", "time", "x")
        assert data.k2.long_name == "equation.k2"
        member = data.sel(k2=2, amp=3, source="0*t")
        assert member.u.values == pytest.approx(decayed(LEVELS, data.x, amp=3, k2=2), abs=1e-5)
        assert member.probes.sel(probe="middle").values == pytest.approx(
            decayed(LEVELS, amp=3, k2=2), abs=1e-5
        )


def test_a_dimension_never_takes_a_name_that_is_in_use(tmp_path):
    vary = {"output.probes[0].x": [0.25], "parameters.time": [1], "parameters.output_probes_0_x": [2]}
    document = sweep(vary, source="0*time*output_probes_0_x")
    with xr.open_dataset(solved(tmp_path, "sweep", document), engine="h5netcdf") as data:
        assert data.u.dims == ("output_probes_0_x", "parameters_time", "output_probes_0_x_", "time", "x")


@pytest.mark.parametrize("engine", ENGINES)
def test_members_on_different_grids_are_padded(tmp_path, engine):
    path = solved(tmp_path, "sweep", sweep({"grid.nx": [16, 32], "grid.nt": [4, 2]}))
    with xr.open_dataset(path, engine=engine) as data:
        assert data.u.dims == ("nx", "nt", "time_index", "x_index")
        member = data.u.sel(nx=16, nt=2).dropna("x_index", how="all").dropna("time_index")
        assert member.time.values.tolist() == [0, 0.5, 1]
        assert member.values == pytest.approx(decayed(member.time, np.linspace(0, 1, 17)), abs=1e-5)
    assert [len(member.probes.t) for member in view(path).members] == [5, 3, 5, 3]


def test_defaults_and_constant_expressions_follow_the_swept_value(tmp_path):
    document = decay(domain={"x": [0, 1], "t_end": "2*span"}, initial=None)
    vary = {"equation.rest": [-70, -60], "parameters.span": 3}
    members = view(solved(tmp_path, "sweep", {"problem": document, "vary": vary})).members
    assert [member.probes.t[-1] for member in members] == [6, 6]
    assert [member.probes.values["middle"][-1] for member in members] == pytest.approx([-70, -60])


def test_a_failed_member_does_not_lose_the_others(tmp_path):
    study = accepted("sweep", sweep({"parameters.amp": [1, -1, 4]}, initial="sqrt(amp)*sin(pi*x)"))
    summary = studies.run(study, tmp_path / "out.h5")
    assert (summary.members, summary.failed_members) == (3, 1)
    assert "1 of 3 members failed; the first, with parameters.amp = -1" in summary.warnings[0]
    _, failed, last = view(tmp_path / "out.h5").members
    assert (failed.status, failed.probes, last.status) == ("failed", None, "succeeded")
    assert "initial" in failed.error
    assert last.probes.values["middle"] == pytest.approx(decayed(LEVELS, amp=2), rel=1e-5)
    with xr.open_dataset(tmp_path / "out.h5", engine="netcdf4") as data:
        assert data.status.values.tolist() == ["succeeded", "failed", "succeeded"]
        assert data.u.isnull().all(["time", "x"]).values.tolist() == [False, True, False]
    lines = b"".join(view_csv(tmp_path / "out.h5")).decode().splitlines()
    assert (lines[0], lines[6], len(lines)) == ("parameters.amp,t,middle", "-1,,", 12)
    assert [path.name for path in tmp_path.iterdir()] == ["out.h5"]


def test_a_sweep_fails_if_every_member_does(tmp_path):
    with pytest.raises(SolveError, match=r"every member failed.*initial"):
        solved(tmp_path, "sweep", sweep({"parameters.amp": [-1, -2]}, initial="sqrt(amp)"))


def test_parts_run_in_any_order_and_skip_a_member_that_took_its_process_down(tmp_path):
    study, started = accepted("sweep", sweep({"parameters.amp": list(range(1, 34))})), []
    assert 1 < study.parts < 33
    for index in reversed(range(study.parts)):
        studies.run_part(study, index, tmp_path / str(index), starting=started.append, failed={7: "killed"})
    studies.merge(study, lambda index: (tmp_path / str(index)).open("rb"), tmp_path / "out.h5")
    assert sorted(started) == [number for number in range(33) if number != 7]
    members = view(tmp_path / "out.h5").members
    assert members.pop(7).error == "killed"
    assert [member.probes.values["middle"][0] for member in members] == pytest.approx(
        np.add(sorted(started), 1)
    )


def test_large_members_get_a_batch_each():
    assert (
        accepted("sweep", sweep({"parameters.amp": list(range(100))}, grid={"nx": 100_000, "nt": 4})).parts
        == 100
    )


def test_progress_rises_to_one_and_may_stop_the_sweep(tmp_path):
    study, seen = accepted("sweep", sweep({"parameters.amp": [1, 2, 3]})), []
    studies.run(study, tmp_path / "out.h5", progress=seen.append)
    assert min(np.diff(seen)) > -1e-12
    assert (seen[0], seen[-1]) == (0, 1)

    class CancelledError(Exception):
        pass

    def cancel(fraction):
        if fraction > 0.1:
            raise CancelledError

    with pytest.raises(CancelledError):
        studies.run(study, tmp_path / "cancelled.h5", progress=cancel)


@pytest.mark.parametrize(
    ("vary", "nanoamps"),
    [
        ({"point_sources[0].value.column": ["weak", "strong"]}, [0.001, 0.004]),
        ({"point_sources.0.value.scale": [1, -2]}, [0.001, -0.002]),
        ({"point_sources[0].value": [{"waveform": "steps", "column": 2}, 0.003]}, [0.004, 0.003]),
        ({"equation.rest": [0]}, [0.001]),
    ],
)
def test_uploads_travel_with_a_sweep_and_its_file_repeats_it(tmp_path, vary, nanoamps):
    problem = patch(None, point_sources={"x": 1, "value": {"waveform": "steps", "column": 1}})
    first = solved(tmp_path, "sweep", {"problem": problem, "vary": vary}, {"steps": STEPS})
    for member, current in zip(view(first).members, nanoamps, strict=True):
        assert member.probes.values["end"] == pytest.approx(charged(member.probes.t, current), rel=1e-4)
    studies.run(studies.study_of_result(first), tmp_path / "again.h5")
    assert view(tmp_path / "again.h5").members == view(first).members


@pytest.mark.parametrize(
    ("vary", "path", "message"),
    [
        ({}, "vary", "at least 1"),
        ({"equation.k2": []}, "vary.equation.k2", "at least 1"),
        ({"equation.alpah1": [0.5, 0.6]}, "vary.equation.alpah1", "did you mean 'alpha1'"),
        ({"equaton.alpha1": [0.5]}, "vary.equaton.alpha1", "did you mean 'equation'"),
        ({"parameters.ampp": [1, 2]}, "vary.parameters.ampp", "no expression uses it"),
        ({"equation/k2": [1]}, "vary.equation/k2", "should be a path"),
        ({"output.probes[1].x": [1]}, "vary.output.probes[1].x", "no entry 1"),
        ({"output.probes.x": [1]}, "vary.output.probes.x", "write output.probes[0].x"),
        ({"grid": [{"nx": 4, "nt": 4}], "grid.nx": [8]}, "vary.grid.nx", "same field as grid"),
        ({"equation.k2": [1, 2, 1.0]}, "vary.equation.k2[2]", "repeats entry 0"),
        ({"equation.k2": [1, float("nan")]}, "vary.equation.k2[1]", "finite"),
        ({"domain.x[1]": [1, 0.25]}, "problem.output.probes[0].x", "(with domain.x[1] = 0.25)"),
        ({"equation.k1": list(range(1, 102)), "equation.k2": list(range(100))}, "vary", "MAX_SWEEP_MEMBERS"),
    ],
)
def test_a_bad_sweep_is_refused_at_the_field(vary, path, message):
    found = faults("sweep", sweep(vary))
    assert any(message in text for where, text in found.items() if where.startswith(path)), found


def test_what_a_swept_value_replaces_cannot_be_nested_without_end():
    assert (
        "too deeply"
        in faults("sweep", sweep({"source": [0]}, source=json.loads("[" * 500 + "]" * 500)))["problem.source"]
    )


def test_every_bad_value_is_listed_once():
    found = faults("sweep", sweep({"equation.alpha1": [0.5, 1.5, 2], "parameters.amp": list(range(150))}))
    assert list(found) == ["vary.equation.alpha1[1]", "vary.equation.alpha1[2]"]


def test_a_fault_of_the_problem_itself_blames_no_member():
    found = faults("sweep", sweep({"parameters.amp": [1, 2]}, scheme="euler"))
    assert list(found) == ["problem.scheme"]
    assert "with" not in found["problem.scheme"]


def test_the_limit_on_stored_values_is_for_all_members_together():
    found = faults("sweep", sweep({"parameters.amp": [1, 2, 3]}), limits=Limits(max_stored_values=500))
    assert "510 values" in found["problem.output"]


@pytest.mark.parametrize(
    "vary",
    [
        {"equation.rest": [0, -70], "membrane.rm_ohm_cm2": [1e4, 2e4]},
        {"equation.alpha1": [1, 0.5], "parameters.onset": [3, 4.1]},
        {"grid.nt": [4, 7], "domain.t_end": [20, 15]},
        {"output.times": [[20], [0.001, 20], [3, 20]]},
        {"grid.nx": [4, 64], "domain.x": [[0, 2], [0, 9]]},
        {"membrane.sag_ratio": [0, 9], "clamps[0].value.interpolation": ["linear", "previous"]},
    ],
)
def test_what_members_share_leaves_each_the_result_of_its_own_solve(vary):
    command = {"times": np.linspace(0, 20, 40).tolist(), "values": np.sin(np.arange(40)).tolist()}
    problem = patch(
        "0.001*pulse(t, onset, 9)",
        parameters={"onset": 3},
        initial="exp(-(x - 1)^2/0.01)",
        clamps=[{"name": "c", "x": 2, "series_mohm": 1e5, "value": command}],
        membrane=MEMBRANE | {"sag_ratio": 0, "sag_tau_ms": 20} if "membrane.sag_ratio" in vary else MEMBRANE,
    )
    with warnings.catch_warnings(action="ignore"):
        for member in fracable.sweep(problem, vary).members:
            own = problem
            for key, value in member.values.items():
                own = replaced(own, parse_path(key), value)
            alone = fracable.solve(own)
            assert (member.error_estimate, member.warnings) == (alone.error_estimate, alone.warnings)
            np.testing.assert_array_equal(member.u, alone.u)
            np.testing.assert_array_equal(member.currents["c"], alone.currents["c"])
