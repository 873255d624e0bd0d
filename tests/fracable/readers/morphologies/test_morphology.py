import math

import pytest
from pydantic import ValidationError

import fracable
from fracable.readers.morphologies import dump_morphology_file, load_morphology_file, read_morphology_file

BALL_AND_STICK = "1 1 0 0 0 10 -1\n2 3 10 0 0 1 1\n3 3 110 0 0 1 2\n"
SQUARE_IN_NM = [(10000, 0), (0, 10000), (-10000, 0), (0, -10000)]


def test_a_cell_is_measured_and_saved(tmp_path):
    (tmp_path / "cell.swc").write_text(BALL_AND_STICK)
    cell = fracable.read_morphology(tmp_path / "cell.swc")
    assert cell.summary["area_um2"] == pytest.approx(600 * math.pi)
    assert (
        repr(cell).splitlines()[0]
        == "<Morphology 'cell.swc': 3 samples, 2 sections, 1 tip, 100 µm, 1,885 µm²>"
    )
    cell.save(tmp_path / "copy.swc")
    assert fracable.read_morphology(tmp_path / "copy.swc").samples == cell.samples


def test_warnings_are_raised_and_a_repr_stays_short(tmp_path):
    many_types = "".join(f"{id} {id} {110 + id} 0 0 1 {id - 1}\n" for id in range(4, 30))
    (tmp_path / "cell.swc").write_text(BALL_AND_STICK + many_types + "40 3 0 50 0 1 -1\n41 3 0 60 0 1 40\n")
    with pytest.warns(fracable.FracableWarning, match="cell.swc: .*left out"):
        cell = fracable.read_morphology(tmp_path / "cell.swc")
    assert len(repr(cell).splitlines()) == 10


def test_a_mistake_names_the_file_and_the_line(tmp_path):
    (tmp_path / "cell.swc").write_text(BALL_AND_STICK + "4 3 0 0 0 1 9")
    with pytest.raises(fracable.InputError, match=r"cell\.swc: line 4"):
        fracable.read_morphology(tmp_path / "cell.swc")


def test_an_upload_keeps_its_samples_and_warnings():
    file = read_morphology_file(BALL_AND_STICK + "720575940626407 3 120 0 0 1 3 0")
    stored = dump_morphology_file(file)
    again = load_morphology_file(stored)
    assert (again.samples, again.warnings) == (file.samples, file.warnings)
    assert "line 4 has 8 numbers" in again.summary()["warnings"][0]
    with pytest.raises(fracable.NewerFormatError):
        load_morphology_file(stored.replace(b" 1\n", b" 9\n", 1))


def test_a_cell_is_saved_as_it_is_solved(tmp_path):
    outline = "".join(f"{k + 1} 1 {x} {y} 0 0 {k or -1}\n" for k, (x, y) in enumerate(SQUARE_IN_NM))
    rest = "7 3 0 110000 0 100 2\n8 2 10000 0 0 500 1\n9 2 90000 0 0 500 8\n"
    (tmp_path / "cell.swc").write_text(outline + rest)
    with pytest.warns(fracable.FracableWarning, match="scale"):
        cell = fracable.read_morphology(tmp_path / "cell.swc")
    with pytest.raises(ValidationError, match="seems not to be in µm"):
        cell.as_solved()
    with pytest.warns(fracable.FracableWarning, match="a cylinder"):
        cell.as_solved(scale="1/1000", exclude="axon", min_radius_um=0.5).save(tmp_path / "solved.swc")
    assert (tmp_path / "solved.swc").read_text().splitlines()[2:] == [
        "1 1 0.0 0.0 0.0 10.0 -1",
        "2 3 0.0 10.0 0.0 0.5 1",
        "3 3 0.0 110.0 0.0 0.5 2",
    ]


def test_a_scale_under_which_the_figures_overflow_is_refused():
    with pytest.raises(ValidationError, match="out of range"):
        read_morphology_file(BALL_AND_STICK).summary(scale=1e300)


def test_a_branchs_own_first_radius_is_saved_apart_from_the_branch():
    # NEURON would otherwise count the ring between the two radii as membrane.
    branches = "4 3 110 0 0 0.5 3\n5 3 110 50 0 0.5 4\n6 3 160 0 0 1 3\n"
    saved = read_morphology_file(BALL_AND_STICK + branches).as_solved().samples
    assert (saved.parent.tolist(), saved.radius.tolist()) == ([-1, 1, 2, 3, 3, 4], [10, 1, 1, 0.5, 1, 0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("create soma, dend[2]\nsoma { L = 20 diam = 20 }", "NEURON's hoc.*hoc2swc"),
        ("// traced in 1998\n{pt3dclear()}\n{pt3dadd(0, 0, 0, 1)}", "NEURON's hoc.*hoc2swc"),
        ('<?xml version="1.0"?>\n<neuroml id="cell"></neuroml>', "NeuroML.*convert_to_swc"),
        ('<?xml version="1.0"?>\n<mbf version="4.0"></mbf>', "Neurolucida's XML.*as ASC"),
        ("# from pt3dadd()\n" + BALL_AND_STICK + "4 3 0 0 0 1 9", "line 5"),
    ],
)
def test_a_cell_in_another_format_is_told_how_to_convert(text, message):
    with pytest.raises(fracable.InputError, match=message):
        read_morphology_file(text.encode())
