"""Small problem documents, for tests to vary."""

import numpy as np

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


def manufactured(base, shape, laplacian, power=2):
    """`base`, with the source and the dirichlet sides that make u = t^power shape."""

    def memory(alpha):
        return f"gamma({power} + 1)/gamma({power} + {alpha})*t^({power} - 1 + {alpha})"

    growth = f"{power}*t^({power} - 1) + k2*{memory('alpha2')}"
    exact = f"t^{power}*({shape})"
    sides = ["left", "right", *(["bottom", "top"] if base["domain"].get("y") else [])]
    return base | {
        "source": f"({growth})*({shape}) - k1*{memory('alpha1')}*({laplacian})",
        "boundary": {side: {"type": "dirichlet", "value": exact} for side in sides},
        "exact": exact,
    }


def orders(errors):
    """Observed, between grids that each halve the spacing."""
    return np.log2(np.divide(errors[:-1], errors[1:]))
