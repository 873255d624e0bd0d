"""Units in column headings, and their size in the lab units: ms, nA, mV and µm."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    kind: str
    size: float


class Heading(NamedTuple):
    name: str
    unit: str | None = None


_PREFIXES = {
    ("",): 0,
    ("m", "milli"): -3,
    ("u", "micro"): -6,
    ("n", "nano"): -9,
    ("p", "pico"): -12,
    ("f",): -15,
}
_BASES = {
    ("s", "sec", "secs", "second", "seconds"): ("time", 3),
    ("a", "amp", "amps", "ampere", "amperes"): ("current", 9),
    ("v", "volt", "volts"): ("voltage", 3),
}
_UNITS = {
    prefix + base: Unit(kind, float(f"1e{power + shift}"))
    for prefixes, power in _PREFIXES.items()
    for bases, (kind, shift) in _BASES.items()
    for prefix in prefixes
    for base in bases
} | {
    "min": Unit("time", 6e4),
    "minutes": Unit("time", 6e4),
    "mv/um": Unit("voltage gradient", 1.0),
    "mv/mm": Unit("voltage gradient", 1e-3),
    "v/cm": Unit("voltage gradient", 0.1),
    "v/m": Unit("voltage gradient", 1e-3),
}
_LOOK_ALIKES = ("Pa", "Na", "nS", "pS")  # pascals, sodium, siemens

_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_BRACKETED = re.compile(r"(.*?)(\s*)[(\[{]\s*(?:in )?([^()\[\]{}]*?)\s*[)\]}]")
_SUFFIXED = re.compile(r"(.+?)(\s*[/,]\s*|\s+in\s+|[\s_.-]+)([^\W\d_]+)")
_BRACKETED_WORD = re.compile(r"[(\[]\s*([^\W\d]+)\s*[)\]]")
_QUANTITY = re.compile(r"(?i)[tivu]|.*(time|current|voltage|potential)s?")
_TIME = re.compile(r"(?i)(t|times?|time ?stamps?|zeit|temps|tiempo|tempo|tijd)([\s_.-].*)?")


def known_unit(text: str | None) -> Unit | None:
    if text is None or text in _LOOK_ALIKES:
        return None
    return _UNITS.get(text.casefold().replace("μ", "u").replace(" ", ""))


def mentions_unit(line: str) -> bool:
    return any(known_unit(word) for word in _BRACKETED_WORD.findall(line))


def read_heading(text: str) -> Heading:
    """Split "I (pA)", "I [pA]", "I/pA" or "I_pA" into a name and a unit."""
    text = " ".join(text.split())[:200].translate(_WIDE_BRACKETS)
    if match := _BRACKETED.fullmatch(text):
        name, space, unit = match.groups()
        if known_unit(unit) or (space and re.match(r"[^\W\d]|[%°]", unit)):
            return Heading(name or unit, unit)
    if (match := _SUFFIXED.fullmatch(text)) and known_unit(match[3]):
        name, joint, unit = match.groups()
        # "cell_A" is not in amperes, and "stim_amp" is an amplitude.
        doubtful = len(unit) == 1 or unit.lower() in ("amp", "amps", "min")
        if "/" in joint and _QUANTITY.fullmatch(name):
            return Heading(name, unit)
        if not doubtful or (_QUANTITY.fullmatch(name) and unit in ("s", "A", "V", "S")):
            return Heading(text, unit)
    for word in _BRACKETED_WORD.findall(text):
        if known_unit(word):
            return Heading(text, word)
    if known_unit(text) and len(text) > 1 and text.lower() not in ("amp", "amps", "min"):
        return Heading(text, text)
    return Heading(text)


def is_time(heading: Heading) -> bool:
    unit = known_unit(heading.unit)
    return unit.kind == "time" if unit else bool(_TIME.fullmatch(heading.name))
