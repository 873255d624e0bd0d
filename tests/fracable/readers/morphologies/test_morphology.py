import math

import pytest

import fracable
from fracable.readers.morphologies import dump_morphology_file, load_morphology_file, read_morphology_file

BALL_AND_STICK = "1 1 0 0 0 10 -1\n2 3 10 0 0 1 1\n3 3 110 0 0 1 2\n"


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
