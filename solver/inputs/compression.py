"""Split numerically what algebra cannot: f(x, t) = sum of g_r(x) phi_r(t), to ten digits.

The first pass chooses the panels by watching a few random mixtures of all nodes, which show any node's
trouble. The second expands every node's history in a basis that grows until nothing is left over.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from solver.arrays import Floats, Indices, chunks
from solver.errors import SolveError
from solver.inputs.basis import TimeBasis
from solver.inputs.breakpoints import Breakpoints, find_breakpoints
from solver.inputs.formula import Coordinates, Formula
from solver.inputs.panels import Panels, Span, resolve
from solver.inputs.piecewise import Piecewise
from solver.progress import Progress
from solver.threads import in_parallel

_TOLERANCE = 1e-10
_MIXTURES = 4
_SCAN_VALUES = 2**19
_BATCH_VALUES = 2**17
_MOST_VALUES = 200_000_000
_MOST_SPLITS = 4096

# A front that moves switches each node at its own time, and each such time is a panel edge.
_MOST_FRONT_NODES = 1100
_MOST_FRONT_EDGES = 2300
_SCOUTS = 200
"""On a larger grid, this many nodes are searched for a front."""
_MOST_SPLITS_WITHOUT_EDGES = 256


def time_breakpoints(formula: Formula, places: Coordinates, t_end: float) -> Breakpoints:
    """Find the breakpoints in time of every node if they are few, and else those that all nodes share."""
    used = {name: values for name, values in places.items() if name in formula.tree.names}
    spread = dict(zip(used, np.broadcast_arrays(*used.values()), strict=True))
    count = np.broadcast(*used.values()).size if used else 1

    def among(nodes: Indices | slice) -> Breakpoints:
        flat = {name: values.flat[nodes] for name, values in spread.items()}
        return find_breakpoints(formula, "t", (0, t_end), flat)

    shared = find_breakpoints(formula, "t", (0, t_end))
    if count <= _MOST_FRONT_NODES:
        found = among(slice(None))
        if not found.moving or max(len(found.switches), len(found.centres)) <= _MOST_FRONT_EDGES:
            return found
    else:
        found = among(np.random.default_rng(0).choice(count, _SCOUTS, replace=False))
        # A switch may hide between the scouts, so if one could move, every node is searched.
        others = map(among, () if shared.complete else chunks(count, _SCOUTS))
        if not found.moving and not any(batch.moving or not batch.complete for batch in others):
            return found
    return replace(shared, centres=np.union1d(shared.centres, found.centres[:_SCOUTS]), complete=False)


def choose_panels(formula: Formula, places: Coordinates, breakpoints: Breakpoints, span: Span) -> Panels:
    rows, columns = np.broadcast(*places.values()).shape
    nodes, random = rows * columns, np.random.default_rng(0)
    along_y, along_x = (
        random.standard_normal((count, _MIXTURES)) / math.sqrt(count) for count in (rows, columns)
    )

    def mixed(times: Floats) -> Floats:
        coordinates = {**places, "t": times[:, None, None]}
        values = formula.unchecked(coordinates)
        mixes: Floats = ((values.reshape(-1, columns) @ along_x).reshape(-1, rows, _MIXTURES) * along_y).sum(
            axis=1
        )
        if not np.isfinite(mixes).all():
            formula.require_finite(values, coordinates)
        return mixes

    def function(times: Floats) -> Floats:
        batches = [times[chunk] for chunk in chunks(len(times), _SCAN_VALUES // nodes)]
        return np.concatenate(in_parallel(mixed, batches))

    most_splits = _MOST_SPLITS if breakpoints.complete else _MOST_SPLITS_WITHOUT_EDGES
    return resolve(formula.name, function, breakpoints, span, tolerance=_TOLERANCE, most_splits=most_splits)


def compress(
    formula: Formula, places: Coordinates, panels: Panels, progress: Progress
) -> tuple[Floats, Piecewise]:
    """Return the profiles [term, y, x], and the functions of time that multiply them."""
    shape = np.broadcast(*places.values()).shape
    basis = TimeBasis(panels, _TOLERANCE)
    batches = list(_interleaved(shape, max(_BATCH_VALUES // len(basis.times), 64)))
    expansions = []
    for done, (rows, columns) in enumerate(batches):
        batch = {name: _part(values, rows, columns) for name, values in places.items()}
        expansions.append(basis.expand(formula.at_times(basis.times, batch).reshape(len(basis.times), -1)))
        if len(basis) * max(math.prod(shape), len(basis.times)) > _MOST_VALUES:
            raise SolveError(
                f"{formula.name} does not split into space times time, and is too intricate for "
                f"{math.prod(shape):,} nodes; use fewer cells, or a shorter run"
            )
        progress((done + 1) / len(batches))
    profiles = np.zeros((len(basis), *shape))
    for (rows, columns), expansion in zip(batches, expansions, strict=True):
        target = profiles[: len(expansion), rows, columns]
        target[...] = expansion.reshape(target.shape)
    return profiles, basis.piecewise()


def _part(values: Floats, rows: slice, columns: slice) -> Floats:
    """Slice a coordinate along the axes on which it varies."""
    return values[rows if len(values) > 1 else slice(None), columns if values.shape[1] > 1 else slice(None)]


def _interleaved(shape: tuple[int, ...], size: int) -> Iterator[tuple[slice, slice]]:
    """Yield sub-grids of about `size` nodes. Each spans the grid, so the first finds most of the basis."""
    count = math.ceil(math.prod(shape) / size)
    down = min(shape[0], math.ceil(count / min(shape[1], math.sqrt(count))))
    across = min(shape[1], math.ceil(count / down))
    for row, column in itertools.product(range(down), range(across)):
        yield slice(row, None, down), slice(column, None, across)
