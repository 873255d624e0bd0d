"""Runs MorphIO on the Neurolucida text on standard input, and writes its arrays to standard output.

This is a program of its own because MorphIO is native code, which some files crash. It imports nothing of
fracable, so that it starts quickly.
"""

import io
import sys

REFUSED = 65
"""The exit status with which standard output holds MorphIO's message."""


def main() -> int:
    import morphio
    import numpy as np

    text, quiet = sys.stdin.buffer.read().decode(), morphio.WarningHandlerCollector()
    try:
        cell = morphio.Morphology(text, "asc", warning_handler=quiet)
    except morphio.MorphioError as error:
        sys.stdout.buffer.write(str(error).encode())
        return REFUSED
    parents = np.full(len(cell.section_types), -1)
    for parent, children in cell.connectivity.items():
        parents[children] = parent
    arrays = io.BytesIO()
    np.savez(
        arrays,
        outline=cell.soma.points.reshape(-1, 3),
        points=np.column_stack([cell.points.reshape(-1, 3), cell.diameters]),
        offsets=cell.section_offsets,
        types=cell.section_types,
        parents=parents,
    )
    sys.stdout.buffer.write(arrays.getvalue())
    return 0


if __name__ == "__main__":
    sys.exit(main())
