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


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOMA + NEURITES.replace("1 -14", "1 l4"), 'line 21: .*"l4" stands where a number should'),
        (SOMA + NEURITES.replace("-14 0 1", "-14 0 -1"), "line 21: a diameter is negative"),
        (SOMA + NEURITES[:150], "line 7: this . is never closed"),
        (SOMA + ")", "line 6: this . closes nothing"),
        (PIA, "no CellBody, Dendrite, Apical or Axon"),
    ],
    ids=["text", "negative", "cut short", "stray bracket", "no cell"],
)
def test_a_bad_file_names_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_file_that_overflows_the_native_readers_stack_is_only_an_error():
    depth = 100_000
    with pytest.raises(InputError, match="crashed the Neurolucida reader"):
        read("((Dendrite) (0 0 0 1)" + "( (0 1 0 1) | (1 1 0 1) " * depth + ")" * (depth + 1))
