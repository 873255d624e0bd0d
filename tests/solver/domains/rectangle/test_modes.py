"""The fast solves in space, against plain linear algebra."""

import itertools

import numpy as np
import pytest

from solver.domains.rectangle.axis import Axis, RobinModes, WaveModes
from solver.domains.rectangle.resolvents import Resolvents
from solver.schemes.contour.hyperbola import hyperbola
from tests.solver.documents import SEALED, document, solve


def helmholtz_matrix(axis, kappa):
    h, size = axis.spacing, axis.cells + 1
    beside = np.eye(size, k=1) + np.eye(size, k=-1)
    matrix = (2 * np.eye(size) - beside) / h**2 + kappa * (10 * np.eye(size) + beside) / 12
    for end in (0, -1):
        matrix[end, end] = matrix[end, end] / 2 + axis.robin[end] * (1 / h + kappa * h / 12)
    return matrix[axis.free, axis.free]


@pytest.mark.parametrize("cells", [2, 3, 16, 37])
@pytest.mark.parametrize("held", list(itertools.product([False, True], repeat=2)))
@pytest.mark.parametrize(("kind", "robin"), [(WaveModes, 0), (RobinModes, 0), (RobinModes, 2.5)])
def test_modes_solve_the_compact_equations(cells, held, kind, robin):
    axis = Axis(-1, 2, cells, held, tuple(0 if held else robin for held in held))
    modes, matrix = kind(axis), helmholtz_matrix(axis, kappa=1.7)
    rows = np.random.default_rng(0).normal(size=len(matrix))
    found = modes.synthesise(modes.analyse(rows.copy()) / (modes.eigenvalues + 1.7))
    assert found == pytest.approx(np.linalg.solve(matrix, rows), rel=0, abs=1e-12)


def test_octaves_stand_for_all_of_their_modes():
    """At order 1, where poles come nearest, each mode's response is exp(-eigenvalue t)."""
    eigenvalues = np.append(0, np.random.default_rng(0).permutation(np.geomspace(1e-2, 1e6, 9000)))
    t = np.geomspace(1e-5, 1, 11)
    s, weights = hyperbola(t[0], t[-1], 1e-14)
    weights = weights * np.exp(np.outer(t, s))
    resolvents, ones = Resolvents(eigenvalues, s), np.ones((1, len(eigenvalues)))
    expected = np.exp(-np.outer(t, eigenvalues))
    assert abs(resolvents.combine([(weights[:, None], ones)]) - expected).max() < 1e-12
    total = resolvents.read(ones, lambda modes: ones[:, modes], 1)[0, 0]
    assert (weights @ total).real == pytest.approx(expected.sum(axis=1), rel=1e-11)


@pytest.mark.parametrize(("nx", "t_end"), [(50_000, 1), (256, 1e24)])
def test_rounding_does_not_grow_with_the_cells_or_the_length_of_the_run(nx, t_end):
    result = solve(
        document(equation={"alpha1": 0.5, "k2": 0}, domain={"t_end": t_end}, grid={"nx": nx, "nt": 2}),
        boundary=SEALED | {"right": {"type": "robin", "coefficient": "tan(1)"}},
        initial="cos(x)",
        exact="cos(x)*erfcx(sqrt(t))",
        estimate_error=False,
    )
    assert result.errors.max < 1e-9 * result.u[-1].max()


def test_corners_between_open_sides_carry_no_logarithm():
    def side(normal):
        return {"type": "robin", "coefficient": 3, "value": f"t*({normal} + 3)*exp(2*x - y)"}

    problem = document(
        2,
        equation={"alpha1": 1, "k2": 0},
        source="(1 - 5*t)*exp(2*x - y)",
        boundary={"left": side(-2), "right": side(2), "bottom": side(1), "top": side(-1)},
        exact="t*exp(2*x - y)",
        estimate_error=False,
    )
    coarse, fine = (solve(problem, grid={"nx": n, "ny": n, "nt": 1}).errors.max for n in (48, 96))
    assert np.log2(coarse / fine) > 3.9
