"""General intervals as users meet them: refusals, studies, and inputs or grids of awkward sizes."""

import pytest
from pydantic import ValidationError

import fracable
import solver
from solver.domains.interval import elements
from tests.solver.documents import MEMBRANE, changed, document, probes_at, solve
from tests.solver.domains.interval.test_closed_forms import SMOOTH_PROBLEMS, caputo

CYLINDER = {"symmetry": "cylindrical"}
CONTOUR = {"scheme": "contour"}


@pytest.mark.parametrize(
    ("problem", "path", "cause"),
    [
        (document(equation={"k1": "x - 0.5"}), "equation.k1", "greater than 0, but is -0.49"),
        (document(equation={"k1": "abs(x - 0.3) > 1e-6"}), "equation.k1", "but is 0 at x = 0.29"),
        (document(equation={"k2": "0.5 - t"}), "equation.k2", "reaction"),
        (document(equation={"velocity": "log(x - 1)"}), "equation.velocity", "finite"),
        (document(equation={"k1": "1 - 2"}), "equation.k1", "greater than 0"),
        (document(2, equation={"k1": "1 + x"}), "equation.k1", "only in 1D"),
        (document(2, equation={"velocity": 1}), "equation.velocity", "for an interval"),
        (document(2, domain=CYLINDER), "domain.symmetry", "1D"),
        (document(domain=CYLINDER | {"x": [-1, 1]}), "domain.x", "radius"),
        (document(domain=CYLINDER, boundary={"left": {"type": "neumann"}}), "boundary.left", "no side"),
        (document(domain=CYLINDER, membrane=MEMBRANE), "domain.symmetry", "cable"),
        (document(domain=CYLINDER, scheme="midpoint"), "scheme", "contour"),
        (document(source="gammainc(t, 0.5)"), "source", "the order a comes first"),
        (document(point_sources=[{"x": 0.5}]), "point_sources.0.value", "unless amount"),
        (document(equation={"k1": "1 + t"}) | CONTOUR, "scheme", "radau"),
        (document(equation={"velocity": 2000}) | CONTOUR, "scheme", "radau"),
        (
            document(equation={"velocity": "1 - x"}, boundary={"left": {"type": "neumann"}}) | CONTOUR,
            "scheme",
            "grow exponentially",
        ),
    ],
)
def test_a_refusal_names_the_field_and_the_cause(problem, path, cause):
    with pytest.raises(ValidationError) as refusal:
        solver.Problem.model_validate(problem)
    (fault,) = refusal.value.errors()
    assert ".".join(map(str, fault["loc"])) == path
    assert cause in fault["msg"]


def test_the_document_of_a_problem_poses_it_again():
    problem = solver.Problem.model_validate(
        document(
            equation={"k1": "1 + x", "velocity": "1/2"},
            domain=CYLINDER,
            point_sources=[{"x": 0, "amount": 1}],
        )
    )
    assert problem.equation.velocity == 0.5
    assert solver.Problem.model_validate(problem.document()) == problem


def test_cells_far_smaller_than_their_neighbours_cost_no_digits():
    problem = changed(SMOOTH_PROBLEMS["varying"], grid={"nx": 256})
    assert solve(problem, output=probes_at(1e-300, 0.5 + 1e-12, 0.5 + 3e-12, 1 - 1e-16)).errors.max < 1e-10


def test_a_thin_barrier_between_the_nodes_is_found():
    result = solve(
        caputo(equation={"alpha": 1, "k1": "where(abs(x - 0.3) < 1e-7, 2e-7, 1)"}, domain={"t_end": 100}),
        boundary={"left": {"type": "dirichlet", "value": 1}},
    )
    assert result.u[-1] == pytest.approx((1 - result.x + (result.x < 0.3)) / 2, abs=1e-6)


def test_frames_too_large_to_keep_are_the_same(monkeypatch):
    at_once = solve(SMOOTH_PROBLEMS["varying"]).u
    monkeypatch.setattr(elements, "_MOST_KEPT_VALUES", 0)
    monkeypatch.setattr(elements, "_VALUES_AT_ONCE", 3000)
    assert solve(SMOOTH_PROBLEMS["varying"]).u == pytest.approx(at_once, abs=1e-12)


@pytest.mark.system
def test_a_fit_finds_a_drift_and_the_place_of_a_jump():
    def problem(edge, velocity):
        equation = {"k1": "where(x < edge, 0.1, 1)", "velocity": velocity}
        return caputo(equation=equation, parameters={"edge": edge}, output=probes_at(0.1, 0.8)) | {
            "point_sources": [{"x": 0.2, "value": "pulse(t, 0, 0.5)"}],
            "grid": {"nx": 32, "nt": 40},
        }

    probes = solver.solve(problem(0.45, 0.6)).probes
    data = [{"probe": name, "value": (probes.t, probes[name])} for name in ("p0", "p1")]
    free = {"parameters.edge": {"min": 0.3, "max": 0.7}, "equation.velocity": {"min": -2, "max": 2}}
    fit = fracable.fit({"problem": problem(0.55, 0), "free": free, "data": data})
    assert [fit.parameters[name].value for name in free] == pytest.approx([0.45, 0.6], abs=1e-4)


def test_a_convergence_study_needs_no_exact_solution():
    problem = caputo(equation={"k1": "1 + x"}, domain=CYLINDER, source="t*cos(x)")
    grids = [{"nx": nx, "nt": 2} for nx in (8, 16, 32, 64)]
    study = fracable.convergence({"problem": problem, "grids": grids})
    assert study.rows[2].space_order == pytest.approx(4, abs=0.2)


def test_a_centre_that_is_infinite_is_warned_of():
    result = solve(caputo(equation={"alpha": 0.9999}, domain=CYLINDER, point_sources=[{"x": 0, "amount": 1}]))
    assert "infinite at the centre" in result.warnings[0]
