"""`fracable solve`."""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.solving.outputs import STANDARD_STREAM
from service.cli.solving.terminal import CommandError, Exit, say

if TYPE_CHECKING:
    from fracable.studies import Summary

Url = Annotated[
    str | None, typer.Option(envvar="FRACABLE_URL", help="Solve on this service, not in this process.")
]
ApiKey = Annotated[str | None, typer.Option(envvar="FRACABLE_API_KEY", help="The key for --url.")]
Patience = Annotated[
    float,
    typer.Option(envvar="FRACABLE_PATIENCE", min=0, help="Seconds to wait out a busy or restarting service."),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]


def solve(
    problem: Annotated[
        Path,
        typer.Argument(
            help="A problem or a study in JSON, YAML or TOML, or - for standard input. "
            "Or a result's .h5 file, to repeat it.",
            allow_dash=True,
            readable=False,
        ),
    ] = STANDARD_STREAM,
    *,
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A file that ends in .h5, .json, .csv, .png, .svg or .pdf. May be repeated.",
            show_default="a summary on a terminal, JSON into a pipe",
        ),
    ] = None,
    parameters: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a fit's numbers and intervals here, as CSV.")
    ] = None,
    url: Url = None,
    api_key: ApiKey = None,
    patience: Patience = 120,
    quiet: Quiet = False,
) -> None:
    """Solve a problem, or run a study of one, and write the result.

    Exit codes: 1 cannot write, 2 bad input, 3 failed solve, 4 unreachable service, 5 refused key.
    """
    with _quick_imports():
        from service.cli.solving import running

    remote = running.Remote(url=url, key=api_key, patience=patience) if url else None
    written = [*(outputs or []), *([parameters] if parameters else [])]
    on_screen = not written and sys.stdout.isatty()
    with ending_on_errors():
        if on_screen:
            summary = running.solve_to_screen(problem, remote, quiet=quiet)
        else:
            targets = (outputs or []) if written else [STANDARD_STREAM]
            summary = running.solve_to_files(problem, targets, remote, quiet=quiet, parameters=parameters)
    for warning in summary.warnings:
        say(f"warning: {warning}")
    if written and not quiet:
        say(f"wrote {', '.join(map(str, written))} ({_figures(summary)})")
    elif on_screen and not quiet:
        say("nothing was saved; to keep the result, add -o result.h5 (or .csv, .png, .json)")


@contextmanager
def ending_on_errors(output: object = "the result") -> Iterator[None]:
    """End the command with a message and an exit code, if the work inside fails or is stopped."""
    # Workflow managers stop a step with SIGTERM. Unwinding removes the drafts and cancels the job.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    except CommandError as error:
        say(str(error))
        raise typer.Exit(error.code) from None
    except BrokenPipeError:
        raise  # Typer ends quietly, as `head` expects
    except OSError as error:
        say(f"cannot write {output}: {os.strerror(error.errno) if error.errno else error}")
        raise typer.Exit(Exit.CANNOT_WRITE) from None


@contextmanager
def _quick_imports() -> Iterator[None]:
    """Speed up the imports, which are most of a small solve's time, by skipping two searches."""
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # through every installed package
    gc.disable()  # and for garbage among modules, which stay to the end
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _figures(summary: "Summary") -> str:
    figures = [f"{summary.members:,} members"] if summary.members else []
    figures.append(f"solved in {summary.seconds:.2g} s")
    unit = f" {summary.units['u']}" if "u" in summary.units else ""
    if summary.errors:
        figures.append(f"largest error {summary.errors.max:.2g}{unit}")
    if summary.estimated_error is not None:
        figures.append(f"estimated error {summary.estimated_error:.2g}{unit}")
    return ", ".join(figures)
