"""What electrodes measure on an unbranched cable: impedance, and the currents of voltage clamps.

Both come from the cable's Green's function, which has a closed form. So they have no error in space, and a
clamp's feedback cannot bring in the false poles that a mesh's response at a point could.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from solver.arrays import Complexes, Floats
from solver.domains.contract import Response
from solver.domains.description import CellProperties
from solver.domains.rectangle.loads import Load, point_load
from solver.domains.rectangle.mesh import Mesh
from solver.domains.rectangle.response import Coefficients
from solver.problem import ProblemDocument, Side
from solver.rig import admittances

_NEAR_ZERO = 1e-40, 1e-50


def electrode(problem: ProblemDocument, group: str, index: int) -> tuple[float, float]:
    """Give the place of a point source, pipette or clamp, and the strength of its load for a `value` of 1."""
    entry = getattr(problem, group)[index]
    return entry.x, _per_current(problem) / (entry.series_mohm if group == "clamps" else 1)


def _per_current(problem: ProblemDocument) -> float:
    return problem.membrane.strength_per_nanoamp if problem.membrane else 1.0


class UniformCable:
    """The exact response of a 1D problem to currents at points."""

    def __init__(self, problem: ProblemDocument, coefficients: Coefficients) -> None:
        self._problem, self._coefficients = problem, coefficients
        assert problem.domain.x is not None
        self._start, self._end = problem.domain.x
        self._ends = [_end_condition(side) for side in problem.sides.values()]
        self._sources = np.array([source.x for source in (problem.point_sources or problem.pipettes)[:1]])
        self.readings = np.array([reading.x for reading in problem.readings])
        self.clamps = np.array([each.x for each in problem.shunting])
        """The places of the electrodes that draw current. A pipette with capacitance is a clamp here."""

    def properties(self) -> CellProperties:
        membrane = self._problem.membrane
        assert membrane is not None
        place = np.array([[*self._sources, *self.clamps, self._start][0]])
        squared = membrane.space_constant**2
        green = self._green(place, place, np.array([(1 + membrane.sag_ratio) / squared + 0j])).real.item()
        resistance = green * membrane.strength_per_nanoamp * membrane.time_constant / squared
        return CellProperties(tau_ms=membrane.time_constant, input_resistance_mohm=resistance)

    def transfer(self, targets: Floats, sources: Floats, s: Complexes) -> Complexes:
        """Give the response [s, target, source] to a point load of unit strength, with the clamps off."""
        diffusivity, kappa = self._coefficients.diffusivity_and_kappa(s)
        return self._green(targets, sources, kappa) / diffusivity[:, None, None]

    def strength(self, s: Complexes) -> Complexes:
        """Give the strength of the point load that a unit current makes, at each s."""
        return _per_current(self._problem) * self._coefficients.memory.factors(s).input

    def impedance(self, s: Complexes) -> Complexes:
        """Give the impedance [probe, s] from the one point source, with the clamps on."""
        diffusivity, kappa = self._coefficients.diffusivity_and_kappa(s[s != 0])
        axial = diffusivity / self.strength(s[s != 0])
        values = np.empty((len(s), len(self.readings)), complex)
        values[s != 0], values[s == 0] = self._clamped(axial, axial * kappa, s[s != 0]), self._steady()
        return values.T

    def _clamped(self, axial: Complexes, membrane: Complexes, s: Complexes) -> Complexes:
        """Give the impedance [case, probe] of the cable with these admittances along and across it."""
        shunts = list(admittances(self._problem.shunting, s) / axial)
        return self._green(self.readings, self._sources, membrane / axial, shunts)[:, :, 0] / axial[:, None]

    def _steady(self) -> Complexes:
        """Give the limit of each probe's impedance as s goes to 0.

        The axial and the membrane's admittance go as powers of s. Any powers with the same signs, and the
        same one the larger, have the same limit; so small whole ones stand in, which reach it quickly.
        """
        coefficients, (alpha1, alpha2, alpha3) = self._coefficients, self._coefficients.memory.orders
        powers = np.round([alpha3 - alpha1, alpha3 - (alpha2 if coefficients.leak else 0)], 12)
        whole = np.sign(powers) * (1 + (abs(powers) > abs(powers[::-1])))
        leak = coefficients.leak * (1 + coefficients.sag_ratio)
        scales = np.array([[coefficients.axial], [leak or 1]], complex)
        axial, membrane = scales * np.power(_NEAR_ZERO, whole[:, None]) / _per_current(self._problem)
        near, nearer = self._clamped(axial, membrane, np.zeros(2, complex))
        moving_to = np.where(abs(nearer) < abs(near), 0, np.inf)
        return np.where(np.isclose(near, nearer, rtol=1e-9, atol=0), nearer, moving_to)

    def _green(
        self, targets: Floats, sources: Floats, kappa: Complexes, shunts: Sequence[Complexes] = ()
    ) -> Complexes:
        """Solve -G'' + kappa G = delta(x - source), and give G as [kappa, target, source].

        Each of `shunts` adds that much of delta(x - clamp) to kappa. They are built into the solutions
        from both ends, because taking the clamps' effect away afterwards would cancel behind a tight one.
        """
        kappa = kappa[:, None, None]
        root, length = np.sqrt(kappa), self._end - self._start
        twice = -2 * root

        def waves(distance: Floats | float) -> tuple[Complexes, Complexes]:
            # cosh(root distance) and sinh(root distance)/root, over exp(root distance) lest they overflow.
            fall = np.expm1(twice * np.maximum(distance, 0))
            return 1 + fall / 2, fall / twice

        def from_end(end: int, distance: Floats | float) -> Complexes:
            (value, slope), (cosh, sinh) = self._ends[end], waves(distance)
            return sum(
                (jump * waves(distance - at)[1] for at, jump in kinks[end]), value * cosh + slope * sinh
            )

        # The slope of each end's solution jumps at every clamp on its way.
        kinks: tuple[list[tuple[float, Complexes]], ...] = ([], [])
        for end, distances in enumerate(
            (self.clamps - self._start, self._end - self.clamps) if shunts else ()
        ):
            for clamp in np.argsort(distances):
                kinks[end].append(
                    (distances[clamp], shunts[clamp][:, None, None] * from_end(end, distances[clamp]))
                )

        (value, slope), (far_value, far_slope) = self._ends
        cosh, sinh = waves(length)
        wronskian = (value * far_slope + slope * far_value) * cosh + (
            slope * far_slope + value * far_value * kappa
        ) * sinh
        for at, jump in kinks[0]:
            cosh, sinh = waves(length - at)
            wronskian += jump * (far_value * cosh + far_slope * sinh)
        left, right = np.minimum.outer(targets, sources), np.maximum.outer(targets, sources)
        product = from_end(0, left - self._start) * from_end(1, self._end - right)
        return np.asarray(product * np.exp(root * (left - right)) / wronskian)


def _end_condition(side: Side) -> tuple[float, float]:
    """Give the value and the inward slope, at this end, of a solution that meets its condition."""
    return (0.0, 1.0) if side.type == "dirichlet" else (1.0, side.coefficient or 0.0)


class _ClampedLoad(NamedTuple):
    """The response to a load is `share` times the one without clamps, plus that to the clamps' `currents`."""

    unclamped: Complexes
    """The response [s, probe, term] with the clamps off."""
    share: float
    currents: Complexes
    """What each clamp injects, [s, clamp, term]."""


class ClampedResponse:
    """The `Response` of a cable with clamps: the one without them, plus that to the current of each clamp."""

    def __init__(
        self,
        problem: ProblemDocument,
        cable: UniformCable,
        mesh: Mesh,
        loads: Sequence[Load],
        s: Complexes,
        unclamped: Callable[[Sequence[Load]], Response],
    ) -> None:
        self._cable, self._loads, self._s = cable, loads, s
        self._targets, clamps, self._factor = (
            self._cable.readings,
            self._cable.clamps,
            self._cable.strength(s),
        )
        shunting = set(map(id, problem.shunting))
        self._rows = [row for row, reading in enumerate(problem.readings) if id(reading) in shunting]
        self._series = np.eye(len(clamps)) / admittances(problem.shunting, s).T[:, None]
        """The impedance [s, clamp, clamp] between each clamp's place and the ground, on the diagonal."""
        self._unclamped = unclamped([*loads, *(point_load(mesh, place, np.ones(1)) for place in clamps)])
        self._from_clamps = self._cable.transfer(self._targets, clamps, s) * self._factor[:, None, None]
        self._parts = [self._solve(index) for index in range(len(loads))]

    def frames(self, weights: Sequence[Complexes], values: Sequence[Floats]) -> Floats:
        pairs = list(zip(weights, self._parts, strict=True))
        own = [w * part.share for w, part in pairs]
        of_clamps = np.sum([np.einsum("kts,sct->cks", w, part.currents) for w, part in pairs], axis=0)
        return self._unclamped.frames(
            [*own, *(self._factor * of_clamps)[:, :, None]], [*values, *np.zeros((*of_clamps.shape[:2], 1))]
        )

    def at_probes(self, index: int) -> tuple[Complexes, Floats]:
        part = self._parts[index]
        gains = (part.unclamped * part.share + self._from_clamps @ part.currents).T
        return gains, np.zeros(gains.shape[:2])

    def _solve(self, index: int) -> _ClampedLoad:
        loop = self._from_clamps[:, self._rows] + self._series
        if kink := self._loads[index].kink:
            place, strengths = kink
            unclamped = self._cable.transfer(self._targets, np.array([place]), self._s) * strengths
            for clamp in np.flatnonzero(self._cable.clamps == place)[:1]:
                # A tight clamp takes nearly all of such a load back, so we solve for the little that is left.
                drive = self._series[:, clamp, :, None] * strengths / self._factor[:, None, None]
                return _ClampedLoad(unclamped, 0, np.asarray(np.linalg.solve(loop, drive), complex))
        else:
            gains, instant = self._unclamped.at_probes(index)
            unclamped = (gains + instant[:, :, None]).T
        currents = np.asarray(-np.linalg.solve(loop, unclamped[:, self._rows]), complex)
        return _ClampedLoad(unclamped, 1, currents)
