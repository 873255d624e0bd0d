"""The impedance at frequency 0, which is a limit unless the three orders are equal.

Against the input, the axial admittance goes as s^(alpha3 - alpha1), and the leak as s^(alpha3 - alpha2). As s
goes to 0 each of them vanishes, stays or grows without bound, while a clamp stays and capacitance vanishes.
"""

from dataclasses import dataclass

import numpy as np

from solver.domains.tree.circuit import Symbols
from solver.problem import Equation

_SLIGHT = 1e-16
"""Stands for a ratio that vanishes. Its square root is the error that this leaves."""


@dataclass(frozen=True, kw_only=True)
class SteadyLimit:
    """A steady state that stands for the limit."""

    symbols: Symbols
    confinement: float = 1.0
    """How much the leak outweighs the axial admittance. Above 1, no voltage gets away from the source."""


def steady_limit(equation: Equation, *, is_clamped: bool, has_own_leak: bool) -> SteadyLimit | float:
    """Give the steady state to solve for, or else the impedance at the source, which is 0 or infinite.

    The flags tell whether a clamp, and a sphere or a shunt, sit at the very place of the source.
    """
    axial, leak = np.round([equation.alpha3 - equation.alpha1, equation.alpha3 - equation.alpha2], 12)
    along_cable = np.round(axial + leak, 12)  # twice the power of a long cable's input admittance
    if leak < 0 and (has_own_leak or along_cable < 0):
        return 0.0
    if axial <= 0:
        return SteadyLimit(symbols=Symbols.steady(axial=1 / _SLIGHT if axial else 1, leak=0 if leak else 1))
    if along_cable > 0 and not (is_clamped or (has_own_leak and leak == 0)):
        return np.inf
    if leak >= axial:
        return SteadyLimit(symbols=Symbols.steady(axial=_SLIGHT, leak=_SLIGHT * (leak == axial)))
    weight = _SLIGHT**-0.5 if along_cable == 0 else _SLIGHT**0.5 if leak > 0 else 1.0
    return SteadyLimit(symbols=Symbols.steady(axial=_SLIGHT * weight, leak=weight), confinement=1 / _SLIGHT)
