"""Input and transfer impedance, straight from a mesh's response at s = i omega."""

from typing import Any

import numpy as np

from solver.arrays import EPSILON, Complexes
from solver.domains.contract import UNRESOLVED, Discretization
from solver.errors import NotFiniteError
from solver.problem import ProblemDocument
from solver.result import Impedance
from solver.rig import Amplifiers, passed_share

_ROUNDING = 1e4 * EPSILON
"""The relative error that two meshes share, so that their difference does not show it."""


class ImpedanceSpectrum:
    """The complex impedance from the one point source, or else the one pipette, to each probe."""

    def __init__(self, problem: ProblemDocument, space: Discretization[Any]) -> None:
        self._space, self._names = space, [probe.name for probe in problem.probes]
        self._problem = problem
        self._frequencies = np.array(problem.output.frequencies, dtype=float)
        self._s = 2j * np.pi * self._frequencies * (1e-3 if problem.membrane else 1)  # from Hz to 1/ms
        self._values = self._on(space)
        for index in np.flatnonzero(~np.isfinite(self._values).all(axis=0))[:1]:
            advice = "the cell has no steady state; " if self._frequencies[index] == 0 else ""
            raise NotFiniteError(
                f"output.frequencies[{index}]: the impedance at {self._frequencies[index]:g} is not finite; "
                f"{advice}use another frequency"
            )

    def result(self) -> Impedance:
        return Impedance(
            frequencies=self._frequencies,
            magnitude=dict(zip(self._names, abs(self._values), strict=True)),
            phase=dict(zip(self._names, np.angle(self._values, deg=True) + 0.0, strict=True)),
        )

    def estimate(self) -> tuple[dict[str, float], list[str]]:
        """Give each probe's largest relative error, by a mesh twice as fine, and warn if it is large."""
        finer = self._on(self._space.refined(2))
        gaps = abs(finer - self._values) / np.maximum(abs(finer), np.finfo(float).tiny)
        errors = gaps.max(axis=1) / (1 - 0.5**self._space.order) + _ROUNDING
        warnings = [
            f"the impedance at probe {name!r} is uncertain by {error:.0%} at {self._frequencies[worst]:g}, "
            "where very little of the signal arrives"
            for name, error, worst in zip(self._names, errors, gaps.argmax(axis=1), strict=True)
            if error > UNRESOLVED
        ]
        return dict(zip(self._names, errors.tolist(), strict=True)), warnings[:3]

    def _on(self, space: Discretization[Any]) -> Complexes:
        problem, gains, values = self._problem, space.impedance(self._s)[None], None
        if not problem.point_sources:
            gains, values = gains * passed_share(problem.pipettes[0], self._s), np.ones(1)
        shown, instant = Amplifiers(problem, self._s).show(
            gains, np.zeros(gains.shape[:2]), ("pipettes", 0, "value"), values
        )
        return np.asarray(shown[0] + instant[0, :, None])[: len(self._names)]
