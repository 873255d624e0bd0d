"""fracable serve"""

import json
from functools import partial
from typing import Annotated

import typer

from service.cli.starting import DataDir, Workers, load_settings, refusing_in_one_line, require_posix

FIRST_PROBLEM = {
    "equation": {"alpha1": 0.5, "alpha2": 0.8, "k1": 1, "k2": 1},
    "domain": {"x": [0, 1], "t_end": 1},
    "grid": {"nx": 32, "nt": 20},
    "initial": "sin(pi*x)",
}


def serve(
    host: Annotated[
        str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="0 picks a free one.", show_default="8000")
    ] = None,
    data_dir: DataDir = None,
    workers: Workers = None,
    allow_open_access: Annotated[
        bool, typer.Option("--allow-open-access", help="Listen beyond loopback without FRACABLE_API_KEYS.")
    ] = False,
    adopt_storage: Annotated[
        bool, typer.Option("--adopt-storage", help="Use this storage though the broker belongs to another.")
    ] = False,
) -> None:
    """Start the API, the workers and, unless FRACABLE_REDIS_URL names one, a broker."""
    with refusing_in_one_line():
        require_posix()
        from service.runtime import launch

        settings = load_settings(
            host=host,
            port=port,
            data_dir=data_dir,
            workers=workers,
            allow_open_access=allow_open_access or None,
        )
        launch.serve(
            settings,
            announce=partial(_welcome, needs_key=bool(settings.api_keys)),
            adopt_storage=adopt_storage,
        )


def _welcome(url: str, *, needs_key: bool) -> None:
    key = ' -H "Authorization: Bearer $KEY"' if needs_key else ""
    typer.echo(
        f"fracable is serving at {url}\n"
        f"Open it in a browser, read {url}/docs, or try:\n\n"
        f"  curl {url}/solve{key} -H 'Prefer: wait=30' -d '{json.dumps(FIRST_PROBLEM)}'\n\n"
        "Ctrl-C stops it."
    )
