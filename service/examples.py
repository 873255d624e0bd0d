"""The request bodies in examples/, which the page, /docs and `fracable example` offer."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fracable.studies import kind_of

_PACKAGE = Path(__file__).parent
_IN_WHEEL = _PACKAGE / "example_files"
_IN_CHECKOUT = _PACKAGE.parent / "examples"

# In the order in which they are offered.
ABOUT = {
    "spiny-dendrite": "Spines trap ions and slow their spread, which orders below 1 describe. "
    "50 pA enter for 15 ms, and three sites record.",
    "dendrite-step": "A steady current into one end of a sealed, classical cable. "
    "Lower the orders to see the fractional response.",
    "rallpack1": "The standard test of neural simulators (Bhalla, Bilitch and Bower, 1992).",
    "relaxation": "The solution is known while both orders are equal, so the parameter order sets both. "
    "Below 1, its slope at t = 0 is infinite.",
    "paper-1d": "The midpoint scheme on its authors' Example 2, whose solution is known.",
    "paper-2d": "The midpoint scheme on its authors' problem in a square, whose solution is known.",
    "sweep-orders": "One pulse in one dendrite, for six pairs of orders, the classical pair among them.",
    "convergence-table2": "The midpoint scheme on five grids: order 4 in space and 2 in time.",
}


@dataclass(frozen=True, kw_only=True)
class Example:
    """A request that runs as it stands, and what it shows."""

    name: str
    kind: str
    label: str
    about: str
    body: dict[str, Any]


def example_text(name: str) -> str:
    folder = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT
    return (folder / f"{name}.json").read_text(encoding="utf-8")


def load_example(name: str) -> Example:
    body = json.loads(example_text(name))
    label = body.get("label") or body["problem"]["label"]
    return Example(name=name, kind=kind_of(body), label=label, about=ABOUT[name], body=body)


def load_examples(kind: str | None = None) -> list[Example]:
    """Return every example, or those of one kind."""
    return [example for example in map(load_example, ABOUT) if kind in (None, example.kind)]
