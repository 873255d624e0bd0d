import io

import h5py
import morphio
import numpy as np
import pytest

from fracable.errors import InputError
from fracable.readers.morphologies import (
    hdf5_process,
    is_morphology,
    load_morphology_file,
    read_morphology_file,
)
from tests.fracable.readers.morphologies.test_neurolucida import NEURITES, SOMA

OUTLINE = [[10, 0, 0, 0], [0, 10, 0, 0], [-10, 0, 0, 0], [0, -10, 0, 0]]
STICK = [[10, 0, 0, 2], [110, 0, 0, 2]]
CELL = {"points": OUTLINE + STICK, "structure": [[0, 1, -1], [4, 3, 0]]}


def hdf5(datasets, **options):
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        for name, value in datasets.items():
            if isinstance(value, h5py.ExternalLink):
                file[name] = value
            else:
                file.create_dataset(name, data=value, **options)
    return stream.getvalue()


def read(data, max_samples=1000):
    """Run the reader's script in this process, which is quicker."""
    answer = hdf5_process.read(data, str(max_samples))
    if isinstance(answer, str):
        raise InputError(answer)
    return load_morphology_file(answer)


def test_what_morphio_writes_is_the_cell_that_it_read(tmp_path):
    text = (SOMA + NEURITES).replace("\xa0", " ").replace(" .5", " 0.5").replace("µ", "u")
    morphio.Morphology(text, "asc").as_mutable().write(str(tmp_path / "cell.h5"))
    file = read_morphology_file((tmp_path / "cell.h5").read_bytes())
    assert (file.samples, file.warnings) == (read_morphology_file(text).samples, ())
    assert is_morphology(tmp_path / "cell.h5")


@pytest.mark.parametrize(
    ("data", "area"),
    [
        (hdf5(CELL, compression="gzip", shuffle=True), 600),
        (hdf5({f"cell 1/{name}": value for name, value in CELL.items()}), 600),
        (hdf5({"points": [[0, 0, 0, 20], *STICK], "structure": [[0, 1, -1], [1, 3, 0]]}), 600),
        (hdf5({"points": STICK, "structure": [[0, 1, -1], [0, 3, 0]]}), 200),
        (hdf5({"points": STICK, "structure": [[0, 3, -1]]}), 200),
        (hdf5({"points": OUTLINE, "structure": [[0, 1, -1]]}), 400),
    ],
    ids=["gzip", "container", "one-point soma", "empty soma", "no soma", "only a soma"],
)
def test_these_layouts_are_read(data, area):
    summary = read(data).summary()
    assert (summary["area_um2"], summary["warnings"]) == (pytest.approx(area * np.pi), [])


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ({"voltage": [1, 2]}, "without the datasets `points` and `structure`"),
        ({"neuron1/structure/raw": [[0, -1]]}, "version 2.*morph-tool convert"),
        ({f"{cell}/{name}": CELL[name] for cell in "ab" for name in CELL}, "several cells"),
        (CELL | {"points": [[0, 0, 0]]}, "`points` should be a table"),
        (CELL | {"points": [*OUTLINE, [0, np.nan, 0, 1]]}, "row 4 of `points`: a number is not finite"),
        (CELL | {"points": [*OUTLINE, [0, 0, 0, -1]]}, "row 4 of `points`: the diameter is negative"),
        (CELL | {"structure": [[0, 1, -1], [9, 3, 0]]}, "row 1 of `structure`: the section has no points"),
        (CELL | {"structure": [[0, 1, -1], [4, 3, 1]]}, "row 1 of `structure`: the parent"),
        (CELL | {"structure": [[0, 3, -1], [2, 1, 0]]}, "row 1 of `structure`: the soma"),
        (CELL | {"points": h5py.ExternalLink("other.h5", "/points")}, "an external link"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(datasets, message):
    with pytest.raises(InputError, match=message):
        read(hdf5(datasets))


def test_a_cut_file_and_one_that_unpacks_past_the_limit_are_refused():
    with pytest.raises(InputError, match="damaged or cut short"):
        read(hdf5(CELL)[:1500])
    with pytest.raises(InputError, match="too many samples"):
        read(hdf5(CELL | {"points": np.zeros((400_000, 4), "i1")}, compression="gzip"))
    with pytest.raises(InputError, match="too many samples"):
        read(hdf5(CELL), max_samples=2)
