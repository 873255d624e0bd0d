"""`fracable solve`."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from service.cli.solving.outputs import STANDARD_OUTPUT, drafting, format_of
from service.cli.solving.terminal import CommandError, Exit, progress_bar, say


def solve(
    problem: Annotated[
        Path,
        typer.Argument(
            help="A problem, sweep or convergence study as JSON, or - for standard input. "
            "Or a result's .h5 file, to repeat it.",
            allow_dash=True,
            readable=False,
        ),
    ] = Path("-"),
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A file that ends in .h5, .json, .csv or .png. May be repeated.",
            show_default="JSON on standard output",
        ),
    ] = None,
    url: Annotated[
        str | None, typer.Option(envvar="FRACABLE_URL", help="Solve on this service, not in this process.")
    ] = None,
    api_key: Annotated[str | None, typer.Option(envvar="FRACABLE_API_KEY", help="The key for --url.")] = None,
    patience: Annotated[
        float,
        typer.Option(
            envvar="FRACABLE_PATIENCE", min=0, help="Seconds to wait out a busy or restarting service."
        ),
    ] = 120,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")] = False,
) -> None:
    """Solve a problem, a sweep or a convergence study, and write the result.

    Exit codes: 1 cannot write, 2 bad input, 3 failed solve, 4 unreachable service, 5 refused key.
    """
    # Workflow managers stop a step with SIGTERM. Unwinding removes the drafts and cancels the job.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        summary = _solve(problem, outputs or [STANDARD_OUTPUT], url, api_key, patience, quiet=quiet)
    except CommandError as error:
        say(str(error))
        raise typer.Exit(error.code) from None
    except BrokenPipeError:
        raise  # Typer ends quietly, as `head` expects
    except OSError as error:
        say(f"cannot write the result: {os.strerror(error.errno) if error.errno else error}")
        raise typer.Exit(Exit.CANNOT_WRITE) from None
    for warning in summary["warnings"]:
        say(f"warning: {warning}")
    if outputs and not quiet:
        say(f"wrote {', '.join(map(str, outputs))} ({_figures(summary)})")


def _solve(
    problem: Path, outputs: list[Path], url: str | None, key: str | None, patience: float, *, quiet: bool
) -> dict[str, Any]:
    from service.cli.solving.request import Request, is_result_file

    formats = [format_of(output) for output in outputs]
    if str(problem) == "-" and sys.stdin.isatty():
        raise CommandError(Exit.BAD_INPUT, "name a problem file, or pipe one in; see fracable solve --help")
    request = None if is_result_file(problem) else Request.read(problem)
    if request and "csv" in formats and not request.may_have_table:
        raise CommandError(
            Exit.BAD_INPUT, "a CSV file holds the probes' traces; add output.probes to the problem"
        )
    inputs = [problem, *(request.waveforms().values() if request else [])]

    with drafting(outputs, inputs=inputs) as drafts, progress_bar(quiet=quiet) as progress:
        if not url:
            from service.cli.solving import local

            return local.solve(request or problem, drafts, progress)
        if not request:
            raise CommandError(
                Exit.BAD_INPUT, "a result file is repeated in this process only; leave out --url"
            )
        from service.cli.solving.remote import Service

        return Service(url, key, patience).solve(request, drafts, progress)


def _figures(summary: dict[str, Any]) -> str:
    figures = [f"{summary['members']:,} members"] if summary.get("members") else []
    figures.append(f"solved in {summary['seconds']:.2g} s")
    if errors := summary.get("errors"):
        figures.append(f"largest error {errors['max']:.2g}")
    if estimate := summary.get("error_estimate"):
        figures.append(f"estimated error {max([estimate['max'], *estimate['probes'].values()]):.2g}")
    return ", ".join(figures)
