"""The distance from the problem's exact solution."""

from typing import Any

import numpy as np

from solver.arrays import Floats
from solver.domains.contract import Discretization
from solver.inputs.formula import Formula, require_finite
from solver.result import Norms


class NormTracker:
    """Keeps the norms of the error up to date as the frames of the levels arrive, in order."""

    def __init__(self, exact: Formula, space: Discretization[Any]) -> None:
        self._exact, self._space = exact, space
        self.norms = Norms(max=0, l2=0, final_max=0, final_l2=0)
        self.warnings: list[str] = []

    def add(self, times: Floats, frames: Floats) -> None:
        coordinates = {**self._space.coordinates, "t": times[:, None, None]}
        exact = self._exact.unchecked(coordinates)
        if times[0] == 0 and np.isnan(exact[0]).any():  # as in erfc(x / sqrt(t))
            self.warnings.append("exact is NaN at t = 0 on some nodes, which the errors leave out")
            exact = np.concatenate([np.where(np.isnan(exact[:1]), frames[:1], exact[:1]), exact[1:]])
        require_finite(self._exact.name, exact, coordinates)
        errors = abs(frames - exact)
        require_finite("the distance from exact", errors, coordinates)
        largest = errors.max(axis=(1, 2))
        errors /= np.where(largest > 0, largest, 1)[:, None, None]  # squares could leave the range of floats
        l2 = largest * np.sqrt(self._space.integrate(np.square(errors, out=errors)))
        self.norms = Norms(
            max=max(self.norms.max, float(largest.max())),
            l2=max(self.norms.l2, float(l2.max())),
            final_max=float(largest[-1]),
            final_l2=float(l2[-1]),
        )
