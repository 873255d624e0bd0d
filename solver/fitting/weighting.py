"""Weighting by the noise's own covariance, which is generalised least squares.

A rig's noise is slow, so a slow residual says less than a quick one of the same size. Plain least squares
treats the two alike, and wastes much of what the data say about the order. Here each trace is averaged into
bins, and the cost is r' C^-1 r for the bins' residuals r and their covariance C. A trace with a baseline has
an offset of its own, which is fitted along with the free numbers.

C is not known at first. So the starts take the noise as white, and `reweighted` then estimates C from the
residuals of the best one.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from solver.arrays import Floats, Indices
from solver.fitting.closed_form import ClosedForm
from solver.fitting.model import Differences, Evaluations, FitModel, Linearisation
from solver.fitting.noise import BinnedTrace, bin_means, noises_of, pauses
from solver.fitting.task import FitTask, Observation, Points

_BINS = 100
_NEAR_EDGES = 0.6
"""This share of the bins crowds behind the edges of the stimuli. The others are spread evenly."""
_MOST_CUTS = 40
_LEAST_NOISE = 2e-5
"""No bin's noise is taken to be below this share of its trace's range."""


def model_of(task: FitTask, observations: Sequence[Observation], evaluations: Evaluations) -> FitModel:
    """Give the model with the weighting that the task asks for."""
    return (WeightedModel if task.weights_by_noise else FitModel)(task, observations, evaluations)


class WeightedModel(FitModel):
    """A model whose cost is that of the bins, and which uses a `ClosedForm` where there is one.

    The bins of all the traces lie end to end. A trace's whitener is a matrix M with M'M = C^-1, so that the
    cost is the sum of squares of M r.
    """

    tolerance = 0.03

    def __init__(self, task: FitTask, observations: Sequence[Observation], evaluations: Evaluations) -> None:
        super().__init__(task, observations, evaluations)
        if not task.shared:
            firsts = {each: _cut(each, edges) for each, edges in self.edges() if each.weight}
            task.shared.update(firsts=firsts, closed_form=ClosedForm.of(self, firsts))
        self._firsts: dict[Observation, Indices] = task.shared["firsts"]
        self._closed_form: ClosedForm | None = task.shared["closed_form"]
        self._counts = {
            each: np.diff(firsts, append=len(each.times)) for each, firsts in self._firsts.items()
        }
        ends = np.cumsum([0, *map(len, self._firsts.values())])
        self._parts = dict(zip(self._firsts, map(slice, ends, ends[1:]), strict=False))
        self._data = self._means({each: each.values for each in self._firsts})
        self._whiteners = {
            each: _whitener(np.diag(1 / (each.weight * counts)), each)
            for each, counts in self._counts.items()
        }
        self.samples = len(self._data)

    def reweighted(self, point: Floats) -> Self:
        """Give the model with the covariance that the residuals at this point show."""
        linear = self.linearised(Differences(self, point, np.ones(len(point), bool)), [], {})
        model = copy.copy(self)
        model._whiteners, model.least_cost = {}, 1e-3
        for pool, noise in noises_of(linear.binned, len(point)):
            for each, covariance in zip(pool, noise.bin_covariances(), strict=True):
                floor = (_LEAST_NOISE * (np.ptp(each.values) or 1)) ** 2
                model._whiteners[each] = _whitener(covariance + floor * np.eye(len(covariance)), each)
        return model

    def costs(self, points: Points) -> Floats:
        return np.asarray(np.square(self._whitened(self._model(points) - self._data)).sum(axis=1))

    def can_solve(self, point: Floats) -> bool:
        return self._closed_form is not None or super().can_solve(point)

    def property_at(self, name: str, points: Points) -> Floats:
        if self._closed_form:
            return self._closed_form.property_at(name, points)
        return super().property_at(name, points)

    def triangle(self, differences: Differences) -> Floats:
        rows = self._model(differences.points)
        differences.slopes(rows)
        rows[0] -= self._data
        return _triangle(self._whitened(rows))

    def linearised(
        self, differences: Differences, others: Points, gaps: Mapping[Observation, Floats]
    ) -> Linearisation:
        curves = dict(self.curves([differences.points[0], *others[-1:]]))
        rows = self._model([*differences.points, *others])
        # The gap to the finer mesh then holds any error of the closed form too.
        gap = self._means({each: curves[each][0] + gaps.get(each, 0) for each in self._firsts}) - rows[0]
        directions, binned = differences.directions(rows), {}
        for each, part in self._parts.items():
            firsts, counts, whitener = self._firsts[each], self._counts[each], self._whiteners[each]
            binned[each] = BinnedTrace(
                starts=each.times[firsts],
                ends=each.times[firsts + counts - 1],
                counts=counts.astype(float),
                residuals=self._data[part] - rows[0, part],
                directions=directions[:, part].T,
                scores=whitener.T @ (whitener @ directions[:, part].T),
                scatter=np.zeros((len(counts), len(directions), len(directions))),
                misfits=np.zeros((len(counts), 0)),
                has_baseline=each.has_baseline,
                weight=each.weight,
                fast_variance=float(
                    np.square(np.diff(each.values - curves[each][0])).sum() / counts.sum() / 2
                ),
            )
        triangle = _triangle(self._whitened(np.vstack([directions[: len(self.task.free)], gap])))
        return Linearisation(triangle=triangle, binned=binned, curves=curves)

    def _model(self, points: Points) -> Floats:
        """Give the model's means [point, bin]."""
        if self._closed_form:
            self.evaluations.count += len(points)
            self.evaluations.tick()
            return self._closed_form.means(points)
        means = {
            each: bin_means(rows, self._firsts[each]) for each, rows in self.curves(points) if each.weight
        }
        return np.hstack([means[each] for each in self._firsts])

    def _means(self, values: Mapping[Observation, Floats]) -> Floats:
        return np.hstack([bin_means(values[each], firsts) for each, firsts in self._firsts.items()])

    def _whitened(self, rows: Floats) -> Floats:
        return np.hstack([rows[:, part] @ self._whiteners[each].T for each, part in self._parts.items()])


def _triangle(rows: Floats) -> Floats:
    """Give the square factor R of the matrix A = QR that has these columns."""
    return np.asarray(np.linalg.qr(np.vstack([np.zeros((len(rows),) * 2), rows.T]), mode="r"))


def _whitener(covariance: Floats, observation: Observation) -> Floats:
    """Invert the covariance's Cholesky factor. With a baseline, take out what an offset explains."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariance * (1 + 1e-9 * np.eye(len(covariance)))))
    if observation.has_baseline:
        offset = whitener.sum(axis=1)
        whitener -= np.outer(offset, offset @ whitener) / (offset @ offset)
    return np.asarray(whitener)


def _cut(observation: Observation, edges: Floats) -> Indices:
    """Cut a trace into bins that widen with the time since an edge, and give the first sample of each."""
    times = observation.times
    if len(times) <= _BINS:
        return np.arange(len(times))
    edges = np.append(-np.inf, edges[edges > 0] if observation.has_baseline else edges)
    latest = edges.searchsorted(times) - 1
    closeness = 1 / (times - edges[latest] + (np.median(np.diff(times)) or 1))
    density = _NEAR_EDGES * closeness / (closeness.sum() or 1) + (1 - _NEAR_EDGES) / len(times)
    reached = np.cumsum(density)
    cuts = np.union1d(reached.searchsorted(reached[-1] * np.arange(_BINS) / _BINS), pauses(times))
    at_edges = 1 + np.flatnonzero(np.diff(latest))
    return np.union1d(cuts, at_edges) if len(at_edges) <= _MOST_CUTS else cuts
