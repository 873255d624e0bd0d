import pytest
from pydantic import ValidationError

from fracable.studies import faults_of, make_study
from solver import Limits
from solver.problem import dotted
from tests.fracable.studies.fit.cells import CM, ORDER, RM, request, soma

GOOD = request()
CABLE = {
    "equation": {"alpha1": 0.9, "alpha2": 0.9},
    "domain": {"x": [0, 1]},
    "output": {"probes": {"name": "soma", "x": 0}},
}


def entry(**keys):
    return {"data": [GOOD["data"][0], GOOD["data"][0] | keys]}


@pytest.mark.parametrize(
    ("changes", "place", "words"),
    [
        ({"free": {}}, "free", "at least 1"),
        ({"free": ["membrane.cm"]}, "free.membrane.cm", "did you mean 'cm_uf_cm2'"),
        ({"free": {"membrane.cm": {"start": 1}}}, "free.membrane.cm", "did you mean 'cm_uf_cm2'"),
        ({"free": {"parameters.ampp": {"start": 1}}}, "free.parameters.ampp", "no expression uses it"),
        ({"free": ["a b"]}, "free.a b", "should be a path"),
        ({"free": ["point_sources[3].x"]}, "free.point_sources[3].x", "no entry 3"),
        ({"free": {"point_sources[0].value": {"start": 1}}}, "free.point_sources[0].value", "parameters"),
        ({"free": ["membrane"]}, "free.membrane", "not a real number"),
        ({"free": ["domain.t_end"]}, "free.domain.t_end", "no part of the model"),
        ({"free": ["equation.alpha1"]}, "free.equation.alpha1", "alpha sets all three"),
        ({"free": {ORDER: {"max": 1.5}}}, f"free.{ORDER}.max", "0 to 1"),
        ({"free": {ORDER: {"min": 1}}}, f"free.{ORDER}", "can only be 1"),
        ({"free": {CM: {"start": -1}}}, f"free.{CM}.start", "greater than 0"),
        ({"free": {CM: {"start": 3, "max": 2}}}, f"free.{CM}.start", "above max"),
        ({"free": {CM: {"min": 2, "max": 2}}}, f"free.{CM}.max", "above min"),
        ({"data": []}, "data", "at least 1"),
        (entry(probe="tip"), "data[1].probe", "its probes are 'soma'"),
        (entry(probe=None, clamp="soma"), "data[1].clamp", "that is a probe"),
        (entry(probe=None), "data[1]", "needs probe or clamp"),
        (entry(value="t"), "data[1].value", "should be the recorded trace"),
        (entry(value={"waveform": "nothing"}), "data[1].value.waveform", "there is no upload"),
        (entry(window=[200, 300]), "data[1].window", "runs from 0 to 100"),
        (entry(window=[-1, 0]), "data[1].window", "after t = 0"),
        (entry(baseline=[5, 1]), "data[1].baseline[0]", "start below end"),
        (entry(weight=-1), "data[1].weight", "greater than or equal to 0"),
        (entry(sweeps=[0]), "data[1].sweeps", "only an upload"),
        (entry(set={RM: 1}), f"data[1].set.{RM}", "is free"),
        (entry(set={"parameters.ampp": 1}), "data[1].set.parameters.ampp", "no expression uses it"),
        (entry(set={ORDER: 2}), f"data[1].set.{ORDER}", "less than or equal to 1"),
        ({"data": GOOD["data"][0] | {"window": [1, 1.1]}}, "data", "2 free numbers need more"),
        ({"problem": soma(grid={"nt": 0})}, "problem.grid.nt", "greater than or equal to 1"),
        ({"problem": soma(domain=3)}, "problem", "not an object"),
        (
            {"problem": CABLE | {"scheme": "midpoint", "allow_unstable": True}, "free": ["equation.k1"]},
            "problem.scheme",
            "contour",
        ),
        ({"starts": 0}, "starts", "greater than or equal to 1"),
    ],
)
def test_a_bad_request_names_the_field_and_the_cause(changes, place, words):
    with pytest.raises(ValidationError) as refusal:
        make_study("fit", GOOD | changes)
    path, message = next(faults_of(refusal.value))
    assert dotted(path) == place
    assert words in message


def test_a_fit_that_would_run_out_of_memory_is_refused_at_once():
    make_study("fit", GOOD, limits=Limits(max_job_memory_bytes=300_000))
    with pytest.raises(
        ValidationError, match=r"2,002 samples.*FRACABLE_MAX_JOB_MEMORY_BYTES.*shorter windows"
    ):
        make_study("fit", GOOD | entry(), limits=Limits(max_job_memory_bytes=300_000))
