"""A ball and stick in each format, and its steady state in closed form."""

import io
from math import pi, sqrt, tanh

import h5py

# A ball of radius 10 and a stick of radius 1 and length 600.
SWC = "# ball and stick\n1 1 0 0 0 10 -1\n2 3 10 0 0 1 1\n3 3 610 0 0 1 2\n"
ASC = """\
("CellBody" (CellBody) (10 0 0 0) (0 10 0 0) (-10 0 0 0) (0 -10 0 0))
((Dendrite) (10 0 0 2) (610 0 0 2))
"""
BALL, STICK = 4 * pi * 10**2, 2 * pi * 600


def as_hdf5():
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file["points"] = [[0, 0, 0, 20], [10, 0, 0, 2], [610, 0, 0, 2]]
        file["structure"] = [[0, 1, -1], [1, 3, 0]]
    return stream.getvalue()


def steady(morphology):
    """0.1 nA into the soma, for fifty time constants."""
    return {
        "equation": {"alpha": 1},
        "morphology": morphology,
        "membrane": {"ra_ohm_cm": 100, "rm_ohm_cm2": 18000, "cm_uf_cm2": 1},
        "domain": {"t_end": 900},
        "grid": {"nt": 3},
        "point_sources": [{"at": "soma", "value": 0.1}],
        "output": {"probes": [{"name": "soma", "at": "soma"}]},
    }


def steady_voltage():
    """Rall's sealed cylinder beside the ball, in cm, ohms and amperes."""
    length_constant = sqrt(18000 * 1e-4 / (2 * 100))
    stick = 2 * pi * 1e-4 * length_constant * tanh(0.06 / length_constant)
    return 1e3 * 0.1e-9 * 18000 / (BALL * 1e-8 + stick)
