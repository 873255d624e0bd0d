"""Hold a result's error estimate and warnings against the problem's exact solution."""

from dataclasses import dataclass

import numpy as np

import solver

_LIMITS = solver.Limits(max_nodes=20_000)
"""These keep `tolerance` from grids on which the exact solution is slow to work out."""
_ERROR_OF_THE_REFERENCE = 1e-10


@dataclass(frozen=True, kw_only=True)
class Audit:
    """How one result's errors compare with what it said of them. Each ratio is an error over its estimate."""

    overall_ratio: float
    """The largest error anywhere, over the largest estimate."""
    probe_ratio: float
    """That of the worst probe, against its own estimate."""
    tolerance_ratio: float
    """The largest error over `tolerance`, or 0 if there is none."""
    relative_error: float
    warned: bool

    @property
    def is_silently_wrong(self) -> bool:
        return self.overall_ratio > 3 and not self.warned

    @property
    def has_a_silently_wrong_probe(self) -> bool:
        return self.probe_ratio > 3 and not self.warned

    @property
    def warned_needlessly(self) -> bool:
        return self.warned and self.relative_error < 1e-4


def audit(known) -> Audit | None:
    """Solve a problem and audit the result. Give None if it says that its `tolerance` is out of reach."""
    try:
        result = solver.solve(known.document, limits=_LIMITS)
    except solver.ToleranceError:
        return None
    problem, times = result.problem, result.t[1:]
    held = {name: side.type == "dirichlet" for name, side in problem.sides.items()}
    columns = slice(held["left"], len(result.x) - held["right"])
    rows = slice(None) if result.y is None else slice(held["bottom"], len(result.y) - held["top"])
    y = None if result.y is None else result.y[rows]
    exact = np.array([known.exact(result.x[columns], y, t) for t in times])
    frames = result.u[1:].reshape(len(times), -1, len(result.x))[:, rows, columns]
    traces = {
        probe.name: np.array([known.exact([probe.x], [probe.y], t).item() for t in times])
        for probe in problem.output.probes
    }
    size = max(abs(values).max() for values in (exact, result.u[0], *traces.values()))
    slack = _ERROR_OF_THE_REFERENCE * max(size, 1)
    errors = {name: abs(result.probes[name][1:] - trace).max() - slack for name, trace in traces.items()}
    largest = max(abs(frames - exact).max() - slack, *errors.values(), 0)
    estimate = result.error_estimate
    return Audit(
        overall_ratio=largest / estimate.largest if largest else 0,
        probe_ratio=max(error / estimate.probes[name] if error > 0 else 0 for name, error in errors.items()),
        tolerance_ratio=largest / problem.tolerance if problem.tolerance else 0,
        relative_error=(largest + slack) / size if size else 0,
        warned=bool(result.warnings),
    )
