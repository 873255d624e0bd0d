"""Reads NumPy's .npy files."""

import io
import math
import tokenize

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.recordings.columns import Rows, make_columns
from fracable.readers.recordings.trace_file import TraceFile, check_width
from fracable.readers.recordings.units import Heading, read_heading


def read_npy(data: bytes) -> TraceFile:
    file = io.BytesIO(data)
    readers = {(1, 0): np.lib.format.read_array_header_1_0}
    try:
        # The header comes first, because np.load would allocate whatever size that claims.
        read_header = readers.get(np.lib.format.read_magic(file), np.lib.format.read_array_header_2_0)
        shape, is_fortran, dtype = read_header(file)
        names = dtype.names or ()
        if any(kind.kind not in "fiu" for kind in ([dtype[name] for name in names] or [dtype])):
            raise InputError(f"this .npy file holds {quoted(str(dtype))}; a trace needs real numbers")
        if not 0 < len(shape) <= (1 if names else 2) or min(shape) < 1:
            raise InputError(f"this .npy file has shape {shape}; a trace needs (rows,) or (rows, columns)")
        array = np.frombuffer(data, dtype, math.prod(shape), file.tell())
    except InputError:
        raise
    except (ValueError, OverflowError, SyntaxError, TypeError, tokenize.TokenError):
        raise InputError("this .npy file is damaged or cut short") from None
    if names:
        array = np.column_stack([array[name] for name in names])
    else:
        array = array.reshape(shape, order="F" if is_fortran else "C")
        array = array.reshape(-1, 1) if len(shape) == 1 or shape[0] == 1 else array
    check_width(array.shape[1])
    with np.errstate(all="ignore"):
        values = array.astype(float)
    rows = Rows(values=np.where(np.isfinite(values), values, np.nan))
    headings = [read_heading(name) for name in names] or [Heading("")] * array.shape[1]
    return TraceFile(rows=len(array), columns=tuple(make_columns(rows, headings)))
