"""The keys for orders, trees, clamps and impedance: what they mean, and what is refused."""

import json

import jsonschema
import pytest
from pydantic import ValidationError

from solver import Limits, Problem, Samples
from solver.problem import Near, OnPath, TreeSamples
from tests.solver.documents import MEMBRANE, changed, document
from tests.solver.problem.test_refusals import MIDPOINT, faults

SAMPLES = {
    "id": [1, 2, 3],
    "type": [1, 3, 3],
    "x": [0, 10, 610],
    "y": [0, 0, 0],
    "z": [0, 0, 0],
    "radius": [10, 1, 1],
    "parent": [-1, 1, 2],
}
TREE = {
    "equation": {"alpha": 0.9, "rest": -70},
    "morphology": {"samples": SAMPLES},
    "membrane": {"ra_ohm_cm": 150, "rm_ohm_cm2": 20000, "cm_uf_cm2": 1},
    "domain": {"t_end": 10},
    "grid": {"nt": 10},
    "point_sources": [{"at": "soma", "value": 0.1}],
    "output": {"probes": [{"name": "tip", "at": 3}]},
}
CLAMP = {"name": "pipette", "series_mohm": 10, "value": "rest + 10*pulse(t, 1, 2)"}
WHOLE_TREE = changed(
    TREE,
    morphology={"exclude": "axon", "scale": 1, "min_radius_um": 0.1},
    membrane={"shunt_ns": 2, "regions": [{"types": ["basal", 7], "from_um": 60, "cm_uf_cm2": "diameter"}]},
    initial="rest + alpha*distance/100 + z",
    clamps=[CLAMP | {"at": {"sample": 3, "distance": 100}}],
    output={"probes": [{"name": "a", "at": {"near": [600, 0, 0]}}], "frequencies": [0, 10], "times": [1]},
)
CABLE = document(
    membrane=MEMBRANE, point_sources=[{"x": 0, "value": 1}], output={"probes": [{"name": "a", "x": 0}]}
)


def with_equation(**equation):
    return document() | {"equation": equation}


@pytest.mark.parametrize(
    ("equation", "orders"),
    [
        ({"alpha": 0.8}, (0.8, 0.8, 0.8)),
        ({"alpha1": 0.5, "alpha2": 0.6}, (0.5, 0.6, 1)),
        ({"alpha1": 0.5, "alpha2": 0.6, "alpha3": 0.7}, (0.5, 0.6, 0.7)),
        ({"alpha1": 0.5, "k2": 0}, (0.5, 0.5, 1)),
    ],
)
def test_the_three_orders_are_filled_in_and_dumped_as_given(equation, orders):
    problem = Problem.model_validate(with_equation(**equation))
    assert (problem.equation.alpha1, problem.equation.alpha2, problem.equation.alpha3) == orders
    assert problem.document()["equation"] == {"k1": 1, "k2": 1, "rest": 0} | equation
    assert Problem.model_validate(problem.model_dump()) == problem
    assert Problem.model_validate(document() | {"equation": problem.equation}) == problem


def test_a_cable_s_document_has_no_keys_for_trees_or_clamps():
    filled = Problem.model_validate(CABLE).document()
    assert filled["membrane"] == MEMBRANE
    assert not {"clamps", "morphology"} & filled.keys()


@pytest.mark.parametrize("raw", [TREE, WHOLE_TREE, CABLE | {"clamps": CLAMP | {"x": 0.5}}])
def test_the_filled_document_is_the_same_problem_and_fits_the_schema(raw):
    problem = Problem.model_validate(raw)
    text = json.dumps(problem.document())
    assert Problem.model_validate_json(text) == problem
    jsonschema.validate(raw, Problem.model_json_schema())
    jsonschema.validate(json.loads(text), Problem.model_json_schema())


@pytest.mark.parametrize(
    ("at", "location"),
    [
        ("Soma", "soma"),
        (3.0, 3),
        ({"sample": 3}, 3),
        ({"sample": 3, "distance": "100/2"}, OnPath(sample=3, distance=50)),
        ({"near": [1, 2, 3]}, Near(near=(1, 2, 3))),
    ],
)
def test_the_forms_of_a_place(at, location):
    problem = Problem.model_validate(changed(TREE, point_sources=[{"at": at, "value": 1}]))
    assert problem.point_sources[0].at == location


def test_a_clamp_is_a_signal_in_millivolts_that_rests_at_rest():
    problem, path = Problem.model_validate(WHOLE_TREE), ("clamps", 0, "value")
    assert (problem.unit_of(path), problem.value_at_rest(path)) == ("mV", -70)
    samples = Samples(times=[0], values=[-60])
    assert problem.with_signals({path: samples}).signals() == {
        ("point_sources", 0, "value"): 0.1,
        path: samples,
    }


def test_a_tree_stores_frames_only_when_asked():
    assert len(Problem.model_validate(TREE).frame_times()) == 0
    assert Problem.model_validate(changed(TREE, output={"times": "all"})).stored_values == 11 * 3


def test_samples_replace_a_file_and_are_held_to_the_limit():
    named = Problem.model_validate(TREE | {"morphology": {"file": "id"}})
    assert named.with_morphology(TreeSamples(**SAMPLES)) == Problem.model_validate(TREE)
    with pytest.raises(ValidationError, match="FRACABLE_MAX_MORPHOLOGY_SAMPLES"):
        named.with_morphology(TreeSamples(**SAMPLES), Limits(max_morphology_samples=2))


@pytest.mark.parametrize("name", ["alpha", "alpha3", "z", "distance", "diameter"])
def test_a_parameter_wins_over_the_names_that_it_may_share(name):
    raw = changed(TREE, parameters={name: 0.25}, source=f"mittag_leffler(-t, {name})")
    assert Problem.model_validate(raw).constants[name] == 0.25


@pytest.mark.parametrize(("sweep", "held"), [(2.0, 2), ([0, 3], (0, 3)), (range(2), (0, 1))])
def test_an_upload_may_name_sweeps(sweep, held):
    raw = document(point_sources=[{"x": 0, "value": {"waveform": "id", "sweep": sweep}}])
    problem = Problem.model_validate(raw)
    assert problem.point_sources[0].value.sweep == held
    assert "interpolation" not in problem.document()["point_sources"][0]["value"], "the file decides it"
    assert Problem.model_validate(problem.document()) == problem


def with_samples(**columns):
    return TREE | {"morphology": {"samples": SAMPLES | columns}}


def region(**keys):
    return changed(TREE, membrane={"regions": [keys]})


@pytest.mark.parametrize(
    ("raw", "path", "advice"),
    [
        (with_equation(alpha=0.5, alpha3=1), "equation.alpha3", "either alpha, or"),
        (with_equation(alpha1=0.5), "equation.alpha2", "unless alpha"),
        (document(**MIDPOINT) | {"equation": {"alpha": 0.5}}, "equation.alpha", '"contour"'),
        (changed(document(**MIDPOINT), equation={"alpha3": 0.5}), "equation.alpha3", '"contour"'),
        (TREE | {"scheme": "midpoint"}, "scheme", '"contour"'),
        (changed(TREE, grid={"nx": 8}), "grid.nx", "tolerance"),
        (changed(TREE, domain={"x": [0, 1]}), "domain.x", "only t_end"),
        (TREE | {"boundary": {"left": {"type": "flux"}}}, "boundary.left", "point_sources or clamps"),
        (TREE | {"initial": [0, 0, 0]}, "initial", "an expression"),
        (TREE | {"membrane": None}, "membrane", "ra_ohm_cm"),
        (TREE | {"membrane": MEMBRANE}, "membrane.diameter_um", "leave this out"),
        (TREE | {"morphology": {"scale": 2}}, "morphology", "needs file"),
        (changed(TREE, morphology={"file": "id"}), "morphology.samples", "one or the other"),
        (changed(TREE, morphology={"exclude": ["dendrite"]}), "morphology.exclude[0]", '"basal", "apical"'),
        (changed(TREE, morphology={"exclude": 1}), "morphology.exclude", "the whole cell"),
        (TREE | {"point_sources": [{"x": 0, "value": 1}]}, "point_sources[0].x", "as at"),
        (TREE | {"point_sources": [{"at": "tuft", "value": 1}]}, "point_sources[0].at", "a sample's id"),
        (with_samples(x=[0, 1]), "morphology.samples.x", "but id has 3"),
        (with_samples(id=[1, 2, 2]), "morphology.samples.id[2]", "two samples"),
        (with_samples(id=[1, 2, 2.5]), "morphology.samples.id[2]", "whole number"),
        (with_samples(parent=[-1, 1, 9]), "morphology.samples.parent[2]", "no sample 9"),
        (with_samples(parent=[2, 3, 3]), "morphology.samples.parent[2]", "its own ancestor"),
        (TREE | {"source": "mittag_leffler(-t, diameter)"}, "source", "only z may depend"),
        (TREE | {"point_sources": [{"at": 99, "value": 1}]}, "point_sources[0].at", "99"),
        (region(types="basal"), "membrane.regions[0]", "sets nothing"),
        (region(from_um=9, to_um=3, area_factor=2), "membrane.regions[0].to_um", "above from_um"),
        (region(area_factor=0), "membrane.regions[0].area_factor", "greater than 0"),
        (region(area_factor="t"), "membrane.regions[0].area_factor", "use diameter, distance"),
        (document(domain={"x": None}), "domain.x", "unless morphology"),
        (changed(CABLE, membrane={"diameter_um": None}), "membrane.diameter_um", "unless morphology"),
        (changed(CABLE, membrane={"shunt_ns": 1}), "membrane.shunt_ns", "robin"),
        (CABLE | {"point_sources": [{"at": "soma", "value": 1}]}, "point_sources[0].at", "as x"),
        (document(clamps=[CLAMP | {"x": 0}]), "clamps", "dirichlet"),
        (CABLE | {"clamps": [CLAMP | {"x": 2}]}, "clamps[0].x", "outside the domain"),
        (CABLE | {"clamps": [CLAMP | {"x": 0, "series_mohm": 0}]}, "clamps[0].series_mohm", "greater than 0"),
        (CABLE | {"clamps": [CLAMP | {"x": 0}] * 2}, "clamps[1].name", "already named"),
        (changed(CABLE, point_sources=[], output={"frequencies": 1}), "output.frequencies", "exactly one"),
        (CABLE | {"output": {"frequencies": 1}}, "output.frequencies", "output.probes"),
        (document(2, output={"frequencies": 1}), "output.frequencies", "1D and trees"),
        (changed(CABLE, output={"frequencies": [1, 0]}), "output.frequencies[1]", "equation.alpha"),
    ],
)
def test_a_refusal_says_what_to_use(raw, path, advice):
    found = faults(raw)
    assert list(found) == [path]
    assert advice in found[path]
