"""Rallpack 1, the classical passive cable, against NEURON. Errors are RMS over both ends, in mV."""

import numpy as np
from scipy.special import erfc

import fracable
from benchmarks.measuring import Document, fastest, isolated, ours, timed, times_faster, times_more_accurate
from benchmarks.peers import OWN_STEPS, USUAL_SETTINGS, NeuronModel, NeuronSetting, Passive, neuron_curves
from benchmarks.report import Measurement, Report
from solver.arrays import Floats

MEMBRANE = Passive(ra_ohm_cm=100, rm_ohm_cm2=40000, cm_uf_cm2=1)
STEPS, T_END = 5000, 250


def document() -> Document:
    return {
        "equation": {"alpha": 1, "rest": -65},
        "membrane": {"diameter_um": 1, **vars(MEMBRANE)},
        "domain": {"x": [0, 1000], "t_end": T_END},
        "grid": {"nx": 200, "nt": STEPS},
        "point_sources": [{"x": 0, "value": 0.1}],
        "output": {"probes": [{"name": "near", "x": 0}, {"name": "far", "x": 1000}]},
    }


def rms_error(traces: Floats) -> float:
    """Compare with the endless cable's closed form, with mirror images for the sealed ends."""
    root = np.sqrt(np.arange(1, STEPS + 1) * T_END / STEPS / 40)
    distance = abs(np.array([0, 1])[:, None, None] + 2 * np.arange(-20, 21)[:, None])
    spread = distance / (2 * root)
    images = np.exp(-distance) * erfc(spread - root) - np.exp(distance) * erfc(spread + root)
    exact = -65 + 200 / np.pi * images.sum(axis=1)
    return float(np.sqrt(np.mean((traces[:, 1:] - exact) ** 2)))


def our_error(result: fracable.SolveResult) -> float:
    return rms_error(np.array(list(result.probes.values.values())))


def with_neuron(setting: NeuronSetting) -> Measurement:
    model = NeuronModel((1000, 1), MEMBRANE, rest=-65)
    model.inject(0.1)
    return timed(model.runner(setting, np.linspace(0, T_END, STEPS + 1)), rms_error)


def run() -> Report:
    default = ours(document, our_error)
    usual = {str(setting): isolated(with_neuron, setting) for setting in USUAL_SETTINGS}
    own_steps = isolated(with_neuron, OWN_STEPS)
    grids = [ours(document, our_error, grid={"nx": cells, "nt": STEPS}) for cells in (25, 50, 100)]
    closest = min(usual.values(), key=lambda peer: peer.error or 0)
    return Report(
        {"fracable": default, **usual, str(OWN_STEPS): own_steps},
        [
            times_faster(fastest(usual), default, than="NEURON", target=3),
            times_faster(own_steps, default, than="CVODE's own steps", target=0.5),
            times_more_accurate(closest, default, than="NEURON"),
        ],
        {"fracable": [*grids, default], **neuron_curves(lambda setting: isolated(with_neuron, setting))},
    )
