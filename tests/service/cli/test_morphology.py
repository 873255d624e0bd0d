from pathlib import Path

import pytest
from typer.testing import CliRunner

from service.cli import app

IN_NM = "5 1 0 0 0 10000 -1\n6 3 610000 0 0 200 5\n8 2 0 90000 0 500 5\n"
SOLVED = "1 1 0.0 0.0 0.0 10.0 -1\n2 3 10.0 0.0 0.0 1.0 1\n3 3 610.0 0.0 0.0 1.0 2\n"
OPTIONS = ["--scale", "1/1000", "--exclude", "axon", "--exclude", "7", "--min-radius-um", "1"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cell.swc").write_text(IN_NM)
    return lambda *arguments: CliRunner().invoke(app, ["morphology", *arguments], catch_exceptions=False)


def test_a_cell_is_measured_and_saved_as_it_is_solved(run):
    done = run("cell.swc", *OPTIONS, "-o", "solved.swc")
    assert done.stdout.startswith("2 samples, 2 sections, 1 tip, 600 µm, 5,027 µm²\n  soma: ")
    assert "warning: a neurite starts 600.0 µm from the soma's surface" in done.stderr
    assert Path("solved.swc").read_text("utf-8").endswith(SOLVED)
    assert run("cell.swc", *OPTIONS, "-o", "-").stdout == Path("solved.swc").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cell.swc", "-o", "solved.swc"], "--scale: the file seems not to be in µm"),
        (["cell.swc", "--min-radius-um", "0"], "--min-radius-um: "),
        (["cell.swc", *OPTIONS, "-o", "cell.swc"], "is also an input"),
        (["cell.swc", *OPTIONS, "-o", "cell.h5"], "a cell is saved as .swc"),
        (["other.swc"], "cannot read other.swc"),
    ],
)
def test_a_refusal_writes_nothing(run, arguments, message):
    done = run(*arguments)
    assert (done.exit_code, message in done.stderr) == (2, True)
    assert [path.read_text() for path in Path().iterdir()] == [IN_NM]
