"""Small cells with channels and synapses, for tests to vary."""

from tests.solver.documents import MEMBRANE
from verification.references.compartment import RADIUS_UM

SQUID = [{"model": "hh_na"}, {"model": "hh_k"}]
PASSIVE = {"ra_ohm_cm": 150, "rm_ohm_cm2": 20000, "cm_uf_cm2": 1}


def samples(*rows):
    """A morphology along x, from rows of type, x, radius and parent."""
    types, x, radii, parents = map(list, zip(*rows, strict=True))
    flat, ids = [0] * len(rows), list(range(1, len(rows) + 1))
    return {
        "samples": {
            "id": ids,
            "type": types,
            "x": x,
            "y": flat,
            "z": flat,
            "radius": radii,
            "parent": parents,
        }
    }


AXON = {
    "equation": {"alpha": 1, "rest": -65},
    "domain": {"x": [0, 1000], "t_end": 20},
    "grid": {"nx": 200, "nt": 40},
    "membrane": MEMBRANE | {"channels": SQUID},
    "point_sources": [{"x": 0, "value": 0.1}],
    "output": {"probes": [{"name": "near", "x": 0}, {"name": "far", "x": 1000}]},
}
BALL = {
    "equation": {"alpha": 1, "rest": -65},
    "morphology": samples((1, 0, RADIUS_UM, -1)),
    "domain": {"t_end": 20},
    "grid": {"nt": 200},
    "membrane": PASSIVE | {"channels": SQUID},
    "output": {"probes": [{"name": "soma", "at": "soma"}]},
}
BALL_AND_STICK = {
    "equation": {"alpha": 0.9, "rest": -70},
    "morphology": samples((1, 0, 10, -1), (3, 10, 1.5, 1), (3, 610, 0.4, 2)),
    "domain": {"t_end": 50},
    "grid": {"nt": 1000},
    "membrane": PASSIVE,
    "output": {"probes": [{"name": "soma", "at": 1}, {"name": "tip", "at": 3}]},
}
