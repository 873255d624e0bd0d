"""The past of a run, at a fixed cost in time and memory for each step.

Integrated once, the equation is C v - q0 + sum over the terms of kernel * g = 0. Here g is a term's current,
the star is a convolution, and a kernel's transform is factor(s)/s. Each kernel is a sum of exponentials
w_j exp(-r_j t) with the same rates, so the whole of the past is one array z_j for each rate:

    C v + sum_j z_j = 0,    z_j' = sum over the terms of w_j g - r_j z_j

The rate 0 holds the initial charge q0 too. In the modes of a step, z_j' is s (z_j - its value at the start),
which gives the z in closed form. The idea is that of N. Guglielmi and E. Hairer, arXiv 2506.04188.
"""

import numpy as np

from solver.arrays import AT_ONCE, Complexes, Floats
from solver.compiled import kernel, vectors
from solver.domains.fixed import Term
from solver.memory import Exponentials
from solver.schemes.radau.collocation import AT_END, CONSTANT, Step

_BLOCK = 256
_PARTS = 2 * AT_ONCE
_TERMS, _INPUT = len(Term), int(Term.INPUT)


class History:
    """The z [rate, unknown], and the factors that they put on the terms in one step."""

    def __init__(self, exponentials: Exponentials, initial_charge: Floats) -> None:
        self._rates, self._weights = exponentials.rates, np.ascontiguousarray(exponentials.weights)
        self._z = np.zeros((len(self._rates), len(initial_charge)))
        self._z[0] = -initial_charge
        of_input = self._weights[Term.INPUT - 1]
        self.unlike_input = [term for term in list(Term)[1:] if (self._weights[term - 1] != of_input).any()]
        """The terms whose memory is not that of the inputs."""
        self._decays, self._gains = np.empty(len(self._rates)), np.empty((len(self._rates), AT_ONCE), complex)

    def begin(self, step: Step) -> tuple[Complexes, Complexes]:
        """Give the step's factors [term, mode] and the load of the past [unknown, mode].

        The equation is divided by the inputs' kernel, so their factor is 1.
        """
        factors, of_past = np.empty((_TERMS, AT_ONCE), complex), np.empty(self._gains.shape, complex)
        _weigh(self._rates, self._weights, step.s, factors, of_past, self._decays, self._gains)
        return factors, _summed(self._z, of_past)

    def advance(self, currents: dict[Term, Complexes]) -> None:
        """Move to the step's end, given the outward currents [unknown, mode] of each kind of memory."""
        for term, current in currents.items():
            _decay_and_add(self._z, self._decays, self._weights[term - 1], self._gains, current)
            self._decays[:] = 1


@kernel
def _weigh(
    rates: Floats,
    weights: Floats,
    s: Complexes,
    factors: Complexes,
    of_past: Complexes,
    decays: Floats,
    gains: Complexes,
) -> None:
    """Fill in the last four arrays for a step. In its modes z = (s CONSTANT z_start + w g)/(s + r).

    So the load of the past is the sum of `of_past` z_start, and z_end = `decays` z_start + w Re(`gains` g).
    """
    for mode in range(AT_ONCE):
        for term in range(_TERMS):
            factors[term, mode] = term == 0
        for j in range(len(rates)):
            resolvent = (s[mode] + rates[j]).conjugate() / (
                (s[mode].real + rates[j]) ** 2 + s[mode].imag ** 2
            )
            of_past[j, mode], gains[j, mode] = resolvent * s[mode] * CONSTANT[mode], resolvent * AT_END[mode]
            decays[j] = (decays[j] if mode else 0) + (of_past[j, mode] * AT_END[mode]).real
            for term in range(1, _TERMS):
                factors[term, mode] += weights[term - 1, j] * resolvent
        scale = 1 / factors[_INPUT, mode]
        for term in range(_TERMS):
            factors[term, mode] *= scale
        for j in range(len(rates)):
            of_past[j, mode] *= -scale


@kernel
def _summed(z: Floats, weights: Complexes) -> Complexes:
    """Give sum_j z[j, n] weights[j, mode], as [n, mode]."""
    found = np.empty((z.shape[1], AT_ONCE), np.complex128)
    sums, of_rate = vectors(found, AT_ONCE), vectors(weights, AT_ONCE)
    for n in range(len(found)):
        total = z[0, n] * of_rate[0]
        for j in range(1, len(z)):
            total += z[j, n] * of_rate[j]
        sums[n] = total
    return found


@kernel
def _decay_and_add(z: Floats, decays: Floats, weights: Floats, gains: Complexes, currents: Complexes) -> None:
    """Set z[j, n] = decays[j] z[j, n] + weights[j] Re(sum of gains[j] currents[n]), in blocks of unknowns."""
    block, parts = np.empty((_PARTS, _BLOCK)), currents.reshape(-1).view(np.float64)
    for first in range(0, len(currents), _BLOCK):
        count, own = min(_BLOCK, len(currents) - first), parts[_PARTS * first :]
        for n in range(count):
            for part in range(_PARTS):
                block[part, n] = own[_PARTS * n + part]
        for j in range(len(z)):
            row, decay, weight = z[j, first : first + count], decays[j], weights[j]
            a, b, c = gains[j, 0], gains[j, 1], gains[j, 2]
            for n in range(count):
                gained = a.real * block[0, n] + b.real * block[2, n] + c.real * block[4, n]
                gained -= a.imag * block[1, n] + b.imag * block[3, n] + c.imag * block[5, n]
                row[n] = decay * row[n] + weight * gained
