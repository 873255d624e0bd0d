"""The tokenizer, which also takes spellings pasted from Python, MATLAB and typeset papers."""

import re
from typing import NamedTuple


class ExpressionError(ValueError):
    """The text is not an expression. `position` counts characters from 1."""

    def __init__(self, cause: str, position: int) -> None:
        super().__init__(f"at position {position}: {cause}")
        self.position = position


class Token(NamedTuple):
    kind: str
    """One of number, name, symbol, superscript and end."""
    text: str
    position: int

    def __str__(self) -> str:
        return "the end" if self.kind == "end" else repr(self.text[:40])


# One character for one, so that positions still point into the user's text.
_TYPESET = str.maketrans("−–×·⋅\N{ASTERISK OPERATOR}÷", "--****/")

_SPELLINGS = {"**": "^", ".^": "^", ".*": "*", "./": "/", "~=": "!=", "≠": "!=", "≤": "<=", "≥": ">="}
_SPELLINGS |= {"&&": "&", "||": "|", "π": "pi"}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")

_NAME = r"π|[^\W\dπ⁰¹²³⁴-⁹][^\Wπ⁰¹²³⁴-⁹]*"
_TOKEN = re.compile(
    rf"""(?P<symbol>\*\*|\.[*/^]|[<>=!~]=|&&|\|\||[-+*/^<>(),&|≤≥≠])
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?:(?:np|numpy|math|scipy\.special|special)\.)?(?P<name>{_NAME})
      | (?P<superscript>⁻?[⁰¹²³⁴-⁹]+)
      | (?P<stranger>\S)""",
    re.VERBOSE,
)

_ADVICE = {
    "=": "write == to compare, and leave out any 'f =' in front",
    "%": "write mod(a, b)",
    "!": "write gamma(n + 1) for a factorial",
    ";": "leave it out",
    "@": "leave out the '@(x, t)' in front",
    "√": "write sqrt(...)",
    "\\": "write plain text, such as sin(pi*x), and not LaTeX",
    **dict.fromkeys("[]{}", "use round brackets"),
}


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def tokenize(text: str) -> list[Token]:
    tokens = []
    for found in _TOKEN.finditer(text.translate(_TYPESET)):
        kind = str(found.lastgroup)
        word, position = found[kind], found.start() + 1
        if kind == "stranger":
            advice = f"; {_ADVICE[word]}" if word in _ADVICE else ""
            raise ExpressionError(f"{word!r} is not part of an expression{advice}", position)
        tokens.append(Token(kind, _SPELLINGS.get(word, word), position))
    return [*tokens, Token("end", "", len(text) + 1)]


def exponent(superscript: Token) -> float:
    return float(superscript.text.translate(_SUPERSCRIPTS))
