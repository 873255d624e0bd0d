"""Recordings of one compartment, 200 MΩ and 100 pF, from its closed forms."""

import numpy as np
from scipy import signal

RESISTANCE, TAU, SERIES = 200.0, 20.0, 10.0
TIMES = np.arange(2000) / 5
ON, OFF = 50.0, 200.0
STEP = "pulse(t, 50, 200)"


def step(size, times=TIMES):
    return size * ((times >= ON) & (times < OFF))


def noise(size, seed=0):
    return size * np.random.default_rng(seed).normal(size=len(TIMES))


def voltage(picoamps, seed=0, rest=-70.0):
    on, off = (-np.expm1(-np.maximum(TIMES - edge, 0) / TAU) for edge in (ON, OFF))
    return rest + picoamps / 1000 * RESISTANCE * (on - off) + noise(0.05, seed)


def clamp_current(millivolts, seed=0):
    """In pA, through the series resistance and a four-pole Bessel filter at 1 kHz."""
    total = RESISTANCE + SERIES
    zeros, poles = signal.bessel(4, 2 * np.pi, analog=True, norm="mag")
    admittance = np.polymul(zeros, [TAU, 1]), np.polymul(poles, [TAU * SERIES, total])
    return -30 + 1000 * signal.lsim(admittance, step(millivolts), TIMES, interp=False)[1] + noise(2, seed)


def spike(at):
    return 90 * np.exp(-(((TIMES - at) / 0.5) ** 2))


def table(columns, times=TIMES, time="t (ms)"):
    rows = np.column_stack([times, *columns.values()])
    return "\n".join(
        [",".join([time, *columns]), *(",".join(f"{each:.7g}" for each in row) for row in rows), ""]
    )


def write(path, *sweeps, **keys):
    """Write one sweep as CSV, or several as PatchMaster does. Each is a dict of columns by heading."""
    titles = [f"Sweep_1_1_{index + 1}\n" * (len(sweeps) > 1) for index in range(len(sweeps))]
    path.write_text(
        "".join(title + table(sweep, **keys) for title, sweep in zip(titles, sweeps, strict=True))
    )
    return path


def current_step(picoamps, seed=0, extra=0):
    return {"I (pA)": step(picoamps), "V (mV)": voltage(picoamps, seed) + extra}
