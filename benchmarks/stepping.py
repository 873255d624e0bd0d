"""`radau`: how its time and memory grow, and Fisher's equation against pycaputo."""

import functools
from typing import Any

import numpy as np
from scipy import linalg

import fracable
from benchmarks.measuring import Document, isolated, ours, solve, timed, times_faster
from benchmarks.report import Figure, Measurement, Report
from solver.arrays import Floats

ORDER, K1, RATE = 0.7, 0.01, 4
CELLS, STEPS = 80, 2000
"""About the least with which the errors at t = 1 are under 1e-6. Even steps beat graded ones here."""


def fisher(cells: int = CELLS) -> Document:
    return {
        "equation": {"alpha": ORDER, "k1": K1, "k2": 0},
        "domain": {"x": [0, 1], "t_end": 1},
        "grid": {"nx": cells, "nt": 100},
        "initial": "0.5*exp(-(x/0.15)^2)",
        "reaction": f"{RATE}*u*(1 - u)",
        "boundary": {"left": {"type": "neumann"}, "right": {"type": "neumann"}},
    }


def driven(t_end: float, cells: int) -> Document:
    """A cable that never settles, so that its steps are in proportion to the length of the run."""
    return fisher(cells) | {
        "domain": {"x": [0, 1], "t_end": t_end},
        "initial": 0.5,
        "source": "sin(20*t)*cos(pi*x)",
        "output": {"times": [t_end], "probes": [{"name": "end", "x": 0}]},
    }


def growth() -> Report:
    """Time a driven Fisher equation with default settings, and again with ten times the run or the cells."""
    sizes = {"a run of 10 on 400 cells": (10, 400), "10 times the run": (100, 400)}
    sizes["10 times the cells"] = 10, 4000
    runs = {name: ours(functools.partial(driven, *size)) for name, size in sizes.items()}
    usual, longer, finer = runs.values()
    return Report(
        runs,
        [
            Figure("cost of 10 times the run", longer.seconds / usual.seconds, at_most=13),
            Figure("cost of 10 times the cells", finer.seconds / usual.seconds, at_most=15),
            Figure(
                "memory of 10 times the run", (longer.megabytes or 0) / (usual.megabytes or 1), at_most=1.1
            ),
        ],
    )


def error_at_the_end(u: Floats) -> float:
    """Measure against a far finer solve. pycaputo converges to it too, which checks it."""
    finer = solve(fisher(8 * (len(u) - 1)) | {"time_tolerance": 1e-10, "estimate_error": False})
    assert finer.u is not None
    return float(abs(finer.u[-1, ::8] - u).max())


def our_error(result: fracable.SolveResult) -> float:
    assert result.u is not None
    return error_at_the_end(result.u[-1])


def with_pycaputo(cells: int = CELLS, steps: int = STEPS) -> Measurement:
    """Solve D^alpha u = B^-1 A u + F(u), with compact differences and the trapezoidal rule."""
    from pycaputo.controller import make_graded_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode.caputo import Trapezoidal
    from pycaputo.stepping import evolve

    # Both are tridiagonal, in the banded form. A sealed end mirrors its neighbour.
    second_difference = np.outer([1.0, -2, 1], np.ones(cells + 1))
    second_difference[0, 1] = second_difference[2, -2] = 2
    average, diffusion = second_difference / 12 + [[0], [1], [0]], K1 * cells**2 * second_difference

    def times(bands: Floats, u: Floats) -> Floats:
        rows = bands[1] * u
        rows[:-1] += bands[0, 1:] * u[1:]
        rows[1:] += bands[2, :-1] * u[:-1]
        return np.asarray(rows)

    def source(_: float, u: Floats) -> Floats:
        return np.asarray(linalg.solve_banded((1, 1), average, times(diffusion, u)) + RATE * u * (1 - u))

    class Banded(Trapezoidal[Any]):  # type: ignore[misc]
        def solve(self, t: float, y0: Any, c: Any, r: Any) -> Any:
            """Take two rounds of Newton's method in place of the general root finder, as pycaputo advises."""
            u, weight = y0, c[0]
            for _ in range(2):
                residual = times(average, u - r - weight * RATE * u * (1 - u)) - weight * times(diffusion, u)
                slopes = average * (1 - weight * RATE * (1 - 2 * u)) - weight * diffusion
                u = u - linalg.solve_banded((1, 1), slopes, residual, check_finite=False)
            return u

    def run() -> Floats:
        control = make_graded_controller(0.0, 1.0, nsteps=steps, r=1)
        start = 0.5 * np.exp(-((np.linspace(0, 1, cells + 1) / 0.15) ** 2))
        orders = (CaputoDerivative(ORDER),) * len(start)
        method = Banded(ds=orders, control=control, source=source, source_jac=None, y0=(start,))
        events = evolve(method, dtinit=control.dtinit)
        return np.asarray([event.y for event in events if isinstance(event, StepCompleted)][-1])

    return timed(run, error_at_the_end)


def against_pycaputo() -> Report:
    """Solve Fisher's equation to 1e-6 at t = 1 on the same nodes. Our default also estimates its error."""
    default, peer = ours(fisher, our_error), isolated(with_pycaputo)
    bare = ours(fisher, our_error, estimate_error=False)
    return Report(
        {"fracable": default, "fracable, no estimate": bare, "pycaputo": peer},
        [
            times_faster(peer, default, than="pycaputo", target=100),
            times_faster(peer, bare, than="pycaputo, with no estimate on either side"),
            Figure("the larger error, in 1e-6", 1e6 * max(default.error or 0, peer.error or 0), at_most=1),
        ],
    )
