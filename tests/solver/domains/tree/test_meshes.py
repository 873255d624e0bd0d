"""A tree as a mesh: `tolerance`, reuse in a fit, trees of awkward shapes, and work done in batches."""

import numpy as np
import pytest

import solver
from solver.domains.tree import circuit, mesh
from solver.driver import discretize
from solver.reuse import Reuse
from tests.solver.domains.tree.cells import BALL_AND_STICK, on_tree, random_rows, traces_of
from tests.solver.domains.tree.test_closed_forms import cylinder, sealed_cylinder, step_response

STEP = [{"at": 1, "value": 0.1}]


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-9])
def test_a_tolerance_is_met(tolerance):
    result = solver.solve(on_tree(cylinder(700, 1), probes=[2], point_sources=STEP, tolerance=tolerance))
    levels = [1, 3, 10, 100]
    expected = 0.1 * step_response(sealed_cylinder(700, 1, 700, 1), result.probes.t[levels])
    assert abs(result.probes["0"][levels] - expected).max() < result.error_estimate.largest <= tolerance


def test_a_tolerance_below_rounding_is_refused():
    with pytest.raises(solver.ToleranceError):
        solver.solve(on_tree(BALL_AND_STICK, probes=[3], point_sources=STEP, tolerance=1e-15))


def test_the_estimate_is_left_out_if_its_mesh_would_not_fit():
    result = solver.solve(
        on_tree(BALL_AND_STICK, probes=[3], point_sources=STEP), limits=solver.Limits(max_nodes=5)
    )
    assert result.error_estimate is None
    assert "FRACABLE_MAX_NODES" in result.warnings[0]


def fitted(
    samples, *, ra=150, alpha=0.9, spines=2, border=60, reach=300, shunt=0, series=10, site=200, scale=1
):
    regions = [
        {"from_um": border, "area_factor": spines},
        {"types": [3], "rm_ohm_cm2": f"2e4*exp(-distance/{reach})"},
    ]
    document = on_tree(
        BALL_AND_STICK,
        probes=[3],
        equation={"alpha": alpha},
        membrane={"ra_ohm_cm": ra, "regions": regions, "shunt_ns": shunt},
        point_sources=[{"at": {"sample": 3, "distance": site}, "value": 1}],
        clamps=[{"name": "c", "at": 1, "series_mohm": series, "value": 0}],
    )
    return solver.Problem.model_validate(document | {"morphology": {"samples": samples, "scale": scale}})


@pytest.mark.parametrize(
    "key", ["ra", "alpha", "spines", "border", "reach", "shunt", "series", "site", "scale"]
)
def test_a_mesh_kept_for_another_problem_ignores_no_change(key):
    samples, s = on_tree(BALL_AND_STICK)["morphology"]["samples"], np.array([0.1j, 2 + 30j, 500j])

    def gains(space):
        load = space.sampler(("point_sources", 0, "value"), None).to_load(np.ones((1, 1, 1)))
        return space.resolving([load], 8).response([load], s).at_probes(0)[0]

    first = discretize(fitted(samples)).refined(2)
    before, changed = gains(first), fitted(samples, **{key: 0.9 * fitted.__kwdefaults__[key] or 5})
    expected = gains(discretize(changed).refined(4))
    assert abs(before - expected).max() > 1e-3
    assert gains(first.for_problem(changed)) == pytest.approx(expected, abs=1e-5)
    assert (gains(first) == before).all()


def test_a_chain_100000_deep_is_a_cylinder():
    ids = np.arange(1, 100_002)
    rows = np.column_stack([ids, 0 * ids + 3, 0.007 * (ids - 1), 0 * ids, 0 * ids, 0 * ids + 1, ids - 1])
    rows[0, 6] = -1
    deep, plain = (
        solver.solve(on_tree(r, probes=[1, len(r)], point_sources=STEP)) for r in (rows, cylinder(700, 1))
    )
    assert traces_of(deep) == pytest.approx(traces_of(plain), abs=1e-8)


def test_thousands_of_equal_branches_at_one_place_share_the_current():
    rows = [[1, 3, 0, 0, 0, 1, -1], *([k, 3, 100, 0, 0, 1, 1] for k in range(2, 2002))]
    star = solver.solve(on_tree(rows, probes=[1, 2001], point_sources=[{"at": 1, "value": 200}]))
    single = solver.solve(on_tree(cylinder(100, 1), probes=[1, 2], point_sources=STEP))
    allowed = star.error_estimate.largest + single.error_estimate.largest
    assert allowed < 1e-6
    assert traces_of(star) == pytest.approx(traces_of(single), abs=1.5 * allowed)


@pytest.mark.parametrize(("times", "probes"), [([5], [1]), ([1, 2, 3, 4, 5], [1, 5, 9, 13, 17])])
def test_work_in_small_batches_gives_the_same_answer(monkeypatch, times, probes):
    document = on_tree(
        random_rows(np.random.default_rng(0), 20),
        probes=probes,
        nt=10,
        initial="sin(distance/40)",
        point_sources=[{"at": 7, "value": "0.01*sin(t)"}, {"at": 19, "value": 0.01}],
        output={"times": times},
    )
    at_once = solver.solve(document)
    monkeypatch.setattr(circuit, "_MOST_KEPT_VALUES", 0)
    monkeypatch.setattr(circuit, "_VALUES_AT_ONCE", 1000)
    monkeypatch.setattr(mesh, "PIECES_AT_ONCE", 16)
    batched = solver.solve(document)
    assert batched.u == pytest.approx(at_once.u, abs=1e-10)
    assert traces_of(batched) == pytest.approx(traces_of(at_once), abs=1e-10)


def test_an_input_too_fine_to_follow_is_warned_of(monkeypatch):
    monkeypatch.setattr("solver.inputs.pieces.MOST_CUTS", 100)
    result = solver.solve(on_tree(BALL_AND_STICK, probes=[1], initial="sin(30*distance)"))
    assert result.warnings[0].startswith("initial is singular, or varies too quickly along the tree")


def test_members_of_a_sweep_share_meshes_and_give_what_they_would_alone(monkeypatch):
    def member(rm, ra, spines):
        membrane = {"rm_ohm_cm2": rm, "ra_ohm_cm": ra, "regions": [{"from_um": 60, "area_factor": spines}]}
        return cell | {"membrane": cell["membrane"] | membrane}

    cell = on_tree(BALL_AND_STICK, probes=[1, 3], point_sources=STEP)
    members = [member(2e4, 150, 2), member(5e4, 151, 2.01), member(5e4, 600, 2), member(3, 600, 2)]
    alone, made, reuse = [traces_of(solver.solve(each)) for each in members], [], Reuse()
    monkeypatch.setattr(mesh, "TreeMesh", lambda *given, make=mesh.TreeMesh: made.append(1) or make(*given))
    for each, expected in zip(members, alone, strict=True):
        with reuse.next_solve():
            assert (traces_of(solver.solve(each)) == expected).all()
    assert len(made) == 2 * (len(members) - 1)


@pytest.mark.parametrize("seed", range(3))
def test_a_mesh_made_from_its_halves_has_the_integrals_of_its_own_cells(seed):
    rows = random_rows(np.random.default_rng(seed), 60)
    tree = discretize(solver.Problem.model_validate(on_tree(rows, probes=[9], point_sources=STEP)))
    finer = tree.refined(2)._mesh(tree._scales)
    joined = mesh.JoinedMesh(finer)
    direct = mesh.TreeMesh(finer.layout, joined.nodes, finer.edges)
    ours, theirs = joined.elimination.ranks[1:], direct.elimination.ranks[1:]
    assert joined.resistance[ours] == pytest.approx(direct.resistance[theirs], rel=1e-12)
    areas = direct.masses[0, :2, :2, theirs].sum(axis=(1, 2))
    assert joined.masses[..., ours] / areas == pytest.approx(direct.masses[..., theirs] / areas, abs=1e-8)
