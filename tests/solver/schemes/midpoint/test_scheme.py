import math

import numpy as np
import pytest
from pydantic import ValidationError

from solver import NotFiniteError
from tests.solver.documents import changed, document, manufactured, orders, solve
from verification.references import direct

EQUATION = {"alpha1": 0.6, "alpha2": 0.4, "k1": 2e-4, "k2": 0.2}
LINE = document(scheme="midpoint", equation=EQUATION, estimate_error=False)
PLANE = document(2, scheme="midpoint", equation=EQUATION, estimate_error=False)


def as_function(text):
    names = {"sin": np.sin, "cos": np.cos, "exp": np.exp}
    return lambda t, *at: eval(text, names | {"t": t} | dict(zip("xy", at[::-1], strict=False))) + 0 * at[0]


@pytest.mark.parametrize("nt", [3, 70, 333])
@pytest.mark.parametrize(
    ("base", "source", "data", "rest"),
    [
        (LINE, "t*exp(x)", "0", 0),
        (LINE, "sin(5*x*t) + 1", "t*t*cos(x)", 0),
        (LINE, "0", "cos(3*x + t)", -2),
        (changed(LINE, grid={"nx": 2}), "x", "x + t", 0),
        (changed(PLANE, grid={"nx": 7, "ny": 4}), "t*x*exp(y)", "0", 0),
        (changed(PLANE, grid={"nx": 5, "ny": 8}), "sin(x - t*y)", "exp(x*y)*cos(y + t*x)", 1),
    ],
)
def test_agrees_with_the_direct_implementation(base, source, data, rest, nt):
    """`data` gives both the initial and the boundary values."""
    planar = "y" in base["domain"]
    sides = ["left", "right", *["bottom", "top"] * planar]
    result = solve(
        base,
        equation={"rest": rest},
        domain={"x": [-1, 2], "t_end": 0.7},
        grid={"nt": nt},
        source=source,
        initial=data.replace("t", "0"),
        boundary={side: {"type": "dirichlet", "value": data} for side in sides},
        output={"times": "all"},
    )
    expected = direct.midpoint(
        **EQUATION,
        rest=rest,
        axes=[result.y, result.x] if planar else [result.x],
        t_end=0.7,
        nt=nt,
        initial=lambda *at: as_function(data)(0, *at),
        source=as_function(source),
        boundary=as_function(data),
    )
    np.testing.assert_allclose(result.u, expected, rtol=0, atol=1e-11)


SHAPES = [(LINE, "cos(5*x + 1)", -25), (PLANE, "cos(5*x + 1)*exp(2*y)", -21)]


@pytest.mark.parametrize(("base", "shape", "eigenvalue"), SHAPES)
def test_second_order_in_time(base, shape, eigenvalue):
    problem = manufactured(base, shape, f"{eigenvalue}*{shape}", power=3)
    errors = [solve(problem, grid={"nt": nt}).errors.max for nt in (20, 40, 80)]
    assert orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("base", "shape", "eigenvalue"), SHAPES)
def test_fourth_order_in_space(base, shape, eigenvalue):
    """The error in time is the same on every grid, so it drops out of their differences."""
    problem = manufactured(changed(base, equation={"k1": 1e-3}), shape, f"{eigenvalue}*{shape}", power=3)
    centres = []
    for cells in (6, 12, 24):
        grid = {"nx": cells, "nt": 1500} | ({"ny": cells} if base is PLANE else {})
        last = solve(problem, grid=grid, exact=None, output={"times": [1]}).u
        centres.append(last.flat[last.size // 2])
    assert orders(abs(np.diff(centres))) == pytest.approx(4, abs=0.2)


def test_initial_data_cost_order_and_say_so():
    problem = changed(
        LINE,
        equation={"alpha1": 0.5, "alpha2": 0.5},
        initial="sin(pi*x)",
        exact="erfcx((k1*pi^2 + k2)*sqrt(t))*sin(pi*x)",
    )
    results = [solve(problem, grid={"nt": nt}) for nt in (200, 400, 800)]
    assert (orders([result.errors.final_max for result in results]) > 1.35).all()
    assert any("initial" in warning for warning in results[0].warnings)


def at_stability_number(number, dimensions, alpha1, alpha2, share, nt=600):
    """Unit steps on 8 unit cells, started in the highest mode. `share` of S is due to diffusion."""

    def gain(alpha):
        return (4 + 2 / (1 - alpha)) ** (1 - alpha) / 2

    sine_squared = math.sin(7 * math.pi / 16) ** 2
    eigenvalue = dimensions * 4 * sine_squared / (1 - sine_squared / 3)
    k1, k2 = number * share / eigenvalue / gain(alpha1), number * (1 - share) / gain(alpha2)
    planar = dimensions == 2
    return changed(
        PLANE if planar else LINE,
        equation={"alpha1": alpha1, "alpha2": alpha2, "k1": k1, "k2": k2},
        domain={"x": [0, 8], "y": [0, 8] if planar else None, "t_end": nt},
        grid={"nx": 8, "ny": 8 if planar else None, "nt": nt},
        initial="sin(7*pi*x/8)" + "*sin(7*pi*y/8)" * planar,
    )


@pytest.mark.parametrize(
    "setting", [(1, 0.5, 0.5, 1), (1, 0.2, 0.9, 0.5), (1, 0.9, 0.3, 0.1), (2, 0.7, 0.4, 0.8)]
)
def test_the_stability_limit_is_sharp(setting):
    below, above = (at_stability_number(number, *setting) for number in (0.95, 1.05))
    decayed = solve(below)
    assert abs(decayed.u[-1]).max() < 0.5 * abs(decayed.u[0]).max()
    with pytest.raises(ValidationError, match=r"S = 1\.05"):
        solve(above)
    grown = solve(above, allow_unstable=True)
    assert abs(grown.u[-1]).max() > 1e3
    assert any("S = 1.05" in warning for warning in grown.warnings)


def test_a_run_that_blows_up_fails_and_says_why():
    with pytest.raises(NotFiniteError, match="unstable"):
        solve(at_stability_number(500, 1, 0.5, 0.5, 1), allow_unstable=True)
