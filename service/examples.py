"""The request bodies in examples/, which the page and the API's documentation offer."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

Kind = Literal["solve", "sweep", "convergence"]

_PACKAGE = Path(__file__).parent
_IN_WHEEL = _PACKAGE / "example_files"
_IN_CHECKOUT = _PACKAGE.parent / "examples"

# In the order in which they are offered.
_ABOUT = {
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
    name: str
    kind: Kind
    """Also the route that takes it."""
    label: str
    about: str
    body: dict[str, Any]


def load_example(name: str) -> Example:
    folder = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT
    body = json.loads((folder / f"{name}.json").read_bytes())
    kind: Kind = "sweep" if "vary" in body else "convergence" if "grids" in body else "solve"
    label = body.get("problem", body)["label"]
    return Example(name=name, kind=kind, label=label, about=_ABOUT[name], body=body)


def load_examples(kind: Kind | None = None) -> list[Example]:
    """Every example, or those of one kind."""
    return [example for example in map(load_example, _ABOUT) if kind in (None, example.kind)]
