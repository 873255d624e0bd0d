"""Reads and writes SWC: a row for each sample, with its id, type, x, y, z, radius and parent's id."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import dropwhile, takewhile

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.morphologies.morphology_file import FIELDS, MorphologyFile, check_count
from solver import Limits, TreeSamples
from solver.arrays import Floats, Indices, chunks

_ID, _RADIUS, _PARENT = map(FIELDS.index, ("id", "radius", "parent"))
_LARGEST = {"id": 2**53 - 1, "parent": 2**53 - 1, "type": 2**31 - 1}
_FARTHEST = 1e15
_BLOCK_ROWS = 20_000
_MOST_TITLES = 100
_MOST_CHARACTERS_IN_A_ROW = 10_000
_PADDING = " \t,;|\xa0\"'"
# Empty lines and comments are skipped by the pattern, so that millions of them take no memory.
_ROW = re.compile(rf"(?m)^[{_PADDING}]*+(?!//)[^\s#%].*")
_HEADINGS = {
    "id": r"n|no|id|idx|index|(node|sample|point|treenode)(id|no|number)?",
    "type": r"t|type|label|tag|nodetype|(structure|swc)(type|id|identifier)?",
    "x": r"x(pos|position|coord)?",
    "y": r"y(pos|position|coord)?",
    "z": r"z(pos|position|coord)?",
    "radius": r"r|rad|radius|d|diam|diameter",
    "parent": r"p|pid|parent(id|no|index|sample|node)?",
}


@dataclass(frozen=True)
class _SwcRows:
    """The rows of a file without its comments, and the means to point at one of them."""

    text: str
    rows: list[str]
    titles: int
    """How many lines of text, comments aside, stand above the first row."""

    def line(self, row: int) -> int:
        matches = (
            match for index, match in enumerate(_ROW.finditer(self.text)) if index == row + self.titles
        )
        return self.text.count("\n", 0, next(matches).start()) + 1

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"line {self.line(row)}: {cause}")


def read_swc(text: str, limits: Limits) -> MorphologyFile:
    """Read SWC text. The samples keep the file's order and ids, and may have several roots.

    Cells may be parted by spaces, tabs, commas or semicolons, and may have quotes and decimal commas. Ids may
    start at 0, have gaps, or be written 1.000000, and keep up to 15 digits. A header may stand in a comment.
    The parent 0 marks a root if no sample has the id 0 and no parent is negative. A radius of -1 at most
    samples means "not measured", and becomes 0. A row with more or fewer numbers than most draws a warning.
    """
    source, header = _find_rows(text, limits)
    separator, rows = _plain_rows(source.rows)
    is_numbered = bool(re.match(r'"1"[^"]*$', source.rows[0]))
    columns, is_diameter = _columns(header, len(_cells(rows[0], separator)), is_numbered=is_numbered)
    table, warnings = _numbers(source, rows, separator, columns)
    if is_diameter:
        table[:, _RADIUS] /= 2
    _check_values(source, table)
    _check_parents(source, table)
    return MorphologyFile.from_table(table, warnings)


def write_swc(samples: TreeSamples, comment: str = "") -> str:
    """Return the samples as SWC text, from which `read_swc` gets the very same numbers."""
    lines = [f"# {line}" for line in [*comment.splitlines(), " ".join(FIELDS)]]
    columns = (map(repr, getattr(samples, field).tolist()) for field in FIELDS)
    return "\n".join([*lines, *map(" ".join, zip(*columns, strict=True)), ""])


def _find_rows(text: str, limits: Limits) -> tuple[_SwcRows, str]:
    """Return the rows, and the line above them, which may name the columns."""
    if text.count("\n") > limits.max_morphology_samples + _MOST_TITLES:
        for count, _ in enumerate(_ROW.finditer(text), -_MOST_TITLES):
            if count > limits.max_morphology_samples:
                check_count(count, limits)
    rows = _ROW.findall(text)
    titles = next((index for index, row in enumerate(rows[:_MOST_TITLES]) if _is_row(row)), None)
    if titles is None:
        found = f"; its first line is {quoted(rows[0])}" if rows else ""
        source = _SwcRows(text, rows, 0)
        cause = f"there are no SWC rows, which have {', '.join(FIELDS)}{found}"
        raise source.fault(0, cause) if rows else InputError(cause)
    source = _SwcRows(text, rows[titles:], titles)
    check_count(len(source.rows), limits)
    if max(map(len, source.rows)) > _MOST_CHARACTERS_IN_A_ROW:
        longest = max(range(len(source.rows)), key=lambda row: len(source.rows[row]))
        raise source.fault(longest, "this line is far too long; SWC has one line for each sample")
    first = next(match for index, match in enumerate(_ROW.finditer(text)) if index == titles)
    return source, text[: first.start()].rstrip(_PADDING + "\n").rpartition("\n")[2][:1000]


def _is_row(line: str) -> bool:
    """A damaged first row must not pass for a title, so a line that is mostly numbers counts as a row."""
    words = re.findall(f"[^{_PADDING}]+", line[:1000].partition("#")[0])
    numbers = sum(not math.isnan(_number(word)) for word in words)
    return numbers >= 5 or numbers == len(words) > 1


def _plain_rows(rows: list[str]) -> tuple[str | None, list[str]]:
    """Find the separator, and rewrite the rows with decimal points and without quotes."""
    first = rows[0].partition("#")[0].strip(_PADDING)
    has_spaces = len(first.split()) >= len(FIELDS) and not re.search(r",\s|\s,|\",\"", first)
    separator = next((mark for mark in ";|" if first.count(mark) >= len(FIELDS) - 2), None)
    if separator is None and "," in first and not has_spaces:
        separator = ","
    body = "\n".join(rows)
    if "#" in body:
        body = re.sub("#.*", "", body)
    has_points = "." in body
    if separator == "," and '"' in body:
        body = re.sub(r'"[^"\n]*"', lambda cell: _without_commas(cell[0], has_points=has_points), body)
    elif separator != "," and not has_points:
        body = body.replace(",", ".")
    for odd, plain in (('"', ""), ("'", ""), ("−", "-"), ("\xa0", " ")):
        body = body.replace(odd, plain)
    rows = body.split("\n")
    if separator:
        # A spreadsheet may leave empty columns at the left of every row, and at the right of any.
        margin = len(rows[0]) - len(rows[0].lstrip(separator))
        rows = [row.removeprefix(separator * margin).rstrip(_PADDING) for row in rows]
    return separator, rows


def _without_commas(quoted_cell: str, *, has_points: bool) -> str:
    """A comma inside quotes is a decimal mark, or groups thousands, or else spoils the number."""
    if not has_points:
        return quoted_cell.replace(",", ".")
    is_grouped = re.fullmatch(r'"[-+−]?[0-9]{1,3}(,[0-9]{3})+(\.[0-9]*)?"', quoted_cell)
    return quoted_cell.replace(",", "" if is_grouped else ";")


def _cells(row: str, separator: str | None) -> list[str]:
    return [cell.strip() for cell in row.split(separator)]


def _number(cell: str) -> float:
    try:
        return float(cell) if cell.isascii() and "_" not in cell else math.nan
    except ValueError:
        return math.nan


def _columns(header: str, width: int, *, is_numbered: bool) -> tuple[list[int], bool]:
    """Return the column of each field, and whether the radii are given as diameters.

    A header counts if it names all seven fields. `is_numbered` says that R has put a number before each row.
    """
    standard = list(range(len(FIELDS)))
    plain = re.sub(r"^.*:|[(\[].*?[)\]]|_[uµμ]m\b|[_\"']", "", header.lower().lstrip("#%/ "))
    names = re.split(r"[,;|\t]", plain.replace(" ", "")) if re.search(r"[,;|\t]", plain) else plain.split()
    names = (
        list(dropwhile(lambda name: not name, names)) if len(list(filter(None, names))) == width else names
    )
    columns = [
        next((index for index, name in enumerate(names) if re.fullmatch(_HEADINGS[field], name)), -1)
        for field in FIELDS
    ]
    if -1 in columns:
        return standard, False
    if names[columns[_ID]] == "index" and "id" in names:
        columns[_ID] = names.index("id")
    is_diameter = names[columns[_RADIUS]].startswith("d")
    if max(columns) >= width:  # the header has words of its own before the names
        columns = [column - min(columns) for column in columns]
    return [column + (is_numbered and width == len(names) + 1) for column in columns], is_diameter


def _numbers(
    source: _SwcRows, rows: list[str], separator: str | None, columns: list[int]
) -> tuple[Floats, list[str]]:
    blocks, widths = [], set()
    for block in chunks(len(rows), _BLOCK_ROWS):
        try:
            numbers = np.loadtxt(rows[block], delimiter=separator, comments=None, ndmin=2)
            blocks.append(numbers[:, columns])
            widths.add(numbers.shape[1])
        except (ValueError, IndexError):  # text in a further column, rows of unequal width, or a mistake
            cells = [_cells(row, separator) for row in rows[block]]
            blocks.append(_numbers_by_cell(source, block.start, cells, columns))
            widths.update(map(_leading_numbers, cells))
    if len(widths) == 1:
        return np.concatenate(blocks), []
    counts = [_leading_numbers(_cells(row, separator)) for row in rows]
    usual = Counter(counts).most_common(1)[0][0]
    odd = next(row for row, count in enumerate(counts) if count != usual)
    cause = f"line {source.line(odd)} has {counts[odd]} numbers, where most rows have {usual}"
    return np.concatenate(blocks), [f"{cause}; check that no cell was lost or split there"]


def _leading_numbers(cells: list[str]) -> int:
    further = takewhile(lambda cell: not math.isnan(_number(cell)), cells[len(FIELDS) :])
    return len(FIELDS) + len(list(further))


def _numbers_by_cell(source: _SwcRows, start: int, rows: list[list[str]], columns: list[int]) -> Floats:
    numbers = []
    for row, cells in enumerate(rows, start):
        if len(cells) <= max(columns):
            count = f"{len(cells)} cell{'' if len(cells) == 1 else 's'}"
            raise source.fault(
                row, f"{quoted(source.rows[row])} has {count}, but a row has {', '.join(FIELDS)}"
            )
        numbers.append([_number(cells[column]) for column in columns])
        for field, column, number in zip(FIELDS, columns, numbers[-1], strict=True):
            if math.isnan(number):
                cause = (
                    f"is {quoted(cells[column])}, which is not a number" if cells[column] else "is missing"
                )
                raise source.fault(row, f"the {field} {cause}")
    return np.array(numbers)


def _check_values(source: _SwcRows, table: Floats) -> None:
    radii = table[:, _RADIUS]
    if np.count_nonzero(radii == -1) > len(radii) / 2:  # how tracers of skeletons write "not measured"
        radii[radii == -1] = 0
    for field, values in zip(FIELDS, table.T, strict=True):
        faults = {
            "is not a finite number": ~np.isfinite(values),
            "is too large": np.abs(values) > _LARGEST.get(field, _FARTHEST),
            "is not a whole number": (values != np.floor(values)) & (field in _LARGEST),
            "is negative": (values < 0) & (field in ("id", "radius")),
        }
        for cause, is_bad in faults.items():
            if is_bad.any():
                row = int(is_bad.argmax())
                raise source.fault(row, f"the {field}, {values[row]:.16g}, {cause}")


def _check_parents(source: _SwcRows, table: Floats) -> None:
    """Refuse a repeated id, a missing parent and a cycle, and give every root the parent -1."""
    ids, parents = table[:, _ID], table[:, _PARENT]
    order = np.argsort(ids, kind="stable")
    sorted_ids = ids[order]
    if (repeats := np.flatnonzero(sorted_ids[1:] == sorted_ids[:-1])).size:
        place = repeats[order[repeats + 1].argmin()]
        cause = f"the id {sorted_ids[place]:.0f} is already that of line {source.line(order[place])}"
        raise source.fault(order[place + 1], cause)
    zero_is_root = sorted_ids[0] > 0 and parents.min() == 0
    is_root = parents == 0 if zero_is_root else parents < 0
    parents[is_root] = -1
    parent_rows = order[np.searchsorted(sorted_ids, parents).clip(max=len(ids) - 1)]
    if (is_missing := ~is_root & (ids[parent_rows] != parents)).any():
        row = int(is_missing.argmax())
        raise source.fault(
            row, f"the parent of sample {ids[row]:.0f}, {parents[row]:.0f}, is missing from the file"
        )
    if cycle := _cycle(np.where(is_root, -1, parent_rows)):
        path = " -> ".join(f"{ids[row]:.0f}" for row in cycle[:6]) + " -> ..." * (len(cycle) > 6)
        cause = f"the parents form a cycle ({path} -> {ids[cycle[0]]:.0f}); a root has the parent -1"
        raise source.fault(cycle[0], cause)


def _cycle(parent_rows: Indices) -> list[int]:
    """Return the rows of a cycle, from its first row on, or nothing if there is none."""
    if (parent_rows < np.arange(len(parent_rows))).all():
        return []
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, children = len(parent_rows), np.flatnonzero(parent_rows >= 0)
    links = coo_array((np.ones(len(children), bool), (children, parent_rows[children])), (count, count))
    pieces, piece_of = connected_components(links, directed=False)
    if pieces == count - len(children):  # each piece has a root
        return []
    row = int(np.isin(piece_of, piece_of[parent_rows < 0]).argmin())
    steps: dict[int, int] = {}
    while row not in steps:
        steps[row] = len(steps)
        row = int(parent_rows[row])
    cycle = list(steps)[steps[row] :]
    first = cycle.index(min(cycle))
    return cycle[first:] + cycle[:first]
