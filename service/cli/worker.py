"""fracable worker"""

from typing import Annotated

import typer

from service.cli.starting import DataDir, Workers, load_settings, refusing_in_one_line, require_posix
from service.runtime import StartError


def worker(
    data_dir: DataDir = None,
    workers: Workers = None,
    check: Annotated[
        bool, typer.Option("--check", help="Start nothing; succeed if a worker here can take jobs.")
    ] = False,
) -> None:
    """Run jobs for the service whose broker FRACABLE_REDIS_URL names."""
    with refusing_in_one_line():
        require_posix()
        from service.runtime import launch
        from worker.jobs.leases import workers_on_this_machine

        settings = load_settings(data_dir=data_dir, workers=workers)
        if settings.redis_url is None:
            raise StartError("Set FRACABLE_REDIS_URL to the service's broker, or use `fracable serve` alone.")
        if not check:
            launch.work(settings)
        elif not workers_on_this_machine(settings):
            raise StartError("The broker knows of no worker on this machine that can take jobs.")
