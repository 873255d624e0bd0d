"""From text to tokens, taking spellings pasted from Python, MATLAB and typeset papers."""

import re
from dataclasses import dataclass
from typing import Literal


class ExpressionError(ValueError):
    """The text is not an expression. `position` counts characters from 1."""

    def __init__(self, cause: str, position: int) -> None:
        super().__init__(f"at position {position}: {cause}")
        self.position = position


@dataclass(frozen=True)
class Token:
    kind: Literal["number", "name", "symbol", "end"]
    text: str
    position: int

    def __str__(self) -> str:
        return "the end" if self.kind == "end" else repr(self.text[:40])


# One character for one, so that positions still point into the user's text.
_TYPESET = str.maketrans("−–×·⋅∗÷", "--****/")

_SPELLINGS = {"**": "^", ".^": "^", ".*": "*", "./": "/", "~=": "!=", "≠": "!=", "≤": "<=", "≥": ">="}
_SPELLINGS |= {"&&": "&", "||": "|", "π": "pi"}
_SUPERSCRIPTS = {"²": "2", "³": "3"}

_TOKEN = re.compile(
    r"""(?P<space>\s+)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<superscript>[²³])
      | (?:(?:np|numpy|math|scipy\.special|special)\.)?(?P<name>[^\W\d²³][^\W²³]*)
      | (?P<symbol>\*\*|\.[*/^]|[<>=!~]=|&&|\|\||[-+*/^<>(),&|≤≥≠])""",
    re.VERBOSE,
)

_ADVICE = {
    "=": "write == to compare, and leave out any 'f =' in front",
    "%": "write mod(a, b)",
    "!": "write gamma(n + 1) for a factorial",
    "√": "write sqrt(...)",
    "\\": "write plain text, such as sin(pi*x), and not LaTeX",
    **dict.fromkeys("[]{}", "use round brackets"),
}


def tokenize(text: str) -> list[Token]:
    text = text.translate(_TYPESET)
    tokens = []
    start = 0
    while start < len(text):
        found = _TOKEN.match(text, start)
        if found is None:
            advice = f"; {_ADVICE[text[start]]}" if text[start] in _ADVICE else ""
            raise ExpressionError(f"{text[start]!r} is not part of an expression{advice}", start + 1)
        if found["number"]:
            tokens.append(Token("number", found["number"], start + 1))
        elif found["name"]:
            tokens.append(Token("name", _SPELLINGS.get(found["name"], found["name"]), start + 1))
        elif found["symbol"]:
            tokens.append(Token("symbol", _SPELLINGS.get(found["symbol"], found["symbol"]), start + 1))
        elif found["superscript"]:
            tokens += [Token("symbol", "^", start + 1), Token("number", _SUPERSCRIPTS[found[0]], start + 1)]
        start = found.end()
    return [*tokens, Token("end", "", len(text) + 1)]
