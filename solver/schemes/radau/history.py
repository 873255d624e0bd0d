"""The past of a run, at a fixed cost in time and memory for each step.

Integrated once, the equation is C v - q0 + sum over the terms of kernel * g = 0. Here g is a term's current,
the star is a convolution, and a kernel's transform is factor(s)/s. Each kernel is a sum of exponentials
w_j exp(-r_j t) with the same rates, so the whole of the past is one array z_j for each rate:

    C v + sum_j z_j = 0,    z_j' = sum over the terms of w_j g - r_j z_j

The rate 0 holds the initial charge q0 too. In the modes of a step, z_j' is s (z_j - its value at the start),
which gives the z in closed form. The idea is that of N. Guglielmi and E. Hairer, arXiv 2506.04188.
"""

import numpy as np

from solver.arrays import Complexes, Floats
from solver.compiled import kernel
from solver.domains.fixed import Term
from solver.memory import Exponentials
from solver.schemes.radau.collocation import AT_END, CONSTANT, Step

_BLOCK = 512


class History:
    """The z [rate, unknown], and the factors that they put on the terms in one step."""

    def __init__(self, exponentials: Exponentials, initial_charge: Floats) -> None:
        self._rates, self._weights = exponentials.rates[:, None], exponentials.weights
        self._z = np.zeros((len(self._rates), len(initial_charge)))
        self._z[0] = -initial_charge
        of_input = self._weights[Term.INPUT - 1]
        self.unlike_input = [term for term in list(Term)[1:] if (self._weights[term - 1] != of_input).any()]
        """The terms whose memory is not that of the inputs."""

    def begin(self, step: Step) -> tuple[Complexes, Complexes]:
        """Give the step's factors [term, mode] and the load of the past [unknown, mode].

        The equation is divided by the inputs' kernel, so their factor is 1.
        """
        self._resolvents = 1 / (step.s + self._rates)
        self._carried = self._resolvents * (step.s * CONSTANT)
        factors = np.ones((len(Term), len(step.s)), complex)
        factors[1:] = np.dot(self._weights, self._resolvents)
        factors /= factors[Term.INPUT]
        past = np.dot(self._z.T, (self._carried * -factors[Term.CAPACITIVE]).view(float)).view(complex)
        return factors, past

    def advance(self, currents: dict[Term, Complexes]) -> None:
        """Move to the step's end, given the outward currents [unknown, mode] of each kind of memory."""
        decays, at_end = np.dot(self._carried, AT_END).real.copy(), (self._resolvents * AT_END).conj()
        for term, current in currents.items():
            gains = at_end.view(float) * self._weights[term - 1, :, None]
            _decay_and_add(self._z, decays, gains, current.view(float))
            decays = np.ones(len(decays))


@kernel
def _decay_and_add(z: Floats, decays: Floats, gains: Floats, currents: Floats) -> None:
    """Set z[j, n] = decays[j] z[j, n] + sum_k gains[j, k] currents[n, k], a block of unknowns at a time."""
    block = np.empty((6, _BLOCK))
    for first in range(0, len(currents), _BLOCK):
        count = min(_BLOCK, len(currents) - first)
        for n in range(count):
            for k in range(6):
                block[k, n] = currents[first + n, k]
        for j in range(len(z)):
            row = z[j, first : first + count]
            for n in range(count):
                total = decays[j] * row[n]
                for k in range(6):
                    total += gains[j, k] * block[k, n]
                row[n] = total
