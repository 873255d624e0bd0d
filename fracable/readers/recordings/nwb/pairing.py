"""Groups the series of an NWB file into sweeps: by its tables, and else by times, electrodes and numbers."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.hdf5 import GuardedFile
from fracable.readers.recordings.nwb.series import Series
from fracable.readers.recordings.trace_file import check_sweeps

_TABLES = "general/intracellular_ephys"
_SLACK_SECONDS = 1e-7

Row = tuple[Series | None, Series | None]
"""A response and its stimulus, as the table of recordings lists them."""


@dataclass(eq=False)
class Sweep:
    """The responses that several electrodes took at once, and the stimuli that played meanwhile."""

    responses: list[Series]
    stimuli: list[Series] = field(default_factory=list)
    settled: set[str] = field(default_factory=set)
    """The electrodes whose stimulus is known, or is known to be none."""

    @property
    def start(self) -> float:
        return min(response.start for response in self.responses)

    @property
    def end(self) -> float:
        return max(response.end for response in self.responses)

    @property
    def number(self) -> int | None:
        return self.responses[0].sweep_number

    def add(self, response: Series | None, stimulus: Series | None) -> None:
        if response and response not in self.responses:
            self.responses.append(response)
        if stimulus and stimulus not in self.stimuli:
            self.stimuli.append(stimulus)
        self.settled |= {series.electrode for series in (response, stimulus) if series}

    def has(self, electrode: str) -> bool:
        return any(response.electrode == electrode for response in self.responses)


def overlap(first: Series | Sweep, second: Series | Sweep) -> bool:
    return max(first.start, second.start) < min(first.end, second.end) - _SLACK_SECONDS


def group_sweeps(file: GuardedFile, series: list[Series]) -> list[Sweep]:
    """Return the sweeps in the order of recording. A stimulus that could belong to several goes to none."""
    rows = _recordings_table(file, series)
    listed = {each.group for row in rows for each in row if each}
    unlisted = [each for each in series if each.group not in listed]
    sweeps = _listed_sweeps(rows, _simultaneous_table(file, len(rows)))
    sweeps += [Sweep([each]) for each in unlisted if not each.is_stimulus]
    sweeps = _joined(sorted(sweeps, key=_order))
    check_sweeps(len(sweeps))

    used = {stimulus for sweep in sweeps for stimulus in sweep.stimuli}
    left = [each for each in unlisted if each.is_stimulus]
    left += dict.fromkeys(stimulus for _, stimulus in rows if stimulus and stimulus not in used)
    left = _match(sweeps, left, lambda each: (each.electrode, each.sweep_number, each.start))
    left = _match(sweeps, left, lambda each: (each.electrode, each.sweep_number))
    _match_by_time(sweeps, left)
    return sweeps


def _recordings_table(file: GuardedFile, series: list[Series]) -> list[Row]:
    """Read the table of intracellular recordings, whose rows name ranges of samples."""
    names = ("responses/response", "stimuli/stimulus")
    columns = [file.get(file.root, f"{_TABLES}/intracellular_recordings/{name}") for name in names]
    if any(column is None for column in columns):
        return []
    for column in columns:
        file.admit(column)
        check_sweeps(column.size)
        kinds = column.dtype
        if len(kinds) != 3 or {kinds[0].kind, kinds[1].kind} - {"i", "u"} or "ref" not in kinds[2].metadata:
            raise InputError(f"{quoted(column.name)} should hold references to series")
    by_group = {each.group: each for each in series}
    parts: dict[tuple[Series, int, int], Series] = {}

    def part(first: int, rows: int, reference: Any) -> Series | None:
        whole = by_group.get(file.root[reference]) if reference else None
        if (
            whole is None or first < 0 or rows <= 0
        ):  # -1 marks a row without a stimulus, or without a response
            return None
        if first + rows > whole.rows:
            cause = f"lists samples up to {first + rows:,} of {quoted(whole.name)}, which has {whole.rows:,}"
            raise InputError(f"the table of intracellular recordings {cause}")
        return parts.setdefault((whole, first, rows), whole.part(first, rows))

    responses, stimuli = ([part(*entry) for entry in file.read(column).tolist()] for column in columns)
    return list(zip(responses, stimuli, strict=True))


def _simultaneous_table(file: GuardedFile, rows: int) -> list[list[int]]:
    """Return the groups of rows that were recorded together."""
    names = ("recordings", "recordings_index")
    columns = [file.get(file.root, f"{_TABLES}/simultaneous_recordings/{name}") for name in names]
    if not rows or any(column is None for column in columns):
        return []
    for column in columns:
        file.admit(column)
        check_sweeps(column.size)
    members, ends = (file.read(column).tolist() for column in columns)
    if not all(0 <= member < rows for member in members) or ends != sorted(ends):
        raise InputError("the table of simultaneous recordings lists recordings that the file does not have")
    return [members[start:end] for start, end in pairwise([0, *ends])]


def _listed_sweeps(rows: list[Row], groups: list[list[int]]) -> list[Sweep]:
    """Make a sweep of each group of rows. A response that cannot have been part of it gets its own."""
    grouped = {index for group in groups for index in group}
    of_response: dict[Series, Sweep] = {}
    for group in groups + [[index] for index in range(len(rows)) if index not in grouped]:
        shared: Sweep | None = None
        for response, stimulus in sorted((rows[index] for index in group), key=lambda row: not row[0]):
            sweep = shared
            if response:
                joins = shared and overlap(shared, response) and not shared.has(response.electrode)
                sweep = of_response.setdefault(response, shared if shared and joins else Sweep([]))
            if sweep:
                sweep.add(response, stimulus)
                shared = shared or sweep
    return list(dict.fromkeys(of_response.values()))


def _order(sweep: Sweep) -> tuple[Any, ...]:
    first = sweep.responses[0]
    name = re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), first.name)  # so that 2 comes before 10
    return sweep.start, sweep.number or 0, name


def _joined(sweeps: list[Sweep]) -> list[Sweep]:
    """Join neighbours that different electrodes took with one start and one number."""
    joined = sweeps[:1]
    for sweep in sweeps[1:]:
        last = joined[-1]
        if _order(last)[:2] == _order(sweep)[:2] and not any(last.has(r.electrode) for r in sweep.responses):
            last.responses += sweep.responses
            last.stimuli += [stimulus for stimulus in sweep.stimuli if stimulus not in last.stimuli]
            last.settled |= sweep.settled
        else:
            joined.append(sweep)
    return joined


def _match(sweeps: list[Sweep], stimuli: list[Series], key: Callable[[Series], Hashable]) -> list[Series]:
    """Pair each response and stimulus that alone have their key, and return the other stimuli."""
    rivals = Counter(key(response) for sweep in sweeps for response in sweep.responses)
    candidates = defaultdict(list)
    for stimulus in stimuli:
        candidates[key(stimulus)].append(stimulus)
    numbered = Counter((stimulus.electrode, stimulus.sweep_number) for stimulus in stimuli)
    for sweep in sweeps:
        for response in sweep.responses:
            found = candidates[key(response)]
            if response.electrode not in sweep.settled and len(found) == rivals[key(response)] == 1:
                sweep.stimuli.append(found.pop())
                # Further stimuli with this number may follow within the same response.
                if numbered[response.electrode, response.sweep_number] == 1:
                    sweep.settled.add(response.electrode)
    return [stimulus for found in candidates.values() for stimulus in found]


def _match_by_time(sweeps: list[Sweep], stimuli: list[Series]) -> None:
    """Give each stimulus to the sweeps during which it played, or else to the only one with its number."""
    starts, ends = np.array([(sweep.start, sweep.end) for sweep in sweeps]).reshape(-1, 2).T
    numbers = np.array([np.nan if sweep.number is None else sweep.number for sweep in sweeps], dtype=float)
    offers: dict[tuple[Sweep, str], list[Series]] = defaultdict(list)
    for stimulus in stimuli:
        is_own = numbers == (np.nan if stimulus.sweep_number is None else float(stimulus.sweep_number))
        is_during = np.maximum(starts, stimulus.start) < np.minimum(ends, stimulus.end) - _SLACK_SECONDS
        if is_own.any():
            is_during &= is_own
        found = np.flatnonzero(is_during if is_during.any() or is_own.sum() != 1 else is_own)
        if (starts[found[1:]] >= ends[found[:-1]] - _SLACK_SECONDS).all():
            for index in found:
                offers[sweeps[index], stimulus.electrode].append(stimulus)
    for (sweep, electrode), offered in offers.items():
        own = [stimulus for stimulus in sweep.stimuli if stimulus.electrode == electrode]
        in_turn = sorted(own + offered, key=lambda stimulus: stimulus.start)
        if electrode not in sweep.settled and not any(overlap(*pair) for pair in pairwise(in_turn)):
            sweep.stimuli += offered
