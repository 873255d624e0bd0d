"""What lies between a cell and its recording: pipettes, and the amplifier's filter.

A pipette is a node with a capacitance C to ground and a resistance R to the cell. If the current I enters it,
and V is the cell's voltage less `rest`, then in Laplace space

    the current into the cell is   (I - s C V)/(1 + s R C)
    the amplifier shows            H(s) ((V + R I)/(1 + s R C) - bridge I)

H is the filter, which a probe or a clamp may have too. The units are ms, mV and nA, and so MΩ, µS and nF.
"""

from collections.abc import Sequence

import numpy as np

from solver.arrays import Complexes, Floats
from solver.problem import Clamp, Path, Pipette, ProblemDocument

_BESSEL = np.array([1.0, 10, 45, 105, 105])
"""The reverse Bessel polynomial of degree 4. The filter is its value at 0 over its value at s, rescaled."""
_HALF_POWER = 2.113917674904216
"""The angular frequency at which that ratio is 3 dB down."""
_POLES = np.roots(_BESSEL) / _HALF_POWER

FILTER_SECTOR = float(np.angle(-_POLES).max())
"""The largest angle between a pole of the filter and the negative real axis: 51.7 degrees."""


def lowpass(filter_hz: float, s: Complexes) -> Complexes:
    """Give H(s) of the four-pole Bessel filter that is 3 dB down at this frequency. s is in 1/ms."""
    return np.asarray(_BESSEL[-1] / np.polyval(_BESSEL, s * (_HALF_POWER / (2e-3 * np.pi * filter_hz))))


def passed_share(pipette: Pipette, s: Complexes) -> Complexes:
    """Give 1/(1 + s R C): the share of a pipette's current that would reach a cell held at rest."""
    return 1 / (1 + s * (pipette.series_mohm * pipette.capacitance_nf))


def admittances(electrodes: Sequence[Pipette | Clamp], s: Complexes) -> Complexes:
    """Give the admittance to ground [electrode, s] that each of these puts on the cell, in µS."""
    found = np.empty((len(electrodes), len(s)), complex)
    for row, electrode in zip(found, electrodes, strict=True):
        if isinstance(electrode, Pipette):
            row[:] = s * electrode.capacitance_nf * passed_share(electrode, s)
        else:
            row[:] = 1 / electrode.series_mohm
    return found


class Amplifiers:
    """Turns the cell's response to one input into what the instruments show, at some points s.

    It takes a row for each of `problem.readings`. It gives the same rows, and then one for each clamp's
    command. A clamp's current is its command less its voltage, over its series resistance.
    """

    def __init__(self, problem: ProblemDocument, s: Complexes) -> None:
        self._s, readings, clamps = s, problem.readings, problem.clamps
        first_pipette = len(problem.output.probes)
        self._pipettes = dict(enumerate(problem.pipettes, first_pipette))
        self._first_row = {"pipettes": first_pipette, "clamps": len(readings)}
        self._places = [*range(len(readings)), *range(len(readings) - len(clamps), len(readings))]
        self._filters = {
            row: lowpass(each.filter_hz, s) for row, each in enumerate((*readings, *clamps)) if each.filter_hz
        }

    def show(
        self,
        gains: Complexes,
        instant: Floats,
        path: Path,
        values: Floats | None,
        start: Floats | None = None,
    ) -> tuple[Complexes, Floats]:
        """Give the response of each row, as gains [term, row, s] and a part [term, row] that has no delay.

        Args:
            gains: The cell's response at the places of the readings, with `instant`, in that same form.
            path: The input in the document that the cell responds to.
            values: For a pipette's current or a clamp's command, the size of each term.
            start: For the initial data, u - rest at each reading. A filter starts as if it had settled there.
        """
        if not (self._pipettes or self._filters or len(self._places) > gains.shape[1]):
            return gains, instant
        commands = slice(gains.shape[1], None)
        gains, instant = gains[:, self._places], instant[:, self._places]
        gains[:, commands] = instant[:, commands] = 0
        own = np.zeros_like(instant)
        if values is not None:
            own[:, self._first_row[str(path[0])] + int(path[1])] = values
        instant[:, commands] += own[:, commands]

        def delay(row: int, factor: Complexes) -> None:
            gains[:, row], instant[:, row] = (gains[:, row] + instant[:, row, None]) * factor, 0

        for row, pipette in self._pipettes.items():
            instant[:, row] += pipette.series_mohm * own[:, row]
            if pipette.capacitance_pf:
                delay(row, passed_share(pipette, self._s))
            if path[-1] == "value":  # the charge with which a pipette starts does not pass the bridge
                instant[:, row] -= pipette.bridge_mohm * own[:, row]
        for row, factor in self._filters.items():
            delay(row, factor)
            if start is not None:
                gains[:, row] += start[self._places[row]] * (1 - factor) / self._s
        return gains, instant
