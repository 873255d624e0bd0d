"""Checks that span several fields. Each yields the path and the cause of every fault that it finds."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel

from solver.arrays import ROUNDING
from solver.limits import Limits
from solver.problem.active import MOST_EVENTS, MOST_SYNAPSES, Synapse
from solver.problem.base import Fault, Path
from solver.problem.document import FIRST_CELLS, Placed, ProblemDocument
from solver.problem.membrane import SPECIFIC_KEYS
from solver.problem.sections import MOST_POINTS, ORDERS, Clamp, Pipette, Probe

MOST_ROBIN_CELLS = 4096
"""In 2D, an axis with a robin side holds a full matrix of its modes."""

PLACES_ON_A_TREE = '"soma", a sample\'s id, {"sample", "distance"} or {"near": [x, y, z]}'

_PLACED = (("point_sources",), ("pipettes",), ("clamps",), ("synapses",), ("output", "probes"))
_EARLIEST_FRAME = 1e-15
_BYTES_PER_MAPPED_VALUE = 64
"""A map is held whole, on two meshes, and again as magnitude and phase."""


def given(value: Any, *keys: str) -> Any:
    """Return what stands under these keys in a document that is not yet validated, or None."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else getattr(value, key, None)
    return value


def missing_keys(document: dict[str, Any]) -> Iterator[Fault]:
    """Find the keys that only some problems require.

    This runs before validation, so that a refusal lists them beside every other bad field.
    """
    for path, entry in _placed(document):
        if path[0] == "point_sources" and isinstance(entry, dict) and not entry.keys() & {"value", "amount"}:
            yield (*path, "value"), "is required, unless amount is given"
    if given(document, "cell") is not None:
        return
    is_tree = given(document, "morphology") is not None
    for key in SPECIFIC_KEYS:
        if isinstance(membrane := document.get("membrane"), dict | BaseModel) and not _is_set(membrane, key):
            yield ("membrane", key), "is required"
    for section, key in (("domain", "x"), ("membrane", "diameter_um")):
        if not is_tree and _lacks(given(document, section), key):
            yield (section, key), "is required, unless morphology is given"
    key, cause = ("at", f"is required: {PLACES_ON_A_TREE}") if is_tree else ("x", "is required")
    yield from (((*path, key), cause) for path, entry in _placed(document) if _lacks(entry, "x", "at"))


def _is_set(section: dict[str, Any] | BaseModel, key: str) -> bool:
    return key in (section if isinstance(section, dict) else section.model_fields_set)


def _lacks(section: Any, *keys: str) -> bool:
    """Tell whether a section has none of these keys. What is no section at all has a fault of its own."""
    return isinstance(section, dict | BaseModel) and all(given(section, key) is None for key in keys)


def _placed(document: dict[str, Any]) -> Iterator[tuple[Path, Any]]:
    for path in _PLACED:
        entries = given(document, *path)
        listed = entries if isinstance(entries, list | tuple) else [entries]
        if len(listed) <= (MOST_SYNAPSES if path == ("synapses",) else MOST_POINTS):
            yield from (((*path, index), entry) for index, entry in enumerate(listed))


def key_faults(problem: ProblemDocument, limits: Limits) -> list[Fault]:
    """Find keys that do not go together, and sizes past the limits."""
    is_interval = problem.has_sides and problem.dimensions == 1
    shape = _cell(problem) if problem.cell else _tree(problem) if problem.is_tree else _rectangle(problem)
    found = [
        *shape,
        *_membrane(problem),
        *(_symmetry(problem) if is_interval else _beyond_an_interval(problem)),
        *_electrodes(problem),
        *_active(problem),
    ]
    if problem.tolerance is not None and not problem.estimate_error:
        instead = "leave out tolerance" if problem.is_tree else "give grid.nx"
        found.append((("estimate_error",), f"tolerance needs the error estimate; leave it on, or {instead}"))
    return [*found, *_sizes(problem, limits)]


def _cell(problem: ProblemDocument) -> Iterator[Fault]:
    if problem.is_tree:
        yield ("cell",), "stands in place of morphology; give one or the other"
        return
    assert problem.membrane is not None
    spatial: dict[Path, object] = {
        **{("domain", name): value for name, value in problem.domain if name != "t_end"},
        **{("grid", name): value for name, value in problem.grid if name != "nt"},
        **{("boundary", name): side for name, side in problem.boundary},
        **{("membrane", name): value for name, value in problem.membrane if not name.startswith("sag_")},
        ("output", "times"): problem.output.times,
        ("exact",): problem.exact is not None,
        ("tolerance",): problem.tolerance,
    }
    for path, value in spatial.items():
        if value:
            yield path, "has no meaning beside cell, which has no shape; leave it out, or give morphology"
    if isinstance(problem.initial, np.ndarray):
        yield ("initial",), "beside cell, give a number"
    if not problem.equation.has_equal_orders:
        yield ("cell",), "needs equal orders; give equation.alpha"


def _tree(problem: ProblemDocument) -> Iterator[Fault]:
    for name in ("x", "y"):
        if getattr(problem.domain, name) is not None:
            yield ("domain", name), "morphology is the domain; give only t_end here"
        if getattr(problem.grid, f"n{name}") is not None:
            yield (
                ("grid", f"n{name}"),
                "the solver picks a tree's mesh; use tolerance for more or less accuracy",
            )
    for name, side in problem.boundary:
        if side is not None:
            yield (
                ("boundary", name),
                "a tree has no sides, and its tips are sealed; use point_sources or clamps",
            )
    if isinstance(problem.initial, np.ndarray):
        yield ("initial",), "on a tree, give a number or an expression of distance, diameter, x, y and z"
    if problem.membrane is None:
        yield ("membrane",), "a morphology needs membrane, with ra_ohm_cm, rm_ohm_cm2 and cm_uf_cm2"
    elif problem.membrane.diameter_um is not None:
        yield ("membrane", "diameter_um"), "a tree has the diameters of its morphology; leave this out"


def _rectangle(problem: ProblemDocument) -> Iterator[Fault]:
    if membrane := problem.membrane:
        if membrane.shunt_ns:
            yield ("membrane", "shunt_ns"), "is a leak at a soma; give morphology, or use a robin side"
        if membrane.regions:
            yield ("membrane", "regions"), "needs morphology; two samples of SWC describe an unbranched cable"
    yield from _dimensions(problem)
    yield from _cells(problem)


def _dimensions(problem: ProblemDocument) -> Iterator[Fault]:
    if problem.dimensions == 1:
        planar: dict[Path, object] = {
            ("grid", "ny"): problem.grid.ny,
            ("boundary", "bottom"): problem.boundary.bottom,
            ("boundary", "top"): problem.boundary.top,
        }
        for path, value in planar.items():
            if value is not None:
                yield path, "belongs to a 2D problem; give domain.y, or leave this out"
        return
    if problem.membrane:
        yield ("membrane",), "membrane describes a 1D cable; in 2D, give equation.k1 and equation.k2"


def _membrane(problem: ProblemDocument) -> Iterator[Fault]:
    for name in ("k1", "k2"):
        if (
            problem.membrane
            and getattr(problem.equation, name) is not None
            and (name == "k1" or problem.leaks or problem.cell)
        ):
            advice = (
                "; on a tree, membrane.regions make it vary"
                if isinstance(getattr(problem.equation, name), str)
                else ""
            )
            yield ("equation", name), f"membrane sets {name}; give one or the other{advice}"
    if (
        problem.membrane
        and not problem.leaks
        and (problem.membrane.shunt_ns or any(problem.membrane.sag_ratios))
    ):
        yield (
            ("equation", "k2"),
            "of 0 turns the leak off, which leaves no sense in shunt_ns or a sag; leave those out",
        )
    if problem.membrane and problem.membrane.sag_ratios and not problem.equation.has_equal_orders:
        yield ("membrane", "sag_ratio"), "a sag needs equal orders; give equation.alpha"


def _beyond_an_interval(problem: ProblemDocument) -> Iterator[Fault]:
    """Refuse what only an interval has."""
    for name in ("k1", "k2"):
        if isinstance(getattr(problem.equation, name), str) and not problem.membrane:
            yield (
                ("equation", name),
                "may vary only in 1D; give a number. A leak that varies can go in reaction",
            )
    if problem.equation.velocity is not None:
        yield ("equation", "velocity"), "a drift is for an interval, with domain.x alone; leave it out here"
    if problem.domain.symmetry:
        yield ("domain", "symmetry"), "makes x the radius of a 1D problem; give domain.x alone"
    for index, probe in enumerate(problem.output.probes):
        if probe.radius:
            advice = "here, take the mean of several probes, or of frames"
            yield ("output", "probes", index, "radius"), f"is for an interval; {advice}"


def _symmetry(problem: ProblemDocument) -> Iterator[Fault]:
    if problem.domain.symmetry and problem.membrane:
        yield ("domain", "symmetry"), "membrane describes a cable; give equation.k1 and equation.k2 instead"
    if problem.domain.symmetry and problem.domain.x and problem.domain.x[0] < 0:
        yield ("domain", "x"), "is the radius with a symmetry, so it starts at 0 or above"
    if problem.has_centre and problem.boundary.left:
        yield ("boundary", "left"), "the centre at x = 0 takes no side; leave this out, or start above 0"


def _cells(problem: ProblemDocument) -> Iterator[Fault]:
    counts = {"nx": problem.grid.nx, "ny": problem.grid.ny}
    for name in list(counts)[: problem.dimensions]:
        if problem.tolerance is None and counts[name] is None:
            yield ("grid", name), "is required, unless tolerance is given"
        if problem.tolerance is not None and counts[name] is not None:
            yield ("grid", name), "tolerance chooses the cells; give one or the other"
    if problem.tolerance is not None and isinstance(problem.initial, np.ndarray):
        yield ("initial",), "an array fixes the grid; with tolerance, give a number or an expression"
    for name, side in problem.sides.items():
        count = "nx" if name in ("left", "right") else "ny"
        if problem.dimensions == 2 and side.coefficient and (counts[count] or 0) > MOST_ROBIN_CELLS:
            yield ("grid", count), f"is at most {MOST_ROBIN_CELLS:,} in 2D when boundary.{name} is robin"


def _electrodes(problem: ProblemDocument) -> Iterator[Fault]:
    planar = problem.dimensions == 2 and not problem.is_tree
    if planar and problem.point_sources:
        advice = "in 2D, use a narrow Gaussian in source, or a flux side"
        yield ("point_sources",), f"point sources are for 1D; {advice}"
    if problem.clamps and problem.membrane is None:
        yield ("clamps",), "a clamp needs the units that membrane gives; without it, use a dirichlet side"
    if problem.pipettes and problem.membrane is None:
        yield ("pipettes",), "a pipette needs the units that membrane gives; without it, use point_sources"
    placed, (alpha1, alpha2, alpha3) = problem.placed(), (getattr(problem.equation, key) for key in ORDERS)
    for path, entry in placed.items():
        if problem.cell:
            yield from _on_cell(path, entry)
        else:
            yield from _on_tree(path, entry) if problem.is_tree else _on_rectangle(problem, path, entry)
        if isinstance(entry, Probe) and entry.filter_hz and problem.membrane is None:
            yield (*path, "filter_hz"), "a filter needs the units that membrane gives"
        if isinstance(entry, Pipette) and entry.capacitance_pf and alpha3 < max(alpha1, alpha2):
            # Such a cell is an inductance to the pipette, and the two would ring.
            yield (*path, "capacitance_pf"), "needs alpha3 to be the highest order; give equation.alpha"
    yield from _repeated_names("probe or pipette" if problem.pipettes else "probe", problem.probes, placed)
    named = [synapse for synapse in problem.synapses if synapse.name]
    yield from _repeated_names("clamp or synapse" if named else "clamp", [*problem.clamps, *named], placed)
    yield from _impedance_map(problem)
    if problem.output.frequencies and planar:
        yield ("output", "frequencies"), "impedance is for 1D and trees; in 2D, drive a flux side with a sine"
    elif problem.output.frequencies:
        yield from _impedance(problem, problem.output.frequencies)


def _active(problem: ProblemDocument) -> Iterator[Fault]:
    if problem.synapses and problem.membrane is None:
        yield ("synapses",), "a synapse needs the units that membrane gives; without it, use reaction"
    if problem.output.spike_threshold_mv is not None and problem.membrane is None:
        yield ("output", "spike_threshold_mv"), "needs the units that membrane gives"
    if (events := sum(len(each.times) for each in problem.synapses if each.times is not None)) > MOST_EVENTS:
        yield ("synapses",), f"have {events:,} events in all; the limit is {MOST_EVENTS:,}"
    if (named := sum(synapse.name is not None for synapse in problem.synapses)) > MOST_POINTS:
        yield ("synapses",), f"{named:,} have a name, and so a recorded current; the limit is {MOST_POINTS:,}"
    if problem.starts_steady and (problem.reaction or problem.equation.velocity is not None):
        yield ("initial",), '"steady" takes no account of a reaction or a drift; give an expression'
    if problem.channels:
        yield from _channels(problem)


def _channels(problem: ProblemDocument) -> Iterator[Fault]:
    assert problem.membrane is not None
    if not problem.equation.has_equal_orders:
        yield ("membrane", "channels"), "channels need equal orders; give equation.alpha"
    for index, channel in enumerate(problem.channels):
        if channel.types and not problem.is_tree:
            yield (
                ("membrane", "channels", index, "types"),
                "needs morphology; on a cable, use from_um and to_um",
            )
    if problem.starts_steady and problem.membrane.sag_ratios:
        yield ("initial",), '"steady" does not take a sag beside channels; write the sag as a channel too'
    if problem.output.impedance_map:
        yield (
            ("output", "impedance_map"),
            "is for a cell without channels; with them, read the impedance at probes",
        )
    if problem.output.frequencies and problem.clamps:
        cause = "with channels it is taken about the resting state, and a clamp holds the cell at another"
        yield ("output", "frequencies"), f"{cause}; leave the clamps out"


def _on_cell(path: Path, entry: Placed) -> Iterator[Fault]:
    for name in ("x", "y", "at"):
        if getattr(entry, name, None) not in (None, "soma"):
            yield (*path, name), 'a cell without a reconstruction has one place; write "at": "soma"'


def _on_tree(path: Path, entry: Placed) -> Iterator[Fault]:
    misplaced = [name for name in ("x", "y") if getattr(entry, name, None) is not None]
    if misplaced:
        yield (*path, misplaced[0]), f"on a tree, give the place as at: {PLACES_ON_A_TREE}"


def _on_rectangle(problem: ProblemDocument, path: Path, entry: Placed) -> Iterator[Fault]:
    if entry.at is not None:
        yield (*path, "at"), "is a place on a tree; give morphology, or give the place as x"
        return
    places = [("x", entry.x, problem.domain.x)]
    if isinstance(entry, Probe):
        places.append(("y", entry.y, problem.domain.y))
        if entry.y is None and problem.dimensions == 2:
            yield (*path, "y"), "a probe needs y in 2D"
        if entry.y is not None and problem.dimensions == 1:
            yield (*path, "y"), "belongs to a 2D problem; give domain.y, or leave this out"
    for name, place, ends in places:
        if place is not None and ends is not None:
            slack = ROUNDING * (ends[1] - ends[0])
            if not ends[0] - slack <= place <= ends[1] + slack:
                yield (*path, name), f"{place:.15g} is outside the domain, [{ends[0]:.15g}, {ends[1]:.15g}]"


def _repeated_names(
    noun: str, entries: Sequence[Probe | Pipette | Clamp | Synapse], placed: dict[Path, Placed]
) -> Iterator[Fault]:
    names = set()
    for entry in entries:
        if entry.name in names:
            path = next(path for path, other in reversed(placed.items()) if other is entry)
            yield (*path, "name"), f"another {noun} is already named {entry.name!r}"
        names.add(entry.name)


def _impedance(problem: ProblemDocument, frequencies: tuple[float, ...]) -> Iterator[Fault]:
    path = ("output", "frequencies")
    count, is_mapped = len(problem.point_sources or problem.pipettes), problem.output.impedance_map
    if count > 1 or not (count or (is_mapped and not problem.probes)):
        source = "pipette" if count and not problem.point_sources else "point source"
        yield path, f"impedance needs exactly one {source}, where the current enters; there are {count}"
    if not (problem.probes or is_mapped):
        yield path, "impedance is read at output.probes; put one at the point source for the input impedance"
    if 0 in frequencies and problem.membrane and not problem.leaks:
        yield (*path, frequencies.index(0)), "with k2 of 0 the membrane has no steady state; start above 0"
    elif 0 in frequencies and not _settles(problem):
        cause = "a steady current never settles here, so the impedance at frequency 0 is infinite"
        advice = ", or give equation.alpha" if problem.equation.alpha is None and problem.leaks else ""
        yield (*path, frequencies.index(0)), f"{cause}; start above 0{advice}"
    for index, frequency in enumerate(frequencies):
        if frequency and not 1e-60 < frequency < 1e60:
            yield (*path, index), "is out of range; use another unit of time"
            return


def _impedance_map(problem: ProblemDocument) -> Iterator[Fault]:
    path, frequencies = ("output", "impedance_map"), problem.output.frequencies
    if not problem.output.impedance_map:
        return
    if not problem.is_tree:
        yield path, "needs morphology; on an unbranched cable, put probes along it"
    elif not frequencies:
        yield path, "needs output.frequencies; 0 gives the resistances"
    elif 0 in frequencies and not problem.equation.has_equal_orders:
        yield path, "at frequency 0 it needs equal orders; start above 0, or give equation.alpha"


def _settles(problem: ProblemDocument) -> bool:
    """Tell whether some way out for the charge keeps up with a steady input: the leak, a side or a clamp."""
    equation = problem.equation
    drained = any(side.type == "dirichlet" or side.coefficient for side in problem.sides.values())
    return bool(
        problem.clamps
        or (problem.leaks and equation.alpha3 <= equation.alpha2)
        or (drained and equation.alpha3 <= equation.alpha1)
    )


def _sizes(problem: ProblemDocument, limits: Limits) -> Iterator[Fault]:
    if problem.grid.nt > limits.max_nt:
        yield ("grid", "nt"), f"too many levels; {limits.quote('max_nt')}"
    if problem.is_tree and problem.nodes > limits.max_morphology_samples:
        yield ("morphology",), f"has {problem.nodes:,} samples; {limits.quote('max_morphology_samples')}"
    elif not problem.is_tree and problem.nodes > limits.max_nodes:
        yield ("grid",), f"too many nodes; {limits.quote('max_nodes')}"
    elif problem.grid.nt <= limits.max_nt:
        traces = len(problem.readings) + sum(synapse.name is not None for synapse in problem.synapses)
        stored = problem.stored_values + traces * (problem.grid.nt + 1)
        mapped = 4 * len(problem.output.frequencies or ()) * problem.nodes * problem.output.impedance_map
        if mapped > min(limits.max_stored_values, limits.max_job_memory_bytes // _BYTES_PER_MAPPED_VALUE):
            cause = f"would hold {mapped:,} values; {limits.quote('max_stored_values')}, and in bytes"
            yield (
                ("output", "impedance_map"),
                f"{cause} {limits.quote('max_job_memory_bytes')}. Ask for fewer output.frequencies",
            )
        if stored > limits.max_stored_values:
            cause = f"frames and probes would hold {stored:,} values"
            yield ("output",), f"{cause}; {limits.quote('max_stored_values')}. Ask for fewer output.times"


def frame_faults(problem: ProblemDocument) -> Iterator[Fault]:
    times, t_end = problem.output.times, problem.domain.t_end
    if not isinstance(times, tuple):
        return
    for index, (earlier, time) in enumerate(itertools.pairwise((-1.0, *times))):
        if time > t_end * (1 + ROUNDING):
            cause = f"{time:.15g} is after t_end, {t_end:.15g}"
        elif min(time, t_end) <= earlier:
            cause = f"times should increase, but {time:.15g} follows {earlier:.15g}"
        elif 0 < time < _EARLIEST_FRAME * t_end:
            cause = f"should be 0, or at least {_EARLIEST_FRAME:g} of t_end"
        else:
            continue
        yield ("output", "times", index), cause
        return


def spacing_faults(problem: ProblemDocument) -> Iterator[Fault]:
    for name, ends, cells in (
        ("x", problem.domain.x, problem.grid.nx),
        ("y", problem.domain.y, problem.grid.ny),
    ):
        if ends is None:
            continue
        spacing = (ends[1] - ends[0]) / (cells or FIRST_CELLS)
        if not 1e-60 < spacing < 1e60:
            yield ("domain", name), "cells of this size are out of range; use another unit of length"
        elif spacing < ROUNDING * max(map(abs, ends)):
            yield ("domain", name), "this far from 0, rounding merges the nodes; shift the domain towards 0"
    if not 1e-60 < problem.domain.t_end < 1e60:
        yield ("domain", "t_end"), "is out of range; use another unit of time"


def initial_faults(problem: ProblemDocument) -> Iterator[Fault]:
    if isinstance(problem.initial, np.ndarray):
        wanted = [count + 1 for count in (problem.grid.ny, problem.grid.nx) if count]
        if list(problem.initial.shape) != wanted:
            layout = "[nx + 1]" if problem.dimensions == 1 else "[ny + 1, nx + 1]"
            yield (
                ("initial",),
                f"has shape {list(problem.initial.shape)}, but the nodes are {layout} = {wanted}",
            )
