"""What every kind of study offers."""

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, computed_field

import solver
from fracable.limits import DEFAULT_MAX_MEMBERS
from fracable.results import layout
from fracable.studies.result import StudyResult
from fracable.studies.uploads import UploadResolver
from solver import ErrorEstimate, FrameSink, Limits, Norms, Problem, Result
from solver.progress import Progress

if TYPE_CHECKING:
    from fracable.results.dimensioned import DimensionedFile

ProgressCallback = Callable[[float], None]
OpenPart = Callable[[int], AbstractContextManager[IO[bytes]]]
"""Opens the file that the part with this index wrote."""

_MERGE_SHARE = 0.05
_MOST_WARNINGS = 20


class Summary(BaseModel):
    """What a finished job found, in short."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    errors: Norms | None = None
    """For a sweep, the largest of any member. For a convergence study, those of the last row that has any."""
    error_estimate: ErrorEstimate | None = None
    """For a sweep, the largest of any member."""
    warnings: list[str] = []
    seconds: float
    """Time spent solving, added up over the members or grids."""
    members: int | None = None
    """How many members a sweep has."""
    failed_members: int | None = None
    spike_counts: dict[str, int] | None = None
    """How many spikes each probe has. For a sweep, the most of any member."""
    scheme: str | None = None
    """The scheme that ran. For a sweep, those of its members, with commas between."""
    steps: int | None = None
    """How many steps in time it took, added up over the members. Null for `contour`."""
    units: dict[str, str] = {}
    """As in the result. Errors and estimates are in the unit of `u`."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def estimated_error(self) -> float | None:
        """The largest estimate of all, over the frames and the probes. Show this one, if you show one."""
        return self.error_estimate.largest if self.error_estimate else None


@dataclass(frozen=True, kw_only=True)
class RunContext:
    """Where a running study reports its progress, and the threads and sizes that it may use."""

    progress: Progress
    threads: int | None
    limits: Limits
    input_warnings: tuple[str, ...] = ()
    """What the readers of the request's files warned of. It is added to the warnings of each solve."""
    merged: Callable[[int], None] = lambda _: None
    """A merge calls this with the index of a part that it will not read again, whose file may then go."""

    @classmethod
    def of(cls, study: "Study", progress: ProgressCallback | None, threads: int | None) -> Self:
        return cls(
            progress=Progress(progress),
            threads=threads,
            limits=study.limits,
            input_warnings=study.input_warnings,
        )

    def part(self, start: float, end: float) -> Self:
        """Return the context of a piece of the work, whose progress runs from `start` to `end`."""
        return replace(self, progress=self.progress.part(start, end))

    def solve(self, problem: Problem, sink: FrameSink | None = None) -> Result:
        result = solver.solve(
            problem, sink=sink, progress=self.progress, threads=self.threads, limits=self.limits
        )
        return replace(result, warnings=[*self.input_warnings, *result.warnings])


class Study(ABC):
    """A validated request that needs nothing from outside: it carries the contents of its uploads.

    A new kind of job is a subclass that

    1. sets `kind`, `title`, `marks`, `request_model` and `result_class`;
    2. implements `accept`, `request` and `run`, or derives from `StudyInParts` to spread over workers;
    3. is listed in `fracable.studies.registry`, or named by an entry point in the group `fracable.studies`.

    Its docstring describes its route.
    """

    kind: ClassVar[str]
    """Its name in job records and result files, and its route."""
    title: ClassVar[str]
    """What it does, in a few words."""
    marks: ClassVar[frozenset[str]] = frozenset()
    """The keys that only a request of this kind has."""
    request_model: ClassVar[type[BaseModel]]
    result_class: ClassVar[type[StudyResult[Any]]]
    has_parts: ClassVar[bool] = False
    """Whether workers run it as `parts` calls of `run_part`, and then `merge`."""

    label: str | None
    limits: Limits
    """The limits that it was accepted under, so that a worker with lower ones can still read it."""
    input_warnings: tuple[str, ...] = ()
    """What the readers of its files warned of. The registry sets it."""

    @classmethod
    @abstractmethod
    def accept(cls, document: Any, *, limits: Limits, max_members: int, uploads: UploadResolver) -> Self:
        """Validate a request and take in its uploads, or raise pydantic's `ValidationError`."""

    @abstractmethod
    def request(self) -> dict[str, Any]:
        """Return what it takes to repeat the work. It may hold arrays and models."""

    @abstractmethod
    def run(self, path: Path, context: RunContext) -> Summary:
        """Do all the work here, and write the result file."""

    @classmethod
    def document_of(cls, request: dict[str, Any], label: str | None) -> Any:
        """Turn what `request` returned into a document for `accept`."""
        return request if label is None else {"label": label, **request}

    @classmethod
    def repeat(cls, request: dict[str, Any], *, label: str | None, limits: Limits, max_members: int) -> Self:
        """Rebuild a study from the request that its result file holds, to run it again."""
        uploads, rest = UploadResolver.from_stored(request, limits)
        return cls.accept(
            cls.document_of(rest, label), limits=limits, max_members=max_members, uploads=uploads
        )

    @classmethod
    def restore(
        cls, request: dict[str, Any], *, label: str | None, limits: Limits, plan: dict[str, Any]
    ) -> Self:
        """Rebuild the study in a worker. A kind may override this to skip checks that `accept` has made."""
        return cls.repeat(request, label=label, limits=limits, max_members=DEFAULT_MAX_MEMBERS)

    def plan(self) -> dict[str, Any]:
        """Return what `accept` decided and `restore` must keep, such as how the work is cut into parts."""
        return {}

    @classmethod
    def may_have_table(cls, document: Any) -> bool:
        """Return False if this request, which is not yet validated, will surely give no CSV."""
        return True

    @classmethod
    def excuse_file(cls, document: Any, name: str, cause: str) -> bool:
        """Change a request so that it does without a file that cannot be read, or return False."""
        return False

    @property
    def parts(self) -> int:
        """How many pieces can run at the same time."""
        return 1

    @property
    def result_bytes(self) -> int:
        """The least that the result file will take, so that a lack of disk shows before the work is done."""
        return 0

    def run_part(
        self,
        index: int,
        path: Path,
        context: RunContext,
        *,
        starting: Callable[[int], None],
        failed: Mapping[int, str],
    ) -> None:
        """Write the file of one part. `fracable.studies.run_part` explains `starting` and `failed`."""
        raise TypeError(f"a {self.kind} does not run in parts")

    def merge(self, open_part: OpenPart, path: Path, context: RunContext) -> Summary:
        """Write the result file from the files of all the parts."""
        raise TypeError(f"a {self.kind} does not run in parts")

    def compute(self, context: RunContext) -> StudyResult[Any]:
        """Do all the work here, and return the result in memory."""
        with tempfile.TemporaryDirectory(prefix="fracable-") as folder:
            path = Path(folder, "result.h5")
            self.run(path, context)
            return self.result_class._from_bytes(path.read_bytes())

    def describe(
        self,
        file: "DimensionedFile",
        summary: Summary,
        units: Mapping[str, str],
        version: int = layout.FORMAT_OF_OTHER_KINDS,
    ) -> None:
        """Write the attributes that every result file has. `version` is the oldest format that holds it."""
        layout.describe(
            file,
            kind=self.kind,
            label=self.label,
            request=self.request(),
            units=units,
            warnings=summary.warnings,
            seconds=summary.seconds,
            version=version,
        )


class StudyInParts(Study):
    """A study that workers share. A subclass implements `parts`, `run_part` and `merge` in place of `run`."""

    has_parts = True

    def run(self, path: Path, context: RunContext) -> Summary:
        share = (1 - _MERGE_SHARE) / self.parts
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=f"{path.name}.parts-") as folder:
            for index in range(self.parts):
                part = context.part(index * share, (index + 1) * share)
                self.run_part(index, Path(folder, str(index)), part, starting=lambda _: None, failed={})
            merging = replace(
                context.part(1 - _MERGE_SHARE, 1), merged=lambda index: Path(folder, str(index)).unlink()
            )
            return self.merge(lambda index: Path(folder, str(index)).open("rb"), path, merging)


def gather_warnings(warned: Iterable[tuple[str, list[str]]], plural: str) -> list[str]:
    """Return each distinct warning once, with the first solve that gave it and the number of others."""
    givers: dict[str, list[str]] = {}
    for name, warnings in warned:
        for warning in warnings:
            givers.setdefault(warning, []).append(name)
    gathered = [
        f"{names[0]}{f' and {len(names) - 1:,} more of the {plural}' if names[1:] else ''}: {warning}"
        for warning, names in givers.items()
    ]
    if len(gathered) > _MOST_WARNINGS:
        gathered[_MOST_WARNINGS:] = [f"the {plural} gave {len(gathered) - _MOST_WARNINGS:,} more warnings"]
    return gathered
