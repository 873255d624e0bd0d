"""`radau` against closed forms, and against `contour` where both take a problem."""

import math
import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.special import erfcx

import solver
from tests.solver.documents import MEMBRANE, SEALED, changed, document, orders, probes_at, solve
from tests.solver.domains.tree.cells import on_tree
from verification.audit import audit
from verification.references.families import FAMILIES, NONLINEAR_FAMILIES, known
from verification.references.manufactured import Manufactured, Term

UNIFORM = document(boundary=SEALED, initial=1, output=probes_at(0.3)) | {"equation": {"alpha": 1, "k2": 0}}
CABLE = {
    "equation": {"alpha": 0.8, "rest": -70},
    "membrane": MEMBRANE,
    "domain": {"x": [0, 400], "t_end": 20},
    "grid": {"nx": 40, "nt": 200},
    "output": probes_at(0, 333),
}
ROWS = [
    [1, 1, 0, 0, 0, 8, -1],
    [2, 3, 8, 0, 0, 2, 1],
    [3, 3, 90, 0, 0, 0.7, 2],
    [4, 3, 300, 50, 0, 0.4, 3],
    [5, 4, 200, -90, 0, 0.9, 3],
]
TREE = on_tree(
    ROWS,
    probes=("soma", 4),
    equation={"alpha": 0.8, "rest": -70},
    point_sources=[{"at": 4, "value": "0.05*pulse(t, 1.03, 6)"}],
    output={"times": [3, 20]},
)
NOISE = {"times": np.arange(201) / 10, "values": np.random.default_rng(0).normal(0, 0.01, 201)}
PIPETTE = {"name": "pipette", "series_mohm": 20, "capacitance_pf": 2, "bridge_mohm": 12, "filter_hz": 5000}
LINEAR = {
    "several orders": document(initial="sin(pi*x)")
    | {"equation": {"memory": [{"order": 1, "weight": 1}, {"order": 0.1, "weight": 30}]}},
    "a density, tempered": document(source="t^-0.5")
    | {"equation": {"memory": {"density": "order"}, "tempering": 3}},
    "a drift of rest": document(
        equation={"k1": "0.1 + (x > 0.4)", "velocity": "2 - x", "rest": 1},
        boundary={"right": {"type": "robin", "coefficient": 2, "value": "t"}},
    ),
    "a sphere": document(
        domain={"symmetry": "spherical"},
        point_sources=[{"x": 0.5, "amount": 1}],
        output={"probes": [{"name": "mean", "x": 0, "radius": 0.3}]},
    ),
    "a recording": CABLE | {"point_sources": [{"x": 111, "value": NOISE}]},
    "a rig with a sag": changed(
        CABLE,
        initial=-60,
        membrane={"sag_ratio": 2, "sag_tau_ms": 5},
        pipettes=[PIPETTE | {"x": 0, "value": "0.02*(t > 2)"}],
        clamps=[{"name": "c", "x": 400, "series_mohm": 10, "value": "rest + 9*(t > 9)", "filter_hz": 2000}],
    ),
    "a tree with regions": changed(
        TREE,
        initial="rest + distance/100",
        membrane={
            "shunt_ns": 2,
            "sag_tau_ms": 8,
            "regions": [{"types": ["apical"], "cm_uf_cm2": "1 + distance/200", "sag_ratio": 1}],
        },
        pipettes=[PIPETTE | {"at": "soma", "value": 0.1}],
    ),
    "a plane with a flux": document(
        2,
        boundary={"left": {"type": "flux", "value": "sin(pi*y)*(t < 0.45)"}, "top": {"type": "neumann"}},
        output={"probes": [{"name": "p", "x": 0.1, "y": 0.7}]},
    ),
}


@pytest.mark.parametrize("name", LINEAR)
def test_it_agrees_with_contour_within_the_estimates(name):
    stepped, inverted = (solve(LINEAR[name], scheme=scheme) for scheme in ("radau", "contour"))
    ours, theirs = stepped.error_estimate, inverted.error_estimate
    assert abs(stepped.u - inverted.u).max() <= 1.5 * (ours.max + theirs.max)
    assert ours.largest < max(2 * theirs.largest, 2e-5 * np.ptp(inverted.u))
    for probe, trace in inverted.probes.items():
        assert abs(stepped.probes[probe] - trace).max() <= 1.5 * (ours.probes[probe] + theirs.probes[probe])
    for clamp, trace in inverted.currents.items() if inverted.currents else ():
        assert abs(stepped.currents[clamp] - trace).max() <= 1.5 * (
            ours.currents[clamp] + theirs.currents[clamp]
        )


def test_a_linear_reaction_on_a_tree_is_a_leak():
    """Half the resistance, with the capacitance rescaled as the order asks, is a leak of 1/tau more."""
    leakier = solve(TREE, membrane={"rm_ohm_cm2": 10000, "cm_uf_cm2": 2**-0.25})
    reacting = solve(TREE, reaction="-(u - rest)/20")
    assert reacting.problem.scheme == "radau"
    assert reacting.probes["1"] == pytest.approx(leakier.probes["1"], abs=5e-5)
    assert reacting.u == pytest.approx(leakier.u, abs=5e-5)


@pytest.mark.parametrize("axes", [1, 2])
def test_a_reaction_keeps_the_fourth_order_in_space(axes):
    waves = ((3.0, 0.4), (2.0, 1.0))[:axes]
    made = Manufactured(
        terms=(Term(1, 0, waves), Term(0.5, 2, waves)),
        reaction="U - U^3",
        orders=(0.5, 0.8, 1),
        k1=1,
        k2=1,
        sides=("flux", "robin", "dirichlet", "neumann")[: 2 * axes],
    )
    errors = []
    for cells in (16, 32):
        grid = {"nx": cells, "nt": 1} | ({"ny": cells} if axes == 2 else {})
        domain = {"y": [0, 1]} if axes == 2 else {"t_end": 1}
        result = solve(made.document(), domain=domain, grid=grid, time_tolerance=1e-8, estimate_error=False)
        errors.append(abs(result.u[-1] - made.exact(result.x, result.y, 1)).max())
    assert orders(errors) == pytest.approx(4, abs=0.35)


def test_the_error_in_time_follows_time_tolerance():
    relaxing = changed(UNIFORM, equation={"alpha": 0.5}, reaction="-3*u", grid={"nt": 1000})
    for tolerance in (1e-4, 1e-7, 1e-10):
        result = solve(relaxing, time_tolerance=tolerance, estimate_error=False)
        assert abs(result.probes["p0"] - erfcx(3 * np.sqrt(result.probes.t))).max() < tolerance
    assert result.steps < 200


@pytest.mark.parametrize(
    ("changes", "exact"),
    [
        ({"reaction": "20*u*(1 - u)", "initial": 1e-7}, "1/(1 + (1e7 - 1)*exp(-20*t))"),
        ({"reaction": "1000*u*exp(-((t - 0.77)/1e-4)^2)"}, "exp(0.1*sqrt(pi)*(t > 0.77))"),
        ({"reaction": "-100*u*pulse(t, 0.31, 0.315)"}, "exp(-0.5*(t > 0.315))"),
        ({"equation": {"k2": "0.2*t^-0.8"}}, "exp(-t^0.2)"),
        ({"equation": {"k2": "0.5*(t > 0.3)*(t - 0.3)^-0.5"}}, "exp(-sqrt(max(t - 0.3, 0)))"),
    ],
)
def test_nothing_brief_or_singular_is_stepped_over(changes, exact):
    result = solve(UNIFORM, **changes, exact=exact)
    assert result.errors.max < min(1e-6, 3 * result.error_estimate.max)
    assert not result.warnings


@pytest.mark.parametrize("dimensions", [1, 2])
def test_an_instability_is_not_damped_however_fast_and_faint(dimensions):
    """A long implicit step would hold u at its unstable value, with no error to show for it."""
    sides = {name: {"type": "neumann"} for name in ("left", "right", "bottom", "top")[: 2 * dimensions]}
    problem = document(dimensions, boundary=sides, initial=1e-9, reaction="1e9*(u - u^3)")
    result = solve(problem | {"equation": {"alpha": 1, "k2": 0, "rest": -1}}, estimate_error=False)
    assert result.u[1:] == pytest.approx(1, abs=1e-6)


def test_a_reaction_between_the_nodes_is_followed_on_a_line_and_warned_of_on_a_plane():
    """So narrow a sink is a conductance of 1 at its place, and the steady u is a broken line."""
    narrow = "-u*exp(-((x - 0.3)/1e-5)^2)/(1e-5*sqrt(pi))"
    line = document(
        reaction=narrow, boundary={"left": {"type": "dirichlet", "value": 1}}, output=probes_at(0.3)
    )
    result = solve(line | {"equation": {"alpha": 1, "k2": 0}}, domain={"t_end": 5})
    assert result.probes["p0"][-1] == pytest.approx(0.7 / 1.21, abs=1e-5)
    assert not result.warnings
    assert "does not resolve reaction" in solve(document(2, reaction=narrow)).warnings[0]


def test_a_singular_coefficient_does_not_make_the_steps_chase_a_side_for_ever():
    """In the time t^0.75 it is plain diffusion, whose side is t^0.1."""
    sides = {"left": {"type": "dirichlet", "value": "t^0.075"}}
    stretched = solve(UNIFORM, equation={"k1": "0.75*t^-0.25"}, boundary=sides, grid={"nx": 32})
    plain = solve(UNIFORM, boundary={"left": {"type": "dirichlet", "value": "t^0.1"}}, grid={"nx": 128})
    assert stretched.probes["p0"][-1] == pytest.approx(plain.probes["p0"][-1], abs=1e-6)
    assert stretched.steps < 200
    assert not stretched.warnings


def test_a_tight_tolerance_covers_the_sum_of_exponentials_too():
    problem = document(initial="sin(pi*x)") | {
        "equation": {"alpha": 0.5, "k1": 1, "k2": 1},
        "grid": {"nt": 20},
    }
    result = solve(problem, scheme="radau", tolerance=1e-10)
    exact = np.outer(erfcx((np.pi**2 + 1) * np.sqrt(result.t)), np.sin(np.pi * result.x))
    assert abs(result.u - exact).max() < min(1e-10, 2 * result.error_estimate.max)


def test_tolerance_covers_time_and_space():
    problem = changed(UNIFORM, equation={"k1": "t"}, initial="cos(pi*x)", exact="exp(-pi^2*t^2/2)*cos(pi*x)")
    result = solve(problem | {"grid": {"nt": 10}}, tolerance=1e-9)
    assert result.errors.max < 1e-9


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reaction": "2*u^2"}, r"blows up at t = 0\.5:"),
        ({"reaction": "exp(u)"}, rf"blows up at t = {math.exp(-1):.6g}:"),
        (
            {"reaction": "-4*sqrt(u)"},
            r"past t = 0\.(5|500\d+|4999\d+): reaction is not finite: it is NaN at u = -",
        ),
        ({"reaction": "log(u - 2)"}, r"past t = 0: reaction is not finite: it is NaN at u = 1,"),
        ({"reaction": "-1/u"}, r"past t = 0\.5: u runs away faster than a step can follow"),
        ({"reaction": "u*1e9*sin(1e9*t)"}, r"too many steps: .* reached only t = .*MAX_STEPS"),
    ],
)
def test_a_run_that_cannot_go_on_says_when_and_why(changes, message):
    with pytest.raises(solver.SolveError, match=message):
        solve(UNIFORM, **changes)


def test_the_limits_on_steps_and_memory_hold():
    with pytest.raises(solver.SolveError, match=r"5 have reached only.*the limit is 5 \(FRACABLE_MAX_STEPS"):
        solver.solve(UNIFORM | {"reaction": "-u"}, limits=solver.Limits(max_steps=5))
    plane = document(2, reaction="1 - u^2", grid={"nx": 2000, "ny": 2000}, output={"times": [1]})
    with pytest.raises(solver.SolveError, match="MAX_JOB_MEMORY_BYTES"):
        solver.solve(plane, limits=solver.Limits(max_job_memory_bytes=10**9))


@pytest.mark.parametrize("output", [{"times": [0]}, {"times": [20]}, {"probes": []}])
def test_progress_rises_through_the_steps_of_both_runs(output):
    seen = []
    solver.solve(changed(TREE, reaction="sin(5*t) - (u - rest)^2/100", output=output), progress=seen.append)
    assert seen == sorted(seen)
    assert np.diff(seen).max() < 0.25


def test_the_scheme_is_chosen_when_it_is_left_out():
    def scheme(**changes):
        return solver.Problem.model_validate(document(**changes)).scheme

    assert scheme() == scheme(reaction=0) == scheme(equation={"k1": "1 + x", "velocity": 3}) == "contour"
    assert scheme(reaction="-u") == scheme(equation={"k2": "t"}) == "radau"
    assert scheme(equation={"velocity": 1e4}) == "radau"


@pytest.mark.parametrize(
    ("changes", "path", "advice"),
    [
        ({"scheme": "contour"}, ("reaction",), "radau"),
        ({"scheme": "midpoint"}, ("reaction",), "radau"),
        ({"parameters": {"u": 2}}, ("reaction",), "another name"),
        ({"source": "u"}, ("source",), "reaction"),
        ({"time_tolerance": 0}, ("time_tolerance",), "greater"),
        (
            {"point_sources": [{"x": 0.5, "value": 1}], "output": probes_at(0.5) | {"frequencies": [1]}},
            ("output", "frequencies"),
            "linear",
        ),
    ],
)
def test_what_does_not_go_with_a_reaction_is_refused(changes, path, advice):
    with pytest.raises(ValidationError) as refusal:
        solver.Problem.model_validate(document(reaction="-u^2", **changes))
    assert advice in {fault["loc"]: fault["msg"] for fault in refusal.value.errors()}[path]


@pytest.mark.parametrize(
    "family",
    [
        pytest.param(family, marks=[pytest.mark.system] * any(word in family for word in ("plane", "power")))
        for family in FAMILIES | NONLINEAR_FAMILIES
    ],
)
def test_the_estimate_holds_on_one_of_each_random_family(family):
    """`python -m benchmarks.estimates --radau` runs many more."""
    found = audit(known(family, 3, "radau"))
    assert found.overall_ratio < 2
    assert found.probe_ratio < 3
    assert found.tolerance_ratio <= 1


def test_a_passive_solve_does_not_load_numba():
    script = f"import sys, fracable; fracable.solve({CABLE}); assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
