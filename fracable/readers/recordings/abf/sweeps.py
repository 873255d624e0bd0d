"""Reads the recorded channels of an ABF file. neo parses the header, and works out the gains and sweeps."""

import struct
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fracable.errors import InputError
from fracable.readers.recordings.abf.protocol import BLOCK, EPISODIC, read_outputs
from fracable.readers.recordings.columns import binary_column, even_times
from fracable.readers.recordings.trace_file import (
    Amplifier,
    Clamp,
    Column,
    TraceFile,
    check_size,
    check_sweeps,
)

_DAMAGED = "this ABF file is damaged or cut short"
_MOST_ENTRIES = 100_000
_MOST_CHANNELS = 64
_DATA_SECTION, _SYNCH_SECTION = 10, 15
_EXTENDED_HEADER_BYTES = 5120
_LATER_SWITCHES = ((2296, 4), (4512, 32))  # they turn on the waveforms, and the telegraphed gains
_TELEGRAPHS_OF_VERSION_1 = (("<16h", 4512), ("<16h", 4544), ("<16f", 4640), ("<16h", 4768))
_LEAK_SWITCHES = 4456
_MULTICLAMP = 24
_BYPASS_HZ = 100_000
_CLAMPS: dict[int, Clamp] = {0: "voltage", 1: "current", 2: "current"}
_LEAK_SUBTRACTED = "leak subtraction was on, which removes the passive response that a fit needs"


def read_abf(data: bytes, max_numbers: int) -> TraceFile:
    """Read every sweep, with a column for each recorded channel and for each command."""
    from neo.core import NeoReadWriteError

    try:
        with np.errstate(all="ignore"):
            return _read(data, max_numbers)
    except InputError:
        raise
    except (
        NeoReadWriteError,
        struct.error,
        ArithmeticError,
        LookupError,
        NameError,
        ValueError,
        OSError,
    ) as error:
        is_mode = "not currently supported" in str(error)
        raise InputError(
            "this ABF file's acquisition mode is not read; export it as ATF" if is_mode else _DAMAGED
        ) from None


def _read(data: bytes, max_numbers: int) -> TraceFile:
    _check_counts(data)
    header, channels, extents = _parse(data)
    outputs = read_outputs(header, data, len(extents))
    lengths = [rows for _, rows in extents]
    time_rows = lengths[0] if len(set(lengths)) == 1 else sum(lengths)
    check_size(sum(lengths) * (len(channels) + len(outputs)) + time_rows, max_numbers)
    rate = float(channels["sampling_rate"][0])
    if not 1e-6 < rate < 1e12 or not min(lengths) or not channels["gain"].all():
        raise InputError(_DAMAGED)

    times = cache(lambda rows: even_times(rows, 1000 / rate))
    amplifiers = [_amplifier(header, data, int(number)) for number in channels["id"]]
    sweeps: list[list[Column]] = []
    for sweep, (offset, rows) in enumerate(extents):
        raw = np.frombuffer(data, str(channels["dtype"][0]), rows * len(channels), offset).reshape(rows, -1)
        recorded = [
            binary_column(
                str(channel["name"]).strip("\0 "),
                str(channel["units"]).strip("\0 ") or None,
                counts.astype(float) * channel["gain"] + channel["offset"],
                sweep,
            )
            for channel, counts in zip(channels, raw.T, strict=True)
        ]
        recorded = [
            replace(column, amplifier=each) for column, each in zip(recorded, amplifiers, strict=True)
        ]
        sweeps.append([times(rows), *recorded, *(output.column(sweep, rows) for output in outputs)])
    warnings = (_LEAK_SUBTRACTED,) if _subtracts_leak(header, data) else ()
    return replace(TraceFile.of_sweeps(sweeps), warnings=warnings)


def _amplifier(header: dict[str, Any], data: bytes, channel: int) -> Amplifier | None:
    """Return what the amplifier telegraphed. Only a MultiClamp's word on its mode can be trusted."""
    if "listADCInfo" in header:
        keys = ("nTelegraphEnable", "nTelegraphInstrument", "fTelegraphFilter", "nTelegraphMode")
        is_on, instrument, corner, mode = (header["listADCInfo"][channel][key] for key in keys)
    elif _has_extended_header(data):
        is_on, instrument, corner, mode = (
            struct.unpack_from(form, data, start)[channel] for form, start in _TELEGRAPHS_OF_VERSION_1
        )
    else:
        return None
    if is_on != 1:
        return None
    return Amplifier(
        clamp=_CLAMPS.get(mode) if instrument == _MULTICLAMP else None,
        filter_hz=float(corner) if 0 < corner < _BYPASS_HZ else None,
    )


def _subtracts_leak(header: dict[str, Any], data: bytes) -> bool:
    if header.get("protocol", header)["nOperationMode"] != EPISODIC:
        return False
    if "listDACInfo" in header:
        return any(output["nLeakSubtractType"] for output in header["listDACInfo"])
    return _has_extended_header(data) and any(struct.unpack_from("<2h", data, _LEAK_SWITCHES))


def _has_extended_header(data: bytes) -> bool:
    return bool(struct.unpack_from("<i", data, 40)[0] * BLOCK >= _EXTENDED_HEADER_BYTES)


def _check_counts(data: bytes) -> None:
    """neo loops over the counts in the header, so they are checked first. So is what it would misread."""
    if data.startswith(b"ABF2"):
        counts = [struct.unpack_from("<q", data, 84 + 16 * section)[0] for section in range(18)]
        sweeps, channels = counts[_SYNCH_SECTION], counts[1]
        entries = max(count for section, count in enumerate(counts) if section != _DATA_SECTION)
    else:
        (entries,), (sweeps,) = struct.unpack_from("<i", data, 48), struct.unpack_from("<i", data, 96)
        channels, first_interval, second_interval = struct.unpack_from("<hff", data, 120)
        if second_interval not in (0, first_interval):
            raise InputError("this ABF file changes its sampling rate within a sweep; export it as ATF")
    if entries > _MOST_ENTRIES or not 0 < channels <= _MOST_CHANNELS:
        raise InputError(_DAMAGED)
    check_sweeps(sweeps)


def _parse(data: bytes) -> tuple[dict[str, Any], Any, list[tuple[int, int]]]:
    """Return the header, the table of channels, and the offset and number of rows of each sweep."""
    from neo.rawio.axonrawio import AxonRawIO, parse_axon_soup

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "recording.abf")  # neo reads only from a path
        path.write_bytes(_without_stray_fields(data))
        header, reader = parse_axon_soup(str(path)), AxonRawIO(str(path))
        reader.parse_header()
    buffers = [
        reader.get_analogsignal_buffer_description(0, sweep, "0") for sweep in range(reader.segment_count(0))
    ]
    extents = [(int(buffer["file_offset"]), int(buffer["shape"][0])) for buffer in buffers]
    channels = reader.header["signal_channels"]

    # Without a table of sweeps neo sees a single one, although the header may count several.
    protocol, episodes = header.get("protocol", header), header["lActualEpisodes"]
    (offset, total), rows = extents[0], protocol["lNumSamplesPerEpisode"] // len(channels)
    stored = (
        header["sections"]["DataSection"]["llNumEntries"]
        if "sections" in header
        else header["lActualAcqLength"]
    )
    if protocol["nOperationMode"] == 1 and sum(rows for _, rows in extents) * len(channels) != stored:
        raise InputError("the events of this ABF file do not add up to its samples; export it as ATF")
    if len(extents) == 1 and protocol["nOperationMode"] != 3 and episodes > 1 and total == episodes * rows:
        check_sweeps(episodes)
        size = rows * len(channels) * np.dtype(str(channels["dtype"][0])).itemsize
        extents = [(offset + sweep * size, rows) for sweep in range(episodes)]
    return header, channels, extents


def _without_stray_fields(data: bytes) -> bytes:
    """Old ABF 1 files have a short header, and neo would take some of their samples for later fields."""
    if data.startswith(b"ABF2") or _has_extended_header(data):
        return data
    copy = bytearray(data.ljust(2 * _EXTENDED_HEADER_BYTES, b"\0"))
    for start, size in _LATER_SWITCHES:
        copy[start : start + size] = bytes(size)
    return bytes(copy)
