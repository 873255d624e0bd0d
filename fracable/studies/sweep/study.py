"""Running a sweep, in batches that are merged at the end."""

import itertools
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

from fracable.results import layout
from fracable.results.batches import BatchWriter, MemberRecord, event_counts
from fracable.results.outputs import OUTPUTS, SPIKES
from fracable.results.writers import Batches, SweepWriter
from fracable.studies.base import OpenPart, RunContext, StudyInParts, Summary, gather_warnings
from fracable.studies.requests import SweepRequest, may_have_traces
from fracable.studies.sweep.members import Members, check_keys
from fracable.studies.sweep.plan import SweepPlan, share_arrays
from fracable.studies.sweep.result import SweepResult
from fracable.studies.uploads import UploadResolver
from solver import ErrorEstimate, Limits, Norms, Problem, SolveError
from solver.problem import refuse
from solver.reuse import Reuse

logger = logging.getLogger(__name__)

Number = TypeVar("Number", int, float)


@dataclass(kw_only=True)
class SweepStudy(StudyInParts):
    """Every member is checked before the job is accepted."""

    kind = "sweep"
    title = "Solve a problem for many values"
    marks = frozenset({"vary"})
    request_model = SweepRequest
    result_class = SweepResult

    label: str | None
    limits: Limits
    members: Members
    uploads: dict[str, Any]
    """The stored form of the uploads that the members do not share, under `waveforms` and `morphologies`."""
    batch_size: int
    stored_values: int

    @classmethod
    def accept(cls, document: Any, *, limits: Limits, max_members: int, uploads: UploadResolver) -> Self:
        request = SweepRequest.model_validate(document)
        count = math.prod(map(len, request.vary.values()))
        if count > max_members:
            limit = f"the limit is {max_members:,} (FRACABLE_MAX_SWEEP_MEMBERS)"
            refuse([(("vary",), f"these values make {count:,} members; {limit}")])
        check_keys(request.problem, request.vary)
        members = Members(request.problem, request.vary, limits)
        plan = SweepPlan(members, uploads.named(request.uploads), limits)
        return cls(
            label=plan.first.label if request.label is None else request.label,
            limits=limits,
            members=members,
            uploads=plan.settle_uploads(),
            batch_size=plan.batch_size,
            stored_values=plan.stored_values,
        )

    @classmethod
    def restore(
        cls, request: dict[str, Any], *, label: str | None, limits: Limits, plan: dict[str, Any]
    ) -> Self:
        members = Members(request["problem"], request["vary"], limits)
        share_arrays(members, members.problem(next(members.positions())))
        return cls(
            label=label,
            limits=limits,
            members=members,
            uploads={key: value for key, value in request.items() if key not in ("problem", "vary")},
            batch_size=plan["batch_size"],
            stored_values=plan.get("stored_values", 0),
        )

    def plan(self) -> dict[str, Any]:
        return {"batch_size": self.batch_size, "stored_values": self.stored_values}

    @classmethod
    def may_have_table(cls, document: Any) -> bool:
        return may_have_traces(document)

    @property
    def parts(self) -> int:
        return math.ceil(len(self.members) / self.batch_size)

    @property
    def result_bytes(self) -> int:
        return 8 * self.stored_values

    def request(self) -> dict[str, Any]:
        return {"problem": self.members.template, "vary": self.members.vary, **self.uploads}

    @cached_property
    def _resolver(self) -> UploadResolver:
        return UploadResolver.from_stored(self.uploads, self.limits)[0]

    @cached_property
    def _reuse(self) -> Reuse:
        return Reuse()

    def run_part(
        self,
        index: int,
        path: Path,
        context: RunContext,
        *,
        starting: Callable[[int], None],
        failed: Mapping[int, str],
    ) -> None:
        first, uploads = index * self.batch_size, self._resolver
        positions = list(itertools.islice(self.members.positions(), first, first + self.batch_size))
        with path.open("wb") as file:
            batch = BatchWriter(file)
            for done, member in enumerate(self.members.problems(positions)):
                context.progress(done / len(positions))
                if first + done in failed:
                    batch.add_failure(failed[first + done])
                    continue
                starting(first + done)
                problem = uploads.resolve(member)
                with self._reuse.next_solve():
                    _solve_member(
                        problem, context.part(done / len(positions), (done + 1) / len(positions)), batch
                    )
            batch.finish()

    def merge(self, open_part: OpenPart, path: Path, context: RunContext) -> Summary:
        def copied(index: int) -> None:
            context.merged(index)
            context.progress((index + 1) / self.parts)

        batches = Batches(open_part, self.parts)
        units = self.members.problem(next(self.members.positions())).units
        summary = self._summarise(batches.members, units)
        with layout.new_file(path) as file:
            writer = SweepWriter(file, batches, self.members.vary, units)
            writer.copy_arrays(copied)
            self.describe(file, summary, units, writer.version)
        return summary

    def _summarise(self, records: list[MemberRecord], units: dict[str, str]) -> Summary:
        placed = list(zip(self.members.positions(), records, strict=True))
        failed = [(position, record) for position, record in placed if record.failure]
        warned = (
            (self.members.name(position), record.warnings) for position, record in placed if record.warnings
        )
        warnings = gather_warnings(warned, "members")
        if failed:
            first = f"the first, with {self.members.name(failed[0][0])}: {failed[0][1].failure}"
            if len(failed) == len(records):
                raise SolveError(f"every member failed; {first}")
            warnings.insert(0, f"{len(failed):,} of {len(records):,} members failed; {first}")
        return Summary(
            errors=_largest_norms([record.errors for record in records if record.errors]),
            error_estimate=_largest_estimate(
                [record.error_estimate for record in records if not record.failure]
            ),
            warnings=warnings,
            seconds=sum(record.seconds for record in records),
            members=len(records),
            failed_members=len(failed),
            units=units,
            spike_counts=_largest(event_counts(record, SPIKES) for record in records) or None,
            scheme=", ".join(sorted({record.scheme for record in records} - {""})) or None,
            steps=sum(record.steps or 0 for record in records) or None,
        )


def _solve_member(problem: Problem, context: RunContext, batch: BatchWriter) -> None:
    frames = batch.frames()
    try:
        result = context.solve(problem, frames)
    except SolveError as error:
        batch.add_failure(str(error))
    except MemoryError:
        batch.add_failure("the solve ran out of memory")
    except (ArithmeticError, ValueError) as error:
        logger.exception("a member of a sweep met an unexpected error")
        batch.add_failure(f"the solver met an unexpected {type(error).__name__}")
    else:
        batch.add(result, frames)


def _largest_norms(errors: list[Norms]) -> Norms | None:
    if not errors:
        return None
    return Norms(
        **{field.name: max(getattr(norms, field.name) for norms in errors) for field in fields(Norms)}
    )


def _largest_estimate(estimates: list[ErrorEstimate | None]) -> ErrorEstimate | None:
    """Return None if any member has none, for then there is no bound on them all."""
    known = [estimate for estimate in estimates if estimate]
    if len(known) < len(estimates):
        return None
    names = (output.estimate.field for output in OUTPUTS)
    tables = {name: _largest(getattr(estimate, name) for estimate in known) for name in names}
    return ErrorEstimate(max=max(estimate.max for estimate in known), **tables)


def _largest(tables: Iterable[Mapping[str, Number]]) -> dict[str, Number]:
    """Return the largest value that any of the tables has under each name."""
    largest: dict[str, Number] = {}
    for table in tables:
        largest |= {name: max(value, largest.get(name, value)) for name, value in table.items()}
    return largest
