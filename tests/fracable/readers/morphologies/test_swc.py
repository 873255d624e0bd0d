import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracable.errors import InputError
from fracable.readers.morphologies import read_morphology_file
from fracable.readers.morphologies.morphology_file import FIELDS
from fracable.readers.morphologies.swc import write_swc
from solver import Limits

CLEAN = "1 1 0 0 0 5.5 -1\n2 3 5.5 0 0 1 1\n3 3 1250.25 -2 0.5 0.75 2\n4 4 0 6 0 2 1\n"
ROWS = [[float(cell) for cell in line.split()] for line in CLEAN.splitlines()]
COMMAS = CLEAN.replace(" ", ",")


def read(text, **limits):
    return read_morphology_file(text.encode() if isinstance(text, str) else text, Limits(**limits))


def rows_of(file):
    return np.column_stack([getattr(file.samples, field) for field in FIELDS]).tolist()


def written(rows, separator=" ", form=repr):
    return "".join(separator.join(map(form, row)) + "\n" for row in rows)


SAME_CELL = {
    "clean": CLEAN,
    "comments": "# a cell, 1 2 3 4 5 6 7\n" + CLEAN.replace("1 1\n", "1 1 # first, thin\n") + "#end",
    "tabs": CLEAN.replace(" ", "\t"),
    "padded": "  " + CLEAN.replace(" ", " \t ").replace("\n", "  \n "),
    "blank lines": "\n" + CLEAN.replace("\n3", "\n\n \n3"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows-1252": ("# in µm\n" + CLEAN).encode("windows-1252"),
    "ids as decimals": written(ROWS, form="{:.6f}".format),
    "exponents": written(ROWS, form="{:.18e}".format),
    "commas": COMMAS,
    "commas and spaces": CLEAN.replace(" ", ", "),
    "spreadsheet": "sep=,\nA cell,,,,,,,\n,,,,,,,\n" + COMMAS.replace("\n", ",\n") + ",,,,,,,\n",
    "quoted": written(ROWS, ",", '"{}"'.format),
    "quoted decimal commas": written(ROWS, ",", '"{}"'.format).replace(".", ","),
    "quoted thousands": COMMAS.replace("1250.25", '"1,250.25"'),
    "decimal commas": CLEAN.replace(".", ","),
    "semicolons and decimal commas": CLEAN.replace(" ", ";").replace(".", ","),
    "header": "id type x y z radius parent\n" + CLEAN,
    "header in a sentence": "# the columns are id type x y z r pid\n" + CLEAN,
    "header of unknown words": "Nr Art X Y Z Radius Eltern\n" + CLEAN,
    "header in another order": "node_id,parent_id,x (um),y (um),z (um),radius,label\n"
    + written([[row[0], row[6], *row[2:6], row[1]] for row in ROWS], ","),
    "diameters": "# n type x y z diameter parent\n"
    + written([[*row[:5], 2 * row[5], row[6]] for row in ROWS]),
    "numbered by pandas": ",id,type,x,y,z,r,pid\n" + written([[n, *row] for n, row in enumerate(ROWS)], ","),
    "numbered by R": '"id" "type" "x" "y" "z" "r" "pid"\n'
    + written([[f'"{n}"', *row] for n, row in enumerate(ROWS, 1)], form=str),
    "empty first column": written([["", *row] for row in ROWS], ",", str),
    "more columns": CLEAN.replace("\n", " 0 -1 12\n"),
    "a column of text": CLEAN.replace(" 2\n", " 2 tip\n"),
    "0 for no parent": CLEAN.replace("-1", "0"),
}


@pytest.mark.parametrize("text", SAME_CELL.values(), ids=SAME_CELL)
def test_every_way_to_save_a_cell_reads_the_same(text):
    file = read(text)
    assert (rows_of(file), file.warnings) == (ROWS, ())


@pytest.mark.parametrize(
    "text",
    [
        "0 1 0 0 0 5 -1\n1 3 9 0 0 1 0\n",  # ids from 0
        "70 3 9 0 0 1 5\n5 1 0 0 0 5 -1\n720575940626 3 19 0 0 1 70\n",  # gaps, and a parent after its child
        "1 3 0 0 0 1 -1\n2 1 9 0 0 5 1\n3 3 19 0 0 1 2\n",  # a soma that is not the root
        "1 1 0 0 0 5 -1\n2 1 1 0 0 4 1\n3 1 2 1 0 3 2\n4 1 2 -1 0 3 2\n",  # a soma that branches
        "1 1 0 0 0 5 -1\n",
        "1 0 0 0 0 1 -1\n2 0 9 0 0 1 1\n3 17 0 9 0 0 -1\n",  # any types, and a loose piece
    ],
)
def test_samples_are_kept_as_the_file_has_them(text):
    assert rows_of(read(text)) == [[float(cell) for cell in line.split()] for line in text.splitlines()]


def test_radii_that_were_not_measured_are_zero():
    assert read("1 1 0 0 0 5 -1\n2 3 9 0 0 -1 1\n3 3 19 0 0 -1 2\n").samples.radius.tolist() == [5, 0, 0]


def test_a_row_that_may_have_lost_a_cell_is_pointed_out():
    (warning,) = read("1 1 0 0 0 5 -1 1\n2 3 9 0 0 1 1 1\n3 3 19 0 1 2 1\n").warnings
    assert warning.startswith("line 3 has 7 numbers, where most rows have 8")


ROOT = "# a cell\n\n1 1 0 0 0 5 -1\n"
REFUSED = {
    "empty": (" \n", "empty"),
    "comments only": ("# nothing\n", "no SWC rows"),
    "prose": ("\nDear colleague\n", "line 2: there are no SWC rows"),
    "a trace": ("t,I\n0,1\n1,2\n", "line 2: '0,1' has 2 cells"),
    "short row": (ROOT + "2 3 9 0 0 1\n", "line 4: .* has 6 cells"),
    "empty cell": (COMMAS.replace("0.75", ""), "line 3: the radius is missing"),
    "text": (ROOT + "2 3 9 O 0 1 1\n", "line 4: the y is 'O', which is not a number"),
    "damaged first row": ("l 1 0 0 0 5 -1\n2 3 9 0 0 1 -1\n", "line 1: the id is 'l'"),
    "thousands": (CLEAN.replace("1250", "1,250"), "line 3: the x is '1,250.25'"),
    "nan": (ROOT + "2 3 nan 0 0 1 1\n", "line 4: the x, nan, is not a finite"),
    "huge": (ROOT + "2 3 1e200 0 0 1 1\n", "line 4: the x, .* is too large"),
    "inexact id": (ROOT + "720575940626407426 3 1 0 0 1 1\n", "line 4: the id, .* is too large"),
    "broken id": (ROOT + "2.5 3 9 0 0 1 1\n", "line 4: the id, 2.5, is not a whole number"),
    "negative radius": (ROOT + "2 3 9 0 0 -1 1\n", "line 4: the radius, -1, is negative"),
    "repeated id": (ROOT + "2 3 9 0 0 1 1\n1 3 9 9 0 1 2\n", "line 5: the id 1 is already that of line 3"),
    "missing parent": (ROOT + "2 3 9 0 0 1 7\n", "line 4: the parent of sample 2, 7, is missing"),
    "missing parent 0": (ROOT + "2 3 9 0 0 1 0\n", "line 4: the parent of sample 2, 0, is missing"),
    "own parent": (ROOT + "2 3 9 0 0 1 2\n", r"line 4: the parents form a cycle \(2 -> 2\)"),
    "cycle": (ROOT + "9 3 0 9 0 1 3\n2 3 9 0 0 1 3\n3 3 9 9 0 1 2\n", r"line 5: .* \(2 -> 3 -> 2\)"),
    "long line": (ROOT + "2 " * 10_000, "line 4: this line is far too long"),
    "hdf5": (b"\x89HDF\r\n\x1a\n", "HDF5 file is damaged"),
    "binary": (np.linspace(0, 1, 50).tobytes(), "a binary file that we do not read"),
    "xml": ("<?xml version='1.0'?>\n<mbf/>", "XML"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_a_bad_file_names_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_limit_counts_samples_and_not_comments():
    assert len(read("# note\n" * 500 + CLEAN, max_morphology_samples=4).samples.id) == 4
    for text in (CLEAN, CLEAN * 100):
        with pytest.raises(InputError, match=r"limit is 3 \(FRACABLE_MAX_MORPHOLOGY_SAMPLES"):
            read(text, max_morphology_samples=3)


def test_a_deep_chain_written_from_its_tip():
    count = 100_000
    text = "".join(f"{n} 3 {n} 0 0 1 {n - 1 or -1}\n" for n in range(count, 0, -1))
    assert read(text).samples.parent.tolist() == [*range(count - 1, 0, -1), -1]
    with pytest.raises(InputError, match=r"line 1: .* cycle \(100000 -> 99999 -> .* -> \.\.\. -> 100000\)"):
        read(text.replace(" -1\n", f" {count}\n"))


@st.composite
def cells(draw):
    ids = draw(st.lists(st.integers(0, 10**12), min_size=1, max_size=8, unique=True))
    place, radius = st.floats(-1e9, 1e9), st.floats(0, 1e4)
    rows = [
        [id, draw(st.integers(0, 20)), *draw(st.tuples(place, place, place, radius)), parent]
        for row, id in enumerate(ids)
        for parent in [draw(st.sampled_from([*ids[:row], -1]))]
    ]
    return draw(st.permutations(rows))


seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)


@seeded
@given(cells(), st.sampled_from([" ", "\t", ",", "; ", "   "]), st.sampled_from(["", "# é\r\n\r\n", "a b\n"]))
def test_any_cell_comes_back_exactly_and_can_be_written_again(rows, separator, title):
    file = read(title + written(rows, separator))
    assert rows_of(file) == rows_of(read(write_swc(file.samples))) == rows


@seeded
@given(st.lists(st.integers(-1, 7), min_size=1, max_size=7))
def test_links_are_accepted_just_when_every_sample_leads_to_a_root(parents):
    def leads_to_root(id):
        for _ in parents:
            id = parents[id] if 0 <= id < len(parents) else id
        return id == -1

    text = written([id, 3, id, 0, 0, 1, parent] for id, parent in enumerate(parents))
    bad_lines = [str(id + 1) for id in range(len(parents)) if not leads_to_root(id)]
    if not bad_lines:
        assert read(text).samples.parent.tolist() == parents
        return
    with pytest.raises(InputError, match=f"line ({'|'.join(bad_lines)}): .*(cycle|missing)"):
        read(text)


@settings(seeded, max_examples=300)
@given(st.integers(0, len(CLEAN)), st.integers(0, 3), st.text('019 .,;|-e#"\n\t\x0cx', max_size=3))
def test_any_damage_gives_samples_or_a_line(place, cut, insert):
    try:
        outcome = read(CLEAN[:place] + insert + CLEAN[place + cut :])
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.startswith("line ")
    else:
        assert np.isfinite(rows_of(outcome)).all()
        assert set(outcome.samples.parent) <= {-1, *outcome.samples.id}
