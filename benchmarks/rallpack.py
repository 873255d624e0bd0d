"""Rallpack 1, the classical passive cable, against NEURON. Errors are RMS over both ends, in mV."""

import os

import numpy as np
from scipy.special import erfc

import solver
from benchmarks.measuring import Document, fracable, isolated, timed, times_faster, times_more_accurate
from benchmarks.report import Report, Run
from solver.arrays import Floats

STEPS, T_END = 5000, 250


def document() -> Document:
    return {
        "equation": {"alpha1": 1, "alpha2": 1, "rest": -65},
        "membrane": {"diameter_um": 1, "ra_ohm_cm": 100, "rm_ohm_cm2": 40000, "cm_uf_cm2": 1},
        "domain": {"x": [0, 1000], "t_end": T_END},
        "grid": {"nx": 200, "nt": STEPS},
        "point_sources": [{"x": 0, "value": 0.1}],
        "output": {"probes": [{"name": "near", "x": 0}, {"name": "far", "x": 1000}]},
    }


def rms_error(traces: Floats) -> float:
    """Against the endless cable's closed form, with mirror images for the sealed ends."""
    root = np.sqrt(np.arange(1, STEPS + 1) * T_END / STEPS / 40)
    distance = abs(np.array([0, 1])[:, None, None] + 2 * np.arange(-20, 21)[:, None])
    spread = distance / (2 * root)
    images = np.exp(-distance) * erfc(spread - root) - np.exp(distance) * erfc(spread + root)
    exact = -65 + 200 / np.pi * images.sum(axis=1)
    return float(np.sqrt(np.mean((traces[:, 1:] - exact) ** 2)))


def our_error(result: solver.Result) -> float:
    return rms_error(np.array(list(result.probes.values.values())))


def with_neuron(crank_nicolson: bool) -> Run:
    """Building the model is not timed, and the steps run in NEURON's own compiled loop."""
    os.environ["NEURON_MODULE_OPTIONS"] = "-nogui"
    from neuron import h

    cable = h.Section()
    cable.L, cable.diam, cable.Ra, cable.cm, cable.nseg = 1000, 1, 100, 1, 1000
    cable.insert("pas")
    cable.g_pas, cable.e_pas = 1 / 40000, -65
    clamp = h.IClamp(cable(0))
    clamp.delay, clamp.dur, clamp.amp = 0, 1e9, 0.1
    recordings = [h.Vector().record(cable(end)._ref_v) for end in (0, 1)]
    h.dt, h.secondorder = T_END / STEPS, 2 * crank_nicolson
    context = h.ParallelContext()
    context.set_maxstep(10)

    def run() -> Floats:
        h.finitialize(-65)
        context.psolve(T_END)
        return np.array([recording.as_numpy() for recording in recordings])

    return timed(run, rms_error)


def run() -> Report:
    ours, default = fracable(document, our_error), fracable(document, our_error, estimate=True)
    peers = {
        "NEURON, backward Euler": isolated(with_neuron, False),
        "NEURON, Crank-Nicolson": isolated(with_neuron, True),
    }
    fastest = min(peers.values(), key=lambda peer: peer.seconds)
    closest = min(peers.values(), key=lambda peer: peer.error or 0)
    return Report(
        {"fracable": ours, "fracable, with the estimate": default, **peers},
        [
            times_faster(fastest, ours, default, than="NEURON", target=30),
            times_more_accurate(closest, ours, target=100),
        ],
    )
