"""`contour` integrates the inputs that its nodes do not resolve, and samples the rest."""

import numpy as np
import pytest
from scipy.special import exp1

import solver
from tests.solver.documents import SEALED, changed, document, probes_at, solve
from verification.references.families import Known, disc, strip
from verification.references.laplace import End, step
from verification.references.rough import Peak, RoughCable, box, singularity, wave

BOX = box(1, 0.2137, 0.55)
PROFILES = {"jump": BOX, "peak": Peak(100, 0.36, 0.002), "singularity": singularity(1, 0.25)}


def errors(known, counts, *, planar=False, beyond=0.0):
    """The largest error at t = 1 on each grid, over the nodes with x >= `beyond`."""
    base = known.document | {"estimate_error": False}
    if planar:
        base = changed(base, domain={"y": [0, 1]})
    found = []
    for count in counts:
        result = solve(base, grid={"nx": count, "ny": count if planar else None, "nt": 1})
        found.append(abs(result.u[-1] - known.exact(result.x, result.y, 1))[..., result.x >= beyond].max())
    return np.array(found)


def on_a_line(cable, **changes):
    return Known(cable.document() | changes, lambda x, _, t: cable.exact(x, t))


@pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)
@pytest.mark.parametrize("field", ["initial", "source"])
@pytest.mark.parametrize("right", [End("dirichlet"), End("robin", coefficient=2)], ids=lambda end: end.type)
def test_rough_inputs_converge_at_third_order_or_better(profile, field, right):
    """The constant varies with the place in the cell, so the errors are held under one line."""
    cable = RoughCable(alpha1=0.6, k1=0.1, k2=1, right=right, **{field: (profile,)})
    counts = np.array([16, 50, 256])
    assert (errors(on_a_line(cable), counts) < 0.5 / counts**3.0).all()


def test_a_jump_in_a_term_that_must_be_split_numerically():
    known = on_a_line(RoughCable(k1=0.1, source=(BOX,)), source=f"{BOX.text}*(sin(x*t)^2 + cos(x*t)^2)")
    assert (errors(known, [16, 64]) < [3e-6, 1e-8]).all()


def test_a_disc_converges_at_fourth_order():
    assert (errors(disc((0.45, 0.52), 0.21, 0.02), [16, 64], planar=True) < [7e-5, 3e-7]).all()


def test_a_singularity_along_x_times_a_jump_along_y():
    along_x, along_y = (RoughCable(k1=0.02, initial=(PROFILES[name],)) for name in ("singularity", "jump"))
    problem = changed(
        along_x.document(), boundary={"bottom": {"type": "neumann"}, "top": {"type": "neumann"}}
    )
    known = Known(
        problem | {"initial": "x^-0.25*(0.2137 < y < 0.55)"},
        lambda x, y, t: np.outer(along_y.exact(y, t), along_x.exact(x, t)),
    )
    assert (errors(known, [16, 64], planar=True) < [2e-4, 7e-7]).all()


@pytest.mark.parametrize("kind", ["dirichlet", "neumann", "flux"])
def test_a_jump_along_a_side_does_no_harm_at_a_distance(kind):
    known = strip(RoughCable(k1=0.1, left=End(kind, step(0.1))), "neumann", 0.2137, 0.55, terms=200)
    assert (errors(known, [32, 128], planar=True, beyond=0.25) < [5e-7, 2e-9]).all()


def test_a_dirichlet_side_shows_the_values_that_it_was_given():
    result = solve(document(2, boundary={"left": {"type": "dirichlet", "value": "0.3 < y < 0.6"}}))
    assert result.u[-1, :, 0] == pytest.approx(1.0 * ((result.y > 0.3) & (result.y < 0.6)), abs=1e-12)


def test_a_smooth_input_is_read_on_the_nodes_alone():
    """With no diffusion to speak of, the nodes then keep their values. Averages would be off by 1e-3."""
    result = solve(document(equation={"k1": 1e-20, "k2": 0}, grid={"nx": 8}), initial="sin(2*pi*x)")
    assert result.u[-1] == pytest.approx(np.sin(2 * np.pi * result.x), abs=1e-11)


@pytest.mark.parametrize(
    ("initial", "integral"),
    [
        ("x^-0.25", 4 / 3),
        ("abs(x - 0.5)^-0.25", 8 / 3 * 0.5**0.75),
        ("log(x)", -1),
        ("(1 - exp(-x))/x", np.euler_gamma + exp1(1)),
        ("x > 0", 1),
        ("1e6*exp(-x/1e-6)", 1),
        ("tanh(1e8*(x - 0.3))", 0.4),
        ("mod(floor(1000*x), 2)", 0.5),
    ],
)
def test_a_sealed_cable_settles_at_the_integral_of_its_initial_data(initial, integral):
    sealed = document(equation={"alpha1": 1, "k1": 100, "k2": 0}, grid={"nt": 1}, boundary=SEALED)
    result = solve(sealed, initial=initial, output=probes_at(0, 0.5))
    assert result.u[-1] == pytest.approx(integral, rel=0, abs=1e-8)
    assert np.isfinite(result.u[0]).all()
    assert not result.warnings


@pytest.mark.parametrize(
    ("dimensions", "changes"),
    [
        (1, {"initial": "1/(x - 0.33)"}),
        (1, {"initial": "1e6 + 1/abs(x - 0.33)"}),
        (1, {"source": "t/(x - 0.33)"}),
        (1, {"source": "cos(x*t)/(x - 0.33)"}),
        (2, {"source": "1/((x - 0.33)^2 + (y - 0.33)^2)"}),
    ],
)
def test_a_pole_between_the_nodes_is_refused(dimensions, changes):
    with pytest.raises(solver.SolveError, match=r"cannot be integrated: near [xy] = 0\.33"):
        solve(document(dimensions), **changes)


@pytest.mark.parametrize("initial", ["sin(1e7*x)", "mod(floor(1e7*x), 2)", "x^-0.9"])
def test_what_even_the_quadrature_misses_is_reported(initial):
    result = solve(document(grid={"nt": 1}), initial=initial)
    assert "initial is not resolved in space" in result.warnings[0]


def test_a_moving_peak_that_may_slip_between_the_points_is_reported():
    result = solve(document(grid={"nx": 4, "nt": 1}), source="exp(-((x - 0.3 - t/20)/0.002)^2)")
    assert any("a peak that moves" in warning for warning in result.warnings)


def test_an_array_that_jumps_is_reported():
    assert "the array jumps" in solve(document(), initial=[0] * 8 + [1] * 9).warnings[0]


def test_a_ripple_that_is_constant_on_the_nodes_adds_no_charge():
    cable = RoughCable(alpha1=0.5, initial=(wave(1, 64 * np.pi),))
    assert errors(on_a_line(cable), [16]) < 2e-5
