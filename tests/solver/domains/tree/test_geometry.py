"""From samples to cable: the soma's forms, what is left out, what is refused, and where an `at` lands."""

import math
import re

import numpy as np
import pytest
from pydantic import ValidationError

import solver
from solver.domains.tree import Preparation, as_solved, build_cable, describe
from solver.problem import dotted
from tests.solver.domains.tree.cells import (
    BALL_AND_STICK,
    LONE_SOMA,
    on_tree,
    random_rows,
    samples_of,
    traces_of,
)

SPHERE = 400 * math.pi
STICK = math.pi * 1.9 * math.hypot(600, 1.1)
FORK = [
    *LONE_SOMA,
    [2, 3, 10, 0, 0, 1, 1],
    [3, 3, 110, 0, 0, 1, 2],
    [4, 3, 110, 50, 0, 0.5, 3],
    [5, 3, 110, -80, 0, 1, 3],
    [6, 2, -10, 0, 0, 0.5, 1],
    [7, 2, -210, 0, 0, 0.5, 6],
    [8, 3, -220, 0, 0, 0.5, 7],
]
STEP = [{"at": "soma", "value": 0.05}]


def with_stick(soma, parent=1):
    return [*soma, [100, 3, 10, 0, 0, 1.5, parent], [101, 3, 610, 0, 0, 0.4, 100]]


def outline(count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    return [[k + 1, 1, 10 * np.cos(a), 10 * np.sin(a), 0, radius, k or -1] for k, a in enumerate(angles)]


CENTRE = [[50, 1, 0, 0, 0, 10, -1]]


def hung_from(parent, rows):
    return [[*row[:6], parent if row[6] < 0 else row[6]] for row in rows]


def ring(first_id, parent, x_radius, y_radius, z=0, count=24):
    ids, angles = first_id + np.arange(count), 2 * np.pi * np.arange(count) / count
    points = zip(ids, x_radius * np.cos(angles), y_radius * np.sin(angles), strict=True)
    return [[k, 1, x, y, z, 0.1, k - 1 if k > first_id else parent] for k, x, y in points]


def sealed_cylinder_us(radius, length, load_us=0):
    """Rall's input conductance, at rm 20000 and ra 150, with a conductance at the far end."""
    length_constant = 1e4 * math.sqrt(20000 * radius * 1e-4 / (2 * 150))
    endless, tanh = 2 * math.pi * radius * length_constant / 2e6, math.tanh(length / length_constant)
    return endless * (load_us + endless * tanh) / (endless + load_us * tanh)


def refusal(document):
    with pytest.raises(ValidationError) as caught:
        solver.Problem.model_validate(document)
    (error,) = caught.value.errors()
    return f"{dotted(error['loc'])}: {error['msg']}"


@pytest.mark.parametrize(
    ("soma", "form"),
    [
        (LONE_SOMA, "point"),
        ([*LONE_SOMA, [2, 1, 0, 0, 0, 10, 1]], "point"),
        ([*LONE_SOMA, [2, 1, 0, -10, 0, 10, 1], [3, 1, 0, 10, 0, 10, 1]], "three-point"),
        ([[1, 1, 0, -10, 0, 10, -1], [2, 1, 0, 0, 0, 10, 1], [3, 1, 0, 10, 0, 10, 2]], "three-point"),
        (outline(24, 0.1), "outline"),
        (outline(24, 0), "outline"),
        (outline(24, 10), "outline"),
        (outline(4, 0.1), "outline"),
    ],
)
def test_a_soma_of_these_forms_is_one_sphere(soma, form):
    summary = describe(samples_of(with_stick(soma, parent=len(soma))))
    assert (summary.soma, summary.warnings, summary.sections, summary.tips) == (form, [], 2, 1)
    assert summary.area_um2 == pytest.approx(SPHERE + STICK, rel=1e-13)
    found, plain = (
        solver.solve(on_tree(rows, probes=["soma"], point_sources=STEP))
        for rows in (with_stick(soma, parent=len(soma)), BALL_AND_STICK)
    )
    assert traces_of(found) == pytest.approx(traces_of(plain), abs=1e-10)


@pytest.mark.parametrize(
    "soma",
    [
        CENTRE + hung_from(50, outline(12, 0.1)),
        CENTRE + [[*row[:6], 50] for row in outline(12, 0.1)],
        [*outline(12, 0.1), [50, 1, 0, 0, 0, 10, 12]],
        [*outline(12, 0.1), [13, 1, 10, 0, 0, 0.1, 12]],
        [*outline(12, 0.1)[:-1], [*outline(12, 0.1)[-1][:6], 1]],
    ],
    ids=["centre first", "spokes from the centre", "centre last", "closed", "both ways round"],
)
def test_an_outlines_radius_is_that_of_its_rim(soma):
    summary = describe(samples_of(with_stick(soma)))
    assert (summary.soma, summary.warnings) == ("outline", [])
    assert summary.area_um2 == pytest.approx(SPHERE + STICK, rel=1e-12)


def test_an_oval_outline_is_warned_of_where_it_matters_to_the_whole_cell():
    (warning,) = describe(samples_of(with_stick(ring(1, -1, 15, 5, count=60)))).warnings
    eccentricity = math.sqrt(1 - 1 / 9)
    spheroid = 2 * math.pi * 25 * (1 + 3 * math.asin(eccentricity) / eccentricity)
    assert float(re.search(r"about (\d+) µm²", warning)[1]) == pytest.approx(spheroid, rel=0.01)
    large = [*with_stick(ring(1, -1, 15, 5)), [102, 3, 10_000, 0, 0, 0.4, 101]]
    assert describe(samples_of(large)).warnings == []


@pytest.mark.parametrize("links", [(24, 48), (1, 25)], ids=["one line", "branching"])
def test_a_stack_of_outlines_is_warned_of(links):
    stack = ring(1, -1, 10, 10, -4) + ring(25, links[0], 10, 10, 0) + ring(49, links[1], 10, 10, 4)
    (warning,) = describe(samples_of(with_stick(stack))).warnings
    side = 20 * math.sin(math.pi / 24)
    prism = 24 * side * (8 + 10 * math.cos(math.pi / 24))
    assert "a stack of outlines" in warning
    assert f"{prism:,.0f} µm²" in warning


def test_a_soma_that_is_only_a_thin_line_is_warned_of():
    line = [[k + 1, 1, 0, 4 * k, 0, 0.1, k or -1] for k in range(6)]
    (warning,) = describe(samples_of(with_stick(line))).warnings
    assert "too thin for its axis" in warning


@pytest.mark.parametrize("soma", [LONE_SOMA, outline(24, 0.1)], ids=["point", "outline"])
def test_a_neurite_of_one_sample_is_a_cylinder_from_the_somas_surface(soma):
    probes = [100, {"sample": 100, "distance": 100}, {"near": [60, 3, 0]}]
    rows = [*soma, [100, 3, 310, 0, 0, 1, 1]]
    result = solver.solve(on_tree(rows, probes=probes, point_sources=STEP, output={"times": [5]}))
    conductance = SPHERE / 2e6 + sealed_cylinder_us(1, 300)
    assert result.cell.input_resistance_mohm == pytest.approx(1 / conductance, rel=1e-7)
    sites = [(site.distance, site.x, site.diameter) for site in result.sites if site.role == "probe"]
    assert np.array(sites) == pytest.approx(np.array([(300, 310, 2), (100, 110, 2), (50, 60, 2)]))
    assert result.tree.id.tolist() == [row[0] for row in rows]
    (warning,) = result.warnings
    assert "300.0 µm from the soma's surface, at sample 100; a cylinder" in warning


def test_so_is_a_trunk_whose_first_sample_is_a_distant_fork_even_if_a_branch_is_excluded():
    rows = [*LONE_SOMA, [2, 3, 210, 0, 0, 1, 1], [3, 3, 310, 0, 0, 1, 2], [4, 2, 210, 100, 0, 1, 2]]
    for exclude, branches in [([], 2), (["axon"], 1)]:
        result = solver.solve(on_tree(rows, morphology={"exclude": exclude}))
        conductance = SPHERE / 2e6 + sealed_cylinder_us(1, 200, branches * sealed_cylinder_us(1, 100))
        assert result.cell.input_resistance_mohm == pytest.approx(1 / conductance, rel=1e-7)


def test_any_other_distant_start_is_joined_with_a_warning_and_a_near_one_without():
    far, near = (
        describe(samples_of([*LONE_SOMA, [2, 3, x, 0, 0, 1, 1], [3, 3, x + 600, 0, 0, 1, 2]]))
        for x in (110, 20)
    )
    assert far.area_um2 == near.area_um2 == pytest.approx(SPHERE + 1200 * math.pi)
    assert near.warnings == []
    (warning,) = far.warnings
    assert "100.0 µm from the soma's surface, at sample 2; the gap is given no resistance" in warning


def test_any_other_soma_is_a_chain_of_cones_with_its_middle_on_its_longest_path():
    soma = [[1, 1, 0, 0, 0, 5, -1], [2, 1, 0, 4, 0, 5, 1], [3, 1, 0, 16, 0, 5, 2], [4, 1, 0, -6, 0, 5, 1]]
    rows = with_stick([*soma, [5, 1, 0, 0, 2, 5, 1]])
    summary = describe(samples_of(rows))
    assert summary.soma == "chain"
    assert summary.by_type["soma"].area_um2 == pytest.approx(2 * math.pi * 5 * 24)
    middle, tip = solver.solve(on_tree(rows, probes=["soma", 101])).sites
    assert (middle.sample, middle.y, middle.distance, tip.distance) == pytest.approx((3, 5, 0, 600))


def test_the_figures_are_given_by_type():
    summary = describe(samples_of([*FORK[:-1], [8, 7, -220, 0, 0, 0.5, 7]]))
    figures = {name: (f.samples, f.sections, f.tips, f.length_um) for name, f in summary.by_type.items()}
    assert figures == {
        "soma": (1, 1, 0, 0),
        "axon": (2, 1, 0, 200),
        "basal": (4, 3, 2, 230),
        "7": (1, 1, 1, 10),
    }
    assert (summary.samples, summary.sections, summary.tips, summary.length_um) == (8, 6, 3, 440)


def test_a_repeated_point_adds_no_membrane():
    rows = [[1, 3, 0, 0, 0, 2, -1], [2, 3, 10, 0, 0, 2, 1], [3, 3, 10, 0, 0, 1, 2], [4, 3, 30, 0, 0, 1, 3]]
    assert describe(samples_of(rows)).area_um2 == pytest.approx(80 * math.pi)


def test_the_tree_is_rooted_at_the_soma():
    rows = [[3, 3, 610, 0, 0, 0.4, -1], [2, 3, 10, 0, 0, 1.5, 3], [1, 1, 0, 0, 0, 10, 2]]
    tree = solver.solve(on_tree(rows)).tree
    assert (tree.id.tolist(), tree.parent.tolist(), tree.distance.tolist()) == (
        [3, 2, 1],
        [2, 1, -1],
        [600, 0, 0],
    )
    assert describe(samples_of(rows)).area_um2 == pytest.approx(SPHERE + STICK)


def test_loose_pieces_are_left_out_with_a_warning_unless_they_are_excluded():
    rows = [[10, 2, 0, 50, 0, 1, -1], [11, 2, 0, 150, 0, 1, 10], [12, 2, 9, 9, 9, 1, -1], *BALL_AND_STICK]
    result = solver.solve(on_tree(rows))
    assert result.tree.id.tolist() == [1, 2, 3]
    assert result.warnings == [
        "2 pieces that are not joined to the soma are left out, with 628.3 µm² of membrane "
        "(11.5% of the whole)"
    ]
    assert solver.solve(on_tree(rows, morphology={"exclude": ["axon"]})).warnings == []


def test_exclude_takes_everything_beyond_too():
    assert solver.solve(on_tree(FORK, morphology={"exclude": ["axon"]})).tree.id.tolist() == [1, 2, 3, 4, 5]


def test_a_zero_radius_takes_its_neighbours_but_never_the_somas():
    rows = np.array(FORK, float)
    rows[[1, 3], 5] = 0
    result = solver.solve(on_tree(rows))
    assert result.tree.radius[[1, 3]].tolist() == [1, 1]
    assert result.warnings == ["the radius is 0 at samples 2, 4, so a neighbour's radius is used there"]


def test_a_file_with_no_radii_needs_a_floor():
    rows = np.array(FORK, float) * [1, 1, 1, 1, 1, 0, 1]
    assert "min_radius_um" in describe(samples_of(rows)).warnings[0]
    assert refusal(on_tree(rows)).startswith("morphology.min_radius_um: the file has no radii")
    assert set(solver.solve(on_tree(rows, morphology={"min_radius_um": 0.3})).tree.radius) == {0.3}


@pytest.mark.parametrize("scale", [1e-3, 1e3, 1e6])
def test_a_file_in_another_unit_needs_a_scale(scale):
    rows = np.array(FORK, float) / [1, 1, scale, scale, scale, scale, 1]
    assert refusal(on_tree(rows)).startswith("morphology.scale: the file seems not to be in µm")
    scaled = solver.solve(on_tree(rows, morphology={"scale": scale}))
    assert scaled.cell.input_resistance_mohm == pytest.approx(
        solver.solve(on_tree(FORK)).cell.input_resistance_mohm
    )


@pytest.mark.parametrize(("root", "tips"), [([1, 1, 0, 0, 0, 375, -1], 3), ([1, 0, 0, 0, 0, 20, -1], 25)])
def test_so_does_a_file_in_voxels(root, tips):
    rows = [root, *([k, 0, 5000, 100 * k, 0, 20, 1] for k in range(2, tips + 2))]
    assert re.match(r"morphology.scale: the file seems not to be in µm.*voxel", refusal(on_tree(rows)))


def test_a_giant_axon_is_taken_once_its_scale_is_given():
    rows = [[1, 2, 0, 0, 0, 250, -1], [2, 2, 50_000, 0, 0, 250, 1]]
    assert solver.solve(on_tree(rows, morphology={"scale": 1})).warnings == []


def test_changed_samples_do_not_get_the_cable_of_the_old_ones():
    document = on_tree(LONE_SOMA)
    before = solver.solve(document).cell.input_resistance_mohm
    document["morphology"]["samples"] = document["morphology"]["samples"].model_copy(
        update={"radius": np.array([5.0])}
    )
    assert solver.solve(document).cell.input_resistance_mohm == pytest.approx(4 * before)


@pytest.mark.parametrize(
    ("at", "sample", "distance", "diameter", "y"),
    [
        ("soma", 1, 0, 20, 0),
        (4, 4, 150, 1, 50),
        ({"sample": 4, "distance": 0}, 2, 0, 2, 0),
        ({"sample": 4, "distance": 40}, 3, 40, 2, 0),
        ({"sample": 5, "distance": 100}, 3, 100, 2, 0),
        ({"sample": 4, "distance": 125}, 4, 125, 1.5, 25),
        ({"sample": 5, "distance": 125}, 5, 125, 2, -25),
        ({"sample": 5, "distance": 180.00001}, 5, 180, 2, -80),
        ({"near": [3, 4, 0]}, 1, 0, 20, 0),
        ({"near": [113, -30, 4]}, 5, 130, 2, -30),
        ({"near": [110, 60, 0]}, 4, 150, 1, 50),
    ],
)
def test_the_result_says_where_a_place_landed(at, sample, distance, diameter, y):
    result = solver.solve(on_tree(FORK, probes=[at]))
    (site,) = result.sites
    assert (site.sample, site.distance, site.diameter, site.y) == pytest.approx(
        (sample, distance, diameter, y)
    )
    assert result.warnings == []


def test_a_point_far_from_the_cell_and_an_empty_region_are_warned_of():
    regions = [{"types": ["apical"], "area_factor": 2}, {"types": ["soma"], "area_factor": 2}]
    far, empty = solver.solve(
        on_tree(FORK, probes=[{"near": [60, 0, 300]}], membrane={"regions": regions})
    ).warnings
    assert far.startswith("output.probes[0].at is 300 µm from the nearest part of the cell")
    assert empty.startswith("membrane.regions[0] takes in no part")


NO_SOMA = [[1, 3, 0, 0, 0, 1, -1], [2, 3, 100, 0, 0, 1, 1]]


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (FORK, {"probes": [9]}, "output.probes[0].at: there is no sample 9"),
        (FORK, {"probes": [8], "morphology": {"exclude": [2]}}, "output.probes[0].at: sample 8 is left out"),
        (
            FORK,
            {"probes": [{"sample": 3, "distance": 101}]},
            "output.probes[0].at: sample 3 is at a distance of only 100",
        ),
        (NO_SOMA, {"point_sources": STEP}, "point_sources[0].at: this morphology has no soma"),
        (NO_SOMA, {"membrane": {"shunt_ns": 1}}, "membrane.shunt_ns: is a leak at the soma"),
        (NO_SOMA, {"morphology": {"exclude": ["basal"]}}, "morphology.exclude: leaves out the whole cell"),
        (NO_SOMA[:1], {}, "morphology: the cell has no membrane"),
        (FORK, {"morphology": {"scale": 1e300}}, "morphology.scale: a radius or a coordinate"),
        (
            FORK,
            {"membrane": {"regions": [{"rm_ohm_cm2": "1000*(150 - distance)"}]}},
            "membrane.regions[0].rm_ohm_cm2: should be finite and greater than 0",
        ),
    ],
)
def test_a_refusal_names_the_field_and_the_cause(rows, keys, message):
    assert refusal(on_tree(rows, **keys)).startswith(message)


def test_a_region_need_be_positive_only_where_it_holds():
    regions = [{"rm_ohm_cm2": "1000*(150 - distance)"}, {"from_um": 100, "rm_ohm_cm2": 5e4}]
    assert solver.solve(on_tree(FORK, membrane={"regions": regions})).warnings == []


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_the_rows_the_ids_and_the_files_root_change_nothing(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random, 60)

    def solve(rows, ids):
        sources = [{"at": int(ids[40]), "value": 0.02}]
        return solver.solve(on_tree(rows, probes=[], point_sources=sources, output={"times": [1, 10]}))

    ids, order = np.append(-1, 7 * random.permutation(60)), random.permutation(60)
    other, sample, parent = rows.copy(), 60, -1
    while sample > 0:  # turn round the path from the last sample to the soma
        other[sample - 1, 6], sample, parent = parent, int(rows[sample - 1, 6]), sample
    other[:, [0, 6]] = ids[other[:, [0, 6]].astype(int).clip(0)]
    plain, shuffled = solve(rows, np.arange(61)), solve(other[order], ids)
    assert shuffled.tree.id.tolist() == ids[1:][order].tolist()
    assert shuffled.x == pytest.approx(plain.x[order])
    assert shuffled.u == pytest.approx(plain.u[:, order], abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_cell_as_it_is_solved_is_the_same_cell_with_nothing_left_to_guess(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random, 30, has_soma=seed % 4 > 0)
    rows[1:, 2:5] += random.normal(0, 30, 3) * (seed % 4 > 0)  # gaps at the soma
    if seed % 4 > 1:
        soma = outline(9, 0.1)[1:] if seed % 4 == 2 else [[2, 1, 0, 9, 0, 4, 1]]
        rows[0, 2:5] = 10, 0, 0
        rows = np.vstack([rows, [[k + 100, *rest, p + 100 * (p > 1)] for k, *rest, p in soma]])
    saved = as_solved(build_cable(samples_of(rows), Preparation(scale=2, exclude=(2,))))
    assert saved.id.tolist() == list(range(1, saved.count + 1))
    assert (saved.parent < saved.id).all()
    first = (saved.type != 1) & (saved.parent > 0) & (saved.type[saved.parent.clip(1) - 1] == 1)
    assert (saved.parent[1:][first[:-1]] == saved.id[first]).all()
    assert (np.bincount(saved.parent[1:], minlength=saved.count + 1)[saved.id[first]] == 1).all()
    before, after = (
        solver.solve(on_tree(rows, morphology=keys))
        for keys in ({"scale": 2, "exclude": [2]}, {"samples": saved})
    )
    assert after.cell.input_resistance_mohm == pytest.approx(before.cell.input_resistance_mohm, rel=1e-7)
