import csv

import pytest
import xarray as xr

from fracable import studies
from fracable.studies import view, view_csv
from service.examples import load_example
from tests.fracable.studies.documents import accepted, decay, faults, solved

# Ding, Li and Yi's Table 2, for orders 0.4 and 0.6.
ERRORS = [3.636258e-02, 2.709682e-03, 5.399822e-04, 1.725672e-04, 7.068420e-05]
TIME_ORDERS = [1.8731, 1.9891, 1.9827, 2.0000]
SPACE_ORDERS = [3.7463, 3.9783, 3.9653, 4.0000]


def study(counts, **more):
    return {"problem": decay(**more), "grids": [{"nx": count} for count in counts]}


def table_2(**more):
    body = load_example("convergence-table2").body
    return {**body, "problem": body["problem"] | more}


def test_the_example_gives_a_block_of_the_papers_table_2(tmp_path):
    path = solved(tmp_path, "convergence", table_2())
    first, *rest = rows = view(path).rows
    assert [row.errors.max for row in rows] == pytest.approx(ERRORS, rel=1e-6)
    assert (first.grid, first.space_order, first.time_order) == ({"nx": 5, "nt": 5}, None, None)
    assert [row.time_order for row in rest] == pytest.approx(TIME_ORDERS, abs=6e-5)
    assert [row.space_order for row in rest] == pytest.approx(SPACE_ORDERS, abs=6e-5)

    for engine in ("h5netcdf", "netcdf4"):
        with xr.open_dataset(path, engine=engine) as data:
            assert data.error_max.values == pytest.approx(ERRORS, rel=1e-6)
            assert data.nt.values.tolist() == [5, 20, 45, 80, 125]
    table = list(csv.DictReader(b"".join(view_csv(path)).decode().splitlines()))
    assert [float(row["error_max"]) for row in table] == pytest.approx(ERRORS, rel=1e-6)
    studies.run(studies.study_of_result(path), tmp_path / "again.h5")
    assert [row.errors for row in view(tmp_path / "again.h5").rows] == [row.errors for row in rows]


def test_without_exact_the_finest_grid_is_the_reference_also_where_grids_share_no_points(tmp_path):
    result = view(solved(tmp_path, "convergence", table_2(exact=None)))
    assert result.reference == "finest"
    assert result.rows[-1].errors is None
    # All the errors have one sign and peak at x = 1/2, t = 1, so they subtract. Even grids have that node.
    finest = ERRORS[-1] / 0.998027  # sin(pi 12/25)
    assert [result.rows[row].errors.max for row in (1, 3)] == pytest.approx(
        [ERRORS[1] - finest, ERRORS[3] - finest], rel=1e-3
    )


@pytest.mark.parametrize("counts", [[8, 16, 32, 64], [10, 14, 18, 22], [32, 16, 8, 64]])
def test_orders_allow_for_the_error_of_the_finest_grid(tmp_path, counts):
    rows = view(solved(tmp_path, "convergence", study(counts))).rows
    assert [row.space_order for row in rows[1:3]] == pytest.approx([4, 4], abs=0.05)
    assert [row.time_order for row in rows] == [None] * 4


def test_errors_against_a_much_finer_grid_are_the_true_ones(tmp_path):
    exact = "exp(-(k1*pi^2 + k2)*t)*sin(pi*x)"
    true, measured = (
        view(solved(tmp_path, "convergence", study([6, 101], exact=known))).rows[0].errors
        for known in (exact, None)
    )
    assert vars(measured) == pytest.approx(vars(true), rel=1e-3)


def test_interpolation_does_not_blur_the_kink_at_an_electrode(tmp_path):
    sources = [{"x": 0.305, "value": "t^2"}]
    nested, apart = (
        view(solved(tmp_path, "convergence", study([10, finest], initial=0, point_sources=sources)))
        .rows[0]
        .errors
        for finest in (100, 97)
    )
    assert apart.max == pytest.approx(nested.max, rel=0.02)


def test_an_electrode_near_an_end_does_not_spoil_the_nodes_between(tmp_path):
    sources = [{"x": 0.105, "value": "t^2"}]
    nested, apart = (
        view(solved(tmp_path, "convergence", study([12, finest], initial=0, point_sources=sources)))
        for finest in (48, 47)
    )
    assert apart.rows[0].errors.max == pytest.approx(nested.rows[0].errors.max, rel=0.02)
    assert apart.warnings == []


def test_an_error_that_interpolation_could_distort_is_flagged(tmp_path):
    body = {**table_2(exact=None), "grids": [{"nx": count, "nt": 5} for count in (4, 9, 16)]}
    [warning] = view(solved(tmp_path, "convergence", body)).warnings
    assert warning.startswith("nx = 9, nt = 5: interpolating")


def test_cells_gain_nothing_where_the_steps_make_the_error(tmp_path):
    grids = [{"nx": 4, "nt": 10}, {"nx": 8, "nt": 10}, {"nx": 16, "nt": 40}]
    rows = view(solved(tmp_path, "convergence", {**table_2(exact=None), "grids": grids})).rows
    assert rows[1].space_order == pytest.approx(0, abs=0.01)


def test_time_order_alone(tmp_path):
    body = {**table_2(exact=None), "grids": [{"nx": 4, "nt": count} for count in (20, 30, 45, 70)]}
    rows = view(solved(tmp_path, "convergence", body)).rows
    assert [row.time_order for row in rows[1:3]] == pytest.approx([2, 2], abs=0.1)
    assert [row.space_order for row in rows] == [None] * 4


def test_in_2d_ny_follows_nx(tmp_path):
    plane = {
        "domain": {"x": [0, 1], "y": [0, 2], "t_end": 1},
        "initial": "sin(pi*x)*sin(pi*y/2)",
        "output": {},
    }
    rows = view(
        solved(tmp_path, "convergence", study([6, 10, 26], grid={"nx": 2, "ny": 4, "nt": 2}, **plane))
    ).rows
    assert [row.grid["ny"] for row in rows] == [12, 20, 52]
    assert rows[1].space_order == pytest.approx(4, abs=0.1)


def test_the_problem_need_not_have_a_grid_and_one_grid_need_not_be_a_list():
    problem = {key: value for key, value in decay(exact="0").items() if key != "grid"}
    assert (
        accepted("convergence", {"problem": problem, "grids": {"nx": 8.0, "nt": 2}}).problems[0].grid.nx == 8
    )


@pytest.mark.parametrize(
    ("body", "path", "message"),
    [
        (study([8]), "grids", "at least two"),
        (study([8, 16, 8]), "grids[2]", "same as grids[0]"),
        (study([8, 1]), "grids[1].nx", "greater than or equal to 2"),
        (study([8, 10**9]), "grids[1]", "FRACABLE_MAX_NODES"),
        (study([8, 16], tolerance=1e-3), "problem.tolerance", "sets the grids itself"),
        (study([8, 16], source="2x"), "problem.source", "2*x"),
        (table_2(equation={"alpha1": 0.5, "alpha2": 0.5}), "grids[4].nt", "unstable"),
        (
            {**table_2(exact=None), "grids": [{"nx": 5, "nt": 80}, {"nx": 10, "nt": 20}]},
            "grids[0].nt",
            "finest in every count",
        ),
    ],
)
def test_a_bad_study_is_refused_at_the_field(body, path, message):
    assert message in faults("convergence", body)[path]
