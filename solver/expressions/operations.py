"""The operators and functions of expressions. Comparisons and choices pass NaN on, so that it cannot hide."""

import functools
import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from solver.arrays import Numbers

MANY = 10_000

# Outside these ranges the library that computes E_{a,b} is slow or loses its digits.
MITTAG_LEFFLER_RANGES = {"a": (1e-3, 2.0), "b": (1e-3, 5.0)}

# Near 0 the library's closed forms cancel, or divide by zero. The series is exact to rounding there.
_SERIES_RADIUS = 0.25
_SERIES_TERMS = np.arange(30)


@dataclass(frozen=True)
class Operation:
    """An operator or a function, with the fewest and the most operands that it takes."""

    apply: Callable[..., Any]
    fewest: int = 1
    most: int = 1
    binary: Callable[..., Any] | None = None
    """If set, `apply` is this function of two operands, folded from the left."""


def _chained(binary: Callable[..., Any]) -> Operation:
    return Operation(lambda *operands: functools.reduce(binary, operands), 2, MANY, binary)


def _test(holds: Callable[..., Any]) -> Operation:
    return Operation(lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b)), 2, 2)


def _special(name: str, operands: int = 1) -> Operation:
    """Take a function from scipy.special, which is slow to import, when it is first called."""
    return Operation(
        lambda *z: getattr(importlib.import_module("scipy.special"), name)(*z), operands, operands
    )


def _heaviside(z: Numbers, at_zero: float = 0.5) -> Any:
    return np.heaviside(z, at_zero)


def _pulse(t: Numbers, on: Numbers, off: Numbers) -> Any:
    return np.heaviside(t - on, 1.0) * np.heaviside(off - t, 0.0)


def _where(condition: Numbers, if_true: Numbers, if_false: Numbers) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


def _mittag_leffler(z: Numbers, a: float, b: float = 1.0) -> Any:
    import pymittagleffler
    from scipy import special

    z = np.asarray(z, dtype=float)
    values = np.full(z.shape, np.nan)
    ranges = zip((a, b), MITTAG_LEFFLER_RANGES.values(), strict=True)
    if all(least <= order <= most for order, (least, most) in ranges):
        near = abs(z) <= _SERIES_RADIUS
        far = np.isfinite(z) & ~near
        if near.any():
            values[near] = np.polynomial.polynomial.polyval(z[near], special.rgamma(a * _SERIES_TERMS + b))
        values[far] = np.real(pymittagleffler.mittag_leffler(z[far], float(a), float(b)))
    return values


WITH_AN_ORDER = {"besselj": "nu", "besseli": "nu", "gammainc": "a"}
"""Functions whose first argument is a constant order. MATLAB's gammainc has it second."""

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

OPERATORS = {
    "+": _chained(np.add),
    "*": _chained(np.multiply),
    "/": Operation(np.divide, 2, 2),
    "^": Operation(np.power, 2, 2),
    "negate": Operation(np.negative),
    "<": _test(np.less),
    "<=": _test(np.less_equal),
    ">": _test(np.greater),
    ">=": _test(np.greater_equal),
    "==": _test(np.equal),
    "!=": _test(np.not_equal),
}

FUNCTIONS = {
    "sin": Operation(np.sin),
    "cos": Operation(np.cos),
    "tan": Operation(np.tan),
    "cot": Operation(lambda z: 1 / np.tan(z)),
    "sec": Operation(lambda z: 1 / np.cos(z)),
    "csc": Operation(lambda z: 1 / np.sin(z)),
    "asin": Operation(np.arcsin),
    "acos": Operation(np.arccos),
    "atan": Operation(np.arctan),
    "atan2": Operation(np.arctan2, 2, 2),
    "sinh": Operation(np.sinh),
    "cosh": Operation(np.cosh),
    "tanh": Operation(np.tanh),
    "sech": Operation(lambda z: 1 / np.cosh(z)),
    "csch": Operation(lambda z: 1 / np.sinh(z)),
    "coth": Operation(lambda z: 1 / np.tanh(z)),
    "asinh": Operation(np.arcsinh),
    "acosh": Operation(np.arccosh),
    "atanh": Operation(np.arctanh),
    "exp": Operation(np.exp),
    "expm1": Operation(np.expm1),
    "log": Operation(np.log),
    "log1p": Operation(np.log1p),
    "log2": Operation(np.log2),
    "log10": Operation(np.log10),
    "sqrt": Operation(np.sqrt),
    "cbrt": Operation(np.cbrt),
    "hypot": Operation(np.hypot, 2, 2),
    "pow": OPERATORS["^"],
    "gamma": _special("gamma"),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "erfcx": _special("erfcx"),
    "besselj": _special("jv", 2),
    "besseli": _special("iv", 2),
    "gammainc": _special("gammainc", 2),
    "mittag_leffler": Operation(_mittag_leffler, 2, 3),
    "abs": Operation(np.abs),
    "sign": Operation(np.sign),
    "min": _chained(np.minimum),
    "max": _chained(np.maximum),
    "floor": Operation(np.floor),
    "ceil": Operation(np.ceil),
    "mod": Operation(np.mod, 2, 2),
    "where": Operation(_where, 3, 3),
    "heaviside": Operation(_heaviside, 1, 2),
    "pulse": Operation(_pulse, 3, 3),
}

OPERATIONS = OPERATORS | FUNCTIONS

# What NumPy, MATLAB and textbooks call the same functions.
SYNONYMS = {
    "absolute": "abs",
    "arccos": "acos",
    "arccosh": "acosh",
    "arcsin": "asin",
    "arcsinh": "asinh",
    "arctan": "atan",
    "arctan2": "atan2",
    "arctanh": "atanh",
    "fabs": "abs",
    "iv": "besseli",
    "jv": "besselj",
    "ln": "log",
    "maximum": "max",
    "minimum": "min",
    "power": "pow",
    "sgn": "sign",
    "Γ": "gamma",
}
