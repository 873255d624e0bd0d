"""Exact integrals of polynomials against exp(s lag), and the recurrence that chains them."""

import numpy as np

from solver.arrays import Complexes, Floats

_VANISHED = -45.0


def decays(durations: Floats, s: Complexes) -> Complexes:
    """Give exp(s duration) as [duration, s]."""
    return _exp(np.multiply.outer(durations, s))


def moments(widths: Floats, s: Complexes, powers: int) -> Complexes:
    """The integral of exp(s lag) (lag / width)^j from 0 to each width: [width, j, s].

    With z = s width, m_j = (exp(z) - j m_{j-1}) / z. That is stable upwards for large z, downwards for small.
    """
    z = np.multiply.outer(widths, s)
    table = np.empty((powers, *z.shape), complex)
    growth, inverse = _exp(z), 1 / z
    table[0] = (growth - 1) * inverse
    for power in range(1, powers):
        table[power] = (growth - power * table[power - 1]) * inverse

    reach = max(powers - 1, 0.1) / 3
    small = abs(z) < reach
    z, growth = z[small], growth[small]
    moment = np.zeros_like(z)
    for power in range(powers + _run_in(reach, powers), 0, -1):
        moment *= z
        np.subtract(growth, moment, out=moment)
        moment *= 1 / power
        if power <= powers:
            table[power - 1][small] = moment
    table *= widths[:, None]
    return table.swapaxes(0, 1)


def accumulate(state: Complexes, factors: Complexes, kicks: Complexes) -> Complexes:
    """Run y[i] = factors[i] y[i - 1] + kicks[i] from y[-1] = `state`, and give y in the memory of `kicks`."""
    for factor, kick in zip(factors, kicks, strict=True):
        kick += factor * state
        state = kick
    return kicks


def _exp(z: Complexes) -> Complexes:
    # Far out on the hyperbola, the sine and cosine of a huge angle would take most of the time.
    return np.exp(z, out=np.zeros_like(z), where=z.real > _VANISHED)


def _run_in(reach: float, powers: int) -> int:
    """Count the steps that the downward recurrence needs to forget that it started from 0."""
    steps, error = 0, 1.0
    while error > 1e-16:
        steps += 1
        error *= reach / (powers + steps)
    return steps
