"""Finds the patch-clamp series of an NWB file, and reads their samples and the amplifier's settings."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.hdf5 import GuardedFile
from fracable.readers.recordings.trace_file import MOST_SWEEPS, Amplifier, Clamp, check_sweeps
from fracable.readers.recordings.units import known_unit
from solver.arrays import Floats

_ACQUIRED, _PRESENTED = "acquisition", "stimulus/presentation"
_RESPONSES = ("CurrentClampSeries", "IZeroClampSeries", "VoltageClampSeries")
_KINDS = (*_RESPONSES, "PatchClampSeries", "CurrentClampStimulusSeries", "VoltageClampStimulusSeries")
_LAB_UNITS = {"voltage": "mV", "current": "nA"}
_CLAMP_OF_RESPONSE: dict[str | None, Clamp] = {"mV": "current", "nA": "voltage"}
_FREQUENCY = re.compile(r"(?i)(?<![\d.,])(\d+(?:\.\d+)?) ?(k?)Hz")
_LEAST_PADDING = 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Series:
    """A series, or a range of its samples. They are not unpacked yet."""

    name: str
    group: Any
    data: Any
    is_stimulus: bool
    electrode: str
    sweep_number: int | None
    start: float
    """The time of its first sample, in seconds from the start of the session."""
    first: int = 0
    """The index of that sample in `data`."""
    rows: int
    rate: float | None
    timestamps: Floats | None
    """The time of each sample in ms from the first, if the series has no sampling rate."""

    def times(self) -> Floats:
        """Return the times in ms from the first."""
        return np.arange(self.rows) / (self.rate / 1000) if self.rate else np.asarray(self.timestamps)

    @property
    def interval(self) -> float:
        """The mean time from one sample to the next, in ms."""
        return 1000 / self.rate if self.rate else float(self.times()[-1]) / max(1, self.rows - 1)

    @property
    def end(self) -> float:
        """When the last sample's interval is over, in seconds from the start of the session."""
        return self.start + self.rows * self.interval / 1000

    def part(self, first: int, rows: int) -> "Series":
        """Return a range of the samples, with its own start."""
        if (first, rows) == (0, self.rows):
            return self
        stamps = None if self.timestamps is None else self.timestamps[first : first + rows]
        return replace(
            self,
            start=self.start + (first * self.interval if stamps is None else float(stamps[0])) / 1000,
            first=self.first + first,
            rows=rows,
            timestamps=None if stamps is None else stamps - stamps[0],
        )

    @property
    def unit(self) -> str | None:
        """The unit in which its values are given out: mV, nA, or else the file's own."""
        name = text_of(self.data, "unit")
        unit = known_unit(name)
        return _LAB_UNITS.get(unit.kind, name) if unit else name or None

    def converted(self, stored: Any) -> Floats:
        """Turn stored numbers into values in `unit`."""
        unit = known_unit(text_of(self.data, "unit"))
        factor = unit.size if unit and unit.kind in _LAB_UNITS else 1.0
        values: Floats = stored.astype(float)
        values *= _number_of(self.data, "conversion", 1) * factor
        values += _number_of(self.data, "offset", 0) * factor
        return values


def find_series(file: GuardedFile) -> tuple[list[Series], list[str]]:
    """Return the patch-clamp series, and the names of all else that was acquired or presented.

    An extension's subtype is known by its link to an electrode, which no other series has.
    """
    found, others = [], []
    for folder in (_ACQUIRED, _PRESENTED):
        names = file.names(folder, MOST_SWEEPS + 1)
        check_sweeps(len(names))
        for name in names:
            group = file.get(file.root, f"{folder}/{name}")
            kind = "" if group is None else text_of(group, "neurodata_type")
            if kind in _KINDS or (kind and _link(group, "electrode") and _link(group, "data")):
                is_stimulus = "Stimulus" in kind or (folder == _PRESENTED and kind not in _RESPONSES)
                found.append(_series(file, name, group, is_stimulus=is_stimulus))
            else:
                others.append(name)
    return found, others


def measured_rows(stored: Any, *, is_padded: bool) -> int:
    """Count the samples before the NaN, or if it `is_padded` the zeros, that fill up an aborted sweep.

    Zeros count as padding if the signal has no such run elsewhere, as a simulated one might, or if they lie
    far from all its values. A series that holds nothing else is left whole.
    """
    is_number = ~np.isnan(stored)
    rows = len(stored) - int(is_number[::-1].argmax())
    is_zero = stored[:rows] == 0
    before = rows - int(is_zero[::-1].argmin())
    if not is_padded or before == rows:
        return rows
    signal = stored[:before].astype(float)
    is_far = before >= _LEAST_PADDING and np.abs(signal).min() > np.ptp(signal)
    is_unlike = (
        rows - before >= _LEAST_PADDING and bytes([1] * _LEAST_PADDING) not in is_zero[:before].tobytes()
    )
    return before if is_far or is_unlike else rows


def amplifier_of(file: GuardedFile, response: Series) -> Amplifier:
    """Return the settings that a response and its electrode state."""
    bridge, holding = (_setting(file, response, name) for name in ("bridge_balance", "bias_current"))
    return Amplifier(
        clamp=_CLAMP_OF_RESPONSE.get(response.unit),
        filter_hz=_filter_hz(_optional(file, response, "electrode/filtering")),
        bridge_mohm=None if bridge is None else bridge / 1e6,
        holding_na=None if holding is None else holding * 1e9,
    )


def is_compensated(file: GuardedFile, response: Series) -> bool:
    """Tell whether a voltage clamp cancelled the cell's capacitance, or corrected its series resistance."""
    names = ("whole_cell_capacitance_comp", "resistance_comp_correction")
    return any(_setting(file, response, name) for name in names)


def text_of(node: Any, name: str) -> str:
    return _text(node.attrs.get(name, ""))


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value))[:200]


def _number_of(node: Any, name: str, default: float) -> float:
    return float(np.asarray(node.attrs.get(name, default)).item())


def _link(group: Any, name: str) -> Any:
    return group.get(name, getlink=True) if hasattr(group, "keys") else None


def _numbers(file: GuardedFile, group: Any, name: str, dimensions: int) -> Any:
    """Return a dataset of the series, admitted but not read, or None if there is none."""
    dataset = file.get(group, name)
    if dataset is not None:
        file.admit(dataset)
        has_shape = dataset.ndim == 1 and dataset.size if dimensions else dataset.size == 1
        if dataset.dtype.kind not in "fiu" or not has_shape:
            wanted = "a series of numbers" if dimensions else "one number"
            raise InputError(f"{quoted(dataset.name)} should be {wanted}, but has the shape {dataset.shape}")
    return dataset


def _series(file: GuardedFile, name: str, group: Any, *, is_stimulus: bool) -> Series:
    data, stamps, start = (
        _numbers(file, group, *each) for each in (("data", 1), ("timestamps", 1), ("starting_time", 0))
    )
    rate = _number_of(start, "rate", math.nan) if start is not None else math.nan
    if data is None or not (len(stamps) == len(data) if stamps is not None else 1e-6 < rate < 1e12):
        raise InputError(f"the series {quoted(name)} needs data, and a rate or as many timestamps")
    seconds = np.ravel(file.read(start if stamps is None else stamps)).astype(float)
    sweep_number = _number_of(group, "sweep_number", math.nan)
    return Series(
        name=name,
        group=group,
        data=data,
        is_stimulus=is_stimulus,
        electrode=getattr(_link(group, "electrode"), "path", "").rpartition("/")[2][:100],
        sweep_number=int(sweep_number) if math.isfinite(sweep_number) else None,
        start=float(np.nan_to_num(seconds[0])),
        rows=len(data),
        rate=rate if stamps is None else None,
        timestamps=None if stamps is None else (seconds - seconds[0]) * 1000,
    )


def _optional(file: GuardedFile, series: Series, path: str) -> Any:
    """Return a single value, or None. The samples are of use without it, so a fault in it refuses nothing."""
    try:
        dataset = file.get(series.group, path)
        if getattr(dataset, "shape", None) not in ((), (1,)):
            return None
        file.admit(dataset)
        return np.ravel(file.read(dataset))[0]
    except InputError:
        return None


def _setting(file: GuardedFile, series: Series, name: str) -> float | None:
    value = _optional(file, series, name)
    return float(value) if isinstance(value, np.integer | np.floating) and abs(float(value)) < 1e100 else None


def _filter_hz(description: Any) -> float | None:
    """Read a low-pass filter's corner from words such as "Bessel, 10 kHz", if they give just one."""
    text = _text(description)
    found = _FREQUENCY.findall(text)
    if len(found) != 1 or re.search(r"(?i)high|notch|sampl|digiti", text):
        return None
    return float(found[0][0]) * (1000 if found[0][1] else 1) or None
