import numpy as np
import pytest
from pydantic import ValidationError

from solver import Problem
from solver.problem import dotted
from tests.solver.active.cells import AXON, BALL
from tests.solver.documents import changed, document

SYNAPSE = {"x": 0, "peak_ns": 1, "reversal_mv": 0, "decay_ms": 2, "times": [1]}
CLAMP = {"name": "c", "x": 0, "value": -65, "series_mohm": 1}


def with_channel(**keys):
    return changed(AXON, membrane={"channels": [{"model": "hh_k"} | keys]})


def with_synapse(**keys):
    return changed(AXON, synapses=[SYNAPSE | keys])


@pytest.mark.parametrize(
    ("problem", "path", "words"),
    [
        (with_channel(gates=[{"alpha": 1, "beta": 1}]), "membrane.channels[0].gates[0].alpha", "opening"),
        (
            with_channel(gates=[{"opening": 1, "tau_ms": 1}]),
            "membrane.channels[0].gates[0]",
            "or else steady",
        ),
        (
            with_channel(gates=[{"opening": "v", "closing": 1}]),
            "membrane.channels[0].gates[0].opening",
            "'v'",
        ),
        (
            with_channel(gates=[{"opening": -1, "closing": 1}]),
            "membrane.channels[0].gates[0].opening",
            "negative",
        ),
        (with_channel(gates=[{"steady": 1, "tau_ms": 0}]), "membrane.channels[0].gates[0].tau_ms", "1e-6"),
        (with_channel(model="hh"), "membrane.channels[0].model", "hh_na"),
        (with_channel(model=None), "membrane.channels[0].gates", "unless model"),
        (with_channel(types="axon"), "membrane.channels[0].types", "from_um"),
        (with_channel(density_s_cm2="t"), "membrane.channels[0].density_s_cm2", "t"),
        (changed(AXON, parameters={"u": 1}), "membrane.channels[0].gates[0].opening", "rename"),
        (AXON | {"equation": {"alpha1": 0.5, "alpha2": 0.5}}, "membrane.channels", "equal orders"),
        (changed(AXON, scheme="contour"), "scheme", "radau"),
        (changed(AXON, scheme="midpoint"), "scheme", "radau"),
        (changed(AXON, clamps=[CLAMP], output={"frequencies": [1]}), "output.frequencies", "resting state"),
        (changed(BALL, output={"frequencies": [1], "impedance_map": True}), "output.impedance_map", "probes"),
        (changed(AXON, initial="steady", reaction="u"), "initial", "reaction"),
        (
            changed(AXON, initial="steady", membrane={"sag_ratio": 1, "sag_tau_ms": 9}),
            "initial",
            "as a channel",
        ),
        (with_synapse(x=None), "synapses[0].x", "required"),
        (with_synapse(x=2000), "synapses[0].x", "outside"),
        (with_synapse(times=[3, -1]), "synapses[0].times[1]", "negative"),
        (with_synapse(times=np.zeros(1_000_001)), "synapses", "1,000,000"),
        (with_synapse(value=1), "synapses[0].times", "one or the other"),
        (with_synapse(decay_ms=None), "synapses[0].decay_ms", "unless value"),
        (with_synapse(weight=1), "synapses[0].weight", "peak_ns"),
        (with_synapse(name="c") | {"clamps": [CLAMP]}, "synapses[0].name", "already named"),
        (changed(AXON, synapses=[SYNAPSE] * 100_001), "synapses", "100,000"),
        (changed(BALL, synapses=[SYNAPSE | {"x": None, "at": 7}]), "synapses[0].at", "no sample 7"),
        (document(synapses=[SYNAPSE]), "synapses", "membrane"),
    ],
)
def test_a_refusal_names_the_key_and_what_to_do(problem, path, words):
    with pytest.raises(ValidationError) as refusal:
        Problem.model_validate(problem)
    assert words in {dotted(error["loc"]): error["msg"] for error in refusal.value.errors()}[path]


def test_a_key_beside_a_model_wins_and_the_document_validates_to_the_same_problem():
    problem = Problem.model_validate(
        with_channel(reversal_mv=-90) | {"synapses": SYNAPSE, "initial": "steady"}
    )
    assert (problem.channels[0].reversal_mv, problem.channels[0].density_s_cm2) == (-90, 0.036)
    assert Problem.model_validate(problem.document()) == problem


def test_a_parameter_called_steady_keeps_its_meaning():
    problem = Problem.model_validate(document(parameters={"steady": 3}, initial="steady"))
    assert not problem.starts_steady
    assert problem.constants["steady"] == 3
