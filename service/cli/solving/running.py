"""The work of `fracable solve`: read the request, run it here or on a service, and write the outputs."""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from fracable import studies
from fracable.errors import FormatError, InputError, NewerFormatError
from fracable.limits import DEFAULT_MAX_MEMBERS
from fracable.progress import progress_bar
from fracable.studies import LocalRequest, ProgressCallback, Summary
from service.cli.solving.outputs import STANDARD_STREAM, Draft, drafting
from service.cli.solving.terminal import CommandError, Exit
from service.cli.starting import load_settings
from service.runtime import StartError
from solver import DEFAULT_LIMITS, Limits, SolveError
from solver.problem import dotted

_HDF5_SIGNATURE = b"\x89HDF"
_PARAMETERS = "parameters"
"""The format of the draft that `--parameters` asks for."""


@dataclass(frozen=True, kw_only=True)
class Remote:
    """The service that `--url` names, and how to talk to it."""

    url: str
    key: str | None
    patience: float


def solve_to_files(
    source: Path,
    outputs: Sequence[Path],
    remote: Remote | None,
    *,
    quiet: bool,
    parameters: Path | None = None,
) -> Summary:
    """Run the request in `source` and write every output, or raise `CommandError` and write none."""
    with as_command_errors():
        request = _read_request(source)
    return request_to_files(
        request or source, outputs, remote, quiet=quiet, sources=[source], parameters=parameters
    )


def request_to_files(
    request: LocalRequest | Path,
    outputs: Sequence[Path],
    remote: Remote | None,
    *,
    quiet: bool,
    sources: Sequence[Path],
    parameters: Path | None = None,
) -> Summary:
    """Run a request, or repeat a result file. No output may overwrite `sources`, or a file that it names."""
    with as_command_errors():
        formats = ["json" if output == STANDARD_STREAM else studies.format_of(output) for output in outputs]
        inputs = list(sources)
        if isinstance(request, LocalRequest):
            if "csv" in formats and not request.may_have_table:
                raise InputError("a CSV file holds the probes' traces; add output.probes to the problem")
            inputs += (file.path for file in request.files().values() if file.path)
        elif remote:
            raise InputError("a result file is repeated in this process only; leave out --url")
        if parameters:
            _check_parameters(parameters, request, outputs)
            outputs, formats = [*outputs, parameters], [*formats, _PARAMETERS]
        with drafting(outputs, formats, inputs) as drafts, progress_bar(False if quiet else None) as progress:
            if remote and isinstance(request, LocalRequest):
                return _run_on_service(remote, request, drafts, progress)
            return _run_here(_study(request), drafts, progress)


def _check_parameters(path: Path, request: LocalRequest | Path, outputs: Sequence[Path]) -> None:
    if path != STANDARD_STREAM and path.suffix.lower() != ".csv":
        raise InputError(f"--parameters writes CSV, so {path} should end in .csv")
    if path.resolve() in (output.resolve() for output in outputs):
        raise InputError(f"{path} is also given with -o; choose another name for --parameters")
    kind = request.kind if isinstance(request, LocalRequest) else _study(request).kind
    if kind != "fit":
        raise InputError(
            f"only a fit has a table of parameters, and this is a {kind}; leave out --parameters"
        )


def solve_to_screen(source: Path, remote: Remote | None, *, quiet: bool) -> Summary:
    """Run the request, and print a few lines about its result."""
    with tempfile.TemporaryDirectory(prefix="fracable-") as folder:
        path = Path(folder, "result.h5")
        summary = solve_to_files(source, [path], remote, quiet=quiet)
        with studies.open_result(path) as result:
            print(repr(result), flush=True)
    return summary


def _read_request(source: Path) -> LocalRequest | None:
    """Return None for a result file, whose request is to be repeated."""
    if source != STANDARD_STREAM:
        return None if _is_result_file(source) else LocalRequest.of(source)
    if sys.stdin.isatty():
        raise InputError("name a problem file, or pipe one in; `fracable example` prints one to start from")
    try:
        return LocalRequest.of(sys.stdin.buffer.read())
    except InputError as error:
        raise InputError(f"standard input: {error}") from None


def _is_result_file(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    except OSError:
        return False  # reading it as a document will say why


def _study(request: LocalRequest | Path) -> studies.Study:
    limits, max_members = configured_limits()
    if isinstance(request, LocalRequest):
        return request.study(limits=limits, max_members=max_members)
    try:
        return studies.study_of_result(request, limits=limits, max_members=max_members)
    except (FormatError, NewerFormatError, OSError) as error:
        raise InputError(f"{request}: {error}") from None


def configured_limits() -> tuple[Limits, int]:
    """Return the limits on a problem, and on a sweep's members."""
    if not any(name.upper().startswith("FRACABLE_MAX_") for name in os.environ):
        return DEFAULT_LIMITS, DEFAULT_MAX_MEMBERS  # importing the settings takes longer than a small solve
    settings = load_settings()
    return settings.limits, settings.max_sweep_members


def _run_here(study: studies.Study, drafts: Sequence[Draft], progress: ProgressCallback | None) -> Summary:
    stored = [draft.path for draft in drafts if draft.format == "h5"]
    result = stored[0] if stored else drafts[0].path.with_name("result.h5")
    summary = studies.run(study, result, progress=progress)
    for draft in drafts:
        if draft.format == _PARAMETERS:
            draft.path.write_bytes(studies.view_parameters(result))
        elif draft.path != result:
            with draft.path.open("w+b") as file:
                studies.export(result, draft.format, file)
    return summary


def _run_on_service(
    remote: Remote, request: LocalRequest, drafts: Sequence[Draft], progress: ProgressCallback | None
) -> Summary:
    from fracable.client import Client, ServiceError  # late: a local solve needs no HTTP

    job = None
    try:
        with Client(remote.url, remote.key, patience=remote.patience, show_progress=False) as client:
            job = client.submit(request)
            job.wait(progress=progress, cancel_if_interrupted=True)
            for draft in drafts:
                with draft.path.open("w+b") as file:
                    job.download(file, "h5" if draft.format == _PARAMETERS else draft.format)
                if draft.format == _PARAMETERS:
                    draft.path.write_bytes(studies.view_parameters(draft.path))
    except ServiceError as error:
        message = f"job {job.id}: {error}" if job else str(error)
        if error.status == 401:
            message += " Give a key in FRACABLE_API_KEY or with --api-key."
        raise CommandError(_exit_code(error.status), message) from None
    assert job.summary
    return job.summary


def _exit_code(status: int | None) -> Exit:
    if status is None or status >= 500 or status in (407, 413, 429):
        return Exit.UNREACHABLE
    return Exit.KEY_REFUSED if status in (401, 403) else Exit.SOLVE_FAILED


@contextmanager
def as_command_errors() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        faults = (
            f"  {dotted(path)}: {text}" if path else f"  {text}" for path, text in studies.faults_of(error)
        )
        raise CommandError(Exit.BAD_INPUT, "\n".join(["the document is not valid:", *faults])) from None
    except (InputError, StartError) as error:
        raise CommandError(Exit.BAD_INPUT, str(error)) from None
    except SolveError as error:
        raise CommandError(Exit.SOLVE_FAILED, f"the solve failed: {error}") from None
    except MemoryError:
        raise CommandError(Exit.SOLVE_FAILED, "the solve ran out of memory") from None
