"""Checks that span several fields. Each yields the path and the cause of every fault that it finds."""

import itertools
from collections.abc import Iterator

import numpy as np

from solver.arrays import ROUNDING
from solver.limits import Limits
from solver.problem import electrodes
from solver.problem.base import Fault, Path
from solver.problem.document import FIRST_CELLS, ProblemDocument

MOST_ROBIN_CELLS = 4096
"""In 2D, an axis with a robin side holds a full matrix of its modes."""

_EARLIEST_FRAME = 1e-15


def key_faults(problem: ProblemDocument, limits: Limits) -> list[Fault]:
    """Find keys that do not go together, and sizes past the limits."""
    shape = _tree(problem) if problem.is_tree else _rectangle(problem)
    found = [*shape, *_membrane(problem), *electrodes.faults(problem)]
    if problem.tolerance is not None and not problem.estimate_error:
        instead = "leave out tolerance" if problem.is_tree else "give grid.nx"
        found.append((("estimate_error",), f"tolerance needs the error estimate; leave it on, or {instead}"))
    return [*found, *_sizes(problem, limits)]


def _tree(problem: ProblemDocument) -> Iterator[Fault]:
    for name in ("x", "y"):
        if getattr(problem.domain, name) is not None:
            yield ("domain", name), "morphology is the domain; give only t_end here"
        if getattr(problem.grid, f"n{name}") is not None:
            yield (
                ("grid", f"n{name}"),
                "the solver picks a tree's mesh; use tolerance for more or less accuracy",
            )
    for name, side in problem.boundary:
        if side is not None:
            yield (
                ("boundary", name),
                "a tree has no sides, and its tips are sealed; use point_sources or clamps",
            )
    if isinstance(problem.initial, np.ndarray):
        yield ("initial",), "on a tree, give a number or an expression of distance, diameter, x, y and z"
    if problem.membrane is None:
        yield ("membrane",), "a morphology needs membrane, with ra_ohm_cm, rm_ohm_cm2 and cm_uf_cm2"
    elif problem.membrane.diameter_um is not None:
        yield ("membrane", "diameter_um"), "a tree has the diameters of its morphology; leave this out"


def _rectangle(problem: ProblemDocument) -> Iterator[Fault]:
    if membrane := problem.membrane:
        if membrane.shunt_ns:
            yield ("membrane", "shunt_ns"), "is a leak at a soma; give morphology, or use a robin side"
        if membrane.regions:
            yield ("membrane", "regions"), "needs morphology; two samples of SWC describe an unbranched cable"
    yield from _dimensions(problem)
    yield from _cells(problem)


def _dimensions(problem: ProblemDocument) -> Iterator[Fault]:
    if problem.dimensions == 1:
        planar: dict[Path, object] = {
            ("grid", "ny"): problem.grid.ny,
            ("boundary", "bottom"): problem.boundary.bottom,
            ("boundary", "top"): problem.boundary.top,
        }
        for path, value in planar.items():
            if value is not None:
                yield path, "belongs to a 2D problem; give domain.y, or leave this out"
        return
    if problem.membrane:
        yield ("membrane",), "membrane describes a 1D cable; in 2D, give equation.k1 and equation.k2"


def _membrane(problem: ProblemDocument) -> Iterator[Fault]:
    for name in ("k1", "k2"):
        if problem.membrane and getattr(problem.equation, name) is not None:
            yield ("equation", name), f"membrane sets {name}; give one or the other"


def _cells(problem: ProblemDocument) -> Iterator[Fault]:
    counts = {"nx": problem.grid.nx, "ny": problem.grid.ny}
    for name in list(counts)[: problem.dimensions]:
        if problem.tolerance is None and counts[name] is None:
            yield ("grid", name), "is required, unless tolerance is given"
        if problem.tolerance is not None and counts[name] is not None:
            yield ("grid", name), "tolerance chooses the cells; give one or the other"
    if problem.tolerance is not None and isinstance(problem.initial, np.ndarray):
        yield ("initial",), "an array fixes the grid; with tolerance, give a number or an expression"
    for name, side in problem.sides.items():
        count = "nx" if name in ("left", "right") else "ny"
        if problem.dimensions == 2 and side.coefficient and (counts[count] or 0) > MOST_ROBIN_CELLS:
            yield ("grid", count), f"is at most {MOST_ROBIN_CELLS:,} in 2D when boundary.{name} is robin"


def _sizes(problem: ProblemDocument, limits: Limits) -> Iterator[Fault]:
    if problem.grid.nt > limits.max_nt:
        yield ("grid", "nt"), f"too many levels; {limits.quote('max_nt')}"
    if problem.is_tree and problem.nodes > limits.max_morphology_samples:
        yield ("morphology",), f"has {problem.nodes:,} samples; {limits.quote('max_morphology_samples')}"
    elif not problem.is_tree and problem.nodes > limits.max_nodes:
        yield ("grid",), f"too many nodes; {limits.quote('max_nodes')}"
    elif problem.grid.nt <= limits.max_nt:
        traces = len(problem.output.probes) + len(problem.clamps)
        stored = problem.stored_values + traces * (problem.grid.nt + 1)
        if stored > limits.max_stored_values:
            cause = f"frames and probes would hold {stored:,} values"
            yield ("output",), f"{cause}; {limits.quote('max_stored_values')}. Ask for fewer output.times"


def frame_faults(problem: ProblemDocument) -> Iterator[Fault]:
    times, t_end = problem.output.times, problem.domain.t_end
    if not isinstance(times, tuple):
        return
    for index, (earlier, time) in enumerate(itertools.pairwise((-1.0, *times))):
        if time > t_end * (1 + ROUNDING):
            cause = f"{time:.15g} is after t_end, {t_end:.15g}"
        elif min(time, t_end) <= earlier:
            cause = f"times should increase, but {time:.15g} follows {earlier:.15g}"
        elif 0 < time < _EARLIEST_FRAME * t_end:
            cause = f"should be 0, or at least {_EARLIEST_FRAME:g} of t_end"
        else:
            continue
        yield ("output", "times", index), cause
        return


def spacing_faults(problem: ProblemDocument) -> Iterator[Fault]:
    for name, ends, cells in (
        ("x", problem.domain.x, problem.grid.nx),
        ("y", problem.domain.y, problem.grid.ny),
    ):
        if ends is None:
            continue
        spacing = (ends[1] - ends[0]) / (cells or FIRST_CELLS)
        if not 1e-60 < spacing < 1e60:
            yield ("domain", name), "cells of this size are out of range; use another unit of length"
        elif spacing < ROUNDING * max(map(abs, ends)):
            yield ("domain", name), "this far from 0, rounding merges the nodes; shift the domain towards 0"
    if not 1e-60 < problem.domain.t_end < 1e60:
        yield ("domain", "t_end"), "is out of range; use another unit of time"


def initial_faults(problem: ProblemDocument) -> Iterator[Fault]:
    if isinstance(problem.initial, np.ndarray):
        wanted = [count + 1 for count in (problem.grid.ny, problem.grid.nx) if count]
        if list(problem.initial.shape) != wanted:
            layout = "[nx + 1]" if problem.dimensions == 1 else "[ny + 1, nx + 1]"
            yield (
                ("initial",),
                f"has shape {list(problem.initial.shape)}, but the nodes are {layout} = {wanted}",
            )
