"""The `fracable` command. Each subcommand imports what it needs only when it runs."""

from importlib.metadata import version
from typing import Annotated

import typer

from service.cli import characterize, morphology, serve, solve, templates, worker

# Typer's own tracebacks can show local variables, keys among them.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    solve.solve,
    characterize.characterize,
    morphology.morphology,
    templates.example,
    templates.schema,
    serve.serve,
    worker.worker,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"fracable {version('fracable')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Solve the time-fractional cable equation, as a service or from the command line."""


def main() -> None:
    app(prog_name="fracable")
