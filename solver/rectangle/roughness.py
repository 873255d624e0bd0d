"""Find the inputs that the nodes do not resolve. Two grids can agree on these and both be wrong."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from solver.arrays import Floats
from solver.document import ProblemDocument
from solver.document.base import dotted
from solver.expressions import separate
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Coordinates, Formula, locate
from solver.rectangle.averaging import Averaging, Input
from solver.rectangle.mesh import Mesh

_WORTH_A_WARNING = 0.03
_FAINTEST = 1e-7
_ROUGH_FOURTH_DIFFERENCE = 0.75
_MOMENTS = (np.arange(5) + 0.618034) / 5
_MOST_MOMENTS = 16


@dataclass(frozen=True)
class Roughness:
    inputs: list[Input]
    """Those that should be read between the nodes too."""
    warnings: list[str]


def survey(problem: ProblemDocument, mesh: Mesh) -> Roughness:
    rough, warnings = [], list(_array_warnings(problem, mesh))
    inputs = list(_varying_in_space(problem, mesh))
    averaging = Averaging(mesh, inputs)
    for formula, side in inputs:
        nodes = mesh.side_coordinates(side) if side else mesh.coordinates
        mismatch, place = 0.0, ""
        for snapshot, time in _snapshots(formula, problem.domain.t_end):
            plain = snapshot.unchecked({**nodes, "t": time})
            averaged = averaging.to_nodes(snapshot.unchecked({**averaging.places(side), "t": time}), side)
            if (worse := _mismatch(plain, averaged)) > mismatch:
                mismatch, place = worse, _worst(abs(averaged - plain), nodes)
        # A smooth input is best read on the nodes, like the first grid's, even if there are few of them.
        if mismatch > _WORTH_A_WARNING or (mismatch and not side and _switches_in_space(formula, mesh)):
            rough.append((formula, side))
        if mismatch > _WORTH_A_WARNING:
            warnings.append(_warning(formula.name, place))
    return Roughness(rough, warnings)


def _mismatch(plain: Floats, averaged: Floats) -> float:
    """The gap between two readings, against the profile's range, or 1 if the nodes gave no hint of it."""
    gap = abs(averaged - plain).max()
    spread = max(np.ptp(averaged), np.ptp(plain), 1e-6 * abs(plain).max())
    if not gap > _FAINTEST * spread:
        return 0.0
    bends = [abs(np.diff(plain, 3, axis=axis)).max() for axis in (0, 1) if plain.shape[axis] > 3]
    return 1.0 if bends and gap > max(bends) else float(gap / spread)


def _switches_in_space(formula: Formula, mesh: Mesh) -> bool:
    found = (find_breakpoints(formula, name, (axis.start, axis.end)) for name, axis in mesh.axes.items())
    return any(len(breakpoints.switches) or not breakpoints.complete for breakpoints in found)


def _varying_in_space(problem: ProblemDocument, mesh: Mesh) -> Iterator[Input]:
    values: list[tuple[str, object, str | None]] = [
        ("initial", problem.initial, None),
        ("source", problem.source, None),
    ]
    if mesh.planar:
        values += [(dotted(path), value, str(path[1])) for path, value in problem.signals().items()]
    for name, value, side in values:
        if isinstance(value, str):
            fixed = {"t": np.zeros(1)} if name == "initial" else mesh.side_coordinates(side) if side else {}
            formula = Formula.of(problem, name, value).at_fixed(fixed)
            if formula.tree.names - {"t"}:
                yield formula, side


def _snapshots(formula: Formula, t_end: float) -> Iterator[tuple[Formula, Floats]]:
    """Each profile that splits off, and what is left at a few times."""
    terms, mixed = separate(formula.tree)
    yield from ((replace(formula, tree=term.space), np.zeros(())) for term in terms if term.space.names)
    if mixed is not None:
        rest = replace(formula, tree=mixed)
        breakpoints = find_breakpoints(rest, "t", (0, t_end))
        edges = np.concatenate([[0], breakpoints.switches, [t_end]])
        between = np.concatenate([breakpoints.centres, (edges[:-1] + edges[1:]) / 2])[:_MOST_MOMENTS]
        yield from ((rest, np.array(time)) for time in (*(t_end * _MOMENTS), *between))


def _array_warnings(problem: ProblemDocument, mesh: Mesh) -> Iterator[str]:
    if isinstance(problem.initial, np.ndarray):
        values = np.atleast_2d(problem.initial)
        for axis in (1, 0):
            if values.shape[axis] > 4:
                padding = [(0, 0), (2, 2)] if axis else [(2, 2), (0, 0)]
                bends = np.pad(abs(np.diff(values, 4, axis=axis)), padding)
                if bends.max() > _ROUGH_FOURTH_DIFFERENCE * max(np.ptp(values), 1e-6 * abs(values).max()):
                    yield _warning("initial", _worst(bends, mesh.coordinates))
                    return


def _worst(gaps: Floats, nodes: Coordinates) -> str:
    return locate(nodes, np.unravel_index(gaps.argmax(), gaps.shape))


def _warning(name: str, place: str) -> str:
    return (
        f"the grid does not resolve {name} near {place}: it jumps there, or is narrower than a few cells. "
        "The error falls more slowly than at fourth order; see error_estimate, and use more cells"
    )
