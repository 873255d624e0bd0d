"""Solving in this process, with the code that a worker runs."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fracable import studies
from fracable.errors import FormatError, InputError, NewerFormatError
from fracable.readers.recordings import Table, read_table
from fracable.studies import view_csv, view_json
from service.cli.solving.outputs import Draft
from service.cli.solving.request import Request, read_bytes
from service.cli.solving.terminal import CommandError, Exit, bad_fields
from service.cli.starting import load_settings
from service.runtime import StartError
from solver import SolveError
from solver.document import dotted


def solve(
    request: Request | Path, drafts: Sequence[Draft], progress: studies.ProgressCallback | None
) -> dict[str, Any]:
    """Fill the drafts, and return the summary. A path is a result file whose work is to be repeated."""
    stored = [draft.path for draft in drafts if draft.format == "h5"]
    result = stored[0] if stored else drafts[0].path.with_name("result.h5")
    with _reporting():
        summary = studies.run(_order(request), result, progress=progress)
        for draft in drafts:
            if draft.path != result:
                _export(result, draft)
    return summary.model_dump()


def _order(request: Request | Path) -> studies.Study:
    settings = load_settings()
    bounds: dict[str, Any] = {"limits": settings.limits, "max_members": settings.max_sweep_members}
    if isinstance(request, Path):
        try:
            return studies.study_of_result(request, **bounds)
        except (FormatError, NewerFormatError, OSError) as error:
            raise InputError(f"{request}: {error}") from None

    def read_upload(name: str) -> Table:
        try:
            return read_table(read_bytes(request.folder / name))
        except InputError as error:
            raise CommandError(Exit.BAD_INPUT, f"{request.folder / name}: {error}") from None

    return studies.make_study(request.kind, request.document, read_upload=read_upload, **bounds)


def _export(result: Path, draft: Draft) -> None:
    if draft.format == "h5":
        shutil.copyfile(result, draft.path)
    elif draft.format == "json":
        draft.path.write_bytes(view_json(result))
    elif draft.format == "csv":
        with draft.path.open("wb") as file:
            file.writelines(view_csv(result))
    else:
        draft.path.write_bytes(studies.render(result))


@contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise bad_fields([(dotted(entry["loc"]), entry["msg"]) for entry in error.errors()]) from None
    except (InputError, StartError) as error:
        raise CommandError(Exit.BAD_INPUT, str(error)) from None
    except SolveError as error:
        raise CommandError(Exit.SOLVE_FAILED, f"the solve failed: {error}") from None
    except MemoryError:
        raise CommandError(Exit.SOLVE_FAILED, "the solve ran out of memory") from None
