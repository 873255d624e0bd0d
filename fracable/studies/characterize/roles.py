"""Finds what the amplifier controlled, and which columns are the response and the stimulus."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.recordings import TraceFile, choose_columns
from fracable.readers.recordings.choosing import SweepColumns
from fracable.readers.recordings.trace_file import Clamp, Column
from fracable.readers.recordings.units import known_unit
from fracable.studies.characterize.request import RecordingEntry
from fracable.studies.characterize.stimulus import steps_of
from solver import Samples, Upload
from solver.arrays import Floats

UNITS = {"current": "nA", "voltage": "mV"}
RESPONSE_KIND: dict[str, Clamp] = {"current": "voltage", "voltage": "current"}
"""What is measured under each clamp. The same table gives the clamp for a measured quantity."""

_NAMED_KINDS = {
    "current": re.compile(r"(?i)current|^i(m|mem|inj|cmd|com|stim|mon|clamp)?([\W_\d]|$)"),
    "voltage": re.compile(r"(?i)volt|potential|^[uv](m|mem|cmd|com|stim|mon|hold)?([\W_\d]|$)"),
}
_NAMED_STIMULUS = re.compile(r"(?i)command|cmd|stim|inj")
_NEAR_EDGE_MS = 5.0


@dataclass(frozen=True, kw_only=True)
class Channel:
    """A column of one sweep, with the key that names it in every sweep."""

    key: str | int
    column: Column

    @property
    def kind(self) -> str | None:
        """What it measures: by its unit, or by its name if it has no unit."""
        if self.column.unit:
            unit = known_unit(self.column.unit)
            return unit.kind if unit else self.column.unit
        named = [kind for kind, pattern in _NAMED_KINDS.items() if pattern.search(self.name)]
        return named[0] if len(named) == 1 else None

    @property
    def name(self) -> str:
        return self.column.signal or self.column.name

    @property
    def is_command(self) -> bool:
        return self.column.role == "command"

    @property
    def electrode(self) -> str | None:
        """The electrode that an NWB file's column is named after. It is empty if the file has just one."""
        role, _, electrode = self.name.partition(" ")
        return electrode if role in ("response", "command") else None


@dataclass(frozen=True, kw_only=True)
class Roles:
    """What the columns of a sweep are for."""

    clamp: Clamp
    response: Channel
    stimulus: Channel | None
    """None if the request gives the stimulus."""
    monitor: Channel | None
    """A recorded copy of the stimulus, against which a command is checked."""
    reasons: dict[str, str]
    """The reason for each choice, under the keys `clamp`, `column` and `stimulus_column`."""


class SweepReader:
    """Reads the columns of one sweep of a recording, in ms, mV and nA."""

    def __init__(self, file: TraceFile, entry: RecordingEntry, sweep: int) -> None:
        self.file, self.entry, self.sweep = file, entry, sweep
        self._columns = SweepColumns(file, sweep)
        time = self._columns.time_column(entry)
        self.time_unit = None if time is None else self._columns.columns[time].unit
        names = [column.signal or column.name for column in self._columns.columns]
        self.channels = {
            index: Channel(key=names[index] if names.count(names[index]) == 1 else index, column=column)
            for index, column in enumerate(self._columns.columns)
            if column.role in ("values", "command") and index != time
        }

    @property
    def layout(self) -> tuple[Any, ...]:
        """What sweeps must share for their columns to have the same roles."""
        return tuple(
            (each.key, each.column.unit, each.is_command and not each.column.gap, _stated_clamp(each))
            for each in self.channels.values()
        )

    def named(self, key: str) -> Channel | None:
        """Return the column that this key of the request names, if it is given."""
        wanted = getattr(self.entry, key)
        if wanted is None:
            return None
        index = self._columns.find(wanted, key)
        if index not in self.channels:
            raise InputError(f"{quoted(self._columns.columns[index].heading)} is no signal", (key,))
        return self.channels[index]

    def upload(self, channel: Channel, scale: float | None) -> Upload:
        """Return what names this column in a problem."""
        keys = self.entry.model_dump(
            include={"waveform", "time_column", "dt", "time_scale"}, exclude_none=True
        )
        return Upload(**keys, column=channel.key, scale=scale, sweep=self.sweep)

    def samples(self, channel: Channel, kind: str, scale: float | None) -> Samples:
        return choose_columns(self.file, self.upload(channel, scale), UNITS[kind]).samples(self.file)

    def times(self, channel: Channel) -> Floats:
        upload = self.upload(channel, None if known_unit(channel.column.unit) else 1)
        return choose_columns(self.file, upload, UNITS.get(channel.kind or "", "mV")).samples(self.file).times


def find_roles(alike: Sequence[SweepReader]) -> Roles:
    """Decide for sweeps of one layout, or raise an `InputError` whose path is the key that would settle it.

    Where units and names leave a doubt, the shapes of the signals in the liveliest sweep decide.
    """
    reader = max(alike, key=_liveliness)
    response, stimulus = reader.named("column"), reader.named("stimulus_column")
    clamp, why_clamp = _clamp(reader, response, stimulus)
    reasons = {"clamp": why_clamp, "column": "as asked", "stimulus_column": "as asked"}
    others = [each for each in reader.channels.values() if each not in (response, stimulus)]
    recorded = [each for each in others if not each.is_command]
    monitors = [each for each in recorded if each.kind == clamp]
    if stimulus is None and reader.entry.stimulus is None:
        stimulus, reasons["stimulus_column"] = _stimulus(others, monitors, clamp, response)
    if response is None:
        response, reasons["column"] = _response(reader, recorded, clamp, stimulus)
    if stimulus and stimulus.is_command and response.electrode not in (None, stimulus.electrode):
        cause = f"{quoted(stimulus.name)} plays on another electrode than {quoted(response.name)}"
        raise InputError(f"{cause}; such a pair needs a fit, with a probe at its own place", ("column",))
    is_checked = stimulus and stimulus.is_command and len(monitors) == 1 and not monitors[0].column.gap
    return Roles(
        clamp=clamp,
        response=response,
        stimulus=stimulus,
        monitor=monitors[0] if is_checked else None,
        reasons=reasons,
    )


def _clamp(reader: SweepReader, response: Channel | None, stimulus: Channel | None) -> tuple[Clamp, str]:
    if reader.entry.clamp:
        return reader.entry.clamp, "as asked"
    if response and response.kind in RESPONSE_KIND:
        return RESPONSE_KIND[response.kind], f"the response, {quoted(response.name)}, is a {response.kind}"
    if stimulus and stimulus.kind in RESPONSE_KIND:
        return _clamp_of(stimulus), f"the stimulus, {quoted(stimulus.name)}, is a {stimulus.kind}"
    channels = [each for each in reader.channels.values() if each.kind in RESPONSE_KIND]
    recorded = [each for each in channels if not each.is_command]
    kinds = {each.kind for each in recorded}
    if len(stated := {clamp for each in recorded if (clamp := _stated_clamp(each))}) == 1:
        return stated.pop(), "the file says so"

    def drives_another(channel: Channel) -> bool:
        others = [each for each in recorded if each.kind != channel.kind]
        return (
            bool(others)
            and _is_stepped(reader, channel)
            and not all(_is_stepped(reader, each) for each in others)
        )

    tests: dict[str, Callable[[Channel], object]] = {
        "{name} is a {kind}": lambda each: each.is_command,
        "{name} is named as a stimulus, and is a {kind}": lambda each: _NAMED_STIMULUS.search(each.name),
        "the {kind} {name} moves in steps": drives_another,
    }
    for reason, test in tests.items():
        found = [each for each in channels if test(each)]
        if len({each.kind for each in found}) == 1:
            return _clamp_of(found[0]), reason.format(name=quoted(found[0].name), kind=found[0].kind)
    if len(kinds) == 1:
        return RESPONSE_KIND[str(recorded[0].kind)], f"only a {recorded[0].kind} was recorded"
    if not kinds:
        return "current", "no column says what it measures, so the response is taken for a voltage"
    cause = "the file has a current and a voltage, and does not show which was imposed"
    raise InputError(f'{cause}; give clamp, as "current" or "voltage"', ("clamp",))


def _stimulus(
    others: list[Channel], monitors: list[Channel], clamp: Clamp, response: Channel | None
) -> tuple[Channel, str]:
    commands = [each for each in others if each.is_command and each.kind == clamp]
    if response and response.electrode:
        commands = [each for each in commands if each.electrode == response.electrode] or commands
    known = [each for each in commands if not each.column.gap]
    candidates = known or [each for each in monitors if _NAMED_STIMULUS.search(each.name)] or monitors
    if len(candidates) > 1:
        candidates = [each for each in candidates if np.ptp(each.column.values) > 0] or candidates
    if len(candidates) == 1:
        return candidates[0], "it is the protocol's command" if known else f"it is the recorded {clamp}"
    if candidates:
        raise InputError(f"{_listed(candidates)} could each be the stimulus", ("stimulus_column",))
    example = "-0.05*pulse(t, 100, 600)" if clamp == "current" else "-70 - 10*pulse(t, 100, 600)"
    cause = f"the file holds no {clamp} that could be the stimulus"
    cause = str(commands[0].column.gap).partition(";")[0] if commands else cause
    advice = f'give stimulus in {UNITS[clamp]}, such as "{example}"'
    has_unknown = sum(each.kind is None for each in others) > (response is None)
    raise InputError(f"{cause}; {advice}{', or stimulus_column' * has_unknown}", ("stimulus",))


def _response(
    reader: SweepReader, recorded: list[Channel], clamp: Clamp, stimulus: Channel | None
) -> tuple[Channel, str]:
    kind = RESPONSE_KIND[clamp]
    recorded = [each for each in recorded if each != stimulus]
    candidates = [each for each in recorded if each.kind == kind]
    if len(candidates) == 1:
        return candidates[0], f"it is the only recorded {kind}"
    candidates = candidates or [each for each in recorded if each.kind is None]
    if len(candidates) == 1:
        return candidates[0], "it is the only column left"
    if not candidates:
        has = f"; its columns are {_listed(list(reader.channels.values()))}" if reader.channels else ""
        raise InputError(f"the file has no recorded {kind} to be the response{has}", ("column",))
    if stimulus and stimulus.electrode:
        if own := [each for each in candidates if each.electrode == stimulus.electrode]:
            return own[0], f"it is on the electrode of {quoted(stimulus.name)}"
    elif (
        stimulus
        and len(responding := [each for each in candidates if _responds(reader, each, stimulus)]) == 1
    ):
        others = _listed([each for each in candidates if each != responding[0]])
        return responding[0], f"it responds as a cell does, unlike {others}"
    raise InputError(f"{_listed(candidates)} could each be the response", ("column",))


def _responds(reader: SweepReader, channel: Channel, stimulus: Channel) -> bool:
    """Tell a response from an idle channel, and from a copy of the stimulus, which follows it at once."""
    given, measured = stimulus.column.values, channel.column.values
    if channel.column.gap or given.shape != measured.shape:
        return True  # nothing rules it out
    times = reader.times(channel)
    edge = int(np.abs(np.diff(given)).argmax())
    is_near = np.abs(times - times[edge]) <= max(_NEAR_EDGE_MS, 20 * (times[edge + 1] - times[edge]))
    return _explained(given, measured) > 0.1 and _explained(given[is_near], measured[is_near]) < 0.9


def _explained(given: Floats, measured: Floats) -> float:
    """Return the share of one signal's variance that a multiple of the other accounts for."""
    return float(np.corrcoef(given, measured)[0, 1] ** 2) if np.ptp(given) and np.ptp(measured) else 0.0


def _is_stepped(reader: SweepReader, channel: Channel) -> bool:
    steps = None if channel.column.gap else steps_of(reader.times(channel), channel.column.values)
    return steps is not None and len(steps[0]) > 1


def _liveliness(reader: SweepReader) -> list[float]:
    """Rank sweeps by how much their commands move, and then by their other columns."""
    channels = sorted(reader.channels.values(), key=lambda each: not each.is_command)
    return [-1.0 if each.column.gap else float(np.std(each.column.values)) for each in channels]


def _clamp_of(stimulus: Channel) -> Clamp:
    return "current" if stimulus.kind == "current" else "voltage"


def _stated_clamp(channel: Channel) -> Clamp | None:
    return channel.column.amplifier.clamp if channel.column.amplifier else None


def _listed(channels: list[Channel]) -> str:
    more = f" and {len(channels) - 6} more" if len(channels) > 6 else ""
    return ", ".join(quoted(each.name) for each in channels[:6]) + more
