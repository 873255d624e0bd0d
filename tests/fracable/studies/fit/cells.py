"""A lone soma, whose responses have closed forms, and short ways to fit it."""

import warnings

import numpy as np
from scipy.special import erfcx

import fracable

RM, CM, RA, ORDER = "membrane.rm_ohm_cm2", "membrane.cm_uf_cm2", "membrane.ra_ohm_cm", "equation.alpha"
AREA_CM2 = 4 * np.pi * 15e-4**2
TIMES = np.arange(1001) / 10


def soma(**changes):
    """A sphere of 15 µm that gets 20 pA from t = 10, with constants that are a poor first guess."""
    return {
        "equation": {"alpha": 1, "rest": -70},
        "morphology": {"swc": "1 1 0 0 0 15 -1\n"},
        "membrane": {"ra_ohm_cm": 100, "rm_ohm_cm2": 9000, "cm_uf_cm2": 1.6},
        "parameters": {"amp": 0.02, "onset": 10},
        "point_sources": [{"at": "soma", "value": "amp*heaviside(t - onset)"}],
        "output": {"probes": [{"name": "soma", "at": "soma"}]},
    } | changes


def charging(times=TIMES, *, rm=20_000, cm=1, amp=0.02, onset=10, order=1):
    """The soma's voltage. At order 1/2 the Mittag-Leffler function is erfcx."""
    scaled = (times - onset).clip(min=0) / (1e-3 * rm * cm)
    left = {1: np.exp(-scaled), 0.5: erfcx(np.sqrt(scaled))}[order]
    return -70 + amp * 1e-6 * rm / AREA_CM2 * (1 - left)


def noise(size=0.1, count=None, seed=0):
    return size * np.random.default_rng(seed).standard_normal(count or len(TIMES))


def trace(values, times=TIMES, **keys):
    return {"probe": "soma", "value": {"times": times, "values": values}, **keys}


def request(values=None, **changes):
    """A whole request, in JSON's own types."""
    values = charging() + noise() if values is None else values
    return {"problem": soma(), "free": [RM, CM], "data": [trace(values.tolist(), TIMES.tolist())]} | changes


def fit(problem, free=None, data=None, *, starts=1, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fracable.FracableWarning)
        return fracable.fit(problem, free, data, starts=starts, **keys)


def values_of(result):
    return [number.value for number in result.parameters.values()]


def holds(result, *truth):
    pairs = zip(result.parameters.values(), truth, strict=True)
    return all(number.low <= value <= number.high for number, value in pairs)
