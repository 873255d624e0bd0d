"""What to tell a user whose expression has a name that means nothing where it stands."""

import difflib
import heapq
from collections.abc import Collection

from solver.expressions.operations import FUNCTIONS, SYNONYMS
from solver.expressions.tokens import Token

_TREE_VARIABLES = frozenset(["z", "distance", "diameter"])
VARIABLES = frozenset("xyt") | _TREE_VARIABLES

# For each quantity: the unit that a problem with `membrane` takes, and the size of other units in that one.
_UNITS = {
    "currents": ("nA", {"fA": 1e-6, "pA": 1e-3, "nA": 1, "uA": 1e3, "mA": 1e6}),
    "potentials": ("mV", {"uV": 1e-3, "mV": 1, "V": 1e3}),
    "times": ("ms", {"us": 1e-3, "ms": 1, "msec": 1, "s": 1e3, "sec": 1e3}),
    "lengths": ("µm", {"nm": 1e-3, "um": 1, "mm": 1e3, "cm": 1e4}),
    "frequencies": ("Hz (in an expression, f Hz is sin(2*pi*f*t/1000))", {"Hz": 1, "kHz": 1e3}),
    "conductances": ("nS", {"pS": 1e-3, "nS": 1, "uS": 1e3}),
}
_UNITS_IN_KEYS = frozenset(["ohm", "kohm", "mohm", "gohm", "ω", "kω", "mω", "gω", "uf", "nf", "pf"])

_LINEAR = (
    "an input cannot depend on the solution. What does goes under reaction, which calls it u. A leak is set "
    "by equation.k2 or membrane, and a conductance at one place by synapses"
)
_MISUNDERSTOOD = {
    **dict.fromkeys(("u", "v", "V", "Vm", "vm"), _LINEAR),
    **dict.fromkeys(
        ("alpha1", "alpha2", "alpha3", "k2", "rest"), "a constant may use numbers and parameters"
    ),
    "soma": 'it is a place on a morphology, written "at": "soma"',
}


def unit_hint(number: Token | None, word: Token) -> str | None:
    """Explain how to write a quantity, if this word is a unit. `number` is the one just before it."""
    unit = word.text.replace("µ", "u").replace("μ", "u")
    cause = f"{word} is a unit, and numbers are written without one"
    if unit.lower() in _UNITS_IN_KEYS:
        return f"{cause}; a key's name gives its unit"
    for quantity, (ours, sizes) in _UNITS.items():
        # Without a number before it, a name such as s or cm is more likely a parameter that is missing.
        if unit in sizes and (number or unit not in ("V", "s", "cm", "sec", "us")):
            written = f", so write {float(number.text) * sizes[unit]:.12g}" if number else ""
            return f"{cause}. With membrane, {quantity} are in {ours}{written}"
    return None


def name_hint(word: Token, names: Collection[str]) -> str:
    """Explain why this word is not among the `names` that an expression may use here."""
    text, usable = word.text, ", ".join(sorted(VARIABLES.intersection(names)))
    if text in FUNCTIONS or text in SYNONYMS:
        return f"{word} is a function; write {text}(...)"
    if text in ("distance", "diameter") and not usable:
        reason = "this is a constant. On a morphology, membrane.regions may use it"
    elif text in _TREE_VARIABLES and usable and "distance" not in names:
        reason = "it is a variable in expressions on a morphology only. Define it under parameters"
    elif text in VARIABLES:
        reason = f"use {usable}" if usable else "this is a constant"
    elif text == "k1":
        reason = "a tree has no single k1" if usable else _MISUNDERSTOOD["k2"]
    elif text == "alpha" and usable:
        reason = "equation.alpha is not given. Use alpha1, alpha2 or alpha3, or define it under parameters"
    elif text in _MISUNDERSTOOD and (usable or _MISUNDERSTOOD[text] != _LINEAR):
        reason = _MISUNDERSTOOD[text]
    else:
        likely = _nearest(text, names) or _as_product(text, names)
        advice = f"did you mean {likely}?" if likely else "define it under parameters, before its use"
        return unit_hint(None, word) or f"unknown name {word}; {advice}"
    return f"{word} has no value here; {reason}"


def function_hint(word: Token) -> str:
    likely = _nearest(word.text, FUNCTIONS)
    advice = f"did you mean {likely}?" if likely else f"the functions are {', '.join(FUNCTIONS)}"
    return f"unknown function {word}; {advice}"


def _nearest(word: str, known: Collection[str]) -> str | None:
    word = word[:40].lower()
    letters = set(word)
    alike = heapq.nsmallest(20, sorted(known), key=lambda other: len(letters ^ set(other.lower())))
    by_lower_case = {candidate.lower(): candidate for candidate in alike}
    close = difflib.get_close_matches(word, by_lower_case, n=1, cutoff=0.7)
    return by_lower_case[close[0]] if close else None


def _as_product(word: str, known: Collection[str]) -> str | None:
    cuts = (cut for cut in range(1, min(len(word), 40)) if word[:cut] in known and word[cut:] in known)
    return next((f"{word[:cut]}*{word[cut:]}" for cut in cuts), None)
