"""The error estimate is near the true error, or the result warns; `tolerance` keeps its word."""

import math
from dataclasses import replace

import numpy as np
import pytest

import solver
from tests.solver.documents import SEALED, changed, document, manufactured, probes_at, solve
from verification.references.families import strip
from verification.references.laplace import Cable, End, power, pulse, step
from verification.references.rough import Peak, RoughCable, box, wave

WAVE = manufactured(document(), "cos(4*x + 1)", "-16*cos(4*x + 1)", power=3)
SHEET = manufactured(document(2), "cos(4*x + 1)*exp(y)", "-15*cos(4*x + 1)*exp(y)", power=3)
MIDPOINT = {"scheme": "midpoint", "equation": {"k1": 1e-4, "k2": 0.5}}


def assert_near(estimate, error):
    assert error / 3 <= estimate <= 3 * error


@pytest.mark.parametrize("nx", [12, 13, 32, 51])
@pytest.mark.parametrize("problem", [WAVE, SHEET], ids=["1D", "2D"])
@pytest.mark.parametrize(
    "changes",
    [{}, MIDPOINT | {"grid": {"nt": 60}}, MIDPOINT | {"grid": {"nt": 77}}],
    ids=["contour", "60", "77"],
)
def test_smooth_problems_are_within_a_factor_of_three(problem, nx, changes):
    planar = problem is SHEET
    probe = {"name": "p", "x": 0.55} | ({"y": 0.5} if planar else {})
    grid = {"nx": nx, "ny": nx + 3 if planar else None}
    result = solve(changed(problem, **changes), grid=grid, output={"probes": [probe]})
    exact = result.probes.t**3 * math.cos(3.2) * math.exp(0.5 * planar)
    assert_near(result.error_estimate.max, result.errors.max)
    assert_near(result.error_estimate.probes["p"], abs(result.probes.values["p"] - exact).max())
    assert not result.warnings


@pytest.mark.parametrize("nx", [16, 25, 40])
def test_each_probe_of_a_driven_cable_has_its_own_estimate(nx):
    cable = Cable(k1=0.1, right=End("robin", coefficient=1), electrodes=((0, power(1, 2)),))
    places = [0, 0.5, 1]
    result = solve(cable.document(nx, nt=2), output=probes_at(*places))
    for x, (name, trace) in zip(places, result.probes.values.items(), strict=True):
        error = max(abs(trace[level] - cable.exact(x, level / 2)) for level in (1, 2))
        assert_near(result.error_estimate.probes[name], error)


@pytest.mark.parametrize("nx", [2, 3, 4, 5])
def test_the_smallest_grids_get_an_estimate_or_a_warning(nx):
    result = solve(WAVE, grid={"nx": nx})
    assert (
        result.warnings
        if result.error_estimate is None
        else result.error_estimate.max > result.errors.max / 3
    )


def test_the_estimate_can_be_turned_off_and_changes_nothing():
    without = solve(WAVE, estimate_error=False)
    assert without.error_estimate is None
    np.testing.assert_allclose(without.u, solve(WAVE).u, rtol=0, atol=1e-12)


def assert_not_misleading(result, error):
    assert result.warnings or error < 0.02 * np.ptp(result.u)
    assert result.error_estimate.max >= error / 3


@pytest.mark.parametrize("nx", [40, 41, 64])
@pytest.mark.parametrize("jump", [0.5, 0.503, 0.4871])
def test_a_jump_in_the_initial_data(nx, jump):
    front = f"erfc((x - {jump})/sqrt(4*k1*t))/2"
    result = solve(
        document(equation={"alpha1": 1, "k1": 0.002, "k2": 0}, grid={"nx": nx}),
        initial=f"x < {jump}",
        boundary={"left": {"type": "dirichlet", "value": 1}},
        exact=f"where(t > 0, {front}, x < {jump})",
    )
    assert_not_misleading(result, result.errors.max)


@pytest.mark.parametrize("nx", [50, 101, 1000])
@pytest.mark.parametrize("place", [0, 2500, 1234.5])
def test_a_cable_thousands_of_space_constants_long(nx, place):
    cable = Cable(length=5000, electrodes=((place, step(1)),))
    result = solve(cable.document(nx, nt=1), output=probes_at(place))
    node = abs(result.x - place).argmin()
    assert_not_misleading(result, abs(result.u[1, node] - cable.exact(result.x[node], 1)))
    assert (
        result.error_estimate.probes["p0"] >= abs(result.probes.values["p0"][1] - cable.exact(place, 1)) / 3
    )


@pytest.mark.parametrize("place", [0.5, 0.5 + 1 / 64, 0.5 + 1 / 128, 0.3137])
@pytest.mark.parametrize("width", [3e-3, 3e-4])
def test_a_source_narrower_than_a_cell(place, width):
    cable = RoughCable(alpha1=0.6, source=(Peak(1 / width, place, width),))
    result = solve(cable.document(), grid={"nx": 32, "nt": 1})
    error = abs(result.u[1] - cable.exact(result.x, 1)).max()
    assert error < 3e-6
    assert_near(result.error_estimate.max, error)
    assert not result.warnings


@pytest.mark.parametrize("lag", [1e-6, 1e-7])
@pytest.mark.parametrize("place", [0, 0.333])
def test_a_frame_just_after_a_switch_is_judged_by_its_own_size(place, lag):
    """The charge is still inside one cell. Later, and so in the probe's range, u is far larger."""
    cable = Cable(alpha1=1, alpha2=1, electrodes=((place, pulse(1, 0.1 - lag, 0.2)),))
    result = solve(cable.document(50, nt=10), output=probes_at(place) | {"times": [0.1]})
    node = abs(result.x - place).argmin()
    assert_not_misleading(result, abs(result.u[0, node] - cable.exact(result.x[node], 0.1)))
    assert (
        result.error_estimate.probes["p0"] >= abs(result.probes.values["p0"][1] - cable.exact(place, 0.1)) / 3
    )


@pytest.mark.parametrize(("problem", "tolerance"), [(WAVE, 1e-3), (WAVE, 1e-6), (WAVE, 1e-9), (SHEET, 1e-6)])
def test_tolerance_is_met_without_waste(problem, tolerance):
    result = solve(problem, grid={"nx": None, "ny": None}, tolerance=tolerance)
    assert result.error_estimate.max <= tolerance
    assert result.errors.max <= tolerance
    assert result.errors.max > tolerance / 300 or len(result.x) <= 33


def test_tolerance_holds_for_probes_too():
    cable = Cable(length=20, electrodes=((7.3, step(1)),))
    result = solve(cable.document(None, nt=10), tolerance=1e-6, output=probes_at(7.3) | {"times": [1]})
    assert result.probes.values["p0"][1] == pytest.approx(cable.exact(7.3, 0.1), rel=0, abs=1e-6)


def test_tolerance_finds_a_source_that_its_first_grids_miss():
    source = "exp(-((x - 0.3137)/1e-3)^2)/(1e-3*sqrt(pi))"
    result = solve(Cable().document(None, nt=1), source=source, tolerance=1e-4)
    assert result.u[1, -1] == pytest.approx(Cable(electrodes=((0.3137, step(1)),)).exact(1, 1), abs=1e-4)


@pytest.mark.parametrize(("tolerance", "limits"), [(1e-9, {"max_nodes": 70}), (1e-20, {})])
def test_a_tolerance_out_of_reach_fails_and_says_how_close_it_came(tolerance, limits):
    problem = solver.Problem.model_validate(changed(WAVE, grid={"nx": None}, tolerance=tolerance))
    with pytest.raises(solver.ToleranceError, match=r"\d\.?\d*e-\d+.*\d\.?\d*e-\d+"):
        solver.solve(problem, limits=solver.Limits(**limits))


@pytest.mark.parametrize("dimensions", [1, 2])
def test_a_smooth_solution_with_almost_no_diffusion_is_not_taken_for_a_layer(dimensions):
    base = document(dimensions, equation={"k1": 1e-7, "k2": 0}, grid={"nx": 8, "nt": 4})
    probe = {"name": "p", "x": 0.99} | ({"y": 0.55} if dimensions == 2 else {})
    result = solve(manufactured(base, "cos(5*x + 1)", "-25*cos(5*x + 1)"), output={"probes": [probe]})
    assert_near(result.error_estimate.max, result.errors.max)
    assert_near(result.error_estimate.probes["p"], abs(result.probes.values["p"][-1] - math.cos(5.95)))


@pytest.mark.parametrize("jump", np.random.default_rng(0).uniform(0.1, 0.9, 6).tolist())
def test_tolerance_is_met_wherever_a_jump_falls(jump):
    sealed = document(equation={"k2": 0}, grid={"nx": None, "nt": 2}, boundary=SEALED)
    result = solve(sealed, initial=f"x < {jump}", tolerance=1e-4)
    assert np.trapezoid(result.u[-1], result.x) == pytest.approx(jump, rel=0, abs=1e-4)


def test_a_tight_tolerance_on_a_box_takes_few_cells():
    cable = RoughCable(
        alpha1=0.79, alpha2=0.05, k1=1.81, k2=15.1, left=End("dirichlet"), initial=(box(0.1, 0.25, 0.5),)
    )
    result = solve(cable.document(), grid={"nt": 10}, tolerance=2.8e-9, output=probes_at(0.859047, 1))
    assert len(result.x) < 200
    for t, frame, at_probe in zip(result.t[1:], result.u[1:], result.probes["p0"][1:], strict=True):
        assert [*frame, at_probe] == pytest.approx(cable.exact([*result.x, 0.859047], t), rel=0, abs=2.8e-9)


def test_a_maximum_that_never_switches_changes_nothing():
    plane, smooth = document(2, grid={"nx": 8, "ny": 10}), "t^1.4*cos(x + 2*y) + t^2.5*x^2*y"
    result, plain = (solve(plane, source=source) for source in (f"max({smooth}, -100)", smooth))
    assert not result.warnings
    assert result.u == pytest.approx(plain.u, rel=0, abs=1e-10)
    assert result.error_estimate.max == pytest.approx(plain.error_estimate.max, rel=0.1)


@pytest.mark.parametrize("k1", [1e-6, 1e-12])
@pytest.mark.parametrize("end", ["neumann", "robin", "flux", "electrode"])
def test_a_layer_that_outlasts_its_input_shows_in_the_frames_estimate(end, k1):
    """While the input is on, the meshes differ. Once it is off, both have all but forgotten it."""
    drive = pulse(10 * k1**0.5 if end in ("flux", "electrode") else 10, 0, 0.5)
    cable = RoughCable(k1=k1, initial=(wave(1, math.pi),))
    if end == "electrode":
        cable = replace(cable, electrodes=((0.5, drive),))
    else:
        cable = replace(cable, left=End(end, drive, 2 if end == "robin" else None))
    result = solve(cable.document(), grid={"nx": 64, "nt": 1})
    assert_near(result.error_estimate.max, abs(result.u[1] - cable.exact(result.x, 1)).max())


def test_a_layer_along_the_side_of_a_plane():
    cable = RoughCable(k1=1e-8, left=End("neumann", pulse(10, 0, 0.5)))
    sealed = {"bottom": {"type": "neumann"}, "top": {"type": "neumann"}}
    result = solve(
        cable.document() | {"grid": {"nx": 16, "ny": 4, "nt": 1}}, domain={"y": [0, 1]}, boundary=sealed
    )
    assert_near(result.error_estimate.max, abs(result.u[1] - cable.exact(result.x, 1)).max())


def test_a_probe_in_the_thin_layer_of_a_dirichlet_side():
    cable = RoughCable(k1=1e-10, left=End("dirichlet", step(1)))
    result = solve(cable.document(), grid={"nx": 16, "nt": 1}, output=probes_at(2e-5))
    assert_near(result.error_estimate.probes["p0"], abs(result.probes["p0"][1] - math.erfc(1)))
    assert result.warnings


def test_a_ripple_finer_than_any_second_mesh_still_shows_at_a_probe():
    cable = RoughCable(k1=1e-14, initial=(wave(1e-3, math.pi * 2**16, math.pi / 2),))
    result = solve(cable.document(), grid={"nx": 16, "nt": 1}, output=probes_at(0.3))
    assert_near(result.error_estimate.probes["p0"], abs(result.probes["p0"][1] - cable.exact(0.3, 1)))


def test_a_large_smooth_plane_is_judged_from_half_its_cells():
    """The limit leaves no room for a finer mesh."""
    problem = changed(SHEET, grid={"nx": 128, "ny": 160, "nt": 1})
    result = solver.solve(problem, limits=solver.Limits(max_nodes=30_000))
    assert result.error_estimate.max == pytest.approx(result.errors.max, rel=0.1)


def test_half_the_cells_do_not_hide_a_singular_corner():
    known = strip(RoughCable(k1=0.1, left=End("dirichlet", step(1))), "dirichlet", 0, 1, terms=600)
    probes = {"probes": [{"name": "p", "x": 0.3, "y": 0.2}]}
    grid = {"nx": 128, "ny": 128, "nt": 1}
    problem = changed(known.document | {"grid": grid, "output": probes}, domain={"y": [0, 1]})
    result = solver.solve(problem, limits=solver.Limits(max_nodes=30_000))
    near = abs(result.u[1, :, 1:9] - known.exact(result.x[1:9], result.y, 1)).max()
    assert_near(result.error_estimate.max, near)
    error = abs(result.probes["p"][1] - known.exact([0.3], [0.2], 1).item())
    assert error < result.error_estimate.probes["p"] < 10 * error


@pytest.mark.parametrize(
    ("exact", "source"),
    [("t^0.02", "0.02*t^-0.98"), ("sin(900*t)", "900*cos(900*t)"), ("sin(9*x*t)", "9*x*cos(9*x*t)")],
)
def test_the_estimate_covers_the_error_in_time_where_space_has_none(exact, source):
    sides = {side: {"type": "dirichlet", "value": exact} for side in ("left", "right")}
    equation = {"alpha1": 1, "k1": 1e-30, "k2": 0}
    result = solve(document(equation=equation), source=source, exact=exact, boundary=sides)
    assert result.errors.max <= result.error_estimate.max < 1e-10


def test_a_solution_that_has_settled_gives_no_warning():
    cable = Cable(alpha1=1, alpha2=1, k1=1e3, k2=100, electrodes=((0.37, step(100)),))
    assert not solve(cable.document(4, nt=3), output=probes_at(0.37)).warnings


def test_a_second_grid_that_would_not_fit_in_memory_is_left_out():
    problem = solver.Problem.model_validate(changed(SHEET, grid={"nx": 201, "ny": 201, "nt": 1}))
    result = solver.solve(problem, limits=solver.Limits(max_job_memory_bytes=160_000_000))
    assert result.error_estimate is None
    assert "FRACABLE_MAX_JOB_MEMORY_BYTES" in result.warnings[0]
    assert result.errors.max < 1e-8


@pytest.mark.parametrize("width", [3e-4, 2e-5])
def test_a_peak_is_found_with_its_square_multiplied_out(width):
    source = f"x^3 + exp(-(x^2 - 0.7222*x + 0.3611^2)/{width}^2)"
    equation = {"alpha1": 1, "alpha2": 1, "k2": 0}
    result = solve(
        document(
            equation=equation, domain={"x": [0, 1], "t_end": 10}, source=source, grid={"nx": 16, "nt": 1}
        )
    )
    steady = (0.375 - 0.375**5) / 20 + np.sqrt(np.pi) * width * 0.3611 * (1 - 0.375)
    assert result.u[-1, 6] == pytest.approx(steady, abs=1e-9)
