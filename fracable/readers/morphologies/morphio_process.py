"""The script that `read_in_isolation` runs for Neurolucida text.

It imports nothing of fracable, so that it starts quickly.
"""

import io
import re

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


def read(data: bytes) -> bytes | str:
    """Return MorphIO's arrays as an .npz file, or its reason for refusing the text."""
    import morphio
    import numpy as np

    text, quiet = data.decode(), morphio.WarningHandlerCollector()
    try:
        cell = morphio.Morphology(text, "asc", warning_handler=quiet)
    except morphio.MorphioError as error:
        return _refusal(str(error))
    parents = np.full(len(cell.section_types), -1)
    for parent, children in cell.connectivity.items():
        parents[children] = parent
    arrays = io.BytesIO()
    np.savez(
        arrays,
        points=np.column_stack([cell.points.reshape(-1, 3), cell.diameters]),
        offsets=cell.section_offsets,
        types=cell.section_types,
        parents=parents,
    )
    return arrays.getvalue()


def _refusal(message: str) -> str:
    message = " ".join(_COLOUR.sub("", message).split())[:300]
    message = re.sub(r'Error converting: (".*") to floatType', r"\1 stands where a number should", message)
    place = re.match(r"\$STRING\$:([0-9]+):error ", message)
    cause = message[place.end() if place else 0 :].replace(": $STRING$", "")
    return (f"line {place[1]}: " if place else "") + f"not valid Neurolucida ASC: {cause}"
