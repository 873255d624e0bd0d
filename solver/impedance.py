"""Input and transfer impedance, straight from a mesh's response at s = i omega."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from solver.arrays import EPSILON, Complexes
from solver.domains.contract import UNRESOLVED, Discretization
from solver.errors import NotFiniteError
from solver.problem import ProblemDocument
from solver.result import Impedance
from solver.rig import Amplifiers, passed_share

Measure = Callable[[ProblemDocument, Discretization[Any], Complexes], dict[str, Complexes]]

if TYPE_CHECKING:
    from solver.schemes.radau.resting import RestingCell

_ROUNDING = 1e4 * EPSILON
"""The relative error that two meshes share, so that their difference does not show it."""


def at_rest(problem: ProblemDocument, space: Discretization[Any]) -> "RestingCell":
    """Find the resting state of a cell with channels. Its impedance is that about this state."""
    from solver.schemes.radau.resting import RestingCell  # here, since it loads numba

    return RestingCell(problem, space)


class ImpedanceSpectrum:
    """Complex impedances at `output.frequencies`, by name. Each is an array [frequency, ...]."""

    def __init__(self, problem: ProblemDocument, space: Discretization[Any], measure: Measure) -> None:
        """`measure` is `at_probes` or `at_samples`."""
        self._problem, self._space, self._measure = problem, space, measure
        self._frequencies = np.array(problem.output.frequencies, dtype=float)
        self._s = 2j * np.pi * self._frequencies * (1e-3 if problem.membrane else 1)  # from Hz to 1/ms
        self._values = measure(problem, space, self._s)
        for values in self._values.values():
            for index in np.nonzero(~np.isfinite(values))[0][:1]:
                frequency = self._frequencies[index]
                advice = "the cell has no steady state; " if frequency == 0 else ""
                raise NotFiniteError(
                    f"output.frequencies[{index}]: the impedance at {frequency:g} is not finite; "
                    f"{advice}use another frequency"
                )

    def result(self) -> Impedance:
        return Impedance(
            frequencies=self._frequencies,
            magnitude={name: np.abs(values) for name, values in self._values.items()},
            phase={name: np.angle(values, deg=True) + 0.0 for name, values in self._values.items()},
        )

    def estimate(self) -> tuple[dict[str, float], list[str]]:
        """Give the largest relative error of each, by a mesh twice as fine, and warn if it is large."""
        errors, warnings = {}, []
        for name, finer in self._measure(self._problem, self._space.refined(2), self._s).items():
            gaps = abs(finer - self._values[name]) / np.maximum(abs(finer), np.finfo(float).tiny)
            errors[name] = error = float(gaps.max() / (1 - 0.5**self._space.order) + _ROUNDING)
            if error > UNRESOLVED:
                worst = self._frequencies[np.unravel_index(gaps.argmax(), gaps.shape)[0]]
                what = f"the impedance at probe {name!r}" if gaps.ndim == 1 else f"the map's {name} impedance"
                warnings.append(
                    f"{what} is uncertain by {error:.0%} at {worst:g}, "
                    "where very little of the signal arrives"
                )
        return errors, warnings[:3]


def at_probes(problem: ProblemDocument, space: Discretization[Any], s: Complexes) -> dict[str, Complexes]:
    """Give each probe's impedance [s] from the one point source, or else from the one pipette."""
    gains, values = (at_rest(problem, space) if problem.channels else space).impedance(s)[None], None
    if not problem.point_sources:
        gains, values = gains * passed_share(problem.pipettes[0], s), np.ones(1)
    path = "pipettes", 0, "value"
    shown, instant = Amplifiers(problem, s).show(gains, np.zeros(gains.shape[:2]), path, values)
    return {probe.name: shown[0, row] + instant[0, row] for row, probe in enumerate(problem.probes)}


def at_samples(problem: ProblemDocument, space: Discretization[Any], s: Complexes) -> dict[str, Complexes]:
    """Give the map [s, sample] of the cell itself, which no pipette's resistance or filter touches."""
    return space.impedance_map(s)
