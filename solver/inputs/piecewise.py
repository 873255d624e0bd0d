"""Functions of time as polynomials on panels."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solver.arrays import EPSILON, ROUNDING, Floats, Indices

# A snapped edge may stretch its panels by this much, so that even a very short pulse keeps its charge.
_MOST_STRETCH = 1e-6
# Even one rounding error stretches a panel this thin, against t, so it is rescaled to keep its charge.
_THIN = 1e-8


@dataclass(frozen=True)
class Piecewise:
    """Several terms that share their panels, from t = 0 to the end of the run.

    On (edges[i], edges[i + 1]], a term is the sum of coefficients[i, j, term] lag^j. The lag runs backwards,
    from 0 at the panel's end to 1 at its start, as the history integral does.
    """

    edges: Floats
    """[panel + 1], rising from 0 to the end of the run."""
    coefficients: Floats
    """[panel, power, term]."""
    impulse: Floats
    """Each term's weight of delta(t)."""

    @classmethod
    def constant(cls, value: float, t_end: float, *, impulse: float = 0.0) -> "Piecewise":
        return cls(np.array([0.0, t_end]), np.full((1, 1, 1), value), np.array([impulse]))

    @property
    def powers(self) -> int:
        return int(self.coefficients.shape[1])

    @property
    def terms(self) -> int:
        return int(self.coefficients.shape[2])

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    def panels_before(self, times: Floats) -> Indices:
        """Find the panel that holds the moment just before each time."""
        return np.searchsorted(self.edges, times) - 1

    def expansions(self, times: Floats, unit: float | Floats, panels: Indices | None = None) -> Floats:
        """Expand about each time within its panel, as coefficients [time, j, term] of (lag / unit)^j."""
        panels = self.panels_before(times) if panels is None else panels
        series = self.coefficients.take(panels, axis=0)
        if self.powers == 1:
            return series
        widths = self.widths[panels]
        lags = ((self.edges[panels + 1] - times) / widths)[:, None]
        ratios = (unit / widths)[:, None]
        series = np.ascontiguousarray(series.swapaxes(0, 1))
        for lowest in range(self.powers - 2, -1, -1):  # Horner's shift, in the order that vectorises
            series[lowest:-1] += lags * series[lowest + 1 :]
        for lowest in range(1, self.powers):
            series[lowest:] *= ratios
        return series.swapaxes(0, 1)

    def delayed(self, onset: float, size: float, end: float) -> "Piecewise":
        """Give this many times the function that is 0 until `onset`, and then follows this one to `end`."""
        edges = self.edges + onset
        last = int(edges.searchsorted(end)) - 1
        cut_short = self.expansions(np.array([end - onset]), end - edges[last], np.array([last]))
        series = np.concatenate([np.zeros_like(cut_short), self.coefficients[:last], cut_short])
        return Piecewise(np.concatenate([[0], edges[: last + 1], [end]]), size * series, 0 * self.impulse)

    def snapped(self, nearest: Floats) -> "Piecewise":
        """Move each edge onto `nearest[edge]` if it is only a rounding error away."""
        inner = self.edges[1:-1]
        moves = abs(nearest[1:-1] - inner)
        close = moves <= 8 * EPSILON * inner
        if not close.all():
            furthest = _MOST_STRETCH * np.minimum(self.widths[:-1], self.widths[1:])
            close |= moves <= np.minimum(furthest, ROUNDING * inner)
        if not moves.any():
            return self
        edges = self.edges.copy()
        np.copyto(edges[1:-1], nearest[1:-1], where=close)
        kept, coefficients = edges[1:] > edges[:-1], self.coefficients
        if (thin := kept & (self.widths < _THIN * edges[1:])).any():
            coefficients = coefficients / np.where(thin, np.diff(edges) / self.widths, 1)[:, None, None]
        if kept.all():
            return replace(self, edges=edges, coefficients=coefficients)
        return replace(self, edges=edges[np.append(True, kept)], coefficients=coefficients[kept])
