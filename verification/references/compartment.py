"""One classical compartment with the squid's channels, integrated by SciPy from the textbook's equations."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import exprel

RADIUS_UM = 10
AREA_CM2 = 4e-8 * np.pi * RADIUS_UM**2
CAPACITANCE_NF = 1e3 * AREA_CM2


def rates(u):
    """The opening and the closing rates of m, h and n."""
    opening = [1 / exprel(-(u + 40) / 10), 0.07 * np.exp(-(u + 65) / 20), 0.1 / exprel(-(u + 55) / 10)]
    closing = [4 * np.exp(-(u + 65) / 18), 1 / (1 + np.exp(-(u + 35) / 10)), 0.125 * np.exp(-(u + 65) / 80)]
    return np.array(opening), np.array(closing)


def steady_gates(u):
    opening, closing = rates(u)
    return opening / (opening + closing)


class Compartment:
    """A sphere. Densities are in S/cm², and currents in nA."""

    def __init__(self, rest, leak, sodium=0.12, potassium=0.036):
        self.rest, self.densities = rest, 1e6 * AREA_CM2 * np.array([leak, sodium, potassium])

    def current(self, u, gates):
        m, h, n = gates
        return self.densities @ [self.rest - u, m**3 * h * (50 - u), n**4 * (-77 - u)]

    def slopes(self, state, injected=0.0):
        u, gates = state[0], state[1:4]
        opening, closing = rates(u)
        return np.append(
            (self.current(u, gates) + injected) / CAPACITANCE_NF, opening - (opening + closing) * gates
        )

    def resting_state(self):
        u = brentq(lambda u: self.current(u, steady_gates(u)), -90, 0, xtol=1e-13)
        return np.append(u, steady_gates(u))

    def jacobian(self):
        """About the resting state, by central differences."""
        state = self.resting_state()
        return (
            np.transpose([self.slopes(state + d) - self.slopes(state - d) for d in 1e-5 * np.eye(4)]) / 2e-5
        )

    def impedance(self, s):
        return np.linalg.inv(s * np.eye(4) - self.jacobian())[0, 0] / CAPACITANCE_NF


def integrate(slopes, start, times, shown=lambda state: state[0], threshold=0):
    """Give the states [state, time], and the times at which `shown` rises through the threshold."""

    def crossing(_, state):
        return shown(state) - threshold

    crossing.direction = 1
    found = solve_ivp(slopes, (0, times[-1]), start, "LSODA", times, events=crossing, rtol=1e-11, atol=1e-11)
    return found.y, found.t_events[0]
