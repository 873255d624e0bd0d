"""Choose the meshes to try, one after another, until one meets `tolerance`."""

import bisect
import math
from typing import Any

import numpy as np

from solver.domains.contract import Discretization
from solver.errors import ToleranceError
from solver.limits import Limits

_SAFETY = 1.5
"""An estimate can fall short by about this factor, so it must be that far under the tolerance."""
_MARGIN = 1.15
_BOLDEST_STEP = 8
_HOPELESS = 16
"""A factor in resolution: beyond the finest mesh, or over which the estimate has not fallen."""


class MeshSearch:
    """Uses the order that the estimates show to choose each next mesh, and says when to give up."""

    def __init__(self, first: Discretization[Any], tolerance: float, frames: int, limits: Limits) -> None:
        self._space, self._tolerance, self._frames, self._limits = first, tolerance, frames, limits
        self._tried: list[tuple[float, int]] = []

    def accepts(self, estimate: float | None) -> bool:
        """Tell whether a mesh with this estimate meets the tolerance."""
        return estimate is not None and _SAFETY * estimate <= self._tolerance

    def after(
        self, space: Discretization[Any], estimate: float | None, warnings: list[str]
    ) -> Discretization[Any]:
        """Give the mesh to try after one whose estimate was too large, or raise `ToleranceError`."""
        self._space = space
        if estimate is None:
            raise self._failure(warnings[-1])
        self._tried.append((estimate, space.resolution))
        if self._has_stalled():
            raise self._failure("more cells no longer help. " + " ".join(warnings))
        excess = min(_SAFETY * estimate / self._tolerance, 1e100)
        growth = _MARGIN * excess ** (1 / max(self._observed_order(), 1))
        boldest = math.pow(_BOLDEST_STEP, 1 / space.dimensions)
        wanted = 2 * math.ceil(space.resolution * min(max(growth, 1.25), boldest) / 2)
        # The first few estimates may not show the order yet, so they are no reason to give up.
        needed = space.resolution * growth / _HOPELESS if len(self._tried) > 3 else 0
        if self._is_too_large(max(wanted, math.ceil(min(needed, self._limits.max_nodes)))):
            finest = bisect.bisect(range(1, self._limits.max_nodes), False, key=self._is_too_large)
            if space.resolution >= finest or needed > finest:
                most = self._space.with_resolution(max(finest, 2)).cells
                raise self._failure(
                    f"at this rate it needs more than the {most:,} cells that the limits allow"
                )
            wanted = min(wanted, finest)
        return space.with_resolution(wanted)

    def _failure(self, cause: str) -> ToleranceError:
        closest = ""
        if self._tried:
            estimate, resolution = min(self._tried)
            cells = self._space.with_resolution(resolution).cells
            closest = f"the closest estimate was {estimate:.3g}, with {cells:,} cells, and "
        return ToleranceError(f"tolerance {self._tolerance:g} cannot be met: {closest}{cause}".strip())

    def _observed_order(self) -> float:
        """Fit the order to the last few meshes, as the error at a jump varies with its place in a cell."""
        if len(self._tried) < 2:
            return self._space.order
        estimates, resolutions = np.log(self._tried[-3:]).T
        return min(-float(np.polyfit(resolutions, estimates, 1)[0]), self._space.order)

    def _has_stalled(self) -> bool:
        """Tell whether many times the cells have brought nothing, even against the worst coarser mesh."""
        estimate, resolution = self._tried[-1]
        coarser = [earlier for earlier, lower in self._tried if lower * _HOPELESS <= resolution]
        return len(coarser) >= 2 and estimate > max(coarser[-2:]) / 2

    def _is_too_large(self, resolution: int) -> bool:
        space = self._space.with_resolution(resolution)
        stored = self._frames * space.size
        return stored > self._limits.max_stored_values or space.exceeded_limit(self._limits) is not None
