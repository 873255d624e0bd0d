"""Reads an Igor binary wave (.ibw). The igor2 library parses it."""

import io
import math
import struct
from typing import Any

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.recordings.columns import Rows, even_times, make_columns
from fracable.readers.recordings.trace_file import TraceFile, check_size, check_width
from fracable.readers.recordings.units import Heading, read_heading

# For each version of the format: the sizes of its sections and the wave's type, and how many bytes sum to 0.
_HEADERS = {1: ("2xi2xh", 134), 2: ("2x2i6xh", 142), 3: ("2x3i6xh", 146), 5: ("4x13i24xh", 384)}
_LONG_NAMES = 7
_REAL_TYPES = (0x02, 0x04, 0x08, 0x10, 0x20, 0x48, 0x50, 0x60)  # floats, integers, and unsigned integers
_DAMAGED = "this Igor binary wave is damaged or cut short"

IBW_SIGNATURES = tuple(
    struct.pack(f"{order}h", version) for version in (*_HEADERS, _LONG_NAMES) for order in "<>"
)


def read_ibw(data: bytes, max_numbers: int) -> TraceFile:
    """Read a wave as one column, or a matrix as several, with the times and the unit of its scaling."""
    from igor2 import binarywave

    try:
        _check_header(data)
        wave = binarywave.load(io.BytesIO(data))["wave"]
    except InputError:
        raise
    except (struct.error, AssertionError, LookupError, TypeError, ValueError):
        raise InputError(_DAMAGED) from None
    header, values = wave["wave_header"], wave["wData"]
    name = _text(header["bname"]) or "wave"
    if not values.size:
        raise InputError(f"the wave {quoted(name)} holds no numbers")
    if values.ndim > 2:
        raise InputError(
            f"{quoted(name)} has the shape {values.shape}; a wave of one or two dimensions is read"
        )
    check_size(values.size + len(values), max_numbers)
    heading = read_heading(name).with_unit(_text(wave.get("data_units")) or _text(header["dataUnits"]))
    headings = [heading]
    if values.ndim == 2:
        check_width(values.shape[1])
        headings = [Heading(f"{name}_{index}", heading.unit) for index in range(values.shape[1])]
    with np.errstate(all="ignore"):
        numbers = values.reshape(len(values), -1).astype(float)
    columns = make_columns(Rows(values=np.where(np.isfinite(numbers), numbers, np.nan)), headings)

    if "sfA" in header:
        interval, start = float(header["sfA"][0]), float(header["sfB"][0])
        long_unit = wave["dimension_units"][: wave["bin_header"]["dimEUnitsSize"][0]]
        unit = _text(long_unit) or _text(header["dimUnits"][0])
    else:
        interval, start, unit = header["hsA"], header["hsB"], _text(header["xUnits"])
    if not (math.isfinite(start) and 1e-100 < interval < 1e100):
        raise InputError(f"the scaling of {quoted(name)} should give times that rise")
    is_unscaled = (start, interval, unit) == (0, 1, None)
    times = [] if is_unscaled else [even_times(len(values), interval, unit, start)]
    return TraceFile(rows=len(values), columns=(*times, *columns))


def _check_header(data: bytes) -> None:
    """igor2 trusts the sizes in the header, and does not test its checksum."""
    order = "<" if data[0] else ">"
    (version,) = struct.unpack_from(f"{order}h", data)
    if version == _LONG_NAMES:
        raise InputError("this Igor wave has a name of over 31 bytes; shorten it, or save it as Igor text")
    layout, checked_bytes = _HEADERS[version]
    *sizes, kind = struct.unpack_from(order + layout, data)
    checksum = int(np.frombuffer(data, f"{order}u2", checked_bytes // 2).sum()) % 2**16
    if checksum or min(sizes) < 0 or sum(sizes) > len(data):
        raise InputError(_DAMAGED)
    if kind not in _REAL_TYPES:
        raise InputError("this Igor wave holds text or complex numbers; only real numbers are read")
    if version == 5:
        points, *shape = struct.unpack_from(f"{order}76xi52x4i", data)
        if points and points != math.prod(filter(None, shape)):
            raise InputError(_DAMAGED)


def _text(field: Any) -> str | None:
    """Decode a name or a unit. Igor wrote UTF-8 from version 7 on, and the system's own code before."""
    raw = field.tobytes() if isinstance(field, np.ndarray) else field or b""
    raw = raw.partition(b"\0")[0][:200]
    try:
        return raw.decode().strip() or None
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip() or None
