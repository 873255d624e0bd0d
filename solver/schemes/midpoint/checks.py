"""What `midpoint` refuses: features that the paper's scheme lacks, and grids on which it is unstable.

The scheme is explicit. A root of its characteristic function leaves the unit disc through z = -1 when

    S = [k1 lambda_max tau^alpha1 (4 + 2/b1)^b1 + k2 tau^alpha2 (4 + 2/b2)^b2] / 2,    b = 1 - alpha

reaches 1. lambda_max is the largest eigenvalue of the compact Laplacian.
"""

import bisect
import math
from collections.abc import Iterator

import numpy as np

from solver.problem import Fault, ProblemDocument

_COUNTABLE_STEPS = 10**18
_NEAR_A_LEVEL = 1e-6


def missing_features(problem: ProblemDocument) -> Iterator[Fault]:
    instead = 'use "scheme": "contour"'
    if not problem.has_sides:
        yield (
            ("scheme",),
            f"midpoint does not solve on a {'cell' if problem.cell else 'morphology'}; {instead}",
        )
        return
    if problem.reaction or problem.is_active:
        key, what = (
            ("reaction", "reaction") if problem.reaction else ("scheme", "channels, synapses or spikes")
        )
        yield (key,), f'midpoint takes no {what}; leave scheme out, or use "radau"'
    equation = problem.equation
    if equation.alpha3 < 1 or equation.memory:
        cause = "midpoint takes the input at order 1 only; give alpha1 and alpha2 alone"
        yield ("equation", equation.key_of("alpha3")), f"{cause}, or {instead}"
    for name in ("alpha", "alpha1", "alpha2"):
        if name in equation.model_fields_set and getattr(equation, name) == 1:
            yield ("equation", name), f"midpoint needs orders below 1; {instead}"
    for name, side in problem.sides.items():
        if side.type != "dirichlet":
            kind = (
                f"this one is {side.type}" if getattr(problem.boundary, name) else "membrane seals this one"
            )
            yield ("boundary", name, "type"), f"midpoint takes dirichlet sides only, and {kind}; {instead}"
    for path, given, cause in (
        (("point_sources",), problem.point_sources, "takes no point sources;"),
        (("pipettes",), problem.pipettes, "takes no pipettes;"),
        (("output", "probes"), any(probe.filter_hz for probe in problem.output.probes), "has no filters;"),
        (("scheme",), problem.is_general, "takes no varying coefficient, drift, symmetry or probe's radius;"),
        (("clamps",), problem.clamps, "takes no clamps; use a dirichlet side, or"),
        (("output", "frequencies"), problem.output.frequencies, "gives no impedance;"),
        (("tolerance",), problem.tolerance, "cannot choose its own grid; give grid.nx, or"),
    ):
        if given:
            yield path, f"midpoint {cause} {instead}"


def frames_between_levels(problem: ProblemDocument) -> Iterator[Fault]:
    if not isinstance(problem.output.times, tuple):
        return
    times, step = problem.frame_times(), problem.domain.t_end / problem.grid.nt
    levels = times / problem.domain.t_end * problem.grid.nt
    for index in np.flatnonzero(np.diff(levels.round()) == 0)[:1].tolist():
        yield ("output", "times", index + 1), "falls on the same level as the time before it"
    for index in np.flatnonzero(abs(levels - levels.round()) > _NEAR_A_LEVEL)[:1].tolist():
        cause = f"midpoint has values on levels only, and the nearest is {levels[index].round() * step:.15g}"
        yield ("output", "times", index), f'{cause}; use that, or "scheme": "contour"'


def stability_number(problem: ProblemDocument, nt: int | None = None) -> float:
    """Compute S, for the problem's own `nt` or for another."""
    tau = problem.domain.t_end / (nt or problem.grid.nt)
    largest = 0.0
    for ends, cells in ((problem.domain.x, problem.grid.nx), (problem.domain.y, problem.grid.ny)):
        if ends and cells:
            sine_squared = math.cos(math.pi / (2 * cells)) ** 2
            density = cells / (ends[1] - ends[0])
            largest += 4 * sine_squared * density * density / (1 - sine_squared / 3)
    terms = ((problem.k1 * largest, problem.equation.alpha1), (problem.k2, problem.equation.alpha2))
    return sum(k * math.pow(tau, alpha) * math.pow(4 + 2 / (1 - alpha), 1 - alpha) for k, alpha in terms) / 2


def instability(problem: ProblemDocument) -> str | None:
    """Say what is wrong and what would mend it, if S is 1 or more."""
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
