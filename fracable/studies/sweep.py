"""The order for a sweep, which runs in batches that are merged at the end."""

import itertools
import logging
import math
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from fracable.readers.recordings import Table
from fracable.results.batches import BatchWriter, Outcome
from fracable.results.dimensioned import DimensionedFile
from fracable.results.sweep_file import Batches, OpenBatch, SweepWriter
from fracable.studies.base import Progress, Runner, Study, Summary, gather_warnings
from fracable.studies.members import Members, check_keys
from fracable.studies.plan import SweepPlan, share_arrays
from fracable.studies.requests import SweepRequest
from fracable.studies.uploads import UploadResolver
from solver import ErrorEstimate, Limits, Norms, Problem, SolveError
from solver.document import refuse

logger = logging.getLogger(__name__)

_MERGE_SHARE = 0.05


@dataclass(kw_only=True)
class SweepStudy(Study):
    kind = "sweep"

    label: str | None
    limits: Limits
    members: Members
    waveforms: dict[str, Table]
    """The uploads that members read in different ways, with the columns that they use."""
    batch_size: int

    @classmethod
    def accept(cls, document: Any, limits: Limits, uploads: UploadResolver, max_members: int) -> Self:
        request = SweepRequest.model_validate(document)
        count = math.prod(map(len, request.vary.values()))
        if count > max_members:
            limit = f"the limit is {max_members:,} (FRACABLE_MAX_SWEEP_MEMBERS)"
            refuse([(("vary",), f"these values make {count:,} members; {limit}")])
        check_keys(request.problem, request.vary)
        members = Members(request.problem, request.vary, limits)
        survey = SweepPlan(members, uploads.named(request.uploads), limits)
        return cls(
            label=survey.first.label if request.label is None else request.label,
            limits=limits,
            members=members,
            waveforms=survey.settle_uploads(),
            batch_size=survey.batch_size,
        )

    @classmethod
    def restore(cls, request: dict[str, Any], label: str | None, limits: Limits, batch_size: int) -> Self:
        """Without checking every member again."""
        members = Members(request["problem"], request["vary"], limits)
        share_arrays(members, members.problem(next(members.places())))
        return cls(
            label=label,
            limits=limits,
            members=members,
            waveforms=stored_tables(request),
            batch_size=batch_size,
        )

    @property
    def parts(self) -> int:
        return math.ceil(len(self.members) / self.batch_size)

    def request(self) -> dict[str, Any]:
        request: dict[str, Any] = {"problem": self.members.template, "vary": self.members.vary}
        if self.waveforms:
            request["waveforms"] = {name: table.document() for name, table in self.waveforms.items()}
        return request

    def run(self, path: Path, runner: Runner) -> Summary:
        share = (1 - _MERGE_SHARE) / self.parts
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=f"{path.name}.batches-") as folder:
            for index in range(self.parts):
                self.run_batch(index, Path(folder, str(index)), runner.share(index * share, share))
            merging = runner.share(1 - _MERGE_SHARE, _MERGE_SHARE)
            return self.merge(lambda index: Path(folder, str(index)).open("rb"), path, merging.progress)

    def run_batch(
        self,
        index: int,
        path: Path,
        runner: Runner,
        starting: Callable[[int], None] | None = None,
        failed: Mapping[int, str] | None = None,
    ) -> None:
        first, uploads = index * self.batch_size, UploadResolver(self.waveforms.get)
        places = list(itertools.islice(self.members.places(), first, first + self.batch_size))
        with path.open("wb") as file:
            batch = BatchWriter(file)
            for done, place in enumerate(places):
                runner.progress(done / len(places))
                if failed and first + done in failed:
                    batch.add_failure(failed[first + done])
                    continue
                if starting:
                    starting(first + done)
                problem = uploads.resolve(self.members.problem(place))
                _solve_member(problem, runner.share(done / len(places), 1 / len(places)), batch)
            batch.finish()

    def merge(self, open_batch: OpenBatch, path: Path, progress: Progress) -> Summary:
        batches = Batches(open_batch, self.parts)
        summary = self._summarise(batches.members)
        units = self.members.problem(next(self.members.places())).units
        with DimensionedFile(path) as file:
            SweepWriter(file, batches, self.members.vary, units).copy_arrays(progress)
            self._describe(file, summary, units)
        return summary

    def _summarise(self, outcomes: list[Outcome]) -> Summary:
        placed = list(zip(self.members.places(), outcomes, strict=True))
        failed = [(place, outcome) for place, outcome in placed if outcome.failure]
        warned = (
            (self.members.name(place), outcome.warnings) for place, outcome in placed if outcome.warnings
        )
        warnings = gather_warnings(warned, "members")
        if failed:
            first = f"the first, with {self.members.name(failed[0][0])}: {failed[0][1].failure}"
            if len(failed) == len(outcomes):
                raise SolveError(f"every member failed; {first}")
            warnings.insert(0, f"{len(failed):,} of {len(outcomes):,} members failed; {first}")
        return Summary(
            errors=_largest_norms([outcome.errors for outcome in outcomes if outcome.errors]),
            error_estimate=_largest_estimate(
                [outcome.error_estimate for outcome in outcomes if not outcome.failure]
            ),
            warnings=warnings,
            seconds=sum(outcome.seconds for outcome in outcomes),
            members=len(outcomes),
            failed_members=len(failed),
        )


def _solve_member(problem: Problem, runner: Runner, batch: BatchWriter) -> None:
    frames = batch.frames()
    try:
        result = runner.solve(problem, frames)
    except SolveError as error:
        batch.add_failure(str(error))
    except MemoryError:
        batch.add_failure("the solve ran out of memory")
    except (ArithmeticError, ValueError) as error:
        logger.exception("a member of a sweep met an unexpected error")
        batch.add_failure(f"the solver met an unexpected {type(error).__name__}")
    else:
        batch.add(result, frames)


def stored_tables(request: dict[str, Any]) -> dict[str, Table]:
    return {name: Table.from_document(table) for name, table in request.get("waveforms", {}).items()}


def _largest_norms(errors: list[Norms]) -> Norms | None:
    if not errors:
        return None
    return Norms(
        **{field.name: max(getattr(norms, field.name) for norms in errors) for field in fields(Norms)}
    )


def _largest_estimate(estimates: list[ErrorEstimate | None]) -> ErrorEstimate | None:
    """None if any member has none, for then there is no bound on them all."""
    overall = 0.0
    probes: dict[str, float] = {}
    for estimate in estimates:
        if estimate is None:
            return None
        overall = max(overall, estimate.max)
        probes |= {name: max(value, probes.get(name, 0.0)) for name, value in estimate.probes.items()}
    return ErrorEstimate(max=overall, probes=probes)
