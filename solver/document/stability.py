"""The stability limit of the midpoint scheme, which is explicit.

A root of the scheme's characteristic function leaves the unit disc through z = -1 when

    S = [k1 lambda_max tau^alpha1 (4 + 2/b1)^b1 + k2 tau^alpha2 (4 + 2/b2)^b2] / 2,    b = 1 - alpha

reaches 1. lambda_max is the largest eigenvalue of the compact Laplacian.
"""

import bisect
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from solver.document.base import Fault

if TYPE_CHECKING:
    from solver.document.model import Problem

_COUNTABLE_STEPS = 10**18


def stability_number(problem: "Problem", nt: int | None = None) -> float:
    """S, for the problem's own `nt` or another."""
    tau = problem.domain.t_end / (nt or problem.grid.nt)
    largest = 0.0
    for ends, cells in ((problem.domain.x, problem.grid.nx), (problem.domain.y, problem.grid.ny)):
        if ends and cells:
            sine_squared = math.cos(math.pi / (2 * cells)) ** 2
            density = cells / (ends[1] - ends[0])
            largest += 4 * sine_squared * density * density / (1 - sine_squared / 3)
    terms = ((problem.k1 * largest, problem.equation.alpha1), (problem.k2, problem.equation.alpha2))
    return sum(k * math.pow(tau, alpha) * math.pow(4 + 2 / (1 - alpha), 1 - alpha) for k, alpha in terms) / 2


def instability(problem: "Problem") -> str | None:
    """What is wrong and what would mend it, if S >= 1."""
    number = stability_number(problem)
    if number < 1:
        return None
    stable = bisect.bisect(
        range(1, _COUNTABLE_STEPS), False, key=lambda nt: stability_number(problem, nt) < 1
    )
    steps = f"nt = {stable + 1}" if stable + 1 < _COUNTABLE_STEPS else "nt above 1e18"
    return (
        f"midpoint is unstable on this grid: S = {number:.4g}, and it must be below 1. "
        f'It would need {steps}; "scheme": "contour" has no such limit'
    )


def stability_fault(problem: "Problem") -> Iterator[Fault]:
    if problem.scheme == "midpoint" and not problem.allow_unstable and (cause := instability(problem)):
        yield ("grid", "nt"), f'{cause}. "allow_unstable": true runs it as it is'
