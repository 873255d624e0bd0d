"""What a valid document means, in each form that it can take."""

import json
import math

import jsonschema
import numpy as np
import pytest

from solver import Problem, Samples, Upload
from tests.solver.documents import MEMBRANE, document

EVERYTHING = document(
    label="µ {0} <b>",
    equation={"k1": "1/pi^8", "rest": -1},
    parameters={"amp": 2},
    initial=list(range(17)),
    source="amp*t*exp(-x)",
    exact=0,
    boundary={
        "left": {"type": "robin", "coefficient": 2, "value": {"waveform": "id", "column": 1, "dt": 0.1}},
        "right": {"type": "flux", "value": {"times": [0, 1], "values": [2, 3]}},
    },
    point_sources=[{"x": 0.3, "value": "pulse(t, 0.1, 0.2)"}],
    output={"times": [0.5, 1], "probes": [{"name": "middle", "x": 0.5}]},
)


def filled(**changes):
    return Problem.model_validate(document(**changes)).document()


def test_defaults_are_filled_in():
    problem = filled(equation={"rest": -65})
    assert (problem["equation"]["k1"], problem["equation"]["k2"]) == (1, 1)
    assert (problem["initial"], problem["source"]) == (-65, 0)
    assert (problem["scheme"], problem["estimate_error"]) == ("contour", True)
    assert problem["boundary"] == {side: {"type": "dirichlet", "value": -65} for side in ("left", "right")}


def test_a_membrane_seals_the_ends_and_sets_the_coefficients():
    problem = Problem.model_validate(document(membrane=MEMBRANE, equation={"alpha1": 1, "alpha2": 0.5}))
    assert problem.document()["boundary"]["right"] == {"type": "neumann", "value": 0}
    # Rallpack 1 has a time constant of 40 ms and a space constant of 1 mm.
    assert problem.k1 == pytest.approx(1000**2 / 40)
    assert problem.k2 == pytest.approx(1 / math.sqrt(40))


@pytest.mark.parametrize("raw", [EVERYTHING, document(membrane=MEMBRANE), document(dimensions=2)])
def test_the_filled_document_is_the_same_problem_and_fits_the_schema(raw):
    problem = Problem.model_validate(raw)
    text = json.dumps(problem.document())
    assert Problem.model_validate_json(text) == problem
    jsonschema.validate(raw, Problem.model_json_schema())
    jsonschema.validate(json.loads(text), Problem.model_json_schema())


def test_values_are_told_apart():
    left, right, electrode = Problem.model_validate(EVERYTHING).signals().values()
    assert isinstance(left, Upload)
    assert isinstance(right, Samples)
    assert electrode == "pulse(t, 0.1, 0.2)"


def test_constants_may_use_parameters_and_parameters_those_before_them():
    problem = filled(parameters={"f": 0.25, "omega": "2*pi*f"}, domain={"t_end": "pi/omega"})
    assert problem["domain"]["t_end"] == pytest.approx(2)


def test_a_parameter_may_share_its_name_with_a_function():
    assert filled(parameters={"gamma": 4}, equation={"k1": "gamma*gamma(gamma)"})["equation"]["k1"] == 24


@pytest.mark.parametrize(
    ("loose", "clean"),
    [
        ({"grid": {"nx": 64.0, "nt": 1e2}}, {"grid": {"nx": 64, "nt": 100}}),
        ({"grid": {"nx": np.int64(8)}}, {"grid": {"nx": 8}}),
        ({"domain": {"x": np.array([0, 2])}}, {"domain": {"x": [0, 2]}}),
        ({"initial": np.zeros(17, dtype=np.float32)}, {"initial": [0] * 17}),
        ({"scheme": "Contour"}, {"scheme": "contour"}),
        ({"boundary": {"left": {"type": "NEUMANN"}}}, {"boundary": {"left": {"type": "neumann"}}}),
        ({"output": {"times": 0.5}}, {"output": {"times": [0.5]}}),
        ({"output": {"times": np.array([0.5, 1])}}, {"output": {"times": [0.5, 1]}}),
        ({"output": {"times": "ALL"}}, {"output": {"times": "all"}}),
        ({"output": {"probes": {"name": "a", "x": 0}}}, {"output": {"probes": [{"name": "a", "x": 0}]}}),
        (
            {"point_sources": {"x": 0.5, "value": {"times": 0, "values": 1, "interpolation": "Linear"}}},
            {"point_sources": [{"x": 0.5, "value": {"times": [0], "values": [1]}}]},
        ),
    ],
)
def test_forms_that_other_tools_write(loose, clean):
    assert json.dumps(filled(**loose)) == json.dumps(filled(**clean))


def test_a_problem_does_not_change_with_the_array_that_it_was_given():
    initial = np.zeros(17)
    problem = Problem.model_validate(document(initial=initial))
    initial[3] = 1
    assert not problem.initial.any()


@pytest.mark.parametrize(("nt", "count"), [(1, 2), (100, 101), (101, 101), (12345, 101)])
def test_default_frames_are_levels_from_first_to_last(nt, count):
    levels = Problem.model_validate(document(grid={"nt": nt})).frame_times() * nt
    assert len(set(levels.round())) == count
    assert levels == pytest.approx(levels.round())
    assert (levels[0], levels[-1]) == (0, nt)


def test_a_schema_key_is_accepted_and_is_no_part_of_the_problem():
    raw = document() | {"$schema": "./fracable.schema.json"}
    assert Problem.model_validate(raw).document() == filled()
    jsonschema.validate(raw, Problem.model_json_schema())


@pytest.mark.parametrize(
    "pair", [([0, 1, 2], [5, 6, 7]), (range(3), np.array([5, 6, 7])), [np.arange(3), np.arange(5.0, 8)]]
)
def test_a_stimulus_may_be_a_pair_of_arrays(pair):
    (source,) = Problem.model_validate(document(point_sources=[{"x": 0, "value": pair}])).point_sources
    assert source.value == Samples(times=[0, 1, 2], values=[5, 6, 7])


def test_the_schema_leaves_out_what_is_written_for_python():
    assert "Args:" in Problem.__doc__
    assert "Args:" not in json.dumps(Problem.model_json_schema())


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (2, [2, 2, 2]),
        ("alpha1*t", [0, 0.3, 0.6]),
        ({"times": [0.25, 0.75], "values": [1, 3]}, [0, 2, 3]),
        ({"times": [0.25, 0.75], "values": [1, 3], "interpolation": "previous"}, [0, 1, 3]),
        ("x*t", None),
    ],
)
def test_a_stimulus_can_be_read_at_any_times(value, expected):
    problem = Problem.model_validate(document(point_sources=[{"x": 0, "value": value}]))
    values = problem.signal_at(("point_sources", 0, "value"), np.array([0, 0.5, 1]))
    assert (values if values is None else values.tolist()) == expected
