"""What a rig records from a branched cell, worked out without the solver.

The cell's impedance is a sum over the eigenvectors of `SpectralTree`. The filter is SciPy's. The transform is
inverted along a vertical line by an FFT, so no contour has to clear the poles of the filter or the sag.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import interpolate, linalg, signal

from verification.references.spectral_tree import Cell, SpectralTree

RA, RM, CM = 150.0, 20_000.0, 1.0
TAU_MS = 1e-3 * RM * CM
STEP_MS = 0.05
_OVERSAMPLING = 10


@cache
def branched_cell(seed):
    """Give the SWC rows of a soma with a thick trunk and some thinner trees, each of which forks twice."""
    random = np.random.default_rng(seed)
    soma = random.uniform(6, 11)
    rows = [[1, 1, 0, 0, 0, soma, -1]]

    def grow(parent, direction, length, forks):
        start, radius = np.array(rows[parent - 1][2:5]), rows[parent - 1][5]
        end = start + direction * length * random.uniform(0.6, 1.4)
        rows.append([own := len(rows) + 1, 3, *end, max(0.65 * radius, 0.3), parent])
        for _ in range(2 if forks else 0):
            turned = direction + random.normal(0, 0.5, 3)
            grow(own, turned / np.linalg.norm(turned), length, forks - 1)

    for radius, length in [(random.uniform(1.5, 2.5), 220), *[(1.0, 90)] * random.integers(2, 5)]:
        direction = random.normal(size=3)
        direction /= np.linalg.norm(direction)
        rows.append([len(rows) + 1, 3, *(soma * direction), radius, 1])
        grow(len(rows), direction, length, 2)
    return np.round(rows, 3)


@cache
def _modes(seed):
    """Give the capacitance in pF, and the weights and rates for which Z = sum weight/(y + rate), in MΩ."""
    cell = Cell(branched_cell(seed), (1, 1, 1), TAU_MS, lambda _: (RA, RM, CM), longest_um=200)
    tree = SpectralTree(cell, [(1, 1.0)])
    rates, vectors = linalg.eigh(tree.axial.toarray(), np.diag(tree.capacitance))
    return 1e3 * tree.capacitance.sum(), TAU_MS * vectors[0] ** 2, TAU_MS * rates


@dataclass(frozen=True, kw_only=True)
class Rig:
    """The cell of `branched_cell(seed)` under a pipette, or under a voltage clamp."""

    seed: int = 0
    alpha: float = 1.0
    sag_ratio: float = 0.0
    sag_tau_ms: float = 60.0
    shunt_ns: float = 0.0
    series_mohm: float = 20.0
    pipette_pf: float = 2.0
    bridge_mohm: float = 12.0
    filter_hz: float = 10_000.0
    is_voltage_clamp: bool = False

    @property
    def swc(self):
        rows = branched_cell(self.seed)
        return "".join("{:.0f} {:.0f} {} {} {} {} {:.0f}\n".format(*row) for row in rows)

    @property
    def properties(self):
        """The true values, under the names that a fit gives them."""
        return {
            "input_resistance_mohm": self._impedance(np.zeros(1, complex)).real.item(),
            "tau_ms": TAU_MS,
            "capacitance_pf": _modes(self.seed)[0],
            "series_mohm": self.series_mohm - (0 if self.is_voltage_clamp else self.bridge_mohm),
            "sag_ratio": self.sag_ratio,
            "alpha": self.alpha,
            "rm_ohm_cm2": RM,
            "cm_uf_cm2": CM,
            "ra_ohm_cm": RA,
        }

    def pulse_response(self, on, off, end):
        """Give the times from 0 to `end`, and what the amplifier shows for a pulse of 1 nA or 1 mV."""
        count, step = round(end / STEP_MS), STEP_MS / _OVERSAMPLING
        size, damping = 4 * count * _OVERSAMPLING, 4 / end
        s = damping + 2j * np.pi * np.fft.rfftfreq(size, step)
        # The impedance is smooth along the line, so a spline stands for it.
        knots = np.linspace(0, np.arcsinh(s[-1].imag / damping), 400)
        spline = interpolate.CubicSpline(knots, self._impedance(damping * (1 + 1j * np.sinh(knots))))
        load = spline(np.arcsinh(s.imag / damping)) + self.series_mohm
        shown = (
            1 / load
            if self.is_voltage_clamp
            else 1 / (1 / load + 1e-3 * self.pipette_pf * s) - self.bridge_mohm
        )
        above, below = signal.bessel(4, 2e-3 * np.pi * self.filter_hz, analog=True, norm="mag")
        shown *= np.polyval(above, s) / np.polyval(below, s) * (np.exp(-s * on) - np.exp(-s * off)) / s
        times = STEP_MS * np.arange(count)
        return times, np.fft.irfft(shown)[: size // 4 : _OVERSAMPLING] / step * np.exp(damping * times)

    def _impedance(self, s):
        _, weights, rates = _modes(self.seed)
        y = (s * TAU_MS) ** self.alpha + 1 + self.sag_ratio / (1 + s * self.sag_tau_ms)
        return 1 / (1 / ((1 / np.add.outer(y, rates)) @ weights) + 1e-3 * self.shunt_ns)
