"""Small problem documents, for tests to vary."""

import solver

MEMBRANE = {"diameter_um": 1, "ra_ohm_cm": 100, "rm_ohm_cm2": 40000, "cm_uf_cm2": 1}
SEALED = {"left": {"type": "neumann"}, "right": {"type": "neumann"}}


def changed(base, **changes):
    """A copy in which each of `changes` replaces a value, or some keys of a section."""
    sections = {
        key: base[key] | value for key, value in changes.items() if isinstance(base.get(key), dict) and value
    }
    return base | changes | sections


def document(dimensions=1, **changes):
    """The unit interval or square, until t = 1."""
    base = {
        "equation": {"alpha1": 0.6, "alpha2": 0.8},
        "domain": {"x": [0, 1], "t_end": 1},
        "grid": {"nx": 16, "nt": 10},
    }
    if dimensions == 2:
        base = changed(base, domain={"y": [0, 1]}, grid={"ny": 16})
    return changed(base, **changes)


def solve(base, **changes):
    return solver.solve(solver.Problem.model_validate(changed(base, **changes)))


def probes_at(*places):
    return {"probes": [{"name": f"p{index}", "x": x} for index, x in enumerate(places)]}
