import csv
import subprocess

import pytest

from tests.fracable.studies.characterize.files import STEP, voltage, write
from verification.services import FRACABLE


def characterize(folder, *arguments):
    return subprocess.run(
        [FRACABLE, "characterize", *arguments], cwd=folder, capture_output=True, text=True, check=False
    )


@pytest.mark.system
@pytest.mark.parametrize("is_remote", [False, True])
def test_files_become_a_table_and_figures(tmp_path, is_remote, request):
    write(tmp_path / "cell 1.csv", {"V (mV)": voltage(-40)})
    (tmp_path / "broken.abf").write_bytes(b"ABF2" + bytes(100))
    where = ["--url", request.getfixturevalue("service").url] if is_remote else []
    options = ["--stimulus", f"-0.04*{STEP}", "-o", "cells.csv", "--figures", "figures", *where]
    done = characterize(tmp_path, "broken.abf", "cell 1.csv", *options)
    assert (done.returncode, "1 of 2 cells" in done.stderr) == (0, True), done.stderr
    broken, cell = csv.DictReader((tmp_path / "cells.csv").read_text(encoding="utf-8").splitlines())
    assert "broken.abf: this ABF file is damaged" in broken["error"]
    assert (cell["name"], float(cell["input_resistance_mohm"])) == (
        "cell 1.csv",
        pytest.approx(200, rel=0.02),
    )
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["2-cell-1-csv.png"]


@pytest.mark.system
def test_without_any_result_the_table_says_why_and_the_command_fails(tmp_path):
    write(tmp_path / "cell.csv", {"V (mV)": voltage(-40)})
    done = characterize(tmp_path, "cell.csv", "-o", "cells.csv")
    assert done.returncode == 3
    assert "give stimulus in nA" in (tmp_path / "cells.csv").read_text(encoding="utf-8")
