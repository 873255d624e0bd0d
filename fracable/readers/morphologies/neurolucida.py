"""Reads Neurolucida's ASC text: the trees through MorphIO, and the outlines of the soma here.

MorphIO takes only one outline, knows it only by the mark (CellBody), and passes over much without a word.
"""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.isolation import read_in_isolation
from fracable.readers.morphologies import morphio_process
from fracable.readers.morphologies.morphology_file import MorphologyFile, check_count
from fracable.readers.morphologies.sections import (
    MOST_OUTLINES,
    Outline,
    Sections,
    as_written,
    file_of_sections,
)
from solver import Limits
from solver.domains.tree import NEAR_SOMA_UM, Sphere

_WIDEST_SOMA_UM = 200
"""A wider contour is the border of a layer or a nucleus, whatever its name."""
_TOKEN = re.compile(r';.*|"[^"\n]*"|\([^();"]*+\)|([()])')
_COMMENT = re.compile(r'("[^"\n]*")|;.*')
_NUMBER = r"[-+]?[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?"
_POINT = re.compile(rf"\(\s*({_NUMBER})\s+({_NUMBER})\s+({_NUMBER})\s")
_SOMA_MARK = re.compile(r'(?i)\(\s*(CellBody\s*\)|"Cell ?Body")')
_SOMA_NAME = re.compile(r'(?i)\(\s*"[^"\n]*(?<![a-z])(soma|cell[ _-]?body|perikaryon)(?![a-z])')
_NAME = re.compile(r'\(\s*"([^"\n]*)"')
_NEURITE_MARK = re.compile(r"(?i)\(\s*(Axon|Dendrite|Apical)\s*\)")
_SPINE = re.compile(r'"[^"\n]*"|(<)')


def read_neurolucida(text: str, limits: Limits) -> MorphologyFile:
    """Read ASC text. The soma becomes sample 1, and the other points are numbered in the file's order."""
    text = _COMMENT.sub(lambda match: match[1] or "", text).replace("\xa0", " ")
    text = re.sub(r"(?<=[\s(])([-+]?)\.(?=[0-9])", r"\g<1>0.", text)  # MorphIO does not read .5
    for count, _ in enumerate(_POINT.finditer(text), 1):
        if count > 2 * limits.max_morphology_samples:  # markers and repeated points are no samples
            check_count(count, limits)
    blocks = _sorted_blocks(text)
    contours = [] if blocks["marked soma"] else _soma_sized(text, blocks["contour"])
    somata = blocks["marked soma"] or [block for block, _ in contours if _SOMA_NAME.match(text, block.start)]
    outlines = [_outline(text, block) for block in somata[: MOST_OUTLINES + 1]]
    sections = _sections(_blanked(text, somata))
    if not len(sections.points) and not outlines:
        raise InputError("this Neurolucida file has no CellBody, Dendrite, Apical or Axon")
    points = np.vstack([sections.points, *(outline.points for outline in outlines)])
    if not (abs(points) < 1e15).all() or (sections.points[:, 3] < 0).any():
        bad = re.search(rf"\(\s*({_NUMBER}\s+){{3}}-[0-9.]*[1-9]", text)
        place = f"line {_line(text, bad.start())}: " if bad else ""
        raise InputError(f"{place}a diameter is negative, or a number is too large")

    warnings = []
    if untyped := blocks["untyped tree"]:
        warnings.append(
            f"trees that are not marked Dendrite, Apical or Axon are left out: {len(untyped):,}, "
            f"the first on line {_line(text, untyped[0].start)}"
        )
    if "<" in text and (spines := sum(bool(match[1]) for match in _SPINE.finditer(text))):
        warnings.append(f"spines are left out: {spines:,}; a region's area_factor can add their membrane")
    if not outlines:
        warnings += _unmarked_soma(text, contours, sections)
    return file_of_sections(sections, outlines, warnings, limits)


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


def _sorted_blocks(text: str) -> dict[str, list[slice]]:
    """Tell what each block is, from what stands before its first point. Typed trees are MorphIO's part."""
    blocks = defaultdict(list)
    for block in _blocks(text):
        first_point = _POINT.search(text, block.start, block.stop)
        head = text[block.start : first_point.start()] if first_point else ""
        if not head or _NEURITE_MARK.search(head):
            continue
        if _SOMA_MARK.search(head):
            blocks["marked soma"].append(block)
        elif _NAME.match(head):
            blocks["contour"].append(block)
        elif re.match(r"\(\s*(\(|$)", head):
            blocks["untyped tree"].append(block)
    return blocks


def _outline(text: str, block: slice) -> Outline:
    """Read a contour's own points, and not those of markers inside it."""
    points, depth = [], 0
    for token in _TOKEN.finditer(text, block.start, block.stop):
        depth += {"(": 1, ")": -1}.get(token[1], 0)
        if depth == 1 and re.match(r"\(\s*([-+0-9]|\S+\s+[-+0-9]\S*\s+[-+0-9]\S*\s+[-+0-9])", token[0]):
            cells = token[0][1:-1].split()[:4]
            if len(cells) < 4 or not all(re.fullmatch(_NUMBER, cell) for cell in cells):
                cause = f"{quoted(token[0])} should be a point's x, y, z and diameter"
                raise InputError(f"line {_line(text, token.start())}: {cause}")
            points.append(cells)
    place = f"line {_line(text, block.start)}"
    if not points:
        raise InputError(f"{place}: this outline of a soma has no points of its own")
    return Outline(np.array(points, float), f"on {place}")


def _soma_sized(text: str, contours: list[slice]) -> list[tuple[slice, Sphere]]:
    """Keep the contours that could be a soma, each with its sphere."""
    kept, named_first = [], sorted(contours, key=lambda block: not _SOMA_NAME.match(text, block.start))
    for block in named_first[: 10 * MOST_OUTLINES]:
        points = np.array(_POINT.findall(text, block.start, block.stop), float)
        if len(points) > 2 and (abs(points) < 1e15).all():
            kept.append((block, Sphere.of_outline(points)))
    return [(block, sphere) for block, sphere in kept if 2 * sphere.radius < _WIDEST_SOMA_UM]


def _unmarked_soma(text: str, contours: list[tuple[slice, Sphere]], sections: Sections) -> list[str]:
    """Warn if a tree starts at a contour that is not marked as the soma."""
    starts = sections.points[sections.offsets[:-1][sections.parents < 0], :3]
    for block, sphere in contours:
        if np.linalg.norm(starts - sphere.centre, axis=1).min() - sphere.radius < NEAR_SOMA_UM:
            name = quoted(_NAME.findall(text, block.start, block.stop)[0])
            return [
                f"the cell has no soma; if the contour {name}, on line {_line(text, block.start)}, is one, "
                'name it "CellBody"'
            ]
    return []


def _blanked(text: str, blocks: list[slice]) -> str:
    """Take these blocks out, but keep their lines, so that MorphIO's messages name the right ones."""
    kept, end = [], 0
    for block in blocks:
        kept += [text[end : block.start], "\n" * text.count("\n", block.start, block.stop)]
        end = block.stop
    return "".join([*kept, text[end:]])


def _sections(text: str) -> Sections:
    # MorphIO refuses a text with no block, and counts blank lines twice before the first.
    data = ('("" (0 0 0 0))' + text).encode("ascii", "replace")
    arrays = np.load(
        io.BytesIO(read_in_isolation(Path(morphio_process.__file__), data, format="Neurolucida"))
    )
    indices = {name: arrays[name].astype(np.intp) for name in ("offsets", "types", "parents")}
    return Sections(points=as_written(arrays["points"]), **indices)
