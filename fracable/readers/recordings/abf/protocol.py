"""Rebuilds the commands of an ABF file from its protocol, or says why one cannot be known.

The file does not record what was commanded, only the recipe: a holding level, and epochs that may change
from sweep to sweep. The libraries ignore user lists and give a wrong command, so we follow the recipe here.
"""

import math
import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fracable.readers.recordings.columns import binary_column, unknown_command
from fracable.readers.recordings.trace_file import Column
from solver.arrays import Floats

BLOCK = 512

EPISODIC = 5
_STEP, _RAMP, _PULSE_TRAIN = 1, 2, 3
_OTHER_SHAPES = {4: "a triangle train", 5: "a cosine train", 7: "a biphasic train"}
_FROM_FILE = 2
_EPOCH_FIELDS = ("nEpochType", "fEpochInitLevel", "fEpochLevelInc", "lEpochInitDuration", "lEpochDurationInc")
_HOLDING_FRACTION = 64
# A user list names what it varies by a number. Those below this one are settings of the whole protocol, and
# then follow four ranges with a number for each epoch: digital outputs, levels, durations and more.
_FIRST_EPOCH_PARAMETER = 11
_HARMLESS_PARAMETERS = (7, 9)  # the time between sweeps, and the digital holding pattern


class _UnknownCommandError(Exception):
    """The protocol does not tell what was commanded. The message says why."""


class _Epoch(NamedTuple):
    number: int
    shape: int
    level: float
    level_step: float
    rows: int
    rows_step: int
    period: int = 0
    width: int = 0


@dataclass(kw_only=True)
class AnalogOutput:
    """One analog output of the digitizer, with the waveform that the protocol gives it."""

    number: int
    unit: str | None
    holding: float
    epochs: list[_Epoch]
    source: int
    keeps_last_level: bool
    name: str = "command"
    listed_levels: dict[int, list[float]] = field(default_factory=dict)
    """For an epoch that a user list governs, its level in each sweep."""
    why_unknown: str | None = None

    def column(self, sweep: int, rows: int) -> Column:
        try:
            return binary_column(self.name, self.unit, self._waveform(sweep, rows), sweep, "command")
        except _UnknownCommandError as error:
            return unknown_command(self.name, self.unit, rows, str(error))

    def _waveform(self, sweep: int, rows: int) -> Floats:
        if self.source == _FROM_FILE:
            raise _UnknownCommandError("the protocol played a stimulus file, which is not in this one")
        if self.why_unknown:
            raise _UnknownCommandError(self.why_unknown)
        level = self._level(self.epochs[-1], sweep - 1) if self.keeps_last_level and sweep else self.holding
        values = np.full(rows, level)
        start = max(1, rows // _HOLDING_FRACTION)
        for epoch in self.epochs:
            count = epoch.rows + sweep * epoch.rows_step
            if count <= 0:
                continue
            if start + count > rows:
                raise _UnknownCommandError("the protocol's epochs are longer than the sweep")
            before, level = level, self._level(epoch, sweep)
            values[start : start + count] = _shape(epoch, count, before, level)
            start += count
        values[start:] = level if self.keeps_last_level else self.holding
        return values

    def _level(self, epoch: _Epoch, sweep: int) -> float:
        if epoch.number not in self.listed_levels:
            return epoch.level + sweep * epoch.level_step
        levels = self.listed_levels[epoch.number]
        if sweep >= len(levels):
            raise _UnknownCommandError(f"the protocol's user list ends before sweep {sweep}")
        return levels[sweep]


def _shape(epoch: _Epoch, count: int, before: float, level: float) -> Floats | float:
    if epoch.shape == _STEP:
        return level
    if epoch.shape == _RAMP:
        return np.linspace(before, level, count)
    if epoch.shape == _PULSE_TRAIN and epoch.period > 0:
        if 0 < count % epoch.period < epoch.width:
            raise _UnknownCommandError("an epoch of the protocol ends within a pulse")
        return np.where(np.arange(count) % epoch.period < epoch.width, level, before)
    raise _UnknownCommandError(
        f"the protocol has {_OTHER_SHAPES.get(epoch.shape, 'an epoch of a kind that is not read')}"
    )


class _UserList(NamedTuple):
    output: int
    parameter: int
    repeats: bool
    text: str


def read_outputs(header: dict[str, Any], data: bytes, sweeps: int) -> list[AnalogOutput]:
    """Return the outputs that play a waveform. The first is "command"; any other has its number added."""
    protocol = header.get("protocol", header)
    if protocol["nOperationMode"] != EPISODIC:
        return []
    is_version_2 = "protocol" in header
    outputs, lists = (_version_2 if is_version_2 else _version_1)(header, data)
    outputs = [
        output for output in outputs if output.source == _FROM_FILE or (output.source and output.epochs)
    ]
    alternates = (
        protocol["nAlternateDACOutputState"]
        if is_version_2
        else header["lDataSectionPtr"] >= 12 and any(data[5876:5878])
    )
    for output in outputs:
        if output is not outputs[0]:
            output.name = f"command {output.number}"
        for user_list in lists:
            _apply(user_list, output, sweeps, epoch_slots=_epoch_slots(header))
        if alternates:
            output.why_unknown = "the protocol alternates between two outputs"
        if sweeps > protocol["lEpisodesPerRun"]:
            output.why_unknown = "the file has more sweeps than its protocol"
        if header.get("uModifierNameIndex") and sweeps < protocol["lEpisodesPerRun"]:
            output.why_unknown = "the file was edited, and some sweeps of its protocol are missing"
    return outputs


def _epoch_slots(header: dict[str, Any]) -> int | None:
    """Return how many epochs the numbers of a user list allow for, in the versions where we know that."""
    version = round(header["fFileVersionNumber"], 2)
    return 10 if version <= 2.0 else 50 if version >= 2.9 else None


def _apply(user_list: _UserList, output: AnalogOutput, sweeps: int, epoch_slots: int | None) -> None:
    if user_list.parameter in _HARMLESS_PARAMETERS:
        return
    if user_list.output != output.number and user_list.parameter >= _FIRST_EPOCH_PARAMETER:
        return
    group, epoch = divmod(user_list.parameter - _FIRST_EPOCH_PARAMETER, epoch_slots or 1)
    try:
        levels = [float(entry) for entry in user_list.text.strip("\0 ,").split(",")]
    except ValueError:
        levels = [math.nan]
    is_level = epoch_slots and group == 1 and epoch in (each.number for each in output.epochs)
    if is_level and all(map(math.isfinite, levels)):
        output.listed_levels[epoch] = np.resize(levels, sweeps).tolist() if user_list.repeats else levels
    else:
        output.why_unknown = "the protocol has a user list that cannot be followed"


def _unit(raw: bytes) -> str | None:
    return raw.decode("latin-1").strip("\0 ") or None


def _version_1(header: dict[str, Any], data: bytes) -> tuple[list[AnalogOutput], list[_UserList]]:
    """neo leaves out several fields of version 1, which stand at fixed offsets."""
    outputs = []
    for number in np.flatnonzero(header["nWaveformEnable"]).tolist():
        slots = slice(10 * number, 10 * number + 10)
        periods, widths = (struct.unpack_from("<10i", data, start + 40 * number) for start in (2136, 2216))
        epochs = zip(
            range(10), *(header[key][slots].tolist() for key in _EPOCH_FIELDS), periods, widths, strict=True
        )
        output = AnalogOutput(
            number=number,
            unit=_unit(struct.unpack_from("8s", data, 1346 + 8 * number)[0]),
            holding=struct.unpack_from("<f", data, 1394 + 4 * number)[0],
            epochs=[epoch for epoch in map(_Epoch._make, epochs) if epoch.shape],
            source=int(header["nWaveformSource"][number]),
            keeps_last_level=bool(header["nInterEpisodeLevel"][number]),
        )
        if struct.unpack_from("<h", data, 3260 + 2 * number)[0]:
            output.why_unknown = "the protocol has a conditioning train"
        outputs.append(output)
    lists = []
    for number in range(4 if outputs else 0):
        is_on, parameter, repeats = (
            struct.unpack_from("<h", data, at + 2 * number)[0] for at in (3360, 3368, 4400)
        )
        if is_on:
            (text,) = struct.unpack_from("256s", data, 3376 + 256 * number)
            lists.append(_UserList(number, parameter, bool(repeats), text.decode("latin-1")))
    return outputs, lists


def _version_2(header: dict[str, Any], data: bytes) -> tuple[list[AnalogOutput], list[_UserList]]:
    keys = ("nEpochNum", *_EPOCH_FIELDS, "lEpochPulsePeriod", "lEpochPulseWidth")
    outputs = []
    for info in header["listDACInfo"]:
        table = header["dictEpochInfoPerDAC"].get(info["nDACNum"], {})
        epochs = sorted(_Epoch._make(map(entry.get, keys)) for entry in table.values())
        output = AnalogOutput(
            number=info["nDACNum"],
            unit=_unit(info["DACChUnits"]),
            holding=info["fDACHoldingLevel"],
            epochs=[epoch for epoch in epochs if epoch.shape],
            source=info["nWaveformSource"] if info["nWaveformEnable"] else 0,
            keeps_last_level=bool(info["nInterEpisodeLevel"]),
            why_unknown="the protocol has a conditioning train" if info["nConditEnable"] else None,
        )
        outputs.append(output)

    # neo does not read the user lists. Only those in use are stored, whatever their "enabled" field says.
    section, strings = (header["sections"][name] for name in ("UserListSection", "StringsSection"))
    start = strings["uBlockIndex"] * BLOCK
    texts = data[start : start + strings["uBytes"]].rpartition(b"\0\0")[2].decode("latin-1").split("\0")
    lists = []
    for entry in range(section["llNumEntries"]):
        offset = section["uBlockIndex"] * BLOCK + entry * section["uBytes"]
        number, _, parameter, repeats, text = struct.unpack_from("<4hi", data, offset)
        lists.append(
            _UserList(number, parameter, bool(repeats), texts[text - 1] if 0 < text <= len(texts) else "")
        )
    return outputs, lists
