"""Finds the units in column headings, and knows their sizes in ms, nA, mV and µm."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    """What a unit measures, such as "current", and its size in the unit that problems use for that."""

    kind: str
    size: float


class Heading(NamedTuple):
    """A column's name, and its unit as the file spells it."""

    name: str
    unit: str | None = None

    def with_unit(self, unit: str | None) -> "Heading":
        """Take the unit that the column's cells carry, which outranks the heading's."""
        return Heading(self.name, unit or self.unit)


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
CONDUCTANCES = {
    f"{prefix}S": Unit("conductance", size)
    for prefix, size in {"p": 1e-3, "n": 1.0, "u": 1e3, "µ": 1e3, "μ": 1e3, "m": 1e6, "": 1e9}.items()
}
"""The units of conductance, in nS. Rigs also write seconds as S, so `unit_in` tells the two apart."""
_LOOK_ALIKES = ("Pa", "Na", "nS", "pS")  # pascals, sodium, siemens
_ALSO_NAMES = ("amp", "amps", "min")  # "stim_amp" is an amplitude, and "v_min" a minimum

_OTHER_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d<>", "()[]()")
_BRACKETED = re.compile(r"(.*?)(\s*)[(\[{]\s*(?:in )?([^()\[\]{}]*?)\s*[)\]}]")
_BRACKETED_WORD = re.compile(r"[(\[]\s*([^\W\d]+)\s*[)\]]")
_SLASHED = re.compile(r"(.+?)\s*/\s*([^\W\d_]+)")
_LETTERS = re.compile(r"[^\W\d_]+")
_WORD = re.compile(r"(?i:time|current|voltage|potential)(?=[A-Z][a-zA-Z]|[munpµμ][AVs])|[^\W_]+")
_PLAIN_UNIT = re.compile(r"[munpfµμ]A|[muµμ][Vs]|[np]S|[mu]?secs?|seconds")
_DIVISOR = re.compile(r"[cmuµμ]m[2²]?|[pnuµμ]F|m?s")
_TIME_WORDS = r"t|times?|time ?stamps?|elapsed|zeit|temps|tiempo|tempo|tijd"
_SIGNAL_WORDS = r"[iv]m?|u|.*(current|voltage|potential)s?"
_TIME = re.compile(rf"(?i)({_TIME_WORDS})([\s_.-].*)?")
_SIGNAL = re.compile(rf"(?i){_SIGNAL_WORDS}")
_CONDUCTANCE = re.compile(r"(?i)g([\s_.-].*|syn|ampa|nmda|gaba.?|exc?|inh?|[ei])?|.*conductance.*")
_QUANTITY = re.compile(rf"(?i){_TIME_WORDS}|.*times?|{_SIGNAL_WORDS}")


def known_unit(text: str | None) -> Unit | None:
    if text is None or text in _LOOK_ALIKES:
        return None
    return _UNITS.get(text.casefold().replace("μ", "u").replace(" ", ""))


def unit_in(heading: Heading) -> Unit | None:
    """Give the unit of a column, where a capital S may stand for siemens or for seconds.

    µS, nS and pS are conductances unless the name says time. S and mS are times unless it says conductance.
    """
    if heading.unit in CONDUCTANCES and not _names_time(heading.name):
        is_rare = heading.unit in ("S", "mS")
        if not is_rare or _CONDUCTANCE.fullmatch(heading.name):
            return CONDUCTANCES[heading.unit]
    return known_unit(heading.unit)


def _names_time(name: str) -> bool:
    return bool(_TIME.fullmatch(name)) or "time" in name.lower()


def mentions_unit(line: str) -> bool:
    return any(known_unit(word) for word in _BRACKETED_WORD.findall(line))


def read_heading(text: str) -> Heading:
    """Split "I (pA)", "I [pA]", "I/pA" or "I_pA" into a name and a unit.

    A unit that cannot be converted is kept too, so that the column is not taken to be in the problem's.
    """
    text = " ".join(text.split())[:200]
    plain = text.translate(_OTHER_BRACKETS)
    if match := _BRACKETED.fullmatch(plain):
        name, space, unit = match.groups()
        is_word = re.match(r"[^\W\d]|[%°]", unit) and (space or _TIME.fullmatch(name))
        if is_word or any(known_unit(word) or _PLAIN_UNIT.fullmatch(word) for word in _LETTERS.findall(unit)):
            return Heading(name or unit, unit)
    if (match := _SLASHED.fullmatch(text)) and known_unit(match[2]) and _QUANTITY.fullmatch(match[1]):
        return Heading(match[1], match[2])
    bracketed = filter(known_unit, _BRACKETED_WORD.findall(plain))
    return Heading(text, next(bracketed, None) or _unit_among(_WORD.findall(text)))


def _unit_among(words: list[str]) -> str | None:
    """Find a unit among the words of a heading such as "I_pA_2", "timeMs" or R's "Time..s."."""
    words = [word for word in words if word not in ("in", "per")]
    for index, word in reversed(list(enumerate(words))):
        before = words[index - 1] if index else ""
        is_last = index == len(words) - 1
        if _DIVISOR.fullmatch(word) and _PLAIN_UNIT.fullmatch(before):
            return f"{before}/{word}"
        # "cell_A" is not in amperes, "PV_cell" not in picovolts, and "Vm 50 pA step" not a current.
        if (
            (_PLAIN_UNIT.fullmatch(word) and not before.isdigit())
            or (is_last and known_unit(word) and len(word) > 1 and word.lower() not in _ALSO_NAMES)
            or (word in ("A", "V") and _SIGNAL.fullmatch(before))
            or (
                word in ("s", "S", "h", "min")
                and (_TIME.fullmatch(before) or before.lower().endswith("time"))
            )
        ):
            return word
    return None


def is_time(heading: Heading) -> bool:
    unit = unit_in(heading)
    return unit.kind == "time" if unit else bool(_TIME.fullmatch(heading.name))


def is_signal(heading: Heading) -> bool:
    """Tell whether the heading names a current, a voltage or a unit of something other than time."""
    return not is_time(heading) and bool(unit_in(heading) or _SIGNAL.fullmatch(heading.name))
