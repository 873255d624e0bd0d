"""`fracable characterize`."""

import re
import sys
import tempfile
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.cli.solve import ApiKey, Patience, Quiet, Url, ending_on_errors
from service.cli.solving.outputs import STANDARD_STREAM
from service.cli.solving.terminal import CommandError, Exit, say

if TYPE_CHECKING:
    from fracable.studies import CharacterizeResult, LocalRequest

_DOCUMENTS = (".json", ".yaml", ".yml", ".toml")
_FOUND = "found from each file"


class Clamp(StrEnum):
    CURRENT = "current"
    VOLTAGE = "voltage"


def characterize(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="Recordings, one for each cell. Or one request in JSON, YAML or TOML.", readable=False
        ),
    ],
    *,
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The table as .csv, .json or .h5, an overview as .png or .svg, or every figure as .pdf. "
            "May be repeated.",
            show_default="a summary on a terminal, JSON into a pipe",
        ),
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write each cell's figure here, as PNG.")
    ] = None,
    one_cell: Annotated[bool, typer.Option("--one-cell", help="The files are all of one cell.")] = False,
    morphology: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The cell's reconstruction.")
    ] = None,
    stimulus: Annotated[
        str | None, typer.Option(help="In nA or mV, such as '-0.05*pulse(t, 100, 600)'.", show_default=_FOUND)
    ] = None,
    sweeps: Annotated[
        str | None, typer.Option(metavar="0,1,4-6", help="The sweeps to fit.", show_default=_FOUND)
    ] = None,
    column: Annotated[str | None, typer.Option(help="The response's name.", show_default=_FOUND)] = None,
    clamp: Annotated[Clamp | None, typer.Option(help="What was controlled.", show_default=_FOUND)] = None,
    filter_hz: Annotated[float | None, typer.Option(help="The low-pass filter.", show_default=_FOUND)] = None,
    url: Url = None,
    api_key: ApiKey = None,
    patience: Patience = 120,
    quiet: Quiet = False,
) -> None:
    """Turn recordings into a table of cells: passive properties, their intervals, and a verdict.

    A cell that fails has its error in its row. The exit codes are those of solve, with 3 if all cells fail.
    """
    from fracable.studies import open_result
    from service.cli.solving import running

    remote = running.Remote(url=url, key=api_key, patience=patience) if url else None
    on_screen = not outputs and sys.stdout.isatty()
    with ending_on_errors(), tempfile.TemporaryDirectory(prefix="fracable-") as folder:
        of_recording = {
            "stimulus": stimulus,
            "sweeps": sweeps and _indices(sweeps),
            "column": column,
            "clamp": clamp and clamp.value,
        }
        of_cell = {"morphology": morphology, "filter_hz": filter_hz}
        with running.as_command_errors():
            request = _request(files, _given(of_recording), _given(of_cell), one_cell=one_cell)
        if figures:
            figures.mkdir(parents=True, exist_ok=True)
        stored, targets = Path(folder, "cells.h5"), outputs or ([] if on_screen else [STANDARD_STREAM])
        summary = running.request_to_files(request, [*targets, stored], remote, quiet=quiet, sources=files)
        with open_result(stored) as result:
            if on_screen:
                print(result.table(), flush=True)
            if figures:
                _write_figures(result, figures)
    for warning in summary.warnings:
        say(f"warning: {warning}")
    if outputs and not quiet:
        fitted = f"{(summary.members or 0) - (summary.failed_members or 0):,} of {summary.members:,} cells"
        say(f"wrote {', '.join(map(str, outputs))} ({fitted}, fitted in {summary.seconds:.2g} s)")
    elif on_screen and not quiet:
        say("the table was not saved; to keep it, add -o cells.csv (or .h5, .json, .pdf)")
    if summary.failed_members == summary.members:
        raise typer.Exit(Exit.SOLVE_FAILED)


def _given(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _indices(text: str) -> list[int]:
    ranges = [re.fullmatch(r"\s*([0-9]{1,4})(?:-([0-9]{1,4}))?\s*", part) for part in text.split(",")]
    if not all(each and int(each[1]) <= int(each[2] or each[1]) for each in ranges):
        raise CommandError(Exit.BAD_INPUT, "--sweeps should list indices from 0, such as 0,1,4-6")
    return [index for each in ranges if each for index in range(int(each[1]), int(each[2] or each[1]) + 1)]


def _request(
    files: list[Path], of_recording: dict[str, Any], of_cell: dict[str, Any], *, one_cell: bool
) -> "LocalRequest":
    from fracable.studies import LocalRequest

    if any(path.suffix.lower() in _DOCUMENTS for path in files):
        if len(files) > 1 or of_recording or of_cell or one_cell:
            cause = "a request stands alone; put the other files and the choices into its cells"
            raise CommandError(Exit.BAD_INPUT, cause)
        return LocalRequest.of(files[0], "characterize")
    if "morphology" in of_cell and len(files) > 1 and not one_cell:
        cause = "--morphology is that of one cell; add --one-cell, or write a request with one for each"
        raise CommandError(Exit.BAD_INPUT, cause)
    groups = [files] if one_cell else [[path] for path in files]
    return LocalRequest.of_cells(
        [
            {**of_cell, "recordings": [{"waveform": path, **of_recording} for path in group]}
            for group in groups
        ]
    )


def _write_figures(result: "CharacterizeResult", folder: Path) -> None:
    """Name each file by the cell's row, counted from 1, and by as much of its name as is safe in a path."""
    width = len(str(len(result.cells)))
    for index, cell in enumerate(result.cells):
        if not cell.error:
            name = re.sub(r"[^\w-]+", "-", cell.name)[:50].strip("-")
            (folder / f"{index + 1:0{width}}-{name}.png").write_bytes(result.picture(index))
