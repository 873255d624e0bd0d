"""Low-rank separation of what algebra cannot split: f(x, t) = sum of g_r(x) phi_r(t), to ten digits.

The first pass chooses the panels in time from a few random linear combinations of all nodes, which are rough
wherever any node is. The second expands every node's history in a basis that grows until nothing is left
over.

Such a term gets 4,096 halvings, where a product g(x) phi(t) gets 131,072. The moment at which a front such as
x < t passes each node is located on grids of up to 1,100 nodes. Past either limit the result warns.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg

from solver.arrays import Floats, Indices, chunks
from solver.errors import SolveError
from solver.inputs.breakpoints import Breakpoints, find_breakpoints
from solver.inputs.formula import Coordinates, Formula
from solver.inputs.panels import Panels, Span, resolve
from solver.inputs.piecewise import Piecewise
from solver.inputs.series import POWERS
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
_TRIAL_NODES = 200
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
        found = among(np.random.default_rng(0).choice(count, _TRIAL_NODES, replace=False))
        # A switch may hide between those nodes, so if one could move, every node is searched.
        others = map(among, () if shared.complete else chunks(count, _TRIAL_NODES))
        if not found.moving and not any(batch.moving or not batch.complete for batch in others):
            return found
    return replace(shared, centres=np.union1d(shared.centres, found.centres[:_TRIAL_NODES]), complete=False)


def choose_panels(formula: Formula, places: Coordinates, breakpoints: Breakpoints, span: Span) -> Panels:
    """Resolve a few random linear combinations of all nodes in time. Their panels then serve every node."""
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


_TESTS = 4


class TimeBasis:
    """A set of functions of time, which grows whenever a node's history is not a combination of them.

    Each function is a row: its Legendre coefficients on the panels, and then its impulse at t = 0. Each entry
    is divided by the error that it may have, and in those units the rows are orthonormal. Whether a history
    lies in their span is judged by its products with a few random vectors orthogonal to them: the error
    estimate of Halko, Martinsson and Tropp, SIAM Review 53 (2011), section 4.3.
    """

    def __init__(self, panels: Panels, tolerance: float) -> None:
        self._panels, self._needed = panels, panels.needed
        self._transforms = panels.transforms[:, : self._needed.shape[1]]
        self.times = np.append(panels.times, panels.onset.times)
        impulse_error = tolerance * panels.onset.mass or panels.allowed.max()
        units = np.append(np.repeat(panels.allowed, self._needed.shape[1]), impulse_error)
        self._units = np.maximum(units, 1e-30 * units.max())
        self._scale = np.append(self._needed, 1.0) / self._units
        self._random = np.random.default_rng(0)
        self._rows = np.zeros((0, len(units)))
        self._projector = self._make_projector()

    def __len__(self) -> int:
        return len(self._rows)

    def expand(self, values: Floats) -> Floats:
        """Turn values [time, node], taken at `times`, into coefficients [function, node]."""
        projections = self._projector @ values
        missed = np.square(projections[-_TESTS:]).mean(axis=0) > 1
        if missed.any():
            self._grow(self._to_entries(values[:, missed]))
            projections = self._projector @ values
        return projections[:-_TESTS]

    def piecewise(self) -> Piecewise:
        terms = (self._rows * self._units).T
        return self._panels.piecewise(terms[:-1].reshape(*self._needed.shape, len(self)), terms[-1])

    def _grow(self, histories: Floats) -> None:
        directions, triangle, _ = linalg.qr(self._left_over(histories), mode="economic", pivoting=True)
        new = np.asarray(directions[:, abs(triangle.diagonal()) > 0.1], float)
        self._rows = np.vstack([self._rows, linalg.qr(self._left_over(new), mode="economic")[0].T])
        self._projector = self._make_projector()

    def _left_over(self, columns: Floats) -> Floats:
        return columns - self._rows.T @ (self._rows @ columns)

    def _to_entries(self, values: Floats) -> Floats:
        panels, powers = self._needed.shape
        series = self._transforms @ values[: panels * POWERS].reshape(panels, POWERS, -1)
        impulse = self._panels.onset.weights @ values[panels * POWERS :]
        entries: Floats = np.vstack([series.reshape(panels * powers, -1), impulse])
        entries *= self._scale[:, None]
        return entries

    def _make_projector(self) -> Floats:
        """Make the matrix that projects values on the basis, and on random tests of what it misses."""
        tests = self._left_over(self._left_over(self._random.standard_normal((len(self._units), _TESTS))))
        rows = np.vstack([self._rows, tests.T]) * self._scale
        by_panel = rows[:, :-1].reshape(len(rows), *self._needed.shape).swapaxes(0, 1)
        on_panels = (by_panel @ self._transforms).swapaxes(0, 1)
        return np.hstack([on_panels.reshape(len(rows), -1), rows[:, -1:] * self._panels.onset.weights])
