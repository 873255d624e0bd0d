"""Small requests whose answers are known in closed form."""

import numpy as np
import pytest
from pydantic import ValidationError

from fracable import studies
from fracable.readers.recordings import read_trace_file
from solver.problem import dotted

MEMBRANE = {"diameter_um": 2, "ra_ohm_cm": 100, "rm_ohm_cm2": 20000, "cm_uf_cm2": 1}


def decay(**more):
    """u = amp exp(-(k1 pi^2 + k2) t) sin(pi x)."""
    return {
        "equation": {"alpha1": 1, "alpha2": 1, "k1": 0.1, "k2": 0.5},
        "domain": {"x": [0, 1], "t_end": 1},
        "grid": {"nx": 32, "nt": 4},
        "parameters": {"amp": 1},
        "initial": "amp*sin(pi*x)",
        "output": {"probes": [{"name": "middle", "x": 0.5}]},
    } | more


def decayed(t, x=0.5, *, amp=1, k2=0.5):
    return amp * np.multiply.outer(
        np.exp(-(0.1 * np.pi**2 + k2) * np.asarray(t)), np.sin(np.pi * np.asarray(x))
    )


def patch(value, **more):
    """A dendrite so short that it charges as one compartment, with `value` injected."""
    return {
        "equation": {"alpha1": 1, "alpha2": 1},
        "membrane": MEMBRANE,
        "domain": {"x": [0, 2], "t_end": 20},
        "grid": {"nx": 4, "nt": 4},
        "point_sources": [{"x": 1, "value": value}],
        "output": {"probes": [{"name": "end", "x": 0}]},
    } | more


def charged(t, nanoamps):
    """I R (1 - exp(-t/tau)) in mV, for the patch's area of 4 pi square µm."""
    megaohms = 20000 / (4 * np.pi * 1e-8) / 1e6
    return nanoamps * megaohms * (1 - np.exp(-np.asarray(t) / 20))


def accepted(kind, document, files=None, **bounds):
    """The study as a worker gets it: stored, loaded, and without its uploads."""
    tables = {name: read_trace_file(text.encode()) for name, text in (files or {}).items()}
    return studies.load(studies.dump(studies.make_study(kind, document, read_upload=tables.get, **bounds)))


def solved(folder, kind, document, files=None):
    path = folder / f"result-{len(list(folder.iterdir()))}.h5"
    studies.run(accepted(kind, document, files), path)
    return path


def faults(kind, document, files=None, **bounds):
    with pytest.raises(ValidationError) as refusal:
        accepted(kind, document, files, **bounds)
    return {dotted(entry["loc"]): entry["msg"] for entry in refusal.value.errors()}


def ball(radius=10):
    """A lone soma, as SWC text."""
    return f"1 1 0 0 0 {radius} -1\n"


def ball_and_stick(length=200):
    return f"{ball()}5 3 10 0 0 1 1\n7 3 {10 + length / 2} 0 0 1 5\n9 3 {10 + length} 0 0 1 7\n"


def neuron(morphology, **more):
    """A classical cell with 10 pA into its soma."""
    return {
        "equation": {"alpha": 1},
        "morphology": morphology,
        "membrane": {key: value for key, value in MEMBRANE.items() if key != "diameter_um"},
        "domain": {"t_end": 400},
        "grid": {"nt": 4},
        "point_sources": [{"at": "soma", "value": 0.01}],
        "output": {"probes": [{"name": "soma", "at": "soma"}]},
    } | more


def impedance_of(length, hertz=0, *, radius=10, at=0):
    """In MΩ, from the soma of `ball_and_stick` to a distance along its sealed stick. Rall's closed form."""
    per_area = 1e-2 / 20000 * (1 + 2j * np.pi * np.asarray(hertz) * 0.02)  # µS per square µm
    axial = 100 * np.pi / 100  # µS times µm
    rate = np.sqrt(2 * np.pi * per_area / axial)
    admittance = 4 * np.pi * radius**2 * per_area + axial * rate * np.tanh(rate * length)
    return np.cosh(rate * (length - at)) / np.cosh(rate * length) / admittance
