"""Errors against a finer grid, and the orders of convergence that errors show."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np

from fracable.results.batches import Extent
from solver import Norms, Problem, Result
from solver.arrays import Floats, Indices

_STENCIL = 8
"""The number of points in an interpolation: twice the order that the schemes have in space."""
_SAME_POINT = 1e-9


@dataclass(frozen=True)
class EvenInterpolation:
    """Lagrange interpolation from evenly spaced points. A target on a point takes its value exactly."""

    points: Indices
    """The points that each target reads, as `[target, term]`."""
    weights: Floats

    @classmethod
    def at(
        cls, targets: Floats, count: int, kinks: Sequence[float] = (), fewer: int = 0
    ) -> "EvenInterpolation":
        """Interpolate at positions in units of the spacing. Near a kink, fewer points are used."""
        targets = np.where(abs(targets - targets.round()) < _SAME_POINT, targets.round(), targets)
        edges = np.array([0, *sorted(kinks), count - 1], dtype=float)
        piece = np.searchsorted(edges[1:-1], targets)
        lowest, highest = np.ceil(edges[piece] - _SAME_POINT), np.floor(edges[piece + 1] + _SAME_POINT)
        lowest, highest = np.where(lowest < highest, [lowest, highest], [[0], [count - 1]])
        widths = np.minimum(_STENCIL, highest - lowest + 1) - fewer
        first = np.clip(np.floor(targets) - (widths - 1) // 2, lowest, highest - widths + 1)
        terms = np.arange(_STENCIL)
        weights = (terms < widths[:, None]).astype(float)
        for other in terms:
            rest = terms != other
            factors = (targets - first - other)[:, None] / (terms[rest] - other)
            weights[:, rest] *= np.where(other < widths[:, None], factors, 1)
        return cls(np.minimum(first.astype(np.intp)[:, None] + terms, count - 1), weights)

    def along(self, values: Floats, axis: int) -> Floats:
        gathered = np.moveaxis(values, axis, -1)[..., self.points]
        sums: Floats = (gathered * self.weights).sum(axis=-1)
        return np.moveaxis(sums, -1, axis)


def _in_time(problem: Problem, times: Floats) -> EvenInterpolation:
    return EvenInterpolation.at(times / problem.levels.step, problem.levels.count + 1)


def frames_needed(problem: Problem, times: Floats) -> Floats:
    """Return the frames that give the solution at `times`. A scheme that steps has them on levels only."""
    if not problem.takes_steps:
        return times
    interpolation = _in_time(problem, times)
    return problem.levels.times(np.unique(interpolation.points[interpolation.weights != 0]))


@dataclass(frozen=True)
class StoredSolution:
    """A solve whose frames lie in a scratch file."""

    result: Result
    file: IO[bytes]
    extent: Extent

    def at(self, times: Floats) -> Iterator[Floats]:
        """Yield one frame for each of the times that `frames_needed` was given."""
        problem = self.result.problem
        if not problem.takes_steps:
            yield from map(self._frame, range(len(times)))
            return
        interpolation = _in_time(problem, times)
        stored_levels = np.unique(interpolation.points[interpolation.weights != 0])
        for levels, weights in zip(interpolation.points, interpolation.weights, strict=True):
            frames = map(self._frame, np.searchsorted(stored_levels, levels[weights != 0]))
            yield np.tensordot(weights[weights != 0], list(frames), axes=1)

    def _frame(self, index: int) -> Floats:
        frame: Floats = self.extent.rows(self.file, int(index), 1)[0]
        return frame


def distance(coarse: StoredSolution, fine: StoredSolution, times: Floats) -> tuple[Norms, float]:
    """Return the distance between two solutions at the coarse grid's nodes, and its uncertainty.

    The last of `times` is the end of the run. The uncertainty is how far `max` moves with one point fewer
    in each stencil of the interpolation.
    """
    norms = _distance(coarse, fine, times, fewer=0)
    return norms, abs(norms.max - _distance(coarse, fine, times, fewer=1).max)


def _distance(coarse: StoredSolution, fine: StoredSolution, times: Floats, *, fewer: int) -> Norms:
    problem = fine.result.problem
    electrodes = [entry.x for path, entry in problem.placed().items() if path[0] != "output"]
    axes = [(coarse.result.x, fine.result.x)]
    if coarse.result.y is not None and fine.result.y is not None:
        axes.insert(0, (coarse.result.y, fine.result.y))
    interpolations = []
    for nodes, fine_nodes in axes:
        cells = len(fine_nodes) - 1
        kinks = [
            (x - fine_nodes[0]) / (fine_nodes[-1] - fine_nodes[0]) * cells
            for x in electrodes
            if x is not None
        ]
        interpolations.append(
            EvenInterpolation.at(np.linspace(0, cells, len(nodes)), cells + 1, kinks, fewer)
        )

    largest, l2 = [], []
    for frame, reference in zip(coarse.at(times), fine.at(times), strict=True):
        for axis, interpolation in enumerate(interpolations):
            reference = interpolation.along(reference, axis)
        largest.append(float(abs(frame - reference).max()))
        squares = ((frame - reference) / (largest[-1] or 1.0)) ** 2
        for nodes, _ in axes:
            squares = np.asarray(np.trapezoid(squares, nodes, axis=0))
        l2.append(largest[-1] * math.sqrt(squares))
    return Norms(max=max(largest), l2=max(l2), final_max=largest[-1], final_l2=l2[-1])


def observed_order(
    errors: tuple[float, float], counts: tuple[float, float], finest: float | None
) -> float | None:
    """Return the p for which the errors are in proportion to count^-p.

    Against the `finest` grid they are in proportion to count^-p - finest^-p, since it has an error too.
    """
    if counts[0] == counts[1] or not all(errors):
        return None
    fall = math.log(errors[0] / errors[1])
    if finest is None:
        return fall / math.log(counts[1] / counts[0])
    from scipy.optimize import brentq  # slow to import, and seldom needed

    def misfit(order: float) -> float:
        before, after = (math.expm1(order * math.log(finest / count)) for count in counts)
        return math.log(before / after) - fall

    lowest, highest = -10.0, 30.0
    return float(brentq(misfit, lowest, highest)) if misfit(lowest) * misfit(highest) < 0 else None
