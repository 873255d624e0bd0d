"""A bad document is refused with the path and the cause of each fault."""

import copy
import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from solver import Limits, Problem
from solver.problem import dotted
from tests.solver.documents import MEMBRANE, document
from tests.solver.problem.test_model import EVERYTHING

MIDPOINT = {"scheme": "midpoint", "equation": {"k1": 1e-6, "k2": 0.1}}
NO_CELLS = {"grid": {"nx": None}, "tolerance": 1e-6}


def faults(raw, **limits):
    with pytest.raises(ValidationError) as caught:
        Problem.model_validate(raw, context={"limits": Limits(**limits)})
    return {dotted(error["loc"]): error["msg"] for error in caught.value.errors()}


def left(**side):
    return {"boundary": {"left": side}}


def electrode(value, x=0.5):
    return {"point_sources": [{"x": x, "value": value}]}


def probes(*entries):
    return {"output": {"probes": list(entries)}}


def assert_one_fault(changes, path, cause):
    found = faults(document(**changes))
    assert list(found) == [path]
    assert cause in found[path]


@pytest.mark.parametrize(
    ("changes", "path", "cause"),
    [
        ({"sorce": 1}, "sorce", "did you mean 'source'?"),
        ({"grid": {"Nx": 4}}, "grid.Nx", "did you mean 'nx'?"),
        ({"output": {"zzz": 4}}, "output.zzz", "the keys are times, probes"),
        ({"soma": {}}, "soma", "part of a morphology"),
        ({"dendrite": {}}, "dendrite", "the keys are"),
        ({"t_end": 1}, "t_end", "under domain"),
        ({"grid": {"dt": 0.1}}, "grid.dt", "a count and not a size: nt = t_end / dt"),
        ({"membrane": MEMBRANE | {"rm": 1}}, "membrane.rm", "did you mean 'rm_ohm_cm2'?"),
        ({"membrane": MEMBRANE | {"rm_kohm_cm2": 1}}, "membrane.rm_kohm_cm2", "in the unit that it names"),
        (electrode("50 pA"), "point_sources[0].value", "currents are in nA, so write 0.05"),
        (electrode("50*pA"), "point_sources[0].value", "currents are in nA"),
        (electrode(1, x="soma"), "point_sources[0].x", '"at": "soma"'),
        ({"domain": {"t_end": "2s"}}, "domain.t_end", "times are in ms, so write 2000"),
        ({"source": "-2*u"}, "source", "cannot depend on the solution"),
        ({"source": "2u"}, "source", "cannot depend on the solution"),
        ({"source": "t^alpha"}, "source", "equation.alpha is not given"),
        ({"membrane": {**MEMBRANE, "rm_ohm_cm2": "distance"}}, "membrane.rm_ohm_cm2", "membrane.regions"),
        ({"free": []}, "free", "belongs to a fit"),
        (electrode("cells/Step 1.ABF"), "point_sources[0].value", '{"waveform": ...}'),
        ({"source": "distance"}, "source", "on a morphology only"),
        ({"equation": {"alpha1": 0}}, "equation.alpha1", "greater than 0"),
        ({"equation": {"alpha2": 1.01}}, "equation.alpha2", "less than or equal to 1"),
        ({"equation": {"k1": 0}}, "equation.k1", "greater than 0"),
        ({"equation": {"k2": -1}}, "equation.k2", "greater than or equal to 0"),
        ({"equation": {"k1": "9^9^9^9"}}, "equation.k1", "finite"),
        ({"equation": {"k1": 10**400}}, "equation.k1", "finite"),
        ({"equation": {"rest": "2*t"}}, "equation.rest", "this is a constant"),
        ({"equation": {"k1": "alpha1"}}, "equation.k1", "numbers and parameters"),
        ({"equation": {"rest": float("nan")}}, "equation.rest", "finite"),
        ({"equation": {"k1": True}}, "equation.k1", "a number"),
        ({"domain": {"x": [1, 0]}}, "domain.x", "start below end"),
        ({"domain": {"x": [1e15, 1e15 + 1]}}, "domain.x", "rounding merges the nodes"),
        ({"domain": {"t_end": 1e-99}}, "domain.t_end", "another unit"),
        ({"grid": {"nx": 6.5}}, "grid.nx", "integer"),
        ({"grid": {"nx": 1}}, "grid.nx", "2"),
        ({"grid": {"nt": True}}, "grid.nt", "whole number"),
        ({"grid": {"nx": None}}, "grid.nx", "unless tolerance"),
        ({"parameters": {"t": 1}}, "parameters.t", "already has a meaning"),
        ({"parameters": {"a b": 1}}, "parameters.a b", "letters, digits"),
        ({"parameters": {"a": "b", "b": 1}}, "parameters.a", "before its use"),
        ({"parameters": {"a": None}, "source": "a"}, "parameters.a", "a number"),
        ({"source": "2x"}, "source", "position 2"),
        ({"source": "y"}, "source", "use t, x"),
        ({"initial": [0] * 16}, "initial", "[nx + 1] = [17]"),
        ({"initial": [0, None, 0]}, "initial[1]", "a number"),
        ({"initial": [[0, 0], [0, float("inf")]]}, "initial[1][1]", "finite"),
        ({"initial": [[0, 0], [0]]}, "initial[1]", "as the first row is"),
        ({"initial": [[0, 0], 0]}, "initial[1]", "as the first row is"),
        ({"boundary": {"left": 0}}, "boundary.left", "an object with keys among type"),
        (left(type="sealed"), "boundary.left.type", "'neumann'"),
        (left(type="robin"), "boundary.left.coefficient", "needs a coefficient"),
        (left(type="flux", coefficient=1), "boundary.left.coefficient", "only a robin side"),
        (electrode(1, x=1.5), "point_sources[0].x", "outside the domain"),
        (electrode([1, 2]), "point_sources[0].value", '{"times": [...], "values": [...]}'),
        (electrode({"times": [0, 1], "values": [1]}), "point_sources[0].value.values", "times has 2"),
        (electrode({"times": [1, 0], "values": [1, 1]}), "point_sources[0].value.times[1]", "backwards"),
        (electrode({"waveform": "id", "colum": 1}), "point_sources[0].value.colum", "'column'"),
        (probes({"name": "a", "x": 0}, {"name": "a", "x": 1}), "output.probes[1].name", "already named"),
        (probes({"name": "a", "x": -0.1}), "output.probes[0].x", "outside the domain"),
        ({"output": {"times": [0.5, 2]}}, "output.times[1]", "after t_end"),
        ({"output": {"times": [0.5, 0.2]}}, "output.times[1]", "should increase"),
        ({"label": "a\0"}, "label", "NUL"),
    ],
)
def test_a_bad_field(changes, path, cause):
    assert_one_fault(changes, path, cause)


@pytest.mark.parametrize(
    ("changes", "path", "instead"),
    [
        ({"dimensions": 2} | electrode(1), "point_sources", "narrow Gaussian"),
        ({"dimensions": 2, "membrane": MEMBRANE}, "membrane", "equation.k1"),
        ({"dimensions": 2} | probes({"name": "a", "x": 0}), "output.probes[0].y", "needs y"),
        ({"grid": {"ny": 4}}, "grid.ny", "give domain.y"),
        ({"boundary": {"top": {"type": "flux"}}}, "boundary.top", "give domain.y"),
        ({"membrane": MEMBRANE, "equation": {"k1": 1}}, "equation.k1", "one or the other"),
        ({"tolerance": 1e-6}, "grid.nx", "one or the other"),
        (NO_CELLS | {"initial": [0, 0, 0]}, "initial", "an expression"),
        (NO_CELLS | {"estimate_error": False}, "estimate_error", "leave it on"),
        (MIDPOINT | NO_CELLS, "tolerance", '"contour"'),
        (MIDPOINT | left(type="neumann"), "boundary.left.type", '"contour"'),
        (MIDPOINT | electrode(1), "point_sources", '"contour"'),
        ({"scheme": "midpoint", "equation": {"alpha2": 1}}, "equation.alpha2", '"contour"'),
        (MIDPOINT | {"output": {"times": [0.33]}}, "output.times[0]", "the nearest is 0.3"),
        (MIDPOINT | {"output": {"times": [0.3, 0.1 * 3]}}, "output.times[1]", "the same level"),
    ],
)
def test_an_unsupported_combination_says_what_to_use_instead(changes, path, instead):
    assert_one_fault(changes, path, instead)


def test_every_bad_field_is_listed_at_once():
    raw = document(equation={"alpha1": 2}, grid={"nt": 0}, source="sin(", colour=1, parameters={"x": 1})
    assert set(faults(raw)) == {"equation.alpha1", "grid.nt", "source", "colour", "parameters.x"}


def test_an_unstable_grid_is_told_the_fewest_steps_that_would_do():
    raw = document(scheme="midpoint", equation={"alpha1": 0.5, "alpha2": 0.5}, grid={"nx": 25, "nt": 125})
    message = faults(raw)["grid.nt"]
    assert round(float(re.search(r"S = ([\d.]+)", message)[1])) == 472
    assert "contour" in message
    steps = int(re.search(r"nt = (\d+)", message)[1])
    assert steps == pytest.approx(28e6, rel=0.01)
    Problem.model_validate(raw | {"grid": {"nx": 25, "nt": steps}}, context={"limits": Limits(max_nt=steps)})
    assert "S = 1," in faults(raw | {"grid": {"nx": 25, "nt": steps - 1}}, max_nt=steps)["grid.nt"]


@pytest.mark.parametrize(
    ("changes", "setting"),
    [
        ({"grid": {"nx": 17_000_000}}, "MAX_NODES"),
        ({"dimensions": 2, "grid": {"nx": 10**300, "ny": 10**300}}, "MAX_NODES"),
        ({"grid": {"nt": 10_000_001}}, "MAX_NT"),
        ({"grid": {"nx": 1000, "nt": 1_000_000}, "output": {"times": "all"}}, "MAX_STORED_VALUES"),
        ({"source": "1" * 10_001}, "MAX_EXPRESSION_LENGTH"),
        ({"point_sources": [{"x": 0, "value": "t" + " " * 9999}] * 11}, "MAX_EXPRESSION_LENGTH"),
    ],
)
def test_a_refusal_names_its_limit(changes, setting):
    (message,) = faults(document(**changes)).values()
    assert f"FRACABLE_{setting}" in message


def test_limits_can_be_set():
    assert "the limit is 16 " in faults(document(), max_nodes=16)["grid"]


@pytest.mark.parametrize(
    "changes",
    [
        {f"key{index}": 0 for index in range(100_000)},
        {"parameters": {f"p{index}": None for index in range(100_000)}},
        {"point_sources": [None] * 100_000},
        probes(*[{}] * 100_000),
        {"output": {"times": [None] * 100_000}},
        {"output": {"times": ["1"] * 100_000}},
        {"initial": [None] * 100_000},
    ],
)
def test_a_flood_of_faults_gets_a_short_answer(changes):
    assert len(faults(document(**changes))) <= 10


def test_advice_stops_after_twenty_bad_expressions():
    messages = faults(document(point_sources=[{"x": 0, "value": "2t"}] * 1000)).values()
    assert sum("2*t" in message for message in messages) == 20


def places(value):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(inner, dict | list) and key != "initial":
            yield from places(inner)


TEXT = st.text(st.characters(), max_size=5) | st.sampled_from(["midpoint", "all", "t", "1/0", "\ud800"])
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=2),
    max_leaves=4,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(st.sampled_from([EVERYTHING, document(dimensions=2, **MIDPOINT)]), st.data(), ANY_JSON)
def test_any_value_anywhere_gives_a_problem_or_a_refusal(base, data, value):
    raw = copy.deepcopy(base)
    owner, key = data.draw(st.sampled_from(list(places(raw))))
    owner[key] = value
    try:
        answer = Problem.model_validate(raw).document()
    except ValidationError as error:
        answer = [(entry["loc"], entry["msg"]) for entry in error.errors()]
    else:
        assert Problem.model_validate(answer).document() == answer
    assert json.dumps(answer, ensure_ascii=False, allow_nan=False).encode()


def test_keys_that_only_some_problems_need_are_listed_beside_other_faults():
    placeless = {"point_sources": {"value": 1}, "clamps": [{"name": "a", "value": 0, "series_mohm": 1}]}
    raw = {"equation": {"k1": -1}, "domain": {"t_end": 0}, "grid": {"nt": 0}, **placeless}
    raw |= probes({"name": "a", "x": 0}, {"name": "b"}) | {"membrane": {**MEMBRANE, "diameter_um": None}}
    always = {"equation.k1", "equation.alpha1", "equation.alpha2", "domain.t_end", "grid.nt"}
    places = ("point_sources[0]", "clamps[0]", "output.probes[1]")
    on_a_cable = {"domain.x", "membrane.diameter_um", *(f"{key}.x" for key in places)}
    assert faults(raw).keys() == always | on_a_cable
    assert faults(raw | {"morphology": {"file": "a"}}).keys() == always | {f"{key}.at" for key in places}
