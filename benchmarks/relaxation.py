"""A sine that relaxes with both orders 1/2, against pycaputo. Errors are the largest at any node and time."""

from typing import Any

import numpy as np
from scipy.special import erfcx

import fracable
from benchmarks.measuring import (
    Document,
    isolated,
    ours,
    solve,
    timed,
    times_faster,
    times_more_accurate,
)
from benchmarks.report import Measurement, Report
from solver.arrays import Floats

CELLS = 64
X = np.linspace(0, 1, CELLS + 1)[1:-1]


def document() -> Document:
    return {
        "equation": {"alpha1": 0.5, "alpha2": 0.5, "k1": 1, "k2": 1},
        "domain": {"x": [0, 1], "t_end": 1},
        "grid": {"nx": CELLS, "nt": 1000},
        "initial": "sin(pi*x)",
        "exact": "erfcx((pi^2+1)*sqrt(t))*sin(pi*x)",
    }


def largest_error(t: Floats, inner: Floats) -> float:
    return float(abs(inner - np.outer(erfcx((np.pi**2 + 1) * np.sqrt(t)), np.sin(np.pi * X))).max())


def our_error(_: fracable.SolveResult) -> float:
    every_level = solve(document() | {"output": {"times": "all"}})
    assert every_level.u is not None
    return largest_error(every_level.t, every_level.u[:, 1:-1])


def with_pycaputo() -> Measurement:
    """Solve it as the Caputo system D^(1/2) u = M u, with the same compact matrix."""
    from pycaputo.controller import make_graded_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode.caputo import Trapezoidal
    from pycaputo.stepping import evolve

    identity = np.eye(len(X))
    second_difference = np.eye(len(X), k=1) + np.eye(len(X), k=-1) - 2 * identity
    matrix = np.linalg.solve(identity + second_difference / 12, second_difference * CELLS**2) - identity
    rates, modes = np.linalg.eigh(matrix)

    class Linear(Trapezoidal[Any]):  # type: ignore[misc]
        def solve(self, t: float, y0: Any, c: Any, r: Any) -> Any:
            """Solve directly in place of the general root finder, as pycaputo advises."""
            return modes @ (r @ modes / (1 - c * rates))

    def run() -> tuple[Floats, Floats]:
        control = make_graded_controller(0.0, 1.0, nsteps=4096, r=2)
        method = Linear(
            ds=(CaputoDerivative(0.5),) * len(X),
            control=control,
            source=lambda t, u: matrix @ u,
            source_jac=None,
            y0=(np.sin(np.pi * X),),
        )
        events = evolve(method, dtinit=control.dtinit)
        steps = [event for event in events if isinstance(event, StepCompleted)]
        return np.array([step.t for step in steps]), np.array([step.y for step in steps])

    return timed(run, lambda solution: largest_error(*solution))


def run() -> Report:
    default, peer = ours(document, our_error), isolated(with_pycaputo)
    return Report(
        {"fracable": default, "pycaputo": peer},
        [
            times_faster(peer, default, than="pycaputo", target=1500),
            times_more_accurate(peer, default, than="pycaputo", target=1),
        ],
    )
