"""`fracable morphology`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from service.cli.solve import ending_on_errors
from service.cli.solving.outputs import STANDARD_STREAM, drafting
from service.cli.solving.terminal import CommandError, Exit, say


def morphology(
    file: Annotated[Path, typer.Argument(help="A cell in SWC, Neurolucida ASC or HDF5.", readable=False)],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Save the cell as it is solved: an .swc file, or - to print it.",
        ),
    ] = None,
    scale: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="The factor that turns its lengths into µm.")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="TYPE", help="A type to leave out, such as axon. May be repeated."),
    ] = None,
    min_radius_um: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="Smaller radii are raised to this.")
    ] = None,
) -> None:
    """Measure a reconstructed cell as a solve takes it, or save it in a form that NEURON reads alike.

    Exit codes: 1 cannot write, 2 bad input.
    """
    with ending_on_errors(output):
        _measure_or_save(
            file, output, scale=scale, exclude=",".join(exclude or ()), min_radius_um=min_radius_um
        )


def _measure_or_save(path: Path, output: Path | None, *, exclude: str, **options: Any) -> None:
    from pydantic import ValidationError

    from fracable.errors import InputError
    from fracable.readers.morphologies import listed_types, measures, read_morphology_file, write_swc
    from fracable.studies import faults_of
    from service.cli.solving.running import configured_limits
    from service.runtime import StartError

    if output and output != STANDARD_STREAM and output.suffix.lower() != ".swc":
        raise CommandError(Exit.BAD_INPUT, f"cannot write {output}: a cell is saved as .swc")
    options["exclude"] = listed_types(exclude)
    try:
        cell = read_morphology_file(path.read_bytes(), configured_limits()[0])
        summary, solved = cell.summary(**options), cell.as_solved(**options) if output else None
    except OSError as error:
        raise CommandError(Exit.BAD_INPUT, f"cannot read {path}: {error.strerror}") from None
    except (InputError, StartError) as error:
        raise CommandError(Exit.BAD_INPUT, f"{path}: {error}") from None
    except ValidationError as error:
        faults = (
            f"--{str(at[0]).replace('_', '-')}: {text}" if at else text for at, text in faults_of(error)
        )
        raise CommandError(Exit.BAD_INPUT, "\n".join(faults)) from None
    for warning in summary["warnings"]:
        say(f"warning: {warning}")
    if output and solved:
        with drafting([output], ["swc"], [path]) as (draft,):
            text = write_swc(solved.samples, comment=f"{path.name}, as solved")
            draft.path.write_text(text.rstrip() if output == STANDARD_STREAM else text, "utf-8", "replace")
    if output != STANDARD_STREAM:
        typer.echo("\n".join(measures(summary)))
