"""Reads one sweep with its stimulus, and tells whether a passive model could describe it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.recordings import Amplifier, choose_columns
from fracable.studies.characterize.prepared import Interval
from fracable.studies.characterize.roles import RESPONSE_KIND, UNITS, Channel, Roles, SweepReader
from fracable.studies.characterize.stimulus import Stimulus, from_expression, from_samples, noise_of
from fracable.studies.uploads import UploadResolver
from solver import Samples, Upload
from solver.arrays import Floats

BASELINE_MS = 200.0
TAIL_MS = 200.0
"""The window runs on after the stimulus for as long as that lasted, and at least for this time."""
NO_STIMULUS, NO_RESPONSE = "no stimulus", "no response that follows the stimulus"
_ROUNDING, _LARGEST = 1e-9, 1e12
_LEAD_MS = 0.5
"""The baseline ends this long before the onset, which may be known only roughly."""
_LEAST_SAMPLES = 10
_LEAST_BASELINE = 3
_SPIKE_MS = 10.0
_SPIKE_MV, _SPIKE_NA = 15.0, 0.2
_FULL_SPIKE_MV = 50.0
_MOST_DRIFT = 0.2
"""A baseline that moves by more than this share of the response is not at rest."""
_MOST_MISMATCH = 0.1

_PLAUSIBLE = {"voltage": (0.2, 300.0), "current": (1e-4, 5.0)}
"""A column without a unit is taken for mV or nA only if its largest value lies in this range."""
_SHORTEST_SWEEP_MS = 20.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Sweep:
    """One sweep of a cell's recordings. Its times are the file's, in ms."""

    recording: int
    """The place of its file among the cell's `recordings`."""
    reader: SweepReader
    roles: Roles
    times: Floats
    response: Floats
    stimulus: Stimulus
    warnings: list[str]

    @property
    def index(self) -> int:
        return self.reader.sweep

    @property
    def amplifier(self) -> Amplifier:
        return self.roles.response.column.amplifier or Amplifier()

    @cached_property
    def baseline(self) -> Interval:
        if given := self.reader.entry.baseline:
            return given[0]
        onset = self.stimulus.onset
        start = max(float(self.times[0]), round(onset - BASELINE_MS, 9))
        return start, round(onset - min(_LEAD_MS, (onset - start) / 10), 9)

    @cached_property
    def window(self) -> list[Interval]:
        onset, end = self.stimulus.onset, np.inf if self.stimulus.stays_on else self.stimulus.end
        last = min(float(self.times[-1]), end + max(end - onset, TAIL_MS))
        return self.reader.entry.window or [(onset, round(last, 9))]

    @cached_property
    def used(self) -> slice:
        """The samples from the baseline's start to the window's end."""
        ends = [end for interval in (self.baseline, *self.window) for end in interval]
        return self._between(min(ends), max(ends))

    @cached_property
    def rest(self) -> float:
        """The response's mean over the baseline."""
        return float(self.response[self._between(*self.baseline)].mean())

    @cached_property
    def peak(self) -> float:
        """How far the response moves from its baseline, averaged over 1 ms."""
        moved = self.response[self.used] - self.rest
        width = min(len(moved), self._samples_in(1.0))
        sums = np.r_[0, np.cumsum(moved)]
        return float(np.abs(sums[width:] - sums[:-width]).max() / width)

    @property
    def deflection_mv(self) -> float:
        """How far the membrane is taken from its resting state."""
        return self.peak if self.roles.clamp == "current" else abs(self.stimulus.size)

    def fault(self) -> str | None:
        """Say why a passive model cannot be fitted to this sweep, if there is a reason."""
        if abs(self.stimulus.size) < _ROUNDING:
            return NO_STIMULUS
        baseline = self.response[self._between(*self.baseline)]
        if len(baseline) < _LEAST_BASELINE:
            return "no baseline before the stimulus"
        if self.baseline[1] > self.stimulus.onset + 1.5 * self._interval:
            return "a baseline that reaches into the stimulus"
        if any(not self.times[self._between(*each)].size for each in self.window):
            return "no samples in the window"
        if not self.stimulus.values[: self.used.stop].any():
            return "a window that ends before the stimulus"
        if self._has_spikes():
            return "spikes"
        first, _, last = np.array_split(baseline, 3)
        noise, drift = noise_of(baseline), abs(last.mean() - first.mean())
        if drift > _MOST_DRIFT * self.peak + noise * max(1, 4 / np.sqrt(len(last))):
            return "an unsteady baseline"
        return None if self._follows(noise) else NO_RESPONSE

    def _has_spikes(self) -> bool:
        """Look for a peak that rises and falls within 10 ms: of the voltage, or of the inward current.

        The stimulus itself can make one, so near its edges only the height of a full spike counts.
        """
        from scipy.ndimage import maximum_filter1d, minimum_filter1d

        is_voltage, times = self.roles.clamp == "current", self.times[self.used]
        signal = (self.response[self.used] - self.rest) * (1 if is_voltage else -1)
        half = max(1, min(len(signal), self._samples_in(_SPIKE_MS)) // 2)
        before, after = (minimum_filter1d(signal, 2 * half + 1, origin=side * half) for side in (1, -1))
        height = signal - np.maximum(before, after)
        is_spike = height > max(_SPIKE_MV if is_voltage else _SPIKE_NA, 12 * noise_of(signal))
        is_spike &= signal == maximum_filter1d(signal, 2 * min(half, self._samples_in(1.0)) + 1)
        is_driven = np.zeros(len(times), bool)
        margin = _SPIKE_MS if is_voltage else max(1.0, 3 * self._interval)
        if self.stimulus.edges is None:
            is_driven = (times >= self.stimulus.onset) & (times <= self.stimulus.end + margin)
        for edge in () if self.stimulus.edges is None else self.stimulus.edges:
            is_driven |= np.abs(times - edge) <= margin
        is_full = (height > 2 * _SPIKE_MV) & (signal > _FULL_SPIKE_MV) & is_voltage
        return bool((is_spike & (~is_driven | is_full)).any())

    def _follows(self, noise: float) -> bool:
        """Tell whether the response moves with the stimulus, during it or just after, beyond its noise."""
        moved, given = self.response[self.used] - self.rest, self.stimulus.values[self.used]
        lag = min(self._samples_in(2.0), len(given) - 1)
        lagging = np.r_[np.zeros(lag), given[: len(given) - lag]]
        along = max(moved @ each / np.abs(each).sum() if each.any() else 0.0 for each in (given, lagging))
        return bool(along > 0.5 * noise)

    @property
    def _interval(self) -> float:
        return float(np.ptp(self.times)) / (len(self.times) - 1)

    def _samples_in(self, duration: float) -> int:
        return max(1, round(min(duration / self._interval, len(self.times))))

    def _between(self, start: float, end: float) -> slice:
        slack = 1e-6 * self._interval
        return slice(*np.searchsorted(self.times, [start - slack, end + slack]).tolist())


def read_sweep(recording: int, reader: SweepReader, roles: Roles, uploads: UploadResolver) -> Sweep:
    """Read the response and the stimulus, or raise an `InputError` whose path is the key to change."""
    entry, warnings = reader.entry, list[str]()
    response = _converted(reader, roles.response, RESPONSE_KIND[roles.clamp], "scale", warnings)
    times = response.times
    if len(times) < _LEAST_SAMPLES or not np.ptp(times):
        raise InputError(f"a sweep of {len(times)} samples over {np.ptp(times):g} ms is too short to fit")
    if not reader.time_unit and entry.dt is None and entry.time_scale is None:
        if np.ptp(times) < _SHORTEST_SWEEP_MS:
            cause = f"the times have no unit, and span only {np.ptp(times):g}"
            raise InputError(f"{cause}; give time_scale: 1000 for seconds, or 1 for ms", ("time_scale",))
        warnings.append("the times have no unit, and are taken for ms")

    given = entry.stimulus
    if roles.stimulus:
        given = _converted(reader, roles.stimulus, roles.clamp, "stimulus_scale", warnings)
    elif isinstance(given, Upload):
        given = _from_another_file(given, reader.sweep, UNITS[roles.clamp], uploads, warnings)
    assert given is not None
    stimulus = (
        from_expression(given, reader.sweep, times) if isinstance(given, str) else from_samples(given, times)
    )
    if not all(np.abs(each).max() < _LARGEST for each in (times, response.values, stimulus.values)):
        raise InputError(f"some of its numbers exceed {_LARGEST:g} ms, mV or nA, which no rig records")
    if roles.monitor and abs(stimulus.size) > _ROUNDING and roles.monitor.column.unit:
        warnings += _mismatch(stimulus, reader.samples(roles.monitor, roles.clamp, None), roles.monitor)
    return Sweep(
        recording=recording,
        reader=reader,
        roles=roles,
        times=times,
        response=response.values,
        stimulus=stimulus,
        warnings=warnings,
    )


def _converted(reader: SweepReader, channel: Channel, kind: str, key: str, warnings: list[str]) -> Samples:
    """Read a column in mV or nA. One without a unit must have the size of that unit, or a scale."""
    scale, name, unit = getattr(reader.entry, key), quoted(channel.name), UNITS[kind]
    if channel.kind in UNITS and channel.kind != kind:
        raise InputError(f"{name} is a {channel.kind}, but a {kind} is needed here", ("clamp",))
    try:
        samples = reader.samples(channel, kind, scale)
    except InputError as error:
        raise InputError(str(error), (key,) if error.path == ("scale",) else error.path) from None
    if not channel.column.unit and scale is None and (largest := channel.column.largest):
        least, most = _PLAUSIBLE[kind]
        if not least <= largest <= most:
            cause = f"{name} has no unit, and reaches {largest:.3g}, which is unlikely in {unit}"
            raise InputError(f"{cause}; give {key}, in {unit} per unit", (key,))
        warnings.append(f"{name} has no unit, and is taken for {unit}")
    warnings += filter(None, [channel.column.warning])
    return samples


def _from_another_file(
    upload: Upload, sweep: int, unit: str, uploads: UploadResolver, warnings: list[str]
) -> Samples:
    """Read a stimulus from a file of its own. If that has several sweeps, it follows the response's."""
    try:
        file = uploads.trace_file(upload.waveform)
        if file.sweep_count > 1 and upload.sweep is None and upload.sweep_number is None:
            upload = upload.model_copy(update={"sweep": sweep})
        choice = choose_columns(file, upload, unit)
    except InputError as error:
        raise InputError(str(error), ("stimulus", *error.path)) from None
    warnings += choice.warnings(file)
    return choice.samples(file)


def _mismatch(command: Stimulus, recorded: Samples, monitor: Channel) -> list[str]:
    """Warn if what was recorded of the stimulus is not the size of what the protocol asked for."""
    if recorded.values.shape != command.values.shape:
        return []
    given = command.values - command.values.mean()
    ratio = float(given @ recorded.values / (given @ given))
    if abs(ratio - 1) <= _MOST_MISMATCH + 5 * noise_of(recorded.values) / np.linalg.norm(given):
        return []
    cause = f"{quoted(monitor.name)} recorded {ratio:.2g} times the command, which was fitted"
    return [f"{cause}; if the recorded one is right, give it as stimulus_column"]
