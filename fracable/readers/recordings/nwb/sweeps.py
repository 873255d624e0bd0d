"""Turns the sweeps of an NWB file into columns, with each stimulus placed by its own times."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.hdf5 import GuardedFile, guarded_hdf5
from fracable.readers.recordings.columns import binary_column, even_times, unknown_command
from fracable.readers.recordings.nwb.pairing import Sweep, group_sweeps, overlap
from fracable.readers.recordings.nwb.series import (
    Series,
    amplifier_of,
    find_series,
    is_compensated,
    measured_rows,
    text_of,
)
from fracable.readers.recordings.trace_file import Column, SweepLabel, TraceFile, check_size
from solver.arrays import Floats

_DAMAGED = "this HDF5 file is damaged or cut short, or is not valid NWB"
_SAME_SAMPLE = 0.01
"""Times that differ by less than this share of a sampling interval are the same."""
_MOST_NAMED = 5


def read_sweeps(data: bytes, max_numbers: int) -> TraceFile:
    """Read every sweep in the order of recording, with its times in ms and its values in mV and nA."""
    with guarded_hdf5(data, lambda numbers: check_size(numbers, max_numbers), damaged=_DAMAGED) as file:
        if not text_of(file.root, "nwb_version").removeprefix("NWB-").startswith("2"):
            raise InputError(
                "this is an HDF5 file, but not NWB 2; export the trace as NWB 2, text (CSV or ATF) or .npy"
            )
        series, others = find_series(file)
        sweeps = group_sweeps(file, series)
        if not sweeps:
            has = f"; it has {_named(others)}" if others else ""
            raise InputError(f"this NWB file has no current-clamp or voltage-clamp series{has}")
        reader = _ColumnReader(file, series, sweeps)
        return replace(
            TraceFile.of_sweeps([reader.columns(sweep, index) for index, sweep in enumerate(sweeps)]),
            labels=tuple(SweepLabel(sweep.number, sweep.responses[0].name[:100]) for sweep in sweeps),
            warnings=_passed_over(series, others, sweeps),
        )


class _ColumnReader:
    """Unpacks one sweep after another, and counts the numbers that they take beyond the file's own."""

    def __init__(self, file: GuardedFile, series: list[Series], sweeps: list[Sweep]) -> None:
        self._file, self._counted = file, sum(each.rows for each in series)
        self._read = lru_cache(maxsize=8)(file.read)
        self._even_times = cache(self._new_even_times)
        self._electrodes = {response.electrode for sweep in sweeps for response in sweep.responses}

    def columns(self, sweep: Sweep, index: int) -> list[Column]:
        """Return each electrode's response and command. A time column stands wherever the times change."""
        stimuli = defaultdict(list)
        for stimulus in sweep.stimuli:
            stimuli[stimulus.electrode].append(stimulus)
        timed: list[tuple[Column, Column]] = []
        for response in sweep.responses:
            timed.append(self._response(response, sweep, index))
            if own := stimuli.pop(response.electrode, None):
                timed.append(self._command(own, sweep, index, timed[-1][0]))
        timed += [self._command(others, sweep, index, timed[0][0]) for others in stimuli.values()]

        runs: list[tuple[Column, list[Column]]] = []
        for times, column in timed:
            if not runs or not _are_alike(runs[-1][0].values, times.values):
                runs.append((times, []))
            runs[-1][1].append(column)
        if len(runs) == 1:
            return [runs[0][0], *runs[0][1]]
        # Copies, because a column that all sweeps share is moved to the front.
        for times, _ in runs:
            self._count(len(times.values))
        return [column for times, run in runs for column in (replace(times), *run)]

    def _response(self, series: Series, sweep: Sweep, index: int) -> tuple[Column, Column]:
        stored = self._stored(series)
        rows = measured_rows(stored, is_padded=True)
        self._count(rows)
        warnings = []
        if rows < series.rows and stored[rows] == 0:
            end = series.times()[rows]
            warnings.append(
                f"holds only zeros from {end:g} ms on, as an aborted sweep does, and so ends there"
            )
        elif not stored.any():
            warnings.append("holds only zeros")
        if is_compensated(self._file, series):
            warnings.append("was recorded with whole-cell compensation, which removes what a fit needs")
        column = binary_column(
            self._name("response", series), series.unit, series.converted(stored[:rows]), index
        )
        return self._times(series.part(0, rows), 1000 * (series.start - sweep.start), index), replace(
            column,
            amplifier=amplifier_of(self._file, series),
            warning=f"sweep {index}: {quoted(series.name)} {'; it '.join(warnings)}" if warnings else None,
        )

    def _command(
        self, stimuli: list[Series], sweep: Sweep, index: int, times: Column
    ) -> tuple[Column, Column]:
        """Put one electrode's stimuli on the response's times, or on their own if they change in between."""
        stimuli = sorted(stimuli, key=lambda stimulus: stimulus.start)
        name, unit, rows = self._name("command", stimuli[0]), stimuli[0].unit, len(times.values)
        if any(overlap(*pair) or pair[0].unit != pair[1].unit for pair in pairwise(stimuli)):
            self._count(rows)
            cause = f"{_named(each.name for each in stimuli)} all play on its electrode in sweep {index}"
            return times, unknown_command(name, unit, rows, cause)
        slack = _SAME_SAMPLE * min(each.interval for each in (*stimuli, *sweep.responses))
        changes, levels, warnings = self._levels(stimuli, sweep, float(times.values[-1]), slack)

        within = changes[(changes > times.values[0]) & (changes < times.values[-1])]
        following = times.values[np.searchsorted(times.values, within - slack).clip(max=rows - 1)]
        if (following - within > slack).any() and not (times.gap or times.reversal):
            times = binary_column(
                "Time", "ms", np.r_[times.values[0], within, times.values[-1]], index, "time"
            )
            self._count(len(times.values))
        self._count(len(times.values))
        values = levels[np.searchsorted(changes, times.values + slack, "right") - 1]
        warning = f"sweep {index}: {'; '.join(warnings[:_MOST_NAMED])}" if warnings else None
        return times, replace(binary_column(name, unit, values, index, "command"), warning=warning)

    def _levels(
        self, stimuli: list[Series], sweep: Sweep, end: float, slack: float
    ) -> tuple[Floats, Floats, list[str]]:
        """Return the times at which a command changes, its levels from then on, and what had to be assumed.

        Where no stimulus plays, a current is 0 and a voltage stays at its nearest level.
        """
        is_current = stimuli[0].unit != "mV"
        times, levels, warnings = [np.array([-np.inf])], [np.zeros(1)], []
        for stimulus in stimuli:
            stored, name = self._stored(stimulus), quoted(stimulus.name)
            played = stimulus.part(0, measured_rows(stored, is_padded=False))
            values, start = played.converted(stored[: played.rows]), 1000 * (played.start - sweep.start)
            if abs(start) > slack and not overlap(stimulus, sweep):
                warnings.append(
                    f"by its own times {name} misses its response, so they are taken to start together"
                )
                start = 0
            own_times, stop = start + played.times(), start + played.rows * played.interval
            if (np.diff(own_times) < 0).any() or not np.isfinite(own_times).all():
                values, own_times = np.full(1, np.nan), np.array([-np.inf])
            earlier = values[own_times < slack]
            if earlier.size and np.ptp(earlier) > 0:
                warnings.append(f"{name} changes before the response starts, and that part is left out")
            open_ends = [values[0]] * bool(start > slack) + [values[-1]] * bool(stop < end + slack)
            if open_ends and (any(open_ends) or not is_current):
                outside = "0" if is_current else "its nearest level"
                warnings.append(
                    f"{name} plays from {start:g} to {stop:g} ms only, and is {outside} elsewhere"
                )
            if not is_current and stimulus is stimuli[0]:
                levels[0] = values[:1]
            times += [own_times, np.array([stop])]
            levels += [values, np.zeros(1) if is_current else values[-1:]]
        at, level = np.maximum.accumulate(np.concatenate(times)), np.concatenate(levels)
        is_change = np.r_[True, level[1:] != level[:-1]]
        return at[is_change], level[is_change], warnings

    def _name(self, role: str, series: Series) -> str:
        return role if self._electrodes == {series.electrode} else f"{role} {series.electrode}"

    def _stored(self, series: Series) -> Any:
        return self._read(series.data)[series.first : series.first + series.rows]

    def _times(self, series: Series, start: float, index: int) -> Column:
        if series.rate:
            return self._even_times(series.rows, series.rate, round(start, 9))
        self._count(series.rows)
        column = binary_column("Time", "ms", start + series.times(), index, "time")
        if (falls := np.diff(column.values) < 0).any():
            return replace(
                column, reversal=f"sweep {index}, sample {falls.argmax() + 1}: time runs backwards"
            )
        return column

    def _new_even_times(self, rows: int, rate: float, start: float) -> Column:
        self._count(rows)
        return even_times(rows, 1000 / rate, start=start)

    def _count(self, numbers: int) -> None:
        """Count a new column towards the file's limit, less what was counted when its series was found."""
        self._file.count(max(0, numbers - self._counted))
        self._counted = max(0, self._counted - numbers)


def _are_alike(first: Floats, second: Floats) -> bool:
    return first is second or (len(first) == len(second) and np.allclose(first, second, rtol=0, atol=1e-6))


def _passed_over(series: list[Series], others: list[str], sweeps: list[Sweep]) -> tuple[str, ...]:
    """Name all that the file holds and the sweeps do not."""
    used: dict[Any, list[Series]] = defaultdict(list)
    for sweep in sweeps:
        for part in (*sweep.responses, *sweep.stimuli):
            used[part.group].append(part)
    reasons = {
        "as no patch-clamp series": others,
        "as a stimulus that belongs to no one sweep": [
            each.name for each in series if each.group not in used
        ],
        "in part, where the table of recordings ends or has a gap": [
            each.name for each in series if each.group in used and not _covers(used[each.group], each.rows)
        ],
    }
    return tuple(f"passed over {reason}: {_named(names)}" for reason, names in reasons.items() if names)


def _covers(parts: list[Series], rows: int) -> bool:
    reached = 0
    for part in sorted(parts, key=lambda part: part.first):
        if part.first <= reached:
            reached = max(reached, part.first + part.rows)
    return reached == rows


def _named(names: Iterable[str]) -> str:
    listed = list(names)
    more = f" and {len(listed) - _MOST_NAMED:,} more" if len(listed) > _MOST_NAMED else ""
    return ", ".join(map(quoted, listed[:_MOST_NAMED])) + more
