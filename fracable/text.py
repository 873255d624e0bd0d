"""Short pieces of text that figures, tables and summaries share."""

import unicodedata


def plain(text: str, most: int) -> str:
    """Return one line of at most `most` characters. The end is kept, where names tend to differ."""
    line = " ".join("".join(" " if unicodedata.category(sign)[0] == "C" else sign for sign in text).split())
    return line if len(line) <= most else f"{line[: most - 9]}…{line[-8:]}"


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def quantity(value: float, unit: str | None = None, digits: int = 4) -> str:
    return f"{value:.{digits}g} {unit or ''}".strip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
