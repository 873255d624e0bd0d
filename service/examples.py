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
    "spiny-dendrite": "Spines trap ions and slow their spread, which an order below 1 describes. "
    "50 pA enter for 15 ms, and three sites record.",
    "dendrite-step": "A steady current into one end of a sealed, classical cable. "
    "Lower the order to see the fractional response.",
    "neuron": "50 pA into the soma of a generated cell, with spines from 60 µm on. "
    'For your own cell, write "file": "cell.swc" in place of "swc".',
    "spike": "Hodgkin and Huxley's channels on a thin axon. Lower the order, and the spike travels faster.",
    "synapses": "Three events open a fast conductance, and a slow one that magnesium blocks at rest.",
    "clamp": "A step of 10 mV through a pipette's series resistance. The result has the clamp's current.",
    "pipette": "A cell without a reconstruction. The bridge is 8 MΩ short, so the amplifier shows a step.",
    "impedance-map": "The input impedance at every sample, and how much of a signal there reaches the soma.",
    "impedance": "Magnitude and phase from 0.5 Hz to 1 kHz, at the electrode and at the far end.",
    "fit": "The trace was made with rm 20,000, cm 1 and order 0.85, and 0.05 mV of noise. "
    'For your own, write {"waveform": "cell.abf", "sweep": 0} as its value.',
    "characterize": "The trace was made with 230 MΩ, 100 pF and a classical membrane. "
    'For your own, write {"waveform": "cell.abf"} as its recording.',
    "frap": "A bleached spot recovers, and a probe takes the mean over it. x is the radius.",
    "drift-layers": "A release drifts into a layer that diffuses more slowly, and piles up at a wall.",
    "fading-memory": "Two kinds of trap slow the spread, each with its own order. "
    "Tempering makes the diffusion normal after t = 2.",
    "rallpack1": "The standard test of neural simulators (Bhalla, Bilitch and Bower, 1992).",
    "relaxation": "The solution is known at every order. Below 1, its slope at t = 0 is infinite.",
    "fisher": "A population that grows and spreads. Its reaction is nonlinear, so radau solves it.",
    "paper-1d": "The midpoint scheme on its authors' Example 2, whose solution is known.",
    "paper-2d": "The midpoint scheme on its authors' problem in a square, whose solution is known.",
    "sweep-orders": "One pulse in one dendrite, at three orders and two membrane resistances.",
    "firing-rate": "The spikes of one compartment with the squid's channels, at four currents.",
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
