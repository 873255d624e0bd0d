"""Turns the patch-clamp series of an NWB file into sweeps, each response beside its stimulus."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.hdf5 import GuardedFile, guarded_hdf5
from fracable.readers.recordings.columns import binary_column, even_times, unknown_command
from fracable.readers.recordings.trace_file import (
    MOST_SWEEPS,
    Column,
    Role,
    TraceFile,
    check_size,
    check_sweeps,
)
from fracable.readers.recordings.units import known_unit
from solver.arrays import Floats

_RESPONSES = ("CurrentClampSeries", "IZeroClampSeries", "VoltageClampSeries", "PatchClampSeries")
_STIMULI = ("CurrentClampStimulusSeries", "VoltageClampStimulusSeries")
_DAMAGED = "this HDF5 file is damaged or cut short, or is not valid NWB"
_PAIRS = "general/intracellular_ephys/intracellular_recordings"
_LAB_UNITS = {"voltage": "mV", "current": "nA"}


@dataclass(frozen=True, kw_only=True, eq=False)
class _Series:
    """A series whose samples are not unpacked yet."""

    name: str
    group: Any
    data: Any
    electrode: str
    sweep_number: int | None
    start: float
    """In seconds from the start of the session."""
    rate: float | None
    timestamps: Floats | None
    """In ms from the first, for a series without a rate."""

    @property
    def rows(self) -> int:
        return len(self.data)

    def is_sampled_like(self, other: "_Series") -> bool:
        if self.timestamps is not None and other.timestamps is not None:
            return self.rows == other.rows and np.allclose(
                self.timestamps, other.timestamps, rtol=0, atol=1e-6
            )
        return (self.rows, self.rate) == (other.rows, other.rate)


def read_series(data: bytes, max_numbers: int) -> TraceFile:
    """Read every sweep in the order of recording, with its times in ms and its values in mV and nA."""
    with guarded_hdf5(data, lambda numbers: check_size(numbers, max_numbers), damaged=_DAMAGED) as file:
        return _read(file)


def _read(file: GuardedFile) -> TraceFile:
    if not _text(file.root, "nwb_version").removeprefix("NWB-").startswith("2"):
        raise InputError(
            "this is an HDF5 file, but not NWB 2; export the trace as NWB 2, text (CSV or ATF) or .npy"
        )
    responses = _series_in(file, "acquisition", _RESPONSES)
    if not responses:
        raise InputError("this NWB file has no current-clamp or voltage-clamp series under /acquisition")
    stimuli = _series_in(file, "stimulus/presentation", _STIMULI)
    pairs = _pairs(file, responses, stimuli)
    # A stimulus that serves many sweeps is stored with each.
    file.count(
        max(0, sum(each.rows for each in responses if each in pairs) - sum(each.rows for each in stimuli))
    )
    has_several = len({series.electrode for series in responses}) > 1

    # Sweeps that are all sampled alike share one time column.
    rated = [(series.rows, series.rate) for series in responses if series.rate]
    file.count(
        rated[0][0]
        if len(rated) == len(responses) and len(set(rated)) == 1
        else sum(rows for rows, _ in rated)
    )
    times_at = cache(lambda rows, rate: even_times(rows, 1000 / rate))
    sweeps = []
    for index, sweep in enumerate(_sweeps(responses)):
        first = sweep[0]
        columns = [
            times_at(first.rows, first.rate) if first.timestamps is None else _times(first.timestamps, index)
        ]
        for series in sweep:
            suffix = f" {series.electrode}" if has_several else ""
            columns.append(_column(file, series, f"response{suffix}", index, "values"))
            if (stimulus := pairs.get(series)) and stimulus.is_sampled_like(series):
                columns.append(_column(file, stimulus, f"command{suffix}", index, "command"))
            elif stimulus:
                cause = f"{quoted(stimulus.name)} is not sampled as {quoted(series.name)} is"
                columns.append(unknown_command(f"command{suffix}", _unit(stimulus)[0], series.rows, cause))
        sweeps.append(columns)
    return TraceFile.of_sweeps(sweeps)


def _text(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value))[:200]


def _number(node: Any, name: str, default: float) -> float:
    return float(np.asarray(node.attrs.get(name, default)).item())


def _series_in(file: GuardedFile, path: str, kinds: tuple[str, ...]) -> list[_Series]:
    names = file.names(path, MOST_SWEEPS + 1)
    check_sweeps(len(names))
    groups = {name: file.get(file.root, f"{path}/{name}") for name in names}
    return [
        _series(file, name, group)
        for name, group in groups.items()
        if group is not None and _text(group, "neurodata_type") in kinds
    ]


def _numbers(file: GuardedFile, group: Any, name: str, dimensions: int) -> Any:
    """Return a dataset of the series, admitted but not read, or None if there is none."""
    dataset = file.get(group, name)
    if dataset is not None:
        file.admit(dataset)
        if (
            dataset.dtype.kind not in "fiu"
            or not dataset.size
            or (dataset.size > 1 if not dimensions else dataset.ndim != 1)
        ):
            wanted = "a series of numbers" if dimensions else "one number"
            raise InputError(f"{quoted(dataset.name)} should be {wanted}, but has the shape {dataset.shape}")
    return dataset


def _series(file: GuardedFile, name: str, group: Any) -> _Series:
    data, stamps, start = (
        _numbers(file, group, *each) for each in (("data", 1), ("timestamps", 1), ("starting_time", 0))
    )
    rate = _number(start, "rate", math.nan) if start is not None else math.nan
    if data is None or not (len(stamps) == len(data) if stamps is not None else 1e-6 < rate < 1e12):
        raise InputError(f"the series {quoted(name)} needs data, and a rate or as many timestamps")
    seconds = np.ravel(file.read(start if stamps is None else stamps)).astype(float)
    electrode = group.get("electrode", getlink=True)
    sweep_number = _number(group, "sweep_number", math.nan)
    return _Series(
        name=name,
        group=group,
        data=data,
        electrode=getattr(electrode, "path", "").rpartition("/")[2][:100],
        sweep_number=int(sweep_number) if math.isfinite(sweep_number) else None,
        start=float(np.nan_to_num(seconds[0])),
        rate=rate if stamps is None else None,
        timestamps=None if stamps is None else (seconds - seconds[0]) * 1000,
    )


def _pairs(file: GuardedFile, responses: list[_Series], stimuli: list[_Series]) -> dict[_Series, _Series]:
    """Find each response's stimulus: from the file's table, or else by its sweep and electrode."""
    pairs, listed = _listed_pairs(file, responses, stimuli)
    keys = (
        lambda series: (series.electrode, series.sweep_number, series.start),
        lambda series: (series.electrode, series.sweep_number),
    )
    for key in keys:
        candidates, rivals = defaultdict(list), Counter(map(key, responses))
        for stimulus in stimuli:
            candidates[key(stimulus)].append(stimulus)
        for response in responses:
            found = candidates[key(response)]
            if response not in listed and len(found) == rivals[key(response)] == 1:
                pairs.setdefault(response, found[0])
    return pairs


def _listed_pairs(
    file: GuardedFile, responses: list[_Series], stimuli: list[_Series]
) -> tuple[dict[_Series, _Series], set[_Series]]:
    """Return the whole series that the table of recordings pairs, and every response that it lists."""
    columns = [file.get(file.root, f"{_PAIRS}/{name}") for name in ("responses/response", "stimuli/stimulus")]
    if any(column is None for column in columns):
        return {}, set()
    for column in columns:
        file.admit(column)
        check_sweeps(column.size)
        if (
            any(column.dtype[field].kind not in "iu" for field in (0, 1))
            or "ref" not in column.dtype[2].metadata
            or len(column.dtype) != 3
        ):
            raise InputError(f"{quoted(column.name)} should hold references to series")
    by_group = {series.group: series for series in (*responses, *stimuli)}
    pairs, listed = {}, set()
    for row in zip(*map(file.read, columns), strict=True):
        response, stimulus = (
            by_group.get(file.root[reference]) if reference else None for _, _, reference in row
        )
        if response:
            listed.add(response)
            if stimulus and [(start, count) for start, count, _ in row] == [
                (0, response.rows),
                (0, stimulus.rows),
            ]:
                pairs[response] = stimulus
    return pairs, listed


def _sweeps(responses: list[_Series]) -> list[list[_Series]]:
    """Order the responses as they were recorded, and join those that several electrodes took at once."""

    def order(series: _Series) -> tuple[Any, ...]:
        name = re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), series.name)  # so that 2 comes before 10
        return series.start, series.sweep_number or 0, name

    sweeps: list[list[_Series]] = []
    for series in sorted(responses, key=order):
        last = sweeps[-1] if sweeps else []
        is_simultaneous = last and order(last[0])[:2] == order(series)[:2] and series.is_sampled_like(last[0])
        if is_simultaneous and all(other.electrode != series.electrode for other in last):
            last.append(series)
        else:
            sweeps.append([series])
    return sweeps


def _times(timestamps: Floats, sweep: int) -> Column:
    column = binary_column("Time", "ms", timestamps, sweep, "time")
    falls = timestamps[1:] < timestamps[:-1]
    return (
        replace(column, reversal=f"sweep {sweep}, sample {falls.argmax() + 1}: time runs backwards")
        if falls.any()
        else column
    )


def _unit(series: _Series) -> tuple[str | None, float]:
    """Return the unit in which the series is given out, and the factor from the file's own."""
    name = _text(series.data, "unit")
    unit = known_unit(name)
    return (_LAB_UNITS[unit.kind], unit.size) if unit and unit.kind in _LAB_UNITS else (name or None, 1.0)


def _column(file: GuardedFile, series: _Series, name: str, sweep: int, role: Role) -> Column:
    unit, factor = _unit(series)
    values = file.read(series.data).astype(float)
    values *= _number(series.data, "conversion", 1) * factor
    values += _number(series.data, "offset", 0) * factor
    return binary_column(name, unit, values, sweep, role)
