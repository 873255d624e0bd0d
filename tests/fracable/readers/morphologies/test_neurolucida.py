import numpy as np
import pytest

from fracable.errors import InputError
from fracable.readers.morphologies import read_morphology_file
from fracable.readers.morphologies.morphology_file import FIELDS

SOMA = '("CellBody"\n (Color Red)\n (CellBody)\n (6 1 0 0.1) (1 6 0 0.1) (-4 1 0 0.1) (1 -4 0 0.1)\n)\n'
NEURITES = """
( (Color RGB (0, 255, 64))  ; a comment with a ( in it, in µm
  (Apical)
  (1\xa06 0 2)
  (1 16 0 1.66 S1)
  (Dot (Color Blue) (Name "Marker (1)") (50 50 50 1))
  (
    (5 20 0 1.66)
    Normal
  |
    (-3 20 0 .5)
    (-3 30 0 0.5)
    Incomplete
  )
)
( (Axon) (1 -4 0 1) (1 -14 0 1) )
"""
PIA = '; V3 text file\n(ImageCoords)\n("Pia" (Color Cyan) (0 900 0 1) (90 900 0 1))\n'


def read(text):
    return read_morphology_file(text.replace("\n", "\r\n").encode("windows-1252"))


def test_the_soma_becomes_a_sphere_and_branches_keep_their_own_diameters():
    file = read(PIA + SOMA + NEURITES)
    assert np.column_stack([getattr(file.samples, field) for field in FIELDS]).tolist() == [
        [1, 1, 1, 1, 0, 5, -1],
        [2, 4, 1, 6, 0, 1, 1],
        [3, 4, 1, 16, 0, 0.83, 2],
        [4, 4, 5, 20, 0, 0.83, 3],
        [5, 4, 1, 16, 0, 0.25, 3],
        [6, 4, -3, 20, 0, 0.25, 5],
        [7, 4, -3, 30, 0, 0.25, 6],
        [8, 2, 1, -4, 0, 0.5, 1],
        [9, 2, 1, -14, 0, 0.5, 8],
    ]
    assert file.warnings == ()


def test_what_is_left_out_is_warned_of():
    narrow = '("Soma" (CellBody)\n (1 0 3 1) (0 1 3 1) (-1 0 3 1))\n'
    file = read(narrow + SOMA + narrow + "( (Color Red) (0 0 0 1) (0 9 0 1) )" + NEURITES)
    assert (file.samples.radius[0], len(file.samples.id)) == (5, 9)
    assert "left out: 1, the first on line 10" in file.warnings[0]
    assert "3 outlines of a soma; the widest, on line 3" in file.warnings[1]
    assert "a stack of outlines, and is taken as a sphere of 314 µm²" in file.warnings[2]


def contour(head, x=0, x_radius=10, y_radius=10):
    angles = np.linspace(0, 2 * np.pi, 37)  # the last point closes it
    points = " ".join(
        f"({x + x_radius * np.cos(a):.5f} {y_radius * np.sin(a) + 1:.5f} 0 0.2)" for a in angles
    )
    return f"({head} {points})\n"


def stick(x, length):
    return f"((Dendrite) ({x} 1 0 2) ({x + length} 1 0 2))\n"


@pytest.mark.parametrize("name", ["Soma", "soma_1", "CellBody2"])
def test_a_contour_that_is_named_as_a_soma_is_one(name):
    head = f'"{name}" (Color Red) (Closed) (GUID "0A") (Resolution 0.18) (Dot (Name "a") (99 99 9 1))'
    summary = read(contour(head) + contour('"Cell body layer"', 0, 900, 900) + stick(10, 100)).summary()
    assert (summary["area_um2"], summary["warnings"]) == (pytest.approx(600 * np.pi, rel=1e-6), [])


def test_a_contour_that_may_be_the_soma_and_spines_are_warned_of():
    spiny = "((Dendrite) (10 0 0 2) <(11 1 0 1)> (20 0 0 2) <(21 1 0 1)> (30 0 0 2))"
    spines, soma = read(PIA + contour('"Contour <1>"') + spiny).warnings
    assert spines.startswith("spines are left out: 2;")
    assert 'the contour "Contour <1>", on line 4' in soma.replace("'", '"')


def test_of_several_cells_the_first_with_a_tree_is_used():
    somata = [contour('"CellBody" (CellBody)', x, r, r) for x, r in [(-900, 20), (0, 10), (2000, 15)]]
    summary = read("".join(somata) + stick(2015, 300) + stick(10, 100)).summary()
    assert summary["area_um2"] == pytest.approx(600 * np.pi, rel=1e-6)
    (warning,) = summary["warnings"]
    assert "3 somata that lie apart; the cell with its soma on line 2 is used" in warning
    assert "1, with 1,885.0 µm²" in warning


def test_an_oval_soma_and_a_distant_tree_are_warned_of():
    summary = read(contour("(CellBody)", 0, 15, 5) + stick(15, 100) + stick(-500, 100)).summary()
    oval, distant = summary["warnings"]
    assert "the soma's outline is not round" in oval
    assert "from the soma's surface, at sample 4" in distant


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOMA + NEURITES.replace("1 -14", "1 l4"), 'line 21: .*"l4" stands where a number should'),
        (SOMA + NEURITES.replace("-14 0 1", "-14 0 -1"), "line 21: a diameter is negative"),
        (SOMA + NEURITES[:150], "line 7: this . is never closed"),
        ("\n\n" + SOMA + NEURITES.replace("1 -14", "1 l4"), "line 23: "),
        (SOMA.replace("(1 6 0", "(l 6 0") + NEURITES, "line 4: .* should be a point's x, y, z and diameter"),
        (SOMA + ")", "line 6: this . closes nothing"),
        (PIA, "no CellBody, Dendrite, Apical or Axon"),
    ],
    ids=[
        "text",
        "negative",
        "cut short",
        "blank lines first",
        "text in the soma",
        "stray bracket",
        "no cell",
    ],
)
def test_a_bad_file_names_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_file_that_overflows_the_native_readers_stack_is_only_an_error():
    depth = 100_000
    with pytest.raises(InputError, match="crashed the Neurolucida reader"):
        read("((Dendrite) (0 0 0 1)" + "( (0 1 0 1) | (1 1 0 1) " * depth + ")" * (depth + 1))
