"""What `serve` and `worker` share: their flags, and refusals in one line."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.runtime import StartError

if TYPE_CHECKING:
    from worker.settings import Settings

DataDir = Annotated[
    Path | None, typer.Option(help="Where jobs and results are kept.", show_default="fracable-data")
]
Workers = Annotated[
    int | None, typer.Option(min=0, help="How many jobs run at once.", show_default="one a core, up to 8")
]


def require_posix() -> None:
    """Call this before importing what runs the service, which cannot even be imported on Windows."""
    if sys.platform == "win32":
        raise StartError(
            "The service does not run on Windows itself: start it under WSL or with Docker. "
            "`fracable solve` and the Python package work here."
        )


def load_settings(**flags: Any) -> "Settings":
    """A flag that was given overrides its FRACABLE_* variable."""
    from pydantic import ValidationError

    from worker.settings import ENV_PREFIX, Settings

    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        reason = first["msg"].removeprefix("Value error, ")
        raise StartError(f"{ENV_PREFIX}{str(first['loc'][0]).upper()} is not valid: {reason}.") from None


@contextmanager
def refusing_in_one_line() -> Iterator[None]:
    from worker.errors import UnavailableError

    try:
        yield
    except (StartError, UnavailableError) as error:
        typer.echo(f"fracable: {error}", err=True)
        raise typer.Exit(1) from None
