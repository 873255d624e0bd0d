"""Reads Neurolucida's ASC text through MorphIO, and turns its sections into samples."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fracable.errors import InputError
from fracable.readers.isolation import read_in_isolation
from fracable.readers.morphologies import morphio_process
from fracable.readers.morphologies.morphology_file import MorphologyFile, check_count
from solver import Limits
from solver.arrays import Floats, Numbers

_SOMA_TYPE = 1
_TOKEN = re.compile(r';.*|"[^"\n]*"|\([^();"]*+\)|([()])')
_COMMENT = re.compile(r'("[^"\n]*")|;.*')
_NUMBER = r"[-+]?[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?"
_POINT = re.compile(rf"\(\s*({_NUMBER})\s+({_NUMBER})\s+({_NUMBER})\s")
_SOMA_MARK = re.compile(r'(?i)\(\s*(CellBody\s*\)|"Cell ?Body")')
_NEURITE_MARK = re.compile(r"\(\s*(Axon|Dendrite|Apical)\s*\)")


def read_neurolucida(text: str, limits: Limits) -> MorphologyFile:
    """Read ASC text. The soma becomes sample 1, and the other points are numbered in the file's order."""
    text = _COMMENT.sub(lambda match: match[1] or "", text).replace("\xa0", " ")
    text = re.sub(r"(?<=[\s(])([-+]?)\.(?=[0-9])", r"\g<1>0.", text)  # MorphIO does not read .5
    for count, _ in enumerate(_POINT.finditer(text), 1):
        if count > 2 * limits.max_morphology_samples:  # markers and repeated points are no samples
            check_count(count, limits)
    text, warnings = _with_one_soma(text)
    arrays = _run_morphio(text)
    if not len(arrays["points"]) and not len(arrays["outline"]):
        raise InputError("this Neurolucida file has no CellBody, Dendrite, Apical or Axon")
    table = _table(arrays)
    check_count(len(table), limits)
    if not np.isfinite(table).all() or (table[:, 5] < 0).any():
        bad = re.search(rf"\(\s*({_NUMBER}\s+){{3}}-[0-9.]*[1-9]", text)
        place = f"line {_line(text, bad.start())}: " if bad else ""
        raise InputError(f"{place}a diameter is negative, or a number is too large")
    return MorphologyFile.from_table(table, warnings)


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _blocks(text: str) -> Iterator[slice]:
    """Yield each outermost pair of brackets that holds others: a contour, a tree or a set of markers."""
    depth = start = 0
    for token in _TOKEN.finditer(text):
        if token[1] == "(":
            start, depth = token.start() if depth == 0 else start, depth + 1
        elif token[1] == ")":
            depth -= 1
            if depth == 0:
                yield slice(start, token.end())
            elif depth < 0:
                raise InputError(f"line {_line(text, token.start())}: this ) closes nothing")
    if depth:
        raise InputError(f"line {_line(text, start)}: this ( is never closed; the file may be cut short")


def _with_one_soma(text: str) -> tuple[str, list[str]]:
    """Blank all but the widest of the soma's outlines, and warn of what MorphIO would drop in silence."""
    outlines, untyped = [], []
    for block in _blocks(text):
        first_point = _POINT.search(text, block.start, block.stop)
        head = text[block.start : first_point.start()] if first_point else ""
        if _SOMA_MARK.search(head):
            outlines.append(block)
        elif re.match(r"\(\s*(\(|$)", head) and not _NEURITE_MARK.search(head):
            untyped.append(block)
    warnings = []
    if untyped:
        warnings.append(
            f"trees that are not marked Dendrite, Apical or Axon are left out: {len(untyped):,}, "
            f"the first on line {_line(text, untyped[0].start)}"
        )
    if len(outlines) < 2:
        return text, warnings
    widest = max(outlines, key=lambda block: _sphere(np.array(_POINT.findall(text[block]), float))[3])
    line = _line(text, widest.start)
    warnings.append(f"the file has {len(outlines):,} outlines of a soma; the widest, on line {line}, is used")
    kept, end = [], 0
    for block in outlines:
        if block != widest:
            kept += [text[end : block.start], "\n" * text.count("\n", block.start, block.stop)]
            end = block.stop
    return "".join([*kept, text[end:]]), warnings


def _run_morphio(text: str) -> dict[str, Numbers]:
    script, data = Path(morphio_process.__file__), text.encode("ascii", "replace")
    return dict(np.load(io.BytesIO(read_in_isolation(script, data, format="Neurolucida"))))


def _table(arrays: dict[str, Numbers]) -> Floats:
    """Return a row of SWC's seven numbers for each sample."""
    points, offsets = _as_written(arrays["points"]), arrays["offsets"].astype(np.intp)
    starts, parent_sections = offsets[:-1], arrays["parents"]
    parents = np.arange(len(points)) - 1
    parents[starts] = np.where(parent_sections < 0, -1, offsets[parent_sections + 1] - 1)
    types = np.repeat(arrays["types"], np.diff(offsets))

    # A branch starts with a copy of its parent's last point, which matters only if its diameter differs.
    is_copy = np.zeros(len(points), bool)
    is_copy[starts] = (parent_sections >= 0) & (points[starts] == points[parents[starts]]).all(axis=1)
    is_copy[starts[np.diff(offsets) == 1]] = False
    has_soma = len(arrays["outline"]) > 0
    ids = np.cumsum(~is_copy) + has_soma
    ids[is_copy] = ids[parents[is_copy]]
    parent_ids = np.where(parents < 0, 1 if has_soma else -1, ids[parents])
    table = np.column_stack([ids, types, points[:, :3], points[:, 3] / 2, parent_ids])[~is_copy]
    if has_soma:
        return np.vstack([[1, _SOMA_TYPE, *_sphere(_as_written(arrays["outline"])), -1], table])
    return table


def _sphere(outline: Floats) -> list[float]:
    """Return the centre of an outline and its mean radius."""
    centre = outline.mean(axis=0)
    return [*centre, np.linalg.norm(outline - centre, axis=1).mean()]


def _as_written(single: Numbers) -> Floats:
    """Round MorphIO's single precision to its seven digits, so that 0.83 does not become 0.8299999833."""
    values = single.astype(float)
    with np.errstate(all="ignore"):
        scale = 10.0 ** (6 - np.floor(np.log10(np.abs(values))).clip(-6, 6))
        rounded: Floats = np.round(values * scale) / scale
    return rounded
