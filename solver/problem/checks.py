"""Checks that span several fields. Each yields the path and the cause of every fault that it finds."""

import itertools
from collections.abc import Iterator

import numpy as np

from solver.arrays import ROUNDING
from solver.document import FIRST_CELLS, Fault, Path, ProblemDocument
from solver.limits import Limits
from solver.rectangle.modes import MOST_ROBIN_CELLS
from solver.schemes import SCHEMES

_EARLIEST_FRAME = 1e-15


def faults(problem: ProblemDocument, limits: Limits) -> list[Fault]:
    scheme = SCHEMES[problem.scheme]
    found = [
        *_dimensions(problem),
        *_membrane(problem),
        *_cells(problem),
        *_places(problem),
        *scheme.faults(problem),
    ]
    too_large = list(_sizes(problem, limits))
    if found or too_large:
        # The checks below do arithmetic with the counts, so those must be there and in range.
        return [*found, *too_large, *_frames(problem)]
    misplaced = list(_spacing(problem))
    return [
        *_frames(problem),
        *misplaced,
        *_initial(problem),
        *(scheme.grid_faults(problem) if not misplaced else ()),
    ]


def _dimensions(problem: ProblemDocument) -> Iterator[Fault]:
    if problem.dimensions == 1:
        planar: dict[Path, object] = {
            ("grid", "ny"): problem.grid.ny,
            ("boundary", "bottom"): problem.boundary.bottom,
            ("boundary", "top"): problem.boundary.top,
        }
        planar |= {
            ("output", "probes", index, "y"): probe.y for index, probe in enumerate(problem.output.probes)
        }
        for path, value in planar.items():
            if value is not None:
                yield path, "belongs to a 2D problem; give domain.y, or leave this out"
        return
    if problem.point_sources:
        yield (
            ("point_sources",),
            "point sources are for 1D; in 2D, use a narrow Gaussian in source, or a flux side",
        )
    if problem.membrane:
        yield ("membrane",), "membrane describes a 1D cable; in 2D, give equation.k1 and equation.k2"
    for index, probe in enumerate(problem.output.probes):
        if probe.y is None:
            yield ("output", "probes", index, "y"), "a probe needs y in 2D"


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
    if problem.tolerance is not None and not problem.estimate_error:
        yield ("estimate_error",), "tolerance needs the error estimate; leave it on, or give grid.nx"
    for name, side in problem.sides.items():
        count = "nx" if name in ("left", "right") else "ny"
        if problem.dimensions == 2 and side.coefficient and (counts[count] or 0) > MOST_ROBIN_CELLS:
            yield ("grid", count), f"in 2D, at most {MOST_ROBIN_CELLS:,} cells lead to a robin side ({name})"


def _places(problem: ProblemDocument) -> Iterator[Fault]:
    places: list[tuple[Path, float | None, tuple[float, float] | None]] = [
        (("point_sources", index, "x"), source.x, problem.domain.x)
        for index, source in enumerate(problem.point_sources)
    ]
    names = set()
    for index, probe in enumerate(problem.output.probes):
        path = ("output", "probes", index)
        places += [((*path, "x"), probe.x, problem.domain.x), ((*path, "y"), probe.y, problem.domain.y)]
        if probe.name in names:
            yield (*path, "name"), f"another probe is already named {probe.name!r}"
        names.add(probe.name)
    for where, place, ends in places:
        if place is not None and ends is not None:
            slack = ROUNDING * (ends[1] - ends[0])
            if not ends[0] - slack <= place <= ends[1] + slack:
                yield where, f"{place:.15g} is outside the domain, [{ends[0]:.15g}, {ends[1]:.15g}]"


def _sizes(problem: ProblemDocument, limits: Limits) -> Iterator[Fault]:
    if problem.grid.nt > limits.max_nt:
        yield ("grid", "nt"), f"too many levels; {limits.quote('max_nt')}"
    if problem.nodes > limits.max_nodes:
        yield ("grid",), f"too many nodes; {limits.quote('max_nodes')}"
    elif problem.grid.nt <= limits.max_nt:
        stored = problem.stored_values + len(problem.output.probes) * (problem.grid.nt + 1)
        if stored > limits.max_stored_values:
            cause = f"frames and probes would hold {stored:,} values"
            yield ("output",), f"{cause}; {limits.quote('max_stored_values')}. Ask for fewer output.times"


def _frames(problem: ProblemDocument) -> Iterator[Fault]:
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


def _spacing(problem: ProblemDocument) -> Iterator[Fault]:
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


def _initial(problem: ProblemDocument) -> Iterator[Fault]:
    if isinstance(problem.initial, np.ndarray):
        wanted = [count + 1 for count in (problem.grid.ny, problem.grid.nx) if count]
        if list(problem.initial.shape) != wanted:
            layout = "[nx + 1]" if problem.dimensions == 1 else "[ny + 1, nx + 1]"
            yield (
                ("initial",),
                f"has shape {list(problem.initial.shape)}, but the nodes are {layout} = {wanted}",
            )
