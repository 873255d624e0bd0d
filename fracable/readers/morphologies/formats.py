"""Tells a morphology's format from its content, and hands it to the reader of that format."""

import re
from contextlib import suppress
from pathlib import Path

from fracable.errors import InputError
from fracable.readers.files import binary_kind, decode, with_plain_line_ends
from fracable.readers.isolation import read_in_isolation
from fracable.readers.morphologies.morphology_file import MorphologyFile, load_morphology_file
from fracable.readers.morphologies.neurolucida import read_neurolucida
from fracable.readers.morphologies.swc import read_swc
from solver import DEFAULT_LIMITS, Limits

_ADVICE = "export the cell as SWC or as Neurolucida ASC"
_HDF5 = b"\x89HDF"
_NEUROLUCIDA = re.compile(r"(?:\s|;.*)*+\(")
_HEAD = 1 << 18
# Files that describe a cell but are not read: a pattern that tells each, and what to do.
_OTHER_FORMATS = {
    r"<(\w+:)?(neuroml|morphml)\b": (
        "this is a NeuroML cell, which is not read; convert it to SWC with `pip install pyneuroml` and "
        'pyneuroml.swc.ExportSWC.convert_to_swc("cell.nml")'
    ),
    r"<mbf\b": "this is Neurolucida's XML, which is not read; save the tracing as ASC in Neurolucida",
    r"\A\s*<": f"this is XML or a web page; {_ADVICE}",
    r"(?m)\bpt3d(add|clear) ?\(|^[ \t{]*(create|begintemplate)[ \t]+\w+(\[|,|[ \t}]*$)": (
        "this is a program in NEURON's hoc, which is never run here; convert it to SWC with "
        '`pip install neuron hoc2swc` and hoc2swc.hoc2swc("cell.hoc", "cell.swc")'
    ),
}


def read_morphology_file(data: bytes | str, limits: Limits = DEFAULT_LIMITS) -> MorphologyFile:
    """Read a morphology of any format from a file's bytes or its text."""
    if isinstance(data, bytes) and data.startswith(_HDF5):
        script, most = Path(__file__).with_name("hdf5_process.py"), str(limits.max_morphology_samples)
        return load_morphology_file(read_in_isolation(script, data, most, format="HDF5"))
    if isinstance(data, bytes) and (kind := binary_kind(data)):
        raise InputError(f"this is {kind}; {_ADVICE}")
    text = with_plain_line_ends(decode(data) if isinstance(data, bytes) else data.lstrip("\ufeff"))
    if not text or text.isspace():
        raise InputError("the file is empty")
    if _NEUROLUCIDA.match(text):
        return read_neurolucida(text, limits)
    if re.match(r"\s*<", text):
        raise InputError(_other_format(text) or _ADVICE)
    try:
        return read_swc(text, limits)
    except InputError as error:
        raise InputError(_other_format(text) or str(error)) from None


def is_morphology(path: Path) -> bool:
    """Tell a morphology from a recording. PatchMaster writes .asc too, and NWB is HDF5 as well."""
    if path.suffix.lower() in (".swc", ".hoc", ".nml"):
        return True
    with suppress(OSError, InputError):
        if path.suffix.lower() == ".asc":
            return bool(_NEUROLUCIDA.match(decode(path.read_bytes())))
        if path.suffix.lower() in (".h5", ".hdf5"):
            with path.open("rb") as file:
                head = file.read(_HEAD)
            return b"structure" in head and b"neurodata_type" not in head
    return False


def _other_format(text: str) -> str | None:
    head = re.sub(r"(?m)^#.*", "", text[:_HEAD])  # an SWC file may name its source in a comment
    return next((advice for pattern, advice in _OTHER_FORMATS.items() if re.search(pattern, head)), None)
